"""The solver's own work round a cheap function: for each call, and for a vectorized one."""

import time

import numpy as np
import pyomo.environ as pyo

import pyomo_cbs

POPULATION = 100


def rastrigin(x):
    return ((x - 1.3) ** 2 + 10 - 10 * np.cos(2 * np.pi * (x - 1.3))).sum(axis=1)


def rate(run, points):
    """Points for each second of CPU time, after a short run that loads what is loaded once."""
    run(3 * POPULATION)
    began = time.process_time()
    return run(points) / (time.process_time() - began)


def by_de(model, points):
    options = {"algorithm": "de", "population": POPULATION, "polish": False, "threads": 1}
    return pyo.SolverFactory("cbs").solve(model, max_evaluations=points, **options).solver.calls


def ours(size, points):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(size), bounds=(-5, 5))
    model.box = pyomo_cbs.BlackBox(rastrigin, vectorized=True)
    model.cost = pyo.Objective(expr=model.box(model.x))
    return by_de(model, points)


def pymoos(size, points):
    from pymoo.algorithms.soo.nonconvex.de import DE
    from pymoo.core.problem import Problem
    from pymoo.optimize import minimize

    class Rastrigin(Problem):
        def _evaluate(self, x, out, *_, **__):
            out["F"] = rastrigin(x)

    problem = Rastrigin(n_var=size, n_obj=1, xl=-5, xu=5)
    return minimize(problem, DE(POPULATION), ("n_eval", points), seed=1).algorithm.evaluator.n_eval


def with_limits(outputs, points):
    weights, model = np.random.default_rng(0).uniform(0, 1, (outputs, 16)), pyo.ConcreteModel()
    model.x = pyo.Var(range(16), bounds=(0.1, 3))
    model.box = pyomo_cbs.BlackBox(lambda x: weights @ (1 / x), outputs=outputs)
    stresses, model.mass = model.box(model.x), pyo.Objective(expr=sum(model.x.values()))
    model.limits = pyo.Constraint(range(outputs), rule=lambda _, k: stresses[k] <= 10)
    return by_de(model, points)


def main():
    for size in (6, 30):
        own, peer = (rate(lambda n, f=f, k=size: f(k, n), 20_000) for f in (ours, pymoos))
        print(f"{size} inputs: {own:,.0f} points a second, and {peer:,.0f} in pymoo's DE")
    for outputs in (2, 240):
        calls = rate(lambda n, k=outputs: with_limits(k, n), 8000)
        print(f"16 inputs and {outputs} outputs: {1e6 / calls:.0f} microseconds a call")


if __name__ == "__main__":
    main()
