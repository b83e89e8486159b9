"""BBDE among the seven entries of CEC 2018, beside Table 1 of Cassenote, Derenievicz and Silva.

    python examples/benchmarks/cec2018.py DATA OUT [--quick] [--dimensions 10 30 50 100]

That competition used the CEC 2017 suite, with 25 runs of 20,000 evaluations a variable. Our
`bbde` restarts a stranded population, which the paper does not, so it is ranked with and without.
"""

import pandas as pd
from cec_protocol import Experiment, suite_parser
from protocol import BLACK_BOX, parse, show

from pyomo_cbs.studies import comparison, summaries

DEFAULT = "BBDE with restarts"
VARIANTS = {
    DEFAULT: {"algorithm": "bbde", **BLACK_BOX},
    "BBDE as described": {"algorithm": "bbde", "restart_stranded": False, **BLACK_BOX},
}
EVALUATIONS_PER_VARIABLE = 20_000
MEASURES = ["mean", "mean_violation", "median", "median_violation"]
# Some entries are published to five digits only; any more would let rounding decide their ties.
DIGITS, DECIMALS = 5, 8


def ranking(results, digits):
    """The competition's sums of ranks, in each dimension and in all."""
    rounded = {
        name: summaries.rounded(results[name].round(DECIMALS), digits, decimals=False)
        for name in MEASURES
    }
    results = results.assign(**rounded)
    totals = {
        f"D = {dimension}": comparison.cec2018_scores(rows, DECIMALS)["total"]
        for dimension, rows in results.groupby("dim")
    }
    return comparison.cec2018_scores(results, DECIMALS).assign(**totals)


def main():
    arguments = parse(suite_parser(__doc__, 2017, runs=25))
    experiment = Experiment(2017, arguments)
    dimensions = experiment.published.groupby("model")["dim"].first()
    budgets = (EVALUATIONS_PER_VARIABLE * dimensions).to_dict()
    runs = experiment.run("paper", VARIANTS, arguments.runs, budgets)
    results = summaries.competition_results(runs).join(dimensions, on="model")
    for name, ours in results.groupby("method"):
        show(name, ours.set_index("model")[["feasibility_rate", *MEASURES]])
        field = pd.concat([ours, experiment.published], ignore_index=True)
        for digits in (DIGITS, DECIMALS):
            show(f"Sums of ranks, with values rounded to {digits} digits", ranking(field, digits))
    experiment.show_auto(runs[runs["method"] == DEFAULT], budgets)


if __name__ == "__main__":
    main()
