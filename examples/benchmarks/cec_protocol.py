"""What the two CEC benchmarks share: the competitions' rules, the runs, and the published rows."""

import functools
from decimal import Decimal

import pandas as pd
from cec_suites import DIMENSIONS, PROBLEMS, build
from protocol import make_parser, run_study, show_auto

TOLERANCES = {"feasibility_tolerance": 0, "equality_tolerance": 1e-4}
# The competitions also score the least infeasible point.
AUTO = {"auto": {"algorithm": "auto", "load_infeasible": True}}
BATCH = 25  # seeds in one study; as each batch has its own folder, runs can be added later


def suite_parser(description, suite, runs):
    parser = make_parser(description, runs, "the folder of the suites' data and published results")
    parser.add_argument(
        "--dimensions", type=int, nargs="+", choices=DIMENSIONS[suite], default=[10, 30]
    )
    return parser


class Experiment:
    """Runs on one suite, as the command line asks for them."""

    def __init__(self, suite, arguments):
        self._suite, self._arguments = suite, arguments
        self.dimensions = [10] if arguments.quick else arguments.dimensions
        rows = _read_published(arguments.data / "published_results.csv")
        self.published = rows[(rows["suite"] == f"cec{suite}") & rows["dim"].isin(self.dimensions)]

    def run(self, title, methods, runs, budgets=None):
        """A row a run. `budgets` has the evaluations allowed on each instance, by its name."""
        studies = [
            self._study(title, methods, dimension, range(first, min(first + BATCH, runs)), budgets)
            for first in range(0, runs, BATCH)
            for dimension in self.dimensions
        ]
        return pd.concat([study.runs for study in studies], ignore_index=True)

    def show_auto(self, rival, budgets):
        """`auto` beside the method whose runs are `rival`, with its budgets and with none."""
        if self._arguments.auto_runs:
            print("\n== With the same evaluations")
            show_auto(self.run("auto", AUTO, self._arguments.auto_runs, budgets), rival)
            print("\n== One run that stops by its own rule")
            show_auto(self.run("auto-uncapped", AUTO, 1), rival)

    def _study(self, title, methods, dimension, seeds, budgets):
        data = str(self._arguments.data.resolve())
        models = {
            _name(f"C{k:02}", dimension): functools.partial(build, self._suite, k, dimension, data)
            for k in PROBLEMS[self._suite]
        }
        return run_study(
            self._arguments,
            f"cec{self._suite}-{title}-D{dimension}",
            models,
            methods,
            len(seeds),
            {**TOLERANCES, "seed": seeds[0]},
            model_options=budgets and {name: {"max_evaluations": budgets[name]} for name in models},
        )


def _read_published(path):
    """The file's rows, with `rounding`: half a unit of the last digit printed of each mean."""
    rows = pd.read_csv(path, dtype={"mean": str}).rename(columns={"algorithm": "method"})
    places = rows["mean"].map(lambda text: Decimal(text).as_tuple().exponent, na_action="ignore")
    return rows.assign(
        model=list(map(_name, rows["problem"], rows["dim"])),
        case=0,
        mean=rows["mean"].astype(float),
        rounding=0.5 * 10.0**places,
    )


def _name(problem, dimension):
    return f"{problem}-{dimension}"
