"""Values of nodes at one point, in plain Python: slow, but with nothing to compile."""

import math
from collections.abc import Sequence

from pyomo_cbs.model.checkpoints import deadline
from pyomo_cbs.model.computable import computable
from pyomo_cbs.model.graph import Graph, Node
from pyomo_cbs.model.operators import Op, apply
from pyomo_cbs.model.problem import Variable

# Looking up a member of an enum takes as long as the rest of a step.
_CONSTANT, _VARIABLE = Op.CONSTANT, Op.VARIABLE


def evaluate(graph: Graph, roots: Sequence[Node], point: Sequence[float]) -> list[float]:
    """The roots' values. As in programs, a term that overflows on its way is rewritten."""
    with deadline(None):  # a point that was found must not be lost on its way back
        values = _as_written(graph, roots, point)
        if all(map(math.isfinite, values)):
            return values
        larger, box = graph.copy(), [Variable("", x, x) for x in map(float, point)]
        others = computable(larger, roots, box)
        return values if others == list(roots) else _as_written(larger, others, point)


def _as_written(graph: Graph, roots: Sequence[Node], point: Sequence[float]) -> list[float]:
    values: dict[Node, float] = {}
    for node in graph.reachable(roots):
        op, data = graph.ops[node], graph.data[node]
        if op is _VARIABLE:
            values[node] = float(point[data])
        elif op is _CONSTANT:
            values[node] = data
        else:
            values[node] = apply(op, [values[n] for n in graph.operands[node]], data)
    return [values[root] for root in roots]
