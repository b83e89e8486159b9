"""Reads Pyomo's expressions thousands at a time, by `map` and NumPy, into a flat graph.

That takes a tenth of the time of a walk in Python, but knows only smooth algebra.
"""

import itertools
import numbers
import operator
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from pyomo.core import expr as pyomo
from pyomo.core.base.expression import NamedExpressionData
from pyomo.core.base.param import ParamData
from pyomo.core.base.units_container import _PyomoUnit
from pyomo.core.base.var import VarData
from pyomo.core.expr.numvalue import NumericConstant

from pyomo_cbs.jit import inline_kernel, kernel
from pyomo_cbs.model.checkpoints import heed_deadline
from pyomo_cbs.model.flat.graph import FlatGraph
from pyomo_cbs.model.operators import FUNCTIONS, JUMPS, KINKS, Op

AT_ONCE = 8192  # expressions; so many stay in the processor's cache through all passes
# The kinds of objects that are no operator of ours. Those above 0 have operands.
OTHER, NUMBER, DATUM, VARIABLE, NEGATION, FUNCTION, NAMED = -4, -3, -2, -1, 100, 101, 102
_KINDS: dict[Any, int] = {
    numbers.Real: NUMBER,
    (ParamData, NumericConstant, _PyomoUnit): DATUM,
    VarData: VARIABLE,
    pyomo.SumExpression: Op.SUM,
    NamedExpressionData: NAMED,
    pyomo.ProductExpression: Op.MULTIPLY,
    pyomo.DivisionExpression: Op.DIVIDE,
    pyomo.PowExpression: Op.POWER,
    pyomo.NegationExpression: NEGATION,
    pyomo.UnaryFunctionExpression: FUNCTION,
}
SMOOTH = {name: int(op) for name, op in FUNCTIONS.items() if op not in JUMPS | KINKS}
_args_of, _name_of = operator.attrgetter("args"), operator.attrgetter("_name")


class NotPlainError(ValueError):
    """The model has more than smooth algebra, or a fault that the general translation names."""


class _Kinds(dict[type, int]):
    """As bytes, of which an array is made most quickly."""

    def __missing__(self, given: type) -> int:
        kind = next((kind for known, kind in _KINDS.items() if issubclass(given, known)), OTHER)
        return self.setdefault(given, kind % 256)


_kind_of = _Kinds().__getitem__


def kinds_of(items: Sequence[Any]) -> np.ndarray:
    return np.frombuffer(bytearray(map(_kind_of, map(type, items))), np.int8)


def chosen(items: Iterable[Any], mask: np.ndarray) -> list[Any]:
    return list(itertools.compress(items, mask.tobytes()))


def functions_of(calls: Sequence[Any]) -> list[int]:
    return list(map(SMOOTH.get, map(_name_of, calls), itertools.repeat(OTHER)))


def operands_of(expressions: Sequence[Any]) -> tuple[list[Any], np.ndarray]:
    """Those of all the expressions in one list, and how many each has."""
    operands = list(map(_args_of, expressions))
    counts = np.fromiter(map(len, operands), np.int64, len(operands))
    return list(itertools.chain.from_iterable(operands)), counts


def values_of(leaves: Sequence[Any]) -> np.ndarray:
    """Of Params and the like. It is NaN for one that has none."""
    return np.array(list(map(operator.methodcaller("__call__", False), leaves)), float)


class Numbering:
    """Numbers objects as they are met, so that a shared one is read once. Floats never are."""

    def __init__(self) -> None:
        self.count = self._stored = 0
        self._keys, self._nodes = np.zeros(1024, np.int64), np.zeros(1024, np.int32)

    def of(self, items: Sequence[Any], kinds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each item's number, and whether it is new. The items must stay alive."""
        if 2 * (self._stored + len(items)) > len(self._keys):
            size = 2 ** (3 * (self._stored + len(items))).bit_length()
            keys, nodes = np.zeros(size, np.int64), np.zeros(size, np.int32)
            _move(self._keys, self._nodes, keys, nodes)
            self._keys, self._nodes = keys, nodes
        addresses = np.fromiter(map(id, items), np.int64, len(items))
        addresses[kinds == NUMBER] = 0
        found, is_new = np.empty(len(items), np.int32), np.empty(len(items), bool)
        self.count = _number(addresses, self._keys, self._nodes, self.count, found, is_new)
        self._stored += int(np.count_nonzero(addresses[is_new]))
        return found, is_new


@inline_kernel
def _slot(keys: np.ndarray, address: int) -> int:
    """Neighbours in memory are neighbours in the table, which spares the cache."""
    slot = (((address >> 10) * 6364136223846793005 >> 30) + (address >> 5)) & (len(keys) - 1)
    while keys[slot] and keys[slot] != address:
        slot = (slot + 67) & (len(keys) - 1)
    return slot


@kernel
def _number(
    addresses: np.ndarray,
    keys: np.ndarray,
    nodes: np.ndarray,
    count: int,
    found: np.ndarray,
    is_new: np.ndarray,
) -> int:
    for at in range(len(addresses)):
        found[at], is_new[at] = count, True
        if addresses[at]:
            slot = _slot(keys, addresses[at])
            if keys[slot]:
                found[at], is_new[at] = nodes[slot], False
            else:
                keys[slot], nodes[slot] = addresses[at], count
        count += is_new[at]
    return count


@kernel
def _move(keys: np.ndarray, nodes: np.ndarray, into: np.ndarray, new_nodes: np.ndarray) -> None:
    for at in range(len(keys)):
        if keys[at]:
            slot = _slot(into, keys[at])
            into[slot], new_nodes[slot] = keys[at], nodes[at]


class Reading(NamedTuple):
    """Some expressions node for node, with no value yet for a Param or a Var."""

    expressions: Sequence[Any]
    graph: FlatGraph
    roots: np.ndarray  # the node of each expression
    variables: list[Any]  # the Var of each VARIABLE node
    data: list[Any]  # the Param or the like of each DATUM node
    named: list[Any]  # the named expressions within them
    bodies: list[Any]  # of those

    def with_data(self) -> FlatGraph:
        """A copy of the graph, in which the data are constants with their present values."""
        ops, values = self.graph.ops.copy(), self.graph.numbers.copy()
        is_datum = ops == DATUM
        ops[is_datum], values[is_datum] = Op.CONSTANT, values_of(self.data)
        return self.graph._replace(ops=ops, numbers=values)


def read(expressions: Sequence[Any]) -> Reading:
    numbering, variables, data, named = Numbering(), [], [], []
    todo, edges = list(expressions), len(expressions)
    todo_at = np.arange(edges)  # the first edges stand for the expressions themselves
    pieces: list[tuple[np.ndarray, ...]] = []
    while todo:
        rest = max(len(todo) - AT_ONCE, 0)
        items, at = todo[rest:], todo_at[rest : len(todo)].copy()
        del todo[rest:]
        kinds = kinds_of(items)
        nodes, is_new = numbering.of(items, kinds)
        items, kinds = chosen(items, is_new), kinds[is_new]
        ops, values, counts = kinds.copy(), np.ones(len(kinds)), np.zeros(len(kinds), np.int64)
        if (mask := kinds == NUMBER).any():
            ops[mask], values[mask] = Op.CONSTANT, chosen(items, mask)
        if (mask := kinds == DATUM).any():
            data += chosen(items, mask)
        if (mask := kinds == NAMED).any():
            ops[mask] = Op.SUM
            named += chosen(items, mask)
        if (mask := kinds == VARIABLE).any():
            ops[mask] = Op.VARIABLE
            variables += chosen(items, mask)
        if (mask := kinds == NEGATION).any():
            ops[mask], values[mask] = Op.SUM, -1.0
        if (mask := kinds == FUNCTION).any():
            ops[mask] = functions_of(chosen(items, mask))
        if (ops == OTHER).any():
            raise NotPlainError
        operands, counts[kinds >= 0] = operands_of(chosen(items, kinds >= 0))
        pieces.append((at, nodes, ops, values, counts))
        todo += operands
        if len(todo) > len(todo_at):
            todo_at = np.resize(todo_at, 2 * len(todo))
        todo_at[rest : len(todo)] = np.arange(edges, edges + len(operands))
        edges += len(operands)
        if numbering.count > AT_ONCE:
            heed_deadline()
    at, nodes, ops, values, counts = map(np.concatenate, zip(*pieces, strict=True))
    ends = np.empty(edges, np.int32)
    ends[at] = nodes
    starts = np.concatenate([[0], np.cumsum(counts)])
    graph = FlatGraph(ops, starts, ends[len(expressions) :], values)
    roots = ends[: len(expressions)].astype(np.int64)
    return Reading(expressions, graph, roots, variables, data, named, operands_of(named)[0])
