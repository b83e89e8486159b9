"""The search on surrogates: it calls the black boxes where a strategy says, and keeps the books."""

import time
from collections import defaultdict

import numpy as np

from pyomo_cbs.model.calling.external import most_uses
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
from pyomo_cbs.search.surrogate.global_strategy import GlobalStrategy
from pyomo_cbs.search.surrogate.local_strategy import LocalStrategy
from pyomo_cbs.search.surrogate.samples import Samples
from pyomo_cbs.search.surrogate.sequential import SequentialSolver
from pyomo_cbs.search.surrogate.space import Space
from pyomo_cbs.search.surrogate.strategy import Strategy
from pyomo_cbs.search.surrogate.subproblem import Solver

# Each output gets a process of its own up to so many inputs, and so many inputs times outputs.
_FEW_INPUTS, _FEW_SLOPES = 15, 250
# The most variables and rows for SLSQP, and for our SQP. The ordinary search gets larger problems.
_DENSE, _SEQUENTIAL = (60, 200), (1000, 20_000)
_RESUMED = 0.5  # the share of the points left that may go to logged ones that lack some calls
_FRUITLESS = 12  # batches in a row without a new call, after which no point is left to try


class SurrogateSearch:
    """It plans for `plan` calls in all. `search` solves a problem that has no black box."""

    def __init__(self, context: Context, plan: float, search: Search) -> None:
        self._context, self._gate, self._plan = context, context.problem.gate, plan
        context.activate("surrogates")
        self._generator = context.generator
        self._algebra = algebra = Algebra(context.problem)
        self._space = space = Space(context.features)
        self.samples = Samples(algebra, space)
        inputs = max(len(algebra.inputs), *(box.size for box in self.samples.boxes))
        self.is_small = inputs <= _FEW_INPUTS and inputs * algebra.outputs <= _FEW_SLOPES
        self._algebraic = AlgebraicSolver(algebra, space, search)
        self._solver = self.solver_for(algebra)
        self._insisted = False  # whether a whole search for a first point has been made
        self._uses = most_uses(context.problem.graph, context.problem.calls)
        self._notes = resume.needs_notes(context.problem)
        self.statistics: dict[str, Statistics] = defaultdict(Statistics)

    def solver_for(self, algebra: Algebra) -> Solver:
        variables, rows = _DENSE if self.is_small else _SEQUENTIAL
        is_combinatorial = (self._space.discrete & ~algebra.is_input).any()
        if is_combinatorial or algebra.size > variables or len(algebra.lower) > rows:
            return self._algebraic.of(algebra)
        kind = DenseSolver if self.is_small else SequentialSolver
        return kind(algebra, self._space, self._generator)

    @property
    def _left(self) -> float:
        """Points."""
        return min((self._plan - self._gate.count) // self._uses, self._context.limits.remaining)

    def run(self, strategy: Strategy | None = None) -> None:
        if self._gate.cap < self._uses:
            raise OptionError(
                f"max_calls is {self._gate.cap}, but one design needs {self._uses} calls of a box."
            )
        context, samples, fruitless = self._context, self.samples, 0
        if strategy is None and self.is_small:
            strategy = GlobalStrategy(samples, context, self._plan / self._uses, self._algebraic)
        strategy = strategy or LocalStrategy(samples, self._solver)
        self._resume()
        if self._left > 0:
            strategy.learn(range(len(samples)))
        while self._left > 0 and not context.limits.stopped and fruitless < _FRUITLESS:
            batch, sources = Batch(samples, self._solver, self._generator), []
            with one_blas_thread():  # but not for the simulation, which may want them all
                for _ in range(int(min(self._gate.parallel, self._left))):
                    if not context.clock.expired() and (source := self._choose(strategy, batch)):
                        sources.append(source)
            before, first = self._gate.count, len(samples)
            self._evaluate(batch.points, sources)
            strategy.learn(range(first, len(samples)))
            fruitless = 0 if self._gate.count > before else fruitless + 1
        for row in strategy.optima():
            violation, objective = samples.rank(row)
            if not violation:
                context.solutions.add_optimum(Solution(samples.points[row], float(objective), 0.0))

    def _resume(self) -> None:
        """A point that a kill left with only some of its calls gets the others.

        After a change of one load case every point is like that, so only the latest get them.
        """
        algebra, points = self._algebra, resume.known_points(self._algebra.source)
        known = [self._is_known(point) for point in points]
        begun = [
            place
            for place, point in enumerate(points)
            if not known[place]
            and np.isfinite(algebra.known_outputs(point[None])).any()
            and not algebra.cheap_violations(point[None])[0]
        ]
        latest = set(
            begun[-int(min(max(self._gate.parallel, _RESUMED * self._left), len(begun))) :]
        )
        for place, point in enumerate(points):
            is_wanted = known[place] or place in latest
            if is_wanted and self.samples.is_new(point) and not self._context.clock.expired():
                self._evaluate([point], ["log"])

    def _is_known(self, point: np.ndarray) -> bool:
        """Whether every call that a point needs has been made."""
        before = self._gate.refusals
        with self._gate.refused():
            self._algebra.call(point)
        return self._gate.refusals == before

    def _choose(self, strategy: Strategy, batch: Batch) -> str | None:
        began, source = time.perf_counter(), strategy.choose(batch, self._left)
        if source is None and self._any_point(batch):
            source = "exploration" if len(self.samples) > 1 else "design"
        statistics = self.statistics[source or "exploration"]
        statistics.turns += source is not None
        statistics.seconds += time.perf_counter() - began
        return source

    def _any_point(self, batch: Batch) -> bool:
        """Where neither samples nor SLSQP meet the cheap rows, the ordinary search may."""
        if not self._algebra.cheap.any():
            return False
        target = self._space.spread_over(self._generator.random(self._space.size))
        thorough, self._insisted = not (len(self.samples) or self._insisted), True
        return batch.add(self._algebraic.nearest(self._space.snapped(target), thorough), False)

    def _evaluate(self, points: list[np.ndarray], sources: list[str]) -> None:
        context, algebra, samples = self._context, self._algebra, self.samples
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
            incumbent = context.incumbent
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
