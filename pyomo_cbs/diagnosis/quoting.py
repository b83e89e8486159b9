"""A statement as its user wrote it, and the data that it depends on."""

import numbers
import re
from collections.abc import Iterable
from typing import Any

import pyomo.core as pyo
from pyomo.core import expr as pyomo
from pyomo.gdp import Disjunction
from pyomo.mpec import Complementarity

from pyomo_cbs.model.names import listed
from pyomo_cbs.translation.cones import bounded_expression
from pyomo_cbs.translation.contents import Statement

_NODES, _LETTERS = 60, 160  # of a formula that is worth showing
_NAMED = 6  # data of one statement
_DECIMAL = re.compile(r"(?<![\w\[,.'])\d+\.\d+(e[-+]\d+)?(?![\w\].']|,\S)")  # but not in a name


def formula_of(statement: Statement) -> str:
    """Empty if it has none, or a long one."""
    expression = None
    if statement.kind in (pyo.Constraint, pyo.LogicalConstraint):
        expression = statement.component.expr
    if not hasattr(expression, "args") or pyomo.sizeof_expression(expression) > _NODES:
        return ""
    text = re.sub(r"  ([<=]=?)  ", r" \1 ", str(expression))
    text = _DECIMAL.sub(lambda found: f"{float(found[0]):.8g}", text)
    return text if len(text) <= _LETTERS else ""


def expressions_of(statement: Statement) -> list[Any]:
    """With the indicators that decide whether it counts."""
    component, kind = statement.component, statement.kind
    found = [] if statement.disjunct is None else [statement.disjunct.indicator_var]
    if kind is pyo.Constraint:
        found += bounded_expression(component)
    elif kind is pyo.LogicalConstraint:
        found.append(component.expr)
    elif kind is Complementarity:
        found += component._args
    elif kind is Disjunction:
        found += (disjunct.indicator_var for disjunct in component.disjuncts)
    return found


def has_variables_on_both_sides(row: Any) -> bool:
    """Pyomo then makes it `left - right` with a limit of 0, which the user has never seen."""
    sides = getattr(row.expr, "args", ())
    return len(sides) == 2 and all(map(pyomo.numvalue.is_potentially_variable, sides))


def data_in(expressions: Iterable[Any]) -> str:
    """The mutable Params and fixed variables, as in "a = 1 and b = 2"; empty if there are none."""
    found: dict[int, Any] = {}
    for expression in (each for each in expressions if hasattr(each, "is_expression_type")):
        params = pyomo.identify_mutable_parameters(expression)
        found |= {id(p): p for p in params if not p.is_constant()}
        found |= {id(var): var for var in pyomo.identify_variables(expression) if var.fixed}
    texts = [f"{item.name} = {_shown(item.value)}" for item in found.values()]
    return listed(texts, _NAMED) if texts else ""


def _shown(value: Any) -> str:
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    return f"{value:.10g}" if is_number else str(value)
