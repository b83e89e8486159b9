"""Terms such as x * log(x), which have a limit where a logarithm's argument is 0.

The search takes a factor of that argument to be a hair above 0 where it is 0. On the way back the
variables move by that hair, so that the user's model has a value, and the same one.
"""

from collections.abc import Iterable, Sequence

from pyomo_cbs.model.checkpoints import paced
from pyomo_cbs.model.graph import Graph, Node
from pyomo_cbs.model.operators import Op
from pyomo_cbs.model.problem import Variable
from pyomo_cbs.model.ranges import Ranges

HAIR = 1e-150  # no row notices it, and its square is still a float
_DEEPEST = 8  # levels of an argument in which its factors are sought
_LOGARITHMS = frozenset({Op.LOG, Op.LOG10})
_PRODUCTS = frozenset({Op.MULTIPLY, Op.DIVIDE, Op.POWER_OF, Op.SQRT})


def has_logarithms(graph: Graph) -> bool:
    return not _LOGARITHMS.isdisjoint(graph.ops)


class Logarithms:
    """The logarithms whose argument may be 0, and that have a weight which may be 0 too.

    The argument's factors that count are linear, and have a continuous variable that can move.
    """

    def __init__(self, graph: Graph, nodes: Sequence[Node], variables: Sequence[Variable]) -> None:
        """`nodes` has operands first."""
        self._graph, self._variables, self._ranges = graph, variables, Ranges(graph, variables)
        self.factors: dict[Node, list[Node]] = {}  # of each such logarithm
        self._weights: dict[Node, list[Node]] = {}  # of each product with one in it
        self._carriers: set[Node] = set()  # the nodes that grow with a logarithm
        ops, carriers = graph.ops, self._carriers
        logarithms = [node for node in nodes if ops[node] in _LOGARITHMS]
        factors = {n: list(self._vanishing(graph.operands[n][0], _DEEPEST)) for n in logarithms}
        carriers.update(node for node, found in factors.items() if found)
        for node in paced(nodes) if carriers else ():
            if not carriers.isdisjoint(graph.operands[node]):
                self._carry(node)
        self.factors = {n: factors[n] for n in self._beneath(self._weights)}

    def __bool__(self) -> bool:
        return bool(self.factors)

    def __contains__(self, node: Node) -> bool:
        return node in self.factors

    def _vanishing(self, node: Node, depth: int) -> Iterable[Node]:
        graph = self._graph
        if graph.is_constant(node) or not depth:
            return
        if graph.ops[node] is Op.VARIABLE:
            linear, others = {graph.data[node]: 1.0}, dict[Node, float]()
        else:
            _, linear, others = graph.split_linear(node)
        if not others:
            lower, upper = self._ranges.of(node)
            if lower <= 0 <= upper and not all(self._variables[i].discrete for i in linear):
                yield node
        for operand in self._parts(node) if others else ():
            yield from self._vanishing(operand, depth - 1)

    def _parts(self, node: Node) -> Sequence[Node]:
        """The operands by which a node may be 0, or 0 / 0."""
        graph = self._graph
        op, operands = graph.ops[node], graph.operands[node]
        if op is Op.SUM and min(graph.data[node]) > 0 and not any(map(graph.is_constant, operands)):
            return operands
        return operands[1:] if op is Op.SELECT else operands if op in _PRODUCTS else ()

    def _carry(self, node: Node) -> None:
        graph, carriers = self._graph, self._carriers
        op, operands = graph.ops[node], graph.operands[node]
        if op is Op.MULTIPLY:
            for carrier, weight in (operands, operands[::-1]):
                if carrier in carriers:
                    lower, upper = self._ranges.of(weight)
                    if lower <= 0 <= upper:
                        self._weights.setdefault(node, []).append(weight)
        elif op is Op.SUM:
            if graph.data[node] == (0.0,):
                self._weights[node] = [graph.zero]
        elif operands[0] not in carriers or not (
            op is Op.DIVIDE or (op is Op.POWER_OF and graph.data[node] > 0)
        ):
            return
        carriers.add(node)

    def _beneath(self, products: Iterable[Node]) -> list[Node]:
        graph, seen = self._graph, set(products)
        found = list(seen)
        for node in found:  # it grows meanwhile
            if graph.ops[node] not in _LOGARITHMS:
                fresh = self._carriers.intersection(graph.operands[node]) - seen
                seen |= fresh
                found += fresh
        return sorted(node for node in found if graph.ops[node] in _LOGARITHMS)

    def guarded(self, graph: Graph) -> dict[Node, Node]:
        """Each logarithm's stand-in, in the graph or a copy of it. Only at 0 does it differ."""
        return {node: self._guarded(graph, node) for node in paced(list(self.factors))}

    def _guarded(self, graph: Graph, logarithm: Node) -> Node:
        """It is flat at 0, where a curvature of 1e150 would hold a local solver for good."""
        raised = {}
        for factor in self.factors[logarithm]:
            is_zero = graph.make(Op.EQUAL, factor, graph.zero)
            elsewhere = graph.multiply(graph.scale(-1, is_zero, 1), factor)
            raised[factor] = graph.sum([(1.0, elsewhere), (HAIR, is_zero)])
        return graph.replaced([logarithm], raised)[0]

    def limits(self, originals: Sequence[Node], into: Graph) -> dict[Node, Node]:
        """For `Graph.substitute`, the nodes that would be undefined once variables are fixed."""
        graph = self._graph

        def is_zero(node: Node) -> bool:
            (new,) = graph.substitute([node], originals, into)
            return into.is_constant(new) and into.data[new] == 0

        gone = {node for node, factors in self.factors.items() if any(map(is_zero, factors))}
        found = {
            product: into.zero
            for product, weights in (self._weights.items() if gone else ())
            if any(map(is_zero, weights)) and not gone.isdisjoint(self._beneath([product]))
        }
        larger = graph.copy() if gone else graph
        for node in sorted(gone):
            (found[node],) = larger.substitute([self._guarded(larger, node)], originals, into)
        return found
