"""Many inputs or outputs, tables and repeated uses, against optima in closed form."""

import itertools
import signal

import numpy as np
import pyomo.environ as pyo
import pytest
from box_models import solve
from pytest import approx

from pyomo_cbs import BlackBox, front
from pyomo_cbs.search.surrogate import shared_kriging


def bars(count, start=8.0, function=None, sizes=None, **keywords):
    """Bars in series: the least sum of areas with sum(load^2 / area) <= sum(load) is sum(load).

    That is where each area equals its load, by Cauchy and Schwarz. No bar's own limit binds.
    """
    loads, m = np.linspace(1, 4, count), pyo.ConcreteModel()
    m.seen = seen = []

    def simulate(area):
        seen.append(area)
        stretch = (loads**2 / area).sum() / loads.sum()
        return function(np.append(stretch, loads / area / 2), area)

    m.area = pyo.Var(range(count), bounds=(0.2, 9), initialize=start, domain=sizes or pyo.Reals)
    function = function or (lambda outputs, _: outputs)
    m.fem = BlackBox(simulate, outputs=1 + count, **keywords)
    m.mass = pyo.Objective(expr=sum(m.area.values()))
    m.limits = pyo.Constraint(range(1 + count), rule=lambda _, k: m.fem(m.area)[k] <= 1)
    return m, loads.sum()


@pytest.mark.parametrize(("start", "parallel"), [(8.0, 1), (0.4, 1), (8.0, 4)])
def test_a_few_calls_for_each_input_are_enough(start, parallel):
    m, least = bars(24, start)
    result = solve(m, max_calls=120, parallel_calls=parallel, target=1.002 * least)
    assert result.max_violation <= 1e-6 and least - 1e-4 <= result.objective <= 1.002 * least


def test_fewer_calls_than_inputs_still_gain():
    m, least = bars(60)
    assert solve(m, max_calls=30).objective < 1.25 * least < 8 * 60 / 2


def test_a_gradient_replaces_the_probes():
    loads = np.linspace(1, 4, 30)

    def gradient(area):
        return np.vstack([-((loads / area) ** 2) / loads.sum(), np.diag(-loads / area**2 / 2)])

    m, least = bars(30, gradient=gradient)
    assert solve(m, max_calls=14).objective == approx(least, rel=1e-3)


def test_catalogue_sizes_reach_the_optimum():
    m, least = bars(16, sizes=np.linspace(0.2, 9, 45).round(1).tolist())
    assert solve(m, max_calls=90, target=least + 1e-6).objective == approx(least)
    assert np.ravel(m.seen) * 5 == approx(np.round(np.ravel(m.seen) * 5))


def test_cheap_rows_hold_at_every_call_and_failures_are_left():
    m, least = bars(20, function=lambda outputs, area: outputs * (np.nan if area[5] < 1.5 else 1))
    m.step = pyo.Constraint(expr=m.area[19] == 4 * m.area[0])
    assert solve(m, max_calls=120, target=1.005 * least).objective <= 1.005 * least
    assert [area[19] / area[0] for area in m.seen] == approx([4] * len(m.seen), abs=1e-5)


def test_a_large_search_goes_on_from_its_log(tmp_path):
    solve(bars(20, log=tmp_path / "log")[0], max_calls=40)
    m, least = bars(20, log=tmp_path / "log")
    assert solve(m, max_calls=58).objective < 1.01 * least and len(m.seen) <= 18


def test_the_work_of_a_fit_does_not_multiply_with_the_outputs(monkeypatch):
    factored, process = [], shared_kriging._Process
    monkeypatch.setattr(shared_kriging, "_Process", lambda *a: factored.append(1) or process(*a))
    solve(bars(20)[0], max_calls=40)
    assert 0 < len(factored) <= 3 * 20


def test_ctrl_c_ends_a_fit(monkeypatch):
    factored, process = [], shared_kriging._Process

    def interrupting(*arguments):
        factored.append(signal.raise_signal(signal.SIGINT))
        return process(*arguments)

    monkeypatch.setattr(shared_kriging, "_Process", interrupting)
    result = solve(bars(20)[0], max_calls=99)
    assert (result.status_name, len(factored), result.max_violation) == ("interrupted", 1, 0)


def test_the_order_of_a_table_does_not_matter():
    sizes, loads, ends = np.geomspace(0.5, 30, 40).round(2), np.array([1.0, 8, 3]), set()
    for table in (sizes, sizes[np.arange(40) * 17 % 40]):
        m = pyo.ConcreteModel()
        m.area = pyo.Param(range(40), initialize=dict(enumerate(table.tolist())))
        m.inertia = pyo.Param(range(40), initialize=dict(enumerate((table**2).tolist())))
        m.row = pyo.Var(range(3), domain=pyo.RangeSet(0, 39), initialize=int(table.argmax()))
        m.box = BlackBox(lambda area, inertia: np.sum(area + loads**2 * area / inertia))
        areas, inertias = ([p[row] for row in m.row.values()] for p in (m.area, m.inertia))
        m.cost = pyo.Objective(expr=m.box(areas, inertias))
        ends.add(solve(m, max_calls=65).objective)
    (end,) = ends
    assert end == approx(sum(min(sizes + load**2 / sizes) for load in loads), rel=0.005)


@pytest.mark.parametrize(("count", "designs"), [(3, 12), (16, 70)])
def test_the_corners_of_a_tolerance_teach_each_other(count, designs):
    """The thinnest corner binds, so each thickness is 1 / 0.99."""
    m = pyo.ConcreteModel()
    m.t, m.box = pyo.Var(range(count), bounds=(0.1, 3)), BlackBox(lambda t: np.mean(1 / t))
    m.mass, m.corners = pyo.Objective(expr=sum(m.t.values())), pyo.ConstraintList()
    for corner in itertools.product((0.99, 1.01), repeat=3):
        m.corners.add(m.box([m.t[i] * corner[i % 3] for i in m.t]) <= 1)
    least = count / 0.99
    assert solve(m, max_calls=8 * designs, target=1.01 * least).objective <= 1.01 * least


def test_load_cases_and_a_name_among_many_inputs():
    """The heavier case binds in each bar, and the stronger material needs half the area."""
    loads, strength = np.linspace(1, 4, 16), {"oak": 1, "ash": 2, "fir": 0.5}
    m = pyo.ConcreteModel()
    m.area, m.wood = pyo.Var(range(16), bounds=(0.2, 9)), pyo.Var(domain=list(strength))
    m.fem = BlackBox(lambda a, wood, f: f * loads / a / strength[wood], outputs=16)
    m.mass, m.limits = pyo.Objective(expr=sum(m.area.values())), pyo.ConstraintList()
    for usage in (*m.fem(m.area, m.wood, 0.5), *m.fem(m.area, m.wood, 1.0)):
        m.limits.add(usage <= 1)
    assert solve(m, max_calls=240, target=20.1).objective <= 20.1 and m.wood.value == "ash"


@pytest.mark.parametrize(("count", "calls"), [(8, 120), (20, 200)])
def test_a_front_is_as_good_as_a_solve(count, calls):
    """Between the ends, mass times stretch is at least the square of the loads' sum."""
    loads, m = np.linspace(1, 8, count), pyo.ConcreteModel()
    m.area = pyo.Var(range(count), bounds=(0.1, 4))
    m.box = BlackBox(lambda area: (loads**2 / area).sum())
    m.mass, m.stretch = pyo.Objective(expr=sum(m.area.values())), pyo.Objective(expr=m.box(m.area))
    mass, stretch = front(m, options={"max_calls": calls}).objectives.T
    inner = (mass * stretch)[(mass > 0.1 * loads.sum()) & (mass < 0.5 * loads.sum())]
    assert stretch.min() == approx((loads**2).sum() / 4, rel=0.02)
    assert len(inner) > 10 and np.median(inner) < 1.02 * loads.sum() ** 2
