"""Each operator's image and inverse, against mpmath."""

import math
import random

import mpmath
import numpy as np
import pytest
from planted import EXPONENTS, problem_of

from pyomo_cbs.intervals.contractor import Domains
from pyomo_cbs.intervals.network import Network
from pyomo_cbs.intervals.propagation import CONSISTENT
from pyomo_cbs.model.operators import FUNCTIONS, Op, apply
from pyomo_cbs.model.problem import Variable

INF = math.inf
CASES = [
    *((op, None, 1, getattr(mpmath, n, abs)) for n, op in FUNCTIONS.items()),
    *((Op.POWER_OF, float(p), 1, lambda a, p=p: a ** mpmath.mpf(p)) for p in [*EXPONENTS, 7, 0.01]),
    (Op.SUM, (0.1, -3.0), 2, lambda a, b: 0.1 * a - 3 * b),
    (Op.SUM, (1.0, -1.0, 1.0), 3, lambda a, b, c: a - b + c),
    (Op.MULTIPLY, None, 2, lambda a, b: a * b),
    (Op.DIVIDE, None, 2, lambda a, b: a / b),
    (Op.POWER, None, 2, lambda a, b: a**b),
    (Op.MIN, None, 2, min),
    (Op.MAX, None, 2, max),
    (Op.LESS, None, 2, lambda a, b: int(a < b)),
    (Op.LESS_EQUAL, None, 2, lambda a, b: int(a <= b)),
    (Op.EQUAL, None, 2, lambda a, b: int(a == b)),
    (Op.SELECT, None, 3, lambda a, b, c: b if a else c),
    (Op.TABLE, (4.0, -1.0, 2.5), 1, lambda a: (4.0, -1.0, 2.5)[int(a)]),
    (Op.EXCESS, 0.5, 1, lambda a: a if a > 0.5 else 0),
]


def number(rng):
    return rng.choice(
        [
            float(rng.randint(-3, 3)),
            rng.uniform(-1, 1),
            rng.uniform(-20, 20),
            rng.randint(-9, 9) * math.pi / 2,
            rng.choice([-1, 1]) * 10 ** rng.uniform(-18, 18),
        ]
    )


def around(rng, lower, upper):
    below, above = (rng.choice([0, 0, 0, 1e-9, rng.random(), 7, INF]) for _ in range(2))
    return lower - below, upper + above


def pieces(domains, slot):
    lower, upper, gaps, *ends = domains.rows[slot].tolist()
    ends = [lower, *ends[: 2 * int(gaps)], upper]
    return list(zip(ends[::2], ends[1::2], strict=True))


def holds(domains, slot, value):
    return any(lower <= value <= upper for lower, upper in pieces(domains, slot))


def network_of(op, data, arity):
    return Network(problem_of([(-INF, INF)] * arity, lambda g, *x: [g.make(op, *x, data=data)]))


def contracted(network, operands, result=(-INF, INF), cap=4):
    domains = Domains(network, cap)
    targets = np.array([*range(len(operands)), network.objective])
    lower, upper = np.array([*operands, result], float).T.copy()
    assert domains.narrow(targets, lower, upper) == CONSISTENT, (operands, result)
    return domains


def test_every_operator_has_a_case():
    assert {case[0] for case in CASES} == set(Op) - {Op.CONSTANT, Op.VARIABLE, Op.CALL}


@pytest.mark.parametrize(("op", "data", "arity", "exact"), CASES, ids=[c[0].name for c in CASES])
def test_images_and_inverses_hold_the_exact_and_the_rounded_value(op, data, arity, exact):
    rng, network, checked = random.Random(op), network_of(op, data, arity), 0
    with mpmath.workprec(300):
        while checked < 400:
            point = [number(rng) for _ in range(arity)]
            rounded = apply(op, point, data)
            if not math.isfinite(rounded):
                continue
            checked += 1
            value = mpmath.mpf(mpmath.re(exact(*map(mpmath.mpf, point))))
            box = [around(rng, x, x) for x in point]
            image = contracted(network, box)
            assert holds(image, network.objective, value), (point, box)
            assert holds(image, network.objective, rounded), (point, box)
            near = float(value)
            results = [(math.nextafter(near, -INF), math.nextafter(near, INF))]
            if rounded or not value:  # an underflow to zero is not traced back
                results.append((rounded, rounded))
            for result in results:
                inverse = contracted(network, box, around(rng, *result))
                assert all(holds(inverse, i, x) for i, x in enumerate(point)), (point, box, result)


@pytest.mark.parametrize(
    ("op", "data", "operands", "expected"),
    [
        (Op.DIVIDE, None, [(1, 2), (-1, 4)], [(-INF, -1), (0.25, INF)]),
        (Op.MULTIPLY, None, [(0, 2), (-1, INF)], [(-2, INF)]),
        (Op.POWER_OF, 2.0, [(-3, 2)], [(0, 9)]),
        (Op.POWER_OF, -1.0, [(-2, 4)], [(-INF, -0.5), (0.25, INF)]),
        (Op.POWER, None, [(2, 3), (-1, 2)], [(1 / 3, 9)]),
        (Op.LOG, None, [(-5, math.e)], [(-INF, 1)]),
        (Op.SIN, None, [(0.5, 3)], [(math.sin(3), 1)]),
        (Op.TAN, None, [(1, 2)], [(-INF, math.tan(2)), (math.tan(1), INF)]),
        (Op.COSH, None, [(-1, 2)], [(1, math.cosh(2))]),
        (Op.SELECT, None, [(0, 1), (1, 2), (5, 6)], [(1, 2), (5, 6)]),
    ],
)
def test_images_are_tight(op, data, operands, expected):
    network = network_of(op, data, len(operands))
    found = pieces(contracted(network, operands), network.objective)
    np.testing.assert_allclose(found, expected, atol=1e-12)


@pytest.mark.parametrize(
    ("op", "data", "operands", "result", "expected"),
    [
        (Op.POWER_OF, 2.0, [(-9, 9)], (1, 4), [(-2, -1), (1, 2)]),
        (Op.POWER_OF, 3.0, [(-9, 9)], (-8, 27), [(-2, 3)]),
        (Op.ABS, None, [(-9, 2)], (1, 3), [(-3, -1), (1, 2)]),
        (Op.MULTIPLY, None, [(-9, 9), (-1, 2)], (2, 3), [(-9, -2), (1, 9)]),
        (Op.ACOS, None, [(-9, 9)], (-INF, INF), [(-1, 1)]),
        (Op.EXP, None, [(-9, 9)], (-1, 1), [(-9, 0)]),
        (Op.SIN, None, [(0, 15)], (1, 1), [[k * math.pi / 2] * 2 for k in (1, 5, 9)]),
        (Op.TAN, None, [(0, 6)], (1, 1), [[k * math.pi / 4] * 2 for k in (1, 5)]),
        (Op.MAX, None, [(0, 9), (0, 1)], (2, 3), [(2, 3)]),
        (Op.FLOOR, None, [(0, 9)], (2, 3), [(2, 4)]),
    ],
)
def test_inverses_are_tight(op, data, operands, result, expected):
    found = pieces(contracted(network_of(op, data, len(operands)), operands, result), 0)
    np.testing.assert_allclose(found, expected, atol=1e-6)


def test_the_nearest_pieces_merge_beyond_the_cap():
    def build(g, x):
        return [g.make(Op.ABS, g.scale(1, g.make(Op.ABS, x), -2))]

    network = Network(problem_of([(-INF, INF)], build))
    roomy, capped = (pieces(contracted(network, [(-9, 9)], (1.5, 1.6), cap), 0) for cap in (4, 3))
    np.testing.assert_allclose(roomy, [(-3.6, -3.5), (-0.5, -0.4), (0.4, 0.5), (3.5, 3.6)])
    np.testing.assert_allclose(capped, [(-3.6, -3.5), (-0.5, 0.5), (3.5, 3.6)])


def test_each_variable_keeps_to_its_own_catalogue():
    first, last = (Variable("", c[0], c[-1], catalogue=c) for c in ((1.0, 2.0, 7.0), (0.5, 3.0)))
    domains = Domains(Network(problem_of([first, (0, 9), last], lambda g, *x: [g.add(*x)])))
    assert domains.narrow(np.arange(3), np.full(3, 1.5), np.full(3, 6.0)) == CONSISTENT
    assert list(domains.hulls(slice(3))) == [(2, 2), (1.5, 6), (3, 3)]
