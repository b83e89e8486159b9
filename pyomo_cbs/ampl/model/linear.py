"""The linear part of an expression, and rows with symbols in place of their variables."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from pyomo.core import Var
from pyomo.core.expr import numeric_expr as nodes

from pyomo_cbs.ampl.model.entities import Entity, Objective, Row, Variable
from pyomo_cbs.ampl.syntax.sets import Member
from pyomo_cbs.formats.operators import Term, is_number

Known = Callable[[Any, Member], float | None]  # the value of a variable that is to be a number


@dataclass
class Parts:
    """An expression as constant + linear terms + the rest. A named expression is one term."""

    constant: float = 0.0
    linear: dict[int, list[Any]] = field(default_factory=dict)  # id to [coefficient, variable]
    nonlinear: list[tuple[float, Term]] = field(default_factory=list)


def split(term: Term) -> Parts:
    parts = Parts()
    waiting = [(1.0, term)]
    while waiting:
        factor, node = waiting.pop()
        if is_number(node):
            parts.constant += factor * node
        elif node.is_variable_type() or node.is_named_expression_type():
            parts.linear.setdefault(id(node), [0.0, node])[0] += factor
        elif isinstance(node, nodes.SumExpression):
            waiting += [(factor, operand) for operand in reversed(node.args)]
        elif isinstance(node, nodes.NegationExpression):
            waiting.append((-factor, node.args[0]))
        elif scaled := _scaled(node):
            waiting.append((factor * scaled[0], scaled[1]))
        else:
            parts.nonlinear.append((factor, node))
    return parts


def _scaled(node: Any) -> tuple[float, Term] | None:
    """A product or quotient as a number times a term."""
    is_product = isinstance(node, nodes.ProductExpression)
    if not (is_product or isinstance(node, nodes.DivisionExpression)):
        return None
    left, right = node.args
    pairs = ((left, right), (right, left)) if is_product else ((right, left),)
    for scale, other in pairs:
        if is_number(scale) and (is_product or scale):
            return scale if is_product else 1 / scale, other
    for scale, other in pairs:
        if not is_number(scale) and scale.is_variable_type() and scale.fixed:
            if not (is_product or scale.value):
                return None
            return scale.value if is_product else 1 / scale.value, other
    return None


class _Symbols(dict[Member, Any]):
    """The values of a variable, each made as a Pyomo variable when it is first asked for."""

    def __init__(self, entity: Entity, known: Known | None) -> None:
        self._entity = entity
        self._known = known

    def get(self, key: Member, default: Any = None) -> Any:
        if key not in self:
            self._entity.scope_of(key)
            if self._known and (number := self._known(self._entity, key)) is not None:
                return number
            self[key] = Var(name=self._entity.label(key))
            self[key].construct()
        return self[key]


@contextmanager
def symbols(row: Row, known: Known | None = None) -> Iterator[None]:
    """Within this, the row evaluates to an expression in variables that have AMPL's names."""
    saved: dict[Entity, dict[Member, Any]] = {}
    waiting = list(row.uses)
    while waiting:
        entity = waiting.pop()
        if isinstance(entity, (Variable, Objective)) and entity not in saved:
            saved[entity] = entity.values
            entity.values = _Symbols(entity, known) if isinstance(entity, Variable) else {}
            waiting += entity.uses if isinstance(entity, Objective) else ()
    was_symbolic, row.workspace.is_symbolic = row.workspace.is_symbolic, True
    try:
        yield
    finally:
        row.workspace.is_symbolic = was_symbolic
        for entity, values in saved.items():
            entity.values = values
