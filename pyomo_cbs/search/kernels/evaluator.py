"""How the methods' kernels evaluate points: this counts them, keeps the best, and says stop.

An undefined point gets an infinite objective and violation, so methods never meet a NaN.
"""

import math
from typing import NamedTuple

import numpy as np

from pyomo_cbs.codegen.native import call_back, call_model, pointer
from pyomo_cbs.codegen.program import LANES
from pyomo_cbs.jit import inline_kernel, kernel_helper
from pyomo_cbs.search.kernels.lanes import (
    any_lane,
    lane_numbers,
    load,
    store,
    store_transposed,
    where,
)

STATE = np.dtype(
    [
        *[(name, np.int64) for name in ("code", "context", "work", "width")],  # the program
        ("evaluations", np.int64),  # through this evaluator
        ("budget", np.int64),  # what the run's schedules span
        ("limit", np.int64),  # no more evaluations than this; lowered to stop the run
        ("poll", np.int64),  # a callback to the context, which looks at the clock
        ("ahead", np.int64),  # if not 0, a callback that is shown all points before the first runs
        ("next_poll", np.int64),
        ("objective", np.float64),  # of the best point of the run
        ("violation", np.float64),
        ("goal", np.float64),  # a feasible objective that the context wants to hear of at once
    ]
)


class KernelEvaluator(NamedTuple):
    """Made by `open_evaluator` for one run of a method."""

    state: np.ndarray  # one STATE
    best: np.ndarray  # the genes of the best point of the run
    columns: np.ndarray  # scratch: the program's input
    results: np.ndarray  # scratch: its output


@inline_kernel
def better(f: float, v: float, other_f: float, other_v: float) -> bool:
    """Deb's rules, for objectives f and violations v."""
    return (v < other_v) | ((v == other_v) & (f < other_f))


@inline_kernel
def running(evaluator: KernelEvaluator) -> bool:
    return evaluator.state[0].evaluations < evaluator.state[0].limit


@inline_kernel
def progress(evaluator: KernelEvaluator) -> float:
    """The share of the run's budget that is spent."""
    return evaluator.state[0].evaluations / evaluator.state[0].budget


@inline_kernel
def poll(evaluator: KernelEvaluator) -> None:
    """Let the context look at the clock. Only long work that evaluates nothing must call this."""
    call_back(evaluator.state[0].poll, 0, 0)


@inline_kernel
def copy_row(source: np.ndarray, target: np.ndarray) -> None:
    store(target, 0, load(source, 0))  # most rows end here, short of the unrolled loop's prologue
    for j in range(LANES, len(source), LANES):
        store(target, j, load(source, j))


@inline_kernel
def _gather(columns: np.ndarray, width: int, points: np.ndarray, first: int, last: int) -> None:
    if width == 1:
        copy_row(points[first], columns)
        return
    for lane in range(0, width, 4):
        at = first + lane
        a, b = points[np.uint64(min(at, last))], points[np.uint64(min(at + 1, last))]
        c, d = points[np.uint64(min(at + 2, last))], points[np.uint64(min(at + 3, last))]
        for j in range(0, points.shape[1], LANES):
            store_transposed(
                columns, j * width + lane, width, load(a, j), load(b, j), load(c, j), load(d, j)
            )


@inline_kernel
def _store_all(
    results: np.ndarray,
    width: int,
    f: np.ndarray,
    v: np.ndarray,
    first: int,
    best_f: float,
    best_v: float,
) -> bool:
    """Whether none of a call's results is the best so far. Lanes past the width store rubbish."""
    objectives, violations = load(results, 0), load(results, width)
    defined = objectives * 0 + violations < math.inf
    objectives = where(defined, objectives, math.inf)
    violations = where(defined, violations, math.inf)
    store(f, first, objectives)
    store(v, first, violations)
    gain = where(violations == best_v, best_f - objectives, best_v - violations)
    return not any_lane(gain > where(lane_numbers() < width, 0, math.inf))


@inline_kernel
def evaluate_inline(
    evaluator: KernelEvaluator, points: np.ndarray, f: np.ndarray, v: np.ndarray
) -> None:
    """As `evaluate`, for a kernel's innermost loop over a few points."""
    state = evaluator.state[0]
    width, first = state.width, 0
    if state.ahead:
        call_back(state.ahead, pointer(points), min(len(points), state.limit - state.evaluations))
    while first < len(points) and state.evaluations < state.limit:
        count = min(width, len(points) - first, state.limit - state.evaluations)
        _gather(evaluator.columns, width, points, first, first + count - 1)
        x, out = pointer(evaluator.columns), pointer(evaluator.results)
        call_model(state.code, state.context, x, out, state.work)
        state.evaluations += count
        best_f, best_v = state.objective, state.violation
        has_room = width > 1 and first + LANES <= len(points)
        done = has_room and _store_all(evaluator.results, width, f, v, first, best_f, best_v)
        for lane in range(0 if done else count):
            at = np.uint64(first + lane)
            objective = evaluator.results[np.uint64(lane)]
            violation = evaluator.results[np.uint64(width + lane)]
            if not objective * 0 + violation < math.inf:  # one test that both are finite
                objective = violation = math.inf
            f[at], v[at] = objective, violation
            if better(objective, violation, best_f, best_v):
                state.objective, state.violation = best_f, best_v = objective, violation
                copy_row(points[at], evaluator.best)
                if violation == 0 and objective <= state.goal:
                    state.next_poll = 0
        first += count
        if state.evaluations >= state.next_poll:
            poll(evaluator)
    for rest in range(first, len(points)):
        f[rest] = v[rest] = math.inf


@kernel_helper
def evaluate(evaluator: KernelEvaluator, points: np.ndarray, f: np.ndarray, v: np.ndarray) -> None:
    """Fill in each row's objective and violation; both are infinite once the run has to stop."""
    evaluate_inline(evaluator, points, f, v)
