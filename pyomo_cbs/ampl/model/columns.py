"""Column-wise models: rows whose terms come from the declarations of variables and arcs."""

import operator
from typing import Any

from pyomo_cbs.ampl.model.entities import ROW_KEY, Coefficient, Constraint, Objective, Row, Variable
from pyomo_cbs.ampl.syntax.faults import Fault, Located
from pyomo_cbs.ampl.syntax.limits import STEPS_PER_TERM
from pyomo_cbs.ampl.syntax.nodes import Binary, Node, Operation, Scope
from pyomo_cbs.ampl.syntax.relations import inequalities
from pyomo_cbs.ampl.syntax.sets import Member
from pyomo_cbs.formats import operators

SIGNS = {"to_come": 1.0, "net_in": 1.0, "net_out": -1.0}


class Columns:
    """The terms that variables add to the members of one row."""

    def __init__(self, row: Row) -> None:
        self._row = row
        self._revision = -1
        self._terms: dict[Member, list[tuple[float, Variable, Member]]] = {}

    def terms(self, key: Member) -> list[tuple[float, Variable, Member]]:
        revision = self._row.workspace.revision
        if revision != self._revision:
            self._terms = {}
            for coefficient in self._row.columns or ():
                variable = coefficient.variable
                # It may have been deleted, or declared again.
                if not variable.is_discarded and variable.place < coefficient.place < variable.end:
                    with Located(coefficient.place):
                        self._gather(coefficient)
            self._revision = revision
        return self._terms.get(key, [])

    def _gather(self, coefficient: Coefficient) -> None:
        variable, indexing = coefficient.variable, coefficient.indexing
        scope: Scope = {}
        for column in variable.keys(scope):
            for _ in indexing.keys(scope) if indexing else (None,):
                key = coefficient.key.evaluate(scope)
                if key not in self._terms:
                    self._row.scope_of(key)
                    self._terms[key] = []
                factor = coefficient.sign * coefficient.factor.evaluate(scope)
                self._terms[key].append((factor, variable, column))
                variable.workspace.budget.spend(STEPS_PER_TERM)


class _ToCome(Node):
    varies = True

    def __init__(self, columns: Columns, sign: float, place: int) -> None:
        self.columns = columns
        self.sign = sign
        self.place = place

    def evaluate(self, scope: Scope) -> Any:
        terms = self.columns.terms(scope[ROW_KEY])
        return operators.total(self.sign * a * variable.value(key) for a, variable, key in terms)


def to_come(row: Row, word: str, place: int) -> Node:
    """The sum of the terms that are still to be declared, or a node's flow in or out."""
    if word != "to_come" and not (isinstance(row, Constraint) and row.is_node):
        raise Fault(f"{word} can stand only in a node", place)
    row.columns = row.columns or []
    return _ToCome(Columns(row), SIGNS[word], place)


def add_coefficient(row: Row, coefficient: Coefficient) -> None:
    if row.columns is None:
        _add_to_body(row, coefficient.place)
    assert row.columns is not None
    row.columns.append(coefficient)
    if coefficient.variable not in row.uses:
        row.uses += (coefficient.variable,)
        coefficient.variable.dependents.append(row)
    row.values.clear()


def _add_to_body(row: Row, place: int) -> None:
    """For a row that does not say where its later terms go."""
    body = row.body
    if isinstance(row, Objective):
        row.body = Binary("+", operator.add, body, to_come(row, "to_come", place), place)
        return
    if not (isinstance(body, Operation) and inequalities(body)):
        raise Fault(f"{row.name} is not an equation or inequality, so it takes no terms", place)
    sides = body.operands
    at = 1 if len(sides) == 3 or (sides[1].varies and not sides[0].varies) else 0
    sides[at] = Binary("+", operator.add, sides[at], to_come(row, "to_come", place), place)
    body.varies = True
