"""What duals and rays prove of a linear programme, whoever has found them.

The bound is that of Neumaier and Shcherbina: any weights on the rows give one. Where a variable
has no bound, its reduced cost has to vanish, which in floating point it does only up to rounding.
So a proof here is exact for data that differ from those given in the twelfth digit.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from pyomo_cbs.backends.highs import LinearProblem

_CANCELLED = 1e-12  # a sum this small beside its own terms counts as 0
_ROUNDING = 1e-14  # of a sum's terms
_PASSES = 8


def safe_bound(problem: LinearProblem, duals: np.ndarray, near: np.ndarray | None = None) -> float:
    """No point of the LP has a lower objective. It is charged for the rounding at a point `near`.

    A dual is the slope of the objective in a row's limit.
    """
    costs, (matrix, floors, ceilings), lower, upper, _ = problem
    if not np.isfinite(duals).all():
        return -math.inf
    normals = matrix.T
    sizes = abs(normals)

    def reduced(weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        slopes, terms = costs - normals @ weights, np.abs(costs) + sizes @ np.abs(weights)
        return np.where(np.abs(slopes) > _CANCELLED * terms, slopes, 0.0), terms

    def escapes(weights: np.ndarray) -> np.ndarray:
        return np.isinf(_ends(reduced(weights)[0], lower, upper))

    duals = np.where(np.isfinite(_ends(duals, floors, ceilings)), duals, 0.0)
    slopes, terms = reduced(duals)
    if np.isinf(ends := _ends(slopes, lower, upper)).any():
        duals = without_noise(duals, sizes, escapes)
        slopes, terms = reduced(duals)
        if np.isinf(ends := _ends(slopes, lower, upper)).any():
            return -math.inf
    limits = _ends(duals, floors, ceilings)
    error = _ROUNDING * (np.abs(duals) @ np.abs(limits) + terms @ np.abs(ends))
    if near is not None:
        error += np.abs(costs - normals @ duals - slopes) @ np.abs(near)
    bound = float(np.sum(duals * limits) + np.sum(slopes * ends) - error)
    return bound if math.isfinite(bound) else -math.inf


def proves_infeasible(problem: LinearProblem, weights: np.ndarray) -> bool:
    """Whether the weighted sum of the rows is a row that no point meets (Farkas's lemma)."""
    rows = problem.rows
    limits = np.nan_to_num(_ends(weights, rows.lower, rows.upper), posinf=0.0, neginf=0.0)
    bound = safe_bound(problem._replace(costs=np.zeros(len(problem.costs))), weights)
    return bool(bound > _CANCELLED * (np.abs(weights) @ np.abs(limits)))


def recession_cone(problem: LinearProblem) -> LinearProblem:
    """The directions in which no bound and no limit is ever met."""
    costs, rows, lower, upper, integer = problem
    floors, ceilings, lower, upper = (
        np.where(np.isfinite(end), 0.0, end) for end in (rows.lower, rows.upper, lower, upper)
    )
    rows = rows._replace(lower=floors, upper=ceilings)
    return LinearProblem(costs, rows, lower, upper, integer & False)


def checked_ray(problem: LinearProblem, direction: np.ndarray) -> np.ndarray | None:
    """The direction without its noise, if the objective falls along it without end."""
    ray = checked_point(recession_cone(problem), direction, _CANCELLED)
    if ray is None or not problem.costs @ ray < -_CANCELLED * (np.abs(problem.costs) @ np.abs(ray)):
        return None
    return ray


def checked_point(problem: LinearProblem, point: np.ndarray, share: float) -> np.ndarray | None:
    """The point without its noise, if it meets each row within a share of the row's own terms."""
    matrix, floors, ceilings = problem.rows
    sizes = abs(matrix)

    def misses(x: np.ndarray) -> np.ndarray:
        bodies = matrix @ x
        return ~(np.maximum(floors - bodies, bodies - ceilings) <= share * (sizes @ np.abs(x)))

    point = np.clip(point, problem.lower, problem.upper)
    if not misses(point).any():
        return point
    point = np.clip(without_noise(point, sizes, misses), problem.lower, problem.upper)
    return None if misses(point).any() else point


def without_noise(
    weights: np.ndarray, sizes: Any, fails: Callable[[np.ndarray], np.ndarray]
) -> np.ndarray:
    """With zeros for the weights that are tiny beside the largest, except where they are needed.

    `sizes` has a row for each sum that the weights enter, and `fails` tells which sums are wrong.
    """
    effects = np.abs(weights) * (np.ones(sizes.shape[0]) @ sizes)
    tiny = (effects <= 1e-11 * effects.max(initial=0.0)) & (weights != 0)
    if not tiny.any():
        return weights
    held = ~fails(weights)
    for _ in range(_PASSES):
        trial = np.where(tiny, 0.0, weights)
        if not (broken := fails(trial) & held).any():
            return trial
        tiny &= broken @ sizes == 0
    return weights


def _ends(slopes: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """Where slopes * x is least."""
    return np.where(slopes > 0, lower, np.where(slopes < 0, upper, 0.0))
