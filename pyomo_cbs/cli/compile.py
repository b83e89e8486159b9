"""`cbs --compile`: fill the cache of kernels, by a small solve for each of them."""

import math
from typing import Any

import pyomo.core as pyo

from pyomo_cbs import problems
from pyomo_cbs.boxes import BlackBox
from pyomo_cbs.options import ALGORITHMS, check_options
from pyomo_cbs.plugin.solve import solve_model

_SPINS = 64  # enough for the searches of large discrete models
_INPUTS = 16  # and for that of large simulations


def _spin_ring() -> Any:
    model = pyo.ConcreteModel()
    x = model.x = pyo.Var(range(_SPINS), domain=pyo.Binary)
    pairs = [(i, (i + step) % _SPINS) for i in range(_SPINS) for step in (1, 5)]
    model.energy = pyo.Objective(expr=sum(math.sin(i * j) * x[i] * x[j] for i, j in pairs))
    model.half = pyo.Constraint(expr=sum(x.values()) == _SPINS // 2)
    return model


def _chain() -> Any:
    """Large enough to be read into arrays, and to be differentiated by templates."""
    model = pyo.ConcreteModel()
    x = model.x = pyo.Var(range(300), bounds=(0, 2))
    model.links = pyo.Constraint(range(299), rule=lambda _, i: x[i] ** 2 + x[i + 1] <= 1)
    model.fixed = pyo.Constraint(expr=x[0] == x[1])
    model.reach = pyo.Objective(expr=-sum(x.values()) + (x[0] + x[1]) ** 2)
    return model


def _simulation() -> Any:
    model = pyo.ConcreteModel()
    x = model.x = pyo.Var(range(2), bounds=(0, 3))
    model.box = pyo.ExternalFunction(lambda a, b: math.sin(3 * a) + (a - b) ** 2)
    model.cost = pyo.Objective(expr=model.box(*x.values()))
    return model


def _large_simulation(vectorized: bool) -> Any:
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(_INPUTS), domain=pyo.Integers, bounds=(1, 9))
    model.box = BlackBox(
        lambda x: {"cost": x.sum(axis=-1), "load": (1 / x).sum(axis=-1)},
        outputs={"cost": 1, "load": 1},
        vectorized=vectorized,
    )
    out = model.box(model.x)
    model.cost, model.limit = pyo.Objective(expr=out["cost"]), pyo.Constraint(expr=out["load"] <= 5)
    return model


def compile_default() -> None:
    """The kernels of the default algorithm."""
    for model in (problems.get("GN"), problems.get("cantilever"), _spin_ring()):
        solve_model(model, check_options({"threads": 1}))
    for algorithm in ("auto", "local"):
        solve_model(_chain(), check_options({"algorithm": algorithm}))
    solve_model(_simulation(), check_options({"max_calls": 20}))


def compile_all() -> None:
    from pyomo_cbs.codegen.compiled_model import compile_model
    from pyomo_cbs.fronts import front

    compile_default()
    solve_model(_large_simulation(False), check_options({"max_calls": 3 * _INPUTS}))
    briefly = {"algorithm": "de", "max_evaluations": 300, "polish": False}
    solve_model(_large_simulation(True), check_options(briefly))
    small = {"max_evaluations": 4000, "threads": 1, "presolve": False}
    for algorithm in ALGORITHMS:
        solve_model(problems.get("g08"), check_options(small | {"algorithm": algorithm}))
    solve_model(problems.get("g08"), check_options(small | {"algorithm": "cbs", "base": "mbh"}))
    compiled = compile_model(problems.get("g08"))
    compiled.evaluate(compiled.start)
    model = pyo.ConcreteModel()
    x = model.x = pyo.Var(range(3), bounds=(0, 1))
    model.aims = pyo.Objective(range(3), rule=lambda _, i: abs(x[i] - 1) + x[(i + 1) % 3] ** 2)
    for count in (2, 3):
        front(model, list(model.aims.values())[:count], points=8)
