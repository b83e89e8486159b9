"""DEV and CBS+DEV on the CEC 2010 suite, beside Tables 1 and 2 of Melo, Fampa and Raupp.

    python examples/benchmarks/cec2010.py DATA OUT [--quick] [--auto-runs N]

The paper lets CBS spend more than twice DEV's evaluations. So DEV is also given what CBS spent on
each instance, once as independent restarts and once as a single longer run.
"""

import math

import pandas as pd
from cec_protocol import BATCH, Experiment, suite_parser
from protocol import BLACK_BOX, parse, show
from scipy import stats

from pyomo_cbs.studies import summaries

CBS = "CBS+DEV"
PAPER = {"DEV": {"algorithm": "dev", **BLACK_BOX}, CBS: {"algorithm": "cbs", **BLACK_BOX}}
EQUAL_BUDGET = {"DEV restarted": {**PAPER["DEV"], "effort": math.inf}, "DEV longer": PAPER["DEV"]}
LEVEL = 0.05
NEGLIGIBLE = 1e-8  # a smaller difference only shows where a converged run happened to stop
PRINTED_DIGITS = 6


def shortfall(ours, paper):
    """What is significantly worse than published, by one-sided tests of Fisher and of Welch."""
    found, published = (round(row.feasibility_rate * row.runs) for row in (ours, paper))
    counts = [[found, ours.runs - found], [published, paper.runs - published]]
    if stats.fisher_exact(counts, alternative="less").pvalue < LEVEL:
        return "feasibility"
    allowed = paper["mean"] + paper.rounding + NEGLIGIBLE
    if min(found, published) < 2 or ours["mean"] <= allowed:
        return ""
    samples = ours["mean"], ours["std"], found, allowed, paper["std"], published
    test = stats.ttest_ind_from_stats(*samples, equal_var=False, alternative="greater")
    return "mean" if test.pvalue < LEVEL else ""


def beside_the_paper(runs, published):
    ours = summaries.summary(runs).set_index(["model", "method"])
    paper = published.set_index(["model", "method"]).loc[ours.index]
    columns = {
        "feasible": ours["feasibility_rate"],
        "paper's feasible": paper["feasibility_rate"],
        "mean": ours["mean"],
        "paper's mean": paper["mean"],
        "std": ours["std"],
        "paper's std": paper["std"],
        "evaluations": ours["evaluations"].round().astype(int),
        "paper's evaluations": paper["avg_c_evals"].astype(int),
        "worse in": [shortfall(ours.loc[key], paper.loc[key]) for key in ours.index],
    }
    return pd.DataFrame(columns)


def duels(runs):
    """How CBS fares against each other method on each instance, by Mann and Whitney's test."""
    values = summaries.adjusted_runs(runs, PRINTED_DIGITS).groupby([runs["model"], runs["method"]])
    samples = dict(list(values))
    verdicts = {}
    for (model, method), sample in samples.items():
        if method != CBS:
            test = stats.mannwhitneyu(samples[model, CBS], sample)
            ahead = test.statistic < len(sample) * len(samples[model, CBS]) / 2
            verdicts[model, method] = (
                ("wins" if ahead else "loses") if test.pvalue < LEVEL else "ties"
            )
    return pd.Series(verdicts).unstack()


def main():
    parser = suite_parser(__doc__, 2010, runs=100)
    parser.add_argument(
        "--equal-runs", type=int, default=10, help="of DEV at CBS's budget (default: %(default)s)"
    )
    arguments = parse(parser)
    experiment = Experiment(2010, arguments)
    runs = experiment.run("paper", PAPER, arguments.runs)
    table = beside_the_paper(runs, experiment.published)
    show("The paper's protocol; means are over feasible runs", table)
    matched = (table["worse in"] == "").unstack().assign(both=lambda each: each.all(axis=1))
    show(f"Of {len(matched)} instances, as good as published within sampling error", matched.sum())

    cbs = runs[runs["method"] == CBS]
    # From the first batch only, so that the budgets stay the same when runs are added.
    spent = cbs[cbs["seed"] < BATCH].groupby("model")["evaluations"].mean()
    budgets = spent.round().astype(int).to_dict()
    if arguments.equal_runs:
        count = min(arguments.equal_runs, arguments.runs)
        equal = experiment.run("equal", EQUAL_BUDGET, count, budgets)
        columns = ["runs", "feasibility_rate", "median", "mean", "evaluations"]
        show(
            "DEV at CBS's budget", summaries.summary(equal).set_index(["model", "method"])[columns]
        )
        runs = pd.concat([runs, equal], ignore_index=True)
    verdicts = duels(runs)
    show(f"{CBS} against", verdicts)
    dimensions = verdicts.index.str.partition("-").get_level_values(2).rename("dimension")
    counts = verdicts.set_index(dimensions).stack().groupby(level=[0, 1]).value_counts()
    show("Instances", counts.unstack(fill_value=0))
    experiment.show_auto(cbs, budgets)


if __name__ == "__main__":
    main()
