"""The shortest step that meets some linearised rows."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

_ROUNDS = 30
_ULP = 2.0**-52
_DENSE = 10_000  # entries


class Rows(NamedTuple):
    """lower <= matrix @ step <= upper, with the matrix as coordinates."""

    numbers: np.ndarray
    columns: np.ndarray
    values: np.ndarray
    lower: np.ndarray
    upper: np.ndarray


def normalised(rows: Rows, sizes: np.ndarray, scales: np.ndarray) -> Rows:
    """In the steps over their `scales`, with each row of unit length. `sizes` are of the terms."""
    numbers, columns, values, lower, upper = rows
    values = values * scales[columns]
    lengths = np.sqrt(np.bincount(numbers, values**2, len(sizes)))
    # No step can mend an equality's last bit, and an inequality is better met from within.
    rounding = _ULP * sizes
    is_met = (lower == upper) & (np.abs(lower) <= rounding / 2)
    margins = np.where((upper - lower > 4 * rounding) & ((lower > 0) | (upper < 0)), rounding, 0)
    lower, upper = (
        np.where(lengths > 0, np.where(is_met, 0.0, end + sign * margins) / lengths, -sign * np.inf)
        for end, sign in ((lower, 1), (upper, -1))
    )
    return Rows(numbers, columns, values / np.where(lengths, lengths, 1)[numbers], lower, upper)


def shortest_step(rows: Rows, least: np.ndarray, most: np.ndarray) -> np.ndarray:
    """A row or a bound that the step would cross is held at that limit from then on."""
    numbers, columns, values, lower, upper = rows
    step, bounded = np.zeros(len(least)), np.zeros(len(least), bool)
    aims = np.where(lower == upper, lower, math.nan)
    for turn in range(_ROUNDS):
        activity = np.bincount(numbers, values * step[columns], len(lower))
        noise = 1e-12 * np.abs(step).max()
        crossed = np.isnan(aims) & ((activity < lower - noise) | (activity > upper + noise))
        beyond = (step < least) | (step > most)
        if turn and not (crossed.any() or beyond.any()):
            break
        aims[crossed] = np.clip(activity, lower, upper)[crossed]
        bounded |= beyond
        step = np.where(bounded, np.clip(step, least, most), 0.0)
        right = aims - np.bincount(numbers, values * step[columns], len(lower))
        live = ~np.isnan(aims[numbers]) & ~bounded[columns] & (values != 0)
        (held, at_rows), (moving, at_columns) = (
            np.unique(places[live], return_inverse=True) for places in (numbers, columns)
        )
        step[moving] = _least_norm(at_rows, at_columns, values[live], right[held], len(moving))
    return step


def _least_norm(
    rows: np.ndarray, columns: np.ndarray, values: np.ndarray, right: np.ndarray, size: int
) -> Sequence[float] | np.ndarray:
    """The shortest solution of equations that may depend on each other."""
    if len(right) * size <= _DENSE:
        matrix = np.zeros((len(right), size))
        np.add.at(matrix, (rows, columns), values)
        return np.linalg.lstsq(matrix, right, rcond=1e-11)[0]
    from scipy import sparse  # it loads slowly

    from pyomo_cbs.backends import ldl

    matrix = sparse.csr_array((values, (rows, columns)), (len(right), size))
    shift = -1e-14 * sparse.eye_array(len(right))
    system = sparse.block_array([[sparse.eye_array(size), matrix.T], [matrix, shift]], format="csc")
    solve = ldl.solver_of(system)
    return solve(np.r_[np.zeros(size), right])[:size] if solve else np.full(size, math.nan)
