"""All that a Pyomo model can hold is either solved or refused by name."""

import math
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.core.base.range import NumericRange
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression, NumericExpression
from pyomo.dae import ContinuousSet, DerivativeVar, Integral
from pyomo.gdp import Disjunction
from pyomo.mpec import Complementarity, complements
from pyomo.network import Arc, Port
from pytest import approx

from pyomo_cbs import UnsupportedModelError

BOTH = pytest.mark.parametrize("algorithm", ["auto", "cbs"])


def test_a_complex_power_loses_every_comparison(m, solve):
    m.x = pyo.Var(bounds=(-9, 4), initialize=-4)
    m.cost = pyo.Objective(expr=m.x + abs(m.x**0.7))
    assert solve(m).objective == approx(0, abs=1e-6) and m.x.value >= 0


@BOTH
def test_a_condition_guards_its_branches(m, solve, algorithm):
    m.x = pyo.Var(bounds=(-4, 4))
    m.cost = pyo.Objective(expr=pyo.Expr_if(m.x > 0, m.x - pyo.log(m.x), (m.x + 2) ** 2 + 0.5))
    assert solve(m, algorithm=algorithm).objective == approx(0.5)


@pytest.mark.parametrize(("strict", "best"), [(True, 2), (False, 1)])
def test_a_strict_condition_leaves_out_its_end(m, solve, strict, best):
    m.k = pyo.Var(domain=pyo.Integers, bounds=(0, 9))
    m.cost = pyo.Objective(expr=pyo.Expr_if(pyo.inequality(1, m.k, 5, strict), m.k, 99))
    assert solve(m).objective == best


def test_conditions_joined_by_and_or_and_not(m, solve):
    m.k = pyo.Var(domain=pyo.Integers, bounds=(0, 9))
    allowed = pyo.lor(pyo.land(m.k >= 2, pyo.lnot(m.k <= 4)), m.k == 8)
    m.cost = pyo.Objective(expr=pyo.Expr_if(allowed, m.k, 99))
    assert solve(m).objective == 5


def test_max_and_min_of_several(m, solve):
    m.x = pyo.Var(bounds=(-5, 5))
    m.cost = pyo.Objective(expr=MaxExpression((m.x, 1 - m.x, -3)) - MinExpression((m.x, 0.25, 9)))
    assert solve(m).objective == approx(0.25)


@BOTH
def test_tables_indexed_by_variables(m, solve, algorithm):
    m.i, m.j = (pyo.Var(domain=pyo.Integers, bounds=(0, 1000)) for _ in range(2))
    m.dense = pyo.Param([1, 2, 4], initialize={1: 5, 2: 3, 4: 7}, mutable=True)
    m.sparse = pyo.Param([1, 2], [0, 1, 3], initialize={(1, 3): -4, (2, 1): -1}, default=9)
    m.named = pyo.Param(["a", "b"], [1, 2], initialize=lambda _, s, i: i * (s == "b"))
    m.few = pyo.Constraint(expr=m.i + m.j <= 8)
    m.cost = pyo.Objective(expr=m.dense[m.i] + m.sparse[m.i, m.j] + m.named["b", m.i])
    assert (solve(m, algorithm=algorithm).objective, m.i.value, m.j.value) == (2, 1, 3)


def test_variables_indexed_by_a_variable(m, solve):
    m.x = pyo.Var([1, 2, 3], bounds=lambda _, i: (abs(i - 2), 5))
    m.k = pyo.Var(domain=pyo.Integers, bounds=(1, 3))
    m.cost = pyo.Objective(expr=m.x[m.k])
    assert (solve(m).objective, m.k.value) == (approx(0, abs=1e-9), 2)


@BOTH
def test_a_black_box_sees_exact_members_and_its_constants(m, solve, algorithm):
    seen = []

    def cost(k, size, t, material):
        seen.append((k, size, t, material))
        return [4, 1, 3][k] + size + (t - 0.3) ** 2

    m.k = pyo.Var(domain=pyo.Integers, bounds=(0, 2))
    m.sizes = pyo.Set(initialize=[0.1, 0.7, 2.9])
    m.size, m.t = pyo.Var(domain=m.sizes), pyo.Var(bounds=(0.5, 2), initialize=-7)
    m.box = pyo.ExternalFunction(cost)
    m.cost = pyo.Objective(expr=m.box(m.k, m.size, m.t, "steel"))
    assert solve(m, algorithm=algorithm, max_evaluations=5000).objective == approx(1.14)
    assert len(seen) == len(set(seen))
    for k, size, t, material in seen:
        assert type(k) is int and size in m.sizes and 0.5 <= t <= 2 and material == "steel"


@BOTH
def test_a_black_box_is_not_called_in_a_branch_that_is_not_taken(m, solve, algorithm):
    def root(x):
        assert x >= 1
        return math.sqrt(x - 1)

    m.x, m.root = pyo.Var(bounds=(-3, 3)), pyo.ExternalFunction(root)
    m.cost = pyo.Objective(expr=pyo.Expr_if(m.x >= 1, (m.root(m.x) - 1) ** 2, 5))
    assert solve(m, algorithm=algorithm, max_evaluations=5000).objective == approx(0, abs=1e-8)


def test_constant_arguments_that_print_alike_are_kept_apart(m, solve):
    class Material:
        def __init__(self, strength):
            self.strength = strength

        def __repr__(self):
            return "a material"

    m.x = pyo.Var(bounds=(1, 2))
    m.force = pyo.ExternalFunction(lambda x, material: x * material.strength)
    m.cost = pyo.Objective(expr=m.force(m.x, Material(1)) + m.force(m.x, Material(10)))
    assert solve(m).objective == approx(11) == pyo.value(m.cost)


def test_a_black_box_may_take_a_list_and_give_an_array_of_one_number(disc, solve):
    disc.predict = pyo.ExternalFunction(lambda x, weights: np.array([weights[1] * x]))
    disc.cost.set_value(disc.predict(disc.x, [1, 2]))
    assert solve(disc, max_evaluations=500).objective == approx(-2 * math.sqrt(2), abs=1e-5)


LIBRARY = """
#include "funcadd.h"
static real bowl(arglist *al) { return (al->ra[0] - 1) * (al->ra[0] - 1) + 3; }
void funcadd(AmplExports *ae) { addfunc("bowl", (rfunc)bowl, 0, 1, 0); }
"""


def test_a_function_from_a_library(m, solve, tmp_path):
    headers = next(Path("/usr/include").glob("ampl*/funcadd.h"), None)
    if not (headers and shutil.which("cc")):
        pytest.skip("needs a C compiler and the AMPL Solver Library (Debian: libamplsolver-dev)")
    library = tmp_path / "bowl.so"
    command = ["cc", "-shared", "-fPIC", f"-I{headers.parent}", "-o", library, "-xc", "-"]
    subprocess.run(command, input=LIBRARY, text=True, check=True)
    m.x, m.bowl = pyo.Var(bounds=(-3, 3)), pyo.ExternalFunction(library=library, function="bowl")
    m.cost = pyo.Objective(expr=m.bowl(m.x))
    assert solve(m).objective == approx(3)


def test_a_missing_library_is_an_error(m, solve):
    m.x = pyo.Var(bounds=(-3, 3))
    m.bowl = pyo.ExternalFunction(library="nowhere.so", function="bowl")
    m.cost = pyo.Objective(expr=m.bowl(m.x))
    with pytest.raises(OSError, match=r"nowhere\.so"):
        solve(m)


def test_shared_expressions_are_walked_once(m, solve):
    m.x = pyo.Var(bounds=(-1, 1))
    m.level = pyo.Expression(range(80))
    m.level[0] = (m.x - 0.5) ** 2
    for i in range(1, 80):  # as a tree, it has 2**80 leaves
        m.level[i] = (m.level[i - 1] + m.level[i - 1]) / 2
    m.cost = pyo.Objective(expr=m.level[79])
    m.floor = pyo.Constraint(expr=m.cost >= 0.04)
    assert solve(m).objective == approx(0.04, abs=1e-6)


def test_params_and_fixed_variables_are_read_at_each_solve(disc):
    solver = pyo.SolverFactory("cbs")
    disc.least = pyo.Param(initialize=-3, mutable=True)
    disc.x.setlb(disc.least)
    disc.limit = np.float64(8)
    assert solver.solve(disc).solver.objective == approx(-4)
    disc.least = 0
    assert solver.solve(disc).solver.objective == approx(-math.sqrt(8))
    disc.x.fix(2)
    assert solver.solve(disc).solver.objective == approx(0, abs=1e-6)


def test_a_variable_fixed_outside_its_bounds_is_a_constant_with_a_warning(disc, solve, caplog):
    disc.x.fix(1)
    disc.x.setub(0)
    assert solve(disc).objective == approx(0, abs=1e-6)
    assert "'x' is fixed at 1, outside its bounds" in caplog.text


def test_an_integer_fixed_at_a_fraction_is_a_constant_with_a_warning(disc, solve, caplog):
    disc.x.fix(-0.5)
    disc.x.domain = pyo.Integers
    assert solve(disc).objective == approx(-0.5 - math.sqrt(1.75), abs=1e-6)
    assert "'x' is fixed at -0.5, which is not a whole number" in caplog.text


def test_units_are_worth_one(m, solve):
    pytest.importorskip("pint")
    metre = pyo.units.m
    m.side = pyo.Var(units=metre, bounds=(1 * metre, 3 * pyo.units.m))
    m.length = pyo.Var(units=pyo.units.cm, bounds=(0, 1000))
    m.area = pyo.Constraint(expr=m.side**2 >= 4 * metre**2)
    m.same = pyo.Constraint(expr=pyo.units.convert(m.length, metre) == m.side)
    m.cost = pyo.Objective(expr=m.length)
    assert solve(m).objective == approx(200)


def test_a_range_with_equal_ends_is_an_equality(disc, solve):
    disc.low, disc.high = (pyo.Param(initialize=0.5, mutable=True) for _ in range(2))
    disc.pinned = pyo.Constraint(expr=(disc.low, disc.x**3, disc.high))
    solve(disc, equality_tolerance=0.375)
    assert disc.x.value == approx(0.5, abs=1e-4)


def test_maximising_and_having_no_objective(disc, solve):
    disc.cost.sense = pyo.maximize
    assert solve(disc).objective == approx(2)
    disc.cost.deactivate()
    disc.far = pyo.Constraint(expr=disc.x <= -1.3)
    result = solve(disc)
    assert (result.status_name, result.objective) == ("proven_optimal", None)
    assert disc.x.value <= -1.3 + 1e-6 and pyo.value(disc.inside.body) <= 2 + 1e-6


def test_variables_come_from_active_expressions_wherever_they_live(m, solve):
    other = pyo.ConcreteModel()
    other.x, m.x, m.unused = pyo.Var(bounds=(1, 2)), pyo.Var(bounds=(2, 3)), pyo.Var(initialize=7)
    m.off = pyo.Block()
    m.off.y = pyo.Var(bounds=(4, 5))
    m.off.ignored = pyo.Constraint(expr=m.off.y >= 4.5)
    m.off.either = Disjunction(expr=[[m.x <= 1], [m.x >= 6]])
    m.off.deactivate()
    m.cost = pyo.Objective(expr=other.x + m.x + m.off.y)
    solve(m)
    assert [v.value for v in (other.x, m.x, m.off.y, m.unused)] == approx([1, 2, 4, 7])
    assert m.unused.stale and not m.x.stale


DOMAINS = {
    "list": (lambda: pyo.Set(initialize=[7, 1, 2.5]), None, 2.5),
    "even list": (lambda: pyo.Set(initialize=[0, 3, 6]), None, 3),
    "tenths": (lambda: pyo.Set(initialize=[k / 10 for k in range(40)]), None, 2.2),
    "one member": (lambda: pyo.Set(initialize=[9.5]), None, 9.5),
    "steps": (lambda: pyo.RangeSet(1, 13, 3), None, 1),
    "steps and bounds": (lambda: pyo.RangeSet(0, 10, 2), (2.5, None), 4),
    "steps down": (lambda: pyo.RangeSet(9, 0, -3), None, 3),
    "halves": (lambda: pyo.RangeSet(0.5, 3.5), None, 2.5),
    "endless steps": (lambda: pyo.RangeSet(ranges=[NumericRange(-5, None, 4)]), None, 3),
    "many steps": (lambda: pyo.RangeSet(1, 10**10, 5), None, 1),
    "interval": (lambda: pyo.RangeSet(3, 4, 0), None, 3),
    "union of lists": (lambda: pyo.RangeSet(0, 1) | pyo.RangeSet(3, 9, 2), None, 3),
    "union of intervals": (lambda: pyo.RangeSet(0, 1, 0) | pyo.RangeSet(3, 4, 0), None, 3),
    "zero or an interval": (lambda: pyo.RangeSet(0, 0) | pyo.RangeSet(5, 8, 0), None, 0),
    "integers": (lambda: pyo.Integers, (2.1, None), 3),
    "binary": (lambda: pyo.Binary, None, 1),
    "negative": (lambda: pyo.NegativeIntegers, None, -1),
    "reals": (lambda: pyo.NonPositiveReals, None, 0),
}


@BOTH
@pytest.mark.parametrize("kind", DOMAINS)
def test_domains(m, solve, kind, algorithm):
    make, bounds, nearest = DOMAINS[kind]
    domain = make()
    if not hasattr(pyo, domain.local_name):
        m.members = domain
    m.x = pyo.Var(domain=domain, bounds=bounds)
    m.cost = pyo.Objective(expr=(m.x - 2.2) ** 2)
    assert solve(m, algorithm=algorithm).status_name in ("solved", "proven_optimal")
    assert m.x.value == approx(nearest, abs=1e-9) and m.x.value in domain


@BOTH
@pytest.mark.parametrize(("level", "best"), [(1, 5), (2, 7)])
def test_ordered_sets_go_by_their_weights(m, solve, level, best, algorithm):
    worth, weights = {"a": 5, "b": 4, "c": 2, "d": 1}, {"a": 1, "b": 4, "c": 2, "d": 3}
    m.x = pyo.Var(list(worth), bounds=(0, 1))
    m.few = pyo.SOSConstraint(var=m.x, weights=weights, sos=level)
    m.gain = pyo.Objective(expr=sum(worth[i] * m.x[i] for i in worth), sense=pyo.maximize)
    assert solve(m, algorithm=algorithm).objective == approx(best)


class Unknown(NumericExpression):
    args = ()

    def __init__(self):
        pass


def add(model, **components):
    for name, component in components.items():
        model.add_component(name, component)
    return model


def disjunctive(m, change):
    add(m, either=Disjunction(expr=[[m.x <= 1], [m.x >= 2]]))
    change(m.either.disjuncts[0])
    return m


def paired(m, first, second):
    return add(m, pair=Complementarity(expr=complements(first, second)))


def arc(m):
    add(m, out=Port(initialize={"v": m.x}), into=Port(initialize={"v": m.y}))
    return add(m, pipe=Arc(source=m.out, destination=m.into))


def dynamic(m, integral=False):
    add(m, t=ContinuousSet(bounds=(0, 1)))
    add(m, z=pyo.Var(m.t))
    return add(m, dz=Integral(m.t, rule=lambda m, t: m.z[t]) if integral else DerivativeVar(m.z))


def with_row(m, expression):
    return add(m, row=pyo.Constraint(expr=expression))


REFUSALS = {
    r"2 active objectives \('cost', 'more'\)": lambda m: add(m, more=pyo.Objective(expr=m.x)),
    "'either' is empty": lambda m: add(m, either=Disjunction(expr=[])),
    r"Objective 'either_disjuncts\[0\].own' lies in a Disjunct": lambda m: disjunctive(
        m, lambda d: add(d, own=pyo.Objective(expr=m.x))
    ),
    "deactivated, but may still be chosen": lambda m: disjunctive(
        m, lambda d: d.deactivate() or d.indicator_var.unfix()
    ),
    r"Arc 'either_disjuncts\[0\].pipe'": lambda m: disjunctive(
        m, lambda d: arc(add(d, x=pyo.Var(), y=pyo.Var()))
    ),
    "'pair'.*one inequality on each side": lambda m: paired(m, m.x >= 0, m.y),
    "'pair'.*range must be constants": lambda m: paired(m, pyo.inequality(m.y, m.x, 2), m.y),
    r"'pipe'.*network\.expand_arcs": arc,
    r"DerivativeVar 'dz'.*dae": dynamic,
    r"Integral 'dz'.*dae": lambda m: dynamic(m, integral=True),
    "AbstractModel.*create_instance": lambda _: pyo.AbstractModel(),
    "of type str": lambda _: "model.nl",
    "'parts' is an indexed Block": lambda m: add(m, parts=pyo.Block([1, 2])).parts,
    "value of 'x' is 'far'": lambda m: m.x.set_value("far", skip_validation=True) or m,
    "'row'.*Expression that is empty": lambda m: with_row(m, add(m, e=pyo.Expression()).e <= 1),
    "is deactivated": lambda m: m.deactivate() or m,
    "'x' is fixed, but has no value": lambda m: m.x.fix(None) or m,
    "'row': 'p' has no value": lambda m: with_row(
        m, m.x * add(m, p=pyo.Param(mutable=True)).p <= 1
    ),
    "'row'.*variable": lambda m: with_row(m, (m.x, m.x * m.y, 2)),
    "'row'.*Unknown": lambda m: with_row(m, Unknown() <= 1),
    "bounds of 'x'.*nan": lambda m: m.x.setlb(math.nan) or m,
    "domain of 'x' has members that are neither numbers nor names": lambda m: (
        setattr(m.x, "domain", add(m, words=pyo.Set(initialize=[(1, 2), (2, 1)])).words) or m
    ),
}


def test_the_remedy_for_an_arc(disc, solve):
    pyo.TransformationFactory("network.expand_arcs").apply_to(arc(disc))
    disc.cost.set_value(disc.x)
    assert solve(disc).objective == approx(-1)


@pytest.mark.parametrize("message", REFUSALS)
def test_what_cannot_be_solved_is_refused_with_the_remedy(disc, solve, message):
    model = REFUSALS[message](disc)
    with pytest.raises(UnsupportedModelError, match=message):
        solve(model)
