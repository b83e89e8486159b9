"""Each search over switches alone, on a model that needs what it is named for."""

import itertools
import math

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction
from pyomo.mpec import Complementarity, complements

from pyomo_cbs.options import check_options
from pyomo_cbs.presolve import presolve
from pyomo_cbs.rewriting.standard import standardise
from pyomo_cbs.search.auto.registry import SUBSOLVERS
from pyomo_cbs.search.core.context import Context
from pyomo_cbs.search.heuristics.disjunctive import (
    BoxedMilp,
    ChoiceSearch,
    LogicBasedTree,
    PairHomotopy,
)
from pyomo_cbs.search.nlp.active_rows import ActiveRows
from pyomo_cbs.translation.translate import translate

KINDS = BoxedMilp, ChoiceSearch, LogicBasedTree, PairHomotopy


def context_for(model):
    problem = standardise(translate(model).problem, relaxable=True).problem
    return Context(presolve(problem).tightened.problem, check_options({}))


def best_after(kind, model, steps):
    context = context_for(model)
    assert kind in SUBSOLVERS and kind.applies(context.features)
    with np.errstate(all="ignore"):
        list(itertools.islice(kind(context).steps(), steps))
    assert context.incumbent.feasible and context.bounds.best.value == -math.inf
    return context.incumbent.objective


def units(scale):
    """Seven units share a demand. Each is off, or has a fixed cost and a quadratic one."""
    fixed, slopes = np.random.default_rng(0).uniform(1, 9, (2, 7)).tolist()
    m = pyo.ConcreteModel()
    m.flow, m.cost = pyo.Var(range(7)), pyo.Var(range(7), domain=pyo.NonNegativeReals)
    m.demand = pyo.Constraint(expr=sum(m.flow.values()) == 4 * scale)

    def unit(m, i):
        on = m.cost[i] >= fixed[i] + slopes[i] * (m.flow[i] / scale) ** 2
        return [[on], [m.flow[i] == 0]]

    m.unit = Disjunction(range(7), rule=unit)
    m.total = pyo.Objective(expr=sum(m.cost.values()))
    subsets = (s for count in range(1, 8) for s in itertools.combinations(range(7), count))
    return m, min(sum(fixed[i] for i in s) + 16 / sum(1 / slopes[i] for i in s) for s in subsets)


def half_axes(count, scale):
    """A point in each of some planes lies on a half-axis, as near to its aim as it can."""
    aims = np.random.default_rng(1).uniform(-1, 3, (count, 2))
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(count), range(2))
    m.pairs = Complementarity(
        range(count), rule=lambda m, i: complements(m.x[i, 0] >= 0, 2 * m.x[i, 1] >= 0)
    )
    m.cost = pyo.Objective(expr=sum((x / scale - float(aims[i])) ** 2 for i, x in m.x.items()))
    return m, float((aims**2).sum() - (aims.max(axis=1).clip(0) ** 2).sum())


def one_machine(count, scale):
    """Jobs without deadlines. By Smith's rule, the best order is that of time over weight."""
    times, weights = np.random.default_rng(2).uniform(1, 9, (2, count))
    times = (times * scale).tolist()
    m = pyo.ConcreteModel()
    m.end = pyo.Var(range(count), bounds=lambda _, i: (times[i], None))
    m.order = Disjunction(
        list(itertools.combinations(range(count), 2)),
        rule=lambda m, i, j: [[m.end[a] + times[b] <= m.end[b]] for a, b in ((i, j), (j, i))],
    )
    m.cost = pyo.Objective(expr=sum(w * m.end[i] for i, w in enumerate(weights.tolist())) / scale)
    order = np.argsort(times / weights)
    return m, np.cumsum(np.array(times)[order]) @ weights[order] / scale


@pytest.mark.parametrize("scale", [1e-2, 1e3])
def test_a_box_gives_points_and_no_proof(scale):
    model, best = one_machine(5, scale)
    assert best_after(BoxedMilp, model, 3) == pytest.approx(best, rel=1e-4)


@pytest.mark.parametrize("scale", [1e-2, 1e3])
@pytest.mark.parametrize(("kind", "steps"), [(ChoiceSearch, 150), (LogicBasedTree, 255)])
def test_disjunctions_without_bounds(kind, steps, scale):
    model, best = units(scale)
    assert best_after(kind, model, steps) == pytest.approx(best, rel=1e-5)


@pytest.mark.parametrize("scale", [1, 100])
def test_one_homotopy_chooses_forty_sides(scale):
    model, best = half_axes(40, scale)
    assert best_after(PairHomotopy, model, 12) == pytest.approx(best, rel=1e-5)


def test_the_tree_settles_pairs():
    model, best = half_axes(6, 1)
    assert best_after(LogicBasedTree, model, 127) == pytest.approx(best, rel=1e-5)


def test_only_the_rows_that_are_on_are_imposed():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(initialize=1)
    m.unit = Disjunction(expr=[[pyo.log(m.x) == 1], [m.x**3 <= -8]])
    m.cost = pyo.Objective(expr=(m.x - 1) ** 2)
    context = context_for(m)
    rows, features = context.service(ActiveRows), context.features
    assert rows.solve_choice(np.array([1.0, 1, 0])).objective == pytest.approx((math.e - 1) ** 2)
    assert rows.solve_choice(np.array([-1.0, 0, 1])).objective == pytest.approx(9)
    relaxed = rows.solve(np.array([3.0, 0.5, 0.5]), features.lower, features.upper)
    assert relaxed.objective == pytest.approx(0, abs=1e-9) and relaxed.misses.min() > 0.9


def test_none_applies_to_a_plain_model():
    m = pyo.ConcreteModel()
    m.x, m.k = pyo.Var(bounds=(0, 3)), pyo.Var(domain=pyo.Binary)
    m.cost = pyo.Objective(expr=pyo.sin(m.x * m.k))
    features = context_for(m).features
    assert not any(kind.applies(features) for kind in KINDS)
