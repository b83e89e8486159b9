"""SCIP's model has the user's feasible points, with their objectives, and no better ones."""

import math

import numpy as np
import pyomo.environ as pyo
import pyscipopt
import pytest
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression
from random_expressions import HYPERBOLIC, SMOOTH, pyomo_value, random_rows

from pyomo_cbs.backends import scip as worker
from pyomo_cbs.intervals.network import Network
from pyomo_cbs.rewriting.standard import standardise
from pyomo_cbs.search.bounding.prover import NoProofError
from pyomo_cbs.search.bounding.scip.task import Task
from pyomo_cbs.translation.translate import translate


def for_scip(model):
    problem = standardise(translate(model).problem, relaxable=False).problem
    network = Network(problem)
    whole = {node for node, slot in network.slot_of.items() if network.slots["integral"][slot]}
    task = Task(problem, np.ones(len(problem.variables)), whole.__contains__)
    return task, *worker.build(pyscipopt, task.data | {"parameters": {"limits/absgap": 1e-6}})


def least(model):
    task, scip, _ = for_scip(model)
    scip.optimize()
    return task.offset + task.scale * scip.getDualbound()


RULES = {function.__name__: function for function in (*SMOOTH, *HYPERBOLIC, abs)}
RULES |= {
    "acosh": lambda x: pyo.acosh(1 + x),
    "tanh far out": lambda x: pyo.tanh(60 * x - 30),
    "atan far out": lambda x: pyo.atan(60 * x - 30),
    "quotient": lambda x: (x - 0.5) / (x + 1) / 3,
    "powers": lambda x: x**x + 3**x - x**-1.5 / 20 + (x - 0.4) ** 3,
    "max": lambda x: MaxExpression((x, 0.5, 1 - 3 * x)),
    "min": lambda x: MinExpression((x, 0.5, 2 - 2 * x)),
    "floor": lambda x: pyo.floor(4 * x) - 3.5 * x,
    "ceil": lambda x: pyo.ceil(4 * x - 2) - 4.5 * x,
    "conditional": lambda x: pyo.Expr_if(x <= 0.4, x**2, 1 - x),
    "tiny factors": lambda x: 1e24 * (1e-12 * x - 3e-13) ** 2,
}


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("name", RULES)
def test_each_operator_has_the_optimum_of_a_fine_grid(name, sign):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0.1, 0.9))
    m.cost = pyo.Objective(expr=sign * RULES[name](m.x) + 3 * (m.x - 0.45) ** 2)
    values = [m.x.set_value(x) or m.cost() for x in np.linspace(0.1, 0.9, 1601).tolist()]
    assert min(values) - 4e-3 <= least(m) <= min(values) + 1e-6


@pytest.mark.parametrize("sign", [1, -1])
def test_comparisons_and_tables_of_integers_are_exact(sign):
    m = pyo.ConcreteModel()
    m.i, m.j = (pyo.Var(domain=pyo.Integers, bounds=(0, 4)) for _ in range(2))
    m.table = pyo.Param(range(5), initialize=dict(enumerate([3, -1, 4, -1.5, 5])))
    tests = (m.i < m.j, 7), (m.i <= 1, -5), (m.i + m.j == 4, 11), (m.i - m.j, 2)
    terms = (pyo.Expr_if(test, weight, m.i * m.j / 3) for test, weight in tests)
    m.cost = pyo.Objective(expr=sign * (sum(terms) + m.table[m.j] * m.i))
    values = [m.i.set_value(i) or m.j.set_value(j) or m.cost() for i, j in np.ndindex(5, 5)]
    assert least(m) == pytest.approx(min(values), abs=1e-5)


def test_no_point_of_a_random_expression_is_lost():
    model, expressions = random_rows(seed=1, count=150, depth=3)
    random, checked = np.random.default_rng(1), 0
    model.anchor = pyo.Constraint(expr=sum(model.x.values()) <= 9)
    for expression in expressions:
        model.cost = pyo.Objective(expr=expression)
        try:
            task, scip, columns = for_scip(model)
        except NoProofError:
            continue
        finally:
            model.del_component("cost")
        for point in random.uniform(-3, 3, (4, 3)):
            model.x.set_values(dict(enumerate(point.tolist())))
            value, lifted = pyomo_value(expression), task.to_columns(point)
            if value is None or math.isnan(value):
                continue
            solution = scip.createSol()
            for column, x in zip(columns, lifted, strict=True):
                scip.setSolVal(solution, column, x)
            # The slack variables of SCIP's indicator constraints have no values here.
            if not task.data["indicators"]:
                assert scip.checkSol(solution, printreason=False, original=True), str(expression)
            objective = task.offset + task.scale * scip.getSolObjVal(solution)
            assert objective == pytest.approx(value, rel=1e-7, abs=1e-7), str(expression)
            checked += 1
    assert checked > 200


def test_a_shared_or_deep_expression_is_not_multiplied_out():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0.3, 0.3))
    m.state = pyo.Expression(range(301))
    m.state[0], value = m.x, 0.3
    for step in range(1, 301):
        m.state[step] = pyo.sin(m.state[step - 1]) * pyo.cos(m.state[step - 1])
        value = math.sin(value) * math.cos(value)
    m.cost = pyo.Objective(expr=m.state[300])
    assert least(m) == pytest.approx(value, abs=1e-4)


def test_a_tiny_coefficient_of_a_large_variable_counts():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, 1e11)), pyo.Var(bounds=(0, 10))
    m.row = pyo.Constraint(expr=m.y <= 5e-11 * m.x)
    m.cost = pyo.Objective(expr=-m.y)
    assert least(m) == pytest.approx(-5)


@pytest.mark.parametrize(
    ("rule", "cause"),
    [
        (lambda x: pyo.Expr_if(x >= 0.5, pyo.log(x), 0), "branches may be undefined"),
        (lambda x: pyo.sin(1e25 * x), "rescale"),
    ],
)
def test_what_scip_would_misread_is_refused(rule, cause):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(-1, 1))
    m.cost = pyo.Objective(expr=rule(m.x))
    with pytest.raises(NoProofError, match=cause):
        for_scip(m)
