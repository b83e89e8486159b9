"""The constraints and bounds of a model that cannot hold together."""

import contextlib
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import pyomo.core as pyo

from pyomo_cbs.diagnosis.quoting import data_in, expressions_of, formula_of
from pyomo_cbs.model.checkpoints import OutOfTimeError
from pyomo_cbs.model.parts import statement_names
from pyomo_cbs.model.problem import Constraint
from pyomo_cbs.options import Options
from pyomo_cbs.plugin.checker import Checker
from pyomo_cbs.plugin.conflict import components, describe_domain, filter_for
from pyomo_cbs.presolve.scaling import Scaling
from pyomo_cbs.search.bounding.scip.prover import is_installed
from pyomo_cbs.search.conflict import Care, Core, Domains, Filter, free
from pyomo_cbs.search.core.clock import Clock
from pyomo_cbs.translation.contents import Statement
from pyomo_cbs.translation.translate import Translation
from pyomo_cbs.verification.verdict import describe_statement

_WORK, _TEST, _EFFORT = 30.0, 0.3, 0.05  # at effort 1
_SCIP = 5.0  # seconds for one test
_MOST_EFFORT = 100.0


@dataclass(frozen=True)
class Conflict:
    members: Sequence[Any]  # components of the model; a Var stands for its bounds or domain
    descriptions: Sequence[str]  # of each member
    proof: str | None  # how it is proven; None if it rests on searches that found nothing
    irreducible: bool  # whether a checked point meets the others, for each member

    @property
    def proven(self) -> bool:
        return self.proof is not None


def find_conflict(
    translation: Translation, options: Options, seconds: float | None = None
) -> Conflict | None:
    """None if a point meets all constraints, or if nothing is found within the limits."""
    translation = translation.refuted[0] if translation.refuted else translation
    problem, effort = translation.problem, min(max(options.effort, 1.0), _MOST_EFFORT)
    scaling, clock = Scaling.estimated(problem, options), Clock(seconds)
    care = Care(effort * _WORK, effort * _TEST, effort * _EFFORT, effort * _SCIP * is_installed())
    # A black box proves nothing, so the other rows come first.
    for with_boxes in dict.fromkeys((False, any(problem.costly_rows))):
        tests = filter_for(translation, scaling.problem, options, clock, care, with_boxes)
        core = tests.run((), False)
        if clock.failure:
            raise clock.failure
        if core:
            irreducible = core.is_reduced and _is_irreducible(translation, scaling, core, tests)
            descriptions = _descriptions(translation, core)
            return Conflict(components(translation, core), descriptions, core.proof, irreducible)
    return None


def _descriptions(translation: Translation, core: Core) -> list[str]:
    """Each has the values of its data, as the wrong one is usually among those."""
    problem, count = translation.problem, len(translation.constraints)
    names, texts = statement_names(problem), []
    others = dict(translation.statements) | dict(enumerate(translation.ordered_sets, count))
    for k in core.statements:
        statement = others.get(k) or Statement(translation.constraints[k], pyo.Constraint, None)
        # Pyomo prints a call of a black box with an argument of its own.
        formula = "" if k < count and problem.costly_rows[k] else formula_of(statement)
        text = describe_statement(names[k], statement, "") + (formula and f": {formula}")
        texts.append((text, data_in(expressions_of(statement))))
    for i, domain in core.domains.items():
        var = translation.variables[i]
        ends = (var.lower, domain.lower), (var.upper, domain.upper)
        texts.append((describe_domain(domain), data_in(e for e, x in ends if math.isfinite(x))))
    return [f"{text}, where {data}" if data else text for text, data in texts]


def _is_irreducible(translation: Translation, scaling: Scaling, core: Core, tests: Filter) -> bool:
    variables = scaling.problem.variables
    freed = {i: free(variables[i]) for i in tests.spared}
    trials = [([k for k in core.statements if k != left], freed) for left in core.statements]
    trials += [(list(core.statements), freed | {i: free(variables[i])}) for i in core.domains]
    with contextlib.suppress(OutOfTimeError):
        return all(_has_a_point(translation, scaling, tests, *trial) for trial in trials)
    return False


def _has_a_point(
    translation: Translation, scaling: Scaling, tests: Filter, kept: list[int], freed: Domains
) -> bool:
    """One that passes the check on the user's own expressions."""
    if not kept:
        return True
    point = tests.witness(kept, freed)
    if point is None:
        return False
    problem, count = translation.problem, len(translation.constraints)
    rows, groups = [k for k in kept if k < count], [k - count for k in kept if k >= count]
    statements: dict[int, Statement] = {
        place: translation.statements[k]
        for place, k in enumerate(rows)
        if k in translation.statements
    }
    constraints: list[Constraint] = [problem.constraints[k] for k in rows]
    part = replace(
        problem,
        variables=[free(v) if i in freed else v for i, v in enumerate(problem.variables)],
        objective=problem.graph.zero,
        constraints=constraints,
        ordered_sets=[problem.ordered_sets[k] for k in groups],
    )
    own = replace(
        translation,
        problem=part,
        constraints=[translation.constraints[k] for k in rows],
        ordered_sets=[translation.ordered_sets[k] for k in groups],
        statements=statements,
        objective=None,
    )
    return not part.variables or Checker(own, scaling).verdict(point).feasible
