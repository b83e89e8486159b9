"""AMPL's operators, built from Pyomo's stock nodes.

Each takes numbers or Pyomo expressions and returns a number if it can be worked out now. Where that
is undefined it raises one of `UNDEFINED`, for the reader to say where. Truth values are 0 and 1,
and any nonzero operand is true. Ties and signs follow the AMPL Solver Library.

Pyomo's `value()` evaluates both branches of an `Expr_if`, so no branch made here can be undefined.
"""

import math
import operator
from collections.abc import Callable, Iterable, Sequence
from itertools import combinations, pairwise
from typing import Any

from pyomo.core.expr import numeric_expr as nodes
from pyomo.core.expr.relational_expr import EqualityExpression, InequalityExpression

Term = Any  # a number or a Pyomo expression
UNDEFINED = (ArithmeticError, ValueError)

FUNCTIONS = frozenset(
    {"abs", "ceil", "floor", "exp", "log", "log10", "sqrt"}
    | {f"{arc}{name}{h}" for name in ("sin", "cos", "tan") for arc in ("", "a") for h in ("", "h")}
)
RELATIONS: dict[str, Callable[[Any, Any], bool]] = {
    "<": operator.lt,
    "<=": operator.le,
    "==": operator.eq,
    "!=": operator.ne,
    ">=": operator.ge,
    ">": operator.gt,
}
MAX_ALLDIFF = 1000  # it takes a comparison for each pair
_DOUBLE_DIGITS = 17


def is_number(term: Term) -> bool:
    return isinstance(term, (float, int))


def function(name: str, x: Term) -> Term:
    """One of `FUNCTIONS`."""
    if name == "abs":
        return abs(x)
    evaluate = getattr(math, name)
    if not is_number(x):
        return nodes.UnaryFunctionExpression((x,), name, evaluate)
    if name in ("floor", "ceil") and not math.isfinite(x):
        return x
    return float(evaluate(x))


def power(base: Term, exponent: Term) -> Term:
    if is_number(base) and is_number(exponent):
        return math.pow(base, exponent)  # `**` would make (-8) ** 0.5 complex
    return base**exponent


def signed_power(base: Term, exponent: Term) -> Term:
    """|base| ** exponent, with the sign of the base."""
    if is_number(exponent) and exponent >= 1:
        return base * power(abs(base), exponent - 1)
    return if_then_else(compare("<", base, 0), -1.0, 1.0) * power(abs(base), exponent)


def logistic(x: Term) -> Term:
    """1 / (1 + exp(-x)), in a form that neither overflows nor loses the digits of its tail."""
    return function("exp", (x - abs(x)) / 2) / (1 + function("exp", -abs(x)))


def total(terms: Iterable[Term]) -> Term:
    """One flat sum, with its constants added up."""
    constant, parts = 0.0, []
    for term in terms:
        if is_number(term):
            constant += term
        else:
            parts.append(term)
    if constant or not parts:
        parts.append(constant)
    return parts[0] if len(parts) == 1 else nodes.SumExpression(parts)


def minimum(terms: Iterable[Term]) -> Term:
    return _extreme(terms, min, nodes.MinExpression, math.inf)


def maximum(terms: Iterable[Term]) -> Term:
    return _extreme(terms, max, nodes.MaxExpression, -math.inf)


def _extreme(terms: Iterable[Term], pick: Callable, node: type, of_none: float) -> Term:
    constant, parts = of_none, []
    for term in terms:
        if is_number(term):
            constant = pick(constant, term) if term == term else term  # NaN stays
        else:
            parts.append(term)
    if constant != of_none or not parts:
        parts.append(constant)
    return parts[0] if len(parts) == 1 else node(parts)


def less(a: Term, b: Term) -> Term:
    return maximum((a - b, 0.0))


def piecewise_linear(slopes: Sequence[float], breakpoints: Sequence[float], x: Term) -> Term:
    """The continuous function that has these slopes between the breakpoints and is 0 at 0."""
    if len(slopes) != len(breakpoints) + 1:
        raise ValueError("a piecewise-linear term needs one more slope than it has breakpoints")
    if any(a > b for a, b in pairwise(breakpoints)):
        raise ValueError("the breakpoints of a piecewise-linear term must not decrease")
    terms = [slopes[sum(point < 0 for point in breakpoints)] * x]
    for point, (before, after) in zip(breakpoints, pairwise(slopes), strict=True):
        if after != before and math.isfinite(point):
            terms.append((after - before) * (less(point, x) if point < 0 else less(x, point)))
    return total(terms)


def div(a: Term, b: Term) -> Term:
    """Division toward zero."""
    return _toward_zero(a / b)


def remainder(a: Term, b: Term) -> Term:
    """What `div` leaves, with the sign of `a`."""
    if is_number(a) and is_number(b):
        return math.fmod(a, b)
    return a - b * div(a, b)


def round_to(x: Term, places: Term = 0) -> Term:
    """Round to decimal places; a tie goes to the even digit."""
    places = _toward_zero(places)
    if is_number(x) and is_number(places):
        return round(float(x), int(places))
    return _at_places(_nearest, x, places)


def trunc(x: Term, places: Term = 0) -> Term:
    places = _toward_zero(places)
    if is_number(places) and places == 0:
        return _toward_zero(x)
    # 0.29 * 100 is just under 29, yet 0.29 has nothing to lose at two places.
    nearest = _at_places(lambda scaled: function("floor", scaled + 0.5), x, places)
    return if_then_else(compare("==", nearest, x), x, _at_places(_toward_zero, x, places))


def precision(x: Term, digits: Term) -> Term:
    """Round to significant digits; 0 digits means all."""
    digits = _toward_zero(digits)
    if is_number(digits):
        if not 0 < digits < _DOUBLE_DIGITS:
            return x
        if is_number(x):
            return float(f"{x:.{int(digits)}g}")
    magnitude = function("floor", function("log10", abs(_nonzero(x))))
    rounded = _at_places(_nearest, x, digits - 1 - magnitude)
    return if_then_else(compare(">", digits, 0), rounded, x)


def _toward_zero(x: Term) -> Term:
    return if_then_else(compare("<", x, 0), function("ceil", x), function("floor", x))


def _nearest(x: Term) -> Term:
    tie = compare("==", x - function("floor", x), 0.5)
    return if_then_else(tie, 2 * function("floor", x / 2 + 0.5), function("floor", x + 0.5))


def _at_places(to_whole: Callable[[Term], Term], x: Term, places: Term) -> Term:
    if is_number(places) and places < 0:  # 100 is exact, 0.01 is not
        unit = power(10.0, -places)
        return to_whole(x / unit) * unit
    scale = power(10.0, places)
    return to_whole(x * scale) / scale


def _nonzero(x: Term) -> Term:
    return if_then_else(compare("==", x, 0), 1.0, x)


def atan2(y: Term, x: Term) -> Term:
    if is_number(y) and is_number(x):
        return math.atan2(y, x)
    # Dividing by the larger of the two keeps value and derivatives right on both axes.
    steep = compare("<", abs(x), abs(y))
    ratio = if_then_else(steep, -x, y) / _nonzero(if_then_else(steep, y, x))
    half_turn = if_then_else(compare("<", y, 0), -math.pi, math.pi)
    axis = if_then_else(steep, half_turn / 2, if_then_else(compare("<", x, 0), half_turn, 0.0))
    return function("atan", ratio) + axis


def compare(relation: str, a: Term, b: Term) -> Term:
    """One of `RELATIONS`, as 0 or 1."""
    if is_number(a) and is_number(b):
        return float(RELATIONS[relation](a, b))
    if relation == "!=":  # Pyomo's writers do not know its NotEqualExpression
        return nodes.Expr_ifExpression((EqualityExpression((a, b)), 0.0, 1.0))
    if relation == "==":
        test = EqualityExpression((a, b))
    else:
        test = InequalityExpression((a, b) if "<" in relation else (b, a), "=" not in relation)
    return nodes.Expr_ifExpression((test, 1.0, 0.0))


def if_then_else(condition: Term, then: Term, otherwise: Term = 0.0) -> Term:
    if is_number(condition):
        return then if condition else otherwise
    if isinstance(condition, nodes.Expr_ifExpression):
        test, if_true, if_false = condition.args
        if is_number(if_true) and is_number(if_false):
            return nodes.Expr_ifExpression(
                (test, then if if_true else otherwise, then if if_false else otherwise)
            )
    return nodes.Expr_ifExpression((EqualityExpression((condition, 0.0)), otherwise, then))


def truth(x: Term) -> Term:
    return if_then_else(x, 1.0, 0.0)


def logical_not(x: Term) -> Term:
    return if_then_else(x, 0.0, 1.0)


def all_of(conditions: Iterable[Term]) -> Term:
    return _short_circuit(list(conditions), lambda a, b: if_then_else(a, b, 0.0), 1.0)


def any_of(conditions: Iterable[Term]) -> Term:
    return _short_circuit(list(conditions), lambda a, b: if_then_else(a, 1.0, b), 0.0)


def _short_circuit(conditions: list[Term], join: Callable, of_none: float) -> Term:
    """Join by halves: each condition guards those after it, and the tree stays shallow."""
    if len(conditions) <= 1:
        return truth(conditions[0]) if conditions else of_none
    half = len(conditions) // 2
    first = conditions[0] if half == 1 else _short_circuit(conditions[:half], join, of_none)
    return join(first, _short_circuit(conditions[half:], join, of_none))


def implies(condition: Term, then: Term, otherwise: Term = 1.0) -> Term:
    return if_then_else(condition, truth(then), truth(otherwise))


def iff(a: Term, b: Term) -> Term:
    return compare("==", truth(a), truth(b))


def count(conditions: Iterable[Term]) -> Term:
    return total(map(truth, conditions))


def numberof(value: Term, terms: Iterable[Term]) -> Term:
    return total(compare("==", term, value) for term in terms)


def alldiff(terms: Iterable[Term]) -> Term:
    terms = list(terms)
    if len(terms) > MAX_ALLDIFF:
        raise ValueError(f"alldiff has {len(terms):,} operands; the limit is {MAX_ALLDIFF:,}")
    clashes = total(compare("==", a, b) for a, b in combinations(terms, 2))
    return compare("==", clashes, 0)
