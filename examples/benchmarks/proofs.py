"""Proofs with the option `gap`, beside SCIP alone, on libraries of real models.

    python examples/benchmarks/proofs.py FOLDER --out results.jsonl

FOLDER is as for corpus.py. The solvers take turns on each instance, each in a process of its own.
The set `scaled` is the tests' generator of badly scaled models, whose optima are known exactly.
Finished runs are kept in the output file, so the command resumes.
"""

import argparse
import functools
import json
import logging
import math
import multiprocessing
import os
import statistics
import sys
import tempfile
import time
from pathlib import Path

import corpus  # first, since it limits the libraries to one thread
import library
import numpy as np
import pyomo.environ as pyo

import pyomo_cbs
from pyomo_cbs.options import check_options
from pyomo_cbs.presolve import presolve
from pyomo_cbs.rewriting.standard import standardise
from pyomo_cbs.search.bounding.relaxation import Relaxation
from pyomo_cbs.search.core.context import Context
from pyomo_cbs.translation.translate import translate

GAP = 1e-4
SOLVERS = {
    "gap": "`gap`, with SCIP inside",
    "core": "`gap` without the extra, where the rules show convexity",
    "default": "No options",
    "limited": "No option but SCIP's time limit",
    "scip": "SCIP alone",
}


class Warnings(logging.Handler):
    def __init__(self):
        super().__init__(logging.WARNING)
        self.texts = []

    def emit(self, record):
        self.texts.append(record.getMessage())


def is_shown_convex(model):
    problem = presolve(standardise(translate(model).problem, True).problem).tightened.problem
    if not problem.variables:
        return True
    with np.errstate(all="ignore"):
        return Relaxation(Context(problem, check_options({})), problem).outer.is_convex


def run_ours(solver, model, seconds):
    if solver == "core":
        sys.modules["pyscipopt"] = None  # as if it were not installed
    logger, warnings = logging.getLogger("pyomo_cbs"), Warnings()
    logger.handlers, logger.propagate = [warnings], False
    options = {} if solver == "default" else {"time_limit": seconds}
    options |= {"gap": GAP} if solver in ("gap", "core") else {}
    results = pyo.SolverFactory("cbs").solve(model, threads=1, **options)
    status, message = results.solver.status_name, results.solver.message
    return len(model.solutions) > 0, {
        "claimed": status == "proven_optimal",
        "infeasible": status == "proven_infeasible",
        "bounds": [results.problem.lower_bound, results.problem.upper_bound],
        "source": results.solver.bound_source,
        "message": message,
        "dropped": [text for text in warnings.texts if "dropped" in text],
        "spent": {name: row["seconds"] for name, row in results.solver.statistics.items()},
    }


def run_scip(model, seconds):
    """With its own reader and its default settings, but for the same gap as ours."""
    import pyscipopt

    for descriptor in (1, 2):
        os.dup2(os.open(os.devnull, os.O_WRONLY), descriptor)
    scip = pyscipopt.Model()
    scip.hideOutput()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "model.nl")
        _, key = model.write(str(path), io_options={"export_defined_variables": False})
        variables = model.solutions.symbol_map[key].bySymbol
        count = sum(symbol.startswith("v") for symbol in variables)
        path.with_suffix(".col").write_text("".join(f"v{i}\n" for i in range(count)))
        scip.readProblem(str(path))
    scip.setParams({"limits/time": seconds, "limits/gap": GAP, "limits/absgap": GAP})
    scip.optimize()
    for column in scip.getVars() if scip.getNSols() else ():
        if column.name in variables:
            variables[column.name].set_value(scip.getVal(column), skip_validation=True)
    return scip.getNSols() > 0, {
        "claimed": scip.getStatus() in ("optimal", "gaplimit"),
        "infeasible": scip.getStatus() == "infeasible",
        "bounds": [scip.getDualbound()] * 2,
    }


def measure(solver, load, seconds, pipe):
    model, best, size = load()
    if solver == "core" and not is_shown_convex(model):
        return pipe.send({"skipped": True})
    objective = next(model.component_data_objects(pyo.Objective, active=True), None)
    sense, began = int(objective.sense) if objective is not None else 1, time.perf_counter()
    found, row = run_scip(model, seconds) if solver == "scip" else run_ours(solver, model, seconds)
    row |= {"seconds": time.perf_counter() - began, "best": best}
    bound = row.pop("bounds")[sense < 0]
    # How far the bound passes the best known value. It should be 0 or less.
    excess = -math.inf if bound is None else sense * (bound - best) / size
    row |= {"bound": bound, "excess": math.inf if row["infeasible"] else excess}
    if found and corpus.violation(model) <= 1e-6:
        value = pyo.value(objective) if objective is not None else 0.0
        row |= {"objective": value, "reached": sense * (value - best) <= GAP * max(1, abs(best))}
    pipe.send(row)


def in_a_fork(solver, load, seconds):
    receiver, sender = multiprocessing.Pipe(duplex=False)
    fork = multiprocessing.get_context("fork")
    child = fork.Process(target=measure, args=(solver, load, seconds, sender))
    child.start()
    sender.close()
    try:
        if receiver.poll(3 * seconds + 60):
            return receiver.recv()
    except EOFError:
        pass
    finally:
        child.kill()
        child.join()
    return {"seconds": seconds, "error": "crashed or overran"}


def from_library(instance):
    return pyomo_cbs.load(instance.path), instance.best, max(1, abs(instance.best))


def from_generator(seed):
    """The size leaves out the objective's constant, which may be as large as 1e9."""
    sys.path.insert(0, str(Path(__file__).parents[2] / "tests"))
    from differential.seeds import badly_scaled
    from differential.writing import as_model

    problem = badly_scaled(seed)
    size = max(abs(problem.optimum), 1) + 1e-9 * abs(problem.offset)
    return as_model(problem), problem.stated(problem.optimum), size


def instances(arguments):
    """The set, the name, and a function that gives the model, its best value and its size."""
    for each in library.instances(arguments.folder, arguments.sets, 100):
        name = f"{each.library}, {each.kind}" if each.kind else each.library
        yield name, each.name, functools.partial(from_library, each)
    if "scaled" in arguments.sets:
        for seed in range(arguments.scaled):
            yield "scaled", str(seed), functools.partial(from_generator, seed)


def is_proven(row):
    """Claimed, with a point that passes the check and a bound that the best value respects."""
    return bool(row.get("claimed") and "objective" in row and row["excess"] <= GAP)


def report(rows):
    columns = "Set | Solver | Runs | Claimed | Proven | Reach the best | False bounds | Median s"
    print(f"| {columns} |\n{'|---' * 8}|")
    for group in sorted({(row["set"], row["solver"]) for row in rows}):
        runs = [row for row in rows if (row["set"], row["solver"]) == group]
        cells = (
            len(runs),
            sum(row.get("claimed", False) for row in runs),
            sum(map(is_proven, runs)),
            sum(row.get("reached", False) for row in runs),
            sum(row.get("excess", 0) > GAP for row in runs),
            f"{statistics.median(row['seconds'] for row in runs):.2f}",
        )
        print(f"| {group[0]} | {SOLVERS[group[1]]} | {' | '.join(map(str, cells))} |")
    print()
    for row in rows:
        notes = [*row.get("dropped", ()), *filter(None, [row.get("error")])]
        if row.get("excess", 0) > GAP:
            notes.append(f"The bound {row['bound']} passes the best known value {row['best']}.")
        for note in notes:
            print(f"{row['set']} {row['name']}, {row['solver']}: {note}")
    for solver in ("gap", "core"):
        if excesses := [r["excess"] for r in rows if r["solver"] == solver and "excess" in r]:
            print(
                f"With {solver}, a bound passes a best known value by {max(excesses):.1e} at most."
            )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path, help=library.HELP)
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--sets", nargs="+", default=["coconut1", "minlplib"])
    parser.add_argument("--solvers", nargs="+", default=list(SOLVERS), choices=SOLVERS)
    parser.add_argument("--names", nargs="+", help="only these instances")
    parser.add_argument("--every", type=int, default=1, help="only each such instance")
    parser.add_argument("--scaled", type=int, default=400, help="models from the generator")
    parser.add_argument("--seconds", type=float, default=6, help="for us")
    parser.add_argument("--scip-seconds", type=float, default=5)
    arguments = parser.parse_args()

    corpus.compile_default()
    kept = arguments.out.read_text().splitlines() if arguments.out.exists() else []
    done = {(row["set"], row["name"], row["solver"]): row for row in map(json.loads, kept)}
    rows = []
    for set_name, name, load in list(instances(arguments))[:: arguments.every]:
        for solver in arguments.solvers if name in (arguments.names or [name]) else ():
            if (row := done.get((set_name, name, solver))) is None:
                seconds = (
                    arguments.scip_seconds if solver in ("scip", "limited") else arguments.seconds
                )
                row = {"set": set_name, "name": name, "solver": solver}
                row |= in_a_fork(solver, load, seconds)
                with arguments.out.open("a") as out:
                    out.write(json.dumps(row) + "\n")
            rows += [] if row.get("skipped") else [row]
    report(rows)


if __name__ == "__main__":
    main()
