"""Groups a problem's nonlinear terms by shape, and gives each group a template.

A shape is a term's operators, its exponents, and its pattern of repeated operands. Its variables
and its other constants are the template's inputs.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from pyomo_cbs.jit import inline_kernel, kernel
from pyomo_cbs.model.checkpoints import paced
from pyomo_cbs.model.flat.graph import (
    Constants,
    FlatGraph,
    Walk,
    beneath,
    copy_nodes,
    new_walk,
    postorder,
)
from pyomo_cbs.model.flat.terms import Terms
from pyomo_cbs.model.graph import Graph, Node
from pyomo_cbs.model.operators import Op

_LARGEST = 5000  # nodes in a term
_FEWEST = 8  # terms of a shape; fewer would not repay its programs


class TermGroup(NamedTuple):
    """Instances of a template, one in each row of the arrays.

    The template's variables are those of `columns`, then those of `constants`, then the weights of
    the `terms`. Each of its roots adds to one of the `rows` of the problem.
    """

    graph: Graph
    roots: Sequence[Node]
    parts: Sequence[Node]  # each term without its weight
    columns: np.ndarray
    constants: np.ndarray  # nodes of the flat graph
    terms: np.ndarray  # places among the nonlinear entries
    rows: np.ndarray


class Shapes:
    """`of_terms` numbers the shapes. It is -1 for the terms that have few or none like them."""

    def __init__(self, terms: Terms) -> None:
        self._terms = terms
        graph, nodes = terms.graph, terms.nonlinear.columns
        self.of_terms = np.empty(len(nodes), np.int32)
        self._starts = np.zeros(len(nodes) + 1, np.int64)
        slots, room = 2 ** (2 * len(nodes)).bit_length(), len(graph.ops)
        while True:
            self._leaves = np.empty(room, np.int32)
            known = _Known(np.zeros(slots, np.int64), np.zeros(slots, np.int32), np.empty(room))
            scratch = new_walk(graph), np.empty(len(graph.ops), np.int32), known
            found = self.of_terms, self._starts, self._leaves
            if _classify(graph, terms.constants, nodes, *scratch, *found):
                break
            room *= 4
        counts = np.bincount(self.of_terms + 1)
        self.of_terms[counts[self.of_terms + 1] < _FEWEST] = -1

    def rare_nodes(self) -> int:
        graph, rare = self._terms.graph, self._terms.nonlinear.columns[self.of_terms < 0]
        return len(beneath(graph, rare, self._terms.constants.varies, new_walk(graph)))

    def groups(self) -> Iterator[TermGroup]:
        """The rare terms are one instance of one template, which has a root for each row."""
        walk, order = new_walk(self._terms.graph), np.argsort(self.of_terms, kind="stable")
        for members in np.split(order, np.flatnonzero(np.diff(self.of_terms[order])) + 1):
            if len(members):
                is_rare = self.of_terms[members[0]] < 0
                yield self._group(members[None, :] if is_rare else members[:, None], walk)

    def _group(self, members: np.ndarray, walk: Walk) -> TermGroup:
        flat, (varies, values), _, _, nonlinear = self._terms
        nodes = beneath(flat, nonlinear.columns[members[0]], varies, walk)
        own = nodes[~varies[nodes] | (flat.ops[nodes] == Op.VARIABLE)]
        leaves = own[None, :]
        if len(members) > 1:
            leaves = self._leaves[self._starts[members] + np.arange(len(own))]
        exponents = flat.operands[flat.starts[nodes[flat.ops[nodes] == Op.POWER]] + 1]
        exponents = exponents[~varies[exponents]]
        is_variable = varies[own]
        is_constant = ~is_variable & ~np.isin(own, exponents)

        graph = Graph()
        inputs = np.concatenate([own[is_variable], own[is_constant]]).tolist()
        copies = {node: graph.variable(place) for place, node in enumerate(inputs)}
        copies |= {node: graph.constant(values[node]) for node in exponents.tolist()}
        copy_nodes(flat, nodes, graph, copies)
        rows: dict[int, list[Node]] = {}
        parts = [copies[node] for node in nonlinear.columns[members[0]].tolist()]
        pairs = zip(nonlinear.rows[members[0]].tolist(), parts, strict=True)
        for place, (row, part) in enumerate(paced(pairs), len(inputs)):
            rows.setdefault(row, []).append(graph.multiply(graph.variable(place), part))
        return TermGroup(
            graph,
            [graph.add(*weighted) for weighted in rows.values()],
            parts,
            flat.numbers[leaves[:, is_variable]].astype(np.int32),
            leaves[:, is_constant],
            members,
            nonlinear.rows[members] if len(members) > 1 else np.array([list(rows)], np.int32),
        )


class _Known(NamedTuple):
    """A hash table of the shapes so far. A shape's code is its length, and then its nodes."""

    places: np.ndarray  # of the codes, counted from 1
    shapes: np.ndarray
    codes: np.ndarray


@inline_kernel
def _encode(
    graph: FlatGraph, constants: Constants, node: int, local: np.ndarray, codes: np.ndarray, at: int
) -> int:
    """Write a node's code, and give the place after it."""
    op, first, end = graph.ops[node], graph.starts[node], graph.starts[node + 1]
    if not constants.varies[node] or op == Op.VARIABLE:
        codes[at] = op if constants.varies[node] else Op.CONSTANT.value
        return at + 1
    codes[at], codes[at + 1], codes[at + 2] = op, end - first, graph.numbers[node]
    if op == Op.POWER:
        codes[at + 2] = constants.values[graph.operands[first + 1]]
    for place in range(end - first):
        codes[at + 3 + place] = local[graph.operands[first + place]]
    return at + 3 + end - first


@inline_kernel
def _slot(known: _Known, start: int) -> int:
    """Where the code that begins at `start` is, or belongs."""
    codes, length, digest = known.codes, int(known.codes[start]), 0
    for at in range(start, start + length):
        digest = (digest + int(codes[at] % 1e6 * 4096)) * 6364136223846793005 + 1
    slot = (digest >> 32) % len(known.places)
    while known.places[slot]:
        other, same = known.places[slot] - 1, 0
        while same < length and codes[other + same] == codes[start + same]:
            same += 1
        if same == length:
            break
        slot = (slot + 1) % len(known.places)
    return slot


@kernel
def _classify(
    graph: FlatGraph,
    constants: Constants,
    nodes: np.ndarray,
    walk: Walk,
    local: np.ndarray,
    known: _Known,
    shapes: np.ndarray,
    starts: np.ndarray,
    leaves: np.ndarray,
) -> bool:
    """False if there is too little room for the codes or the leaves."""
    varies, used, count = constants.varies, 0, 0
    for term in range(len(nodes)):
        size = postorder(graph, nodes[term], varies, walk, term + 1, _LARGEST)
        at, leaf, shapes[term] = used + 1, starts[term], -1
        for place in range(size):
            node = walk.order[place]
            width = graph.starts[node + 1] - graph.starts[node]
            if at + 3 + width > len(known.codes) or leaf == len(leaves):
                return False
            local[node] = place
            at = _encode(graph, constants, node, local, known.codes, at)
            if not (varies[node] and width):
                leaves[leaf] = node
                leaf += 1
        starts[term + 1] = leaf
        if size > 0:
            known.codes[used] = at - used
            slot = _slot(known, used)
            if not known.places[slot]:
                known.places[slot], known.shapes[slot] = used + 1, count
                used, count = at, count + 1
            shapes[term] = known.shapes[slot]
    return True
