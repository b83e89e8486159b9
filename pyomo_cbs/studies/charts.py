"""The charts of a study, for its page and for the figures that `plots` gives and describes."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pyomo_cbs.reports.charts import (
    GREY,
    RED,
    Axis,
    Chart,
    Panel,
    Series,
    categories,
    has_text,
    most_varying,
    style,
    variation,
)
from pyomo_cbs.reports.formatting import number
from pyomo_cbs.studies import designs, summaries
from pyomo_cbs.studies.errors import StudyError
from pyomo_cbs.studies.results import Study

MAX_PROBLEMS = 9
MAX_VARIABLES = 11  # with the objective, four rows of three panels
MAX_TRACES = 25
_MAX_LINES = 10
_MAX_MARKERS = 60  # on a line
_MAX_DOTS = 200  # for a method's seeds
_CURVE_POINTS = 150
_LEAST_GAP = 1e-10  # below it lies rounding
_SAME = 1e-6  # values that differ by a smaller share do so by the solver's tolerances
_WIDE = 100  # a parameter that spans this factor gets a logarithmic axis
_GOLDEN_RATIO = 0.618  # its multiples, modulo 1, spread evenly


def sweep(
    study: Study, parameter: str | None, model: str | None, variables: Sequence[str] | None = None
) -> Chart:
    plan = study._plan
    if parameter is None and len(plan.parameters) == 1:
        parameter = plan.parameters[0]
    if parameter not in plan.parameters:
        raise StudyError(f"name one of the swept parameters: {', '.join(plan.parameters)}")
    column = plan.columns[plan.parameters.index(parameter)]
    leaders = summaries.best_first(study.select(model)).drop_duplicates("case").sort_index()
    found = leaders[leaders["feasible"]]
    record = study.record(found.index[0]) if len(found) else {"notes": {}}
    x, across = _placed(leaders[column], designs.parameter_title(plan, record, parameter))
    across = replace(across, log=bool(0 < _WIDE * x.min() <= x.max()))
    others = [other for other in plan.columns if other != column]
    lines = leaders.groupby(others, sort=False, dropna=False) if others else [((), leaders)]
    joined = len(lines) <= _MAX_LINES and len(lines) < len(leaders)

    quantities = [(designs.title(record), found["objective"])]
    quantities += [(designs.title(record, y.name), y) for y in _quantities(study, found, variables)]
    panels = []
    for title, values in quantities:
        y, up = _placed(values)
        series = [] if joined else [Series("points", x[found.index].values, y.values, marker=3)]
        for place, (setting, runs) in enumerate(lines if joined else ()):
            order = x[runs.index].sort_values().index
            pairs = map("{} = {}".format, others, map(number, setting))
            label = ", ".join(pairs) * bool(runs["feasible"].any())
            kind: Any = "points" if across.labels or up.labels else "line"  # names have no order
            marker = 3.5 if len(order) <= _MAX_MARKERS or kind == "points" else 0
            points = x[order].values, y.reindex(order).values
            series.append(Series(kind, *points, label, marker=marker, **style(place)))
        if len(missing := x.drop(found.index)):
            series.append(Series("crosses", missing.values, (), "no feasible design", RED))
        is_constant = variation(values.tolist()) <= _SAME
        panels.append(Panel(title, across, up, series, "the same in every case" * is_constant))
    return Chart(f"The design against {parameter}", panels, 3 if len(panels) != 4 else 2)


def _placed(values: pd.Series, title: str = "") -> tuple[pd.Series, Axis]:
    """Where the values lie, and on which axis. Names are categories, as all is beside infinity."""
    if has_text(values) or np.isinf(values.astype(float)).any():
        places = {label: place for place, label in enumerate(categories(values))}
        positions = [places.get(number(value, 12)) for value in values]
        return pd.Series(positions, values.index, float), Axis(title, list(places))
    values = values.astype(float)
    return values, Axis(title, whole=bool((values % 1 == 0).all()))


def _quantities(study: Study, runs: pd.DataFrame, names: Sequence[str] | None) -> list[pd.Series]:
    if names is not None:
        return [study.values(name, runs) for name in ([names] if isinstance(names, str) else names)]
    table = pd.DataFrame(map(study.design, runs.index), runs.index)
    shown = most_varying(table.T.values.tolist(), MAX_VARIABLES)
    return [table.iloc[:, place] for place in shown]


def front(study: Study, second: str | None, model: str | None) -> Chart:
    best = study.front(second, model)
    second = second or study._plan.front or study._plan.parameters[0]
    runs = study.select(model).query("feasible")
    values = study.values(second, runs).astype(float)
    record = study.record(runs.index[0]) if len(runs) else {"notes": {}}
    rest = runs.drop(best.index)
    beaten, kept = ((values[each.index].values, each["objective"].values) for each in (rest, best))
    series = [
        Series("points", *beaten, "other runs" * bool(len(rest)), GREY, marker=3),
        Series("line", *kept, "nondominated", marker=4),
    ]
    axes = Axis(designs.title(record, second)), Axis(designs.title(record))
    panel = Panel("", *axes, series, "there is no trade-off" * (len(best) < 2))
    return Chart(f"The objective against {second}", [panel], height=3.2)


def convergence(study: Study, model: str | None = None, case: int | None = None) -> Chart:
    panels = []
    for title, runs in _problems(study, model, case):
        reference, series = summaries.references(runs).iloc[0], []
        for place, method, rows in _methods(study, runs):
            traces = [_gaps(study.record(run), reference) for run in rows.index[:MAX_TRACES]]
            last = max(rows["evaluations"].fillna(0).max(), 2)
            first = min((trace[0, 1] for trace in traces if trace.shape[1] > 1), default=1)
            grid = np.geomspace(min(max(first, 1), last / 2), last, _CURVE_POINTS)
            gaps = [trace[1, np.searchsorted(trace[0], grid, "right") - 1] for trace in traces]
            low, middle, high = np.quantile(gaps, (0.25, 0.5, 0.75), 0, method="inverted_cdf")
            look, label = style(place), method * (len(study._plan.methods) > 1)
            series += [
                Series("line", grid, middle, label, **look),
                Series("points", grid[-1:], middle[-1:], marker=3.5, **look),
                Series("band", grid, low, top=high, opacity=0.13, **look),
            ]
        medians = {gap for line in series if line.kind == "line" for gap in line.y} - {math.inf}
        empty = "no search to show" if runs["feasible"].all() else "too few runs are feasible"
        axes = Axis("evaluations", log=True), Axis("relative gap", log=True)
        panels.append(Panel(title, *axes, series if medians else [], empty * (len(medians) < 2)))
    return Chart("The gap to the best value against evaluations", panels)


def spread(study: Study, model: str | None = None, case: int | None = None) -> Chart:
    names, panels = [method["name"] for method in study._plan.methods], []
    for title, runs in _problems(study, model, case):
        labels, series = list(names), []
        for place, _, rows in _methods(study, runs):
            values = rows["objective"][rows["feasible"]].dropna().to_numpy()
            if lost := len(rows) - rows["feasible"].sum():
                labels[place] += f" ({lost} not feasible)"
            series += _box(place, values) if len(values) else []
        found = runs["objective"][runs["feasible"]].dropna()
        across, empty = Axis("objective"), "" if series else "no run has an objective value"
        if series and variation(found.tolist()) < _SAME:
            # Differences in the last digits must not fill the axis.
            middle, half = found.median(), _SAME * found.abs().max() or 1.0
            across, empty = replace(across, limits=(middle - half, middle + half)), "all runs agree"
        up = Axis(labels=labels, limits=(len(names) - 0.5, -0.5))
        panels.append(Panel(title, across, up, series, empty))
    longest = max(len(label) for panel in panels for label in panel.y.labels)
    return Chart("Each seed's objective", panels, 3 if longest < 12 else 2, 1.05 + 0.3 * len(names))


def _box(place: int, values: np.ndarray) -> list[Series]:
    colour, below, above = style(place)["colour"], place - 0.3, place + 0.3
    low, middle, high = np.quantile(values, (0.25, 0.5, 0.75))
    if len(values) > _MAX_DOTS:
        values = np.quantile(values, np.linspace(0, 1, _MAX_DOTS), method="nearest")
    jitter = (np.arange(len(values)) * _GOLDEN_RATIO + 0.5) % 1 - 0.5
    return [
        Series("points", values, place + 0.44 * jitter, colour=colour, marker=3, opacity=0.7),
        Series("band", [low, high], [below] * 2, top=[above] * 2, colour=colour, opacity=0.18),
        Series("line", [middle] * 2, [below, above], colour=colour),
    ]


def profile(study: Study, metrics: Sequence[str] = ("objective", "evaluations")) -> Chart:
    places = {method["name"]: place for place, method in enumerate(study._plan.methods)}
    panels = []
    for metric in metrics:
        shares = study.profile(metric)
        is_tied = (shares.nunique(axis=1) <= 1).all()
        end = max(shares.index[-1] ** 1.08, 1.1)  # a little past the last step
        shares.loc[end] = shares.iloc[-1]
        series = [
            Series("steps", shares.index.values, shares[name].values, name, **style(places[name]))
            for name in shares
        ]
        across = Axis("within this factor of the best method", limits=(1, end), log=bool(end > 20))
        up = Axis("share of problems", limits=(-0.02, 1.02))
        panels.append(Panel(f"by {metric}", across, up, series, "the methods tie" * bool(is_tied)))
    return Chart("Performance profiles of the methods", panels, 2, 3.3)


def _problems(study: Study, model: str | None, case: int | None) -> list[tuple[str, pd.DataFrame]]:
    """The chosen problems with their titles; of many, those where most runs fall short."""
    runs = study.runs if model is None else study.select(model)
    runs = runs if case is None else runs[runs["case"] == case]
    if runs.empty:
        raise StudyError("there are no such runs to plot")
    groups = runs.assign(success=summaries.successes(runs)).groupby(summaries.PROBLEM, sort=False)
    # A problem with no feasible run has nothing to show, and comes last.
    rates = groups["success"].mean().where(groups["feasible"].any(), 2)
    problems = []
    for name, place in rates.index[rates.rank(method="first") <= MAX_PROBLEMS]:
        rows = groups.get_group((name, place))
        parts = (name if len(study._plan.models) > 1 else "", study._plan.case_label(place))
        problems.append((": ".join(filter(None, parts)), rows))
    return problems


def _methods(study: Study, runs: pd.DataFrame) -> list[tuple[int, str, pd.DataFrame]]:
    groups = dict(iter(runs.groupby("method")))
    names = enumerate(method["name"] for method in study._plan.methods)
    return [(place, name, groups[name]) for place, name in names if name in groups]


def _gaps(record: dict[str, Any], reference: float) -> np.ndarray:
    """Two rows: evaluations, from 0, and the gap from then on."""
    sign = -1 if record["sense"] == "maximize" else 1
    steps = [(0, math.inf)] + [
        (evaluations, max((sign * objective - reference) / (1 + abs(reference)), _LEAST_GAP))
        for evaluations, _, objective, violation in record["trace"]
        if violation == 0 and objective is not None and record["feasible"]
    ]
    return np.array(steps).T
