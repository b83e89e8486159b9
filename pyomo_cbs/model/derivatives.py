"""Reverse-mode derivatives, as further nodes of the same graph."""

import math
from collections.abc import Collection, Sequence

from pyomo_cbs.model.checkpoints import STRIDE, heed_deadline, paced
from pyomo_cbs.model.evaluation import evaluate
from pyomo_cbs.model.graph import Graph, Node
from pyomo_cbs.model.operators import EDGE, JUMPS, UNARY, Op, inside, reciprocal

_FLAT = JUMPS - {Op.SELECT}
# Looking up a member of an enum takes as long as the rest of a step.
_VARIABLE, _SUM, _MULTIPLY, _POWER_OF = Op.VARIABLE, Op.SUM, Op.MULTIPLY, Op.POWER_OF
_SELECT = Op.SELECT


class Differentiator:
    """Differentiates nodes with respect to some of the variables, sharing work between them.

    At a kink it gives one of the slopes, and a jump counts as flat. For black boxes without
    slopes of their own, see `codegen.functions`.
    """

    def __init__(self, graph: Graph, variables: Collection[int]) -> None:
        self.graph = graph
        self._variables = frozenset(variables)
        self._varying: set[Node] = set()
        self._examined = 0  # the nodes before this one are in `_varying` if they belong there
        self._partials: dict[tuple[Node, int], Node] = {}
        self.steps = 0  # the nodes that all gradients so far have passed through

    def _examine_new_nodes(self) -> None:
        graph, varying = self.graph, self._varying
        for node in paced(range(self._examined, len(graph))):
            op = graph.ops[node]
            if op is _VARIABLE:
                if graph.data[node] in self._variables:
                    varying.add(node)
            elif op not in _FLAT and not varying.isdisjoint(graph.operands[node]):
                varying.add(node)
        self._examined = len(graph)

    def gradient(self, root: Node) -> dict[int, Node]:
        """The node of each partial derivative that is not always zero, by variable."""
        return self.weighted_gradient([(root, self.graph.one)])

    def weighted_gradient(self, terms: Sequence[tuple[Node, Node]]) -> dict[int, Node]:
        """The gradient of the sum of root * weight over the terms, the weights held constant."""
        graph, varying = self.graph, self._varying
        shares = self._seeded(terms)
        gradient: dict[int, Node] = {}
        in_branch: set[Node] = set()
        for node in paced(sorted(shares, reverse=True)):
            own, op = shares.pop(node), graph.ops[node]
            adjoint = own[0][1] if len(own) == 1 and own[0][0] == 1 else graph.sum(paced(own))
            if adjoint == graph.zero:
                continue
            if op is _VARIABLE:
                gradient[graph.data[node]] = adjoint
                continue
            operands = graph.operands[node]
            if op is _SELECT or node in in_branch:
                in_branch.update(operands)
            for place, operand in enumerate(paced(operands)):
                if operand not in varying:
                    continue
                if op is _SUM:
                    shares[operand].append((graph.data[node][place], adjoint))
                    continue
                share = self._partial(node, place)
                if adjoint != graph.one:
                    share = graph.multiply(adjoint, share)
                if node in in_branch:  # a branch that is not taken may have an undefined slope
                    share = graph.make(_SELECT, adjoint, share, graph.zero)
                shares[operand].append((1.0, share))
        return gradient

    def _seeded(self, terms: Sequence[tuple[Node, Node]]) -> dict[Node, list[tuple[float, Node]]]:
        """For each node that varies under the roots, the terms of its adjoint: so far, weights."""
        shares: dict[Node, list[tuple[float, Node]]] = {}
        for root, weight in terms:
            if root >= self._examined:
                self._examine_new_nodes()
            if root in self._varying:
                shares.setdefault(root, []).append((1.0, weight))
        todo, operands, varying = list(shares), self.graph.operands, self._varying
        while todo:
            for operand in operands[todo.pop()]:
                if operand in varying and operand not in shares:
                    shares[operand] = []
                    todo.append(operand)
            self.steps += 1
            if not self.steps % STRIDE:
                heed_deadline()
        return shares

    def _partial(self, node: Node, place: int) -> Node:
        if (node, place) not in self._partials:
            self._partials[node, place] = partial(self.graph, node, place)
        return self._partials[node, place]


def are_infinite(graph: Graph, slopes: Sequence[Node], point: Sequence[float]) -> list[bool]:
    """Whether each slope is finite only because it is taken just inside the edge of a domain."""
    edges, operands = (graph.constant(EDGE), graph.constant(EDGE**0.5)), graph.operands
    maxima = (node for node in graph.reachable(slopes) if graph.ops[node] is Op.MAX)
    if not (guards := [node for node in maxima if operands[node][1] in edges]):
        return [False] * len(slopes)
    unguarded = graph.copy()
    for node in guards:
        unguarded.operands[node] = operands[node][0], graph.zero
    pairs = zip(evaluate(graph, slopes, point), evaluate(unguarded, slopes, point), strict=True)
    return [bool(near) and not math.isfinite(at_edge) for near, at_edge in pairs]


def partial(g: Graph, node: Node, place: int) -> Node:
    """The derivative of any node but a sum by one of its operands."""
    op, operands = g.ops[node], g.operands[node]
    x = operands[0]
    if op is _MULTIPLY:
        return operands[1 - place]
    if op is _POWER_OF:
        exponent = g.data[node]
        base = inside(g, x) if 0 < exponent < 2 and exponent != 1 else x
        power = base if exponent == 2 else g.power(base, exponent - 1)
        return g.scale(exponent, power) if exponent else g.zero
    if op in UNARY and (slope := UNARY[op].slope):
        return slope(g, x, node)
    if op is Op.DIVIDE:
        inverse = reciprocal(g, operands[1])
        return g.scale(-1, g.multiply(node, inverse)) if place else inverse
    if op is Op.POWER:
        if place:
            return g.multiply(node, g.make(Op.LOG, inside(g, x)))
        base = g.make(Op.SELECT, x, x, g.constant(EDGE))
        return g.multiply(operands[1], g.make(Op.POWER, base, g.scale(1, operands[1], -1)))
    if op in (Op.MIN, Op.MAX):
        first = g.make(Op.EQUAL, node, x)
        return g.scale(-1, first, 1) if place else first
    if op is _SELECT:
        return g.make(op, x, g.constant(place == 1), g.constant(place == 2))
    if op is Op.CALL:
        return g.make(op, *operands, data=g.data[node].slope(place))
    raise NotImplementedError(f"{op!r} has no slope")
