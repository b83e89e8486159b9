"""What the search asks of a solver for the algebra, with surrogates in the place of the boxes."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

import numpy as np

from pyomo_cbs.search.surrogate.algebra import Algebra
from pyomo_cbs.search.surrogate.surrogates import Surrogates

_STEERING = 1.3  # the penalty that a step removes is at least so many times the objective's rise


@dataclass(frozen=True)
class Region:
    """A box in unit coordinates. With a metric, the inputs also stay within a radius of `start`."""

    start: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    radius: float = math.inf
    metric: np.ndarray | None = None

    def holding(self, held: np.ndarray, start: np.ndarray) -> "Region":
        """With some variables fixed where a new start has them."""
        lower, upper = (np.where(held, start, end) for end in (self.lower, self.upper))
        return replace(self, start=start, lower=lower, upper=upper)


@dataclass(frozen=True)
class Merit:
    """The objective plus a penalty on the largest miss, each in units of its row's slope."""

    algebra: Algebra
    scales: np.ndarray
    penalty: float

    def __call__(self, values: np.ndarray) -> np.ndarray:
        merits = values[..., 0] + self.penalty * self._total(
            self.algebra.misses(values) / self.scales
        )
        return np.where(np.isfinite(merits), merits, math.inf)

    def _total(self, misses: np.ndarray) -> np.ndarray:
        return misses.max(axis=-1, initial=0.0)


class SummedMerit(Merit):
    """With a penalty on every miss, which suits many rows that each have their own price."""

    def _total(self, misses: np.ndarray) -> np.ndarray:
        return misses.sum(axis=-1)


def steered(merit: Merit, before: np.ndarray, after: np.ndarray) -> Merit:
    """With a penalty so high that a step which mends the rows is a gain."""
    loss = float(after[0] - before[0])
    if 0 < (mended := loss - float(merit(after) - merit(before))) < _STEERING * loss:
        return replace(merit, penalty=merit.penalty * _STEERING * loss / mended)
    return merit


class Step(NamedTuple):
    units: np.ndarray
    merit: Merit  # by which this point is better than the start, if the surrogates are right
    # The weights of the objective and the rows in the Lagrangian, if the rows could be met.
    weights: np.ndarray | None = None


class Solver(Protocol):
    """Points are in unit coordinates. None stands for a failure."""

    def minimise(
        self, surrogates: Surrogates, region: Region, margins: np.ndarray | None = None
    ) -> Step | None:
        """Rows are held by their `margins`. If they cannot be, the miss is made small."""

    def nearest(self, target: np.ndarray) -> np.ndarray | None:
        """A point that meets the cheap rows."""

    def complete(self, units: np.ndarray, outputs: np.ndarray) -> np.ndarray | None:
        """The best values of the variables that no box depends on."""


def slope_sizes(algebra: Algebra, values: np.ndarray, jacobian: np.ndarray) -> np.ndarray:
    """For the objective and each row. A flat row gets a size by its distance from its limit."""
    gaps = np.abs(np.maximum(algebra.lower - values[1:], values[1:] - algebra.upper))
    floors = np.concatenate([[0.0], 1e-6 * np.where(np.isfinite(gaps), gaps, 0.0)])
    sizes = np.maximum(np.linalg.norm(jacobian, axis=1), floors)
    return np.where((sizes > 1e-200) & (sizes < math.inf), sizes, 1.0)


def inverse_root(metric: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """It maps a ball to the metric's ball of the same volume, within these columns."""
    squares, axes = np.linalg.eigh(metric[np.ix_(columns, columns)])
    logs = -np.log(np.maximum(squares, 1e-12 * squares[-1])) / 2
    return (axes * np.exp(logs - logs.mean())) @ axes.T


def step_length(metric: np.ndarray, columns: np.ndarray, offset: np.ndarray) -> float:
    """In the norm that a region's radius bounds."""
    return float(np.abs(np.linalg.solve(inverse_root(metric, columns), offset[columns])).max())
