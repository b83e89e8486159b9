"""What a study's page leads with and a notebook shows: the runs' tally and the table of designs."""

from collections.abc import Callable, Container
from pathlib import Path

import pandas as pd

from pyomo_cbs.reports import pages
from pyomo_cbs.reports.charts import most_varying
from pyomo_cbs.reports.document import Note, Part, Section, table_of
from pyomo_cbs.reports.formatting import counted
from pyomo_cbs.studies import designs, summaries
from pyomo_cbs.studies.plan import AXES, Plan
from pyomo_cbs.studies.store import Record

_MAX_APART = 3  # more models are not named in the title, and share one table
_MAX_COLUMNS = 8  # variables in the table
_MAX_LIMITS = 6  # named for a case
_MAX_CAUSES = 300


class Overview:
    def __init__(self, plan: Plan, runs: pd.DataFrame, record: Callable[[int], Record]) -> None:
        self._plan, self._runs, self._record = plan, runs, record
        self._failed = runs["status"] == "failed"
        # The best run of each model in each case.
        self.leaders = summaries.best_first(runs).drop_duplicates(summaries.PROBLEM).sort_index()
        names = [model["name"] for model in plan.models]
        subject = ", ".join(names) if len(names) <= _MAX_APART else f"{len(names)} models"
        self.title = f"Study of {subject}"

    def as_fragment(self, page: Path) -> str:
        parts = [Note(self.title, "headline"), *self.head(), *self.designs(pages.IN_NOTEBOOK)]
        parts += self.failures()
        if page.exists():
            parts.append(Note(f"The plots and each design's margins are in {page}."))
        return pages.as_fragment(parts)

    def head(self) -> list[Part]:
        plan, runs, failed = self._plan, self._runs, self._failed
        sizes = (counted(len(getattr(plan, axis)), axis[:-1]) for axis in AXES)
        outcomes = {
            "feasible": (runs["feasible"] & ~failed).sum(),
            "without a feasible point": (~runs["feasible"] & ~failed).sum(),
            "failed": failed.sum(),
        }
        tally = "".join(f", {count:,} {word}" for word, count in outcomes.items() if count)
        spent = f"{counted(len(runs), 'run')} in {runs['seconds'].sum():.1f} s of solving"
        parts: list[Part] = [Note(" \N{MULTIPLICATION SIGN} ".join(sizes) + f": {spent}{tally}.")]
        if missing := len(plan) - len(runs):
            text = f"{missing:,} of its {counted(len(plan), 'run')} are missing"
            parts.append(Note(f"This study is unfinished: {text}.", "bad"))
        return parts

    def designs(self, most: int, detailed: Container[int] = ()) -> list[Part]:
        """Tables of at most so many rows. The `detailed` runs link to their details."""
        models = dict(iter(self.leaders.groupby("model", sort=False)))
        parts: list[Part] = []
        if len(models) > _MAX_APART:
            parts += self._table(self.leaders, most, detailed)
        else:
            for name, leaders in models.items():
                own = self._table(leaders, most, detailed)
                parts += [Section(name, own)] if len(models) > 1 else own
        lost = self._failed.groupby(self._runs["model"], sort=False).all()
        names = lost.index[lost] if len(models) > 1 else ["this model"] * int(lost.sum())
        return parts + [Note(f"Every run of {name} failed.", "bad") for name in names]

    def failures(self) -> list[Part]:
        failed = self._runs[self._failed].reset_index()
        groups = failed.groupby(["model", "message"], sort=False)["run"]
        rows = [(model, text, len(runs), runs.iloc[0]) for (model, text), runs in groups]
        header = "model", "cause of failure", "runs", "first run"
        return [table_of(header, rows, _MAX_CAUSES, rest="runs.csv")] if rows else []

    def _table(self, leaders: pd.DataFrame, most: int, detailed: Container[int]) -> list[Part]:
        """A row for each of these runs. If they are of several models, it has no variables."""
        plan, is_mixed = self._plan, leaders["model"].nunique() > 1
        records = {run: self._record(run) for run in leaders.index[:most]}
        found = [record for record in records.values() if record["feasible"] and not is_mixed]
        names = list(dict.fromkeys(name for record in found for name in record["variables"]))
        columns = [[record["variables"].get(name) for record in found] for name in names]
        shown = [names[place] for place in most_varying(columns, _MAX_COLUMNS)]
        rows = []
        for run, record in records.items():
            model, case = leaders.loc[run, summaries.PROBLEM]
            given = [*(texts[case] for texts in plan.label_columns.values()), *plan.cases[case]]
            values = [record["objective"], *map(record["variables"].get, shown)]
            values = values if record["feasible"] else [None] * len(values)
            rows.append((*[model] * is_mixed, case, *given, *values, _limits(record)))
        first = found[0] if found else {"notes": {}}
        header = [*["model"] * is_mixed, "case", *plan.label_columns]
        header += [designs.parameter_title(plan, first, name) for name in plan.parameters]
        header += [*(designs.title(first, name) for name in (None, *shown)), "limited by"]
        table = table_of(
            header,
            rows,
            rest="designs.csv",
            omitted=len(leaders) - len(rows),
            links=[f"run-{run}" * (run in detailed) for run in records],
            sortable=True,
        )
        notes = ["Each row is the best design that was found for its case."] * (len(rows) > 1)
        if len(shown) < len(names):
            notes.append(f"All {len(names):,} variables are in designs.csv.")
        if any(" (" in row[-1] for row in rows):
            notes.append("A number in brackets counts members of a constraint or a variable.")
        return [table, Note(" ".join(notes))] if notes else [table]


def _limits(record: Record) -> str:
    if record["status"] == "failed":
        return "failed" + "; this is its best design before that" * record["feasible"]
    if not record["feasible"]:
        return "no feasible design"
    if record["status"] == "unbounded":
        return "nothing: it appears to be unbounded"
    active = designs.limits(record)
    more = len(active) - _MAX_LIMITS
    return ", ".join(active[:_MAX_LIMITS]) + f" and {more} more" * (more > 0)
