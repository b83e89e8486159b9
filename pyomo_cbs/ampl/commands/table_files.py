"""The files behind a table: AMPL's own .tab, and CSV."""

import csv
import io
import math
import re
from dataclasses import dataclass
from itertools import accumulate, chain
from typing import NamedTuple

from pyomo_cbs.ampl.syntax.faults import Fault, suggestion
from pyomo_cbs.ampl.syntax.printf import quoted
from pyomo_cbs.ampl.syntax.scanner import number, unquote
from pyomo_cbs.ampl.syntax.sets import as_text, show
from pyomo_cbs.formats import FormatError, numerals
from pyomo_cbs.formats.sheets import FORMULA, TOTAL, Row, csv_readings
from pyomo_cbs.formats.units import UNITS_LABEL, is_unit, with_unit

Cell = float | str | None

_ENDINGS = (".csv", ".tab", ".txt", ".tsv", ".dat")
_FLAGS = ("verbose", "overwrite")
_TAB_HEADER = re.compile(r"\s*ampl\.tab[ \t]+([0-9]{1,6})[ \t]+([0-9]{1,6})")
_TAB_WORD = re.compile(r"""(?:'[^'\n]*')+|(?:"[^"\n]*")+|#.*|\S+""")
_SEPARATORS = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
_LABEL = re.compile(r"0[0-9]+|[0-9]+[dD][0-9]+")  # such as a postcode, which is not a number
_DECIMAL_COMMA = re.compile(r"[-+]?[0-9]*,[0-9]+(?:[eE][-+]?[0-9]+)?")
_THOUSANDS = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")


class Layout(NamedTuple):
    file: str
    is_csv: bool
    separator: str | None = None
    has_header: bool = True


def layout(table: str, strings: list[str]) -> Layout:
    """From the strings of the declaration: a handler, a file and settings, any of them left out."""
    handler = strings[0] if strings else ""
    has_handler = handler.lower() in ("amplcsv", "csv", "ampltab")
    settings = dict(s.lower().split("=", 1) for s in strings if re.match(r"\w+=", s))
    others = [s for s in strings[has_handler:] if s not in _FLAGS and not re.match(r"\w+=", s)]
    names = [name for name in others if name.lower().endswith(_ENDINGS)]
    if strings and not (has_handler or names[:1] == [handler]):
        raise Fault(f"the table handler {handler[:60]!r} is not supported; use a .tab or .csv file")
    is_csv = (
        "csv" in handler.lower()
        if has_handler
        else not (handler or ".tab").lower().endswith(".tab")
    )
    file = names[0] if names else f"{others[0] if others else table}.{'csv' if is_csv else 'tab'}"
    separator = settings.get("sep")
    separator = _SEPARATORS.get(separator or "", separator)
    if separator is not None and (len(separator) != 1 or separator in '"\r\n'):
        raise Fault(f"sep must be one character, not {separator[:20]!r}")
    return Layout(file, is_csv, separator, settings.get("header") != "false")


@dataclass
class Sheet:
    names: list[str]
    rows: list[tuple[int, list[Cell]]]  # each with its place
    place: int  # of the header
    marks: str = ".,"  # the decimal marks that its numbers may have

    def position(self, name: str) -> int:
        headings = list(enumerate(self.names))
        found = (
            [i for i, other in headings if other == name]
            or [i for i, other in headings if other.lower() == name.lower()]
            or [i for i, other in headings if name.lower() in _names_in(other)]
        )
        if len(found) > 1:
            raise Fault(f"the table has {len(found)} columns named {name}", self.place)
        if not found:
            hint = suggestion(name, self.names) or f"; it has {', '.join(self.names[:20])[:200]}"
            raise Fault(f"the table has no column {name}{hint}", self.place)
        return found[0]

    def place_of_totals(self) -> int | None:
        """Of a last row that is called a total, and that sums a column above it."""
        if len(self.rows) < 3:
            return None
        place, last = self.rows[-1]
        if any(isinstance(cell, str) and TOTAL.fullmatch(cell) for cell in last):
            for *above, total in zip(*(cells for _, cells in self.rows), strict=True):
                numbers = [cell for cell in above if isinstance(cell, float)]
                if isinstance(total, float) and math.isclose(total, sum(numbers), rel_tol=1e-2):
                    return place
        return None

    def number(self, cell: float | str, label: str) -> float:
        if not isinstance(cell, str):
            return cell
        value = number(cell.replace("\N{MINUS SIGN}", "-"))
        if value is None:
            readings = {numerals.number(cell, mark) for mark in self.marks}
            value = readings.pop() if len(readings) == 1 else None
        if value is None:
            advice = "; write it with a decimal point and no separators or units"
            hint = advice if re.search("[0-9]", cell) else ""
            raise Fault(f"expected a number for {label} but found {show(cell)}{hint}")
        return float(value)


def parse(layout: Layout, text: str, start: int, wanted: list[str]) -> Sheet:
    """`start` is the place of the text, and `wanted` the columns that the declaration names."""
    lines = io.StringIO(text).readlines()
    places = list(accumulate(map(len, lines), initial=start))
    sheet = _csv(layout, text, places, wanted) if layout.is_csv else _tab(lines, places)
    for place, cells in sheet.rows:
        while layout.is_csv and len(cells) > len(sheet.names) and cells[-1] is None:
            cells.pop()
        if layout.is_csv:
            cells += [None] * (len(sheet.names) - len(cells))
        if len(cells) != len(sheet.names):
            problem = f"this row has {len(cells)} values, but the table has"
            raise Fault(f"{problem} {len(sheet.names)} columns", place)
    return sheet


def _tab(lines: list[str], places: list[int]) -> Sheet:
    header = _TAB_HEADER.match("".join(lines[:20]))
    split = ([w for w in _TAB_WORD.findall(line) if w[0] != "#"] for line in lines)
    rows = [(place, words) for place, words in zip(places, split, strict=False) if words]
    if not header or len(rows) < 2:
        problem = "a .tab file starts with 'ampl.tab', its numbers of key and data columns"
        raise Fault(f"{problem}, and a line of their names", places[0])
    place, names = rows[1]
    if len(names) != int(header[1]) + int(header[2]):
        raise Fault("the number of names differs from that in the line above", place)
    cells = [(place, [_tab_cell(word) for word in words]) for place, words in rows[2:]]
    return Sheet([unquote(name) for name in names], cells, place)


def _tab_cell(word: str) -> Cell:
    value = number(word)
    return None if word == "." else unquote(word) if value is None else value


def _csv(layout: Layout, text: str, places: list[int], wanted: list[str]) -> Sheet:
    try:
        readings = list(csv_readings(text, layout.separator or ",;\t|"))
    except FormatError as error:
        raise Fault(error.message, places[(error.line or 1) - 1]) from None
    names = {name.lower() for name in wanted}
    best: tuple[int, str, int, list[Row]] | None = None
    for rows, _, separator, _ in readings:
        for at, row in enumerate(rows[:20] if layout.has_header else rows[:1]):
            # A title may stand above the header, which is the row with most of the wanted names.
            found = (
                names.intersection(chain(*map(_names_in, row.texts)))
                if layout.has_header
                else row.cells
            )
            if best is None or len(found) > best[0]:
                best = len(found), separator, at, rows
    if best is None:
        raise Fault("the table is empty", places[0])
    _, separator, at, rows = best
    located = [(places[row.line - 1], row.texts) for row in rows]
    place, header = located[at] if layout.has_header else (places[0], wanted)
    body = [row for row in located[at + layout.has_header :] if row[1] not in (header, ["```"])]
    if len(body) > 1 and _holds_units(body[0][1], body[1][1]):
        del body[0]
    texts = [cell for _, cells in body for cell in cells]
    # 1,250 may be over a thousand, unless another number shows the comma to be the point.
    has_commas = separator != "," and any("," in text and _needs_mark(text, ",") for text in texts)
    has_groups = has_commas and any("." in text and _needs_mark(text, ",") for text in texts)
    for row_place, cells in body if has_commas else ():
        for column, cell in enumerate(cells):
            if "." in cell and _THOUSANDS.fullmatch(cell):
                if not has_groups:
                    problem = f"{cell} is ambiguous in a table with decimal commas"
                    raise Fault(f"{problem}; write it without separators", row_place)
                cells[column] = cell.replace(".", "")
    converted = [(place, [_csv_cell(cell, has_commas) for cell in cells]) for place, cells in body]
    has_points = any("." in text and _needs_mark(text, ".") for text in texts)
    return Sheet(header, converted, place, "," if has_commas else "." if has_points else ".,")


def _names_in(heading: str) -> list[str]:
    """With any unit and without, in lower case."""
    return [heading.lower(), *(name.lower() for name, _ in with_unit(heading))]


def _holds_units(cells: list[str], below: list[str]) -> bool:
    """Whether the first row has only units, and one of them above a number."""
    is_named = any(map(UNITS_LABEL.fullmatch, cells[:1]))
    if not (is_named or all(is_unit(cell) or cell.lower() in ("", "text") for cell in cells)):
        return False
    over_numbers = [a for a, b in zip(cells, below, strict=False) if numerals.looks_numeric(b)]
    return any(over_numbers) and not any(map(numerals.looks_numeric, cells))


def _needs_mark(text: str, mark: str) -> bool:
    """Whether it is a number with this decimal mark, and none with the other."""
    return [m for m in ".," if numerals.number(text, m) is not None] == [mark]


def _csv_cell(text: str, has_decimal_commas: bool) -> Cell:
    if text in ("", "."):
        return None
    if text[0] == "'" and FORMULA.match(text, 1):
        return text[1:]
    if has_decimal_commas and _DECIMAL_COMMA.fullmatch(text):
        return number(text.replace(",", "."))
    value = None if _LABEL.fullmatch(text) else number(text)
    return text if value is None else value


def write(layout: Layout, names: list[str], rows: list[list[Cell]], keys: int) -> str:
    if not layout.is_csv:
        lines = [f"ampl.tab {keys} {len(names) - keys}", "\t".join(map(quoted, names))]
        lines += ["\t".join("." if cell is None else quoted(cell) for cell in row) for row in rows]
        return "\n".join(lines) + "\n"
    text = io.StringIO()
    writer = csv.writer(text, delimiter=layout.separator or ",", lineterminator="\n")
    if layout.has_header:
        writer.writerow(map(spreadsheet_text, names))
    writer.writerows(map(spreadsheet_text, row) for row in rows)
    return text.getvalue()


def spreadsheet_text(cell: Cell) -> str:
    """An apostrophe goes before text that a spreadsheet would take for a formula."""
    if isinstance(cell, str) and FORMULA.match(cell):
        return f"'{cell}"
    return "" if cell is None else as_text(cell)
