"""The digest of a model that the first release stored. Its folders are known again by it.

It must not change, though it leaves out disjuncts, logic and what a black box is bound to.
"""

from typing import Any

import pyomo.core as pyo
from pyomo.core.expr import MonomialTermExpression, ProductExpression
from pyomo.core.expr.numeric_expr import SumExpression
from pyomo.core.expr.numvalue import NumericConstant
from pyomo.core.expr.relational_expr import RelationalExpression

from pyomo_cbs.model.calling.fingerprint import digest
from pyomo_cbs.studies.digest import function_digest

_COMMUTATIVE = (SumExpression, ProductExpression, MonomialTermExpression)


def first_digest(model: Any) -> str:
    """Order is left out, as a Python set's differs each time."""
    seen: dict[int, tuple[Any, str]] = {}
    parts = []

    def members(kind: type) -> Any:
        return model.component_data_objects(kind, active=True)

    # A block may use any variable of its model.
    for var in model.model().component_data_objects(pyo.Var, active=True):
        listed = var.domain.isfinite() and var.domain.get_interval()[2] is None
        domain = sorted(map(repr, var.domain)) if listed else var.domain.get_interval()
        bounds = [_expression(bound, seen) for bound in (var.lower, var.upper)]
        parts.append(digest(var.name, domain, bounds, _leaf(var.value), var.fixed))
    for row in members(pyo.Constraint):
        parts.append(digest([_expression(side, seen) for side in row.to_bounded_expression()]))
    for objective in members(pyo.Objective):
        parts.append(digest(int(objective.sense), _expression(objective, seen)))
    for group in members(pyo.SOSConstraint):
        parts.append(digest(group.level, [(v.name, _leaf(w)) for v, w in group.get_items()]))
    for external in model.component_objects(pyo.ExternalFunction):
        callback = getattr(external, "_fcn", None) or getattr(external, "_fgh", None)
        parts.append(digest(external.name, function_digest(callback)))
    return digest(sorted(parts))


def _expression(root: Any, seen: dict[int, tuple[Any, str]]) -> str:
    """Visits a shared node once, without recursion. `seen` holds nodes so that ids stay unique."""
    todo = [root]
    while todo:
        node = todo.pop()
        if id(node) in seen:
            continue
        if not hasattr(node, "is_expression_type") or not node.is_expression_type():
            seen[id(node)] = node, _leaf(node)
            continue
        operands = node.args
        if waiting := [operand for operand in operands if id(operand) not in seen]:
            todo += [node, *waiting]
            continue
        digests = [seen[id(operand)][1] for operand in operands]
        order = sorted if isinstance(node, _COMMUTATIVE) else list
        # Pyomo gives no name to a comparison, such as the condition of an Expr_if.
        name = type(node).__name__ if isinstance(node, RelationalExpression) else node.getname()
        seen[id(node)] = node, digest(name, getattr(node, "strict", None), order(digests))
    return seen[id(root)][1]


def _leaf(node: Any) -> str:
    if isinstance(node, NumericConstant):
        # Its one subclass numbers a callback, differently in each process.
        return _leaf(node.value) if type(node) is NumericConstant else ""
    if getattr(node, "ctype", None) is pyo.Param:
        return f"{node.name}={_leaf(pyo.value(node, exception=False))}"
    return repr(float(node)) if isinstance(node, int | float) else str(node)
