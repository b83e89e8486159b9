"""The exact vertex of a linear model whose numbers differ widely in size.

Beside an amount of 5e9, one of 0.4 is lost in the search's tolerances. Its point is then optimal to
many digits, but the small amounts are not, and no duals fit it.
"""

import numpy as np

from pyomo_cbs.backends.highs import Claim, LinearProblem, Rows, Solve
from pyomo_cbs.model.linear import linear_rows
from pyomo_cbs.model.problem import Problem
from pyomo_cbs.verification.claims import solve_lp
from pyomo_cbs.verification.multipliers import limits_at, linear_multipliers


def exact_vertex(problem: Problem, point: np.ndarray, solve: Solve) -> np.ndarray | None:
    """With the discrete variables held. None if the point is one already, or none is found."""
    _, (lower, upper), held = limits_at(problem, point.tolist())
    rows, costs = linear_rows(problem), np.zeros(len(point))
    for index, cost in problem.graph.split_linear(problem.objective)[1].items():
        costs[index] = cost
    lower, upper = np.where(held, point, lower), np.where(held, point, upper)
    stated = LinearProblem(costs, Rows(rows.matrix, rows.lower, rows.upper), lower, upper, held)
    if held.all() or not rows.rows:
        return None
    if linear_multipliers(stated, point, np.zeros(len(rows.rows)), solve, exact=True):
        return None
    found = solve_lp(stated, solve, {})
    return found.point if found.claim is Claim.OPTIMAL else None
