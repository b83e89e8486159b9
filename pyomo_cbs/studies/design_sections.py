"""What a study's report says of its designs.

Each case is a problem of its own, so cases stand in their given order, and none is called best.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from pyomo_cbs.model.names import listed
from pyomo_cbs.reports.charts import worth_showing
from pyomo_cbs.reports.document import Note, Part, Section, SideBySide, table_of
from pyomo_cbs.reports.formatting import counted, number
from pyomo_cbs.reports.margins import constraints_section
from pyomo_cbs.studies import charts, designs, summaries
from pyomo_cbs.studies.errors import StudyError
from pyomo_cbs.studies.overview import Overview
from pyomo_cbs.studies.results import Study
from pyomo_cbs.studies.store import Record

# The page stays small enough to send, however large the study. The folder has the rest.
_MAX_ROWS = 300
_MAX_LISTED = 60  # variables or constraints of a design
_MAX_ALTERNATIVES = 6
_MAX_DETAILED = 60  # designs in all; each model has at least one
_MAX_SWEEP_PLOTS = 8
_FOLDER = "the study's folder"


def for_page(study: Study, overview: Overview) -> list[Section]:
    leaders = overview.leaders
    models = dict(iter(leaders.groupby("model", sort=False)))
    with_point = leaders[leaders["feasible"] | (leaders["status"] != "failed")]
    detailed = with_point.groupby("model").head(max(_MAX_DETAILED // max(len(models), 1), 1))
    sections = [Section("Designs", overview.designs(_MAX_ROWS, detailed.index))]
    plots: list[Part] = []
    for name, runs in models.items():
        own = _plots(study, name, runs, len(models))
        plots += [Section(name, own)] if own and len(models) > 1 else own
    sections.append(Section("Across the cases", plots))
    details: list[Part] = [_details(study, run, len(leaders) > 1) for run in detailed.index]
    if omitted := len(with_point) - len(detailed):
        details.append(Note(f"{omitted:,} more are in {_FOLDER}."))
    sections.append(Section("In detail", details))
    anchors = "designs", "cases", "details"
    return [section._replace(anchor=name) for section, name in zip(sections, anchors, strict=True)]


def _plots(study: Study, model: str, leaders: pd.DataFrame, model_count: int) -> list[Part]:
    plan, found = study._plan, leaders[leaders["feasible"]]
    pairs = zip(plan.parameters, plan.columns, strict=True)
    swept = [name for name, column in pairs if found[column].nunique() > 1]
    parts = _trade_off(study, model, plan.front) if plan.front and len(found) else []
    constant: list[str] = []
    for parameter in swept[: _MAX_SWEEP_PLOTS // model_count]:
        chart = charts.sweep(study, parameter, model)
        constant = [panel.title for panel in chart.panels if panel.empty]
        if plots := worth_showing(replace(chart, columns=3)):
            is_cut = len(study.design(found.index[0])) > charts.MAX_VARIABLES
            aside = f"of the {charts.MAX_VARIABLES} variables that vary most" * is_cut
            parts.append(Section(f"The design against {parameter}", plots, aside=aside))
    if constant:
        parts.append(Note(f"The same in every case with a design: {listed(constant, 12)}."))
    return parts


def _trade_off(study: Study, model: str, second: str) -> list[Part]:
    try:
        runs = study.front(model=model)
    except StudyError as error:
        return [Note(f"No trade-off can be shown: {error}.", "bad")]
    rows = zip(study.values(second, runs), runs["objective"], runs.index, strict=True)
    table = table_of((second, "objective", "run"), rows, _MAX_ROWS, rest="study.front()")
    aside = f"{len(runs):,} that no other beats in both the objective and {second}"
    listing = Section("Nondominated designs", [table], aside=aside, folded=True)
    plots = worth_showing(charts.front(study, second, model))
    return [Section(f"Trade-off with {second}", [*plots, listing])]


def _details(study: Study, run: int, folded: bool) -> Section:
    plan, record = study._plan, study.record(run)
    model, case = study.runs.loc[run, summaries.PROBLEM]
    columns = [_variables(record)]
    if slacks := designs.slacks(record):
        violated = designs.violated(record)
        columns.append(constraints_section(slacks, _MAX_LISTED, "study.constraints(run)", violated))
    if expressions := record["expressions"]:
        rows = ((name, value, designs.note(record, name)) for name, value in expressions.items())
        table = table_of(("expression", "value", ""), rows, _MAX_LISTED, rest=_FOLDER)
        columns.append(Section("Named expressions", [table]))
    parts: list[Part] = [Note(_standing(study, record, study.select(model, case)))]
    if record["status"] == "unbounded":
        parts.append(Note("The objective appears to be unbounded.", "bad"))
    parts.append(SideBySide(columns))
    if record["feasible"]:
        parts.append(_alternatives(study, model, case))
    names = [model] * (len(plan.models) > 1) + [f"Case {case}"] * (len(plan.cases) > 1)
    title = ": ".join(filter(None, (*names, plan.case_label(case))))
    if not folded:
        return Section(title, [Note(_headline(record), "headline"), *parts], anchor=f"run-{run}")
    return Section(title, parts, aside=_headline(record), folded=True, anchor=f"run-{run}")


def _headline(record: Record) -> str:
    if not record["feasible"]:
        return "no feasible design"
    if record["objective"] is None:
        return "feasible"
    name = record["objective_name"]
    return f"{name} = {number(record['objective'])} {designs.note(record, name)}".rstrip()


def _standing(study: Study, record: Record, peers: pd.DataFrame) -> str:
    """Where a design comes from, and what is known of it."""
    said = [f"Run {record['run']}, by {record['method']} with seed {record['seed']}."]
    if not record["feasible"]:
        said.append("This is the point that came closest; it is not a usable design.")
        doubt = "That no run found a feasible design does not prove that there is none."
        return " ".join(
            [*said, record["message"] if record["status"] == "proven_infeasible" else doubt]
        )
    if len(peers) > 1:
        agreeing = summaries.successes(peers.drop(columns="best_known")).sum()
        said.append(f"Of {counted(len(peers), 'run')}, {agreeing:,} reached this value.")
    gap = study.runs.loc[record["run"], study._plan.proof_columns[0]]
    has_gap = study._plan.asks_for_gap and gap < math.inf
    if record["status"] == "proven_optimal":
        within = " within the gap that was asked for" if has_gap and gap else ""
        said.append(f"It is proven optimal{within}.")
    elif record["status"] != "unbounded":
        said.append("It is the best that was found, with no proof that none is better.")
    if has_gap:
        source, bound = record.get("bound_source"), number(record["bound"])
        said.append(f"The bound of {source} is {bound}, at a gap of {number(gap, 2)}.")
    if known := number(peers["best_known"].iloc[0]):
        said.append(f"The best known value is {known}.")
    return " ".join(said)


def _variables(record: Record) -> Section:
    settings = designs.settings(record)
    rows = (
        (name, value, designs.note(record, name), *bounds) for name, value, bounds, _ in settings
    )
    header, marked = ("variable", "value", "", "lower", "upper"), [s.on_bound for s in settings]
    table = table_of(header, rows, _MAX_LISTED, rest="designs.csv", marked=marked)
    return Section("Variables", [table], aside="shaded: on a bound")


def _alternatives(study: Study, model: str, case: int) -> Part:
    found = study.alternatives(model, case, count=_MAX_ALTERNATIVES)
    if len(found) < 2:
        return Note("No distinct alternative was found. The option 'solutions' keeps more.")
    levels = {"objective": "objective", "runs that found it": "found_by", "one of them": "run"}
    rows: list[Sequence[Any]] = [
        (title, *found.index.get_level_values(level)) for title, level in levels.items()
    ]
    rows += found.loc[:, found.nunique() > 1].T.itertuples(name=None)
    header = ("", "best", *(f"no. {place}" for place in range(2, len(found) + 1)))
    table = table_of(header, rows, _MAX_LISTED, rest="study.alternatives()", marked=[True])
    return Section("Distinct alternatives", [table], aside="variables in which they differ")
