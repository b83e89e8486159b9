"""SciPy's Nelder-Mead, for models with kinks, jumps or noise."""

import contextlib
import math

import numpy as np

from pyomo_cbs.backends.library import BackendError
from pyomo_cbs.backends.scipy_solvers import minimize
from pyomo_cbs.search.core import costs
from pyomo_cbs.search.core.context import Context
from pyomo_cbs.search.core.solutions import Solution
from pyomo_cbs.search.nlp.subproblem import Stop

_INFEASIBLE = 1e100  # times the violation: above any feasible objective that matters


def descend(
    context: Context, start: Solution, lower: np.ndarray, upper: np.ndarray, budget: int
) -> Solution:
    """The best point found. A simplex may collapse early, so it restarts while that pays."""
    free = np.flatnonzero(lower < upper)
    units = np.minimum(upper - lower, np.maximum(np.abs(start.point), 1.0))[free]
    lower, upper = lower[free], upper[free]
    best, end = start, context.limits.evaluations + budget

    def merit(step: np.ndarray, origin: Solution) -> float:
        nonlocal best
        limits = context.limits
        if limits.step_over or limits.remaining <= 1 or limits.evaluations >= end:
            raise Stop
        point = origin.point.copy()
        point[free] = np.clip(point[free] + step * units, lower, upper)
        limits.spend(1)
        limits.charge(costs.SIMPLEX_POINT)
        candidate = context.evaluate(point)
        best = min(best, candidate, key=lambda c: c.rank)
        if candidate.feasible:
            return min(candidate.objective, _INFEASIBLE)
        return _INFEASIBLE * (2 + math.log1p(min(candidate.violation, 1e300)))

    with contextlib.suppress(Stop, BackendError):
        for size in (0.05, 0.01, 1e-3, 1e-4) if len(free) else ():
            origin, x = best, best.point[free]
            inward = np.where(upper - x >= x - lower, size, -size)
            corners = np.vstack([np.zeros(len(free)), np.diag(inward)])
            options = {
                "initial_simplex": corners,
                "xatol": 1e-10,
                "fatol": math.inf,
                "maxfev": budget,
                "adaptive": len(free) > 2,
            }
            box = (lower - x) / units, (upper - x) / units
            minimize(merit, corners[0], box, args=(origin,), method="Nelder-Mead", options=options)
            if np.abs((best.point[free] - x) / units).max() < 1e-7:
                break
    return best
