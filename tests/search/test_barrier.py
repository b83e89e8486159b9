"""Our own interior point method, and its linear algebra."""

import itertools
from types import SimpleNamespace

import numpy as np
import pyomo.environ as pyo
import pytest
from contexts import context_for
from scipy import optimize, sparse

from pyomo_cbs.backends import ldl, uno
from pyomo_cbs.search.nlp import LocalSolver
from pyomo_cbs.search.nlp.barrier import kkt
from pyomo_cbs.search.nlp.barrier.factors import CondensedFactor, SparseFactor
from pyomo_cbs.search.nlp.barrier.kkt import Kkt

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")  # a search silences them too


@pytest.fixture(autouse=True)
def without_uno(monkeypatch):
    monkeypatch.setattr(uno, "solve", None)


def projection(unit, weight, size=320):
    """The nearest point to some aims that rises step by step: an isotonic regression."""
    aims = np.linspace(0, 3, size) + np.random.default_rng(0).normal(size=size)
    model = pyo.ConcreteModel()
    x = model.x = pyo.Var(range(size), bounds=(-9 * unit, 9 * unit))
    model.rises = pyo.Constraint(range(size - 1), rule=lambda _, i: x[i] <= x[i + 1])
    model.cost = pyo.Objective(expr=weight * sum((x[i] / unit - aims[i]) ** 2 for i in x))
    return model, optimize.isotonic_regression(aims).x * unit


@pytest.mark.parametrize("solver", [None, "central", "exterior"])
@pytest.mark.parametrize(("unit", "weight"), [(1, 1), (1e3, 1e-3), (1e-2, 1e5)])
def test_a_large_projection_at_any_scale(solver, unit, weight):
    model, nearest = projection(unit, weight)
    found = LocalSolver(context_for(model)).search(np.zeros(len(nearest)), solver=solver)
    assert found.feasible
    np.testing.assert_allclose(found.point, nearest, atol=5e-3 * unit)


def circles(radius, count=200):
    """Each point lies on a unit circle and within a radius of (2, 0), as high as it can."""
    model = pyo.ConcreteModel()
    x, y = model.x, model.y = pyo.Var(range(count)), pyo.Var(range(count))
    model.on = pyo.Constraint(range(count), rule=lambda _, i: x[i] ** 2 + y[i] ** 2 == 1)
    near = lambda _, i: (x[i] - 2) ** 2 + y[i] ** 2 <= radius**2  # noqa: E731
    model.near = pyo.Constraint(range(count), rule=near)
    model.cost = pyo.Objective(expr=-sum(y.values()))
    return model


def test_curved_equalities_from_a_far_start():
    found = LocalSolver(context_for(circles(3**0.5))).search(np.full(400, 7.0))
    assert found.feasible and found.objective == pytest.approx(-200 * 0.75**0.5, rel=1e-7)


def test_an_infeasible_problem_ends_at_rest_near_its_least_violation():
    context = context_for(circles(0.5))
    features = context.features
    end = LocalSolver(context).solve_nlp(np.ones(400), features.lower, features.upper)
    assert end.converged and not context.evaluate(end.point).feasible
    assert (np.abs(end.point[:200] - 1.25) < 0.26).all() and np.abs(end.point[200:]).max() < 1e-2


@pytest.mark.parametrize("weight", [1e-3, 1, 1e3])
def test_dearer_missed_rows_lead_out_of_a_point_of_least_violation(weight):
    """At x = 0, crossing the gap costs more than the gentle row gains."""
    model = pyo.ConcreteModel()
    x, y = model.x, model.y = pyo.Var(), pyo.Var(bounds=(0, 0.1))
    model.gap = pyo.Constraint(expr=(x - 1) ** 2 >= 1)
    model.gentle = pyo.Constraint(expr=0.1 * (x + y) >= 0.3)
    model.cost = pyo.Objective(expr=weight * x**2)
    found = LocalSolver(context_for(model)).search(np.array([-0.5, 0.0]), solver="barrier")
    assert found.feasible and found.objective == pytest.approx(weight * 2.9**2, rel=1e-5)


def test_rows_that_leave_no_interior():
    model, _ = projection(1, 1)
    model.ring = pyo.Constraint(expr=model.x[319] <= model.x[0])  # so all are equal
    found = LocalSolver(context_for(model)).search(np.zeros(320))
    mean = (np.linspace(0, 3, 320) + np.random.default_rng(0).normal(size=320)).mean()
    assert found.feasible
    np.testing.assert_allclose(found.point, mean, atol=1e-4)


@pytest.mark.parametrize(("curvature", "needs_shift"), [(2.0, False), (-0.5, False), (-2.0, True)])
def test_the_hessian_is_shifted_only_if_it_is_negative_along_the_rows(curvature, needs_shift):
    kkt = Kkt(2, 1, (np.arange(2), np.arange(2)), (np.zeros(2, int), np.arange(2)))
    assert kkt.factorise(np.array([1.0, curvature]), np.ones(2), np.zeros(2), np.full(1, 1e-6))
    assert (kkt.shift > 0) == needs_shift
    matrix = [[1 + kkt.shift, 0, 1], [0, curvature + kkt.shift, 1], [1, 1, -1e-6]]
    right = np.array([1.0, 2.0, 3.0])
    np.testing.assert_allclose(kkt.solve(right)[0], np.linalg.solve(matrix, right), rtol=1e-6)


@pytest.mark.parametrize("kind", [ldl.Qdldl, ldl.Feral, CondensedFactor])
@pytest.mark.parametrize(("rows", "size"), [(0, 1), (9, 1e-3), (9, 1e4)])
def test_each_factor_solves_the_system_and_knows_its_inertia(kind, rows, size):
    random = np.random.default_rng(rows)
    hessian = np.triu(random.normal(size=(6, 6))) * size
    jacobian = random.normal(size=(rows, 6)) * (random.random((rows, 6)) < 0.4)
    dual, right = random.uniform(0.1, 2, rows) / size, random.normal(size=6 + rows)
    for shift in (-9 * size, 9 * size):
        blocks = [[hessian + shift * np.eye(6), jacobian.T], [0 * jacobian, -np.diag(dual)]]
        upper = np.block(blocks)
        whole, upper = upper + np.triu(upper, 1).T, sparse.csc_array(upper)
        factor = kind(upper, 6) if kind is CondensedFactor else SparseFactor([kind], upper, 6)
        is_positive = (np.linalg.eigvalsh(whole) > 0).sum() == 6
        assert factor.update(only_shifted=False) == is_positive == (shift > 0)
    np.testing.assert_allclose(factor.solve(right), np.linalg.solve(whole, right), rtol=1e-8)


@pytest.mark.parametrize("kind", [ldl.Qdldl, ldl.Feral])
def test_a_singular_matrix_does_not_get_the_inertia_of_the_last_one(kind):
    upper = sparse.csc_array(np.array([[2.0, 1, 0], [0, 2, 0], [0, 0, 5]]))
    factor = kind(upper)
    assert factor.update() == 3
    upper.data[1] = 2
    assert factor.update() is None


def test_a_factorisation_that_was_slow_in_the_last_run_is_not_begun_without_the_time(monkeypatch):
    one, none = np.zeros(1, int), np.zeros(0, int)
    system = Kkt(1, 0, (one, one), (none, none))
    numbers = np.ones(1), np.zeros(0), np.ones(1), np.zeros(0)
    monkeypatch.setattr(kkt, "time", SimpleNamespace(perf_counter=itertools.count(0, 9).__next__))
    assert system.factorise(*numbers)
    for seconds in 8, 10:
        system.begin(itertools.repeat(seconds).__next__)
        assert system.factorise(*numbers) == (seconds > 9)
