"""SciPy's SLSQP. It needs no Hessian, which suits black boxes and small dense problems."""

import math

import numpy as np
from scipy.linalg import lapack

from pyomo_cbs.backends.scipy_solvers import minimize
from pyomo_cbs.search.nlp.subproblem import Stop, Subproblem

_UNDEFINED = 1e30  # an objective that makes the line search step back


def solve(problem: Subproblem, start: np.ndarray, iterations: int) -> tuple[np.ndarray, bool]:
    """The last point, and whether the solver came to rest there."""
    view = _View(problem, start)

    def part(kind: str, rows: slice) -> dict[str, object]:
        return {
            "type": kind,
            "fun": lambda x: view.values(x)[rows],
            "jac": lambda x: view.jacobian(x)[rows],
        }

    split = 1 + view.equalities
    parts = {"eq": slice(1, split), "ineq": slice(split, None)}
    constraints = [part(kind, rows) for kind, rows in parts.items() if len(view.rows[rows])]
    try:
        result = minimize(
            lambda x: view.values(x)[0],
            start,
            method="SLSQP",
            jac=lambda x: view.jacobian(x)[0],
            box=(problem.lower, problem.upper),
            constraints=constraints,
            options={"ftol": 1e-12, "maxiter": iterations},
        )
    except Stop:
        return view.iterate, False
    if not np.isfinite(result.x).all() or result.fun >= _UNDEFINED:
        return view.iterate, False
    return np.clip(result.x, problem.lower, problem.upper), result.status in (0, 8)


class _View:
    """The objective, the equalities and the inequalities as SLSQP wants them, of unit slope."""

    def __init__(self, problem: Subproblem, start: np.ndarray) -> None:
        self._problem = problem
        jacobian, lower, upper = problem.dense_jacobian(start), problem.row_lower, problem.row_upper
        norms = np.maximum(np.abs(jacobian).max(axis=1), 1e-3)
        equal = _independent(jacobian / norms[:, None], np.flatnonzero(lower == upper))
        floors = np.flatnonzero((lower < upper) & (lower > -math.inf))
        ceilings = np.flatnonzero((lower < upper) & (upper < math.inf))
        self.rows, self.equalities = np.concatenate([[0], equal, floors, ceilings]), len(equal)
        objective = problem.values(start)[:1]
        self._origins = np.concatenate([objective, lower[equal], lower[floors], upper[ceilings]])
        self._factors = 1 / norms[self.rows]
        self._factors[len(self.rows) - len(ceilings) :] *= -1
        self.iterate = start  # the last point that the line search accepted

    def values(self, x: np.ndarray) -> np.ndarray:
        values = (self._problem.values(x)[self.rows] - self._origins) * self._factors
        if not values @ values < _UNDEFINED**2:
            values[0], values[1:] = _UNDEFINED, 0.0
        return values

    def jacobian(self, x: np.ndarray) -> np.ndarray:
        if self.values(x)[0] >= _UNDEFINED:
            raise Stop
        self.iterate = np.clip(x, self._problem.lower, self._problem.upper)
        if self._problem.limits.step_over:
            raise Stop
        return self._problem.dense_jacobian(x)[self.rows] * self._factors[:, None]


def _independent(jacobian: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """The rows that a pivoted QR factorisation keeps. SLSQP fails on dependent equalities."""
    if not len(rows):
        return rows
    factors, pivots, *_ = lapack.dgeqp3(jacobian[rows].T)
    rank = np.count_nonzero(np.abs(factors.diagonal()) > 1e-9)
    return np.sort(rows[pivots[:rank] - 1])
