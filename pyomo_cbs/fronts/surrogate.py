"""Interpolants in the place of the black boxes, to choose the few points that can be afforded.

Only the boxes' outputs are interpolated. The algebra round them stays exact.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.interpolate import RBFInterpolator
from scipy.spatial.distance import cdist

from pyomo_cbs.codegen.program import Program, Runner, program_of
from pyomo_cbs.fronts import selection
from pyomo_cbs.fronts.calls import Calls
from pyomo_cbs.fronts.evolution import Population
from pyomo_cbs.fronts.space import Space
from pyomo_cbs.search.core.fitness import Fitness
from pyomo_cbs.search.surrogate.algebra import with_outputs_as_variables

_MEMBERS, _GENERATIONS = 100, 25  # of the search on the interpolants, for each batch
_APART = 1e-4  # of the variables' ranges; a point nearer to a known one would teach nothing
_CAUTION = 1.0  # a constraint must hold with the outputs off by so many of their last errors


class Surrogate:
    def __init__(
        self, space: Space, calls: Calls, seeds: np.ndarray, generator: np.random.Generator
    ) -> None:
        self._space, self._calls = space, calls
        problem, size = space.problem, space.features.size
        self._population = Population(space, _MEMBERS, seeds, generator)
        self._units = np.maximum(np.ptp(self._population.first, axis=0), 1e-300)
        self._inputs = [problem.graph.support([node]) for node in problem.calls]
        self._recorded = Runner(Program(problem.graph, problem.calls), 0)
        algebra, objectives = with_outputs_as_variables(problem, space.objectives)
        rows = Fitness(replace(algebra, objective=algebra.graph.zero))
        self._violation = Runner(rows.program(of_genes=False), 0)
        self._values = Runner(program_of(algebra, objectives), 0)
        self._points, self._outputs = np.zeros((0, size)), np.zeros((0, len(self._inputs)))
        self._failed = np.zeros(0, bool)
        self._errors = np.zeros(len(self._inputs))
        self._interpolants: list[Callable[[np.ndarray], np.ndarray]] = []
        if len(logged := calls.logged_points(problem)):
            with calls.refused():
                self.learn(logged, space.evaluate(logged)[1])

    def learn(self, points: np.ndarray, violations: np.ndarray) -> None:
        """From points that have just been evaluated."""
        with self._calls.refused():  # so only what is remembered is read
            outputs = self._recorded.evaluate(points)
        if self._interpolants:
            errors = np.abs(outputs - self._outputs_at(points))
            self._errors = (self._errors + np.nan_to_num(errors).mean(axis=0)) / 2
        # A point that misses a cheap constraint was never simulated, and says nothing.
        kept = np.isfinite(outputs).any(axis=1) | np.isinf(violations)
        self._points = np.vstack([self._points, points[kept]])
        self._outputs = np.vstack([self._outputs, outputs[kept]])
        self._failed = np.concatenate([self._failed, np.isinf(violations[kept])])

    def propose(self, count: int, known: np.ndarray) -> np.ndarray:
        """The points that promise to add most to a front with the `known` objectives."""
        population = self._population
        self._interpolants = [self._fit(k) for k in range(len(self._inputs))]
        members = (
            self._space.decode(population.genes) if len(population.genes) else population.first
        )
        population.clear()
        for points in (members, self._points[-_MEMBERS:]):
            population.admit(points, *self._predict(points))
        for _ in range(_GENERATIONS):
            children = population.breed(_MEMBERS)
            population.admit(children, *self._predict(children))
        points = self._space.decode(population.genes)
        fresh = self._distances(points, self._points) > _APART
        leading = np.flatnonzero(fresh[: population.leaders])
        chosen = list(
            points[leading[selection.additions(known, population.values[leading], count)]]
        )
        if not population.leaders:  # nothing seems feasible, so the nearest miss is tried
            chosen = list(points[fresh][:1])
        # With nothing to gain, it looks where least is known.
        others = np.vstack([points, population.breed(_MEMBERS)])
        while len(chosen) < count:
            chosen.append(
                others[self._distances(others, np.vstack([self._points, *chosen])).argmax()]
            )
        return np.array(chosen)

    def _distances(self, points: np.ndarray, others: np.ndarray) -> np.ndarray:
        return cdist(points / self._units, others / self._units).min(axis=1, initial=math.inf)

    def _fit(self, output: int) -> Callable[[np.ndarray], np.ndarray]:
        defined, inputs = np.isfinite(self._outputs[:, output]), self._inputs[output]
        scaled = (self._points / self._units)[defined][:, inputs]
        sites, first = np.unique(scaled, axis=0, return_index=True)
        values, size = self._outputs[defined, output][first], len(inputs)
        curved = len(sites) > (size + 1) * (size + 2) * 0.6
        for degree in ((2, 1) if curved else (1,)) if len(sites) > size + 1 > 1 else ():
            try:
                fit = RBFInterpolator(sites, values, kernel="cubic", degree=degree, smoothing=1e-12)
            except np.linalg.LinAlgError:  # discrete inputs may not determine the polynomial
                continue
            return lambda points: fit((points / self._units)[:, inputs])
        if len(sites) > 1:
            fit = RBFInterpolator(sites, values, kernel="linear", smoothing=1e-12)
            return lambda points: fit((points / self._units)[:, inputs])
        return lambda points: np.full(len(points), values.sum())

    def _outputs_at(self, points: np.ndarray) -> np.ndarray:
        return np.column_stack([interpolant(points) for interpolant in self._interpolants])

    def _predict(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        outputs = self._outputs_at(points)
        values = self._values.evaluate(np.hstack([points, outputs]))
        violations = sum(
            self._violation.evaluate(np.hstack([points, outputs + side * self._errors]))[:, 1]
            for side in (-_CAUTION, _CAUTION)
        )
        undefined = ~np.isfinite(values.sum(axis=1) + violations)
        if self._failed.any() and not self._failed.all():  # a simulation fails where it did nearby
            sides = self._points[self._failed], self._points[~self._failed]
            undefined |= self._distances(points, sides[0]) < self._distances(points, sides[1])
        values[undefined] = 0.0
        return values, np.where(undefined, math.inf, violations)
