"""Time limits, Ctrl-C, failing black boxes, and very large models.

The solver's clock runs on CPU time here, so that a busy machine changes nothing.
"""

import functools
import gc
import io
import itertools
import math
import os
import signal
import subprocess
import sys
import threading
import time
import traceback

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

from pyomo_cbs import problems
from pyomo_cbs.jit import compilation_seconds
from pyomo_cbs.options import SEARCHES, check_options
from pyomo_cbs.plugin.log import Log
from pyomo_cbs.plugin.solve import solve_model

ENDLESS = {"effort": math.inf, "threads": 1}


@pytest.fixture(autouse=True)
def cpu_clock(monkeypatch):
    monkeypatch.setattr(time, "perf_counter", time.process_time)
    gc.freeze()  # a pass of the collector over all the tests' objects is not the solver's delay
    yield
    gc.unfreeze()


def now():
    return time.process_time() - compilation_seconds()


def cpu_seconds(call):
    before = now()
    return call(), now() - before


def warm(solve, algorithm):
    """Loading a method's kernels from the cache is not the search's delay."""
    solve(problems.get("g07"), algorithm=algorithm, max_evaluations=3000)


@pytest.mark.parametrize("algorithm", SEARCHES)
def test_every_method_keeps_the_time_limit(solve, algorithm):
    warm(solve, algorithm)
    model = problems.packing(40, 2)
    result, seconds = cpu_seconds(
        lambda: solve(model, algorithm=algorithm, time_limit=0.3, **ENDLESS)
    )
    assert result.status_name == "time_limit" and result.wallclock_time > 0.15 and seconds < 0.5


@pytest.mark.skipif(os.name != "posix", reason="a process cannot send itself Ctrl-C")
@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize("algorithm", SEARCHES)
def test_ctrl_c_returns_the_best_point(solve, algorithm, threads):
    warm(solve, algorithm)
    model, pressed = problems.get("pressure_vessel"), []

    class Keyboard(io.TextIOBase):
        """Has another process send the signal, once the log shows a feasible point."""

        def write(self, text):
            if " feasible " in text and not pressed:
                pressed.append(now())
                pressed.append(subprocess.Popen(["sh", "-c", f"kill -INT {os.getpid()}"]))

    options = ENDLESS | {"threads": threads, "time_limit": 2, "presolve": False}
    result = solve(model, algorithm=algorithm, tee=Keyboard(), **options)
    pressed[1].wait()
    assert now() - pressed[0] < 0.5 * threads
    assert result.status_name == "interrupted"
    assert result.termination_condition == "resourceInterrupt"
    assert pyo.value(next(model.component_data_objects(pyo.Objective))) == approx(result.objective)
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


@pytest.mark.parametrize("press_at", range(2, 14))
def test_ctrl_c_at_any_step_of_a_local_search(monkeypatch, solve, press_at):
    """The local solver has a handler of its own, which must not swallow the signal."""
    steps, counted = itertools.count(1), Log.on_evaluations

    def press(log, evaluations):
        counted(log, evaluations)
        if next(steps) == press_at:
            signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(Log, "on_evaluations", press)
    assert solve(problems.get("g07")).status_name == "interrupted"


def with_black_box(model, function):
    model.box = pyo.ExternalFunction(function)
    model.cost.set_value(model.box(model.x, model.y))
    model.x.value = model.y.value = 0.25
    return model


@pytest.mark.parametrize("algorithm", SEARCHES)
def test_a_black_box_is_not_called_after_ctrl_c(disc, solve, algorithm):
    calls = []

    def cost(x, y):
        calls.append(x + y)
        if len(calls) == 7:
            signal.raise_signal(signal.SIGINT)
        return x + y

    result = solve(with_black_box(disc, cost), algorithm=algorithm)
    assert (result.status_name, len(calls)) == ("interrupted", 7)
    assert result.objective == disc.x.value + disc.y.value <= 0.5


def test_a_second_ctrl_c_leaves_a_black_box_that_hangs(disc, solve):
    def hang(*_):
        for _ in range(2):
            signal.raise_signal(signal.SIGINT)
        pytest.fail("KeyboardInterrupt was not raised")

    with pytest.raises(KeyboardInterrupt):
        solve(with_black_box(disc, hang))


@pytest.mark.parametrize("failing_call", [1, 40])
@pytest.mark.parametrize("algorithm", SEARCHES)
def test_an_error_in_a_black_box_reaches_the_caller(disc, solve, algorithm, failing_call):
    calls = []

    def simulate(x, y):
        calls.append(threading.get_ident())
        if len(calls) == failing_call:
            raise ValueError("expected a licence")
        return math.sin(9 * x) + math.sin(9 * y)

    with pytest.raises(ValueError, match=r"(?m)^expected a licence$") as caught:
        solve(with_black_box(disc, simulate), algorithm=algorithm, effort=3, threads=4)
    assert traceback.extract_tb(caught.value.__traceback__)[-1].name == "simulate"
    assert calls == [threading.get_ident()] * failing_call
    if failing_call == 1:
        assert (disc.x.value, disc.y.value) == (0.25, 0.25)
    else:
        loaded = math.sin(9 * disc.x.value) + math.sin(9 * disc.y.value)
        assert caught.value.results.incumbent_objective == loaded <= 2 * math.sin(9 / 4)


@pytest.mark.parametrize(
    "failure",
    [
        lambda: 1 / 0,
        lambda: math.log(-1),
        lambda: math.exp(1e3),
        lambda: math.nan,
        lambda: 1j,
        lambda: np.complex64(1j),
    ],
)
def test_an_arithmetic_failure_only_marks_the_point(disc, solve, failure):
    model = with_black_box(disc, lambda x, y: x + y if x >= 0 else failure())
    assert solve(model).objective == approx(-math.sqrt(2), abs=1e-3)


def test_a_black_box_that_forgets_to_return_is_an_error(disc, solve):
    with pytest.raises(TypeError, match="None"):
        solve(with_black_box(disc, lambda x, y: None))


def nested(depth):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(-1, 2))
    expression = m.x
    for _ in range(depth):
        expression = pyo.sin(expression)
    m.cost = pyo.Objective(expr=expression)
    return m


def many_rows(count):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(count), bounds=(0, 2), initialize=1)
    m.rows = pyo.Constraint(range(1, count), rule=lambda m, i: m.x[i] * m.x[i - 1] >= 0.5)
    m.cost = pyo.Objective(expr=sum(pyo.exp(x) for x in m.x.values()))
    return m


def dense_rows(count):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(count), bounds=(0, 2))
    rows = [sum((2 + math.sin(i * j)) * x for j, x in m.x.items()) for i in range(count)]
    m.rows = pyo.Constraint(range(count), rule=lambda _, i: rows[i] <= count)
    m.cost = pyo.Objective(expr=-sum(x**2 for x in m.x.values()))
    return m


HUGE = {nested: 30_000, many_rows: 5000, dense_rows: 250}


@pytest.mark.parametrize("build", HUGE)
def test_the_time_limit_holds_while_a_huge_model_is_prepared(solve, build):
    warm(solve, "auto")
    model = build(HUGE[build])
    gc.freeze()
    for limit, algorithm in [(0.05, "auto"), (0.5, "cbs"), (1.0, "auto")]:
        options = check_options(ENDLESS | {"time_limit": limit, "algorithm": algorithm})
        answer, seconds = cpu_seconds(functools.partial(solve_model, model, options))
        assert answer.status == "time_limit", (limit, algorithm)
        assert seconds < limit + 0.2, (limit, algorithm)


@pytest.mark.parametrize(
    ("line", "is_plain"),
    [("Model:", True), ("Model:", False), ("Presolve:", False), ("Subsolvers:", False)],
)
def test_ctrl_c_while_a_huge_model_is_prepared_keeps_the_start(solve, line, is_plain):
    warm(solve, "auto")
    model, pressed = many_rows(5000), []
    if not is_plain:  # so that it is not read into arrays
        model.kink = pyo.Constraint(expr=abs(model.x[0] - model.x[1]) <= 1)

    def log(text):
        if text.startswith(line):
            pressed.append(now())
            signal.raise_signal(signal.SIGINT)

    answer = solve_model(model, check_options({"threads": 1}), log, duals=True)
    assert now() - pressed[0] < 0.5
    assert (answer.status, answer.objective) == ("interrupted", approx(5000 * math.e))


def test_no_time_to_translate_is_a_status_like_any_other(solve):
    result = solve(many_rows(3000), time_limit=0)
    assert (result.status_name, result.objective) == ("time_limit", None)


def test_an_expression_10_000_deep(solve):
    limit, expected = sys.getrecursionlimit(), -1.0
    for _ in range(10_000):
        expected = math.sin(expected)
    assert solve(nested(10_000)).objective == approx(expected, rel=1e-9)
    assert sys.getrecursionlimit() == limit


def test_a_hessian_too_dense_to_build_is_approximated(m, solve):
    """The point of the ball that is nearest to (3, 3, ...) is (1, 1, ...)."""
    m.x = pyo.Var(range(2500), bounds=(-5, 5))
    m.ball = pyo.Constraint(expr=sum(x**2 for x in m.x.values()) <= 2500)
    m.distance = pyo.Objective(expr=pyo.sqrt(sum((x - 3) ** 2 for x in m.x.values())))
    result = solve(m, effort=0.02, time_limit=20)
    assert (result.status_name, result.objective) == ("proven_optimal", approx(100))


def test_a_sum_of_100_000_terms(m, solve):
    weights = [math.sin(i) ** 2 for i in range(100_000)]
    m.x = pyo.Var(range(2), bounds=(-5, 5))
    m.circle = pyo.Constraint(expr=m.x[0] ** 2 + m.x[1] ** 2 <= 1)
    m.cost = pyo.Objective(expr=sum(w * m.x[i % 2] for i, w in enumerate(weights)))
    result = solve(m, effort=0.02)
    assert result.status_name == "solved"
    assert result.objective == approx(-math.hypot(sum(weights[::2]), sum(weights[1::2])))
