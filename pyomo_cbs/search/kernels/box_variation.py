"""How InDE and I2DE make boxes: the first population, and mutation with crossover."""

import numpy as np

from pyomo_cbs.intervals.arithmetic import INF, least, most
from pyomo_cbs.intervals.instantiation import nearest_member
from pyomo_cbs.jit import inline_kernel, kernel_helper
from pyomo_cbs.search.kernels.box_space import (
    Space,
    as_box,
    branching_key,
    contract_box,
    count_empty,
    halve,
    read_hull,
)
from pyomo_cbs.search.kernels.evaluator import KernelEvaluator, copy_row, running
from pyomo_cbs.search.kernels.randomness import below, uniform
from pyomo_cbs.search.kernels.strategies import RAND, TO_RAND, Plan

Shape = tuple[float, float]  # an interval's midpoint and width

_LEAST_WIDTH = 1e-10
_SPLITS_A_MEMBER = 10  # tried in the tree, where most halves may prove empty


@inline_kernel
def _take_half(
    evaluator: KernelEvaluator,
    space: Space,
    row: np.ndarray,
    key: int,
    upper: bool,
    half: np.ndarray,
) -> bool:
    """Put a contracted half of a box in another row; false if it is empty."""
    copy_row(row, half)
    halve(space, half, key, upper)
    count_empty(evaluator, space)
    if not contract_box(space, half, INF):
        return False
    read_hull(space, half)
    return True


@kernel_helper
def branch(evaluator: KernelEvaluator, space: Space, ring: np.ndarray, boxes: np.ndarray) -> None:
    """Fill the rows with the leaves of the top of OGRe's tree, repeated if there are too few.

    `ring` is scratch space, with at least two rows more.
    """
    copy_row(space.whole, ring[0])
    first, count, room = 0, 1, len(ring)
    for _ in range(_SPLITS_A_MEMBER * len(boxes)):
        if count >= len(boxes) or not running(evaluator):
            break
        row, key, halves = ring[first], -1, 0
        if contract_box(space, row, INF):
            key = branching_key(space, 0.0, 0.0)
        for side in range(2 if key >= 0 else 0):
            halves += _take_half(
                evaluator, space, row, key, side > 0, ring[(first + count + halves) % room]
            )
        if key < 0 or count + halves == 1:
            copy_row(row, ring[(first + count) % room])
            halves = 1
        first, count = (first + 1) % room, count + halves - 1
    for k in range(len(boxes)):
        copy_row(ring[(first + k % count) % room], boxes[k])


@kernel_helper
def descend(
    evaluator: KernelEvaluator,
    random: np.ndarray,
    space: Space,
    row: np.ndarray,
    spare: np.ndarray,
    splits: int,
) -> None:
    """Go on down the tree by random halves of random variables.

    The paper stops at the top of the tree. There all boxes agree in most keys, so that the
    differences which drive mutation are zero.
    """
    for _ in range(splits):
        key, upper = below(random, space.variables or len(space.keys)), uniform(random) < 0.5
        for side in range(2 if running(evaluator) else 0):
            if _take_half(evaluator, space, row, key, upper == (side > 0), spare):
                copy_row(spare, row)
                break


@inline_kernel
def release(space: Space, row: np.ndarray) -> None:
    """Keep a box's intervals for the variables, and leave the other keys to contraction.

    The paper discards an empty trial. But once boxes are narrow, the keys of nearly every mutant
    contradict each other, and the population stalls.
    """
    box, whole = as_box(row), as_box(space.whole)
    for j in range(space.variables, len(space.keys)):
        box[0][j], box[1][j] = whole[0][j], whole[1][j]


@inline_kernel
def _shape(box: tuple[np.ndarray, np.ndarray], key: int) -> Shape:
    return (box[0][key] + box[1][key]) / 2, most(box[1][key] - box[0][key], _LEAST_WIDTH)


@inline_kernel
def mutate(
    additive: bool, pull: float, scale: float, x: Shape, a: Shape, b: Shape, c: Shape
) -> tuple[float, float, float]:
    """Equations 4 to 6 for x + pull (a - x) + F (b - c): the midpoint, the width, the base's width.

    InDE's `additive` formulas are not printed in the paper. It says that they can give negative
    widths and are capped by the base's, so we take it that widths mutate as midpoints do.
    """
    middle = x[0] + pull * (a[0] - x[0]) + scale * (b[0] - c[0])
    base = (1 - pull) * x[1] + pull * a[1]
    if additive:
        return middle, least(base + scale * (b[1] - c[1]), base), base
    return middle, base * (1 - scale + scale * b[1] / c[1]), base


@kernel_helper
def vary(
    random: np.ndarray,
    space: Space,
    additive: bool,
    plan: Plan,
    k: int,
    parents: tuple[np.ndarray, ...],
    child: np.ndarray,
) -> bool:
    """Mutation, crossover and repair for the plan's trial k. False if a width came out negative."""
    size, trial, whole = len(space.keys), as_box(child), as_box(space.whole)
    own, a, b, c = as_box(parents[0]), as_box(parents[1]), as_box(parents[2]), as_box(parents[3])
    copy_row(parents[0], child)
    strategy, scale = plan.strategy[k], plan.scale[k]
    first, length, pull = 0.0, float(size), uniform(random)
    if strategy != TO_RAND:
        first, length = plan.first[k], plan.length[k]
        pull = 1.0 if strategy == RAND else scale
    for step in range(min(int(length), size)):
        j = int(first) + step
        j -= size * (j >= size)
        x, donors = _shape(own, j), (_shape(a, j), _shape(b, j), _shape(c, j))
        middle, width, base = mutate(additive, pull, scale, x, donors[0], donors[1], donors[2])
        if width < 0:
            return False
        lowest, highest = whole[0][j], whole[1][j]
        if width > highest - lowest:
            width = least(base + uniform(random) * (highest - lowest - base), highest - lowest)
        # An interval that sticks out moves to a random place between the bound and the parent.
        lower = middle - width / 2
        if lower < lowest:
            lower = lowest + uniform(random) * (least(own[0][j], highest - width) - lowest)
        elif lower + width > highest:
            lower = highest - width - uniform(random) * (highest - most(own[1][j], lowest + width))
        upper = lower + width
        if space.discrete[j]:
            slot = space.slots[space.keys[j]]
            lower = nearest_member(slot, space.entries, lower, (lowest, highest))
            upper = nearest_member(slot, space.entries, upper, (lowest, highest))
        trial[0][j], trial[1][j] = lower, upper
    return True
