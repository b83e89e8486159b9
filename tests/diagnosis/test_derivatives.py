"""Derivatives of the optimum: their values, and where none may be given."""

import math

import pyomo.environ as pyo
import pyomo.kernel as pmo
import pytest
from parametric_models import bundled_model, data_of, differences, error, outputs_of, random_model
from pyomo.gdp import Disjunction
from pyomo.mpec import Complementarity, complements

import pyomo_cbs
from pyomo_cbs.diagnosis import parametric, sensitivity
from pyomo_cbs.model.flat.problem import FlatProblem


def explain(model, **options):
    return pyomo_cbs.explain(model, {"threads": 1, "effort": 0.3, **options})


def plane(p=1.0, q=1.0):
    m = pyo.ConcreteModel()
    m.p, m.q = pyo.Param(initialize=p, mutable=True), pyo.Param(initialize=q, mutable=True)
    m.x, m.y = pyo.Var(bounds=(-5, 5)), pyo.Var(bounds=(-5, 5))
    return m


def assert_agrees_with_solves(model):
    report, outputs = explain(model, effort=1), outputs_of(model)
    for by in data_of(model):
        for of, *sides in zip(outputs, *differences(model, by, outputs, effort=0.1), strict=True):
            assert error(report.derivative(of, by), sum(sides) / 2, of, by) < 1e-4, (
                of.name,
                by.name,
            )


@pytest.mark.parametrize(("seed", "spread"), [(0, 0), (1, 0), (2, 6), (3, 6)])
def test_a_random_model_agrees_with_solves_in_any_units(seed, spread):
    assert_agrees_with_solves(random_model(seed, spread))


@pytest.mark.parametrize("name", ["coil_spring", "pressure_vessel", "speed_reducer", "g05", "g10"])
def test_a_bundled_problem_agrees_with_solves(name):
    assert_agrees_with_solves(bundled_model(name))


def chain(size=200):
    """With data in a bound, a range, a coefficient, a fixed Var and a maximised objective."""
    m = plane(p=0.2, q=1.5)
    m.z, m.fixed = pyo.Var(range(size), bounds=(m.p, 5), initialize=1), pyo.Var(initialize=2)
    m.fixed.fix()
    m.y.value = 1  # in no row
    m.links = pyo.Constraint(
        range(size - 1), rule=lambda m, i: (-m.q, m.z[i] ** 2 + m.q * m.z[i + 1], m.fixed + i % 3)
    )
    m.tie = pyo.Constraint(expr=m.x == m.q * m.z[1] + m.z[7])
    misses = sum((z - 2 * math.sin(i)) ** 2 for i, z in m.z.items())
    m.gain = pyo.Objective(expr=-misses - pyo.exp(m.p * m.x), sense=pyo.maximize)
    return m


def test_a_smooth_model_is_differentiated_in_arrays(monkeypatch):
    m = chain()
    with monkeypatch.context() as patch:
        patch.delattr(FlatProblem, "general")
        patch.delattr(parametric.Parametric, "_general")
        report, outputs = explain(m), [m.gain, m.x, m.z[1], m.z[4]]
        found = [[report.derivative(of, by) for of in outputs] for by in (m.p, m.q, m.fixed)]
    for by, slopes in zip((m.p, m.q, m.fixed), found, strict=True):
        for of, slope, *sides in zip(outputs, slopes, *differences(m, by, outputs), strict=True):
            assert error(slope, sum(sides) / 2, of, by) < 1e-4, (of.name, by.name)


@pytest.mark.parametrize("row", [lambda m: m.x == m.z[1], lambda m: m.x == m.z[1] + m.y])
def test_a_smooth_model_that_has_changed_is_refused(row):
    report = explain(m := chain())
    m.tie.set_value(row(m))
    with pytest.raises(ValueError, match="has changed since"):
        report.derivative(m.gain, m.p)


def test_an_expression_with_data_of_its_own():
    m = plane(p=2, q=3)
    m.x.setlb(m.p**2)
    m.cost = pyo.Objective(expr=m.x + (m.y - m.x / 2) ** 2)
    m.shown = pyo.Expression(expr=m.q * m.y + m.p)  # q p^2 / 2 + p
    report = explain(m)
    assert report.derivative(m.shown, m.p) == pytest.approx(7)
    assert report.derivative(m.shown, m.q) == pytest.approx(2)
    assert report.derivative(m.x * m.y, m.p) == pytest.approx(16)
    assert report.derivative(m.cost, m.q) == 0


def test_further_derivatives_need_no_further_factorisation(monkeypatch):
    m = random_model(4)
    report = explain(m)
    report.derivative(m.cost, m.p[0])
    monkeypatch.setattr(sensitivity, "Factor", None)
    assert all(
        math.isfinite(report.derivative(of, by)) for of in outputs_of(m) for by in data_of(m)
    )


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
def test_a_limit_that_only_just_binds_gives_no_one_sided_number(unit):
    """x = min(p, 1) has a kink at p = 1. The objective has none, and y is another matter."""
    m = plane()
    m.cap = pyo.Constraint(expr=unit * m.x <= unit)
    m.cost = pyo.Objective(expr=(m.x - m.p) ** 2 + (m.y - 2 * m.p - m.q) ** 2 + m.p)
    report = explain(m)
    with pytest.raises(ValueError, match=r"degenerate.*'cap'.*one side"):
        report.derivative(m.x, m.p)
    assert report.derivative(m.cost, m.p) == pytest.approx(1)
    assert report.derivative(m.y, m.p) == pytest.approx(2)
    assert report.derivative(m.x, m.q) == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize(("p", "slope"), [(1 - 1e-5, 1), (1 + 1e-5, 0)])
def test_a_limit_that_nearly_binds_is_told_from_one_that_does(p, slope):
    m = plane(p)
    m.cap = pyo.Constraint(expr=m.x**3 <= 1)
    m.cost = pyo.Objective(expr=(m.x - m.p) ** 2 + m.y**2)
    assert explain(m).derivative(m.x, m.p) == pytest.approx(slope, abs=1e-7)


def test_three_rows_through_one_vertex():
    m = plane()
    m.a, m.b = pyo.Constraint(expr=m.x <= m.q), pyo.Constraint(expr=m.y <= m.q)
    m.both = pyo.Constraint(expr=m.x + m.y <= 2 * m.p * m.q)
    m.gain = pyo.Objective(expr=2 * m.x + m.y, sense=pyo.maximize)
    report = explain(m)
    for of in (m.gain, m.y):
        with pytest.raises(ValueError, match=r"degenerate.*'both'"):
            report.derivative(of, m.p)
    assert report.derivative(m.gain, m.q) == pytest.approx(3)  # it moves all three together
    assert "degenerate" in str(report) and "no derivative by p;" in str(report)


def test_an_optimum_that_is_not_isolated():
    m = plane()
    m.enough = pyo.Constraint(expr=m.x + m.y >= m.q)
    m.cost = pyo.Objective(expr=m.p * m.x + m.y)
    report = explain(m)
    for of, by in ((m.x, m.q), (m.cost, m.p)):
        with pytest.raises(ValueError, match="not isolated"):
            report.derivative(of, by)
    assert report.derivative(m.cost, m.q) == pytest.approx(1)


def test_a_ring_of_optima_has_a_radius():
    m = plane(p=4)
    m.cost = pyo.Objective(expr=(m.x**2 + m.y**2 - m.p) ** 2)
    m.x.value, m.y.value = 1, 1.5
    report = explain(m)
    assert report.derivative(m.x**2 + m.y**2, m.p) == pytest.approx(1)
    with pytest.raises(ValueError, match="not isolated"):
        report.derivative(m.x, m.p)


def test_a_flat_minimum_has_no_finite_slope():
    m = plane(p=0)
    m.cost = pyo.Objective(expr=(m.x - 1) ** 4 + m.p * m.x + m.y**2)
    with pytest.raises(ValueError, match="optimum"):
        explain(m).derivative(m.x, m.p)


def test_a_kink_in_the_data_or_in_the_expression():
    m = plane()
    m.floor = pyo.Constraint(expr=m.x >= abs(m.p - 1) + m.q)
    m.cost = pyo.Objective(expr=m.x + m.y**2)
    report = explain(m)
    for of, by in ((m.cost, m.p), (abs(m.x - 1), m.q)):
        with pytest.raises(ValueError, match="kink"):
            report.derivative(of, by)
    assert report.derivative(abs(m.x - 2), m.q) == pytest.approx(-1)


def test_a_bound_with_an_infinite_price():
    m = plane()
    m.x.setlb(0)
    m.enough = pyo.Constraint(expr=m.x + m.y >= m.p)
    m.cost = pyo.Objective(expr=9 * pyo.sqrt(m.x) + m.y**2)
    assert explain(m).derivative(m.y, m.p) == pytest.approx(1)


def test_disjuncts_and_pairs_keep_their_choice():
    m = plane(p=2)
    m.side = Disjunction(expr=[[m.x >= m.p], [m.x <= -3 * m.p]])
    m.pair = Complementarity(expr=complements(m.y >= m.q, m.y + m.x >= 0))
    m.cost = pyo.Objective(expr=m.x**2 + m.y)
    report = explain(m)
    assert report.derivative(m.cost, m.p) == pytest.approx(4)
    assert report.derivative(m.cost, m.q) == pytest.approx(1)
    assert list(report.binding.values()) == [pytest.approx(4)]


def test_a_square_system_without_an_objective():
    m = plane(p=8)
    m.cube, m.twice = pyo.Constraint(expr=m.x**3 == m.p), pyo.Constraint(expr=m.y == 2 * m.x)
    assert explain(m).derivative(m.y, m.p) == pytest.approx(2 / 12)


def test_a_model_of_sizes_alone():
    m = pyo.ConcreteModel()
    m.price, m.need = (pyo.Param(initialize=v, mutable=True) for v in (2.0, 3.0))
    m.n = pyo.Var(domain=pyo.Integers, bounds=(0, 9))
    m.enough, m.cost = pyo.Constraint(expr=m.n >= m.need), pyo.Objective(expr=m.price * m.n)
    report = explain(m)
    assert report.derivative(m.cost, m.price) == 3
    with pytest.raises(ValueError, match="one side"):
        report.derivative(m.cost, m.need)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("stock", [3, 3.5])
def test_a_datum_in_the_bound_that_an_integer_is_on(sign, stock):
    """Any less than 3 in stock, and the objective jumps."""
    m = plane(p=stock, q=5)
    m.n = pyo.Var(domain=pyo.Integers, bounds=(0, m.p) if sign > 0 else (-m.p, 0))
    m.enough = pyo.Constraint(expr=m.x + sign * m.n >= m.q)
    m.cost = pyo.Objective(expr=3 * m.x + sign * m.n + m.y**2)
    report = explain(m)
    assert report.derivative(m.cost, m.q) == pytest.approx(3)
    if stock == 3:
        with pytest.raises(ValueError, match="jump"):
            report.derivative(m.cost, m.p)
    else:
        assert report.derivative(m.cost, m.p) == 0


def test_a_kernel_model():
    m = pmo.block()
    m.p, m.x = pmo.parameter(3.0), pmo.variable(ub=9)
    m.x.lb, m.cost = m.p, pmo.objective(m.x**2)
    report = explain(m)
    assert report.derivative(m.cost, m.p) == pytest.approx(6) == report.binding[m.x]
    assert "x" in str(report)


def test_a_hessian_that_is_too_dense_to_build(monkeypatch):
    monkeypatch.setattr("pyomo_cbs.codegen.functions.Functions.hessian", lambda _: None)
    m = plane()
    m.cost = pyo.Objective(expr=pyo.exp(m.x) - m.p * m.x + (m.y - 3 * m.x) ** 2)
    assert explain(m).derivative(m.y, m.p) == pytest.approx(3)


def test_the_model_is_left_alone_and_may_be_changed_meanwhile():
    m = plane(p=2)
    m.floor, m.cost = pyo.Constraint(expr=m.x >= m.p), pyo.Objective(expr=m.x**2 + m.y**2)
    report, other = explain(m), explain(m)
    m.p, m.x.value = 3, 4
    m.y.fix(1)
    assert report.derivative(m.cost, m.p) == pytest.approx(4)
    assert (m.p.value, m.x.value, m.y.value, m.y.fixed) == (3, 4, 1, True)
    m.floor.set_value(m.x >= 2 * m.p)
    with pytest.raises(ValueError, match="has changed"):
        other.derivative(m.cost, m.p)


def test_bad_arguments_are_named():
    m = plane()
    m.k, m.many, m.idle = pyo.Param(initialize=2), pyo.Var([1, 2]), pyo.Var()
    m.row, m.cost = pyo.Constraint(expr=m.x <= 4), pyo.Objective(expr=(m.x - m.p) ** 2 + m.y**2)
    report = explain(m)
    for of, by, kind, text in [
        (m.cost, m.k, ValueError, "mutable=True"),
        (m.cost, 2.0, ValueError, "mutable=True"),
        (m.cost, m.x, ValueError, "'x' was not a fixed Var"),
        (m.many, m.p, TypeError, "'many' is indexed"),
        (m.row, m.p, TypeError, "not of 'row'"),
        (m.idle, m.p, ValueError, "'idle' is in no"),
    ]:
        with pytest.raises(kind, match=text):
            report.derivative(of, by)
