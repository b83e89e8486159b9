"""Shares the calls among a first design, trust regions and exploration."""

import math
import time
from collections import Counter, defaultdict
from collections.abc import Callable

import numpy as np

from pyomo_cbs.model.problem import Problem
from pyomo_cbs.options import OptionError
from pyomo_cbs.search.core.context import Context
from pyomo_cbs.search.core.solutions import Solution
from pyomo_cbs.search.core.subsolver import Statistics
from pyomo_cbs.search.nlp.blas import one_blas_thread
from pyomo_cbs.search.surrogate import resume
from pyomo_cbs.search.surrogate.algebra import Algebra
from pyomo_cbs.search.surrogate.algebraic import AlgebraicSolver, Search
from pyomo_cbs.search.surrogate.batch import Batch
from pyomo_cbs.search.surrogate.dense import DenseSolver
from pyomo_cbs.search.surrogate.exploration import Exploration
from pyomo_cbs.search.surrogate.samples import Samples
from pyomo_cbs.search.surrogate.space import Space
from pyomo_cbs.search.surrogate.subproblem import Merit, Solver
from pyomo_cbs.search.surrogate.trust_region import FIRST_RADIUS, TrustRegion

_DENSE_VARIABLES, _DENSE_ROWS = 60, 200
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
_FRUITLESS = 12  # batches in a row without a new call, after which no point is left to try


class SurrogateSearch:
    """It plans for `plan` calls in all. `search` solves a problem that has no black box."""

    def __init__(self, context: Context, plan: float, search: Search) -> None:
        self._context, self._gate, self._plan = context, context.problem.gate, plan
        context.activate("surrogates")
        self._generator = context.generator
        self._algebra = algebra = Algebra(context.problem)
        self._space = space = Space(context.features)
        self._samples = Samples(algebra, space)
        self._algebraic = AlgebraicSolver(algebra, space, search)
        small = algebra.size <= _DENSE_VARIABLES and len(algebra.lower) <= _DENSE_ROWS
        self._solver: Solver = self._algebraic
        if small and not (space.discrete & ~algebra.is_input).any():
            self._solver = DenseSolver(algebra, space, self._generator)
        self._exploration = Exploration(self._samples, self._algebraic)
        self._main: TrustRegion | None = None  # at the incumbent
        self._side: TrustRegion | None = None  # in another basin
        self._ends: list[int] = []  # the samples at which trust regions began or ended
        self._best, self._credit, self._explored = 0, 0.0, 0
        self._insisted = False  # whether a whole search for a first point has been made
        self._uses = _most_uses(context.problem)
        self._notes = resume.needs_notes(context.problem)
        self._sources: list[str] = []  # of the batch's points
        self.statistics: dict[str, Statistics] = defaultdict(Statistics)

    @property
    def _left(self) -> float:
        """Points."""
        return min((self._plan - self._gate.count) // self._uses, self._context.limits.remaining)

    def run(self) -> None:
        if self._gate.cap < self._uses:
            raise OptionError(
                f"max_calls is {self._gate.cap}, but one design needs {self._uses} calls of a box."
            )
        self._resume()
        design, fruitless = self._first_design(), 0
        while self._left > 0 and not self._context.limits.stopped and fruitless < _FRUITLESS:
            batch, self._sources = Batch(self._samples, self._solver, self._generator), []
            with one_blas_thread():  # but not for the simulation, which may want them all
                for _ in range(int(min(self._gate.parallel, self._left))):
                    if not self._context.clock.expired():
                        self._choose(batch, design)
            before, first = self._gate.count, len(self._samples)
            self._evaluate(batch.points, self._sources)
            self._learn(range(first, len(self._samples)))
            fruitless = 0 if self._gate.count > before else fruitless + 1
        for local in (self._main, self._side):
            self._note_optimum(local)

    def _resume(self) -> None:
        """A point that a kill left with only some of its calls gets the others."""
        algebra = self._algebra
        for point in resume.known_points(algebra.source):
            if self._samples.is_new(point) and not self._context.clock.expired():
                begun = np.isfinite(algebra.known_outputs(point[None])).any()
                if self._is_known(point) or (
                    begun and not algebra.cheap_violations(point[None])[0]
                ):
                    self._evaluate([point], ["log"])

    def _is_known(self, point: np.ndarray) -> bool:
        """Whether every call that a point needs has been made."""
        before = self._gate.refusals
        with self._gate.refused():
            self._algebra.call(point)
        return self._gate.refusals == before

    def _first_design(self) -> list[np.ndarray]:
        """The user's start or else the middle, and a Latin hypercube; the last comes first."""
        problem, space, generator = self._context.problem, self._space, self._generator
        size = len(self._algebra.inputs)
        count = int(min(_DESIGN * size + 1, max(self._plan / self._uses / 4, 2)))
        count += -(count + 1) % self._gate.parallel
        strata = np.argsort(generator.random((count, space.size)), axis=0)
        design = space.spread_over((strata + generator.random(strata.shape)) / count)
        middle = space.members(np.full(space.size, 0.5))
        start = np.where(np.isnan(problem.start), middle, problem.start)
        return [start, *space.members(design)[max(len(self._samples) - 1, 0) :]][::-1]

    def _choose(self, batch: Batch, design: list[np.ndarray]) -> None:
        while design:
            if self._timed("design", lambda: batch.add_point(design.pop())):
                return
        if self._main is None:
            self._main = self._first_region()
        main, explore = self._main, self._exploration
        if main is None:
            if not self._timed("design", lambda: explore.fill(batch)):
                self._timed("design", lambda: self._any_point(batch))
            return
        self._credit = min(self._credit + self._share(main), 2.0)
        if self._credit >= 1 and not main.converged:
            self._credit -= 1
            if self._timed("trust region", lambda: main.propose(batch, self._left <= _HURRY)):
                return
        side = self._side
        due = side and not side.converged and self._generator.random() < _SIDE
        if side and due and self._timed("trust region", lambda: side.propose(batch)):
            return
        self._explored += 1
        if not self._timed("exploration", lambda: explore.propose(batch, main)):
            self._timed("exploration", lambda: self._any_point(batch))

    def _any_point(self, batch: Batch) -> bool:
        """Where neither samples nor SLSQP meet the cheap rows, the ordinary search may."""
        if not self._algebra.cheap.any():
            return False
        target = self._space.spread_over(self._generator.random(self._space.size))
        thorough, self._insisted = not (len(self._samples) or self._insisted), True
        return batch.add(self._algebraic.nearest(self._space.snapped(target), thorough), False)

    def _timed(self, source: str, propose: Callable[[], bool]) -> bool:
        began, statistics = time.perf_counter(), self.statistics[source]
        if added := propose():
            self._sources.append(source)
        statistics.turns += added
        statistics.seconds += time.perf_counter() - began
        return added

    def _share(self, main: TrustRegion) -> float:
        if self._left <= _LAST_PART * self._plan / self._uses:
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
        feasible = samples.violations[self._best] == 0
        centre = self._best if feasible else int(merit(samples.values).argmin())
        self._ends.append(centre)
        # Samples from a log may be close already.
        distances = np.sort(samples.distances(samples.units[centre], slice(None)))
        reach = distances[min(2 * len(self._algebra.inputs), len(distances) - 1)]
        return TrustRegion(samples, centre, merit, min(FIRST_RADIUS, reach or FIRST_RADIUS))

    def _evaluate(self, points: list[np.ndarray], sources: list[str]) -> None:
        context, algebra, samples = self._context, self._algebra, self._samples
        variables = context.problem.variables
        designs = [
            {v.name: v.label(x) for v, x in zip(variables, point.tolist(), strict=True)}
            if self._notes
            else None
            for point in points
        ]
        self._gate.make(lambda place: algebra.call(points[place]), designs)
        for point, source in zip(points, sources, strict=True):
            outputs = algebra.known_outputs(point[None])[0]
            defined = np.isfinite(algebra.values(point[None], outputs[None])).all()
            if not defined and not self._is_known(point):
                continue  # the time or the calls ran out
            if defined and not algebra.is_input.all():
                point = self._completed(point, outputs)
            samples.add(point, outputs, failed=not defined)
            row, incumbent = len(samples) - 1, context.incumbent
            if samples.rank(row) < samples.rank(self._best):
                self._best = row
            context.source = source
            new = int(source != "log")
            context.limits.evaluations += new
            with self._gate.refused():
                context.add_solution(context.evaluate(point))
            context.observer.on_evaluations(new)  # last, so that progress shows this point
            self.statistics[source].improvements += context.incumbent is not incumbent

    def _completed(self, point: np.ndarray, outputs: np.ndarray) -> np.ndarray:
        """With the outputs known, the other variables can be set without a call."""
        algebra = self._algebra
        with one_blas_thread():
            units = self._solver.complete(self._space.units(point), outputs)
        if units is None:
            return point
        both = np.array([point, np.where(algebra.is_input, point, self._space.members(units))])
        values = algebra.values(both, np.array([outputs, outputs]))
        ranks = list(zip(algebra.misses(values).sum(axis=1), values[:, 0], strict=True))
        return both[1] if ranks[1] < ranks[0] else point

    def _learn(self, rows: range) -> None:
        samples, main, side = self._samples, self._main, self._side
        if main is None:
            return
        for local in (main, side):
            if local:
                local.learn(rows)
        if self._best in rows and self._best != main.centre:
            if side and side.centre == self._best:
                self._note_optimum(main)
                self._main, self._side, self._explored = side, None, 0
                return
            if main.converged or main.merit(samples.values[self._best]) < main.level:
                main.move(self._best)
        if side and self._is_futile(side, main):
            self._note_optimum(side)
            self._side, self._explored = None, 0
        elif not side and main.settled and self._explored >= _WAIT * len(self._algebra.inputs):
            self._side = self._restart(main)

    def _is_futile(self, side: TrustRegion, main: TrustRegion) -> bool:
        samples = self._samples
        if side.converged:
            return True
        if samples.violations[self._best] or self._context.options.solutions > 1:
            return side.settled
        lag = samples.values[side.centre, 0] - samples.values[self._best, 0]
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

    def _note_optimum(self, local: TrustRegion | None) -> None:
        if local:
            self._ends.append(local.centre)
            violation, objective = self._samples.rank(local.centre)
            if not violation and local.settled:
                point = self._samples.points[local.centre]
                self._context.solutions.add_optimum(Solution(point, float(objective), 0.0))


def _most_uses(problem: Problem) -> int:
    """The calls of one box that a point may need."""
    graph = problem.graph
    uses = {(graph.data[call].use, graph.operands[call]) for call in problem.calls}
    return max(Counter(use[0] for use, _ in uses).values())
