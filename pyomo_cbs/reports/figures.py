"""A chart as a matplotlib figure, which needs neither pyplot nor a display."""

import io
import math
import re
import textwrap
from collections.abc import Sequence
from typing import Any

from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from pyomo_cbs.reports.charts import GREY, Axis, Chart, Panel, Series
from pyomo_cbs.reports.formatting import number

_FOOT = 0.04  # of a panel's height, where crosses stand
_NAME_LENGTH = 48
_TITLE_LETTERS = 9  # to an inch of panel
_TITLE_LINES = 4


class _Figure(Figure):
    def _repr_png_(self) -> bytes:
        """Notebooks show a plain Figure only once pyplot is in use."""
        image = io.BytesIO()
        self.savefig(image, format="png")
        return image.getvalue()


def as_figure(chart: Chart) -> Figure:
    titles = [panel.title for panel in chart.panels]
    figure, every_axes = _new_figure(titles, chart.columns, chart.height)
    legend = {}
    for axes, panel in zip(every_axes, chart.panels, strict=True):
        for series in panel.series:
            legend[series.label] = _draw(axes, series)
        _finish(axes, panel)
    return _with_legend(figure, {label: legend[label] for label in chart.legend})


def _draw(axes: Any, series: Series) -> Any:
    """Returns what stands for the series in the legend."""
    x, y, look = series.x, series.y, {"color": series.colour, "alpha": series.opacity}
    if series.kind == "band":
        return axes.fill_between(x, y, series.top, linewidth=0, **look)
    if series.kind == "texts":
        for *place, text in zip(x, y, series.texts, strict=True):
            axes.text(*place, _plain_text(text), ha="center", va="center", fontsize=8)
        return None
    if series.kind == "crosses":
        axes.margins(y=0.14)  # room for them below the rest
        return axes.plot(x, [_FOOT] * len(x), "x", transform=axes.get_xaxis_transform(), **look)[0]
    (line,) = axes.plot(
        x,
        y,
        marker="o" if series.marker else "",
        markersize=series.marker,
        linestyle="" if series.kind == "points" else (0, series.dashes) if series.dashes else "-",
        linewidth=series.width,
        drawstyle="steps-post" if series.kind == "steps" else "default",
        **look,
    )
    return line


def _finish(axes: Any, panel: Panel) -> None:
    if not panel.series:
        axes.set(xticks=[], yticks=[])
        axes.text(0.5, 0.5, panel.empty, ha="center", color=GREY, transform=axes.transAxes)
        return
    for name, axis in (("x", panel.x), ("y", panel.y)):
        axes.set(**{f"{name}scale": "log"} if axis.log else {})
        axes.set(**{f"{name}lim": axis.limits} if axis.limits else {})
        _set_ticks(getattr(axes, f"{name}axis"), axis)


def _set_ticks(drawn: Any, axis: Axis) -> None:
    drawn.set_label_text(_plain_text(axis.title), fontsize=8.5)
    if axis.labels:
        drawn.set_ticks(range(len(axis.labels)), list(map(_plain_text, axis.labels)))
    elif axis.log:
        low, high = drawn.get_view_interval()
        if high < 10 * low:
            drawn.set_view_interval(low / 3.2, high * 3.2)
        drawn.set_major_locator(LogLocator(numticks=6))
        drawn.set_major_formatter(FuncFormatter(lambda value, _: _power(value)))
        drawn.set_minor_formatter(NullFormatter())
        drawn.set_ticks([], minor=True)
    else:
        least = 1 if axis.whole else 3
        steps = [1, 2, 2.5, 5, 10]
        drawn.set_major_locator(MaxNLocator(5, steps=steps, integer=axis.whole, min_n_ticks=least))
        drawn.set_major_formatter(FuncFormatter(lambda value, _: number(value, 9)))


def _power(value: float) -> str:
    exponent = round(math.log10(value))
    raised = str(exponent).translate(str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹"))
    return f"{value:g}" if 0 <= exponent <= 1 else f"10{raised}"


def _new_figure(titles: Sequence[str], columns: int, height: float) -> tuple[Figure, list[Any]]:
    columns = min(columns, len(titles))
    rows = math.ceil(len(titles) / columns)
    width = 7 if len(titles) == 1 else 10
    titles = [_wrapped(title, int(_TITLE_LETTERS * width / columns)) for title in titles]
    height += 0.17 * max(title.count("\n") for title in titles)
    size = (width, height + 0.6 if len(titles) == 1 else rows * height + 0.2)
    figure = _Figure(figsize=size)
    figure.set_layout_engine("constrained", h_pad=0.08, w_pad=0.08)
    panels = []
    for place, title in enumerate(titles, 1):
        axes = figure.add_subplot(rows, columns, place)
        axes.set_title(title, loc="left", fontsize=9.5, fontweight="bold")
        axes.spines[["top", "right"]].set_visible(False)
        axes.spines[["left", "bottom"]].set_color(GREY)
        axes.tick_params(labelsize=8, color=GREY)
        axes.grid(color="#e8ebee")
        axes.set_axisbelow(True)
        panels.append(axes)
    return figure, panels


def _with_legend(figure: Figure, lines: dict[str, Any]) -> Figure:
    if lines:
        labels = [f" {_plain_text(label)}" for label in lines]  # a leading underscore would hide it
        # 13 letters to an inch, and the sample of a line is as wide as 8.
        fitting = int(figure.get_figwidth() * 13 // (max(map(len, labels)) + 8))
        columns = max(1, min(len(labels), fitting))
        figure.set_figheight(figure.get_figheight() + 0.2 * math.ceil(len(labels) / columns))
        place: Any = "outside lower center"
        figure.legend(lines.values(), labels, loc=place, ncols=columns, frameon=False, fontsize=8.5)
    return figure


def _wrapped(title: str, width: int) -> str:
    """In lines that keep to their panel, broken after a comma or a colon where that is enough."""
    lines = [""]
    for phrase in re.split("(?<=[,:]) ", title):
        if len(joined := f"{lines[-1]} {phrase}".lstrip()) <= width:
            lines[-1] = joined
        else:
            lines += textwrap.wrap(phrase, width)
    lines = [line for line in lines if line]
    if len(lines) > _TITLE_LINES:
        lines[_TITLE_LINES - 1 :] = [lines[_TITLE_LINES - 1] + "…"]
    return "\n".join(_plain_text(line, width + 1) for line in lines)


def _plain_text(name: str, length: int = _NAME_LENGTH) -> str:
    """A name that matplotlib will not read as mathematics, and that SVG can hold."""
    text = re.sub("[\x00-\x1f\ud800-\udfff\ufffe\uffff]", " ", name)
    if len(text) > length:
        text = text[: length - 1] + "…"
    return text.replace("$", r"\$")
