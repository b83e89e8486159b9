"""Bounds and limits that are computed, and so miss what was meant by rounding."""

import json
import math
from fractions import Fraction

import pyomo.environ as pyo
import pyomo.kernel as pmo
import pytest
from pyomo.core.base.range import NumericRange
from pyomo.gdp import Disjunction
from pyomo.mpec import Complementarity, complements
from pytest import approx

import pyomo_cbs
from pyomo_cbs.cli import main
from pyomo_cbs.translation.domains import meant_bounds

ABOVE, BELOW = 0.1 + 0.2, 0.7 - 0.4  # 0.3, an ulp or so off


def union():
    return pyo.RangeSet(ranges=[NumericRange(0, 0.1, 0), NumericRange(0.3, 1, 0)])


def test_quotients_of_decimals_round_as_exact_fractions_do():
    for a in range(-300, 300):
        for b in (1, 3, 7, 11):
            exact, computed = Fraction(a, b), (100 + a / 10 - 100) / (b / 10)
            assert meant_bounds(computed, computed, 1.0) == (math.ceil(exact), math.floor(exact))


@pytest.mark.parametrize(
    ("domain", "bounds", "least", "most"),
    [
        (lambda: pyo.Integers, (0, 0.3 / 0.1), 0, 3),
        (lambda: pyo.Integers, (3 * 0.1 / 0.1, 10), 3, 10),
        (lambda: pyo.Integers, (ABOVE - 0.3, 3 - 1e-9), 0, 2),
        (lambda: pyo.Integers, (1e-12, 1e13 + 0.5), 1, 1e13),
        (lambda: pyo.Binary, (0, BELOW / 0.3), 0, 1),
        (lambda: pyo.RangeSet(2, 20, 3), (0, 0.7 / 0.05), 2, 14),
        (lambda: pyo.RangeSet(0, 0.3 / 0.1 + 1e-9), (0, 0.3 / 0.1), 0, 3),
        (lambda: pyo.Set(initialize=[0.1, 0.3, 0.5]), (ABOVE, 1), 0.3, 0.5),
        (lambda: pyo.Set(initialize=[0.1, 0.3, 0.5]), (0, BELOW), 0.1, 0.3),
        (lambda: pyo.Set(initialize=[0, 1e-19, 3e-19]), (0.5e-19, 2e-19), 1e-19, 1e-19),
        (union, (0, BELOW), 0, 0.3),
        (lambda: pyo.Reals, (ABOVE, 0.3), 0.3, 0.3),
        (lambda: pyo.Reals, (ABOVE * 1e20, 3e19), 3e19, 3e19),
        (lambda: pyo.NonNegativeReals, (None, 0.3 - 0.1 - 0.2), 0, 0),
        (lambda: pyo.UnitInterval, (ABOVE / 0.3, None), 1, 1),
    ],
)
def test_a_bound_means_what_the_user_meant(m, solve, domain, bounds, least, most):
    m.x = pyo.Var(domain=domain(), bounds=bounds)
    m.goal = pyo.Objective(expr=m.x)
    assert solve(m).objective == least
    m.goal.sense = pyo.maximize
    assert solve(m).objective == most
    assert m.x.value in m.x.domain


@pytest.mark.parametrize("bounds", [(0.3 + 1e-11, 0.3), (2e-19, 1e-19), (1.6e-19, 0)])
def test_bounds_that_truly_cross_are_infeasible_in_any_unit(m, solve, bounds):
    m.x = pyo.Var(bounds=bounds)
    m.goal = pyo.Objective(expr=m.x)
    assert solve(m).status_name == "proven_infeasible"


@pytest.mark.parametrize("place", ["row", "disjunct", "pair"])
def test_limits_that_cross_by_rounding_are_an_equality(m, solve, place):
    """x**2 + y**2 >= 2 x y = 0.6."""
    m.x, m.y, m.free = pyo.Var(bounds=(-5, 5)), pyo.Var(bounds=(-5, 5)), pyo.Var(bounds=(-1, 1))
    m.least = pyo.Param(initialize=ABOVE, mutable=True)
    area = pyo.inequality(m.least, m.x * m.y, 0.3)
    if place == "row":
        m.area = pyo.Constraint(expr=area)
    elif place == "disjunct":
        m.area = Disjunction(expr=[[area], [m.x >= 2]])
    else:
        m.area = Complementarity(expr=complements(area, m.free))
    m.distance = pyo.Objective(expr=m.x**2 + m.y**2)
    assert solve(m).objective == approx(0.6, abs=1e-5)


@pytest.fixture
def reserve(m):
    m.need = pyo.Param(mutable=True, initialize=7)
    m.x, m.part = pyo.Var(bounds=(0, 4)), pyo.Block()
    m.part.reserve = pyo.Var(bounds=(m.need, 2))
    m.cost = pyo.Objective(expr=(m.x - 1) ** 2)
    return m


def test_an_unused_variable_with_crossed_bounds_is_infeasible(reserve, solve):
    result = solve(reserve)
    assert result.status_name == "proven_infeasible" and "'part.reserve'" in result.message


@pytest.mark.parametrize(
    "change",
    [lambda m: m.part.deactivate(), lambda m: m.part.reserve.fix(2), lambda m: m.need.set_value(1)],
)
def test_other_unused_variables_take_no_part(reserve, solve, change):
    change(reserve)
    before = reserve.part.reserve.value
    assert solve(reserve).objective == approx(0, abs=1e-9)
    assert reserve.part.reserve.value == before


def test_an_unused_kernel_variable_with_crossed_bounds(solve):
    block = pmo.block()
    block.x, block.spare = pmo.variable(lb=0), pmo.variable_list([pmo.variable(lb=7, ub=2)])
    block.cost = pmo.objective(block.x)
    assert "'spare[0]'" in solve(block).message


NL = """g3 1 1 0
 2 0 1 0 0
 0 0
 0 0
 0 0 0
 0 0 0 1
 0 1 0 0 0
 0 1
 0 0
 0 0 0 0 0
O0 1
n0
b
0 {} 0.3
0 0 2.9999999999999996
G0 1
1 1
"""
MOD = "var spare >= {}, <= 0.3; var n integer >= 0, <= 0.3 / 0.1; maximize Count: n;"


@pytest.mark.parametrize(("name", "text"), [("a.nl", NL), ("a.mod", MOD)], ids=["nl", "mod"])
def test_files_and_the_command(tmp_path, capsys, solve, name, text):
    path = tmp_path / name
    path.write_text(text.format(ABOVE))
    assert solve(pyomo_cbs.load(path)).objective == 3
    path.write_text(text.format(7))
    main([str(path), "--json"])
    assert json.loads(capsys.readouterr().out)["status"] == "proven_infeasible"
