"""Searches, and searches again where the check shows that units or rounding have misled it."""

import contextlib
import math
import operator
import threading
from collections.abc import Mapping
from dataclasses import astuple, replace

import numpy as np

from pyomo_cbs.backends.library import BackendError
from pyomo_cbs.model.checkpoints import OutOfTimeError, deadline
from pyomo_cbs.model.features import Features
from pyomo_cbs.model.memory import Memory, WarmStart
from pyomo_cbs.options import Options
from pyomo_cbs.plugin.checker import LOSS, Checker
from pyomo_cbs.plugin.formulation import ROUNDS, Formulation
from pyomo_cbs.plugin.log import Log
from pyomo_cbs.presolve.scaling import Scaling
from pyomo_cbs.search.core.bounds import CONVEXITY
from pyomo_cbs.search.core.clock import Clock
from pyomo_cbs.search.core.result import SearchResult
from pyomo_cbs.search.core.solutions import Solution
from pyomo_cbs.search.core.subsolver import Statistics
from pyomo_cbs.search.solve import optimise
from pyomo_cbs.startup import collector_paused
from pyomo_cbs.status import Status
from pyomo_cbs.verification.check import Verdict

# Under a time limit, the incumbent is checked after this share of it, and at growing intervals.
_FIRST_AUDIT, _AUDIT_GROWTH = 0.03, 3.0
_LATEST_AUDIT = 5.0  # seconds, for the first
_GRAVE_LOSS = 1e-3  # of the objective; the final local search makes up for a smaller one
_SMALL = 5_000  # nodes; a larger model is not solved again only to make its vertex exact
_SAME = 1e-7  # of the objective, within which a proof holds
_PROOFS = Status.PROVEN_OPTIMAL, Status.PROVEN_INFEASIBLE


def search_and_check(
    checker: Checker, options: Options, clock: Clock, log: Log, memory: Memory | None = None
) -> tuple[SearchResult, Verdict]:
    """The result of all rounds, and the best point that the model accepts."""
    translation, memory = checker.translation, memory or Memory()
    target = -math.inf if options.target is None else translation.sense * options.target
    if translation.flat is None or checker.scaling:
        return _rounds(checker, options, clock, log, target, memory.warm)
    from pyomo_cbs.search.smooth.search import SmoothSearch  # SciPy's matrices load slowly

    def refute(rows: np.ndarray) -> SearchResult | None:
        from pyomo_cbs.plugin.conflict import refutation_of  # HiGHS loads slowly

        return refutation_of(translation, rows, options, clock)

    search = SmoothSearch(translation.flat, options, clock, target, checker.accepts, log, memory)
    result = search.run(lambda cost: setattr(checker, "start_cost", cost), refute)
    translation.optima.extend(search.optima())
    verdict = checker.best_of(result, clock.expired)
    if result.status is Status.PROVEN_INFEASIBLE and not verdict.feasible:
        return result, verdict
    is_borne_out = result.history and checker.bears_out(verdict, result.history[-1].objective)
    spare = options.max_evaluations and options.max_evaluations - result.evaluations
    if (search.is_final and is_borne_out) or clock.expired() or spare == 0:
        return result, verdict
    try:
        with deadline(clock.expired), collector_paused():
            checker.scaling = Scaling.estimated(translation.problem, options)
    except OutOfTimeError:
        return replace(result, status=clock.status), verdict
    options = options.replace(max_evaluations=spare)
    return _rounds(checker, options, clock, log, target, memory.warm, (result, verdict))


def _rounds(
    checker: Checker,
    options: Options,
    clock: Clock,
    log: Log,
    target: float,
    warm: WarmStart,
    earlier: tuple[SearchResult, Verdict] | None = None,
) -> tuple[SearchResult, Verdict]:
    """Of the general search, after any `earlier` one of the flat problem."""
    assert checker.scaling
    formulation, start = Formulation(checker.scaling), checker.translation.problem.start
    total, verdicts = (earlier[0], [earlier[1]]) if earlier else (None, [])
    if earlier and earlier[1].feasible:
        start = earlier[1].values
    for left in reversed(range(ROUNDS)):
        checker.scaling = formulation.scaling
        problem = formulation.problem()
        problem = replace(problem, start=start) if verdicts else problem
        audit = _Audit(checker, formulation, clock, log)
        log.audit = audit.look if left and clock.limit < math.inf else None
        result = optimise(problem, options, clock, target, checker.accepts, log, warm)
        revised = audit.end()
        verdicts.append(checker.best_of(result, clock.expired))
        total = _joined(total, result, bool(formulation.noisy))
        spare = options.max_evaluations and options.max_evaluations - result.evaluations
        is_over = clock.expired() or spare == 0 or not problem.gate.remaining
        if is_over or not (left and result.history) or result.status is Status.PROVEN_INFEASIBLE:
            break
        last = result.history[-1]
        revised = revised or _revised(
            checker, formulation, last, result.expand(last.point.tolist())
        )
        if revised is None and result.status is None and verdicts[-1].feasible:
            values, size = verdicts[-1].values, checker.size(verdicts[-1])
            scaling = checker.scaling.with_traces(values, size).with_room(values)
            revised = None if scaling is checker.scaling else formulation._replace(scaling=scaling)
        if revised is None:
            break
        cause = "rounding errors" if revised.noisy != formulation.noisy else "the model's units"
        log.restart(f"The check shows that {cause} have misled the search, which begins again.")
        formulation, options = revised, options.replace(max_evaluations=spare)
        if (best := checker.best(verdicts)).max_violation < math.inf:
            start = best.values
    assert total is not None
    best = checker.best(verdicts)
    if total.status is Status.PROVEN_OPTIMAL and best.feasible and not checker.scaling.is_plain:
        with clock.keeping_failures(), contextlib.suppress(BackendError), deadline(None):
            best = _at_vertex(checker, best, clock)
    return total, best


def _at_vertex(checker: Checker, verdict: Verdict, clock: Clock) -> Verdict:
    """The optimum of a small linear model, with its least amounts as exact as its largest."""
    problem = checker.translation.problem
    if len(problem.graph) > _SMALL or clock.expired() or not Features(problem).linear:
        return verdict
    from pyomo_cbs.backends.highs import SingleSolves
    from pyomo_cbs.plugin.vertex import exact_vertex  # SciPy's matrices load slowly

    solve = SingleSolves(clock.remaining(), clock.expired)
    point = exact_vertex(problem, np.array(verdict.values, float), solve)
    if point is None:
        return verdict
    exact = checker.verdict(point.tolist())
    return exact if checker.bears_out(exact, checker.rank(verdict)[1], _SAME) else verdict


def _revised(
    checker: Checker,
    formulation: Formulation,
    incumbent: Solution,
    point: list[float],
    loss: float = LOSS,
) -> Formulation | None:
    """A better formulation, if the check disagrees with the search and the cause can be found."""
    verdict = checker.of_solution(incumbent, point)
    if (
        checker.bears_out(verdict, incumbent.objective, loss)
        if incumbent.feasible
        else not verdict.feasible
    ):
        return None
    return formulation.mended(point, checker.verdict(point, refine=False), verdict)


class _Audit:
    """Ends a misled search early, so that it leaves some of the time limit to the next."""

    def __init__(self, checker: Checker, formulation: Formulation, clock: Clock, log: Log) -> None:
        self._checker, self._formulation, self._clock, self._log = checker, formulation, clock, log
        self._thread, self._began = threading.get_ident(), clock.elapsed()
        self._interval = min(_FIRST_AUDIT * clock.limit, _LATEST_AUDIT)
        self._seen: Solution | None = None
        self._revised: Formulation | None = None
        self._withheld = 0.0  # seconds

    def look(self) -> None:
        clock, lead = self._clock, self._log.lead
        is_due = clock.elapsed() >= self._began + self._interval and not clock.expired()
        if not is_due or lead is None or threading.get_ident() != self._thread:
            return
        incumbent, postsolve = lead
        if incumbent is self._seen:
            return
        self._seen, self._interval = incumbent, _AUDIT_GROWTH * (clock.elapsed() - self._began)
        before = clock.elapsed()
        with deadline(None):
            point = postsolve(incumbent.point.tolist())
            self._revised = _revised(
                self._checker, self._formulation, incumbent, point, _GRAVE_LOSS
            )
        clock.reserve(clock.elapsed() - before)  # the last incumbent will take as long
        if self._revised:
            self._withheld = max(clock.remaining(), 0.0)
            clock.limit -= self._withheld

    def end(self) -> Formulation | None:
        self._log.audit = None
        self._clock.limit += self._withheld
        return self._revised


def _joined(earlier: SearchResult | None, result: SearchResult, is_guarded: bool) -> SearchResult:
    if earlier is None:
        return result
    if is_guarded:  # its proofs are of another problem
        status = None if result.status in _PROOFS else result.status
        result = replace(result, status=status, bounds=earlier.bounds)
    elif (bound := earlier.bounds.of(CONVEXITY)).source:
        result.bounds.prove(bound)
    return replace(
        result,
        evaluations=earlier.evaluations + result.evaluations,
        work=earlier.work + result.work,
        statistics=_added(earlier.statistics, result.statistics),
        local_searches=earlier.local_searches + result.local_searches,
    )


def _added(
    first: Mapping[str, Statistics], second: Mapping[str, Statistics]
) -> dict[str, Statistics]:
    pairs = (
        (name, first.get(name, Statistics()), second.get(name, Statistics()))
        for name in {**first, **second}
    )
    return {name: Statistics(*map(operator.add, astuple(a), astuple(b))) for name, a, b in pairs}
