"""However a solve ends, it returns its best point and leaves no process of SCIP behind."""

import contextlib
import io
import signal
import subprocess
import sys
import threading
from pathlib import Path

import psutil
import pyomo.environ as pyo
import pytest
from proof_models import charges, solve

from pyomo_cbs.search.core.clock import Clock

BEST = 19.675287861  # of 8 charges, which form a square antiprism


@pytest.fixture
def workers(children):
    yield children
    assert children


class Watcher(io.TextIOBase):
    """A log that acts once, when SCIP has given a bound, and notes the objective at that time."""

    def __init__(self, action):
        self._action, self.objective = action, None

    def write(self, text):
        if "feasible" in text and "bound by SCIP" in text and self.objective is None:
            self.objective = float(text.split()[2])
            self._action()


def solve_until(action, status, **options):
    """Returns the message, once it is clear that the best point and the bound were kept."""
    model, watcher = charges(), Watcher(action)
    results = solve(model, tee=watcher, **options)
    assert results.solver.status_name == status and "is not proven" in results.solver.message
    assert BEST - 1e-3 < pyo.value(model.cost) <= watcher.objective + 1e-4
    assert results.problem.lower_bound < BEST and results.solver.bound_source == "SCIP"
    return results.solver.message


def test_a_killed_child_loses_nothing(workers, forgiving, caplog):
    message = solve_until(lambda: workers[0].kill(), "solved", effort=0.3)
    assert "the process of SCIP ended" in message and "SCIP ended" in caplog.text


@pytest.mark.parametrize("threads", [1, 2])
def test_a_time_limit_ends_the_child(workers, threads, monkeypatch):
    def let_time_pass(elapsed=Clock.elapsed):
        monkeypatch.setattr(Clock, "elapsed", lambda clock: elapsed(clock) + 600)

    message = solve_until(let_time_pass, "time_limit", time_limit=600, threads=threads)
    assert "a higher time_limit" in message


def test_ctrl_c_ends_a_child_that_hangs(workers):
    timer = threading.Timer(0.5, signal.raise_signal, [signal.SIGINT])
    solve_until(lambda: (workers[0].suspend(), timer.start()), "interrupted")
    timer.join()


def test_an_exception_ends_the_child(workers):
    with pytest.raises(ZeroDivisionError):
        solve(charges(), tee=Watcher(lambda: 1 / 0))


def test_the_child_does_not_outlive_a_killed_parent():
    code = "import pyomo_cbs, proof_models as p; p.solve(p.charges(), tee=True)"
    with subprocess.Popen(
        [sys.executable, "-c", code],
        stdout=subprocess.PIPE,
        text=True,
        cwd=Path(__file__).parents[1],
    ) as parent:
        try:
            next(line for line in parent.stdout if "bound by SCIP" in line)
            (child,) = psutil.Process(parent.pid).children()
        finally:
            parent.kill()
    with contextlib.suppress(psutil.NoSuchProcess):
        for _ in range(600):  # an orphan stays a zombie where nobody reaps it
            if child.status() == psutil.STATUS_ZOMBIE or not psutil.wait_procs([child], 0.1)[1]:
                return
        child.kill()
        pytest.fail("the child runs on")


def test_a_broken_installation_is_named(workers, forgiving, tmp_path, monkeypatch):
    (tmp_path / "pyscipopt.py").write_text("raise ImportError('no libscip')")
    monkeypatch.syspath_prepend(tmp_path)
    solver = solve(charges(4), effort=0.2).solver
    assert solver.status_name == "solved" and "no libscip" in solver.message
