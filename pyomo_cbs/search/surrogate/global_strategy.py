"""For a few inputs and outputs: shares the calls among a design, trust regions and exploration."""

import math

import numpy as np

from pyomo_cbs.search.core.context import Context
from pyomo_cbs.search.surrogate.batch import Batch
from pyomo_cbs.search.surrogate.exploration import Exploration
from pyomo_cbs.search.surrogate.samples import Samples
from pyomo_cbs.search.surrogate.strategy import Strategy
from pyomo_cbs.search.surrogate.subproblem import Merit, Solver
from pyomo_cbs.search.surrogate.trust_region import FIRST_RADIUS, TrustRegion

# The share of the calls that the incumbent's trust region gets: at first, among discrete inputs,
# once it has settled, and in the last part of the plan.
_EAGER, _AMONG_DISCRETE, _SETTLED, _LAST = 0.92, 0.4, 0.35, 1.0
_LAST_PART = 0.15
_HURRY = 6  # the last points, which may be needed to make the centre feasible
_SIDE = 0.8  # the share of the other calls that a second trust region gets
_DESIGN, _WAIT = 2, 2  # for each input: first points, and exploring steps before a restart
_FIRST_PENALTY = 10.0  # on a miss, in units of the samples' spreads
_FUTILE = 0.01  # a second trust region ends if its step promises less than this share of its lag
_MOST_STARTS = 300
_BASIN = 0.1  # a trust region this near to a better one's end would only find that again


class GlobalStrategy(Strategy):
    """It plans for so many `points` in all. The `thorough` solver takes some exploring steps."""

    def __init__(self, samples: Samples, context: Context, points: float, thorough: Solver) -> None:
        super().__init__(samples)
        self._algebra, self._space, self._points = samples.algebra, samples.space, points
        self._generator, self._parallel = context.generator, context.problem.gate.parallel
        self._wants_alternatives = context.options.solutions > 1
        self._exploration = Exploration(samples, thorough)
        self._design: list[np.ndarray] | None = None
        self._main: TrustRegion | None = None  # at the incumbent
        self._side: TrustRegion | None = None  # in another basin
        self._ends: list[int] = []  # the samples at which trust regions began or ended
        self._optima: list[int] = []
        self._credit, self._explored = 0.0, 0

    def _first_design(self) -> list[np.ndarray]:
        """The start and a Latin hypercube; the last comes first."""
        space, generator = self._space, self._generator
        count = int(min(_DESIGN * len(self._algebra.inputs) + 1, max(self._points / 4, 2)))
        count += -(count + 1) % self._parallel
        strata = np.argsort(generator.random((count, space.size)), axis=0)
        design = space.spread_over((strata + generator.random(strata.shape)) / count)
        return [space.start, *space.members(design)[max(len(self._samples) - 1, 0) :]][::-1]

    def choose(self, batch: Batch, left: float) -> str | None:
        if self._design is None:
            self._design = self._first_design()
        while self._design:
            if batch.add_point(self._design.pop()):
                return "design"
        if self._main is None:
            self._main = self._first_region()
        main = self._main
        if main is None:
            return "design" if self._exploration.fill(batch) else None
        self._credit = min(self._credit + self._share(main, left), 2.0)
        if self._credit >= 1 and not main.converged:
            self._credit -= 1
            if main.propose(batch, left <= _HURRY):
                return "trust region"
        side = self._side
        if side and not side.converged and self._generator.random() < _SIDE and side.propose(batch):
            return "trust region"
        self._explored += 1
        return "exploration" if self._exploration.propose(batch, main) else None

    def _share(self, main: TrustRegion, left: float) -> float:
        if left <= _LAST_PART * self._points:
            return _LAST
        if main.settled:
            return _SETTLED
        return _AMONG_DISCRETE if self._space.discrete.any() else _EAGER

    def _first_region(self) -> TrustRegion | None:
        samples = self._samples
        defined = samples.values[samples.violations < math.inf]
        if not len(defined) or len(samples) < 2:
            return None
        spreads = np.median(np.abs(defined - np.median(defined, axis=0)), axis=0)
        spreads[spreads == 0] = 1.0
        merit = Merit(self._algebra, spreads[1:], _FIRST_PENALTY * spreads[0])
        feasible = samples.violations[samples.best] == 0
        centre = samples.best if feasible else int(merit(samples.values).argmin())
        self._ends.append(centre)
        # Samples from a log may be close already.
        distances = np.sort(samples.distances(samples.units[centre], slice(None)))
        reach = distances[min(2 * len(self._algebra.inputs), len(distances) - 1)]
        return TrustRegion(samples, centre, merit, min(FIRST_RADIUS, reach or FIRST_RADIUS))

    def learn(self, rows: range) -> None:
        samples, main, side = self._samples, self._main, self._side
        # A gradient costs about as much as a call, and calls in parallel would wait for it.
        for row in [*rows[: self._design is not None], samples.best] if rows else ():
            samples.differentiate(row)
        if main is None:
            return
        for local in (main, side):
            if local:
                local.learn(rows)
        if samples.best in rows and samples.best != main.centre:
            if side and side.centre == samples.best:
                self._note_optimum(main)
                self._main, self._side, self._explored = side, None, 0
                return
            if main.converged or main.merit(samples.values[samples.best]) < main.level:
                main.move(samples.best)
        if side and self._is_futile(side, main):
            self._note_optimum(side)
            self._side, self._explored = None, 0
        elif not side and main.settled and self._explored >= _WAIT * len(self._algebra.inputs):
            self._side = self._restart(main)

    def _is_futile(self, side: TrustRegion, main: TrustRegion) -> bool:
        samples = self._samples
        if side.converged:
            return True
        if samples.violations[samples.best] or self._wants_alternatives:
            return side.settled
        lag = samples.values[side.centre, 0] - samples.values[samples.best, 0]
        here, there = samples.units[[side.centre, main.centre]]
        joined = np.abs(here - there).max() < _BASIN / 2
        return lag >= 0 and (joined or side.settled or 0 < side.gain < _FUTILE * lag)

    def _restart(self, main: TrustRegion) -> TrustRegion | None:
        """From the best sample that has no better one near it, as in multi-level single linkage."""
        samples, reach = self._samples, _BASIN * math.sqrt(len(self._algebra.inputs))
        rows = samples.spread(main.centre, _MOST_STARTS)
        merits = main.merit(samples.values[rows])
        rows = rows[np.argsort(merits, kind="stable")][: np.isfinite(merits).sum()]
        for place, row in enumerate(rows):
            rivals = [*rows[:place], *self._ends, main.centre]
            if samples.distances(samples.units[row], rivals).min() > reach:
                self._ends.append(row)
                return TrustRegion(samples, int(row), main.merit, FIRST_RADIUS / 2)
        self._explored = 0
        return None

    def _note_optimum(self, local: TrustRegion) -> None:
        self._ends.append(local.centre)
        if local.settled:
            self._optima.append(local.centre)

    def optima(self) -> list[int]:
        last = (local.centre for local in (self._main, self._side) if local and local.settled)
        return [*self._optima, *last]
