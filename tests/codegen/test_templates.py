"""Values and derivatives from templates, against Pyomo's values and mpmath's differences."""

import functools
import math
import random

import mpmath
import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.core.expr import replace_expressions
from pyomo.core.expr.calculus.derivatives import Modes, differentiate
from random_expressions import HYPERBOLIC, SMOOTH, pyomo_value, random_expression
from scipy import sparse

from pyomo_cbs.codegen.functions import Functions
from pyomo_cbs.codegen.templates import TemplateFunctions, Templates, by_templates
from pyomo_cbs.translation.flat import translate_flat
from pyomo_cbs.translation.translate import translate


def from_batches(model):
    flat = translate_flat(model, (1e-6, 1e-6), 1, continuous=False).flat
    return TemplateFunctions(Templates(flat.terms, len(flat.start)), flat.terms)


def from_graph(model):
    return by_templates(translate(model).problem)


def derivatives(functions, point, weights):
    """The values, the Jacobian, and the whole weighted Hessian."""
    evaluator, size = functions.evaluator(), len(point)
    evaluator.point[:], evaluator.weights[:] = point, weights
    values = evaluator.values().copy()
    entries = evaluator.jacobian(), (functions.rows, functions.columns)
    jacobian, pattern = sparse.coo_array(entries, (len(values), size)).tocsr(), functions.hessian()
    assert (pattern.rows >= pattern.columns).all()
    lower = sparse.coo_array((evaluator.hessian(), pattern[:2]), (size, size)).tocsr()
    return values, jacobian, lower + sparse.tril(lower, -1).T


OPERATORS = {
    **{
        f.__name__: lambda lib, a, b, name=f.__name__: getattr(lib, name)(a * b)
        for f in SMOOTH + HYPERBOLIC
    },
    "acosh": lambda lib, a, b: lib.acosh(1 + a * b),
    "quotient": lambda lib, a, b: a / (b + a**2),
    "negation": lambda lib, a, b: -(a * b) * (-(a**3)),
    "power": lambda lib, a, b: a**b + 2**a,
    "exponents": lambda lib, a, b: a**1.5 * b**-2 + (a + b) ** 0.3,
}


# Few terms are the remainder, some are interpreted, and many are compiled.
@pytest.mark.parametrize("count", [2, 20, 4003])
@pytest.mark.parametrize("name", OPERATORS)
def test_each_operator_has_mpmaths_derivatives(name, count):
    draw, model = np.random.default_rng(count), pyo.ConcreteModel()
    x, factors = pyo.Var(range(2 * count)), (10 ** draw.uniform(-6, 6, count)).tolist()
    model.x = x
    model.rows = pyo.Constraint(
        range(count),
        rule=lambda _, i: (
            factors[i] * OPERATORS[name](pyo, x[2 * i + 1], x[2 * i]) + 3 * x[2 * i] <= 1
        ),
    )
    point, weights = draw.uniform(0.2, 0.9, 2 * count), draw.uniform(-1, 1, count + 1)
    functions = from_batches(model)
    assert any(batch.width for batch in functions.templates.jacobian) == (count > 1000)
    values, jacobian, hessian = derivatives(functions, point, weights)
    for i in (0, count - 1):
        at, own = point[2 * i : 2 * i + 2].tolist(), slice(2 * i, 2 * i + 2)

        def row(b, a, i=i):
            return factors[i] * OPERATORS[name](mpmath, a, b) + 3 * b

        by = functools.partial(mpmath.diff, row, at)
        second = np.array([[by((2, 0)), by((1, 1))], [by((1, 1)), by((0, 2))]], float)
        assert values[i + 1] == pytest.approx(float(by((0, 0))), rel=1e-12)
        first = np.array([by((1, 0)), by((0, 1))], float)
        np.testing.assert_allclose(jacobian[[i + 1], own].toarray()[0], first, 1e-11)
        found = hessian[own, own].toarray() / weights[i + 1]
        np.testing.assert_allclose(found, second, 1e-9, 1e-13 * np.abs(second).max())


def repeated_shapes(seed, copies, **kinds):
    """Random expressions, each over several choices of variables, with Params and a shared part."""
    rng, m = random.Random(seed), pyo.ConcreteModel()
    m.x = pyo.Var(range(6), initialize=lambda *_: rng.uniform(0.2, 1))
    m.p = pyo.Param(range(3), mutable=True, initialize=lambda *_: rng.uniform(0.5, 2))
    m.held = pyo.Var(initialize=0.7)
    m.held.fix()
    m.shared = pyo.Expression(expr=m.x[0] * m.x[1] + m.p[0] * m.x[2])
    m.rows, leaves = pyo.ConstraintList(), [m.x[0], m.x[1], m.x[2], m.x[3]]
    for _ in range(12):
        shape = random_expression(rng, leaves, rng.randint(1, 3), **kinds)
        for _ in range(rng.choice([1, copies])):
            others = (
                *rng.choices(list(m.x.values()), k=3),
                rng.choice([m.held, m.shared, *m.p.values()]),
            )
            term = replace_expressions(
                shape, dict(zip(map(id, leaves), others, strict=True)), True, False
            )
            body = rng.uniform(-2, 2) * (term - m.x[5]) / m.p[1] + m.shared
            if abs(pyomo_value(body) or math.nan) < 1e3:
                m.rows.add(body <= 0)
    m.cost = pyo.Objective(expr=sum(x**2 for x in m.x.values()) + m.shared, sense=pyo.maximize)
    return m


@pytest.mark.parametrize("build", [from_batches, from_graph])
@pytest.mark.parametrize("seed", range(6))
def test_random_models_have_pyomos_derivatives(seed, build, monkeypatch):
    monkeypatch.setattr("pyomo_cbs.codegen.templates._MOST_RARE", math.inf)
    model = repeated_shapes(seed, 40, functions=SMOOTH)  # Pyomo cannot differentiate the others
    x, rows = list(model.x.values()), [-model.cost.expr, *(row.body for row in model.rows.values())]
    weights, functions = np.random.default_rng(seed).uniform(-1, 1, len(rows)), build(model)
    assert {len(group.rows) > 1 for group in functions.templates.groups} == {True, False}
    values, jacobian, hessian = derivatives(functions, [var.value for var in x], weights)
    np.testing.assert_allclose(values, list(map(pyo.value, rows)), 1e-10, 1e-10)
    expected = np.zeros((6, 6))
    for row, weight, found in zip(rows, weights, jacobian.toarray(), strict=True):
        slopes = differentiate(row, wrt_list=x, mode=Modes.reverse_symbolic)
        np.testing.assert_allclose(found, list(map(pyo.value, slopes)), 1e-8, 1e-8)
        expected += weight * np.array([differentiate(slope, wrt_list=x) for slope in slopes])
    np.testing.assert_allclose(hessian.toarray(), expected, 1e-7, 1e-7 * np.abs(expected).max())


@pytest.mark.parametrize("seed", range(3))
def test_kinks_and_jumps_have_the_slopes_that_a_small_model_gets(seed):
    rng, m = np.random.default_rng(seed), pyo.ConcreteModel()
    x = m.x = pyo.Var(range(30))
    m.rows = pyo.Constraint(
        range(28),
        rule=lambda _, i: (
            abs(x[i] - i / 30) * pyo.floor(3 * x[i + 1])
            + pyo.Expr_if(x[i] <= x[i + 2], x[i + 1] ** 3, pyo.sin(x[i] * x[i + 2]))
            <= 0
        ),
    )
    point, weights = rng.uniform(-1, 1, 30), rng.uniform(-1, 1, 29)
    ours = derivatives(from_graph(m), point, weights)
    plain = derivatives(Functions(translate(m).problem, range(30)), point, weights)
    np.testing.assert_allclose(ours[0], plain[0], 1e-13)
    for first, second in zip(ours[1:], plain[1:], strict=True):
        np.testing.assert_allclose(first.toarray(), second.toarray(), 1e-12, 1e-14)


def test_terms_that_differ_in_an_exponent_or_a_repeated_variable_are_not_grouped():
    m = pyo.ConcreteModel()
    x = m.x = pyo.Var(range(30))
    m.rows = pyo.Constraint(
        range(30), rule=lambda _, i: x[i] ** (2 + i % 3 // 2) * x[i + i % 3 % 2] <= 0
    )
    functions = from_batches(m)
    assert [len(group.rows) for group in functions.templates.groups] == [10, 10, 10]
    values = derivatives(functions, np.arange(30.0), np.ones(31))[0]
    assert values[1:].tolist() == [i ** (2 + i % 3 // 2) * (i + i % 3 % 2) for i in range(30)]


def test_a_deep_and_shared_expression_is_read_once():
    m = pyo.ConcreteModel()
    state = m.x = pyo.Var()
    for _ in range(3000):  # as a tree it would have 2**3000 nodes
        state = 0.5 * state + 0.5 * pyo.sin(state)
    m.cost, expected = pyo.Objective(expr=state), 1.0
    for _ in range(3000):
        expected = 0.5 * expected + 0.5 * math.sin(expected)
    evaluator = from_batches(m).evaluator()
    evaluator.point[:] = 1.0
    assert evaluator.values()[0] == pytest.approx(expected, rel=1e-10)
