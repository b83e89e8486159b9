"""The search finds optima at which a term overflows on the way to a finite value."""

import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction
from pytest import approx

from pyomo_cbs.presolve import presolve
from pyomo_cbs.translation.translate import translate

# Each is within 1e-100 of 0 for x up to 5, and rises steeply about 10.
STEPS = {
    "logistic": lambda x: 1 / (1 + pyo.exp(-200 * (x - 10))),
    "share": lambda x: 1 - pyo.exp(200 * (10 - x)) / (1 + pyo.exp(200 * (10 - x))),
    "softplus": lambda x: pyo.log(1 + pyo.exp(200 * (10 - x))) / 200 + x - 10,
    "log-sum-exp": lambda x: pyo.log(pyo.exp(-200 * x) + pyo.exp(-400 * x)) / 200 + x,
    "softmax": lambda x: pyo.exp(300 * x) / (pyo.exp(300 * x) + pyo.exp(200 * x + 1000)),
    "sech": lambda x: 1 / pyo.cosh(200 * (x - 10)),
    "Hill": lambda x: 1 / (1 + ((200 - 19.9 * x / 2) / 1.5) ** 200),
    "Gompertz": lambda x: pyo.exp(-pyo.exp(-200 * (x - 10))),
}


def search(model, **options):
    """The best objective, and the bound."""
    options = {"threads": 1, "effort": 0.2, "time_limit": 5, **options}
    results = pyo.SolverFactory("cbs").solve(model, **options)
    return results.solver.objective, results.problem.lower_bound


@pytest.fixture(autouse=True)
def _no_bound_is_refuted(caplog):
    yield
    assert not any("dropped" in record.getMessage() for record in caplog.get_records("call"))


@pytest.fixture
def m():
    m = pyo.ConcreteModel()
    m.x, m.fee = pyo.Var(bounds=(0, 20), initialize=15), pyo.Var(bounds=(-1, 30))
    return m


@pytest.mark.parametrize("name", STEPS)
@pytest.mark.parametrize("place", ["objective", "inequality", "equality", "disjunct"])
def test_the_optimum_is_found_and_no_bound_passes_it(m, name, place):
    step = STEPS[name](m.x)
    m.cost = pyo.Objective(expr=(m.x - 3) ** 2 + (step if place == "objective" else m.fee))
    if place == "disjunct":
        m.choice = Disjunction(expr=[[m.fee >= step], [m.fee >= 0.5]])
    elif place != "objective":
        m.charge = pyo.Constraint(expr=m.fee >= step if place == "inequality" else m.fee == step)
    objective, bound = search(m, gap=1e-4)
    assert objective == approx(0, abs=1e-5) and m.x.value == approx(3, abs=1e-2)
    assert bound <= 1e-6


@pytest.mark.parametrize("algorithm", ["auto", "de", "cbs"])
def test_integers_in_a_steep_term(m, algorithm):
    m.x.domain = pyo.Integers
    m.cost = pyo.Objective(expr=(m.x - 3) ** 2 + STEPS["softmax"](m.x) + STEPS["logistic"](m.x))
    assert search(m, algorithm=algorithm)[0] == approx(0, abs=1e-9) and m.x.value == 3


@pytest.mark.parametrize(
    ("name", "held"),
    [
        (name, held)
        for name in STEPS
        for held in ("by a row", "fixed", "as a Param")
        if name != "log-sum-exp" or held == "by a row"  # translation takes exp(-800) for 0
    ],
)
def test_a_steep_term_that_is_a_constant(m, name, held):
    m.time = pyo.Param(initialize=4, mutable=True) if held == "as a Param" else pyo.Var()
    if held == "fixed":
        m.time.fix(4)
    elif held == "by a row":
        m.now = pyo.Constraint(expr=m.time == 4)
    m.room = pyo.Constraint(expr=(1 + STEPS[name](m.time)) * m.x + m.fee <= 6)
    m.cost = pyo.Objective(expr=-m.x + STEPS[name](m.time))
    objective, bound = search(m, gap=1e-4)
    assert objective == approx(-7, abs=1e-5) and bound <= -7 + 1e-6


@pytest.mark.parametrize("name", STEPS)
def test_an_eliminated_variable_is_computed_on_the_way_back(m, name):
    m.charge = pyo.Constraint(expr=m.fee == 2 + STEPS[name](m.x))
    m.cost = pyo.Objective(expr=(m.x - 3) ** 2 + m.fee**2)
    reduction = presolve(translate(m).problem).reduction
    assert reduction.expand([3.0]) == approx([3, 2])
