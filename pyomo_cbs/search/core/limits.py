"""What a search has spent, and whether it may go on."""

import math
from collections.abc import Callable

from pyomo_cbs.search.core.clock import Clock
from pyomo_cbs.status import Status

UNLIMITED = 2**62
# The share of a time limit from which on real seconds count, where the estimates of work may err.
# So a limit that is far off changes nothing.
_MATERIAL = 0.06


class Limits:
    """Time, evaluations and work. Work is deterministic time: the seconds that `costs` estimates.

    `cap` gives the evaluations that are allowed in all. For a fork it may fall meanwhile.
    """

    def __init__(self, clock: Clock, cap: Callable[[], int], count: Callable[[int], None]) -> None:
        self.clock, self.cap, self._count = clock, cap, count
        self.evaluations = 0
        self.local_searches = 0
        self.work = 0.0
        self.step_end = math.inf  # the work at which the current step must pause
        self.step_deadline = math.inf  # the time at which it must, should that come first
        self.termination: Status | None = None  # a criterion that is met, or `unbounded`

    @property
    def status(self) -> Status | None:
        """Why the search must stop, if it must."""
        if self.termination:
            return self.termination
        if self.evaluations >= self.cap():
            return Status.EVALUATION_LIMIT
        return self.clock.status

    @property
    def stopped(self) -> bool:
        return self.status is not None

    @property
    def by_clock(self) -> bool:
        """Whether the time limit is near enough for real seconds to count in the place of work."""
        return self.clock.elapsed() > _MATERIAL * self.clock.limit

    @property
    def remaining(self) -> int:
        """Evaluations."""
        return self.cap() - self.evaluations

    @property
    def step_work(self) -> float:
        """The work that is left for the current step."""
        return max(self.step_end - self.work, 0.0)

    @property
    def step_seconds(self) -> float:
        return min(self.step_deadline, self.clock.limit) - self.clock.elapsed()

    @property
    def step_over(self) -> bool:
        return self.work >= self.step_end or self.stopped or self.step_seconds <= 0

    def seconds_for(self, work: float) -> float:
        """The most time that so much work may take. Without a time limit, there is none."""
        return max(1.5 * work, _MATERIAL * self.clock.limit)

    def terminate(self, status: Status) -> None:
        """The first reason to stop is the one that is reported."""
        self.termination = self.termination or status

    def spend(self, evaluations: int) -> None:
        self.evaluations += evaluations
        self._count(evaluations)

    def charge(self, work: float) -> None:
        self.work += work
