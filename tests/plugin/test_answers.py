"""Whatever is reported as feasible is so by Pyomo's own evaluation, from every method."""

import itertools
import math
import random
import runpy

import pyomo.environ as pyo
import pytest
from pyomo.core.base.param import IndexedParam
from pyomo.core.expr import Expr_ifExpression
from pytest import approx
from random_expressions import pyomo_value, random_expression

from pyomo_cbs import problems
from pyomo_cbs.options import ALGORITHMS, SEARCHES, check_options
from pyomo_cbs.plugin.solve import solve_model

SUCCESS = ("solved", "proven_optimal")


def random_model(seed, continuous):
    """A model of discrete and `continuous` variables, and the members of the discrete ones."""
    rng, m = random.Random(seed), pyo.ConcreteModel()
    m.table = pyo.Param(range(-2, 3), initialize=lambda _, i: rng.uniform(-2, 2))
    m.sizes = pyo.Set(initialize=sorted({round(rng.uniform(-3, 3), 2) for _ in range(5)}))
    m.steps = pyo.RangeSet(-3, 3, 2)
    m.k, m.flag = pyo.Var(domain=pyo.Integers, bounds=(-2, 2)), pyo.Var(domain=pyo.Binary)
    m.size, m.step = pyo.Var(domain=m.sizes), pyo.Var(domain=m.steps)
    m.x = pyo.Var(range(continuous), bounds=lambda *_: rng.choice([(-2, 3), (0, 1), (0.5, None)]))
    members = [range(-2, 3), (0, 1), m.sizes, m.steps]
    leaves = [m.k, m.flag, m.size, m.step, *m.x.values()]
    for var, values in zip(leaves, members + [[0.5, 0.8, 1]] * continuous, strict=True):
        var.value = rng.choice(list(values))

    def expression():
        while True:
            found = random_expression(rng, leaves, rng.randint(1, 3), m.table) + rng.choice(leaves)
            if abs(value := pyomo_value(found) or math.nan) < 1e3:
                return found, value

    used = sum(rng.uniform(0.01, 0.1) * var**2 for var in leaves)
    m.cost = pyo.Objective(expr=expression()[0] + used)
    if rng.random() < 0.5:
        m.cost.set_value(-m.cost.expr)
        m.cost.sense = pyo.maximize
    m.rows = pyo.ConstraintList()
    for _ in range(rng.randint(1, 3)):
        body, value = expression()
        value += rng.choice([0] * 5 + [1.37])  # or the values above would always be feasible
        m.rows.add(rng.choice([body == value, body <= value, (value - 0.1, body, value + 1)]))
    if rng.random() < 0.7:
        for var in leaves:
            var.value = None
    return m, members


def lazy_value(expression):
    """Pyomo's value, with only the branches that are taken."""
    if isinstance(expression, IndexedParam):
        return expression
    if isinstance(expression, int | float) or not expression.is_expression_type():
        return pyo.value(expression)
    if isinstance(expression, Expr_ifExpression):
        return lazy_value(expression.args[1 if lazy_value(expression.args[0]) else 2])
    value = expression._apply_operation(list(map(lazy_value, expression.args)))
    return float(pyo.value(value))  # a complex number fails here


def feasible_objective(model):
    """The objective at the model's values, or None if they are not feasible."""
    try:
        for row in model.rows.values():
            lower, body, upper = row.to_bounded_expression()
            value = lazy_value(body)
            if not (lower is None or value >= lower - 1e-6) or not value <= upper + 1e-6:
                return None
        return lazy_value(model.cost.expr)
    except (ArithmeticError, ValueError, KeyError, TypeError):
        return None


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_a_reported_point_is_feasible_with_the_reported_objective(solve, algorithm):
    found, first = 0, 20 * [*SEARCHES, "local"].index(algorithm)
    for seed in range(first, first + (12 if algorithm in SEARCHES else 36)):
        model, _ = random_model(seed, continuous=seed % 3)
        before = [var.value for var in model.component_data_objects(pyo.Var)]
        result = solve(model, algorithm=algorithm, max_evaluations=600, presolve=seed % 4 > 0)
        variables = list(model.component_data_objects(pyo.Var))
        if result.status_name == "unbounded" or result.mean_violation > 0:
            assert result.status_name not in SUCCESS, seed
            assert [var.value for var in variables] == before, seed
            continue
        found += 1
        assert feasible_objective(model) == approx(result.objective, rel=1e-12), seed
        assert result.evaluations <= 600 and type(model.k.value) is int, seed
        for var in variables:
            assert var.value in var.domain and var.lb <= var.value <= (var.ub or math.inf), seed
    assert found >= 5


@pytest.mark.parametrize("seed", range(1000, 1030))
def test_the_default_finds_what_enumeration_finds(solve, seed):
    model, members = random_model(seed, continuous=0)
    result, values = solve(model, load_solutions=False), []
    for point in itertools.product(*members):
        model.k.value, model.flag.value, model.size.value, model.step.value = point
        if (value := feasible_objective(model)) is not None:
            values.append(value)
    if values:
        best = (min if model.cost.sense == pyo.minimize else max)(values)
        assert result.status_name in SUCCESS and result.objective == approx(best, rel=1e-9)
    else:
        assert result.status_name in ("no_feasible_point", "proven_infeasible")


def one_variable(objective, *rows, fixed=None, **declaration):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(**{"bounds": (-1, 2)} | declaration)
    m.cost = pyo.Objective(expr=objective(m.x))
    m.rows = pyo.Constraint(range(len(rows)), rule=lambda m, i: rows[i](m.x))
    if fixed is not None:
        m.x.fix(fixed)
    return m


def plain(x):
    return x


def crossed_range():
    m = one_variable(plain)
    m.least = pyo.Param(initialize=1, mutable=True)
    m.between = pyo.Constraint(expr=(m.least, m.x**3, 0))
    return m


# A model, and its optimum or None.
EDGES = {
    "empty model": (pyo.ConcreteModel, "no objective"),
    "no variables": (lambda: one_variable(lambda _: 4), 4),
    "all fixed": (lambda: one_variable(plain, lambda x: x >= 1, fixed=1.5), 1.5),
    "all fixed, infeasible": (lambda: one_variable(plain, lambda x: x >= 1, fixed=0), None),
    "all fixed, undefined": (lambda: one_variable(pyo.log, fixed=0), None),
    "equal bounds": (lambda: one_variable(pyo.exp, bounds=(0, 0)), 1),
    "constant objective": (lambda: one_variable(lambda _: 4, lambda x: x**2 >= 3.5), 4),
    "infeasible by declaration": (
        lambda: one_variable(plain, lambda _: pyo.Constraint.Infeasible),
        None,
    ),
    "empty domain": (lambda: one_variable(plain, domain=pyo.EmptySet), None),
    "no integer": (lambda: one_variable(plain, domain=pyo.Integers, bounds=(0.2, 0.8)), None),
    "crossed bounds": (lambda: one_variable(plain, bounds=(2, 1)), None),
    "crossed range": (crossed_range, None),
    "undefined everywhere": (lambda: one_variable(lambda x: pyo.sqrt(-1 - x**2)), None),
    "undefined row": (lambda: one_variable(plain, lambda x: pyo.log(x - 5) <= 1), None),
    "huge objective": (lambda: one_variable(lambda x: 1e300 * ((x - 1) ** 2 + 1)), 1e300),
    "huge bounds": (lambda: one_variable(plain, bounds=(1e299, 1e300)), 1e299),
    "widest bounds": (lambda: one_variable(plain, bounds=(-1e308, 1e308)), -1e308),
    "huge integers": (lambda: one_variable(plain, domain=pyo.Integers, bounds=(1e20, 1e30)), 1e20),
    "jump": (lambda: one_variable(lambda x: pyo.Expr_if(x >= 0.5, 1 + x, 3 - x)), 1.5),
    "start outside": (lambda: one_variable(lambda x: 3 + x, initialize=-9), 2),
    "start is NaN": (lambda: one_variable(lambda x: 3 + x, initialize=math.nan), 2),
}


@pytest.mark.parametrize("algorithm", ALGORITHMS)
@pytest.mark.parametrize("edge", EDGES)
def test_edges(edge, algorithm):
    build, best = EDGES[edge]
    cap = {} if algorithm == "auto" else {"max_evaluations": 400}
    answer = solve_model(build(), check_options({"algorithm": algorithm, **cap}))
    assert answer.feasible == (best is not None)
    if best is None:
        assert answer.status not in SUCCESS and not answer.designs
    elif best == "no objective":
        assert answer.objective is None and answer.status in SUCCESS
    else:
        assert answer.status != "unbounded" and answer.bound <= best <= answer.objective
        if algorithm == "auto" or answer.status == "proven_optimal":
            assert answer.status in SUCCESS and answer.objective == approx(best)


@pytest.mark.parametrize("algorithm", ["auto", "de"])
@pytest.mark.parametrize("slope", [1, 0])
def test_rounding_far_out_does_not_hide_a_contradiction(m, solve, algorithm, slope):
    m.x, m.y = pyo.Var(), pyo.Var()
    m.cost = pyo.Objective(expr=m.y * slope)
    m.above, m.below = pyo.Constraint(expr=m.y >= m.x), pyo.Constraint(expr=m.y <= m.x - 1)
    result = solve(m, algorithm=algorithm)
    assert result.status_name == "proven_infeasible"
    assert "'above'" in result.message and "'below'" in result.message


def test_an_optimum_far_out_is_neither_unbounded_nor_a_contradiction(m, solve):
    m.x, m.y = pyo.Var(), pyo.Var()
    m.cost = pyo.Objective(expr=-m.y)
    m.below, m.cap = pyo.Constraint(expr=m.y <= m.x), pyo.Constraint(expr=2 * m.x - m.y <= 1e13)
    result = solve(m)
    assert (result.status_name, result.objective) == ("proven_optimal", approx(-1e13))


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_a_feasible_start_is_never_made_worse(solve, algorithm):
    needle = one_variable(lambda x: pyo.Expr_if(abs(x - 0.123) <= 1e-13, -5, x), initialize=0.123)
    assert solve(needle, algorithm=algorithm, max_evaluations=300).objective == -5


@pytest.mark.parametrize(
    "options",
    [
        {"algorithm": "auto"},
        {"algorithm": "cbs", "effort": 0.05},
        {"algorithm": "cbs", "max_evaluations": 30_001},
        {"algorithm": "de", "effort": math.inf, "max_evaluations": 100_003},
        {"algorithm": "dev", "effort": math.inf, "target": 6100},
        {"algorithm": "mbh", "effort": 2, "solutions": 3, "stall_hops": 3, "stall_restarts": 1},
    ],
    ids=str,
)
def test_the_answer_is_the_same_for_any_number_of_threads(options):
    model = problems.get("pressure_vessel")
    answers = [solve_model(model, check_options(options | {"threads": n})) for n in (1, 2, 5)]
    first, *others = [(a.status, a.evaluations, a.variables, a.designs) for a in answers]
    assert others == [first, first]


def test_equalities_that_no_sample_meets(m, solve):
    """On this circle the product is least where two of the sides are equal."""
    m.side = pyo.Var(range(3), bounds=(0, 20))
    m.edges = pyo.Constraint(expr=sum(m.side.values()) == 12)
    m.diagonal = pyo.Constraint(expr=sum(side**2 for side in m.side.values()) == 54)
    m.volume = pyo.Objective(expr=pyo.prod(m.side.values()))
    assert solve(m).objective == approx(5 * 5 * 2)


def test_a_miss_that_is_small_only_in_relative_terms_counts(m, solve):
    m.n = pyo.Var(range(2), domain=pyo.Integers, bounds=(0, 4000), initialize=3)
    m.need = pyo.Constraint(expr=m.n[0] * m.n[1] >= 4000**2 + 1)
    for presolve in (True, False):
        assert solve(m, presolve=presolve).status_name not in SUCCESS and m.n[0].value == 3


def test_the_kinds_of_model_that_trouble_other_solvers(benchmark_data, solve):
    if not (benchmark_data / "user_cases.py").exists():
        pytest.skip("needs user_cases.py among the benchmark data")
    cases = runpy.run_path(benchmark_data / "user_cases.py")
    builders = {name: build for name, build in cases.items() if name.startswith("case_")}
    assert builders
    for name, build in builders.items():
        model, expected = build()
        if expected == cases["NO_FEASIBLE_POINT"]:
            assert solve(model).status_name not in SUCCESS, name
        else:
            assert solve(model).status_name in SUCCESS, name
            assert pyo.value(model.obj) == approx(expected, rel=1e-6, abs=1e-6), name
            for row in model.component_data_objects(pyo.Constraint):
                assert row.slack() >= -1e-6, name
