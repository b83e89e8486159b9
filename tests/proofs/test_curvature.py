"""The rules of curvature, against second derivatives that share no code with them."""

import math
import random

import mpmath
import numpy as np
import pyomo.environ as pyo
import pytest
from contexts import context_for
from random_expressions import HYPERBOLIC, SMOOTH, random_expression

from pyomo_cbs.model.operators import FUNCTIONS, Op
from pyomo_cbs.relaxation.curvature import shape_of
from pyomo_cbs.search.bounding.relaxation import Relaxation

RANGES = [(-3, -1.1), (-0.9, -0.1), (-0.9, 0.9), (0.1, 0.9), (1.1, 3), (-3, 3)]
POWERS = [2, 3, 4, -1, -2, -3, 0.3, 1.5, -0.5]
SHAPES = [(op, None) for op in FUNCTIONS.values() if op not in (Op.ABS, Op.FLOOR, Op.CEIL)]


@pytest.mark.parametrize(("op", "exponent"), [*SHAPES, *((Op.POWER_OF, p) for p in POWERS)])
def test_the_shape_of_a_function_agrees_with_its_derivatives(op, exponent):
    function = (lambda x: x**exponent) if exponent else getattr(mpmath, op.name.lower())
    for ends in RANGES:
        shape = shape_of(op, exponent, ends)
        for x in np.linspace(*ends, 8).tolist():
            _, slope, bend = mpmath.diffs(function, x, 2)
            if not mpmath.im(function(mpmath.mpf(x))):
                assert shape.curvature * bend >= -1e-12 and shape.direction * slope >= -1e-12


def likely_convex(rng, leaves, depth):
    """Mostly built as convex functions are, with numbers that may just spoil it."""

    def affine():
        chosen = rng.sample(leaves, rng.choice([1, 1, 2]))
        return sum(rng.choice([1, 2, 0.5, -0.5]) * x for x in chosen) + rng.choice([0, 0, 1, 4])

    def inner():
        return likely_convex(rng, leaves, depth - 1) if depth else affine()

    x, y, z = rng.sample(leaves, 3)
    scale, exponents = x + rng.choice([0.1, 3.5]), [-1, -0.5, 0.3, 0.5, 0.6, 1, 1.5, 2, 3]
    return rng.choice(
        [
            lambda: inner() + rng.choice([1, 2, -0.2]) * inner(),
            lambda: rng.choice([1, -1]) * rng.choice(SMOOTH + HYPERBOLIC)(inner() / 4),
            lambda: pyo.exp(inner() / 9),
            lambda: -pyo.log(9 - inner()),
            lambda: rng.choice([1, 1, -1]) * inner() ** rng.choice(POWERS),
            lambda: rng.choice([1, -1]) * x ** rng.choice(exponents) * y ** rng.choice(exponents),
            lambda: affine() ** 2 / affine(),
            lambda: rng.choice([1, -2]) * (x + rng.choice([0, 5])) / (rng.choice([1, -1]) * scale),
            lambda: rng.choice([1, -2]) * rng.choice([x, scale]) * pyo.log(2 * scale),
            lambda: x**2 + rng.uniform(-3, 3) * x * y + y**2 + rng.uniform(-1, 1) * y * z + z**2,
            lambda: pyo.sqrt(inner() ** 2 + rng.choice([2, -0.1]) * affine() ** 2 + 1),
            lambda: rng.choice([1, -1]) * scale * rng.choice(SMOOTH)(affine() / scale),
            lambda: scale * (affine() / scale) ** rng.choice(POWERS),
            lambda: random_expression(rng, leaves, 2),
        ]
    )()


def hessian(model, point, step=1e-3):
    """By central differences of Pyomo's own values, with a bound on their rounding."""

    def at(shift):
        model.x.set_values(dict(enumerate((point + step * shift).tolist())))
        try:
            value = model.cost()
        except (ArithmeticError, ValueError, TypeError):
            return math.nan
        return value if isinstance(value, float) else math.nan

    axes = np.eye(3)
    rows = [[at(a + b) - at(a - b) - at(b - a) + at(-a - b) for a in axes] for b in axes]
    return np.array(rows) / (4 * step**2), 1e-13 * (1 + abs(at(0 * point))) / step**2


def is_called_convex(model):
    context = context_for(model)
    with np.errstate(all="ignore"):
        return Relaxation(context, context.problem).outer.is_convex


@pytest.mark.parametrize("seed", range(3))
def test_what_the_rules_call_convex_has_no_negative_curvature(seed):
    rng, generator = random.Random(seed), np.random.default_rng(seed)
    convex = caught = 0
    for _ in range(200):
        m, box = pyo.ConcreteModel(), [rng.choice([(0.2, 3), *RANGES]) for _ in range(3)]
        m.x = pyo.Var(range(3), bounds=lambda _, i, box=box: box[i])
        m.cost = pyo.Objective(expr=likely_convex(rng, list(m.x.values()), rng.randrange(3)))
        lower, upper = np.transpose(box)
        negative = []
        for point in generator.uniform(lower + 0.01, upper - 0.01, (6, 3)):
            matrix, rounding = hessian(m, point)
            if np.isfinite(matrix).all():
                values = np.linalg.eigvalsh(matrix)
                negative.append(values[0] < -1e-3 * abs(values).max() - rounding)
        if negative and is_called_convex(m):
            assert not any(negative), (str(m.cost.expr), box)
            convex += 1
        caught += any(negative)
    assert convex > 40 and caught > 40


@pytest.mark.parametrize(("last", "convex"), [(1.001, True), (0.999, False)])
@pytest.mark.parametrize("unit", [1, 1e-3])
def test_a_quadratic_form_is_judged_whatever_its_units(last, convex, unit):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(-1, 1)), pyo.Var(bounds=(-1 / unit, 1 / unit))
    m.cost = pyo.Objective(expr=m.x**2 + 2 * unit * m.x * m.y + last * unit**2 * m.y**2)
    assert is_called_convex(m) == convex


def test_a_saddle_does_not_pass_for_rounding():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(-1, 1)), pyo.Var(bounds=(-1e6, 1e6))
    m.cost = pyo.Objective(expr=m.x**2 + 1e-6 * m.x * m.y - 1e-12 * m.y**2)
    assert not is_called_convex(m)
