"""Evaluates a change of a few variables from the nodes that it reaches, and takes it back."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from pyomo_cbs.jit import inline_kernel, kernel_helper
from pyomo_cbs.model.checkpoints import paced
from pyomo_cbs.model.flat.values import IS_UNARY, binary, function
from pyomo_cbs.model.graph import Graph, Node
from pyomo_cbs.model.operators import Op

SUPPORTED = frozenset(Op) - {Op.TABLE, Op.CALL, Op.EXCESS}
NODE = np.dtype(
    [
        ("value", np.float64),
        ("before", np.float64),  # the change that is under way
        ("exponent", np.float64),
        *[(name, np.int32) for name in ("op", "level", "a", "b", "c")],  # a, b and c are operands
        ("first_user", np.int32),
        ("last_user", np.int32),
        ("next", np.int32),  # in its level's queue; -2 if it is not part of the change
    ],
    align=True,
)
_IDLE, _END = -2, -1
_POWER = np.int64(Op.POWER)


class Dag(NamedTuple):
    """The first nodes are the variables. A sum adds up its operands' changes as they come."""

    nodes: np.ndarray
    users: np.ndarray
    weights: np.ndarray  # a node's coefficient in each user that is a sum
    queues: np.ndarray  # the first waiting node of each level
    changed: np.ndarray  # the nodes of the change, after their count


def _with_factors_outside(graph: Graph, roots: Sequence[Node]) -> tuple[Graph, list[Node]]:
    """(2 * x) * y becomes 2 * (x * y), so that each variable has fewer nodes above it."""
    new, nodes = Graph(), dict[Node, Node]()
    for node in paced(graph.reachable(roots)):
        op, data = graph.ops[node], graph.data[node]
        operands, factor = [nodes[operand] for operand in graph.operands[node]], 1.0
        if op is Op.MULTIPLY:
            for place, operand in enumerate(operands):
                if new.ops[operand] is Op.SUM and len(new.operands[operand]) == 1:
                    factor, (operands[place],) = (
                        factor * new.data[operand][0],
                        new.operands[operand],
                    )
        if operands:
            nodes[node] = new.scale(factor, new.make(op, *operands, data=data))
        else:
            nodes[node] = new.variable(data) if op is Op.VARIABLE else new.constant(data)
    return new, [nodes[root] for root in roots]


def make_dag(graph: Graph, roots: Sequence[Node], variables: int) -> tuple[Dag, np.ndarray]:
    """With the place of each root. Its values are not yet computed."""
    graph, roots = _with_factors_outside(graph, roots)
    place = {graph.variable(i): i for i in range(variables)}
    fields = [(Op.VARIABLE, 0, 0, 0, 0, 0.0, 0.0)] * variables
    links: list[tuple[int, int, float]] = []
    for node in paced(graph.reachable(roots)):
        if node in place:
            continue
        op, data, own = graph.ops[node], graph.data[node], place.setdefault(node, len(fields))
        operands = [place[operand] for operand in graph.operands[node]]
        level = 1 + max((fields[operand][1] for operand in operands), default=-1)
        a, b, c, *_ = *operands, 0, 0, 0
        number = data if op in (Op.CONSTANT, Op.POWER_OF) else 0.0
        fields.append((op, level, a, b, c, number, number))
        weights = data if op is Op.SUM else [0.0] * len(operands)
        links += [(n, own, weight) for n, weight in zip(operands, weights, strict=True)]
    nodes = np.zeros(len(fields), NODE)
    names = "op", "level", "a", "b", "c", "exponent", "value"
    for name, column in zip(names, np.array(fields, float).T, strict=True):
        nodes[name] = column
    used, users, coefficients = np.array(sorted(links), float).reshape(-1, 3).T
    counts = np.bincount(used.astype(int), minlength=len(nodes))
    nodes["last_user"], nodes["next"] = np.cumsum(counts), _IDLE
    nodes["first_user"] = nodes["last_user"] - counts
    queues = np.full(nodes["level"].max() + 1, _END, np.int32)
    changed = np.zeros(len(nodes) + 1, np.int32)
    dag = Dag(nodes, users.astype(np.int32), coefficients.copy(), queues, changed)
    return dag, np.array([place[root] for root in roots], np.int64)


@inline_kernel
def _is_rare(op: int) -> bool:
    """Of a node that is no product: whether its value must be computed from its operands."""
    return (op != Op.SUM) & (op != Op.VARIABLE) & (op != Op.CONSTANT)


@kernel_helper
def _rare(nodes: Any, node: Any) -> float:
    a, b = nodes[node.a].value, nodes[node.b].value
    if node.op == Op.POWER_OF:
        return a * a if node.exponent == 2 else binary(_POWER, a, node.exponent)
    if node.op == Op.SELECT:
        return a if a != a else b if a else nodes[node.c].value
    op = np.int64(node.op)
    return function(op, a) if IS_UNARY[op] else binary(op, a, b)


@kernel_helper
def evaluate_all(dag: Dag) -> None:
    """From the variables' values. This also clears the rounding that the sums have gathered."""
    nodes = dag.nodes
    for index in range(len(nodes)):
        if nodes[index].op == Op.SUM:
            nodes[index].value = 0.0
    for index in range(len(nodes)):
        node = nodes[index]
        if node.op == Op.MULTIPLY:
            node.value = nodes[node.a].value * nodes[node.b].value
        elif _is_rare(node.op):
            node.value = _rare(nodes, node)
        for link in range(node.first_user, node.last_user):
            if nodes[dag.users[link]].op == Op.SUM:
                nodes[dag.users[link]].value += dag.weights[link] * node.value


@inline_kernel
def _enqueue(dag: Dag, index: int) -> None:
    node = dag.nodes[index]
    if node.next == _IDLE:
        node.before, node.next = node.value, dag.queues[node.level]
        dag.queues[node.level] = index
        dag.changed[0] += 1
        dag.changed[dag.changed[0]] = index


@inline_kernel
def assign(dag: Dag, variable: int, value: float) -> None:
    _enqueue(dag, variable)
    dag.nodes[variable].value = value


@kernel_helper
def propagate(dag: Dag) -> int:
    """Update what the assignments reach. Returns the links followed, negated if a value is lost."""
    nodes, links, defined = dag.nodes, len(dag.queues), True
    for level in range(len(dag.queues)):
        index, dag.queues[level] = dag.queues[level], _END
        while index != _END:
            node = nodes[index]
            index = node.next
            if node.op == Op.MULTIPLY:
                node.value = nodes[node.a].value * nodes[node.b].value
            elif _is_rare(node.op):
                node.value = _rare(nodes, node)
            change = node.value - node.before
            if change == 0:
                continue
            links += node.last_user - node.first_user
            defined &= abs(node.value) < math.inf or not abs(node.before) < math.inf
            for link in range(node.first_user, node.last_user):
                user = nodes[dag.users[link]]
                if (
                    user.op == Op.MULTIPLY
                    and nodes[user.a].value * nodes[user.b].value == user.value
                ):
                    continue  # most products of binaries stay 0; a later operand looks again
                _enqueue(dag, dag.users[link])
                if user.op == Op.SUM:
                    user.value += dag.weights[link] * change
    return links if defined else -links


@kernel_helper
def finish(dag: Dag, keep: bool) -> None:
    """Keep the change, or take it back."""
    for k in range(1, dag.changed[0] + 1):
        node = dag.nodes[dag.changed[k]]
        node.next = _IDLE
        if not keep:
            node.value = node.before
    dag.changed[0] = 0
