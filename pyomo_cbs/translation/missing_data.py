"""Names the NaN or infinite datum that would leave a row or an objective without a value."""

import logging
import math
import numbers
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import pyomo.core as pyo
from pyomo.core import expr as pyomo
from pyomo.core.base.component_namer import index_repr
from pyomo.core.expr import logical_expr, numeric_expr, relational_expr
from pyomo.mpec import Complementarity

from pyomo_cbs.model.checkpoints import paced
from pyomo_cbs.model.problem import UnsupportedModelError
from pyomo_cbs.translation.complementarity import pair_of
from pyomo_cbs.translation.cones import bounded_expression
from pyomo_cbs.translation.contents import Statement, is_kernel
from pyomo_cbs.translation.expressions import Translator, varies

logger = logging.getLogger("pyomo_cbs")

# In these, as in a divisor, an infinite operand means "no limit".
_LIMITING = (
    numeric_expr.MinExpression,
    numeric_expr.MaxExpression,
    relational_expr.RelationalExpression,
)
_LONGEST_QUOTE = 60


class _Use(NamedTuple):
    item: Any
    user: Any  # the expression that holds it
    needed: bool  # at every point
    limiting: bool


def refuse_missing_data(
    model: Any, translator: Translator, statements: Iterable[Statement]
) -> None:
    """What only some points need, as in a branch or a table, rules out only those points."""
    seen: set[tuple[int, bool, bool]] = set()
    alive, warning = [], ""
    for statement in statements:
        name, parts = statement.component.name, _parts(statement)
        alive.append(parts)  # or a new expression could get the id of one that was seen
        todo = [_Use(part, part, statement.disjunct is None, False) for part in parts]
        for use, value in _faults(todo, translator, seen):
            if use.needed and (math.isnan(value) or not use.limiting):
                fault = _describe(model, use, value)
                raise UnsupportedModelError(f"Cannot translate '{name}': {fault}.")
            if math.isnan(value) and not warning and not isinstance(use.item, numbers.Real):
                warning = f"In '{name}', {_describe(model, use, value)}."
    if warning:
        logger.warning("%s The points that need it count as undefined.", warning)


def _parts(statement: Statement) -> list[Any]:
    component = statement.component
    if statement.kind is pyo.Constraint:
        lower, body, upper = bounded_expression(component)
        ends = (lower, -math.inf), (upper, math.inf)
        return [body, *(end for end, none in ends if end is not None and pyo.value(end) != none)]
    if statement.kind is Complementarity:
        pair = pair_of(component)
        return [pair.bounded, pair.free]
    return [component.expr] if statement.kind in (pyo.Objective, pyo.LogicalConstraint) else []


def _faults(
    todo: list[_Use], translator: Translator, seen: set[tuple[int, bool, bool]]
) -> Iterator[tuple[_Use, float]]:
    """The data that are not finite, each with its value."""
    while todo:
        use = todo.pop()
        if (key := (id(use.item), use.needed, use.limiting)) in seen:
            continue
        seen.add(key)
        value = _value(use.item, translator)
        if value is not None and math.isfinite(value):
            continue
        operands = list(_operands(use, translator))
        inner = (_value(operand.item, translator) for operand in operands)
        if value is not None and all(x is None or math.isfinite(x) for x in inner):
            yield use, value
        else:
            todo += reversed(operands)


def _value(item: Any, translator: Translator) -> float | None:
    """Of a number, a fixed variable or an expression of Params. None for anything else."""
    if not isinstance(item, numbers.Real):
        if not hasattr(item, "is_potentially_variable"):
            return None
        if varies(item) and not (item.is_variable_type() and item.fixed):
            return None
        if varies(item) and isinstance(item.value, str):
            return None
    graph, node = translator.graph, translator.node(item)
    return graph.data[node] if graph.is_constant(node) else None


def _operands(use: _Use, translator: Translator) -> Iterator[_Use]:
    item, _, needed, limiting = use
    if not getattr(item, "is_expression_type", bool)():
        return
    places: list[tuple[Any, bool]] = [(operand, needed) for operand in item.args]
    if isinstance(item, pyomo.ExternalFunctionExpression):  # its constants are its own business
        places = [place for place in places if varies(place[0])]
    elif isinstance(item, pyomo.GetItemExpression):
        table = item.args[0]
        entries = table.values() if getattr(table, "mutable", False) else ()
        places = [*(p for p in places[1:] if varies(p[0])), *((e, False) for e in entries)]
    elif isinstance(item, pyomo.Expr_ifExpression):
        graph, condition = translator.graph, translator.node(item.args[0])
        if graph.is_constant(condition):
            places = [places[0], places[1 if graph.data[condition] else 2]]
        else:
            places[1:] = [(branch, False) for branch in item.args[1:]]
    elif isinstance(item, logical_expr.BooleanExpression) and not isinstance(
        item, pyomo.AndExpression | pyomo.NotExpression
    ):
        places = [(operand, False) for operand in item.args]
    limiting |= isinstance(item, _LIMITING)
    for place, (operand, is_needed) in enumerate(paced(places)):
        is_divisor = place == 1 and isinstance(item, pyomo.DivisionExpression)
        yield _Use(operand, item, is_needed, limiting or is_divisor)


def _describe(model: Any, use: _Use, value: float) -> str:
    fault = "NaN" if math.isnan(value) else "infinite"
    if not isinstance(use.item, numbers.Real):
        is_computed = use.item.is_expression_type() and math.isnan(value)
        return f"'{use.item}' is {'undefined' if is_computed else fault}"
    text = str(use.user)
    place = f" in '{text}'" if use.user is not use.item and len(text) <= _LONGEST_QUOTE else ""
    # Pyomo puts the value of a Param that is not mutable in its place.
    for param in () if is_kernel(model) else model.component_objects(pyo.Param):
        for key, entry in param.extract_values_sparse().items():
            if isinstance(entry, float) and repr(abs(float(entry))) == repr(abs(value)):
                name = param.name + ("" if key is None else index_repr(key))
                return f"a number{place} is {fault}, as is '{name}'"
    return f"a number{place} is {fault}"
