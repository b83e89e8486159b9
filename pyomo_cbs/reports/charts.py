"""What a chart shows, as plain data. A page draws it with assets/charts.js, `figures` otherwise."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

from pyomo_cbs.reports.formatting import number

Numbers = Any  # a sequence or an array

# Okabe and Ito's colours, which readers with any kind of colour vision tell apart.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#222222")
GREY, RED = "#98a2ad", "#b3261e"
# Lengths of dash and gap, in widths of the line.
_DASHES = ((), (4, 2), (6, 2, 1, 2), (1, 2))


@dataclass(frozen=True)
class Axis:
    title: str = ""
    labels: Sequence[str] = ()  # of categories, which lie at 0, 1, ...
    limits: tuple[float, float] | None = None  # by default, those of the data
    log: bool = False
    whole: bool = False  # whether only whole numbers have ticks


@dataclass(frozen=True)
class Series:
    """A line breaks at a value that is not finite.

    A band lies between `y` and `top`. Crosses stand at the foot of the panel, and have no `y`.
    """

    kind: Literal["points", "line", "steps", "band", "crosses", "texts"]
    x: Numbers
    y: Numbers = ()
    label: str = ""  # in the legend
    colour: str = COLOURS[0]
    dashes: Sequence[int] = ()
    marker: float = 0.0  # its diameter in points
    width: float = 1.5
    opacity: float = 1.0
    top: Numbers = ()
    texts: Sequence[str] = ()


@dataclass(frozen=True)
class Panel:
    title: str
    x: Axis
    y: Axis
    series: Sequence[Series]
    # Why there is nothing to see. A page leaves the panel out; a figure without series says it.
    empty: str = ""


@dataclass(frozen=True)
class Chart:
    description: str  # for those who cannot see it
    panels: Sequence[Panel]
    columns: int = 3
    height: float = 2.55  # of a row of panels, in inches

    @property
    def legend(self) -> dict[str, Series]:
        return {s.label: s for panel in self.panels for s in panel.series if s.label}


def worth_showing(chart: Chart) -> list[Chart]:
    """The chart without its empty panels, if it has any other."""
    panels = [panel for panel in chart.panels if not panel.empty]
    return [replace(chart, panels=panels)] if panels else []


def style(place: int) -> dict[str, Any]:
    """7 colours and 4 dashes repeat after 28 lines, and a line that covers another lets it show."""
    return {"colour": COLOURS[place % len(COLOURS)], "dashes": _DASHES[place % len(_DASHES)]}


def categories(values: Iterable[Any]) -> list[str]:
    """The distinct values as text, in the order in which they come."""
    return [text for text in dict.fromkeys(number(value, 12) for value in values) if text]


def has_text(values: Iterable[Any]) -> bool:
    return any(isinstance(value, str) for value in values)


def most_varying(columns: Sequence[Sequence[Any]], count: int) -> list[int]:
    """The places, in order, of so many columns whose values differ most."""
    ranked = sorted(range(len(columns)), key=lambda place: -variation(columns[place]))
    return sorted(ranked[:count])


def variation(values: Sequence[Any]) -> float:
    """The range over the largest size. Any two names are as far apart as a number is from 0."""
    known = [value for value in values if value is not None and value == value]
    if has_text(known):
        return float(len(set(known)) > 1)
    size = max(map(abs, known), default=0.0)
    return size and (max(known) - min(known)) / size
