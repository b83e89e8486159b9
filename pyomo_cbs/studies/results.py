"""A study that has been run, and the tables that come from it."""

import math
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pyomo_cbs.reports.charts import has_text
from pyomo_cbs.studies import comparison, designs, summaries, variance
from pyomo_cbs.studies.errors import StudyError
from pyomo_cbs.studies.headings import spellings
from pyomo_cbs.studies.loading import load_run
from pyomo_cbs.studies.overview import Overview
from pyomo_cbs.studies.plan import RESULTS, Plan
from pyomo_cbs.studies.store import Folder, Record
from pyomo_cbs.studies.summaries import DIGITS, PROBLEM, SUCCESS_TOLERANCE

_NUMBERS = ("objective", "max_violation", "mean_violation", "seconds", "bound", "best_known")
_RUNS_SEARCHED = 200  # for distinct designs
_SAME_LIMIT = 1e-4  # runs that press against one limit reach it within this share


def _gap(record: Record) -> float | None:
    """A run of an earlier release has no such key, but it has all that the gap follows from."""
    objective, bound = record["objective"], record["bound"]
    if "gap" in record or not record["feasible"] or objective is None or bound is None:
        return record.get("gap")
    return abs(objective - bound) / max(1.0, abs(objective))


def _numbers_or_names(values: pd.Series) -> pd.Series:
    return values if has_text(values) else values.astype(float)


class Study:
    """The study in a folder, finished or not.

    `runs` has a row a run, and its index numbers the runs. Methods that take a `model` need it
    only where the study has several; a `case` is a row number of the table of cases, from 0.
    """

    def __init__(self, folder: str | PathLike[str]) -> None:
        self._store = Folder(folder)
        manifest = self._store.read_manifest()
        if manifest is None:
            raise StudyError(f"there is no study in {folder}")
        self._plan = Plan.from_manifest(manifest)  # for this package, not for its users
        self.runs = self._read_runs()

    @property
    def folder(self) -> Path:
        return self._store.path

    @property
    def cases(self) -> pd.DataFrame:
        """The parameters' values, with a row a case."""
        numbers = pd.RangeIndex(len(self._plan.cases), name="case")
        return pd.DataFrame(self._plan.cases, numbers, self._plan.columns)

    def __repr__(self) -> str:
        return (
            f"<Study in {self.folder}: {len(self.runs)} of {len(self._plan)} runs, "
            f"{self.runs['feasible'].sum()} feasible, {len(self.failures)} failed>"
        )

    def _repr_html_(self) -> str:
        return Overview(self._plan, self.runs, self.record).as_fragment(self.folder / "report.html")

    @property
    def failures(self) -> pd.DataFrame:
        """The runs that raised or crashed."""
        return self.runs[self.runs["status"] == "failed"]

    def summary(self, tolerance: float = SUCCESS_TOLERANCE) -> pd.DataFrame:
        """A row for each method on each model and case, with objectives of feasible runs only."""
        table = summaries.summary(self.runs, tolerance)
        described = self.runs.drop_duplicates("case").set_index("case")
        for place, column in enumerate([*self._plan.label_columns, *self._plan.columns]):
            table.insert(2 + place, column, described[column][table["case"]].to_numpy())
        if self._plan.asks_for_gap:
            gap = self._plan.proof_columns[0]
            table = table.join(summaries.proofs(self.runs, gap), on=summaries.GROUP)
        return table

    def designs(self) -> pd.DataFrame:
        """A row for each model and case that has been run, with its best run's design.

        The objective and the variables are empty where no run found a feasible design.
        """
        plan = self._plan
        best = summaries.best_first(self.runs).drop_duplicates(PROBLEM).sort_index()
        found = best.index[best["feasible"]]
        shown = [*PROBLEM, *plan.label_columns, *plan.columns, "run", "status", "feasible"]
        table = best.assign(run=best.index)[shown].assign(objective=best["objective"][found])
        if plan.asks_for_gap:
            table = table.join(best[["bound", *plan.proof_columns]])
        values = pd.DataFrame(map(self.design, found), found).apply(_numbers_or_names)
        values = values.rename(columns=lambda name: f"var.{name}" if name in table else name)
        return table.join(values).reset_index(drop=True)

    def best(self, model: str | None = None, case: int | None = None) -> int:
        """The number of the best feasible run."""
        runs = self.select(model, case)
        if not runs["feasible"].any():
            raise StudyError("none of these runs found a feasible design")
        return int(summaries.best_first(runs).index[0])

    def select(self, model: str | None = None, case: int | None = None) -> pd.DataFrame:
        """The runs of one model, in one case or all."""
        names = [entry["name"] for entry in self._plan.models]
        if model not in names and (model is not None or len(names) > 1):
            raise StudyError(f"name one of the study's models: {', '.join(names)}")
        if case is not None and case not in range(len(self._plan.cases)):
            raise StudyError(f"the cases are numbered from 0 to {len(self._plan.cases) - 1}")
        runs = self.runs[self.runs["model"] == (names[0] if model is None else model)]
        return runs if case is None else runs[runs["case"] == case]

    def record(self, run: int) -> Record:
        """All that is stored of a run."""
        return self._store.record(run)

    def design(self, run: int | None = None) -> dict[str, float]:
        """A run's variables by name; by default those of the best run."""
        return self.record(self._or_best(run))["variables"]

    def constraints(self, run: int | None = None) -> pd.DataFrame:
        """The limits, value and slack of each constraint at a run's design, tightest first."""
        rows = designs.slacks(self.record(self._or_best(run)))
        return pd.DataFrame(rows, columns=designs.Slack._fields).set_index("constraint")

    def load(self, model: Any, run: int | None = None, *, infeasible: bool = False) -> None:
        """Put a run's design into a model's Vars, and its case into the model's mutable Params."""
        run = self._or_best(run)
        record = self.record(run)
        if record["status"] == "failed" and not record["variables"]:
            raise StudyError(f"run {run} has no design: {record['message']}")
        if not (record["feasible"] or infeasible):
            raise StudyError(f"run {run} is infeasible; infeasible=True loads it all the same")
        load_run(model.model(), record)

    def alternatives(
        self, model: str | None = None, case: int | None = None, *, count: int = 10
    ) -> pd.DataFrame:
        """The best distinct feasible designs of one case, by default that of the best run.

        The index holds the objective, a run that found the design, and how many runs did.
        """
        if case is None:
            case = self._plan.position(self.best(model)).case
        runs = summaries.best_first(self.select(model, case))
        records = map(self.record, runs.index[runs["feasible"]][:_RUNS_SEARCHED])
        found = designs.distinct_designs(records, count)
        labels = [(design.objective, design.run, len(design.found_by)) for design in found]
        index = pd.MultiIndex.from_tuples(labels, names=["objective", "run", "found_by"])
        return pd.DataFrame([design.variables for design in found], index)

    def values(self, name: str, runs: pd.DataFrame | None = None) -> pd.Series:
        """A parameter's, variable's or named Expression's value in each run, or in these rows."""
        runs = self.runs if runs is None else runs
        if len(matches := spellings(name, self._plan.parameters)) == 1:
            return runs[self._plan.columns[self._plan.parameters.index(matches[0])]]
        records = map(self.record, runs.index)
        values = [(record["variables"] | record["expressions"]).get(name) for record in records]
        if values and all(value is None for value in values):
            raise StudyError(f"the runs have no swept parameter, variable or Expression {name!r}")
        return _numbers_or_names(pd.Series(values, runs.index, object, name))

    def front(
        self, second: str | None = None, model: str | None = None, *, maximize: bool | None = None
    ) -> pd.DataFrame:
        """The feasible runs that no other beats in both the objective and a second one.

        `second` names the swept limit, or the variable or Expression that it limits. Unless
        `maximize` says so, it is taken to be better in the direction that costs objective.
        """
        second = second or self._plan.front
        if second is None:
            if len(self._plan.parameters) != 1:
                raise StudyError("name the second objective: a parameter, variable or Expression")
            second = self._plan.parameters[0]
        runs = self.select(model)
        runs = runs[runs["feasible"]]
        values = self.values(second, runs).dropna()
        if len(values) and not pd.api.types.is_numeric_dtype(values):
            raise StudyError(f"{second!r} is not a number, so it cannot be an objective")
        runs = runs.loc[values.index]
        cost = summaries.outcomes(runs)["cost"]
        if maximize is None:
            leaders = cost.groupby(runs["case"]).idxmin()
            maximize = designs.rise_together(values[leaders], cost[leaders])
        resolution = 0 if spellings(second, self._plan.parameters) else _SAME_LIMIT
        front = runs.iloc[designs.trade_off(cost, values * (-1 if maximize else 1), resolution)]
        if values.name not in self._plan.columns:
            front = front.assign(**{f"second.{second}" if second in runs else second: values})
        return front

    def cec2018(self, *, digits: int = DIGITS) -> pd.DataFrame:
        """The methods' rank sums under the rules of CEC 2017 and 2018."""
        return comparison.cec2018_scores(self._competition, digits)

    def cec2020(self, *, digits: int = DIGITS) -> pd.DataFrame:
        """The methods' scores under the rules of CEC 2020, with all problems weighted alike."""
        return comparison.cec2020_scores(self._competition, digits)

    def friedman(self, criterion: str = "mean", *, level: float = 0.05) -> comparison.Friedman:
        """Friedman's and Nemenyi's tests over the problems, or over the seeds if there is one."""
        return comparison.friedman(self._blocks(criterion), level)

    def wilcoxon(self, criterion: str = "mean") -> pd.DataFrame:
        """Wilcoxon's test of each pair of methods, on the same values as `friedman`."""
        return comparison.wilcoxon(self._blocks(criterion))

    def profile(
        self, metric: str = "objective", *, tolerance: float = SUCCESS_TOLERANCE
    ) -> pd.DataFrame:
        """The performance profile by `objective`, `evaluations` or `seconds`."""
        ratios = comparison.performance_ratios(self.runs, metric, tolerance)
        return comparison.performance_profile(ratios)

    def anova(
        self, model: str | None = None, case: int = 0, *, response: str = "objective"
    ) -> pd.DataFrame:
        """Analysis of variance over the swept options, for each algorithm that has some.

        In the objective, an infeasible run counts as worse than every feasible one.
        """
        if response not in ("objective", "evaluations", "seconds"):
            raise StudyError("the response must be objective, evaluations or seconds")
        runs = self.select(model, case)
        values = summaries.adjusted_runs(runs, None) if response == "objective" else runs[response]
        families = {method["name"]: method["family"] for method in self._plan.methods}
        tables = {}
        usable = runs.assign(value=values.astype(float)).dropna(subset="value")
        for family, table in usable.groupby(usable["method"].map(families), sort=False):
            if factors := [name for name in self._plan.varied if table[name].nunique() > 1]:
                tables[family] = variance.anova(table, factors, "value")
        if not tables:
            raise StudyError("analysis of variance needs runs at two values of an option")
        return pd.concat(tables, names=["algorithm"])

    def _or_best(self, run: int | None) -> int:
        return self.best() if run is None else run

    @cached_property
    def _competition(self) -> pd.DataFrame:
        return summaries.competition_results(self.runs)

    def _blocks(self, criterion: str) -> pd.DataFrame:
        if self.runs.groupby(PROBLEM).ngroups == 1:
            return comparison.seed_values(self.runs)
        return comparison.normalised_values(self._competition, criterion)

    def _read_runs(self) -> pd.DataFrame:
        plan, rows = self._plan, {}
        varied, labels = plan.varied, plan.label_columns
        for record in self._store.records(plan):
            at = plan.position(record["run"])
            model, method = plan.models[at.model], plan.methods[at.method]
            rows[record["run"]] = (
                *(model["name"], at.case, *(texts[at.case] for texts in labels.values())),
                *plan.cases[at.case],
                *(method["name"], method["algorithm"]),
                *(method["varied"].get(name, math.nan) for name in varied),
                plan.seeds[at.seed],
                *(record[name] for name in RESULTS),
                model["best_known"],
                *(_gap(record), record.get("bound_source")),
            )
        columns = ["model", "case", *labels, *plan.columns, "method", "algorithm", *varied, "seed"]
        index = pd.Index(np.fromiter(rows, int), name="run")
        columns += [*RESULTS, "best_known", *plan.proof_columns]
        table = pd.DataFrame(list(rows.values()), index, columns)
        types: dict[str, Any] = dict.fromkeys((*_NUMBERS, plan.proof_columns[0]), float)
        types |= {"feasible": bool, "evaluations": "Int64"}
        return table.astype(types).sort_index()
