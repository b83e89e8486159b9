"""A front's folder: front.csv, and one self-contained page. Neither needs an extra."""

import base64
import csv
import hashlib
import io
import itertools
import json
import math
from collections.abc import Iterable, Sequence
from html import escape
from importlib.resources import files
from os import PathLike
from pathlib import Path
from string import Template
from typing import TYPE_CHECKING, Any

import numpy as np

from pyomo_cbs.fronts import charts
from pyomo_cbs.fronts.charts import number
from pyomo_cbs.reports.files import as_text, for_excel, write_output
from pyomo_cbs.version import __version__

if TYPE_CHECKING:
    from pyomo_cbs.fronts.result import Front

_MOST_VARIABLES = 200  # on the page; front.csv has them all
_MOST_COLUMNS = 8  # with more variables, the table of designs leaves them out
_MOST_PAIRED = 4  # objectives that are also drawn pair by pair


def prepare(folder: str | PathLike[str]) -> Path:
    """Make the folder. Raises OSError if it cannot be used, or holds a report of another kind."""
    path = Path(folder).expanduser().absolute()
    path.mkdir(parents=True, exist_ok=True)
    page = path / "report.html"
    if page.exists() and b"<title>Front of " not in page.read_bytes()[:2000]:
        raise FileExistsError(f"{page} is not the report of a front, and would be lost")
    return path


def write(front: "Front", folder: str | PathLike[str]) -> Path:
    path = prepare(folder)
    write_output(path / "front.csv", for_excel(_csv(front)))
    return write_output(path / "report.html", _page(front))


def _csv(front: "Front") -> str:
    header, rows = front._table()
    ours = [f"front.{name}" if name in header else name for name in ("rank", "knee")]
    text, knee = io.StringIO(), front.knee
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow([*ours, *map(as_text, header)])
    writer.writerows([rank, rank == knee, *row] for rank, row in enumerate(rows))
    return text.getvalue()


def _page(front: "Front") -> str:
    templates = files(__package__) / "templates"
    script = (templates / "report.js").read_text(encoding="utf-8")
    knee = front.knee
    pairs = zip(front.senses, front._titles(), strict=True)
    return Template((templates / "report.html").read_text(encoding="utf-8")).substitute(
        title=escape(", ".join(front.names)),
        model=escape("" if front.model.name in ("unknown", None) else f"{front.model.name}: "),
        aims=escape(", ".join(f"{sense[:-2]}se {title}" for sense, title in pairs)),
        verdict="note" if len(front) else "bad",
        message=escape(front.message),
        body="" if knee is None else _body(front, knee),
        spent=f"{front.seconds:.1f} s and {front.evaluations:,} evaluations",
        version=__version__,
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )


def _body(front: "Front", knee: int) -> str:
    titles, designs = front._titles(), np.array(front._designs, float).reshape(len(front), -1)
    change = np.ptp(designs, axis=0) / np.maximum(np.abs(designs).max(axis=0), 1e-300)
    shown = np.sort(np.argsort(-change, kind="stable")[:_MOST_VARIABLES]).tolist()
    names = [front._variable_names[i] for i in shown]
    cells = [[number(x) for x in row] for row in np.hstack([front.objectives, designs[:, shown]])]
    bounds = [getattr(front._variables[i], "bounds", (None, None)) for i in shown]
    data = {
        "knee": knee,
        "cells": cells,
        "onBound": [
            [False] * len(titles) + list(map(_on_bound, row, bounds))
            for row in designs[:, shown].tolist()
        ],
    }
    values = [f'<td class="n" data-value>{cell}</td>' for cell in cells[knee]]
    objectives = [
        f"<tr><td>{escape(title)}</td>{value}{_numbers(_best_and_worst(column, sense))}</tr>"
        for title, value, column, sense in zip(
            titles, values, front.objectives.T, front.senses, strict=False
        )
    ]
    variables = [
        f"<tr><td>{escape(name)}</td>{value}{_numbers(limits)}</tr>"
        for name, value, limits in zip(names, values[len(titles) :], bounds, strict=True)
    ]
    columns = [*titles, *(names if len(names) <= _MOST_COLUMNS else ())]
    rows = [
        f'<tr data-rank="{rank}"><td>{rank}{" (knee)" * (rank == knee)}</td>'
        + "".join(f'<td class="n">{cell}</td>' for cell in row[: len(columns)])
        + "</tr>"
        for rank, row in enumerate(cells)
    ]
    omitted = designs.shape[1] - len(shown)
    more = f'<p class="note">{omitted:,} more, which vary less, are in front.csv.</p>'
    return f"""<div class="pair">
<section id="charts">{_charts(front, titles, knee)}</section>
<section id="design"><h2 aria-live="polite">Design {knee}, the knee</h2>
{_table(("objective", "value", "best", "worst"), objectives)}
<h3>Variables <small>shaded: on a bound</small></h3>
{_table(("variable", "value", "lower", "upper"), variables)}{more if omitted else ""}
</section></div>
<h2>All designs</h2>
{_table(("rank", *columns), rows)}
<script type="application/json" id="data">{json.dumps(data)}</script>"""


def _charts(front: "Front", titles: list[str], knee: int) -> str:
    values = front.objectives
    advice = "Click a design to see its variables, or step through them with the ← and → keys."
    if len(titles) == 2:
        return f'{charts.scatter(values, titles, knee, (720, 460))}<p class="note">{advice}</p>'
    parts = [
        charts.parallel(values, titles, front.senses, knee),
        f'<p class="note">Each line is a design, and lower is better on every axis. {advice}</p>',
    ]
    for x, y in itertools.combinations(range(len(titles) if len(titles) <= _MOST_PAIRED else 0), 2):
        parts.append(charts.scatter(values[:, [x, y]], (titles[x], titles[y]), knee, (355, 280)))
    return "\n".join(parts)


def _on_bound(value: float, bounds: Sequence[float | None]) -> bool:
    return any(
        b is not None and math.isclose(value, b, rel_tol=1e-6, abs_tol=1e-12) for b in bounds
    )


def _best_and_worst(values: np.ndarray, sense: str) -> list[float]:
    return sorted([values.min(), values.max()], reverse=sense == "maximize")


def _numbers(values: Iterable[Any]) -> str:
    return "".join(f'<td class="n">{"" if x is None else number(x)}</td>' for x in values)


def _table(header: Sequence[str], rows: list[str]) -> str:
    first, *others = map(escape, header)
    head = f"<th>{first}</th>" + "".join(f'<th class="n">{name}</th>' for name in others)
    table = f"<thead><tr>{head}</tr></thead><tbody>{''.join(rows)}</tbody>"
    return f'<div class="scroll"><table>{table}</table></div>'
