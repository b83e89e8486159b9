"""A subproblem whose rows are held as they stand: g(x) = s, with the inequalities' s in a box.

A point is the variables, and then the s of each inequality.
"""

from typing import NamedTuple

import numpy as np

from pyomo_cbs.search.nlp.barrier import kernels
from pyomo_cbs.search.nlp.barrier.box import Box
from pyomo_cbs.search.nlp.subproblem import Subproblem

_ROOM = 1e-10  # beyond an inequality's limits, so that rows which meet still leave an interior
_NONE, _NO_FLAGS = np.zeros(0), np.zeros(0, bool)


class Iterate(NamedTuple):
    point: np.ndarray
    slacks: np.ndarray  # its distances from the box, with more digits than it has itself
    objective: float
    residual: np.ndarray  # g(x) - s
    infeasibility: float  # the 1-norm of that
    logarithms: float  # the sum of those of the slacks


class Strict:
    weight = 1.0  # of the objective

    def __init__(self, problem: Subproblem) -> None:
        self.problem, self.count = problem, len(problem.weights) - 1
        lower, upper = problem.row_lower[1:], problem.row_upper[1:]
        self.inequalities = loose = np.flatnonzero(lower < upper)
        self._targets = np.where(lower < upper, 0.0, lower)
        room = _ROOM * np.minimum(problem.weights * problem.usual_slopes, 1.0)[1:][loose]
        self._lower = np.concatenate([problem.lower, lower[loose] - room])
        self._upper = np.concatenate([problem.upper, upper[loose] + room])
        self.box = Box(self._lower, self._upper)
        self._in_objective = np.flatnonzero(problem.rows == 0)
        self._entries = np.flatnonzero(problem.rows > 0)
        self.rows, self.columns = problem.rows[self._entries] - 1, problem.columns[self._entries]
        self.has_objective = len(self._in_objective) > 0

    def completed(self, x: np.ndarray) -> np.ndarray:
        """With the s that come nearest to the rows."""
        values = np.nan_to_num(self.problem.values(x)[1:][self.inequalities])
        return np.clip(np.concatenate([x, values]), self._lower, self._upper)

    def iterate(self, point: np.ndarray, slacks: np.ndarray) -> Iterate:
        size = self.problem.size
        values = self.problem.values(point[:size])
        residual = values[1:] - self._targets
        residual[self.inequalities] -= point[size:]
        logarithms = kernels.settle(_NONE, _NO_FLAGS, slacks, _NONE)[2]
        return Iterate(point, slacks, values[0], residual, np.abs(residual).sum(), logarithms)

    def derivatives(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The gradient, and the Jacobian's entries at `rows` and `columns`."""
        entries, gradient = self.problem.jacobian(x), np.zeros(self.problem.size)
        gradient[self.problem.columns[self._in_objective]] = entries[self._in_objective]
        return gradient, entries[self._entries]

    def row_multipliers(self, multipliers: np.ndarray) -> np.ndarray:
        return multipliers

    def plain_multipliers(self, multipliers: np.ndarray) -> np.ndarray:
        """For the subproblem's rows as they were written, with 1 for the objective."""
        return np.append(1.0, multipliers) * self.problem.weights / self.problem.weights[0]

    def own_multipliers(self, plain: np.ndarray) -> np.ndarray:
        """The way back from those."""
        return (plain * self.problem.weights[0] / self.problem.weights)[1:]
