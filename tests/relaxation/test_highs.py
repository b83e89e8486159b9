"""Our HiGHS model, and its life in a process with others."""

import subprocess
import sys

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linprog

from pyomo_cbs.backends.highs import Claim, HighsModel, LinearProblem, Rows


def packing(size=60, rows=40, integer=False):
    random = np.random.default_rng(0)
    matrix = random.integers(1, 99, (rows, size)).astype(float)
    limits = Rows(sparse.csr_array(matrix), np.full(rows, -np.inf), matrix.sum(axis=1) / 3)
    costs = -matrix.mean(axis=0) - random.random(size)
    return LinearProblem(costs, limits, np.zeros(size), np.ones(size), np.full(size, integer))


def test_an_lp_goes_on_from_its_basis_after_a_new_bound():
    problem, model = packing(), HighsModel()
    model.load(problem)
    cold = model.solve()
    problem.upper[np.argmin(np.abs(cold.points[-1] - 0.5))] = 0
    model.set_bounds(problem.lower, problem.upper)
    warm = model.solve()
    box = np.column_stack([problem.lower, problem.upper])
    expected = linprog(problem.costs, problem.rows.matrix, problem.rows.upper, bounds=box).fun
    assert warm.bound == pytest.approx(expected) and 0 < warm.iterations < cold.iterations / 2


def test_a_milp_that_is_stopped_says_so_and_gives_its_points():
    model = HighsModel()
    model.load(packing(integer=True))
    result = model.solve(over=lambda progress: len(progress.points) > 1)
    assert result.claim is Claim.LIMIT and len(result.points) > 1


def test_an_exception_while_highs_runs_reaches_the_caller():
    def interrupt():
        raise KeyboardInterrupt

    model = HighsModel(interrupt)
    model.load(packing(integer=True))
    with pytest.raises(KeyboardInterrupt):
        model.solve()


SHARED = """
import ctypes, threading, highspy, pyomo.environ as pyo, pyomo_cbs
from scipy.optimize import milp, LinearConstraint

def theirs(threads):
    highs = highspy.Highs()
    highs.silent()
    highs.setOptionValue("threads", threads)
    x, y = highs.addIntegral(0, 9), highs.addIntegral(0, 9)
    highs.addConstr(3 * x + 5 * y >= 17)
    highs.minimize(2 * x + 3 * y)
    assert round(highs.getObjectiveValue()) == 11
    assert round(milp([2, 3], integrality=1, constraints=LinearConstraint([3, 5], 17)).fun) == 11

def ours():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(2), domain=pyo.Integers, bounds=(0, 9))
    m.row = pyo.Constraint(expr=3 * m.x[0] + 5 * m.x[1] >= 17)
    m.cost = pyo.Objective(expr=2 * m.x[0] + 3 * m.x[1])
    result = pyo.SolverFactory("cbs").solve(m).solver
    assert (result.objective, result.bound_source) == (11, "HiGHS")
    pyo.SolverFactory("cbs").solve(pyomo_cbs.problems.get("g06"), effort=0.1, threads=1)  # Uno

ours(), theirs(2), ours(), theirs(3), ours()
assert threading.active_count() == 1
print("done")
"""


def test_it_shares_a_process_with_uno_scipy_and_the_users_own_highspy():
    done = subprocess.run([sys.executable, "-c", SHARED], capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (0, "done\n"), done.stderr
