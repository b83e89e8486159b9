"""A problem as a network of ternary rules, z = a op b.

Each quantity has a slot: first the variables, then constants and the results of rules, operands
before their users. A rule is stored in the slot of its result. Sums become chains in the user's
order, so that they round alike. A black box is a slot without a rule.
"""

import math
from array import array
from collections.abc import Iterable

import numpy as np

from pyomo_cbs.intervals.functions import ELEMENTARY
from pyomo_cbs.intervals.unions import LOWER, UPPER, whole_lines
from pyomo_cbs.model.checkpoints import paced
from pyomo_cbs.model.graph import Graph, Node
from pyomo_cbs.model.operators import UNARY, WHOLE_LINE, Op
from pyomo_cbs.model.problem import Problem

SLOT = np.dtype(
    [
        ("op", np.int64),  # CONSTANT, VARIABLE or CALL where there is no rule
        ("left", np.int64),
        ("right", np.int64),  # the slot of zero, if there is one operand
        ("p", np.float64),  # see projections.py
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

_COMPARISONS = frozenset({Op.LESS, Op.LESS_EQUAL, Op.EQUAL})
_ROUNDINGS = frozenset({Op.FLOOR, Op.CEIL})
_KEEP_INTEGERS = frozenset({Op.MULTIPLY, Op.MIN, Op.MAX})
_PARTIAL = {Op.POWER, Op.TABLE, *(op for op in ELEMENTARY if UNARY[op].domain != WHOLE_LINE)}
_WITHOUT_RULE = {
    Op.CALL,
    *(op for op, f in UNARY.items() if not (f.instruction or op in ELEMENTARY)),
}
# Looking up a member of an enum takes as long as the rest of a step.
_CONSTANT, _VARIABLE, _SUM, _SELECT = Op.CONSTANT, Op.VARIABLE, Op.SUM, Op.SELECT
_POWER_OF = Op.POWER_OF
# The fields that are set as a slot is added.
_ADDED = "op", "left", "right", "p", "q", "first", "last", "partial", "required"


def required_nodes(graph: Graph, roots: Iterable[Node]) -> set[Node]:
    """The nodes that make a root undefined whenever they are: all but selections' branches."""
    if _SELECT not in graph.ops:
        return set(graph.reachable(roots))
    seen = set(roots)
    todo, ops, operands = list(seen), graph.ops, graph.operands
    while todo:
        node = todo.pop()
        for operand in operands[node][:1] if ops[node] is _SELECT else operands[node]:
            if operand not in seen:
                seen.add(operand)
                todo.append(operand)
    return seen


class Network:
    """The arrays that describe the rules. They are never changed, so threads may share them."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self._fields = array("d")
        self._integral: list[bool] = []
        self._entries: list[float] = []
        self._constants: dict[int, float] = {}
        self._required = False
        for variable in paced(problem.variables):
            span = self._enter(variable.catalogue) if variable.catalogue else (0, 0)
            self._add(_VARIABLE, 0, 0, integral=bool(variable.step), span=span)
        self.zero = self._constant(0.0)
        self.slot_of: dict[Node, int] = {}
        required = required_nodes(problem.graph, problem.roots)
        for node in paced(problem.nodes):
            self._required = node in required
            self.slot_of[node] = self._decompose(node)
        self.slots = np.zeros(len(self._integral), SLOT)
        for name, column in zip(_ADDED, np.reshape(self._fields, (-1, len(_ADDED))).T, strict=True):
            self.slots[name] = column
        self.slots["integral"] = self._integral
        self.slots["frozen"] = self.slots["op"] == _CONSTANT
        self.entries = np.array(self._entries, np.float64)
        self.users = self._link_users()
        self.objective = self.slot_of[problem.objective]
        self.bodies = np.array([self.slot_of[c.body] for c in problem.constraints], np.int64)
        self.discrete = self.slots["integral"].copy()
        self.discrete[: len(problem.variables)] = [v.discrete for v in problem.variables]
        del self._fields, self._integral, self._entries

    def domains(self, pieces: int) -> np.ndarray:
        """A multi-interval for each slot: a constant's value, or else the whole line."""
        rows = whole_lines(len(self.slots), pieces)
        slots, values = list(self._constants), list(self._constants.values())
        rows[slots, LOWER] = rows[slots, UPPER] = values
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

    def _add(
        self,
        op: Op,
        left: int,
        right: int,
        p: float = 0.0,
        q: float = 0.0,
        integral: bool = False,
        partial: bool = False,
        span: tuple[int, int] = (0, 0),
    ) -> int:
        self._fields.fromlist([op, left, right, p, q, *span, partial, self._required])
        self._integral.append(integral)
        return len(self._integral) - 1

    def _unknown(self) -> int:
        """A slot that may take any value."""
        return self._add(Op.CALL, self.zero, self.zero)

    def _enter(self, values: Iterable[float]) -> tuple[int, int]:
        first = len(self._entries)
        self._entries += values
        return first, len(self._entries)

    def _constant(self, value: float) -> int:
        if math.isnan(value):  # an empty table is undefined everywhere
            return self._add(Op.TABLE, self.zero, self.zero)
        if math.isinf(value):
            return self._unknown()
        slot = self._add(_CONSTANT, 0, 0, integral=value.is_integer())
        self._constants[slot] = value
        return slot

    def _decompose(self, node: Node) -> int:
        graph, integral = self.problem.graph, self._integral
        op, data = graph.ops[node], graph.data[node]
        if op is _VARIABLE:
            return data
        if op is _CONSTANT:
            return self._constant(data)
        operands = [self.slot_of[operand] for operand in graph.operands[node]]
        if op is _SUM:
            return self._chain(data, operands) if math.isfinite(sum(data)) else self._unknown()
        if op is _POWER_OF:
            return self._power(operands[0], data)
        left, right = (*operands, self.zero, self.zero)[:2]
        whole = integral[left] and integral[right]
        if op in _KEEP_INTEGERS:
            return self._add(op, left, right, integral=whole)
        if op in _WITHOUT_RULE:
            return self._unknown()
        if op is Op.SQRT:
            return self._power(left, 0.5)
        if op is Op.ABS:
            return self._add(_POWER_OF, left, right, 1.0, 1.0, whole)
        if op in _COMPARISONS:
            return self._add(op, left, right, float(whole), integral=True)
        if op is _SELECT:
            step = float(integral[left])
            return self._add(op, left, right, step, partial=True, span=(operands[2], 0))
        if op is Op.TABLE:
            return self._add(op, left, right, partial=True, span=self._enter(data))
        return self._add(op, left, right, data or 0.0, 0.0, op in _ROUNDINGS, op in _PARTIAL)

    def _power(self, base: int, exponent: float) -> int:
        if not math.isfinite(exponent):
            return self._unknown()
        sign = 0.0 if exponent % 1 else -1.0 if exponent % 2 else 1.0  # for a negative base
        whole = self._integral[base] and exponent >= 0 and bool(sign)
        return self._add(_POWER_OF, base, self.zero, exponent, sign, whole, partial=not sign)

    def _chain(self, coefficients: tuple[float, ...], operands: list[int]) -> int:
        integral = self._integral
        p, left = coefficients[0], operands[0]
        rest = list(zip(coefficients[1:], operands[1:], strict=True)) or [(1.0, self.zero)]
        for q, right in paced(rest):
            whole = integral[left] and integral[right] and p.is_integer() and q.is_integer()
            p, left = 1.0, self._add(_SUM, left, right, p, q, whole)
        return left

    def _link_users(self) -> np.ndarray:
        slots = self.slots
        rules = np.flatnonzero(~np.isin(slots["op"], (_CONSTANT, _VARIABLE, Op.CALL)))
        selections = np.flatnonzero(slots["op"] == _SELECT)
        used = [slots["left"][rules], slots["right"][rules], slots["first"][selections]]
        operands = np.concatenate(used)
        counts = np.bincount(operands, minlength=len(slots))
        slots["last_user"] = np.cumsum(counts)
        slots["first_user"] = slots["last_user"] - counts
        return np.concatenate([rules, rules, selections])[np.argsort(operands, kind="stable")]
