"""A logical constraint as Pyomo's Boolean expression, in which a solver can see the choices."""

from collections.abc import Iterable
from itertools import pairwise
from typing import Any

from pyomo.core.expr import logical_expr as boolean
from pyomo.core.expr.relational_expr import EqualityExpression, InequalityExpression

from pyomo_cbs.ampl.syntax.indexing import Iterated
from pyomo_cbs.ampl.syntax.nodes import (
    Chain,
    Comparison,
    Implication,
    Junction,
    Node,
    Operation,
    Scope,
    relate,
)
from pyomo_cbs.formats import operators
from pyomo_cbs.formats.operators import Term, is_number

Proposition = Any  # True, False or a Pyomo expression


def is_compound(node: Node) -> bool:
    """Whether it joins conditions on variables, once the data has settled what it can."""
    if isinstance(node, Implication) and not node.branches[0][0].varies:
        return is_compound(node.branches[0][1]) or is_compound(node.otherwise)
    joins = getattr(node, "name", "") in ("not", "<==>", "exists", "forall")
    return node.varies and (joins or isinstance(node, (Junction, Implication)))


def logical_row(node: Node, scope: Scope) -> Any:
    holds = _proposition(node, scope)
    # Pyomo refuses a row that is just True or False.
    return InequalityExpression((1.0, float(holds)), False) if type(holds) is bool else holds


def _proposition(node: Node, scope: Scope) -> Proposition:
    if not node.varies:
        return bool(node.evaluate(scope))
    if isinstance(node, Junction):
        return _joined((_proposition(each, scope) for each in node.operands), node.decisive)
    if isinstance(node, Iterated) and node.name in ("exists", "forall"):
        terms = (_proposition(node.body, scope) for _ in node.indexing.keys(scope))
        return _joined(terms, node.name == "exists")
    if isinstance(node, Implication):
        condition, consequence = node.branches[0]
        holds = _proposition(condition, scope)
        if type(holds) is bool:
            return _proposition(consequence if holds else node.otherwise, scope)
        return _either(holds, _proposition(consequence, scope), _proposition(node.otherwise, scope))
    if isinstance(node, (Comparison, Chain)):
        sides = pairwise(operand.evaluate(scope) for operand in node.operands)
        pairs = zip(node.relations, sides, strict=True)
        return _joined((_compared(relation, *pair) for relation, pair in pairs), False)
    if isinstance(node, Operation) and node.name in ("not", "<==>"):
        first, *rest = (_proposition(operand, scope) for operand in node.operands)
        return _either(first, rest[0], _negated(rest[0])) if rest else _negated(first)
    return _compared("<=", 1.0, operators.truth(node.evaluate(scope)))


def _compared(relation: str, left: Term, right: Term) -> Proposition:
    if str in (type(left), type(right)) or (is_number(left) and is_number(right)):
        return bool(relate(relation, left, right))
    if relation in ("==", "!="):
        equation = EqualityExpression((left, right))
        return equation if relation == "==" else _negated(equation)
    sides = (left, right) if "<" in relation else (right, left)
    return InequalityExpression(sides, "=" not in relation)


def _negated(term: Proposition) -> Proposition:
    return not term if type(term) is bool else boolean.NotExpression((term,))


def _either(condition: Proposition, then: Proposition, otherwise: Proposition) -> Proposition:
    if_true = _joined((_negated(condition), then), True)
    return _joined((if_true, _joined((condition, otherwise), True)), False)


def _joined(terms: Iterable[Proposition], decisive: bool) -> Proposition:
    """`or` if `decisive` is true, else `and`. Takes no more terms once one has decided."""
    undecided = []
    for term in terms:
        if term is decisive:
            return decisive
        if type(term) is not bool:
            undecided.append(term)
    if len(undecided) <= 1:
        return undecided[0] if undecided else not decisive
    return (boolean.OrExpression if decisive else boolean.AndExpression)(undecided)
