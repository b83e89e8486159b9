"""The expression graph: equal subtrees are stored once, and operands come before their users."""

import copy
import heapq
import itertools
import math
import operator
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from pyomo_cbs.model.checkpoints import STRIDE, heed_deadline, paced
from pyomo_cbs.model.operators import Op, apply, overflows

Node = int

# Looking up a member of an enum takes as long as the rest of a step.
_CONSTANT, _VARIABLE, _SUM, _CALL = Op.CONSTANT, Op.VARIABLE, Op.SUM, Op.CALL
_MULTIPLY, _DIVIDE, _POWER, _POWER_OF = Op.MULTIPLY, Op.DIVIDE, Op.POWER, Op.POWER_OF
_SELECT = Op.SELECT
_LAST_OF_STRIDE = STRIDE - 1


def _scales_exactly(factor: float) -> bool:
    """Whether it is a power of two, up to its sign."""
    return abs(math.frexp(factor)[0]) == 0.5


class Graph:
    """Nodes in parallel lists; it only grows.

    The builders fold constants, but keep the order of a user's operations, so that `floor(x / 49)`
    or a comparison rounds as it does in Pyomo. Nor do they hide an undefined value: `0 * log(x)`
    stays.
    """

    def __init__(self) -> None:
        self.ops: list[Op] = []
        self.operands: list[tuple[Node, ...]] = []
        self.data: list[Any] = []
        # For each operator. With no enum in a key, the garbage collector soon stops visiting it.
        self._known: list[dict[Any, Node]] = [{} for _ in range(len(Op))]
        # Presolve, the features and the relaxation all ask for those of the same rows.
        self._splits: dict[Node, tuple[float, dict[int, float], dict[Node, float]]] = {}
        self.zero = self.constant(0.0)
        self.one = self.constant(1.0)

    def __len__(self) -> int:
        return len(self.ops)

    def copy(self) -> "Graph":
        """A graph with the same nodes, which may grow while other threads read this one."""
        twin = copy.copy(self)
        twin.ops, twin.operands, twin.data = self.ops[:], self.operands[:], self.data[:]
        twin._known = [known.copy() for known in self._known]
        twin._splits = self._splits.copy()
        return twin

    def intern(self, op: Op, operands: tuple[Node, ...], data: Any) -> Node:
        """The node as it is given. Only for callers that know there is nothing to fold.

        Most nodes come right after their last operand. They are found there, and need no key.
        """
        ops = self.ops
        fresh, after = len(ops), operands[-1] + 1
        if after != fresh:
            if self.operands[after] == operands and ops[after] is op and self.data[after] == data:
                return after
            # Sums seldom differ only in their coefficients, which are slow to hash.
            known = self._known[op]
            node = known.setdefault(operands, fresh)
            if node != fresh and self.data[node] != data:
                node = known.setdefault((operands, data), fresh)
            if node != fresh:
                return node
        ops.append(op)
        self.operands.append(operands)
        self.data.append(data)
        if fresh % STRIDE == _LAST_OF_STRIDE:
            heed_deadline()
        return fresh

    def leaf(self, op: Op, data: float) -> Node:
        """A variable by its index, or a constant by its float; NaN must be `math.nan` itself."""
        ops = self.ops
        fresh = len(ops)
        node = self._known[op].setdefault(data, fresh)
        if node == fresh:
            ops.append(op)
            self.operands.append(())
            self.data.append(data)
            if fresh % STRIDE == _LAST_OF_STRIDE:
                heed_deadline()
        return node

    def constant(self, value: float) -> Node:
        return self.leaf(_CONSTANT, float(value) if value == value else math.nan)

    def variable(self, index: int) -> Node:
        return self.leaf(_VARIABLE, index)

    def renumber(self, order: Sequence[int]) -> None:
        """Give the index i to the variable that had the index `order[i]`."""
        variables = self._known[_VARIABLE]
        self._splits.clear()
        nodes, data = [variables[old] for old in order], self.data
        variables.update(enumerate(nodes))
        for index, node in enumerate(nodes):
            data[node] = index

    def is_constant(self, node: Node) -> bool:
        return self.ops[node] is _CONSTANT

    def has_only_finite_numbers(self) -> bool:
        """Among its constants and coefficients. No step of this is in Python, so it is quick."""
        sums = itertools.compress(self.data, map(operator.is_, self.ops, itertools.repeat(_SUM)))
        numbers = itertools.chain(self._known[_CONSTANT], itertools.chain.from_iterable(sums))
        return all(map(math.isfinite, numbers))

    def sum(self, terms: Iterable[tuple[float, Node]], constant: float = 0.0) -> Node:
        """The sum of coefficient * node over the terms, plus a constant."""
        ops, data = self.ops, self.data
        nodes: list[Node] = []
        coefficients: list[float] = []
        place = -1
        for coefficient, node in terms:
            op = ops[node]
            if op is _CONSTANT:
                constant += coefficient * data[node]
                if place < 0:
                    place = len(nodes)
                continue
            if op is _SUM and len(data[node]) == 1:
                inner = data[node][0]
                if _scales_exactly(coefficient) or _scales_exactly(inner):
                    coefficient, node = coefficient * inner, self.operands[node][0]
            if coefficient or ops[node] is not _VARIABLE:
                nodes.append(node)
                coefficients.append(float(coefficient))
        if not nodes:
            return self.constant(constant)
        if constant:
            place = len(nodes) if place < 0 else place
            nodes.insert(place, self.constant(constant))
            coefficients.insert(place, 1.0)
        elif coefficients == [1.0]:
            return nodes[0]
        return self.intern(_SUM, tuple(nodes), tuple(coefficients))

    def scale(self, factor: float, node: Node, constant: float = 0.0) -> Node:
        op = self.ops[node]
        if constant or op is _CONSTANT or op is _SUM or factor == 1.0 or factor == 0.0:
            return self.sum(((factor, node),), constant)
        return self.intern(_SUM, (node,), (float(factor),))

    def add(self, *nodes: Node) -> Node:
        return self.sum(zip(itertools.repeat(1.0), paced(nodes)))

    def subtract(self, a: Node, b: Node) -> Node:
        return self.sum(((1.0, a), (-1.0, b)))

    def multiply(self, a: Node, b: Node) -> Node:
        if self.ops[a] is _CONSTANT:
            return self.scale(self.data[a], b)
        if self.ops[b] is _CONSTANT:
            return self.scale(self.data[b], a)
        if a == b:
            return self.intern(_POWER_OF, (a,), 2.0)
        return self.intern(_MULTIPLY, (a, b) if a < b else (b, a), None)

    def power(self, base: Node, exponent: float) -> Node:
        return self.make(_POWER_OF, base, data=float(exponent))

    def make(self, op: Op, *operands: Node, data: Any = None) -> Node:
        """The node for any operator that has operands."""
        if op is _SUM:
            return self.sum(zip(paced(data), operands, strict=True))
        if op is _MULTIPLY:
            return self.multiply(*operands)
        ops, values = self.ops, self.data
        if (
            op is not _CALL
            and ops[operands[0]] is _CONSTANT
            and all(map(self.is_constant, operands))
        ):
            numbers = [values[node] for node in operands]
            value = apply(op, numbers, data)
            if value == value or not overflows(op, numbers, data):  # its user may yet be finite
                return self.constant(value)
        if op is _POWER_OF:
            if data == 1 or (data == 0 and ops[operands[0]] is _VARIABLE):
                return operands[0] if data else self.one
            if data == 0.5:
                return self.intern(Op.SQRT, operands, None)
        elif op is _POWER and ops[operands[1]] is _CONSTANT:
            return self.power(operands[0], values[operands[1]])
        elif op is _SELECT and ops[operands[0]] is _CONSTANT:
            condition = values[operands[0]]
            return operands[0 if math.isnan(condition) else 1 if condition else 2]
        return self.intern(op, operands, data)

    def reachable(self, roots: Iterable[Node]) -> list[Node]:
        """The nodes that the roots depend on, themselves included, operands first."""
        seen = set(roots)
        found, operands = list(seen), self.operands
        for count, user in enumerate(found, 1):  # it grows meanwhile
            for node in operands[user]:
                if node not in seen:
                    seen.add(node)
                    found.append(node)
            if not count % STRIDE:
                heed_deadline()
        return sorted(found)

    def dependents(self, op: Op, roots: Iterable[Node]) -> set[Node]:
        """The nodes under the roots that are, or depend on, a node with this operator."""
        found: set[Node] = set()
        for node in paced(self.reachable(roots)):
            if self.ops[node] is op or not found.isdisjoint(self.operands[node]):
                found.add(node)
        return found

    def support(self, roots: Iterable[Node]) -> list[int]:
        """The indices of the variables that the roots depend on."""
        return sorted(self.data[n] for n in self.reachable(roots) if self.ops[n] is _VARIABLE)

    def substitute(
        self,
        roots: Sequence[Node],
        variables: Sequence[Node] | Mapping[int, Node],
        into: "Graph",
        given: Mapping[Node, Node] | None = None,
    ) -> list[Node]:
        """Copy the roots into a graph (maybe this one), with `variables[i]` for variable i.

        `given` has the copies of some nodes.
        """
        new, nodes = dict(given or {}), self.reachable(roots)
        for node in paced([node for node in nodes if node not in new] if new else nodes):
            op, data = self.ops[node], self.data[node]
            if op is _VARIABLE:
                new[node] = variables[data]
            elif op is _CONSTANT:
                new[node] = into.constant(data)
            else:
                new[node] = into.make(op, *map(new.__getitem__, self.operands[node]), data=data)
        return [new[root] for root in roots]

    def replaced(self, roots: Sequence[Node], given: Mapping[Node, Node]) -> list[Node]:
        """The roots with other nodes in the place of some."""
        new = dict(given)
        for node in paced(self.reachable(roots)):
            if node not in new and not new.keys().isdisjoint(self.operands[node]):
                operands = (new.get(operand, operand) for operand in self.operands[node])
                new[node] = self.make(self.ops[node], *operands, data=self.data[node])
        return [new.get(root, root) for root in roots]

    def split_linear(self, root: Node) -> tuple[float, dict[int, float], dict[Node, float]]:
        """A node as a constant, coefficients of variables, and coefficients of other nodes."""
        if self.ops[root] is _VARIABLE:
            return 0.0, {self.data[root]: 1.0}, {}
        if (known := self._splits.get(root)) is None:
            known = self._splits[root] = self._split_linear(root)
        return known[0], known[1].copy(), known[2].copy()

    def _split_linear(self, root: Node) -> tuple[float, dict[int, float], dict[Node, float]]:
        ops, operands, data = self.ops, self.operands, self.data
        constant, linear, others = 0.0, {}, {}
        # Users come first from the heap, so a node has its whole weight when its turn comes.
        weights, heap = {root: 1.0}, [-root]
        while heap:
            node = -heapq.heappop(heap)
            op, weight = ops[node], weights[node]
            if op is _VARIABLE:
                if weight:
                    linear[data[node]] = weight
                continue
            if op is _SUM:
                terms: Iterable[tuple[float, Node]] = zip(
                    data[node], paced(operands[node]), strict=True
                )
            elif op is _CONSTANT:
                constant += weight * data[node]
                continue
            elif op is _DIVIDE and ops[divisor := operands[node][1]] is _CONSTANT:
                terms = [(1 / data[divisor] if data[divisor] else math.nan, operands[node][0])]
            else:
                others[node] = weight
                continue
            for coefficient, operand in terms:
                if operand in weights:
                    weights[operand] += weight * coefficient
                else:
                    weights[operand] = 0.0 + weight * coefficient
                    heapq.heappush(heap, -operand)
        return constant, linear, others
