"""F and CR drawn round the values that lately made progress, as in Brest et al.'s jSO."""

from statistics import NormalDist
from typing import NamedTuple

import numpy as np
from numba import uint64

from pyomo_cbs.codegen.program import LANES
from pyomo_cbs.jit import inline_kernel, kernel_helper
from pyomo_cbs.search.kernels.lanes import gather, load, store, where
from pyomo_cbs.search.kernels.randomness import choose, uniform_lanes

# Deviates come from tables of quantiles: a logarithm and a tangent cost more than a small model.
_QUANTILES = 1024
_SPREAD = 0.1
_CHANCES = (np.arange(_QUANTILES) + 0.5) / _QUANTILES
_NORMAL = np.array([NormalDist(0, _SPREAD).inv_cdf(chance) for chance in _CHANCES], np.float32)
_CAUCHY = (_SPREAD * np.tan(np.pi * (_CHANCES - 0.5))).astype(np.float32)
_STEPS = 1024
# How many of Cauchy's quantiles leave F at 0 or less, round each step from 0 to 1.
_NOT_POSITIVE = np.searchsorted(_CAUCHY, -np.arange(_STEPS + 1) / _STEPS, "right").astype(np.uint16)

_SCALE, _RATE, _FIRST_POSITIVE = 0, 1, 2


class History(NamedTuple):
    """A memory for each strategy."""

    # [F or CR or the first quantile that leaves F positive, strategy * length + cell]
    cells: np.ndarray
    length: int  # the cells of a strategy, of which the last never changes
    sums: np.ndarray  # [strategy, F or CR, power - 1], over this generation's successes
    next_cell: np.ndarray  # [strategy]


def make_history(strategies: int, length: int, scale: float = 0.3, rate: float = 0.8) -> History:
    cells = np.empty((3, strategies * length))
    cells.T[:] = scale, rate, _NOT_POSITIVE[int(scale * _STEPS)]
    cells.T[length - 1 :: length] = 0.9, 0.9, _NOT_POSITIVE[int(0.9 * _STEPS)]
    return History(cells, length, np.zeros((strategies, 2, 2)), np.zeros(strategies, np.int64))


@kernel_helper
def draw_parameters(
    random: np.ndarray,
    history: History,
    elapsed: float,
    strategies: np.ndarray,
    scales: np.ndarray,
    rates: np.ndarray,
) -> None:
    """F and CR for some trials, with this share of the budget spent.

    Early on, F is held down and CR up. To draw F again until it is positive comes to the same as
    to leave out the lowest quantiles.
    """
    cells, most_scale = history.cells, 0.7 if elapsed < 0.6 else 1.0
    least_rate = 0.7 if elapsed < 0.25 else 0.6 if elapsed < 0.5 else 0.0
    for at in range(0, len(strategies), LANES):
        cell, chances = choose(uniform_lanes(random), history.length)
        cell += load(strategies, at) * history.length
        quantile, chances = choose(chances, _QUANTILES)
        rate = gather(cells[_RATE], cell) + gather(_NORMAL, quantile)
        rate = where(rate > least_rate, rate, least_rate)
        store(rates, at, where(rate < 1, rate, 1))
        first = gather(cells[_FIRST_POSITIVE], cell)
        quantile = first + chances * (_QUANTILES - first)
        scale = gather(cells[_SCALE], cell) + gather(_CAUCHY, quantile)
        store(scales, at, where(scale < most_scale, scale, most_scale))


@inline_kernel
def note_success(history: History, strategy: int, scale: float, rate: float, weight: float) -> None:
    sums = history.sums[uint64(strategy)]
    sums[_SCALE, 0] += weight * scale
    sums[_SCALE, 1] += weight * scale * scale
    sums[_RATE, 0] += weight * rate
    sums[_RATE, 1] += weight * rate * rate


@kernel_helper
def update_history(history: History) -> None:
    """End a generation: a strategy's next cell moves halfway to its successes' Lehmer means."""
    cells, length = history.cells, history.length
    for strategy in range(len(history.sums)):
        sums, cell = history.sums[strategy], history.next_cell[strategy]
        if 0 < sums[_SCALE, 0] < np.inf:
            at = uint64(strategy * length + cell)
            for which in (_SCALE, _RATE):
                mean = sums[which, 1] / sums[which, 0] if sums[which, 0] else 0.0
                cells[which, at] = (cells[which, at] + mean) / 2
            cells[_FIRST_POSITIVE, at] = _NOT_POSITIVE[uint64(min(cells[_SCALE, at], 1.0) * _STEPS)]
            history.next_cell[strategy] = cell + 1 if cell + 2 < length else 0
        sums[_SCALE, 0] = sums[_SCALE, 1] = sums[_RATE, 0] = sums[_RATE, 1] = 0.0
