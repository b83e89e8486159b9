"""An overflow inside a finite value is that value: in programs, derivatives and ranges."""

import itertools
import math

import mpmath
import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression
from pytest import approx
from steep_terms import STEEP

import pyomo_cbs
from pyomo_cbs.codegen.functions import Evaluator, Functions
from pyomo_cbs.intervals.contractor import Domains
from pyomo_cbs.intervals.network import Network
from pyomo_cbs.intervals.propagation import CONSISTENT
from pyomo_cbs.model.computable import computable
from pyomo_cbs.model.evaluation import evaluate
from pyomo_cbs.model.problem import Variable
from pyomo_cbs.model.ranges import Ranges
from pyomo_cbs.translation.translate import translate

POINTS = list(itertools.product([-2900, -800, -400, -17, 0, 0.5, 20, 400, 705, 2900], repeat=2))


@pytest.fixture(autouse=True)
def _many_digits():
    with mpmath.workdps(60):
        yield


def model_of(term, bound=3000):
    m = pyo.ConcreteModel()
    m.a, m.b = pyo.Var(bounds=(-bound, bound)), pyo.Var(bounds=(-bound, bound))
    m.value = pyo.Objective(expr=term(pyo, m.a, m.b))
    m.both = pyo.Constraint(expr=m.a + m.b <= 1e4)
    return m


def exact(name, point, orders=(0, 0)):
    def function(a, b):
        return STEEP[name](mpmath, a, b)

    return float(mpmath.diff(function, tuple(map(mpmath.mpf, point)), orders))


@pytest.mark.parametrize("name", STEEP)
def test_values_and_two_derivatives(name):
    problem = translate(model_of(STEEP[name])).problem
    functions = Functions(problem, range(2))
    evaluator, second = Evaluator(functions), functions.hessian()
    evaluator.weights[0] = 1
    for point in POINTS:
        evaluator.point[:] = point
        value = exact(name, point)
        assert evaluator.values()[0] == approx(value, rel=1e-10, abs=1e-14), point
        assert evaluate(problem.graph, [problem.objective], point)[0] == approx(value, rel=1e-10)
        if name == "weights that may be 0" and point[1] == 0:
            continue  # where its curvature is no float
        close = {"rel": 1e-8, "abs": 1e-11 * max(abs(value), 1)}
        for row, j, slope in zip(
            functions.rows, functions.columns, evaluator.jacobian(), strict=True
        ):
            assert row or slope == approx(exact(name, point, (1 - j, j)), **close), point
        for i, j, entry in zip(second.rows, second.columns, evaluator.hessian(), strict=True):
            assert entry == approx(exact(name, point, (2 - i - j, i + j)), **close), point


@pytest.mark.parametrize("name", STEEP)
def test_ranges_hold_the_value(name):
    m = model_of(STEEP[name])
    problem = translate(m).problem
    network = Network(problem)
    for point, width in itertools.product(POINTS, [0, 30]):
        value, box = exact(name, point), [Variable("", x - width, x + width) for x in point]
        slack = 1e-10 * abs(value) + 1e-14
        lower, upper = Ranges(problem.graph, box).of(problem.objective)
        assert lower - slack <= value <= upper + slack, (point, width)
        domains = Domains(network)
        assert domains.impose_bounds(box) == CONSISTENT, point
        wanted = np.array([network.objective]), np.array([value - slack]), np.array([value + slack])
        assert domains.narrow(*wanted) == CONSISTENT, point
        assert all(a <= x <= b for x, (a, b) in zip(point, domains.hulls(slice(2)), strict=True))


@pytest.mark.parametrize("name", ["softmax", "Hill", "sech"])
def test_machine_code_for_many_points(name):
    compiled = pyomo_cbs.compile_model(model_of(STEEP[name]))
    expected = [exact(name, point) for point in POINTS]
    assert compiled.evaluate(np.array(POINTS, float))[0] == approx(expected, rel=1e-10)


@pytest.mark.parametrize(
    ("term", "value"),
    [
        (lambda f, a, b: MinExpression((f.exp(a), b)), 900),
        (lambda f, a, b: f.log(MaxExpression((f.exp(a), f.exp(b)))), 2000),
        (lambda f, a, b: f.Expr_if(f.exp(a) >= f.exp(b), a, b), 2000),
        (lambda f, a, b: f.log(f.Expr_if(b >= 0, f.exp(a), 1)), 2000),
        (lambda f, a, b: f.log(abs(-f.exp(a))), 2000),
        (lambda f, a, b: f.exp(a) / f.exp(b), math.nan),
        (lambda f, a, b: f.log(f.exp(b) - f.exp(a)), math.nan),
    ],
)
def test_kinks_and_values_that_are_no_float(term, value):
    problem = translate(model_of(term)).problem
    evaluator = Evaluator(Functions(problem, range(2)))
    evaluator.point[:] = 2000, 900
    assert evaluator.values()[0] == approx(value, nan_ok=True)


@pytest.mark.parametrize(
    ("term", "bound"),
    [
        (STEEP["softmax"], 100),
        (lambda f, a, b: f.exp(a) + b * f.exp(-b), math.inf),
        (lambda f, a, b: a**4 / (1 + a**4) + f.log(1 + b**2), math.inf),
        (lambda f, a, b: 1 / (1 + f.exp(-(a**2))), math.inf),
    ],
)
def test_other_terms_stay_as_they_are(term, bound):
    problem = translate(model_of(term, bound)).problem
    assert computable(problem.graph, problem.roots, problem.variables) == problem.roots
