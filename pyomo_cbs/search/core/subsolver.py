"""What the scheduler asks of each subsolver."""

import enum
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

from pyomo_cbs.model.features import Features
from pyomo_cbs.search.core.context import Context


class Report(enum.Enum):
    """What a step may tell the scheduler, beyond the points that it gave to the context."""

    # It has been through all discrete values, as far as local solutions and relaxations can tell.
    # That is no proof, but every subsolver now gets less patience.
    ENUMERATED = enum.auto()


Steps = Iterator[Report | None]


class Subsolver:
    """A search that can be paused between steps.

    A step ends soon after `context.limits.step_over`. The services that it uses charge their own
    work. It draws only from `context.generator`, and gives its points only to the context.
    """

    name: ClassVar[str]  # short and stable: it seeds the random stream, and is shown in the log
    # Whether a second copy with other random numbers does new work, so that two cores can share it.
    is_shared: ClassVar[bool] = False

    @classmethod
    def applies(cls, features: Features) -> bool:
        """Whether it can help with such a problem. This is cheap, and has no side effect."""
        raise NotImplementedError

    def __init__(self, context: Context) -> None:
        """Nothing costly is built before the first step."""
        self.context, self.features = context, context.features

    def ready(self) -> bool:
        """Whether it has what a step needs, such as an incumbent."""
        return True

    def share(self) -> float:
        """Its share of the work, before any success."""
        return 1.0

    def patience(self) -> float:
        """After this many steps without a new incumbent from anyone, it expects none."""
        raise NotImplementedError

    def persists(self) -> bool:
        """Whether it goes on after a stall, as the search for a wanted proof does."""
        return False

    def steps(self) -> Steps:
        """Yields after each step, and ends if it has no more to try."""
        raise NotImplementedError

    def retire(self, reason: str) -> None:
        """It gets no more turns, as a step has raised an error."""


@dataclass
class Statistics:
    turns: int = 0
    seconds: float = 0.0
    improvements: int = 0  # new incumbents
    work: float = 0.0  # deterministic time
    retired: bool = False  # after an error, or for want of a library

    def count_turn(self, work: float, seconds: float) -> None:
        self.turns += 1
        self.work += work
        self.seconds += seconds
