"""A statement as its user wrote it, and the data that it depends on."""

import re
from collections.abc import Iterable
from typing import Any

import pyomo.core as pyo
from pyomo.core import expr as pyomo
from pyomo.core.kernel import conic
from pyomo.core.pyomoobject import PyomoObject
from pyomo.gdp import Disjunction
from pyomo.mpec import Complementarity

from pyomo_cbs.model.names import listed
from pyomo_cbs.reports.formatting import number
from pyomo_cbs.translation.cones import bounded_expression
from pyomo_cbs.translation.contents import Statement, is_kernel

_NODES, _LETTERS = 60, 160  # of a formula that is worth showing
_NAMED = 6  # data of one statement
_DECIMAL = re.compile(r"(?<![\w\[,.'])\d+\.\d+(e[-+]\d+)?(?![\w\].']|,\S)")  # but not in a name


def _as_written(statement: Any) -> Any:
    """The kernel's cones have no such expression."""
    return None if type(statement).__module__ == conic.__name__ else statement.expr


def formula_of(statement: Statement) -> str:
    """Empty if it has none, or a long one."""
    expression = None
    if statement.kind in (pyo.Constraint, pyo.LogicalConstraint):
        expression = _as_written(statement.component)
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
    sides = getattr(_as_written(row), "args", ())
    return len(sides) == 2 and all(map(pyomo.numvalue.is_potentially_variable, sides))


def data_of(expressions: Iterable[Any]) -> list[Any]:
    """The mutable Params and fixed variables. Pyomo's own search fails on `table[var]`."""
    found, seen, todo = [], dict[int, Any](), list(expressions)[::-1]
    while todo:
        item = todo.pop()
        if id(item) in seen or not isinstance(item, PyomoObject):
            continue
        seen[id(item)] = item
        if item.is_expression_type():
            todo += reversed(item.args)
        elif item.is_component_type() and not is_kernel(item) and item.is_indexed():
            continue
        elif item.fixed if item.is_variable_type() else item.is_parameter_type():
            found.append(item)
    return found


def data_in(expressions: Iterable[Any]) -> str:
    """As in "a = 1 and b = 2"; empty if there are none."""
    texts = [f"{item.name} = {number(item.value, 10)}" for item in data_of(expressions)]
    return listed(texts, _NAMED) if texts else ""
