"""What the papers' benchmarks share: the command line, the studies, and `auto` beside a table."""

import argparse
from pathlib import Path

import pyomo_cbs
from pyomo_cbs.studies.summaries import SUCCESS_TOLERANCE, competition_results

BLACK_BOX = {"presolve": False, "polish": False}
QUICK_RUNS = 3


def make_parser(description, runs, data=None, auto=True):
    """`data` describes the data folder, for a benchmark that needs one."""
    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    if data:
        add("data", type=Path, help=data)
    add("out", type=Path, help="the folder for the studies; the command resumes from it")
    add("--runs", type=int, default=runs, help="of the paper's methods (default: %(default)s)")
    if auto:
        add("--auto-runs", type=int, default=1, help="of `auto` (default: %(default)s)")
    add("--quick", action="store_true", help=f"small problems only, and {QUICK_RUNS} runs at most")
    add("--workers", type=int, help="processes (default: one a core)")
    return parser


def parse(parser):
    arguments = parser.parse_args()
    if arguments.quick:
        arguments.out /= "quick"
        arguments.runs = min(arguments.runs, QUICK_RUNS)
    return arguments


def run_study(arguments, title, models, methods, runs, options, **settings):
    """A study in its own folder. A run that fails is an error, since it would bias the table."""
    seed = options.get("seed", 0)
    folder = arguments.out / f"{title}-seeds{seed}-{seed + runs - 1}"
    study = pyomo_cbs.study(
        models, None, methods, runs, options, folder, workers=arguments.workers, **settings
    )
    if len(study.failures):
        raise SystemExit(f"{len(study.failures)} runs failed; see the report in {folder}")
    return study


def show(title, table, digits=6):
    print(f"\n{title}\n{table.to_string(float_format=f'{{:.{digits}g}}'.format, na_rep='-')}")


def show_auto(runs, rival, tolerance=SUCCESS_TOLERANCE):
    """On each problem, `auto`'s median run beside that of the method whose runs are `rival`."""
    columns = ["median", "median_violation"]
    ours, theirs = (competition_results(table).set_index("model") for table in (runs, rival))
    table = ours[columns].join(theirs[columns].add_suffix("_rival"))
    table["verdict"] = [verdict(*row, tolerance) for row in table.itertuples(index=False)]
    table["seconds"] = runs.groupby("model")["seconds"].mean()
    show(f"auto, outside the black-box protocol, against {rival['method'].iloc[0]}", table, 9)
    show("Problems", table["verdict"].value_counts())


def verdict(cost, violation, rival_cost, rival_violation, tolerance):
    if bool(violation) != bool(rival_violation):
        return "worse" if violation else "better"
    ours, theirs = (violation, rival_violation) if violation else (cost, rival_cost)
    if ours == theirs or abs(ours - theirs) <= tolerance * (1 + abs(theirs)) < float("inf"):
        return "equal"
    return "worse" if ours > theirs else "better"
