"""Checks a point on the user's own model, with Pyomo's operations and none of our compiled code."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pyomo.core as pyo
from pyomo.gdp import Disjunction
from pyomo.mpec import Complementarity

from pyomo_cbs.model.checkpoints import paced
from pyomo_cbs.model.memory import Memory
from pyomo_cbs.model.problem import Constraint, SpecialOrderedSet
from pyomo_cbs.options import Options
from pyomo_cbs.startup import collector_paused
from pyomo_cbs.translation.complementarity import pair_of
from pyomo_cbs.translation.cones import bounded_expression
from pyomo_cbs.translation.contents import Statement
from pyomo_cbs.translation.domains import domain_of
from pyomo_cbs.translation.expressions import limits
from pyomo_cbs.translation.flat import translate_flat
from pyomo_cbs.translation.translate import Translation, ordered_members, translate
from pyomo_cbs.verification.evaluator import Evaluator
from pyomo_cbs.verification.stand_ins import other_sizes, stand_ins
from pyomo_cbs.verification.tolerance import (
    NOTHING,
    Judge,
    Limited,
    Miss,
    scaling_factors,
    small_constant,
    small_constants,
    worst_of,
)
from pyomo_cbs.verification.truth import logical_miss
from pyomo_cbs.verification.verdict import (
    MET,
    NOISE,
    Cost,
    Row,
    Verdict,
    judged_objective,
    verdict_of,
)

_LEAST_INPUT = 1e-3  # of its range
_VANISHING = 1e-30  # in an objective; as much as the fourth root of a stand-in for 0
_LARGE = 1500  # nodes
_FEWEST_FLAT = 200  # variables; a smaller model is searched as a whole in no more time


class Examination(NamedTuple):
    verdict: Verdict
    evaluator: Evaluator | None = None
    limited: Sequence[Limited] = ()  # all that the continuous variables have to meet


def translated(
    model: Any, options: Options, objectives: Sequence[Any] | None = None
) -> Translation:
    """With each row's tolerance as the options, its constant and its `scaling_factor` give it."""
    translation = translate(model, *_tolerances(options), objectives=objectives)
    problem, factors = translation.problem, scaling_factors(model, translation.constraints)
    relative, rows = not options.sets_tolerance, list(problem.constraints)
    for number, row in enumerate(paced(rows)):
        share = min(1 / factors.get(number, 1.0), small_constant(problem, row) if relative else 1.0)
        if share < 1:
            rows[number] = replace(row, tolerance=row.tolerance * share)
    return replace(translation, problem=replace(problem, constraints=rows), relative=relative)


def translated_for_solving(
    model: Any, options: Options, memory: Memory | None = None
) -> Translation:
    """The same, but with a flat problem where the algorithm has a use for one."""
    translation = None
    if options.algorithm in ("auto", "local"):
        is_default = options.algorithm == "auto"
        fewest, tolerances = _FEWEST_FLAT if is_default else 1, _tolerances(options)
        translation = translate_flat(model, tolerances, fewest, is_default, memory)
    if translation is None:
        return translated(model, options)
    flat, relative = translation.flat, not options.sets_tolerance
    assert flat
    shares = small_constants(flat) if relative else np.ones(len(flat.tolerances))
    for number, factor in scaling_factors(model, translation.constraints).items():
        shares[number] = min(shares[number], 1 / factor)
    return translation.with_flat(replace(flat, tolerances=flat.tolerances * shares), relative)


def _tolerances(options: Options) -> tuple[float, float]:
    return options.feasibility_tolerance, options.equality_tolerance


def check(translation: Translation, point: Sequence[float], negligible: float = 0.0) -> Verdict:
    """A `negligible` rounding error in the objective is not worth more digits."""
    if translation.flat or _is_large_and_plain(translation):
        from pyomo_cbs.verification.large import check_large  # a small model loads no more

        with collector_paused():
            if verdict := check_large(translation, point, negligible):
                return verdict
    return examine(translation, point, negligible).verdict


def _is_large_and_plain(translation: Translation) -> bool:
    has_others = translation.statements or translation.ordered_sets or translation.calls
    return len(translation.problem.graph) >= _LARGE and not has_others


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
    room = NOISE * verdict.objective_size + max(negligible, _VANISHING)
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
    cost: Cost = None, 0.0, False
    if translation.objective is not None and not ruled_out:
        cost = judged_objective(judge, translation.objective, negligible)
    verdict = verdict_of(translation, values, dict(enumerate(rows)), len(rows), cost, judge)
    limited = [part for miss, *_ in rows for part in miss.parts]
    return Examination(
        replace(verdict, missed={}) if ruled_out else verdict, judge.evaluator, limited
    )


def _cheap_misses(translation: Translation, judge: Judge) -> list[Row]:
    """The rows without a black box, if they rule the point out. It is then worth no call."""
    problem = translation.problem
    with problem.gate.refused():
        rows = list(_misses(translation, judge))
    costly = itertools.chain(problem.costly_rows, itertools.repeat(False))
    cheap = [row for row, needs_box in zip(rows, costly, strict=False) if not needs_box]
    return cheap if any(miss.is_fault for miss, *_ in cheap) else []


def _is_member(x: Any, var: Any) -> bool:
    return x in (domain_of(var) if var.is_numeric_type() else (0, 1))


def _misses(translation: Translation, judge: Judge) -> Iterator[Row]:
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
            miss = _statement_miss(statement, row, judge) if applies(statement) else MET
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
    return MET  # a row that turns off an idle indicator is ours, and not the model's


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


def _ordered_miss(members: Sequence[Any], ordered: SpecialOrderedSet, judge: Judge) -> Miss:
    """Of the members outside the best choice of adjacent ones, each as a row that makes it 0."""
    sizes, level = [abs(judge.evaluator.value(var)) for var in members], ordered.level
    before = list(itertools.accumulate(sizes, max, initial=0.0))
    after = list(itertools.accumulate(reversed(sizes), max, initial=0.0))[::-1]
    outside = list(map(max, before, after[level:]))
    first = min(range(len(outside)), key=outside.__getitem__, default=0)
    others = [*members[:first], *members[first + level :]]
    return worst_of([MET, *(judge.miss(var, 0.0, 0.0, ordered.tolerance) for var in others)])
