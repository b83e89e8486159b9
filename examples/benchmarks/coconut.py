"""I2DE, InDE, BBDE and OGRe on COCONUT, as in Tables 2 and 3 of Cassenote, Derenievicz and Silva.

    python examples/benchmarks/coconut.py DATA OUT [--quick] [--runs 25] [--seconds 60]

A run has the paper's 20,000 evaluations a variable, but is also capped in time, and stops within
1e-8 of the best known value. Our `i2de` gives an empty box a second try, which the paper does
not, so one run of the method as described stands beside it.
"""

import functools

import library
import pandas as pd
import pyomo.environ as pyo
from protocol import BLACK_BOX, make_parser, parse, run_study, show, show_auto

import pyomo_cbs
from pyomo_cbs.studies import comparison, summaries

METHODS = {
    "I2DE": {"algorithm": "i2de"},
    "InDE": {"algorithm": "inde"},
    "BBDE": {"algorithm": "bbde"},
}
OGRE = {"OGRe": {"algorithm": "ogre"}}
AS_DESCRIBED = {"I2DE as described": {"algorithm": "i2de", "second_try": False}}
EVALUATIONS_PER_VARIABLE = 20_000
MOST_VARIABLES = 75
OPTIMAL = 1e-8
LEVEL = 0.05


def without_start(path):
    """Many of the files start at their optimum."""
    model = pyomo_cbs.load(path)
    for variable in model.component_data_objects(pyo.Var):
        if not variable.fixed:
            variable.value = None
    return model


def measure(arguments, title, chosen, methods, runs, options):
    limits = {}
    for instance in chosen:
        objective = next(pyomo_cbs.load(instance.path).component_data_objects(pyo.Objective))
        limits[instance.name] = {
            "max_evaluations": EVALUATIONS_PER_VARIABLE * instance.variables,
            "target": instance.best + objective.sense * OPTIMAL * (1 + abs(instance.best)),
        }
    return run_study(
        arguments,
        f"{title}-{arguments.seconds:g}s",
        {each.name: functools.partial(without_start, str(each.path)) for each in chosen},
        methods,
        runs,
        {"time_limit": arguments.seconds, **options},
        model_options=limits,
        best_known={instance.name: instance.best for instance in chosen},
    ).runs


def counts(runs):
    """The models on which some run succeeds, as the paper counts, and the shares of all runs."""
    tests = {
        "feasible": runs["feasible"],
        "within 1e-4": summaries.successes(runs, 1e-4),
        "within 1e-8": summaries.successes(runs, OPTIMAL),
    }
    table, method = pd.DataFrame(tests), runs["method"]
    models = table.groupby([method, runs["model"]]).any().groupby("method").sum()
    table = table.assign(capped=runs["status"] == "time_limit", seconds=runs["seconds"])
    return models.join(table.groupby(method).mean().add_suffix(", mean of runs"))


def level_at_the_target(runs):
    """Runs stop anywhere within the target, so their differences there would rank mere chance."""
    optimal = summaries.successes(runs, OPTIMAL)
    return runs.assign(objective=runs["objective"].mask(optimal, runs["best_known"]))


def violation_duels(runs):
    """On each model, Friedman's and Nemenyi's tests of the violations, with seeds as blocks."""
    verdicts = []
    for _, rows in summaries.outcomes(runs).groupby("model"):
        violations = rows.pivot(index="seed", columns="method", values="violation")
        test = comparison.friedman(violations, LEVEL)
        lead = test.mean_ranks.drop("I2DE") - test.mean_ranks["I2DE"]
        decided = (lead.abs() > test.critical_difference) & (test.p_value < LEVEL)
        verdicts.append((lead > 0).map({True: "better", False: "worse"}).where(decided, "equal"))
    return pd.DataFrame(verdicts).apply(pd.Series.value_counts).fillna(0).astype(int).T


def main():
    parser = make_parser(__doc__, runs=5, data=library.HELP)
    parser.add_argument("--seconds", type=float, default=3, help="the cap on each run")
    arguments = parse(parser)
    chosen = library.instances(
        arguments.data, ["coconut1"], 3 if arguments.quick else MOST_VARIABLES
    )
    runs = measure(arguments, "coconut", chosen, METHODS, arguments.runs, BLACK_BOX)
    # OGRe draws no random numbers, so one run stands for all seeds.
    once = measure(arguments, "coconut-ogre", chosen, OGRE, 1, BLACK_BOX)
    copies = [once.assign(seed=seed) for seed in range(arguments.runs)]
    runs = pd.concat([runs, *copies], ignore_index=True)
    described = measure(arguments, "coconut-described", chosen, AS_DESCRIBED, 1, BLACK_BOX)
    show(f"Of {len(chosen)} models", pd.concat([counts(runs), counts(described)]), 3)
    results = summaries.competition_results(level_at_the_target(runs))
    show("CEC 2018's sums of ranks", comparison.cec2018_scores(results))
    show("CEC 2020's scores", comparison.cec2020_scores(results), 3)
    for criterion in ("best", "mean", "median"):
        pairs = comparison.wilcoxon(comparison.normalised_values(results, criterion))
        show(f"Wilcoxon's test of the {criterion}", pairs[pairs["first"] == "I2DE"], 2)
    show("I2DE's violations against", violation_duels(runs))
    if arguments.auto_runs:
        auto = measure(arguments, "coconut-auto", chosen, ["auto"], arguments.auto_runs, {})
        show_auto(auto, runs[runs["method"] == "I2DE"])
        show(f"Of {len(chosen)} models", counts(auto), 3)


if __name__ == "__main__":
    main()
