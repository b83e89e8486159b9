"""The interpreter, scalar code and wide code against Pyomo and the C library."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from random_expressions import pyomo_value, random_rows

from pyomo_cbs.codegen import compiler
from pyomo_cbs.codegen.program import Program, Runner
from pyomo_cbs.model.evaluation import evaluate
from pyomo_cbs.model.graph import Graph
from pyomo_cbs.model.operators import FUNCTIONS, Op, apply
from pyomo_cbs.translation.expressions import Translator
from pyomo_cbs.verification.evaluator import Evaluator

WIDTHS = [0, 1, 4, 8]  # 0 is the interpreter
EDGES = [0.0, 1.0, 0.5, 2.0, 3.0, 1e-310, 1e-300, 699.9, 709.7, 710.0, 745.0, 1e6, 1e22, 1e300]
EDGES = [*EDGES, *(-x for x in EDGES), math.inf, -math.inf, math.nan]


def translated(variables, expressions):
    translator = Translator()
    nodes = [translator.node(item) for item in (*variables, *expressions)]
    return translator.graph, nodes[len(variables) :]


@pytest.mark.parametrize(("seed", "count"), [(0, 20), (1, 20), (2, 200)])
def test_random_expressions_have_pyomos_values(seed, count):
    model, expressions = random_rows(seed, count, depth=4)
    variables = list(model.x.values())
    graph, roots = translated(variables, expressions)
    program = Program(graph, roots)
    assert (len(program.tape.code) > 2 * compiler._STAGE) == (count > 100), "one stage, or several"
    points = np.random.default_rng(seed).uniform(-2, 2, (11, 3))
    points[:3] = [0, 1, -1], [1, 1, 0.5], [2, 0, 0]
    reference, walked = [], []
    for point in points.tolist():
        model.x.set_values(dict(enumerate(point)))
        reference.append(list(map(pyomo_value, expressions)))
        walk = Evaluator(dict(zip(map(id, variables), point, strict=True))).value
        walked.append(list(map(walk, expressions)))
    known = np.not_equal(reference, None)
    expected = np.array(reference, float)[known]
    assert np.isfinite(expected).mean() > 0.4 and np.isnan(expected).any()
    results = {width: Runner(program, width).evaluate(points) for width in WIDTHS}
    results["graph"] = np.array([evaluate(graph, roots, point) for point in points])
    results["walk"] = np.array(walked, float)
    for way, values in results.items():
        np.testing.assert_allclose(values[known], expected, 1e-9, 1e-9, err_msg=str(way))
    # The search moves from one to the other when that pays, and must not notice.
    np.testing.assert_array_equal(results[0], results[1])
    np.testing.assert_array_equal(results[4], results[8])


@pytest.mark.parametrize("width", WIDTHS)
def test_every_operator_at_the_edges_of_its_domain(width):
    graph = Graph()
    x, y = graph.variable(0), graph.variable(1)
    binary = [Op.MULTIPLY, Op.DIVIDE, Op.POWER, Op.MIN, Op.MAX, Op.LESS, Op.LESS_EQUAL, Op.EQUAL]
    roots = [graph.make(op, x) for op in FUNCTIONS.values()]
    roots += [graph.make(op, x, y) for op in binary]
    roots += [graph.power(x, exponent) for exponent in (2, 3, -1, -2, 1.5, -0.5, 0.3, 13)]
    roots += [graph.make(Op.SELECT, x, y, graph.one), graph.make(Op.TABLE, x, data=(4.0, 5.0, 6.0))]
    points = [(a, b) for a in EDGES for b in EDGES if not math.isinf(a) and not math.isinf(b)]
    found = Runner(Program(graph, roots), width).evaluate(np.array(points))
    expected = np.array([evaluate(graph, roots, point) for point in points])
    for values in (found, expected):  # the search takes either as undefined
        values[np.isinf(values)] = math.nan
    np.testing.assert_allclose(found, expected, 1e-14, 1e-300)


@pytest.mark.parametrize("width", WIDTHS)
def test_a_branch_that_is_not_taken_may_be_undefined(width):
    model = pyo.ConcreteModel()
    model.x = pyo.Var()
    guarded = pyo.Expr_if(model.x > 0, pyo.log(model.x), pyo.sqrt(-model.x))
    program = Program(*translated([model.x], [guarded, 0 * pyo.log(model.x)]))
    found = Runner(program, width).evaluate(np.array([[-4.0], [1.0], [math.nan]]))
    np.testing.assert_array_equal(found, [[2, math.nan], [0, 0], [math.nan, math.nan]])


def arguments(name):
    random = np.random.default_rng(0)
    any_size = random.choice([-1, 1], 4000) * 10 ** random.uniform(-320, 308, 4000)
    if name == "exp":
        hard = random.uniform(-750, 720, 8000)
    elif name == "log":
        hard = 1 + random.uniform(-1, 1, 8000) * 10 ** random.uniform(-16, 0, 8000)
    else:  # next to the zeros, where the range reduction cancels most digits
        turns = np.r_[np.arange(4000), random.integers(0, 1_000_000, 4000)]
        hard = np.r_[turns * (math.pi / 2), random.uniform(-2e6, 2e6, 4000)]
    return np.r_[EDGES, any_size, hard, random.uniform(-10, 10, 8000)]


@pytest.mark.parametrize("width", [4, 8])
@pytest.mark.parametrize("name", ["exp", "log", "sin", "cos"])
def test_vector_functions_are_within_4_ulp_of_the_c_library(name, width):
    graph, op, x = Graph(), FUNCTIONS[name], arguments(name)
    program = Program(graph, [graph.make(op, graph.variable(0))])
    found = Runner(program, width).evaluate(x[:, None]).ravel()
    expected = np.array([apply(op, [value]) for value in x.tolist()])
    finite = np.isfinite(expected)
    assert not np.isfinite(found[~finite]).any()
    ulps = np.abs(found[finite] - expected[finite]) / np.spacing(np.abs(expected[finite]))
    assert ulps.max() <= 4


@pytest.mark.parametrize("width", [1, 4])
def test_code_that_is_not_optimised_gives_the_same_bits(monkeypatch, width):
    model, expressions = random_rows(0, 150, depth=4)
    graph, roots = translated(list(model.x.values()), [*expressions, model.x[1], 7])
    points = np.random.default_rng(0).uniform(-2, 2, (5, 3))
    optimised = Runner(Program(graph, roots), width).evaluate(points)
    monkeypatch.setattr(compiler, "_LONGEST_OPTIMISED", 0)
    np.testing.assert_array_equal(Runner(Program(graph, roots), width).evaluate(points), optimised)
    assert optimised[:, -2:].tolist() == [[x, 7] for x in points[:, 1]]


def test_a_program_that_runs_out_of_time_is_interpreted():
    model, expressions = random_rows(0, 150, depth=4)
    program = Program(*translated(list(model.x.values()), expressions))
    points = np.random.default_rng(0).uniform(-2, 2, (3, 3))
    late = Runner(program, 4, expired=lambda: True)
    assert late.interpreted
    np.testing.assert_array_equal(late.evaluate(points), Runner(program, 1).evaluate(points))
