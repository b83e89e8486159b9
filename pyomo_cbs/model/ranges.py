"""Ranges of nodes over a problem's bounds, from which the rows of a disjunct get their big-M.

A range encloses the values where a node is defined, but for rounding.
"""

import math
import sys
from collections import ChainMap
from collections.abc import Iterable, MutableMapping, Sequence

from pyomo_cbs.model.checkpoints import paced
from pyomo_cbs.model.graph import Graph, Node
from pyomo_cbs.model.operators import OPERATORS, UNARY, WHOLE_LINE, Function, Op, apply
from pyomo_cbs.model.problem import Constraint, Variable

Range = tuple[float, float]

_PASSES, _PASSES_IN_A_CASE = 6, 2
_TINY, _HUGE = 5e-324, sys.float_info.max
_LARGEST_EXPONENT = 700.0


def _where_finite(function: Function) -> Range:
    first, last = function.domain
    if function.poles:
        first, last = (
            x if math.isinf(x) else math.nextafter(x, to)
            for x, to in ((first, last), (last, first))
        )
    if function.overflows:
        return max(first, -_LARGEST_EXPONENT) if function.parity else first, _LARGEST_EXPONENT
    return first, last


_FINITE = {op: _where_finite(function) for op, function in UNARY.items()}
_MONOTONE = frozenset(op for op, function in UNARY.items() if function.is_monotone)


class Ranges:
    """The graph and the variables may grow, and `known` may be told the range of a new node."""

    def __init__(self, graph: Graph, variables: Sequence[Variable]) -> None:
        self._graph, self._variables = graph, variables
        self._implied: MutableMapping[int, Range] = {}
        self.known: dict[Node, Range] = {}

    def tighten(self, rows: Sequence[Constraint], passes: int = _PASSES) -> None:
        """Narrow the variables that are linear terms of these rows, which hold within tolerance."""
        graph, sides = self._graph, []
        for row in paced(rows):
            constant, linear, others = graph.split_linear(row.body)
            terms = [*((graph.variable(i), a) for i, a in linear.items()), *others.items()]
            for sign, limit in ((1, row.upper), (-1, row.lower)):
                room = sign * (limit - constant) + row.tolerance
                if linear and math.isfinite(room + sum(a for _, a in terms)):
                    sides.append(([(node, sign * a) for node, a in terms if a], room))
        for _ in range(passes):
            if not sum(self._narrow(terms, room) for terms, room in paced(sides)):
                break
            self.known = {}

    def _narrow(self, terms: Sequence[tuple[Node, float]], room: float) -> bool:
        """By sum of coefficient * node <= room. Returns whether a bound has moved."""
        graph, moved = self._graph, False
        least = [a * self.of(node)[a < 0] for node, a in terms]
        endless = [place for place, x in enumerate(least) if not math.isfinite(x)]
        if len(endless) > 1:
            return False
        finite = [x for x in least if math.isfinite(x)]
        slack = room - sum(finite) + 1e-14 * (abs(room) + sum(map(abs, finite)))
        for place in endless or range(len(terms)):
            node, a = terms[place]
            end, (lower, upper) = (slack + (0.0 if endless else least[place])) / a, self.of(node)
            gain = upper - end if a > 0 else end - lower
            if graph.ops[node] is Op.VARIABLE and lower <= end <= upper and gain > 1e-3 * abs(end):
                narrower, moved = (lower, end) if a > 0 else (end, upper), True
                self.known[node] = self._implied[graph.data[node]] = narrower
        return moved

    def tighten_by_cases(self, alternatives: Iterable[Sequence[Constraint]]) -> None:
        """One of these groups of rows holds, so a variable that each narrows lies in their hull."""
        found: list[dict[int, Range]] = []
        for rows in alternatives:
            case = Ranges(self._graph, self._variables)
            found.append({})
            case._implied = ChainMap(found[-1], self._implied)
            case.tighten(rows, _PASSES_IN_A_CASE)
        for index in set(found[0]).intersection(*found):
            lowers, uppers = zip(*(bounds[index] for bounds in found), strict=True)
            self.known[self._graph.variable(index)] = self._implied[index] = (
                min(lowers),
                max(uppers),
            )

    def of(self, root: Node) -> Range:
        todo, known, operands = [root], self.known, self._graph.operands
        while todo:
            node = todo[-1]
            if node in known:
                todo.pop()
            elif waiting := [operand for operand in operands[node] if operand not in known]:
                todo += waiting
            else:
                lower, upper = self._range(node, [known[operand] for operand in operands[node]])
                if operands[node]:  # a range that has overflowed as a whole still holds numbers
                    lower, upper = min(lower, _HUGE), max(upper, -_HUGE)
                known[node] = (lower, upper) if lower <= upper else WHOLE_LINE
        return known[root]

    def risky_operands(self, node: Node) -> dict[int, float]:
        """The operands at which an operator may be undefined, each with a value where it is not."""
        graph = self._graph
        op, data, operands = graph.ops[node], graph.data[node], graph.operands[node]
        place = int(op is Op.DIVIDE)
        lower, upper = self.of(operands[place])
        if op is Op.POWER:
            return {} if lower > 0 and math.isfinite(self.of(node)[1]) else {0: 1.0}
        if op is Op.DIVIDE or (op is Op.POWER_OF and data < 0 and data % 1 == 0):
            return {place: _near_one(lower, upper)} if lower <= 0 <= upper else {}
        if op is Op.POWER_OF:
            first, last = (_TINY if data < 0 else 0.0, math.inf) if data % 1 else WHOLE_LINE
        else:
            first, last = _FINITE.get(op, WHOLE_LINE)
        if first <= lower and upper <= last:
            return {}
        return {0: 2.0 if first == 1 else 0.0 if first < 0 else _near_one(0.0, max(upper, 0.0))}

    def _range(self, node: Node, operands: list[Range]) -> Range:
        op, data = self._graph.ops[node], self._graph.data[node]
        if op is Op.CONSTANT:
            return data, data
        if op is Op.VARIABLE:
            variable = self._variables[data]
            return self._implied.get(data, (variable.lower, variable.upper))
        if op is Op.SUM:
            terms = [_product((c, c), x) for c, x in zip(data, operands, strict=True)]
            return sum(lower for lower, _ in terms), sum(upper for _, upper in terms)
        if op is Op.MULTIPLY:
            return _product(*operands)
        if op is Op.DIVIDE:
            return _product(operands[0], _power(operands[1], -1.0))
        if op is Op.POWER_OF:
            return _power(operands[0], data)
        if op is Op.POWER and operands[0][0] > 0:
            return _image(Op.EXP, _product(_image(Op.LOG, operands[0]), operands[1]))
        if op is Op.ABS:
            return _sizes(operands[0])
        if op is Op.MIN or op is Op.MAX:
            lower, upper = map(min if op is Op.MIN else max, *operands)
            return lower, upper
        if op is Op.SELECT:
            return min(operands[1][0], operands[2][0]), max(operands[1][1], operands[2][1])
        return _image(op, operands[0]) if op in _MONOTONE else OPERATORS[op].image


def _near_one(lower: float, upper: float) -> float:
    """A number other than 0, in the range if there is one."""
    return min(upper, 1.0) if upper > _TINY else max(lower, -1.0) if lower < -_TINY else 1.0


def _product(a: Range, b: Range) -> Range:
    corners = [x * y if x and y else 0.0 for x in a for y in b]
    return min(corners), max(corners)


def _sizes(x: Range) -> Range:
    return max(x[0], -x[1], 0.0), max(-x[0], x[1])


def _power(base: Range, exponent: float) -> Range:
    def at(x: float) -> float:
        value = apply(Op.POWER_OF, [abs(x)], exponent)
        return math.copysign(math.inf if math.isnan(value) else value, x or 1.0)

    lower, upper = base
    if exponent % 2 == 0:
        lower, upper = _sizes(base)
    elif exponent % 1:
        lower, upper = max(lower, 0.0), max(upper, 0.0)
    elif exponent < 0 and lower < 0 <= upper:
        return WHOLE_LINE
    ends = min(at(lower), at(upper)), max(at(lower), at(upper))
    underflows = ends == (0, 0) and (lower or upper)
    return (-_TINY if lower < 0 else 0.0, _TINY) if underflows else ends


def _image(op: Op, x: Range) -> Range:
    first, last = _FINITE[op]
    closed = not UNARY[op].may_be_infinite
    ends = []
    for end, beyond in zip(x, WHOLE_LINE, strict=True):
        value = apply(op, [min(max(end, first), last)])
        passed = end < first if beyond < 0 else end > last
        ends.append(beyond if math.isnan(value) or (passed and not closed) else value)
    if op is Op.EXP and x[0] > last:
        ends[0] = 0.0
    if op is Op.EXP:
        ends[1] = max(ends[1], _TINY)  # or a quotient of two that underflow would be 0
    return min(ends), max(ends)
