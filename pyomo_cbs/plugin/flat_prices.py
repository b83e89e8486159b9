"""Multipliers and slacks at the local optimum of a flat problem, from its templates."""

import math
from typing import Any

import numpy as np
from scipy import sparse

from pyomo_cbs.backends.highs import LinearProblem, Rows, Solve
from pyomo_cbs.search.smooth.search import LocalOptimum
from pyomo_cbs.translation.translate import Translation
from pyomo_cbs.verification.multipliers import Multipliers, confirmed_multipliers

_PROBES = 3
_STEEPEST = 1e9  # on a bound, a steeper slope may stand for an infinite one


@np.errstate(all="ignore")
def multipliers_at(
    translation: Translation, optimum: LocalOptimum, solve: Solve
) -> Multipliers | None:
    flat, (functions, point, given) = translation.flat, optimum
    assert flat
    evaluator, shape = functions.evaluator(), (len(flat.terms.offsets), len(point))
    evaluator.point[:] = point
    bodies, slopes = evaluator.values()[1:].copy(), evaluator.jacobian().copy()
    is_on_edge = ((point == 0) | (point == flat.bounds).any(axis=0))[functions.columns]
    is_steep = is_on_edge & ~functions.constant & (np.abs(slopes) >= _STEEPEST)
    if is_steep.any() or not np.isfinite(slopes).all():
        return None
    starts = np.searchsorted(functions.rows, np.arange(shape[0] + 1))

    def split(entries: np.ndarray) -> tuple[np.ndarray, Any]:
        whole = sparse.csr_array((entries, functions.columns, starts), shape)
        return whole[:1].toarray().ravel(), whole[1:]

    def spread(radii: np.ndarray) -> tuple[np.ndarray, Any]:
        random, largest = np.random.default_rng(0), np.zeros(len(slopes))
        for _ in range(_PROBES):
            step = radii * random.choice([-1, 1], len(point))
            evaluator.point[:] = np.clip(point + step, *flat.bounds)
            np.fmax(largest, np.abs(evaluator.jacobian() - slopes), out=largest)
        return split(np.where(largest < math.inf, largest, 0.0))

    held = np.zeros(len(point), bool)
    held[list(flat.irregular)] = True
    gradient, jacobian = split(slopes)
    linear = LinearProblem(
        gradient, Rows(jacobian, *flat.limits), flat.bounds[0], flat.bounds[1], held
    )
    hint = np.zeros(len(bodies)) if given is None else -given[1:]
    return confirmed_multipliers(linear, point, bodies, spread, hint, solve)


def slacks_of(translation: Translation, optimum: LocalOptimum) -> list[float]:
    """As `slacks_at`."""
    assert translation.flat
    evaluator = optimum.functions.evaluator()
    evaluator.point[:] = optimum.point
    sides = translation.flat.limits - evaluator.values()[1:]
    lower, upper = np.where(np.isfinite(sides), sides, math.nan)
    return np.where(np.isnan(lower) | (np.abs(upper) > np.abs(lower)), upper, lower).tolist()
