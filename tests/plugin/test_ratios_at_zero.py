"""A quotient of two variables that both near 0 has no limit, so the rows between them count."""

import math

import pyomo.environ as pyo
import pytest
from pyomo.environ import log

from pyomo_cbs.options import check_options
from pyomo_cbs.verification.check import check, translated

ROWS = {
    "direct": lambda m: [m.a >= 2 * m.b],
    "through a third": lambda m: [m.a >= 4 * m.c, 2 * m.c >= m.b],
    "equality": lambda m: [m.a == 2 * m.b],
    "cubes, which underflow": lambda m: [m.a**3 >= 8 * m.b**3],
}


def pair(objective, rows="direct", more=lambda m: []):
    """Each kind of rows leaves a / b at least 2."""
    m = pyo.ConcreteModel()
    m.a, m.b, m.c = (pyo.Var(bounds=(0, 10)) for _ in range(3))
    m.cost = pyo.Objective(expr=objective(m))
    m.rows = pyo.ConstraintList(rule=lambda m: iter([*ROWS[rows](m), *more(m)]))
    return m


def solve(m):
    return pyo.SolverFactory("cbs").solve(m, threads=1, effort=0.05).solver


def is_feasible(m, **values):
    translation = translated(m, check_options({}))
    return check(translation, [values.get(v.name, 0.0) for v in translation.variables]).feasible


@pytest.mark.parametrize("rows", ROWS)
@pytest.mark.parametrize("a", [0.0, 1e-150])
def test_the_check_holds_stand_ins_for_zero_to_the_rows_if_their_ratio_counts(rows, a):
    assert not is_feasible(pair(lambda m: m.a / m.b, rows), a=a, b=1e-150)
    assert not is_feasible(pair(lambda m: m.a, rows, lambda m: [m.a / m.b <= 1.5]), a=a, b=1e-150)
    assert is_feasible(pair(lambda m: m.a / m.b, rows), a=2e-150, b=1e-150, c=5e-151)
    assert is_feasible(pair(lambda m: m.b * log(m.b), rows), a=a, b=1e-150)


def test_a_pole_at_a_bound_of_zero_is_no_limit():
    m = pair(lambda m: log(m.b))
    m.b.setub(0)
    assert not is_feasible(m, a=1.0, b=1e-150)


def test_an_impossible_ratio_has_no_point():
    m = pair(lambda m: m.a + m.b, more=lambda m: [log(m.a / m.b) <= 0.1])
    assert solve(m).status_name in ("no_feasible_point", "proven_infeasible")


@pytest.mark.parametrize("rows", ["direct", "through a third", "equality"])
@pytest.mark.parametrize(
    ("objective", "least"),
    [
        (lambda m: m.a / m.b + m.a, 2),
        (lambda m: log(m.a / m.b) + m.a, math.log(2)),
        (lambda m: m.a / m.b + (m.a - 3) ** 2 / 100, 2),
    ],
)
def test_the_least_ratio(objective, least, rows):
    m = pair(objective, rows)
    result = solve(m)
    assert result.status_name in ("solved", "proven_optimal")
    assert pyo.value(m.cost) == pytest.approx(least, rel=1e-4)


def test_a_pole_that_two_variables_near_together_is_unbounded():
    assert solve(pair(lambda m: log(m.a), "equality")).status_name == "unbounded"
