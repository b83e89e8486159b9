"""The files behind a table: AMPL's own .tab, and CSV."""

import csv
import io
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import accumulate
from typing import NamedTuple

from pyomo_cbs.ampl.syntax.faults import Fault, suggestion
from pyomo_cbs.ampl.syntax.printf import quoted
from pyomo_cbs.ampl.syntax.scanner import number, unquote
from pyomo_cbs.ampl.syntax.sets import as_text, show

Cell = float | str | None

_ENDINGS = (".csv", ".tab", ".txt", ".tsv", ".dat")
_FLAGS = ("verbose", "overwrite")
_TAB_HEADER = re.compile(r"\s*ampl\.tab[ \t]+([0-9]{1,6})[ \t]+([0-9]{1,6})")
_TAB_WORD = re.compile(r"""(?:'[^'\n]*')+|(?:"[^"\n]*")+|#.*|\S+""")
_SEPARATOR_LINE = re.compile(r'"?sep=(.)"?[ ,;]*\n')  # which Excel reads and writes
_SEPARATORS = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r\n]")
_LABEL = re.compile(r"0[0-9]+|[0-9]+[dD][0-9]+")  # such as a postcode, which is not a number
_DECIMAL_COMMA = re.compile(r"[-+]?[0-9]*,[0-9]+(?:[eE][-+]?[0-9]+)?")
_INFINITY = re.compile(r"\binf(inity)?$", re.IGNORECASE)
_TOTAL = re.compile("(grand )?(totals?|sum):?", re.IGNORECASE)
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
    has_decimal_commas: bool = False

    def position(self, name: str) -> int:
        found = [i for i, other in enumerate(self.names) if other == name] or [
            i for i, other in enumerate(self.names) if other.lower() == name.lower()
        ]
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
        if any(isinstance(cell, str) and _TOTAL.fullmatch(cell) for cell in last):
            for *above, total in zip(*(cells for _, cells in self.rows), strict=True):
                numbers = [cell for cell in above if isinstance(cell, float)]
                if isinstance(total, float) and math.isclose(total, sum(numbers), rel_tol=1e-2):
                    return place
        return None

    def number(self, cell: float | str, label: str) -> float:
        if not isinstance(cell, str):
            return cell
        text = cell.replace("\N{MINUS SIGN}", "-")
        text = _INFINITY.sub("Infinity", text)
        value = number(text.replace(",", ".") if self.has_decimal_commas else text)
        if value is None:
            advice = "; write it with a decimal point and no separators or units"
            hint = advice if re.search("[0-9]", cell) else ""
            raise Fault(f"expected a number for {label} but found {show(cell)}{hint}")
        return value


def parse(layout: Layout, text: str, start: int, wanted: list[str]) -> Sheet:
    """`start` is the place of the text, and `wanted` the columns that the declaration names."""
    lines = io.StringIO(text).readlines()
    places = list(accumulate(map(len, lines), initial=start))
    sheet = _csv(layout, lines, places, wanted) if layout.is_csv else _tab(lines, places)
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


def _csv(layout: Layout, lines: list[str], places: list[int], wanted: list[str]) -> Sheet:
    separators = layout.separator or ",;\t|"
    if lines and (named := _SEPARATOR_LINE.fullmatch(lines[0])):
        separators, lines, places = named[1], lines[1:], places[1:]
    names = {name.lower() for name in wanted}
    best: tuple[int, str, int, list[tuple[int, list[str]]]] | None = None
    for separator in separators:
        rows = list(_records(lines, places, separator))
        for at, (_, cells) in enumerate(rows[:20] if layout.has_header else rows[:1]):
            # A title may stand above the header, which is the row with most of the wanted names.
            score = (
                len(names & {cell.lower() for cell in cells}) if layout.has_header else len(cells)
            )
            if best is None or score > best[0]:
                best = score, separator, at, rows
    if best is None:
        raise Fault("the table is empty", places[0])
    _, separator, at, rows = best
    place, header = rows[at] if layout.has_header else (places[0], wanted)
    body = [row for row in rows[at + layout.has_header :] if row[1] != header]
    texts = [cell for _, cells in body for cell in cells]
    commas = [text for text in texts if _DECIMAL_COMMA.fullmatch(text)]
    # 1,250 may be over a thousand, unless another number shows the comma to be the point.
    has_commas = separator != "," and any(not _THOUSANDS.fullmatch(text) for text in commas)
    for row_place, cells in body if has_commas else ():
        for cell in cells:
            if "." in cell and _THOUSANDS.fullmatch(cell):
                problem = f"{cell} is ambiguous in a table with decimal commas"
                raise Fault(f"{problem}; write it without separators", row_place)
    converted = [(place, [_csv_cell(cell, has_commas) for cell in cells]) for place, cells in body]
    return Sheet(header, converted, place, has_commas)


def _records(
    lines: list[str], places: list[int], separator: str
) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    line = 0
    try:
        for cells in reader:
            cells = [cell.strip() for cell in cells]
            if any(cells):
                yield places[line], cells
            line = reader.line_num
    except csv.Error as error:
        raise Fault(f"cannot read this row: {error}", places[line]) from None


def _csv_cell(text: str, has_decimal_commas: bool) -> Cell:
    if text in ("", "."):
        return None
    if text[0] == "'" and _FORMULA.match(text, 1):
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
    if isinstance(cell, str) and _FORMULA.match(cell):
        return f"'{cell}"
    return "" if cell is None else as_text(cell)
