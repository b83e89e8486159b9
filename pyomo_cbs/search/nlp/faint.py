"""Variables in such small units that a step of 1 changes nothing, like a modulus in pascals.

A local solver takes their slopes for zero, and would leave them at their start.
"""

import numpy as np

from pyomo_cbs.search.core.functions import NlpFunctions
from pyomo_cbs.search.nlp.subproblem import Subproblem

_FAINT = 1e-4  # a slope


def faint_coefficients(functions: NlpFunctions, size: int) -> np.ndarray:
    """Which variables have constant slopes, and only faint ones."""
    entries, largest = np.flatnonzero(functions.constant), np.zeros(size)
    np.maximum.at(largest, functions.columns[entries], np.abs(functions.constant_slopes[entries]))
    return (largest > 0) & (largest < _FAINT)


def natural_sizes(problem: Subproblem, x: np.ndarray, suspects: np.ndarray) -> np.ndarray:
    """For the suspects whose other slopes are small too, the step that changes a function by 1.

    It is 0 for the rest. Like `x`, it is in the subproblem's units.
    """
    slopes, own = np.zeros(problem.size), suspects[problem.free]
    # A square is flat at 0, however steep it is beside that.
    for point in (np.minimum(x + own / problem.units, problem.upper), x):
        unweighted = problem.jacobian(point) / problem.weights[problem.rows]
        np.maximum.at(slopes, problem.columns, np.abs(unweighted))
    return np.divide(1.0, slopes, out=np.zeros(problem.size), where=own & (slopes > 0))
