"""Optima right at the threshold of a step, in any unit."""

import pyomo.environ as pyo
import pytest

from pyomo_cbs.options import check_options
from pyomo_cbs.plugin.checker import Checker
from pyomo_cbs.presolve.scaling import Scaling
from pyomo_cbs.verification.check import translated

STEPS = {
    "above": lambda x, limit, unit: pyo.Expr_if(x > limit * unit, 1, 0),
    "not within": lambda x, limit, unit: pyo.Expr_if(x <= limit * unit, 0, 1),
    "converted": lambda x, limit, unit: pyo.Expr_if(x / unit > limit, 1, 0),
}


def fees(unit, step=STEPS["above"]):
    """Only x = 3 and y = 2 meet the demand without a fee, at a cost of 7."""
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, 10 * unit)), pyo.Var(bounds=(0, 10 * unit))
    m.demand = pyo.Constraint(expr=m.x + m.y >= 5 * unit)
    due = 5 * step(m.x, 3, unit) + 10 / 3 * step(m.y, 2, unit)
    m.cost = pyo.Objective(expr=(m.x + 2 * m.y) / unit + due)
    return m


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6, 3.7e8])
@pytest.mark.parametrize("step", STEPS)
def test_no_fee_is_paid(step, unit):
    m = fees(unit, STEPS[step])
    pyo.SolverFactory("cbs").solve(m, threads=1)
    assert pyo.value(m.cost) == pytest.approx(7, rel=1e-5)


def test_a_refinement_stops_at_a_threshold():
    options = check_options({})
    translation = translated(fees(1e6), options)
    checker = Checker(translation, Scaling.estimated(translation.problem, options))
    verdict = checker.verdict([3e6 - 0.001, 2e6 - 0.7])
    assert verdict.feasible and verdict.objective == pytest.approx(7)
