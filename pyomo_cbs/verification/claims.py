"""HiGHS's word on an LP or a MILP is a claim. Here it is verified, or tried in another way."""

import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from pyomo_cbs.backends.highs import TIGHTEST, Claim, HighsResult, LinearProblem, Solve
from pyomo_cbs.verification.certificates import (
    checked_point,
    checked_ray,
    proves_infeasible,
    recession_cone,
    safe_bound,
)
from pyomo_cbs.verification.equilibration import Units, problem_units
from pyomo_cbs.verification.multipliers import Multipliers, linear_multipliers

Options = Mapping[str, Any]

_GAP = 1e-8  # of the objective's terms, between a vertex and its bound
_ROUNDING = 1e-12  # a gap this small is none
_MISS = 1e-8  # of a row's terms
_SMALL = 20_000  # entries; a larger LP is not solved again only to make its vertex exact
_CAREFUL = TIGHTEST | {"presolve": "off"}
_PRIMAL = _CAREFUL | {"simplex_strategy": 4}  # the dual method gives up beside very large costs
# Presolve is where a MILP's claim most often goes wrong. The points are known, so no time is
# spent on finding them again.
SECOND_OPINION = {
    "presolve": "off",
    "random_seed": 1,
    "mip_allow_cut_separation_at_nodes": False,
    "mip_pool_soft_limit": 1,
    "mip_detect_symmetry": False,
    "mip_heuristic_effort": 0.0,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
}


class Verified(NamedTuple):
    """What is known of an LP. The claim is ERROR if no way has led to one that holds."""

    claim: Claim = Claim.ERROR
    point: np.ndarray | None = None  # the least infeasible one, if none is feasible
    bound: float = -math.inf  # it holds whatever the claim is, and may fall short of the point
    duals: np.ndarray | None = None  # of an optimum; or the Farkas ray of an infeasible LP
    ray: np.ndarray | None = None  # along which the objective falls without end
    source: tuple[HighsResult, Units] | None = None  # the solve behind an optimum
    multipliers: Multipliers | None = None  # if the proof has needed them


def _own_units(problem: LinearProblem) -> Units:
    count, size = problem.rows.matrix.shape
    return Units(np.ones(count), np.ones(size))


def _ways(problem: LinearProblem, options: Options) -> Iterator[tuple[Units | None, Options]]:
    yield None, options
    units = problem_units(problem)
    yield units, {**options, **_CAREFUL}
    yield units, {**options, **_PRIMAL}
    yield None, {**options, **_CAREFUL}


@np.errstate(all="ignore")
def solve_lp(
    problem: LinearProblem, solve: Solve, options: Options, exact: bool = True
) -> Verified:
    """Of the problem without its integers. With `exact`, the vertex matters as well as the bound:
    it is to meet each row, and to be optimal even in costs that a penalty dwarfs.
    """
    problem = problem._replace(integer=problem.integer & False)
    best, bound = Verified(), -math.inf
    for way, settings in _ways(problem, options):
        units = way or _own_units(problem)
        result = solve(units.of(problem) if way else problem, settings)
        if result.claim is Claim.LIMIT:
            point = result.points[-1] * units.columns if result.points else best.point
            return Verified(Claim.LIMIT, point, bound)
        if result.claim is Claim.OPTIMAL and result.points:
            found, is_final = _optimum(problem, result, units, solve, exact)
            bound = max(bound, found.bound)
            if is_final:
                return found._replace(bound=bound)
            if best.point is None or (found.claim is Claim.OPTIMAL and best.claim is Claim.ERROR):
                best = found
        elif best.claim is Claim.ERROR:
            found = _without_optimum(problem, units, solve, settings)
            if found.claim is not Claim.ERROR:
                return found
    return best._replace(bound=bound)


def _optimum(
    problem: LinearProblem, result: HighsResult, units: Units, solve: Solve, exact: bool
) -> tuple[Verified, bool]:
    """And whether it is so good that no other way need be tried."""
    point = np.clip(result.points[-1] * units.columns, problem.lower, problem.upper)
    duals = result.duals * units.rows / units.cost
    checked = checked_point(problem, point, _MISS) if exact else point
    point = point if checked is None else checked
    value, terms = float(problem.costs @ point), np.abs(problem.costs) @ np.abs(point)
    needed = value - _GAP * terms
    bound, fitted = safe_bound(problem, duals, point), None
    is_examined = bound < needed or (exact and problem.rows.matrix.nnz <= _SMALL)
    # At a degenerate vertex, HiGHS's duals may be so large that their rounding hides the bound.
    for hint in (duals, 0 * duals) if checked is not None and is_examined else ():
        if (fitted := linear_multipliers(problem, point, hint, solve, exact=True)) is None:
            break
        if not np.array_equal(fitted.duals, duals):
            bound = max(bound, safe_bound(problem, fitted.duals, point))
        if bound >= needed:
            break
    if value - _ROUNDING * terms <= bound < value:
        bound = value
    # An objective of 0 gives its gap no scale. The multipliers then show that the gap is rounding.
    holds = checked is not None and (bound >= needed or (fitted is not None and bound > -math.inf))
    claim = Claim.OPTIMAL if holds else Claim.ERROR
    found = Verified(claim, point, bound, duals, None, (result, units), fitted)
    return found, holds and (fitted is not None or not (exact and is_examined))


def _without_optimum(
    problem: LinearProblem, units: Units, solve: Solve, options: Options
) -> Verified:
    found = _least_violation(problem, units, solve, options)
    if found.claim is not Claim.OPTIMAL:
        return found
    ray = _steepest_ray(problem, units, solve, options)
    return Verified() if ray is None else Verified(Claim.UNBOUNDED, found.point, ray=ray)


def _least_violation(
    problem: LinearProblem, units: Units, solve: Solve, options: Options
) -> Verified:
    """OPTIMAL with a feasible point, or INFEASIBLE. The duals of this LP are a Farkas ray."""
    _, rows, lower, upper, _ = units.of(problem)
    count, size = rows.matrix.shape
    identity, slacks = sparse.eye_array(count, format="csr"), np.zeros(2 * count)
    elastic = LinearProblem(
        np.r_[np.zeros(size), slacks + 1],
        rows._replace(matrix=sparse.hstack([rows.matrix, identity, -identity], "csr")),
        np.r_[lower, slacks],
        np.r_[upper, slacks + math.inf],
        np.zeros(size + 2 * count, bool),
    )
    result = solve(elastic, options)
    if result.claim is not Claim.OPTIMAL or not result.points:
        return Verified(Claim.LIMIT if result.claim is Claim.LIMIT else Claim.ERROR)
    point, weights = result.points[-1][:size] * units.columns, result.duals * units.rows
    if proves_infeasible(problem, weights):
        plain = np.where(np.abs(result.duals) > 1e-12, weights, 0.0)
        weights = plain if proves_infeasible(problem, plain) else weights
        return Verified(Claim.INFEASIBLE, point, math.inf, weights)
    checked = checked_point(problem, point, _MISS)
    return Verified() if checked is None else Verified(Claim.OPTIMAL, checked)


def _steepest_ray(
    problem: LinearProblem, units: Units, solve: Solve, options: Options
) -> np.ndarray | None:
    cone = recession_cone(units.of(problem))
    result = solve(cone._replace(lower=np.sign(cone.lower), upper=np.sign(cone.upper)), options)
    if result.claim is not Claim.OPTIMAL or not result.points:
        return None
    return checked_ray(problem, result.points[-1] * units.columns)


def farkas_ray(problem: LinearProblem, solve: Solve) -> np.ndarray | None:
    """Weights on the rows that prove that no point meets them all, if any are found."""
    problem = problem._replace(integer=problem.integer & False)
    for units in (problem_units(problem), _own_units(problem)):
        found = _least_violation(problem, units, solve, TIGHTEST)
        if found.claim is not Claim.ERROR:
            return found.duals
    return None


def improving_ray(problem: LinearProblem, solve: Solve) -> np.ndarray | None:
    """A direction in which the objective falls without end from any feasible point, if found."""
    for units in (problem_units(problem), _own_units(problem)):
        if (ray := _steepest_ray(problem, units, solve, _CAREFUL)) is not None:
            return ray
    return None


def second_opinion(
    problem: LinearProblem, first: HighsResult, solve: Solve, options: Options
) -> HighsResult:
    """Solve a MILP again in another way, and keep of the first claim only what that leaves.

    If the second solve ends early, it counts only by its points.
    """
    cutoff = options.get("objective_bound", math.inf)
    claimed = cutoff if first.claim is Claim.INFEASIBLE else min(first.bound, cutoff)
    second = solve(problem, {**options, **SECOND_OPINION, "objective_bound": claimed})
    costs = problem.costs
    gap = options.get("mip_abs_gap", 0.0)

    def beats_the_claim(point: np.ndarray) -> bool:
        # HiGHS may let a row be missed by its tolerance, or take a fraction for a whole number.
        whole = np.where(problem.integer, np.round(point), point)
        is_lower = costs @ whole < claimed - gap - _GAP * (np.abs(costs) @ np.abs(whole))
        return bool(is_lower) and checked_point(problem, whole, _MISS) is not None

    if not any(map(beats_the_claim, second.points)):
        return first
    if second.claim is not Claim.OPTIMAL:
        second.claim, second.bound = Claim.LIMIT, -math.inf
    return second
