"""Convexity by rules on the expression graph. Nothing here samples a function."""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from pyomo_cbs.intervals.arithmetic import Interval
from pyomo_cbs.model.graph import Graph, Node
from pyomo_cbs.model.operators import CONCAVE, CONVEX, UNARY, UNKNOWN, Op

Hulls = Callable[[Node], Interval]  # a range that holds a node's value at every feasible point

_MOST_PRODUCTS = 50_000  # in the expansion of one quadratic form
_MOST_QUADRATIC = 500  # variables
_MULTIPLY = Op.MULTIPLY  # looking up a member of an enum takes as long as the rest of a step


class Shape(NamedTuple):
    """Of a function of one operand, over that operand's range."""

    curvature: int
    direction: int  # 1 if it rises, -1 if it falls, 0 if neither is known


def shape_of(op: Op, exponent: float | None, operand: Interval) -> Shape:
    """`exponent` is the data of a POWER_OF."""
    if op is Op.POWER_OF and exponent:
        positive = Shape(CONCAVE if 0 < exponent < 1 else CONVEX, 1 if exponent > 0 else -1)
        if exponent % 1:
            return positive
        parity = -1 if exponent % 2 else 1
    elif (function := UNARY.get(op)) and function.curvature:
        positive, parity = Shape(function.curvature, function.direction), function.parity
        if not parity:
            return positive
    else:
        return Shape(UNKNOWN, 0)
    if operand[0] >= 0:
        return positive
    if operand[1] <= 0:
        return Shape(parity * positive.curvature, -parity * positive.direction)
    if positive.direction <= 0:  # a pole or a peak at 0, or a turn further out
        return Shape(UNKNOWN, 0)
    return Shape(positive.curvature, 0) if parity > 0 else Shape(UNKNOWN, 1)


def sign_of(hull: Interval) -> int:
    return 1 if hull[0] >= 0 else -1 if hull[1] <= 0 else 0


def monomial(graph: Graph, node: Node, hulls: Hulls) -> tuple[float, dict[Node, float]] | None:
    """A node as a factor times powers of other nodes, none of which is itself a product."""
    factor, powers, todo = 1.0, dict[Node, float](), [(node, 1.0)]
    for part, power in todo:  # it grows meanwhile
        op, operands, data = graph.ops[part], graph.operands[part], graph.data[part]
        whole = not power % 1
        splits = whole or all(hulls(operand)[0] >= 0 for operand in operands)
        if len(todo) > 40:
            return None
        if op is Op.CONSTANT or (op is Op.SUM and len(operands) == 1 and splits):
            value = data if op is Op.CONSTANT else data[0]
            if not 1e-30 < (abs(value) if whole else value) < 1e30 or abs(power) > 8:
                return None
            factor *= value**power
            todo += [(operand, power) for operand in operands]
        elif op in (Op.MULTIPLY, Op.DIVIDE) and splits:
            todo += [(operands[0], power), (operands[1], power if op is Op.MULTIPLY else -power)]
        elif op in (Op.POWER_OF, Op.SQRT) and splits:
            todo.append((operands[0], power * (0.5 if op is Op.SQRT else data)))
        else:
            powers[part] = powers.get(part, 0.0) + power
    return factor, {base: power for base, power in powers.items() if power}


def monomial_curvature(powers: Mapping[Node, float], hulls: Hulls) -> int:
    """Of a product of powers, as a function of its bases."""
    positive = [base for base, power in powers.items() if power > 0]
    total, signed = sum(powers.values()), [base for base in powers if hulls(base)[0] < 0]
    if len(positive) == 1 and total >= 1 - 1e-12:  # such as x**2 / y
        even = not powers[positive[0]] % 2
        return CONVEX if not signed or (even and signed == positive) else UNKNOWN
    if signed:
        return UNKNOWN
    if not positive:
        return CONVEX
    return CONCAVE if len(positive) == len(powers) and total <= 1 + 1e-12 else UNKNOWN


def is_square(graph: Graph, node: Node) -> bool:
    return graph.ops[node] is Op.POWER_OF and graph.data[node] == 2


def norm_parts(graph: Graph, node: Node) -> tuple[float, dict[Node, float]] | None:
    """The constant and the weighted bases of a node sqrt(constant + sum of weighted squares)."""
    if graph.ops[node] is not Op.SQRT:
        return None
    constant, linear, others = graph.split_linear(graph.operands[node][0])
    if constant < 0 or linear or not all(c > 0 and is_square(graph, n) for n, c in others.items()):
        return None
    return constant, {graph.operands[square][0]: weight for square, weight in others.items()}


def perspective_curvature(graph: Graph, node: Node, scale: Node, hulls: Hulls) -> int:
    """Of scale * node, where the node is f(a sum of linear / scale), as in a disjunction's hull."""
    if len(graph.operands[node]) != 1:
        return UNKNOWN
    (operand,) = graph.operands[node]
    _, linear, others = graph.split_linear(operand)
    if linear or not all(is_linear_over(graph, other, scale) for other in others):
        return UNKNOWN
    # Tangents are taken anywhere in the variables' box. The ranges of a quotient, or of a scale of
    # several variables, may hold only where the constraints do.
    if len(graph.support([scale])) > 1:
        return UNKNOWN
    return shape_of(graph.ops[node], graph.data[node], (-math.inf, math.inf)).curvature


def is_linear_over(graph: Graph, node: Node, divisor: Node) -> bool:
    operands = graph.operands[node]
    is_quotient = graph.ops[node] is Op.DIVIDE and operands[1] == divisor
    return is_quotient and not graph.split_linear(operands[0])[2]


class Quadratic(NamedTuple):
    """The sum of some weighted nodes, as constant + linear @ x + x @ matrix @ x."""

    nodes: list[Node]
    variables: list[int]
    constant: float
    linear: np.ndarray
    matrix: np.ndarray


_Factors = dict[Node, list[tuple[float, dict[int, float]]]]  # two constants and linear parts each


def quadratic_part(graph: Graph, terms: Mapping[Node, float]) -> Quadratic | None:
    """The products of linear nodes among the terms, and the squares that share their variables.

    None if a variable is never squared: the form is then neither convex nor concave.
    """
    if not any(graph.ops[node] is _MULTIPLY for node in terms):
        return None
    factors = _linear_factors(graph, terms)
    products = [node for node in factors if graph.ops[node] is _MULTIPLY]
    crossed = {i for node in products for _, linear in factors[node] for i in linear}
    factors = {n: (pair) for n, pair in factors.items() if not crossed.isdisjoint(pair[0][1])}
    squared = {i for (_, a), (_, b) in factors.values() for i in a.keys() & b.keys()}
    if not crossed or not crossed <= squared or len(squared) > _MOST_QUADRATIC:
        return None
    return _expanded(terms, factors, sorted(squared))


def whole_quadratic(graph: Graph, terms: Mapping[Node, float], most: int) -> Quadratic | None:
    """The sum of all the terms, if it is quadratic in at most so many variables."""
    factors = _linear_factors(graph, terms)
    variables = {i for pair in factors.values() for _, linear in pair for i in linear}
    if len(factors) < len(terms) or len(variables) > most:
        return None
    return _expanded(terms, factors, sorted(variables))


def _linear_factors(graph: Graph, terms: Mapping[Node, float]) -> _Factors:
    factors: _Factors = {}
    for node in terms:
        if graph.ops[node] is _MULTIPLY or is_square(graph, node):
            forms = [graph.split_linear(operand) for operand in graph.operands[node]]
            if not any(others for *_, others in forms):
                factors[node] = [forms[0][:2], forms[-1][:2]]
    return factors


def _expanded(
    terms: Mapping[Node, float], factors: _Factors, variables: list[int]
) -> Quadratic | None:
    if sum(len(a) * len(b) for (_, a), (_, b) in factors.values()) > _MOST_PRODUCTS:
        return None
    place = {variable: k for k, variable in enumerate(variables)}
    matrix = np.zeros((len(place) + 1, len(place) + 1))  # the last row and column are for a 1
    for node, ((a0, a), (b0, b)) in factors.items():
        for i, p in (*a.items(), (-1, a0)):
            for j, q in (*b.items(), (-1, b0)):
                matrix[place.get(i, -1), place.get(j, -1)] += terms[node] * p * q
    matrix = (matrix + matrix.T) / 2
    if not math.isfinite(matrix.sum()):
        return None
    return Quadratic([*factors], variables, matrix[-1, -1], 2 * matrix[-1, :-1], matrix[:-1, :-1])
