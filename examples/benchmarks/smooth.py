"""Large smooth models beside Ipopt, from the built Pyomo model to its loaded values.

    python examples/benchmarks/smooth.py models DATA [--out FILE] [NAME ...]
    python examples/benchmarks/smooth.py sizes [--sizes 10000 100000 1000000]

DATA holds `models/pglib.py`, `models/cops.py` and `corpus/pglib/`, and `ipopt` must be on the PATH.
Each solve has a process of its own and one thread. With `--out`, a run resumes.
"""

import argparse
import io
import json
import multiprocessing
import os
import resource
import sys
import time
from pathlib import Path
from statistics import geometric_mean

import pyomo.environ as pyo
from pyomo.repn.plugins.nl_writer import NLWriter
from reliability import sparse_model

from pyomo_cbs.cli.compile import compile_default
from pyomo_cbs.search.nlp.barrier.strict_run import StrictRun

# PGLib's baseline, and Mittelmann's AMPL-NLP benchmark.
OPTIMA = {
    "case1354_pegase": 1258800,
    "case2000_goc": 973430,
    "case2869_pegase": 2462800,
    "case4661_sdet": 2251300,
    "case10000_goc": 1354000,
    "bearing_400_400": -0.15468032,
    "elec_400": 75583.061,
    "robot_1600": 9.1409236,
    "rocket_12800": 1.0127923,
    "steering_12800": 0.55457088,
}
EVALUATIONS = 30  # in the table of sizes
WAYS = "ipopt", "target", "local", "default"


def megabytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def alone(function, *arguments):
    with multiprocessing.get_context("fork").Pool(1) as pool:
        return pool.apply(function, arguments)


def solve(name, way):
    model = __import__("pglib" if name.startswith("case") else "cops").load(name)
    (objective,) = model.component_data_objects(pyo.Objective)
    sense, best = int(objective.sense), OPTIMA[name]
    target = best + sense * 1e-4 * max(1, abs(best))
    options = {
        "ipopt": {"constr_viol_tol": 1e-7, "bound_relax_factor": 0},
        "target": {"threads": 1, "target": target},
        "local": {"threads": 1, "algorithm": "local"},
        "default": {"threads": 1},
    }[way]
    began = time.perf_counter()
    results = pyo.SolverFactory("ipopt" if way == "ipopt" else "cbs").solve(model, options=options)
    seconds = time.perf_counter() - began
    reached = pyo.check_optimal_termination(results) and sense * (objective() - target) <= 0
    return {"name": name, "way": way, "seconds": seconds, "reached": bool(reached)} | {
        "variables": model.nvariables(),
        "megabytes": megabytes(),
    }


def models(arguments):
    sys.path.insert(0, str(arguments.data / "models"))
    out, names = arguments.out, arguments.names or list(OPTIMA)
    lines = out.read_text().splitlines() if out and out.exists() else []
    runs = {(run["name"], run["way"]): run for run in map(json.loads, lines)}
    print(
        f"| Model | Variables | Ipopt, s | To the optimum | `local` | Default | MB |\n{'|---' * 7}|"
    )
    for name in names:
        for way in WAYS:
            if (name, way) not in runs:
                runs[name, way] = alone(solve, name, way)
                if out:
                    with out.open("a") as file:
                        print(json.dumps(runs[name, way]), file=file)
        peer, *ours = (runs[name, way] for way in WAYS)
        ratios = (
            f"{r['seconds'] / peer['seconds']:.2f}{'' if r['reached'] else ' (missed)'}"
            for r in ours
        )
        cells = f"`{name}`", f"{peer['variables']:,}", f"{peer['seconds']:.1f}", *ratios
        print(f"| {' | '.join(cells)} | {ours[1]['megabytes']:,.0f} |", flush=True)
    means = (
        geometric_mean(runs[n, way]["seconds"] / runs[n, "ipopt"]["seconds"] for n in names)
        for way in WAYS[1:]
    )
    print(f"| Geometric mean | | | {' | '.join(f'{mean:.2f}' for mean in means)} | |")


def oscillator(size):
    """Van der Pol's, brought to rest by a bounded force, with the trapezoidal rule."""
    steps = size // 3
    model, h = pyo.ConcreteModel(), 5 / steps
    x, v = model.x, model.v = [pyo.Var(range(steps), initialize=0) for _ in range(2)]
    u = model.u = pyo.Var(range(steps), bounds=(-0.75, 1), initialize=0)
    push = [(1 - x[k] ** 2) * v[k] - x[k] + u[k] for k in x]
    later = range(1, steps)
    model.moves = pyo.Constraint(
        later, rule=lambda _, k: x[k] == x[k - 1] + h / 2 * (v[k] + v[k - 1])
    )
    model.speeds = pyo.Constraint(
        later, rule=lambda _, k: v[k] == v[k - 1] + h / 2 * (push[k] + push[k - 1])
    )
    x[0].fix(1)
    v[0].fix(0)
    model.cost = pyo.Objective(expr=h * sum(x[k] ** 2 + v[k] ** 2 + u[k] ** 2 for k in x))
    return model


FAMILIES = {"sparse": sparse_model, "oscillator": oscillator}


def writing(family, size):
    model, began = FAMILIES[family](size), time.perf_counter()
    NLWriter().write(model, io.StringIO(), linear_presolve=False)
    return time.perf_counter() - began


def solving(family, size):
    """The seconds to the first iteration and to the end, the status, and the added megabytes."""
    solver = pyo.SolverFactory("cbs", algorithm="local", threads=1, max_evaluations=EVALUATIONS)
    solver.solve(FAMILIES[family](3000))  # a new process has yet to page in its libraries
    model, steps, step = FAMILIES[family](size), [], StrictRun._newton_step

    def noting(run):
        steps.append(time.perf_counter())
        return step(run)

    StrictRun._newton_step = noting
    before, began = megabytes(), time.perf_counter()
    status = solver.solve(model).solver.status_name
    return steps[0] - began, time.perf_counter() - began, status, megabytes() - before


def sizes(arguments):
    print("| Family | Variables | Writing, s | First iteration | End, s | Status | kB a variable |")
    print(f"{'|---' * 7}|")
    for family in FAMILIES:
        for size in arguments.sizes:
            written = alone(writing, family, size)
            first, whole, status, memory = alone(solving, family, size)
            times = f"{written:.2f} | {first / written:.2f} | {whole:.1f}"
            print(f"| {family} | {size:,} | {times} | `{status}` | {1024 * memory / size:.1f} |")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parts = parser.add_subparsers(required=True)
    part = parts.add_parser("models")
    part.add_argument("data", type=Path)
    part.add_argument("names", nargs="*")
    part.add_argument("--out", type=Path)
    part.set_defaults(run=models)
    part = parts.add_parser("sizes")
    part.add_argument("--sizes", nargs="+", type=int, default=[10_000, 100_000, 1_000_000])
    part.set_defaults(run=sizes)
    arguments = parser.parse_args()
    os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"  # for Ipopt
    compile_default()
    arguments.run(arguments)


if __name__ == "__main__":
    main()
