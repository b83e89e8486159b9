"""SciPy's optimisers, which take 0.3 s to import."""

from typing import Any

import numpy as np

from pyomo_cbs.backends.library import Library


def _load() -> Any:
    from scipy import optimize

    return optimize


def _probe() -> bool:
    """The least (x - 2)^2 with x <= 1 is at 1, where the row's multiplier is 2."""
    row = {"type": "ineq", "fun": lambda x: 1 - x}
    result = minimize(lambda x: (x[0] - 2) ** 2, np.zeros(1), method="SLSQP", constraints=[row])
    return abs(result.x[0] - 1) + abs(result.multipliers[0] - 2) < 1e-3


SCIPY = Library(
    "scipy.optimize",
    "scipy",
    "Other local solvers take over, and black boxes may need more calls.",
    _load,
    _probe,
)


def minimize(
    function: Any,
    start: np.ndarray,
    box: tuple[np.ndarray, np.ndarray] | None = None,
    **settings: Any,
) -> Any:
    """As `scipy.optimize.minimize`, with the lower and the upper bounds in `box`."""
    with SCIPY as optimize:
        return optimize.minimize(function, start, bounds=box and optimize.Bounds(*box), **settings)


def cheapest_assignment(costs: np.ndarray) -> np.ndarray:
    """The column for each row of a square matrix."""
    with SCIPY as optimize:
        return optimize.linear_sum_assignment(costs)[1]
