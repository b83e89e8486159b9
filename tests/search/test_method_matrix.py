"""Every algorithm on every kind of model, and every base under both box strategies."""

import itertools
import math

import numpy as np
import pyomo.environ as pyo
import pytest
from contexts import context_for

from pyomo_cbs import problems
from pyomo_cbs.options import check_options, defaults_for
from pyomo_cbs.options.catalogue import BASES, SEARCHES
from pyomo_cbs.plugin.solve import solve_model
from pyomo_cbs.search.kernels.region import make_region, with_cut
from pyomo_cbs.search.methods.method import create
from pyomo_cbs.translation.translate import translate

INTERVAL_METHODS = ("i2de", "inde", "ogre")  # they search boxes, and take no seeds
SIZES = [0.3, 1.1, 1.25, 4.0, 6.5]


def plane(objective, *rules, bounds=(-3, 4), sense=pyo.minimize):
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(bounds=bounds), pyo.Var(bounds=bounds)
    if objective:
        model.cost = pyo.Objective(expr=objective(model.x, model.y), sense=sense)
    model.rows = pyo.ConstraintList()
    for rule in rules:
        model.rows.add(rule(model.x, model.y))
    return model


def many_minima():
    return problems.get("GP"), 3.0


def inequality():
    disk = plane(lambda x, y: x + 2 * y, lambda x, y: x**2 + y**2 <= 5, sense=pyo.maximize)
    return disk, 5.0


def equality():
    return plane(lambda x, y: x + y, lambda x, y: x**2 + y**2 == 2), -2.0


def no_bounds():
    return plane(lambda x, y: (x - 250) ** 2 + (y + 7) ** 2 + 1, bounds=(None, None)), 1.0


def partly_undefined():
    return plane(lambda x, y: x - pyo.log(x) + (pyo.sqrt(y) - 1) ** 2), 1.0


def kinked():
    return plane(lambda x, y: abs(x - 1) + abs(x + y - 3) + 2), 2.0


def pinned():
    model = plane(lambda x, y: (x - y) ** 2 + y)
    model.y.bounds = 2, 2
    return model, 2.0


def black_box():
    model = plane(None)
    model.simulate = pyo.ExternalFunction(lambda x, y: math.cosh(x - 1) + (y + 2) ** 2)
    model.cost = pyo.Objective(expr=model.simulate(model.x, model.y))
    return model, 1.0


def mixed():
    def cost(n, size, x):
        return (n * size - 7.3) ** 2 + 0.1 * n + (x - size / 2) ** 2 + 1

    model = pyo.ConcreteModel()
    model.sizes = pyo.Set(initialize=SIZES)
    model.n, model.size = pyo.Var(domain=pyo.Integers, bounds=(1, 9)), pyo.Var(domain=model.sizes)
    model.x = pyo.Var(bounds=(0, 5))
    model.cost = pyo.Objective(expr=cost(model.n, model.size, model.x))
    return model, min(cost(n, size, size / 2) for n in range(1, 10) for size in SIZES)


def knapsack():
    weights, values = np.array([5, 7, 4, 3, 8, 6]), np.array([9, 11, 5, 4, 14, 8])
    model = pyo.ConcreteModel()
    model.take = pyo.Var(range(6), domain=pyo.Binary)
    worth, load = (pyo.sum_product(a.tolist(), model.take) for a in (values, weights))
    model.worth = pyo.Objective(expr=worth, sense=pyo.maximize)
    model.fits = pyo.Constraint(expr=load <= 17)
    choices = itertools.product((0, 1), repeat=6)
    return model, max(values @ take for take in choices if weights @ take <= 17)


KINDS = [
    *(many_minima, inequality, equality, no_bounds, partly_undefined, kinked, pinned),
    *(black_box, mixed, knapsack),
]


def solve(model, algorithm, **options):
    given = {"algorithm": algorithm, "presolve": False, "threads": 1} | options
    return solve_model(model, check_options(given))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("algorithm", SEARCHES)
def test_the_optimum_is_found(algorithm, kind, request):
    if kind is many_minima and algorithm in ("inde", "ogre"):
        reason = "its boxes lead to a local minimum of Goldstein and Price's function"
        request.applymarker(pytest.mark.xfail(reason=reason, strict=True))
    model, best = kind()
    # The target only saves time: it never steers a search.
    target = best + translate(model).sense * 1e-3
    answer = solve(model, algorithm, target=target, max_evaluations=60_000)
    assert answer.feasible
    assert abs(answer.objective - best) <= 1.01e-3


@pytest.mark.parametrize("algorithm", SEARCHES)
def test_a_model_without_an_objective_is_satisfied(algorithm):
    answer = solve(plane(None, lambda x, y: x * y >= 9, lambda x, y: x - y >= 1), algorithm)
    x, y = answer.variables.values()
    assert answer.feasible and x * y >= 9 - 1e-6 and x - y >= 1 - 1e-6


@pytest.mark.parametrize("algorithm", SEARCHES)
@pytest.mark.parametrize(
    "model",
    [
        plane(lambda x, y: x, lambda x, y: x**2 + y**2 <= 1, lambda x, y: x + y >= 3),
        plane(lambda x, y: pyo.log(-1 - x**2 - y**2)),
    ],
    ids=["infeasible", "undefined"],
)
def test_a_model_with_no_solution_gets_none(algorithm, model):
    assert not solve(model, algorithm, max_evaluations=300).feasible


@pytest.mark.parametrize("cap", [1, 2, 7, 151])
@pytest.mark.parametrize("algorithm", SEARCHES)
def test_any_cap_on_evaluations_holds(algorithm, cap):
    answer = solve(mixed()[0], algorithm, max_evaluations=cap)
    assert 1 <= answer.evaluations <= cap
    assert answer.variables["size"] in SIZES and answer.variables["n"] in range(1, 10)


@pytest.mark.parametrize("algorithm", SEARCHES)
def test_a_seed_gives_one_answer(algorithm):
    model = problems.get("g09")
    first, again = (solve(model, algorithm, seed=5, max_evaluations=300) for _ in range(2))
    assert (first.variables, first.evaluations) == (again.variables, again.evaluations)


@pytest.mark.parametrize("base", BASES)
@pytest.mark.parametrize("strategy", ["cbs", "sbpga"])
def test_a_box_strategy_takes_any_base(strategy, base):
    model, best = mixed()
    answer = solve(model, strategy, base=base, target=best + 1e-3, max_evaluations=60_000)
    assert answer.objective == pytest.approx(best, abs=1.01e-3)


def two_wells():
    """The least value is 0 at (1, 1), and the other well's is 0.5 at (-2, -2)."""

    def depth(x, y):
        deep, shallow = (x - 1) ** 2 + (y - 1) ** 2, (x + 2) ** 2 + (y + 2) ** 2 + 0.5
        return pyo.Expr_if(deep <= shallow, deep, shallow)

    return plane(depth)


def prepare(base, model):
    """A base method, a context for it, and the whole box."""
    context = context_for(model, algorithm="cbs", base=base)
    region = make_region(context.genes, context.genes.lower, context.genes.upper, 1e-3)
    return create(base, context.options), context, region


@pytest.mark.parametrize("base", BASES)
def test_a_base_keeps_out_of_a_cut(base):
    method, context, region = prepare(base, two_wells())
    cut = with_cut(region, context.genes.row([-1, -1]), context.genes.row([3, 3]))
    outcome = method.run(context, cut, 5000)
    assert 0.5 <= outcome.objective < 4  # the deep well reaches 4 at the cut's edge


@pytest.mark.parametrize("base", BASES)
def test_a_base_keeps_inside_its_box(base):
    method, context, region = prepare(base, two_wells())
    outcome = method.run(context, region._replace(lower=context.genes.row([2, -3])), 5000)
    assert outcome.genes[0] >= 2 and outcome.genes[:2] == pytest.approx([2, 1], abs=0.2)


@pytest.mark.parametrize("base", [base for base in BASES if base not in INTERVAL_METHODS])
def test_a_base_is_no_worse_than_its_seed(base):
    needle = plane(lambda x, y: -pyo.exp(-1e8 * ((x - 1.234) ** 2 + (y - 2.345) ** 2)))
    method, context, region = prepare(base, needle)
    seeded = region._replace(seeds=np.array([context.genes.row([1.234, 2.345])]))
    assert method.run(context, seeded, 300).objective == pytest.approx(-1)


@pytest.mark.parametrize("base", BASES)
def test_a_base_with_no_budget_evaluates_nothing(base):
    method, context, region = prepare(base, two_wells())
    assert method.run(context, region, 0).violation == math.inf
    assert context.limits.evaluations == 0


@pytest.mark.parametrize(
    "base", [base for base in BASES if "convergence_tolerance" in defaults_for("cbs", base)]
)
def test_a_base_ends_sooner_at_a_wider_tolerance(base):
    spent = []
    for edge in (6.9, 1e-9):
        model = plane(lambda x, y: pyo.sin(9 * x) * pyo.sin(7 * y) + (x**2 + y**2) / 10)
        method, context, region = prepare(base, model)
        method.run(context, region._replace(tolerance=context.genes.row([edge, edge])), 3000)
        spent.append(context.limits.evaluations)
    assert spent[0] < spent[1]
