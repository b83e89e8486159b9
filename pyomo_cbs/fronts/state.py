"""What the stages of a front's search share: the archive, the limits, and solves for a goal."""

import contextlib
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from pyomo_cbs.fronts.archive import Archive
from pyomo_cbs.fronts.calls import Calls
from pyomo_cbs.fronts.evolution import Population
from pyomo_cbs.fronts.scalarised import Goal, Scalariser
from pyomo_cbs.fronts.space import Space
from pyomo_cbs.options import Options
from pyomo_cbs.search.core.clock import Clock
from pyomo_cbs.status import Status

TIE_BREAK = 1e-3  # the weight of the other objectives; without it, ties leave dominated points
_MOST_SAMPLED = 100  # variables; with more, a population alone is not to be trusted
_PROBES = 32  # samples that show the units of the objectives
_SMALL = 0.01  # an objective that varies less than this has a unit of its own
_MOST_EFFORT = 100.0  # for a stage that an infinite effort must not make endless


class Found(NamedTuple):
    """A feasible point and its objectives."""

    point: np.ndarray
    values: np.ndarray


class State:
    def __init__(
        self, space: Space, options: Options, clock: Clock, calls: Calls, wanted: int
    ) -> None:
        self.space, self.features, self.options = space, space.features, options
        self.clock, self.calls, self.wanted = clock, calls, wanted
        self.effort = min(options.effort, _MOST_EFFORT)
        self.generator = np.random.default_rng([options.seed, 1])
        self.archive = Archive(space.features.size, space.count, wanted)
        self.scalariser = Scalariser(space, options, clock)
        self.limits = self.scalariser.limits
        self._evaluations = self.limits.cap()  # that may have been made when this stage ends
        self._calls_kept = 0.0  # for later stages
        self.limits.cap = self._cap
        self.on_progress: Callable[[], None] = lambda: None  # the archive may have changed
        self.cut_short: Status | None = None  # the limit at which a stage had to end
        self.descends = options.polish and not self.features.all_discrete
        # Samples hardly ever meet an equality.
        self.sampled = not self.features.equalities and self.features.size <= _MOST_SAMPLED
        self.polished: dict[bytes, Found] = {}  # by the point at which the polish began
        self.typical = np.ones(space.count)  # how much each objective varies between samples
        self.least_violated = np.array(space.problem.start_point(), float)
        self._least_violation = math.inf
        self.units = np.ones(space.count)  # below 1 for an objective that is small throughout
        if not self.features.black_box:
            seeds, generator = self.least_violated[None], np.random.default_rng(0)
            self.set_units(space.objectives_at(Population(space, _PROBES, seeds, generator).first))

    @contextlib.contextmanager
    def share(self, share: float) -> Iterator[None]:
        """Leave the later stages some of the time, the evaluations and the calls that are left."""
        before = self.clock.limit, self._evaluations, self._calls_kept
        self.shorten(share)
        self._evaluations -= int((1 - share) * (self._evaluations - self.limits.evaluations))
        if self.calls.cap < math.inf:
            self._calls_kept += int((1 - share) * (self.calls.remaining - self._calls_kept))
        try:
            yield
            self.cut_short = self.limits.status or self.cut_short
        finally:
            self.clock.limit, self._evaluations, self._calls_kept = before

    def _cap(self) -> int:
        """Any evaluation may need a call."""
        calls = self.calls.remaining - self._calls_kept
        return int(min(self._evaluations, self.limits.evaluations + calls))

    def shorten(self, share: float) -> None:
        """Within `share`, end the stage after this share of its remaining time."""
        if (remaining := self.clock.remaining()) > 0:
            self.clock.limit = self.clock.elapsed() + share * remaining

    def try_points(self, points: np.ndarray, keep: bool = True) -> tuple[np.ndarray, np.ndarray]:
        """Evaluate points, and archive the feasible ones if they are to be kept, or the first."""
        self.limits.spend(min(len(points), max(self.limits.remaining, 0)))
        self.calls.make(self.space.evaluate, points)
        values, violations = self.space.evaluate(points)
        if len(points) and (keep or not len(self.archive)):
            self.archive.add(points[violations == 0], values[violations == 0])
            if violations.min() < self._least_violation:
                self._least_violation = violations.min()
                self.least_violated = points[violations.argmin()]
        self.on_progress()
        return values, violations

    def found(self, point: np.ndarray | None) -> Found | None:
        """For a point that a solve has evaluated already. None if it is infeasible."""
        if point is None:
            return None
        values, violations = self.space.evaluate(point[None])
        return None if violations[0] else Found(point, values[0])

    def keep(self, found: Found) -> None:
        self.archive.add(found.point[None], found.values[None])
        self.on_progress()

    def trim(self) -> None:
        if not self.features.all_discrete:  # there, every nondominated point counts
            self.archive.trim()

    def set_units(self, samples: np.ndarray) -> None:
        """From the objectives of points all over the box, feasible or not."""
        for k, column in enumerate(samples.T):
            values = np.unique(column[np.isfinite(column)])
            best = values[: len(values) // 4 + 2]  # far from the front, an objective may be huge
            if len(best) > 1 and 1e-12 * np.abs(best).max() < np.ptp(best) < _SMALL:
                self.units[k] = self.typical[k] = np.ptp(best)

    def set_typical(self, sizes: np.ndarray) -> None:
        self.typical = np.where(sizes > 1e-12 * self.units, sizes, self.units)

    def resolution(self, values: np.ndarray) -> np.ndarray:
        """Objectives that differ by no more are equal: by rounding, or within the tolerances."""
        if self.features.all_discrete:
            return 1e-13 * np.abs(values).max(axis=0)
        size = np.abs(values).min(axis=0)
        return 1e-13 * size + 1e-7 * np.minimum(self.typical, self.units + size)

    @property
    def varies(self) -> np.ndarray:
        """Whether each objective takes more than one value in the archive."""
        values = self.archive.values
        return np.ptp(values, axis=0) > 100 * self.resolution(values)

    @property
    def extent(self) -> np.ndarray:
        """The scale of each objective: the front's, if the objective varies along it."""
        return np.where(self.varies, np.ptp(self.archive.values, axis=0), self.typical)

    def descend(self, goal: Goal, start: Found, origin: np.ndarray | None = None) -> Found:
        """The end of a local search from the origin, if any; or the start if that is no worse."""
        if not self.descends or self.limits.stopped:
            return start
        point, converged = self.scalariser.descend(
            goal, start.point if origin is None else origin, start.values
        )
        end = self.found(point)
        # The start may lead only because it leans on the tolerances.
        margin = 1e-4 if converged and not self.features.black_box else 0.0
        if end is None or goal.value(end.values) > goal.value(start.values) + margin:
            return start
        self.polished[end.point.tobytes()] = end
        return end
