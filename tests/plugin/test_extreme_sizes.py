"""Optima that are very small or very large, and traces beside ordinary amounts."""

import math

import pyomo.environ as pyo
import pytest
from pyomo.environ import (
    ConcreteModel,
    ConstraintList,
    Integers,
    Objective,
    Suffix,
    Var,
    log,
    maximize,
    sqrt,
)
from pyomo.gdp import Disjunction

import pyomo_cbs


def solve(m, **options):
    return pyo.SolverFactory("cbs").solve(m, **options).solver


def rows(m, *expressions):
    m.c = ConstraintList()
    for e in expressions:
        m.c.add(e)


def near(x, rel=1e-4):
    return pytest.approx(x, rel=rel, abs=0)


def test_logistic_growth_is_not_unbounded():
    """x (1 - x/K) is a concave parabola with its top K/4 at x = K/2."""
    m = ConcreteModel()
    m.x = Var(bounds=(0, None))
    m.o = Objective(expr=m.x * (1 - m.x / 1e12), sense=maximize)
    r = solve(m)
    assert r.status_name != "unbounded" and r.objective == near(2.5e11)


def test_log_plus_reciprocal_is_not_unbounded():
    """log(x) + a/x has the slope 1/x - a/x^2, so its minimum is 1 + log(a) at x = a = 1e-14."""
    m = ConcreteModel()
    m.x = Var(bounds=(0, 1))
    m.o = Objective(expr=log(m.x) + 1e-14 / m.x)
    r = solve(m)
    assert r.status_name != "unbounded" and r.objective == near(1 + math.log(1e-14))


def test_convex_picofarad_tradeoff():
    """x + a^2/x >= 2a by AM-GM, with equality at x = a = 1e-12."""
    m = ConcreteModel()
    m.x = Var(bounds=(0, None))
    m.o = Objective(expr=m.x + 1e-24 / m.x)
    assert solve(m).objective == near(2e-12)


def test_tiny_objective():
    """The most x y^2 with x + y <= 3 is at (1, 2)."""
    m = ConcreteModel()
    m.x, m.y = Var(bounds=(0, None)), Var(bounds=(0, None))
    rows(m, m.x + m.y <= 3)
    m.o = Objective(expr=1e-13 * (-log(m.x) - 2 * log(m.y)))
    assert solve(m).objective == near(-2e-13 * math.log(2))


def test_plain_unbounded_lp():
    """(0, (24.96 + 1.34 t) / 3.7, -t) is feasible for every t >= 0, and the cost falls with t."""
    m = ConcreteModel()
    m.x, m.y, m.z = Var(bounds=(0, None)), Var(bounds=(0, None)), Var(bounds=(None, 10))
    rows(
        m,
        -6.33 * m.y <= -4.9,
        0.38 * m.x + 2.19 * m.z <= 3.69,
        -5.48 * m.x + 13.72 * m.z <= 17.2,
        -7.02 * m.x - 3.7 * m.y - 1.34 * m.z == -24.96,
    )
    m.o = Objective(expr=0.34 * m.x - 0.91 * m.y + 2.8 * m.z)
    assert solve(m).status_name == "unbounded"


def test_failure_probability():
    """0.01^a + 0.02^b over a + b <= 20 is least at (9, 11): 1e-18 + 2.048e-19, by enumeration."""
    m = ConcreteModel()
    m.n = Var(range(2), domain=Integers, bounds=(1, 20))
    rows(m, m.n[0] + m.n[1] <= 20)
    m.o = Objective(expr=0.01 ** m.n[0] + 0.02 ** m.n[1])
    assert solve(m).objective == near(1.2048e-18)


def test_objective_in_joules():
    """kT (x + 4/x) is least at x = 2, where it is 4 kT."""
    m = ConcreteModel()
    m.x = Var(bounds=(0, 10))
    m.o = Objective(expr=4.1e-21 * (m.x + 4 / m.x))
    assert solve(m).objective == near(1.64e-20)


def test_unbounded_lp_with_an_equality():
    """(0, (24.96 + 1.34 t) / 3.7, t) is feasible for every t >= 0, and x - y - z falls with t."""
    m = ConcreteModel()
    m.x, m.y, m.z = (Var(bounds=(0, None)) for _ in range(3))
    rows(m, 7.02 * m.x + 3.7 * m.y - 1.34 * m.z == 24.96)
    m.o = Objective(expr=m.x - m.y - m.z)
    assert solve(m).status_name == "unbounded"


def test_front_of_tiny_chances_is_whole():
    """Each further spare lowers the chance of failure, so each total from 2 to 24 counts."""
    m = ConcreteModel()
    m.n = Var(range(2), domain=Integers, bounds=(1, 12))
    m.f = Objective(expr=m.n[0] + m.n[1])
    m.g = Objective(expr=0.01 ** m.n[0] + 0.02 ** m.n[1])
    assert len(pyomo_cbs.front(m)) == 23


def test_trace_fraction():
    """(x, y) = (1 - 1e-13, 1e-13) is feasible with the objective 1."""
    m = ConcreteModel()
    m.x, m.y = Var(bounds=(0, 1)), Var(bounds=(0, 1))
    rows(m, m.x + m.y == 1, m.y >= 1e-13, m.y <= 2e-13)
    m.o = Objective(expr=m.y / 1e-13)
    assert solve(m).objective == near(1, 1e-2)


def test_nanomolar_dose_in_water():
    """Water and solute add up to 55.5 mol/l, and the dose is 3 nM or 1 nM."""
    m = ConcreteModel()
    m.x, m.y = Var(bounds=(0, 55.5)), Var(bounds=(0, 55.5))
    rows(m, m.x + m.y == 55.5)
    m.d = Disjunction(expr=[[m.y == 3e-9], [m.y == 1e-9]])
    m.o = Objective(expr=m.y / 1e-9)
    r = solve(m)
    assert r.status_name in ("solved", "proven_optimal") and r.objective == near(1)


def test_trace_in_a_balance():
    """y/e + e/y >= 2, with equality at y = e = 1e-13, and x = 1 - y."""
    m = ConcreteModel()
    m.x, m.y = Var(bounds=(0, 1)), Var(bounds=(0, 1))
    rows(m, m.x + m.y == 1)
    m.o = Objective(expr=m.y / 1e-13 + 1e-13 / m.y)
    assert solve(m).objective == near(2, 1e-2)


def chain(n, k):
    m = ConcreteModel()
    m.x = Var(range(n + 1), bounds=(0, None))
    rows(m, m.x[0] <= 1, *[m.x[i + 1] <= k * m.x[i] for i in range(n)])
    m.o = Objective(expr=m.x[n], sense=maximize)
    m.dual = Suffix(direction=Suffix.IMPORT)
    return m


def test_dilution_lp():
    """Five dilutions of 1:1000 leave at most 1e-15, and x[i] = 1e-3^i reaches it."""
    assert solve(chain(5, 1e-3)).objective == near(1e-15)


def test_compound_interest_lp_has_duals():
    """The optimum of 250 periods at 7% is 1.07^250 times the first limit."""
    m = chain(250, 1.07)
    solve(m)
    assert m.dual.get(m.c[1]) == near(1.07**250)


@pytest.mark.parametrize("unit", [1, 1e-9])
def test_named_method_ignores_units(unit):
    """Shifted Rastrigin plus 1 has the minimum 1 at (3, 3)."""
    m = ConcreteModel()
    m.x = Var(range(2), bounds=(0, 10 * unit))
    t = [m.x[i] / unit - 3 for i in range(2)]
    m.o = Objective(expr=21 + sum(v**2 - 10 * pyo.cos(2 * math.pi * v) for v in t))
    assert solve(m, algorithm="dev").objective == near(1)


def test_production_in_small_units():
    """With y <= sqrt(e x), (y - x)/e is greatest at x = e/4, where it is 0.25."""
    m = ConcreteModel()
    m.x, m.y = Var(bounds=(0, None)), Var(bounds=(0, None))
    rows(m, m.y <= sqrt(1e-12 * m.x))
    m.o = Objective(expr=(m.y - m.x) / 1e-12, sense=maximize)
    assert solve(m).objective == near(0.25)


def test_sosno_suffix_is_not_dropped():
    """The Suffixes make x an SOS1, so the maximum is 2."""
    m = ConcreteModel()
    m.x = Var([1, 2], bounds=(0, 1))
    m.sosno, m.ref = Suffix(direction=Suffix.EXPORT), Suffix(direction=Suffix.EXPORT)
    for i in m.x:
        m.sosno[m.x[i]], m.ref[m.x[i]] = 1, i
    m.o = Objective(expr=m.x[1] + 2 * m.x[2], sense=maximize)
    assert solve(m).objective == near(2)


@pytest.mark.parametrize("most", [1e12, 1e15])
@pytest.mark.parametrize("kind", ["linear", "integer", "nonlinear"])
def test_an_equality_is_followed_far_beyond_its_constant(kind, most):
    m = ConcreteModel()
    m.x, m.y = Var(bounds=(0, most)), Var(bounds=(0, None))
    m.z = Var(bounds=(0, 3), domain=Integers if kind == "integer" else pyo.Reals)
    rows(m, 0.37 * m.x - 1.1 * m.y + m.z == 24.96)
    m.o = Objective(expr=m.x + m.y - (m.z**2 if kind == "nonlinear" else m.z), sense=maximize)
    r = solve(m, effort=0.2, threads=1)
    assert r.objective == near(most * (1 + 0.37 / 1.1), 1e-7)
    assert kind == "nonlinear" or r.status_name == "proven_optimal"


@pytest.mark.parametrize("kind", ["limit", "fee", "consumption"])
def test_growth_over_24_decades_is_proven(kind):
    m, periods = ConcreteModel(), range(200)
    m.x, m.used = Var(range(201), bounds=(0, None)), Var(periods, bounds=(0, None))
    step = {
        "limit": lambda t: m.x[t + 1] <= 1.3 * m.x[t],
        "fee": lambda t: m.x[t + 1] == 1.3 * m.x[t] - 3,
        "consumption": lambda t: m.x[t + 1] == 1.3 * (m.x[t] - m.used[t]),
    }[kind]
    rows(m, m.x[0] == 100, *map(step, periods))
    used = sum(m.used.values()) if kind == "consumption" else 0
    m.o = Objective(expr=m.x[200] + used, sense=maximize)
    r = solve(m, effort=0.05, threads=1)
    assert r.status_name == "proven_optimal"
    assert r.objective == near((90 if kind == "fee" else 100) * 1.3**200, 1e-7)


@pytest.mark.parametrize(
    ("demands", "small", "duals"),
    [((3e9, 2e9), (0, 0.38), (0, -3.5, 4, 6)), ((4e9, 0.2), (0.18, 0.2), (0, -1, 4, 3.5))],
)
def test_a_tiny_supply_beside_a_huge_one_is_shipped_and_priced(demands, small, duals):
    """The small source is the cheaper, and saves most on the second market."""
    m, costs = ConcreteModel(), {(0, 0): 4, (0, 1): 6, (1, 0): 3, (1, 1): 2.5}
    m.x, m.dual = Var(list(costs), bounds=(0, None)), Suffix(direction=Suffix.IMPORT)
    supplies = [sum(m.x[i, :]) <= supply for i, supply in enumerate((5e9, 0.38))]
    rows(m, *supplies, *(sum(m.x[:, j]) >= demand for j, demand in enumerate(demands)))
    m.o = Objective(expr=sum(cost * m.x[route] for route, cost in costs.items()))
    assert solve(m).status_name == "proven_optimal"
    assert [m.x[1, j].value for j in range(2)] == pytest.approx(small)
    assert [m.dual[row] for row in m.c.values()] == pytest.approx(duals)


def test_the_only_point_that_presolve_leaves_is_proven():
    m = ConcreteModel()
    m.x, m.y = Var(bounds=(0, 10)), Var(bounds=(0, 10))
    rows(m, 3 * m.x == 7, m.x + m.y == 5)
    m.o = Objective(expr=m.x - 2 * m.y)
    r = solve(m)
    assert r.status_name == "proven_optimal" and r.objective == near(-3, 1e-12)
