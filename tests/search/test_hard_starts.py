"""Models on which the first local solve must not be skipped, refused or unaffordable."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from contexts import context_for

from pyomo_cbs.backends import ldl, uno
from pyomo_cbs.search.core.clock import Clock
from pyomo_cbs.search.nlp import LocalSolver
from pyomo_cbs.search.nlp.starts import Starts

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")  # a search silences them too


def solve(model, **options):
    return pyo.SolverFactory("cbs").solve(model, threads=1, **options).solver


def grid(buses):
    """AC power flow on a ring with chords, with a generator at every fifth bus. The loads come from
    chosen voltages and outputs, so that point is feasible. Its cost is returned with the model.
    """
    g, every = np.random.default_rng(0), range(buses)
    lines = [(i, (i + 1) % buses) for i in every] + [(i, (i + 7) % buses) for i in every[::3]]
    arcs = lines + [(j, i) for i, j in lines]
    plants, ends = every[::5], {i: [] for i in every}
    for i, j in arcs:
        ends[i].append(j)

    def flows(v, a, i, j, lib):
        cos, sin = v[i] * v[j] * lib.cos(a[i] - a[j]), v[i] * v[j] * lib.sin(a[i] - a[j])
        return 2 * (v[i] ** 2 - cos) + 20 * sin, 20 * (v[i] ** 2 - cos) - 2 * sin

    v = [1.03 if i in plants else 1 + g.uniform(-0.003, 0.003) for i in every]
    a = [0.03 * (i in plants) - 0.03 + g.uniform(-0.003, 0.003) * (i > 0) for i in every]
    out = {i: np.sum([flows(v, a, i, j, math) for j in ends[i]], 0).tolist() for i in every}
    load = {i: (0.0, 0.0) if i in plants else (-out[i][0], -out[i][1]) for i in every}
    m = pyo.ConcreteModel()
    m.v, m.a = (
        pyo.Var(every, bounds=(0.94, 1.06), initialize=1),
        pyo.Var(every, bounds=(-3, 3), initialize=0),
    )
    m.flow = pyo.Var(arcs, (0, 1), bounds=(-3, 3), initialize=0)
    m.made = pyo.Var(plants, (0, 1), bounds=lambda m, i, k: (-4 * k, 4), initialize=0)
    m.a[0].fix(0)
    m.line = pyo.Constraint(
        arcs, (0, 1), rule=lambda m, i, j, k: m.flow[i, j, k] == flows(m.v, m.a, i, j, pyo)[k]
    )
    m.bus = pyo.Constraint(
        every,
        (0, 1),
        rule=lambda m, i, k: (
            sum(m.flow[i, j, k] for j in ends[i]) + load[i][k]
            == (m.made[i, k] if i in plants else 0)
        ),
    )
    m.cost = pyo.Objective(expr=sum((20 + i % 7) * m.made[i, 0] for i in plants))
    return m, sum((20 + i % 7) * out[i][0] for i in plants)


@pytest.mark.parametrize("effort", [1e-3, 1e-9])
def test_no_effort_is_too_low_for_the_first_local_solve(effort):
    model, known = grid(300)
    result = solve(model, effort=effort)
    assert result.status_name == "solved" and result.objective <= known


def test_a_row_with_a_limit_beyond_1e20():
    """The row's complement is convex, so the optimum is at an end: y = 0 and x = log(1e25 - 1)."""
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, 100)), pyo.Var(bounds=(0, 100))
    m.rate = pyo.Constraint(expr=pyo.exp(m.x) + pyo.exp(m.y) >= 1e25)
    m.cost = pyo.Objective(expr=m.x + 2 * m.y)
    assert solve(m).objective == pytest.approx(math.log(1e25), abs=1e-3)


def test_a_range_that_crosses_by_rounding():
    """x^2 + y^2 >= 2 x y = 0.6."""
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(-5, 5)), pyo.Var(bounds=(-5, 5))
    m.least = pyo.Param(initialize=0.1 + 0.2, mutable=True)
    m.area = pyo.Constraint(expr=pyo.inequality(m.least, m.x * m.y, 0.3))
    m.distance = pyo.Objective(expr=m.x**2 + m.y**2)
    assert solve(m).objective == pytest.approx(0.6, abs=1e-4)


def network(nodes=2000):
    """A random graph is sparse, but its factor is not. The optimum is 0, with every x at 1."""
    random, m = np.random.default_rng(0), pyo.ConcreteModel()
    x = m.x = pyo.Var(range(nodes), bounds=(-2, 2))
    ties = ((x[i] - x[int(j)]) ** 2 for i in x for j in random.integers(0, nodes, 4))
    m.energy = pyo.Objective(expr=sum((x[i] - 1) ** 2 for i in x) + sum(ties))
    return m


@pytest.mark.parametrize("solver", ["barrier", "interior"])
def test_no_factorisation_is_begun_that_the_time_left_cannot_pay_for(monkeypatch, solver):
    context, start = context_for(network()), np.zeros(2000)
    monkeypatch.setattr(ldl.Qdldl, "__init__", None)
    monkeypatch.setattr(uno, "solve", None)
    assert LocalSolver(context).search(start).objective == pytest.approx(0, abs=1e-6)
    context.clock.limit = 1e9
    monkeypatch.setattr(Clock, "remaining", lambda _: 0.01)
    monkeypatch.setattr(ldl.Feral, "update", None)
    monkeypatch.setattr("scipy.linalg.lapack.dpotrf", None)
    assert LocalSolver(context).search(start, solver=solver).objective > 1000


def test_a_start_near_a_point_that_has_run_away_is_finite():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(4))
    m.cost = pyo.Objective(expr=sum(pyo.sin(x) for x in m.x.values()))
    starts = Starts(context_for(m))
    assert np.isfinite([starts.near(np.full(4, 1.5e308)) for _ in range(30)]).all()
