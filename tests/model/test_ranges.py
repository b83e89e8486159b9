"""A big-M that is too small would cut off solutions, and so prove what is false."""

import math
import random

import pytest

from pyomo_cbs.model.evaluation import evaluate
from pyomo_cbs.model.graph import Graph
from pyomo_cbs.model.operators import FUNCTIONS, Op
from pyomo_cbs.model.problem import Constraint, Variable
from pyomo_cbs.model.ranges import Ranges
from pyomo_cbs.rewriting.big_m import relaxed

BINARY = [Op.MULTIPLY, Op.DIVIDE, Op.POWER, Op.MIN, Op.MAX, Op.LESS]


def expression(graph, rng, depth):
    if not depth:
        return graph.variable(rng.randrange(2))
    a, b = (expression(graph, rng, rng.randrange(depth)) for _ in range(2))
    return rng.choice(
        [
            lambda: graph.make(rng.choice(list(FUNCTIONS.values())), a),
            lambda: graph.make(rng.choice(BINARY), a, b),
            lambda: graph.power(a, rng.choice([-2, -1, -0.5, 0.5, 0.6, 2, 3])),
            lambda: graph.sum([(rng.uniform(-2, 2), a), (1, b)], rng.choice([0, 1])),
        ]
    )()


def holds(row, value, slack):
    return math.isfinite(value) and row.lower - slack <= value <= row.upper + slack


@pytest.mark.parametrize("scale", [1e-2, 1, 1e3])
def test_a_relaxed_row_is_the_row_when_on_and_nothing_when_off(scale):
    rng = random.Random(0)
    for _ in range(1500):
        graph = Graph()
        boxes = [sorted(scale * x for x in rng.sample([-3, -1, 0, 0.5, 1, 2], 2)) for _ in range(2)]
        ends = [(a, math.inf if rng.random() < 0.1 else b) for a, b in boxes]
        variables = [*(Variable("x", *end) for end in ends), Variable("y", 0, 1, step=1)]
        limits = rng.choice([(-math.inf, 0.3), (0.3, math.inf), (-0.3, 0.7), (0.3, 0.3)])
        row = Constraint("row", expression(graph, rng, 3), *limits, 0.0)
        rows = relaxed(row, graph.variable(2), graph, Ranges(graph, variables))[0]
        for _ in range(6):
            x = [rng.choice([a, b, rng.uniform(a, b), min(max(0, a), b)]) for a, b in boxes]
            off, on = (evaluate(graph, [r.body for r in rows], [*x, y]) for y in (0, 1))
            (value,) = evaluate(graph, [row.body], x)
            assert all(holds(r, v, 1e-8) for r, v in zip(rows, off, strict=True))
            if abs(value) < 1e100 or math.isnan(value):
                met = all(holds(r, v, 1e-12) for r, v in zip(rows, on, strict=True))
                assert met == holds(row, value, 1e-12)


def test_linear_rows_give_bounds():
    graph = Graph()
    x, y = graph.variable(0), graph.variable(1)
    variables = [Variable("x", 1, math.inf), Variable("y", -math.inf, math.inf)]
    rows = [
        Constraint("", graph.subtract(y, x), 0, math.inf, 0.0),
        Constraint("", graph.sum([(2, x), (1, y)]), -math.inf, 9, 0.0),
    ]
    ranges = Ranges(graph, variables)
    ranges.tighten(rows)
    assert [*ranges.of(x), *ranges.of(y)] == pytest.approx([1, 4, 1, 7])
