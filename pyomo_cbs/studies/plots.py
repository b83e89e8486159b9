"""The report's plots, as matplotlib figures. They need neither pyplot nor a display."""

import io
import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from pyomo_cbs.studies import summaries
from pyomo_cbs.studies.errors import StudyError
from pyomo_cbs.studies.results import Study

MAX_PROBLEMS = 9
_MAX_VARIABLES = 11
_MAX_LINES = 10
_MAX_TRACES = 25
_NAME_LENGTH = 48
# Okabe and Ito's colours, which readers with any kind of colour vision tell apart.
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#222222")
_DASHES = ("-", "--", "-.", ":")
_GREY = "#98a2ad"


class _Figure(Figure):
    def _repr_png_(self) -> bytes:
        """Notebooks show a plain Figure only once pyplot is in use."""
        image = io.BytesIO()
        self.savefig(image, format="png")
        return image.getvalue()


def sweep(study: Study, parameter: str | None = None, model: str | None = None) -> Figure:
    """The best objective and design against a parameter, a line for each setting of the others.

    With many such settings, the cases are drawn as points. Crosses mark cases with no design.
    """
    plan = study._plan
    if parameter is None and len(plan.parameters) == 1:
        parameter = plan.parameters[0]
    if parameter not in plan.parameters:
        raise StudyError(f"name one of the swept parameters: {', '.join(plan.parameters)}")
    place = plan.parameters.index(parameter)
    leaders = summaries.best_first(study.select(model)).drop_duplicates("case").sort_index()
    found = leaders[leaders["feasible"]]
    x = leaders[plan.columns[place]]
    numeric = pd.api.types.is_numeric_dtype(x) and bool(np.isfinite(x).all())
    x = x.astype(float) if numeric else x.map(_text)

    record = study.record(found.index[0]) if len(found) else {"variables": {}, "notes": {}}
    names = list(record["variables"])[:_MAX_VARIABLES]
    rows = [[design.get(name) for name in names] for design in map(study.design, found.index)]
    values = np.column_stack([found["objective"], np.array(rows, float).reshape(len(rows), -1)])
    values = pd.DataFrame(values, found.index)
    others = [column for column in plan.columns if column != plan.columns[place]]
    lines = leaders.groupby(others, sort=False, dropna=False) if others else [((), leaders)]
    joined = len(lines) <= _MAX_LINES and len(lines) < len(leaders)

    titles = [_objective_label(record), *(_label(record, name) for name in names)]
    figure, panels = _panels(titles, columns=3 if len(titles) != 4 else 2)
    legend = {}
    for column, axes in enumerate(panels):
        if not joined:
            axes.plot(x[found.index], values[column], "o", markersize=3, color=_COLOURS[0])
        for number, (setting, runs) in enumerate(lines if joined else ()):
            order = x[runs.index].sort_values().index if numeric else runs.index
            style = _style(number) | ({} if numeric else {"linestyle": ""})
            marker = "o" if len(order) <= 60 else ""
            y = values[column].reindex(order)
            (line,) = axes.plot(x[order], y, marker=marker, markersize=3.5, **style)
            if others:
                legend[", ".join(map("{} = {}".format, others, setting))] = line
        if len(missing := x.drop(found.index)):
            bottom = axes.get_xaxis_transform()
            (legend["no feasible design"],) = axes.plot(
                missing, [0.04] * len(missing), "x", color="#b3261e", transform=bottom
            )
        if len(found) and (values[column] % 1 == 0).all():
            axes.yaxis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))
        _plain_numbers(axes.yaxis, *[axes.xaxis] * numeric)
        axes.set_xlabel(_label(record, parameter))
    return _with_legend(figure, legend)


def front(study: Study, second: str | None = None, model: str | None = None) -> Figure:
    """The nondominated designs, among all feasible runs. See `Study.front`."""
    best = study.front(second, model)
    second = second or study._plan.front or study._plan.parameters[0]
    runs = study.select(model).query("feasible")
    values = study.values(second, runs)
    record = study.record(runs.index[0]) if len(runs) else {"notes": {}}
    figure, (axes,) = _panels([""], size=(7, 3.8))
    rest = runs.drop(best.index)
    (grey,) = axes.plot(values[rest.index], rest["objective"], ".", color=_GREY)
    (line,) = axes.plot(
        values[best.index], best["objective"], marker="o", markersize=4, **_style(0)
    )
    axes.set(xlabel=_label(record, second), ylabel=_objective_label(record))
    _plain_numbers(axes.xaxis, axes.yaxis)
    return _with_legend(
        figure, {"nondominated": line} | ({"other runs": grey} if len(rest) else {})
    )


def convergence(study: Study, model: str | None = None, case: int | None = None) -> Figure:
    """The gap to the best value against evaluations: the median over seeds and the middle half.

    A run has no gap until it is feasible, so a curve starts when half of the runs are.
    """
    problems = _problems(study, model, case)
    figure, panels = _panels([title for title, _ in problems])
    legend = {}
    for axes, (_, runs) in zip(panels, problems, strict=True):
        reference = summaries.references(runs).iloc[0]
        for number, method, rows in _methods(study, runs):
            traces = [_gaps(study.record(run), reference) for run in rows.index[:_MAX_TRACES]]
            last = max(rows["evaluations"].fillna(0).max(), 2)
            first = min((trace[0, 1] for trace in traces if trace.shape[1] > 1), default=1)
            grid = np.geomspace(min(max(first, 1), last / 2), last, 150)
            gaps = [trace[1, np.searchsorted(trace[0], grid, "right") - 1] for trace in traces]
            low, middle, high = np.quantile(gaps, (0.25, 0.5, 0.75), 0, method="inverted_cdf")
            (legend[method],) = axes.plot(
                grid, middle, marker="o", markersize=3.5, markevery=[-1], **_style(number)
            )
            axes.fill_between(grid, low, high, color=_style(number)["color"], alpha=0.13, lw=0)
        if any(np.isfinite(line.get_ydata()).any() for line in axes.lines):
            axes.set(xscale="log", yscale="log", xlabel="evaluations", ylabel="relative gap")
            _powers_of_ten(axes.xaxis, axes.yaxis)
        else:
            _say(axes, "most runs are infeasible")
    return _with_legend(figure, legend if len(study._plan.methods) > 1 else {})


def spread(study: Study, model: str | None = None, case: int | None = None) -> Figure:
    """Each feasible run's objective as a dot, with the quartiles over seeds as a box."""
    problems = _problems(study, model, case)
    methods = len(study._plan.methods)
    titles = [title for title, _ in problems]
    longest = max(len(method["name"]) for method in study._plan.methods)
    columns = 3 if longest < 12 else 2
    figure, panels = _panels(titles, columns, height=1.05 + 0.3 * methods)
    for axes, (_, runs) in zip(panels, problems, strict=True):
        labels = {}
        for number, method, rows in _methods(study, runs):
            values = rows["objective"][rows["feasible"]].to_numpy()
            lost = len(rows) - len(values)
            labels[number] = _text(method) + (f"\n{lost} not feasible" if lost else "")
            if len(values):
                colour = _style(number)["color"]
                low, middle, high = np.quantile(values, (0.25, 0.5, 0.75))
                axes.fill_betweenx([number - 0.3, number + 0.3], low, high, fc=colour, alpha=0.18)
                axes.vlines(middle, number - 0.3, number + 0.3, colour)
                shown = np.sort(values)[np.linspace(0, len(values) - 1, 200).astype(int)]
                shown = values if len(values) <= 200 else shown
                offsets = (np.arange(len(shown)) * 0.618 + 0.5) % 1 * 0.44 - 0.22
                axes.plot(shown, number + offsets, ".", color=colour, markersize=4, alpha=0.7)
        axes.set_yticks(list(labels), list(labels.values()))
        axes.set(ylim=(methods - 0.5, -0.5), xlabel="objective")
        axes.grid(False, axis="y")
        if runs["feasible"].any():
            _widen(axes, runs["objective"][runs["feasible"]])
            axes.xaxis.set_major_locator(MaxNLocator(3))
            _plain_numbers(axes.xaxis)
        else:
            axes.set_xticks([])
    return figure


def profile(study: Study, metrics: Sequence[str] = ("objective", "evaluations")) -> Figure:
    """Dolan and Moré's performance profiles. See `Study.profile`."""
    metrics = [metrics] if isinstance(metrics, str) else metrics
    figure, panels = _panels([f"by {metric}" for metric in metrics], height=3.3)
    numbers = {method["name"]: number for number, method in enumerate(study._plan.methods)}
    legend = {}
    for axes, metric in zip(panels, metrics, strict=True):
        shares = study.profile(metric)
        end = max(shares.index[-1] ** 1.08, 1.1)
        shares.loc[end] = shares.iloc[-1]
        for method in shares:
            style = _style(numbers[method])
            (legend[method],) = axes.step(shares.index, shares[method], where="post", **style)
        if end > 20:
            axes.set_xscale("log")
            _powers_of_ten(axes.xaxis)
        axes.set(xlim=(1, end), ylim=(-0.02, 1.02), ylabel="share of problems")
        axes.set_xlabel("within this factor of the best method")
    return _with_legend(figure, legend)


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
    for name, number in rates.index[rates.rank(method="first") <= MAX_PROBLEMS]:
        rows = groups.get_group((name, number))
        parts = (name if len(study._plan.models) > 1 else "", study._plan.case_label(number))
        problems.append((_text(": ".join(filter(None, parts))), rows))
    return problems


def _methods(study: Study, runs: pd.DataFrame) -> list[tuple[int, str, pd.DataFrame]]:
    groups = dict(iter(runs.groupby("method")))
    names = enumerate(method["name"] for method in study._plan.methods)
    return [(number, name, groups[name]) for number, name in names if name in groups]


def _gaps(record: dict[str, Any], reference: float) -> np.ndarray:
    """Two rows: evaluations, from 0, and the gap from then on. It stops at rounding's level."""
    sign = -1 if record["sense"] == "maximize" else 1
    steps = [(0, math.inf)] + [
        (evaluations, max((sign * objective - reference) / (1 + abs(reference)), 1e-10))
        for evaluations, _, objective, violation in record["trace"]
        if violation == 0 and objective is not None and record["feasible"]
    ]
    return np.array(steps).T


def _panels(
    titles: Sequence[str],
    columns: int = 3,
    height: float = 2.55,
    size: tuple[float, float] | None = None,
) -> tuple[Figure, list[Any]]:
    columns = min(columns, len(titles))
    rows = math.ceil(len(titles) / columns)
    size = size or ((7, height + 0.6) if len(titles) == 1 else (10, rows * height + 0.2))
    figure = _Figure(figsize=size)
    figure.set_layout_engine("constrained", h_pad=0.08, w_pad=0.08)
    panels = []
    for number, title in enumerate(titles, 1):
        axes = figure.add_subplot(rows, columns, number)
        axes.set_title(title, loc="left", fontsize=9.5, fontweight="bold")
        axes.spines[["top", "right"]].set_visible(False)
        axes.spines[["left", "bottom"]].set_color(_GREY)
        axes.tick_params(labelsize=8, color=_GREY)
        axes.grid(color="#e8ebee")
        axes.set_axisbelow(True)
        for axis in (axes.xaxis, axes.yaxis):
            axis.label.set_fontsize(8.5)
            axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 2.5, 5, 10], min_n_ticks=3))
        panels.append(axes)
    return figure, panels


def _with_legend(figure: Figure, lines: dict[str, Any]) -> Figure:
    if lines:
        labels = [f" {_text(label)}" for label in lines]  # a leading underscore would hide it
        fitting = int(figure.get_figwidth() * 13 // (max(map(len, labels)) + 8))
        columns = max(1, min(len(labels), fitting))
        figure.set_figheight(figure.get_figheight() + 0.2 * math.ceil(len(labels) / columns))
        place: Any = "outside lower center"
        figure.legend(lines.values(), labels, loc=place, ncols=columns, frameon=False, fontsize=8.5)
    return figure


def _style(number: int) -> dict[str, Any]:
    # 7 colours and 4 dashes repeat after 28 lines, and a line that covers another lets it show.
    return {"color": _COLOURS[number % 7], "linestyle": _DASHES[number % 4], "linewidth": 1.5}


def _widen(axes: Any, values: pd.Series) -> None:
    """Keep differences in the last digits from filling the axis."""
    least = 1e-6 * values.abs().max()
    if values.max() - values.min() < least:
        axes.set_xlim(values.median() - least, values.median() + least)


def _plain_numbers(*axes: Any) -> None:
    for axis in axes:
        axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.9g}"))


def _powers_of_ten(*axes: Any) -> None:
    for axis in axes:
        low, high = axis.get_view_interval()
        if high < 10 * low:
            axis.set_view_interval(low / 3.2, high * 3.2)
        axis.set_major_locator(LogLocator(numticks=6))
        axis.set_major_formatter(FuncFormatter(lambda value, _: _power(value)))
        axis.set_minor_formatter(NullFormatter())
        axis.set_ticks([], minor=True)


def _power(value: float) -> str:
    exponent = round(math.log10(value))
    raised = str(exponent).translate(str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹"))
    return f"{value:g}" if 0 <= exponent <= 1 else f"10{raised}"


def _say(axes: Any, text: str) -> None:
    axes.set(xticks=[], yticks=[])
    axes.text(0.5, 0.5, text, ha="center", color=_GREY, transform=axes.transAxes)


def _label(record: dict[str, Any], name: str) -> str:
    note = record["notes"].get(name.partition("[")[0])
    return _text(f"{name} ({note})" if note and len(note) <= 20 else name)


def _objective_label(record: dict[str, Any]) -> str:
    return _label(record, record.get("objective_name") or "objective")


def _text(name: Any) -> str:
    """A name that matplotlib will not read as mathematics, and that SVG can hold."""
    text = re.sub("[\x00-\x1f\ud800-\udfff\ufffe\uffff]", " ", str(name))
    if len(text) > _NAME_LENGTH:
        text = text[: _NAME_LENGTH - 1] + "…"
    return text.replace("$", r"\$")
