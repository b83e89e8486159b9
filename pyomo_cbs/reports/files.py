"""Write the files that users open: whole or not at all, and with their text as text."""

import logging
import os
import re
from pathlib import Path
from typing import Any

from pyomo_cbs.formats.sheets import FORMULA

logger = logging.getLogger(__name__)

# A spreadsheet would show these as 7, 1.00E+05, a day in March, and a rounded number.
_ALTERED = re.compile(r"0\d+|\d+[eE]\d+|\d\d?[-/]\d\d?|\d{16,}")


def as_text(cell: Any) -> Any:
    """An apostrophe goes before text that a spreadsheet would take for a formula, or alter."""
    at_risk = isinstance(cell, str) and (FORMULA.match(cell) or _ALTERED.fullmatch(cell))
    return f"'{cell}" if at_risk else cell


def for_excel(text: str) -> str:
    """Excel reads a CSV file as UTF-8 only if it starts with a byte-order mark."""
    return text if text.isascii() else f"\ufeff{text}"


def replace_file(path: Path, text: str) -> None:
    """Replace a file in one step, so that a kill leaves the old one or the new."""
    partial = path.with_name(f".{path.name}.partial")
    try:
        with open(partial, "w", encoding="utf-8", errors="replace", newline="") as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def write_output(path: Path, text: str) -> Path:
    """Write a file, and return where it went. Windows cannot replace one that is open in Excel."""
    spare = path.with_stem(f"{path.stem}.new")
    try:
        replace_file(path, text)
    except PermissionError:
        replace_file(spare, text)
        logger.warning(
            "%s cannot be replaced, perhaps as it is open; the new one is %s.", path, spare.name
        )
        return spare
    return path
