"""What presolve costs and gains, and what an interval evaluation costs, on real models.

    python examples/benchmarks/presolve.py DATA OUT [--quick]

Times are CPU seconds, which other load on the machine disturbs least.
"""

import functools
import time

import library
import pandas as pd
from coconut import MOST_VARIABLES, without_start
from protocol import make_parser, parse, run_study, show

import pyomo_cbs
from pyomo_cbs.options import check_options
from pyomo_cbs.presolve import presolve
from pyomo_cbs.presolve.definitions import objective_variable
from pyomo_cbs.rewriting.standard import standardise
from pyomo_cbs.search.core.context import Context
from pyomo_cbs.search.kernels.artificial_bounds import ArtificialBounds
from pyomo_cbs.search.kernels.opening import open_evaluator
from pyomo_cbs.search.kernels.region import make_region
from pyomo_cbs.search.methods.method import create
from pyomo_cbs.translation.translate import translate

BUDGETS = {"bbde": 400_000, "i2de": 40_000}  # of the runs that time an evaluation


def presolved(instance):
    """The reduced problem, and a row of figures."""
    translation = translate(pyomo_cbs.load(instance.path))
    problem = standardise(translation.problem, relaxable=False).problem
    began = time.process_time()
    result = presolve(problem)
    milliseconds = 1e3 * (time.process_time() - began)
    defined = objective_variable(problem)
    ceiling = translation.sense * instance.best + 1e-4 * max(1, abs(instance.best))
    return result.reduction.problem, {
        "library": instance.library,
        "milliseconds": milliseconds,
        "variables": len(problem.variables),
        "left": len(result.reduction.problem.variables),
        "objective variables removed": defined is not None and defined not in result.reduction.kept,
        "wrong proofs": bool(result.infeasible or result.bound > ceiling),
    }


def evaluation_seconds(problem, algorithm):
    """Of one run of a method, without the compilation of the model."""
    context = Context(problem, check_options({"algorithm": algorithm, "threads": 1}))
    for batch in (1, 8):
        with open_evaluator(context, 10**6, batch):
            pass
    region = make_region(context.genes, *ArtificialBounds(context).box(1e3), 0.0)
    began = time.process_time()
    create(algorithm, context.options).run(context, region, BUDGETS[algorithm])
    return (time.process_time() - began) / context.limits.evaluations


def show_evaluations(problems):
    for algorithm in BUDGETS:  # loads the kernels
        evaluation_seconds(problems[0], algorithm)
    times = pd.DataFrame(
        {name: 1e9 * evaluation_seconds(p, name) for name in BUDGETS} for p in problems
    )
    times["ratio"] = times["i2de"] / times["bbde"]
    show(f"Nanoseconds an evaluation, medians of {len(times)} models", times.median())


def show_gain(arguments, instances):
    summary = run_study(
        arguments,
        "presolve",
        {each.name: functools.partial(without_start, str(each.path)) for each in instances},
        ["cbs"],
        arguments.runs,
        {"presolve": [True, False], "polish": False},
        best_known={instance.name: instance.best for instance in instances},
    ).summary()
    totals = {"feasibility_rate": "sum", "success_rate": "sum", "seconds": "mean"}
    show(f"cbs on {len(instances)} MINLPLib models", summary.groupby("method").agg(totals), 3)


def main():
    arguments = parse(make_parser(__doc__, runs=1, data=library.HELP, auto=False))
    step = 10 if arguments.quick else 1
    coconut = library.instances(arguments.data, ["coconut1"], MOST_VARIABLES)[::step]
    minlplib = library.instances(arguments.data, ["minlplib"])[::step]
    presolved(coconut[0])  # loads the kernels
    problems, rows = zip(*map(presolved, coconut + minlplib), strict=True)
    libraries = pd.DataFrame(rows).groupby("library")
    times = libraries["milliseconds"].agg(["size", "median", "max"])
    show("Presolve; times in ms", times.join(libraries.sum().drop(columns="milliseconds")), 3)
    show_evaluations([problem for problem in problems[: len(coconut)] if problem.variables])
    show_gain(arguments, minlplib)


if __name__ == "__main__":
    main()
