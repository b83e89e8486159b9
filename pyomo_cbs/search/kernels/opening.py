"""The Python side of a kernel's evaluator: it joins the kernel to a context."""

import contextlib
import ctypes
import math
from collections.abc import Iterator

import numpy as np

from pyomo_cbs.codegen.machine import host_width
from pyomo_cbs.codegen.program import LANES, RUNS_WORTH_COMPILING, Callback, Runner, aligned
from pyomo_cbs.search.core import costs
from pyomo_cbs.search.core.context import Context
from pyomo_cbs.search.core.limits import UNLIMITED
from pyomo_cbs.search.core.solutions import Solution
from pyomo_cbs.search.kernels.evaluator import STATE, KernelEvaluator
from pyomo_cbs.search.kernels.generation import Generation

_INSTRUCTIONS_A_POLL = 10_000_000  # a few milliseconds


@contextlib.contextmanager
def open_evaluator(context: Context, budget: int, batch: int = LANES) -> Iterator[KernelEvaluator]:
    """An evaluator for one run of a kernel that evaluates `batch` points at a time."""
    runner, genes, limits = _wide_runner(context, budget, batch), context.genes, context.limits
    program = runner.program
    evaluator = KernelEvaluator(
        np.zeros(1, STATE), genes.row(), aligned(genes.stride * LANES), aligned(2 * LANES)
    )
    state, before = evaluator.state[0], limits.evaluations
    instructions = _INSTRUCTIONS_A_POLL * min(runner.width, 4)  # one serves several points
    interval = 1 if program.tape.calls else instructions // (program.size + 100) + 1
    failures: list[BaseException] = []

    def catch_up() -> None:
        done = int(state["evaluations"])
        limits.spend(before + done - limits.evaluations)
        objective, violation = float(state["objective"]), float(state["violation"])
        if (violation, objective) < context.incumbent.rank:
            context.add_solution(Solution(genes.decode(evaluator.best), objective, violation))
        stop = limits.stopped or program.failure
        state["limit"] = 0 if stop else min(budget, limits.cap() - before)
        state["goal"] = context.good_enough
        # The first polls of a search come sooner, to give the curve of convergence its shape.
        soon = max(limits.evaluations // 3, 64) if context.is_first else interval
        state["next_poll"] = done + min(interval, soon)

    def poll(*_: int) -> float:
        try:
            catch_up()
        except BaseException as error:  # it cannot pass through the kernel
            failures.append(error)
            state["limit"] = 0
        return 0.0

    def look_ahead(address: int, count: int) -> float:
        try:
            state["next_poll"] = state["evaluations"] + count
            state["context"] = generation.evaluate(address, count)
        except BaseException as error:
            failures.append(error)
            state["limit"] = 0
        return 0.0

    callback, ahead = Callback(poll), Callback(look_ahead)
    state["poll"] = ctypes.cast(callback, ctypes.c_void_p).value
    state["code"], state["context"], state["work"] = runner.code, runner.context, runner.work
    if program.is_vectorized:
        generation = Generation(runner, genes.stride)
        state["code"] = generation.code
        state["ahead"] = ctypes.cast(ahead, ctypes.c_void_p).value
    state["width"], state["budget"] = runner.width, min(max(budget, 1), UNLIMITED)
    state["objective"] = state["violation"] = math.inf
    catch_up()
    yield evaluator
    if failures:
        raise failures[0]
    catch_up()
    limits.charge(costs.KERNEL_RUN + int(state["evaluations"]) * context.fitness.kernel_cost)
    program.raise_failure()


def _wide_runner(context: Context, budget: int, batch: int) -> Runner:
    program = context.fitness.program(of_genes=True)
    width = 1 if batch == 1 else 4 if batch <= 4 else host_width()
    short = context.limits.evaluations + budget < RUNS_WORTH_COMPILING // width
    slow = costs.compilation(program) > context.clock.remaining() / 2
    interpret = short or context.limits.stopped or (slow and not program.is_compiled(width))
    return Runner(program, 0 if interpret else width, context.clock.expired)
