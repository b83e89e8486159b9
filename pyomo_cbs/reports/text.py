"""A report as text for a terminal."""

import textwrap
from collections.abc import Sequence

from pyomo_cbs.model.names import printable
from pyomo_cbs.reports.document import Section, Table

_WIDTH, _ROWS = 100, 10


def as_text(sections: Sequence[Section]) -> str:
    """Of sections that hold only paragraphs and tables."""
    blocks = []
    for title, parts, *_ in (section for section in sections if not section.is_long):
        indent, lines = "  " * bool(title), [title] * bool(title)
        for part in parts:
            own = _lines(part) if isinstance(part, Table) else _wrapped(str(part))
            lines += [indent + line for line in own]
        blocks.append("\n".join(lines))
    return "\n\n".join(blocks)


def _wrapped(text: str, first: str = "", later: str = "") -> list[str]:
    wrapper = textwrap.TextWrapper(_WIDTH - 2, first, later, break_long_words=False)
    wrapper.break_on_hyphens = False
    return wrapper.wrap(printable(text))


def _lines(table: Table) -> list[str]:
    if not table.header:
        items = (line for (cell,) in table.rows[:_ROWS] for line in _wrapped(cell, "- ", "  "))
        return [*items, *table.remark(_ROWS)]
    rows = [list(map(printable, row)) for row in (table.header, *table.rows[:_ROWS])]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    pads = [str.rjust if place in table.numeric else str.ljust for place in range(len(widths))]
    lines = [
        "  ".join(pad(cell, width) for pad, cell, width in zip(pads, row, widths, strict=True))
        for row in rows
    ]
    return [*map(str.rstrip, lines), *table.remark(_ROWS)]
