"""What a report says, apart from how it is laid out. All of its text is plain, but for `Markup`."""

from collections.abc import Iterable, Sequence
from itertools import islice
from numbers import Real
from typing import Any, Literal, NamedTuple

from pyomo_cbs.reports.charts import Chart
from pyomo_cbs.reports.formatting import number


class Table(NamedTuple):
    header: Sequence[str]  # empty for a list, whose rows have one cell
    rows: Sequence[Sequence[str]]
    numeric: Sequence[int] = ()  # the columns that are set to the right
    rest: str = ""  # where the rows that are left out can be had
    omitted: int = 0  # how many are left out already
    # For the first rows: whether it is shaded, the length of a bar in its last cell, from 0 to 1,
    # and the anchor to which its first cell links.
    marked: Sequence[bool] = ()
    bars: Sequence[float] = ()
    links: Sequence[str] = ()
    sortable: bool = False

    def remark(self, shown: int) -> list[str]:
        """A sentence on what is missing when so many rows are shown, if anything is."""
        count = max(len(self.rows) - shown, 0) + self.omitted
        return [f"... and {count:,} more{self.rest and f' in {self.rest}'}"] * (count > 0)


class Note(NamedTuple):
    text: str
    kind: Literal["note", "bad", "headline"] = "note"


class Markup(NamedTuple):
    html: str


class Section(NamedTuple):
    title: str
    parts: Sequence["Part"]
    is_long: bool = False  # it is only on the page
    aside: str = ""  # follows the title
    folded: bool = False
    anchor: str = ""


class SideBySide(NamedTuple):
    sections: Sequence[Section]


Part = str | Note | Table | Chart | Section | SideBySide | Markup


def table_of(
    header: Sequence[str], rows: Iterable[Sequence[Any]], most: int | None = None, **more: Any
) -> Table:
    """From at most so many rows of values. A column that holds a number is set to the right."""
    remaining = iter(rows)
    shown = list(islice(remaining, most))
    numeric = [
        place
        for place, column in enumerate(zip(*shown, strict=True))
        if any(isinstance(value, Real) for value in column)
    ]
    cells = [[number(value) for value in row] for row in shown]
    return Table(header, cells, numeric, omitted=sum(1 for _ in remaining))._replace(**more)
