"""`compile_model`, and the derivatives behind it."""

import copy
import math
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.core.expr.calculus.derivatives import Modes, differentiate
from pyomo.core.expr.numeric_expr import MaxExpression
from random_expressions import SMOOTH, pyomo_value, random_rows

from pyomo_cbs import UnsupportedModelError, compile_model
from pyomo_cbs.codegen.functions import Evaluator, Functions
from pyomo_cbs.translation.translate import translate


def with_rows(model, expressions):
    model.total = pyo.Objective(expr=sum(model.x.values()))
    model.rows = pyo.Constraint(range(len(expressions)), rule=lambda _, i: expressions[i] <= 0)
    return model


def defined_rows(model, expressions, point):
    model.x.set_values(dict(enumerate(point.tolist())))
    return [i for i, e in enumerate(expressions) if abs(pyomo_value(e) or math.nan) < 1e3]


@pytest.mark.parametrize("seed", range(3))
def test_first_and_second_derivatives_are_pyomos(seed):
    # Pyomo cannot differentiate the hyperbolic functions.
    model, expressions = random_rows(seed, 80, depth=3, smooth=True, functions=SMOOTH)
    compiled, x = compile_model(with_rows(model, expressions)), list(model.x.values())
    point = np.random.default_rng(seed).uniform(0.1, 1, 3)
    jacobian = compiled.jacobian(point).toarray()
    rows = defined_rows(model, expressions, point)
    assert len(rows) > 40
    for row in rows:
        slopes = differentiate(expressions[row], wrt_list=x, mode=Modes.reverse_symbolic)
        np.testing.assert_allclose(jacobian[row], list(map(pyo.value, slopes)), 1e-9, 1e-9)

    # An undefined row spoils the whole sum, so the Hessian is of the others alone.
    for row in set(model.rows) - set(rows):
        model.rows[row].deactivate()
    functions = Functions(translate(model).problem, range(3))
    evaluator = Evaluator(functions)
    evaluator.point[:] = point
    evaluator.weights[1:] = weights = np.random.default_rng(seed).uniform(-1, 1, len(rows))
    found = np.zeros((3, 3))
    found[functions.hessian().rows, functions.hessian().columns] = evaluator.hessian()
    total = sum(w * expressions[row] for w, row in zip(weights.tolist(), rows, strict=True))
    slopes = differentiate(total, wrt_list=x, mode=Modes.reverse_symbolic)
    expected = [differentiate(slope, wrt_list=x, mode=Modes.reverse_numeric) for slope in slopes]
    np.testing.assert_allclose(found, np.tril(expected), 1e-8, 1e-8)


@pytest.mark.parametrize("seed", range(3))
def test_slopes_of_all_operators_match_differences(seed):
    model, expressions = random_rows(seed, 200, depth=2)
    compiled = compile_model(with_rows(model, expressions))
    point, steps = np.random.default_rng(seed).uniform(-1.5, 1.5, 3), 1e-6 * np.eye(3)
    above, below = (compiled.evaluate(point + sign * steps).constraints for sign in (1, -1))
    differences = (above - below).T / 2e-6
    tame = (np.abs(differences) < 100).all(axis=1) & (np.abs(above) < 100).all(axis=0)
    assert tame.sum() > 100
    jacobian = compiled.jacobian(point).toarray()
    np.testing.assert_allclose(jacobian[tame], differences[tame], 1e-5, 1e-6)


def test_slopes_are_finite_at_edges_and_beside_undefined_branches():
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(3))
    x, y, z = model.x.values()
    rows = [pyo.sqrt(x), x**0.6, pyo.Expr_if(y > 0, pyo.log(y) * z, 3 * y), MaxExpression((y, z))]
    jacobian = compile_model(with_rows(model, rows)).jacobian([0, -1, 2]).toarray()
    assert np.isfinite(jacobian).all() and (jacobian[:2, 0] > 1e6).all()
    assert jacobian[2:].tolist() == [[0, 3, 0], [0, 0, 1]]


@pytest.fixture
def model():
    model = pyo.ConcreteModel()
    model.count = pyo.Var(domain=pyo.Integers, bounds=(0.5, 4), initialize=2)
    model.length = pyo.Var(bounds=(1, None))
    model.gain = pyo.Objective(expr=model.length**2 * model.count, sense=pyo.maximize)
    model.room = pyo.Constraint(expr=(1, pyo.log(model.length) + model.count, 5))
    return model


def test_it_describes_the_model_in_the_users_terms(model):
    compiled = compile_model(model)
    assert (compiled.names, compiled.constraint_names) == (["count", "length"], ["room"])
    assert (compiled.lower.tolist(), compiled.upper.tolist()) == ([1, 1], [4, math.inf])
    assert (compiled.discrete.tolist(), compiled.start.tolist()) == ([True, False], [2, 1])
    assert (*compiled.constraint_lower, *compiled.constraint_upper, compiled.sense) == (1, 5, -1)
    objective, bodies = compiled.evaluate([2, 3])
    assert (objective, *bodies) == pytest.approx((18, math.log(3) + 2))
    assert compiled.gradient([2, 3]).tolist() == [9, 12]


@pytest.mark.parametrize("count", [0, 1, 7, 9])
def test_any_number_of_points_in_any_layout(model, count):
    points = np.random.default_rng(0).uniform(1, 4, (2, 2 * count)).T[::2]
    points.flags.writeable = False
    values = compile_model(model).evaluate(points)
    np.testing.assert_allclose(values.objective, points[:, 1] ** 2 * points[:, 0])
    assert values.constraints.shape == (count, 1)


def test_the_graph_can_be_walked_by_its_documented_fields(model):
    compiled, point, values = compile_model(model), [2, 3], []
    rules = {
        "variable": lambda index: point[index],
        "sum": lambda coefficients, *terms: np.dot(coefficients, terms),
        "multiply": lambda _, a, b: a * b,
        "power_of": lambda exponent, base: base**exponent,
        "log": lambda _, x: math.log(x),
    }
    for node in compiled.graph:
        values.append(rules[node.op](node.data, *(values[i] for i in node.operands)))
    assert [values[root] for root in compiled.roots] == pytest.approx([18, math.log(3) + 2])


def test_it_can_be_copied_and_pickled(model):
    compiled = compile_model(model)
    for twin in (copy.deepcopy(compiled), pickle.loads(pickle.dumps(compiled))):
        assert (twin.evaluate([2, 3]).objective, twin.gradient([2, 3]).tolist()) == (18, [9, 12])


def test_threads_may_share_it(model):
    compiled = compile_model(model)

    def slopes(length):
        return {compiled.gradient([1, length])[1] for _ in range(3000)}

    with ThreadPoolExecutor(3) as pool:
        assert list(pool.map(slopes, [1, 2, 3])) == [{2}, {4}, {6}]


def test_a_point_of_the_wrong_size_is_refused(model):
    with pytest.raises(ValueError, match="needs 2 values"):
        compile_model(model).evaluate([1, 2, 3])


def test_a_black_box_is_called_and_differenced(model):
    model.cube = pyo.ExternalFunction(lambda x: x**3)
    model.gain.set_value(model.cube(model.length) + model.count)
    compiled = compile_model(model)
    assert compiled.evaluate([[1, 2], [2, 3]]).objective.tolist() == [9, 29]
    assert compiled.gradient([1, 2]) == pytest.approx([1, 12], rel=1e-6)


def test_an_ordered_set_is_refused(model):
    model.weights = pyo.Var(range(3))
    model.one = pyo.SOSConstraint(var=model.weights, sos=1)
    with pytest.raises(UnsupportedModelError, match="'one'"):
        compile_model(model)
