"""Solves large or combinatorial subproblems by the ordinary search.

Each output becomes a quadratic that matches its surrogate, written into the user's expressions.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from pyomo_cbs.model.checkpoints import heed_deadline
from pyomo_cbs.model.graph import Graph, Node
from pyomo_cbs.model.problem import Constraint, Problem
from pyomo_cbs.search.surrogate.algebra import Algebra
from pyomo_cbs.search.surrogate.space import Space
from pyomo_cbs.search.surrogate.subproblem import Merit, Region, Step, slope_sizes
from pyomo_cbs.search.surrogate.surrogates import Surrogates

# Gives the best point, or the least infeasible. It is brief, unless it is asked to be thorough.
Search = Callable[[Problem, bool], Sequence[float] | None]

_PENALTY = 10.0  # on a miss, where the objective and each row have slopes of 1
_WIDEST_DIFFERENCE = 0.1
_MOST_PRODUCTS = 20_000  # in all of the quadratics


class AlgebraicSolver:
    def __init__(self, algebra: Algebra, space: Space, search: Search) -> None:
        self._algebra, self._space, self._search = algebra, space, search

    def of(self, algebra: Algebra) -> "AlgebraicSolver":
        return AlgebraicSolver(algebra, self._space, self._search)

    def minimise(
        self, surrogates: Surrogates, region: Region, margins: np.ndarray | None = None
    ) -> Step | None:
        algebra, graph = self._algebra, Graph()
        start = np.clip(region.start, region.lower, region.upper)
        reach = np.where(algebra.is_input, region.radius, math.inf)
        region = Region(
            start, np.maximum(region.lower, start - reach), np.minimum(region.upper, start + reach)
        )
        offsets = self._offsets(graph, start)
        outputs, slopes = surrogates.at(start)
        steps = np.minimum((region.upper - region.lower) / 2, _WIDEST_DIFFERENCE)
        curvatures = self._curvatures(surrogates, start, steps)
        nodes = [
            _quadratic(graph, offsets, *terms)
            for terms in zip(outputs, slopes, curvatures, strict=True)
        ]
        problem = self._problem(graph, region, nodes)
        rows = list(problem.constraints)
        for place, margin in enumerate([] if margins is None else margins.tolist()):
            if (row := rows[place]).upper - row.lower > 2 * margin:
                rows[place] = replace(row, lower=row.lower + margin, upper=row.upper - margin)
        if surrogates.may_fail:
            risk = _quadratic(graph, offsets, *surrogates.failure_at(start), np.zeros((0, 0)))
            rows.append(Constraint("calls succeed", risk, -math.inf, 0.0, 1e-6))
        units = self._solve(replace(problem, constraints=rows))
        if units is None:
            return None
        values, jacobian = surrogates.linearised(start, algebra)
        sizes = slope_sizes(algebra, values, np.nan_to_num(jacobian))
        return Step(units, Merit(algebra, sizes[1:], _PENALTY * sizes[0]))

    def nearest(self, target: np.ndarray, thorough: bool = False) -> np.ndarray | None:
        algebra, space, graph = self._algebra, self._space, Graph()
        region = Region(target, space.lower, space.upper)
        problem = self._problem(graph, region, [graph.zero] * algebra.outputs)
        offsets, terms = self._offsets(graph, target), []
        for column in np.flatnonzero(algebra.is_input | space.discrete):
            if space.steps[column] == 1:  # of two values, so the square is linear
                terms.append((1 - 2 * target[column], offsets[column]))
            else:
                terms.append((1.0, graph.power(offsets[column], 2)))
        rows = [row for row, cheap in zip(problem.constraints, algebra.cheap, strict=True) if cheap]
        return self._solve(replace(problem, objective=graph.sum(terms), constraints=rows), thorough)

    def complete(self, units: np.ndarray, outputs: np.ndarray) -> np.ndarray | None:
        space, graph = self._space, Graph()
        # A discrete choice may decide which boxes are needed, and only some have been called.
        held = self._algebra.is_input | (space.discrete & np.isnan(outputs).any())
        lower, upper = (np.where(held, units, bound) for bound in (space.lower, space.upper))
        nodes = list(map(graph.constant, outputs))
        return self._solve(self._problem(graph, Region(units, lower, upper), nodes))

    def _offsets(self, graph: Graph, units: np.ndarray) -> list[Node]:
        """Each variable's distance from a point, in unit coordinates."""
        pairs = enumerate(zip(self._space.relaxed(units), self._space.widths, strict=True))
        return [graph.scale(1 / width, graph.variable(i), -x / width) for i, (x, width) in pairs]

    def _curvatures(self, surrogates: Surrogates, at: np.ndarray, steps: np.ndarray) -> np.ndarray:
        """Each output's Hessian, averaged across the region; of large ones, the diagonal."""
        inputs, outputs = self._algebra.inputs, self._algebra.outputs
        size = int(inputs.max()) + 1
        is_whole = outputs * len(inputs) ** 2 <= _MOST_PRODUCTS
        hessians = np.zeros((outputs, size, size) if is_whole else (outputs, size))
        for column in inputs[steps[inputs] > 0]:
            heed_deadline()
            step = np.where(np.arange(len(at)) == column, steps[column], 0.0)
            change = surrogates.at(at + step)[1] - surrogates.at(at - step)[1]
            change = change[:, :size] * (steps[:size] > 0) / (2 * steps[column])
            hessians[:, column] = change if is_whole else change[:, column]
        return (hessians + hessians.transpose(0, 2, 1)) / 2 if is_whole else hessians

    def _problem(self, graph: Graph, region: Region, outputs: list[Node]) -> Problem:
        space, variables = self._space, []
        limits = space.members(region.lower).tolist(), space.members(region.upper).tolist()
        for variable, low, high in zip(self._algebra.source.variables, *limits, strict=True):
            sizes = tuple(size for size in variable.catalogue if low <= size <= high)
            variables.append(replace(variable, lower=low, upper=high, catalogue=sizes))
        start = np.clip(space.members(region.start), *limits).tolist()
        nodes = [*map(graph.variable, range(len(variables))), *outputs]
        return self._algebra.stated().substituted(graph, nodes, variables, start)

    def _solve(self, problem: Problem, thorough: bool = False) -> np.ndarray | None:
        point = self._search(problem, thorough)
        return None if point is None else self._space.units(np.array(point, float))


def _quadratic(
    graph: Graph, offsets: list[Node], value: float, slope: np.ndarray, hessian: np.ndarray
) -> Node:
    terms = [(slope[i], offsets[i]) for i in np.flatnonzero(slope)]
    hessian = np.diag(hessian) if hessian.ndim == 1 else hessian
    for i, j in zip(*np.nonzero(np.tril(hessian)), strict=True):
        terms.append((hessian[i, j] / (1 + (i == j)), graph.multiply(offsets[i], offsets[j])))
    return graph.sum(terms, value)
