"""The parameter values of a study, from a grid, a DataFrame or a file."""

import difflib
import itertools
import math
import re
from collections.abc import Callable, Collection, Iterable, Mapping
from os import PathLike
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pyomo_cbs.studies.case_table import read_case_table
from pyomo_cbs.studies.errors import StudyError

MAX_RUNS = 1_000_000
_NAMES_SHOWN = 20


class Cases(NamedTuple):
    names: list[str]
    rows: list[list[Any]]  # one empty row when nothing is swept

    def params(self, case: int) -> dict[str, Any]:
        return dict(zip(self.names, self.rows[case], strict=True))


def read_cases(cases: Any, is_parameter: Callable[[str], bool]) -> Cases:
    """Cases from a grid, a DataFrame, a list of mappings, a CSV path or None."""
    if isinstance(cases, str | PathLike):
        return Cases(*read_case_table(cases, is_parameter))
    if cases is None or isinstance(cases, Mapping):
        names, rows = list(cases or ()), grid(cases or {})
    elif isinstance(cases, pd.DataFrame):
        # An index holds the cases' labels, unless it is named as a parameter.
        levels = [n for n in cases.index.names if isinstance(n, str) and n not in cases.columns]
        table = cases.reset_index(list(filter(is_parameter, levels)))
        names, rows = list(table.columns), list(table.itertuples(index=False, name=None))
    elif isinstance(cases, list | tuple) and all(isinstance(case, Mapping) for case in cases):
        names = list(dict.fromkeys(name for case in cases for name in case))
        rows = [tuple(case.get(name, math.nan) for name in names) for case in cases]
    else:
        raise StudyError(
            "cases must be a grid (name to values), a DataFrame, a list of mappings or a CSV path"
        )
    if not rows:
        raise StudyError("the table of cases has no rows")
    return Cases(
        [str(name) for name in names],
        [[_plain(*pair) for pair in zip(names, row, strict=True)] for row in rows],
    )


def is_sweep(values: Any) -> bool:
    return isinstance(values, Iterable) and not isinstance(values, str | bytes | Mapping)


def grid(axes: Mapping[str, Any]) -> list[tuple[Any, ...]]:
    """Every combination of the values, the last name changing fastest."""
    lists = []
    for name, values in axes.items():
        if isinstance(values, set | frozenset):
            values = sorted(values)  # the order of a set differs between processes
        lists.append(list(itertools.islice(values, MAX_RUNS + 1)) if is_sweep(values) else [values])
        if not lists[-1]:
            raise StudyError(f"{name!r} has no values")
    if math.prod(map(len, lists)) > MAX_RUNS:
        raise StudyError(f"the grid has more than {MAX_RUNS:,} combinations; split the study")
    return list(itertools.product(*lists))


def spellings(name: str, known: Collection[str]) -> list[str]:
    """The known names that `name` may stand for: itself, or those that differ only in style."""
    if name in known:
        return [name]
    return [other for other in known if _folded(other) == _folded(name)]


def spell(name: str, known: Collection[str], owner: str) -> str:
    """The one known name that `name` stands for."""
    matches = spellings(name, known)
    if len(matches) == 1:
        return matches[0]
    if matches:
        raise StudyError(f"{name!r} is ambiguous: {owner} has {' and '.join(map(repr, matches))}")
    close = difflib.get_close_matches(name, list(known), n=1)
    shown = ", ".join(itertools.islice(known, _NAMES_SHOWN))
    raise StudyError(
        f"{owner} has no parameter {name!r}. "
        + (f"Did you mean {close[0]!r}? " if close else "")
        + (f"It has: {shown}" if known else "It has none that can be set")
        + (", ..." if len(known) > _NAMES_SHOWN else "")
    )


def _folded(name: str) -> str:
    """Without letter case, spaces and quotes. Dashes and underscores count only in an index."""
    joined = re.sub(r"(\[.*?\])|[_-]", r"\1", name.casefold())
    return re.sub("[ '\"]", "", joined)


def _plain(name: str, value: Any) -> Any:
    """The value as JSON can hold it."""
    if isinstance(value, np.generic):
        value = value.item()
    if value is pd.NA or (isinstance(value, float) and math.isnan(value)):
        raise StudyError(f"a case has no value for {name!r}")
    if not isinstance(value, int | float | str | None):
        raise StudyError(f"a value of {name!r} must be a number or text, not {value!r}")
    return value
