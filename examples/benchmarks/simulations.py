"""Scores on simulations with few calls, beside COBYQA, lq-CMA-ES and NOMAD.

A run's score is the share of 13 accuracies, from 1e2 to 1e-4, that its best feasible point meets.
Each run is added to a file as it ends, and is not made again. Set OMP_NUM_THREADS=1.
"""

import argparse
import contextlib
import functools
import itertools
import json
import time
import warnings
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
from simulation_problems import BudgetSpent, suite

import pyomo_cbs

SUITES = ["designs", "bbob", "bbob-mixint", "bbob-constrained"]


def cbs(problem, seed, parallel_calls=1):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(
        range(len(problem.lower)),
        bounds=lambda _, i: (problem.lower[i], problem.upper[i]),
        domain=lambda _, i: pyo.Integers if problem.integer[i] else pyo.Reals,
    )
    model.simulation = pyomo_cbs.BlackBox(lambda *x: problem(x), outputs=1 + problem.rows)
    cost, *rows = model.simulation(*model.x.values())
    model.cost = pyo.Objective(expr=cost)
    model.rows = pyo.Constraint(range(len(rows)), rule=lambda _, i: rows[i] <= 0)
    pyo.SolverFactory("cbs").solve(
        model, seed=seed, threads=1, max_calls=problem.budget, parallel_calls=parallel_calls
    )


def cobyqa(problem, seed):
    """From random starts until the calls are spent. Integers are rounded."""
    from scipy.optimize import Bounds, NonlinearConstraint, minimize

    def at(shares):
        return problem(problem.lower + shares * (problem.upper - problem.lower))

    rows = [NonlinearConstraint(lambda u: at(u)[1:], -np.inf, 0)] if problem.rows else []
    for start in np.random.default_rng(seed).random((20, len(problem.lower))):
        minimize(
            lambda u: at(u)[0],
            start,
            method="cobyqa",
            bounds=Bounds(0, 1),
            constraints=rows,
            options={"initial_tr_radius": 0.2, "maxfev": problem.budget},
        )


def lq_cma(problem, seed):
    """Constraints are a penalty."""
    import cma

    options = {
        "bounds": [problem.lower, problem.upper],
        "CMA_stds": problem.upper - problem.lower,
        "integer_variables": np.flatnonzero(problem.integer).tolist(),
        "maxfevals": 3 * problem.budget,
        "seed": seed,
        "verbose": -9,
    }
    start = np.random.default_rng(seed).uniform(problem.lower, problem.upper)
    cma.fmin_lq_surr2(
        lambda x: problem(x)[0] + 1e6 * problem(x)[1:].clip(0).sum(), start, 0.25, options
    )


def nomad(problem, seed):
    """Constraints go to the progressive barrier."""
    import PyNomad

    def evaluate(point):
        try:
            values = problem([point.get_coord(i) for i in range(point.size())])
        except BudgetSpent:
            return 0
        point.setBBO(" ".join(map(str, values)).encode())
        return 1

    start = problem.member(np.random.default_rng(seed).uniform(problem.lower, problem.upper))
    parameters = [
        "BB_OUTPUT_TYPE OBJ" + " PB" * problem.rows,
        f"BB_INPUT_TYPE ({' '.join(np.where(problem.integer, 'I', 'R'))})",
        f"MAX_BB_EVAL {problem.budget}",
        f"SEED {seed}",
        "DISPLAY_DEGREE 0",
    ]
    bounds = problem.lower.tolist(), problem.upper.tolist()
    PyNomad.optimize(evaluate, start.tolist(), *bounds, parameters)


SOLVERS = {
    "cbs": cbs,
    "cbs-4": functools.partial(cbs, parallel_calls=4),
    "cobyqa": cobyqa,
    "lq-cma": lq_cma,
    "nomad": nomad,
}


def run(solver, problem, seed, calls):
    problem.begin(calls)
    began = time.process_time()
    with contextlib.suppress(BudgetSpent), warnings.catch_warnings(action="ignore"):
        SOLVERS[solver](problem, seed)
    seconds = time.process_time() - began
    return {"score": problem.score, "error": problem.error, "seconds": seconds}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--solvers", nargs="+", choices=SOLVERS, default=list(SOLVERS))
    parser.add_argument("--suites", nargs="+", choices=[*SUITES, "more-designs"], default=SUITES)
    parser.add_argument("--seeds", nargs="+", type=int, default=[1])
    for name, default in (("instance", 1), ("dimension", 5), ("calls", 200)):
        parser.add_argument(f"--{name}", type=int, default=default)
    parser.add_argument("--out", type=Path, default=Path("simulations.jsonl"))
    given = parser.parse_args()
    lines = given.out.read_text().splitlines() if given.out.exists() else []
    done = {tuple(row["run"]): row for row in map(json.loads, lines)}
    for name in given.suites:
        problems = suite(name, given.dimension, given.instance)
        for solver in given.solvers:
            rows = []
            for problem, seed in itertools.product(problems, given.seeds):
                if (key := (solver, problem.name, seed, given.calls)) not in done:
                    done[key] = {"run": key, **run(solver, problem, seed, given.calls)}
                    with given.out.open("a") as file:
                        print(json.dumps(done[key]), file=file)
                rows.append(done[key])
            print(
                f"{name:17}{solver:8}score {np.mean([row['score'] for row in rows]):.3f}, "
                f"feasible {sum(row['error'] < np.inf for row in rows)} of {len(rows)}",
                flush=True,
            )


if __name__ == "__main__":
    main()
