"""The public libraries of models, as they lie in the data folder."""

import csv
import math
from pathlib import Path
from typing import NamedTuple

LARGE = "large"
APART = LARGE, "gdplib"  # these have their own best_known.csv, and no limit on the variables
HELP = "the folder of the model libraries, with best_known.csv"


class Instance(NamedTuple):
    library: str
    name: str
    path: Path
    variables: int
    best: float  # in the model's own sense
    kind: str = ""  # of a large instance: continuous, or convex or nonconvex with integers


def instances(folder, libraries, most_variables=math.inf):
    """Those that have a file and a best known value."""
    with open(folder / "best_known.csv", newline="") as table:
        rows = [row for row in csv.DictReader(table) if row["set"] in libraries and row["best"]]
    for library in (name for name in APART if name in libraries):
        with open(folder / library / "best_known.csv", newline="") as table:
            rows += [row | {"set": library} for row in csv.DictReader(table)]
    found = []
    for row in rows:
        library, name, variables = row["set"], row["name"], int(row.get("variables") or 0)
        for suffix in (".mod", ".nl"):
            path = folder.resolve() / library / f"{name}{suffix}"
            if path.exists() and (variables <= most_variables or library in APART):
                found.append(
                    Instance(library, name, path, variables, float(row["best"]), _kind(row))
                )
    return found


def _kind(row):
    if row["set"] != LARGE:
        return ""
    return (
        "continuous"
        if row["integers"] == "0"
        else "convex"
        if row["convex"] == "1"
        else "nonconvex"
    )
