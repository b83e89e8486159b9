"""Pyomo's logical expressions to formulas."""

import itertools
import math
from collections.abc import Sequence
from typing import Any

from pyomo.core import expr as pyomo
from pyomo.core.expr import logical_expr, relational_expr

from pyomo_cbs.model.checkpoints import paced
from pyomo_cbs.model.formulas import (
    AllDifferent,
    AtLeast,
    Formula,
    Literal,
    Recursion,
    Relation,
    unwound,
)
from pyomo_cbs.model.graph import Node
from pyomo_cbs.model.operators import Op
from pyomo_cbs.translation.expressions import Translator

COUNTING = (pyomo.AtLeastExpression, pyomo.AtMostExpression, pyomo.ExactlyExpression)


def sole_count(comparison: Any) -> Any:
    """The side that is a `count_if`, if just one is. It is then read as `atleast` is."""
    counts = [side for side in comparison.args if isinstance(side, logical_expr.CountIfExpression)]
    is_range = len(comparison.args) == 3
    return (
        counts[0]
        if len(counts) == 1 and (not is_range or counts[0] is comparison.args[1])
        else None
    )


class Propositions:
    def __init__(self, translator: Translator) -> None:
        self._translator, self._graph = translator, translator.graph
        self._known: dict[tuple[int, bool], Formula] = {}

    def formula(self, expression: Any, holds: bool = True) -> Formula:
        """That an expression is true, or that it is false. An undefined comparison is neither."""
        self._translator.node(expression)  # which also keeps it alive
        return unwound(self._formula(expression, holds))

    def all_of(self, operands: Sequence[Formula]) -> Formula:
        return AtLeast(self._graph.constant(len(operands)), operands)

    def any_of(self, operands: Sequence[Formula]) -> Formula:
        return AtLeast(self._graph.one, operands)

    def _join(self, every: bool, operands: Sequence[Formula]) -> Formula:
        return self.all_of(operands) if every else self.any_of(operands)

    def _formula(self, expression: Any, holds: bool) -> Recursion[Formula]:
        key = id(expression), holds
        if key not in self._known:
            self._known[key] = yield self._build(expression, holds)
        return self._known[key]

    def _each(self, expressions: Sequence[Any], holds: bool) -> Recursion[list[Formula]]:
        formulas = []
        for expression in expressions:
            formulas.append((yield self._formula(expression, holds)))
        return formulas

    def _build(self, e: Any, holds: bool) -> Recursion[Formula]:
        if isinstance(e, pyomo.NotExpression):
            return (yield self._formula(e.args[0], not holds))
        if isinstance(e, pyomo.AndExpression | pyomo.OrExpression):
            every = isinstance(e, pyomo.AndExpression) == holds
            return self._join(every, (yield self._each(e.args, holds)))
        if isinstance(e, pyomo.ImplicationExpression):
            premise = yield self._formula(e.args[0], not holds)
            return self._join(not holds, [premise, (yield self._formula(e.args[1], holds))])
        if isinstance(e, pyomo.EquivalenceExpression | pyomo.XorExpression):
            same = isinstance(e, pyomo.EquivalenceExpression) == holds
            clauses = []
            for first in (True, False):
                a = yield self._formula(e.args[0], first)
                clauses.append(self.any_of([a, (yield self._formula(e.args[1], first != same))]))
            return self.all_of(clauses)
        if isinstance(e, COUNTING):
            return (yield self._count(e, holds))
        if isinstance(e, logical_expr.AllDifferentExpression):
            terms = [self._translator.node(term) for term in e.args]
            pairs = paced(itertools.combinations(terms, 2))
            pairwise = self._join(holds, [self._equal(a, b, not holds) for a, b in pairs])
            return AllDifferent(terms, pairwise) if holds else pairwise
        if isinstance(e, relational_expr.RelationalExpression):
            return (yield self._comparison(e, holds))
        if getattr(e, "is_named_expression_type", bool)():
            return (yield self._formula(e.expr, holds))
        return self._truth(self._translator.node(e), holds)

    def _truth(self, node: Node, holds: bool) -> Formula:
        graph = self._graph
        if graph.is_constant(node):
            return Literal(graph.constant(bool(graph.data[node]) == holds))
        if graph.ops[node] is Op.VARIABLE and self._translator.variables[graph.data[node]].binary:
            return Literal(node if holds else graph.scale(-1, node, 1))
        return self._equal(node, graph.zero, not holds)

    def _count(self, e: Any, holds: bool) -> Recursion[Formula]:
        count, parts = self._translator.node(e.args[0]), []
        if not isinstance(e, pyomo.AtMostExpression):
            parts.append((yield self._at_most(count, e.args[1:], holds)))
        if not isinstance(e, pyomo.AtLeastExpression):
            parts.append((yield self._at_most(e.args[1:], count, holds)))
        return self._join(holds, parts)

    def _at_most(self, a: Any, b: Any, holds: bool) -> Recursion[Formula]:
        """That a <= b, or not. Each is a node, or the operands of a count."""
        graph = self._graph
        if isinstance(a, Node) and isinstance(b, Node):
            return self._less(a, b, False) if holds else self._less(b, a, True)
        # At most k of n are true if at least n - k are false.
        truth = isinstance(a, Node)
        operands, least = (b, a) if truth else (a, graph.scale(-1, b, len(a)))
        if not holds:  # fewer than k are true if more than n - k are false
            if not self._translator.is_whole(least):
                least = graph.make(Op.CEIL, least)
            least = graph.scale(-1, least, len(operands) + 1)
        return AtLeast(least, (yield self._each(operands, truth == holds)))

    def _comparison(self, e: Any, holds: bool) -> Recursion[Formula]:
        count = sole_count(e)
        stricts: Sequence[bool]
        sides = [side.args if side is count else self._translator.node(side) for side in e.args]
        if isinstance(e, pyomo.EqualityExpression | relational_expr.NotEqualExpression):
            holds = isinstance(e, pyomo.EqualityExpression) == holds
            if count is None:
                return self._equal(sides[0], sides[1], holds)
            sides, stricts = [*sides, sides[0]], (False, False)
        else:
            stricts = e.strict if isinstance(e, pyomo.RangedExpression) else (e.strict,)
        parts = []
        for (a, b), strict in zip(itertools.pairwise(sides), stricts, strict=True):
            parts.append(
                (yield self._at_most(b, a, not holds) if strict else self._at_most(a, b, holds))
            )
        return parts[0] if len(parts) == 1 else self._join(holds, parts)

    def _equal(self, a: Node, b: Node, holds: bool) -> Formula:
        if not holds:
            return self.any_of([self._less(a, b, True), self._less(b, a, True)])
        graph = self._graph
        a, b = sorted((a, b), key=graph.is_constant)
        if graph.is_constant(b):
            return Relation(a, graph.data[b], graph.data[b])
        return Relation(graph.subtract(a, b), 0.0, 0.0)

    def _less(self, a: Node, b: Node, strict: bool) -> Formula:
        graph = self._graph
        if graph.is_constant(b):
            body, lower, upper = a, -math.inf, graph.data[b]
        elif graph.is_constant(a):
            body, lower, upper = b, graph.data[a], math.inf
        else:
            body, lower, upper = graph.subtract(a, b), -math.inf, 0.0
        if math.isnan(lower) or math.isnan(upper) or lower == math.inf or upper == -math.inf:
            return Literal(graph.zero)
        strict = strict and min(-lower, upper) < math.inf
        return Relation(body, lower, upper, strict, strict and self._translator.is_whole(body))
