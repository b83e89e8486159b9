"""`algorithm="local"`, and the default's local solves of large smooth models."""

import itertools
import math
import random

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.dae import ContinuousSet, DerivativeVar
from scipy import optimize

import pyomo_cbs
from pyomo_cbs.model.flat.problem import FlatProblem
from pyomo_cbs.search.nlp.barrier import kkt, newton
from pyomo_cbs.search.nlp.barrier.quasi_newton import LimitedMemory


def solve(model, **options):
    return pyo.SolverFactory("cbs").solve(model, threads=1, **options).solver


@pytest.fixture
def in_arrays(monkeypatch):
    """The solve may not build the general problem."""
    monkeypatch.setattr(FlatProblem, "general", None)


def tank(elements=20, unit=1.0, weight=1.0):
    """With e = level - 1 and v = inflow - sqrt(level), it is e' = v at the cost of the integral of
    e^2 + v^2. By Riccati's equation the optimum is (first - 1)^2 tanh(2)."""
    m = pyo.ConcreteModel()
    m.t, m.first = ContinuousSet(bounds=(0, 2)), pyo.Param(mutable=True, initialize=1.8)
    m.level = pyo.Var(m.t, bounds=(0.1 * unit, 4 * unit), initialize=1.5 * unit)
    m.inflow, m.spent = pyo.Var(m.t, bounds=(0, 5), initialize=1), pyo.Var(m.t, initialize=0)
    m.rise, m.rate = DerivativeVar(m.level, initialize=0), DerivativeVar(m.spent, initialize=0)

    def net(t):
        return m.inflow[t] - pyo.sqrt(m.level[t] / unit)

    def cost(t):
        return weight * ((m.level[t] / unit - 1) ** 2 + net(t) ** 2)

    m.begins = pyo.Constraint(expr=m.level[0] == unit * m.first)
    m.balance = pyo.Constraint(
        m.t, rule=lambda _, t: m.rise[t] == unit * net(t) if t else m.spent[0] == 0
    )
    m.tally = pyo.Constraint(m.t, rule=lambda _, t: m.rate[t] == cost(t) if t else m.inflow[0] == 1)
    pyo.TransformationFactory("dae.collocation").apply_to(m, nfe=elements, ncp=3)
    m.cost = pyo.Objective(expr=m.spent[2])
    return m


@pytest.mark.parametrize("algorithm", ["auto", "local"])
@pytest.mark.parametrize(("unit", "weight"), [(1, 1), (1e-7, 1), (1e6, 1e-8), (1, 1e9)])
def test_a_dae_has_its_optimum_and_its_duals_in_any_units(in_arrays, algorithm, unit, weight):
    m = tank(unit=unit, weight=weight)
    m.dual, m.slack = (pyo.Suffix(direction=pyo.Suffix.IMPORT) for _ in range(2))
    result = solve(m, algorithm=algorithm)
    assert result.status_name in ("solved", "proven_optimal")
    assert m.cost() == pytest.approx(weight * 0.64 * math.tanh(2), rel=1e-5)
    assert m.dual[m.begins] == pytest.approx(weight / unit * 1.6 * math.tanh(2), rel=1e-5)
    assert abs(m.slack[m.begins]) < 1e-12 * unit


def test_a_solve_that_is_stopped_at_a_local_optimum_gives_duals(in_arrays):
    m = tank(150)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    assert solve(m, callback=lambda _: True).status_name == "interrupted"
    assert m.dual[m.begins] == pytest.approx(1.6 * math.tanh(2), rel=1e-5)


def valley(size=30):
    """Any split of each pair's total is optimal, and the start is near a bound."""
    m = pyo.ConcreteModel()
    m.a, m.b = (pyo.Var(range(size), bounds=(0, 10), initialize=x) for x in (1e-3, 2 - 1e-3))
    m.total = pyo.Var(range(size), initialize=4)
    m.mix = pyo.Constraint(range(size), rule=lambda _, i: m.total[i] == (m.a[i] + m.b[i]) ** 2)
    m.cost = pyo.Objective(expr=sum((total - 4) ** 2 for total in m.total.values()))
    return m


def test_from_a_converged_point_it_stays_there():
    m = valley()
    assert solve(m, algorithm="local").evaluations < 10
    assert all(a.value == pytest.approx(1e-3, abs=1e-4) for a in m.a.values())


def test_without_an_objective_it_moves_no_further_than_the_rows_ask():
    m = valley()
    m.cost.deactivate()
    m.total.fix(4.04)
    assert solve(m, algorithm="local").max_violation < 1e-9
    assert all(1e-3 <= a.value <= 0.011 for a in m.a.values())  # the sum must rise by 0.01


@pytest.mark.parametrize(("start", "end"), [(-2, -1), (2, 1)])
@pytest.mark.parametrize("is_plain", [True, False])
def test_it_descends_from_the_start_and_seeks_no_better_optimum(start, end, is_plain):
    m = pyo.ConcreteModel()
    m.x, m.idle = pyo.Var(initialize=start), pyo.BooleanVar()
    m.cost = pyo.Objective(expr=3 * m.x**4 - m.x**3 - 6 * m.x**2 + 3 * m.x)
    if not is_plain:
        m.logic = pyo.LogicalConstraint(expr=m.idle | ~m.idle)
    assert solve(m, algorithm="local").status_name == "solved"
    assert m.x.value == pytest.approx(end, abs=1e-6)


@pytest.mark.parametrize(("given", "kept"), [(1, 1), (None, 3)])
def test_a_discrete_variable_keeps_its_value_or_is_rounded(given, kept):
    m = pyo.ConcreteModel()
    m.k, m.x = pyo.Var(domain=pyo.Integers, bounds=(0, 9), initialize=given), pyo.Var()
    m.cost = pyo.Objective(expr=(m.k - 3.2) ** 2 + (m.x - m.k) ** 2)
    solve(m, algorithm="local")
    assert m.k.value == kept and type(m.k.value) is int and m.x.value == pytest.approx(kept)


def test_it_does_not_call_an_infeasible_or_an_unbounded_model_solved():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(initialize=1), pyo.Var(initialize=1)
    m.cost, m.disc = pyo.Objective(expr=-m.x), pyo.Constraint(expr=m.x**2 + m.y**2 <= 1)
    m.far = pyo.Constraint(expr=m.x * m.y >= 1)
    assert solve(m, algorithm="local").status_name in ("no_feasible_point", "proven_infeasible")
    m.disc.deactivate()
    assert solve(m, algorithm="local").status_name in ("unbounded", "evaluation_limit")


SIZE = 250
AIMS = np.linspace(1, 3, SIZE) + np.random.default_rng(0).normal(size=SIZE) / 4


def rising(term):
    m = pyo.ConcreteModel()
    x = m.x = pyo.Var(range(SIZE), bounds=(0.01, 9), initialize=1)
    m.rises = pyo.Constraint(range(SIZE - 1), rule=lambda _, i: x[i] <= x[i + 1])
    m.cost = pyo.Objective(expr=sum(term(x[i], float(AIMS[i])) for i in x))
    return m


# Each is a Bregman divergence, so the isotonic regression of the aims is optimal for all.
CONVEX = {
    "square": lambda x, a: (x - a) ** 2,
    "expanded": lambda x, a: x * x - 2 * a * x,
    "entropy": lambda x, a: x - a * pyo.log(x),
}


@pytest.mark.parametrize("term", CONVEX.values(), ids=CONVEX)
@pytest.mark.parametrize("through_a_variable", [False, True])
def test_a_convex_model_is_solved_once_and_proven(in_arrays, term, through_a_variable):
    m = rising(term)
    best = sum(map(term, optimize.isotonic_regression(AIMS).x.tolist(), AIMS.tolist()))
    if through_a_variable:
        m.total = pyo.Var()
        m.defined = pyo.Constraint(expr=m.cost.expr == -2 * m.total)
        m.cost.expr, m.cost.sense, best = m.total, pyo.maximize, -best / 2
    results = pyo.SolverFactory("cbs").solve(m)
    assert (results.solver.status_name, results.solver.bound_source) == (
        "proven_optimal",
        "convexity",
    )
    assert list(results.solver.statistics) == ["local"] and m.cost() == pytest.approx(
        best, rel=1e-7
    )
    bound = results.problem.upper_bound if through_a_variable else results.problem.lower_bound
    assert 0 <= int(m.cost.sense) * (best - bound) + 1e-9 < 1e-6 * abs(best)


@pytest.mark.parametrize(("coupling", "is_convex"), [(0.9, True), (1.1, False)])
def test_a_quadratic_is_proven_only_if_it_is_semidefinite(coupling, is_convex):
    m = pyo.ConcreteModel()
    x = m.x = pyo.Var(range(SIZE), bounds=(-1, 1), initialize=0)
    m.cost = pyo.Objective(
        expr=sum(x[i] ** 2 + coupling * x[i] * x[i - 1 if i else SIZE - 1] for i in x)
    )
    result = solve(m, max_evaluations=500)
    assert (result.bound_source == "convexity") == is_convex
    assert result.objective == pytest.approx(min(0, SIZE * (1 - coupling)), abs=1e-5) or (
        not is_convex and result.objective < 0
    )


NOT_CONVEX = {
    "cube": lambda x, p: (x - 2) ** 3,
    "root of a square": lambda x, p: pyo.sqrt((x - 2) ** 2 + 1) ** 0.5,
    "mixed signs within": lambda x, p: pyo.exp(p * x**2 / 50),
    "mixed weights": lambda x, p: p * (x - 2) ** 4,
    "pole": lambda x, p: 1 / (x - 0.5) ** 2 + x**2,
    "logarithm": lambda x, p: pyo.log(x**2 + 1) + x * pyo.log(x + 1) * p,
}


@pytest.mark.parametrize("term", NOT_CONVEX.values(), ids=NOT_CONVEX)
def test_no_bound_comes_from_a_term_that_is_not_convex(term):
    m = rising(lambda x, aim: term(x, 1.0 if aim < 2.5 else -1.0))
    assert solve(m, max_evaluations=150).bound_source != "convexity"


def test_starts_that_disagree_lead_on_to_the_portfolio():
    """The start lies in the worse of two basins of the first three variables."""
    m = rising(CONVEX["square"])
    y = m.y = pyo.Var(range(3), bounds=(-2, 2), initialize=1)
    m.cost.expr += sum(3 * v**4 - v**3 - 6 * v**2 + 3 * v for v in y.values())
    result = solve(m, effort=0.5)
    assert "multistart" in result.statistics
    assert [v.value for v in y.values()] == pytest.approx([-1] * 3, abs=1e-3)


@pytest.mark.parametrize("has_objective", [False, True])
def test_a_square_linear_system_is_solved_once(in_arrays, has_objective):
    """u'' = 25 u between 1 and exp(-5), by central differences."""
    m, n = pyo.ConcreteModel(), 2000
    u = m.u = pyo.Var(range(n + 1))
    m.bend = pyo.Constraint(
        range(1, n), rule=lambda _, i: (u[i - 1] - 2 * u[i] + u[i + 1]) * n**2 == 25 * u[i]
    )
    m.ends = pyo.Constraint([0, n], rule=lambda _, i: u[i] == math.exp(-5 * i / n))
    if has_objective:
        m.cost = pyo.Objective(expr=u[7])
    result = solve(m)
    assert result.status_name == "proven_optimal" and result.evaluations == 1
    assert u[n // 2].value == pytest.approx(math.exp(-2.5), rel=1e-5)


def test_a_singular_square_system_is_not_taken_for_one_with_a_single_solution():
    m = pyo.ConcreteModel()
    x = m.x = pyo.Var(range(SIZE), bounds=(-1, 1))
    m.ring = pyo.Constraint(
        range(SIZE), rule=lambda _, i: 0.1 * x[i] == 0.3 * x[(i + 1) % SIZE] / 3
    )
    m.cost = pyo.Objective(expr=x[0])
    assert solve(m).objective == pytest.approx(-1)


def test_every_pair_in_the_objective():
    """By Hadamard's bound on a Vandermonde determinant, the roots of unity are best, at n log n."""
    m, n, draw = pyo.ConcreteModel(), 100, random.Random(0)
    x, y = m.x, m.y = [
        pyo.Var(range(n), initialize=lambda *_: draw.uniform(-0.5, 0.5)) for _ in "xy"
    ]
    m.inside = pyo.Constraint(range(n), rule=lambda _, i: x[i] ** 2 + y[i] ** 2 <= 1)
    squares = (
        (x[i] - x[j]) ** 2 + (y[i] - y[j]) ** 2 for i, j in itertools.combinations(range(n), 2)
    )
    m.spread = pyo.Objective(expr=sum(map(pyo.log, squares)), sense=pyo.maximize)
    assert solve(m, target=0.99 * n * math.log(n)).objective >= 0.99 * n * math.log(n)


def test_quasi_newton_steps_where_the_hessian_is_too_dense_to_build(in_arrays, monkeypatch):
    """All share one shift from their aims, which the square of their sum decides."""
    m, n, pairs = pyo.ConcreteModel(), 3000, []
    learn = LimitedMemory.learn
    monkeypatch.setattr(LimitedMemory, "learn", lambda *given: pairs.append(learn(*given)))
    x = m.x = pyo.Var(range(n), bounds=(-5, 5))
    m.cost = pyo.Objective(expr=sum((x[i] - i / n) ** 2 for i in x) + sum(x.values()) ** 2 / n)
    assert solve(m, algorithm="local").status_name == "solved" and pairs
    shift = sum(i / n for i in range(n)) / n / 2
    assert [x[i].value for i in x] == pytest.approx([i / n - shift for i in x], abs=1e-6)


def test_no_factor_is_made_that_fills_in_where_quasi_newton_steps_are_far_cheaper(monkeypatch):
    monkeypatch.setattr(newton, "_SLOW", 0.0)
    monkeypatch.setattr(newton, "_DENSE", 5.0)
    draw, sizes, factorise = np.random.default_rng(0), [], kkt.Kkt.factorise
    monkeypatch.setattr(
        kkt.Kkt,
        "factorise",
        lambda own, *given: sizes.append(own.entries) or factorise(own, *given),
    )
    m, n = pyo.ConcreteModel(), 1500
    x = m.x = pyo.Var(range(n), bounds=(-2, 2), initialize=lambda *_: draw.uniform(-1, 1))
    ties = ((x[i] - x[j]) ** 2 for i in x for j in draw.integers(0, n, 4).tolist())
    m.energy = pyo.Objective(expr=sum(v**4 - 4 * v for v in x.values()) + sum(ties))
    assert solve(m, algorithm="local").objective == pytest.approx(-3 * n, rel=1e-8)
    assert max(sizes) == n


def test_a_variable_that_an_interior_point_leaves_near_zero_becomes_zero(in_arrays):
    """The check holds a row to its own terms, which here all vanish."""
    m = rising(CONVEX["square"])
    flow = m.flow = pyo.Var(range(40), bounds=(0, 1), initialize=0.5)
    m.passes = pyo.Constraint(
        range(39), rule=lambda _, i: flow[i + 1] == flow[i] * pyo.sqrt(m.x[i])
    )
    m.cost.expr += flow[0]
    assert solve(m, algorithm="local").status_name == "solved"
    assert all(abs(row.body()) <= 1e-6 * flow[i + 1].value for i, row in m.passes.items())


@pytest.mark.parametrize(
    ("spoil", "named"),
    [
        (lambda m: m.x[3].setlb(math.nan), r"x\[3\]"),
        (lambda m: m.x[3].fix(None), r"x\[3\]"),
        (lambda m: m.rises[5].set_value(m.x[5] * math.nan <= m.x[6] ** 2), r"rises\[5\]"),
    ],
)
def test_bad_data_are_named_in_a_large_model_too(spoil, named):
    spoil(m := rising(CONVEX["square"]))
    with pytest.raises(pyomo_cbs.UnsupportedModelError, match=named):
        solve(m)


def test_the_duals_of_thousands_of_inequalities_are_those_of_the_exact_optimum(in_arrays):
    """Stationarity makes each dual the sum of the objective's slopes up to its row."""
    size, m = 3000, pyo.ConcreteModel()
    aims = np.linspace(0, 30, size) + np.random.default_rng(0).normal(size=size) / 50
    x = m.x = pyo.Var(range(size), bounds=(-9, 99))
    m.rises = pyo.Constraint(range(size - 1), rule=lambda _, i: x[i] <= x[i + 1])
    m.cost = pyo.Objective(expr=sum((x[i] - float(aims[i])) ** 2 for i in x))
    m.dual, m.rc = (pyo.Suffix(direction=pyo.Suffix.IMPORT) for _ in range(2))
    solve(m, algorithm="local")
    nearest = optimize.isotonic_regression(aims).x
    duals = np.array([m.dual[row] for row in m.rises.values()])
    np.testing.assert_allclose(duals, np.cumsum(2 * (nearest - aims))[:-1], atol=1e-3)
    assert not duals[np.diff(nearest) > 1e-2].any() and not any(m.rc.values())


@pytest.mark.parametrize("unit", [1e-13, 1e-10, 1e-6, 1e10])
def test_the_unit_of_the_inequalities_changes_neither_the_optimum_nor_the_bound(in_arrays, unit):
    m = pyo.ConcreteModel()
    x = m.x = pyo.Var(range(SIZE), bounds=(0, 3))
    m.cap = pyo.Constraint(range(0, SIZE, 2), rule=lambda _, i: unit * (x[i] + x[i + 1]) <= unit)
    m.cost = pyo.Objective(expr=sum((v - 1.5) ** 2 for v in x.values()))
    results = pyo.SolverFactory("cbs").solve(m)
    assert results.solver.status_name == "proven_optimal"
    assert m.cost() == pytest.approx(SIZE, rel=1e-7) and results.problem.lower_bound <= SIZE + 1e-9


@pytest.mark.parametrize(("bound", "start"), [(1e6, None), (1e12, None), (1e9, 5), (None, 40)])
@pytest.mark.parametrize("through_a_variable", [False, True])
def test_loose_bounds_and_a_steep_start_cost_no_accuracy(bound, start, through_a_variable):
    """One row in odd units has all sizes guessed."""
    m = pyo.ConcreteModel()
    x = m.x = pyo.Var(range(20), bounds=(0, bound), initialize=start)
    m.odd = pyo.Constraint(expr=1e-5 * x[0] + 1e-5 * x[1] >= 1e-5)
    m.cost = pyo.Objective(expr=sum(pyo.exp(v) - 3 * v for v in x.values()))
    if through_a_variable:
        m.total = pyo.Var()
        m.defined = pyo.Constraint(expr=m.total == m.cost.expr)
        m.cost.expr = m.total
    assert solve(m, algorithm="local").status_name == "solved"
    assert [v.value for v in x.values()] == pytest.approx([math.log(3)] * 20, rel=1e-5)


@pytest.mark.parametrize(("dent", "bound"), [(0, 10), (1e-10, 1e6), (1e-13, 1e8)])
def test_a_quadratic_that_is_all_but_convex_has_no_false_bound(dent, bound):
    """With all at one bound, only the dent is left."""
    m = pyo.ConcreteModel()
    x = m.x = pyo.Var(range(SIZE), bounds=(-bound, bound))
    ties = sum(x[i] ** 2 - 2 * x[i] * x[i - 1] + x[i - 1] ** 2 for i in range(1, SIZE))
    m.cost = pyo.Objective(expr=1 + ties - dent * x[0] ** 2)
    results = pyo.SolverFactory("cbs").solve(m, max_evaluations=100)
    assert results.problem.lower_bound <= 1 - dent * bound**2
    assert dent or results.solver.status_name == "proven_optimal"


@pytest.mark.parametrize("is_plain", [True, False])
def test_a_start_that_beats_the_optimum_reached_is_not_given_as_solved(is_plain):
    """The start is in a narrow well beside a bound, out of which the barrier pushes it."""
    m = pyo.ConcreteModel()
    m.x, m.idle = pyo.Var(bounds=(0, 1), initialize=1.5e-3), pyo.BooleanVar()
    m.cost = pyo.Objective(expr=(m.x - 0.7) ** 2 - 2 * pyo.exp(-((1e3 * m.x - 1) ** 2)))
    if not is_plain:
        m.logic = pyo.LogicalConstraint(expr=m.idle | ~m.idle)
    assert solve(m, algorithm="local").status_name == "solved"
    assert m.x.value == pytest.approx(1e-3, rel=1e-3)


def test_a_solve_that_stalls_at_kinks_is_not_called_solved():
    m = pyo.ConcreteModel()
    x = m.x = pyo.Var(range(222))
    m.cost = pyo.Objective(expr=sum(abs(x[i] - i % 3) + 0.3 * x[i] ** 2 for i in x))
    result = solve(m, algorithm="local")
    assert result.objective == pytest.approx(74 * (0.3 + 7 / 6), rel=1e-2)
    assert result.status_name != "solved" or result.objective < 74 * (0.3 + 7 / 6) + 2e-2


@pytest.mark.parametrize("is_plain", [True, False])
def test_a_start_that_is_better_only_within_the_tolerance_is_no_better_basin(is_plain):
    m = pyo.ConcreteModel()
    m.x, m.y, m.idle = pyo.Var(initialize=1 - 4e-7), pyo.Var(initialize=1), pyo.BooleanVar()
    m.curve = pyo.Constraint(expr=m.x * m.y == 1)
    m.cost = pyo.Objective(expr=1e3 * (m.x - 1) + 1e3 * (m.y - 1))
    if not is_plain:
        m.logic = pyo.LogicalConstraint(expr=m.idle | ~m.idle)
    assert solve(m, algorithm="local").status_name == "solved"


@pytest.mark.parametrize("algorithm", ["auto", "local"])
def test_one_variable_in_a_tiny_unit_reaches_its_optimum(algorithm):
    m = rising(CONVEX["square"])
    m.pressure = pyo.Var(bounds=(0, None))
    m.cost.expr += (1e-10 * m.pressure - 3) ** 2
    solve(m, algorithm=algorithm)
    assert m.pressure.value == pytest.approx(3e10, rel=1e-3)


@pytest.mark.parametrize("algorithm", ["auto", "local"])
def test_a_row_in_a_tiny_unit_that_is_flat_at_the_start(algorithm):
    m = pyo.ConcreteModel()
    x = m.x = pyo.Var(range(SIZE))
    m.within = pyo.Constraint(range(SIZE), rule=lambda _, i: 1e-12 * x[i] ** 2 <= 4e-12)
    m.cost = pyo.Objective(expr=sum(x.values()))
    assert solve(m, algorithm=algorithm).objective == pytest.approx(-2 * SIZE, rel=1e-6)


def test_it_leaves_a_saddle_at_which_variables_without_values_begin():
    m = pyo.ConcreteModel()
    m.x, m.y, m.z = (pyo.Var(bounds=(-2, 2)) for _ in range(3))
    m.cost = pyo.Objective(expr=m.x * m.y + (m.z - 1) ** 2)
    assert solve(m, algorithm="local").objective == pytest.approx(-4)


def test_an_objective_that_falls_ever_more_gently_is_not_solved():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(1, None), initialize=2)
    m.cost = pyo.Objective(expr=-pyo.log(m.x))
    assert solve(m, algorithm="local").status_name in ("unbounded", "evaluation_limit")


def test_duals_where_a_variable_in_a_tiny_unit_rests_on_zero():
    m = pyo.ConcreteModel()
    x = m.x = pyo.Var(range(3), bounds=(0, 3e8))
    m.cap = pyo.Constraint(expr=sum(x.values()) / 1e8 <= 2)
    m.cost = pyo.Objective(expr=sum((x[i] / 1e8 - aim) ** 2 for i, aim in enumerate([3, 3, 1])))
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    solve(m, algorithm="local")
    assert m.dual[m.cap] == pytest.approx(-4, rel=1e-5)


@pytest.mark.parametrize("algorithm", ["auto", "local"])
def test_a_start_that_is_a_hair_better_than_the_optimum_leaves_it_its_duals(in_arrays, algorithm):
    m = pyo.ConcreteModel()
    x = m.x = pyo.Var(range(SIZE), initialize=1 + 1e-8)
    m.cap = pyo.Constraint(range(0, SIZE, 2), rule=lambda _, i: x[i] + x[i + 1] <= 2)
    m.cost = pyo.Objective(expr=sum((v - 3) ** 2 for v in x.values()))
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    solve(m, algorithm=algorithm)
    assert [m.dual[row] for row in m.cap.values()] == pytest.approx([-4] * len(m.cap))


@pytest.mark.parametrize(("slope", "width"), [(1e-9, 1e9), (1e-7, 1e6), (1e-12, 1e12)])
def test_the_bound_holds_along_a_valley_that_falls_very_gently(slope, width):
    m = pyo.ConcreteModel()
    x = m.x = pyo.Var(range(SIZE), bounds=(-width, width), initialize=0)
    bends = sum((x[i] - x[i + 1]) ** 2 for i in range(SIZE - 1))
    m.cost = pyo.Objective(expr=bends - slope * x[0] + 5)
    results = pyo.SolverFactory("cbs").solve(m, threads=1, effort=0.1)
    assert results.problem.lower_bound <= 5 - slope * width + 1e-6
