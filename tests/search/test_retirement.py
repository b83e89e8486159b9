"""A subsolver that raises is retired, unless the error is the caller's."""

import io
import signal
import sys

import pyomo.environ as pyo
import pytest

from pyomo_cbs import problems
from pyomo_cbs.search.auto import registry, team
from pyomo_cbs.search.core.subsolver import Subsolver


def solve(model, **options):
    return pyo.SolverFactory("cbs").solve(model, **options).solver


@pytest.fixture
def add(monkeypatch):
    """Adds a subsolver whose steps call a function with the context."""

    def add(step, alone=False):
        class Faulty(Subsolver):
            name, is_shared = "faulty", True
            applies = classmethod(lambda cls, features: True)

            def patience(self):
                return 100

            def steps(self):
                while True:
                    self.context.limits.charge(0.05)
                    yield step(self.context)

        others = [] if alone else registry.SUBSOLVERS
        monkeypatch.setattr(registry, "SUBSOLVERS", [Faulty, *others])

    return add


def test_the_others_go_on(add, forgiving, caplog):
    add(lambda context: [][0])
    result = solve(problems.get("g06"))
    assert result.objective == pytest.approx(problems.best_known("g06"))
    retired = {name: row["turns"] for name, row in result.statistics.items() if "retired" in row}
    assert retired == {"faulty": 1}
    (warning,) = caplog.messages
    assert "'faulty' is retired" in warning and "IndexError" in warning


def test_in_the_tests_it_is_fatal(add):
    add(lambda context: [][0])
    with pytest.raises(IndexError):
        solve(problems.get("g06"))


def test_the_point_in_its_fork_is_kept(add, forgiving):
    def step(context):
        context.fork(context.spawn_seeds()).try_solution([1.227971353, 4.245373366])
        raise IndexError

    add(step, alone=True)
    result = solve(problems.get("g08"), presolve=False)
    assert result.objective == pytest.approx(problems.best_known("g08"))


@pytest.mark.skipif(sys.platform != "linux", reason="only a fork has the subsolver")
@pytest.mark.parametrize("threads", [1, 2])
def test_the_partners_failure_is_heard_of(add, monkeypatch, caplog, threads):
    add(lambda context: None if context.is_first else [][0], alone=True)
    monkeypatch.setattr(team, "FEWEST", 0)
    with pytest.raises((IndexError, RuntimeError), match="list index out of range"):
        solve(problems.get("g06"), threads=threads)
    monkeypatch.delenv("CBS_STRICT")
    assert solve(problems.get("g06"), threads=threads).statistics["faulty"]["retired"]
    assert sum("'faulty' is retired" in message for message in caplog.messages) == 1


@pytest.mark.parametrize("failing_call", [5, 40])
def test_a_black_boxs_error_passes(forgiving, failing_call):
    calls = []

    def simulate(x):
        calls.append(x)
        return {}["licence"] if len(calls) == failing_call else pyo.sin(9 * x) + x

    m = pyo.ConcreteModel()
    m.x, m.box = pyo.Var(bounds=(0, 9)), pyo.ExternalFunction(simulate)
    m.cost = pyo.Objective(expr=m.box(m.x))
    with pytest.raises(KeyError, match="licence"):
        solve(m)


def test_the_error_of_the_logs_stream_passes(add, forgiving):
    class Full(io.StringIO):
        def write(self, text):
            if text.startswith("Hello"):
                raise OSError("the disk is full")

    add(lambda context: context.observer.log("Hello"))
    with pytest.raises(OSError, match="the disk is full"):
        solve(problems.get("g06"), tee=Full())


def test_a_timeout_by_signal_passes(add, forgiving):
    def time_out(*_):
        raise TimeoutError

    add(lambda context: signal.raise_signal(signal.SIGTERM))
    before = signal.signal(signal.SIGTERM, time_out)
    try:
        with pytest.raises(TimeoutError):
            solve(problems.get("g06"))
    finally:
        signal.signal(signal.SIGTERM, before)
