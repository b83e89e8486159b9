"""Gives HiGHS an LP as it was stated, where it has failed on the one that presolve made of it.

Along a chain that grows over many decades, derived bounds and the units taken from them do harm.
"""

import contextlib
import math
from collections.abc import Sequence
from dataclasses import replace

from pyomo_cbs.backends.library import BackendError
from pyomo_cbs.model.features import Features
from pyomo_cbs.model.problem import Problem
from pyomo_cbs.search.core.bounds import HIGHS, DualBound
from pyomo_cbs.search.core.context import Context

_AGREEMENT = 1e-7  # of the objective's terms, within which a bound meets an objective


class StatedLp:
    """`problem` is the standard problem, and the context's has the variables that are `kept`."""

    def __init__(self, context: Context, problem: Problem, kept: Sequence[int]) -> None:
        self._context, self._problem, self._kept = context, problem, list(kept)
        self._is_done = False

    def look(self) -> None:
        context = self._context
        if context.bounds.lp_has_failed and not (self._is_done or context.limits.stopped):
            self._is_done, features = True, Features(self._problem)
            if features.linear and not features.discrete_count:
                with contextlib.suppress(BackendError):
                    self._solve()

    def _solve(self) -> None:
        from pyomo_cbs.backends.highs import Claim, Rows  # SciPy's matrices load slowly
        from pyomo_cbs.model.linear import linear_rows
        from pyomo_cbs.relaxation.farkas import within_bounds
        from pyomo_cbs.search.tree.highs import Highs
        from pyomo_cbs.verification.claims import solve_lp

        context, problem = self._context, self._problem
        offset, costs, _ = problem.graph.split_linear(problem.objective)
        stated = within_bounds(problem, Rows(*linear_rows(problem)[1:4]), costs)
        found = solve_lp(stated, context.service(Highs).solve, {})
        if found.claim is not Claim.OPTIMAL or found.point is None:
            return
        context.activate("milp")
        point = found.point[self._kept].clip(context.features.lower, context.features.upper)
        vertex = context.evaluate(point)
        tolerance = _AGREEMENT * float(abs(stated.costs) @ abs(found.point)) + 8 * math.ulp(offset)
        if vertex.objective < math.inf and context.verify(point, vertex.objective + tolerance):
            context.add_solution(replace(vertex, violation=0.0))
            context.update_dual_bound(DualBound(found.bound + offset, tolerance, HIGHS))
