"""What a search's result and the check of its point say together."""

import logging
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from pyomo_cbs.options import Options
from pyomo_cbs.plugin.answer import Answer, ByName, Design, Progress
from pyomo_cbs.plugin.prices import NoPricesError, prices_at
from pyomo_cbs.plugin.uniqueness import without_objective
from pyomo_cbs.search.core.bounds import HIGHS, INTERVALS, SCIP, Bounds, relative_gap
from pyomo_cbs.search.core.result import SearchResult
from pyomo_cbs.status import Status
from pyomo_cbs.translation.translate import Translation
from pyomo_cbs.verification.check import Verdict

logger = logging.getLogger("pyomo_cbs")

_TOLERANCES = "which holds within its floating-point tolerances"
_BLACK_BOX = (
    "nothing bounds the values of a black box; a model of algebraic expressions can be bounded"
)
_OVERFLOW = (
    "At this point a part of an expression overflows, though the whole has a finite value; "
    "Pyomo's `value` will raise an error there."
)
_REFINED = 1e-6  # of the objective; what moving a point onto the rows may cost without a new proof
_STOPPED_BY = {
    Status.TIME_LIMIT: "Stopped at the time limit",
    Status.EVALUATION_LIMIT: "Stopped at the limit on evaluations",
    Status.INTERRUPTED: "Interrupted",
}
_SETTLED = Status.PROVEN_OPTIMAL, Status.PROVEN_INFEASIBLE, Status.UNBOUNDED


def make_answer(
    translation: Translation,
    options: Options,
    result: SearchResult,
    verdict: Verdict,
    designs: Sequence[Verdict],
) -> Answer:
    sense = translation.sense
    objective, bounds = verdict.objective, result.bounds
    if objective is not None and not math.isfinite(objective):
        objective = None
    cost = sense * (objective or 0.0) if verdict.feasible else math.inf
    for dropped in bounds.refuted_by(cost):  # by the user's start, or by the model's own numbers
        bounds.drop(dropped)
    bound = min(bounds.best.value, cost)  # it can pass the objective by rounding
    if bound == math.inf:  # the status says that no point is feasible
        bound = -math.inf
    status, message = _conclude(result, verdict, cost, options.algorithm == "local")
    if translation.objective is None and status in (Status.PROVEN_OPTIMAL, Status.SOLVED):
        message = without_objective(translation, verdict, options.algorithm == "local")
    for dropped in bounds.dropped:
        logger.warning(dropped.describe(sense))
    if options.gap is not None and status not in _SETTLED:
        shortfall, is_news = _shortfall(translation, options, result, cost)
        message = f"{message} {shortfall}"
        if is_news:
            logger.warning(shortfall)
    if verdict.feasible and verdict.overflows:
        message = f"{message} {_OVERFLOW}"
        logger.warning(_OVERFLOW)

    def by_name(point: Verdict) -> Mapping[str, Any]:
        values = ByName(lambda: _distinct(translation.names), translation.with_names(point.values))
        return values if translation.flat else dict(values.items())

    return Answer(
        status=status,
        message=message,
        feasible=verdict.feasible,
        objective=objective,
        bound=None if translation.objective is None else sense * bound,
        violated=verdict.violated,
        max_violation=verdict.max_violation,
        mean_violation=verdict.mean_violation,
        evaluations=result.evaluations,
        local_searches=result.local_searches,
        seconds=0.0,
        seed=options.seed,
        algorithm=options.algorithm,
        variables=by_name(verdict),
        designs=[Design(d.objective, by_name(d)) for d in designs],
        trace=[
            Progress(c.evaluations, c.seconds, sense * c.objective, c.violation)
            for c in result.history
        ],
        bound_source=bounds.best.source if translation.objective is not None else None,
        statistics={
            name: {"turns": row.turns, "seconds": row.seconds, "improvements": row.improvements}
            | ({"retired": True} if row.retired else {})
            for name, row in result.statistics.items()
        },
    )


def with_multipliers(answer: Answer, translation: Translation, point: Sequence[float]) -> Answer:
    try:
        prices = prices_at(translation, point, answer.status)
    except NoPricesError:
        return answer
    names = _distinct(translation.row_names)
    return replace(
        answer,
        duals=dict(zip(names, prices.duals, strict=True)),
        reduced_costs=dict(zip(answer.variables, prices.reduced_costs, strict=True)),
    )


def _distinct(given: Sequence[str]) -> list[str]:
    names: dict[str, None] = {}
    for name in given:
        while name in names:  # a variable of another model may have the name of one of this
            name += "'"
        names[name] = None
    return list(names)


def _conclude(
    result: SearchResult, verdict: Verdict, cost: float, is_local: bool
) -> tuple[Status, str]:
    """`cost` is the checked objective, as it is minimised."""
    status, bounds = result.status, result.bounds
    is_closed = bounds.gap is not None and verdict.feasible and cost <= bounds.ceiling()
    if is_closed and status is not Status.UNBOUNDED:  # though a limit cut the bound's trial short
        return Status.PROVEN_OPTIMAL, _proof(bounds, cost)
    # A conflict that rests on searches is a remark, whatever else is known.
    remark = f" By brief searches, {result.conflict}." if result.conflict else ""
    if status in _STOPPED_BY:
        found = "a feasible point" if verdict.feasible else f"no feasible point: {verdict.worst}"
        return status, f"{_STOPPED_BY[status]}, with {found}.{remark}"
    if status is Status.UNBOUNDED and verdict.feasible:
        return status, f"The problem is probably unbounded: {result.reason}."
    if not verdict.feasible:
        if status is Status.PROVEN_INFEASIBLE:
            reason = result.reason
            if result.is_located:
                return status, located(result)
            if bounds.best.value == math.inf:
                reason = f"so says a proof by {bounds.best.source}, {_TOLERANCES}"
            return status, f"The problem is infeasible: {reason}.{remark}"
        return Status.NO_FEASIBLE_POINT, (
            "No feasible point was found, which is no proof that there is none. "
            f"At the least infeasible point, {verdict.worst}.{remark}"
        )
    # A model with no free variable needs no bound.
    is_near = cost <= bounds.ceiling() + _REFINED * abs(cost) * (not bounds.dropped)
    if status is Status.PROVEN_OPTIMAL and (is_near or not verdict.values):
        return status, _proof(bounds, cost)
    if result.has_diverged:
        return Status.EVALUATION_LIMIT, (
            "The local solve did not converge. The point is feasible, but may be no optimum."
        )
    how = "The local solve has converged" if is_local else "The search ended by its own rule"
    how = "Reached the target" if status is Status.SOLVED else how
    return Status.SOLVED, f"{how}. The point is feasible; that it is the best is not proven."


def located(result: SearchResult) -> str:
    return f"The problem is infeasible: {result.conflict}. That is proven by {result.proof}."


def _proof(bounds: Bounds, cost: float) -> str:
    best = bounds.best
    bound = f"the bound of {best.source}, {_TOLERANCES}"
    if best.source in (INTERVALS, None):
        bound = "its bound"
    if not bounds.gap or best.source is None or best.is_met_by(cost):
        return f"The optimum is proven: the objective meets {bound}."
    return (
        f"The optimum is proven within the gap of {bounds.gap:g}: the objective is at a gap of "
        f"{relative_gap(cost, best.value):.2g} from {bound}."
    )


def _shortfall(
    translation: Translation, options: Options, result: SearchResult, cost: float
) -> tuple[str, bool]:
    """Why the gap is not proven; and whether that is anything but a limit that the user set."""
    bounds, text = result.bounds, f"The gap of {options.gap:g} is not proven"
    best, obstacles = bounds.best, bounds.obstacles
    if math.isfinite(best.value) and cost < math.inf:
        text += f" (the bound of {best.source} leaves {relative_gap(cost, best.value):.2g})"
    if translation.calls:
        return f"{text}: {_BLACK_BOX}.", True
    if HIGHS in obstacles and SCIP in obstacles:
        return f"{text}: {obstacles[HIGHS]}, and {obstacles[SCIP]}.", True
    if result.status in (Status.TIME_LIMIT, Status.EVALUATION_LIMIT):
        cap = "time_limit" if result.status is Status.TIME_LIMIT else "max_evaluations"
        if options.algorithm != "auto" and len(result.statistics) == 1:
            return f"{text}: the proof follows {options.algorithm}, which used up {cap}.", True
        return f"{text}; a higher {cap} may prove it.", False
    return f"{text}.", False
