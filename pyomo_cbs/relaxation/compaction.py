"""A MILP without its fixed columns and idle rows, with big-Ms cut down and all of it scaled.

This makes it small for our own branch and bound, which only seeks points. It rounds as it goes, so
unlike `conditioning`, which keeps every column, it is not fit for a proof.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from pyomo_cbs.backends.highs import LinearProblem, Rows
from pyomo_cbs.model.checkpoints import heed_deadline

_ROUNDS = 10


class Compact(NamedTuple):
    """The integers come first, and keep their units."""

    problem: LinearProblem
    columns: np.ndarray  # of the whole problem
    units: np.ndarray
    fixed: np.ndarray  # a point of the whole problem, with 0 for those columns

    def expand(self, point: np.ndarray) -> np.ndarray:
        whole = self.fixed.copy()
        whole[self.columns] = self.units * np.where(self.problem.integer, point.round(), point)
        return whole


class _Reducer:
    """The entries of the columns that can still move, and the limits that are left for them."""

    def __init__(self, problem: LinearProblem) -> None:
        matrix, self.floors, self.ceilings = problem.rows
        self.lower, self.upper = problem.lower.copy(), problem.upper.copy()
        self.integer, self._count = problem.integer, len(self.floors)
        self.rows = np.repeat(np.arange(self._count), np.diff(matrix.indptr))
        self.columns, self.values = matrix.indices, matrix.data
        self._sizes = np.ones(self._count)  # of what has been taken out of each row

    def _by_row(self, terms: np.ndarray) -> np.ndarray:
        return np.bincount(self.rows, terms, self._count)

    def _keep(self, entries: np.ndarray) -> None:
        self.rows, self.columns = self.rows[entries], self.columns[entries]
        self.values = self.values[entries]

    def _ends(self) -> tuple[np.ndarray, np.ndarray]:
        """The least and the most of each term."""
        ends = self.values * self.lower[self.columns], self.values * self.upper[self.columns]
        return np.minimum(*ends), np.maximum(*ends)

    def drop(self) -> bool:
        """Take out fixed columns, and rows that always hold. False if one never does."""
        fixed = (self.lower == self.upper)[self.columns] | (self.values == 0)
        shift = self._by_row(np.where(fixed, np.nan_to_num(self._ends()[0]), 0.0))
        floors, ceilings = self.floors - shift, self.ceilings - shift
        self._keep(~fixed)
        self._sizes += np.abs(shift)
        least, most = map(self._by_row, self._ends())
        slack = 1e-8 * self._sizes
        self.floors = np.where(least >= floors - slack, -np.inf, floors)
        self.ceilings = np.where(most <= ceilings + slack, np.inf, ceilings)
        self._keep((np.isfinite(self.floors) | np.isfinite(self.ceilings))[self.rows])
        return not ((least > ceilings + 100 * slack) | (most < floors - 100 * slack)).any()

    def propagate(self) -> bool:
        """Whether a bound has changed. A continuous one changes only to remove something."""
        rows, columns, limits = self.rows, self.columns, []
        for terms, room in zip(self._ends(), (self.ceilings, self.floors), strict=True):
            endless = np.isinf(terms)
            finite = np.where(endless, 0.0, terms)
            others = self._by_row(finite)[rows] - finite
            is_known = self._by_row(endless)[rows] == endless
            limits.append(np.where(is_known, (room[rows] - others) / self.values, np.nan))
        rising, alone = self.values > 0, (np.bincount(rows) == 1)[rows]
        below, above = np.where(rising, limits[::-1], limits)
        implied = self.lower.copy(), self.upper.copy()
        np.fmax.at(implied[0], columns, below)
        np.fmin.at(implied[1], columns, above)
        lower, upper = self.lower.copy(), self.upper.copy()
        np.fmax.at(lower, columns[alone], below[alone])
        np.fmin.at(upper, columns[alone], above[alone])
        lower = np.where(self.integer, np.ceil(implied[0] - 1e-6), lower)
        upper = np.where(self.integer, np.floor(implied[1] + 1e-6), upper)
        pinned = ~self.integer & (implied[1] - implied[0] < 1e-10 * (1 + np.abs(implied[0])))
        lower = np.minimum(np.where(pinned, implied[0], lower), self.upper)
        upper = np.where(pinned, lower, np.maximum(upper, lower))
        changed = (lower != self.lower).any() or (upper != self.upper).any()
        self.lower, self.upper = lower, upper
        return bool(changed)

    def cut_big_ms(self) -> None:
        """A binary need do no more than switch its row off."""
        rows, columns = self.rows, self.columns
        binary = (self.integer & (self.upper - self.lower == 1))[columns]
        least, most = map(self._by_row, self._ends())
        sides = (1, self.ceilings, self.floors, most), (-1, self.floors, self.ceilings, least)
        for sign, limits, others, extreme in sides:
            excess = np.where(np.isinf(others), sign * (extreme - limits), np.inf)[rows]
            loose = binary & (excess > 0) & (np.abs(self.values) > excess)
            cut = np.where(loose, self.values - np.copysign(excess, self.values), 0.0)
            worst = np.where(sign * self.values > 0, self.upper[columns], self.lower[columns])
            limits -= self._by_row(np.where(loose, cut * worst, 0.0))
            self.values = self.values - cut


def compact(problem: LinearProblem) -> Compact | None:
    """None if the bounds show that it is infeasible."""
    reducer = _Reducer(problem)
    for rounds in range(_ROUNDS + 1):
        heed_deadline()
        if not reducer.drop():
            return None
        if rounds == _ROUNDS or not reducer.propagate():
            break
    reducer.cut_big_ms()
    lower, upper, integer = reducer.lower, reducer.upper, problem.integer
    free = lower < upper
    kept = np.concatenate([np.flatnonzero(free & integer), np.flatnonzero(free & ~integer)])
    places = np.zeros(len(lower), np.int64)
    places[kept] = np.arange(len(kept))
    live, rows = np.unique(reducer.rows, return_inverse=True)
    columns, shape = places[reducer.columns], (len(live), len(kept))
    units, weights = _scales(rows, columns, reducer.values, shape, integer[kept])
    values = reducer.values * units[columns] * weights[rows]
    limits = reducer.floors[live] * weights, reducer.ceilings[live] * weights
    scaled = Rows(sparse.csr_array((values, (rows, columns)), shape), *limits)
    bounds = lower[kept] / units, upper[kept] / units
    smaller = LinearProblem(problem.costs[kept] * units, scaled, *bounds, integer[kept])
    return Compact(smaller, kept, units, np.where(free, 0.0, lower))


def _scales(
    rows: np.ndarray,
    columns: np.ndarray,
    values: np.ndarray,
    shape: tuple[int, int],
    integer: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Units that bring the entries' geometric means to 1, and weights for rows of length 1."""
    logarithms, exponents = np.log(np.abs(values)), np.zeros(shape[1])
    across = np.maximum(np.bincount(rows, minlength=shape[0]), 1)
    down = np.maximum(np.bincount(columns, minlength=shape[1]), 1)
    for _ in range(4):
        means = np.bincount(rows, logarithms + exponents[columns], shape[0]) / across
        exponents = np.bincount(columns, means[rows] - logarithms, shape[1]) / down * ~integer
    units = np.exp(exponents)
    lengths = np.sqrt(np.bincount(rows, (values * units[columns]) ** 2, shape[0]))
    return units, 1 / np.maximum(lengths, 1e-100)
