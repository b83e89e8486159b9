"""What rays prove of a problem's linear part, which intervals alone often cannot."""

import numpy as np

from pyomo_cbs.backends.highs import LinearProblem, Rows, SingleSolves
from pyomo_cbs.backends.library import BackendError
from pyomo_cbs.model.linear import linear_rows
from pyomo_cbs.model.names import listed
from pyomo_cbs.model.problem import Problem
from pyomo_cbs.verification.certificates import recession_cone
from pyomo_cbs.verification.claims import farkas_ray, improving_ray


def linear_conflict(problem: Problem, seconds: float) -> str | None:
    """Names constraints that no point in the box meets, even within their tolerances."""
    rows, matrix, floors, ceilings, _ = linear_rows(problem)
    if not rows:
        return None
    tolerances = np.array([row.tolerance for row in rows])
    widened = Rows(matrix, floors - tolerances, ceilings + tolerances)
    try:
        weights = farkas_ray(within_bounds(problem, widened, {}), SingleSolves(seconds))
    except BackendError:
        return None
    if weights is None:
        return None
    culprits = list(dict.fromkeys(f"'{rows[i].name}'" for i in np.flatnonzero(weights)))
    return f"no point within the bounds meets {listed(culprits)}"


def linear_escape(problem: Problem, seconds: float) -> np.ndarray | None:
    """Of a linear problem with a feasible point: a ray that never stops improving."""
    _, matrix, floors, ceilings, _ = linear_rows(problem)
    costs = problem.graph.split_linear(problem.objective)[1]
    linear = within_bounds(problem, Rows(matrix, floors, ceilings), costs)
    if (ray := improving_ray(linear, solve := SingleSolves(seconds))) is None:
        return None
    # A ray may take along variables that cost nothing, and that no row makes follow.
    _, (matrix, floors, ceilings), *_ = recession_cone(linear)
    matrix = matrix.multiply(ray).tocsr()
    matrix = matrix.multiply(1 / np.maximum(abs(matrix).sum(axis=1), 1e-300)[:, None]).tocsr()
    ones, needed = np.ones(len(ray)), 1.0 * (linear.costs * ray < 0)
    least = solve(LinearProblem(ones, Rows(matrix, floors, ceilings), needed, ones, ones < 0), {})
    return ray * least.points[-1] * (least.points[-1] > 1e-9) if least.points else ray


def within_bounds(problem: Problem, rows: Rows, costs: dict[int, float]) -> LinearProblem:
    lower, upper = np.array([(v.lower, v.upper) for v in problem.variables], float).T.copy()
    dense = np.zeros(len(lower))
    dense[list(costs)] = list(costs.values())
    return LinearProblem(dense, rows, lower, upper, np.zeros(len(lower), bool))
