"""Local search, on the cases that trouble local solvers."""

import math
import subprocess
import sys

import numpy as np
import pyomo.environ as pyo
import pytest
from contexts import context_for

from pyomo_cbs import problems
from pyomo_cbs.search.nlp import LocalSolver, local_search
from pyomo_cbs.search.nlp.nlp_solver import SOLVERS


def plane(objective, *rules, bounds=(-5, 5)):
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(bounds=bounds), pyo.Var(bounds=bounds)
    model.cost = pyo.Objective(expr=objective(model.x, model.y))
    model.rows = pyo.ConstraintList()
    for rule in rules:
        model.rows.add(rule(model.x, model.y))
    return model


CASES = {
    "dependent equalities": (
        plane(lambda x, y: x**2 + y**2, lambda x, y: x + y == 2, lambda x, y: 3 * x + 3 * y == 6),
        [4, -3],
        [1, 1],
    ),
    "more equalities than variables": (
        plane(
            lambda x, y: x,
            lambda x, y: x + y == 3,
            lambda x, y: x * y == 2,
            lambda x, y: x**2 - y == 3,
        ),
        [2.4, 0.7],
        [2, 1],
    ),
    "an infinite slope at the optimum": (
        plane(lambda x, y: pyo.sqrt(x) + (y - 1) ** 2, bounds=(0, 5)),
        [3, 3],
        [0, 1],
    ),
    "undefined beside the path": (
        plane(lambda x, y: 10 * x - pyo.log(x) + (y - 1) ** 2),
        [4, 0],
        [0.1, 1],
    ),
    "an undefined start": (
        plane(lambda x, y: x - pyo.log(x) + y - pyo.log(y), bounds=(0, 5)),
        [0, 0],
        [1, 1],
    ),
    "badly scaled": (
        plane(lambda x, y: 1e12 * (x + y), lambda x, y: 1e7 * (x**2 + y**2) <= 2e7),
        [0.5, -1],
        [-1, -1],
    ),
}


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("case", CASES)
def test_each_solver_survives(case, solver):
    model, start, optimum = CASES[case]
    with np.errstate(all="ignore"):
        found = LocalSolver(context_for(model)).search(start, solver=solver)
    if solver == "interior" and case == "more equalities than variables":
        assert np.isfinite(found.point).all()  # it needs a degree of freedom, but must not fail
    else:
        assert found.feasible
        np.testing.assert_allclose(found.point, optimum, atol=1e-4)


def test_a_jump_needs_no_derivatives():
    model = plane(lambda x, y: abs(x - 1) + abs(y + 2) + pyo.floor(y + 2.5) ** 2)
    found = local_search(context_for(model), [3, -1.7])
    np.testing.assert_allclose(found.point, [1, -2], atol=1e-7)


def test_discrete_variables_and_the_given_box_hold():
    model = plane(lambda x, y: (x - 0.4) ** 2 + (y - x) ** 2)
    model.x.domain = pyo.Integers
    found = local_search(context_for(model), [3, 0], np.array([-5, -1]), np.array([5, 2.5]))
    assert found.point.tolist() == [3, 2.5]


def test_a_black_box_sees_no_point_outside_the_bounds():
    def simulate(x, y):
        assert 0 <= x <= 1 and 0 <= y <= 1
        return math.exp(y - x)

    model = plane(lambda x, y: x, bounds=(0, 1))
    model.simulate = pyo.ExternalFunction(simulate)
    model.cost.expr = model.simulate(model.x, model.y)
    assert local_search(context_for(model), [0.5, 0.5]).point == pytest.approx([1, 0])


@pytest.mark.parametrize("solver", SOLVERS)
def test_the_cap_on_evaluations_holds(solver):
    context = context_for(problems.get("g10"), max_evaluations=4)
    context.service(LocalSolver).search(context.problem.start_point(), solver=solver)
    assert context.limits.evaluations == 4


def test_polish_finishes_a_short_run_and_never_harms():
    def solve(polish):
        options = {"algorithm": "de", "max_evaluations": 3000, "polish": polish}
        return pyo.SolverFactory("cbs").solve(problems.get("g07"), **options).solver.objective

    assert solve(False) > 1.1 * problems.best_known("g07")
    assert solve(True) == pytest.approx(problems.best_known("g07"), rel=1e-7)


QUIET = """
import numpy as np, pyomo.environ as pyo, pyomo_cbs
random, model = np.random.default_rng(0), pyo.ConcreteModel()
x = model.x = pyo.Var(range(120), bounds=(-2, 2))
model.cost = pyo.Objective(expr=sum(random.normal() * x[i] for i in x))
model.rows = pyo.ConstraintList()
for i in range(119):
    others = sum(random.normal() * x[int(j)] for j in random.integers(120, size=3))
    model.rows.add(x[i] ** 3 + others == 0.1 * random.normal())
pyo.SolverFactory("cbs").solve(model, algorithm="mbh", max_evaluations=60, presolve=False)
"""


def test_the_qp_solver_does_not_report_that_its_factors_outgrew_their_space():
    done = subprocess.run([sys.executable, "-c", QUIET], capture_output=True, text=True, check=True)
    lines = (done.stdout + done.stderr).splitlines()
    assert [line for line in lines if not line.startswith("pyomo-cbs: compiling")] == []


def test_too_ambitious_an_objective_variable_does_not_collapse_a_packing():
    context, generator = context_for(problems.packing(22, 3)), np.random.default_rng(0)
    descent = context.service(LocalSolver)
    for _ in range(12):
        end = descent.search(generator.uniform(context.features.lower, context.features.upper))
        assert end.feasible
        assert math.sqrt(-end.objective) > 0.7 * problems.packing_record(22, 3)


def test_sqp_finishes_what_the_interior_point_method_leaves():
    context = context_for(plane(lambda x, y: (x - 4) ** 2 + (y - 2) ** 2, lambda x, y: x + y <= 2))
    end = context.service(LocalSolver).search([-4, -4], solver="interior", iterations=3)
    assert end.point == pytest.approx([2, 0], abs=1e-8)


@pytest.mark.parametrize("unit", [1e-5, 1e-8, 1e-11])
def test_a_variable_in_tiny_units_leaves_its_start(unit):
    """Two machines share a load in inverse proportion to their losses."""
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(2), bounds=(0, None))
    first, second = model.x[0], unit * model.x[1]
    model.load_ = pyo.Constraint(expr=first + second >= 12)
    model.cost = pyo.Objective(expr=3 * first**2 + second**2)
    found = LocalSolver(context_for(model)).search([0.0, 0.0])
    assert found.feasible and found.objective == pytest.approx(3 * 3**2 + 9**2, rel=1e-7)
