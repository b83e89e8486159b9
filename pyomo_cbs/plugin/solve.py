"""From a model to a checked answer. The model is read, and never changed."""

import math
import time
from collections.abc import Callable, Sequence
from typing import Any

from pyomo_cbs.model.check import Verdict, check
from pyomo_cbs.model.checkpoints import OutOfTimeError, deadline
from pyomo_cbs.model.graph import Graph
from pyomo_cbs.model.problem import Problem
from pyomo_cbs.model.translate import Translation, translate
from pyomo_cbs.options import Options
from pyomo_cbs.plugin.answer import Answer, Design, Progress
from pyomo_cbs.plugin.log import Log
from pyomo_cbs.search.clock import Clock
from pyomo_cbs.search.optimise import Finding, optimise
from pyomo_cbs.status import Status
from pyomo_cbs.version import __version__

_MOST_CHECKS = 30  # of points that the search holds feasible, before giving up on them
_CHECK_SHARE = 1.4  # checking a point takes up to this times as long as translation
_UNTRANSLATED = Translation(Problem(Graph(), (), 0, (), ()), (), (), (), None, 1)
_STOPPED_BY = {
    Status.TIME_LIMIT: "Stopped at the time limit",
    Status.EVALUATION_LIMIT: "Stopped at the limit on evaluations",
    Status.INTERRUPTED: "Interrupted",
}


def solve_model(
    model: Any,
    options: Options,
    log: Callable[[str], object] | None = None,
    progress: Callable[[Progress], object] | None = None,
    duals: bool = False,
) -> Answer:
    """`log` gets each line of the log with its newline, and `progress` ten reports a second."""
    return solve_translated(model, options, log, progress, duals, time.perf_counter())[1]


def solve_translated(
    model: Any,
    options: Options,
    write: Callable[[str], object] | None,
    progress: Callable[[Progress], object] | None,
    duals: bool,
    began: float,
) -> tuple[Translation, Answer]:
    """As `solve_model`, with the translation that says which component each name stands for."""
    # Loading numba in a new process counts, but may not use up a short time limit.
    excused = max(time.perf_counter() - began - (options.time_limit or math.inf) / 2, 0.0)
    clock = Clock(options.time_limit, began + excused)
    with clock.catching_interrupts():
        translation = _translate_in_time(model, options, clock)
        problem, sense = translation.problem, translation.sense
        log = Log(write, progress, clock, sense)
        log.say(f"pyomo-cbs {__version__}: algorithm {options.algorithm}, seed {options.seed}")
        checker = _Checker(translation, options.target)
        if translation is _UNTRANSLATED:
            finding = Finding(clock.status or Status.TIME_LIMIT)
            verdict = Verdict([], None, False, math.inf, math.inf, "translation was under way")
        else:
            log.describe(problem)
            finding = optimise(problem, options, clock, checker.target, checker.accepts, log)
            verdict = checker.best_of(finding)
        status, message = _conclude(finding, verdict)
        designs = checker.designs(verdict, finding, options.solutions)
        prices = None
        if duals and verdict.feasible:
            from pyomo_cbs.search.multipliers import multipliers  # SciPy's optimisers load slowly

            prices = multipliers(problem, verdict.values)
    objective = verdict.objective
    if objective is not None and not math.isfinite(objective):
        objective = None
    # The bound can pass the objective only by rounding.
    bound = (
        min(finding.bound, sense * objective)
        if designs and objective is not None
        else finding.bound
    )
    answer = Answer(
        status=status,
        message=message,
        feasible=verdict.feasible,
        objective=objective,
        bound=None if translation.objective is None else sense * bound,
        max_violation=verdict.max_violation,
        mean_violation=verdict.mean_violation,
        evaluations=finding.evaluations,
        local_searches=finding.local_searches,
        seconds=clock.elapsed() + excused,
        seed=options.seed,
        algorithm=options.algorithm,
        variables=_by_name(problem.variables, verdict.values),
        designs=designs,
        trace=[
            Progress(c.evaluations, c.seconds, sense * c.objective, c.violation)
            for c in finding.history
        ],
        duals=prices and _by_name(problem.constraints, [sense * y for y in prices[0]]),
        reduced_costs=prices and _by_name(problem.variables, [sense * z for z in prices[1]]),
    )
    shown = "" if objective is None else f"objective {objective:.10g}, "
    log.say(
        f"{message}\n{status}: {shown}largest violation {verdict.max_violation:.2g}, "
        f"{answer.evaluations} evaluations, {answer.seconds:.3f} s"
    )
    return translation, answer


def _translate_in_time(model: Any, options: Options, clock: Clock) -> Translation:
    """Translate, and bring the clock's limit forward to leave time for the final check."""
    before = clock.elapsed()

    def check_seconds() -> float:
        return _CHECK_SHARE * (clock.elapsed() - before)

    try:
        with deadline(lambda: clock.interrupted or clock.remaining() <= check_seconds()):
            translation = translate(
                model, options.feasibility_tolerance, options.equality_tolerance
            )
    except OutOfTimeError:
        return _UNTRANSLATED
    clock.limit -= check_seconds()
    return translation


def _by_name(items: Sequence[Any], values: Sequence[float]) -> dict[str, float]:
    named: dict[str, float] = {}
    for item, value in zip(items, values, strict=True):
        name = item.name
        while name in named:  # a variable of another model may have the name of one of this
            name += "'"
        named[name] = value
    return named


class _Checker:
    """Asks the user's model, once for each point."""

    def __init__(self, translation: Translation, target: float | None) -> None:
        self._translation = translation
        self.target = -math.inf if target is None else translation.sense * target
        self._verdicts: dict[tuple[float, ...], Verdict] = {}

    def _verdict(self, point: Sequence[float]) -> Verdict:
        key = tuple(point)
        verdict = self._verdicts.get(key)
        if verdict is None:
            if len(self._verdicts) > _MOST_CHECKS:
                self._verdicts = {}
            verdict = self._verdicts[key] = check(self._translation, point)
        return verdict

    def _rank(self, verdict: Verdict) -> tuple[float, float]:
        objective = self._translation.sense * (verdict.objective or 0.0)
        return verdict.mean_violation, objective if math.isfinite(objective) else math.inf

    def accepts(self, point: Sequence[float], objective: float) -> bool:
        """Whether a point is feasible, with an objective no higher than this."""
        verdict = self._verdict(point)
        return verdict.feasible and self._rank(verdict)[1] <= objective

    def best_of(self, finding: Finding) -> Verdict:
        """The last incumbent that the model accepts, unless the user's start is better."""
        verdicts: list[Verdict] = []
        # Steps back double in length: neighbours in the history tend to fail alike.
        history, back = finding.history, 0
        while back < len(history) and len(verdicts) < _MOST_CHECKS:
            candidate = history[-1 - back]
            verdicts.append(self._verdict(finding.expand(candidate.point.tolist())))
            if verdicts[-1].feasible or not candidate.feasible:
                break
            back += 1 + back // 8
        if not verdicts or (finding.start and self._may_beat(finding.start, verdicts[-1])):
            verdicts.append(self._verdict(finding.start or self._translation.problem.start_point()))
        return min(verdicts, key=self._rank)

    def _may_beat(self, point: Sequence[float], verdict: Verdict) -> bool:
        """Judged by the objective alone, which spares a pass over the constraints."""
        problem = self._translation.problem
        if not verdict.feasible or problem.has_black_box:
            return True
        return not problem.graph.evaluate([problem.objective], point)[0] > self._rank(verdict)[1]

    def designs(self, best: Verdict, finding: Finding, count: int) -> list[Design]:
        verdicts = [best] if best.feasible else []
        for point in finding.alternatives(best.values) if verdicts and count > 1 else ():
            verdict = self._verdict(point)
            verdicts += [verdict] * verdict.feasible
            if len(verdicts) == count:
                break
        variables = self._translation.problem.variables
        return [Design(v.objective, _by_name(variables, v.values)) for v in verdicts]


def _conclude(finding: Finding, verdict: Verdict) -> tuple[Status, str]:
    status = finding.status
    if status in _STOPPED_BY:
        found = "a feasible point" if verdict.feasible else f"no feasible point: {verdict.worst}"
        return status, f"{_STOPPED_BY[status]}, with {found}."
    if status is Status.UNBOUNDED:
        return status, f"The problem is probably unbounded: {finding.reason}."
    if not verdict.feasible:
        if status is Status.PROVEN_INFEASIBLE:
            return status, f"The problem is infeasible: {finding.reason}."
        return Status.NO_FEASIBLE_POINT, (
            "No feasible point was found, which is no proof that there is none. "
            f"At the least infeasible point, {verdict.worst}."
        )
    if status is Status.PROVEN_OPTIMAL:
        return status, "The optimum is proven: the objective meets its bound."
    how = "Reached the target" if status is Status.SOLVED else "The search ended by its own rule"
    return Status.SOLVED, f"{how}. The point is feasible; that it is the best is not proven."
