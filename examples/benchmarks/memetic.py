"""MDE against MBH, on packings and on functions with many local minima.

    python examples/benchmarks/memetic.py OUT [--parts square cube functions] [--quick]

The methods are those of Locatelli, Maischberger and Schoen. A run restarts until it meets the
record or has spent its evaluations, so the tables do not depend on the machine's load.
On the functions, `auto` stops by its own rule instead: most of its evaluations there are DE's.
"""

import functools
import math
from typing import NamedTuple

import pandas as pd
from protocol import BLACK_BOX, make_parser, parse, run_study, show, show_auto

from pyomo_cbs import problems

MDE = {"algorithm": "mde", **BLACK_BOX}
MBH = {"algorithm": "mbh", **BLACK_BOX}
PACKING_METHODS = {"MDE": MDE, "MDE, no relabelling": {**MDE, "relabelling": False}, "MBH": MBH}
FUNCTION_METHODS = {"MDE": MDE, "MDE, hybrid": {**MDE, "variant": "hybrid"}, "MBH": MBH}
PACKING_EVALUATIONS = 200_000  # divided by the number of points, as larger steps cost far more
FUNCTION_EVALUATIONS = 60_000
PACKING_ACCURACY, FUNCTION_ACCURACY = 1e-8, 1e-4


class Instance(NamedTuple):
    build: functools.partial
    best_known: float
    target: float
    evaluations: int


def packings(dimension, most_points):
    """The objective is the square of the distance that the records give."""
    records = {n: problems.packing_record(n, dimension) for n in range(2, most_points + 1)}
    return {
        f"{n:02} points": Instance(
            functools.partial(problems.packing, n, dimension),
            record**2,
            (record - PACKING_ACCURACY / 2) ** 2,
            PACKING_EVALUATIONS // n,
        )
        for n, record in records.items()
    }


def functions(dimension):
    """The minimum is shifted off the origin, which the solver would try first."""
    return {
        f"{name}{', rotated' * rotated}": Instance(
            functools.partial(problems.multimodal, name, dimension, rotated=rotated, shifted=True),
            least := problems.multimodal_minimum(name, dimension),
            least + FUNCTION_ACCURACY,
            FUNCTION_EVALUATIONS,
        )
        for name in ("rastrigin", "ackley", "schwefel")
        for rotated in (False, True)
    }


def packing_gap(study, run, instance):
    """Measured on the points, as the objective may borrow from the tolerance."""
    model = instance.build()
    study.load(model, run)
    return math.sqrt(instance.best_known) - problems.packing_score(model)


def function_gap(study, run, instance):
    return study.runs.at[run, "objective"] - instance.best_known


def measure(arguments, title, instances, methods, runs, gap):
    """A row a run, with its local searches and its gap to the record."""
    limits = {name: {"target": instance.target} for name, instance in instances.items()}
    if "auto" not in methods or gap is packing_gap:
        for name, instance in instances.items():
            limits[name] |= {"max_evaluations": instance.evaluations, "effort": math.inf}
    study = run_study(
        arguments,
        title,
        {name: instance.build for name, instance in instances.items()},
        methods,
        runs,
        {},
        model_options=limits,
        best_known={name: instance.best_known for name, instance in instances.items()},
    )
    table = study.runs
    return table.assign(
        local_searches=[study.record(run)["local_searches"] for run in table.index],
        gap=[
            gap(study, row.Index, instances[row.model]) if row.feasible else math.inf
            for row in table.itertuples()
        ],
    )


def report(title, runs, accuracy):
    runs = runs.assign(reached=runs["gap"] <= accuracy)
    groups = runs.groupby(["model", "method"], sort=False)
    reached, searches = groups["reached"].sum().unstack(), groups["local_searches"].sum().unstack()
    show(f"{title}: runs that reach the record", reached)
    show("Local searches for each success, with those of the misses", (searches / reached).round())
    show("Median gap", groups["gap"].median().unstack(), 2)
    by_all = (reached > 0).all(axis=1)
    totals = {
        "records": (reached > 0).sum(),
        "local searches": searches.sum(),
        f"on the {by_all.sum()} that all reach": searches[by_all].sum(),
        "seconds": runs.groupby("method")["seconds"].sum().round(),
    }
    show(f"Of {len(reached)} problems", pd.DataFrame(totals))


def compare(arguments, part):
    if part == "functions":
        dimension = 3 if arguments.quick else arguments.dimension
        title, instances, runs = f"functions-D{dimension}", functions(dimension), arguments.runs
        methods, gap, accuracy = FUNCTION_METHODS, function_gap, FUNCTION_ACCURACY
    else:
        instances = packings(2 if part == "square" else 3, 10 if arguments.quick else 50)
        title, runs = part, arguments.packing_runs
        methods, gap, accuracy = PACKING_METHODS, packing_gap, PACKING_ACCURACY
    table = measure(arguments, title, instances, methods, runs, gap)
    if not arguments.auto_runs:
        report(title, table, accuracy)
        return
    auto = measure(arguments, f"{title}-auto", instances, ["auto"], arguments.auto_runs, gap)
    report(title, pd.concat([table, auto], ignore_index=True), accuracy)
    show_auto(auto, table[table["method"] == "MDE"])


def main():
    parts = ["square", "cube", "functions"]
    parser = make_parser(__doc__, runs=3)
    parser.add_argument("--parts", nargs="+", choices=parts, default=parts)
    parser.add_argument("--packing-runs", type=int, default=1, help="in place of --runs")
    parser.add_argument("--dimension", type=int, default=10, help="of the functions")
    arguments = parse(parser)
    for part in arguments.parts:
        compare(arguments, part)


if __name__ == "__main__":
    main()
