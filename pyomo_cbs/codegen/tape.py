"""A graph as a flat list of simple instructions, for the interpreter and the compiler alike."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pyomo_cbs.jit import kernel, pass_helper, run_pass
from pyomo_cbs.model.calling.external import External
from pyomo_cbs.model.flat.listing import Listing, listing_of
from pyomo_cbs.model.graph import Graph, Node
from pyomo_cbs.model.operators import Op

# Higher powers go to pow(): a chain of products loses half an ulp at each step.
_LONGEST_PRODUCT = 12
_POWER_STEPS = 10  # more instructions than any one power takes
_CONSTANT, _VARIABLE, _SUM, _CALL = map(int, (Op.CONSTANT, Op.VARIABLE, Op.SUM, Op.CALL))
_MULTIPLY, _DIVIDE, _SQRT, _POWER = map(int, (Op.MULTIPLY, Op.DIVIDE, Op.SQRT, Op.POWER))
_ONE = 0  # the slot of that constant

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
        nodes = graph.reachable(roots)
        listing = listing_of(graph, nodes)
        room = len(nodes) + len(listing.coefficients) + _POWER_STEPS * len(listing.numbers)
        most = 1 + 2 * room + len(listing.entries)
        code, slot_of = np.empty((room, FIELDS), np.int64), np.empty(len(graph), np.int64)
        values, powers = np.zeros(most), np.zeros(most, _POWERS)
        calls = (
            [node for node in nodes if graph.ops[node] is Op.CALL] if _CALL in listing.ops else []
        )
        uses: dict[Any, int] = {}
        numbers = [uses.setdefault(_use(graph, node), len(uses)) for node in calls]
        called = np.array(numbers, np.int64)
        arrays = listing, called, code, values, powers, slot_of
        length, slots = run_pass(_lower, len(listing.operands), *arrays)
        self.code, self.slots = code[:length].copy(), int(slots)
        self.initial = values[: self.slots].copy()  # the constants, and 0 in the other slots
        self.outputs: list[Slot] = slot_of[list(roots)].tolist()
        self.calls: list[Call] = []
        for node, number in zip(calls, numbers, strict=True):
            external = graph.data[node]
            if number == len(self.calls):
                operands = slot_of[list(graph.operands[node])].tolist()
                self.calls.append(Call(external, operands, [], [], []))
            call = self.calls[number]
            call.outputs.append(external.output)
            if external.by is not None:
                call.columns.append(external.by)
            call.results.append(slot_of.item(node))

    @cached_property
    def constants(self) -> dict[Slot, float]:
        is_constant = np.ones(self.slots, bool)
        is_constant[self.code[:, 1]] = False
        is_constant[[slot for call in self.calls for slot in call.results]] = False
        slots = np.flatnonzero(is_constant)
        return dict(zip(slots.tolist(), self.initial[slots].tolist(), strict=True))


def _use(graph: Graph, node: Node) -> Any:
    """What the nodes have in common that one call of a black box serves."""
    return graph.data[node].use, graph.data[node].by is None, graph.operands[node]


# For each slot, a linked list of the slots that hold its powers. It ends at 0.
_POWERS = np.dtype([("first", np.int32), ("next", np.int32), ("exponent", np.float64)])


@pass_helper
def _power_slot(powers: np.ndarray, base: Slot, exponent: float) -> Slot:
    """0 if that power is not yet computed."""
    slot: Any = np.int64(powers[base]["first"])
    while slot and powers[slot]["exponent"] != exponent:
        slot = np.int64(powers[slot]["next"])
    return base if exponent == 1 else slot


@pass_helper
def _next_step(powers: np.ndarray, base: Slot, exponent: float) -> tuple[float, int, Slot, Slot]:
    """The first power that is lacking on the way to this one, with its operator and operands."""
    while True:
        if not 0 < abs(exponent) <= _LONGEST_PRODUCT or exponent % 0.5:
            return exponent, _POWER, base, 0
        if exponent == 0.5:
            return exponent, _SQRT, base, 0
        first = np.floor(exponent if exponent % 1 else exponent / 2)
        first = -exponent if exponent < 0 else first
        a, b = _power_slot(powers, base, first), _power_slot(powers, base, exponent - first)
        if not a:
            exponent = first
        elif exponent < 0:
            return exponent, _DIVIDE, _ONE, a
        elif not b:
            exponent -= first
        else:
            return exponent, _MULTIPLY, a, b


@pass_helper
def _emit(row: np.ndarray, op: int, result: Slot, a: int, b: int, c: int) -> None:
    row[0], row[1], row[2], row[3], row[4] = op, result, a, b, c


@kernel
def _lower(
    listing: Listing,
    called: np.ndarray,
    code: np.ndarray,
    values: np.ndarray,
    powers: np.ndarray,
    slot_of: np.ndarray,
) -> tuple[int, int]:
    """The numbers of instructions and of slots. `called` has the call of each CALL node."""
    nodes, ops, counts, operands, numbers, coefficients, lengths, entries = listing
    values[_ONE], length, slots = 1.0, 0, 1
    edge = number = coefficient = table = entry = call = calls = 0
    for place in range(len(nodes)):
        node, count = nodes[place], counts[place]
        op: Any = np.int64(ops[place])
        first, x = edge, 0.0
        edge += count
        if (op == _CONSTANT) | (op == _VARIABLE) | (op == Op.POWER_OF) | (op == Op.EXCESS):
            x = numbers[number]
            number += 1
        a = slot_of[operands[first]] if count else 0
        b = slot_of[operands[first + 1]] if count > 1 else 0
        c = slot_of[operands[first + 2]] if count > 2 else 0
        if op == _CONSTANT:
            values[slots], slot_of[node] = x, slots
            slots += 1
            continue
        if op == _SUM:
            for term in range(count):
                x, b, c = coefficients[coefficient + term], slot_of[operands[first + term]], _ONE
                if x != 1:
                    values[slots], c = x, slots
                    slots += 1
                if term or x != 1:
                    op, b, c = (_SUM, b, c) if term else (_MULTIPLY, c, _ONE)
                    _emit(code[length], op, slots, a, b, c)
                    a, length, slots = slots, length + 1, slots + 1
            slot_of[node] = a
            coefficient += count
            continue
        if op == Op.POWER_OF:
            while True:
                slot_of[node] = _power_slot(powers, a, x)
                if slot_of[node]:
                    break
                exponent, op, b, c = _next_step(powers, a, x)
                if op == _POWER:
                    values[slots], c = exponent, slots
                    slots += 1
                _emit(code[length], op, slots, b, c, np.int64(0))
                powers[slots]["exponent"], powers[slots]["next"] = exponent, powers[a]["first"]
                powers[a]["first"], slot_of[node] = slots, slots
                length, slots = length + 1, slots + 1
                if op == _POWER:  # it is the only step, and its exponent may be NaN
                    break
            continue
        if op == _VARIABLE:
            a = int(x)
        elif op == Op.EXCESS:
            values[slots], b = x, slots
            slots += 1
        elif op == Op.TABLE:
            b, c = slots, lengths[table]
            for at in range(c):
                values[slots + at] = entries[entry + at]
            slots, entry, table = slots + c, entry + c, table + 1
        elif op == _CALL:
            a, b, c = called[call], 0, 0
            call += 1
            if a == calls:
                _emit(code[length], op, slots, a, b, c)
                length, slots, calls = length + 1, slots + 1, calls + 1
        if op != _CALL:
            _emit(code[length], op, slots, a, b, c)
            length += 1
        slot_of[node] = slots
        slots += 1
    return length, slots
