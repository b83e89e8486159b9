"""The contract of a subsolver: each one alone, on a model made for it whose optimum is known."""

import itertools
import math
from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo
import pytest
from contexts import context_for
from scipy.optimize import brentq

from pyomo_cbs import problems
from pyomo_cbs.search.auto import Scheduler
from pyomo_cbs.search.auto.registry import SUBSOLVERS
from pyomo_cbs.search.bounding import PROVERS
from pyomo_cbs.search.core.subsolver import Subsolver
from pyomo_cbs.search.heuristics.disjunctive import (
    BoxedMilp,
    ChoiceSearch,
    LogicBasedTree,
    PairHomotopy,
)


class Planted(NamedTuple):
    model: pyo.ConcreteModel
    optimum: float
    start: list | None = None  # a poor feasible point, for those that improve on one


def new_model(size, lower=None, upper=None, domain=pyo.Reals):
    model = pyo.ConcreteModel()
    model.x, model.rows = (
        pyo.Var(range(size), bounds=(lower, upper), domain=domain),
        pyo.ConstraintList(),
    )
    return model, list(model.x.values())


def knapsack():
    weights, values = np.random.default_rng(0).integers(5, 50, (2, 14))
    model, x = new_model(14, domain=pyo.Binary)
    model.rows.add(weights.tolist() @ np.array(x) <= 150)
    model.cost = pyo.Objective(expr=-(values.tolist() @ np.array(x)))
    choices = np.array(list(itertools.product((0, 1), repeat=14)))
    return Planted(model, -(choices @ values)[choices @ weights <= 150].max())


def undefined_start():
    model, (x, y) = new_model(2, -1, 1)
    model.rows.add(1 / (x - y) ** 2 >= 0)
    model.cost = pyo.Objective(expr=0 * x)
    return Planted(model, 0.0)


def assignment(size):
    """Quadratic. With flows that fall as the distances rise, the hidden order is the best."""
    random, places = np.random.default_rng(1), range(size)
    distance, hidden = np.triu(random.integers(1, 30, (size, size)), 1), random.permutation(size)
    distance += distance.T
    flow = (30 - distance)[hidden][:, hidden]
    model, flat = new_model(size**2, domain=pyo.Binary)
    x = np.array(flat).reshape(size, size)
    for line in (*x, *x.T):
        model.rows.add(sum(line) == 1)
    pairs = itertools.product(itertools.combinations(places, 2), itertools.permutations(places, 2))
    terms = (int(flow[i, k] * distance[j, n]) * x[i, j] * x[k, n] for (i, k), (j, n) in pairs)
    model.cost = pyo.Objective(expr=sum(terms))
    return Planted(model, np.triu((30 - distance) * distance, 1).sum())


def dispatch(count):
    """Running units share the load in inverse proportion to their losses."""
    random = np.random.default_rng(2)
    fixed, loss = random.uniform(3, 9, count), random.uniform(0.3, 1.6, count)
    model, flow = new_model(count, 0, 12)
    model.on = pyo.Var(range(count), domain=pyo.Binary)
    model.rows.add(sum(flow) == 12)
    for i in range(count):
        model.rows.add(flow[i] <= 12 * model.on[i])
    terms = (fixed[i] * model.on[i] + loss[i] * flow[i] ** 2 for i in range(count))
    model.cost = pyo.Objective(expr=sum(terms))
    choices = np.array(list(itertools.product((0, 1), repeat=count))[1:])
    optimum = (choices @ fixed + 144 / (choices @ (1 / loss))).min()
    return Planted(model, optimum, [12 / count] * count + [1] * count)


def stages(count):
    """Each stage that is bought removes a share of what is left, and a twentieth may remain."""
    random = np.random.default_rng(5)
    prices, kept = random.integers(10, 60, count), random.uniform(0.4, 0.8, count)
    model, left = new_model(count, 1e-4, 1)
    on = model.on = pyo.Var(range(count), domain=pyo.Binary)
    for i, inlet in enumerate([1.0, *left[:-1]]):
        model.rows.add(left[i] >= inlet * (1 - (1 - kept[i]) * on[i]))
    model.rows.add(left[-1] <= 0.05)
    model.cost = pyo.Objective(expr=sum(int(prices[i]) * on[i] for i in on))
    choices = np.array(list(itertools.product((0, 1), repeat=count)))
    optimum = (choices @ prices)[choices @ np.log(kept) <= math.log(0.05)].min()
    return Planted(model, optimum, [*np.cumprod(kept) * 1.001, *[1] * count])


def odd_cycles():
    """Six triangles, of whose corners one at most may be taken. The LP takes half of each."""
    model, x = new_model(18, domain=pyo.Binary)
    for first in range(0, 18, 3):
        for a, b in itertools.combinations(x[first : first + 3], 2):
            model.rows.add(a + b <= 1)
    model.cost = pyo.Objective(expr=-sum(x))
    return Planted(model, -6)


def exact_cover():
    """Only one set of columns adds up to the limits, as the matrix is square and regular."""
    random = np.random.default_rng(3)
    matrix, chosen = random.integers(1, 9, (30, 30)), random.integers(2, size=30)
    model, x = new_model(30, domain=pyo.Binary)
    for row in matrix:
        model.rows.add(row.tolist() @ np.array(x) == int(row @ chosen))
    model.cost = pyo.Objective(expr=pyo.log(1 + sum(x)))
    return Planted(model, math.log(1 + chosen.sum()))


def queens(size=8):
    """Any placing will do. The LP's vertices are fractional."""
    model, flat = new_model(size**2, domain=pyo.Binary)
    board = np.array(flat).reshape(size, size)
    for line in (*board, *board.T):
        model.rows.add(sum(line) == 1)
    for side, offset in itertools.product((board, board[::-1]), range(2 - size, size - 1)):
        model.rows.add(sum(side.diagonal(offset)) <= 1)
    model.cost = pyo.Objective(expr=sum(flat))
    return Planted(model, size)


def gears():
    model, (a, b, c, d) = new_model(4, 12, 31, pyo.Integers)
    model.cost = pyo.Objective(expr=1e6 * abs(a * b / (c * d) - 0.2718))
    products = np.outer(range(12, 32), range(12, 32)).ravel()
    return Planted(model, 1e6 * np.abs(products[:, None] / products - 0.2718).min())


def many_minima():
    return Planted(problems.get("GP"), 3.0)


def staircase():
    model, x = new_model(4, -20, 20)
    model.cost = pyo.Objective(expr=sum((pyo.floor(v) - 7.5 + 3 * i) ** 2 for i, v in enumerate(x)))
    return Planted(model, 1.0)


def fees():
    """Only with each amount right at its threshold is no fee due."""
    model, x = new_model(3, 0, 10)
    model.rows.add(sum(x) >= 6)
    due = (pyo.Expr_if(v > i + 1, 9, 0) for i, v in enumerate(x))
    model.cost = pyo.Objective(expr=sum(due) + sum((i + 1) * v for i, v in enumerate(x)))
    return Planted(model, 14.0)


def chain_of_equations():
    model, x = new_model(40, 0.01, 50)
    value = 2.0
    for before, after in zip([value, *x], x, strict=False):
        model.rows.add(after * pyo.exp(after / 9) == 1.1 * before + 1)
        value = brentq(lambda v, inlet=value: v * math.exp(v / 9) - 1.1 * inlet - 1, 0, 50)
    model.cost = pyo.Objective(expr=x[-1])
    return Planted(model, value)


def packing():
    return Planted(problems.packing(5), -0.5)  # the corners and the middle


MODELS = {
    "milp": knapsack,
    "sampling": undefined_start,
    "annealing": lambda: assignment(8),
    "nlp tree": lambda: dispatch(7),
    "tabu": lambda: assignment(5),
    "linear start": exact_cover,
    "multistart": many_minima,
    "block start": chain_of_equations,
    "packing": packing,
    "evolution": staircase,
    "outer approximation": lambda: dispatch(7),
    "diving": odd_cycles,
    "pump": queens,
    "lns": lambda: dispatch(10),
    "nlp lns": lambda: dispatch(7),
    "propagation lns": lambda: stages(12),
    "enumeration": gears,
    "thresholds": fees,
}
KINDS = {kind.name: kind for kind in SUBSOLVERS}
NEED_A_POINT = ("lns", "nlp lns", "propagation lns")


def prepared(name, reach=False, **options):
    planted = MODELS[name]()
    context = context_for(planted.model, relaxable=True, **options)
    context.limits.charge({"linear start": 9.0, "enumeration": 2.0}.get(name, 0.0))  # they wait
    if reach:
        context.target = planted.optimum + 1e-6 * max(abs(planted.optimum), 1)
    start = planted.start if name in NEED_A_POINT else context.problem.start_point()
    context.solutions.add_to_pool(context.try_solution(start))
    return context, planted


def run(context, *kinds):
    with np.errstate(all="ignore"):
        Scheduler(context, subsolvers=kinds).run()
    return [(found.objective, found.evaluations) for found in context.solutions.history]


def test_each_registered_subsolver_has_a_model_here():
    """Those for disjunctions and for proofs have test files of their own."""
    others = BoxedMilp, PairHomotopy, ChoiceSearch, LogicBasedTree, *PROVERS
    assert list(KINDS) == [*MODELS, *(kind.name for kind in others)]


@pytest.mark.parametrize("name", MODELS)
def test_alone_it_reaches_the_optimum_with_members_of_the_domains_and_no_false_bound(name):
    context, planted = prepared(name, reach=True)
    run(context, KINDS[name])
    assert context.incumbent.feasible and context.incumbent.source == name
    assert context.incumbent.objective == pytest.approx(planted.optimum, rel=2e-6, abs=2e-6)
    assert context.bounds.best.value <= planted.optimum + 1e-9
    for found in (*context.solutions.history, *context.solutions.pool):
        pairs = zip(context.problem.variables, found.point, strict=True)
        assert all(variable.nearest(x) == x for variable, x in pairs)


@pytest.mark.parametrize("name", MODELS)
def test_it_repeats_with_a_seed_whatever_else_draws_random_numbers(name):
    class Bystander(Subsolver):
        name = "bystander"
        applies = classmethod(lambda cls, features: True)

        def patience(self):
            return 3

        def steps(self):
            while True:
                self.context.generator.random(5), self.context.spawn_seeds()
                yield None

    alone = run(prepared(name, reach=True, seed=4)[0], KINDS[name])
    assert run(prepared(name, reach=True, seed=4)[0], Bystander, KINDS[name]) == alone


@pytest.mark.parametrize("name", MODELS)
def test_its_steps_keep_their_work_limit(name):
    context, limit = prepared(name)[0], 2e-3
    context.activate(name)
    steps, spent = KINDS[name](context).steps(), []
    with np.errstate(all="ignore"):
        for _ in range(30):
            before = context.limits.work
            context.limits.step_end = before + limit
            ended = next(steps, "ended") == "ended"
            spent.append(context.limits.work - before)
            if ended:
                break
    # The first step also builds and compiles. A step ends at the next point where it can.
    assert max(spent[1:], default=0) < 10 * limit
