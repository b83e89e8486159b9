"""HiGHS's claims: what the certificates accept, and what solves make of a HiGHS that lies."""

import math
from fractions import Fraction

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import sparse

import pyomo_cbs
from pyomo_cbs.backends.highs import Claim, HighsModel, LinearProblem, Rows, SingleSolves
from pyomo_cbs.verification.certificates import checked_ray, proves_infeasible, safe_bound
from pyomo_cbs.verification.claims import solve_lp

INF = math.inf
# max 9x - y with 7y <= 7 and 10x - 8y <= 25 has y = 1 and x = 3.3.
PLAN = """var x >= 0, <= 10; var y >= 0, <= 20; maximize gain: 9 * x - y;
    first: 7 * y <= 7; second: 10 * x - 8 * y <= 25;"""
# Three of the first item and one of the third fill the room, for 37. The next best is 36.
KNAPSACK = """var n {1..4} integer >= 0, <= 5; var rest >= 0, <= 1;
    maximize gain: 10 * n[1] + 13 * n[2] + 7 * n[3] + 15 * n[4] + 0.5 * rest;
    room: 5 * n[1] + 7 * n[2] + 4 * n[3] + 9 * n[4] + rest <= 19;"""


def lp(costs, rows, bounds):
    """Each row is its lower limit, its slopes and its upper limit."""
    table, (lower, upper) = np.array(rows, float), np.array(bounds, float).T.copy()
    limits = Rows(sparse.csr_array(table[:, 1:-1]), table[:, 0].copy(), table[:, -1].copy())
    return LinearProblem(np.array(costs, float), limits, lower, upper, np.zeros(len(costs), bool))


@pytest.fixture(params=["model", "gap", "script"])
def solve(request, tmp_path):
    """From the text of a model to its status and its objective."""

    def solve(text):
        path = tmp_path / "m.mod"
        path.write_text(text, encoding="utf-8")
        options = {"threads": 1, "effort": 0.05}
        if request.param == "script":
            result = pyomo_cbs.run(path, options=options, quiet=True)
            return result.status, result.objective
        options |= {"gap": 1e-6, "time_limit": 2} if request.param == "gap" else {}
        found = pyo.SolverFactory("cbs").solve(pyomo_cbs.load(path), **options).solver
        return found.status_name, found.objective

    return solve


@pytest.fixture
def lie(monkeypatch):
    """Makes HiGHS give a false claim whenever its presolve is on, or `always`."""

    def lie(kind, always=False):
        honest = HighsModel.solve
        HighsModel()  # the library's trial problem comes first

        def solve(self, *arguments, options=None, **keywords):
            if not always and (options or {}).get("presolve") == "off":
                return honest(self, *arguments, options=options, **keywords)
            if kind is Claim.OPTIMAL:  # of the worst point
                self.set_costs(-np.array(self._highs.getLp().col_cost_))
                options = {**(options or {}), "objective_bound": INF}
            result = honest(self, *arguments, options=options, **keywords)
            if kind is not Claim.OPTIMAL:
                result.claim, result.points = kind, []
            result.bound = -result.bound if kind is Claim.OPTIMAL else INF
            return result

        monkeypatch.setattr(HighsModel, "solve", solve)

    return lie


def test_no_duals_give_a_bound_above_the_optimum():
    problem = lp([-9, 1], [[-INF, 0, 7, 7], [-INF, 10, -8, 25]], [(0, 10), (0, INF)])
    best, generator = np.array([-6.2 / 7, -0.9]), np.random.default_rng(0)
    trials = [best + 10.0**-k * generator.normal(size=2) for k in range(17) for _ in range(20)]
    bounds = [safe_bound(problem, duals, np.array([3.3, 1])) for duals in trials]
    assert Fraction(max(bounds)) <= Fraction(-287, 10) and -INF in bounds
    assert safe_bound(problem, best) == pytest.approx(-28.7, rel=1e-12)


def test_noise_in_the_duals_does_not_cost_the_bound_of_free_variables():
    problem = lp([1, 0], [[2, 1, 0, INF], [0, 0, 1, 0]], [(-INF, INF)] * 2)
    assert safe_bound(problem, np.array([1 + 2e-16, 1e-17])) == pytest.approx(2)
    assert safe_bound(problem, np.array([1 + 1e-9, 0])) == -INF


def test_a_farkas_ray_must_beat_rounding():
    def rows(least):
        return lp([0], [[least, 1, INF], [-INF, 1, 0.3]], [(-INF, INF)])

    assert proves_infeasible(rows(0.3001), np.array([1.0, -1.0]))
    assert not proves_infeasible(rows(0.3001), np.array([1.0, -0.9]))
    assert not proves_infeasible(rows(0.1 + 0.2), np.array([1.0, -1.0]))


def test_a_ray_must_meet_no_row_however_small_its_slope():
    def problem(slope):
        return lp([-1, 0], [[-INF, slope, 1, 1]], [(0, INF)] * 2)

    assert checked_ray(problem(0), np.array([1.0, 0.0])) is not None
    assert checked_ray(problem(1e-12), np.array([1.0, 0.0])) is None


@pytest.mark.parametrize("unit", [1e-13, 1e-10, 1, 1e17])
def test_an_lp_in_units_that_highs_misreads(unit):
    """HiGHS drops the small slopes and calls the LP unbounded, or refuses the large ones."""
    problem = lp([-1, -1], [[-INF, unit, 2 * unit, 4 * unit]], [(0, INF)] * 2)
    found = solve_lp(problem, SingleSolves(), {})
    assert found.claim is Claim.OPTIMAL
    assert (found.bound, found.duals[0] * unit) == pytest.approx((-4, -1))


def test_a_two_variable_lp_is_not_proven_at_its_start(solve):
    assert solve(PLAN) == ("proven_optimal", pytest.approx(28.7))


@pytest.mark.parametrize("kind", [Claim.INFEASIBLE, Claim.UNBOUNDED, Claim.OPTIMAL])
def test_a_false_claim_on_an_lp_is_tried_again(solve, lie, kind):
    lie(kind)
    assert solve(PLAN) == ("proven_optimal", pytest.approx(28.7))


@pytest.mark.parametrize("kind", [Claim.INFEASIBLE, Claim.OPTIMAL])
def test_a_false_claim_on_a_milp_falls_to_the_second_solve(solve, lie, kind):
    lie(kind)
    assert solve(KNAPSACK) == ("proven_optimal", pytest.approx(37))


@pytest.mark.parametrize("solve", ["model", "script"], indirect=True)
@pytest.mark.parametrize("kind", [Claim.INFEASIBLE, Claim.UNBOUNDED, Claim.OPTIMAL])
def test_where_every_claim_is_false_the_search_finds_the_optimum(solve, lie, kind):
    lie(kind, always=True)
    assert solve(PLAN) == ("solved", pytest.approx(28.7))


@pytest.mark.parametrize("solve", ["model", "script"], indirect=True)
def test_a_milp_that_has_a_point_is_not_infeasible(solve, lie):
    lie(Claim.INFEASIBLE, always=True)
    assert solve(KNAPSACK) == ("solved", pytest.approx(37))


def test_only_a_ray_makes_a_linear_model_unbounded(solve):
    text = "var x >= 0; var y >= 0; maximize f: x + y; a: x - y <= 1; b: y - {} * x <= 1;"
    assert solve(text.format(1))[0] == "unbounded"
    assert solve(text.format(0.999)) == ("proven_optimal", pytest.approx(3999))


def test_an_integers_bound_that_misses_a_whole_number_by_rounding(solve):
    assert solve("var n integer >= 3 * 0.1 / 0.1, <= 10; minimize count: n;")[1] == 3


@pytest.mark.parametrize("text", [PLAN, KNAPSACK])
@pytest.mark.parametrize("solve", ["script"], indirect=True)
def test_a_script_outlives_a_failing_highs(solve, monkeypatch, forgiving, text):
    HighsModel()
    monkeypatch.setattr(HighsModel, "_read", None)
    assert solve(text) == ("solved", pytest.approx(28.7 if text is PLAN else 37))
