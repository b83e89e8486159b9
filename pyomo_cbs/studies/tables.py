"""A study's CSV files."""

import pandas as pd

from pyomo_cbs.reports.files import as_text, for_excel
from pyomo_cbs.studies.results import Study
from pyomo_cbs.studies.store import Folder


def write_tables(study: Study) -> None:
    """Write runs.csv, summary.csv and designs.csv."""
    folder = Folder(study.folder)
    folder.write("runs.csv", _csv(study.runs.assign(run=study.runs.index)))
    folder.write("summary.csv", _csv(study.summary()))
    folder.write("designs.csv", for_excel(_csv(study.designs())))


def _csv(table: pd.DataFrame) -> str:
    table = table.rename(columns=as_text)
    for place, kind in enumerate(table.dtypes):
        if not pd.api.types.is_numeric_dtype(kind):
            table.isetitem(place, table.iloc[:, place].map(as_text))
    return table.to_csv(index=False, lineterminator="\n")
