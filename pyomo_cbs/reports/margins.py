"""How far a design is from the limits of its constraints."""

import itertools
import math
from collections.abc import Container, Sequence
from typing import Any, NamedTuple

from pyomo.core import Constraint
from pyomo.core.expr import InequalityExpression, SumExpression

from pyomo_cbs.reports.document import Section, Table
from pyomo_cbs.reports.formatting import number
from pyomo_cbs.translation.cones import bounded_expression
from pyomo_cbs.translation.contents import Statement
from pyomo_cbs.translation.translate import Translation
from pyomo_cbs.verification.evaluator import Evaluator

# A heuristic stops near a limit, not on it. The second is for a constraint that has no scale.
_ACTIVE_RELATIVE, _ACTIVE_ABSOLUTE = 1e-4, 1e-6
_NEGLIGIBLE = 1e-9  # a rounding error; or each equality would be evaluated with hundreds of bits


class Slack(NamedTuple):
    constraint: str
    lower: float
    value: float
    upper: float
    slack: float  # negative if it is violated
    relative_slack: float  # NaN where nothing gives a scale, as in f(x) <= 0
    active: bool
    price: float  # d objective / d limit; NaN if there is none


def evaluated(evaluator: Evaluator, expression: Any, negligible: float = 0.0) -> float:
    try:
        return float(evaluator.value(expression, negligible))
    except (ValueError, TypeError, ArithmeticError):
        return math.nan  # an Expression that the model does not use need not have a value


def _sides(constraint: Any) -> tuple[Any, Any, Any]:
    """Lower limit, value and upper limit. `a <= b` keeps its sides, which scale the slack."""
    lower, body, upper = bounded_expression(constraint)
    if isinstance(getattr(constraint, "expr", None), InequalityExpression) and lower is None:
        body, upper = constraint.expr.args
    return (-math.inf if lower is None else lower, body, math.inf if upper is None else upper)


def measured(evaluator: Evaluator, constraint: Any) -> list[float]:
    """The values of the three sides, and a scale for a limit of 0.

    In `a - b <= 0` that is the larger of `a` and `b`, as it would be in `a <= b`.
    """
    sides = _sides(constraint)
    values = [evaluated(evaluator, side, _NEGLIGIBLE) for side in sides]
    return _with_scale(values, [evaluated(evaluator, term) for term in _terms(sides, values)])


def measured_at_once(
    evaluator: Evaluator, translation: Translation, point: Sequence[float]
) -> list[list[float]]:
    """The same for all rows of a flat problem. The evaluator gets what rounding leaves in doubt."""
    from pyomo_cbs.verification.large import plain_values  # most reports need no numba

    def values_of(groups: Sequence[Sequence[Any]]) -> list[list[float]]:
        parts = list(itertools.chain.from_iterable(groups))
        values = (
            x if x == x else evaluated(evaluator, part, _NEGLIGIBLE)
            for part, x in zip(
                parts, plain_values(translation, point, parts, _NEGLIGIBLE), strict=True
            )
        )
        return [list(itertools.islice(values, len(group))) for group in groups]

    sides = list(map(_sides, translation.constraints))
    values = values_of(sides)
    return list(map(_with_scale, values, values_of(list(map(_terms, sides, values)))))


def _terms(sides: Sequence[Any], values: list[float]) -> Sequence[Any]:
    return sides[1].args if 0 in values[::2] and isinstance(sides[1], SumExpression) else ()


def _with_scale(values: list[float], terms: list[float]) -> list[float]:
    scale = min(sum(t for t in terms if t > 0), -sum(t for t in terms if t < 0))
    return [*values, scale + abs(values[1]) if scale else 0.0]


def measured_rows(translation: Translation, evaluator: Evaluator) -> list[list[float]]:
    """For each row. They are NaN for logic, and within a disjunct that is not chosen."""

    def applies(statement: Statement | None) -> bool:
        if statement is None or statement.kind is not Constraint:
            return statement is None
        lineage = translation.contents.lineage(statement.disjunct)
        return all(evaluator.value(disjunct.indicator_var) for disjunct in lineage)

    return [
        measured(evaluator, row) if applies(translation.statements.get(place)) else [math.nan] * 4
        for place, row in enumerate(translation.constraints)
    ]


def slack_of(name: str, lower: float, value: float, upper: float, scale: float = 0.0) -> Slack:
    """To the nearer limit, and relative to the larger of that limit and the value."""
    slack, limit = min((value - lower, lower), (upper - value, upper))
    if limit and math.isfinite(limit):
        scale = max(abs(limit), abs(value))
    active = lower == upper or slack <= (_ACTIVE_RELATIVE * scale or _ACTIVE_ABSOLUTE)
    relative = slack / scale if scale else math.nan if slack else 0.0
    return Slack(name, lower, value, upper, slack, relative, active, math.nan)


def tightest_first(rows: Sequence[Slack]) -> list[Slack]:
    """The active inequalities, the dearest first, then the rest by margin, then the equalities."""

    def rank(row: Slack) -> tuple[float, ...]:
        if row.active:
            dearness = abs(row.price) if row.price == row.price else 0.0
            return (3 if row.lower == row.upper else 0, -dearness)
        if row.relative_slack == row.relative_slack:
            return (1, row.relative_slack)
        return (2, row.slack)

    return sorted(rows, key=rank)


def constraints_section(
    rows: Sequence[Slack], most: int, rest: str, violated: Container[str] = ()
) -> Section:
    """So many of these constraints, but the violated ones first."""
    shown = sorted(rows, key=lambda row: row.constraint not in violated)[:most]
    is_priced = any(row.price == row.price for row in shown)
    cells = [
        (
            row.constraint,
            number(row.value, 6),
            _limit(row),
            *[number(row.price, 4)] * is_priced,
            *_margin(row, row.constraint in violated),
        )
        for row in shown
    ]
    header = ("constraint", "value", "limit", *["price"] * is_priced, "slack", "margin")
    table = Table(
        header,
        cells,
        numeric=range(1, len(header)),
        rest=rest,
        omitted=len(rows) - len(shown),
        marked=[row.active for row in shown],
        bars=[0 if row.active else min(max(0, row.relative_slack), 1) for row in shown],
    )
    return Section("Constraints", [table], aside=f"{len(rows):,} in all; shaded: no slack left")


def _limit(row: Slack) -> str:
    lower, upper = number(row.lower, 6), number(row.upper, 6)
    if row.lower == row.upper:
        return f"= {upper}"
    if math.isinf(row.lower):
        return f"≤ {upper}"
    return f"≥ {lower}" if math.isinf(row.upper) else f"{lower} to {upper}"


def _margin(row: Slack, violated: bool) -> tuple[str, str]:
    """The slack, and what it means. What a feasible design misses is within the tolerance."""
    if violated:
        return number(row.slack, 4), "violated"
    if row.active:
        slack = 0 if row.relative_slack < _NEGLIGIBLE else max(row.slack, 0)
        return number(slack, 4), "equality" if row.lower == row.upper else "active"
    share = row.relative_slack
    return number(row.slack, 4), f"{number(100 * share, 3)}%" if math.isfinite(share) else ""
