"""Disjunctions, logical constraints and complementarity to the rows of a `Problem`.

Each row's body is an exact function of the point, so the problem is right for any reader. Its
`logic` says what the body stands for, from which `standardise` makes rows that a search can follow.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import pyomo.core as pyo
from pyomo.gdp import Disjunct, Disjunction
from pyomo.mpec import Complementarity

from pyomo_cbs.model.checkpoints import paced
from pyomo_cbs.model.formulas import (
    Case,
    Cases,
    Complementary,
    Formula,
    Implication,
    Literal,
    Relation,
)
from pyomo_cbs.model.graph import Node
from pyomo_cbs.model.operators import Op
from pyomo_cbs.model.problem import Constraint
from pyomo_cbs.translation.complementarity import pair_of
from pyomo_cbs.translation.cones import bounded_expression
from pyomo_cbs.translation.contents import Contents, Statement
from pyomo_cbs.translation.expressions import Translator, blame, blamed, limits
from pyomo_cbs.translation.propositions import Propositions

_COUNTING_TOLERANCE = 1e-6


class Rows:
    """Translates statements. All other uses of variables must be translated before `statements`."""

    def __init__(
        self, translator: Translator, contents: Contents, tolerance: float, for_equalities: float
    ) -> None:
        self._translator, self._graph, self._contents = translator, translator.graph, contents
        self._tolerance, self._for_equalities = tolerance, for_equalities
        self._propositions = Propositions(translator)
        self._guards: dict[int, Node] = {id(None): self._graph.one}
        self._tied: set[int] = set()

    def algebraic(self, row: Any) -> Constraint:
        try:  # `blame` is slow beside a short row
            lower, body, upper = bounded_expression(row)
            lower, upper = limits(lower, upper)
            tolerance = self._for_equalities if lower == upper else self._tolerance
            name, node = self._translator.names.of(row), self._translator.node(body)
        except (ValueError, ArithmeticError) as error:
            raise blamed(row, error) from None
        return Constraint(name, node, lower, upper, tolerance)

    def is_possible(self, statement: Statement) -> bool:
        """False within a disjunct that is fixed to be off, whose rows need not even have values."""
        binaries = (d.binary_indicator_var for d in self._contents.lineage(statement.disjunct))
        return not any(binary.fixed and binary.value == 0 for binary in binaries)

    def guard(self, statement: Statement) -> Node:
        return self._guards[id(statement.disjunct)]

    def statements(self) -> Iterator[tuple[Statement, Constraint]]:
        build = {
            pyo.Constraint: self.algebraic,
            pyo.LogicalConstraint: self._logical,
            Complementarity: self._complementarity,
        }
        statements = list(filter(self.is_possible, paced(self._contents.statements)))
        rows = [(s, build[s.kind](s.component)) for s in paced(statements) if s.kind in build]
        yield from self._nest()
        for statement in paced(statements):
            if statement.kind is Disjunction:
                yield statement, self._disjunction(statement)
        for statement, row in paced(rows):
            yield statement, self._guarded(row, self.guard(statement))

    def cases(self) -> dict[Node, Cases]:
        """The nodes that take one of a few values, as logic decides."""
        cases: dict[Node, Cases] = dict(self._translator.triangulations)
        for node, condition, then, otherwise in self._translator.selections:
            formulas = (self._propositions.formula(condition, holds) for holds in (True, False))
            cases[node] = list(map(Case, formulas, (then, otherwise)))
        return cases

    def _indicator(self, disjunct: Any) -> Node:
        with blame(disjunct):
            return self._translator.node(disjunct.indicator_var)

    def _nest(self) -> Iterator[tuple[Statement, Constraint]]:
        """Give each disjunct its guard.

        To Pyomo, an indicator within a disjunct that is off is free. If nothing else refers to it,
        no solution is lost by turning it off too.
        """
        graph, contents = self._graph, self._contents
        for disjunct in paced(contents.disjuncts):
            parent, binary = contents.parents[id(disjunct)], disjunct.binary_indicator_var
            shared = self._translator.has_met(binary) or contents.uses[id(disjunct)] > 1
            indicator, outer = self._indicator(disjunct), self._guards[id(parent)]
            if outer == graph.one or shared or binary.fixed:
                off = graph.zero in (outer, indicator)
                self._guards[id(disjunct)] = graph.zero if off else graph.multiply(outer, indicator)
                continue
            self._guards[id(disjunct)] = indicator
            self._tied.add(id(disjunct))
            name, body = self._translator.names.of(disjunct), graph.subtract(indicator, outer)
            logic = Implication(indicator, Literal(outer))
            row = Constraint(name, body, -math.inf, 0.0, _COUNTING_TOLERANCE, logic=logic)
            yield Statement(disjunct, Disjunct, parent), row

    def _disjunction(self, statement: Statement) -> Constraint:
        graph, disjunction, guard = self._graph, statement.component, self.guard(statement)
        name = self._translator.names.of(disjunction)
        chosen = graph.add(*map(self._indicator, disjunction.disjuncts))
        spare = 0.0 if disjunction.xor else math.inf
        tied = all(id(each) in self._tied for each in disjunction.disjuncts)
        if tied and graph.ops[guard] is Op.VARIABLE:
            return Constraint(name, graph.subtract(chosen, guard), 0.0, spare, _COUNTING_TOLERANCE)
        return self._guarded(Constraint(name, chosen, 1.0, 1.0 + spare, _COUNTING_TOLERANCE), guard)

    def _logical(self, row: Any) -> Constraint:
        with blame(row):
            truth = self._translator.node(row.expr)
            logic = Implication(self._graph.one, self._propositions.formula(row.expr))
        return Constraint(
            self._translator.names.of(row), truth, 1.0, math.inf, self._tolerance, logic=logic
        )

    def _complementarity(self, component: Any) -> Constraint:
        """The body is the natural residual: the median of x - lower, f and x - upper."""
        graph = self._graph
        with blame(component):
            lower, bounded, upper, free = pair_of(component)
            x, f = self._translator.node(bounded), self._translator.node(free)
        parts: list[Formula] = [Relation(x, lower, upper)]
        residual = f
        if math.isfinite(upper):
            residual = graph.make(Op.MAX, graph.scale(1, x, -upper), residual)
        if math.isfinite(lower):
            residual = graph.make(Op.MIN, graph.scale(1, x, -lower), residual)
        if lower < upper:
            if math.isinf(lower) or math.isinf(upper):
                signs = (
                    -math.inf if upper < math.inf else 0.0,
                    math.inf if lower > -math.inf else 0.0,
                )
                parts.append(Relation(f, *signs))
            if math.isfinite(lower):
                parts.append(Complementary(graph.scale(1, x, -lower), f))
            if math.isfinite(upper):
                parts.append(Complementary(graph.scale(-1, x, upper), graph.scale(-1, f)))
        logic = Implication(graph.one, self._propositions.all_of(parts))
        name = self._translator.names.of(component)
        return Constraint(name, residual, 0.0, 0.0, self._tolerance, logic=logic)

    def _guarded(self, row: Constraint, guard: Node) -> Constraint:
        graph = self._graph
        if guard == graph.one:
            return row
        formula = row.logic.formula if row.logic else Relation(row.body, row.lower, row.upper)
        met = min(max(0.0, row.lower), row.upper)
        body = graph.make(Op.SELECT, guard, row.body, graph.constant(met))
        if row.lower > row.upper or math.isinf(met):  # as in Constraint.Infeasible
            row, body = replace(row, lower=0.0, upper=0.0), guard
        return replace(row, body=body, logic=Implication(guard, formula))
