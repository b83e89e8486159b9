"""How far the values of nodes move when the variables move a little."""

import math
from collections.abc import Sequence

from pyomo_cbs.model.evaluation import evaluate
from pyomo_cbs.model.graph import Graph, Node
from pyomo_cbs.model.operators import JUMPS, Op, apply


def spreads(
    graph: Graph, roots: Sequence[Node], point: Sequence[float], radii: Sequence[float]
) -> list[float]:
    """An estimate, in which no terms cancel. A jump adds nothing, so a kink is not excused."""
    nodes = graph.reachable(roots)
    values = dict(zip(nodes, evaluate(graph, nodes, point), strict=True))
    found: dict[Node, float] = {}
    for node in nodes:
        op, operands, data = graph.ops[node], graph.operands[node], graph.data[node]
        total = 0.0
        if op is Op.VARIABLE:
            total = radii[data]
        elif op is Op.SUM:
            total = sum(abs(c) * found[n] for c, n in zip(data, operands, strict=True))
        elif op is Op.MULTIPLY:
            a, b = operands
            total = abs(values[a]) * found[b] + abs(values[b]) * found[a]
        elif op is Op.SELECT:
            total = found[operands[1 if values[operands[0]] else 2]]
        elif op not in JUMPS:
            inputs = [values[n] for n in operands]
            for place, operand in enumerate(operands):
                if found[operand]:
                    total += _change(op, inputs, data, place, found[operand], values[node])
        found[node] = total if total < math.inf else 0.0
    return [found[root] for root in roots]


def _change(
    op: Op, inputs: list[float], data: object, place: int, radius: float, value: float
) -> float:
    """The lesser of the changes to either side, since there may be a pole on one."""
    moved = ([*inputs[:place], inputs[place] + s, *inputs[place + 1 :]] for s in (radius, -radius))
    changes = (abs(apply(op, operands, data) - value) for operands in moved)
    return min((change for change in changes if change < math.inf), default=0.0)
