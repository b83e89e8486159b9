"""A whole search of a translated problem: presolve, the chosen algorithm, and the way back."""

import contextlib
import functools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from pyomo_cbs.backends.library import BackendError
from pyomo_cbs.model.checkpoints import OutOfTimeError, deadline
from pyomo_cbs.model.features import Features
from pyomo_cbs.model.memory import Fingerprint, WarmStart, WholeSearch
from pyomo_cbs.model.problem import Problem, Reduction
from pyomo_cbs.options import Options
from pyomo_cbs.presolve import presolve
from pyomo_cbs.rewriting.standard import standardise
from pyomo_cbs.search.auto import Scheduler
from pyomo_cbs.search.auto.polish import final_polish
from pyomo_cbs.search.auto.team import run_with_partner
from pyomo_cbs.search.auto.warm import confirmation, designs_of, fingerprint, repair_designs
from pyomo_cbs.search.bounding import PROVERS
from pyomo_cbs.search.bounding.doubt import Doubt
from pyomo_cbs.search.bounding.stated_lp import StatedLp
from pyomo_cbs.search.core.bounds import INTERVALS
from pyomo_cbs.search.core.clock import Clock
from pyomo_cbs.search.core.context import Context
from pyomo_cbs.search.core.observer import Observer, Postsolve
from pyomo_cbs.search.core.optima import distinct
from pyomo_cbs.search.core.result import FAR, SearchResult
from pyomo_cbs.search.core.solutions import Solution
from pyomo_cbs.search.core.subsolver import Statistics
from pyomo_cbs.search.methods import runs
from pyomo_cbs.search.methods.local import solve_locally
from pyomo_cbs.search.methods.method import create
from pyomo_cbs.search.nlp.blas import one_blas_thread
from pyomo_cbs.search.surrogate.resume import known_points
from pyomo_cbs.search.unbounded import unboundedness
from pyomo_cbs.status import Status

if TYPE_CHECKING:
    from pyomo_cbs.search.surrogate.search import SurrogateSearch

_BRIEF = 0.01  # the effort spent on the least infeasible point, once none is known to be feasible
_SMALL = 200  # nodes
_SUBPROBLEM = 0.03  # the effort spent on a problem with surrogates in the place of black boxes
_CALLS_AN_INPUT = 60  # that are planned for at effort 1, for parallel calls without `max_calls`
_FEWEST_PLANNED = 20
_MOST_PLANNED = 5000  # calls; so many must be cheap, and the ordinary search gets the rest


def optimise(
    problem: Problem,
    options: Options,
    clock: Clock,
    target: float,
    accepts: Callable[[Sequence[float], float], bool],
    observer: Observer,
    warm: WarmStart | None = None,
) -> SearchResult:
    """`accepts` says whether the user's model finds a point feasible and as good as a value.

    An error in the search stops it, and is left in `clock.failure` for the caller to raise.
    The search leaves its best designs in `warm`, and under `warmstart` begins with those there.
    """
    for variable in problem.variables:
        if not variable.lower <= variable.upper or math.isinf(variable.nearest(0.0)):
            return SearchResult(
                Status.PROVEN_INFEASIBLE, f"the domain of '{variable.name}' is empty"
            )
    try:
        with deadline(clock.expired):
            return _search(problem, options, clock, target, accepts, observer, warm)
    except OutOfTimeError:
        return SearchResult(clock.status)


def _search(
    problem: Problem,
    options: Options,
    clock: Clock,
    target: float,
    accepts: Callable[[Sequence[float], float], bool],
    observer: Observer,
    warm: WarmStart | None,
) -> SearchResult:
    automatic, is_local = options.algorithm == "auto", options.algorithm == "local"
    planned = automatic and problem.gate.frugal
    data = functools.cache(functools.partial(fingerprint, problem, len(problem.graph)))
    reduction, bound = standardise(problem, relaxable=automatic or is_local), -math.inf
    standard = reduction.problem
    kept: Sequence[int] = range(len(standard.variables))
    if options.presolve and not is_local:
        presolved = presolve(standard)
        if presolved.infeasible:
            nearest = SearchResult(None)
            if options.load_infeasible or _is_small_and_nonlinear(standard):
                nearest = optimise(problem, _for_nearest(options), clock, target, accepts, observer)
            return replace(nearest, status=Status.PROVEN_INFEASIBLE, reason=presolved.infeasible)
        chosen = presolved.tightened if automatic and not planned else presolved.reduction
        reduction, bound, kept = reduction.then(chosen), presolved.bound, chosen.kept
        observer.log(presolved.summary(chosen))
    if problem.graph.is_constant(problem.objective):
        bound = problem.graph.data[problem.objective]

    context = Context(
        reduction.problem, options, clock, target, accepts, observer, reduction.expand
    )
    statistics: dict[str, Statistics] = {}
    doubt, stated = Doubt(context, standard), StatedLp(context, standard, kept)

    def after_turn() -> None:
        stated.look()
        doubt.look()

    modelled = planned and bool(reduction.problem.box_inputs)
    with (
        clock.keeping_failures(problem.gate.halt),
        context.resources,
        contextlib.nullcontext() if modelled else one_blas_thread(),
        problem.gate.watching(clock.expired),
        np.errstate(all="ignore"),
        contextlib.suppress(OutOfTimeError),
    ):
        _take_logged_points(context)
        if modelled:
            context.prove_by_intervals(bound)
            _run_surrogates(context, statistics)
        else:
            context.source = "start"
            context.try_solution(reduction.problem.start_point())
            context.prove_by_intervals(bound)
            if reduction.problem.variables and not context.limits.stopped:
                with _ending_at_the_cap(context):
                    if automatic:
                        _run_portfolio(context, statistics, after_turn, warm, data)
                    else:
                        _run_method(context, statistics, after_turn)
        context.conclude()
    if not clock.failure:
        with clock.keeping_failures(problem.gate.halt):
            result = _result(context, problem, reduction, statistics)
            if doubt.proof:
                reason = f"that is proven by {doubt.proof}"
                return replace(result, reason=reason, proof=doubt.proof, suspects=doubt.suspects)
            return result
    return _salvaged(context, problem, statistics)


def _take_logged_points(context: Context) -> None:
    problem = context.problem
    if any(simulation.resumed for simulation in problem.gate.simulations):
        context.source = "log"
        with problem.gate.refused():
            for point in known_points(problem):
                context.add_solution(context.evaluate(point))


@contextlib.contextmanager
def _ending_at_the_cap(context: Context) -> Iterator[None]:
    """A search that does not plan for `max_calls` ends once a call is refused."""
    gate, limits = context.problem.gate, context.limits
    cap, refusals = limits.cap, gate.refusals
    if gate.cap < math.inf:
        limits.cap = lambda: cap() if gate.remaining or gate.refusals == refusals else 0
    try:
        yield
    finally:
        if context.options.algorithm == "auto":  # for which `max_calls` is a plan that is now spent
            limits.cap = cap


def surrogate_search(context: Context, plan: float) -> "SurrogateSearch":
    """For so many calls in all, with the ordinary search for its hardest subproblems."""
    from pyomo_cbs.search.surrogate.search import SurrogateSearch  # SciPy's optimisers load slowly

    whole = context.options.replace(
        max_evaluations=None, solutions=1, gap=None, load_infeasible=False
    )

    def search(problem: Problem, thorough: bool) -> list[float] | None:
        chosen = whole if thorough else whole.replace(effort=_SUBPROBLEM)
        result = optimise(problem, chosen, context.clock, -math.inf, lambda *_: True, Observer())
        return result.expand(result.history[-1].point.tolist()) if result.history else None

    return SurrogateSearch(context, plan, search)


def _run_surrogates(context: Context, statistics: dict[str, Statistics]) -> None:
    gate, options, inputs = context.problem.gate, context.options, len(context.problem.box_inputs)
    usual = min(options.effort * _CALLS_AN_INPUT * (inputs + 1), _MOST_PLANNED)
    made = max(simulation.count - simulation.resumed for simulation in gate.simulations)
    plan = (
        made + max(usual, _FEWEST_PLANNED) if gate.cap == math.inf else min(gate.cap, _MOST_PLANNED)
    )
    surrogates = surrogate_search(context, plan)
    try:
        surrogates.run()
    finally:
        statistics |= surrogates.statistics
    if not context.solutions.history:  # the cheap rows were never met, or no call was left
        with gate.refused():
            context.add_solution(context.evaluate(context.problem.start_point()))
    elif plan <= gate.count < gate.cap < math.inf and not context.limits.stopped:
        with one_blas_thread(), _ending_at_the_cap(context):
            _run_portfolio(context, statistics)


def _run_portfolio(
    context: Context,
    statistics: dict[str, Statistics],
    after_turn: Callable[[], None] = lambda: None,
    warm: WarmStart | None = None,
    data: Callable[[], Fingerprint | None] = lambda: None,
) -> None:
    options, limits, brief = context.options, context.limits, None
    if warm and options.warmstart and repair_designs(context, warm.designs, statistics):
        brief = confirmation(context, warm.search, data())
    scheduler = Scheduler(
        context, lambda: bool(unboundedness(context)), after_turn=after_turn, brief=brief
    )
    try:
        run_with_partner(context, scheduler)
    finally:
        statistics |= scheduler.statistics
    if not context.limits.stopped:
        final_polish(context)
    if warm:
        warm.designs = designs_of(context) or warm.designs
        if not scheduler.brief:
            is_whole = not limits.stopped and context.incumbent.feasible
            done = options.effort, limits.work, frozenset(scheduler.enumerators)
            known = data() if is_whole else None
            warm.search = WholeSearch(known, *done) if known else None


def _run_method(
    context: Context, statistics: dict[str, Statistics], after_turn: Callable[[], None]
) -> None:
    options, began = context.options, context.clock.elapsed()
    context.source = options.algorithm
    try:
        if options.algorithm == "local":
            context.has_diverged = not solve_locally(context)
        else:
            runs.search(context, create(options.algorithm, options))
    finally:
        seconds, improvements = context.clock.elapsed() - began, len(context.solutions.history) - 1
        statistics[options.algorithm] = Statistics(1, seconds, max(improvements, 0))
    if options.gap is not None and not context.limits.stopped:
        scheduler = Scheduler(context, subsolvers=PROVERS, after_turn=after_turn)
        try:
            scheduler.run()
        finally:
            statistics |= scheduler.statistics


def _for_nearest(options: Options) -> Options:
    """The least infeasible point gets a whole search only if the user wants it loaded."""
    effort = min(options.effort, 1.0) * (1.0 if options.load_infeasible else _BRIEF)
    return options.replace(presolve=False, effort=effort, gap=None)


def _is_small_and_nonlinear(problem: Problem) -> bool:
    """Only then is a point that describes the miss worth a moment's search after a proof."""
    is_small = len(problem.graph) <= _SMALL and not problem.has_black_box
    return is_small and not Features(problem).linear


def _result(
    context: Context, problem: Problem, reduction: Reduction, statistics: Mapping[str, Statistics]
) -> SearchResult:
    status, reason = context.limits.status, "interval reasoning rules out every part of the box"
    if not problem.variables:
        status = (
            Status.PROVEN_OPTIMAL
            if context.verify(np.zeros(0), math.inf)
            else Status.PROVEN_INFEASIBLE
        )
        reason = "no variable is free, and the model fails as it stands"
    elif status is not Status.SOLVED and (
        escape := unboundedness(context, (problem, reduction.expand))
    ):
        status, reason = Status.UNBOUNDED, escape
    history = context.solutions.history
    expand: Postsolve = reduction.expand
    has_failed = any(row.retired for row in statistics.values())
    if has_failed and context.leads and context.leads[-1][0].rank < context.incumbent.rank:
        history, expand = _leads(context), list
    if conflict := _conflict(context, problem):
        status, reason = Status.PROVEN_INFEASIBLE, conflict
        history = [candidate for candidate in history if not candidate.feasible]

    def alternatives(best: Sequence[float]) -> Iterator[list[float]]:
        ranked = sorted(context.solutions.optima, key=lambda optimum: optimum.rank)
        points = (reduction.expand(optimum.point.tolist()) for optimum in ranked)
        return distinct(Features(problem), best, points)

    source = context.bounds.best.source if context.bounds.best.value == math.inf else INTERVALS
    proof = source if source and source != INTERVALS else "interval reasoning"
    has_start = not np.isnan(problem.start).all()
    return SearchResult(
        status,
        reason,
        context.bounds,
        context.limits.evaluations,
        context.limits.local_searches,
        history,
        problem.start_point() if has_start else None,
        expand,
        alternatives,
        statistics,
        context.limits.work,
        context.has_diverged,
        proof,
    )


def _leads(context: Context) -> list[Solution]:
    """The best points, in the model's variables. An error may have left them in a fork."""
    with deadline(None):
        return [
            replace(lead, point=np.array(postsolve(lead.point.tolist()), float))
            for lead, postsolve in list(context.leads)
        ]


def _salvaged(
    context: Context, problem: Problem, statistics: Mapping[str, Statistics]
) -> SearchResult:
    """What there is after an error, without any further search."""
    return SearchResult(
        Status.INTERRUPTED,
        bounds=context.bounds,
        evaluations=context.limits.evaluations,
        local_searches=context.limits.local_searches,
        history=_leads(context),
        start=None if np.isnan(problem.start).all() else problem.start_point(),
        statistics=statistics,
    )


def _conflict(context: Context, problem: Problem) -> str | None:
    """Sought if the best point is so far out that rounding hides a miss."""
    best = context.incumbent
    far = best.feasible and np.abs(best.point).max(initial=0.0) > FAR
    if not far or context.clock.expired():
        return None
    from pyomo_cbs.relaxation.farkas import linear_conflict  # SciPy's optimisers load slowly

    with contextlib.suppress(OutOfTimeError, BackendError):
        return linear_conflict(problem, context.clock.remaining())
    return None
