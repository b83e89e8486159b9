"""The walk over a Pyomo expression, and the arithmetic that large models consist of.

A call costs as much as the rest of a step, so each visitor looks up its operands itself, and passes
over the graph's builders where they would have nothing to fold. Few expressions are shared, so one
is remembered only when its node turns out not to be new: none is walked more than twice.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping
from typing import Any

from pyomo.core.expr import numeric_expr as numeric

from pyomo_cbs.model.checkpoints import STRIDE, heed_deadline, paced
from pyomo_cbs.model.graph import Graph, Node
from pyomo_cbs.model.operators import FUNCTIONS, Op
from pyomo_cbs.model.problem import UnsupportedModelError

NUMBERS: frozenset[Any] = frozenset({float, int})
_DEPTH = 40  # of the recursion; what lies deeper is put off
_LEG = 8  # levels; the way back from there starts anew at each multiple of it
_SHORT = 8  # terms of a sum

_CONSTANT, _SUM, _MULTIPLY = Op.CONSTANT, Op.SUM, Op.MULTIPLY
_DIVIDE, _POWER, _POWER_OF = Op.DIVIDE, Op.POWER, Op.POWER_OF
_MONOMIAL, _PRODUCT = numeric.MonomialTermExpression, numeric.ProductExpression
_NEGATION = numeric.NegationExpression
_SIMPLIFIED_EXPONENTS = frozenset({0, 0.5, 1})

# A plain function is quicker to call than the property that it stands behind.
_terms_of = numeric.SumExpression.args.fget
_pair_of = numeric.ProductExpression.args.fget
_single_of = numeric.NegationExpression.args.fget

# It takes the walk, an expression with no node yet, and the depth that is left. It gives the node,
# or None if it has put the expression off.
Visitor = Callable[[Any, Any, int], Node | None]


class Walk:
    """Builds one graph from any number of expressions."""

    def __init__(self, visitors: Mapping[type, Visitor], otherwise: Visitor) -> None:
        """The arguments are for all that is not arithmetic."""
        self.graph = Graph()
        self._visitors = defaultdict(lambda: otherwise, {**_ARITHMETIC, **visitors})
        # By id. The expressions are kept alive, or a new one could be given the id of an old one.
        self._nodes: dict[int, Node] = {}
        self._alive: list[Any] = []
        self._put_off: list[Any] = []  # the deepest first
        self._steps = 0

    def node(self, root: Any) -> Node:
        """The node of an expression, however deep."""
        self._alive.append(root)
        node = self._nodes.get(id(root))
        if node is None:
            node = self._visitors[type(root)](self, root, _DEPTH)
        return self._catch_up() if node is None else node

    def _catch_up(self) -> Node:
        """Visit what was put off, and give the node of the last of it."""
        nodes, put_off, todo = self._nodes, self._put_off, list[Any]()
        while True:
            if put_off:
                todo += reversed(put_off)
                put_off.clear()
            item = todo.pop()
            self._count(_LEG)
            if (node := nodes.get(id(item))) is None:
                node = self._visitors[type(item)](self, item, _DEPTH)
            if node is not None:
                nodes[id(item)] = node
                if not todo:
                    return node

    def _count(self, steps: int) -> None:
        self._steps += steps
        if self._steps >= STRIDE:
            self._steps = 0
            heed_deadline()

    def _later(self, expression: Any, depth: int) -> Node | None:
        """Give up an expression for now, since it reaches too deep."""
        if not depth % _LEG:
            self._put_off.append(expression)
        return None

    def _operands(self, parent: Any, children: Any, depth: int) -> list[Node] | None:
        """The nodes of any expression's children, or None if it is put off."""
        operands: list[Node] = []
        for child in paced(children):
            if (node := self._nodes.get(id(child))) is None:
                node = self._visitors[type(child)](self, child, depth - 1) if depth else None
                if node is None:
                    self._put_off += *children[len(operands) :], parent
                    return None
            operands.append(node)
        return operands

    def _number(self, number: float, _: int) -> Node:
        graph = self.graph
        node = graph.leaf(_CONSTANT, number + 0.0 if number == number else math.nan)
        if node + 1 < len(graph.ops):
            self._nodes[id(number)] = node
        return node

    def _sum(self, expression: Any, depth: int) -> Node | None:
        """A term's numeric factor or sign becomes its coefficient, with no node of its own."""
        if not depth:
            return self._later(expression, depth)
        known, graph, terms = self._nodes, self.graph, _terms_of(expression)
        ops, count = graph.ops, len(terms)
        nodes: list[Node] = []
        coefficients: list[float] = []
        has_constant, folds = False, count < 2
        for term in paced(terms) if count > _SHORT else terms:
            kind = type(term)
            if kind is _MONOMIAL or kind is _PRODUCT:
                coefficient, other = _pair_of(term)
                if type(coefficient) is float:
                    term = other
                elif type(coefficient) is int:
                    coefficient, term = coefficient + 0.0, other
                else:
                    coefficient = 1.0
                if coefficient == 0.0:
                    folds = True
                    if type(expression) is not numeric.LinearExpression:  # it may be a constant
                        coefficient, term = 1.0, terms[len(nodes)]
            elif kind is _NEGATION:
                coefficient, (term,) = -1.0, _single_of(term)
            else:
                coefficient = 1.0
            if (node := known.get(id(term))) is None:
                node = self._visitors[type(term)](self, term, depth - 1)
                if node is None:
                    if count <= _SHORT:
                        return self._later(expression, depth)
                    # Or else each deep term would start the sum anew.
                    self._put_off += *terms[len(nodes) + 1 :], expression
                    return None
            if (op := ops[node]) is _CONSTANT:
                if has_constant or coefficient != 1.0 or node == graph.zero:
                    folds = True
                has_constant = True
            elif op is _SUM and len(graph.data[node]) == 1:
                folds = True
            nodes.append(node)
            coefficients.append(coefficient)
        if folds:
            node = graph.sum(zip(coefficients, paced(nodes), strict=True))
        else:
            node = graph.intern(_SUM, tuple(nodes), tuple(coefficients))
            if node + 1 == len(ops):
                return node
        known[id(expression)] = node
        return node

    def _product(self, expression: Any, depth: int) -> Node | None:
        if not depth:
            return self._later(expression, depth)
        known, (left, right) = self._nodes, _pair_of(expression)
        if (a := known.get(id(left))) is None:
            a = self._visitors[type(left)](self, left, depth - 1)
            if a is None:
                return self._later(expression, depth)
        if (b := known.get(id(right))) is None:
            b = self._visitors[type(right)](self, right, depth - 1)
            if b is None:
                return self._later(expression, depth)
        graph = self.graph
        ops = graph.ops
        if ops[a] is _CONSTANT:
            node = graph.scale(graph.data[a], b)
        elif a == b or ops[b] is _CONSTANT:
            node = graph.multiply(a, b)
        else:
            node = graph.intern(_MULTIPLY, (a, b) if a < b else (b, a), None)
        if node + 1 < len(ops) or node in (a, b):
            known[id(expression)] = node
        return node

    def _quotient(self, expression: Any, depth: int) -> Node | None:
        if not depth:
            return self._later(expression, depth)
        known, graph, (left, right) = self._nodes, self.graph, _pair_of(expression)
        if (a := known.get(id(left))) is None:
            a = self._visitors[type(left)](self, left, depth - 1)
            if a is None:
                return self._later(expression, depth)
        if (b := known.get(id(right))) is None:
            b = self._visitors[type(right)](self, right, depth - 1)
            if b is None:
                return self._later(expression, depth)
        if graph.ops[a] is _CONSTANT:
            node = graph.make(_DIVIDE, a, b)
        elif (node := graph.intern(_DIVIDE, (a, b), None)) + 1 == len(graph.ops):
            return node
        known[id(expression)] = node
        return node

    def _power(self, expression: Any, depth: int) -> Node | None:
        if not depth:
            return self._later(expression, depth)
        known, graph, (base, exponent) = self._nodes, self.graph, _pair_of(expression)
        if (a := known.get(id(base))) is None:
            a = self._visitors[type(base)](self, base, depth - 1)
            if a is None:
                return self._later(expression, depth)
        if (b := known.get(id(exponent))) is None:
            b = self._visitors[type(exponent)](self, exponent, depth - 1)
            if b is None:
                return self._later(expression, depth)
        ops, value = graph.ops, graph.data[b]
        if ops[b] is not _CONSTANT or ops[a] is _CONSTANT or value in _SIMPLIFIED_EXPONENTS:
            node = graph.make(_POWER, a, b)
        elif (node := graph.intern(_POWER_OF, (a,), value)) + 1 == len(ops):
            return node
        known[id(expression)] = node
        return node

    def _function(self, expression: Any, depth: int) -> Node | None:
        if not depth:
            return self._later(expression, depth)
        known, graph, (argument,) = self._nodes, self.graph, _single_of(expression)
        if (a := known.get(id(argument))) is None:
            a = self._visitors[type(argument)](self, argument, depth - 1)
            if a is None:
                return self._later(expression, depth)
        op = FUNCTIONS.get(expression._name) or function_named(expression._name)
        if graph.ops[a] is _CONSTANT:
            node = graph.make(op, a)
        elif (node := graph.intern(op, (a,), None)) + 1 == len(graph.ops):
            return node
        known[id(expression)] = node
        return node


def function_named(name: str) -> Op:
    if name not in FUNCTIONS:
        raise UnsupportedModelError(
            f"the function '{name}' is unknown; wrap it in an ExternalFunction"
        )
    return FUNCTIONS[name]


# By exact type: a subclass may hold its operands in another way.
_ARITHMETIC: dict[type, Visitor] = {
    **dict.fromkeys(NUMBERS, Walk._number),
    numeric.SumExpression: Walk._sum,
    numeric.LinearExpression: Walk._sum,
    numeric.NPV_SumExpression: Walk._sum,
    numeric.ProductExpression: Walk._product,
    numeric.MonomialTermExpression: Walk._product,
    numeric.NPV_ProductExpression: Walk._product,
    numeric.DivisionExpression: Walk._quotient,
    numeric.PowExpression: Walk._power,
    numeric.UnaryFunctionExpression: Walk._function,
    numeric.AbsExpression: Walk._function,
}
