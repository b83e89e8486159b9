import io
import math
import runpy
from pathlib import Path

import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.gdp import Disjunct, Disjunction
from pytest import approx

import pyomo_cbs
from pyomo_cbs.translation.translate import translate
from pyomo_cbs.verification.check import check

BOTH = pytest.mark.parametrize("algorithm", ["auto", "cbs"])


def chosen(disjunction):
    return [disjunct.indicator_var.value for disjunct in disjunction.disjuncts]


@pytest.fixture
def nested(m):
    """x is 1 or more; or else either 5 or more, or 7 or more."""
    m.x = pyo.Var(bounds=(0, 10))
    m.low, m.high = Disjunct(), Disjunct()
    m.low.row = pyo.Constraint(expr=m.x >= 1)
    m.high.inner = Disjunction(expr=[[m.x >= 5], [m.x >= 7]])
    m.outer = Disjunction(expr=[m.low, m.high])
    m.cost = pyo.Objective(expr=m.x)
    return m


@BOTH
def test_indicators_get_their_values(nested, solve, algorithm):
    assert solve(nested, algorithm=algorithm).objective == approx(1, abs=1e-4)
    assert chosen(nested.outer) == [True, False] and chosen(nested.high.inner) == [False, False]
    assert nested.low.binary_indicator_var.value == 1


def test_only_values_change(nested):
    def printed():
        nested.pprint(stream := io.StringIO())
        return stream.getvalue()

    before = printed()
    solver = pyo.SolverFactory("cbs")
    results = solver.solve(nested, load_solutions=False)
    assert printed() == before
    nested.solutions.load_from(results)
    assert chosen(nested.outer) == [True, False] and nested.x.value == approx(1)


def test_the_new_interface(nested):
    nested.high.indicator_var.fix(True)
    results = SolverFactory("cbs").solve(nested)
    assert results.incumbent_objective == approx(5) and chosen(nested.high.inner) == [True, False]


@pytest.mark.parametrize(
    "change",
    [
        lambda m, inner: inner.indicator_var.fix(True),
        lambda m, inner: m.cost.set_value(m.x - inner.binary_indicator_var / 2),
        lambda m, inner: m.cost.set_value(m.x - 9 * m.high.binary_indicator_var),
        lambda m, inner: (m.low.deactivate(), inner.deactivate()),
        lambda m, inner: m.high.deactivate(),
    ],
)
def test_nesting_means_what_it_does_to_pyomos_big_m(nested, solve, change):
    change(nested, nested.high.inner.disjuncts[0])
    transformed = pyo.TransformationFactory("gdp.bigm").create_using(nested)
    pyo.SolverFactory("appsi_highs").solve(transformed)
    assert solve(nested).objective == approx(pyo.value(transformed.cost))


@BOTH
@pytest.mark.parametrize(
    "function",
    [
        pyo.log,
        pyo.sqrt,
        pyo.acosh,
        lambda x: (x + 3) ** -0.5,
        lambda x: 1 / (x + 4),
        lambda x: x**x,
    ],
)
def test_a_row_may_be_undefined_while_it_is_off(m, solve, function, algorithm):
    m.x, m.y = pyo.Var(bounds=(-4, 4)), pyo.Var(bounds=(-1, 30))
    m.unit = Disjunction(expr=[[m.y == function(m.x), m.x >= 2], [m.y <= 0, m.x <= -3]])
    m.cost = pyo.Objective(expr=m.y)
    assert solve(m, algorithm=algorithm).objective == approx(-1, abs=1e-5)
    m.cost.set_value((m.y - function(3)) ** 2)
    assert solve(m).objective == approx(0, abs=1e-6) and chosen(m.unit) == [True, False]


def test_a_chosen_row_must_be_defined_even_if_it_cannot_fail(m, solve):
    m.x = pyo.Var(bounds=(-4, 4))
    m.unit = Disjunction(expr=[[pyo.sqrt(m.x) >= -1], [m.x >= 3]])
    m.cost = pyo.Objective(expr=m.x)
    assert solve(m).objective == approx(0, abs=1e-6)


def test_a_black_box_is_not_called_while_its_disjunct_is_off(m, solve):
    def simulate(x, on):
        assert on == 1
        return (x - 2) ** 2

    m.x, m.y = pyo.Var(bounds=(0, 4)), pyo.Var(bounds=(0, 9))
    m.f, m.built, m.bought = pyo.ExternalFunction(simulate), Disjunct(), Disjunct()
    m.built.row = pyo.Constraint(expr=m.y >= 1 + m.f(m.x, m.built.binary_indicator_var))
    m.bought.row = pyo.Constraint(expr=m.y >= 2)
    m.unit = Disjunction(expr=[m.built, m.bought])
    m.cost = pyo.Objective(expr=m.y)
    assert solve(m).objective == approx(1, abs=1e-3)


@pytest.mark.parametrize("far", [1e-3, 1e3, 1e9, 1e13])
@pytest.mark.parametrize("bounded", [False, True])
def test_no_big_m_is_guessed(m, solve, far, bounded):
    m.x = pyo.Var(bounds=(0, 10 * far if bounded else None))
    m.unit = Disjunction(expr=[[m.x <= far / 1e3], [m.x >= far, m.x <= 2 * far]])
    m.cost = pyo.Objective(expr=m.x / far, sense=pyo.maximize)
    assert solve(m).objective == approx(2, rel=1e-3)


@pytest.mark.parametrize("tolerance", [0, 1e-6])
def test_bounds_that_every_disjunct_implies_allow_a_proof(m, solve, tolerance):
    m.x, m.y = pyo.Var(), pyo.Var()
    near = [m.x >= -1, m.x <= 0, m.y == 3 * m.x]
    m.unit = Disjunction(expr=[near, [m.x >= -9, m.x <= -7, m.y == m.x + 8]])
    m.cost = pyo.Objective(expr=m.x + m.y, sense=pyo.maximize)
    results = solve(m, feasibility_tolerance=tolerance)
    assert results.status_name == "proven_optimal" and results.objective == approx(0, abs=1e-5)


def test_an_unbounded_choice_is_reported(m, solve):
    m.x = pyo.Var()
    m.unit = Disjunction(expr=[[m.x == 1], [m.x <= -3]])
    m.cost = pyo.Objective(expr=m.x)
    assert solve(m).status_name == "unbounded"


def test_no_possible_choice_is_proven(m, solve):
    m.x = pyo.Var(bounds=(0, 1))
    m.unit = Disjunction(expr=[[m.x >= 2], [pyo.Constraint.Infeasible], [m.x**2 <= -1]])
    assert solve(m).status_name == "proven_infeasible"


def test_a_disjunct_that_is_fixed_off_needs_no_data(m, solve):
    m.x, m.unknown = pyo.Var(bounds=(0, 9)), pyo.Param(mutable=True)
    m.unit = Disjunction(expr=[[m.x >= m.unknown], [m.x >= 3]])
    m.unit.disjuncts[0].indicator_var.fix(False)
    m.cost = pyo.Objective(expr=m.x)
    assert solve(m).objective == approx(3)


@BOTH
@pytest.mark.parametrize(("price", "best"), [(9, 4), (1, 1)])
def test_a_piecewise_curve_in_a_disjunct(m, solve, algorithm, price, best):
    m.x, m.y = pyo.Var(bounds=(1, 3)), pyo.Var(bounds=(0, 9))
    m.curved, m.flat = Disjunct(), Disjunct()
    m.curved.curve = pyo.Piecewise(
        m.y, m.x, pw_pts=[0, 1, 2, 3, 4], f_rule=[0, 5, 4, 7, 1], pw_constr_type="EQ"
    )
    m.flat.row = pyo.Constraint(expr=m.y >= price)
    m.unit = Disjunction(expr=[m.curved, m.flat])
    m.cost = pyo.Objective(expr=m.y)
    found = solve(m, algorithm=algorithm).objective
    assert found == approx(best, abs=1e-4) if algorithm == "auto" else found >= best - 1e-4


def test_duals_are_those_of_the_chosen_rows(nested, solve):
    nested.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    solve(nested)
    assert {row.name: y for row, y in nested.dual.items() if y} == {"low.row": approx(1)}


def test_a_violation_names_the_disjunct(nested):
    translation = translate(nested)

    def worst(x, *on):
        values = {"x": x} | {f"{disjunct.name}.binary_indicator_var": 1 for disjunct in on}
        return check(translation, [values.get(var.name, 0) for var in translation.variables]).worst

    inner = nested.high.inner.disjuncts[1]
    assert (
        worst(0, nested.low) == "constraint 'low.row' of the chosen disjunct 'low' is missed by 1"
    )
    assert f"disjunct '{inner.name}' is missed by 5" in worst(2, nested.high, inner)
    assert worst(2, nested.high).startswith(
        "disjunction 'high.inner' of the chosen disjunct 'high'"
    )
    assert worst(2).startswith("disjunction 'outer'")
    assert worst(2, nested.low, inner) == ""


def test_the_compiled_model_ignores_a_row_that_is_off(m):
    m.x = pyo.Var()
    m.unit = Disjunction(expr=[[pyo.log(m.x) >= 1], [m.x <= 0]])
    compiled = pyomo_cbs.compile_model(m)
    bodies = compiled.evaluate([[-1, 0, 1], [-1, 1, 0]]).constraints
    assert (compiled.constraint_lower <= bodies[0]).all()
    assert (bodies[0] <= compiled.constraint_upper).all() and math.isnan(bodies[1].sum())


def test_the_example(capsys):
    """A grid over each of the four designs gives the same profit."""
    runpy.run_path(str(Path(__file__).parents[2] / "examples" / "superstructure.py"))
    assert "profit 349 with tube and crude" in capsys.readouterr().out
