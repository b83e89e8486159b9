"""Better roots for the tree of local solutions, and their rounding."""

import numpy as np
import pyomo.environ as pyo
import pytest
from contexts import context_for

from pyomo_cbs.search.auto.scheduler import Scheduler
from pyomo_cbs.search.heuristics.nlp_tree import NlpTree
from pyomo_cbs.search.nlp import LocalSolver
from pyomo_cbs.search.tree.roots import Roots
from pyomo_cbs.search.tree.rounding import Rounding

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")  # a search silences them too


def forbidden_bands(size, unit=1.0, switches=0):
    """Each speed starts above a band that it must avoid, and is best below it. The least cost is 0,
    plus 1 for each pair of switches.
    """
    m = pyo.ConcreteModel()
    m.speed = pyo.Var(range(size), bounds=(0, 12 * unit), initialize=7 * unit)
    m.band = pyo.Constraint(range(size), rule=lambda _, i: (m.speed[i] / unit - 2) ** 2 >= 1)
    m.on = pyo.Var(range(switches), range(2), domain=pyo.Binary)
    m.either = pyo.Constraint(range(switches), rule=lambda _, k: sum(m.on[k, :]) >= 0.5)
    losses = sum((speed / unit - 0.5) ** 2 for speed in m.speed.values())
    m.cost = pyo.Objective(expr=losses + sum(m.on.values()))
    return m


@pytest.mark.parametrize("unit", [1e-2, 1, 1e3])
def test_the_exterior_opening_crosses_a_gap_at_which_the_others_stop(unit):
    solver, start = LocalSolver(context_for(forbidden_bands(40, unit))), np.full(40, 3.05 * unit)
    assert solver.search(start, solver="barrier").objective == pytest.approx(40 * 2.5**2)
    found = solver.search(start, solver="exterior")
    assert found.feasible and found.objective == pytest.approx(0, abs=1e-5)


@pytest.mark.parametrize("size", [60, 320])
def test_the_tree_leaves_the_basin_of_its_first_root(size, monkeypatch):
    def search():
        context = context_for(forbidden_bands(size, switches=8), relaxable=True)
        scheduler = Scheduler(context, subsolvers=[NlpTree])
        scheduler.start()
        while context.limits.work < 2 and context.incumbent.objective > 8.001 and scheduler.turn():
            pass
        return context.incumbent

    best = search()
    assert best.feasible and best.objective == pytest.approx(8, abs=1e-3)
    monkeypatch.setattr(Roots, "is_due_after", lambda *_: False)
    assert search().objective > 14


@pytest.mark.parametrize("unit", [1e-3, 1, 1e4])
def test_a_switch_is_rounded_to_the_side_that_keeps_its_row(unit):
    m = pyo.ConcreteModel()
    m.flow, m.open = pyo.Var(range(4), bounds=(0, 100 * unit)), pyo.Var(range(4), domain=pyo.Binary)
    m.cost = pyo.Objective(expr=sum(m.flow.values()) + sum(m.open.values()))
    m.caps = pyo.Constraint(range(3), rule=lambda _, i: m.flow[i] <= 100 * unit * m.open[i])
    m.least = pyo.Constraint(expr=m.flow[3] >= 50 * unit * m.open[3])
    context = context_for(m, relaxable=True)
    names = [variable.name for variable in context.problem.variables]
    flows, opens = [2, 0, 0, 45], [0.02, 0.1, 0.8, 0.9]
    relaxed = {f"flow[{i}]": flow * unit for i, flow in enumerate(flows)}
    relaxed |= {f"open[{i}]": share for i, share in enumerate(opens)}
    rounded = context.service(Rounding).least_violating(np.array([relaxed[n] for n in names]))
    assert [rounded[names.index(f"open[{i}]")] for i in range(4)] == [1, 0, 1, 0]
