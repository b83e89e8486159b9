"""A row that holds only where a binary is 1, as rows that hold everywhere."""

import math
from dataclasses import replace

from pyomo_cbs.model.checkpoints import paced
from pyomo_cbs.model.graph import Graph, Node
from pyomo_cbs.model.operators import Op
from pyomo_cbs.model.problem import Constraint, Switch
from pyomo_cbs.model.ranges import Ranges

# Times the row's largest coefficient. With more, a binary that an LP takes for 1 frees the row.
_LARGEST_M = 1e7
_MARGIN = 1e-9  # for rounding in the ranges


def selected(row: Constraint, guard: Node, graph: Graph) -> Constraint:
    """The row is not evaluated where the guard is 0. A relaxation can make nothing of this."""
    met = min(max(0.0, row.lower), row.upper)
    return replace(row, body=graph.make(Op.SELECT, guard, row.body, graph.constant(met)))


def relaxed(
    row: Constraint, guard: Node, graph: Graph, ranges: Ranges
) -> tuple[list[Constraint], Switch | None]:
    """Big-M where the bounds prove one, and else the product of the guard and the miss."""
    body = _defined_while_off(row.body, guard, graph, ranges)
    if body is None:
        return [selected(row, guard, graph)], None
    least, most = ranges.of(body)
    _, linear, others = graph.split_linear(body)
    largest = _LARGEST_M * max(map(abs, [*linear.values(), *others.values()]), default=1.0)
    above, below = most - row.upper, row.lower - least
    big_m, products, row = [], [], replace(row, switched=True)
    sides = [(1, row.upper, above), (-1, row.lower, below)]
    if row.equality and above > largest and below > largest:
        product = _product(guard, body, row.lower, graph)
        products, sides = [replace(row, body=product, lower=0.0, upper=0.0)], []
    for sign, limit, reach in sides:
        if math.isinf(limit):
            continue
        if reach <= largest:
            # A row that its range meets must stay: it may be the very reason for that range.
            size = max(reach if reach % 1 == 0 else reach * (1 + _MARGIN), 0.0)
            side = (
                graph.sum([(1, body), (-sign * size, graph.scale(-1, guard, 1))]) if size else body
            )
            big_m.append(_one_sided(row, side, sign, limit))
        else:
            products.append(_one_sided(row, _product(guard, body, limit, graph), sign, 0.0))
    rows = big_m + products
    if not rows and body != row.body:  # it still rules out the points where it is undefined
        rows = [_one_sided(row, body, 1, 1e300)]
    return rows, Switch(guard, replace(row, body=body), big_m)


def _one_sided(row: Constraint, body: Node, sign: int, limit: float) -> Constraint:
    lower, upper = (-math.inf, limit) if sign > 0 else (limit, math.inf)
    return replace(row, body=body, lower=lower, upper=upper)


def _product(guard: Node, body: Node, limit: float, graph: Graph) -> Node:
    return graph.multiply(guard, graph.scale(1, body, -limit))


def _defined_while_off(root: Node, guard: Node, graph: Graph, ranges: Ranges) -> Node | None:
    """The same where the guard is 1. Where it is 0, each operand that could fail is harmless.

    So log(x) becomes log(guard * x + 1 - guard). None if an operator has no such operand.
    """
    new: dict[Node, Node] = {}
    for node in paced(graph.reachable([root])):
        op, data = graph.ops[node], graph.data[node]
        if op is Op.CALL or op is Op.TABLE:
            return None
        if op in (Op.CONSTANT, Op.SUM) and not math.isfinite(sum(data) if op is Op.SUM else data):
            return None
        operands = [new[operand] for operand in graph.operands[node]]
        made = graph.make(op, *operands, data=data) if operands else node
        if graph.operands[made] and (risky := ranges.risky_operands(made)):
            operands = list(graph.operands[made])
            for place, harmless in risky.items():
                lower, upper = ranges.of(operands[place])
                on, off = graph.multiply(guard, operands[place]), graph.scale(-1, guard, 1)
                operands[place] = graph.sum([(1, on), (harmless, off)])
                ranges.known[operands[place]] = min(lower, harmless), max(upper, harmless)
            made = graph.make(graph.ops[made], *operands, data=graph.data[made])
        new[node] = made
    return new[root]
