"""NaN and infinite data are refused by name, unless they mean "no limit" or need not be used."""

import math
import re

import pyomo.environ as pyo
import pytest
from pyomo.core.expr.numeric_expr import MinExpression
from pyomo.gdp import Disjunction
from pyomo.mpec import Complementarity, complements
from pytest import approx

import pyomo_cbs
from pyomo_cbs import UnsupportedModelError
from pyomo_cbs.translation import translate


@pytest.fixture
def shop(m):
    """The least cost is 0, at x = 1."""
    m.price = pyo.Param(range(3), mutable=True, initialize={0: 2, 1: 3, 2: 5}, within=pyo.Any)
    m.x, m.y = pyo.Var(bounds=(0, 4)), pyo.Var(bounds=(0, 4))
    m.cost = pyo.Objective(expr=(m.x - 1) ** 2)
    return m


def row(expression):
    return pyo.Constraint(expr=expression)


USES = {
    "coefficient": lambda m, p: row(p * m.x + m.y <= 9),
    "constant": lambda m, p: row(m.x + p + m.y <= 9),
    "factor": lambda m, p: row(p * pyo.sin(m.x) <= 9),
    "exponent": lambda m, p: row(m.x**p <= 9),
    "computed": lambda m, p: row((2 * p + 1) * m.x <= 9),
    "limit": lambda m, p: row(m.x >= p),
    "equality": lambda m, p: row(m.x + m.y == p),
    "branch that is always taken": lambda m, p: row(pyo.Expr_if(m.price[0] >= 0, p * m.x, 0) <= 9),
    "pair": lambda m, p: Complementarity(expr=complements(m.x >= 0, p * m.y >= 0)),
}


@pytest.mark.parametrize("value", [math.nan, math.inf])
@pytest.mark.parametrize("use", USES)
@pytest.mark.parametrize("kind", ["mutable", "fixed"])
def test_the_datum_and_its_row_are_named(shop, solve, kind, use, value):
    shop.held = pyo.Var(initialize=1)
    shop.held.fix()
    datum = shop.price[1] if kind == "mutable" else shop.held
    shop.rule = USES[use](shop, datum)
    datum.set_value(value)
    with pytest.raises(UnsupportedModelError, match=f"'rule'.*'{re.escape(datum.name)}' is"):
        solve(shop)


@pytest.mark.parametrize("value", [math.nan, math.inf])
@pytest.mark.parametrize("use", ["coefficient", "constant", "factor", "exponent"])
def test_a_param_that_pyomo_has_replaced_by_its_value(shop, solve, use, value):
    shop.toll = pyo.Param(["a", "b"], initialize={"a": 1.0, "b": value}, within=pyo.Any)
    shop.rule = USES[use](shop, shop.toll["b"])
    with pytest.raises(UnsupportedModelError, match=r"'rule'.*'toll\[b\]'"):
        solve(shop)


def test_objectives_and_bounds(shop, solve):
    shop.second = pyo.Objective(expr=shop.price[1] * shop.x)
    shop.price[1] = math.nan
    with pytest.raises(UnsupportedModelError, match=r"'second'.*'price\[1\]' is NaN"):
        pyomo_cbs.front(shop)
    shop.second.deactivate()
    shop.x.setub(shop.price[1])
    with pytest.raises(UnsupportedModelError, match=r"'x'.*price\[1\]"):
        solve(shop)


def test_an_undefined_expression_of_params(shop, solve):
    shop.rule = row(pyo.log(shop.price[0] - 2) * shop.x <= 9)
    with pytest.raises(UnsupportedModelError, match=r"'log\(price\[0\] - 2\)' is undefined"):
        solve(shop)


@pytest.mark.parametrize(
    "rule",
    [
        lambda m, p: row(m.x <= 2 * p),
        lambda m, p: row(m.x + m.y / p <= 2),
        lambda m, p: row(MinExpression((m.x, p + m.y)) <= 2),
        lambda m, p: row(pyo.exp(-p) * m.y + m.x <= 2),
        lambda m, p: pyo.LogicalConstraint(expr=pyo.land(m.x <= p, m.x <= 2)),
    ],
)
def test_infinity_may_mean_no_limit(shop, solve, caplog, rule):
    shop.rule = rule(shop, shop.price[1])
    shop.price[1] = math.inf
    assert solve(shop).objective == approx(0, abs=1e-9) and not caplog.text


@pytest.mark.parametrize("place", ["branch", "table", "disjunct"])
def test_nan_rules_out_only_the_points_that_need_it(shop, solve, caplog, place):
    shop.k = pyo.Var(domain=pyo.Integers, bounds=(0, 2), initialize=0)
    if place == "branch":
        shop.rule = row(shop.x >= pyo.Expr_if(shop.k >= 1, shop.price[1], 2))
    elif place == "table":
        shop.rule = row(shop.x >= shop.price[shop.k])
    else:
        shop.rule = Disjunction(expr=[[shop.x >= 2], [shop.price[1] * shop.x >= 0]])
    shop.price[1] = math.nan
    assert solve(shop).objective == approx(1, abs=1e-5)
    assert "'price[1]' is NaN" in caplog.text


def test_a_clean_model_is_not_walked_again(shop, monkeypatch):
    shop.k = pyo.Var(domain=pyo.Integers, bounds=(0, 2), initialize=0)
    shop.rule, shop.open = row(shop.x >= shop.price[shop.k]), row(shop.x <= math.inf)
    monkeypatch.delattr(translate, "refuse_missing_data")
    translate.translate(shop)
