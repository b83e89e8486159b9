"""A problem in SCIP's own operators: sums, products, powers, abs, exp, log, sin and cos.

The others are written in terms of these, with new columns where need be. No feasible point is lost.
Where a function of a continuous quantity jumps, the values of both sides are allowed at the jump.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from pyomo_cbs.model.checkpoints import paced
from pyomo_cbs.model.graph import Graph, Node
from pyomo_cbs.model.logarithms import Logarithms
from pyomo_cbs.model.operators import WHOLE_LINE, Op
from pyomo_cbs.model.overflow import passes_through
from pyomo_cbs.model.problem import Problem
from pyomo_cbs.model.ranges import Range, Ranges
from pyomo_cbs.search.bounding.prover import NoProofError
from pyomo_cbs.search.bounding.units import power_of_two

_LONGEST_LIST = 20_000  # entries of a table or a catalogue; each gets a binary
# PySCIPOpt copies a shared subexpression for each use, and recurses. Beyond these it gets a column.
_LARGEST_TREE, _DEEPEST_TREE = 5000, 100
_USUAL_FACTORS = 1e-4, 1e4  # any other is moved out of a product or a power
_HANDLED = 1e-9, 1e20  # SCIP's least divisor, and its infinity
_FLOOR = 1e-8  # below it, x * log(x) is within SCIP's tolerance of x * log(_FLOOR)
_OWN = frozenset({Op.ABS, Op.EXP, Op.LOG, Op.SIN, Op.COS})


class Column(NamedTuple):
    lower: float
    upper: float
    whole: bool
    value: Node  # its value at a point of the problem, in `Rewriting.source`


class Row(NamedTuple):
    body: Node
    lower: float
    upper: float


class Indicator(NamedTuple):
    """Where the binary column `switch` has the `value`, sign * column <= limit."""

    switch: int
    value: int
    column: int
    sign: float
    limit: float


class Rewriting:
    """The first columns are the problem's variables, each in its unit. `graph` is over columns."""

    def __init__(
        self, problem: Problem, units: Sequence[float], integral: Callable[[Node], bool]
    ) -> None:
        self.source, self.graph = problem.graph.copy(), Graph()
        self.columns: list[Column] = []
        self.rows: list[Row] = []
        self.indicators: list[Indicator] = []
        self._integral, self._ranges = integral, Ranges(self.source, problem.variables)
        if passes_through(self.source, problem.nodes, self._ranges, _HANDLED):
            raise NoProofError(
                "SCIP would rule out the points where an exponential in a divisor or a logarithm "
                "is above 1e20 or below 1e-9; give bounds that keep it between these"
            )
        self._vanishing = Logarithms(self.source, problem.nodes, problem.variables)
        self._sizes: list[tuple[int, int]] = []  # of each node of `graph` as a tree, and its depth
        self._new: dict[Node, Node] = {}
        self._variables = []
        for i, (variable, unit) in enumerate(zip(problem.variables, units, strict=True)):
            box = variable.lower / unit, variable.upper / unit
            value = self.source.scale(1 / unit, self.source.variable(i))
            self._variables.append(
                self.graph.scale(unit, self.add_column(box, bool(variable.step), value))
            )
        for i, variable in enumerate(problem.variables):
            if variable.catalogue:
                self._choose(self.source.variable(i), self._variables[i], variable.catalogue)
        for node in paced(problem.nodes):
            self._new[node] = self._rewritten(node)
        self.objective = self._new[problem.objective]
        self.rows += [Row(self._new[row.body], row.lower, row.upper) for row in problem.constraints]

    def add_column(self, box: Range, whole: bool, value: Node) -> Node:
        self.columns.append(Column(*box, whole, value))
        return self.graph.variable(len(self.columns) - 1)

    def _equate(self, a: Node, b: Node) -> None:
        self.rows.append(Row(self.graph.subtract(a, b), 0.0, 0.0))

    def _defined(self, old: Node, new: Node) -> Node:
        """A column that equals a node."""
        column = self.add_column(WHOLE_LINE, False, old)
        self._equate(new, column)
        return column

    def _choose(self, old: Node, new: Node, members: Sequence[float]) -> list[Node]:
        """A binary for each value that a node may have."""
        if len(members) > _LONGEST_LIST:
            raise NoProofError(
                f"a table or a domain has {len(members):,} entries, and SCIP would need a binary "
                "variable for each; a formula or an integer range would do"
            )
        source, graph = self.source, self.graph
        tests = (source.make(Op.EQUAL, old, source.constant(member)) for member in members)
        chosen = [self.add_column((0.0, 1.0), True, test) for test in tests]
        self._equate(graph.add(*chosen), graph.one)
        self._equate(graph.sum(zip(members, chosen, strict=True)), new)
        return chosen

    def _factored(self, node: Node) -> tuple[float, Node]:
        """A node as a positive factor times a flat sum whose coefficients are of usual sizes."""
        graph = self.graph
        constant, linear, others = graph.split_linear(node)
        terms = [(c, graph.variable(i)) for i, c in linear.items()]
        terms += [(c, other) for other, c in others.items() if c]
        largest = max((abs(c) for c, _ in terms), default=1.0)
        usual = _USUAL_FACTORS[0] < largest < _USUAL_FACTORS[1] or not largest < math.inf
        factor = 1.0 if usual else power_of_two(largest)
        return factor, graph.sum([(c / factor, term) for c, term in terms], constant / factor)

    def _operand(self, old: Node) -> Node:
        graph, sizes = self.graph, self._sizes
        new = graph.scale(*self._factored(self._new[old]))
        for operands in graph.operands[len(sizes) :]:
            depth = max((sizes[operand][1] for operand in operands), default=0)
            sizes.append((1 + sum(sizes[operand][0] for operand in operands), 1 + depth))
        if sizes[new][0] > _LARGEST_TREE or sizes[new][1] > _DEEPEST_TREE:
            new = self._new[old] = self._defined(old, new)
        return new

    def _product(self, a: Node, b: Node) -> Node:
        (p, a), (q, b) = self._factored(a), self._factored(b)
        return self.graph.scale(p * q, self.graph.multiply(a, b))

    def _power(self, base: Node, exponent: float) -> Node:
        factor, rest = self._factored(base)
        if not exponent:
            return self.graph.one
        if abs(exponent * math.log10(factor)) > 100:
            return self.graph.power(base, exponent)
        return self.graph.scale(factor**exponent, self.graph.power(rest, exponent))

    def _rewritten(self, node: Node) -> Node:
        source, graph = self.source, self.graph
        op, olds, data = source.ops[node], source.operands[node], source.data[node]
        if op is Op.VARIABLE:
            return self._variables[data]
        if op is Op.CONSTANT:
            return graph.constant(data)
        if op is Op.SUM:
            return graph.sum(zip(data, map(self._new.__getitem__, olds), strict=True))
        if op is Op.DIVIDE and source.is_constant(olds[1]) and source.data[olds[1]]:
            return graph.scale(1 / source.data[olds[1]], self._new[olds[0]])
        operands = list(map(self._operand, olds))
        a, b = operands[0], operands[-1]
        if node in self._vanishing:
            logarithm = graph.make(Op.LOG, self._floored(olds[0]))
            return graph.scale(1 if op is Op.LOG else 1 / math.log(10), logarithm)
        if op is Op.MULTIPLY and graph.ops[a] is Op.VARIABLE and self._is_entropy(*olds):
            return graph.multiply(a, graph.make(Op.LOG, a))  # which SCIP defines at 0
        if op in _OWN:
            return graph.make(op, a)
        match op:
            case Op.MULTIPLY:
                return self._product(a, b)
            case Op.DIVIDE:
                return self._product(a, self._power(b, -1))
            case Op.POWER_OF | Op.SQRT:
                return self._power(a, 0.5 if op is Op.SQRT else data)
            case Op.POWER if self._ranges.of(olds[0])[0] > 0:
                return graph.make(Op.EXP, graph.multiply(b, graph.make(Op.LOG, a)))
            case Op.POWER:
                raise NoProofError(
                    "SCIP lacks a power with a variable exponent whose base may be 0 or less; "
                    "give the base a positive lower bound"
                )
            case Op.MIN | Op.MAX:
                return self._extreme(op, a, b)
            case Op.LESS | Op.LESS_EQUAL | Op.EQUAL:
                return self._comparison(op, *olds)
            case Op.SELECT:
                return self._selection(*olds)
            case Op.TABLE:
                places = [place for place, entry in enumerate(data) if math.isfinite(entry)]
                chosen = self._choose(olds[0], a, places)
                return graph.sum(zip(map(data.__getitem__, places), chosen, strict=True))
            case Op.FLOOR | Op.CEIL if self._integral(olds[0]):
                return a
            case Op.FLOOR | Op.CEIL:
                whole, below = self.add_column(WHOLE_LINE, True, node), float(op is Op.CEIL)
                self.rows.append(Row(graph.subtract(a, whole), -below, 1 - below))
                return whole
            case Op.ASIN | Op.ACOS | Op.ATAN:
                return self._angle(node, a)
        return self._by_identity(op, a)

    def _is_entropy(self, x: Node, logarithm: Node) -> bool:
        return self.source.ops[logarithm] is Op.LOG and self.source.operands[logarithm] == (x,)

    def _extreme(self, op: Op, a: Node, b: Node) -> Node:
        distance = self.graph.make(Op.ABS, self.graph.subtract(a, b))
        return self.graph.sum([(0.5, a), (0.5, b), (0.5 if op is Op.MAX else -0.5, distance)])

    def _floored(self, old: Node) -> Node:
        """SCIP would rule out the 0 of x * log(x / total), and with it a source that is off."""
        source, new = self.source, self._operand(old)
        if source.ops[old] is Op.DIVIDE and self._ranges.of(source.operands[old][1])[0] >= 0:
            above, below = source.operands[old]
            if self._ranges.of(below)[0] < _FLOOR:
                new = self._product(self._operand(above), self._power(self._floored(below), -1))
        return self._extreme(Op.MAX, new, self.graph.constant(_FLOOR))

    def _by_identity(self, op: Op, x: Node) -> Node:
        graph, make = self.graph, self.graph.make
        match op:
            case Op.LOG10:
                return graph.scale(1 / math.log(10), make(Op.LOG, x))
            case Op.TAN:
                return graph.multiply(make(Op.SIN, x), graph.power(make(Op.COS, x), -1))
            case Op.SINH | Op.COSH:
                falling, sign = make(Op.EXP, graph.scale(-1, x)), 1 if op is Op.COSH else -1
                return graph.sum([(0.5, make(Op.EXP, x)), (0.5 * sign, falling)])
            case Op.TANH:
                # SCIP takes 1e20 for infinity, which exp(2 x) would reach at 23.
                size = make(Op.ABS, x)
                up, down = (make(Op.EXP, graph.sum([(s, x), (-1, size)])) for s in (1, -1))
                return graph.multiply(
                    graph.subtract(up, down), graph.power(graph.add(up, down), -1)
                )
            case Op.ASINH | Op.ACOSH:
                square = graph.scale(1, graph.power(x, 2), 1 if op is Op.ASINH else -1)
                return make(Op.LOG, graph.add(x, make(Op.SQRT, square)))
            case Op.ATANH:
                above, below = (make(Op.LOG, graph.scale(sign, x, 1)) for sign in (1, -1))
                return graph.sum([(0.5, above), (-0.5, below)])
        raise NoProofError(
            f"SCIP lacks the operator {op.name.lower()}; restate the model without it"
        )

    def _angle(self, node: Node, x: Node) -> Node:
        """An inverse function, as the angle that solves an equation."""
        graph, op = self.graph, self.source.ops[node]
        box = (0.0, math.pi) if op is Op.ACOS else (-math.pi / 2, math.pi / 2)
        angle = self.add_column(box, False, node)
        sine, cosine = graph.make(Op.SIN, angle), graph.make(Op.COS, angle)
        left = cosine if op is Op.ACOS else sine
        self._equate(left, graph.multiply(x, cosine) if op is Op.ATAN else x)
        return angle

    def _comparison(self, op: Op, a: Node, b: Node) -> Node:
        source, graph = self.source, self.graph
        difference = graph.subtract(self._new[a], self._new[b])
        column = graph.data[self._defined(source.subtract(a, b), difference)]
        step = float(all(map(self._is_whole, (a, b))))  # the least difference other than 0

        def beyond(sign: float) -> Node:
            """1 where sign * (a - b) < 0."""
            test = source.make(Op.LESS, *((a, b) if sign > 0 else (b, a)))
            truth = self.add_column((0.0, 1.0), True, test)
            self.indicators.append(Indicator(graph.data[truth], 1, column, sign, -step))
            self.indicators.append(Indicator(graph.data[truth], 0, column, -sign, 0.0))
            return truth

        if op is Op.LESS:
            return beyond(1)
        unequal = beyond(-1) if op is Op.LESS_EQUAL else graph.add(beyond(1), beyond(-1))
        self.rows.append(Row(unequal, 0.0, 1.0))
        return graph.scale(-1, unequal, 1)

    def _is_whole(self, node: Node) -> bool:
        source = self.source
        return source.data[node] % 1 == 0 if source.is_constant(node) else self._integral(node)

    def _selection(self, condition: Node, then: Node, otherwise: Node) -> Node:
        source, graph = self.source, self.graph
        # SCIP would rule out the points where the branch that is not taken is undefined.
        for node in source.reachable([then, otherwise]):
            is_table = source.ops[node] is Op.TABLE
            if is_table or (source.operands[node] and self._ranges.risky_operands(node)):
                raise NoProofError(
                    "SCIP lacks a conditional whose branches may be undefined; give bounds within "
                    "which both branches are defined"
                )
        least, most = self._ranges.of(condition)
        taken = self._new[condition]
        if not (self._integral(condition) and least >= 0 and most <= 1):
            self._new[source.zero] = graph.zero
            taken = graph.scale(-1, self._comparison(Op.EQUAL, condition, source.zero), 1)
        sides = (taken, self._new[then]), (graph.scale(-1, taken, 1), self._new[otherwise])
        return graph.add(*(self._product(*side) for side in sides))
