"""The local solvers that install as wheels, from the same starts and with the same scaling.

    pip install ipyopt pounce-solver
    python examples/benchmarks/local_solvers.py FOLDER

FOLDER is as for corpus.py. Each solver gets five starts on each continuous model of coconut1, and
one on a sparse model of 1,000 variables, where it is stopped after a minute.
"""

import argparse
import math
import os
import statistics
import time
from pathlib import Path
from types import SimpleNamespace

os.environ["RUST_LOG"] = "off"  # for pounce
os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import ipyopt
import library
import numpy as np
import pounce
from reliability import sparse_model

import pyomo_cbs
from pyomo_cbs.options import check_options
from pyomo_cbs.presolve import presolve
from pyomo_cbs.search.core.context import Context
from pyomo_cbs.search.nlp import LocalSolver, nlp_solver
from pyomo_cbs.translation.translate import translate

OPTIONS = {"print_level": 0, "mu_strategy": "adaptive", "bound_relax_factor": 0.0}


def callbacks(problem):
    """A subproblem in the form that Ipopt's Python interfaces share."""
    rows, columns, hessian = problem.hessian()
    own = problem.rows > 0
    return SimpleNamespace(
        objective=lambda x: float(problem.values(x)[0]),
        gradient=lambda x: np.bincount(
            problem.columns[~own], problem.slopes(x)[~own], problem.size
        ),
        constraints=lambda x: problem.values(x)[1:],
        jacobian=lambda x: problem.slopes(x)[own],
        jacobianstructure=lambda: (problem.rows[own] - 1, problem.columns[own]),
        hessian=lambda x, multipliers, factor: hessian(x, factor, multipliers),
        hessianstructure=lambda: (rows, columns),
    )


def with_ipyopt(problem, start, iterations):
    c = callbacks(problem)
    fill = [
        lambda *a, f=f: np.copyto(a[-1], f(*a[:-1]))
        for f in (c.gradient, c.constraints, c.jacobian, c.hessian)
    ]
    rows = problem.row_lower[1:], problem.row_upper[1:]
    sizes = problem.size, problem.lower, problem.upper, len(rows[0]), *rows
    options = OPTIONS | {"sb": "yes", "max_iter": iterations}
    solver = ipyopt.Problem(
        *sizes,
        c.jacobianstructure(),
        c.hessianstructure(),
        c.objective,
        *fill,
        ipopt_options=options,
    )
    x, _, status = solver.solve(start.copy())
    return x, status in (0, 1)


def with_pounce(problem, start, iterations):
    rows = problem.row_lower[1:], problem.row_upper[1:]
    solver = pounce.Problem(
        problem.size, len(rows[0]), callbacks(problem), problem.lower, problem.upper, *rows
    )
    for name, value in (OPTIONS | {"max_iter": iterations}).items():
        solver.add_option(name, value)
    x, info = solver.solve(start)
    return np.array(x), info["status"] in (0, 1)


def attempts(problem, solver, count, seconds=math.inf, iterations=100):
    """The end of each search, and its CPU seconds."""
    context, random = Context(problem, check_options({})), np.random.default_rng(0)
    search, origin = context.service(LocalSolver), np.array(problem.start_point())
    search.functions.hessian()
    context.clock.limit, start = context.clock.elapsed() + seconds, origin
    for _ in range(count):
        began = time.process_time()
        yield (
            search.search(start, solver=solver, iterations=iterations, thorough=False),
            time.process_time() - began,
        )
        reach = np.where(
            context.features.upper - context.features.lower < 1e6,
            math.inf,
            10 ** random.uniform(0, 3),
        )
        start = random.uniform(
            np.maximum(context.features.lower, origin - reach),
            np.minimum(context.features.upper, origin + reach),
        )


def instances(folder):
    for instance in library.instances(folder, ["coconut1"]):
        translation = translate(pyomo_cbs.load(instance.path))
        problem, best = presolve(translation.problem).tightened.problem, instance.best
        if problem.variables and not any(variable.discrete for variable in problem.variables):
            yield problem, translation.sense * best + 1e-4 * max(1, abs(best))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    small, sparse = (
        list(instances(parser.parse_args().folder)),
        translate(sparse_model(1000)).problem,
    )
    nlp_solver.SOLVERS |= {"ipyopt": with_ipyopt, "pounce": with_pounce}
    nlp_solver.LARGE = math.inf  # or the large model would always go to the interior point method
    print(f"| Solver | Feasible of {5 * len(small)} | Best known | Median ms | Mean ms | Sparse |")
    print("|---" * 6 + "|")
    with np.errstate(all="ignore"):
        for solver in nlp_solver.SOLVERS:
            runs = [(*run, goal) for problem, goal in small for run in attempts(problem, solver, 5)]
            feasible = [end.objective <= goal for end, _, goal in runs if end.feasible]
            times = [1e3 * seconds for _, seconds, _ in runs]
            ((end, seconds),) = attempts(sparse, solver, 1, 60, 500)
            result = f"{end.objective:.1f}" if end.feasible else "infeasible"
            print(
                f"| {solver} | {len(feasible)} | {sum(feasible)} | {statistics.median(times):.1f}"
                f" | {statistics.mean(times):.1f} | {result} in {seconds:.1f} s |",
                flush=True,
            )


if __name__ == "__main__":
    main()
