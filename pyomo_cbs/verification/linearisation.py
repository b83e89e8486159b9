"""An expression's gradient and its terms at a point, from the record of its evaluation."""

import math
from typing import NamedTuple

from pyomo_cbs.verification.arithmetic import Value
from pyomo_cbs.verification.evaluator import real


class Linearisation(NamedTuple):
    leaves: list[tuple[Value, float]]  # each input that varies, with the derivative by it
    sensitivity: float  # the sum of |x * derivative| over them
    constants: list[float]  # the terms that have no continuous variable


def linearise(root: Value) -> Linearisation:
    # The derivative of the root by each value; and that through sums and constant factors alone.
    adjoints, weights = {id(root): 1}, {id(root): 1}
    leaves, constants, sensitivity = [], [], 0.0
    for value in _users_first(root):
        adjoint, weight = adjoints.get(id(value), 0), weights.get(id(value), 0)
        if value.terms is None and not value.is_linear:
            if term := real(weight * value.number):
                constants.append(term)
        elif not value.operands and math.isfinite(slope := real(adjoint)):
            leaves.append((value, slope))
            sensitivity += abs(slope * real(value.number))
        for operand, partial in zip(value.operands, value.partials, strict=True):
            key = id(operand)
            adjoints[key] = adjoints.get(key, 0) + adjoint * partial
            if weight and value.is_linear:
                weights[key] = weights.get(key, 0) + weight * partial
    return Linearisation(leaves, sensitivity, constants)


def _users_first(root: Value) -> list[Value]:
    order, seen, stack = [], {id(root)}, [(root, iter(root.operands))]
    while stack:
        for operand in stack[-1][1]:
            if id(operand) not in seen:
                seen.add(id(operand))
                if operand.operands:
                    stack.append((operand, iter(operand.operands)))
                    break
                order.append(operand)
        else:
            order.append(stack.pop()[0])
    return order[::-1]
