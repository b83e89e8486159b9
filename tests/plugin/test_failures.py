"""Whatever ends a solve, its best point is kept."""

import json
import math
import os
import signal
import subprocess
import sys

import pyomo.environ as pyo
import pytest

import pyomo_cbs
from pyomo_cbs.plugin.checker import Checker
from pyomo_cbs.search.core.context import Context

COMMAND = [sys.executable, "-m", "pyomo_cbs"]
posix = pytest.mark.skipif(os.name != "posix", reason="needs signals and file descriptors")


def wave(x):
    return (x - 1) ** 2 + math.sin(3 * x)


def boxed(end, last=12):
    """A model whose simulation calls `end` in its last call, and the arguments that it has had."""
    calls = []

    def simulate(x):
        calls.append(x)
        if len(calls) >= last:
            end()
        return wave(x)

    m = pyo.ConcreteModel()
    m.x, m.box = pyo.Var(bounds=(0, 10)), pyomo_cbs.BlackBox(simulate)
    m.cost = pyo.Objective(expr=m.box(m.x))
    return m, calls


def fail():
    raise OSError("the simulator did not start")


def press_twice():
    for _ in range(2):
        signal.raise_signal(signal.SIGINT)


@pytest.mark.parametrize("options", [{"max_calls": 20}, {}], ids=["surrogates", "portfolio"])
@pytest.mark.parametrize(
    ("end", "raised"), [(fail, OSError), (press_twice, KeyboardInterrupt), (sys.exit, SystemExit)]
)
def test_the_calls_that_were_paid_for_give_the_point(solve, end, raised, options):
    m, calls = boxed(end)
    seen = []
    with pytest.raises(raised) as caught:
        solve(m, callback=lambda incumbent: seen.append(incumbent.objective), **options)
    assert len(calls) == 12
    assert m.x.value in calls[:11]
    assert caught.value.results.incumbent_objective == wave(m.x.value) == seen[-1]
    if options:  # an ordinary search does not keep the points of a finite difference
        assert wave(m.x.value) == min(map(wave, calls[:11]))


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize("algorithm", ["cbs", "de"])
def test_an_error_of_ours_keeps_the_point_of_a_fork(disc, solve, monkeypatch, algorithm, threads):
    found, replace = [], Context.replace_incumbent

    def failing(context, solution, *rest):
        if len(found) > 3:
            raise IndexError("a bug")
        replace(context, solution, *rest)
        if solution.feasible and solution.objective < 0:
            found.append(solution.objective)

    monkeypatch.setattr(Context, "replace_incumbent", failing)
    with pytest.raises(IndexError, match="a bug") as caught:
        solve(disc, algorithm=algorithm, threads=threads)
    assert pyo.value(disc.cost) == pytest.approx(min(found))
    assert "IndexError: a bug" in caught.value.results.extra_info.message


def test_a_second_ctrl_c_waits_for_the_final_check(disc, solve, monkeypatch):
    best_of = Checker.best_of
    monkeypatch.setattr(Checker, "best_of", lambda *given: press_twice() or best_of(*given))
    with pytest.raises(KeyboardInterrupt):
        solve(disc)
    assert pyo.value(disc.cost) == pytest.approx(-2, abs=1e-5)


def test_a_front_keeps_its_designs():
    m, calls = boxed(fail, last=15)
    m.size = pyo.Objective(expr=-m.x)
    with pytest.raises(OSError, match="did not start") as caught:
        pyomo_cbs.front(m, options={"max_calls": 30})
    rows = caught.value.results.objectives
    assert len(rows) > 3 and len(calls) == 15
    assert all(-size in calls[:14] and cost == wave(-size) for cost, size in rows)


MODEL = """
import os, signal, time
import pyomo.environ as pyo, pyomo_cbs
calls = []
def simulate(x):
    calls.append(x)
    if len(calls) == 9:
        {}
    return (x - 1) ** 2
model = pyo.ConcreteModel()
model.x, model.box = pyo.Var(bounds=(0, 10)), pyomo_cbs.BlackBox(simulate)
model.cost = pyo.Objective(expr=model.box(model.x))
"""


@posix
@pytest.mark.parametrize(
    ("end", "status"),
    [("raise OSError('no licence')", 1), ("os.kill(os.getpid(), 15); time.sleep(600)", 0)],
    ids=["error", "SIGTERM in a long call"],
)
def test_the_command_prints_the_point(tmp_path, end, status):
    (tmp_path / "model.py").write_text(MODEL.format(end))
    words = [*COMMAND, tmp_path / "model.py", "--json"]
    ended = subprocess.run(words, capture_output=True, text=True, timeout=300)
    answer = json.loads(ended.stdout)
    assert (ended.returncode, answer["status"], answer["calls"]) == (status, "interrupted", 8)
    assert answer["objective"] == (answer["variables"]["x"] - 1) ** 2
    assert ("OSError: no licence" in ended.stderr) == bool(status)


@posix
def test_a_batch_system_gets_the_sol_file(tmp_path):
    """A job in the background ignores SIGINT, and `timeout` sends SIGTERM twice."""
    pyomo_cbs.problems.get("g02").write(str(tmp_path / "job.nl"))
    with subprocess.Popen(
        [*COMMAND, tmp_path / "job.nl", "-AMPL", "effort=inf", "time_limit=300", "threads=1"],
        stdout=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_IGN),
    ) as job:
        next(line for line in job.stdout if "feasible" in line)
        job.terminate()
        job.terminate()
        job.communicate()
    written = (tmp_path / "job.sol").read_text()
    assert job.returncode == 0
    assert "interrupted; objective -0." in written and "objno 0 401" in written


@posix
@pytest.mark.parametrize("closed", [(1,), (0, 1, 2)])
def test_the_command_needs_no_standard_streams(closed):
    words = [*COMMAND, "g06", "effort=0.1"]
    assert subprocess.run(words, preexec_fn=lambda: [os.close(n) for n in closed]).returncode == 0
