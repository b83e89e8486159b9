"""The body of a constraint as Pyomo's relation, or as its pair of complementary conditions."""

import math
from typing import Any

from pyomo.core.expr.relational_expr import (
    EqualityExpression,
    InequalityExpression,
    RangedExpression,
)

from pyomo_cbs.ampl.syntax.faults import Fault
from pyomo_cbs.ampl.syntax.nodes import Chain, Comparison, Implication, Node, Operation, Scope
from pyomo_cbs.ampl.syntax.sets import show
from pyomo_cbs.formats import operators
from pyomo_cbs.formats.operators import Term, is_number

Bounded = tuple[float, Term, float]  # lower <= body <= upper


class Complements(Node):
    """Two conditions, with two inequalities between them. An equation counts as two."""

    is_logical = True

    def __init__(self, left: Node, right: Node, place: int) -> None:
        self.sides = (left, right)
        self.place = place
        self.varies = left.varies or right.varies
        if inequalities(left) + inequalities(right) != 2 or any(
            side.is_logical and not inequalities(side) for side in self.sides
        ):
            raise Fault(
                "complements takes two single inequalities, or an expression and either a double "
                "inequality or an equation",
                place,
            )


def inequalities(node: Node) -> int:
    """How many an algebraic constraint holds; 0 for a logical one, or for an expression."""
    if isinstance(node, Chain):
        return 2 if node.is_range else 0
    return {"<=": 1, ">=": 1, "==": 2}.get(node.name, 0) if isinstance(node, Comparison) else 0


def is_algebraic(node: Node) -> bool:
    """Whether a constraint with this body is not a logical one."""
    while isinstance(node, Implication) and not node.branches[0][0].varies:
        node = node.branches[0][1]
    return isinstance(node, Complements) or bool(inequalities(node))


def branch_taken(node: Node, scope: Scope) -> Node:
    """What is left of `condition ==> row else row` once the data has settled the condition."""
    while isinstance(node, Implication) and not node.branches[0][0].varies:
        condition, consequence = node.branches[0]
        node = consequence if condition.evaluate(scope) else node.otherwise
    return node


def relation(node: Node, scope: Scope) -> Term:
    """Made as a node, since Python would reduce a constant row to True or False."""
    node = branch_taken(node, scope)
    if not inequalities(node):
        return InequalityExpression((1.0, operators.truth(node.evaluate(scope))), False)
    assert isinstance(node, Operation)
    sides = _sides(node, scope)
    if len(sides) == 3:
        return RangedExpression(tuple(sides), False)
    # Pyomo takes the side with variables for the body, and would turn the dual round.
    both_vary = node.operands[0].varies and not is_number(sides[1])
    if both_vary and (node.name == ">=" or is_number(sides[0])):
        sides = [sides[0] - sides[1], 0.0]
    if node.name == "==":
        return EqualityExpression(tuple(sides))
    return InequalityExpression(tuple(sides if node.name == "<=" else sides[::-1]), False)


def bounded(node: Node, scope: Scope) -> Bounded:
    """The body is the side with variables, or the left less the right if both have some."""
    node = branch_taken(node, scope)
    if not inequalities(node):
        if node.is_logical or not node.varies:
            return 1.0, operators.truth(node.evaluate(scope)), math.inf
        return -math.inf, node.evaluate(scope), math.inf
    assert isinstance(node, Operation)
    sides = _sides(node, scope)
    if len(sides) == 3:
        return sides[0], sides[1], sides[2]
    (body, limit), name = sides, node.name
    if node.operands[1].varies:
        if node.operands[0].varies:
            body, limit = body - limit, 0.0
        else:
            body, limit, name = limit, body, name.translate(str.maketrans("<>", "><"))
    return -math.inf if name == "<=" else limit, body, math.inf if name == ">=" else limit


def complementary_pair(node: Complements, scope: Scope) -> tuple[Any, Any]:
    """In a form that Pyomo takes: with two finite bounds, or else with an equation."""
    first, second = sorted(node.sides, key=inequalities, reverse=True)
    lower, body, upper = bounded(first, scope)
    if inequalities(second):
        other = bounded(second, scope)
    else:  # the sign of the expression follows from the bound that is met
        term = second.evaluate(scope)
        if lower == upper:
            return EqualityExpression((body, lower)), term
        if math.isfinite(lower) and math.isfinite(upper):
            return RangedExpression((lower, body, upper), False), term
        other = (-math.inf, term, 0.0) if math.isfinite(upper) else (0.0, term, math.inf)
    pair = [(lower, body, upper), other]
    limits = [low if math.isfinite(low) else high for low, _, high in pair]
    for free, tight in ((0, 1), (1, 0)):
        if math.isinf(limits[free]):  # it is never met, so the other one must be
            if math.isinf(limits[tight]):
                raise Fault("neither side of complements has a finite bound", node.place)
            return EqualityExpression((pair[tight][1], limits[tight])), pair[free][1]
    left, right = (
        InequalityExpression((low, term) if math.isfinite(low) else (term, high), False)
        for low, term, high in pair
    )
    return left, right


def _sides(node: Operation, scope: Scope) -> list[Term]:
    """As they are written, but a double inequality from its lower bound."""
    sides = [operand.evaluate(scope) for operand in node.operands]
    rising = sides[::-1] if node.name == ">=" else sides
    for position, side in enumerate(rising):
        if type(side) is str or (type(side) is float and not math.isfinite(side)):
            no_bound = {0: -math.inf, len(sides) - 1: math.inf}.get(position)
            if side != no_bound or node.name == "==":
                raise Fault(f"a side of a constraint cannot be {show(side)}", node.place)
    if len(sides) == 2:
        return sides
    if not (is_number(sides[0]) and is_number(sides[2])):
        raise Fault("a double inequality can have variables only in the middle", node.place)
    return rising
