"""How often the bundled problems are solved, over many seeds, and a large sparse model.

python examples/benchmarks/reliability.py [designs] [problems] [large] [--seeds 30]
"""

import argparse
import math
import resource
import statistics
import time

import numpy as np
import pyomo.environ as pyo
from corpus import violation

from pyomo_cbs import problems

DESIGNS = ("coil_spring", "pressure_vessel", "speed_reducer", "cantilever")


def succeeds(name, seed, **options):
    """Whether a solve reaches the optimum, by Pyomo's evaluation, and its seconds."""
    model, best = problems.get(name), problems.best_known(name)
    objective = next(model.component_data_objects(pyo.Objective, active=True))
    if best == 0:  # such an optimum often lies at the origin, where a search without a start begins
        random = np.random.default_rng(seed)
        for var in model.component_data_objects(pyo.Var):
            var.set_value(random.uniform(*var.bounds), skip_validation=True)
    began = time.perf_counter()
    results = pyo.SolverFactory("cbs").solve(model, seed=seed, **options)
    seconds = time.perf_counter() - began
    allowed = 1e-10 if name == "GT" else 1e-4 * abs(best) or 1e-8
    solved = pyo.check_optimal_termination(results) and violation(model) <= 1e-6
    return solved and int(objective.sense) * (pyo.value(objective) - best) <= allowed, seconds


def table(names, seeds, **options):
    print(f"\n| {options or 'No options'} | Solved of {seeds} | Median s | Longest s |")
    print("|---" * 4 + "|")
    succeeds(names[0], 0, **options)  # loads the kernels
    for name in names:
        runs = [succeeds(name, seed, **options) for seed in range(seeds)]
        solved, seconds = zip(*runs, strict=True)
        median, longest = statistics.median(seconds), max(seconds)
        print(f"| {name} | {sum(solved)} | {median:.2f} | {longest:.2f} |", flush=True)


def sparse_model(size):
    """Smooth and nonconvex, with `size` variables and half as many nonlinear equalities."""
    model = pyo.ConcreteModel()
    x = model.x = pyo.Var(range(size), bounds=(-10, 10))
    terms = ((x[i] - math.sin(i)) ** 2 + 0.1 * pyo.cos(3 * x[i] * x[(i + 1) % size]) for i in x)
    model.cost = pyo.Objective(expr=sum(terms))
    model.rows = pyo.ConstraintList()
    for i in range(0, size, 2):
        model.rows.add(x[i] ** 2 + x[i + 1] * x[(i + 2) % size] + pyo.exp(x[i + 1] / 3) == 2)
    return model


def large():
    model = sparse_model(2000)
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)  # filled only at a stationary point
    results = pyo.SolverFactory("cbs").solve(model).solver
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(
        f"\n2,000 variables: {results.status_name}, violation {violation(model):.1e}, "
        f"{len(model.dual)} multipliers, {results.wallclock_time:.1f} s, {megabytes:.0f} MB"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", default=["large", "designs", "problems"])
    parser.add_argument("--seeds", type=int, default=30)
    parser.add_argument("--names", nargs="+", help="only these problems")
    arguments = parser.parse_args()
    if "large" in arguments.parts:
        large()
    if "designs" in arguments.parts:
        table(DESIGNS, arguments.seeds)
        table(DESIGNS, arguments.seeds, algorithm="cbs")
        table(DESIGNS, arguments.seeds, algorithm="cbs", presolve=False, polish=False)
    if "problems" in arguments.parts:
        others = [name for name in problems.names() if name not in (*DESIGNS, "g22")]
        table(arguments.names or others, arguments.seeds)


if __name__ == "__main__":
    main()
