"""Neither units nor rounding change the optimum that a solve finds."""

import io
import itertools
import math

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction
from pytest import approx

import pyomo_cbs
from pyomo_cbs.options import check_options
from pyomo_cbs.plugin import refinement
from pyomo_cbs.presolve.scaling import Scaling
from pyomo_cbs.verification.check import check, translated


@pytest.fixture
def section(m):
    """With h = 2b, h^4 = 24 * 8e-8, and the area is sqrt(1.92e-6) / 2."""
    m.b, m.h = pyo.Var(bounds=(0.001, 1)), pyo.Var(bounds=(0.001, 1))
    m.inertia = pyo.Var(domain=pyo.NonNegativeReals)
    m.section = pyo.Constraint(expr=m.inertia == m.b * m.h**3 / 12)
    m.stiff = pyo.Constraint(expr=2e11 * m.inertia >= 16000)
    m.aspect = pyo.Constraint(expr=m.h <= 2 * m.b)
    m.area = pyo.Objective(expr=1e4 * m.b * m.h)
    return m


@pytest.fixture
def unscaled(monkeypatch):
    """The estimate of the sizes fails, as it can."""
    monkeypatch.setattr(Scaling, "estimated", lambda *given: Scaling(*given, {}, {}))


@pytest.mark.parametrize("algorithm", ["auto", "bbde"])
def test_a_small_quantity_that_an_equality_defines(section, solve, algorithm):
    log = io.StringIO()
    assert solve(section, algorithm=algorithm, tee=log).objective == approx(6.928203)
    assert "begins again" not in log.getvalue()


@pytest.mark.parametrize("options", [{}, {"effort": math.inf, "time_limit": 2}])
def test_a_search_that_units_have_misled_begins_again(section, solve, unscaled, options):
    log = io.StringIO()
    assert solve(section, tee=log, **options).objective == approx(6.928203)
    assert "units have misled the search" in log.getvalue()


def test_a_front_that_units_have_misled_begins_again(section, unscaled):
    section.height = pyo.Objective(expr=section.h)
    area, height = pyomo_cbs.front(section, points=8).objectives.T
    assert len(area) == 8 and area == approx(1e4 * 12 * 8e-8 / height**2, rel=1e-4)
    assert area.min() == approx(6.928203, rel=1e-4)


@pytest.mark.parametrize("form", ["logic", "strict", "disjunction"])
def test_a_choice_between_small_ranges(m, solve, form):
    m.film = pyo.Var(bounds=(1e-7, 9e-7))
    if form == "disjunction":
        m.either = Disjunction(expr=[[m.film >= 5e-7], [m.film <= 5e-8]])
    else:
        thick = m.film >= 5e-7 if form == "logic" else pyo.lnot(m.film <= 5e-7)
        m.either = pyo.LogicalConstraint(expr=pyo.lor(thick, m.film <= 5e-8))
    m.nanometres = pyo.Objective(expr=1e9 * m.film)
    assert solve(m).objective == approx(500, abs=0.01)


@pytest.mark.parametrize("domain", [pyo.Integers, pyo.Reals])
def test_a_tiny_chance_of_failure(m, solve, domain):
    """Each stage fails with p^n. Without integers, p^n log p is the same for all."""
    chances = np.array([0.1, 0.05, 0.02])
    m.n = pyo.Var(range(3), domain=domain, bounds=(1, 12))
    works = math.prod(1 - p ** m.n[i] for i, p in enumerate(chances.tolist()))
    m.safe, m.cost = pyo.Constraint(expr=1 - works <= 1e-9), pyo.Objective(expr=sum(m.n.values()))
    counts = np.array(list(itertools.product(range(1, 13), repeat=3)))
    whole = counts.sum(axis=1)[(chances**counts).sum(axis=1) <= 1e-9].min()
    logs = np.log(chances)
    real = (np.log(1e-9 / logs / (1 / logs).sum()) / logs).sum()
    assert solve(m).objective == approx(whole if domain is pyo.Integers else real, rel=1e-5)


def test_a_huge_budget_is_kept_to_the_last_unit(m, solve):
    m.take = pyo.Var(range(4), domain=pyo.Binary)
    spent = pyo.sum_product([3e12 + 1, 3e12 + 1, 4e12, 2e12], m.take, index=range(4))
    m.budget = pyo.Constraint(expr=spent <= 6e12 + 1)
    m.gain = pyo.Objective(expr=-pyo.sum_product([5, 5, 4, 2], m.take, index=range(4)))
    assert solve(m).objective == -7


def test_an_ordered_set_of_small_members(m, solve):
    m.x = pyo.Var(range(4), bounds=(0, 1e-8))
    m.one = pyo.SOSConstraint(var=m.x, sos=1)
    m.cost = pyo.Objective(expr=sum((1e8 * m.x[i] - i - 1) ** 2 for i in range(4)))
    assert solve(m, effort=0.1).objective == approx(1 + 4 + 9 + 9)


def test_a_gas_line_in_pascals(m, solve):
    sizes, price = [0.4, 0.5, 0.6, 0.7, 0.8, 0.9], [3, 4, 5]
    drop = np.array([1.3e8 * 90**2, 2.1e8 * 60**2, 7.7e8 * 25**2])
    designs = np.array(list(itertools.product(sizes, repeat=3)))
    best = (designs @ price)[(drop / designs**5).sum(axis=1) <= 7e6**2 - 4e6**2].min()
    m.p, m.d = (
        pyo.Var(range(4), bounds=(4e6, 8e6)),
        pyo.Var(range(3), domain=pyo.Set(initialize=sizes)),
    )
    m.p[0].fix(7e6)
    m.pipe = pyo.Constraint(
        range(3), rule=lambda m, i: m.p[i] ** 2 - m.p[i + 1] ** 2 == drop[i] / m.d[i] ** 5
    )
    m.cost = pyo.Objective(expr=pyo.sum_product(price, m.d, index=range(3)))
    assert solve(m).objective == approx(best)


def test_a_heater_in_joules_an_hour(m, solve):
    """Each cell shrinks the distance to 880 K by (1 - a) / (1 + a), with a = UA / (2 F cp)."""
    cells, cp = 30, 4181.3
    every, ua, r = range(cells), 9.3e9 / cells, (230 / 570) ** (1 / cells)
    m.T = pyo.Var(range(cells + 1), bounds=(300, 900), initialize=500)
    m.Q = pyo.Var(every, bounds=(0, None), initialize=1e9)
    m.F = pyo.Var(bounds=(1e5, 1e7), initialize=1e6)
    m.T[0].fix(310)
    m.rows, m.scaling_factor = pyo.ConstraintList(), pyo.Suffix(direction=pyo.Suffix.EXPORT)
    for i in every:
        m.rows.add(m.F * cp * m.T[i + 1] == m.F * cp * m.T[i] + m.Q[i])
        m.rows.add(m.Q[i] == ua * (880 - (m.T[i] + m.T[i + 1]) / 2))
    m.scaling_factor[m.rows] = 1e-10
    m.outlet = pyo.Constraint(expr=m.T[cells] >= 650)
    m.most = pyo.Objective(expr=m.F, sense=pyo.maximize)
    assert solve(m, effort=0.2).objective == approx(ua * (1 + r) / (2 * cp * (1 - r)), rel=1e-5)


@pytest.mark.parametrize("form", ["inequality", "equality", "disjunct"])
def test_a_log_mean_does_not_beat_the_mean(m, solve, form):
    m.a, m.b, m.area = pyo.Var(bounds=(1, 50)), pyo.Var(bounds=(1, 50)), pyo.Var(bounds=(0, 1000))
    m.ends = pyo.Constraint(expr=m.a + m.b <= 41)
    duty = m.area * (m.a - m.b) / pyo.log(m.a / m.b)
    if form == "disjunct":
        m.duty = Disjunction(expr=[[duty >= 2050], [m.area >= 500]])
    else:
        m.duty = pyo.Constraint(expr=duty >= 2050 if form == "inequality" else duty == 2050)
    m.cost = pyo.Objective(expr=m.area)
    assert solve(m).objective == approx(100, abs=1e-3)


@pytest.mark.parametrize("options", [{}, {"effort": math.inf, "time_limit": 1}])
def test_a_pellet_is_no_more_than_fully_effective(m, solve, options):
    m.k = pyo.Var(bounds=(0, 5))
    m.share = pyo.Objective(expr=3 / m.k**2 * (m.k / pyo.tanh(m.k) - 1), sense=pyo.maximize)
    assert solve(m, **options).objective == approx(1, abs=1e-6) and m.share() == approx(1, abs=1e-6)


def test_a_large_constant_does_not_hide_noise(m, solve):
    m.x = pyo.Var(bounds=(0, 4))
    m.cost = pyo.Objective(expr=4e8 - 9 * m.x / (pyo.exp(m.x) - 1))
    assert solve(m).objective == approx(4e8 - 9, abs=1e-5) and m.cost() == approx(4e8 - 9, abs=1e-5)


def test_a_front_is_not_made_of_noise(m):
    m.k = pyo.Var(bounds=(0, 5))
    m.share = pyo.Objective(expr=3 / m.k**2 * (m.k / pyo.tanh(m.k) - 1), sense=pyo.maximize)
    m.size = pyo.Objective(expr=m.k, sense=pyo.maximize)
    shares = pyomo_cbs.front(m, points=10).objectives[:, 0]
    assert len(shares) == 10 and shares.max() == approx(1, abs=1e-5)


@pytest.mark.parametrize("far", [1e10, 1e14, 1e20, None])
def test_rounding_far_out_does_not_make_a_contradiction_feasible(m, solve, far):
    m.x, m.y = pyo.Var(bounds=(0, far)), pyo.Var(bounds=(0, far))
    m.ahead = pyo.Constraint(expr=m.x - m.y >= 1)
    m.behind = pyo.Constraint(expr=m.y - m.x >= 0)
    m.cost = pyo.Objective(expr=-m.x)
    assert solve(m, effort=0.1).termination_condition == "infeasible"


def test_a_black_box_of_small_outputs_is_held_to_their_size(m, solve):
    m.x, m.excess = pyo.Var(bounds=(0, 4)), pyomo_cbs.BlackBox(lambda x: 1e-9 * (4 - x**2))
    m.cost, m.row = pyo.Objective(expr=m.x), pyo.Constraint(expr=m.excess(m.x) <= 0)
    for options in ({"effort": 0.1}, {"max_calls": 40}):
        m.x.value = None
        assert solve(m, **options).objective == approx(2, abs=1e-3)


def refined(model, point):
    translation = translated(model, check_options({}))
    verdict = check(translation, point)
    assert not verdict.feasible
    return refinement.Refinement(translation, {}, (), 0.0).of(verdict)


@pytest.mark.parametrize("size", [3, 400])
def test_a_solvers_zeros_become_exact_and_its_balances_too(m, size):
    m.flow, m.idle = pyo.Var(range(size), bounds=(0, None)), pyo.Var(bounds=(0, 1))
    m.off = pyo.Constraint(expr=m.idle * m.flow[0] == 0)
    m.links = pyo.ConstraintList()
    for i in range(size - 1):
        m.links.add(1e9 * m.flow[i] ** 2 == 1e9 * (m.flow[i + 1] + 2))
    noise = np.random.default_rng(0).uniform(-1e-8, 1e-8, size)
    verdict = refined(m, [*(2 + noise), 1e-9])
    assert verdict.feasible and verdict.values == approx([2] * size + [0], abs=1e-7)
    assert verdict.values[-1] == 0


def test_a_trace_that_matters_is_not_taken_for_zero(m):
    m.acid, m.base = pyo.Var(bounds=(0, 1)), pyo.Var(bounds=(0, 1))
    m.water, m.neutral = (
        pyo.Constraint(expr=m.acid * m.base == 1e-14),
        pyo.Constraint(expr=m.acid == m.base),
    )
    assert refined(m, [2e-7, 0.9e-7]).values == approx([1e-7, 1e-7], rel=1e-9, abs=0)


def test_a_cones_radius_leaves_zero(m):
    m.x, m.y, m.radius = (
        pyo.Var(bounds=(6e-4, 1)),
        pyo.Var(bounds=(8e-4, 1)),
        pyo.Var(bounds=(0, 1)),
    )
    m.cone = pyo.Constraint(expr=m.x**2 + m.y**2 <= m.radius**2)
    assert refined(m, [6e-4, 8e-4, 0]).values == approx([6e-4, 8e-4, 1e-3], rel=0.05)


@pytest.mark.parametrize("centre", [0, 0.3])
def test_squares_that_must_vanish_do(m, solve, centre):
    m.x, m.y = pyo.Var(initialize=1), pyo.Var(initialize=1)
    m.row = pyo.Constraint(expr=(m.x - centre + m.y) ** 2 + 3 * m.y**2 <= 0)
    m.cost = pyo.Objective(expr=m.x)
    assert solve(m, effort=0.1).objective == approx(centre, abs=1e-6)
