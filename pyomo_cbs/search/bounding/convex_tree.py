"""Outer approximation as a proof: each node of the linear tree is solved again with more tangents.

The method is that of Duran and Grossmann, with Kelley's tangents at the master's points as well.
"""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from pyomo_cbs.backends.highs import Claim, HighsResult, LinearProblem
from pyomo_cbs.relaxation.conditioning import Conditioned, condition
from pyomo_cbs.search.bounding.linear_tree import LinearTree
from pyomo_cbs.search.bounding.prover import size_of
from pyomo_cbs.search.bounding.relaxation import Relaxation
from pyomo_cbs.search.bounding.units import power_of_two
from pyomo_cbs.search.core.context import Context
from pyomo_cbs.search.core.solutions import Solution
from pyomo_cbs.search.nlp import solve_assignment
from pyomo_cbs.search.tree.kelley import cutting_planes

# The search supplies the points, and a master is solved too often to pay for a long set-up.
_OPTIONS = {
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_allow_restart": False,
    "mip_pool_soft_limit": 100,
}
_WIDEST, _BIG_M = 1e7, 1e5  # any coefficient or its reciprocal, and that of an integer
_ROOT_ROUNDS = 60
_FOLLOWED = 3  # points of one MILP get a local search
_MOST_IDLE = 25  # solves of one node in which neither its bound nor the incumbent moves
_PROBES = 8  # directions at each radius, for a relaxation that is unbounded


class ConvexTree(LinearTree):
    _needs_vertices = False

    def __init__(
        self, context: Context, relaxation: Relaxation, options: Mapping[str, Any]
    ) -> None:
        super().__init__(context, relaxation, _OPTIONS | dict(options))
        self._touch = relaxation.touch
        self._touched: Solution | None = None  # the last incumbent that has tangents
        self._standing, self._idle = (-math.inf, math.inf), 0
        self._radius, self._rounds = 1e-3, 0

    def _terms(self) -> float:
        return size_of(self._context.incumbent.objective, self._outer.offset)

    def _tolerance(self, cost_unit: float) -> float:
        return super()._tolerance(0.0)  # the costs of the terms' columns say nothing of its size

    def _conditioned(
        self, lower: np.ndarray, upper: np.ndarray, cutoff: float
    ) -> Conditioned | None:
        incumbent = self._context.incumbent
        if incumbent is not self._touched and incumbent.feasible:
            self._touched = incumbent
            self._touch(incumbent.point)
        problem = self._relaxation.milp(lower, upper, cutoff)
        if problem is None:
            return None
        if not self._is_well_scaled(problem):
            return condition(problem)
        # `condition` takes units from the rows' limits, and that of a tangent may be mere rounding.
        ones, trusted = np.ones(len(problem.costs)), np.zeros(len(problem.rows.lower), bool)
        unit = power_of_two(min(abs(problem.costs).max(), 1.0) or 1.0)
        return Conditioned(
            problem._replace(costs=problem.costs / unit), ones, unit, 0.0, trusted, False
        )

    def _is_well_scaled(self, problem: LinearProblem) -> bool:
        """Whether HiGHS can take the model's own rows as they are, and there is no big-M."""
        matrix = problem.rows.matrix
        sizes = np.abs(np.r_[self._outer.rows.matrix.data, problem.costs[problem.costs != 0]])
        beside_integers = np.abs(matrix.data[problem.integer[matrix.indices]])
        usual = ((sizes > 1 / _WIDEST) & (sizes < _WIDEST)).all()
        return bool(usual and beside_integers.max(initial=0.0) < _BIG_M)

    def cut_root(self) -> Iterator[None]:
        """Tangents from warm LPs, which are cheap. Their bounds are not used."""
        context, features, outer = self._context, self._context.features, self._outer
        if (relaxed := context.solutions.relaxed) is not None:
            self._touch(relaxed)

        def root() -> LinearProblem | None:
            return self._relaxation.milp(features.lower.copy(), features.upper.copy())

        if features.discrete_count:
            yield from cutting_planes(context, outer, root, _ROOT_ROUNDS)

    def _take_points(self, conditioned: Conditioned, result: HighsResult) -> None:
        context, features = self._context, self._context.features
        self._rounds += 1
        for columns in result.points[: -_FOLLOWED - 1 : -1]:
            point = self._variables(conditioned, columns)
            found = context.try_solution(point)
            # A convex subproblem has one optimum, so a second local search seldom gains.
            is_new = features.discrete_count and not context.solutions.tries(point)
            if not features.all_discrete and (is_new or self._rounds.bit_count() == 1):
                found = solve_assignment(context, point)
            if found.violation < math.inf:
                self._touch(found.point)

    def _refine(self, conditioned: Conditioned, result: HighsResult, bound: float) -> bool:
        if result.claim is Claim.UNBOUNDED:
            return self._probe()
        outer, incumbent, added = self._outer, self._context.incumbent, False
        for columns in result.points[: -_FOLLOWED - 1 : -1]:
            added |= len(outer.add_tangents(columns * conditioned.units).lower) > 0
            if incumbent.feasible:  # halfway, a tangent is less steep, and it cuts deeper
                added |= self._touch((self._variables(conditioned, columns) + incumbent.point) / 2)
        least, best = self._standing
        moved = abs(bound - least) > 1e-9 * max(abs(bound), 1.0) or incumbent.objective < best
        self._standing, self._idle = (bound, incumbent.objective), 0 if moved else self._idle + 1
        return self._idle < (_MOST_IDLE if added else 1)

    def _probe(self) -> bool:
        """Tangents all round the best point, at a radius that grows with each call."""
        context, centre = self._context, self._context.incumbent.point
        self._radius *= 10
        steps = context.generator.normal(size=(_PROBES, len(centre))) * np.maximum(
            abs(centre), self._relaxation.units
        )
        for step in (*steps, *-steps):
            self._touch(centre + self._radius * step)
        return self._radius < 1e6
