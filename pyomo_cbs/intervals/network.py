"""A problem as a network of ternary rules, z = a op b.

Each quantity has a slot: first the variables, then constants and the results of rules, operands
before their users. A rule is stored in the slot of its result. Sums become chains in the user's
order, so that they round alike. A black box is a slot without a rule.
"""

import itertools
import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from pyomo_cbs.intervals.functions import ELEMENTARY
from pyomo_cbs.intervals.unions import LOWER, UPPER, whole_lines
from pyomo_cbs.jit import kernel, run_pass
from pyomo_cbs.model.checkpoints import paced
from pyomo_cbs.model.flat.listing import Listing, listing_of
from pyomo_cbs.model.graph import Graph, Node
from pyomo_cbs.model.operators import UNARY, WHOLE_LINE, Op
from pyomo_cbs.model.problem import Problem

SLOT = np.dtype(
    [
        ("op", np.int64),  # CONSTANT, VARIABLE or CALL where there is no rule
        ("left", np.int64),
        ("right", np.int64),  # the slot of zero, if there is one operand
        ("p", np.float64),  # see projections.py; a constant has its value here
        ("q", np.float64),
        ("first", np.int64),  # a table or catalogue is entries[first:last];
        ("last", np.int64),  # a selection has its else branch in `first`
        ("integral", np.bool_),
        ("required", np.bool_),  # no point is feasible where it is undefined
        ("partial", np.bool_),  # may rule out operands even where its result is free
        ("frozen", np.bool_),  # not narrowed by the rules that use it
        ("first_user", np.int64),  # the rules that use it are users[first_user:last_user]
        ("last_user", np.int64),
    ],
    align=True,
)

_PARTIAL = {
    Op.POWER,
    Op.SELECT,
    Op.TABLE,
    *(op for op in ELEMENTARY if UNARY[op].domain != WHOLE_LINE),
}
_WITHOUT_RULE = {op for op, f in UNARY.items() if not (f.instruction or op in ELEMENTARY)}
_IS_PARTIAL = np.array([op in _PARTIAL for op in Op])
_IS_UNKNOWN = np.array([op in _WITHOUT_RULE or op is Op.CALL for op in Op])
_IS_RULE = np.array([op not in (Op.CONSTANT, Op.VARIABLE, Op.CALL) for op in Op])
_CONSTANT, _VARIABLE, _SUM, _CALL = map(int, (Op.CONSTANT, Op.VARIABLE, Op.SUM, Op.CALL))
_SELECT, _TABLE, _POWER_OF = map(int, (Op.SELECT, Op.TABLE, Op.POWER_OF))


def required_nodes(graph: Graph, roots: Iterable[Node]) -> set[Node]:
    """The nodes that make a root undefined whenever they are: all but selections' branches."""
    if Op.SELECT not in graph.ops:
        return set(graph.reachable(roots))
    seen = set(roots)
    todo, ops, operands = list(seen), graph.ops, graph.operands
    while todo:
        node = todo.pop()
        for operand in operands[node][:1] if ops[node] == _SELECT else operands[node]:
            if operand not in seen:
                seen.add(operand)
                todo.append(operand)
    return seen


class Network:
    """The arrays that describe the rules. They are never changed, so threads may share them."""

    def __init__(self, problem: Problem) -> None:
        self.problem, graph, variables = problem, problem.graph, problem.variables
        listing, self.zero = listing_of(graph, problem.nodes), len(variables)
        slots = np.zeros(self.zero + 1 + len(listing.nodes) + len(listing.coefficients), SLOT)
        own, catalogues = slots[: self.zero], [variable.catalogue for variable in variables]
        own["op"], own["integral"] = _VARIABLE, [bool(variable.step) for variable in variables]
        lengths = np.fromiter(map(len, catalogues), np.int64)
        own["last"] = np.where(lengths, np.cumsum(lengths), 0)
        own["first"] = own["last"] - lengths
        members = np.fromiter(itertools.chain.from_iterable(catalogues), float)
        self.entries = np.concatenate([members, listing.entries])
        required = np.full(len(graph), _SELECT not in listing.ops)
        if not required[0]:
            required[list(required_nodes(graph, problem.roots))] = True
        slot_of = np.empty(len(graph), np.int64)
        arguments = listing, required, self.zero, len(members), slots, slot_of
        self.slots = slots[: run_pass(_decompose, len(listing.operands), *arguments)]
        self.slots["frozen"] = self.slots["op"] == _CONSTANT
        self.slot_of = dict(zip(problem.nodes, slot_of[listing.nodes].tolist(), strict=True))
        self.users = self._link_users()
        self.objective = self.slot_of[problem.objective]
        self.bodies = slot_of[[row.body for row in problem.constraints]]
        self.discrete = self.slots["integral"].copy()
        self.discrete[: self.zero] |= lengths > 0

    def domains(self, pieces: int) -> np.ndarray:
        """A multi-interval for each slot: a constant's value, or else the whole line."""
        rows = whole_lines(len(self.slots), pieces)
        constants = np.flatnonzero(self.slots["op"] == _CONSTANT)
        rows[constants, LOWER] = rows[constants, UPPER] = self.slots["p"][constants]
        return rows

    def culprit(self, slot: int) -> str:
        """Name the constraint, or else the objective, to which a rule belongs."""
        problem, graph = self.problem, self.problem.graph
        node = min((n for n, s in self.slot_of.items() if s >= slot), key=self.slot_of.__getitem__)
        users = {node}
        for other in paced(problem.nodes):
            if not users.isdisjoint(graph.operands[other]):
                users.add(other)
        owners = [c for c in problem.constraints if c.body in users]
        if not owners:
            return "the objective"
        return f"constraint {min(owners, key=lambda c: c.body).name}"

    def _link_users(self) -> np.ndarray:
        slots = self.slots
        rules = np.flatnonzero(_IS_RULE[slots["op"]])
        selections = np.flatnonzero(slots["op"] == _SELECT)
        used = [slots["left"][rules], slots["right"][rules], slots["first"][selections]]
        operands = np.concatenate(used)
        counts = np.bincount(operands, minlength=len(slots))
        slots["last_user"] = np.cumsum(counts)
        slots["first_user"] = slots["last_user"] - counts
        return np.concatenate([rules, rules, selections])[np.argsort(operands, kind="stable")]


@kernel
def _decompose(
    listing: Listing,
    required: np.ndarray,
    zero: int,
    entry: int,
    slots: np.ndarray,
    slot_of: np.ndarray,
) -> int:
    """Fill the slots from that of zero on, and count all. The tables begin at `entry`."""
    nodes, ops, counts, operands, numbers, coefficients, lengths, _ = listing
    slots[zero]["op"], slots[zero]["integral"] = _CONSTANT, True
    size, edge, number, coefficient, table = zero + 1, 0, 0, 0, 0
    for place in range(len(nodes)):
        node, count = nodes[place], counts[place]
        op: Any = np.int64(ops[place])
        first, p, q = edge, 0.0, 0.0
        edge += count
        if (op == _CONSTANT) | (op == _VARIABLE) | (op == _POWER_OF) | (op == Op.EXCESS):
            p = numbers[number]
            number += 1
        if op == _VARIABLE:
            slot_of[node] = int(p)
            continue
        left = slot_of[operands[first]] if count else zero
        right = slot_of[operands[first + 1]] if count > 1 else zero
        whole, partial = slots[left]["integral"] & slots[right]["integral"], _IS_PARTIAL[op]
        links, total, weight = 1, p, coefficient
        if op == _SUM:
            coefficient += count
            for at in range(weight, coefficient):
                total += coefficients[at]
        if _IS_UNKNOWN[op] | (not abs(total) < math.inf):
            # An empty table is undefined everywhere, and a call may take any value.
            op = _TABLE if (op == _CONSTANT) & (p != p) else _CALL
            left, right, p, whole, partial = zero, zero, 0.0, False, False
        elif op == _SUM:
            links, p, q = max(count - 1, 1), coefficients[weight], 1.0
        elif op == _CONSTANT:
            left, right, whole = 0, 0, p == np.floor(p)
        elif op == Op.ABS:
            op, p, q = _POWER_OF, 1.0, 1.0
        elif (op == _POWER_OF) | (op == Op.SQRT):
            op, p = _POWER_OF, p if op == _POWER_OF else 0.5
            q = 0.0 if p % 1 else -1.0 if p % 2 else 1.0  # the sign for a negative base
            whole, partial = whole & (p >= 0) & (q != 0), q == 0
        elif (op == Op.LESS) | (op == Op.LESS_EQUAL) | (op == Op.EQUAL):
            p, whole = 1.0 * whole, True
        elif op == _SELECT:
            p, whole = 1.0 * slots[left]["integral"], False
            slots[size]["first"] = slot_of[operands[first + 2]]
        elif op == _TABLE:
            slots[size]["first"], slots[size]["last"] = entry, entry + lengths[table]
            entry, table, whole = entry + lengths[table], table + 1, False
        elif (op != Op.MULTIPLY) & (op != Op.MIN) & (op != Op.MAX):
            whole = (op == Op.FLOOR) | (op == Op.CEIL)
        for link in range(1, links + 1):
            if op == _SUM:
                if count > 1:
                    right, q = slot_of[operands[first + link]], coefficients[weight + link]
                whole &= slots[right]["integral"] & (p == np.floor(p)) & (q == np.floor(q))
            slot = slots[size]
            slot["op"], slot["left"], slot["right"] = op, left, right
            slot["p"], slot["q"] = p, q
            slot["integral"], slot["partial"], slot["required"] = whole, partial, required[node]
            left, p, size = size, 1.0, size + 1
        slot_of[node] = left
    return size
