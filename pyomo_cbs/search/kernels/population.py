"""A population of points, with their objectives and violations."""

from typing import NamedTuple

import numpy as np

from pyomo_cbs.codegen.program import LANES, aligned
from pyomo_cbs.jit import inline_kernel, kernel_helper
from pyomo_cbs.search.kernels.evaluator import KernelEvaluator, copy_row, evaluate
from pyomo_cbs.search.kernels.lanes import load, store
from pyomo_cbs.search.kernels.region import Region, converged, sample


class Population(NamedTuple):
    x: np.ndarray  # a padded row of genes for each member
    f: np.ndarray
    v: np.ndarray


def make_population(count: int, region: Region) -> Population:
    return Population(aligned(count, len(region.lower)), np.zeros(count), np.zeros(count))


@inline_kernel
def initialise(
    evaluator: KernelEvaluator, random: np.ndarray, region: Region, members: Population
) -> None:
    sample(random, region, members.x)
    evaluate(evaluator, members.x, members.f, members.v)


@inline_kernel
def first_members(members: Population, count: int) -> Population:
    return Population(members.x[:count], members.f[:count], members.v[:count])


@kernel_helper
def rows_converged(
    region: Region, members: Population, rows: np.ndarray, scratch: Population
) -> bool:
    """Whether some of a population's rows have converged. Two of them nearly always say no."""
    for count in (2, len(rows)):
        for k in range(count):
            row = rows[-k]
            copy_row(members.x[row], scratch.x[k])
            scratch.v[k] = members.v[row]
        if not converged(region, scratch.x[:count], scratch.v):
            return False
    return True


@inline_kernel
def swap_rows(a: np.ndarray, b: np.ndarray) -> None:
    _swap_lanes(a, b, np.int64(0))  # as in `copy_row`
    for j in range(LANES, len(a), LANES):
        _swap_lanes(a, b, j)


@inline_kernel
def _swap_lanes(a: np.ndarray, b: np.ndarray, j: int) -> None:
    kept = load(a, j)
    store(a, j, load(b, j))
    store(b, j, kept)
