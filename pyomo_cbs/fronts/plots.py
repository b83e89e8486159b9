"""A front as a matplotlib figure."""

import itertools
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.figure import Figure

from pyomo_cbs.reports.figures import (
    COLOURS,
    GREY,
    new_figure,
    plain_numbers,
    plain_text,
    with_legend,
)

if TYPE_CHECKING:
    from pyomo_cbs.fronts.result import Front

_MOST_PAIRED = 3  # objectives; more are drawn as parallel coordinates


def plot(front: "Front") -> Figure:
    titles = [plain_text(title) for title in front._titles()]
    if len(titles) > _MOST_PAIRED:
        figure, (axes,) = new_figure([""], size=(9, 4))
        lines = _parallel(front, axes, titles)
    else:
        pairs = list(itertools.combinations(range(len(titles)), 2))
        size = (7, 4) if len(pairs) == 1 else (10.5, 3.4)
        figure, panels = new_figure([""] * len(pairs), size=size)
        for axes, (x, y) in zip(panels, pairs, strict=True):
            lines = _scatter(front, axes, x, y)
            axes.set(xlabel=titles[x], ylabel=titles[y])
    return with_legend(figure, dict(zip(("designs", "knee"), lines, strict=False)))


def _scatter(front: "Front", axes: Any, x: int, y: int) -> list[Any]:
    """The points are not joined, since nothing need lie between them."""
    values = front.objectives[:, [x, y]]
    lines = axes.plot(*values.T, "o", markersize=4, color=COLOURS[0])
    if len(front):
        lines += axes.plot(*values[front.knee], "D", markersize=8, color=COLOURS[1])
    plain_numbers(axes.xaxis, axes.yaxis)
    return lines


def _parallel(front: "Front", axes: Any, titles: list[str]) -> list[Any]:
    """An axis an objective, with its best value at the bottom, and a line a design."""
    axes.set_xticks(range(len(titles)), titles)
    axes.set(ylim=(-0.1, 1.1), xlim=(-0.3, len(titles) - 0.7))
    axes.set_yticks([0, 1], ["best", "worst"])
    if not len(front):
        return []
    values, maximised = front.objectives, np.array(front.senses) == "maximize"
    ends = values.min(axis=0), values.max(axis=0)
    best, worst = np.where(maximised, ends[::-1], ends)
    heights = (values - best) / np.where(worst != best, worst - best, 1.0)
    for place, limits in enumerate(zip(best, worst, strict=True)):
        axes.vlines(place, 0, 1, GREY)
        for height, value in zip((-0.05, 1.05), limits, strict=True):
            axes.text(place, height, f"{value:,.5g}", ha="center", va="center", fontsize=8)
    lines = axes.plot(heights.T, color=COLOURS[0], alpha=0.4, linewidth=1)
    return [lines[0], *axes.plot(heights[front.knee], color=COLOURS[1], linewidth=2.5)]
