"""The judge passes right answers, and catches each kind of planted wrong one."""

import math

import numpy as np
import pytest

from differential import linear
from differential.exact import solve_lp
from differential.judge import RIGHT, judge
from differential.problem import INF, ODD, Choice, Problem, Row, Variable
from differential.seeds import build
from differential.terms import exp, log, sin, xlogx
from differential.ways import Answer


def empty(optimum):
    problem = Problem(np.random.default_rng(0))
    problem.optimum = optimum
    return problem


def textbook():
    """max 9x - y with 7y <= 7 and 10x - 8y <= 25 is 28.7, at (3.3, 1), with duals 31/35 and 0.9.

    The solver has x in thousands, the second row times 1e-8, and 100 added to the objective.
    """
    p = empty(-28.7)
    x, y = p.add(Variable(0, 10, unit=1e3)), p.add(Variable(0, 20))
    p.rows += [Row(-INF, 7 * y, 7), Row(-INF, 10 * x - 8 * y, 25, unit=1e-8)]
    p.objective, p.sense, p.offset, p.duals = y - 9 * x, -1, -100, True
    return p, Answer("proven_optimal", 128.7, 128.7, [3.3e-3, 1], [31 / 35, 0.9e8], [0, 0])


ORIGIN = {"objective": 100, "point": [0, 0]}
NOTHING = {"objective": None, "point": None, "bound": None}


@pytest.mark.parametrize(
    ("change", "kind"),
    [
        ({}, "right"),
        ({**ORIGIN, "bound": None}, "false proof"),
        ({**ORIGIN, "bound": 129, "gap": 0.3}, "right"),
        ({**ORIGIN, "bound": 129, "gap": 0.2}, "false proof"),
        ({**ORIGIN, "status": "solved"}, "worse point"),
        ({**ORIGIN, "status": "solved", "bound": 128}, "false bound"),
        ({"bound": math.nan}, "false bound"),
        ({**NOTHING, "status": "proven_infeasible"}, "false proof"),
        ({**NOTHING, "status": "unbounded"}, "false status"),
        ({**NOTHING, "status": "solved"}, "false status"),
        ({**NOTHING, "status": "no_feasible_point"}, "no point"),
        ({"point": [3.4e-3, 1], "objective": 129.6}, "infeasible point"),  # by 1e-8 to the solver
        ({"point": [-1e-12, 0]}, "infeasible point"),
        ({"point": [None, 1]}, "infeasible point"),
        ({"objective": 128.71}, "false objective"),
        ({"objective": None}, "false objective"),
        ({"duals": [31 / 35, 0.9]}, "wrong dual"),
        ({"duals": [-31 / 35, -0.9e8]}, "wrong dual"),
        (
            {"duals": [0, 0], "reduced_costs": [9e3, -1]},
            "wrong dual",
        ),  # stationary, but not binding
        ({"duals": [math.nan, 0.9e8]}, "wrong dual"),
        ({"duals": [31 / 35, None]}, "missing dual"),
        ({"reduced_costs": [None, 0]}, "missing dual"),
    ],
)
def test_a_planted_answer_to_an_lp(change, kind):
    problem, answer = textbook()
    assert judge(problem, answer._replace(**change)).kind == kind


@pytest.mark.parametrize(
    ("optimum", "answer", "kind"),
    [
        (INF, Answer("proven_infeasible", bound=INF), "right"),
        (INF, Answer("no_feasible_point"), "right"),
        (INF, Answer("unbounded"), "false status"),
        (INF, Answer("solved", 1, point=[1]), "false status"),
        (-INF, Answer("unbounded", bound=-INF), "right"),
        (-INF, Answer("unbounded", 1, point=[1]), "right"),
        (-INF, Answer("unbounded", bound=-1e20), "false bound"),
        (-INF, Answer("proven_infeasible"), "false proof"),
        (-INF, Answer("proven_optimal", 1, point=[1]), "false proof"),
        (-INF, Answer("solved", 1, point=[1]), "worse point"),
        (2, Answer("solved", 1, point=[1]), "beyond the optimum"),
        (1.5, Answer("solved", 1.5, point=[1.5]), "infeasible point"),
    ],
)
def test_a_planted_status_of_one_integer(optimum, answer, kind):
    problem = empty(optimum)
    (problem.objective,) = problem.integers(1, -INF, INF)
    assert judge(problem, answer).kind == kind


@pytest.mark.parametrize(
    ("duals", "kind"), [([3, 0], "right"), ([1, 1], "right"), ([5, -1], "wrong dual")]
)
def test_any_duals_of_the_right_sign_will_do_at_a_degenerate_vertex(duals, kind):
    p = empty(3)
    x = p.real()
    p.at_most(1, x)
    p.at_most(2, 2 * x)
    p.objective, p.duals = 3 * x, True
    assert judge(p, Answer("solved", 3, None, [1], duals, [0])).kind == kind


def test_the_multipliers_of_a_nonlinear_problem_may_be_absent_but_not_wrong():
    p = empty(4)
    x = p.real()
    p.at_most(math.log(2), log(x))
    p.objective, p.duals, p.linear = x**2, True, False
    answers = (Answer("solved", 4, None, [2], [dual], [0]) for dual in (8, None, 4))
    assert [judge(p, each).kind for each in answers] == ["right", "no multipliers", "wrong dual"]


@pytest.mark.parametrize(
    ("function", "at", "optimum", "reported", "kind"),
    [
        (lambda x: (exp(x) - 1) / x, 1e-16, 1, 0, "false objective"),  # 0 in floating point
        (lambda x: 6 * (x - sin(x)) / x**3, 5e-324, 1, 1, "right"),
        (lambda x: sin(x) / x, 0, 1, 1, "infeasible point"),
        (lambda x: log(x - 1), 0, 0, 0, "infeasible point"),
        (lambda x: 1 / (1 + exp(1400 * x)), 1, 0, 0, "right"),
        (xlogx, 0, 0, 0, "right"),
    ],
)
def test_rounding_does_not_decide(function, at, optimum, reported, kind):
    problem = empty(optimum)
    problem.objective = function(problem.real())
    assert judge(problem, Answer("solved", reported, point=[at])).kind == kind


@pytest.mark.parametrize("form", ["logic", "pair"])
def test_a_choice_is_judged_in_plain_units(form):
    p = empty(0)
    x = p.add(Variable(0, 9, unit=1e9))
    rows = Row(0, x, INF, 1e-9), Row(-5, -x, INF, 1e-9)
    either = [[Row(-INF, x, 0, 1e-9)], [Row(5, x, INF, 1e-9)]]
    p.choices.append(Choice(form, [rows] if form == "pair" else either))
    p.objective = x
    kinds = [judge(p, Answer("solved", at, point=[at * 1e-9])).kind for at in (0, 2, 5)]
    assert kinds == ["right", "infeasible point", "worse point"]


@pytest.mark.parametrize("seed", range(10))
def test_finite_differences_of_the_exact_optimum_pass_as_duals(seed):
    """The simplex method and the judge share no rule, and the KKT conditions prove the optimum."""
    p, step = build(linear.diet, seed, ODD), 2.0**-20
    # Odd limits make the vertex, and so its duals, unique.
    rows = p.rows = [row._replace(lower=row.lower + p.random.random()) for row in p.rows]
    bounds = [(0, INF)] * len(p.variables)
    optimum, point = solve_lp(p.objective, rows, bounds)
    p.optimum = float(optimum)

    def slope(rows, bounds):
        return p.sense * float(solve_lp(p.objective, rows, bounds)[0] - optimum) / step

    duals = [
        slope([*rows, row._replace(lower=row.lower + step)], bounds) / row.unit for row in rows
    ]
    costs = [
        slope(rows, [*bounds[:j], (step, INF), *bounds[j + 1 :]]) * each.unit
        for j, each in enumerate(p.variables)
    ]
    values = [float(value) / each.unit for value, each in zip(point, p.variables, strict=True)]
    assert judge(p, Answer("solved", p.stated(p.optimum), None, values, duals, costs)) == RIGHT
