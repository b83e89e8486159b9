"""The vector algebra of an iteration, in one pass over the arrays for each step.

Slacks and their duals are laid out as in `elastic.py`: `len(sides)` bounds, then the rows' overs,
then their unders. Where no row is elastic, the arrays of rows are empty.
"""

import math

import numpy as np

from pyomo_cbs.jit import kernel

Array = np.ndarray


@kernel
def settle(rows: Array, equal: Array, slacks: Array, residual: Array) -> tuple[float, ...]:
    """The slack of an inequality follows its row, unless that would take it near zero.

    Gives the sum and the largest of the residuals, the sum of the slacks' logarithms, and the
    largest miss of a row.
    """
    over, under = len(slacks) - 2 * len(rows), len(slacks) - len(rows)
    total = largest = miss = logarithms = 0.0
    for i in range(len(rows)):
        wanted = slacks[over + i] - rows[i]
        if not equal[i] and wanted > 0.1 * slacks[under + i]:
            slacks[under + i] = wanted
        residual[i] = slacks[under + i] - wanted
        total += abs(residual[i])
        largest = max(largest, abs(residual[i]))
        miss = max(miss, abs(rows[i]) if equal[i] else rows[i])
    product = 1.0
    for slack in slacks:  # a logarithm takes twenty times as long as a product
        product *= slack
        if not 1e-100 < product < 1e100 or slack < 0:
            logarithms += math.log(product)
            product = 1.0
    return total, largest, logarithms + math.log(product), miss


@kernel
def add_normals(rows: Array, columns: Array, jacobian: Array, weights: Array, total: Array) -> None:
    for at in range(len(rows)):
        total[columns[at]] += jacobian[at] * weights[rows[at]]


@kernel
def optimality(
    lagrangian: Array, bounded: Array, sides: Array, slacks: Array, duals: Array, scratch: Array
) -> tuple[float, ...]:
    """The dual error, the sum of the bounds' duals, and the least and the largest product."""
    for j in range(len(scratch)):
        scratch[j] = lagrangian[j]
    total = error = most = 0.0
    for k in range(len(sides)):
        scratch[bounded[k]] -= sides[k] * duals[k]
        total += duals[k]
    for slope in scratch:
        error = max(error, abs(slope))
    least = math.inf
    for k in range(len(slacks)):
        least, most = min(least, slacks[k] * duals[k]), max(most, slacks[k] * duals[k])
    return error, total, least, most


@kernel
def diagonal(bounded: Array, slacks: Array, duals: Array, primal: Array, dual: Array) -> None:
    over, under = len(bounded), len(bounded) + len(dual)
    for k in range(over):
        primal[bounded[k]] += duals[k] / slacks[k]
    for i in range(len(dual)):
        dual[i] = slacks[over + i] / duals[over + i] + slacks[under + i] / duals[under + i]


@kernel
def right_side(
    lagrangian: Array,
    rows: Array,
    bounded: Array,
    sides: Array,
    slacks: Array,
    duals: Array,
    prices: Array,
    barrier: float,
    right: Array,
) -> None:
    size, over, under = len(lagrangian), len(sides), len(sides) + len(rows)
    for j in range(size):
        right[j] = -lagrangian[j]
    for k in range(over):
        right[bounded[k]] += sides[k] * (barrier / slacks[k] - prices[k])
    for i in range(len(rows)):
        right[size + i] = barrier / duals[over + i] - barrier / duals[under + i] - rows[i]


@kernel
def slack_steps(
    x: Array,
    multipliers: Array,
    bounded: Array,
    sides: Array,
    slacks: Array,
    duals: Array,
    prices: Array,
    barrier: float,
    steps: Array,
) -> tuple[float, float]:
    """Gives the largest share by which a slack falls, and the slacks' part of the merit's slope."""
    over, under = len(sides), len(sides) + len(multipliers)
    for k in range(over):
        steps[k] = sides[k] * x[bounded[k]]
    for i in range(len(multipliers)):
        k, n = over + i, under + i
        steps[k] = barrier / duals[k] + slacks[k] * (multipliers[i] / duals[k] - 1)
        steps[n] = barrier / duals[n] - slacks[n] * (multipliers[i] / duals[n] + 1)
    fall = slope = 0.0
    for k in range(len(steps)):
        share = steps[k] / slacks[k]
        fall = max(fall, -share)
        slope += prices[k] * steps[k] - barrier * share
    return fall, slope


@kernel
def move_duals(
    slacks: Array,
    steps: Array,
    moved: Array,
    multipliers: Array,
    barrier: float,
    share: float,
    duals: Array,
    change: Array,
) -> None:
    """By the longest step in which no dual falls by more than the `share`."""
    over, under = len(duals) - 2 * len(multipliers), len(duals) - len(multipliers)
    for k in range(over):
        change[k] = (barrier - duals[k] * steps[k]) / slacks[k] - duals[k]
    for i in range(len(multipliers)):
        change[over + i], change[under + i] = -multipliers[i], multipliers[i]
    fall = share
    for k in range(len(duals)):
        fall = max(fall, -change[k] / duals[k])
    for k in range(len(duals)):
        duals[k] += share / fall * change[k]
    for k in range(over):
        centre = barrier / moved[k]
        duals[k] = min(max(duals[k], 1e-10 * centre), 1e10 * centre)


@kernel
def scatter(values: Array, places: Array, data: Array) -> None:
    for at in range(len(places)):
        data[places[at]] = values[at]


@kernel
def residual_of(
    starts: Array, rows: Array, data: Array, diagonal: Array, x: Array, right: Array, left: Array
) -> float:
    """What is `left` of a symmetric system's right side, and its largest entry.

    The matrix is an upper triangle by columns, with another diagonal in the place of its own.
    """
    for j in range(len(x)):
        total = right[j] - diagonal[j] * x[j]
        for at in range(starts[j], starts[j + 1] - 1):
            total -= data[at] * x[rows[at]]
            left[rows[at]] -= data[at] * x[j]
        left[j] = total
    largest = 0.0
    for entry in left:
        largest = max(largest, abs(entry)) if entry == entry else math.inf
    return largest
