"""The check of a point: its tolerances follow the units, and rounding does not decide."""

import math

import mpmath
import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction
from pyomo.mpec import Complementarity, complements
from pytest import approx

from pyomo_cbs.options import check_options
from pyomo_cbs.verification.arithmetic import SMOOTH
from pyomo_cbs.verification.check import check, translated
from pyomo_cbs.verification.evaluator import Evaluator
from pyomo_cbs.verification.linearisation import linearise


@pytest.fixture
def m():
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(), pyo.Var()
    return model


def verdict(model, options=(), **values):
    translation = translated(model, check_options(dict(options)))
    return check(translation, [values.get(var.name, 0) for var in translation.variables])


FORMS = {
    "row": lambda a, b: pyo.Constraint(expr=a >= b),
    "equality": lambda a, b: pyo.Constraint(expr=a == b),
    "logic": lambda a, b: pyo.LogicalConstraint(expr=pyo.lor(a >= b, a <= -b)),
    "pair": lambda a, b: Complementarity(expr=complements(a - b >= 0, a >= 0)),
    "disjunct": lambda a, b: Disjunction(expr=[[a >= b], [a <= -b]]),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("factor", [1e-20, 1e-9, 1, 1e9, 1e20])
@pytest.mark.parametrize("unit", [1e-8, 1, 1e8])
def test_the_verdict_is_the_same_in_any_units(m, form, factor, unit):
    m.rule = FORMS[form](factor * (unit * m.x) ** 2, factor * 2)
    chosen = {"rule_disjuncts[0].binary_indicator_var": 1}
    assert verdict(m, x=math.sqrt(2) * (1 - 1e-15) / unit, **chosen).feasible
    short = verdict(m, x=1.414 / unit, **chosen)
    assert not short.feasible and short.max_violation == approx(factor * (2 - 1.414**2))


def test_an_ordinary_row_keeps_the_absolute_tolerance(m):
    m.row = pyo.Constraint(expr=m.x + m.y >= 1000)
    assert verdict(m, x=1000 - 9e-7).feasible and not verdict(m, x=1000 - 2e-6).feasible


def test_a_big_m_does_not_widen_a_tolerance(m):
    m.on = pyo.Var(domain=pyo.Binary)
    m.row = pyo.Constraint(expr=1e-8 * m.x <= 2e-8 + 1e-2 * (1 - m.on))
    assert verdict(m, x=2, on=1).feasible and not verdict(m, x=2.001, on=1).feasible


def test_a_row_of_integers_is_judged_by_its_least_term(m):
    m.n, m.on = pyo.Var(domain=pyo.Integers), pyo.Var(domain=pyo.Binary)
    m.row = pyo.Constraint(expr=1e-9 * m.n <= 0.1 * (1 - m.on))
    assert verdict(m, n=0, on=1).feasible and not verdict(m, n=1, on=1).feasible
    m.row.set_value(1e12 * (0.1 * m.n + 0.2 * m.on - 0.3) <= 0)
    assert verdict(m, n=1, on=1).feasible


def test_a_row_of_one_term_is_judged_by_its_derivative(m):
    m.row = pyo.Constraint(expr=1e12 * pyo.sin(m.x) == 0)
    assert verdict(m, x=math.pi).feasible and not verdict(m, x=math.pi + 1e-11).feasible


def test_a_tolerance_that_the_user_sets_is_absolute_on_large_rows_too(m):
    m.row = pyo.Constraint(expr=1e12 * m.x**2 == 2e12)
    assert not verdict(m, {"feasibility_tolerance": 1e-6}, x=math.sqrt(2)).feasible


def test_a_member_of_an_ordered_set_is_zero_in_any_unit(m):
    m.z = pyo.Var(range(3), bounds=(0, 1e-8))
    m.one = pyo.SOSConstraint(var=m.z, sos=1)
    assert verdict(m, **{"z[1]": 1e-8}).feasible
    assert not verdict(m, **{"z[1]": 1e-8, "z[2]": 1e-9}).feasible


@pytest.mark.parametrize("ulps", range(1, 12))
def test_noise_in_a_quotient_decides_no_row(m, ulps):
    """The log mean of two such numbers is 20.5, whatever floats make of it."""
    m.row = pyo.Constraint(expr=(m.x - m.y) / pyo.log(m.x / m.y) >= 20.6)
    point = {"x": 20.5 + ulps * math.ulp(20.5), "y": 20.5}
    assert verdict(m, **point).max_violation == approx(0.1)
    m.row.set_value(m.row.body >= 20.4)
    assert verdict(m, **point).feasible


@pytest.mark.parametrize("k", [1e-6, 7e-10, 1e-100])
def test_noise_in_an_objective_is_not_its_value(m, k):
    m.effectiveness = pyo.Objective(expr=3 / m.x**2 * (m.x / pyo.tanh(m.x) - 1))
    found = verdict(m, x=k)
    assert found.noisy and found.objective == approx(1 - k**2 / 15, rel=1e-15)


@pytest.mark.parametrize(
    ("function", "value"),
    [
        (lambda x: 1 + 1 / (1 + pyo.exp(x)), 1),
        (lambda x: pyo.log(1 + pyo.exp(x)), 1400),
        (lambda x: x**200 / (1 + x**200), 1),
        (lambda x: pyo.exp(-x) / (pyo.exp(-x) + pyo.exp(-x - math.log(3))), 0.75),
        (lambda x: 2 + pyo.exp(-pyo.exp(pyo.exp(x))), 2),
    ],
)
def test_an_overflow_inside_a_finite_value_is_that_value(m, function, value):
    m.cost = pyo.Objective(expr=function(m.x))
    found = verdict(m, x=1400)
    assert found.feasible and found.overflows and found.objective == approx(value)


@pytest.mark.parametrize("function", [pyo.exp, lambda x: pyo.sqrt(-x), lambda x: 1 / (x - 1400)])
def test_what_has_no_finite_value_stays_undefined(m, function):
    m.cost = pyo.Objective(expr=function(m.x))
    assert verdict(m, x=1400).worst == "objective 'cost' is undefined"


def test_more_digits_change_no_decision_of_pyomos(m):
    m.cost = pyo.Objective(expr=pyo.floor(1 / m.x) + (1e16 + m.y) - 1e16)
    assert verdict(m, x=0.1, y=0.25).objective == 10.25


@pytest.mark.parametrize("name", sorted(SMOOTH))
def test_errors_are_bounded_and_derivatives_are_right(m, name):
    random = np.random.default_rng(0)

    def formula(x, y, lib):
        inner = (x * y + 0.1 - y**1.5) / (1 + x + y) * 0.1 + (1.5 if name == "acosh" else 0.5)
        return getattr(lib, name)(inner) ** x - 0.3

    expression = formula(m.x, m.y, pyo)
    for x, y in (10 ** random.uniform(-6, 0.5, (20, 2))).tolist():
        m.x.value, m.y.value, point = x, y, {id(m.x): x, id(m.y): y}
        if name in ("log", "log10"):  # the logarithm is negative, and has only whole powers
            m.x.value = point[id(m.x)] = x = 2.0
        evaluator = Evaluator(point, None, point)
        found = evaluator.rounded(expression)
        with mpmath.workdps(60):
            true = formula(mpmath.mpf(x), mpmath.mpf(y), mpmath)
            assert abs(found.number - true) <= found.error < 1e-13
        assert found.number == pyo.value(expression)
        names = evaluator.variables()
        slopes = {names[id(leaf)]: slope for leaf, slope in linearise(found).leaves}
        with mpmath.workdps(60):
            by_y = mpmath.diff(lambda y, x=x: formula(mpmath.mpf(x), y, mpmath), y)
        assert slopes[id(m.y)] == approx(float(by_y), rel=1e-9)
