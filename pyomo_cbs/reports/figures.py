"""The look that all plots share. They need neither pyplot nor a display."""

import io
import math
import re
import textwrap
from collections.abc import Sequence
from typing import Any

from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

# Okabe and Ito's colours, which readers with any kind of colour vision tell apart.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#222222")
GREY, RED = "#98a2ad", "#b3261e"
_NAME_LENGTH = 48
_TITLE_LETTERS = 9  # to an inch of panel
_TITLE_LINES = 4


class _Figure(Figure):
    def _repr_png_(self) -> bytes:
        """Notebooks show a plain Figure only once pyplot is in use."""
        image = io.BytesIO()
        self.savefig(image, format="png")
        return image.getvalue()


def new_figure(
    titles: Sequence[str],
    columns: int = 3,
    height: float = 2.55,
    size: tuple[float, float] | None = None,
) -> tuple[Figure, list[Any]]:
    columns = min(columns, len(titles))
    rows = math.ceil(len(titles) / columns)
    width = 7 if len(titles) == 1 else 10
    titles = [_wrapped(title, int(_TITLE_LETTERS * width / columns)) for title in titles]
    height += 0.17 * max(title.count("\n") for title in titles)
    size = size or (width, height + 0.6 if len(titles) == 1 else rows * height + 0.2)
    figure = _Figure(figsize=size)
    figure.set_layout_engine("constrained", h_pad=0.08, w_pad=0.08)
    panels = []
    for number, title in enumerate(titles, 1):
        axes = figure.add_subplot(rows, columns, number)
        axes.set_title(title, loc="left", fontsize=9.5, fontweight="bold")
        axes.spines[["top", "right"]].set_visible(False)
        axes.spines[["left", "bottom"]].set_color(GREY)
        axes.tick_params(labelsize=8, color=GREY)
        axes.grid(color="#e8ebee")
        axes.set_axisbelow(True)
        for axis in (axes.xaxis, axes.yaxis):
            axis.label.set_fontsize(8.5)
            axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 2.5, 5, 10], min_n_ticks=3))
        panels.append(axes)
    return figure, panels


def with_legend(figure: Figure, lines: dict[str, Any]) -> Figure:
    if lines:
        labels = [f" {plain_text(label)}" for label in lines]  # a leading underscore would hide it
        # 13 letters to an inch, and the sample of a line is as wide as 8.
        fitting = int(figure.get_figwidth() * 13 // (max(map(len, labels)) + 8))
        columns = max(1, min(len(labels), fitting))
        figure.set_figheight(figure.get_figheight() + 0.2 * math.ceil(len(labels) / columns))
        place: Any = "outside lower center"
        figure.legend(lines.values(), labels, loc=place, ncols=columns, frameon=False, fontsize=8.5)
    return figure


def plain_numbers(*axes: Any) -> None:
    for axis in axes:
        axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.9g}"))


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
    return "\n".join(plain_text(line, width + 1) for line in lines)


def plain_text(name: Any, length: int = _NAME_LENGTH) -> str:
    """A name that matplotlib will not read as mathematics, and that SVG can hold."""
    text = re.sub("[\x00-\x1f\ud800-\udfff\ufffe\uffff]", " ", str(name))
    if len(text) > length:
        text = text[: length - 1] + "…"
    return text.replace("$", r"\$")
