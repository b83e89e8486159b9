"""The report's plots, as matplotlib figures. They need neither pyplot nor a display."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from pyomo_cbs.reports.figures import (
    COLOURS,
    GREY,
    RED,
    new_figure,
    plain_numbers,
    plain_text,
    with_legend,
)
from pyomo_cbs.studies import summaries
from pyomo_cbs.studies.errors import StudyError
from pyomo_cbs.studies.results import Study

__all__ = ["convergence", "front", "profile", "spread", "sweep"]

MAX_PROBLEMS = 9
MAX_VARIABLES = 11  # with the objective, four rows of three panels
MAX_TRACES = 25
_MAX_LINES = 10
_MAX_MARKERS = 60  # on a line
_MAX_DOTS = 200  # for a method's seeds
_CURVE_POINTS = 150
_LEAST_GAP = 1e-10  # below it lies rounding
_UNIT_LENGTH = 20  # a longer note on a component is no unit
_GOLDEN_RATIO = 0.618  # its multiples, modulo 1, spread evenly
_DASHES = ("-", "--", "-.", ":")


def sweep(
    study: Study,
    parameter: str | None = None,
    model: str | None = None,
    *,
    variables: Sequence[str] | None = None,
) -> Figure:
    """The best objective and design against a parameter, a line for each setting of the others.

    With many such settings, the cases are drawn as points. Crosses mark cases with no design.
    `variables` may name Expressions too. By default they are all, or of many those that vary most.
    """
    plan = study._plan
    if parameter is None and len(plan.parameters) == 1:
        parameter = plan.parameters[0]
    if parameter not in plan.parameters:
        raise StudyError(f"name one of the swept parameters: {', '.join(plan.parameters)}")
    column = plan.columns[plan.parameters.index(parameter)]
    leaders = summaries.best_first(study.select(model)).drop_duplicates("case").sort_index()
    found = leaders[leaders["feasible"]]
    numeric = pd.api.types.is_numeric_dtype(leaders[column]) and np.isfinite(leaders[column]).all()
    x = leaders[column].astype(float) if numeric else leaders[column].map(plain_text)
    missing = x.drop(found.index)
    others = [other for other in plan.columns if other != column]
    lines = leaders.groupby(others, sort=False, dropna=False) if others else [((), leaders)]
    joined = len(lines) <= _MAX_LINES and len(lines) < len(leaders)

    record = study.record(found.index[0]) if len(found) else {"notes": {}}
    quantities = [(_objective_label(record), found["objective"])]
    quantities += [(_label(record, y.name), y) for y in _quantities(study, found, variables)]
    titles = [title for title, _ in quantities]
    figure, panels = new_figure(titles, columns=3 if len(titles) != 4 else 2)
    legend = {}
    for axes, (_, y) in zip(panels, quantities, strict=True):
        if not joined:
            axes.plot(x[found.index], y, "o", markersize=3, color=COLOURS[0])
        for number, (setting, runs) in enumerate(lines if joined else ()):
            order = x[runs.index].sort_values().index if numeric else runs.index
            style = _style(number) | ({} if numeric else {"linestyle": ""})
            marker = "o" if len(order) <= _MAX_MARKERS else ""
            (line,) = axes.plot(x[order], y.reindex(order), marker=marker, markersize=3.5, **style)
            if others and runs["feasible"].any():
                legend[", ".join(map("{} = {}".format, others, setting))] = line
        if len(missing):
            axes.margins(y=0.14)  # room for the crosses below the designs
            (legend["no feasible design"],) = axes.plot(
                missing,
                [0.04] * len(missing),
                "x",
                color=RED,
                transform=axes.get_xaxis_transform(),
            )
        if len(found) and (y % 1 == 0).all():
            axes.yaxis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))
        plain_numbers(axes.yaxis)
        if numeric:
            plain_numbers(axes.xaxis)
        heading = plan.heading(parameter)
        axes.set_xlabel(plain_text(_label(record, parameter) if heading == parameter else heading))
    return with_legend(figure, legend)


def _quantities(study: Study, runs: pd.DataFrame, names: Sequence[str] | None) -> list[pd.Series]:
    if names is not None:
        return [study.values(name, runs) for name in ([names] if isinstance(names, str) else names)]
    table = pd.DataFrame(map(study.design, runs.index), runs.index, dtype=float)
    change = ((table.max() - table.min()) / table.abs().max()).fillna(0)
    shown = change.rank(method="first", ascending=False) <= MAX_VARIABLES
    return [table[name] for name in table.columns[shown]]


def front(study: Study, second: str | None = None, model: str | None = None) -> Figure:
    """The nondominated designs, among all feasible runs. See `Study.front`."""
    best = study.front(second, model)
    second = second or study._plan.front or study._plan.parameters[0]
    runs = study.select(model).query("feasible")
    values = study.values(second, runs)
    record = study.record(runs.index[0]) if len(runs) else {"notes": {}}
    figure, (axes,) = new_figure([""], size=(7, 3.8))
    rest = runs.drop(best.index)
    (grey,) = axes.plot(values[rest.index], rest["objective"], ".", color=GREY)
    (line,) = axes.plot(
        values[best.index], best["objective"], marker="o", markersize=4, **_style(0)
    )
    axes.set(xlabel=plain_text(_label(record, second)), ylabel=plain_text(_objective_label(record)))
    plain_numbers(axes.xaxis, axes.yaxis)
    return with_legend(figure, {"nondominated": line} | ({"other runs": grey} if len(rest) else {}))


def convergence(study: Study, model: str | None = None, case: int | None = None) -> Figure:
    """The gap to the best value against evaluations: the median over seeds and the middle half.

    A run has no gap until it is feasible, so a curve starts when half of the runs are.
    """
    problems = _problems(study, model, case)
    figure, panels = new_figure([title for title, _ in problems])
    legend = {}
    for axes, (_, runs) in zip(panels, problems, strict=True):
        reference = summaries.references(runs).iloc[0]
        for number, method, rows in _methods(study, runs):
            traces = [_gaps(study.record(run), reference) for run in rows.index[:MAX_TRACES]]
            last = max(rows["evaluations"].fillna(0).max(), 2)
            first = min((trace[0, 1] for trace in traces if trace.shape[1] > 1), default=1)
            grid = np.geomspace(min(max(first, 1), last / 2), last, _CURVE_POINTS)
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
            _say(
                axes, "no search to show" if runs["feasible"].all() else "too few runs are feasible"
            )
    return with_legend(figure, legend if len(study._plan.methods) > 1 else {})


def spread(study: Study, model: str | None = None, case: int | None = None) -> Figure:
    """Each feasible run's objective as a dot, with the quartiles over seeds as a box."""
    problems = _problems(study, model, case)
    methods = len(study._plan.methods)
    titles = [title for title, _ in problems]
    longest = max(len(method["name"]) for method in study._plan.methods)
    columns = 3 if longest < 12 else 2
    figure, panels = new_figure(titles, columns, height=1.05 + 0.3 * methods)
    for axes, (_, runs) in zip(panels, problems, strict=True):
        labels = {}
        for number, method, rows in _methods(study, runs):
            values = rows["objective"][rows["feasible"]].to_numpy()
            lost = len(rows) - len(values)
            labels[number] = plain_text(method) + (f"\n{lost} not feasible" if lost else "")
            if len(values):
                colour = _style(number)["color"]
                low, middle, high = np.quantile(values, (0.25, 0.5, 0.75))
                axes.fill_betweenx([number - 0.3, number + 0.3], low, high, fc=colour, alpha=0.18)
                axes.vlines(middle, number - 0.3, number + 0.3, colour)
                if len(values) > _MAX_DOTS:
                    values = np.quantile(values, np.linspace(0, 1, _MAX_DOTS), method="nearest")
                jitter = (np.arange(len(values)) * _GOLDEN_RATIO + 0.5) % 1 - 0.5
                axes.plot(values, number + 0.44 * jitter, ".", c=colour, markersize=4, alpha=0.7)
        axes.set_yticks(list(labels), list(labels.values()))
        axes.set(ylim=(methods - 0.5, -0.5), xlabel="objective")
        axes.grid(False, axis="y")
        if runs["feasible"].any():
            _widen(axes, runs["objective"][runs["feasible"]])
            axes.xaxis.set_major_locator(MaxNLocator(3))
            plain_numbers(axes.xaxis)
        else:
            axes.set_xticks([])
    return figure


def profile(study: Study, metrics: Sequence[str] = ("objective", "evaluations")) -> Figure:
    """Dolan and Moré's performance profiles. See `Study.profile`."""
    metrics = [metrics] if isinstance(metrics, str) else metrics
    figure, panels = new_figure([f"by {metric}" for metric in metrics], height=3.3)
    numbers = {method["name"]: number for number, method in enumerate(study._plan.methods)}
    legend = {}
    for axes, metric in zip(panels, metrics, strict=True):
        shares = study.profile(metric)
        end = max(shares.index[-1] ** 1.08, 1.1)  # a little past the last step
        shares.loc[end] = shares.iloc[-1]
        for method in shares:
            style = _style(numbers[method])
            (legend[method],) = axes.step(shares.index, shares[method], where="post", **style)
        if end > 20:
            axes.set_xscale("log")
            _powers_of_ten(axes.xaxis)
        axes.set(xlim=(1, end), ylim=(-0.02, 1.02), ylabel="share of problems")
        axes.set_xlabel("within this factor of the best method")
    return with_legend(figure, legend)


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
        problems.append((": ".join(filter(None, parts)), rows))
    return problems


def _methods(study: Study, runs: pd.DataFrame) -> list[tuple[int, str, pd.DataFrame]]:
    groups = dict(iter(runs.groupby("method")))
    names = enumerate(method["name"] for method in study._plan.methods)
    return [(number, name, groups[name]) for number, name in names if name in groups]


def _gaps(record: dict[str, Any], reference: float) -> np.ndarray:
    """Two rows: evaluations, from 0, and the gap from then on."""
    sign = -1 if record["sense"] == "maximize" else 1
    steps = [(0, math.inf)] + [
        (evaluations, max((sign * objective - reference) / (1 + abs(reference)), _LEAST_GAP))
        for evaluations, _, objective, violation in record["trace"]
        if violation == 0 and objective is not None and record["feasible"]
    ]
    return np.array(steps).T


def _style(number: int) -> dict[str, Any]:
    # 7 colours and 4 dashes repeat after 28 lines, and a line that covers another lets it show.
    colour, dashes = COLOURS[number % len(COLOURS)], _DASHES[number % len(_DASHES)]
    return {"color": colour, "linestyle": dashes, "linewidth": 1.5}


def _widen(axes: Any, values: pd.Series) -> None:
    """Keep differences in the last digits from filling the axis."""
    least = 1e-6 * values.abs().max()
    if values.max() - values.min() < least:
        axes.set_xlim(values.median() - least, values.median() + least)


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
    axes.text(0.5, 0.5, text, ha="center", color=GREY, transform=axes.transAxes)


def _label(record: dict[str, Any], name: str) -> str:
    note = record["notes"].get(name.partition("[")[0])
    return f"{name} ({note})" if note and len(note) <= _UNIT_LENGTH else name


def _objective_label(record: dict[str, Any]) -> str:
    return _label(record, record.get("objective_name") or "objective")
