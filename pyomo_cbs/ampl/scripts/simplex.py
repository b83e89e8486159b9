"""Solve a linear model with HiGHS, for what scripts rely on: a vertex, its duals, or a ray.

The search would do it too, but only after loading numba, and at twice the cost in a loop.
"""

import numpy as np

from pyomo_cbs.backends.highs import Claim, HighsResult, LinearProblem, SingleSolves
from pyomo_cbs.relaxation.conditioning import condition
from pyomo_cbs.verification.claims import Verified, second_opinion, solve_lp

_TOLERANCE = 1e-9
_TIGHTENED = (
    "mip_rel_gap",
    "mip_abs_gap",
    "primal_feasibility_tolerance",
    "dual_feasibility_tolerance",
)
_AGREEMENT = 1e-7  # between a bound and the objective, relative to the objective's terms
_INFINITE = 1e20  # HiGHS takes bounds from here on for none
_NODES, _WORK = 50_000, 1e7  # of a tree at an effort of 1; the work is nodes times entries
_SECOND_NODES, _SECOND_ENTRIES = 200, 20_000  # at most, in the solve that confirms a MILP's claim


class Simplex:
    """The claim of a result is ERROR or LIMIT if nothing is settled. Its point may still help."""

    def __init__(
        self, problem: LinearProblem, solve: SingleSolves, effort: float, seed: int
    ) -> None:
        self._whole, self._solve = problem, solve
        self._options = dict.fromkeys(_TIGHTENED, _TOLERANCE) | {"random_seed": seed % 2**31}
        self._nodes = max(effort * min(_NODES, _WORK / max(problem.rows.matrix.nnz, 1)), 1)

    def solve(self) -> Verified:
        _, rows, lower, upper, integer = whole = self._whole
        if (lower > upper).any() or (rows.lower > rows.upper).any():
            return Verified()
        found = self._milp() if integer.any() else self._lp(whole)
        return found if found.point is None else found._replace(point=self._rounded(found.point))

    def _lp(self, problem: LinearProblem) -> Verified:
        return solve_lp(problem, self._solve, self._options)

    def _milp(self) -> Verified:
        whole = self._whole
        result, unit = self._confirmed(whole)
        if result.claim in (Claim.INFEASIBLE, Claim.UNBOUNDED):
            return self._without_optimum(result.claim)
        if result.claim is not Claim.OPTIMAL or not result.points:
            return Verified(point=result.points[-1] if result.points else None)
        # The LP that is left gives the duals. It also shows if the bound is too high, or so low
        # that it rests on a big-M times a nearly whole number.
        point = self._rounded(result.points[-1])
        fixed = self._lp(with_integers_fixed(whole, point))
        if fixed.claim is not Claim.OPTIMAL or fixed.point is None:
            return Verified(point=point)
        allowed = _AGREEMENT * (np.abs(whole.costs) @ np.abs(fixed.point)) + _TOLERANCE * min(
            unit, 1
        )
        if abs(whole.costs @ fixed.point - result.bound) > allowed:
            return Verified(point=fixed.point)
        return fixed._replace(bound=min(result.bound, fixed.bound))

    def _confirmed(self, problem: LinearProblem) -> tuple[HighsResult, float]:
        """A MILP's result, after a second solve of another kind; and the unit of its costs."""
        with np.errstate(all="ignore"):
            scaled, units, unit, offset, doubtful, wide_costs = condition(problem)
        ends = np.abs(np.r_[scaled.lower, scaled.upper, scaled.rows.lower, scaled.rows.upper])
        if doubtful.any() or wide_costs or (ends[np.isfinite(ends)] >= _INFINITE).any():
            return HighsResult(), unit  # the search's tree removes the reasons for doubt
        self._solve.nodes = self._nodes
        result = self._solve(scaled, self._options)
        is_cheap = scaled.rows.matrix.nnz <= _SECOND_ENTRIES
        if is_cheap and result.claim in (Claim.OPTIMAL, Claim.INFEASIBLE):
            self._solve.nodes = min(self._nodes, _SECOND_NODES)
            result = second_opinion(scaled, result, self._solve, self._options)
        points = [point * units for point in result.points]
        return HighsResult(result.claim, points, result.bound * unit + offset), unit

    def _without_optimum(self, claim: Claim) -> Verified:
        """Of a MILP. With rational data, a ray of its LP is one of its own, if it has a point."""
        relaxed = self._lp(self._whole)
        if relaxed.claim is Claim.INFEASIBLE or relaxed.point is None:
            return relaxed
        if claim is Claim.UNBOUNDED:  # or infeasible
            result, _ = self._confirmed(self._whole._replace(costs=0 * self._whole.costs))
            if result.points and relaxed.claim is Claim.UNBOUNDED:
                return relaxed._replace(point=result.points[-1])
            claim = result.claim
        return Verified(claim if claim is Claim.INFEASIBLE else Claim.ERROR, relaxed.point)

    def _rounded(self, point: np.ndarray) -> np.ndarray:
        whole = self._whole
        return np.clip(np.where(whole.integer, np.round(point), point), whole.lower, whole.upper)


def with_integers_fixed(problem: LinearProblem, point: np.ndarray) -> LinearProblem:
    lower, upper = (np.where(problem.integer, point, end) for end in (problem.lower, problem.upper))
    return problem._replace(lower=lower, upper=upper, integer=problem.integer & False)
