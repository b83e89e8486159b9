"""Multipliers against values derived by hand, and the Suffixes that carry them."""

import contextlib
import math

import numpy as np
import pyomo.environ as pyo
import pyomo.kernel as pmo
import pytest
from differential import linear
from differential.judge import RIGHT, judge
from differential.problem import ODD, PLAIN, WILD
from differential.seeds import build
from differential.terms import dot
from differential.ways import WAYS
from pyomo.contrib.solver.common.factory import SolverFactory as NewFactory
from pyomo.contrib.solver.common.util import NoOptimalSolutionError
from pyomo.gdp import Disjunction
from pyomo.opt import ReaderFactory
from pytest import approx

import pyomo_cbs
from pyomo_cbs.backends.highs import SingleSolves
from pyomo_cbs.cli import main
from pyomo_cbs.translation.translate import translate
from pyomo_cbs.verification.multipliers import multipliers

NAMES = "dual", "rc", "slack", "ipopt_zL_out", "ipopt_zU_out"


@pytest.fixture
def m():
    model = pyo.ConcreteModel()
    for name in NAMES:
        model.add_component(name, pyo.Suffix(direction=pyo.Suffix.IMPORT))
    model.x, model.y = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, None))
    return model


def solve(model, **options):
    return pyo.SolverFactory("cbs").solve(model, threads=1, effort=0.05, **options)


def at(model, *point):
    """The duals and then the reduced costs, or None."""
    found = multipliers(translate(model).problem, point, SingleSolves())
    return found and np.concatenate(found).tolist()


def printed(tmp_path, text):
    (tmp_path / "s.run").write_text(text, encoding="utf-8")
    return pyomo_cbs.run(tmp_path / "s.run", quiet=True).output.split()


@pytest.mark.parametrize("penalty", [1e8, 1e11, 1e14])
def test_a_penalty_does_not_turn_a_dual_to_zero(m, penalty):
    m.hours = pyo.Constraint(expr=2 * m.x <= 40 + m.y)
    m.cost = pyo.Objective(expr=penalty * m.y - 10 * m.x)
    solve(m)
    assert (m.dual[m.hours], m.rc[m.x], m.rc[m.y]) == (approx(-5), 0, penalty - 5)


def test_a_script_keeps_a_small_dual_beside_a_penalty_that_is_paid(tmp_path):
    text = """var x >= 0; var short >= 0; minimize f: 1e13 * short + 3 * x;
        a: short >= 1; b: x >= 2; solve; print a, b, x.rc;"""
    assert list(map(float, printed(tmp_path, text))) == [1e13, 3, 0]


@pytest.mark.parametrize("unit", [1e-6, 1e-15])
def test_small_variables_are_not_on_their_bounds(m, unit):
    m.sum = pyo.Constraint(expr=m.x + m.y >= 4 * unit)
    m.lead = pyo.Constraint(expr=m.x - m.y >= unit)
    m.cost = pyo.Objective(expr=3 * m.x + 2 * m.y)
    assert at(m, 2.5 * unit, 1.5 * unit) == approx([2.5, 0.5, 0, 0])
    assert at(m, 3 * unit, 1.5 * unit) is None
    if unit == 1e-6:
        solve(m)
        assert [m.dual[m.sum], m.dual[m.lead], *m.rc.values()] == approx([2.5, 0.5, 0, 0])


@pytest.mark.parametrize("unit", [1e-10, 1e16])
def test_the_dual_of_a_row_in_odd_units(m, unit):
    m.x.setub(10), m.y.setub(10)
    m.charge = pyo.Constraint(expr=unit * m.x + 2 * unit * m.y >= 4 * unit)
    m.cost = pyo.Objective(expr=m.x + m.y)
    solve(m)
    assert m.dual[m.charge] * unit == approx(0.5)


@pytest.mark.parametrize("seed", range(20))
def test_a_rough_point_in_any_units(m, seed):
    """On the disc of radius 5, -3x - 4y is least at (3, 4), and falls by 1/2 for a unit of 25."""
    generator = np.random.default_rng(seed)
    a, b, row, cost = (10 ** generator.uniform(-9, 9, 4)).tolist()
    x, y = a * m.x, b * m.y
    m.z = pyo.Var(bounds=(0, None))
    m.disc = pyo.Constraint(expr=row * (x**2 + y**2 - m.z) <= row * 25)
    m.loose = pyo.Constraint(expr=x <= 3.01)
    m.cost = pyo.Objective(expr=cost * (1e11 * m.z - 3 * x - 4 * y))
    rough = np.array([3 / a, 4 / b]) * (1 + 1e-7 * generator.normal(size=2))
    disc, loose, *costs = at(m, *rough, 0)
    assert (disc * row / cost, loose, costs[:2]) == (approx(-0.5, rel=1e-5), 0, [0, 0])
    assert at(m, 2.8 / a, math.sqrt(25 - 2.8**2) / b, 0) is None


def test_a_slope_that_is_only_noise_does_not_decide(m):
    m.x.setlb(None)
    m.above = pyo.Constraint(expr=m.y >= m.x**2 + 1)
    m.cost = pyo.Objective(expr=m.y)
    assert at(m, 1e-11, 1) == approx([-1, 0, 0])  # Pyomo's body is x**2 + 1 - y


def test_a_large_variable_does_not_excuse_a_small_one(m):
    m.least = pyo.Constraint(expr=m.y >= 1)
    m.cost = pyo.Objective(expr=1e11 * m.y + (m.x - 2) ** 2)
    assert at(m, 2, 1) == [1e11, 0, 0] and at(m, 2.1, 1) is None


def test_a_multiplier_of_the_wrong_sign_is_not_given(m):
    m.most = pyo.Constraint(expr=m.x + m.y <= 4)
    m.cost = pyo.Objective(expr=m.x + m.y)
    assert at(m, 2, 2) is None


@pytest.mark.parametrize(("power", "cost"), [(0.5, math.inf), (0.6, math.inf), (1.5, 2)])
def test_an_infinite_slope_is_not_given_as_a_large_one(m, power, cost):
    m.least = pyo.Constraint(expr=m.x + m.y >= 1)
    m.cost = pyo.Objective(expr=m.x**power + 5 * m.x + 3 * m.y)
    assert at(m, 0, 1) == approx([3, cost, 0])


def shortage(p):
    """Demand exceeds supply. Each unit that is short costs the same, so small costs decide."""
    demands, supplies = p.whole(5, 20, 3), p.whole(1, 7, 2)
    sent, short, p.duals = [p.reals(3) for _ in supplies], p.reals(3), True
    for row, supply in zip(sent, supplies, strict=True):
        p.at_most(sum(row), supply)
    for column, demand, lack in zip(zip(*sent, strict=True), demands, short, strict=True):
        p.at_most(demand, sum(column) + lack)
    freight = sum(dot(p.whole(1, 9, 3), row) for row in sent)
    return linear._solved(p, freight + dot([10.0 ** p.whole(8, 11)] * 3, short))


@pytest.mark.parametrize("way", ["pyomo", "script"])
@pytest.mark.parametrize("seed", range(15))
def test_penalties_that_are_paid(seed, way):
    problem = build(shortage, seed, (PLAIN, ODD, WILD)[seed % 3])
    assert judge(problem, WAYS[way](problem)) == RIGHT


@pytest.mark.parametrize("load", [True, False])
@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_slacks_and_ipopts_names(m, sense, load):
    m.x.bounds, m.y.bounds = (2, 9), (0, 3)
    m.most, m.least = pyo.Constraint(expr=m.x + m.y <= 7), pyo.Constraint(expr=m.x + m.y >= 1)
    m.cost = pyo.Objective(expr=sense * (m.x**2 - m.y), sense=sense)
    results = solve(m, load_solutions=load)
    if not load:
        m.solutions.load_from(results)
    assert [m.ipopt_zL_out[v] for v in (m.x, m.y)] == approx([4 * sense, 0])
    assert [m.ipopt_zU_out[v] for v in (m.x, m.y)] == approx([0, -1 * sense])
    assert [m.slack[m.most], m.slack[m.least]] == approx([2, -4])


def test_a_row_that_is_switched_off_has_no_slack(m):
    m.x.setub(9)
    m.either = Disjunction(expr=[[m.x >= 2], [m.x >= 5]])
    m.cost = pyo.Objective(expr=m.x)
    solve(m)
    assert list(m.slack) == [m.either.disjuncts[0].constraint[1]]


def test_a_fixed_variable_gets_no_reduced_cost_of_zero(m):
    m.y.fix(1)
    m.cost = pyo.Objective(expr=2 * m.x + 3 * m.y)
    costs = NewFactory("cbs").solve(m).solution_loader.get_reduced_costs([m.x, m.y])
    assert [(var.name, cost) for var, cost in costs.items()] == [("x", 2)]


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_a_sol_file_has_the_multipliers_of_bounds(m, tmp_path, sense):
    m.x.bounds, m.y.bounds = (2, 9), (0, 3)
    m.cost = pyo.Objective(expr=sense * (m.x**2 - m.y), sense=sense)
    m.write(str(tmp_path / "stub.nl"))
    main([str(tmp_path / "stub"), "-AMPL", "effort=0.05"])
    x, y = ReaderFactory("sol")(tmp_path / "stub.sol", suffixes=NAMES).solution(0).variable.values()
    assert x == approx({"Value": 2, "ipopt_zL_out": 4 * sense})
    assert y == approx({"Value": 3, "ipopt_zU_out": -1 * sense})


@pytest.mark.parametrize("factory", [pyo.SolverFactory, NewFactory])
@pytest.mark.parametrize("is_kernel", [False, True])
def test_nothing_outlasts_an_infeasible_solve(m, factory, is_kernel):
    if is_kernel:
        m = pmo.block()
        for name in NAMES:
            setattr(m, name, pmo.suffix(direction=pmo.suffix.IMPORT))
        m.x = pmo.variable(lb=0)
    m.meet = pmo.constraint(m.x >= 5) if is_kernel else pyo.Constraint(expr=m.x >= 5)
    m.cost = pmo.objective(3 * m.x) if is_kernel else pyo.Objective(expr=3 * m.x)
    factory("cbs").solve(m)
    assert m.dual[m.meet] == 3 and all(len(getattr(m, name)) for name in NAMES)
    m.x.ub = 4
    with contextlib.suppress(NoOptimalSolutionError):
        factory("cbs").solve(m)
    assert not any(len(getattr(m, name)) for name in NAMES)


def test_a_script_keeps_no_dual_from_an_earlier_solve(tmp_path):
    text = """param top default 9; var x >= 0, <= top; minimize f: 3 * x; a: x >= 2; b: x >= 1;
        solve; print a, b; drop a; solve; print a, b; let top := 0; solve; print b;"""
    assert printed(tmp_path, text) == ["3", "0", "0", "3", "?"]
