"""What `gap` proves, and what it says where it proves nothing."""

import io
import itertools
import math
import subprocess
import sys

import numpy as np
import pyomo.environ as pyo
import pytest
from differential.judge import WRONG, judge
from differential.seeds import badly_scaled
from differential.ways import by_pyomo
from proof_models import CAMEL, camel, facilities, facilities_optimum, solve
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.gdp import Disjunction
from pyomo.mpec import Complementarity, complements

from pyomo_cbs.search.bounding import prover
from pyomo_cbs.search.bounding.scip import prover as scip
from pyomo_cbs.search.core.bounds import HIGHS, SCIP, Bounds, DualBound


def assert_proven(results, optimum, source, gap=1e-4, sense=1):
    solver, problem = results.solver, results.problem
    bound, size = problem.lower_bound if sense > 0 else problem.upper_bound, max(1, abs(optimum))
    assert (solver.status_name, solver.bound_source) == ("proven_optimal", source), solver.message
    assert sense * (bound - optimum) <= 2e-6 * size
    assert solver.gap == abs(solver.objective - bound) / max(1, abs(solver.objective)) <= gap
    assert abs(solver.objective - optimum) <= (gap + 2e-6) * size
    assert source in solver.message and "floating-point tolerances" in solver.message


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_scip_proves_a_nonconvex_model(sense):
    log = io.StringIO()
    assert_proven(solve(camel(sense), tee=log), int(sense) * CAMEL, SCIP, sense=int(sense))
    rows = [line.split() for line in log.getvalue().splitlines() if "  bound by" in line]
    assert [rows[0][-1], rows[-1][-1]] == ["intervals", "SCIP"]
    assert float(rows[0][5]) > 1e-4 >= float(rows[-1][5])
    assert float(rows[-1][4]) == pytest.approx(int(sense) * CAMEL, abs=2e-4)


def test_highs_proves_a_convex_model_in_the_core_install(without_scip):
    assert_proven(solve(facilities()), facilities_optimum(), HIGHS)
    results = SolverFactory("cbs").solve(facilities(), gap=0, threads=1)
    assert results.objective_bound == pytest.approx(facilities_optimum(), rel=1e-6)
    assert results.extra_info.gap <= 1e-7 and results.extra_info.bound_source == HIGHS


def test_a_convex_model_needs_no_bounds_on_its_variables(without_scip):
    """The point of a ball that is furthest along a direction."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(4))
    m.ball = pyo.Constraint(expr=pyo.sqrt(sum((x - 1) ** 2 for x in m.x.values())) <= 2)
    m.cost = pyo.Objective(expr=sum((i + 1) * m.x[i] for i in m.x), sense=pyo.maximize)
    assert_proven(solve(m), 10 + 2 * math.sqrt(30), HIGHS, sense=-1)


def test_a_wide_gap_is_not_closed_further_than_asked():
    random, m = np.random.default_rng(3), pyo.ConcreteModel()
    weights, values = random.integers(20, 99, (4, 16)), random.integers(20, 99, 16)
    m.x = pyo.Var(range(16), domain=pyo.Binary)
    m.room = pyo.Constraint(range(4), rule=lambda m, k: weights[k] @ list(m.x.values()) <= 450)
    m.cost = pyo.Objective(expr=-values @ list(m.x.values()))
    choices = np.array(list(itertools.product((0, 1), repeat=16)))
    optimum = -(choices @ values)[(choices @ weights.T).max(axis=1) <= 450].max()
    assert_proven(solve(m, gap=0), optimum, HIGHS, 1e-7)
    assert_proven(results := solve(m, gap=0.2), optimum, HIGHS, 0.2)
    assert results.solver.gap > 1e-3 and "within the gap of 0.2" in results.solver.message


def test_curvature_that_rests_on_a_constraint_gives_no_tangent_beyond_it(without_scip):
    """x**3 is convex only where the row holds. Its tangent at -2 would cut off the optimum, 1."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(-2, 2))
    m.row = pyo.Constraint(expr=m.x >= 0.5)
    m.cost = pyo.Objective(expr=m.x**3 - 3 * m.x)
    assert_proven(solve(m, presolve=False), -2, HIGHS)


def test_a_model_that_presolve_solves_needs_no_other_proof():
    """Within the rows' tolerances, intervals show no more than -0.002."""
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(), pyo.Var()
    m.first, m.second = pyo.Constraint(expr=m.x == 1), pyo.Constraint(expr=m.y == m.x)
    m.cost = pyo.Objective(expr=1000 * (m.y - 1))
    assert_proven(solve(m), 0, "presolve")


def test_alternatives_are_still_sought_once_the_gap_is_closed():
    assert_proven(results := solve(camel(), solutions=4, effort=0.5), CAMEL, SCIP)
    assert results.solver.number_of_solutions == 4


def test_a_wide_tolerance_is_part_of_the_problem():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(-2, 2)), pyo.Var(bounds=(-2, 2))
    m.circle = pyo.Constraint(expr=m.x**2 + m.y**2 == 1)
    m.cost = pyo.Objective(expr=m.x * m.y)
    assert_proven(solve(m, equality_tolerance=0.1), -0.55, SCIP)


def logical():
    """Each statement rules out a lower value of another wave. The terms share no variable."""
    m, grid = pyo.ConcreteModel(), np.linspace(0, 4, 400_001)
    m.x = pyo.Var(range(6), bounds=(0, 4))
    m.size = pyo.Var(domain=pyo.Set(initialize=[0.3, 1.1, 2.9]))
    m.apart = Disjunction(expr=[[m.x[0] <= 1], [m.x[0] >= 3.9]])
    m.pair = Complementarity(expr=complements(m.x[1] >= 0, m.x[2] >= 0))
    m.one = pyo.SOSConstraint(rule=lambda m: [m.x[3], m.x[4]], sos=1)
    step = pyo.Expr_if(m.x[5] <= 2, 0, 3)
    m.cost = pyo.Objective(
        expr=sum(x * pyo.sin(3 * x) for x in (*m.x.values(), m.size)) + step,
    )
    wave, sizes = grid * np.sin(3 * grid), np.array([0.3, 1.1, 2.9])
    parts = wave[(grid <= 1) | (grid >= 3.9)], wave, wave, wave + 3 * (grid > 2)
    return m, sum(part.min() for part in parts) + (sizes * np.sin(3 * sizes)).min()


@pytest.mark.parametrize("algorithm", ["auto", "dev"])
def test_the_bound_is_that_of_the_users_own_logic(algorithm):
    model, optimum = logical()
    assert_proven(solve(model, algorithm=algorithm), optimum, SCIP)


@pytest.mark.parametrize("seed", range(8, 16))
def test_no_bound_passes_the_optimum_of_a_badly_scaled_model(seed):
    problem = badly_scaled(seed)
    answer = by_pyomo(problem, effort=1, gap=1e-4)
    assert answer.status == "proven_optimal" and judge(problem, answer).kind not in WRONG


def test_lbb_ranks_its_leaves_by_our_bound():
    """With y = x, x^2 - 4y is least, -4, at x = 2, in the first choice; the second gives 5."""
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, 20)), pyo.Var(bounds=(0, 20))
    m.below = pyo.Constraint(expr=m.y <= m.x)
    m.choice = Disjunction(expr=[[m.x <= 3], [m.x >= 5]])
    m.cost = pyo.Objective(expr=m.x**2 - 4 * m.y)
    options = {"threads": 1, "gap": 1e-6}
    pyo.SolverFactory("gdpopt.lbb").solve(m, minlp_solver="cbs", minlp_solver_args=options)
    assert m.cost() == pytest.approx(-4, abs=1e-5)


def three_apart(least):
    """Three points of a circle are at most sqrt(3) apart."""
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(range(3), bounds=(-1, 1)), pyo.Var(range(3), bounds=(-1, 1))
    m.disc = pyo.Constraint(range(3), rule=lambda m, i: m.x[i] ** 2 + m.y[i] ** 2 <= 1)
    m.apart = pyo.ConstraintList()
    for i, j in itertools.combinations(range(3), 2):
        m.apart.add((m.x[i] - m.x[j]) ** 2 + (m.y[i] - m.y[j]) ** 2 >= least**2)
    m.cost = pyo.Objective(expr=m.x[0])
    return m


def pigeons():
    """Each pair of three binaries has exactly one 1. The relaxation has them at a half."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(3), domain=pyo.Binary)
    m.pairs = pyo.Constraint(range(3), rule=lambda m, i: m.x[i] + m.x[(i + 1) % 3] == 1)
    m.cost = pyo.Objective(expr=m.x[0])
    return m


@pytest.mark.parametrize(("model", "source"), [(three_apart(1.9), SCIP), (pigeons(), HIGHS)])
def test_proven_infeasibility_is_reported_as_such(model, source):
    """Without presolve, the solver's own proofs of infeasibility are left out too."""
    plain = solve(model, gap=None, effort=0.1, presolve=False).solver
    assert plain.status_name == "no_feasible_point"
    solver = solve(model, effort=0.1, presolve=False).solver
    assert solver.status_name == "proven_infeasible" and f"a proof by {source}" in solver.message
    assert solver.gap is None


def test_a_model_that_is_feasible_only_within_its_tolerances_is_not_called_infeasible():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(-9, 9)), pyo.Var(bounds=(-9, 9))
    m.above = pyo.Constraint(expr=m.x + m.y >= 1 + 1.5e-6)
    m.below = pyo.Constraint(expr=2 * m.x + 2 * m.y <= 2 + 1e-6)
    m.cost = pyo.Objective(expr=m.x)
    assert solve(m).solver.status_name != "proven_infeasible"


def with_black_box():
    m = camel()
    m.box = pyo.ExternalFunction(lambda x: x * x)
    m.row = pyo.Constraint(expr=m.box(m.x) <= 4)
    return m


def with_variable_power():
    m = camel()
    m.row = pyo.Constraint(expr=(m.x + 3) ** (m.y + 3) <= 500)
    return m


@pytest.mark.parametrize(
    ("build", "installed", "words"),
    [
        (camel, False, ("convex", "pip install pyomo-cbs[proof]")),
        (with_black_box, True, ("black box", "algebraic")),
        (with_variable_power, True, ("variable exponent", "positive lower bound")),
    ],
)
def test_without_a_proof_the_best_point_comes_with_the_reason(
    build, installed, words, request, caplog
):
    if not installed:
        request.getfixturevalue("without_scip")
    solver = solve(build(), effort=0.3).solver
    assert solver.status_name == "solved" and solver.objective == pytest.approx(CAMEL, abs=1e-4)
    assert solver.gap > 1 and "gap of 0.0001 is not proven" in solver.message
    assert all(word in solver.message and word in caplog.text for word in words)


def test_a_bound_from_the_wrong_side_of_a_jump_is_no_proof(caplog):
    """The two floors are equal, and jump at 1. There SCIP may take another side of each."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0.6, 1.4))
    m.cost = pyo.Objective(expr=pyo.floor(m.x) - pyo.floor(2 * m.x - 1) + (m.x - 1) ** 2)
    solver = solve(m, effort=0.2).solver
    assert solver.status_name == "solved" and solver.objective == pytest.approx(0, abs=1e-6)
    assert "The bound -1" in caplog.text and "rests on fails" in caplog.text


def test_a_method_that_uses_up_the_cap_leaves_no_proof():
    solver = solve(camel(), algorithm="dev", max_evaluations=500, polish=False).solver
    assert solver.status_name == "evaluation_limit" and "follows dev" in solver.message


def shift_bounds_of_scip(monkeypatch, shift, attempts):
    """Make SCIP seem to err in its first attempts."""
    task, made = scip.Task, itertools.count()

    def shifted(*arguments):
        wrong = task(*arguments)
        wrong.offset += shift * (next(made) < attempts)
        return wrong

    monkeypatch.setattr(scip, "Task", shifted)


@pytest.mark.parametrize(("shift", "why"), [(5, "a checked point has"), (-0.5, "fails the check")])
def test_a_bound_that_fails_the_cross_check_is_dropped(shift, why, monkeypatch, caplog):
    shift_bounds_of_scip(monkeypatch, shift, attempts=1)
    assert_proven(solve(camel()), CAMEL, SCIP)
    assert "of SCIP is dropped" in caplog.text and why in caplog.text


def test_a_solver_that_keeps_erring_proves_nothing(monkeypatch):
    shift_bounds_of_scip(monkeypatch, 5, attempts=9)
    results = solve(camel())
    assert results.solver.status_name == "solved" and results.problem.lower_bound < CAMEL
    assert results.solver.bound_source == "intervals" and "beat" in results.solver.message


def test_the_search_gets_a_chance_to_refute_a_bound_that_its_start_meets(
    monkeypatch, caplog, without_scip
):
    def attempt(self, care):
        if not care.tight:
            objective = self.context.incumbent.objective
            self.report(DualBound(objective, 0.0, HIGHS, trial=prover.TRIAL), 0.0)
        yield

    monkeypatch.setattr("pyomo_cbs.search.bounding.HighsProver.attempt", attempt)
    monkeypatch.setattr("pyomo_cbs.search.bounding.HighsProver.share", lambda _: 1e9)
    monkeypatch.setattr("pyomo_cbs.search.auto.scheduler._STAGGER", -1.0)
    solver = solve(camel()).solver
    assert solver.status_name == "solved" and solver.objective == pytest.approx(CAMEL)
    assert "The bound 0 of HiGHS is dropped" in caplog.text


def test_a_seed_repeats_a_proof():
    first, second = (solve(logical()[0], threads=threads) for threads in (1, 2))
    assert first.problem.lower_bound == second.problem.lower_bound
    assert first.solver.objective == second.solver.objective
    assert first.solver.evaluations == second.solver.evaluations


def test_scip_runs_alongside_under_a_time_limit():
    assert_proven(solve(camel(), threads=2, time_limit=600), CAMEL, SCIP)


@pytest.mark.parametrize("gap", [0, 1e-6, 0.3, 0.999, 1.5, 7])
@pytest.mark.parametrize("value", [-1e6, -1.2, -1, -0.4, 0, 0.9, 1, 50])
def test_the_ceiling_is_the_highest_objective_within_the_gap(gap, value):
    bounds = Bounds(gap)
    bounds.prove(DualBound(value, 0.0, SCIP))
    ceiling = bounds.ceiling()
    for objective in np.linspace(value, min(ceiling, 1e9), 50):
        assert objective - value <= gap * max(1, abs(objective)) + 2 * math.ulp(value)
    beyond = ceiling + 1e-5 * max(1, abs(ceiling))
    assert ceiling > 1e9 or beyond - value > gap * max(1, abs(beyond))


NO_SCIP = """
import sys
import pyomo.environ as pyo, pyomo_cbs

started = []
sys.addaudithook(lambda event, details: event == "subprocess.Popen" and started.append(details[1]))
for gap in (None, 1e-2):
    results = pyo.SolverFactory("cbs").solve(pyomo_cbs.problems.get("g08"), gap=gap, threads=1)
    workers = [words for words in started if "scip" in str(words)]
    print(len(workers), "scip" in results.solver.statistics, "pyscipopt" in sys.modules)
"""


def test_scip_is_started_only_for_a_gap_and_never_imported_here():
    lines = subprocess.check_output([sys.executable, "-c", NO_SCIP], text=True).splitlines()
    assert lines == ["0 False False", "1 True False"]


def test_other_solvers_names_for_the_gap_are_recognised():
    with pytest.raises(ValueError, match="Did you mean 'gap'"):
        solve(camel(), MIPGap=0.1)
