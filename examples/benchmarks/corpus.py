"""The default algorithm beside the free solvers, on libraries of real models.

    python examples/benchmarks/corpus.py FOLDER --out results.jsonl

FOLDER holds best_known.csv (columns set, name, best) and a folder of .mod or .nl files for each
set. Each run has a process of its own and one thread. Its answer is checked on the Pyomo model,
by Pyomo's `value`. Finished runs are kept in the output file, so the command resumes.
"""

import argparse
import importlib
import json
import math
import multiprocessing
import os
import resource
import statistics
import tempfile
import time
from pathlib import Path

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import library
import other_units
import pyomo.environ as pyo

import pyomo_cbs
from pyomo_cbs.cli.compile import compile_default
from pyomo_cbs.search.auto import registry

# Until the goal or the time limit; the same, but free to stop by its own rule; with no options.
OURS = ("cbs", "cbs_limit", "cbs_default")
PEERS = ("scip", "multistart", "scipy_de", "pygmo_gaco")
PLOTTED = {"cbs": "pyomo-cbs", "scip": "SCIP", "multistart": "Multistart"}
KEY = ("set", "name", "solver", "seed")  # what tells runs apart in the output file


def run_ours(solver, model, goal, seconds, seed):
    solver, _, left_out = solver.partition(" without ")
    registry.SUBSOLVERS[:] = [kind for kind in registry.SUBSOLVERS if kind.name != left_out]
    options = {} if solver == "cbs_default" else {"time_limit": seconds, "target": goal}
    options |= {"effort": math.inf} if solver == "cbs" else {}
    began = time.perf_counter()
    results = pyo.SolverFactory("cbs").solve(model, threads=1, seed=seed, **options).solver
    row = {"seconds": time.perf_counter() - began, "status": results.status_name}
    row["megabytes"] = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return len(model.solutions) > 0, row | {"statistics": dict(results.statistics)}


def run_peer(solver, model, goal, seconds):
    import peers

    resource.setrlimit(resource.RLIMIT_CPU, (math.ceil(seconds) + 4,) * 2)  # Bonmin may overrun
    for descriptor in (1, 2):
        os.dup2(os.open(os.devnull, os.O_WRONLY), descriptor)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "model.nl")
        _, key = model.write(str(path), io_options={"export_defined_variables": False})
        symbols = model.solutions.symbol_map[key].bySymbol
        names = [f"v{i}" for i in range(sum(symbol[0] == "v" for symbol in symbols))]
        path.with_suffix(".col").write_text("\n".join(names) + "\n")
        point, taken = getattr(peers, solver)(path, seconds, goal)
    for name, value in zip(names, point or (), strict=False):
        symbols[name].set_value(value, skip_validation=True)
    return point is not None, {"seconds": taken}


def violation(model):
    misses = [0.0]
    for row in model.component_data_objects(pyo.Constraint, active=True):
        body = pyo.value(row.body)
        misses += [
            side * (body - limit)
            for side, limit in ((-1, row.lb), (1, row.ub))
            if limit is not None
        ]
    for var in model.component_data_objects(pyo.Var):
        if var.value is not None and not var.stale:
            misses += [
                side * (var.value - limit)
                for side, limit in ((-1, var.lb), (1, var.ub))
                if limit is not None
            ]
            misses.append(abs(var.value - round(var.value)) if var.is_integer() else 0.0)
    return max(misses)


def run(solver, path, best, seconds, seed, units, pipe):
    model = pyomo_cbs.load(path)
    objective = next(model.component_data_objects(pyo.Objective, active=True), None)
    sense = int(objective.sense) if objective is not None else 1
    goal = sense * best + 1e-4 * max(1, abs(best))
    if solver in PEERS:
        found, row = run_peer(solver, model, goal, seconds)
    elif units is None:
        found, row = run_ours(solver, model, sense * goal, seconds, seed)
    else:
        rewritten = other_units.Rewritten(model, f"{path.stem} {units}")
        found, row = run_ours(solver, rewritten.model, sense * goal, seconds, seed)
        rewritten.load_into_original()
    if found:
        row["violation"] = violation(model)
    if found and row["violation"] <= 1e-6:
        value = pyo.value(objective) if objective is not None else 0.0
        row |= {"objective": value, "reached": sense * value <= goal}
        row["gap"] = min(max(sense * (value - best), 0) / max(1, abs(best)), 1)
    pipe.send(row)


def isolated(solver, path, best, seconds, seed, units):
    """A fork of this process, which has loaded the libraries. A peer may crash or overrun."""
    receiver, sender = multiprocessing.Pipe(duplex=False)
    arguments = solver, path, best, seconds, seed, units, sender
    child = multiprocessing.get_context("fork").Process(target=run, args=arguments)
    child.start()
    sender.close()
    try:
        return receiver.recv()
    except EOFError:
        return {"seconds": seconds, "error": "crashed or overran"}
    finally:
        child.join()


def is_wrong(row):
    if row["status"] in ("proven_infeasible", "unbounded") or row.get("violation", 0) > 1e-6:
        return True
    return row["status"] == "proven_optimal" and not row.get("reached")


def report(rows):
    columns = (
        "Set | Solver | Runs | Failed | Feasible | Reach the best | Mean gap | Median s | Missed"
    )
    print(f"| {columns} |\n{'|---' * 9}|")
    for set_name, solver in dict.fromkeys((row["set"], row["solver"]) for row in rows):
        runs = [row for row in rows if (row["set"], row["solver"]) == (set_name, solver)]
        # A run that misses the goal counts as endless, except where the solver chose to stop.
        timed = [row.get("reached") or solver == "cbs_default" for row in runs]
        median = statistics.median(
            r["seconds"] if t else math.inf for r, t in zip(runs, timed, strict=True)
        )
        counts = [
            sum(bool(field in row and row[field] is not False) for row in runs)
            for field in ("error", "objective", "reached")
        ]
        missed = [row["name"] for row in runs if not row.get("reached")]
        names = " ".join(missed) if len(missed) <= 15 else "..."
        print(
            f"| {set_name} | {solver} | {len(runs)}",
            *counts,
            f"{statistics.mean(row.get('gap', 1) for row in runs):.3f}",
            f"{median:.3f}",
            f"{names} |",
            sep=" | ",
        )


def report_ablation(rows, left_out):
    """Each pair of cells is with the subsolver and without it, on the instances where both ran."""
    print(f"| Left out | Runs | Feasible | Reach the best | Mean gap | Typical s |\n{'|---' * 6}|")
    whole = {(row["name"], row["seed"]): row for row in rows if row["solver"] == "cbs"}
    for name in left_out:
        if not (without := [row for row in rows if row["solver"] == f"cbs without {name}"]):
            continue
        sides = [whole[row["name"], row["seed"]] for row in without], without
        feasible = (sum("objective" in row for row in side) for side in sides)
        reached = (sum(bool(row.get("reached")) for row in side) for side in sides)
        gaps = (f"{statistics.mean(row.get('gap', 1) for row in side):.4f}" for side in sides)
        times = (statistics.geometric_mean(row["seconds"] for row in side) for side in sides)
        columns = feasible, reached, gaps, (f"{seconds:.3f}" for seconds in times)
        cells = (", ".join(map(str, pair)) for pair in columns)
        print(f"| `{name}` | {len(without)} | {' | '.join(cells)} |")


def has_improved(name, row):
    return row.get("statistics", {}).get(name, {}).get("improvements", 0) > 0


def plot(rows, seconds, path):
    """For each set, the share of instances whose best known value is reached within each time."""
    from matplotlib.figure import Figure

    sets = list(dict.fromkeys(row["set"] for row in rows))
    figure = Figure(figsize=(4.5 * len(sets), 3.2), layout="constrained")
    for axes, set_name in zip(figure.subplots(1, len(sets), squeeze=False)[0], sets, strict=True):
        for solver, label in PLOTTED.items():
            if runs := [row for row in rows if (row["set"], row["solver"]) == (set_name, solver)]:
                times = sorted(row["seconds"] for row in runs if row.get("reached"))
                shares = [count / len(runs) for count in range(len(times) + 1)]
                axes.stairs(shares, [0, *times, max([seconds, *times])], baseline=None, label=label)
        axes.set(title=set_name, xscale="log", xlim=(2e-3, seconds), ylim=(0, 1.02))
        axes.set(xlabel="seconds", ylabel="share at the best known value")
        axes.grid(alpha=0.3)
    axes.legend(loc="upper left", frameon=False)
    figure.savefig(path, dpi=100)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--sets", nargs="+", default=["coconut1", "minlplib"])
    parser.add_argument(
        "--solvers", nargs="+", default=["cbs", "cbs_default", *PEERS], choices=OURS + PEERS
    )
    parser.add_argument("--names", nargs="+", help="only these instances")
    parser.add_argument("--every", type=int, default=1, help="only each such instance")
    parser.add_argument(
        "--without", nargs="+", default=[], help="also run without each subsolver, where it helped"
    )
    parser.add_argument("--seeds", nargs="+", type=int, default=[0], help="for our solver")
    parser.add_argument("--seconds", type=float, default=5)
    parser.add_argument("--variables", type=int, default=100, help="skip larger instances")
    parser.add_argument("--units", type=int, help="a seed: ours solves each model in other units")
    parser.add_argument("--plot", type=Path, help="a picture file for the times")
    arguments = parser.parse_args()

    if set(arguments.solvers) & set(PEERS):
        import peers  # noqa: F401
    if set(arguments.solvers) & set(OURS):
        compile_default()
        importlib.import_module("pyomo_cbs.search.nlp.barrier")
    lines = arguments.out.read_text().splitlines() if arguments.out.exists() else []
    done = {tuple(row[k] for k in KEY): row for row in map(json.loads, lines)}
    rows = []
    solvers = [*arguments.solvers, *(f"cbs without {name}" for name in arguments.without)]
    instances = library.instances(arguments.folder, arguments.sets, arguments.variables)
    for instance in instances[:: arguments.every]:
        if arguments.names and instance.name not in arguments.names:
            continue
        for solver in solvers:
            for seed in [0] if solver in PEERS else arguments.seeds:
                key = instance.library, instance.name, solver, seed
                if left_out := solver.partition(" without ")[2]:
                    whole = done[instance.library, instance.name, "cbs", seed]
                    if not has_improved(left_out, whole):
                        continue
                if key not in done:
                    result = isolated(
                        solver,
                        instance.path,
                        instance.best,
                        arguments.seconds,
                        seed,
                        arguments.units,
                    )
                    done[key] = dict(zip(KEY, key, strict=True)) | result
                    with open(arguments.out, "a") as out:
                        print(json.dumps(done[key]), file=out)
                rows.append(done[key] | {"kind": instance.kind})
    if arguments.without:
        report_ablation(rows, arguments.without)
        return
    report(rows)
    if large := [row for row in rows if row["kind"]]:
        print("\nThe large instances by class:\n")
        report(sorted((row | {"set": row["kind"]} for row in large), key=lambda row: row["set"]))
    if ours := [row for row in rows if "megabytes" in row]:
        longest, most = (max(row[field] for row in ours) for field in ("seconds", "megabytes"))
        print(f"\nOur longest run took {longest:.2f} s, and our largest {most:.0f} MB.")
        print(
            "Wrongly solved or proven:", *[row["name"] for row in ours if is_wrong(row)] or ["none"]
        )
    if arguments.plot:
        plot(rows, arguments.seconds, arguments.plot)


if __name__ == "__main__":
    main()
