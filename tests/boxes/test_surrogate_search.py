"""Solves under `max_calls`, against optima that are known in closed form or by enumeration."""

import itertools
import math
import signal

import numpy as np
import pyomo.environ as pyo
import pytest
from box_models import Spy, plate_model, solve
from pyomo.gdp import Disjunction
from pytest import approx

from pyomo_cbs import BlackBox, OptionError
from pyomo_cbs.cli.progress import _describe
from pyomo_cbs.options import check_options
from pyomo_cbs.plugin import log
from pyomo_cbs.plugin.solve import solve_model
from pyomo_cbs.search import solve as search


def minimising(function, size=2, bounds=(-5, 5), **keywords):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(size), bounds=bounds, **keywords)
    m.box = BlackBox(spy := Spy(function))
    m.cost = pyo.Objective(expr=m.box(*m.x.values()))
    return m, spy


def wavy(*x):
    """Not a polynomial. Its least value is 0, where every input is 1."""
    return sum(math.cosh((v - 1) / 2) - 1 for v in x) + 0.1 * (x[0] - x[-1]) ** 2


def test_few_calls_give_many_digits_on_a_curved_limit():
    m = plate_model(spy := Spy())
    result = solve(m, max_calls=35)
    assert (result.status_name, result.calls, spy.count) == ("solved", 35, 35)
    assert pyo.value(m.cost) == approx(4, abs=1e-5) and m.a.value * m.b.value >= 2 - 1e-6
    assert spy.count == 35 and 0.1 <= np.min(spy.calls) <= np.max(spy.calls) <= 5


def test_a_narrow_oblique_valley_is_followed():
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(4, 4)))[0]
    m, _ = minimising(
        lambda *x: np.logspace(0, 4, 4) @ np.sinh(turn @ np.subtract(x, 1) / 5) ** 2, 4
    )
    assert solve(m, max_calls=120).objective < 1e-5


def test_a_start_in_a_poor_basin_is_left():
    def wells(a, b):
        return -math.exp(-((a + 3) ** 2) - (b + 3) ** 2) - 2 * math.exp(-((a - 3) ** 2 + b * b) / 3)

    m, spy = minimising(wells, initialize=-3.1)
    assert solve(m, max_calls=70).objective == approx(-2, abs=1e-3)
    assert spy.calls[0] == (-3.1, -3.1)


def test_external_functions_get_the_same_search():
    m = plate_model()
    expected, spy = solve(m.clone(), max_calls=20).objective, Spy(lambda a, b: a * b)
    m.price, m.area = pyo.ExternalFunction(lambda a, b: a + 2 * b), pyo.ExternalFunction(spy)
    m.cost.set_value(m.price(m.a, m.b))
    m.enough.set_value(m.area(m.a, m.b) >= 2)
    result = solve(m, max_calls=20)
    assert (result.objective, result.calls, spy.count) == (expected, 20, 20)


def test_only_the_box_is_modelled():
    """Twelve calls could not find one of this objective's many narrow wells."""
    m, _ = minimising(lambda x: 3 * x + 1, size=1)
    m.cost.set_value((m.box(m.x[0]) - 7) ** 2 / 50 - pyo.cos(4 * (m.box(m.x[0]) - 7)))
    assert solve(m, max_calls=12).objective == approx(-1, abs=1e-6)


def test_integers_and_catalogue_sizes_reach_the_enumerated_optimum():
    def beam(ribs, gauge, depth):
        return ribs * gauge + depth, 40 / (ribs**0.8 * gauge * depth**2)

    sizes = [0.4, 0.55, 0.8, 1.25, 2.0]
    m = pyo.ConcreteModel()
    m.ribs, m.gauge = pyo.Var(domain=pyo.Integers, bounds=(1, 12)), pyo.Var(domain=sizes)
    m.depth = pyo.Var(bounds=(1, 9))
    m.beam = BlackBox(spy := Spy(beam), outputs=2)
    mass, sag = m.beam(m.ribs, m.gauge, m.depth)
    m.cost, m.stiff = pyo.Objective(expr=mass), pyo.Constraint(expr=sag <= 1)
    pairs = itertools.product(range(1, 13), sizes)
    best = min(n * t + max(math.sqrt(40 / (n**0.8 * t)), 1) for n, t in pairs)
    assert solve(m, max_calls=70).objective == approx(best, abs=1e-4)
    assert all(type(ribs) is int and gauge in sizes for ribs, gauge, _ in spy.calls)


def test_the_search_ends_when_no_point_is_left():
    m, spy = minimising(wavy, bounds=(0, 2), domain=pyo.Integers)
    result = solve(m, max_calls=500)
    assert (result.status_name, result.objective, spy.count) == ("solved", 0, 9)


def test_no_call_is_made_where_cheap_rows_fail():
    """By symmetry and convexity, the least value on the plane is where all inputs are equal."""
    m, spy = minimising(wavy, size=3, initialize=-4)
    m.plane = pyo.Constraint(expr=sum(m.x.values()) == 6)
    m.ball = pyo.Constraint(expr=sum(x**2 for x in m.x.values()) <= 20)
    assert solve(m, max_calls=35).objective == approx(wavy(2, 2, 2), abs=1e-5)
    assert np.sum(spy.calls, axis=1) == approx(6, abs=1e-6)
    assert np.square(spy.calls).sum(axis=1).max() <= 20 + 1e-6


def test_cheap_rows_that_nothing_meets_cost_no_call():
    m, spy = minimising(wavy, initialize=0)
    m.impossible = pyo.Constraint(expr=(m.x[0] - m.x[1]) ** 2 + pyo.sin(m.x[0] * m.x[1]) <= -1.5)
    result = solve(m, max_calls=20, presolve=False, effort=0.02)
    assert (result.status_name, spy.count) == ("no_feasible_point", 0)
    assert "'impossible'" in result.message


@pytest.mark.parametrize("presolve", [True, False])
def test_variables_may_be_defined_by_outputs_or_lie_above_them(presolve):
    m = plate_model()
    cost, area = m.plate(m.a, m.b)
    m.area, m.level = pyo.Var(bounds=(2, 2.5)), pyo.Var()
    m.enough.set_value(m.area == area)
    m.above = pyo.Constraint(expr=m.level >= cost)
    m.cost.set_value(m.level)
    assert solve(m, max_calls=50, presolve=presolve).objective == approx(4, abs=1e-4)


def test_an_output_may_have_to_equal_a_value():
    m = plate_model(lambda a, b: (a + 2 * b, math.log(1 + a * b)))
    m.enough.set_value(m.plate(m.a, m.b)["area"] == math.log(3))
    assert solve(m, max_calls=60).objective == approx(4, abs=1e-4)


def test_a_box_may_be_used_twice_and_feed_another():
    m, spy = minimising(lambda x, load: math.cosh(x - load), size=2)
    m.worst = BlackBox(lambda first, second, y: first + second + (y - 1) ** 2)
    m.cost.set_value(m.worst(m.box(m.x[0] ** 3 / 9, 1), m.box(m.x[0] ** 3 / 9, 2), m.x[1]))
    result = solve(m, max_calls=91)
    assert pyo.value(m.cost) == result.objective == approx(2 * math.cosh(0.5), abs=1e-4)
    assert result.calls == spy.count <= 91
    with pytest.raises(OptionError, match="one design needs 2 calls"):
        solve(m, max_calls=1)


def test_logic_round_a_box_is_solved_by_the_ordinary_search():
    """Buying the area costs 4.5, and making it costs 4 and a fee."""
    m = plate_model(spy := Spy())
    cost, area = m.plate(m.a, m.b)
    m.enough.deactivate()
    m.fee = pyo.Var(bounds=(0, 9))
    m.way = Disjunction(expr=[[m.fee >= 4.5], [area >= 2, m.fee >= 0.25]])
    m.cost.set_value(cost + m.fee)
    assert solve(m, max_calls=16).objective == approx(4.25, abs=0.02)
    assert spy.count <= 16


def test_variables_without_bounds_leave_the_first_box():
    m, _ = minimising(lambda a, b: (a - 300) ** 2 + 2 * (b + 40) ** 2, bounds=(None, None))
    assert solve(m, max_calls=50).objective < 1e-4


def test_the_search_learns_where_calls_fail():
    """The best point that is defined lies at the edge of the half that fails."""
    wasted = 0
    for seed in range(4):  # the count of one run depends on the CPU's rounding
        m, spy = minimising(lambda a, b: math.nan if a + b > 0 else (a - 1) ** 2 + (b - 1) ** 2)
        assert solve(m, max_calls=80, seed=seed).objective == approx(2, abs=0.05)
        wasted += sum(a + b > 1 for a, b in spy.calls[20:])
    assert wasted < 60  # a search that does not predict failures makes about 120 such calls


@pytest.mark.parametrize("calls", [1, 2, 3])
def test_a_tiny_cap_holds(calls):
    m, spy = minimising(wavy)
    assert solve(m, max_calls=calls).objective == min(wavy(*x) for x in spy.calls)
    assert spy.count == calls


@pytest.mark.parametrize("algorithm", ["de", "mbh"])
def test_a_named_method_stops_at_the_cap(algorithm):
    m, spy = minimising(wavy)
    result = solve(m, algorithm=algorithm, max_calls=25)
    assert (result.status_name, result.calls, spy.count) == ("evaluation_limit", 25, 25)
    assert result.objective == approx(min(wavy(*x) for x in spy.calls), abs=1e-6)


def test_the_ordinary_search_gets_the_rest_of_a_large_cap(monkeypatch):
    monkeypatch.setattr(search, "_MOST_PLANNED", 8)
    m, spy = minimising(wavy)
    result = solve(m, max_calls=90)
    assert (result.status_name, spy.count) == ("solved", 90) and result.objective < 1e-6


def test_a_target_a_callback_and_ctrl_c_each_stop_the_calls():
    m, spy = minimising(wavy)
    assert solve(m.clone(), max_calls=99, target=0.01).calls < 40
    assert wavy(*spy.calls[-1]) <= 0.01 < min(wavy(*x) for x in spy.calls[:-1])
    seen = []
    result = solve(m.clone(), max_calls=99, callback=lambda p: seen.append(p.calls) or p.calls > 5)
    assert (result.status_name, result.calls) == ("interrupted", seen[-1])
    spy.calls.clear()
    spy.function = lambda *x: (
        (len(spy.calls) == 7 and signal.raise_signal(signal.SIGINT)) or wavy(*x)
    )
    result = solve(m, max_calls=99)
    assert (result.status_name, spy.count) == ("interrupted", 7)
    assert result.objective == min(wavy(*x) for x in spy.calls)


def test_progress_shows_the_calls_and_the_best_design(monkeypatch):
    monkeypatch.setattr(log, "_SECONDS_BETWEEN_REPORTS", 0)
    lines, reports = [], []
    m = plate_model()
    best = solve_model(m, check_options({"max_calls": 20}), lines.append, reports.append).variables
    design = f"a={best['a']:.6g}, b={best['b']:.6g}"
    shown = _describe(reports[-1])
    assert "20 of 20 calls  best " in shown and shown.endswith(design)
    assert f"20 of 20 calls; the best design is {design}\n" in lines
