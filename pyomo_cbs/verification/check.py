"""Checks a point on the user's own model, with Pyomo's operations and none of our compiled code."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import pyomo.core as pyo
from pyomo.gdp import Disjunction
from pyomo.mpec import Complementarity

from pyomo_cbs.model.checkpoints import paced
from pyomo_cbs.model.problem import Constraint, SpecialOrderedSet
from pyomo_cbs.options import Options
from pyomo_cbs.startup import collector_paused
from pyomo_cbs.translation.complementarity import pair_of
from pyomo_cbs.translation.cones import bounded_expression
from pyomo_cbs.translation.contents import Statement
from pyomo_cbs.translation.domains import domain_of
from pyomo_cbs.translation.expressions import limits
from pyomo_cbs.translation.translate import Translation, ordered_members, translate
from pyomo_cbs.verification.evaluator import Evaluator, real, size_of
from pyomo_cbs.verification.stand_ins import other_sizes, stand_ins
from pyomo_cbs.verification.tolerance import (
    NOTHING,
    Judge,
    Limited,
    Miss,
    scaling_factors,
    small_constant,
    worst_of,
)
from pyomo_cbs.verification.truth import logical_miss

_Row = tuple[Miss, str, Statement | None]  # with its name
_LEAST_INPUT = 1e-3  # of its range
_NOISE = 1e-7  # of the objective
_VANISHING = 1e-30  # in an objective; as much as the fourth root of a stand-in for 0
_MET = Miss(0.0, 0.0)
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
    relative_violation: float = 0.0  # the largest over the size of its row's continuous terms
    noisy: bool = False  # whether floats alone give another picture of the point
    overflows: bool = False  # whether a finite value has a part that is too large for a float
    violated: Sequence[str] = ()  # the names of the rows that are missed by too much
    objective_size: float = 0.0  # what a change in the objective is measured by
    # By the place of each violated row: by how much it is missed, and how much is allowed.
    missed: Mapping[int, tuple[float, float]] = field(default_factory=dict)


class Examination(NamedTuple):
    verdict: Verdict
    evaluator: Evaluator | None = None
    limited: Sequence[Limited] = ()  # all that the continuous variables have to meet


def translated(
    model: Any, options: Options, objectives: Sequence[Any] | None = None
) -> Translation:
    """With each row's tolerance as the options, its constant and its `scaling_factor` give it."""
    tolerances = options.feasibility_tolerance, options.equality_tolerance
    translation = translate(model, *tolerances, objectives=objectives)
    problem, factors = translation.problem, scaling_factors(model, translation.constraints)
    relative, rows = not options.sets_tolerance, list(problem.constraints)
    for number, row in enumerate(paced(rows)):
        share = min(1 / factors.get(number, 1.0), small_constant(problem, row) if relative else 1.0)
        if share < 1:
            rows[number] = replace(row, tolerance=row.tolerance * share)
    return replace(translation, problem=replace(problem, constraints=rows), relative=relative)


def check(translation: Translation, point: Sequence[float], negligible: float = 0.0) -> Verdict:
    """A `negligible` rounding error in the objective is not worth more digits."""
    return examine(translation, point, negligible).verdict


@collector_paused()  # the record of the evaluation is many small objects, and has no cycle
def examine(
    translation: Translation, point: Sequence[float], negligible: float = 0.0
) -> Examination:
    found = _examine(translation, point, negligible, NOTHING)
    if found.verdict.feasible and _rests_on_stand_ins(translation, found, negligible):
        return _examine(translation, point, negligible, 0.0)
    return found


def _rests_on_stand_ins(translation: Translation, found: Examination, negligible: float) -> bool:
    """Whether the verdict or the objective changes with the sizes of values that stand for 0."""
    (verdict, evaluator, limited), problem = found, translation.problem
    if problem.has_black_box or not stand_ins(problem.variables, verdict.values):
        return False
    assert evaluator is not None
    places = {id(var): place for place, var in enumerate(translation.variables)}
    columns = {key: places[var] for key, var in evaluator.variables().items()}
    room = _NOISE * verdict.objective_size + max(negligible, _VANISHING)
    for point in other_sizes(problem.variables, verdict.values, limited, columns):
        other = _examine(translation, point, negligible, NOTHING).verdict
        if not other.feasible or abs((other.objective or 0) - (verdict.objective or 0)) > room:
            return True
    return False


def _examine(
    translation: Translation, point: Sequence[float], negligible: float, overlooked: float
) -> Examination:
    problem = translation.problem
    values: list[float] = []
    outside, continuous = None, {}
    for var, variable, x in zip(
        paced(translation.variables), problem.variables, point, strict=True
    ):
        x = int(x) if x % 1 == 0 and abs(x) < 2**53 and variable.integral else float(x)
        values.append(x)
        within = (
            math.isfinite(x) and variable.lower - overlooked <= x <= variable.upper + overlooked
        )
        is_listed = variable.discrete or variable.pieces
        if not within or (is_listed and not _is_member(variable.label(x), var)):
            outside = outside or f"'{variable.name}' has no value in its domain"
        if not variable.discrete and variable.lower < variable.upper:
            continuous[id(var)] = abs(x)
    if outside:
        return Examination(Verdict(values, None, False, math.inf, math.inf, outside))
    # A point cannot be moved to an exact 0 without a call, so a box's input has a least size.
    for index in problem.box_inputs:
        if (key := id(translation.variables[index])) in continuous:
            width = problem.variables[index].upper - problem.variables[index].lower
            continuous[key] = max(
                continuous[key], _LEAST_INPUT * (width if width < math.inf else 1)
            )
    known = translation.by_id(values)

    def new_judge() -> Judge:
        evaluator = Evaluator(known, translation.calls, continuous)
        return Judge(evaluator, translation.relative, overlooked)

    ruled_out = _cheap_misses(translation, new_judge()) if problem.gate.frugal else []
    judge = new_judge()
    rows = ruled_out or list(_misses(translation, judge))
    faults = [(miss.amount, describe_statement(name, s)) for miss, name, s in rows if miss.is_fault]
    objective, size, evaluator, noisy = None, 0.0, judge.evaluator, judge.noisy
    if translation.objective is not None and not ruled_out:
        objective = real(evaluator.value(translation.objective, negligible))
        rough = evaluator.rounded(translation.objective)
        size = min(size_of(rough), abs(objective))
        noisy |= abs(objective - real(rough.number)) > _NOISE * size
        if not math.isfinite(objective):
            faults.append((math.inf, f"objective '{translation.objective.name}'"))
    largest = max([0.0, *(miss.amount for miss, *_ in rows), *(miss for miss, _ in faults)])
    mean = sum(miss for miss, _ in faults) / max(len(rows), 1)
    worst = ""
    if faults:
        miss, what = max(faults, key=lambda fault: fault[0])
        worst = f"{what} is missed by {miss:.3g}" if math.isfinite(miss) else f"{what} is undefined"
    share = max((miss.share for miss, *_ in rows), default=0.0)
    violated = [name for miss, name, _ in rows if miss.is_fault] if faults else []
    missed = {i: m[:2] for i, (m, *_) in enumerate(rows) if m.is_fault and not ruled_out}
    remarks = share, noisy, evaluator.overflowed, violated
    verdict = Verdict(values, objective, not faults, largest, mean, worst, *remarks, size, missed)
    return Examination(verdict, evaluator, [part for miss, *_ in rows for part in miss.parts])


def _cheap_misses(translation: Translation, judge: Judge) -> list[_Row]:
    """The rows without a black box, if they rule the point out. It is then worth no call."""
    problem = translation.problem
    with problem.gate.refused():
        rows = list(_misses(translation, judge))
    costly = itertools.chain(problem.costly_rows, itertools.repeat(False))
    cheap = [row for row, needs_box in zip(rows, costly, strict=False) if not needs_box]
    return cheap if any(miss.is_fault for miss, *_ in cheap) else []


def _is_member(x: Any, var: Any) -> bool:
    return x in (domain_of(var) if var.is_numeric_type() else (0, 1))


def _misses(translation: Translation, judge: Judge) -> Iterator[_Row]:
    """Of each row and each ordered set."""
    problem, statements = translation.problem, translation.statements

    def applies(statement: Statement) -> bool:
        lineage = translation.contents.lineage(statement.disjunct)
        return all(judge.evaluator.value(disjunct.indicator_var) for disjunct in lineage)

    rows = zip(paced(translation.constraints), problem.constraints, strict=True)
    for place, (component, row) in enumerate(rows):
        statement = statements.get(place)
        if statement is None:
            body = bounded_expression(component)[1]
            miss = judge.miss(body, row.lower, row.upper, row.tolerance)
        else:
            miss = _statement_miss(statement, row, judge) if applies(statement) else _MET
        yield miss, row.name, statement
    for statement, ordered in zip(translation.ordered_sets, problem.ordered_sets, strict=True):
        members = ordered_members(statement.component) if applies(statement) else []
        yield _ordered_miss(members, ordered, judge), ordered.name, statement


def _statement_miss(statement: Statement, row: Constraint, judge: Judge) -> Miss:
    component, kind = statement.component, statement.kind
    if kind is pyo.Constraint:
        lower, body, upper = component.to_bounded_expression()
        return judge.miss(body, *limits(lower, upper), row.tolerance)
    if kind is pyo.LogicalConstraint:
        return logical_miss(component.expr, judge, row.tolerance)
    if kind is Complementarity:
        return _pair_miss(component, row.tolerance, judge)
    if kind is Disjunction:
        chosen = sum(judge.evaluator.value(each.indicator_var) for each in component.disjuncts)
        return Miss(float(abs(chosen - 1) if component.xor else not chosen), row.tolerance)
    return _MET  # a row that turns off an idle indicator is ours, and not the model's


def _pair_miss(component: Any, tolerance: float, judge: Judge) -> Miss:
    """Of the nearest way in which the pair can hold."""
    lower, bounded, upper, free = pair_of(component)
    ways = [((lower, upper), (0.0, 0.0))]
    ways += [((lower, lower), (0.0, math.inf))] * math.isfinite(lower)
    ways += [((upper, upper), (-math.inf, 0.0))] * math.isfinite(upper)
    misses = (
        worst_of([judge.miss(bounded, *first, tolerance), judge.miss(free, *second, tolerance)])
        for first, second in ways
    )
    return min(misses, key=lambda miss: (miss.is_fault, miss.amount))


def describe_statement(name: str, statement: Statement | None, state: str = "chosen ") -> str:
    what = f"{_NOUNS.get(statement.kind, 'constraint') if statement else 'constraint'} '{name}'"
    if statement is None or statement.disjunct is None:
        return what
    return f"{what} of the {state}disjunct '{statement.disjunct.name}'"


def _ordered_miss(members: Sequence[Any], ordered: SpecialOrderedSet, judge: Judge) -> Miss:
    """Of the members outside the best choice of adjacent ones, each as a row that makes it 0."""
    sizes, level = [abs(judge.evaluator.value(var)) for var in members], ordered.level
    before = list(itertools.accumulate(sizes, max, initial=0.0))
    after = list(itertools.accumulate(reversed(sizes), max, initial=0.0))[::-1]
    outside = list(map(max, before, after[level:]))
    first = min(range(len(outside)), key=outside.__getitem__, default=0)
    others = [*members[:first], *members[first + level :]]
    return worst_of([_MET, *(judge.miss(var, 0.0, 0.0, ordered.tolerance) for var in others)])
