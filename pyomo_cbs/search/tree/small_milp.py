"""Small MILPs by our own compiled branch and bound.

It has no cuts, but gets through nodes many times as fast as HiGHS, and starts at once.
"""

import math

import numpy as np

from pyomo_cbs.backends.highs import Claim, HighsResult, LinearProblem
from pyomo_cbs.relaxation.compaction import Compact, compact
from pyomo_cbs.search.core import costs
from pyomo_cbs.search.core.context import Context
from pyomo_cbs.search.kernels.depth_first import BRANCH, Tree, explore
from pyomo_cbs.search.kernels.dual_simplex import TOTALS, Lp

_MOST_COLUMNS = 1200  # the basis's inverse is dense
_FAR = 1e6  # stands for a missing bound, as a multiple of the other one or of 1
_POINTS = 6
_LONGEST_CALL = 0.02  # of work, between two looks at the clock


def solve_small(
    context: Context, problem: LinearProblem, cutoff: float, work: float, points: float = math.inf
) -> HighsResult | None:
    """It stops after so much work beyond the root, or at so many points. None if too large."""
    context.limits.charge(costs.compaction(problem.rows.matrix.nnz))
    if (small := compact(problem)) is None:
        return HighsResult(Claim.INFEASIBLE)
    if not 0 < len(small.columns) <= _MOST_COLUMNS:
        return None
    limits, scale = context.limits, np.abs(small.problem.costs).max(initial=0.0) or 1.0
    lp, size = _lp(small, scale), len(small.columns)
    integers = int(small.problem.integer.sum())
    depth = 2 * integers + 200
    statistics = np.zeros((2, integers + 1)), np.zeros((2, integers + 1))
    statistics[0][:, -1], statistics[1][:, -1] = 1e-6, 1.0
    scratch = np.zeros(depth, BRANCH), np.zeros((3 * depth, 3))
    tree = Tree(integers, *scratch, *statistics, np.zeros((_POINTS, size)))
    totals, done = lp.totals[0], False
    totals["cutoff"] = (cutoff - problem.costs @ small.fixed) / scale
    while not done and totals["found"] < points and not limits.step_over:
        before, wanted = int(totals["work"]), work / costs.SIMPLEX_OPERATION
        allowed = wanted + 2 * totals["root"] if totals["root"] else 4 * wanted
        if before >= allowed:
            break
        size_of_objective = abs(totals["cutoff"]) if totals["cutoff"] < math.inf else 0.0
        totals["gain"] = 1e-5 * size_of_objective + 1e-9
        budget = min(before + _LONGEST_CALL / costs.SIMPLEX_OPERATION, allowed)
        done = explore(lp, tree, math.ceil(budget))
        limits.charge(costs.TURN + (totals["work"] - before) * costs.SIMPLEX_OPERATION)
        context.observer.on_evaluations(0)
    found = int(totals["found"])
    ends = [small.expand(tree.points[k % _POINTS]) for k in range(max(found - _POINTS, 0), found)]
    claim = Claim.LIMIT if not done else Claim.OPTIMAL if found else Claim.INFEASIBLE
    return HighsResult(claim, ends, iterations=int(totals["pivots"]), nodes=int(totals["nodes"]))


def _lp(small: Compact, scale: float) -> Lp:
    problem = small.problem
    (matrix, floors, ceilings), size = problem.rows, len(problem.costs)
    nearest = np.clip(0.0, problem.lower, problem.upper)
    reach = _FAR * np.maximum(np.abs(nearest), 1.0)
    lower = np.concatenate([np.maximum(problem.lower, nearest - reach), floors])
    upper = np.concatenate([np.minimum(problem.upper, nearest + reach), ceilings])
    by_column, scaled = matrix.tocsc(), problem.costs / scale
    at_lower = np.where(scaled == 0, np.abs(lower[:size]) <= np.abs(upper[:size]), scaled > 0)
    return Lp(
        row_starts=matrix.indptr.astype(np.uint32),
        row_columns=matrix.indices.astype(np.uint32),
        row_values=matrix.data,
        column_starts=by_column.indptr.astype(np.uint32),
        column_rows=(by_column.indices + size).astype(np.uint32),
        column_values=by_column.data,
        costs=scaled,
        lower=lower,
        upper=upper,
        values=np.zeros(len(lower)),
        weights=np.zeros(len(lower)),
        change=np.zeros(len(lower)),
        inverse=np.empty((size, size)),
        nonbasic=np.arange(size, dtype=np.uint32),
        sides=np.where(at_lower, 1.0, -1.0),
        reduced_costs=np.zeros(size),
        pivot_row=np.zeros(size),
        nonzeros=np.zeros(size, np.uint32),
        totals=np.zeros(1, TOTALS),
    )
