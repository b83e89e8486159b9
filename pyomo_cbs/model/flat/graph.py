"""An expression graph in arrays, and the ways between it and a `Graph`."""

import itertools
from typing import NamedTuple

import numpy as np

from pyomo_cbs.jit import kernel, kernel_helper
from pyomo_cbs.model.checkpoints import paced
from pyomo_cbs.model.flat.listing import WITH_NUMBER, listing_of
from pyomo_cbs.model.flat.values import binary, function
from pyomo_cbs.model.graph import Graph, Node
from pyomo_cbs.model.operators import Op

_OPS = list(Op)
_CONSTANT, _VARIABLE, _SUM, _POWER_OF = Op.CONSTANT, Op.VARIABLE, Op.SUM, Op.POWER_OF
_NOT_FLAT = frozenset({Op.TABLE, Op.CALL, Op.EXCESS})


class FlatGraph(NamedTuple):
    """Nodes in any order. Nothing is folded, so the same nodes hold for other constants.

    A node's number is the value of a CONSTANT, the index of a VARIABLE, the exponent of a POWER_OF,
    or a factor on the whole of a SUM.
    """

    ops: np.ndarray
    starts: np.ndarray  # node i has the operands[starts[i] : starts[i + 1]]
    operands: np.ndarray
    numbers: np.ndarray

    def extended(
        self, op: Op, operands: np.ndarray, numbers: np.ndarray | float
    ) -> tuple["FlatGraph", np.ndarray]:
        """With a new node for each row of operands; and those nodes."""
        count, width = operands.shape
        graph = FlatGraph(
            np.concatenate([self.ops, np.full(count, op, np.int8)]),
            np.concatenate([self.starts, self.starts[-1] + width * np.arange(1, count + 1)]),
            np.concatenate([self.operands, operands.ravel()], dtype=np.int32),
            np.concatenate([self.numbers, np.broadcast_to(numbers, count)]),
        )
        return graph, np.arange(len(self.ops), len(graph.ops))


class Walk(NamedTuple):
    """Scratch space for `postorder`."""

    marks: np.ndarray  # for each node, the last walk that has reached it
    stack: np.ndarray
    cursors: np.ndarray
    order: np.ndarray


def new_walk(graph: FlatGraph) -> Walk:
    size = len(graph.ops)
    return Walk(np.zeros(size, np.int32), *(np.empty(size, np.int32) for _ in range(3)))


@kernel_helper
def postorder(
    graph: FlatGraph, root: int, enter: np.ndarray, walk: Walk, mark: int, most: int
) -> int:
    """List the unmarked nodes under a root in `walk.order`, operands first, and count them.

    It goes only into the nodes that are true in `enter`, and gives up with -1 beyond the `most`.
    """
    marks, stack, cursors, order = walk
    if marks[root] == mark:
        return 0
    marks[root], stack[0], cursors[0] = mark, root, 0
    depth = count = 0
    while depth >= 0:
        node = stack[depth]
        at = graph.starts[node] + cursors[depth]
        if enter[node] and at < graph.starts[node + 1]:
            cursors[depth] += 1
            operand = graph.operands[at]
            if marks[operand] != mark:
                depth += 1
                marks[operand], stack[depth], cursors[depth] = mark, operand, 0
        elif count + depth >= most:
            return -1
        else:
            order[count] = node
            count += 1
            depth -= 1
    return count


class Constants(NamedTuple):
    """For each node, whether it depends on a variable; and if not, its value."""

    varies: np.ndarray
    values: np.ndarray


def constants_of(graph: FlatGraph) -> Constants:
    size = len(graph.ops)
    constants = Constants(np.zeros(size, bool), np.zeros(size))
    _fold(graph, np.ones(size, bool), new_walk(graph), constants.varies, constants.values)
    return constants


@kernel
def _fold(
    graph: FlatGraph, everywhere: np.ndarray, walk: Walk, varies: np.ndarray, values: np.ndarray
) -> None:
    ops, starts, operands, numbers = graph
    for root in range(len(ops)):
        for place in range(postorder(graph, root, everywhere, walk, 1, len(ops))):
            node = walk.order[place]
            op, first, total = ops[node], starts[node], 0.0
            varies[node] = op == Op.VARIABLE
            for at in range(first, starts[node + 1]):
                varies[node] |= varies[operands[at]]
                total += values[operands[at]]
            if varies[node]:
                continue
            if op == Op.CONSTANT:
                values[node] = numbers[node]
            elif op == Op.SUM:
                values[node] = numbers[node] * total
            elif op == Op.POWER_OF:
                values[node] = binary(Op.POWER, total, numbers[node])
            elif starts[node + 1] == first + 1:
                values[node] = function(op, total)
            else:
                a, b = values[operands[first]], values[operands[first + 1]]
                values[node] = a * b if op == Op.MULTIPLY else binary(op, a, b)


def beneath(graph: FlatGraph, roots: np.ndarray, enter: np.ndarray, walk: Walk) -> np.ndarray:
    """The nodes that the roots depend on, operands first. The walk's marks are 0, and stay so."""
    nodes = np.empty(len(graph.ops), np.int32)
    nodes = nodes[: _list(graph, np.asarray(roots, np.int64), enter, walk, nodes)].copy()
    walk.marks[nodes] = 0
    return nodes


@kernel
def _list(
    graph: FlatGraph, roots: np.ndarray, enter: np.ndarray, walk: Walk, nodes: np.ndarray
) -> int:
    count = 0
    for root in roots:
        for place in range(postorder(graph, root, enter, walk, 1, len(nodes))):
            nodes[count] = walk.order[place]
            count += 1
    return count


def copy_nodes(flat: FlatGraph, nodes: np.ndarray, into: Graph, copies: dict[int, Node]) -> None:
    """Add to `copies` those of the nodes, listed operands first, that it lacks."""
    fields = (
        nodes,
        flat.ops[nodes],
        flat.starts[nodes],
        flat.starts[nodes + 1],
        flat.numbers[nodes],
    )
    copy_of, edges = copies.__getitem__, flat.operands.data
    for node, code, first, end, number in paced(zip(*(f.data for f in fields), strict=True)):
        if node in copies:
            continue
        op, operands = _OPS[code], map(copy_of, edges[first:end])
        if op is _CONSTANT:
            copies[node] = into.constant(number)
        elif op is _VARIABLE:
            copies[node] = into.variable(int(number))
        elif op is _SUM:
            copies[node] = into.sum(zip(itertools.repeat(number), operands))
        else:
            copies[node] = into.make(op, *operands, data=number if op is _POWER_OF else None)


def can_flatten(graph: Graph) -> bool:
    return _NOT_FLAT.isdisjoint(graph.ops)


def flattened(graph: Graph) -> FlatGraph:
    """The nodes keep their numbers. Each coefficient of a sum becomes a product with a new node."""
    listing = listing_of(graph, range(len(graph)))
    ops, counts, coefficients = listing.ops, listing.counts, listing.coefficients
    operands, numbers, is_sum = listing.operands.astype(np.int32), np.ones(len(ops)), ops == _SUM
    numbers[np.isin(ops, WITH_NUMBER)] = listing.numbers
    scaled = np.flatnonzero(np.repeat(is_sum, counts))[coefficients != 1]
    flat = FlatGraph(ops, np.concatenate([[0], np.cumsum(counts)]), operands, numbers)
    none = np.zeros((len(scaled), 0), np.int32)
    flat, factors = flat.extended(_CONSTANT, none, coefficients[coefficients != 1])
    flat, products = flat.extended(Op.MULTIPLY, np.c_[factors, operands[scaled]], 0.0)
    flat.operands[scaled] = products
    return flat
