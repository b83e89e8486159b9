"""How far a Pyomo logical expression is from being true, for the check of a point."""

import itertools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from pyomo.core import expr as pyomo
from pyomo.core.expr import logical_expr, relational_expr

from pyomo_cbs.model.formulas import Recursion, unwound
from pyomo_cbs.translation.propositions import COUNTING, sole_count
from pyomo_cbs.verification.evaluator import real
from pyomo_cbs.verification.tolerance import Judge, Limited, Miss, worst_of

_CONNECTIVES = (
    *(pyomo.NotExpression, pyomo.AndExpression, pyomo.OrExpression),
    *(pyomo.ImplicationExpression, pyomo.EquivalenceExpression, pyomo.XorExpression),
)


class _Misses(NamedTuple):
    """The distances from being true and from being false; both are infinite if it is undefined."""

    true: Miss
    false: Miss

    def __invert__(self) -> "_Misses":
        return _Misses(self.false, self.true)


_UNDEFINED = _Misses(Miss(math.inf, 0.0), Miss(math.inf, 0.0))


def logical_miss(expression: Any, judge: Judge, tolerance: float) -> Miss:
    """Numbers within the tolerance count as equal, so no comparison is both true and false."""
    return unwound(_Measure(judge, tolerance).of(expression)).true


class _Measure:
    def __init__(self, judge: Judge, tolerance: float) -> None:
        self._judge, self._tolerance = judge, tolerance
        self._true = _Misses(Miss(0.0, tolerance), Miss(max(1.0, 2 * tolerance), tolerance))
        self._known: dict[int, _Misses] = {}

    def of(self, e: Any) -> Recursion[_Misses]:
        if id(e) not in self._known:
            self._known[id(e)] = yield self._measure(e)
        return self._known[id(e)]

    def _measure(self, e: Any) -> Recursion[_Misses]:
        if isinstance(e, relational_expr.RelationalExpression):
            return (yield self._comparison(e))
        if isinstance(e, logical_expr.AllDifferentExpression):
            pairs = itertools.combinations(e.args, 2)
            return self._all([~self._equal(a, b) for a, b in pairs])
        if getattr(e, "is_named_expression_type", bool)():
            return (yield self.of(e.expr))
        if isinstance(e, COUNTING):
            return self._count(e, (yield self._each(e.args[1:])))
        if isinstance(e, _CONNECTIVES):
            return self._connective(e, (yield self._each(e.args)))
        value = self._number(e)
        return _UNDEFINED if math.isnan(value) else self._true if value else ~self._true

    def _each(self, operands: Sequence[Any]) -> Recursion[list[_Misses]]:
        parts = []
        for operand in operands:
            parts.append((yield self.of(operand)))
        return parts

    def _connective(self, e: Any, parts: Sequence[_Misses]) -> _Misses:
        if isinstance(e, pyomo.NotExpression):
            return ~parts[0]
        if isinstance(e, pyomo.AndExpression):
            return self._all(parts)
        if isinstance(e, pyomo.OrExpression):
            return self._at_least(1, parts)
        a, b = parts
        if isinstance(e, pyomo.ImplicationExpression):
            return self._at_least(1, [~a, b])
        same = self._at_least(1, [self._all([a, b]), self._all([~a, ~b])])
        return same if isinstance(e, pyomo.EquivalenceExpression) else ~same

    def _count(self, e: Any, parts: Sequence[_Misses]) -> _Misses:
        count = e.args[0]
        enough, few = self._at_most(count, parts), self._at_most(parts, count)
        if isinstance(e, pyomo.ExactlyExpression):
            return self._all([enough, few])
        return enough if isinstance(e, pyomo.AtLeastExpression) else few

    def _all(self, parts: Sequence[_Misses]) -> _Misses:
        return self._at_least(len(parts), parts)

    def _at_least(self, count: int, parts: Sequence[_Misses]) -> _Misses:
        if not 0 < count <= len(parts):
            return self._true if count <= 0 else ~self._true
        true, false = (sorted(side, key=lambda m: m.severity) for side in zip(*parts, strict=True))
        return _Misses(worst_of(true[:count]), worst_of(false[: len(parts) - count + 1]))

    def _number(self, e: Any) -> float:
        return real(self._judge.evaluator.rounded(e).number)

    def _comparison(self, e: Any) -> Recursion[_Misses]:
        sides: list[Any] = []
        for side in e.args:
            if side is sole_count(e):
                sides.append((yield self._each(side.args)))
            else:
                sides.append(side)
        if isinstance(e, pyomo.EqualityExpression):
            return self._equal(*sides)
        if isinstance(e, relational_expr.NotEqualExpression):
            return ~self._equal(*sides)
        stricts = e.strict if isinstance(e, pyomo.RangedExpression) else (e.strict,)
        pairs = zip(itertools.pairwise(sides), stricts, strict=True)
        return self._all(
            [~self._at_most(b, a) if s else self._at_most(a, b) for (a, b), s in pairs]
        )

    def _at_most(self, a: Any, b: Any) -> _Misses:
        """Each is an expression, or the operands of a count."""
        x, y = (0.0 if isinstance(side, list) else self._number(side) for side in (a, b))
        if isinstance(b, list):
            return self._at_least(math.ceil(x), b) if math.isfinite(x) else _UNDEFINED
        if isinstance(a, list):
            return ~self._at_least(math.floor(y) + 1, a) if math.isfinite(y) else _UNDEFINED
        if math.isnan(x) or math.isnan(y):
            return _UNDEFINED
        if math.isinf(x) or math.isinf(y):
            return self._true if x <= y else ~self._true
        miss = self._judge.miss(a, -math.inf, 0.0, self._tolerance, minus=b)
        clear = min(2 * miss.allowed, miss.amount if miss.is_fault else math.inf)
        beyond = tuple(Limited(part.value, clear, math.inf) for part in miss.parts)
        short = 0.0 if miss.is_fault else max(y - x, math.nextafter(miss.allowed, math.inf))
        return _Misses(miss, Miss(short, miss.allowed, 0.0, beyond))

    def _equal(self, a: Any, b: Any) -> _Misses:
        return self._all([self._at_most(a, b), self._at_most(b, a)])
