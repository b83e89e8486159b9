"""Our own branch and bound, against HiGHS through SciPy."""

import math

import numpy as np
import pytest
from contexts import context_for
from scipy import optimize, sparse

from pyomo_cbs import problems
from pyomo_cbs.backends.highs import Claim, LinearProblem, Rows
from pyomo_cbs.relaxation.compaction import compact
from pyomo_cbs.search.tree.small_milp import solve_small

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")  # a search silences them too


def random_milp(seed):
    """Rows round a planted point, with fixed and free columns, big-Ms and equalities."""
    random = np.random.default_rng(seed)
    integers, size, count = 10, 18, 16
    integer = np.arange(size) < integers
    lower, upper = np.zeros(size), np.where(integer, random.choice([1, 1, 5], size), 10.0)
    planted = np.where(integer, random.integers(0, upper + 1), random.uniform(0, 10, size))
    matrix = random.integers(-5, 6, (count, size)) * (random.random((count, size)) < 0.3) * 1.0
    activity = matrix @ planted
    floors, ceilings = activity - random.choice([0, 3, math.inf], count), activity + 2.0
    ceilings[:2] = floors[:2] = activity[:2]
    for row, column in enumerate(np.flatnonzero(upper == 1)[:3], 2):
        matrix[row, column] = -1e3 if planted[column] else 1e3
        floors[row], ceilings[row] = -math.inf, matrix[row] @ planted + 1
    lower[0] = upper[0] = planted[0]
    costs = random.normal(size=size)
    upper[-1], costs[-1] = math.inf, abs(costs[-1])
    return LinearProblem(
        costs, Rows(sparse.csr_array(matrix), floors, ceilings), lower, upper, integer
    )


def in_other_units(problem, seed):
    random = np.random.default_rng(seed)
    matrix, floors, ceilings = problem.rows
    units = np.where(problem.integer, 1.0, 10 ** random.uniform(-3, 3, len(problem.costs)))
    weights = 10 ** random.uniform(-2, 4, len(floors))
    scaled = sparse.csr_array(matrix.toarray() * units * weights[:, None])
    rows = Rows(scaled, floors * weights, ceilings * weights)
    bounds = problem.lower / units, problem.upper / units
    return LinearProblem(problem.costs * units, rows, *bounds, problem.integer)


def optimum(problem):
    bounds = problem.lower, problem.upper
    options = {"mip_rel_gap": 0}
    return optimize.milp(
        problem.costs,
        constraints=optimize.LinearConstraint(*problem.rows),
        integrality=problem.integer,
        bounds=bounds,
        options=options,
    ).fun


@pytest.fixture
def context():
    return context_for(problems.get("g06"))


@pytest.mark.parametrize("rescale", [False, True])
def test_it_finds_the_optimum_and_nothing_below(context, rescale):
    for seed in range(40):
        plain = random_milp(seed)
        problem, best = in_other_units(plain, seed) if rescale else plain, optimum(plain)
        result = solve_small(context, problem, math.inf, 1.0)
        assert result.claim is Claim.OPTIMAL
        assert problem.costs @ result.points[-1] == pytest.approx(best, rel=1e-4, abs=1e-4)
        matrix, floors, ceilings = problem.rows
        for point in result.points:
            activity, room = matrix @ point, 1e-5 * (abs(matrix) @ (np.abs(point) + 1))
            assert (floors - room <= activity).all() and (activity <= ceilings + room).all()
            assert (point[problem.integer] % 1 == 0).all()
        assert solve_small(context, problem, best - 1e-3, 1.0).claim is Claim.INFEASIBLE


def test_a_compact_problem_is_smaller_and_has_the_same_optimum():
    for seed in range(20):
        problem = random_milp(seed)
        small = compact(problem)
        assert len(small.columns) < len(problem.costs)
        total = optimum(small.problem) + problem.costs @ small.fixed
        assert total == pytest.approx(optimum(problem), abs=1e-5)


def test_a_big_m_is_cut_down_to_what_the_bounds_need():
    rows = Rows(sparse.csr_array([[-1e6, 1.0]]), np.array([-math.inf]), np.zeros(1))
    integer = np.array([True, False])
    small = compact(LinearProblem(np.ones(2), rows, np.zeros(2), np.array([1, 8.0]), integer))
    switch, flow = small.problem.rows.matrix.toarray()[0] / small.units
    assert switch / flow == pytest.approx(-8)


def test_it_stops_at_its_work_limit(context):
    """Even weights never add up to an odd sum, but only a whole tree can tell."""
    weights = 2.0 * np.random.default_rng(0).integers(100, 200, (1, 60))
    odd = np.array([2 * (weights.sum() // 4) + 1])
    ones = np.ones(60)
    rows = Rows(sparse.csr_array(weights), odd, odd)
    result = solve_small(
        context, LinearProblem(ones, rows, 0 * ones, ones, ones > 0), math.inf, 0.01
    )
    assert result.claim is Claim.LIMIT and not result.points
    assert 0.01 < context.limits.work < 0.05
