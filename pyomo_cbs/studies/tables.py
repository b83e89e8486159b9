"""A study's CSV files."""

import re
from typing import Any

import pandas as pd

from pyomo_cbs.studies.results import Study
from pyomo_cbs.studies.store import Folder

_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r\n]")


def write_tables(study: Study) -> None:
    """Write runs.csv and summary.csv."""
    folder = Folder(study.folder)
    folder.write("runs.csv", _csv(study.runs.assign(run=study.runs.index)))
    folder.write("summary.csv", _csv(study.summary()))


def _csv(table: pd.DataFrame) -> str:
    table = table.rename(columns=_as_text)
    for place, kind in enumerate(table.dtypes):
        if not pd.api.types.is_numeric_dtype(kind):
            table.isetitem(place, table.iloc[:, place].map(_as_text))
    return table.to_csv(index=False, lineterminator="\n")


def _as_text(cell: Any) -> Any:
    """An apostrophe goes before text that a spreadsheet would take for a formula."""
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell
