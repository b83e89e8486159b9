"""A report's sections as text for a terminal, and as HTML for a notebook or a page."""

import textwrap
from collections.abc import Sequence
from html import escape
from typing import NamedTuple

from pyomo_cbs.model.names import printable
from pyomo_cbs.version import __version__

_WIDTH = 100
_IN_TEXT, _IN_NOTEBOOK, _ON_PAGE = 10, 20, 1000  # rows of a table
_SCROLLS = 25

# A notebook has its own colours, which may be dark, and its own rules for tables.
_STYLE = """\
.cbs-report { max-width: 900px; line-height: 1.5; }
.cbs-report h2 { margin: 1.3em 0 .4em; padding-bottom: 3px; border-bottom: 2px solid #0072b2;
  font-size: 1.2em; }
.cbs-report p { margin: .4em 0; overflow-wrap: anywhere; }
.cbs-report .note { opacity: .7; font-size: .9em; }
.cbs-report .rows { overflow: auto; margin: .5em 0; }
.cbs-report .long { max-height: 32em; }
.cbs-report table { margin: 0; border-collapse: collapse; table-layout: auto; font-size: .93em;
  font-variant-numeric: tabular-nums; }
.cbs-report table th, .cbs-report table td { padding: 3px 10px; border-bottom: 1px solid #8884;
  text-align: left; vertical-align: top; }
.cbs-report table td:only-child { overflow-wrap: anywhere; }
.cbs-report table td:nth-child(2) { white-space: nowrap; }
.cbs-report table .n { text-align: right; white-space: nowrap; }"""
_PAGE_STYLE = """\
body { margin: 0 auto; max-width: 900px; padding: 28px 24px 48px; background: #fff; color: #1c2630;
  font: 15px/1.5 system-ui, "Segoe UI", Roboto, Helvetica, Arial, sans-serif; }
h1 { margin: 0 0 8px; font-size: 28px; overflow-wrap: anywhere; }
th { position: sticky; top: 0; background: #fff; }
footer { margin-top: 40px; color: #566370; font-size: 13px; }
@media print { .cbs-report .rows { max-height: none; overflow: visible; } }"""


class Table(NamedTuple):
    header: Sequence[str]  # empty for a list, whose rows have one cell
    rows: Sequence[Sequence[str]]
    numeric: Sequence[int] = ()  # the columns that are set to the right
    rest: str = ""  # where the rows that are left out can be had


class Section(NamedTuple):
    title: str
    parts: Sequence[str | Table]
    is_long: bool = False  # it is only on the page


def as_text(sections: Sequence[Section]) -> str:
    blocks = []
    for title, parts, _ in (section for section in sections if not section.is_long):
        indent, lines = "  " * bool(title), [title] * bool(title)
        for part in parts:
            own = _lines(part) if isinstance(part, Table) else _wrapped(part)
            lines += [indent + line for line in own]
        blocks.append("\n".join(lines))
    return "\n\n".join(blocks)


def _wrapped(text: str, first: str = "", later: str = "") -> list[str]:
    wrapper = textwrap.TextWrapper(_WIDTH - 2, first, later, break_long_words=False)
    wrapper.break_on_hyphens = False
    return wrapper.wrap(printable(text))


def _lines(table: Table) -> list[str]:
    if not table.header:
        items = (line for (cell,) in table.rows[:_IN_TEXT] for line in _wrapped(cell, "- ", "  "))
        return [*items, *_omitted(table, _IN_TEXT)]
    rows = [list(map(printable, row)) for row in (table.header, *table.rows[:_IN_TEXT])]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    pads = [str.rjust if place in table.numeric else str.ljust for place in range(len(widths))]
    lines = [
        "  ".join(pad(cell, width) for pad, cell, width in zip(pads, row, widths, strict=True))
        for row in rows
    ]
    return [*map(str.rstrip, lines), *_omitted(table, _IN_TEXT)]


def _omitted(table: Table, most: int) -> list[str]:
    count = len(table.rows) - most
    return [f"... and {count:,} more{table.rest and f' in {table.rest}'}"] * (count > 0)


def as_fragment(sections: Sequence[Section]) -> str:
    short = [section for section in sections if not section.is_long]
    return f"<style>{_STYLE}</style>\n{_body(short, _IN_NOTEBOOK)}"


def as_page(title: str, sections: Sequence[Section]) -> str:
    return f"""\
<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{_safe(title)}</title>
<style>
{_PAGE_STYLE}
{_STYLE}
</style>
</head>
<body>
<h1>{_safe(title)}</h1>
{_body(sections, _ON_PAGE)}
<footer>pyomo-cbs {__version__}</footer>
</body>
</html>
"""


def _body(sections: Sequence[Section], most: int) -> str:
    # The classes keep a notebook from reading what lies between two $ in a name as mathematics.
    lines = ['<div class="cbs-report tex2jax_ignore mathjax_ignore">']
    for title, parts, _ in sections:
        lines += [f"<h2>{_safe(title)}</h2>"] * bool(title)
        lines += [_html(p, most) if isinstance(p, Table) else f"<p>{_safe(p)}</p>" for p in parts]
    return "\n".join([*lines, "</div>"])


def _html(table: Table, most: int) -> str:
    def row(cells: Sequence[str], tag: str) -> str:
        marks = (' class="n"' * (place in table.numeric) for place in range(len(cells)))
        pairs = zip(marks, cells, strict=True)
        return f"<tr>{''.join(f'<{tag}{mark}>{_safe(cell)}</{tag}>' for mark, cell in pairs)}</tr>"

    shown = table.rows[:most]
    lines = [f'<div class="rows{" long" * (len(shown) > _SCROLLS)}"><table>']
    lines += [f"<thead>{row(table.header, 'th')}</thead>"] * bool(table.header)
    lines += ["<tbody>", *(row(cells, "td") for cells in shown), "</tbody></table></div>"]
    notes = [f"{len(shown):,} rows; the table scrolls"] * (len(shown) > _SCROLLS)
    if notes := notes + _omitted(table, most):
        lines.append(f'<p class="note">{_safe(" ".join(notes))}.</p>')
    return "\n".join(lines)


def _safe(text: str) -> str:
    return escape(printable(text))
