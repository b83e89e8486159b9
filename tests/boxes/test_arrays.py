"""Arrays in and out, declared gradients, and functions that take many points at once."""

import json
import pickle

import numpy as np
import pyomo.environ as pyo
import pytest
from box_models import solve
from pyomo.contrib import pyros
from pyomo.core.expr.calculus.derivatives import Modes, differentiate
from pytest import approx

from pyomo_cbs import BlackBox
from pyomo_cbs.model.calling.calls import Calls

LOADS = np.arange(1.0, 6)


def bars(area):
    return {"mass": area.sum(axis=-1), "stress": LOADS / area}


def slopes_of_bars(area):
    return np.vstack([np.ones(5), np.diag(-LOADS / area.ravel() ** 2)])


def bars_model(function=bars, **keywords):
    """The least sum of areas with load / area <= 1 in each bar is the sum of the loads, 15."""
    m = pyo.ConcreteModel()
    m.area = pyo.Var(range(5), bounds=(0.5, 9))
    m.fem = BlackBox(function, outputs={"mass": 1, "stress": 5}, **keywords)
    out = m.fem(m.area)
    m.mass = pyo.Objective(expr=out["mass"])
    m.strong = pyo.Constraint(range(5), rule=lambda _, i: out["stress"][i] <= 1)
    return m


def test_arrays_go_in_and_out_and_into_the_log(tmp_path):
    assert solve(bars_model(log=tmp_path / "log"), max_calls=60).objective == approx(15, abs=0.01)
    header, first, *_ = map(json.loads, (tmp_path / "log").read_text().splitlines())
    assert (header["inputs"][4], header["outputs"][:2]) == ("area[4]", ["mass", "stress[0]"])
    assert first["outputs"][1:] == approx(LOADS / first["inputs"])
    again = solve(bars_model(log=tmp_path / "log"), max_calls=60)
    assert again.objective == approx(15, abs=0.01) and again.evaluations == 0


@pytest.mark.parametrize(
    "form",
    [
        lambda a: (a.sum(), LOADS / a),
        lambda a: [a.sum(), list(LOADS / a)],
        lambda a: np.append(a.sum(), LOADS / a),
        lambda a: [a.sum(), *(LOADS / a)],
        lambda a: {"stress": (LOADS / a).reshape(5, 1), "other": "text", "mass": a.sum()},
    ],
)
def test_each_form_of_a_result_is_read(form):
    m = bars_model(form)
    m.area.set_values(dict.fromkeys(range(5), 2))
    mass, stress = m.fem(m.area)
    assert [pyo.value(each) for each in (mass, *stress)] == approx([10, *LOADS / 2])


def test_each_input_arrives_in_its_shape_and_type():
    m, seen = pyo.ConcreteModel(), []
    m.x = pyo.Var([1, 2], "abc", initialize=1)
    m.n = pyo.Var(range(2), domain=pyo.Integers, initialize=3)
    m.p = pyo.Param(range(3), default=0.5, mutable=True)
    m.box = BlackBox(lambda *inputs: seen.extend(inputs) or 0.0)
    given = m.x, m.n, m.p, [[m.n[0], 2 * m.x[1, "a"]], [0.5, 1]], m.x[2, :], ["steel", 2], m.n[1]
    pyo.value(m.box(*given))
    assert [np.shape(each) for each in seen] == [(2, 3), (2,), (3,), (2, 2), (3,), (2,), ()]
    assert [np.asarray(each).dtype.kind for each in seen] == list("fifffOi")
    assert seen[3].tolist() == [[3, 2], [0.5, 1]] and seen[5].tolist() == ["steel", 2]


def test_wrong_shapes_are_named():
    with pytest.raises(ValueError, match="returned 4 outputs for 'stress', but is declared with 5"):
        solve(bars_model(lambda a: (1.0, a[:4])), max_calls=3)
    with pytest.raises(TypeError, match=r"shape \(5, 6\), not \(6, 5\)"):
        solve(bars_model(gradient=lambda a: slopes_of_bars(a).T), max_calls=9)
    with pytest.raises(ValueError, match="first axis of each input and output"):
        solve(bars_model(lambda a: np.ones((6, len(a))), vectorized=True), algorithm="de")
    m = bars_model()
    with pytest.raises(ValueError, match="Give each form a box of its own"):
        m.fem(*m.area.values())
    with pytest.raises(ValueError, match="differ in shape"):
        m.fem([m.area[0], [1, 2]])
    with pytest.raises(ValueError, match="mapping from names to sizes"):
        BlackBox(bars, outputs={"mass": 0})


def test_all_outputs_come_from_one_look_up(monkeypatch):
    asked, outcome = [], Calls.outcome
    monkeypatch.setattr(Calls, "outcome", lambda *a, **k: asked.append(1) or outcome(*a, **k))
    solve(bars_model(), algorithm="de", polish=False, max_evaluations=300)
    assert 300 <= len(asked) < 400


@pytest.mark.parametrize("vectorized", [False, True])
def test_a_declared_gradient_replaces_differences(vectorized):
    options = {"algorithm": "de", "generations": 1, "effort": 0.1}
    plain = solve(bars_model(), **options)
    found = solve(bars_model(gradient=slopes_of_bars, vectorized=vectorized), **options)
    assert found.objective == approx(15, abs=1e-4) and found.calls < plain.calls / 2


@pytest.mark.parametrize("form", ["gradient", "fgh"])
def test_the_gradient_of_an_external_function_saves_calls(form):
    weights = np.arange(1, 11)

    def fgh(x, *_):
        return float(weights @ (np.array(x) - 1) ** 2), list(2 * weights * (np.array(x) - 1)), None

    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(10), bounds=(0.1, 3))
    parts = {"function": lambda *x: fgh(x)[0], "gradient": lambda x, fixed: fgh(x)[1]}
    m.f = pyo.ExternalFunction(**{"fgh": fgh} if form == "fgh" else parts)
    m.cost = pyo.Objective(expr=m.f(*m.x.values()))
    assert solve(m, max_calls=25).objective < 1e-3


def rastrigin_model(batches, fails=lambda x: False):
    def rastrigin(x):
        batches.append(x)
        if fails(x):
            raise np.linalg.LinAlgError
        return ((x - 1.3) ** 2 + 10 - 10 * np.cos(2 * np.pi * (x - 1.3))).sum(axis=1)

    m = pyo.ConcreteModel()
    m.x, m.box = pyo.Var(range(3), bounds=(-5, 5)), BlackBox(rastrigin, vectorized=True)
    m.cost = pyo.Objective(expr=m.box(m.x))
    return m


def test_a_vectorized_function_gets_whole_generations():
    result = solve(m := rastrigin_model(batches := []))
    assert result.objective == pyo.value(m.cost) < 1e-6
    assert result.calls == len(np.unique(np.vstack(batches), axis=0)) > 5 * len(batches)


def test_vectorizing_changes_no_answer():
    options = {"algorithm": "de", "max_evaluations": 900, "polish": False}
    one, many = (solve(bars_model(vectorized=v), **options) for v in (False, True))
    assert (one.objective, one.calls) == (many.objective, many.calls)


def test_one_failing_point_leaves_its_generation_defined():
    m = rastrigin_model([], lambda x: (x[:, 0] < -4).any())
    assert solve(m, algorithm="de", max_evaluations=9000).objective < 1.1


@pytest.mark.parametrize("options", [{"algorithm": "de"}, {"parallel_calls": 4}])
def test_max_calls_counts_the_points_of_a_vectorized_function(options):
    assert solve(rastrigin_model(batches := []), max_calls=22, **options).calls == 22
    assert sum(map(len, batches)) == 22 and len(batches) < 8


def inverse(b):
    return 1 / b


def test_pyomos_own_tools_take_a_box():
    """The least b with 1 / (b d) <= 1 for every d within 1% of 1 is 1 / 0.99."""
    m = pyo.ConcreteModel()
    m.b, m.d = pyo.Var(bounds=(0.1, 3), initialize=2), pyo.Param(initialize=1, mutable=True)
    m.box = BlackBox(inverse)
    m.mass, m.strong = pyo.Objective(expr=m.b), pyo.Constraint(expr=m.box(m.b * m.d) <= 1)
    assert pyo.value(pickle.loads(pickle.dumps(m)).strong.body) == 0.5
    solver, tolerance = pyo.SolverFactory("cbs"), pyros.BoxSet(bounds=[(0.99, 1.01)])
    solver.options["max_calls"] = 20
    robust = pyo.SolverFactory("pyros")
    robust.solve(m, [m.b], [], [m.d], tolerance, solver, solver, progress_logger="quiet")
    assert m.b.value == approx(1 / 0.99, abs=1e-4)
    m.smooth = BlackBox(inverse, gradient=lambda b: -1 / b**2)
    slope = differentiate(m.smooth(m.b), wrt=m.b, mode=Modes.reverse_numeric)
    assert slope == approx(-(0.99**2), abs=1e-3)


@pytest.mark.parametrize(
    "misuse",
    [
        lambda stress: stress + stress,
        lambda stress: 2 * stress,
        lambda stress: stress[:2] * 2,
        lambda stress: stress / 200,
        lambda stress: stress <= 1,
    ],
)
def test_an_array_of_outputs_is_not_joined_or_repeated_in_silence(misuse):
    m = bars_model()
    stress = m.fem(m.area)["stress"]
    with pytest.raises(TypeError, match=r"numpy\.array"):
        misuse(stress)
    m.area.set_values(dict.fromkeys(range(5), 2))
    assert pyo.value((np.array(stress) + np.array(stress))[2]) == approx(3)


def test_a_vectorized_output_without_an_axis_of_points_is_named():
    m = bars_model(lambda a: {"mass": a.sum(), "stress": LOADS / a}, vectorized=True)
    with pytest.raises(ValueError, match=r"the shape \(\) for 'mass'"):
        solve(m, max_calls=9)


def test_a_gradient_that_returns_nothing_is_named():
    with pytest.raises(TypeError, match="returned None, not a matrix"):
        solve(bars_model(gradient=lambda a: None), max_calls=9)
