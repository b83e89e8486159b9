"""A subproblem with elastic rows: each is g(x) = over - under, and a miss has a price.

Such a problem always has an interior, and its multipliers are bounded by the price. The slacks are
one vector: the distances to the variables' bounds, then each row's over, then each row's under.
"""

import math
from typing import NamedTuple

import numpy as np

from pyomo_cbs.search.nlp.barrier import kernels
from pyomo_cbs.search.nlp.barrier.box import Box
from pyomo_cbs.search.nlp.subproblem import Subproblem

_ROW_SLOPE = 10.0  # each row is scaled to this at the start, and the objective to 1


class Iterate(NamedTuple):
    x: np.ndarray
    slacks: np.ndarray
    objective: float
    rows: np.ndarray  # g(x)
    residual: np.ndarray  # g(x) - over + under
    infeasibility: float  # the 1-norm of the residual
    largest_residual: float
    logarithms: float  # the sum of those of the slacks
    miss: float  # the most by which a row passes its limit


class Elastic:
    """A row with two different limits becomes two rows."""

    def __init__(self, problem: Subproblem, start: np.ndarray) -> None:
        self.problem = problem
        lower, upper = problem.row_lower, problem.row_upper
        capped = np.flatnonzero(upper < math.inf)
        floored = np.flatnonzero((lower > -math.inf) & (lower < upper))
        self._source = np.concatenate([capped, floored])
        self._limits = np.concatenate([upper[capped], lower[floored]])
        self.equal, self.count = (lower == upper)[self._source], len(self._source)
        norms = np.maximum(problem.gradient_norms(start), problem.usual_slopes) * problem.weights
        self.weight = 1 / max(norms[0], 1.0)  # of the objective
        sides = np.repeat([1.0, -1.0], [len(capped), len(floored)])
        self._factors = sides * _ROW_SLOPE * (problem.emphasis / norms)[self._source]

        places = np.full((2, len(lower)), -1)
        places[0, capped], places[1, floored] = np.split(np.arange(self.count), [len(capped)])
        side, self._entries = np.nonzero(places[:, problem.rows] >= 0)
        self.rows = places[side, problem.rows[self._entries]]
        self.columns = problem.columns[self._entries]
        self._entry_factors = self._factors[self.rows]
        self._in_objective = np.flatnonzero(problem.rows == 0)

        self.box = Box(problem.lower, problem.upper)
        self.bounds = slice(len(self.box.sides))
        self.over = slice(self.bounds.stop, self.bounds.stop + self.count)
        self.under = slice(self.over.stop, None)

    def prices(self, price: float, barrier: float) -> np.ndarray:
        """The slacks' coefficients in the objective."""
        overs = np.full(self.count, price)
        return np.concatenate([barrier * self.box.damping, overs, overs * self.equal])

    def values(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        values = self.problem.values(x)
        return self.weight * values[0], self._factors * (values[self._source] - self._limits)

    def iterate(self, x: np.ndarray, slacks: np.ndarray) -> Iterate:
        objective, rows = self.values(x)
        residual = np.empty(self.count)
        sums = kernels.settle(rows, self.equal, slacks, residual)
        return Iterate(x, slacks, objective, rows, residual, *sums)

    def centred(self, at: Iterate, price: float, barrier: float) -> Iterate:
        """The same point with no residual: each row gets the over and under that cost least."""
        total, slacks = price * (1 + self.equal), at.slacks.copy()
        # The roots of over - under = g and barrier / over + barrier / under = total.
        size = total * np.abs(at.rows)
        smaller = barrier * (1 + 2 * barrier / (np.hypot(size, 2 * barrier) + size)) / total
        slacks[self.over] = smaller + np.maximum(at.rows, 0.0)
        slacks[self.under] = smaller + np.maximum(-at.rows, 0.0)
        return self.iterate(at.x, slacks)

    def derivatives(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The gradient, and the Jacobian's entries at `rows` and `columns`."""
        entries, problem, own = self.problem.jacobian(x), self.problem, self._in_objective
        gradient = self.weight * np.bincount(problem.columns[own], entries[own], problem.size)
        return gradient.astype(float, copy=False), entries[self._entries] * self._entry_factors

    def row_multipliers(self, multipliers: np.ndarray) -> np.ndarray:
        """For the subproblem's own rows."""
        return np.bincount(self._source, self._factors * multipliers, len(self.problem.weights))[1:]
