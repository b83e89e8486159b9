"""Conflicts and repairs of models with a planted conflict, judged by SCIP; and their speed.

    python examples/benchmarks/conflicts.py planted OUT [--models 500] [--repair-rows 5000]
    python examples/benchmarks/conflicts.py speed

The first goes on where an earlier run into the same folder has stopped. Times are CPU seconds.
"""

import argparse
import json
import math
import random
import statistics
import time
from pathlib import Path

import pyomo.environ as pyo
from conflict_models import KINDS, Planted, reserves
from pyomo.common.collections import ComponentMap

import pyomo_cbs
from pyomo_cbs.diagnosis.conflict import find_conflict
from pyomo_cbs.diagnosis.repair import find_repair
from pyomo_cbs.model.linear import linear_rows
from pyomo_cbs.options import check_options
from pyomo_cbs.verification.check import translated

SECONDS = 30  # for a conflict or a repair, as `explain` allows


def timed(function, *arguments, **keywords):
    began = time.process_time()
    return function(*arguments, **keywords), time.process_time() - began


def planted(seed, most=5000):
    """Most models are small. A third are in odd units, and one in 49 has the most rows."""
    size = most if seed % 49 == 48 else round(20 * (most / 20) ** random.Random(seed).random() ** 3)
    return Planted(KINDS[seed % 4], size, seed, odd=seed % 3 == 2)


def judge(seed, most=5000, repair_rows=math.inf):
    case, options = planted(seed, most), check_options({"threads": 1})
    translation = translated(case.model, options)
    conflict, seconds = timed(find_conflict, translation, options, SECONDS)
    repair = repair_seconds = None
    if len(case.rows) <= repair_rows:
        repair, repair_seconds = timed(find_repair, translation, options, SECONDS)
    members = list(conflict.members) if conflict else []
    alone = case.scip_status(members)
    others = (case.scip_status([m for m in members if m is not left]) for left in members)
    values = repair and ComponentMap(zip(translation.variables, repair.point, strict=True))
    return {
        "seed": seed,
        "kind": KINDS[seed % 4],
        "family": case.family,
        "rows": len(case.rows),
        "members": len(members),
        "proven": bool(conflict and conflict.proven),
        "called irreducible": bool(conflict and conflict.irreducible),
        "alone": alone,
        "right": alone == "infeasible" and all(status == "optimal" for status in others),
        "repaired": repair is not None,
        "admits": bool(repair and case.admits(repair.changes, values)),
        "seconds": seconds,
        "repair seconds": repair_seconds,
    }


def run_planted(folder, count, repair_rows):
    folder.mkdir(parents=True, exist_ok=True)
    path = folder / "conflicts.jsonl"
    lines = path.read_text().splitlines(keepends=True) if path.exists() else []
    lines = [line for line in lines if line.endswith("\n")]  # an interrupt may have cut the last
    path.write_text("".join(lines))
    records = {record["seed"]: record for record in map(json.loads, lines)}
    for seed in (seed for seed in range(count) if seed not in records):
        records[seed] = judge(seed, repair_rows=repair_rows)
        with path.open("a") as file:
            file.write(json.dumps(records[seed]) + "\n")
    print(
        "kind: models, right, proven, proven but feasible, repairs sought, found, admitted; times"
    )
    for kind in (*KINDS, "all"):
        own = [r for r in records.values() if kind in (r["kind"], "all") and r["seed"] < count]
        counts = [sum(r[key] for r in own) for key in ("right", "proven", "repaired", "admits")]
        counts.insert(2, sum(r["repair seconds"] is not None for r in own))
        counts.insert(2, sum(r["proven"] and r["alone"] == "optimal" for r in own))
        times = [
            f"{key}: median {statistics.median(spent):.2f}, most {max(spent):.1f}"
            for key in ("seconds", "repair seconds")
            if (spent := [r[key] for r in own if r[key] is not None])
        ]
        print(f"{kind}: {len(own)}", *counts, *times, sep=", ")


def highs_iis(problem):
    """The CPU seconds of HiGHS's irreducible set, from the matrix, by its quickest sure way."""
    import highspy

    rows, times = linear_rows(problem), []
    ways = highspy.IisStrategy
    for way in (ways.kIisStrategyLight, ways.kIisStrategyFromRay, ways.kIisStrategyFromLp):
        began, highs = time.process_time(), highspy.Highs()
        highs.setOptionValue("output_flag", False)
        highs.setOptionValue("threads", 1)
        highs.setOptionValue("iis_strategy", int(way) | int(ways.kIisStrategyIrreducible))
        bounds = zip(*((v.lower, v.upper) for v in problem.variables), strict=True)
        highs.addVars(len(problem.variables), *bounds)
        matrix = rows.matrix
        highs.addRows(
            len(rows.rows),
            rows.lower,
            rows.upper,
            matrix.nnz,
            matrix.indptr,
            matrix.indices,
            matrix.data,
        )
        if len(highs.getIis()[1].row_index_) == 4:
            times.append(time.process_time() - began)
    return min(times)


def solve_seconds(model, named=()):
    results, seconds = timed(pyo.SolverFactory("cbs").solve, model, threads=1)
    assert all(row.name in results.solver.message for row in named), results.solver.message
    return seconds


def explained(model, rows):
    assert set(map(id, pyomo_cbs.explain(model, {"threads": 1}).conflict)) == set(map(id, rows))


def run_speed(repeats):
    options, rounds = check_options({"threads": 1}), []
    for _ in range(repeats + 1):  # the first round loads the libraries
        times = {}
        for kind, losses in (("linear", 0.0), ("nonlinear", 1e-3)):
            model, rows = reserves(500, losses)
            translation, times[f"{kind}: translation"] = timed(translated, model, options)
            if not losses:
                times["linear: HiGHS's IIS"] = highs_iis(translated(model, options).problem)
            conflict, times[f"{kind}: conflict"] = timed(find_conflict, translation, options)
            assert conflict.irreducible and set(map(id, conflict.members)) == set(map(id, rows))
            times[f"{kind}: a solve that names it"] = solve_seconds(model, rows)
            times[f"{kind}: explain, up to the checked conflict"] = timed(explained, model, rows)[1]
            times[f"{kind}: a feasible solve"] = solve_seconds(reserves(500, losses, 185)[0])
        rounds.append(times)
    for key in rounds[0]:
        print(f"{key}: {1e3 * statistics.median(times[key] for times in rounds[1:]):.0f} ms")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("part", choices=["planted", "speed"])
    parser.add_argument("out", type=Path, nargs="?", default=Path("conflicts"))
    parser.add_argument("--models", type=int, default=500)
    parser.add_argument("--repair-rows", type=int, default=5000, help="no larger model is repaired")
    parser.add_argument("--repeats", type=int, default=5)
    arguments = parser.parse_args()
    if arguments.part == "planted":
        run_planted(arguments.out, arguments.models, arguments.repair_rows)
    else:
        run_speed(arguments.repeats)
