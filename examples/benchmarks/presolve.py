"""The interval methods and presolve, on libraries of real models.

    python examples/benchmarks/intervals.py FOLDER --out results.jsonl [--parts i2de cost] [--quick]

FOLDER holds best_known.csv (columns set, name, best, variables) and a folder of models for each
set. Finished runs are kept in the output file, so the command resumes. Times and caps are CPU
seconds, which other load on the machine disturbs least; that needs a Unix.
"""

import argparse
import contextlib
import csv
import json
import math
import multiprocessing
import os
import resource
import signal
import statistics
import time
from pathlib import Path

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import pyomo.environ as pyo

import pyomo_cbs
from pyomo_cbs.model.standard import standardise
from pyomo_cbs.model.translate import translate
from pyomo_cbs.options import check_options
from pyomo_cbs.plugin.log import Log
from pyomo_cbs.plugin.solve import solve_model
from pyomo_cbs.presolve import presolve
from pyomo_cbs.presolve.definitions import objective_variable
from pyomo_cbs.search.clock import Clock
from pyomo_cbs.search.driver import Driver, Goals
from pyomo_cbs.search.fitness import Fitness
from pyomo_cbs.search.method import create
from pyomo_cbs.search.region import make_region
from pyomo_cbs.search.scales import Scales

METHODS = {
    **{name: {"algorithm": name} for name in ("i2de", "bbde", "inde", "ogre")},
    "i2de_one_try": {"algorithm": "i2de", "second_try": False},
    "i2de_original": {"algorithm": "i2de", "box_variables": "original"},
}
BARE = {"polish": False, "threads": 1}


@contextlib.contextmanager
def cpu_cap(seconds):
    """The solver answers Ctrl-C with its best point."""
    signal.signal(signal.SIGPROF, lambda *_: signal.raise_signal(signal.SIGINT))
    signal.setitimer(signal.ITIMER_PROF, seconds)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)


def solve(model, best, seconds, **options):
    """From no start, as many of the files start at their optimum. It stops within 1e-8."""
    for var in model.component_data_objects(pyo.Var):
        if not var.fixed:
            var.value = None
    sense, unit = translate(model).sense, max(1, abs(best))
    options = check_options(BARE | options | {"target": best + sense * 1e-8 * unit})
    began = time.process_time()
    with cpu_cap(seconds):
        answer = solve_model(model, options)
    return {
        "feasible": answer.feasible,
        "gap": sense * (answer.objective - best) / unit if answer.feasible else math.inf,
        "seconds": time.process_time() - began,
        "capped": answer.status == "interrupted",
        "megabytes": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024,
    }


def evaluation_seconds(problem, algorithm, budget):
    """Of one run of a method, without presolve and the compilation of the model."""
    options, clock = check_options(BARE | {"algorithm": algorithm}), Clock(None)
    log = Log(None, None, clock, 1)
    driver = Driver(Fitness(problem), options, clock, Goals(), lambda *_: True, log)
    for batch in (1, 8):
        with driver.gate(10**6, batch):
            pass
    region = make_region(driver.genes, *Scales(driver).box(1e3), 0.0)
    began = time.process_time()
    create(algorithm, options).run(driver, region, budget)
    return (time.process_time() - began) / driver.evaluations


def measure(part, model, row, seconds):
    best = float(row["best"] or "nan")
    if part in METHODS:
        budget = 20_000 * int(row["variables"])
        return solve(model, best, seconds, max_evaluations=budget, **METHODS[part])
    if part == "minlplib":
        runs = (solve(model, best, seconds, algorithm="cbs", presolve=on) for on in (True, False))
        return dict(zip(("with", "without"), runs, strict=True))
    translation = translate(model)
    problem = standardise(translation.problem, relaxable=False).problem
    began = time.process_time()
    presolved = presolve(problem)
    reduced = presolved.reduction.problem
    taken = time.process_time() - began
    if part == "cost":
        budgets = {"bbde": 400_000, "i2de": 40_000} if reduced.variables else {}
        return {name: evaluation_seconds(reduced, name, n) for name, n in budgets.items()}
    defined = objective_variable(problem)
    return {
        "seconds": taken,
        "variables": [len(problem.variables), len(reduced.variables)],
        "objective_removed": defined is not None and defined not in presolved.reduction.kept,
        "infeasible": presolved.infeasible,
        "bound_passes": presolved.bound > translation.sense * best + 1e-4 * max(1, abs(best)),
    }


def instances(folder, part):
    with open(folder / "best_known.csv", newline="") as file:
        rows = [row for row in csv.DictReader(file) if row["best"]]
    coconut = [r for r in rows if r["set"] == "coconut1" and int(r["variables"]) <= 75]
    minlplib = [r for r in rows if r["set"] == "minlplib"]
    return {"minlplib": minlplib, "presolve": coconut + minlplib}.get(part, coconut)


def run_part(part, rows, arguments):
    measure(part, pyomo_cbs.problems.get("g07"), {"best": "24", "variables": 1}, 600)  # loads code
    for row in rows:
        (path,) = (arguments.folder / row["set"]).glob(row["name"] + ".*")
        result = measure(part, pyomo_cbs.load(path), row, arguments.seconds)
        with open(arguments.out, "a") as out:
            print(
                json.dumps({"part": part, "set": row["set"], "name": row["name"]} | result),
                file=out,
            )


def finished(path, part):
    rows = map(json.loads, path.read_text().splitlines()) if path.exists() else ()
    return [row for row in rows if row["part"] == part]


def counts(label, runs):
    hits = [
        sum(r["feasible"] for r in runs),
        *(sum(r["gap"] <= g for r in runs) for g in (1e-4, 1e-8)),
    ]
    shares = " | ".join(f"{n} ({n / len(runs):.0%})" for n in hits)
    seconds, capped = statistics.mean(r["seconds"] for r in runs), sum(r["capped"] for r in runs)
    memory = max(r["megabytes"] for r in runs)
    print(f"| {label} | {len(runs)} | {shares} | {seconds:.2f} | {capped} | {memory:.0f} |")


def report(path):
    print("| Method | Models | Feasible | Within 1e-4 | Within 1e-8 | Mean s | Capped | Peak MB |")
    print("|---|---|---|---|---|---|---|---|")
    for part in METHODS:
        if runs := finished(path, part):
            counts(part, runs)
    for side in ("with", "without") if (runs := finished(path, "minlplib")) else ():
        counts(f"cbs on minlplib, {side} presolve", [run[side] for run in runs])
    if runs := [run for run in finished(path, "cost") if "i2de" in run]:
        each = {name: statistics.median(run[name] for run in runs) for name in ("i2de", "bbde")}
        ratio = statistics.median(run["i2de"] / run["bbde"] for run in runs)
        times = ", ".join(f"{name} {seconds * 1e9:.0f} ns" for name, seconds in each.items())
        print(f"\nAn evaluation, medians of {len(runs)} models: {times}, ratio {ratio:.0f}")
    for name in ("coconut1", "minlplib"):
        if runs := [run for run in finished(path, "presolve") if run["set"] == name]:
            times = [1e3 * run["seconds"] for run in runs]
            before, after = map(sum, zip(*(run["variables"] for run in runs), strict=True))
            print(
                f"Presolve, {len(runs)} of {name}: median {statistics.median(times):.1f} ms, "
                f"most {max(times):.0f} ms; variables {before} -> {after}; objective variables "
                f"removed {sum(run['objective_removed'] for run in runs)}; wrong proofs "
                f"{sum(bool(run['infeasible'] or run['bound_passes']) for run in runs)}"
            )


def main():
    parts = ["presolve", "cost", "minlplib", *METHODS]
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--parts", nargs="*", choices=parts, default=parts)
    parser.add_argument("--seconds", type=float, default=20, help="the cap on each solve")
    parser.add_argument("--quick", action="store_true", help="every tenth model")
    arguments = parser.parse_args()
    for part in arguments.parts:
        done = {run["name"] for run in finished(arguments.out, part)}
        rows = instances(arguments.folder, part)[:: 10 if arguments.quick else 1]
        rows = [row for row in rows if row["name"] not in done]
        # One process fills the cache of kernels, so that the other's peak memory is the search's.
        for share in ([], rows) if rows else ():
            child = multiprocessing.Process(target=run_part, args=(part, share, arguments))
            child.start()
            child.join()
            if child.exitcode:
                raise SystemExit(f"the part {part} failed")
    report(arguments.out)


if __name__ == "__main__":
    main()
