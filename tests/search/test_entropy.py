"""The optimum where a row or a bound forces the argument of x * log(x) to 0."""

import itertools
import math

import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction
from pytest import approx

import pyomo_cbs

FEES, SOURCES = [0.1, 0.2, 3], range(3)
# With k sources on, equal shares give -log k. So the best has the first two on.
BEST = min(sum(FEES[:k]) - math.log(k) for k in (1, 2, 3))
TERMS = {
    "plain": lambda m, x: x * pyo.log(x),
    "over the total": lambda m, x: x * pyo.log(x / sum(m.share.values())),
    "difference": lambda m, x: x * (pyo.log(x) - pyo.log(sum(m.share.values()))),
    "decimal": lambda m, x: math.log(10) * x * pyo.log10(x),
    "scaled": lambda m, x: x * (pyo.log(7 * x) - math.log(7)),
    "power": lambda m, x: pyo.log(x**x),
}


def solve(model, **options):
    options = {"threads": 1, "effort": 0.2, **options}
    if options.get("gap"):  # SCIP may never close it
        options["time_limit"] = 2
    return pyo.SolverFactory("cbs").solve(model, **options).solver


def assert_optimal(model, result, best):
    """Pyomo's own `value` must have no trouble with the point."""
    assert result.objective == approx(best, abs=2e-4)
    assert pyo.value(model.cost) == approx(result.objective)


def sources(term, switch="row"):
    m = pyo.ConcreteModel()
    m.share, m.on = pyo.Var(SOURCES, bounds=(0, 1)), pyo.Var(SOURCES, domain=pyo.Binary)
    m.whole = pyo.Constraint(expr=sum(m.share.values()) == 1)
    if switch == "row":
        m.switch = pyo.Constraint(SOURCES, rule=lambda m, i: m.share[i] <= m.on[i])
    else:
        m.switch = Disjunction(SOURCES, rule=lambda m, i: [[m.share[i] == 0], [m.on[i] == 1]])
    m.cost = pyo.Objective(expr=sum(term(m, m.share[i]) + FEES[i] * m.on[i] for i in SOURCES))
    return m


@pytest.mark.parametrize("gap", [None, 1e-3])
@pytest.mark.parametrize("switch", ["row", "disjunct"])
@pytest.mark.parametrize("name", TERMS)
def test_a_source_that_is_off(name, switch, gap, caplog):
    m = sources(TERMS[name], switch)
    assert_optimal(m, solve(m, gap=gap), BEST)
    assert m.share[2].value < 1e-100 and "dropped" not in caplog.text


@pytest.mark.parametrize("presolve", [True, False])
@pytest.mark.parametrize("name", TERMS)
@pytest.mark.parametrize("forced", ["switch", "row", "bound"])
def test_a_source_that_cannot_be_on(name, forced, presolve):
    m = sources(TERMS[name])
    if forced == "switch":
        m.on[2].fix(0)
    elif forced == "row":
        m.none = pyo.Constraint(expr=m.share[0] + m.share[1] >= 1)
    else:
        m.share[2].setub(0)
    assert_optimal(m, solve(m, presolve=presolve), BEST)


def test_a_term_in_a_row_of_a_disjunct():
    m = sources(TERMS["plain"])
    m.mixing = pyo.Var(bounds=(-5, 5))
    entropy = sum(x * pyo.log(x) for x in m.share.values())
    m.mixer = Disjunction(expr=[[m.mixing >= entropy], [m.mixing >= 0]])
    m.cost.expr = m.mixing + sum(FEES[i] * m.on[i] for i in SOURCES)
    assert_optimal(m, solve(m), BEST)


@pytest.mark.parametrize("gap", [None, 1e-3])
@pytest.mark.parametrize("form", ["sum", "variable", "fixed off"])
def test_a_whole_phase_that_is_off(form, gap):
    """A second phase gains less than its fee, so all stays mixed in the first: 2 log(1/2)."""
    m, pairs = pyo.ConcreteModel(), list(itertools.product(range(2), range(2)))
    m.n, m.second = pyo.Var(pairs, bounds=(0, 1)), pyo.Var(domain=pyo.Binary)
    total = [sum(m.n[phase, :]) for phase in range(2)]
    if form == "variable":
        m.total = pyo.Var(range(2), bounds=(0, 2))
        m.sums = pyo.Constraint(range(2), rule=lambda m, phase: m.total[phase] == total[phase])
        total = m.total
    elif form == "fixed off":
        m.second.fix(0)
    m.balance = pyo.Constraint(range(2), rule=lambda m, i: sum(m.n[:, i]) == 1)
    m.exists = pyo.Constraint(expr=total[1] <= 2 * m.second)
    mixing = sum(m.n[p, i] * (pyo.log(m.n[p, i] / total[p]) - 0.1 * p) for p, i in pairs)
    m.cost = pyo.Objective(expr=mixing + m.second)
    assert_optimal(m, solve(m, gap=gap), 2 * math.log(0.5))


def test_one_minus_a_share():
    """The share must be 1 or at most a half, and 1 gains more than mixing does."""
    m = pyo.ConcreteModel()
    m.x, m.pure = pyo.Var(bounds=(0, 1)), pyo.Var(domain=pyo.Binary)
    m.purity = pyo.Constraint(expr=m.x >= m.pure)
    m.cost = pyo.Objective(expr=m.x * pyo.log(m.x) + (1 - m.x) * pyo.log(1 - m.x) - m.pure)
    assert_optimal(m, solve(m), -1)


def test_a_binary_weight():
    m = pyo.ConcreteModel()
    m.size, m.built = pyo.Var(bounds=(0, 4)), pyo.Var(domain=pyo.Binary)
    m.range = pyo.ConstraintList(rule=lambda m: iter([m.size <= 4 * m.built, m.size >= m.built]))
    m.cost = pyo.Objective(expr=m.built * (1 + pyo.log(m.size)))
    assert_optimal(m, solve(m), 0)


def test_a_condition_that_guards_the_logarithm_still_sees_zero():
    m = sources(lambda m, x: pyo.Expr_if(x > 0, x * pyo.log(x), 0))
    assert solve(m).objective == approx(BEST, abs=2e-4) and m.share[2].value == 0


def test_a_true_pole_is_still_unbounded():
    m = pyo.ConcreteModel()
    m.x, m.weight = pyo.Var(bounds=(0, 1)), pyo.Var(bounds=(0, 1))
    m.cost = pyo.Objective(expr=m.weight * pyo.log(m.x))
    assert solve(m).status_name == "unbounded"


def test_the_end_of_a_front():
    m = sources(TERMS["plain"])
    m.count = pyo.Objective(expr=sum(m.on.values()))
    front = pyomo_cbs.front(m, options={"threads": 1, "effort": 0.2})
    assert front.objectives.ravel() == approx([BEST, 2, FEES[0], 1], abs=2e-4)
