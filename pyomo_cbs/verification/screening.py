"""The check of a large model's point, on Pyomo's expressions, with NumPy for thousands at a time.

Its bounds on rounding are coarse. So it decides only the rows that are plainly met or plainly
missed, and leaves each of the others to a `Judge`.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from pyomo_cbs.model.checkpoints import heed_deadline
from pyomo_cbs.model.operators import Op
from pyomo_cbs.translation import batches
from pyomo_cbs.translation.batches import AT_ONCE, chosen
from pyomo_cbs.translation.sides import Sides

_ULP = 2.0**-52
_DEEPEST = 150  # levels; what lies deeper is left to the judge
_MOST_VISITS = 20  # for each node of the model; beyond that, its expressions are shared too much


class Values(NamedTuple):
    """As a `Value`, for many. Each variable counts as uncertain in its last digit."""

    number: np.ndarray
    error: np.ndarray
    terms: np.ndarray  # below 0 where no term has a continuous variable


class Screen:
    """What it cannot evaluate is NaN. `continuous` marks some of the variables."""

    def __init__(
        self, variables: Sequence[Any], point: np.ndarray, continuous: np.ndarray, nodes: int
    ) -> None:
        addresses = np.fromiter(map(id, variables), np.int64, len(variables))
        order = np.argsort(addresses)
        self._addresses, point = np.append(addresses[order], 0), np.append(point[order], 0.0)
        terms = np.where(np.append(continuous[order], False), np.abs(point), -1.0)
        self._inputs = np.array([point, _ULP * np.abs(point), terms])
        self._visits = _MOST_VISITS * nodes

    @np.errstate(all="ignore")
    def of(self, objective: Any, sides: Sides) -> Values:
        """The objective, and then the rows."""
        table = self._table([objective, *sides.lefts, *sides.rights], _DEEPEST)
        table, rights = np.split(table, [1 + len(sides.lefts)], axis=1)
        rows, rights[0] = 1 + np.flatnonzero(sides.has_right), -rights[0]
        pairs = np.stack([table[:, rows], rights], axis=2).reshape(3, -1)
        table[:, rows] = _sums(pairs, np.arange(0, 2 * len(rows), 2), 2)
        return Values(*table)

    @np.errstate(all="ignore")
    def of_each(self, expressions: Sequence[Any]) -> Values:
        return Values(*self._table(expressions, _DEEPEST))

    def _table(self, items: Sequence[Any], depth: int) -> np.ndarray:
        """The fields of `Values`, as rows."""
        if len(items) > AT_ONCE:
            heed_deadline()
            parts = (items[first : first + AT_ONCE] for first in range(0, len(items), AT_ONCE))
            return np.concatenate([self._table(part, depth) for part in parts], axis=1)
        table = np.zeros((3, len(items)))
        table[0], table[2] = math.nan, -1.0
        self._visits -= len(items)
        if not depth or self._visits < 0:
            return table
        kinds = batches.kinds_of(items)
        if (mask := kinds == batches.NUMBER).any():
            table[0, mask] = chosen(items, mask)
        if (mask := kinds == batches.DATUM).any():
            table[0, mask] = batches.values_of(chosen(items, mask))
        if (mask := kinds == batches.VARIABLE).any():
            table[:, mask] = self._variables(chosen(items, mask))
        if (mask := kinds >= 0).any():
            table[:, mask] = self._operations(chosen(items, mask), kinds[mask], depth)
        return table

    def _variables(self, items: list[Any]) -> np.ndarray:
        addresses = np.fromiter(map(id, items), np.int64, len(items))
        places = np.searchsorted(self._addresses[:-1], addresses)
        table, is_fixed = self._inputs[:, places], self._addresses[places] != addresses
        if is_fixed.any():
            table[0, is_fixed] = batches.values_of(chosen(items, is_fixed))
            table[1, is_fixed], table[2, is_fixed] = 0.0, -1.0
        return table

    def _operations(self, items: list[Any], kinds: np.ndarray, depth: int) -> np.ndarray:
        if depth < _DEEPEST - 8 and depth % 2:  # so deep, expressions tend to be shared
            addresses = np.fromiter(map(id, items), np.int64, len(items))
            _, firsts, places = np.unique(addresses, return_index=True, return_inverse=True)
            if len(firsts) < len(items):
                distinct = list(map(items.__getitem__, firsts.tolist()))
                return self._operations(distinct, kinds[firsts], depth)[:, places]
        operands, counts = batches.operands_of(items)
        if not counts.all():
            return np.full((3, len(items)), math.nan)
        inner, firsts = self._table(operands, depth - 1), np.cumsum(counts) - counts
        if (mask := kinds == batches.FUNCTION).any():
            kinds[mask] = batches.functions_of(chosen(items, mask))
        table = _sums(inner, firsts, counts)
        for kind in set(kinds.tobytes()) - {Op.SUM, batches.NAMED}:
            mask = kinds.view(np.uint8) == kind
            if kind == batches.NEGATION:
                table[0, mask] *= -1
            elif kind in _BINARY:
                pair = inner[:, firsts[mask]], inner[:, firsts[mask] + 1]
                table[:, mask] = _BINARY[kind](*pair)
            elif kind in _FUNCTIONS:
                table[:, mask] = _curved(_FUNCTIONS[kind], inner[:, firsts[mask]])
            else:
                table[0, mask] = math.nan
        return table


def _sums(operands: np.ndarray, firsts: np.ndarray, counts: Any) -> np.ndarray:
    if not len(firsts):
        return np.zeros((3, 0))
    number, error, terms = operands
    parts = np.array([number, error, np.maximum(terms, 0.0), np.abs(number), terms >= 0])
    number, error, terms, sizes, varying = np.add.reduceat(parts, firsts, axis=1)
    error += (counts - 1) * _ULP / 2 * sizes
    return np.array([number, error, np.where(varying, terms, -1.0)])


def _product(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    number, left, right = a[0] * b[0], np.abs(a[0]), np.abs(b[0])
    error = left * b[1] + (right + b[1]) * a[1] + _ULP * np.abs(number)
    of_a = np.where(b[2] < 0, right * a[2], np.abs(number))
    terms = np.where(a[2] < 0, np.where(b[2] < 0, -1.0, left * b[2]), of_a)
    return np.array([number, error, terms])


def _quotient(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    number, size = a[0] / b[0], np.abs(b[0])
    error = (a[1] + np.abs(number) * b[1]) / np.maximum(size - b[1], 0.0) + _ULP * np.abs(number)
    terms = np.where(b[2] < 0, np.where(a[2] < 0, -1.0, a[2] / size), np.abs(number))
    return np.array([number, error, terms])


def _power(base: np.ndarray, exponent: np.ndarray) -> np.ndarray:
    table = _curved(lambda x: np.power(x, exponent[0]), base)
    if exponent[1].any() or (exponent[2] >= 0).any():
        other = _curved(lambda p: np.power(base[0], p), exponent)
        table[1], table[2] = table[1] + other[1], np.maximum(table[2], other[2])
    table[1, np.isnan(base[0] + exponent[0])] = math.nan  # NumPy takes NaN**0 for 1
    return table


def _curved(function: Callable[[np.ndarray], np.ndarray], operand: np.ndarray) -> np.ndarray:
    x, error, terms = operand
    error = np.where(error == 0, 0.0, error + _ULP * np.abs(x))
    number = function(x)
    spread = np.maximum(*(np.abs(function(end) - number) for end in (x - error, x + error)))
    spread[error > 1e-3] = math.inf  # the ends would say nothing of what lies between them
    size = np.abs(number)
    return np.array([number, spread + 4 * _ULP * size, np.where(terms < 0, -1.0, size)])


_BINARY: dict[int, Callable[[np.ndarray, np.ndarray], np.ndarray]] = {
    Op.MULTIPLY: _product,
    Op.DIVIDE: _quotient,
    Op.POWER: _power,
}
_FUNCTIONS = {op: getattr(np, name) for name, op in batches.SMOOTH.items() if hasattr(np, name)}
