"""A declared gradient is compared with the calls, and prices take their calls for each use."""

import numpy as np
import pyomo.environ as pyo
import pytest
from box_models import solve
from pytest import approx

import pyomo_cbs

LOADS = np.array([1.0, 2.0])


def stresses(area, factor):
    return factor * LOADS / area


def slopes(area, factor):
    return np.column_stack([np.diag(-factor * LOADS / area**2), LOADS / area])


def two_cases(gradient=None):
    """Each area is 2 * load / limit, so the price of a limit of 1 is -2 * load."""
    m = pyo.ConcreteModel()
    m.area = pyo.Var(range(2), bounds=(0.5, 9), initialize=7)
    m.fem = pyomo_cbs.BlackBox(stresses, outputs=2, gradient=gradient)
    out = {factor: m.fem(m.area, factor) for factor in (1, 2)}
    m.mass = pyo.Objective(expr=sum(m.area.values()))
    m.strong = pyo.Constraint(list(out), range(2), rule=lambda _, f, i: out[f][i] <= 1)
    return m


@pytest.mark.parametrize("gradient", [None, slopes])
def test_calls_are_kept_for_the_prices_of_every_load_case(gradient):
    m = two_cases(gradient)
    report = pyomo_cbs.explain(m, {"max_calls": 80})
    assert [report.binding[m.strong[2, i]] for i in range(2)] == approx([-2, -4], rel=1e-2)
    assert "gradient" not in str(report)


@pytest.mark.parametrize(
    "wrong",
    [lambda *x: 2 * slopes(*x), lambda *x: slopes(*x)[:, [1, 0, 2]]],
    ids=["scale", "order"],
)
def test_a_wrong_gradient_gives_no_price(wrong):
    report = pyomo_cbs.explain(two_cases(wrong), {"max_calls": 80})
    assert not any(report.binding.values())
    assert "The gradient of 'fem' is wrong" in " ".join(str(report).split())


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    ("function", "gradient"),
    [
        (lambda x: ((x - 1) ** 2).sum(), lambda x: 2 * (x - 1)),
        (lambda x: abs(x - 1).sum(), lambda x: np.sign(x - 1)),
    ],
    ids=["flat", "kinked"],
)
def test_a_solve_names_a_wrong_gradient_and_no_other(function, gradient, sign, caplog):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(16), bounds=(-3, 4), initialize=lambda _, i: 2 + i / 16)
    m.box = pyomo_cbs.BlackBox(function, gradient=lambda x: sign * gradient(x))
    m.cost = pyo.Objective(expr=m.box(m.x))
    message = solve(m, max_calls=20).message
    assert ("gradient of 'box' is wrong" in message) == ("is wrong" in caplog.text) == (sign < 0)
