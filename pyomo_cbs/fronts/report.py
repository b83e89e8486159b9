"""A front's table, its page and its display in a notebook. None of them needs an extra."""

import csv
import io
import math
from os import PathLike
from pathlib import Path
from typing import Any

from pyomo_cbs.fronts.result import RankedDesigns
from pyomo_cbs.reports import pages
from pyomo_cbs.reports.charts import most_varying
from pyomo_cbs.reports.document import Note, Part, Section, Table
from pyomo_cbs.reports.explorer import SCRIPTS, Column, column_of, explorer
from pyomo_cbs.reports.files import as_text, for_excel, write_output
from pyomo_cbs.reports.formatting import component_of, counted, is_on_bound, number
from pyomo_cbs.reports.margins import Slack, constraints_section

# The page stays small enough to send. Its designs share so many rows of variables and constraints.
_ROWS_ON_PAGE, _ROWS_IN_NOTEBOOK = 50_000, 4_000
_LEAST_LISTED, _MOST_LISTED = 10, 200  # variables of a design; and half as many constraints
_MOST_COLUMNS = 8  # variables in the table of designs
_MOST_MARGINS = 30  # components whose margins can be plotted
_FRAME_HEIGHT = 720


class Front(RankedDesigns):
    """The designs that `front` has found. It shows in a notebook, and writes its report."""

    def write(self, folder: str | PathLike[str]) -> Path:
        """Write front.csv and report.html into a folder, and return the page's path."""
        return write(self, folder)

    def _repr_html_(self) -> str:
        return as_fragment(self)


def prepare(folder: str | PathLike[str]) -> Path:
    """Make the folder. Raises OSError if it cannot be used, or holds a report of another kind."""
    path = Path(folder).expanduser().absolute()
    path.mkdir(parents=True, exist_ok=True)
    page = path / "report.html"
    if page.exists() and b"<title>Front of " not in page.read_bytes()[:2000]:
        raise FileExistsError(f"{page} is not the report of a front, and would be lost")
    return path


def write(front: RankedDesigns, folder: str | PathLike[str]) -> Path:
    path = prepare(folder)
    write_output(path / "front.csv", for_excel(_csv(front)))
    footer = (
        f"The search took {front.seconds:.1f} s and {counted(front.evaluations, 'evaluation')}. "
        "Every design is in front.csv, beside this page."
    )
    body = _Designs(front, _ROWS_ON_PAGE).parts() if len(front) else []
    page = pages.as_page(_title(front), _head(front) + body, footer, SCRIPTS if body else ())
    return write_output(path / "report.html", page)


def as_fragment(front: RankedDesigns) -> str:
    """Where a notebook may show no frame, the table of the knee and the ends remains."""
    parts: list[Part] = [Note(_title(front), "headline"), *_head(front)]
    if len(front):
        designs = _Designs(front, _ROWS_IN_NOTEBOOK)
        page = pages.as_page(_title(front), designs.parts(), scripts=SCRIPTS, framed=True)
        parts += [designs.landmarks(), pages.in_frame(_title(front), page, _FRAME_HEIGHT)]
    return pages.as_fragment(parts)


def _csv(front: RankedDesigns) -> str:
    header, rows = front._table()
    ours = [f"front.{name}" if name in header else name for name in ("rank", "knee")]
    text, knee = io.StringIO(), front.knee
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow([*ours, *map(as_text, header)])
    writer.writerows([rank, rank == knee, *map(as_text, row)] for rank, row in enumerate(rows))
    return text.getvalue()


def _title(front: RankedDesigns) -> str:
    return f"Front of {', '.join(front.names)}"


def _head(front: RankedDesigns) -> list[Part]:
    model = "" if front.model.name in ("unknown", None) else f"{front.model.name}: "
    pairs = zip(front.senses, front._titles(), strict=True)
    aims = ", ".join(f"{sense[:-2]}se {title}" for sense, title in pairs)
    return [model + aims, Note(front.message, "note" if len(front) else "bad")]


class _Designs:
    """Those of a front that has some."""

    def __init__(self, front: RankedDesigns, rows: int) -> None:
        self._front, self._knee, self._landmarks = front, front.knee or 0, front._landmarks()
        self._most = min(max(2 * rows // 3 // len(front), _LEAST_LISTED), _MOST_LISTED)
        described = zip(front._titles(), front.objectives.T.tolist(), front.senses, strict=True)
        self._objectives = [
            column_of(title, "Objectives", x, sense) for title, x, sense in described
        ]
        values = list(zip(*front._designs, strict=True))
        self._listed = most_varying(values, self._most)
        self._values = [values[place] for place in self._listed]
        self._variables = [
            column_of(front._variable_title(place), "Variables", values[place])
            for place in self._listed
        ]

    def parts(self) -> list[Part]:
        details, margins = [], []
        for rank in range(len(self._front)):
            slacks = self._front._slacks(rank)
            details.append(self._details(rank, slacks))
            margins.append(_least_margins(slacks))
        columns = [*self._objectives, *self._variables, *_margin_columns(margins)]
        return [explorer(columns, details, self._knee), self._table()]

    def landmarks(self) -> Table:
        rows = [
            (what, str(rank), *(column.texts[rank] for column in self._objectives))
            for what, rank in self._landmarks
        ]
        header = ("", "rank", *(column.title for column in self._objectives))
        return Table(header, rows, range(1, len(header)))

    def _table(self) -> Section:
        shown = [self._variables[place] for place in most_varying(self._values, _MOST_COLUMNS)]
        columns, count = [*self._objectives, *shown], len(self._front)
        ranks = [f"{rank}{' (knee)' * (rank == self._knee)}" for rank in range(count)]
        table = Table(
            ("rank", *(column.title for column in columns)),
            list(zip(ranks, *(column.texts for column in columns), strict=True)),
            [place for place, column in enumerate(columns, 1) if not column.labels],
            "front.csv",
            sortable=True,
        )
        aside = "click a heading to sort"
        if len(shown) < len(self._front._variables):
            aside = f"with the {len(shown)} variables that vary most; {aside}"
        return Section("Designs", [table], aside=aside, anchor="designs")

    def _details(self, rank: int, slacks: list[Slack]) -> Section:
        front, bests = self._front, self._landmarks[1:]
        rows = [
            (column.title, column.texts[rank], column.texts[best])
            for column, (_, best) in zip(self._objectives, bests, strict=True)
        ]
        parts: list[Part] = [Table(("objective", "value", "best"), rows, (1, 2))]
        if slacks:
            parts.append(constraints_section(slacks, self._most // 2, "front.constraints(rank)"))
        bounds = [front._bounds[place] for place in self._listed]
        variables = Table(
            ("variable", "value", "lower", "upper"),
            [
                (column.title, column.texts[rank], *(number(bound, 7) for bound in pair))
                for column, pair in zip(self._variables, bounds, strict=True)
            ],
            (1, 2, 3),
            "front.csv or front.design(rank)",
            len(front._variables) - len(bounds),
            [is_on_bound(x[rank], pair) for x, pair in zip(self._values, bounds, strict=True)],
        )
        parts.append(
            Section(
                "Variables",
                [variables],
                aside=f"{len(front._variables):,} in all; shaded: on a bound",
            )
        )
        return Section(f"Design {rank}{', the knee' * (rank == self._knee)}", parts)


def _least_margins(slacks: list[Slack]) -> dict[str, float]:
    """By the title of each component of inequalities: its tightest member's margin, or slack."""
    least: dict[str, float] = {}
    for row in slacks:
        if row.lower != row.upper:
            name, value = component_of(row.constraint), 100 * row.relative_slack
            title = f"margin of {name} (%)" if value == value else f"slack of {name}"
            value = 0.0 if row.active else value if value == value else row.slack
            least[title] = min(value, least.get(title, math.inf))
    return least


def _margin_columns(designs: list[dict[str, float]]) -> list[Column]:
    columns = []
    for title in list(dict.fromkeys(title for least in designs for title in least))[:_MOST_MARGINS]:
        values: list[Any] = [least.get(title) for least in designs]
        columns.append(Column(title, "Constraints", [number(value, 3) for value in values]))
    return columns
