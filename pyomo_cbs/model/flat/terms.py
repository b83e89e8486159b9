"""Each root of a flat graph as a constant, a linear part and weighted nonlinear terms."""

from typing import NamedTuple

import numpy as np

from pyomo_cbs.jit import inline_kernel, kernel
from pyomo_cbs.model.flat.graph import (
    Constants,
    FlatGraph,
    Walk,
    constants_of,
    new_walk,
    postorder,
)
from pyomo_cbs.model.operators import Op


class Entries(NamedTuple):
    """Of a sparse matrix, by rows. A weight may be 0, so that the pattern holds for any data."""

    rows: np.ndarray
    columns: np.ndarray
    weights: np.ndarray

    def select(self, kept: np.ndarray | slice) -> "Entries":
        return Entries(self.rows[kept], self.columns[kept], self.weights[kept])


class Terms(NamedTuple):
    """Row i is offsets[i], plus its weighted variables, plus its weighted nodes."""

    graph: FlatGraph
    constants: Constants
    offsets: np.ndarray
    linear: Entries  # the columns are variables
    nonlinear: Entries  # the columns are nodes

    def is_finite(self) -> bool:
        parts = self.constants.values, self.offsets, self.linear.weights, self.nonlinear.weights
        return all(np.isfinite(part).all() for part in parts)

    def has_structure_of(self, other: "Terms") -> bool:
        """Whether the two differ only in constants other than exponents."""
        graph = self.graph
        if not all(map(np.array_equal, graph[:3], other.graph[:3])):
            return False
        formal, exponents = graph.ops != Op.CONSTANT, graph.starts[:-1][graph.ops == Op.POWER] + 1
        exponents = graph.operands[exponents]
        pairs = (
            (graph.numbers[formal], other.graph.numbers[formal]),
            (self.constants.values[exponents], other.constants.values[exponents]),
            (self.offsets.shape, other.offsets.shape),
            *zip(self.linear[:2], other.linear[:2], strict=True),
            *zip(self.nonlinear[:2], other.nonlinear[:2], strict=True),
        )
        return all(np.array_equal(*pair) for pair in pairs)


def split_terms(graph: FlatGraph, roots: np.ndarray) -> Terms:
    constants, size = constants_of(graph), len(graph.ops)
    is_linear, offsets = np.zeros(size, bool), np.zeros(len(roots))
    _mark_linear(graph, constants.varies, is_linear)
    room = size // 2 + len(roots)
    while True:
        entries = Entries(np.empty(room, np.int32), np.empty(room, np.int32), np.empty(room))
        scratch = new_walk(graph), np.zeros(size)
        count = _split(graph, constants, is_linear, roots, *scratch, offsets, entries)
        if count <= room:
            break
        room = count
    entries = entries.select(slice(count))
    is_variable = graph.ops[entries.columns] == Op.VARIABLE
    linear = entries.select(is_variable)
    linear = linear._replace(columns=graph.numbers[linear.columns].astype(np.int32))
    return Terms(graph, constants, offsets, linear, entries.select(~is_variable))


@kernel
def _mark_linear(graph: FlatGraph, varies: np.ndarray, is_linear: np.ndarray) -> None:
    for node in range(len(varies)):
        op, first = graph.ops[node], graph.starts[node]
        if varies[node]:
            if op == Op.MULTIPLY or op == Op.DIVIDE:
                left, right = varies[graph.operands[first]], varies[graph.operands[first + 1]]
                is_linear[node] = not right or (op == Op.MULTIPLY and not left)
            else:
                is_linear[node] = op == Op.SUM


@inline_kernel
def _pass_down(graph: FlatGraph, constants: Constants, node: int, weights: np.ndarray) -> None:
    op, first, weight = graph.ops[node], graph.starts[node], weights[node]
    if op == Op.SUM:
        for at in range(first, graph.starts[node + 1]):
            weights[graph.operands[at]] += weight * graph.numbers[node]
        return
    left, right = graph.operands[first], graph.operands[first + 1]
    if op == Op.DIVIDE:
        weights[left] += weight / constants.values[right]
    elif constants.varies[left]:
        weights[left] += weight * constants.values[right]
    else:
        weights[right] += weight * constants.values[left]


@kernel
def _split(
    graph: FlatGraph,
    constants: Constants,
    is_linear: np.ndarray,
    roots: np.ndarray,
    walk: Walk,
    weights: np.ndarray,
    offsets: np.ndarray,
    entries: Entries,
) -> int:
    """The number of entries. Those for which there is no room are only counted."""
    count = 0
    for row in range(len(roots)):
        size = postorder(graph, roots[row], is_linear, walk, row + 1, len(weights))
        weights[roots[row]], offsets[row] = 1.0, 0.0
        for place in range(size - 1, -1, -1):
            if is_linear[walk.order[place]]:
                _pass_down(graph, constants, walk.order[place], weights)
        for place in range(size):
            node = walk.order[place]
            if not constants.varies[node]:
                offsets[row] += weights[node] * constants.values[node]
            elif not is_linear[node]:
                if count < len(entries.rows):
                    entries.rows[count], entries.columns[count] = row, node
                    entries.weights[count] = weights[node]
                count += 1
            weights[node] = 0.0
    return count
