"""Rewrites a MILP so that HiGHS's absolute tolerances mean the same in all of its parts.

A binary counts as whole within 1e-6, so beside a big-M of 1e7 it can switch a row off. The M is
cut to what the bounds need. Rows where that is not enough are marked as doubtful.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pyomo_cbs.backends.highs import LinearProblem, Rows

_BIG_M = 1e5  # an integer's coefficient, over the row's largest continuous or least integer one
_SMALL = 1e-8  # an entry beside a 1; HiGHS drops those from 1e-9 down
_WIDEST_COSTS = 1e9  # the largest cost over the usual one
_PASSES = 4  # that carry scales from columns to their neighbours


class Conditioned(NamedTuple):
    """x = units * the new x. The objective is cost_unit * the new one + offset."""

    problem: LinearProblem
    units: np.ndarray
    cost_unit: float
    offset: float
    doubtful: np.ndarray  # a mask of the rows
    wide_costs: bool


def _row_numbers(matrix: sparse.csr_array) -> np.ndarray:
    return np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))


def _extremes(ufunc: np.ufunc, places: np.ndarray, values: np.ndarray, size: int) -> np.ndarray:
    """The least (np.fmin) or the largest (np.fmax) value at each place; NaN where there is none."""
    found = np.full(size, math.nan)
    ufunc.at(found, places, values)
    return found


def _power_of_two(values: np.ndarray) -> np.ndarray:
    """Scaling by these rounds nothing."""
    return np.exp2(np.round(np.log2(values)))


def _without_fixed(problem: LinearProblem) -> Rows:
    matrix, lower, upper = problem.rows
    fixed = problem.lower == problem.upper
    shift = matrix @ np.where(fixed, problem.lower, 0.0)
    matrix = matrix.copy()
    matrix.data[fixed[matrix.indices]] = 0.0
    matrix.eliminate_zeros()
    kept = np.diff(matrix.indptr) > 0  # propagation has checked the others
    return Rows(matrix, lower - shift, upper - shift).select(kept)


def _tightened(rows: Rows, problem: LinearProblem) -> Rows:
    """Each inequality as an upper limit, with no integer's coefficient larger than it need be."""
    signs = np.where(np.isinf(rows.upper), -1.0, 1.0)
    matrix, numbers = rows.matrix.copy(), _row_numbers(rows.matrix)
    matrix.data *= signs[numbers]
    lower, upper = np.sort([signs * rows.lower, signs * rows.upper], axis=0)
    columns, values = matrix.indices, matrix.data
    peaks = np.where(values > 0, problem.upper[columns], problem.lower[columns])
    whole = problem.integer[columns]
    # Integers first: a big-M cancels against the limit, and would swallow the other terms.
    excess = np.bincount(numbers, np.where(whole, values * peaks, 0.0), len(upper)) - upper
    excess += np.bincount(numbers, np.where(whole, 0.0, values * peaks), len(upper))
    one_sided = np.isinf(lower)
    needed = np.where(one_sided & (excess > 0), excess, math.inf)[numbers]
    cut = whole & (np.abs(values) > 2 * needed)
    new = np.where(cut, np.sign(values) * needed, values)
    upper -= np.bincount(numbers[cut], (values * peaks)[cut], len(upper))
    upper += np.bincount(numbers[cut], (new * peaks)[cut], len(upper))
    matrix.data = new
    return Rows(matrix, lower, upper).select(~(one_sided & (excess <= 0)) & np.isfinite(upper))


def _column_units(rows: Rows, problem: LinearProblem) -> np.ndarray:
    """A usual size of each continuous variable: the median of what its rows suggest."""
    matrix, count = rows.matrix, len(rows.upper)
    numbers, columns, sizes = _row_numbers(matrix), matrix.indices, np.abs(matrix.data)
    whole = problem.integer[columns]
    # A row's size is its limit, with its largest integer term on or off, or a lesser integer term.
    largest = _extremes(np.fmax, numbers[whole], sizes[whole], count)
    lesser = whole & (sizes < largest[numbers])
    limit = np.abs(rows.upper)
    hints = [limit, abs(limit - largest), _extremes(np.fmin, numbers[lesser], sizes[lesser], count)]
    above_rounding = np.array(hints) > 1e-13 * np.fmax(limit, largest)
    row_sizes = np.fmin.reduce(np.where(above_rounding, hints, math.nan))
    row_sizes[row_sizes == largest] = math.nan  # x <= M * y says nothing of x
    units = np.where(problem.integer, 1.0, math.nan)
    reach = np.maximum(np.abs(problem.lower), np.abs(problem.upper))
    for _ in range(_PASSES):
        known = np.isnan(units[columns]) & np.isfinite(row_sizes[numbers])
        suggested, places = (row_sizes[numbers] / sizes)[known], columns[known]
        order = np.lexsort((suggested, places))
        found, first, counts = np.unique(places[order], return_index=True, return_counts=True)
        units[found] = np.minimum(suggested[order][first + (counts - 1) // 2], reach[found])
        terms = _extremes(np.fmax, numbers[~whole], (sizes * units[columns])[~whole], count)
        row_sizes = np.where(np.isnan(row_sizes), terms, row_sizes)
    units = np.where(np.isnan(units), np.where(reach < math.inf, reach, 1.0), units)
    return _power_of_two(np.where(problem.lower < problem.upper, units, 1.0))


def condition(problem: LinearProblem) -> Conditioned:
    """The problem's box has been contracted, so that its bounds are as tight as they can be."""
    rows = _tightened(_without_fixed(problem), problem)
    units, count = _column_units(rows, problem), len(rows.upper)
    matrix, numbers, columns = rows.matrix, _row_numbers(rows.matrix), rows.matrix.indices
    sizes, whole = np.abs(matrix.data) * units[columns], problem.integer[columns]
    continuous = _extremes(np.fmax, numbers[~whole], sizes[~whole], count)
    least = _extremes(np.fmin, numbers[whole], sizes[whole], count)
    row_units = _power_of_two(
        np.where(
            np.isnan(continuous),
            least,
            np.fmax(
                continuous,
                np.where(
                    least < _extremes(np.fmax, numbers[whole], sizes[whole], count),
                    np.minimum(least, 1e3 * continuous),
                    0,
                ),
            ),
        )
    )
    matrix.data *= units[columns] / row_units[numbers]
    lower, upper = problem.lower / units, problem.upper / units
    row_lower, row_upper = rows.lower / row_units, rows.upper / row_units

    # A term too small to matter moves to the limits, where it can only relax its row.
    ends = np.sort([matrix.data * lower[columns], matrix.data * upper[columns]], axis=0)
    slight = np.abs(ends).max(axis=0, initial=0.0) < _SMALL
    row_lower -= np.bincount(numbers[slight], ends[1, slight], count)
    row_upper -= np.bincount(numbers[slight], ends[0, slight], count)
    sizes = np.abs(matrix.data)
    doubtful = np.zeros(count, bool)
    doubtful[numbers[~slight & ((whole & (sizes > _BIG_M)) | (sizes < _SMALL))]] = True
    matrix.data[slight] = 0.0
    matrix.eliminate_zeros()

    fixed = problem.lower == problem.upper
    costs = np.where(fixed, 0.0, problem.costs * units)
    felt = np.sort(np.abs(costs[costs != 0]))
    # The small costs must stay well above the tolerances, however large a penalty is.
    usual = max(felt[0], 1e-3 * felt[(len(felt) - 1) // 2]) if len(felt) else 1.0
    cost_unit = float(_power_of_two(np.array(max(usual, felt.max(initial=0.0) * 1e-14))))
    scaled = LinearProblem(
        costs / cost_unit, Rows(matrix, row_lower, row_upper), lower, upper, problem.integer
    )
    offset = float(problem.costs[fixed] @ problem.lower[fixed])
    wide = felt.max(initial=0.0) > _WIDEST_COSTS * usual
    return Conditioned(scaled, units, cost_unit, offset, doubtful, wide)
