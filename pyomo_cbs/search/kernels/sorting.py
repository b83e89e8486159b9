"""Sorting in kernels. Comparisons of a population are coin tosses, so none of them is a branch."""

import math
from typing import NamedTuple

import numpy as np

from pyomo_cbs.codegen.program import LANES, aligned
from pyomo_cbs.jit import inline_kernel, kernel_helper
from pyomo_cbs.search.kernels.evaluator import better
from pyomo_cbs.search.kernels.lanes import lane_numbers, load, store, where

BLOCK = 2 * LANES  # the values that one turn of a vectorised loop compares
_MOST_TO_COUNT = 400  # up to here, comparing all pairs beats merging


class Sorter(NamedTuple):
    """Callers fill in the keys `f` and `v`, which hold no NaN, and read `order`."""

    f: np.ndarray
    v: np.ndarray
    order: np.ndarray
    spare: np.ndarray
    groups: np.ndarray  # the places of the feasible keys, and of the others
    values: np.ndarray  # their f, and their v
    counts: np.ndarray  # of the lower values in a group


def make_sorter(count: int) -> Sorter:
    order, spare = np.zeros(count, np.uint32), np.zeros(count, np.uint32)
    length = (count // BLOCK + 1) * BLOCK
    scratch = np.zeros((2, count), np.uint32), aligned(2, length), np.zeros(length, np.uint32)
    return Sorter(np.zeros(count), np.zeros(count), order, spare, *scratch)


@inline_kernel
def pad(values: np.ndarray, count: int) -> int:
    """Follow some values with infinities up to a whole block, and return that length."""
    length = (count + BLOCK - 1) & -BLOCK
    for k in range(count, length):
        values[k] = math.inf
    return length


@inline_kernel
def _count_below(values: np.ndarray, size: int, counts: np.ndarray) -> None:
    """For each of some values, how many of them are lower."""
    for at in range(0, size, BLOCK):
        first, second = load(values, at), load(values, at + LANES)
        below_first = below_second = lane_numbers() * 0
        for k in range(size):
            below_first += where(first > values[k], 1, 0)
            below_second += where(second > values[k], 1, 0)
        store(counts, at, below_first)
        store(counts, at + LANES, below_second)


@kernel_helper
def sort(sorter: Sorter, count: int) -> None:
    """Put the first keys' places in `order`, the best by Deb's rules first. It is stable."""
    if count > _MOST_TO_COUNT:
        _merge_sort(sorter, count)
        return
    f, v, order, ties, groups, values, counts = sorter
    feasible = 0
    for k in range(count):
        first, second = np.uint64(feasible), np.uint64(k - feasible)
        groups[0, first], values[0, first] = k, f[k]
        groups[1, second], values[1, second] = k, v[k]
        ties[k] = 0
        feasible += v[k] == 0
    for group in range(2):
        start, size = (feasible, count - feasible) if group else (0, feasible)
        _count_below(values[group], size, counts)
        for k in range(size):
            rank = np.uint64(start + counts[k])
            order[rank + ties[rank]] = groups[group, k]
            ties[rank] += 1
    for k in range(feasible + 1, count):
        a, b = order[k - 1], order[k]
        if (v[a] == v[b]) & (f[b] < f[a]):  # equal violations are rare enough to start again
            _merge_sort(sorter, count)
            return


@kernel_helper
def _merge_sort(sorter: Sorter, count: int) -> None:
    source, target, width = sorter.order, sorter.spare, 1
    for k in range(count):
        source[k] = k
    while width < count:
        for first in range(0, count, 2 * width):
            middle, end = min(first + width, count), min(first + 2 * width, count)
            _merge(sorter, source, target, first, middle, end)
        source, target, width = target, source, 2 * width
    for k in range(count):
        sorter.order[k] = source[k]


@inline_kernel
def _merge(
    sorter: Sorter, source: np.ndarray, target: np.ndarray, left: int, middle: int, end: int
) -> None:
    right = middle
    for k in range(left, end):
        a, b = source[np.uint64(left)], source[np.uint64(min(right, end - 1))]
        overtakes = better(sorter.f[b], sorter.v[b], sorter.f[a], sorter.v[a])
        from_right = (left == middle) | ((right < end) & overtakes)
        target[np.uint64(k)] = b if from_right else a
        left, right = left + 1 - from_right, right + from_right
