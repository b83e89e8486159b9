"""Find the table of cases in a CSV file or a workbook, and read its columns."""

import logging
import math
import re
from collections import Counter
from collections.abc import Callable
from os import PathLike, fspath
from os.path import exists
from typing import Any, NamedTuple

from pyomo_cbs.formats import FormatError
from pyomo_cbs.formats.numerals import decimal_mark, looks_numeric, number
from pyomo_cbs.formats.sheets import (
    TOTAL,
    Cell,
    Row,
    Sheet,
    csv_readings,
    is_workbook,
    workbook_sheets,
)
from pyomo_cbs.formats.text import decode_text, read_bytes
from pyomo_cbs.formats.units import UNITS_LABEL, bare_unit, is_unit, with_unit
from pyomo_cbs.studies import headings

logger = logging.getLogger(__name__)

_NAME = re.compile(r"[^\W\d][\w.]*(\[.*\][\w.]*)?")
_TRUTH = {"true": True, "false": False}
_SHEET = re.compile(r"(.*?\.xls[xm])#(.+)", re.IGNORECASE)
_ROUNDED = 1e-2  # by this share, a total may differ from the sum of the values as they are shown


class Column(NamedTuple):
    heading: str
    texts: list[str]
    values: list[Any] | Exception  # the error counts only if the column is a parameter's
    unit: str = ""


class _Table(NamedTuple):
    sheet: Sheet
    position: int  # of the header
    likeness: tuple[int, int]  # its cells that name a parameter, and that could

    @property
    def header(self) -> Row:
        return self.sheet.rows[self.position]


def read_case_table(path: str | PathLike[str], is_parameter: Callable[[str], bool]) -> list[Column]:
    """The columns below the header. `is_parameter` helps to tell the header from a title.

    `book.xlsx#Loads` names one sheet of a workbook.
    """

    def names_parameter(heading: str) -> bool:
        return headings.as_parameter(heading, is_parameter) is not None

    named = None if exists(path) else _SHEET.fullmatch(fspath(path))
    file, wanted = named.groups() if named else (path, None)
    raw, place = read_bytes(file), fspath(path)
    try:
        if is_workbook(raw):
            sheets = workbook_sheets(raw)
            table = _choose_sheet(sheets, wanted, names_parameter)
            place = f"{file}#{table.sheet.name}" if len(sheets) > 1 else place
        else:
            readings = csv_readings(decode_text(raw, path))
            table = _most_alike([_find_header(sheet, names_parameter) for sheet in readings])
        header, rows = table.header, _body(table, names_parameter, place)
        columns = _columns(header, rows, table.sheet, names_parameter, place)
    except FormatError as error:
        raise FormatError(error.message, place, error.line) from None
    if table.sheet.delimiter:
        _warn_of_code_page(raw, rows, path)
    return columns


def _warn_of_code_page(raw: bytes, rows: list[Row], path: str | PathLike[str]) -> None:
    if b"\0" in raw or raw.decode(errors="ignore").encode() == raw:
        return  # UTF-16 or valid UTF-8
    foreign = ((row.line, text) for row in rows for text in row.texts if not text.isascii())
    if doubtful := next(foreign, None):
        logger.warning(
            "%s:%d: the file is not in UTF-8, so %r was read as Western European. "
            "If that is wrong, save it as CSV UTF-8.",
            path,
            *doubtful,
        )


def _find_header(sheet: Sheet, names_parameter: Callable[[str], bool]) -> _Table:
    """The first of the rows that are most like a header."""
    best, seen = _Table(sheet, 0, (0, 0)), set()
    for position, row in enumerate(sheet.rows):
        names = tuple(filter(None, row.texts))
        numbers_cases = names[0] == "#" and len(names) > 1
        if (row.is_comment and not numbers_cases) or names in seen:
            continue
        if any(map(looks_numeric, names)):
            continue
        seen.add(names)
        bare = (next(with_unit(name), (name,))[0] for name in names)
        plausible = sum(bool(_NAME.fullmatch(name)) for name in bare)
        parameters = sum(map(names_parameter, names))
        if (parameters, plausible) > best.likeness:
            best = _Table(sheet, position, (parameters, plausible))
    return best


def _most_alike(tables: list[_Table]) -> _Table:
    best = max(tables, key=lambda table: table.likeness, default=None)
    if best is None or best.likeness == (0, 0):
        raise FormatError("found no header: one row must name the parameters")
    return best


def _choose_sheet(
    sheets: list[Sheet], wanted: str | None, names_parameter: Callable[[str], bool]
) -> _Table:
    """The sheet that is asked for, or else the only visible one that holds cases."""
    chosen = [s for s in sheets if s.name.casefold() == wanted.casefold()] if wanted else sheets
    if not chosen:
        raise FormatError(f"no such sheet; there are {', '.join(repr(s.name) for s in sheets)}")
    tables = [_find_header(s, names_parameter) for s in chosen if wanted or not s.hidden]

    def promise(table: _Table) -> tuple[bool, bool, bool]:
        below = table.sheet.rows[table.position + 1 :]
        texts = [text for row in below if row.texts != table.header.texts for text in row.texts]
        # A sheet that lists the parameters one below the other only explains them.
        holds_cases = bool(texts) and not any(map(names_parameter, set(texts)))
        return table.likeness[0] > 0, holds_cases, any(map(looks_numeric, texts))

    ranks = [promise(table) if table.likeness > (0, 0) else () for table in tables]
    rivals = [table for table, rank in zip(tables, ranks, strict=True) if rank == max(ranks)]
    best = _most_alike(rivals)
    if len(rivals) > 1:
        names = " and ".join(repr(table.sheet.name) for table in rivals)
        raise FormatError(
            f"the sheets {names} may each hold the cases; "
            f"choose one by adding #{best.sheet.name} to the file's name"
        )
    return best


def _body(table: _Table, names_parameter: Callable[[str], bool], place: str) -> list[Row]:
    """The rows below the header, without comments and repeated headers."""
    rows, header = table.sheet.rows, table.header
    for row in rows[: table.position]:
        first, *rest = filter(None, row.texts)
        if all(map(looks_numeric, (first, *rest))):
            raise FormatError("these values stand above the header", line=row.line)
        if rest and names_parameter(first.rstrip(":= ")) and looks_numeric(rest[0]):
            logger.warning(
                "%s:%d: %r stands above the header, so it is not set; give it a column.",
                *(place, row.line, first),
            )
    below = rows[table.position + 1 :]
    below = [row for row in below if row.texts != header.texts and not row.is_comment]
    if hidden := [row.line for row in below if row.hidden]:
        logger.warning("%s:%d: hidden rows are cases too (%d).", place, hidden[0], len(hidden))
    return below


def _columns(
    header: Row, rows: list[Row], sheet: Sheet, names_parameter: Callable[[str], bool], place: str
) -> list[Column]:
    names = dict(enumerate(header.texts))
    name, count = Counter(filter(None, names.values())).most_common(1)[0]
    if count > 1 and (names_parameter(name) or not headings.is_label(name)):
        raise FormatError(f"{count} columns are named {name!r}", line=header.line)
    data = [p for p, name in names.items() if names_parameter(name) or not headings.is_label(name)]
    units = rows[0] if rows and _holds_units(rows[0], rows[1:], data) else Row(0, [])
    rows = [row for row in rows if row.texts != units.texts]
    if len(rows) > 2 and _holds_totals(rows[-1], rows[:-1], data):
        logger.warning("%s:%d: this row of totals is not a case.", place, rows.pop().line)
    if not rows:
        raise FormatError("there are no cases below the header", line=header.line)
    names = _with_unnamed(names, rows, spills=bool(sheet.delimiter))

    cells = {p: [(row.line, _bare(row.cell(p), names[p])) for row in rows] for p in names}
    numeric = [p for p in names if all(looks_numeric(cell.text) for _, cell in cells[p])]
    if not sheet.delimiter:  # a workbook tells the text 007 from a number
        numeric = [p for p in numeric if not any(_is_code(cell) for _, cell in cells[p])]
    written = [(n, c.text) for p in numeric if p in data for n, c in cells[p] if c.number is None]
    # Commas between cells, or none at all, mark a file in which 1.125 has its plain meaning.
    mark = decimal_mark(written, plain=sheet.delimiter in ("", ",") or len(header.cells) == 1)
    columns = []
    for p, name in names.items():
        values: list[Any] | Exception
        try:
            values = _values(name, cells[p], mark if p in numeric else None, not sheet.delimiter)
        except FormatError as error:
            values = FormatError(error.message, place, error.line)
        texts = [_unquoted(cell.text) for _, cell in cells[p]]
        unit = bare_unit(units.cell(p).text) if p in data else ""
        columns.append(Column(name, texts, values, unit))
    return columns


def _holds_units(row: Row, below: list[Row], data: list[int]) -> bool:
    """Whether the first row gives units. A case with `n/a` for its values must not pass for one."""
    texts = {p: row.cell(p).text for p in data}
    labels = [text for p, text in enumerate(row.texts) if text and p not in data]
    if not below or any(map(looks_numeric, texts.values())):
        return False
    if any(map(UNITS_LABEL.fullmatch, row.texts[:1] + labels)):
        return True
    numeric = [p for p in data if any(looks_numeric(other.cell(p).text) for other in below)]
    others = labels + [text for p, text in texts.items() if text and p not in numeric]
    return any(is_unit(texts[p]) for p in numeric) and all(
        is_unit(text) or text.lower() == "text" for text in others
    )


def _holds_totals(row: Row, above: list[Row], data: list[int]) -> bool:
    """Whether the last row is called a total, and is one. Otherwise it is a case."""

    def adds_up(place: int, mark: str) -> bool:
        total, *values = (number(each.cell(place).text, mark) for each in (row, *above))
        exact = sum(value or 0 for value in values)
        return total is not None and math.isclose(total, exact, rel_tol=_ROUNDED)

    filled = [p for p in data if row.cell(p).text and not TOTAL.fullmatch(row.cell(p).text)]
    return any(map(TOTAL.fullmatch, row.texts)) and all(
        adds_up(p, ".") or adds_up(p, ",") for p in filled
    )


def _with_unnamed(names: dict[int, str], rows: list[Row], spills: bool) -> dict[int, str]:
    """The columns to read. One without a name may hold an index on the left, or notes.

    Where a cell `spills`, anything beyond the header's end may be the rest of the one before.
    """
    first = min(place for place, name in names.items() if name)
    kept = {place: name for place, name in names.items() if name}
    for row in rows:
        for place, text in enumerate(row.texts):
            if not text or names.get(place):
                continue
            is_index = place < first and (text.isdecimal() or not looks_numeric(text))
            is_note = not looks_numeric(text) and (place in names or not spills)
            if not (is_index or is_note):
                hint = "If a comma here is part of a number, separate the cells by semicolons"
                raise FormatError(
                    f"{text!r} stands in column {place + 1}, which has no name. "
                    + (hint if spills and place > first else "Name the column, or clear it"),
                    line=row.line,
                )
            kept[place] = ""
    return dict(sorted(kept.items()))


def _values(name: str, cells: list[tuple[int, Cell]], mark: str | None, typed: bool) -> list[Any]:
    """Numbers if a decimal `mark` is given, and otherwise text. A workbook's cells are `typed`."""
    for line, cell in cells:
        if not cell.text:
            raise FormatError(f"no value for {name!r}; fill or remove the row", line=line)
        if cell.fault:
            raise FormatError(f"{cell.text!r} under {name!r} {cell.fault}", line=line)
        if "\n" in cell.text and not typed:
            raise FormatError(f"the value of {name!r} spans lines; close its quote", line=line)
    if mark:
        return [number(c.text, mark) if c.number is None else c.number for _, c in cells]
    if any(c.number is not None if typed else looks_numeric(c.text) for _, c in cells):
        line, cell = next(
            pair for pair in cells if not looks_numeric(pair[1].text) or _is_code(pair[1])
        )
        alone = line == cells[0][0] and cell.text.isalpha()
        units = " If this row gives units, put them in brackets." if alone else ""
        raise FormatError(
            f"{cell.text!r} is not a number, as other values of {name!r} are.{units} "
            "If they are all meant as text, put an apostrophe before each number",
            line=line,
        )
    return [_TRUTH.get(cell.text.lower(), _unquoted(cell.text)) for _, cell in cells]


def _bare(cell: Cell, heading: str) -> Cell:
    """`10 kg` under `cap [kg]` is 10."""
    amount, gap, unit = cell.text.rpartition(" ")
    repeats = gap and heading.endswith((f"[{unit}]", f"({unit})")) and looks_numeric(amount)
    return Cell(amount) if repeats else cell


def _is_code(cell: Cell) -> bool:
    return cell.number is None and bool(re.fullmatch(r"0\d+", cell.text))


def _unquoted(text: str) -> str:
    """As in a spreadsheet, an apostrophe before a number makes it text."""
    return text[1:] if text.startswith("'") and looks_numeric(text[1:]) else text
