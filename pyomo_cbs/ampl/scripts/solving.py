"""One solve: by HiGHS if the model is linear, and otherwise by the search."""

import itertools
import math
import time
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field, replace
from functools import cache, partial
from typing import Any, NamedTuple

from pyomo.core import Constraint, Expression, Objective, RangeSet, Set, Var
from pyomo.core.expr.numeric_expr import AbsExpression, MaxExpression, MinExpression

from pyomo_cbs.ampl.model.linear import split
from pyomo_cbs.ampl.scripts.interrupts import deferring_interrupts
from pyomo_cbs.ampl.scripts.marginals import Marginals, local_marginals
from pyomo_cbs.backends.library import BackendError, counting_failures_anew
from pyomo_cbs.formats.nl.sol import values_in_order
from pyomo_cbs.model.memory import Memory
from pyomo_cbs.model.names import Names
from pyomo_cbs.options import Options, check_options, check_value, split_options
from pyomo_cbs.plugin.answer import Answer, Design, Progress
from pyomo_cbs.startup import collector_paused
from pyomo_cbs.status import Status
from pyomo_cbs.verification.check import check, translated

Watch = Callable[[], AbstractContextManager[Callable[[Progress], object] | None]]

# With any of these, the caller asks for something that only the search does.
_OF_THE_SEARCH = ("target", "max_evaluations", "callback", "gap", "max_calls")
_SHARE_OF_HIGHS = 0.8  # of the time limit; the search goes on from its best point
_BY_HIGHS = "HiGHS shows it for this linear model, within its floating-point tolerances."
_STATUSES = {
    "OPTIMAL": Status.PROVEN_OPTIMAL,
    "INFEASIBLE": Status.PROVEN_INFEASIBLE,
    "UNBOUNDED": Status.UNBOUNDED,
}
_MESSAGES = {
    Status.PROVEN_OPTIMAL: f"The optimum is proven: {_BY_HIGHS}",
    Status.PROVEN_INFEASIBLE: f"The problem is infeasible: {_BY_HIGHS}",
    Status.UNBOUNDED: f"The problem is unbounded: {_BY_HIGHS}",
    Status.INTERRUPTED: "Interrupted, with {} feasible point.",
}


class Solution(NamedTuple):
    answer: Answer  # with every variable of the model
    marginals: Callable[[], Marginals]  # which can be slow, and most scripts never ask


@dataclass
class Solver:
    """`options` win over a script's, and those over the `inherited` ones."""

    options: Mapping[str, Any]
    inherited: Mapping[str, Any] | None = None
    log: Callable[[str], object] | None = None
    watch: Watch = nullcontext  # surrounds each search, and gives what shows its progress
    _memories: dict[str, Memory] = field(default_factory=dict, init=False)  # by problem

    def __post_init__(self) -> None:
        for name, value in self.options.items():  # a slip is reported before a model is read
            check_value(name, value)

    def solve(self, model: Any, scripted: str, problem: str = "") -> Solution:
        """A loop builds each `problem` of a script anew, so that is known by its name."""
        options = check_options(
            {**(self.inherited or {}), **split_options(scripted), **self.options}
        )
        wants_search = any(options.get(name) is not None for name in _OF_THE_SEARCH)
        wants_search |= options.algorithm != "auto" or options.solutions > 1
        solution, spent = None, 0.0
        if not wants_search and _may_be_linear(model):
            began = time.perf_counter()
            solution = self._by_highs(model, options, began)
            spent = time.perf_counter() - began
        memory = self._memories.setdefault(problem, Memory())
        answer, marginals = solution or self._by_search(model, options, spent, memory)
        return Solution(with_every_variable(answer, model), cache(marginals))

    def _by_highs(self, model: Any, options: Options, began: float) -> Solution | None:
        """None if the model is not linear, or disagrees with HiGHS, or if that settles nothing."""
        # SciPy's matrices load slowly.
        from pyomo_cbs.ampl.scripts.basis import linear_marginals
        from pyomo_cbs.ampl.scripts.linear_form import linear_form
        from pyomo_cbs.ampl.scripts.simplex import Simplex
        from pyomo_cbs.backends.highs import SingleSolves
        from pyomo_cbs.verification.claims import Verified

        with collector_paused():
            translation = translated(model, options)
            if (form := linear_form(model, translation)) is None:
                return None
        seconds = math.inf if options.time_limit is None else options.time_limit
        seconds = _SHARE_OF_HIGHS * (seconds - (time.perf_counter() - began))
        with deferring_interrupts() as is_interrupted, counting_failures_anew():
            solve = SingleSolves(seconds, is_interrupted)
            try:
                found = Simplex(form.problem, solve, options.effort, options.seed).solve()
            except BackendError:
                found = Verified()
        status = Status.INTERRUPTED if is_interrupted() else _STATUSES.get(found.claim.name)
        if found.point is None and status is not Status.INTERRUPTED:
            return None
        point = translation.problem.start_point()
        if found.point is not None:
            values = dict(zip(map(id, form.variables), found.point.tolist(), strict=False))
            point = [values[id(variable)] + 0.0 for variable in translation.variables]
        verdict = check(translation, point)
        is_borne_out = verdict.feasible != (status is Status.PROVEN_INFEASIBLE)
        if status is None or not (is_borne_out or status is Status.INTERRUPTED):
            for variable, value in zip(translation.variables, point, strict=True):
                if verdict.feasible:  # for the search to start from
                    variable.set_value(value, skip_validation=True)
            return None
        names = [variable.name for variable in translation.problem.variables]
        variables = dict(zip(names, verdict.values, strict=True))
        objective, bound = verdict.objective, None
        if objective is not None:
            proven = found.bound + form.offset if status is Status.PROVEN_OPTIMAL else -math.inf
            bound = form.sense * min(proven, form.sense * objective)  # rounding can pass it
        message = _MESSAGES[status].format("a" if verdict.feasible else "no")
        if status is Status.PROVEN_INFEASIBLE:
            from pyomo_cbs.plugin.conflict import infeasible_message  # which loads numba

            message = infeasible_message(translation, options, verdict, began) or message
        answer = Answer(
            status=status,
            message=message,
            feasible=verdict.feasible,
            objective=objective,
            bound=bound,
            max_violation=verdict.max_violation,
            mean_violation=verdict.mean_violation,
            evaluations=1,
            local_searches=0,
            seconds=time.perf_counter() - began,
            seed=options.seed,
            algorithm=options.algorithm,
            variables=variables,
            designs=[Design(objective, variables)] * verdict.feasible,
            trace=[],
            bound_source="HiGHS" if bound is not None and math.isfinite(bound) else None,
        )
        if self.log:
            self.log(f"{answer.message}\n")
        return Solution(answer, partial(linear_marginals, form, found, status))

    def _by_search(self, model: Any, options: Options, spent: float, memory: Memory) -> Solution:
        from pyomo_cbs.plugin.solve import solve_translated  # which loads numba

        began = time.perf_counter()
        if options.time_limit is not None:
            options = options.replace(time_limit=max(options.time_limit - spent, 0.0))
        with self.watch() as progress:
            translation, answer = solve_translated(
                model, options, self.log, progress, False, began, memory=memory
            )
        answer = replace(answer, seconds=answer.seconds + spent)
        if not isinstance(answer.failure, KeyboardInterrupt):  # the session sees to that
            answer.unless_failed()
        return Solution(answer, partial(local_marginals, model, translation, answer))


def _may_be_linear(model: Any) -> bool:
    """By the first member of each component, which spares most other models a translation."""
    for component in model.component_objects():
        if component.ctype in (Var, Set, RangeSet):
            continue
        if component.ctype not in (Constraint, Objective, Expression):
            return False
        for first in itertools.islice(component.values(), 1):
            body = first.to_bounded_expression()[1] if first.ctype is Constraint else first.expr
            for factor, node in split(body).nonlinear:
                if factor and not isinstance(node, (AbsExpression, MaxExpression, MinExpression)):
                    return False
    return True


def with_every_variable(answer: Answer, model: Any) -> Answer:
    """The solver leaves out variables that are fixed or unused, but a reader looks for them."""
    variables = list(model.component_data_objects(Var, active=True))
    names, found = list(map(Names().of, variables)), answer.variables
    missing = {n: variable for n, variable in zip(names, variables, strict=True) if n not in found}
    every: dict[str, Any] = dict.fromkeys(names)
    every.update(found)
    every.update(zip(missing, values_in_order(list(missing.values()), {}), strict=True))
    designs = [replace(d, variables={**every, **d.variables}) for d in answer.designs]
    return replace(answer, variables=every, designs=designs)
