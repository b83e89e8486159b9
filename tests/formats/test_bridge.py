"""AMPL is replaced by a mock that has amplpy's signatures and writes a known problem."""

import shutil
import sys
from pathlib import Path
from unittest import mock

import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import Results, TerminationCondition
from pyomo.core.staleflag import StaleFlagManager
from pyomo.opt import ReaderFactory, SolverResults

from pyomo_cbs import load
from pyomo_cbs.formats import FormatError
from pyomo_cbs.formats.bridge import to_ampl

amplpy = pytest.importorskip("amplpy")
PROBLEM = Path(__file__).parent / "nl" / "every_segment"


@pytest.fixture
def ampl():
    ampl = mock.create_autospec(amplpy.AMPL, instance=True)
    options = {"presolve": 10}

    def write(filename, auxfiles=""):
        assert (filename[0], set(auxfiles), options["presolve"]) == ("g", {"r", "c"}, 0)
        for suffix in (".nl", ".col", ".row"):
            shutil.copy(PROBLEM.with_suffix(suffix), filename[1:] + suffix)

    def evaluate(statement):
        command, path, end = statement.split('"')
        assert (command, end, options["presolve"]) == ("solution ", ";", 0)
        ampl.received = ReaderFactory("sol")(path)

    ampl.get_option.side_effect, ampl.set_option.side_effect = options.get, options.__setitem__
    ampl.write.side_effect, ampl.eval.side_effect = write, evaluate
    ampl.get_parameter.return_value = mock.create_autospec(amplpy.Parameter, instance=True)
    yield ampl
    assert options == {"presolve": 10}


@pytest.fixture
def files(tmp_path):
    paths = [tmp_path / "plant.mod", tmp_path / "plant.dat"]
    for path in paths:
        path.touch()
    return paths


def legacy_results(condition):
    results = SolverResults()
    results.solver.status, results.solver.termination_condition = "ok", condition
    return results


def test_the_solution_goes_back_in_ampls_order(ampl):
    model = load(ampl)
    model.teeth.value, model.flow["c", 2].value = 4, 0.25
    to_ampl(model, ampl, legacy_results("optimal"))
    values = ampl.received.solution(0).variable
    assert [values[f"v{i}"]["Value"] for i in range(7)] == [1.5, 4, 0.25, 0, 0, 0, -4]
    assert pyo.check_optimal_termination(ampl.received)


@pytest.mark.parametrize(("condition", "code"), [("provenInfeasible", 201), ("maxTimeLimit", 472)])
def test_start_values_are_not_sent_as_a_solution(ampl, condition, code):
    model, results = load(ampl), Results()
    results.termination_condition = TerminationCondition[condition]
    StaleFlagManager.mark_all_as_stale()
    to_ampl(model, ampl, results)
    assert ampl.received.solver.id == code
    assert not any(solution.variable for solution in ampl.received.solution)


@pytest.mark.parametrize("factory", [pyo.SolverFactory, SolverFactory])
def test_another_solve_does_not_take_the_values_away(ampl, factory):
    model, other = load(ampl), pyo.ConcreteModel()
    for row in model.component_objects(pyo.Constraint):
        row.deactivate()
    model.profit.set_value(-((model.teeth - 3) ** 2))
    other.x = pyo.Var(bounds=(1, 2))
    other.cost = pyo.Objective(expr=other.x)
    results = factory("cbs").solve(model, threads=1)
    factory("cbs").solve(other, threads=1)
    to_ampl(model, ampl, results)
    assert ampl.received.solution(0).variable["v1"]["Value"] == 3

    model.teeth.value = 2
    results = factory("cbs").solve(model, threads=1, load_solutions=False)
    if factory is pyo.SolverFactory:
        with pytest.raises(ValueError, match="not loaded"):
            to_ampl(model, ampl, results)
        model.solutions.load_from(results)
    to_ampl(model, ampl, results)
    assert ampl.received.solution(0).variable["v1"]["Value"] == 3


def test_another_model_is_refused(ampl):
    with pytest.raises(ValueError, match="that the model lacks"):
        to_ampl(pyo.ConcreteModel(), ampl, legacy_results("optimal"))


def test_ampl_as_the_reader(ampl, files, monkeypatch):
    monkeypatch.setattr(amplpy, "AMPL", lambda: ampl)
    model = load(*files, params={"n": 3, "cost": {"a": 1}}, reader="ampl")
    assert (model.name, model.teeth.value) == ("plant", 2)
    assert ampl.mock_calls[:6] == [
        mock.call.read(str(files[0])),
        mock.call.read_data(str(files[1])),
        *mock.call.get_parameter("n").set(3).call_list(),
        *mock.call.get_parameter("cost").set_values({"a": 1}).call_list(),
    ]
    ampl.close.assert_called_once()
    ampl.read.side_effect = RuntimeError("syntax error")
    with pytest.raises(FormatError, match="AMPL reports: syntax error"):
        load(*files, reader="ampl")


@pytest.mark.skipif(bool(shutil.which("ampl")), reason="AMPL is installed")
def test_without_ampl(files):
    with pytest.raises(FormatError, match="needs an installed AMPL") as raised:
        load(*files, reader="ampl")
    assert str(raised.value.__cause__).startswith("AMPL could not be started")


def test_without_amplpy(files, monkeypatch):
    monkeypatch.setitem(sys.modules, "amplpy", None)
    with pytest.raises(FormatError, match=r"pip install 'pyomo-cbs\[ampl\]'"):
        load(*files, reader="ampl")
