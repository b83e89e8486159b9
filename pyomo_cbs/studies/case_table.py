"""Read a table of cases from a CSV file, as spreadsheets in any locale save it."""

import csv
import io
import logging
import re
from collections import Counter
from collections.abc import Callable
from decimal import Decimal
from os import PathLike
from typing import Any, NamedTuple

from pyomo_cbs.formats import FormatError
from pyomo_cbs.formats.text import decode_text, read_bytes

logger = logging.getLogger(__name__)

# The first wins a tie, so that a single column of `1,5` holds decimal commas.
_DELIMITERS = ";\t,|"
_NAME = re.compile(r"[^\W\d][\w.]*(\[.*\][\w.]*)?")
_SPACES = dict.fromkeys(map(ord, "\u00a0\u2009\u202f"), " ")
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\ufeff"))
_REMARKS = re.compile("(remark|note|comment|description)s?", re.IGNORECASE)
_COMMENT = re.compile("#( |$)")  # not #DIV/0!, nor a size such as #8
_TRUTH = {"true": True, "false": False}
_OTHER_MARK = {".": ",", ",": "."}


class _Row(NamedTuple):
    line: int
    cells: list[str]


class _Cell(NamedTuple):
    line: int
    text: str


def read_case_table(
    path: str | PathLike[str], is_parameter: Callable[[str], bool]
) -> tuple[list[str], list[list[Any]]]:
    """The header and the rows of values. `is_parameter` helps to tell the header from a title."""
    raw = read_bytes(path)
    text = decode_text(raw, path)
    if text.startswith("PK\x03\x04") or "\0" in text:
        raise FormatError("not a text file; save the sheet as CSV", path)
    try:
        delimiter, header, rows = _find_table(text, is_parameter)
        columns = _columns(header, rows, is_parameter)
        numeric = [name for name, cells in columns.items() if _is_numeric(name, cells)]
        # Commas between cells, or none at all, mark a file in which 1.125 has its plain meaning.
        plain = delimiter == "," or len(header.cells) == 1
        mark = _decimal_mark([cell for name in numeric for cell in columns[name]], plain)
    except FormatError as error:
        raise FormatError(error.message, path, error.line) from None
    _warn_of_code_page(raw, [cell for cells in columns.values() for cell in cells], path)
    values = [
        [_number(text, mark) if name in numeric else _word(text) for _, text in cells]
        for name, cells in columns.items()
    ]
    return list(columns), [list(row) for row in zip(*values, strict=True)]


def _word(text: str) -> str | bool:
    """As in a spreadsheet, an apostrophe before a number makes it text."""
    if text.startswith("'") and _looks_numeric(text[1:]):
        return text[1:]
    return _TRUTH.get(text.lower(), text)


def _warn_of_code_page(raw: bytes, cells: list[_Cell], path: str | PathLike[str]) -> None:
    if b"\0" in raw or raw.decode(errors="ignore").encode() == raw:
        return  # UTF-16 or valid UTF-8
    if doubtful := next((cell for cell in cells if not cell.text.isascii()), None):
        logger.warning(
            "%s:%d: the file is not in UTF-8, so %r was read as Western European. "
            "If that is wrong, save it as CSV UTF-8.",
            path,
            *doubtful,
        )


def _find_table(text: str, is_parameter: Callable[[str], bool]) -> tuple[str, _Row, list[_Row]]:
    """Choose the delimiter and the header together: the row that is most like a header."""
    delimiters = _DELIMITERS
    if declared := re.match(r'"?sep=(.)"?\n', text, re.IGNORECASE):
        delimiters, text = declared[1], text[declared.end() - 1 :]
    best = None
    for delimiter in delimiters:
        rows = _split(text, delimiter)
        for position, row in enumerate(rows):
            names = [cell for cell in row.cells if cell]
            if any(map(_looks_numeric, names)):
                continue
            plausible = [name for name in names if _NAME.fullmatch(name)]
            likeness = (sum(map(is_parameter, names)), len(plausible))
            if best is None or likeness > best[0]:
                best = likeness, delimiter, rows, position
    if best is None or best[0] == (0, 0):
        raise FormatError("found no header: one row must name the parameters")
    _, delimiter, rows, position = best
    for row in rows[:position]:
        if all(_looks_numeric(cell) for cell in row.cells if cell):
            raise FormatError("these values stand above the header", line=row.line)
    header = rows[position]
    below = [row for row in rows[position + 1 :] if row.cells != header.cells]
    if not below:
        raise FormatError("there are no cases below the header", line=header.line)
    return delimiter, header, below


def _split(text: str, delimiter: str) -> list[_Row]:
    """The rows that are neither blank nor comments."""
    clean = text.translate(_SPACES | _INVISIBLE)
    reader = csv.reader(io.StringIO(clean), delimiter=delimiter, skipinitialspace=True)
    try:
        rows = [_Row(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
    except csv.Error as error:
        raise FormatError(f"not a CSV table: {error}", line=reader.line_num) from None
    return [row for row in rows if any(row.cells) and not _COMMENT.match(row.cells[0])]


def _columns(
    header: _Row, rows: list[_Row], is_parameter: Callable[[str], bool]
) -> dict[str, list[_Cell]]:
    places = {place: name for place, name in enumerate(header.cells) if name}
    name, count = Counter(places.values()).most_common(1)[0]
    if count > 1:
        raise FormatError(f"{count} columns are named {name!r}", line=header.line)
    read = {
        p: name for p, name in places.items() if is_parameter(name) or not _REMARKS.fullmatch(name)
    }
    if not read:
        raise FormatError("the header names no parameter", line=header.line)
    columns: dict[str, list[_Cell]] = {name: [] for name in read.values()}
    for line, cells in rows:
        for place, text in enumerate(cells):
            if text and place not in places:
                raise FormatError(
                    f"{text!r} stands in column {place + 1}, which has no name. "
                    "If a comma here is part of a number, separate the cells by semicolons",
                    line=line,
                )
        for place, name in read.items():
            if place >= len(cells) or not cells[place]:
                raise FormatError(f"no value for {name!r}; fill or remove the row", line=line)
            if "\n" in cells[place]:
                raise FormatError(f"the value of {name!r} spans lines; close its quote", line=line)
            columns[name].append(_Cell(line, cells[place]))
    return columns


def _is_numeric(name: str, cells: list[_Cell]) -> bool:
    words = [cell for cell in cells if not _looks_numeric(cell.text)]
    if 0 < len(words) < len(cells):
        line, text = words[0]
        raise FormatError(
            f"{text!r} is not a number, as other values of {name!r} are. "
            "If they are all meant as text, put an apostrophe before each number",
            line=line,
        )
    return not words


def _decimal_mark(cells: list[_Cell], plain: bool) -> str:
    """The one mark under which every number of the table can be read."""
    against = {
        mark: next((cell for cell in cells if _number(cell.text, mark) is None), None)
        for mark in ".,"
    }
    if against["."] and against[","]:
        comma, point = against["."], against[","]
        raise FormatError(
            f"{comma.text!r} is written for a decimal comma, but {point.text!r} on line "
            f"{point.line} for a decimal point; use one of them throughout",
            line=comma.line,
        )
    if against["."] or against[","]:
        return "," if against["."] else "."
    for line, text in cells:
        low, high = sorted(_number(text, mark) or 0 for mark in ".,")
        if low != high and ("," in text or not plain):
            raise FormatError(
                f"{text!r} is ambiguous: it may be {low} or {high}. Save the numbers without "
                "thousands separators, and with other than three decimals",
                line=line,
            )
    return "."


def _looks_numeric(text: str) -> bool:
    return any(_number(text, mark) is not None for mark in ".,")


def _number(text: str, mark: str) -> int | float | None:
    """The value of `text` if `mark` is the decimal mark, or None if it is no number then."""
    text = text.replace("\u2212", "-")
    if re.fullmatch(r"[-+]?inf(inity)?", text, re.IGNORECASE):
        return float(text)
    grouped = rf"[1-9]\d{{0,2}}(?:[{_OTHER_MARK[mark]} '\u2019]\d{{3}})+"
    # The digits are limited to what a double can hold, and `int` will take.
    match = re.fullmatch(
        rf"([-+]?)({grouped}|\d{{0,300}})([{mark}]\d*)?([eE][-+]?\d{{1,3}})?( ?%)?", text, re.ASCII
    )
    if not match or not (match[2] or (match[3] or "")[1:]):
        return None
    sign, whole, fraction, exponent, percent = match.groups("")
    whole = sign + re.sub(r"\D", "", whole)
    if not (fraction or exponent or percent):
        return int(whole)
    return float(Decimal(f"{whole}.{fraction[1:]}{exponent}").scaleb(-2 if percent else 0))
