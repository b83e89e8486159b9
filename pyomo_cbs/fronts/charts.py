"""The chart that `Front.plot` draws."""

import itertools
from collections.abc import Sequence

import numpy as np

from pyomo_cbs.reports.charts import COLOURS, Axis, Chart, Panel, Series
from pyomo_cbs.reports.formatting import number

_MOST_PAIRED = 3  # objectives; more are drawn as parallel coordinates


def chart(
    values: np.ndarray, titles: Sequence[str], senses: Sequence[str], knee: int | None
) -> Chart:
    if knee is None:
        panels = [Panel("", Axis(), Axis(), [], "the front has no design")]
    elif len(titles) > _MOST_PAIRED:
        panels = [_parallel(values, titles, senses, knee)]
    else:
        pairs = itertools.combinations(zip(titles, values.T, strict=True), 2)
        panels = [_scatter(*across, *up, knee) for across, up in pairs]
    return Chart("The front", panels, height=3.4)


def _scatter(across: str, x: np.ndarray, up: str, y: np.ndarray, knee: int) -> Panel:
    """The points are not joined, since nothing need lie between them."""
    series = [
        Series("points", x, y, "designs", marker=4),
        Series("points", x[[knee]], y[[knee]], "knee", COLOURS[1], marker=9),
    ]
    return Panel("", Axis(across), Axis(up), series)


def _parallel(values: np.ndarray, titles: Sequence[str], senses: Sequence[str], knee: int) -> Panel:
    """An axis an objective, with its best value at the bottom, and a line a design."""
    maximised = np.array(senses) == "maximize"
    ends = values.min(axis=0), values.max(axis=0)
    best, worst = np.where(maximised, ends[::-1], ends)
    heights = (values - best) / np.where(worst != best, worst - best, 1.0)
    places = range(len(best))
    series = [Series("line", places, row, "designs", width=1, opacity=0.4) for row in heights]
    series.append(Series("line", places, heights[knee], "knee", COLOURS[1], width=2.5))
    for height, limits in ((-0.05, best), (1.05, worst)):
        texts = [number(limit, 5) for limit in limits]
        series.append(Series("texts", places, [height] * len(texts), texts=texts))
    x = Axis(labels=titles, limits=(-0.3, len(best) - 0.7))
    return Panel("", x, Axis(labels=("best", "worst"), limits=(-0.1, 1.1)), series)
