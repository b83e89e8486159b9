"""Checks a point on the user's own model, with Pyomo's operations and none of our compiled code."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import pyomo.core as pyo
from pyomo.gdp import Disjunction
from pyomo.mpec import Complementarity

from pyomo_cbs.model.checkpoints import paced
from pyomo_cbs.model.complementarity import pair_of
from pyomo_cbs.model.cones import bounded_expression
from pyomo_cbs.model.contents import Statement
from pyomo_cbs.model.domains import domain_of
from pyomo_cbs.model.expressions import limits
from pyomo_cbs.model.problem import Constraint
from pyomo_cbs.model.translate import Translation, ordered_members
from pyomo_cbs.verification.evaluator import Evaluator, real
from pyomo_cbs.verification.truth import logical_miss

_Miss = tuple[float, float, str, Statement | None]
_NOUNS = {
    pyo.LogicalConstraint: "logical constraint",
    Complementarity: "complementarity pair",
    Disjunction: "disjunction",
}


@dataclass(frozen=True)
class Verdict:
    """What the user's model says of a point. An undefined value is an infinite violation."""

    values: Sequence[float]  # of the translation's variables; an integer is an int
    objective: float | None  # in the model's own sense
    feasible: bool
    max_violation: float
    mean_violation: float  # over all constraints; those met within their tolerance count as 0
    worst: str  # what is violated most, in words


def check(translation: Translation, point: Sequence[float]) -> Verdict:
    problem = translation.problem
    values: list[float] = []
    outside = None
    for var, variable, x in zip(
        paced(translation.variables), problem.variables, point, strict=True
    ):
        x = int(x) if x % 1 == 0 and abs(x) < 2**53 and variable.integral else float(x)
        values.append(x)
        within = math.isfinite(x) and variable.lower <= x <= variable.upper
        if not within or ((variable.discrete or variable.pieces) and not _is_member(x, var)):
            outside = outside or f"'{variable.name}' has no value in its domain"
    if outside:
        return Verdict(values, None, False, math.inf, math.inf, outside)
    known = dict(zip(map(id, translation.variables), values, strict=True))
    evaluator = Evaluator(known, translation.calls)
    ruled_out = _cheap_misses(translation, known) if problem.gate.frugal else []
    misses = ruled_out or list(_misses(translation, evaluator))
    faults = [(miss, _describe(name, s)) for miss, allowed, name, s in misses if miss > allowed]
    objective = None
    if translation.objective is not None and not ruled_out:
        objective = real(evaluator.value(translation.objective))
        if not math.isfinite(objective):
            faults.append((math.inf, f"objective '{translation.objective.name}'"))
    largest = max([0.0, *(miss for miss, *_ in misses), *(miss for miss, _ in faults)])
    mean = sum(miss for miss, _ in faults) / max(len(misses), 1)
    worst = ""
    if faults:
        miss, what = max(faults, key=lambda fault: fault[0])
        worst = f"{what} is missed by {miss:.3g}" if math.isfinite(miss) else f"{what} is undefined"
    return Verdict(values, objective, not faults, largest, mean, worst)


def _cheap_misses(translation: Translation, known: dict[int, float]) -> list[_Miss]:
    """The rows without a black box, if they rule the point out. It is then worth no call."""
    problem = translation.problem
    with problem.gate.refused():
        misses = list(_misses(translation, Evaluator(known, translation.calls)))
    costly = itertools.chain(problem.costly_rows, itertools.repeat(False))
    cheap = [miss for miss, needs_box in zip(misses, costly, strict=False) if not needs_box]
    return cheap if any(miss > allowed for miss, allowed, *_ in cheap) else []


def _is_member(x: float, var: Any) -> bool:
    return x in (domain_of(var) if var.is_numeric_type() else (0, 1))


def _misses(translation: Translation, evaluator: Evaluator) -> Iterator[_Miss]:
    """The miss, the tolerance, the name and the statement of each row and each ordered set."""
    problem, statements = translation.problem, translation.statements

    def applies(statement: Statement) -> bool:
        lineage = translation.contents.lineage(statement.disjunct)
        return all(evaluator.value(disjunct.indicator_var) for disjunct in lineage)

    rows = zip(paced(translation.constraints), problem.constraints, strict=True)
    for place, (component, row) in enumerate(rows):
        statement = statements.get(place)
        if statement is None:
            miss = _row_miss(component, row.lower, row.upper, evaluator)
        else:
            miss = _statement_miss(statement, row, evaluator) if applies(statement) else 0.0
        yield miss, row.tolerance, row.name, statement
    for statement, ordered in zip(translation.ordered_sets, problem.ordered_sets, strict=True):
        members = ordered_members(statement.component) if applies(statement) else []
        miss = _ordered_miss([abs(evaluator.value(var)) for var in members], ordered.level)
        yield miss, ordered.tolerance, ordered.name, statement


def _row_miss(row: Any, lower: float, upper: float, evaluator: Evaluator) -> float:
    body = real(evaluator.value(bounded_expression(row)[1]))
    return max(lower - body, body - upper, 0.0) if math.isfinite(body) else math.inf


def _statement_miss(statement: Statement, row: Constraint, evaluator: Evaluator) -> float:
    component, kind = statement.component, statement.kind
    if kind is pyo.Constraint:
        lower, _, upper = component.to_bounded_expression()
        return _row_miss(component, *limits(lower, upper), evaluator)
    if kind is pyo.LogicalConstraint:
        return logical_miss(component.expr, evaluator, row.tolerance)
    if kind is Complementarity:
        lower, bounded, upper, free = pair_of(component)
        x, f = real(evaluator.value(bounded)), real(evaluator.value(free))
        if not (math.isfinite(x) and math.isfinite(f)):
            return math.inf
        return max(abs(min(x - lower, max(x - upper, f))), lower - x, x - upper)
    if kind is Disjunction:
        chosen = sum(evaluator.value(disjunct.indicator_var) for disjunct in component.disjuncts)
        return float(abs(chosen - 1) if component.xor else not chosen)
    return 0.0  # a row that turns off an idle indicator is ours, and not the model's


def _describe(name: str, statement: Statement | None) -> str:
    what = f"{_NOUNS.get(statement.kind, 'constraint') if statement else 'constraint'} '{name}'"
    if statement is None or statement.disjunct is None:
        return what
    return f"{what} of the chosen disjunct '{statement.disjunct.name}'"


def _ordered_miss(sizes: Sequence[float], level: int) -> float:
    """The largest size outside the best choice of `level` adjacent members."""
    before = list(itertools.accumulate(sizes, max, initial=0.0))
    after = list(itertools.accumulate(reversed(sizes), max, initial=0.0))[::-1]
    return min(map(max, before, after[level:]), default=0.0)
