"""The cases of a study and their labels, from a grid, a DataFrame or a file."""

import itertools
import logging
import math
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from os import PathLike
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pyomo_cbs.formats.numerals import looks_numeric
from pyomo_cbs.formats.units import bare_unit, with_unit
from pyomo_cbs.studies import headings
from pyomo_cbs.studies.case_table import Column, read_case_table
from pyomo_cbs.studies.errors import StudyError

logger = logging.getLogger(__name__)

MAX_RUNS = 1_000_000
# From the values of a first case to all names that the models know; None if one takes any name.
Discovery = Callable[[dict[str, Any]], Collection[str] | None]


class Cases(NamedTuple):
    names: list[str]
    rows: list[list[Any]]  # one empty row when nothing is swept
    units: Sequence[str] = ()  # for each name, or none at all
    labels: Sequence[str] = ()  # for each row, or none at all
    notes: Sequence[str] = ()  # likewise

    def params(self, case: int) -> dict[str, Any]:
        return dict(zip(self.names, self.rows[case], strict=True))


def read_cases(
    cases: Any, is_parameter: Callable[[str], bool], discover: Discovery = lambda _: None
) -> Cases:
    """Cases from a grid, a DataFrame, a list of mappings, a file's path or None.

    `is_parameter` need not know the Params of a function's model; `discover` finds those.
    """
    if cases is None or isinstance(cases, Mapping):
        names = [str(name) for name in cases or ()]
        return Cases(names, [list(map(_plain, names, row)) for row in grid(cases or {})])
    if isinstance(cases, str | PathLike):
        columns = read_case_table(cases, is_parameter)
        count = len(columns[0].texts)
    elif isinstance(cases, pd.DataFrame):
        columns, count = _frame_columns(cases, is_parameter), len(cases)
    elif isinstance(cases, list | tuple) and all(isinstance(case, Mapping) for case in cases):
        keys = dict.fromkeys(name for case in cases for name in case)
        columns = [_column(key, [case.get(key, math.nan) for case in cases]) for key in keys]
        count = len(cases)
    else:
        raise StudyError(
            "cases must be a grid (name to values), a DataFrame, a list of mappings, "
            "or the path of a CSV or .xlsx file"
        )
    if not count:
        raise StudyError("the table of cases has no rows")
    parameters, labels = _sort_columns(columns, is_parameter, discover)
    values = [_checked(column) for column in parameters]
    units = [column.unit for column in parameters]
    return Cases(
        [column.heading for column in parameters],
        [[column[case] for column in values] for case in range(count)],
        units if any(units) else (),
        *_labels_and_notes(labels),
    )


def _frame_columns(frame: pd.DataFrame, is_parameter: Callable[[str], bool]) -> list[Column]:
    """An index holds the cases' labels, unless it is named as a parameter."""
    columns = []
    for level, name in enumerate(frame.index.names):
        values = frame.index.get_level_values(level)
        if isinstance(name, str) and name not in frame.columns and is_parameter(name):
            columns.append(_column(name, values))
        elif name not in frame.columns and not pd.api.types.is_numeric_dtype(values):
            columns.append(_column("", values))
    return columns + [_column(name, values) for name, values in frame.items()]


def _column(name: Any, given: Iterable[Any]) -> Column:
    given = list(given)
    texts = ["" if pd.isna(value) is True else str(value) for value in given]
    try:
        return Column(str(name), texts, [_plain(name, value) for value in given])
    except StudyError as error:
        return Column(str(name), texts, error)


def _checked(column: Column) -> list[Any]:
    if isinstance(column.values, Exception):
        raise column.values
    return column.values


def _sort_columns(
    columns: list[Column], is_parameter: Callable[[str], bool], discover: Discovery
) -> tuple[list[Column], list[Column]]:
    """The parameters' columns, with the units taken out of their headings, and the labels'."""
    readings = [headings.as_parameter(column.heading, is_parameter) for column in columns]
    first = {r[0]: _checked(c)[0] for c, r in zip(columns, readings, strict=True) if r}
    known = None if all(readings) else discover(first)
    parameters, labels = [], []
    for column, reading in zip(columns, readings, strict=True):
        reading = reading or _other_parameter(column.heading, known)
        if reading:
            unit = bare_unit(reading[1]) or column.unit
            parameters.append(column._replace(heading=reading[0], unit=unit))
        else:
            labels.append(column)
    if known is None:
        return parameters, labels
    given = [column.heading for column in parameters]
    unset = [name for name in known if not headings.spellings(name, given)]
    named = [column for column in labels if column.heading]
    mistakes = [column for column in named if not _is_label(column, unset)]
    if not parameters:  # a table of labels alone would run the same case again and again
        mistakes += sorted(named, key=lambda column: headings.is_label(column.heading))
    if mistakes:  # the model refuses it by name, and says what it has
        return [*parameters, mistakes[0]._replace(values=mistakes[0].texts)], []
    for column in named:
        if not headings.mentions_label(column.heading) and not headings.is_label(column.heading):
            logger.warning("%r is no parameter, so its column labels the cases.", column.heading)
    return parameters, labels


def _other_parameter(heading: str, known: Collection[str] | None) -> tuple[str, str] | None:
    if known is not None:
        return headings.as_parameter(heading, lambda name: bool(headings.spellings(name, known)))
    if not heading or heading.startswith("Unnamed: ") or headings.is_notes(heading):
        return None
    # Any name is taken, so only a gap tells a unit from an index.
    readings = (pair for pair in with_unit(heading) if heading[len(pair[0])] in " \n(")
    return next((pair for pair in readings if heading[-1] in ")]"), (heading, ""))


def _is_label(column: Column, unset: Collection[str]) -> bool:
    """Whether a column that names no parameter was meant not to."""
    texts = [text for text in column.texts if text]
    misspelt = headings.looks_misspelt(column.heading, unset)
    if 2 * sum(map(looks_numeric, texts)) < len(texts) or not texts:
        return headings.is_label(column.heading) or not misspelt
    if headings.is_notes(column.heading):
        return True
    counts = texts in (_counting(0, len(texts)), _counting(1, len(texts)))
    return headings.is_label(column.heading) and (counts or not misspelt)


def _counting(start: int, length: int) -> list[str]:
    return [str(number) for number in range(start, start + length)]


def _labels_and_notes(columns: list[Column]) -> tuple[Sequence[str], Sequence[str]]:
    """The column that is most like one of names gives the labels, and the others the notes."""

    def is_index(column: Column) -> bool:
        unnamed = not column.heading or column.heading.startswith("Unnamed: ")
        return unnamed and all(map(str.isdecimal, column.texts))

    def rank(column: Column) -> tuple[bool, ...]:
        numbers = all(map(looks_numeric, column.texts))
        return headings.is_notes(column.heading), numbers, not all(column.texts)

    useful = sorted((c for c in columns if any(c.texts) and not is_index(c)), key=rank)
    if not useful:
        return (), ()
    rest = zip(*(column.texts for column in useful[1:]), strict=True)
    return useful[0].texts, ["; ".join(filter(None, texts)) for texts in rest]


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


def _plain(name: str, value: Any) -> Any:
    """The value as JSON can hold it."""
    if isinstance(value, np.generic):
        value = value.item()
    if value is pd.NA or (isinstance(value, float) and math.isnan(value)):
        raise StudyError(f"a case has no value for {name!r}")
    if not isinstance(value, int | float | str | None):
        raise StudyError(f"a value of {name!r} must be a number or text, not {value!r}")
    return value
