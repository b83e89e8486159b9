"""A dense, convex QP whose rows may be missed at a price, by Mehrotra's interior point method.

With hundreds of variables, an active-set method such as SLSQP's takes many times as long.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack

_ITERATIONS, _ACCURACY, _TO_BOUNDARY = 40, 1e-10, 0.995


class Quadratic(NamedTuple):
    """Minimise slope @ x + x @ hessian @ x / 2 + prices @ max(matrix @ x - limits, 0).

    The bounds are finite and differ, and all numbers are of moderate size.
    """

    slope: np.ndarray
    hessian: np.ndarray
    matrix: np.ndarray
    limits: np.ndarray
    prices: np.ndarray
    lower: np.ndarray
    upper: np.ndarray

    def solve(self) -> tuple[np.ndarray, np.ndarray]:
        """The point, and the multipliers of the rows."""
        reach = np.maximum(self.matrix * self.lower, self.matrix * self.upper).sum(axis=1)
        near, multipliers = reach > self.limits, np.zeros(len(self.limits))
        rows = {name: getattr(self, name)[near] for name in ("matrix", "limits", "prices")}
        point, multipliers[near] = _solve(self._replace(**rows))
        return point, multipliers


def _solve(problem: Quadratic) -> tuple[np.ndarray, np.ndarray]:
    slope, hessian, matrix, limits, prices, lower, upper = problem
    count, size = matrix.shape
    # The primal and the dual values of each row's slack and excess, and of each bound.
    slack, excess = slice(count), slice(count, 2 * count)
    below, above = slice(2 * count, 2 * count + size), slice(2 * count + size, None)
    unit = min(float(np.median(upper - lower)), 1.0)
    x = np.clip(
        0.0,
        lower + np.minimum(upper - lower, unit) / 4,
        upper - np.minimum(upper - lower, unit) / 4,
    )
    missed = matrix @ x - limits
    over = np.maximum(missed, 0.0) + unit * np.minimum(1 / prices, 0.1) * 10
    primal = np.concatenate([over - missed, over, x - lower, upper - x])
    first = np.minimum(prices / 2, 1.0)
    dual = np.concatenate([first, prices - first, np.ones(2 * size)])
    for _ in range(_ITERATIONS):
        residual = slope + hessian @ x + dual[slack] @ matrix - dual[below] + dual[above]
        gap = primal @ dual / len(primal)
        if gap < _ACCURACY * unit and np.abs(residual).max() < np.sqrt(_ACCURACY):
            break
        ratios = primal / dual
        weights = 1 / (ratios[slack] + ratios[excess])
        normal = hessian + np.diag(1 / ratios[below] + 1 / ratios[above])
        if count:
            normal += blas.dsyrk(1.0, matrix.T * np.sqrt(weights), lower=True)
        factor, failed = lapack.dpotrf(normal, lower=True, overwrite_a=True)
        if failed:
            break
        aim = -primal * dual
        for is_last in (False, True):
            shifts = (aim / dual)[slack] - (aim / dual)[excess]
            pulls = (aim / primal)[below] - (aim / primal)[above] - (weights * shifts) @ matrix
            move = lapack.dpotrs(factor, pulls - residual, lower=True)[0]
            change = weights * (matrix @ move + shifts)
            by_dual = np.concatenate([change, -change, np.zeros(2 * size)])
            by_primal = (aim - primal * by_dual) / dual
            by_primal[below], by_primal[above] = move, -move
            by_dual[2 * count :] = ((aim - dual * by_primal) / primal)[2 * count :]
            length = _TO_BOUNDARY / max(
                -(by_primal / primal).min(), -(by_dual / dual).min(), _TO_BOUNDARY
            )
            if not is_last:
                after = (primal + length * by_primal) @ (dual + length * by_dual) / len(primal)
                aim = aim + (after / gap) ** 3 * gap - length * by_primal * by_dual
        if not np.isfinite(move).all():
            break
        x, primal, dual = x + length * move, primal + length * by_primal, dual + length * by_dual
    return x, dual[slack]
