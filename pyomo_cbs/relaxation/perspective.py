"""Stronger tangents for a term f(x) whose x is 0 unless a binary z is on.

They are those of f(0) + z * (f(x / z) - f(0)), as in Frangioni and Gentile, "Perspective cuts for a
class of convex 0-1 mixed integer programs". Where z is whole they say no more than the plain ones.
"""

import numpy as np

from pyomo_cbs.backends.highs import Rows

NONE = -1


def switches(rows: Rows, lower: np.ndarray, upper: np.ndarray, integer: np.ndarray) -> np.ndarray:
    """For each column x >= 0, the binary z of a row x <= U * z, or `NONE`."""
    matrix, found = rows.matrix, np.full(len(lower), NONE)
    is_binary = integer & (lower == 0) & (upper == 1)
    for sign, limits in ((1, rows.upper), (-1, rows.lower)):
        starts = matrix.indptr[:-1][(np.diff(matrix.indptr) == 2) & (limits == 0)]
        for of_x, of_z in ((starts, starts + 1), (starts + 1, starts)):
            x, z = matrix.indices[of_x], matrix.indices[of_z]
            caps = (sign * matrix.data[of_x] > 0) & (sign * matrix.data[of_z] < 0)
            chosen = caps & (lower[x] == 0) & is_binary[z] & ~is_binary[x]
            found[x[chosen]] = z[chosen]
    return found
