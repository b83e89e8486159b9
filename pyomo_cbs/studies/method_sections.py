"""What a study's report says of its methods and seeds."""

from contextlib import suppress
from typing import Any

import pandas as pd

from pyomo_cbs.reports.charts import Chart, worth_showing
from pyomo_cbs.reports.document import Note, Part, Section, Table, table_of
from pyomo_cbs.reports.formatting import number, percent
from pyomo_cbs.studies import charts, summaries
from pyomo_cbs.studies.errors import StudyError
from pyomo_cbs.studies.results import Study

_MAX_ROWS = 300
_MAX_ANALYSES = 30
_LEVEL = 0.05  # of significance


def comparison(study: Study) -> Section:
    parts = []
    if study.runs["method"].nunique() > 1:
        with suppress(StudyError):  # it is unfinished
            parts = _compared(study)
    return Section("Which method is better", parts, anchor="comparison")


def _compared(study: Study) -> list[Part]:
    ranks, scores, test = study.cec2018(), study.cec2020(), study.friedman(level=_LEVEL)
    problems = study.runs[summaries.PROBLEM].drop_duplicates()
    blocks = "problems" if len(problems) > 1 else "seeds"
    rates = study.summary().groupby("method")[["feasibility_rate", "success_rate"]].mean()
    header = "method", "feasible", "success", "CEC 2018 total", "CEC 2020 score", "mean rank"
    rows = [
        (
            method,
            *map(percent, rates.loc[method]),
            ranks.loc[method, "total"],
            round(scores.loc[method, "total"], 4),
            round(test.mean_ranks[method], 2),
        )
        for method in ranks.index
    ]
    verdict = "these runs do not show that the methods differ"
    if test.p_value < _LEVEL:
        verdict = (
            "the methods differ. By Nemenyi's test, so do any two whose mean ranks are more than "
            f"{test.critical_difference:.2f} apart"
        )
    reading = (
        "Higher is better. The left edge shows how often a method is best, and the right edge how "
        "often it finds a feasible point (by objective) or succeeds (by evaluations)."
    )
    return [
        table_of(header, rows, numeric=range(1, 6), marked=list(ranks["rank"] == 1), sortable=True),
        Note(
            f"In the last three columns, lower is better. Friedman's test over the {blocks} gives "
            f"p = {test.p_value:.2g}: {verdict}. An infeasible run counts as worse than any "
            "feasible one."
        ),
        *_plotted("Performance profiles", charts.profile(study), reading),
        _pairs(study, test.nemenyi, blocks),
        *_analyses(study, problems),
    ]


def _pairs(study: Study, nemenyi: pd.DataFrame, blocks: str) -> Section:
    pairs = study.wilcoxon()
    chances = [nemenyi.loc[pair] for pair in zip(pairs["first"], pairs["second"], strict=True)]
    pairs.insert(pairs.columns.get_loc("favours"), "nemenyi", chances)
    pairs["favours"] = pairs["favours"].where(pairs["p_value"] < _LEVEL, "")
    header = "method", "against", "better", "equal", "worse", "Wilcoxon p", "Nemenyi p", "favours"
    note = (
        f"Counts of {blocks}. Shaded: significant at {_LEVEL} by Wilcoxon's test, without "
        "correction for the number of pairs."
    )
    return Section("Pair by pair", [_tests(header, pairs), Note(note)])


def _analyses(study: Study, problems: pd.DataFrame) -> list[Section]:
    header, found = ("algorithm", "source", "sum of squares", "df", "mean square", "F", "p"), []
    for model, case in problems[: _MAX_ANALYSES if study._plan.varied else 0].to_numpy():
        with suppress(StudyError):
            table = _tests(header, study.anova(model, case).reset_index())
            found.append(Section(f"{model} {study._plan.case_label(case)}", [table]))
    found[1:] = [section._replace(folded=True) for section in found[1:]]
    aside = "shaded: the option matters"
    return [Section("Analysis of variance", found, aside=aside)] if found else []


def _tests(header: tuple[str, ...], table: pd.DataFrame) -> Table:
    rows = [list(map(_three_digits, row)) for row in table.itertuples(index=False, name=None)]
    return table_of(header, rows, _MAX_ROWS, marked=list(table["p_value"] < _LEVEL))


def reliability(study: Study) -> Section:
    plan = study._plan
    is_repeated = len(plan.seeds) > 1 or len(plan.methods) > 1
    parts: list[Part] = []
    if not is_repeated:
        parts.append(
            "Each problem was solved once, so this study cannot show whether other seeds agree. "
            "Ask for more runs to see that."
        )
    has_reference = is_repeated or bool(study.runs["best_known"].notna().any())
    note = "Objective values are those of feasible runs; evaluations and seconds are means."
    if has_reference:
        note += (
            " A run succeeds if it is feasible and its relative gap is at most "
            f"{number(summaries.SUCCESS_TOLERANCE)}. The gap is the distance from the best known "
            "value, or else from the best of any run, divided by 1 plus that value's size."
        )
    parts += [_summary(study, has_reference), Note(note)]
    if has_reference and study.runs["feasible"].any():  # or each run would be measured by itself
        parts += _plots(study)
    return Section("How far to trust the answers", parts, anchor="reliability")


def _plots(study: Study) -> list[Section]:
    plan, sections, aside = study._plan, [], ""
    if (problems := len(plan.models) * len(plan.cases)) > charts.MAX_PROBLEMS:
        aside = (
            f"among the {charts.MAX_PROBLEMS} of {problems:,} problems with the fewest successes"
        )
    if len(plan.seeds) > 1:
        reading = (
            "A dot is a feasible run. The box spans the middle half, and its line is the median. "
            "A problem on which all feasible runs agree is left out."
        )
        sections += _plotted("Spread over seeds", charts.spread(study), reading, aside)
    seeds = f"the first {charts.MAX_TRACES} seeds" if plan.seeds[charts.MAX_TRACES :] else "seeds"
    reading = (
        f"The median over {seeds}, from when half of them are feasible, with the middle half "
        "shaded. Gaps below 1e-10 are drawn there."
    )
    return sections + _plotted("Convergence", charts.convergence(study), reading, aside)


def _plotted(title: str, chart: Chart, reading: str, aside: str = "") -> list[Section]:
    shown = worth_showing(chart)
    return [Section(title, [*shown, Note(reading)], aside=aside)] if shown else []


def _summary(study: Study, has_reference: bool) -> Table:
    """Columns that would only repeat another, or one value, are left out."""
    plan, table = study._plan, study.summary()
    labels = ["model"] if len(plan.models) > 1 else []
    labels += list(plan.label_columns)[:1] + plan.columns
    labels += ["method"] if len(plan.methods) > 1 else []
    columns = [(name, table[name]) for name in labels]
    if len(plan.seeds) > 1:
        columns += [(name, table[name]) for name in ("best", "median", "mean", "worst")]
        columns.append(("std", [_three_digits(value) for value in table["std"]]))
    else:
        columns.append(("objective", table["best"]))
    columns += [
        ("feasible", table["feasibility_rate"].map(percent)),
        *[("success", table["success_rate"].map(percent))] * has_reference,
        ("evaluations", table["evaluations"].astype(float).round()),
        ("seconds", table["seconds"].round(3)),
    ]
    header, values = zip(*columns, strict=True)
    found = table_of(
        header, zip(*values, strict=True), _MAX_ROWS, rest="summary.csv", sortable=True
    )
    return found._replace(numeric=[*found.numeric, *range(len(labels), len(header))])


def _three_digits(cell: Any) -> Any:
    return float(number(cell, 3) or "nan") if isinstance(cell, float) else cell
