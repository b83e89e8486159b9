import math
import random

import numpy as np
import pytest
from planted import assess, planted_problem, problem_of

from pyomo_cbs.intervals import Contractor
from pyomo_cbs.model.calling.external import External
from pyomo_cbs.model.operators import Op
from pyomo_cbs.model.problem import Variable

INF = math.inf


def box_of(problem):
    return np.array([(v.lower, v.upper) for v in problem.variables]).T.copy()


@pytest.mark.parametrize(("tolerance", "miss"), [(0.0, 0.0), (1e-6, 0.99), (1e-2, 0.99)])
def test_a_feasible_point_is_never_lost(tolerance, miss):
    narrowed = 0
    for seed in range(700):
        problem, point = planted_problem(seed, tolerance, miss)
        objective, feasible = assess(problem, point)
        assert feasible
        contractor, rng = Contractor(problem), random.Random(seed)
        for cutoff in (INF, objective, objective):
            lower = np.array([x - rng.choice([0, 0.5, 3, INF]) for x in point])
            upper = np.array([x + rng.choice([0, 0.5, 3, INF]) for x in point])
            before = upper - lower
            possible, bound = contractor.contract(lower, upper, cutoff)
            assert possible and bound <= objective, seed
            assert all(lower <= point) and all(upper >= point), seed
            narrowed += any(upper - lower < before)
    assert narrowed > 1500


def knapsack():
    sizes = Variable("size", 0.5, 7.5, catalogue=(0.5, 1.25, 3.0, 7.5))
    return problem_of(
        [(0, 10, 1), sizes],
        lambda g, n, size: [g.scale(-1, n), (-INF, g.sum([(2, n), (1, size)]), 7)],
    )


def test_discrete_variables_narrow_to_members():
    lower, upper = np.array([0.2, 0.6]), np.array([10.0, 7.5])
    assert Contractor(knapsack()).contract(lower, upper) == (True, -2)
    assert (lower.tolist(), upper.tolist()) == ([1, 1.25], [2, 3])


def test_a_cutoff_narrows_the_box_and_can_empty_it():
    contractor, (lower, upper) = Contractor(knapsack()), box_of(knapsack())
    assert contractor.contract(lower, upper, cutoff=-3.5) == (False, INF)
    assert contractor.contract(lower, upper, cutoff=-2.5) == (True, -3)
    assert (lower.tolist(), upper.tolist()) == ([3, 0.5], [3, 0.5])


def test_a_branch_that_is_not_taken_may_be_undefined():
    def build(g, x):
        return [g.make(Op.SELECT, g.make(Op.LESS, g.zero, x), g.make(Op.LOG, x), x)]

    lower, upper = np.array([-3.0]), np.array([-1.0])
    assert Contractor(problem_of([(-3, 3)], build)).contract(lower, upper) == (True, -3)
    assert (lower[0], upper[0]) == (-3, -1)


def test_a_black_box_can_take_any_value_and_is_not_called():
    box = External(lambda _: pytest.fail("it was called"), [None], {0: False})
    problem = problem_of([(0, 1)], lambda g, x: [g.make(Op.CALL, x, data=box)])
    assert Contractor(problem).contract(*box_of(problem), cutoff=-1e9) == (True, -INF)
