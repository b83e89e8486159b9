"""Rewrites expressions such as 1 / (1 + exp(1400)), which overflow on the way to a finite value.

A quantity that may leave the range of floats is carried as mantissa * exp(shift). The shift is a
step function, so its slope is 0 and the mantissa's derivatives are all that there is to take. It is
0 for quantities of usual sizes, which therefore round as they would have.
"""

import functools
import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

from pyomo_cbs.model.checkpoints import paced
from pyomo_cbs.model.graph import Graph, Node
from pyomo_cbs.model.operators import Op
from pyomo_cbs.model.ranges import Range, Ranges

# A second derivative squares a quantity, so that is in danger long before its own logarithm is 709.
_FAR = 300.0
_STEP = 32.0  # of a shift
_LOW_POWER = 12  # up to this, a power overflows only where its base is absurd
_NO_SHIFT = -1e300  # of a term that is 0
_HUGE, _TINY = 1, 2

_EXPONENTIALS = frozenset({Op.EXP, Op.SINH, Op.COSH, Op.POWER})
_POWERS = frozenset({Op.POWER, Op.POWER_OF, Op.SQRT})
_LOGARITHMS = {Op.LOG: 1.0, Op.LOG10: 1 / math.log(10)}
_SATURATING = frozenset({Op.EXP, Op.TANH, Op.ATAN})
_COMPARISONS = frozenset({Op.LESS, Op.LESS_EQUAL, Op.EQUAL})
_CARRYING = frozenset({Op.SUM, Op.MULTIPLY, Op.DIVIDE, Op.ABS, Op.MIN, Op.MAX, Op.SELECT, *_POWERS})


class _Wide(NamedTuple):
    mantissa: Node
    shift: Node
    nonzero: bool = False


def may_overflow(graph: Graph) -> bool:
    """No step of this is in Python, so it is quick."""
    if not _EXPONENTIALS.isdisjoint(graph.ops):
        return True
    exponents = itertools.compress(graph.data, map(Op.POWER_OF.__eq__, graph.ops))
    return max(map(abs, exponents), default=0.0) > _LOW_POWER


def without_overflow(graph: Graph, nodes: Sequence[Node], ranges: Ranges) -> dict[Node, Node]:
    """New nodes for those that need them. `nodes` has operands first, and the graph grows."""
    sizes, rescued = _survey(graph, nodes, ranges, (-_FAR, _FAR))
    return _Rewriter(graph, sizes, rescued).rewritten(nodes) if rescued else {}


def passes_through(graph: Graph, nodes: Sequence[Node], ranges: Ranges, usual: Range) -> bool:
    """Whether some value of a usual size may come from an exponential outside this range."""
    return bool(_survey(graph, nodes, ranges, (math.log(usual[0]), math.log(usual[1])))[1])


def _survey(
    graph: Graph, nodes: Sequence[Node], ranges: Ranges, logarithms: Range
) -> tuple[dict[Node, int], set[Node]]:
    """The nodes that may be huge or tiny, and those that may bring such an operand back."""
    ops, operands = graph.ops, graph.operands
    candidates = _EXPONENTIALS | {Op.POWER_OF}
    sizes = {
        node: size
        for node in paced(nodes)
        if ops[node] in candidates and (size := _own_size(graph, node, ranges, logarithms))
    }
    rescued = set()
    for node in paced(nodes) if sizes else ():
        if not sizes.keys().isdisjoint(operands[node]):
            inner = [sizes.get(operand, 0) for operand in operands[node]]
            if _comes_back(graph, node, inner):
                rescued.add(node)
            if ops[node] in _CARRYING and (size := _carried_size(graph, node, inner, ranges)):
                sizes[node] = sizes.get(node, 0) | size
    return sizes, rescued


def _own_size(graph: Graph, node: Node, ranges: Ranges, logarithms: Range) -> int:
    """Whether an exponential or a power may be huge, or tiny."""
    op, operands = graph.ops[node], graph.operands[node]
    if op is Op.POWER_OF and not _LOW_POWER < abs(graph.data[node]) < math.inf:
        return 0
    lower, upper = ranges.of(operands[0])
    if op in _POWERS:
        exponents = ranges.of(operands[1]) if op is Op.POWER else (graph.data[node],)
        if max(map(abs, exponents)) <= _LOW_POWER:
            return 0
        bases = max(lower, -upper, math.ulp(0.0)), max(-lower, upper, math.ulp(0.0))
        corners = [p * math.log(b) for p in exponents for b in bases if p and b != 1]
        lower, upper = min(corners, default=0.0), max(corners, default=0.0)
    elif op is not Op.EXP:
        lower, upper = 0.0, max(-lower, upper)
    return _HUGE * (upper > logarithms[1]) | _TINY * (lower < logarithms[0])


def _inverted(size: int) -> int:
    return _TINY * bool(size & _HUGE) | _HUGE * bool(size & _TINY)


def _carried_size(graph: Graph, node: Node, inner: list[int], ranges: Ranges) -> int:
    op = graph.ops[node]
    if op is Op.DIVIDE:
        return inner[0] | _inverted(inner[1])
    if op is Op.POWER:
        return inner[0] | _inverted(inner[0])
    if op is Op.POWER_OF and graph.data[node] < 0:
        return _inverted(inner[0])
    size = functools.reduce(int.__or__, inner)
    if op is Op.SUM and size & _TINY:  # only if its other terms may all be 0
        others = (
            n for n, each in zip(graph.operands[node], inner, strict=True) if not each & _TINY
        )
        if not all(lower <= 0 <= upper for lower, upper in map(ranges.of, others)):
            return size & _HUGE
    return size


def _comes_back(graph: Graph, node: Node, inner: list[int]) -> bool:
    """Whether a node may be of a usual size while an operand is out of range."""
    op = graph.ops[node]
    if op is Op.DIVIDE:
        return bool(inner[1])
    if op is Op.MULTIPLY:
        return bool(inner[0] & _inverted(inner[1]))
    if op is Op.POWER_OF:
        return graph.data[node] < 1
    if op in _SATURATING or op in _COMPARISONS or op is Op.MIN or op is Op.MAX:
        return any(size & _HUGE for size in inner)
    return op in _LOGARITHMS or (op in _POWERS and bool(inner[0]))


class _Rewriter:
    def __init__(self, graph: Graph, sizes: dict[Node, int], rescued: set[Node]) -> None:
        self._graph, self._sizes, self._rescued = graph, sizes, rescued
        self._new: dict[Node, Node] = {}
        self._wides: dict[Node, _Wide] = {}

    def rewritten(self, nodes: Sequence[Node]) -> dict[Node, Node]:
        graph, new = self._graph, self._new
        wanted = set(self._rescued)
        for node in paced(nodes[::-1]):
            if node in self._rescued or (node in wanted and graph.ops[node] in _CARRYING):
                wanted.update(filter(self._sizes.__contains__, graph.operands[node]))
        for node in paced(nodes):
            if node in wanted and (node in self._sizes or graph.ops[node] in _CARRYING):
                self._wides[node] = self._widened(node)
            if node in self._rescued:
                new[node] = self._brought_back(node)
            elif not new.keys().isdisjoint(graph.operands[node]):
                operands = map(self._plain, graph.operands[node])
                new[node] = graph.make(graph.ops[node], *operands, data=graph.data[node])
        return new

    def _plain(self, node: Node) -> Node:
        return self._new.get(node, node)

    def _wide(self, node: Node) -> _Wide:
        if node in self._wides:
            return self._wides[node]
        graph = self._graph
        nonzero = graph.is_constant(node) and node != graph.zero
        return _Wide(self._plain(node), graph.zero, nonzero)

    def _brought_back(self, node: Node) -> Node:
        graph, op = self._graph, self._graph.ops[node]
        operands = list(map(self._wide, graph.operands[node]))
        if op in _LOGARITHMS:
            mantissa, shift, _ = operands[0]
            return graph.sum([(1.0, graph.make(op, mantissa)), (_LOGARITHMS[op], shift)])
        if op in _SATURATING:
            return graph.make(op, self._saturated(graph.operands[node][0]))
        if op in _COMPARISONS:
            return graph.make(op, *self._aligned(operands)[0])
        mantissa, shift, nonzero = self._wides[node]
        if not nonzero:  # 0 stays 0, however large its factor
            shift = self._stepped(mantissa, shift, self._capped(shift))
        return graph.multiply(mantissa, graph.make(Op.EXP, shift))

    def _saturated(self, node: Node) -> Node:
        """The value, or for a huge one a stand-in that is still large but can be squared."""
        mantissa, shift, _ = self._wide(node)
        return self._graph.multiply(mantissa, self._graph.make(Op.EXP, self._capped(shift)))

    def _widened(self, node: Node) -> _Wide:
        graph = self._graph
        op, data, olds = graph.ops[node], graph.data[node], graph.operands[node]
        if op not in _CARRYING:
            argument = self._saturated(olds[0]) if node in self._rescued else self._plain(olds[0])
            return self._exponential(argument) if op is Op.EXP else self._hyperbolic(op, argument)
        operands = list(map(self._wide, olds))
        a, b = operands[0], operands[-1]
        if op is Op.ABS or (op is Op.SUM and len(olds) == 1):
            mantissa = graph.make(op, a.mantissa, data=data)
            return _Wide(mantissa, a.shift, a.nonzero and data != (0.0,))
        if op is Op.SUM:
            return self._sum(node)
        if op is Op.DIVIDE and olds[0] in self._wides and graph.ops[olds[0]] is Op.SUM:
            a = self._sum(olds[0], b.shift)
        if op is Op.MULTIPLY or op is Op.DIVIDE:
            shift = graph.sum([(1.0, a.shift), (1.0 if op is Op.MULTIPLY else -1.0, b.shift)])
            return _Wide(graph.make(op, a.mantissa, b.mantissa), shift, a.nonzero and b.nonzero)
        if op is Op.POWER_OF and data in (-2, -1, 2):
            return _Wide(graph.power(a.mantissa, data), graph.scale(data, a.shift), a.nonzero)
        if op in _POWERS:
            exponent = self._plain(olds[1]) if op is Op.POWER else graph.constant(data or 0.5)
            return self._power(a, graph.zero if data == 0 else exponent)
        if op is Op.SELECT:
            first, a = self._plain(olds[0]), operands[1]
        else:
            sides = self._aligned(operands)[0]
            first = graph.make(Op.LESS_EQUAL, *(sides if op is Op.MIN else sides[::-1]))
        mantissa = graph.make(Op.SELECT, first, a.mantissa, b.mantissa)
        return _Wide(mantissa, self._stepped(first, a.shift, b.shift), a.nonzero and b.nonzero)

    def _sum(self, node: Node, usual: Node | None = None) -> _Wide:
        graph, coefficients = self._graph, self._graph.data[node]
        terms = [
            term if coefficient else _Wide(graph.scale(0, term.mantissa), term.shift)
            for coefficient, term in zip(
                coefficients, map(self._wide, graph.operands[node]), strict=True
            )
        ]
        mantissas, shift = self._aligned(terms, usual)
        return _Wide(graph.make(Op.SUM, *mantissas, data=coefficients), shift)

    def _exponential(self, argument: Node) -> _Wide:
        graph, shift = self._graph, self._rounded(argument, _STEP)
        return _Wide(graph.make(Op.EXP, graph.subtract(argument, shift)), shift, True)

    def _hyperbolic(self, op: Op, argument: Node) -> _Wide:
        graph = self._graph
        size = graph.make(Op.ABS, argument)
        far, shift, _ = self._exponential(size)
        near = graph.make(Op.EXP, graph.sum([(-1.0, size), (-1.0, shift)]))
        far = graph.sum([(0.5, far), (0.5 if op is Op.COSH else -0.5, near)])
        if op is Op.SINH:
            far = graph.multiply(far, graph.scale(-2, graph.make(Op.LESS, argument, graph.zero), 1))
        is_usual = graph.make(Op.EQUAL, shift, graph.zero)
        usual = graph.make(op, graph.multiply(is_usual, argument))
        parts = graph.multiply(is_usual, usual), graph.multiply(graph.scale(-1, is_usual, 1), far)
        return _Wide(graph.add(*parts), shift, op is Op.COSH)

    def _power(self, base: _Wide, exponent: Node) -> _Wide:
        """(m / exp(q)) ** p * exp(p * (q + shift)), where exp(q) is so near |m| as to tame p."""
        graph = self._graph
        size = graph.make(Op.MAX, graph.make(Op.ABS, base.mantissa), graph.constant(1e-100))
        q = self._rounded(graph.make(Op.LOG, size), 2.0**-20)
        q = graph.multiply(q, graph.make(Op.LESS, graph.zero, graph.make(Op.ABS, base.mantissa)))
        unit = graph.multiply(base.mantissa, graph.make(Op.EXP, graph.scale(-1, q)))
        rest, shift, _ = self._exponential(graph.multiply(exponent, graph.add(q, base.shift)))
        mantissa = graph.multiply(graph.make(Op.POWER, unit, exponent), rest)
        return _Wide(mantissa, shift, base.nonzero)

    def _aligned(
        self, terms: Sequence[_Wide], usual: Node | None = None
    ) -> tuple[list[Node], Node]:
        """The mantissas for a common shift: the largest, among the terms that are not 0.

        A term that is 0 still has slopes. It counts up to the `usual` shift, a divisor's.
        """
        graph, none = self._graph, self._graph.constant(_NO_SHIFT)
        shifts = []
        for mantissa, own, nonzero in paced(terms):
            at_zero = none if usual is None else graph.make(Op.MIN, own, usual)
            shifts.append(own if nonzero else self._stepped(mantissa, own, at_zero))
        shift = functools.reduce(functools.partial(graph.make, Op.MAX), dict.fromkeys(shifts))
        shift = graph.make(Op.FLOOR, shift)
        if usual is None and not any(term.nonzero for term in terms):
            shift = self._stepped(graph.make(Op.LESS, none, shift), shift, graph.zero)
        mantissas = []
        for term in paced(terms):
            drop = graph.subtract(term.shift, shift)
            factor = graph.make(Op.EXP, drop if term.nonzero else self._capped(drop))
            mantissas.append(graph.multiply(term.mantissa, factor))
        return mantissas, shift

    def _rounded(self, node: Node, step: float) -> Node:
        graph = self._graph
        return graph.scale(step, graph.make(Op.FLOOR, graph.scale(1 / step, node, 0.5)))

    def _capped(self, shift: Node) -> Node:
        return self._graph.make(Op.MIN, shift, self._graph.constant(_FAR))

    def _stepped(self, condition: Node, then: Node, otherwise: Node) -> Node:
        """One of two shifts. `floor` changes neither, but keeps derivatives from the condition."""
        return self._graph.make(Op.FLOOR, self._graph.make(Op.SELECT, condition, then, otherwise))
