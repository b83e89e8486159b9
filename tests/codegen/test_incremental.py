"""Changes of a few variables, against Pyomo's value of the whole expression."""

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_cbs.codegen import incremental
from pyomo_cbs.jit import kernel
from pyomo_cbs.translation.translate import translate


@kernel
def move(dag, variables, values, keep, objective):
    for k in range(len(variables)):
        incremental.assign(dag, variables[k], values[k])
    defined = incremental.propagate(dag) > 0
    value = dag.nodes[objective].value
    incremental.finish(dag, keep and defined)
    return value if defined else np.nan


@kernel
def start(dag):
    incremental.evaluate_all(dag)


@pytest.mark.parametrize("seed", range(5))
def test_moves_that_are_kept_or_taken_back(seed):
    random, model = np.random.default_rng(seed), pyo.ConcreteModel()
    x = model.x = pyo.Var(range(6), initialize=1)
    nodes = list(x.values())
    for _ in range(25):
        a, b, c = (nodes[k] for k in random.integers(len(nodes), size=3))
        forms = 3 * a * b, a - 2 * b + c, pyo.sin(a) ** 2, abs(a - b), pyo.Expr_if(a <= b, c, 2)
        nodes.append(forms[random.integers(len(forms))])
    model.cost = pyo.Objective(expr=10.0**seed * sum(nodes) + pyo.log(x[0] + x[1]))
    problem = translate(model).problem
    dag, (objective,) = incremental.make_dag(problem.graph, [problem.objective], 6)
    dag.nodes["value"][:6] = point = np.ones(6)
    start(dag)
    for _ in range(60):
        chosen, trial, keep = random.permutation(6)[:2], point.copy(), random.random() < 0.5
        trial[chosen] = random.integers(0, 3, 2)
        x.set_values(dict(enumerate(trial.tolist())))
        expected = model.cost() if trial[0] + trial[1] else np.nan
        value = move(dag, chosen, trial[chosen], keep, objective)
        assert value == pytest.approx(expected, rel=1e-9, nan_ok=True)
        point = trial if keep and trial[0] + trial[1] else point
