"""AMPL's lists and tables, which are also those of its data statements."""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from pyomo_cbs.ampl.model.workspace import Workspace
from pyomo_cbs.ampl.scripts.numerals import numerals
from pyomo_cbs.ampl.syntax.printf import quoted
from pyomo_cbs.ampl.syntax.sets import Members

_WIDEST = 10_000


class Series(NamedTuple):
    """The values of one argument of `display`."""

    label: str
    values: dict[tuple, Any]
    orders: list[Members | None]  # for each subscript
    is_set: bool


class Layout:
    def __init__(self, workspace: Workspace) -> None:
        def option(name: str) -> float:
            return workspace.number_option(name) or 0.0

        self._numeral = numerals(workspace, "display")
        self._least = option("display_eps")
        self._longest_list = option("display_1col")
        self._width = min(option("display_width"), _WIDEST)
        self._gutter = " " * int(max(min(option("gutter_width"), _WIDEST), 1))
        self._transpose = option("display_transpose")
        self._most_columns = option("display_max_2d_cols") or math.inf
        self._omits_rows = bool(option("omit_zero_rows"))
        self._omits_columns = bool(option("omit_zero_cols"))

    def members(self, label: str, members: Members) -> str:
        words = [
            f"({','.join(map(quoted, member))})" if type(member) is tuple else quoted(member)
            for member in members
        ]
        line = f"set {label} := {' '.join(words)};"
        if not words:
            return f"{line} # empty\n\n"
        if len(line) <= self._width:
            return f"{line}\n\n"
        return "\n".join([f"set {label} :=", *self._side_by_side(words)]) + ";\n\n"

    def scalars(self, series: list[Series]) -> str:
        lines = [
            f"{s.label} = {self._cell(value)}\n" for s in series for value in s.values.values()
        ]
        return "".join(lines) + "\n"

    def table(self, series: list[Series]) -> str:
        keys = self.sorted_keys(series)
        if self._omits_rows:
            shown = [k for k in keys if not all(self._is_zero(s.values.get(k)) for s in series)]
        else:
            shown = keys
        first = series[0]
        if not keys:
            return "".join(f"{each.label}; #empty\n\n" for each in series)
        if len(series) > 1:
            columns = [(s.label, [s.values.get(key) for key in shown]) for s in series]
            lines = self._grid(shown, columns)
        elif len(first.orders) > 1 and len(shown) > self._longest_list:
            lines = self._slices(first, keys)
        else:
            lines = self._list(first, shown)
        return "\n".join(lines) + "\n;\n\n"

    def sorted_keys(self, series: list[Series]) -> list[tuple]:
        keys = {key: None for each in series for key in each.values}
        return _sorted(keys, series[0].orders)

    def _is_zero(self, value: Any) -> bool:
        if value is None or isinstance(value, str):
            return value is None
        return value == 0 or abs(value) < self._least

    def _cell(self, value: Any) -> str:
        if value is None or isinstance(value, str):
            return "." if value is None else quoted(value)
        return self._numeral(0.0 if self._is_zero(value) else value)

    def _aligned(self, values: list[Any]) -> list[str]:
        """Numbers line up on their points, and strings on the left."""
        cells = [self._cell(value) for value in values]
        if not any(type(value) is str for value in values):
            heads = [len(cell.replace("e", ".").partition(".")[0]) or 1 for cell in cells]
            longest = max(heads, default=0)
            cells = [" " * (longest - head) + cell for head, cell in zip(heads, cells, strict=True)]
        return _padded(cells)

    def _list(self, series: Series, keys: list[tuple]) -> list[str]:
        values = self._aligned([series.values[key] for key in keys])
        if len(series.orders) > 1:
            rows = [f"{a}{self._gutter}{b}" for a, b in zip(_labels(keys), values, strict=True)]
            return [f"{series.label} :=", *map(str.rstrip, rows)]
        labels = [quoted(key[0]) for key in keys]
        width = max(map(len, labels), default=0)
        rows = [f"{a:>{width}}  {b}" for a, b in zip(labels, values, strict=True)]
        if len(rows) > self._longest_list:
            rows = self._side_by_side(rows)
        return [f"{series.label} [*] :=", *map(str.rstrip, rows)]

    def _side_by_side(self, words: list[str]) -> list[str]:
        """In as many columns as fit, each read downward."""
        words = _padded(words)
        columns = max(int(self._width // (len(words[0]) + len(self._gutter))), 1) if words else 1
        height = math.ceil(len(words) / columns)
        return [self._gutter.join(words[row::height]).rstrip() for row in range(height)]

    def _grid(
        self, rows: list[tuple], columns: list[tuple[str, list[Any]]], limit: float = math.inf
    ) -> list[str]:
        """Columns that do not fit go on in another table below."""
        labels = _padded([":", *_labels(rows)])
        blocks: list[list[list[str]]] = []
        used = math.inf
        for heading, values in columns:
            cells = [heading, *self._aligned(values)]
            width = max(map(len, cells))
            used += width + len(self._gutter)
            if used > self._width or len(blocks[-1]) > limit:
                blocks.append([labels])
                used = len(labels[0]) + width + 2 * len(self._gutter) + len(":=")
            blocks[-1].append([" " * ((width - len(c) + 1) // 2) + c for c in cells])
            blocks[-1][-1] = _padded(blocks[-1][-1])
        lines: list[str] = []
        for block in blocks:
            head, *body = (self._gutter.join(row) for row in zip(*block, strict=True))
            lines += [*[""] * bool(lines), f"{head}{self._gutter}:=", *map(str.rstrip, body)]
        return lines

    def _slices(self, series: Series, keys: list[tuple]) -> list[str]:
        """A table for each value of all subscripts but the two that take most values."""
        positions = range(len(series.orders))
        sizes = [len({key[position] for key in keys}) for position in positions]
        free = sorted(sorted(positions, key=lambda position: -sizes[position])[:2])
        groups: dict[tuple, dict[tuple, Any]] = {}
        for key in keys:
            template = tuple(None if i in free else part for i, part in enumerate(key))
            groups.setdefault(template, {})[key[free[0]], key[free[1]]] = series.values[key]
        lines: list[str] = []
        for template in _sorted(groups, series.orders):
            orders = [series.orders[position] for position in free]
            pattern = ",".join("*" if part is None else quoted(part) for part in template)
            mark, table = self._matrix(groups[template], orders)
            if table:
                lines += [*[""] * bool(lines), f"{'' if lines else series.label} [{pattern}]{mark}"]
                lines += table
        return lines

    def _matrix(self, values: dict[tuple, Any], orders: list[Any]) -> tuple[str, list[str]]:
        rows, columns = (_sorted({(key[i],) for key in values}, [orders[i]]) for i in (0, 1))
        is_transposed = len(rows) - len(columns) < self._transpose
        if is_transposed:
            rows, columns = columns, rows
            values = {key[::-1]: value for key, value in values.items()}
        nonzero = [key for key, value in values.items() if not self._is_zero(value)]
        if self._omits_rows:
            rows = _among(rows, (key[0] for key in nonzero))
        if self._omits_columns:
            columns = _among(columns, (key[1] for key in nonzero))
        cells = [(quoted(c[0]), [values.get(row + c) for row in rows]) for c in columns]
        return " (tr)" * is_transposed, self._grid(rows, cells, self._most_columns) if rows else []


def _among(labels: list[tuple], kept: Iterator[Any]) -> list[tuple]:
    wanted = set(kept)
    return [label for label in labels if label[0] in wanted]


def _sorted(keys: Iterable[tuple], orders: Sequence[Members | None]) -> list[tuple]:
    """Numbers come before strings, but an ordered set keeps its order."""

    def rank(key: tuple) -> list[tuple]:
        return [
            (order.position(part) if order else 0, isinstance(part, str), part)
            for part, order in zip(key, orders, strict=True)
            if part is not None
        ]

    return sorted(keys, key=rank)


def _labels(keys: list[tuple]) -> list[str]:
    columns = [_padded([quoted(part) for part in column]) for column in zip(*keys, strict=True)]
    return [" ".join(row) for row in zip(*columns, strict=True)]


def _padded(cells: list[str]) -> list[str]:
    width = max(map(len, cells), default=0)
    return [cell.ljust(width) for cell in cells]
