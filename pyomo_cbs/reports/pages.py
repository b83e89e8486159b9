"""A report as HTML: one page that needs no other file, or a fragment for a notebook."""

import base64
import hashlib
import html
import json
import math
import re
from collections.abc import Sequence
from dataclasses import is_dataclass
from importlib.resources import files
from typing import Any

from pyomo_cbs.model.names import printable
from pyomo_cbs.reports.charts import Chart, Series
from pyomo_cbs.reports.document import Markup, Note, Part, Section, SideBySide, Table
from pyomo_cbs.version import __version__

IN_NOTEBOOK, _ON_PAGE = 20, 1000  # rows of a table
_SCROLLS = 25  # rows
_SHORT = 20  # letters of a cell that stays on one line
_PIXELS = 100  # to an inch of a chart
_ROW_WIDTH, _LONE_WIDTH = 1100, 700  # of the panels in a row, and of the only one


def as_page(
    title: str,
    parts: Sequence[Part],
    footer: str = "",
    scripts: Sequence[str] = (),
    framed: bool = False,
) -> str:
    """`scripts` names files in assets/. The browser is told to run no other, and to fetch nothing.

    A page that is `framed` by another has neither a heading nor a footer.
    """
    script = "\n".join(map(_asset, scripts))
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    policy = f"default-src 'none'; style-src 'unsafe-inline'; script-src 'sha256-{digest}'"
    body = as_html(parts)
    if not framed:
        footer = escaped(f"Made by pyomo-cbs {__version__}. {footer}".strip())
        body = f"<h1>{escaped(title)}</h1>\n{body}\n<footer>{footer}</footer>"
    return f"""\
<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<title>{escaped(title)}</title>
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="{policy}">
<style>
{_asset("report.css")}{_asset("page.css")}</style>
</head>
<body class="cbs-report{" framed" * framed}">
{body}
{script and f"<script>{script}</script>"}
</body>
</html>
"""


def as_fragment(parts: Sequence[Part]) -> str:
    short = [part for part in parts if not (isinstance(part, Section) and part.is_long)]
    # The classes keep a notebook from reading what lies between two $ in a name as mathematics.
    return (
        f"<style>{_asset('report.css')}</style>\n"
        f'<div class="cbs-report tex2jax_ignore mathjax_ignore">\n'
        f"{as_html(short, most=IN_NOTEBOOK)}\n</div>"
    )


def in_frame(title: str, page: str, height: int) -> Markup:
    """A page within a fragment. Its scripts and styles cannot reach the notebook's."""
    return Markup(
        f'<iframe title="{escaped(title)}" sandbox="allow-scripts" width="100%" height="{height}" '
        f'srcdoc="{html.escape(page)}"></iframe>'
    )


def as_html(parts: Sequence[Part], level: int = 2, most: int = _ON_PAGE) -> str:
    """With headings from this level down, and at most so many rows of each table."""
    return "\n".join(_part(part, level, most) for part in parts)


def escaped(text: str) -> str:
    """For an element or an attribute. A control character is spelled out."""
    return html.escape(text if text.isprintable() else printable(re.sub(r"\s", " ", text)))


def data_attribute(name: str, value: Any) -> str:
    """Hands plain data to a script, as JSON."""
    text = html.escape(json.dumps(_plain(value), separators=(",", ":")), quote=False)
    return "data-{}='{}'".format(name, text.replace("'", "&#39;"))


def _plain(value: Any) -> Any:
    if isinstance(value, float):
        return float(f"{value:.13g}") if math.isfinite(value) else None
    if isinstance(value, str):
        return html.unescape(escaped(value))
    if is_dataclass(value):
        value = vars(value)
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if hasattr(value, "tolist"):
        return _plain(value.tolist())
    return [_plain(item) for item in value] if isinstance(value, Sequence) else value


def _asset(name: str) -> str:
    return (files(__package__) / "assets" / name).read_text(encoding="utf-8")


def _part(part: Part, level: int, most: int) -> str:
    match part:
        case Note(text, kind):
            return f'<p class="{kind}">{escaped(text)}</p>'
        case Table():
            return _table(part, most)
        case Chart():
            return _chart(part)
        case Section():
            return _section(part, level, most)
        case SideBySide(sections):
            return f'<div class="side-by-side">{as_html(sections, level, most)}</div>'
        case Markup(text):
            return text
    return f"<p>{escaped(part)}</p>"


def _section(section: Section, level: int, most: int) -> str:
    title, aside = escaped(section.title), escaped(section.aside)
    heading = title + (aside and f" <small>{aside}</small>")
    anchor = section.anchor and f' id="{section.anchor}"'
    inner = as_html(section.parts, min(level + bool(title), 4), most)
    if section.folded:
        return f"<details{anchor}><summary>{heading}</summary>\n{inner}</details>"
    return f"<section{anchor}>{title and f'<h{level}>{heading}</h{level}>'}\n{inner}</section>"


def _table(table: Table, most: int) -> str:
    shown = table.rows[:most]
    marks = [' class="n"' * (place in table.numeric) for place in range(len(table.header) or 1)]
    classes = "rows" + " long" * (len(shown) > _SCROLLS) + " sortable" * table.sortable
    lines = [f'<div class="{classes}"><table>']
    if table.header:
        names = zip(marks, map(escaped, table.header), strict=True)
        lines.append(
            f"<thead><tr>{''.join(f'<th{m}>{name}</th>' for m, name in names)}</tr></thead>"
        )
    lines += ["<tbody>", *(_row(table, place, marks) for place in range(len(shown)))]
    lines.append("</tbody></table></div>")
    notes = [f"{len(shown):,} rows; the table scrolls"] * (len(shown) > _SCROLLS)
    if notes := notes + table.remark(most):
        lines.append(f'<p class="note">{escaped(" ".join(notes))}.</p>')
    return "\n".join(lines)


def _row(table: Table, place: int, marks: list[str]) -> str:
    cells = list(map(escaped, table.rows[place]))
    marks = [
        mark or ' class="short"' * (" " in cell and len(cell) <= _SHORT)
        for mark, cell in zip(marks, table.rows[place], strict=True)
    ]
    if any(link := table.links[place : place + 1]):
        cells[0] = f'<a href="#{link[0]}">{cells[0]}</a>'
    if any(bar := table.bars[place : place + 1]):
        marks = [*marks[:-1], f' class="n bar" style="--bar:{bar[0]:.0%}"']
    shade = ' class="marked"' * any(table.marked[place : place + 1])
    pairs = zip(marks, cells, strict=True)
    return f"<tr{shade}>{''.join(f'<td{mark}>{cell}</td>' for mark, cell in pairs)}</tr>"


def _chart(chart: Chart) -> str:
    width, height = _ROW_WIDTH // chart.columns, round(_PIXELS * chart.height)
    if len(chart.panels) == 1:
        width, height = _LONE_WIDTH, round(1.2 * height)
    lines = ['<div class="chart">']
    for panel in chart.panels:
        label = escaped(": ".join(filter(None, (chart.description, panel.title))))
        lines.append(
            f'<figure style="width:{width}px"><figcaption>{escaped(panel.title)}</figcaption>'
            f'<svg viewBox="0 0 {width} {height}" role="img" aria-label="{label}" '
            f"{data_attribute('panel', panel)}></svg></figure>"
        )
    lines.append("</div>")
    if entries := "".join(map(_legend_entry, chart.legend.values())):
        lines.append(f'<p class="legend">{entries}</p>')
    return "\n".join(lines)


def _legend_entry(series: Series) -> str:
    sample = f'<svg viewBox="0 0 28 12" {data_attribute("sample", _without_data(series))}></svg>'
    return f"<span>{sample}{escaped(series.label)}</span>"


def _without_data(series: Series) -> dict[str, Any]:
    return vars(series) | dict.fromkeys(("x", "y", "top"), ())
