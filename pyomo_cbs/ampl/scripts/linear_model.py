"""A Pyomo model as the arrays of a linear programme, if it is one."""

import math
from dataclasses import dataclass, field
from typing import Any

import pyomo.core as pyo
from pyomo.core.expr import numeric_expr as nodes

from pyomo_cbs.ampl.model.linear import split
from pyomo_cbs.formats.operators import Term

Entries = dict[int, float]  # by column


class _Nonlinear(Exception):
    pass


@dataclass
class LinearModel:
    """Minimise costs @ x + offset. The user's variables and constraints come first."""

    variables: list[Any]
    constraints: list[Any]
    sense: int = 1
    costs: Entries = field(default_factory=dict)
    offset: float = 0.0
    columns: list[tuple[float, float]] = field(default_factory=list)
    integers: list[int] = field(default_factory=list)
    rows: list[tuple[float, Entries, float]] = field(default_factory=list)
    absorbed: set[int] = field(default_factory=set)  # ids of fixed variables that multiply others


def linear_model(model: Any) -> LinearModel | None:
    """Convex piecewise-linear terms count as linear, with a column for each piece."""
    allowed = (pyo.Var, pyo.Constraint, pyo.Objective, pyo.Expression, pyo.Set, pyo.RangeSet)
    if any(component.ctype not in allowed for component in model.component_objects()):
        return None
    try:
        return _Extraction(model).linear
    except (_Nonlinear, RecursionError):
        return None


class _Extraction:
    def __init__(self, model: Any) -> None:
        variables = list(model.component_data_objects(pyo.Var))
        constraints = list(model.component_data_objects(pyo.Constraint, active=True))
        linear = self.linear = LinearModel(variables, constraints)
        self._column_of = {id(variable): j for j, variable in enumerate(variables)}
        self._definitions: list[Any] = []  # named expressions that wait for their rows
        self._extra_rows: list[tuple[float, Entries, float]] = []
        linear.columns = [(0.0, 0.0)] * len(variables)
        for objective in model.component_data_objects(pyo.Objective, active=True):
            linear.sense = int(objective.sense)
            linear.costs, linear.offset = self._entries(objective.expr, linear.sense, 1)
        for constraint in constraints:
            lower, body, upper = constraint.to_bounded_expression()
            lower, upper = (
                -math.inf if lower is None else lower,
                math.inf if upper is None else upper,
            )
            entries, constant = self._entries(body, 1, math.isfinite(upper) - math.isfinite(lower))
            linear.rows.append((lower - constant, entries, upper - constant))
        while self._definitions:
            named = self._definitions.pop()
            entries, constant = self._entries(named.expr, 1, 0)
            self._extra_rows.append(
                (-constant, {**entries, self._column_of[id(named)]: -1.0}, -constant)
            )
        linear.rows += self._extra_rows
        for j, variable in enumerate(variables):
            linear.columns[j] = self._bounds(j, variable)

    def _bounds(self, column: int, variable: Any) -> tuple[float, float]:
        if variable.fixed:
            return variable.value, variable.value
        if variable.domain is pyo.Integers or variable.domain is pyo.Binary:
            self.linear.integers.append(column)
        elif variable.domain is not pyo.Reals:
            raise _Nonlinear
        lower, upper = variable.bounds
        return -math.inf if lower is None else lower, math.inf if upper is None else upper

    def _new_column(self) -> int:
        self.linear.columns.append((-math.inf, math.inf))
        return len(self.linear.columns) - 1

    def _entries(self, term: Term, scale: float, pressure: int) -> tuple[Entries, float]:
        """`pressure` is 1 if a lower value of the scaled term is never worse; -1, a higher."""
        parts = split(term)
        self.linear.absorbed |= parts.absorbed
        entries: Entries = {}
        for factor, node in parts.nonlinear:
            if factor:
                entries[self._extreme(node, scale * factor * pressure)] = scale * factor
        for key, (factor, node) in parts.linear.items():
            if key not in self._column_of:
                self._column_of[key] = self._new_column()
                self._definitions.append(node)
            if factor:
                entries[self._column_of[key]] = scale * factor
        if not math.isfinite(sum(entries.values()) + parts.constant):
            raise _Nonlinear
        return entries, scale * parts.constant

    def _extreme(self, node: Any, pressure: float) -> int:
        """A column that is at least each operand of a maximum, or at most each of a minimum."""
        if isinstance(node, nodes.AbsExpression) and pressure > 0:
            sign, operands = 1, [node.args[0], -node.args[0]]
        elif isinstance(node, nodes.MaxExpression) and pressure > 0:
            sign, operands = 1, node.args
        elif isinstance(node, nodes.MinExpression) and pressure < 0:
            sign, operands = -1, node.args
        else:
            raise _Nonlinear
        column = self._new_column()
        for operand in operands:
            entries, constant = self._entries(operand, sign, 1)
            self._extra_rows.append((-math.inf, {**entries, column: -sign}, -constant))
        return column
