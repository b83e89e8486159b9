"""A solve with a short time limit goes on without the kernels that are still being compiled."""

import time
from pathlib import Path

import pyomo.environ as pyo
import pytest
from differential.judge import WRONG, judge
from differential.seeds import badly_scaled
from differential.ways import by_pyomo

from pyomo_cbs import problems
from pyomo_cbs.intervals import contractor
from pyomo_cbs.jit import NotCompiledError, timing
from pyomo_cbs.search.core.clock import Clock
from pyomo_cbs.search.methods import bbde


@pytest.fixture
def without_propagation(monkeypatch):
    class Unavailable:
        overloads = ()

        def compile(self, signature):
            raise NotCompiledError(Path("none"))

    monkeypatch.setattr(contractor, "contract", Unavailable())


@pytest.mark.parametrize("name", ["g07", "speed_reducer", "pressure_vessel"])
def test_a_design_is_solved_without_propagation(without_propagation, solve, name):
    result = solve(problems.get(name))
    assert result.objective == pytest.approx(problems.best_known(name), rel=1e-4)


@pytest.mark.parametrize("seed", range(12))
def test_nothing_false_is_proven_without_propagation(without_propagation, seed):
    problem = badly_scaled(seed)
    assert judge(problem, by_pyomo(problem, effort=0.2, time_limit=2)).kind not in WRONG


def test_a_subsolver_comes_back_once_its_kernel_is_there(monkeypatch, solve, tmp_path):
    claim, kernel, asked = tmp_path / "compiling", bbde._evolve, []

    def late(*arguments):
        asked.append(True)
        if len(asked) == 1:
            raise NotCompiledError(claim)
        kernel(*arguments)

    monkeypatch.setattr(bbde, "_evolve", late)
    model = pyo.ConcreteModel()
    x = model.x = pyo.Var(range(4), bounds=(-20, 20))
    model.cost = pyo.Objective(expr=sum((pyo.floor(x[i]) - 7.5 + 3 * i) ** 2 for i in x))
    assert solve(model, threads=1).objective == 1 and len(asked) > 1


def test_a_smooth_design_with_one_optimum_needs_no_kernel_of_de(monkeypatch, solve):
    monkeypatch.setattr(bbde, "_evolve", None)
    result = solve(problems.get("speed_reducer"))
    assert result.status_name == "solved" and result.statistics["evolution"]["turns"]


def test_compilation_brings_a_limit_forward_only_where_it_counts():
    counted, excused = Clock(100.0), Clock(100.0)
    with counted.counting_compilation(), timing.timed():
        time.sleep(0.01)
    assert counted.limit <= 99.99 and excused.limit == 100
