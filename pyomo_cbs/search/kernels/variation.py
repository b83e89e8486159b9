"""Mutation, crossover and repair that several methods share."""

from typing import Any

import numpy as np

from pyomo_cbs.codegen.program import LANES
from pyomo_cbs.jit import inline_kernel, kernel_helper
from pyomo_cbs.search.kernels.lanes import any_lane, load, store, total, where
from pyomo_cbs.search.kernels.randomness import choose, uniform_lanes
from pyomo_cbs.search.kernels.region import Region

_GENES_A_LOOK = 16  # between two looks at whether all runs have ended


@kernel_helper
def draw_runs(
    random: np.ndarray, size: int, rates: np.ndarray, firsts: np.ndarray, lengths: np.ndarray
) -> None:
    """The first gene and the length of each of exponential crossover's runs, which wrap round.

    One number decides a length: the run outlasts k genes with the chance rate ** k.
    """
    for at in range(0, len(rates), LANES):
        first, chances = choose(uniform_lanes(random), size)
        rate = lasting = load(rates, at)
        length = first * 0 + 1
        for k in range(1, size):
            goes_on = lasting > chances
            if not k % _GENES_A_LOOK and not any_lane(goes_on):
                break
            length += where(goes_on, 1, 0)
            lasting *= rate
        store(firsts, at, first)
        store(lengths, at, length)


@inline_kernel
def in_run(genes: Any, size: int, first: float, length: float) -> Any:
    """Which of the genes with these numbers lie in a run."""
    offset = genes - first
    return offset + where(offset < 0, size, 0) < length


@inline_kernel
def redraw(region: Region, j: int, genes: Any, shares: Any) -> Any:
    """The genes j to j + 7, with those that left the box put at these shares of its edges."""
    lower, upper = load(region.lower, j), load(region.upper, j)
    fresh = lower + shares * (upper - lower)
    return where(genes < lower, fresh, where(genes > upper, fresh, genes))


@inline_kernel
def redraw_outside(random: np.ndarray, region: Region, j: int, genes: Any) -> Any:
    """The genes j to j + 7, with those that left the box redrawn uniformly."""
    under, over = load(region.lower, j) - genes, genes - load(region.upper, j)
    if any_lane(where(under > over, under, over) > 0):  # quicker than to join two masks
        return redraw(region, j, genes, uniform_lanes(random))
    return genes


@inline_kernel
def squared_distance(a: np.ndarray, b: np.ndarray) -> float:
    step = load(a, 0) - load(b, 0)
    squares = step * step
    for j in range(LANES, len(a), LANES):
        step = load(a, j) - load(b, j)
        squares += step * step
    return total(squares)


@inline_kernel
def clip(region: Region, j: int, genes: Any) -> Any:
    """The genes j to j + 7, with those that left the box put on its face."""
    lower, upper = load(region.lower, j), load(region.upper, j)
    genes = where(genes > lower, genes, lower)
    return where(genes < upper, genes, upper)
