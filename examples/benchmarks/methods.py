"""mCDE, BBDE and SBPGA under their papers' protocols, beside the published figures.

    python examples/benchmarks/methods.py OUT [--parts mcde bbde ...] [--quick]

Each part is a study in its own folder under OUT, with its report, so the command resumes. The
problems are bundled.
"""

import functools
import math

import pandas as pd
import pyomo.environ as pyo
from protocol import BLACK_BOX, make_parser, parse, run_study, show, show_auto

from pyomo_cbs import problems
from pyomo_cbs.studies import plots

G_TOLERANCES = {"feasibility_tolerance": 1e-8, "equality_tolerance": 1e-4}

# Azad and Fernandes, Table 3: the mean of 30 runs. Their 24.2317 for g07 is below the optimum of
# that convex problem, so the optimum stands in for it.
MCDE_MEANS = {
    **{"g01": -15.0, "g02": -0.8007, "g03": -1.0, "g04": -30665.5387, "g05": 5126.4979},
    **{"g06": -6950.5609, "g07": 24.3062, "g08": -0.0958, "g09": 680.6301, "g10": 7053.3441},
    **{"g11": 0.7506, "g12": -1.0, "g13": 0.0539},
}
G_PROBLEMS = list(MCDE_MEANS)
MCDE_GENERATIONS = {"g12": {"generations": 175}}  # the others have the default, 1,750
# Tables 4 to 7: generations, and the best value. Their cantilever deflects by up to 2.75 cm.
MCDE_DESIGNS = {
    "coil_spring": (500, 2.65856),
    "pressure_vessel": (1000, 6059.714),
    "speed_reducer": (500, 2994.342),
    "cantilever": (1000, math.nan),
    "cantilever_2.75": (1000, 63897.45),
}
LIMBER_CANTILEVER = 63893.4308
# Ramadan: the success rate, and seconds a run on a 2.7 GHz Phenom II.
SBPGA_RESULTS = {
    **{"QF": (1, 3.47), "SC": (1, 3.51), "GP": (0.81, 3.65), "HF": (1, 47.13), "GN": (0.98, 3.4)},
    **{"PV": (1, 62.9), "GT": (1, 6.3), "WS": (1, 28.4), "Ay": (0.44, 167.5), "Be": (1, 30.4)},
    "ZV": (0.79, 166.6),
}


def from_corner(name):
    """The solver tries the origin if there is no start, and some of the optima lie there."""
    model = problems.get(name)
    for variable in model.component_data_objects(pyo.Var):
        variable.value = variable.ub
    return model


def limber_cantilever():
    model = problems.get("cantilever")
    model.max_deflection = 2.75
    return model


def compare_auto(arguments, title, models, options, rival):
    if arguments.auto_runs:
        study = run_study(
            arguments, f"{title}-auto", models, ["auto"], arguments.auto_runs, options
        )
        show_auto(study.runs, rival.runs)


def show_count(table, verdict):
    show(f"{verdict.capitalize()}: {table[verdict].sum()} of {len(table)}", table, 9)


def reaches(values, optima):
    return values <= optima + 1e-4 * optima.abs()


def study_g(arguments, title, methods, **settings):
    options = BLACK_BOX | G_TOLERANCES
    return run_study(arguments, title, G_PROBLEMS, methods, arguments.runs, options, **settings)


def mcde(arguments):
    study = study_g(arguments, "mcde", ["mcde"], model_options=MCDE_GENERATIONS)
    table = study.summary().set_index("model")[["feasibility_rate", "best", "mean", "std"]]
    table["published"] = pd.Series(MCDE_MEANS)
    close = table["mean"] <= table["published"] + 1e-3 * table["published"].abs()
    table["as good"] = close & (table["feasibility_rate"] == 1)
    show_count(table, "as good")
    compare_auto(arguments, "g", G_PROBLEMS, G_TOLERANCES, study)


def rankings(arguments):
    names = ("feasibility", "stochastic", "competitive")
    methods = {name: {"algorithm": "mcde", "ranking": name} for name in names}
    methods["projection"] = {"algorithm": "mcde", "projection": True}
    study = study_g(arguments, "rankings", methods, model_options=MCDE_GENERATIONS)
    for column in ("mean", "feasibility_rate"):
        show(column, study.summary().pivot(index="model", columns="method", values=column), 9)
    show("The ends of the profiles", study.profile("objective").iloc[[0, -1]])
    plots.profile(study).savefig(arguments.out / "rankings.png", dpi=100)


def designs(arguments):
    models = {name: name for name in MCDE_DESIGNS} | {"cantilever_2.75": limber_cantilever}
    exact = {"feasibility_tolerance": 0}
    study = run_study(
        arguments,
        "designs",
        models,
        ["mcde"],
        arguments.runs,
        BLACK_BOX | exact,
        model_options={name: {"generations": row[0]} for name, row in MCDE_DESIGNS.items()},
        best_known={"cantilever_2.75": LIMBER_CANTILEVER},
    )
    table = study.summary().set_index("model")[["best", "median", "reference"]]
    table["published"] = [MCDE_DESIGNS[name][1] for name in table.index]
    table["optimal"] = reaches(table["best"], table["reference"])
    show_count(table, "optimal")
    compare_auto(arguments, "designs", models, exact, study)


def bbde(arguments):
    runs = study_g(arguments, "bbde", ["bbde"]).runs
    costs = runs["objective"].where(runs["feasible"], math.inf)
    table = costs.groupby(runs["model"]).agg(["min", "median", "max"])
    table["optimum"] = [problems.best_known(name, 1e-4) for name in table.index]
    table["optimal"] = reaches(table["median"], table["optimum"])
    show_count(table, "optimal")


def sbpga(arguments):
    models = {name: functools.partial(from_corner, name) for name in SBPGA_RESULTS}
    known = {name: problems.best_known(name) for name in models}
    options = BLACK_BOX | {"max_evaluations": 500_000}
    study = run_study(
        arguments, "sbpga", models, ["sbpga"], arguments.runs, options, best_known=known
    )
    table = study.summary(1e-2).set_index("model")[["best", "mean", "success_rate", "seconds"]]
    table[["published rate", "published seconds"]] = [SBPGA_RESULTS[name] for name in table.index]
    table["as often"] = table["success_rate"] >= table["published rate"]
    show_count(table, "as often")
    compare_auto(arguments, "sbpga", models, {}, study)


def parameters(arguments):
    """Ramadan's ANOVA, at levels of our own. Two rounds leave errors to compare."""
    levels = {
        "grid_points": [10, 20, 100],
        "population_share": [0.25, 0.5, 1.0],
        "first_offspring": [1, 5, 10],
    }
    options = BLACK_BOX | levels | {"rounds": 2, "max_evaluations": 2000}
    study = run_study(arguments, "parameters", ["SC"], ["sbpga"], arguments.runs, options)
    show("Analysis of variance on SC", study.anova("SC"))


def main():
    parts = {part.__name__: part for part in (mcde, designs, bbde, sbpga, rankings, parameters)}
    parser = make_parser(__doc__, runs=30)
    parser.add_argument("--parts", nargs="+", choices=parts, default=list(parts))
    arguments = parse(parser)
    for name in arguments.parts:
        print(f"\n== {name}", flush=True)
        parts[name](arguments)


if __name__ == "__main__":
    main()
