"""From a model to a checked answer. The model is read, and never changed."""

import logging
import math
import time
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import replace
from typing import Any

from pyomo_cbs.backends.library import counting_failures_anew, describe
from pyomo_cbs.model.calling.calls import Calls
from pyomo_cbs.model.checkpoints import OutOfTimeError, deadline
from pyomo_cbs.model.graph import Graph
from pyomo_cbs.model.memory import Memory
from pyomo_cbs.model.problem import Problem
from pyomo_cbs.options import Options
from pyomo_cbs.plugin.answer import Answer, Progress
from pyomo_cbs.plugin.callback import Callback
from pyomo_cbs.plugin.calls_log import CallsLog
from pyomo_cbs.plugin.checker import Checker
from pyomo_cbs.plugin.conclusion import make_answer, with_multipliers
from pyomo_cbs.plugin.log import Log
from pyomo_cbs.plugin.rounds import search_and_check
from pyomo_cbs.presolve.scaling import Scaling
from pyomo_cbs.reports.notebook import showing
from pyomo_cbs.search.core.clock import Clock
from pyomo_cbs.search.core.result import SearchResult
from pyomo_cbs.startup import collector_paused
from pyomo_cbs.status import Status
from pyomo_cbs.translation.translate import Translation
from pyomo_cbs.verification.check import Verdict, translated_for_solving
from pyomo_cbs.version import __version__

logger = logging.getLogger("pyomo_cbs")

# Mapping the best point back, checking it and loading it take about this share of the time that
# translation and the check of the start took.
_FINISHING_SHARE = 0.5
_FLAT_FINISHING_SHARE = 1.3  # of the quicker translation of a flat problem alone
_LARGE = 3000  # nodes
_UNTRANSLATED = Translation(Problem(Graph(), (), 0, (), ()), (), (), (), None, 1)


def solve_model(
    model: Any,
    options: Options,
    log: Callable[[str], object] | None = None,
    progress: Callable[[Progress], object] | None = None,
    duals: bool = False,
) -> Answer:
    """`log` gets each line of the log with its newline, and `progress` ten reports a second."""
    answer = solve_translated(model, options, log, progress, duals, time.perf_counter())[1]
    return answer.unless_failed()


def solve_translated(
    model: Any,
    options: Options,
    write: Callable[[str], object] | None,
    progress: Callable[[Progress], object] | None,
    duals: bool,
    began: float,
    kept_calls: Callable[[Problem, Options], int] | None = None,
    memory: Memory | None = None,
) -> tuple[Translation, Answer]:
    """As `solve_model`, with the translation that says which component each name stands for.

    `kept_calls` says how many of `max_calls` the caller needs afterwards. A caller that
    solves again passes the same `memory`.
    """
    # Loading numba in a new process counts, but may not use up a short time limit.
    excused = max(time.perf_counter() - began - (options.time_limit or math.inf) / 2, 0.0)
    clock = Clock(options.time_limit, began + excused)
    # A method that is named has nothing to go on with, so it waits for its kernel off the clock.
    counting = clock.counting_compilation() if options.algorithm == "auto" else nullcontext()
    with clock.catching_interrupts(), counting, counting_failures_anew():
        checker = _prepare(model, options, clock, memory)
        translation = checker.translation
        callback = Callback(options.callback, checker, clock) if options.callback else None
        gate = translation.gate
        keeps = translation.has_black_box and kept_calls
        kept = keeps(translation.problem, options) if keeps else 0
        gate.allow(options.max_calls and options.max_calls - kept, options.parallel_calls)
        gate.interrupted = lambda: clock.interrupted
        log = (CallsLog if gate.simulations else Log)(
            write, progress, clock, translation.sense, callback
        )
        log.log(f"pyomo-cbs {__version__}: algorithm {options.algorithm}, seed {options.seed}")
        if translation is _UNTRANSLATED:
            result = SearchResult(clock.status or Status.TIME_LIMIT)
            verdict = Verdict([], None, False, math.inf, math.inf, "translation was under way")
        else:
            log.describe(translation)
            with showing(lambda: log.headway(options, gate.count)):
                result, verdict = search_and_check(checker, options, clock, log, memory)
            if checker.scaling and not (verdict.feasible or clock.expired()):
                from pyomo_cbs.plugin.conflict import with_conflict  # HiGHS loads slowly

                with clock.keeping_failures():
                    scaled = checker.scaling.problem
                    result = with_conflict(translation, scaled, options, clock, result, verdict)
        if callback:
            callback.report(verdict, result.bound, result.evaluations)
        designs = [verdict] * verdict.feasible
        with clock.keeping_failures():
            designs = checker.designs(verdict, result, options.solutions)
        answer = make_answer(translation, options, result, verdict, designs)
        answer = _with_calls(answer, gate, kept)
        if any(box.jacobians for box in gate.simulations) and not clock.expired():
            with clock.keeping_failures():
                answer = _with_gradient_fault(answer, translation.problem)
        if duals and verdict.feasible:
            with clock.keeping_failures():
                answer = with_multipliers(answer, translation, verdict.values)
    if isinstance(clock.failure, Exception):
        message = f"{answer.message} The solve has ended with {describe(clock.failure)}."
        answer = replace(answer, message=message)
    answer = replace(answer, seconds=clock.elapsed() + excused)
    with clock.keeping_failures():
        log.conclude(answer)
    return translation, replace(answer, failure=(callback and callback.failure) or clock.failure)


def _with_calls(answer: Answer, gate: Calls, kept: int) -> Answer:
    notes = [answer.message]
    if gate.count and not gate.remaining:
        rest = f", but for {kept} that the explanation needs" * bool(kept)
        notes.append(f"The {gate.cap + kept} calls of max_calls are spent{rest}.")
    if not answer.feasible and (failures := gate.failures()):
        notes.append(failures)
    return replace(answer, calls=gate.count, message=" ".join(notes))


def _with_gradient_fault(answer: Answer, problem: Problem) -> Answer:
    """A search that follows a wrong gradient stalls, and would end as if it had converged."""
    from pyomo_cbs.model.calling.gradient_check import gradient_fault  # it loads numpy

    if not (fault := gradient_fault(problem.graph, problem.calls)):
        return answer
    logger.warning(fault)
    return replace(answer, message=f"{answer.message} {fault}")


def _prepare(model: Any, options: Options, clock: Clock, memory: Memory | None) -> Checker:
    """Translate, and bring the clock's limit forward to leave time for the final check."""
    before = clock.elapsed()
    try:
        with deadline(clock.expired), collector_paused():
            translation = translated_for_solving(model, options, memory)
            if translation.flat:
                clock.limit -= _FLAT_FINISHING_SHARE * (clock.elapsed() - before)
                return Checker(translation, None)
            checker = Checker(translation, Scaling.estimated(translation.problem, options))
            # Checked now, a large start does not delay the answer to Ctrl-C. A black box may be too
            # slow for a point that might never be needed.
            if len(translation.problem.graph) > _LARGE and not translation.problem.has_black_box:
                checker.check_start()
    except OutOfTimeError:
        return Checker(_UNTRANSLATED, Scaling(_UNTRANSLATED.problem, options, {}, {}))
    clock.limit -= _FINISHING_SHARE * (clock.elapsed() - before)
    return checker
