"""A conflict in the user's terms, and its place in the message of a solve that finds no point."""

import math
from dataclasses import replace
from typing import Any

from pyomo.gdp import Disjunct
from pyomo.gdp.disjunct import AutoLinkedBinaryVar

from pyomo_cbs.model.names import listed
from pyomo_cbs.model.parts import statement_names
from pyomo_cbs.model.problem import Problem, Variable
from pyomo_cbs.options import Options
from pyomo_cbs.plugin.conclusion import located
from pyomo_cbs.presolve.scaling import Scaling
from pyomo_cbs.search.bounding.doubt import SHARE
from pyomo_cbs.search.conflict import Care, Core, Filter
from pyomo_cbs.search.core import costs
from pyomo_cbs.search.core.clock import Clock
from pyomo_cbs.search.core.result import SearchResult
from pyomo_cbs.status import Status
from pyomo_cbs.translation.translate import Translation
from pyomo_cbs.verification.check import Verdict

_FLOOR, _FLOOR_AT_A_LIMIT = 0.5, 0.1  # of work
_PASSES = 30  # over the graph, where a proof has spared the search
_TEST, _EFFORT = 0.05, 0.005
_VAGUE = 200  # statements; an unfinished set of more tells the user nothing
_NAMED = 12  # statements in a message, and as many domains


def filter_for(
    translation: Translation,
    scaled: Problem,
    options: Options,
    clock: Clock,
    care: Care,
    with_boxes: bool = True,
) -> Filter:
    """Over the user's own statements, in the units of the search."""
    rows = translation.statements.items()
    skipped = {k for k, statement in rows if statement.kind is Disjunct}  # these are ours
    if not with_boxes:
        skipped.update(k for k, is_costly in enumerate(scaled.costly_rows) if is_costly)
    count = len(scaled.constraints) + len(scaled.ordered_sets)
    statements = [k for k in range(count) if k not in skipped]
    return Filter(scaled, statements, choices(translation), options, clock, care)


def choices(translation: Translation) -> frozenset[int]:
    """The variables that stand for truth or for names, and so have no domain that could give."""
    named = frozenset(i for i, v in enumerate(translation.problem.variables) if v.labels)
    if not (translation.statements or translation.booleans):
        return named
    return named.union(
        i
        for i, var in enumerate(translation.variables)
        if not var.is_numeric_type() or isinstance(var, AutoLinkedBinaryVar)
    )


def components(translation: Translation, core: Core) -> list[Any]:
    statements = [*translation.constraints, *(s.component for s in translation.ordered_sets)]
    return [
        *(statements[k] for k in core.statements),
        *(translation.variables[i] for i in core.domains),
    ]


def describe_domain(variable: Variable) -> str:
    name, lower, upper = variable.name, variable.lower, variable.upper
    if lower > upper:
        return f"the domain of {name} is empty"
    if variable.catalogue or variable.pieces:
        return f"{name} in its domain"
    if variable.binary and lower < upper:
        return f"{name} binary"
    text = f"{lower:.10g} <= {name} <= {upper:.10g}"
    if math.isinf(lower):
        text = name if math.isinf(upper) else f"{name} <= {upper:.10g}"
    elif math.isinf(upper):
        text = f"{name} >= {lower:.10g}"
    if not variable.step:
        return text
    is_integer = (variable.step, variable.origin) == (1, 0)
    return f"{text} integer" if is_integer else f"{text} in steps of {variable.step:g}"


def with_conflict(
    translation: Translation,
    scaled: Problem,
    options: Options,
    clock: Clock,
    result: SearchResult,
    verdict: Verdict,
) -> SearchResult:
    """The result of a search without a feasible point, with what a little more work shows."""
    is_proven, work = result.status is Status.PROVEN_INFEASIBLE, SHARE * result.work
    if is_proven:
        work += _FLOOR + _PASSES * costs.graph_pass(len(translation.problem.nodes))
    else:
        work = max(work, _FLOOR if result.status is None else _FLOOR_AT_A_LIMIT)
    if not options.presolve or work < costs.lifting(len(translation.problem.nodes)):
        return result
    suspects = result.suspects
    if not is_proven or result.bounds.best.value == math.inf:
        rows = translation.problem.constraints
        suspects = [
            rows[k].name for k in sorted(verdict.missed, key=lambda k: -verdict.missed[k][0])
        ]
    care = Care(work, max(_TEST, work / 10), _EFFORT)
    with translation.problem.gate.refused():
        core = filter_for(translation, scaled, options, clock, care, False).run(suspects, is_proven)
    return _with_core(translation, result, core)


def refutation_of(
    translation: Translation, rows: Any, options: Options, clock: Clock
) -> SearchResult | None:
    """The result for a flat problem, if these of its rows are proven to have no point."""
    assert translation.flat
    part = translation.part(rows)
    work = _FLOOR + _PASSES * costs.graph_pass(len(translation.flat.terms.graph.ops))
    care = Care(work, _TEST, _EFFORT)
    # A few rows may mislead the estimate of the units, so the proof must hold in the user's too.
    tests = filter_for(part, Scaling(part.problem, options, {}, {}).problem, options, clock, care)
    finding = tests.test(range(len(rows)), {}, search=False)
    if not finding.proof:
        return None
    if not (scaling := Scaling.estimated(part.problem, options)).is_plain:
        tests = filter_for(part, scaling.problem, options, clock, care)
    core = tests.run(finding.suspects, True)
    if not (core and core.proof and core.statements):
        return None
    translation.refuted.append(part)
    return _with_core(part, SearchResult(None), core)


def _with_core(translation: Translation, result: SearchResult, core: Core | None) -> SearchResult:
    if core is None or not core.statements:
        return result
    is_proven = result.status is Status.PROVEN_INFEASIBLE
    if not core.is_reduced and len(core.statements) > _VAGUE:
        reason = result.reason if is_proven else f"that is proven by {core.proof}"
        return replace(result, status=Status.PROVEN_INFEASIBLE, reason=reason)
    result = replace(result, conflict=_sentence(translation.problem, core))
    if core.proof:
        return replace(result, status=Status.PROVEN_INFEASIBLE, proof=core.proof, is_located=True)
    return result


def infeasible_message(
    translation: Translation, options: Options, verdict: Verdict, began: float
) -> str | None:
    """For a model that has been shown to be infeasible without a search, if a conflict is found."""
    scaled, clock = (
        Scaling.estimated(translation.problem, options).problem,
        Clock(options.time_limit, began),
    )
    known = SearchResult(Status.PROVEN_INFEASIBLE, suspects=verdict.violated)
    result = with_conflict(translation, scaled, options, clock, known, verdict)
    return located(result) if result.is_located else None


def _sentence(problem: Problem, core: Core) -> str:
    """Such as "'low' and 'area' cannot hold together with 0 <= x <= 2"."""
    named = statement_names(problem)
    names = listed([f"'{named[k]}'" for k in core.statements], _NAMED)
    text = f"{names} {'cannot' if core.proof else 'seemingly cannot'} hold"
    text += " together" * (len(core.statements) > 1)
    domains = list(map(describe_domain, core.domains.values()))
    return f"{text} with {listed(domains, _NAMED)}" if domains else text
