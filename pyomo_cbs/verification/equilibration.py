"""Units for a matrix in which a solver's absolute tolerances suit every row and column."""

from typing import Any, NamedTuple

import numpy as np

from pyomo_cbs.backends.highs import LinearProblem, Rows

_PASSES = 20
_WIDEST_COSTS = 1e13  # the largest cost, where the least would be 1


class Units(NamedTuple):
    """x = columns * the new x. Each row is multiplied by `rows`, and the objective by `cost`."""

    rows: np.ndarray
    columns: np.ndarray
    cost: float = 1.0

    def of_matrix(self, matrix: Any) -> Any:
        scaled = matrix.copy()
        scaled.data *= np.repeat(self.rows, np.diff(matrix.indptr)) * self.columns[matrix.indices]
        return scaled

    def of(self, problem: LinearProblem) -> LinearProblem:
        costs, (matrix, floors, ceilings), lower, upper, integer = problem
        rows = Rows(self.of_matrix(matrix), floors * self.rows, ceilings * self.rows)
        lower, upper = lower / self.columns, upper / self.columns
        return LinearProblem(costs * self.columns * self.cost, rows, lower, upper, integer)


def matrix_units(matrix: Any, limits: Any = 0.0) -> Units:
    """Powers of two that bring the entries and the rows' limits near 1, after Curtis and Reid."""
    count, size = matrix.shape
    values = np.r_[matrix.data, np.broadcast_to(limits, count)]
    used = (values != 0) & np.isfinite(values)
    rows = np.r_[np.repeat(np.arange(count), np.diff(matrix.indptr)), np.arange(count)][used]
    columns = np.r_[matrix.indices, np.full(count, size)][used]  # the limits are a last column
    logs = np.log2(np.abs(values[used]))
    in_row = np.maximum(np.bincount(rows, minlength=count), 1)
    in_column = np.maximum(np.bincount(columns, minlength=size + 1), 1)
    of_rows, of_columns = np.zeros(count), np.zeros(size + 1)
    for _ in range(_PASSES):
        of_rows = -np.bincount(rows, logs + of_columns[columns], count) / in_row
        of_columns = -np.bincount(columns, logs + of_rows[rows], size + 1) / in_column
    of_rows, of_columns = (
        of_rows + of_columns[-1],
        of_columns - of_columns[-1],
    )  # limits have no unit
    return Units(*(np.exp2(np.clip(np.round(e), -300, 300)) for e in (of_rows, of_columns[:size])))


def problem_units(problem: LinearProblem) -> Units:
    """Of an LP. The small costs stay well above the tolerances, however large a penalty is."""
    matrix, floors, ceilings = problem.rows
    units = matrix_units(matrix, np.where(np.isfinite(floors), floors, ceilings))
    costs = np.abs(problem.costs * units.columns)[problem.lower < problem.upper]
    if not costs.any():
        return units
    usual = max(costs[costs > 0].min(), costs.max() / _WIDEST_COSTS)
    return units._replace(cost=float(np.exp2(-np.round(np.log2(usual)))))
