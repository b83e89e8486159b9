"""The public libraries of models, as they lie in the data folder."""

import csv
import math
from pathlib import Path
from typing import NamedTuple

HELP = "the folder of the model libraries, with best_known.csv"


class Instance(NamedTuple):
    library: str
    name: str
    path: Path
    variables: int
    best: float  # in the model's own sense


def instances(folder, libraries, most_variables=math.inf):
    """Those that have a file and a best known value."""
    with open(folder / "best_known.csv", newline="") as table:
        rows = [row for row in csv.DictReader(table) if row["set"] in libraries and row["best"]]
    found = []
    for row in rows:
        library, name, variables = row["set"], row["name"], int(row["variables"] or 0)
        for suffix in (".mod", ".nl"):
            path = folder.resolve() / library / f"{name}{suffix}"
            if path.exists() and variables <= most_variables:
                found.append(Instance(library, name, path, variables, float(row["best"])))
    return found
