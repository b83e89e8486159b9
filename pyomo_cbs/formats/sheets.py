"""The cells of a CSV file or of a workbook, as spreadsheets in any locale save them."""

import csv
import datetime
import io
import re
import unicodedata
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any, NamedTuple

from pyomo_cbs.formats.errors import FormatError
from pyomo_cbs.formats.text import MAX_FILE_BYTES

# The first wins a tie, so that a single column of `1,5` holds decimal commas.
_DELIMITERS = ";\t,|"
_SPACES = dict.fromkeys(map(ord, "\u00a0\u2009\u202f"), " ")
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\ufeff"))
_COMMENT = re.compile("#( |$)|```")  # not #DIV/0!, nor a size such as #8
FORMULA = re.compile(r"\s*[=+\-@]|[\t\r\n]")  # the start of text that a spreadsheet would run
TOTAL = re.compile("(grand )?(totals?|sum):?", re.IGNORECASE)
_OTHER_FORMAT = "save the sheet as CSV or as .xlsx"


class Cell(NamedTuple):
    text: str = ""
    number: int | float | None = None  # if a workbook holds it as one
    fault: str = ""  # why it cannot be a parameter's value


class Row(NamedTuple):
    line: int
    cells: list[Cell]
    hidden: bool = False

    @property
    def texts(self) -> list[str]:
        return [cell.text for cell in self.cells]

    @property
    def is_comment(self) -> bool:
        return bool(_COMMENT.match(self.cells[0].text))

    def cell(self, place: int) -> Cell:
        return self.cells[place] if place < len(self.cells) else Cell()


class Sheet(NamedTuple):
    """A workbook's sheet, or a CSV file as one delimiter splits it. Blank rows are left out."""

    rows: list[Row]
    name: str = ""
    delimiter: str = ""
    hidden: bool = False


def is_workbook(raw: bytes) -> bool:
    if raw.startswith(b"\xd0\xcf\x11\xe0"):
        raise FormatError(f"this is an old .xls file, or one with a password; {_OTHER_FORMAT}")
    return raw.startswith(b"PK\x03\x04")


def csv_readings(text: str, delimiters: str = _DELIMITERS) -> Iterator[Sheet]:
    """The text as each possible delimiter splits it."""
    if "\0" in text:
        raise FormatError(f"not a text file; {_OTHER_FORMAT}")
    if declared := re.match(r'"?sep=(.)"?[ ,;]*\n', text, re.IGNORECASE):
        delimiters, text = declared[1], text[declared.end() - 1 :]
    text = _cleaned(text)
    for delimiter in delimiters:
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        rows, line = [], 1
        try:
            for cells in reader:
                rows.append(Row(line, [Cell(cell.strip()) for cell in cells]))
                line = reader.line_num + 1
        except csv.Error as error:
            raise FormatError(f"not a CSV table: {error}", line=line) from None
        yield Sheet([row for row in rows if any(row.texts)], delimiter=delimiter)


def workbook_sheets(raw: bytes) -> list[Sheet]:
    try:
        import openpyxl
    except ImportError:
        raise FormatError("an .xlsx file needs openpyxl: pip install 'pyomo-cbs[study]'") from None
    try:
        with zipfile.ZipFile(io.BytesIO(raw)) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_FILE_BYTES:
                raise ValueError(f"it unpacks to over {MAX_FILE_BYTES // 2**20} MB")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of styles and extensions that openpyxl drops
            values, formulas = (
                openpyxl.load_workbook(io.BytesIO(raw), data_only=computed, keep_links=False)
                for computed in (True, False)
            )
    except Exception as error:  # openpyxl and its parsers raise many kinds
        raise FormatError(f"cannot read it as a workbook ({error}); {_OTHER_FORMAT}") from None
    return [
        Sheet(_rows(sheet, formulas[sheet.title]), sheet.title, "", sheet.sheet_state != "visible")
        for sheet in values.worksheets
    ]


def _rows(sheet: Any, formulas: Any) -> list[Row]:
    found: dict[int, dict[int, Cell]] = {}
    # `iter_rows` would make a cell for every place up to the last that has a format.
    for (line, column), stored in sheet._cells.items():
        cell = _cell(stored, formulas.cell(line, column))
        if cell.text:
            found.setdefault(line, {})[column] = cell
    for merged in sheet.merged_cells.ranges:
        if top := found.get(merged.min_row, {}).get(merged.min_col):
            for line in found.keys() & range(merged.min_row, merged.max_row + 1):
                found[line][merged.min_col] = top
    return [
        Row(
            line,
            [cells.get(column + 1, Cell()) for column in range(max(cells))],
            sheet.row_dimensions[line].hidden,
        )
        for line, cells in sorted(found.items())
    ]


def _cell(stored: Any, written: Any) -> Cell:
    value = stored.value
    if value is None:
        # A formula whose result is empty text is stored with the type of text.
        if written.data_type == "f" and stored.data_type == "n":
            fault = "is a formula with no stored result; open and save the file in a spreadsheet"
            return Cell(str(getattr(written.value, "text", written.value)), fault=fault)
        return Cell()
    if stored.data_type == "e":
        return Cell(str(value), fault="is the spreadsheet's error, not a value")
    if isinstance(value, datetime.date | datetime.time | datetime.timedelta):
        fault = "is stored as a date or a time; format the cell as a number or as text"
        return Cell(str(value).removesuffix(" 00:00:00"), fault=fault)
    if isinstance(value, int | float) and not isinstance(value, bool):
        return Cell(f"{value:.15g}", value)
    return Cell(_cleaned(str(value)).strip())


def _cleaned(text: str) -> str:
    # macOS may store an accent apart from its letter, and a name must match itself either way.
    return unicodedata.normalize("NFC", text.translate(_SPACES | _INVISIBLE))
