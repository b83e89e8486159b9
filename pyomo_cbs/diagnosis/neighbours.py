"""What the next values of a discrete variable would cost."""

import math
import time
from collections.abc import Sequence
from dataclasses import replace

from pyomo_cbs.backends.library import counting_failures_anew
from pyomo_cbs.model.problem import Variable
from pyomo_cbs.options import Options
from pyomo_cbs.plugin.checker import Checker
from pyomo_cbs.plugin.log import Log
from pyomo_cbs.plugin.rounds import search_and_check
from pyomo_cbs.presolve.scaling import Scaling
from pyomo_cbs.search.core.clock import Clock
from pyomo_cbs.status import Status
from pyomo_cbs.translation.translate import Translation


class UndecidedError(ValueError):
    """A limit has stopped a search before it had a point."""


def next_values(variable: Variable, value: float) -> list[float]:
    """The members of the domain just below and just above; or all other names."""
    if variable.labels:
        return [member for member, _ in variable.labels if member != value]
    if variable.catalogue:
        place = variable.catalogue.index(variable.nearest(value))
        near = list(variable.catalogue[max(place - 1, 0) : place + 2])
    else:
        near = [variable.nearest(value + step) for step in (-variable.step, variable.step)]
    return [int(x) if variable.integral else x for x in near if x != variable.nearest(value)]


def best_with(
    translation: Translation, options: Options, point: Sequence[float], index: int, value: float
) -> float | None:
    """The objective of a search in which one variable has this value; None if it finds no point."""
    problem, sense = translation.problem, translation.sense
    variables, start = list(problem.variables), list(map(float, point))
    start[index] = value = float(value)
    members = (value,) if variables[index].catalogue else ()
    variables[index] = replace(variables[index], lower=value, upper=value, catalogue=members)
    problem = replace(problem, variables=variables, start=start, interchangeable=())
    options = options.replace(target=None, callback=None, solutions=1, load_infeasible=False)
    clock, refusals = Clock(options.time_limit, time.perf_counter()), problem.gate.refusals
    with clock.counting_compilation(), counting_failures_anew():
        checker = Checker(
            replace(translation, problem=problem), Scaling.estimated(problem, options)
        )
        result, verdict = search_and_check(checker, options, clock, Log(None, None, clock, sense))
    if clock.failure:
        raise clock.failure
    if verdict.feasible and not (problem.gate.refusals > refusals and not problem.gate.remaining):
        return -sense * math.inf if result.status is Status.UNBOUNDED else verdict.objective or 0.0
    if result.status is Status.PROVEN_INFEASIBLE:
        return None
    if not problem.gate.remaining or result.status in (Status.TIME_LIMIT, Status.EVALUATION_LIMIT):
        cap = "a limit" if problem.gate.remaining else "max_calls"
        raise UndecidedError(
            f"The search with '{variables[index].name}' at {value:g} was cut short by {cap}."
        )
    return None
