"""A graph as a flat list of simple instructions, for the interpreter and the compiler alike."""

import math
from array import array
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from pyomo_cbs.model.calling.external import External
from pyomo_cbs.model.checkpoints import paced
from pyomo_cbs.model.graph import Graph, Node
from pyomo_cbs.model.operators import Op

# Higher powers go to pow(): a chain of products loses half an ulp at each step.
_LONGEST_PRODUCT = 12
_SUM, _MULTIPLY, _VARIABLE = Op.SUM, Op.MULTIPLY, Op.VARIABLE  # enum look-ups are slow

Slot = int
FIELDS = 5  # of an instruction


class Call(NamedTuple):
    """One use of a black box. It fills a slot for each of the outputs or slopes that are read."""

    external: External
    operands: list[Slot]
    outputs: list[int]
    columns: list[int]  # of the Jacobian; there are none for values
    results: list[Slot]


class Tape:
    """The instructions that compute some nodes. Each slot is written once, or is a constant.

    A row of `code` is (op, result, a, b, c), for slot[result] = op(slot[a], slot[b], slot[c]), with
    these exceptions. VARIABLE reads coordinate a. SUM is a + c * b. TABLE reads the c slots from b,
    at index slot[a]. CALL makes call number a, which writes its own slots.
    """

    def __init__(self, graph: Graph, roots: Sequence[Node]) -> None:
        self.constants: dict[Slot, float] = {}
        self.calls: list[Call] = []
        self._uses: dict[Any, Call] = {}
        self.slots = 0
        self._fields = array("q")
        self._numbers: dict[float, Slot] = {}
        self._powers: dict[tuple[Slot, float], Slot] = {}
        self._one = self._constant(1.0)
        slots: dict[Node, Slot] = {}
        ops, operands, data, slot_of = graph.ops, graph.operands, graph.data, slots.__getitem__
        for node in paced(graph.reachable(roots)):
            op = ops[node]
            if op is _VARIABLE:
                slots[node] = self._emit(op, data[node])
            elif data[node] is None:
                slots[node] = self._emit(op, *map(slot_of, operands[node]))
            else:
                slots[node] = _LOWERINGS[op](self, data[node], *map(slot_of, operands[node]))
        self.outputs = list(map(slot_of, roots))
        self.code = np.array(self._fields, np.int64).reshape(-1, FIELDS)
        del self._fields, self._numbers, self._powers, self._uses

    def _emit(self, op: Op, a: int, b: int = 0, c: int = 0) -> Slot:
        result = self.slots
        self._fields.fromlist([op, result, a, b, c])
        self.slots = result + 1
        return result

    def _constant(self, value: float) -> Slot:
        slot = self._numbers.setdefault(value, self.slots)
        if slot == self.slots:
            self.constants[slot] = value
            self.slots += 1
        return slot

    def _sum(self, coefficients: tuple[float, ...], *terms: Slot) -> Slot:
        total = terms[0]
        if coefficients[0] != 1:
            total = self._emit(_MULTIPLY, total, self._constant(coefficients[0]))
        for place in paced(range(1, len(terms))):
            total = self._emit(_SUM, total, terms[place], self._constant(coefficients[place]))
        return total

    def _power(self, exponent: float, base: Slot) -> Slot:
        if exponent == 1:
            return base
        if (base, exponent) in self._powers:
            return self._powers[base, exponent]
        if exponent == 2:
            slot = self._emit(_MULTIPLY, base, base)
        elif not 0 < abs(exponent) <= _LONGEST_PRODUCT or exponent % 0.5:
            slot = self._emit(Op.POWER, base, self._constant(exponent))
        elif exponent < 0:
            slot = self._emit(Op.DIVIDE, self._one, self._power(-exponent, base))
        elif exponent == 0.5:
            slot = self._emit(Op.SQRT, base)
        else:
            first = math.floor(exponent) if exponent % 1 else exponent // 2
            factors = self._power(first, base), self._power(exponent - first, base)
            slot = self._emit(_MULTIPLY, *factors)
        self._powers[base, exponent] = slot
        return slot

    def _excess(self, tolerance: float, operand: Slot) -> Slot:
        return self._emit(Op.EXCESS, operand, self._constant(tolerance))

    def _table(self, entries: tuple[float, ...], index: Slot) -> Slot:
        first = self.slots
        self.constants.update(enumerate(entries, first))
        self.slots += len(entries)
        return self._emit(Op.TABLE, index, first, len(entries))

    def _call(self, external: External, *operands: Slot) -> Slot:
        key = external.use, external.by is None, operands
        if (call := self._uses.get(key)) is None:
            call = self._uses[key] = Call(external, list(operands), [], [], [])
            self._emit(Op.CALL, len(self.calls))
            self.calls.append(call)
        call.outputs.append(external.output)
        if external.by is not None:
            call.columns.append(external.by)
        call.results.append(self.slots)
        self.slots += 1
        return call.results[-1]


# The operators that have data. Each takes that, and then its operands.
_LOWERINGS: dict[Op, Callable[..., Slot]] = {
    Op.CONSTANT: Tape._constant,
    Op.SUM: Tape._sum,
    Op.POWER_OF: Tape._power,
    Op.EXCESS: Tape._excess,
    Op.TABLE: Tape._table,
    Op.CALL: Tape._call,
}
