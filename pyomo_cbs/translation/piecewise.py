"""A call of a `PiecewiseLinearFunction`, as the simplices on which it is linear."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

from pyomo.core import value

from pyomo_cbs.model.checkpoints import paced
from pyomo_cbs.model.formulas import Relation, Simplex, Triangulation
from pyomo_cbs.model.graph import Graph, Node
from pyomo_cbs.model.operators import Op
from pyomo_cbs.model.problem import UnsupportedModelError

_ROUNDING = 1e-9  # in barycentric coordinates; Pyomo allows 1e-8
Vertices = Sequence[Sequence[float]]


def piecewise_linear(
    call: Any, operands: Sequence[Node], graph: Graph, translate: Callable[[Any], Node]
) -> tuple[Node, Triangulation]:
    """The first simplex that holds a point counts, as in Pyomo."""
    function = call.pw_linear_function
    if not function._simplices or len(function._points[0]) != len(operands):
        raise UnsupportedModelError(
            f"the PiecewiseLinearFunction '{function.name}' has no simplices "
            f"for {len(operands)} arguments"
        )
    pieces, simplices = [], []
    taken: dict[float, float] = {}  # the value at each end that an earlier segment holds
    for simplex, linear in zip(paced(function._simplices), function._linear_functions, strict=True):
        vertices = [tuple(map(float, function._points[vertex])) for vertex in simplex]
        values = _values(function, linear, vertices)
        if len(operands) == 1:
            limits = _segment(operands[0], vertices, values, taken)
        else:
            limits = _barycentric(operands, vertices, graph)
        if limits:
            pieces.append((limits, translate(linear(*call.args))))
            simplices.append(Simplex(vertices, values, [end for end in limits if end.strict]))
    node = graph.constant(math.nan)
    for limits, piece in reversed(pieces):
        inside = functools.reduce(graph.multiply, (_truth(limit, graph) for limit in limits))
        node = graph.make(Op.SELECT, inside, piece, node)
    return node, Triangulation(operands, simplices)


def _values(function: Any, linear: Callable[..., Any], vertices: Vertices) -> list[float]:
    import numpy as np  # most models are translated without it

    values = [float(value(linear(*vertex))) for vertex in vertices]
    inside = value(linear(*np.mean(vertices, axis=0).tolist()))
    if not abs(inside - np.mean(values)) <= 1e-6 * max(1.0, *map(abs, values)):
        raise UnsupportedModelError(
            f"a piece of '{function.name}' is not linear; write it with a Disjunction instead"
        )
    return values


def _truth(limit: Relation, graph: Graph) -> Node:
    op = Op.LESS if limit.strict else Op.LESS_EQUAL
    if math.isfinite(limit.lower):
        return graph.make(op, graph.constant(limit.lower), limit.body)
    return graph.make(op, limit.body, graph.constant(limit.upper))


def _segment(
    x: Node, vertices: Vertices, values: Sequence[float], taken: dict[float, float]
) -> list[Relation]:
    (lower,), (upper,) = vertices
    if lower > upper:
        return []
    rounding = _ROUNDING * max(map(abs, values))
    ends = zip((lower, upper), values, strict=True)
    jumps = [abs(taken.setdefault(end, y) - y) > rounding for end, y in ends]
    return [Relation(x, lower, math.inf, jumps[0]), Relation(x, -math.inf, upper, jumps[1])]


def _barycentric(operands: Sequence[Node], vertices: Vertices, graph: Graph) -> list[Relation]:
    import numpy as np

    matrix = np.array([[*vertex, 1.0] for vertex in vertices]).T
    if not np.linalg.det(matrix):
        return []
    rows = np.linalg.inv(matrix).tolist()
    weights = [graph.sum(zip(row[:-1], operands, strict=True), row[-1]) for row in rows]
    return [Relation(weight, -_ROUNDING, math.inf) for weight in weights]
