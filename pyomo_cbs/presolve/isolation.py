"""Solve an equality for a variable that occurs in a nonlinear term, as r in r * a == b.

The points where a divisor is zero are lost, so the result is for searches and never for proofs.
"""

import math
from collections import Counter
from dataclasses import replace

from pyomo_cbs.model.checkpoints import heed_deadline
from pyomo_cbs.model.derivatives import Differentiator
from pyomo_cbs.model.graph import Graph, Node
from pyomo_cbs.model.operators import JUMPS, KINKS, Op
from pyomo_cbs.model.problem import Constraint, Problem
from pyomo_cbs.presolve.bounds import USUAL_TOLERANCE

_CANDIDATES = 6  # variables that are tried in one row
_LARGEST_ROW = 2000  # nodes


def with_isolated_variables(problem: Problem) -> Problem:
    """Each equality that allows it becomes "variable - its definition == 0"."""
    graph = problem.graph.copy()
    supports = {
        number: [i for i in graph.support([row.body]) if not problem.variables[i].discrete]
        for number, row in enumerate(problem.constraints)
        if row.equality and row.tolerance <= USUAL_TOLERANCE
    }
    uses = Counter(index for support in supports.values() for index in support)
    rows, defined = list(problem.constraints), set[int]()
    for number in sorted(supports, key=lambda number: len(supports[number])):
        heed_deadline()
        row, free = rows[number], [index for index in supports[number] if index not in defined]
        # A wide range is the modeller's sign of a quantity that follows from the others.
        free.sort(key=lambda i: (uses[i], problem.variables[i].lower - problem.variables[i].upper))
        for index in free[:_CANDIDATES]:
            if solved := _solve_for(graph, problem, row, index):
                body = graph.subtract(graph.variable(index), solved[0])
                rows[number] = replace(row, body=body, lower=0.0, upper=0.0)
                rows += [Constraint(row.name, n, 0.0, math.inf, 0.0) for n in solved[1]]
                defined.add(index)
                break
    return replace(problem, graph=graph, constraints=rows) if defined else problem


def _solve_for(
    graph: Graph, problem: Problem, row: Constraint, index: int
) -> tuple[Node, list[Node]] | None:
    """The variable's value, and the nodes that must not be negative for it to be right."""
    own, nodes = graph.variable(index), graph.reachable([row.body])
    if len(nodes) > _LARGEST_ROW:
        return None
    dependent = {own}
    for node in nodes:
        if not dependent.isdisjoint(graph.operands[node]):
            dependent.add(node)
    node, value, nonnegative = row.body, graph.constant(row.lower), list[Node]()
    while node != own:
        op, operands = graph.ops[node], graph.operands[node]
        places = [place for place, operand in enumerate(operands) if operand in dependent]
        if len(places) > 1:
            if any(graph.ops[n] in JUMPS | KINKS for n in dependent):
                return None
            root = _root_of_affine(graph, node, value, index)
            return None if root is None else (root, nonnegative)
        inner = operands[places[0]]
        if op is Op.SQRT or op is Op.POWER_OF:
            exponent = 0.5 if op is Op.SQRT else graph.data[node]
            positive = inner == own and problem.variables[index].lower >= 0
            if not exponent or not (exponent % 1 or positive or exponent == -1):
                return None
            nonnegative += [value] * (exponent != -1 and not graph.is_constant(value))
            value = graph.power(value, 1 / exponent)
        elif (inverted := _invert(graph, node, places[0], value)) is not None:
            value = inverted
        else:
            return None
        node = inner
    return value, nonnegative


def _invert(graph: Graph, node: Node, place: int, value: Node) -> Node | None:
    """The operand at a place, if the node has this value."""
    op, operands, data = graph.ops[node], graph.operands[node], graph.data[node]
    if op is Op.SUM and data[place]:
        rest = [(-c, n) for k, (c, n) in enumerate(zip(data, operands, strict=True)) if k != place]
        return graph.scale(1 / data[place], graph.sum([(1.0, value), *rest]))
    if op is Op.DIVIDE and not place:
        return graph.multiply(value, operands[1])
    if op is Op.LOG or op is Op.LOG10:
        return graph.make(Op.EXP, graph.scale(1 if op is Op.LOG else math.log(10), value))
    if value == graph.zero:  # x * y == 0 does not say which factor is
        return None
    if op is Op.MULTIPLY:
        return graph.make(Op.DIVIDE, value, operands[1 - place])
    if op is Op.DIVIDE:
        return graph.make(Op.DIVIDE, operands[0], value)
    return graph.make(Op.LOG, value) if op is Op.EXP else None


def _root_of_affine(graph: Graph, node: Node, value: Node, index: int) -> Node | None:
    """Where a node has this value, if it is slope * variable + offset."""
    support, small = graph.support([node]), Graph()  # a differentiator examines its whole graph
    (copy,) = graph.substitute([node], {i: small.variable(i) for i in support}, small)
    slope = Differentiator(small, [index]).gradient(copy).get(index)
    if slope is None or index in small.support([slope]):
        return None
    at_zero = {i: graph.variable(i) for i in support} | {index: graph.zero}
    slope, offset = small.substitute([slope, copy], at_zero, graph)
    rise = graph.subtract(value, offset)
    return None if rise == graph.zero else graph.make(Op.DIVIDE, rise, slope)
