"""The walk over Pyomo's expressions, against Pyomo's own values, names and bounds."""

import math
import random

import pyomo.environ as pyo
import pytest

from pyomo_cbs.model.checkpoints import OutOfTimeError, deadline
from pyomo_cbs.model.evaluation import evaluate
from pyomo_cbs.model.graph import Graph
from pyomo_cbs.model.operators import Op
from pyomo_cbs.translation.expressions import Translator
from pyomo_cbs.translation.translate import translate

POINT = [0.3, 0.6, 0.9]
STEPS = {
    "function": lambda f, e, x: f.sin(e),
    "left": lambda f, e, x: 0.9 * e * x + x,
    "right": lambda f, e, x: f.cos(x * x) / (2 + f.sin(e)),
    "sign": lambda f, e, x: -(abs(x - e) ** 0.7),
    "long sum": lambda f, e, x: (
        sum(f.sin(k * x) for k in range(1, 6)) + sum(0.1 * f.cos(k + e) for k in range(6))
    ),
    "shared": lambda f, e, x: f.cos(e * e + e),
    "folded": lambda f, e, x: (e + e) ** 1 / 2,
}


def three_variables():
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(3))
    return model


def recurrence(functions, x, steps):
    state = x[0]
    for number, step in enumerate(steps):
        state = step(functions, state, x[number % 3])
    return state


def value_at_point(model, expression):
    translator = Translator()
    for var in model.x.values():
        translator.node(var)
    return evaluate(translator.graph, [translator.node(expression)], POINT)[0]


@pytest.mark.parametrize("length", [1, 13, 20, 39, 40, 41, 1500])
@pytest.mark.parametrize("name", [*STEPS, "mixed"])
def test_a_recurrence_of_any_depth_has_the_value_that_python_gives(name, length):
    """Those that use a state twice would take 2 ** length steps if nothing were remembered."""
    model, choices = three_variables(), [STEPS[name]] if name in STEPS else list(STEPS.values())
    steps = random.Random(length).choices(choices, k=length)
    value = value_at_point(model, recurrence(pyo, model.x, steps))
    assert value == pytest.approx(recurrence(math, POINT, steps), rel=1e-9)


def test_a_long_sum_of_deep_terms():
    def total(functions, x):
        starts = ([x[0] + k, x[1], x[2]] for k in range(300))
        return sum(2 * recurrence(functions, start, [STEPS["left"]] * 15) for start in starts)

    model = three_variables()
    assert value_at_point(model, total(pyo, model.x)) == pytest.approx(total(math, POINT))


def test_a_deep_expression_heeds_the_deadline_though_its_nodes_exist():
    model, translator = three_variables(), Translator()
    first, second = (recurrence(pyo, model.x, [STEPS["function"]] * 5000) for _ in range(2))
    translator.node(first)
    with deadline(lambda: True), pytest.raises(OutOfTimeError):
        translator.node(second)


def test_a_node_is_stored_once_wherever_it_lies():
    rng, graph = random.Random(0), Graph()
    nodes, seen = [graph.variable(0), graph.variable(1)], {}
    for _ in range(3000):
        a, b = rng.choice(nodes[-3:]), rng.choice(nodes[:4] + nodes[-2:])
        key = rng.choice(
            [
                (Op.SIN, (a,), None),
                (Op.DIVIDE, (b, a), None),
                (Op.POWER_OF, (a,), rng.choice([2.0, 3.0])),
                (Op.SUM, (a, b), (1.0, rng.choice([2.0, 3.0]))),
            ]
        )
        if key not in seen:
            seen[key] = len(graph)
            nodes.append(len(graph))
        assert graph.intern(*key) == seen[key]
    assert all(graph.intern(*key) == node for key, node in seen.items())


def test_names_and_bounds_are_pyomos():
    labels = [3, -1, 2.5, "a", "7", "a,b", "it's", "|x", None, (1, 2), (1.0, 3), ("a", "1e3", 4)]
    model = pyo.ConcreteModel()
    model.block = pyo.Block(["b c"])
    block = model.block["b c"]
    block.labels = pyo.Set(initialize=labels, dimen=None)
    x = block.x = pyo.Var(block.labels, bounds=(-2, 5))
    block.top = pyo.Param(initialize=4, mutable=True)
    x[3].domain, x["a"].domain = pyo.NonNegativeReals, pyo.Binary
    x[-1].setub(block.top)
    x["7"].setlb(None)
    block.rows = pyo.Constraint(block.labels, rule={k: x[k] ** 2 <= 1 for k in block.labels})
    problem = translate(model).problem
    assert [row.name for row in problem.constraints] == [row.name for row in block.rows.values()]
    assert [(v.name, v.lower, v.upper, v.discrete) for v in problem.variables] == [
        (v.name, -math.inf if v.lb is None else v.lb, v.ub, v.is_integer()) for v in x.values()
    ]
