"""From a model with several objectives to a front of checked designs."""

import logging
import math
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from numbers import Integral
from os import PathLike
from typing import Any, NamedTuple

import numpy as np

from pyomo_cbs.backends.library import counting_failures_anew
from pyomo_cbs.fronts import selection
from pyomo_cbs.fronts.calls import Calls
from pyomo_cbs.fronts.ends import UnboundedError
from pyomo_cbs.fronts.objectives import choose_objectives
from pyomo_cbs.fronts.progress import Progress
from pyomo_cbs.fronts.report import Front
from pyomo_cbs.fronts.search import Search
from pyomo_cbs.fronts.space import InfeasibleError, Space
from pyomo_cbs.fronts.state import State
from pyomo_cbs.model.checkpoints import OutOfTimeError, deadline
from pyomo_cbs.model.problem import Problem
from pyomo_cbs.options import OptionError, Options, check_options
from pyomo_cbs.plugin.checker import Checker
from pyomo_cbs.plugin.formulation import ROUNDS, Formulation
from pyomo_cbs.presolve.noise import pessimistic
from pyomo_cbs.presolve.scaling import Scaling
from pyomo_cbs.reports.margins import measured_rows
from pyomo_cbs.reports.nondominated import nondominated
from pyomo_cbs.reports.notebook import Headway, search_headway, showing
from pyomo_cbs.search.core.clock import Clock
from pyomo_cbs.search.nlp.blas import one_blas_thread
from pyomo_cbs.sources import build_model
from pyomo_cbs.status import Status
from pyomo_cbs.translation.translate import Translation
from pyomo_cbs.verification.check import Verdict, check, translated
from pyomo_cbs.verification.evaluator import Evaluator
from pyomo_cbs.version import __version__

logger = logging.getLogger("pyomo_cbs")

_FOR_ONE_OBJECTIVE = {
    "target": None,
    "gap": None,
    "solutions": 1,
    "load_infeasible": False,
}
_CHECKS = 3.0  # mapping a design back, checking and measuring it, in checks of the start
_MOST_CHECKING = 0.25  # the share of a time limit that may be kept back for that
_FAR = 1e9  # a variable without a bound that is this large has probably run away
_DOUBTS = 5  # the designs at which the cause of a disagreement with the check is sought
_MISLED = 1e-4  # a relative violation that a row's tolerance should not have let pass
_STOPPED_BY = {
    Status.TIME_LIMIT: "Stopped at the time limit",
    Status.EVALUATION_LIMIT: "Stopped at the limit on evaluations",
    Status.INTERRUPTED: "Interrupted",
}
_Doubt = tuple[list[float], Verdict, Verdict]


class _Request(NamedTuple):
    objectives: list[Any]
    points: int
    options: Options
    clock: Clock
    calls: Calls
    checking: float  # seconds for each design
    end: float  # the clock's time by which they must all be checked
    progress: Progress


def front(
    model: Any,
    objectives: Any = None,
    points: int = 50,
    options: Mapping[str, Any] | None = None,
    *,
    tee: Any = False,
    callback: Callable[[Front], Any] | None = None,
) -> Front:
    """The trade-off between a model's objectives, as designs of which none dominates another.

    Args:
        model: A ConcreteModel or a Block, which is not changed; or the path of a model's file.
        objectives: Two or more Objectives, active or not, or their names. By default the active
            ones, or all if fewer than two are active, as in a model that `load` has read.
        points: The most designs to return.
        options: The solver's options. A limit is for the whole front.
        tee: True prints a log. An open text file gets it instead.
        callback: Gets a `Front` of the checked designs so far, and stops the search if it returns
            a true value. It may also be given among the options.

    If there is no design to return, the front is empty, and a warning and its `message` say why.
    """
    result = find_front(model, objectives, points, options, tee, callback)
    if not len(result):
        logger.warning("%s", result.message)
    return result


def find_front(
    model: Any,
    objectives: Any,
    points: int,
    options: Mapping[str, Any] | None,
    tee: Any = False,
    callback: Any = None,
) -> Front:
    """As `front`, for a caller who shows the message."""
    began = time.perf_counter()
    if not isinstance(points, Integral) or isinstance(points, bool) or points < 1:
        raise OptionError(f"points must be a whole number, at least 1, not {points!r}.")
    checked = _check_options(options, callback)
    if not (tee in (None, False, True) or hasattr(tee, "write")):
        raise OptionError(f"tee must be True, False or an open text file, not {tee!r}.")
    if isinstance(model, str | PathLike):
        model = build_model(model)
    chosen = choose_objectives(model, objectives)
    result = Front(model, chosen)
    clock = Clock(checked.time_limit, began)
    stream = tee if hasattr(tee, "write") else tee and sys.stdout
    progress = Progress(result, clock, stream, checked.callback)
    progress.log(
        f"pyomo-cbs {__version__}: front of {', '.join(result.names)}, seed {checked.seed}"
    )
    with clock.catching_interrupts(), counting_failures_anew():
        _find(result, model, chosen, int(points), checked.replace(callback=None), clock, progress)
    result.seconds = clock.elapsed()
    with clock.keeping_failures():
        progress.conclude()
    if clock.failure:
        vars(clock.failure)["results"] = result
        raise clock.failure
    return result


def _check_options(given: Mapping[str, Any] | None, callback: Any) -> Options:
    if given is not None and not hasattr(given, "items"):
        raise OptionError(f"options must be a mapping from names to values, not {given!r}.")
    options = check_options(
        {**(given or {}), **({} if callback is None else {"callback": callback})}
    )
    for name, default in _FOR_ONE_OBJECTIVE.items():
        if options[name] != default:
            raise OptionError(f"The option '{name}' is for one objective, and not for a front.")
    return options


def _find(
    result: Front,
    model: Any,
    objectives: list[Any],
    points: int,
    options: Options,
    clock: Clock,
    progress: Progress,
) -> None:
    """Fill in the result."""
    try:
        with deadline(clock.expired):
            translation = translated(model, options, objectives)
            # So that the problem knows the black boxes of every objective.
            total = translation.problem.graph.add(*translation.minimands)
            problem = replace(translation.problem, objective=total)
            translation = replace(translation, problem=problem)
            checking = _time_to_check(translation, clock)
            formulation = Formulation(Scaling.estimated(problem, options))
    except OutOfTimeError:
        return _stop_early(result, clock)
    calls = Calls(problem, options.max_calls, clock, options.parallel_calls)
    request = _Request(objectives, points, options, clock, calls, checking, clock.limit, progress)
    clock.limit -= min(points * checking, _MOST_CHECKING * clock.limit)
    for _ in range(ROUNDS):
        mended = _search(result, Checker(translation, formulation.scaling), formulation, request)
        spare = options.max_evaluations and max(options.max_evaluations - result.evaluations, 0)
        if mended is None or clock.expired() or spare == 0 or not calls.remaining:
            return
        formulation = mended
        request = request._replace(options=options.replace(max_evaluations=spare))


def _stop_early(result: Front, clock: Clock) -> None:
    result.status = clock.status or Status.TIME_LIMIT
    result.message = f"{_STOPPED_BY[result.status]}, before the search began."


def _time_to_check(translation: Translation, clock: Clock) -> float:
    """The seconds that each design will take after the search, if there is a time limit."""
    if clock.limit == math.inf or translation.problem.has_black_box:
        return 0.0
    before = time.process_time()
    check(translation, translation.problem.start_point())
    return _CHECKS * (time.process_time() - before)


def _search(
    result: Front, checker: Checker, formulation: Formulation, request: _Request
) -> Formulation | None:
    """Search, and check what is found. A better formulation, if the search has been misled."""
    translation, problem = checker.translation, formulation.problem()
    minimands = translation.minimands
    if 0 in formulation.noisy:
        minimands = pessimistic(problem.graph, minimands)
    objectives, points, options, clock, calls, checking, end, progress = request
    search, limit = None, clock.limit

    def is_over() -> bool:
        """A stage brings the clock's own limit forward, which must not end the later stages."""
        return clock.interrupted or clock.elapsed() >= limit

    def so_far() -> Front:
        found, archive = Front(result.model, objectives), state.archive
        chosen = archive.points[selection.select(archive.values, points)]
        found._fill(
            translation, *_checked(checker, objectives, list(map(space.expand, chosen)))[:3]
        )
        found.status, found.message = Status.INTERRUPTED, "The search is under way."
        found.evaluations = result.evaluations + state.limits.evaluations
        found.calls, found.seconds = problem.gate.count, clock.elapsed()
        return found

    try:
        with (
            deadline(is_over),
            one_blas_thread(),
            np.errstate(all="ignore"),
            calls.watching(),
        ):
            space = Space(problem, minimands, options.presolve, clock)
            state = State(space, options, clock, calls, points)
            search, state.on_progress = Search(state), lambda: progress.update(state, so_far)
            with (
                showing(lambda: _headway(state, problem)),
                clock.keeping_failures(problem.gate.halt, (InfeasibleError, UnboundedError)),
            ):
                search.run()
    except OutOfTimeError:
        pass
    except InfeasibleError as proof:
        result.status = Status.PROVEN_INFEASIBLE
        result.message = f"The model is infeasible: {proof}."
        return None
    except UnboundedError as error:
        number, reason = error.args
        result.status = Status.UNBOUNDED
        result.message = (
            f"The objective '{objectives[number].name}' is probably unbounded: {reason}. "
            "A front needs a best value of each; add a bound or a constraint."
        )
        return None
    finally:
        result.evaluations += state.limits.evaluations if search else 0
        result.calls = problem.gate.count
    if search is None:
        _stop_early(result, clock)
        return None
    stopped = None if search.enumerated else state.limits.status or state.cut_short
    # If many designs would take too long to check, fewer are returned.
    affordable = (
        max((end - clock.elapsed()) / checking, 4 * len(objectives)) if checking else points
    )
    if affordable < min(points, len(state.archive)):
        stopped = stopped or Status.TIME_LIMIT
    with np.errstate(all="ignore"):
        designs = [
            space.expand(each.point) for each in search.designs(int(min(points, affordable)))
        ]
    accepted, values, measures, doubts = _checked(checker, objectives, designs)
    result._fill(translation, accepted, values, measures)
    if stopped is Status.EVALUATION_LIMIT and not options.max_evaluations and len(result):
        stopped = None  # the search was planned for `max_calls`
    result.status, result.message = _conclude(result, stopped, search.enumerated, points, calls)
    if not len(result) and not problem.has_black_box:
        nearest = checker.verdict(point := space.expand(state.least_violated), refine=False)
        worst = nearest.worst or "an objective is undefined"
        result.message += f" At the least infeasible point, {worst}."
        doubts += [(point, replace(nearest, noisy=False), nearest)] * (
            nearest.relative_violation < _MISLED
        )
    _warn_of_runaway(problem, designs)
    return next(filter(None, (formulation.mended(*doubt) for doubt in doubts[:_DOUBTS])), None)


def _headway(state: State, problem: Problem) -> Headway:
    found = f"{len(state.archive):,} nondominated designs so far"
    spent = state.clock.elapsed(), state.limits.evaluations, problem.gate.count
    return search_headway(state.options, *spent, found)


def _checked(
    checker: Checker, objectives: list[Any], points: list[list[float]]
) -> tuple[list[Sequence[float]], np.ndarray, list[np.ndarray], list[_Doubt]]:
    """The points that the user's model accepts and does not find dominated, with its objectives.

    Then come their constraints' values, taken now as the model may change, and last the points at
    which the search may have been misled, for `Formulation.mended`.
    """
    translation, designs, rows, measures, doubts = checker.translation, [], [], [], []
    for point in points:
        first, verdict = checker.verdict(point, refine=False), checker.verdict(point)
        is_noisy = first.noisy
        if verdict.feasible:
            known = translation.by_id(verdict.values)
            sizes = dict(zip(known, map(abs, verdict.values), strict=True))
            evaluator = Evaluator(known, translation.calls, sizes)
            row = [float(evaluator.value(objective)) for objective in objectives]
            is_noisy |= row != [evaluator.rounded(objective).number for objective in objectives]
            if all(map(math.isfinite, row)):
                designs.append(translation.with_names(verdict.values))
                rows.append(row)
                measures.append(np.array(measured_rows(translation, evaluator)))
        if is_noisy or not verdict.feasible or first.relative_violation > _MISLED:
            doubts.append((point, replace(first, noisy=is_noisy), verdict))
    values = np.array(rows).reshape(-1, len(objectives))
    minimands = values * [int(objective.sense) for objective in objectives]
    kept = nondominated(minimands)
    kept = kept[np.lexsort(minimands[kept].T[::-1])]
    return [designs[i] for i in kept], values[kept], [measures[i] for i in kept], doubts


def _conclude(
    result: Front, stopped: Status | None, enumerated: bool, points: int, calls: Calls
) -> tuple[Status, str]:
    count = len(result)
    designs = f"{count} design{'s' * (count != 1)}"
    if stopped in _STOPPED_BY:
        return (
            stopped,
            f"{_STOPPED_BY[stopped]}, with {designs if count else 'no feasible design'}.",
        )
    if not count:
        return Status.NO_FEASIBLE_POINT, (
            "No feasible design was found. The model may be infeasible, but that is not proven."
        )
    status = Status.SOLVED
    if count == 1 and points > 1 and calls.cap < math.inf and not enumerated:
        return status, (
            "One design is the best found in all objectives. Either they do not conflict, or "
            "max_calls is too low to show it."
        )
    if count == 1 and points > 1:
        return (
            status,
            "The objectives do not conflict: one design is the best found in all of them.",
        )
    if enumerated:
        part = "are the whole front" if count < points else "lie on the front"
        return status, f"Every point was tried, and these {designs} {part}."
    return (
        status,
        f"Found {designs}, checked on the model. That none can be improved is not proven.",
    )


def _warn_of_runaway(problem: Problem, designs: list[list[float]]) -> None:
    for design in designs:
        for variable, value in zip(problem.variables, design, strict=True):
            if abs(value) > _FAR and math.isinf(variable.upper if value > 0 else variable.lower):
                logger.warning(
                    "'%s' reaches %.3g, so the front may have no end. A bound on it would keep "
                    "the designs in the range that matters.",
                    *(variable.name, value),
                )
                return
