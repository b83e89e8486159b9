"""Big-Ms, penalties and small units must not turn a poor point into a solved one."""

import itertools
import math

import numpy as np
import pyomo.environ as pyo
import pytest
from differential.judge import RIGHT, judge
from differential.seeds import badly_scaled
from differential.ways import by_pyomo
from pyomo.gdp import Disjunction
from pytest import approx

from pyomo_cbs import UnsupportedModelError


@pytest.mark.parametrize("seed", [*range(64), 1205, 1770])
def test_generated_models_are_solved_at_their_optima(seed):
    problem = badly_scaled(seed)
    # The target only saves the nonlinear ones the time to stop by their own rule.
    target = None if problem.linear else problem.stated(problem.optimum + problem.tolerance / 2)
    assert judge(problem, by_pyomo(problem, effort=1, target=target)) == RIGHT


@pytest.mark.parametrize("big", [1e3, 1e7, 1e9])
def test_six_jobs_on_one_machine_follow_smiths_rule(m, solve, big):
    time, weight = [4, 7, 2, 5, 3, 6], [3, 1, 4, 2, 5, 2]
    pairs = list(itertools.combinations(range(6), 2))
    m.start = pyo.Var(range(6), domain=pyo.NonNegativeReals)
    m.before, m.apart = pyo.Var(pairs, domain=pyo.Binary), pyo.ConstraintList()
    for i, j in pairs:
        m.apart.add(m.start[i] + time[i] <= m.start[j] + big * (1 - m.before[i, j]))
        m.apart.add(m.start[j] + time[j] <= m.start[i] + big * m.before[i, j])
    m.cost = pyo.Objective(expr=sum(weight[i] * (m.start[i] + time[i]) for i in range(6)))
    result = solve(m)
    assert (result.status_name, result.objective) == ("proven_optimal", approx(155))
    assert result.bound_source == "HiGHS" and "floating-point tolerances" in result.message


@pytest.mark.parametrize("penalty", [1e6, 1e7, 1e8, 1e9, 1e11])
def test_a_penalty_does_not_hide_the_rest_of_the_objective(m, solve, penalty):
    random = np.random.default_rng(1)
    weights, values = random.integers(10, 100, (3, 40)), random.integers(10, 100, 40).tolist()
    m.x, m.excess = pyo.Var(range(40), domain=pyo.Binary), pyo.Var(bounds=(0, 1000))
    m.rows = pyo.ConstraintList()
    for row in weights.tolist():
        m.rows.add(pyo.sum_product(row, m.x) <= sum(row) // 2 + m.excess)
    m.cost = pyo.Objective(expr=penalty * m.excess - pyo.sum_product(values, m.x))
    assert solve(m).objective == approx(-1799)  # by SciPy's `milp` without the excess


def test_highs_goes_on_after_a_limit_with_no_point(m, solve):
    """A market split, which takes thousands of nodes. Its optimum is by meeting in the middle."""
    random = np.random.default_rng(0)
    rows = random.integers(0, 100, (3, 24))
    totals = rows @ random.integers(0, 2, 24)
    m.x, m.y = pyo.Var(range(24), domain=pyo.Binary), pyo.Var(range(3), bounds=(0, 9))
    m.rows = pyo.ConstraintList()
    for i in range(3):
        m.rows.add(pyo.sum_product(rows[i].tolist(), m.x) == int(totals[i]))
        m.rows.add(m.y[i] + 0.5 * m.y[(i + 1) % 3] >= m.x[i] + m.x[i + 5])
    m.cost = pyo.Objective(expr=sum(m.x.values()) + sum(m.y.values()))
    assert solve(m, target=15 + 1e-6).objective == approx(15)


def test_the_bound_of_a_linear_model_ranks_the_nodes_of_gdpopt(m):
    m.x, m.y = pyo.Var(bounds=(0, 10)), pyo.Var(bounds=(0, 10))
    m.choice = Disjunction(expr=[[m.x + m.y >= 2], [m.x >= 1.5]])
    m.cost = pyo.Objective(expr=2 * m.x + 3 * m.y)
    pyo.SolverFactory("gdpopt.lbb").solve(m, minlp_solver="cbs")
    assert m.cost() == approx(3)


@pytest.fixture
def bar(m):
    """Height is cheapest, so it is 0.04, the width 0.015, and the mass 4.71."""
    m.width, m.height = pyo.Var(bounds=(0.002, 0.1)), pyo.Var(bounds=(0.002, 0.04))
    m.stiff = pyo.Constraint(expr=m.width * m.height**3 / 12 >= 8e-8)
    m.mass = pyo.Objective(expr=7850 * m.width * m.height)
    return m


def scale(model, row, factor):
    model.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    model.scaling_factor[row] = factor


@pytest.mark.parametrize("algorithm", ["auto", "bbde"])
def test_a_tiny_limit_is_met_relative_to_its_size(bar, solve, algorithm):
    assert solve(bar, algorithm=algorithm).objective == approx(4.71, rel=1e-5)


def test_a_tiny_limit_may_stand_on_the_left(bar, solve):
    bar.stiff.set_value(8e-8 - bar.width * bar.height**3 / 12 <= 0)
    assert solve(bar).objective == approx(4.71, rel=1e-5)


def test_a_row_of_tiny_coefficients_is_met_relative_to_them(m, solve):
    m.x, m.y = pyo.Var(bounds=(0, 10), initialize=0), pyo.Var(bounds=(2, 3))
    m.row = pyo.Constraint(expr=1e-9 * m.x**2 - 2e-9 * m.y >= 0)
    m.cost = pyo.Objective(expr=m.x)
    assert solve(m).objective == approx(2, rel=1e-5)


def test_a_tolerance_that_the_user_sets_is_absolute(bar, solve):
    bar.width.value = bar.height.value = 0.002
    assert solve(bar, feasibility_tolerance=1e-6).objective == approx(7850 * 0.002**2)


@pytest.mark.parametrize("options", [{}, {"feasibility_tolerance": 1e-6}])
def test_a_scaling_factor_divides_the_tolerance(bar, solve, options):
    bar.width.value = bar.height.value = 0.002
    scale(bar, bar.stiff, 1e8)
    assert solve(bar, **options).objective == approx(4.71, rel=1e-5)


def test_a_scaling_factor_never_loosens_a_tolerance(m, solve):
    m.x = pyo.Var(bounds=(0, 10), initialize=0)
    m.cost, m.row = pyo.Objective(expr=m.x), pyo.Constraint(expr=m.x**2 >= 4)
    scale(m, m.row, 1e-9)
    assert solve(m).objective == approx(2, rel=1e-6)


@pytest.mark.parametrize("factor", [0, math.nan, "large"])
def test_a_scaling_factor_that_is_no_number_is_refused(bar, solve, factor):
    scale(bar, bar.stiff, 1)
    bar.scaling_factor.datatype, bar.scaling_factor[bar.stiff] = None, factor
    with pytest.raises(UnsupportedModelError, match="scaling_factor of 'stiff'"):
        solve(bar)


@pytest.mark.parametrize("options", [{}, {"presolve": False, "effort": 0.05}], ids=str)
def test_a_point_within_only_an_absolute_tolerance_is_not_feasible(bar, solve, options):
    bar.stiff.set_value(bar.width * bar.height**3 / 12 >= 9e-7)  # 5.3e-7 is the most there is
    result = solve(bar, **options)
    assert result.termination_condition == "infeasible" and "stiff" in result.message


DEFINITIONS = {
    "product": lambda ratio, a, b: ratio * b == a,
    "sum of products": lambda ratio, a, b: ratio * (b - 5) + 5 * ratio == a,
    "quotient": lambda ratio, a, b: a / ratio == b,
    "logarithm": lambda ratio, a, b: pyo.log(ratio) == pyo.log(a) - pyo.log(b),
}


@pytest.mark.parametrize("form", DEFINITIONS)
def test_a_ratio_that_an_equality_defines_is_searched_as_if_inline(m, solve, form):
    m.teeth, m.ratio = pyo.Var(range(4), domain=pyo.Integers, bounds=(12, 70)), pyo.Var()
    driving, driven = m.teeth[0] * m.teeth[1], m.teeth[2] * m.teeth[3]
    m.mesh = pyo.Constraint(expr=DEFINITIONS[form](m.ratio, driving, driven))
    m.error = pyo.Objective(expr=1e6 * abs(m.ratio - 0.2718))
    products = np.unique(np.outer(range(12, 71), range(12, 71)))
    best = 1e6 * np.abs(products[:, None] / products - 0.2718).min()
    assert solve(m, target=best + 1e-3).objective == approx(best, abs=1e-3)
