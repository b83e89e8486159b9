"""The component: its outputs, its failures, and copies of its model."""

import collections
import math
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pyomo.environ as pyo
import pytest
from box_models import Spy, plate, plate_model, solve
from pyomo.contrib.solver.common.factory import SolverFactory
from pytest import approx
from scipy import sparse
from scipy.sparse.linalg import splu

import pyomo_cbs
from pyomo_cbs import BlackBox, UnsupportedModelError

Reversed = collections.namedtuple("Reversed", "area cost")


@pytest.mark.parametrize(
    "function",
    [
        lambda a, b: {"area": a * b, "note": "more than is asked for", "cost": a + 2 * b},
        lambda a, b: [a + 2 * b, a * b],
        lambda a, b: np.array([[a + 2 * b], [a * b]]),
        lambda a, b: Reversed(a * b, a + 2 * b),
    ],
)
def test_outputs_are_expressions_that_share_one_call(function):
    m = plate_model(spy := Spy(function))
    m.a.value, m.b.value = 3, 0.5
    out = m.plate(m.a, m.b)
    assert [pyo.value(e) for e in (m.cost, out["area"], 2 * out[0] + out[-1])] == [4, 1.5, 9.5]
    assert spy.count == 1


def test_a_single_output_is_an_expression_and_unpacks_too():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(-2, 2))
    m.f = BlackBox(lambda x, shift: (x - float(shift)) ** 2, outputs=1)
    (unpacked,) = m.f(m.x, "0.5")
    m.cost, m.same = pyo.Objective(expr=m.f(m.x, "0.5")), pyo.Expression(expr=unpacked)
    m.near = pyo.Constraint(expr=m.f(m.x, 2) <= 1)
    assert solve(m, max_calls=40).objective == approx(0.25, abs=1e-5)
    assert pyo.value(m.same) == pyo.value(m.cost)


def test_without_a_cap_each_point_is_called_once_and_counted():
    m = plate_model(spy := Spy())
    result = solve(m, effort=0.2)
    assert pyo.value(m.cost) == result.objective == approx(4)
    assert result.calls == spy.count


def test_the_new_interface_reports_the_calls():
    results = SolverFactory("cbs").solve(plate_model(spy := Spy()), solver_options={"max_calls": 9})
    assert results.extra_info.calls == spy.count == 9


@pytest.mark.parametrize(
    ("result", "error", "words"),
    [
        ((1, 2, 3), ValueError, "3 outputs, but is declared with 2"),
        (1.0, ValueError, "1 output,"),
        ({"cost": 1, "Area": 2}, ValueError, "no output 'area'"),
        (None, TypeError, "None"),
        ("12", TypeError, "'12'"),
        ((1, "2"), TypeError, "'2' for its output 'area'"),
        ((1, np.ones(3)), TypeError, "for its output 'area'"),
    ],
)
def test_wrong_outputs_name_the_box_even_if_errors_are_skipped(result, error, words):
    with pytest.raises(error, match=f"BlackBox 'plate' returned .*{words}"):
        solve(plate_model(lambda *_: result, on_error="skip"), max_calls=9)


@pytest.mark.parametrize(
    "wrong",
    [
        *({"outputs": outputs} for outputs in (0, True, (), ("a", "a"), {"a", "b"}, (1, 2))),
        *({"on_error": "ignore"}, {"executor": 4}, {"executor": ThreadPoolExecutor}, {"log": True}),
    ],
)
def test_a_wrong_argument_is_named(wrong):
    with pytest.raises((TypeError, ValueError), match=next(iter(wrong))):
        BlackBox(plate, **wrong)


def test_a_wrong_use_is_named():
    m = plate_model()
    with pytest.raises(KeyError, match="'plate' has no output 'mass'"):
        m.plate(m.a, m.b)["mass"]
    for inputs in ({"a": m.a}, [m.a, object()]):
        with pytest.raises(TypeError, match=r"'plate'.*functools.partial"):
            m.plate(inputs)


def bowl(failure, declare=pyo.ExternalFunction):
    """5 at (1, 2). It fails where a + b > 6."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(2), bounds=(-5, 5))
    m.simulate = declare(lambda a, b: failure() if a + b > 6 else 5 + (a - 1) ** 2 + (b - 2) ** 2)
    m.cost = pyo.Objective(expr=m.simulate(*m.x.values()))
    m.x[0].value = m.x[1].value = 4
    return m


@pytest.mark.parametrize(
    "failure",
    [lambda: np.linalg.solve(np.zeros((2, 2)), np.ones(2)), lambda: splu(sparse.csc_array((2, 2)))],
)
@pytest.mark.parametrize(("declare", "calls"), [(pyo.ExternalFunction, None), (BlackBox, 30)])
def test_a_singular_matrix_only_marks_the_point(failure, declare, calls):
    assert solve(bowl(failure, declare), max_calls=calls, effort=0.2).objective == approx(5)


def test_other_errors_end_the_solve_unless_they_are_to_be_skipped():
    def crash():
        raise OSError("no mesh")

    with pytest.raises(OSError, match="no mesh"):
        solve(bowl(crash, BlackBox), max_calls=30)
    skipping = bowl(crash, lambda function: BlackBox(function, on_error="skip"))
    assert solve(skipping, max_calls=30).objective == approx(5)


@pytest.mark.parametrize("calls", [None, 12])
def test_a_box_that_always_fails_says_why(calls):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(1, 2))
    m.simulate = pyo.ExternalFunction(lambda x: x / len([]))
    m.cost = pyo.Objective(expr=m.simulate(m.x))
    result = solve(m, max_calls=calls, effort=0.1)
    assert result.status_name == "no_feasible_point"
    assert "Every call of 'simulate' failed" in result.message
    assert "ZeroDivisionError" in result.message


def test_one_nan_stands_for_all_outputs():
    assert "it gave NaN" in solve(plate_model(lambda *_: math.nan), max_calls=5).message


def test_a_missing_library_names_its_row():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 1))
    m.steam = pyo.ExternalFunction(library="no_such_library.so", function="enthalpy")
    m.duty = pyo.Constraint(expr=m.steam(m.x) >= 0.5)
    with pytest.raises(UnsupportedModelError, match=r"'duty'.*'steam'"):
        solve(m)


@pytest.mark.parametrize("copy", [lambda m: m.clone(), lambda m: pickle.loads(pickle.dumps(m))])
def test_a_copy_of_the_model_solves_alike(copy):
    with ThreadPoolExecutor(1) as pool:
        m = plate_model(executor=pool)
        twin = copy(m)
        answer = solve(twin, max_calls=12).objective
        assert m.a.value is None
        assert solve(m, max_calls=12).objective == answer == pyo.value(twin.cost)
    assert pyo.value(copy(m).cost) == answer  # with the pool closed


def test_a_study_runs_a_model_with_a_box(tmp_path):
    pytest.importorskip("pandas")
    methods = {n: {"algorithm": "auto", "max_calls": c} for n, c in (("few", 6), ("more", 30))}
    runs = pyomo_cbs.study(plate_model(), algorithms=methods, out=tmp_path, workers=1).runs
    few, more = runs.set_index("method").loc[["few", "more"], "objective"]
    assert few > more == approx(4, abs=1e-3)
