"""Indexing expressions, `{i in I, (i,j) in E: i < j}`, and the operators that run over them."""

import math
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import accumulate, pairwise
from operator import itemgetter
from typing import Any

from pyomo_cbs.ampl.syntax.faults import Fault
from pyomo_cbs.ampl.syntax.limits import STEPS_PER_TERM, Budget, check_set_size
from pyomo_cbs.ampl.syntax.nodes import (
    SET,
    Chain,
    Comparison,
    Dummy,
    Junction,
    Node,
    Remembered,
    Scope,
)
from pyomo_cbs.ampl.syntax.sets import Listed, Member, Range, joined, parts
from pyomo_cbs.formats.operators import UNDEFINED

_LONG = 50  # a loop of this many passes is worth some planning


@dataclass
class Factor:
    """One set of an indexing expression. In a slice, some positions have given values."""

    over: Remembered
    dummies: list[Dummy]
    given: dict[int, Node]

    @property
    def dimension(self) -> int:
        return len(self.dummies) or self.over.dimension or 1

    def members(self, scope: Scope) -> tuple[Iterator[Member], int]:
        members = self.over.evaluate(scope)
        if not self.given:
            return iter(members), int(members.size)
        values = tuple([node.evaluate(scope) for node in self.given.values()])
        matching = members.slice(tuple(self.given), values)
        return iter(matching), len(matching)

    def admits(self, components: tuple, scope: Scope) -> bool:
        if len(components) == 1 and not self.given:  # as most are
            if self.dummies:
                scope[self.dummies[0]] = components[0]
            return components[0] in self.over.evaluate(scope)
        whole = list(components)
        for position, node in self.given.items():
            whole.insert(position, node.evaluate(scope))
        scope.update(zip(self.dummies, components, strict=False))
        return joined(whole) in self.over.evaluate(scope)


class Indexing(Node):
    """With no factors it has the one key None, if its condition holds: `{if n > 1}`."""

    kind = SET

    def __init__(
        self,
        factors: list[Factor],
        condition: Node | None,
        budget: Budget,
        place: int,
        is_random: bool = False,
    ) -> None:
        self.factors = factors
        self.condition = condition
        self.place = place
        self.dummies = [dummy for factor in factors for dummy in factor.dummies]
        self.dimension = sum(factor.dimension for factor in factors)
        self.budget = budget
        starts = accumulate((factor.dimension for factor in factors), initial=0)
        self._positions = [  # of each dummy in a key
            (dummy, position)
            for factor, start in zip(factors, starts, strict=False)
            for position, dummy in enumerate(factor.dummies, start)
        ]
        last = factors[-1] if factors else None
        narrows = condition and last and len(last.dummies) == 1 and not (last.given or is_random)
        self._limits = list(_limits_on(self.dummies[-1], condition)) if narrows else []
        self._is_product = not any(
            factor.given or set(factor.over.dummies).intersection(self.dummies)
            for factor in factors
        )

    def evaluate(self, scope: Scope) -> Any:
        if len(self.factors) == 1 and not self.factors[0].given and self.condition is None:
            return self.factors[0].over.evaluate(scope)
        return Listed(self.keys(scope))

    def keys(self, scope: Scope) -> Iterator[Member]:
        """Each key in turn, with the dummies set in `scope`."""
        condition = self.condition
        try:
            if self._is_product and len(self.factors) > 1 and not self._limits:
                self._check_size(scope)
            for key in self._combinations(len(self.factors) - 1, scope):
                if condition is None or condition.evaluate(scope):
                    yield key
        except Fault as fault:
            fault.locate(self.place)
            raise

    def admits(self, key: Member, scope: Scope) -> bool:
        """Whether this is one of the keys. If so, the dummies are set in `scope`."""
        components, start = parts(key), 0
        for factor in self.factors:
            end = start + factor.dimension
            if not factor.admits(components[start:end], scope):
                return False
            start = end
        return self.condition is None or bool(self.condition.evaluate(scope))

    def admits_all(self, keys: Collection[Member]) -> bool:
        """True only where that is plain from each subscript's set alone."""
        if not (self._is_product and self.factors and self.condition is None):
            return False
        start = 0
        for factor in self.factors:
            end, members = start + factor.dimension, factor.over.evaluate({})
            pick = itemgetter(start if factor.dimension == 1 else slice(start, end))
            used = set(map(pick, keys)) if self.dimension > 1 else keys
            if not all(map(members.__contains__, used)):
                return False
            start = end
        return True

    def dummies_at(self, key: Member) -> Scope:
        """The values of the dummies at one of the keys."""
        components = parts(key)
        return {dummy: components[position] for dummy, position in self._positions}

    def known_size(self, scope: Scope) -> int:
        """The number of keys if that is plain without listing them, and otherwise 0."""
        return self._product_size(scope) if self._is_product and self.condition is None else 0

    def _product_size(self, scope: Scope) -> int:
        size = 1
        for factor in self.factors:
            size = size and size * factor.members(scope)[1]
        return size

    def _check_size(self, scope: Scope) -> None:
        size = self._product_size(scope)
        if self.condition is None:
            check_set_size(size)
        self.budget.foresee(size)

    def _combinations(self, last: int, scope: Scope) -> Iterator[Member]:
        if last < 0:
            yield None
            return
        factor = self.factors[last]
        dummies = factor.dummies
        only = dummies[0] if len(dummies) == 1 else None
        for head in self._combinations(last - 1, scope) if last else (None,):
            members, size = factor.members(scope)
            if size >= _LONG:
                if self._limits and factor is self.factors[-1]:
                    members, size = self._narrowed(factor, scope) or (members, size)
                members = self.budget.paced(members, size)
            self.budget.spend(size)
            before = parts(head)
            for member in members:
                if only is not None:
                    scope[only] = member
                elif dummies:
                    scope.update(zip(dummies, member, strict=True))
                yield before + parts(member) if last else member

    def _narrowed(self, factor: Factor, scope: Scope) -> tuple[Iterator[Member], int] | None:
        """The part of a range that can pass the condition, as in `{j in 1..n: i <= j <= i + 2}`."""
        members = factor.over.evaluate(scope)
        if not isinstance(members, Range):
            return None
        low, high = -math.inf, math.inf
        scope.pop(factor.dummies[0], None)  # so that a limit which depends on it raises KeyError
        for relation, node in self._limits:
            with suppress(KeyError, Fault):
                if type(limit := node.evaluate(scope)) is float:
                    low = low if "<" in relation else max(low, limit)
                    high = high if ">" in relation else min(high, limit)
        return members.between(low, max(low, high))


def _limits_on(dummy: Dummy, condition: Node | None) -> Iterator[tuple[str, Node]]:
    """Each `dummy <relation> node` that the condition demands."""
    tests: Sequence[Node | None] = [condition]
    if isinstance(condition, Junction) and not condition.decisive:
        tests = condition.operands
    for test in tests:
        if isinstance(test, (Comparison, Chain)):
            for relation, (left, right) in zip(
                test.relations, pairwise(test.operands), strict=True
            ):
                if left is dummy and relation != "!=":
                    yield relation, right
                elif right is dummy and relation != "!=":
                    yield relation.translate(str.maketrans("<>", "><")), left


class Iterated(Node):
    """`sum {i in I} body` and its like: `combine` takes the values of the body, one by one."""

    name = ""

    def __init__(
        self, combine: Callable[[Iterable], Any], indexing: Indexing, body: Node, place: int
    ) -> None:
        self.combine = combine
        self.indexing = indexing
        self.body = body
        self.place = place
        self.varies = body.varies

    def evaluate(self, scope: Scope) -> Any:
        try:
            return self.combine(self._values(scope))
        except Fault as fault:
            fault.locate(self.place)
            raise
        except UNDEFINED as error:
            raise Fault(f"cannot compute this: {error}", self.place) from None

    def _values(self, scope: Scope) -> Iterator[Any]:
        body, budget = self.body, self.indexing.budget
        varies, is_set = body.varies, body.kind is SET
        for _ in self.indexing.keys(scope):
            value = body.evaluate(scope)
            if varies:
                budget.spend(STEPS_PER_TERM)
            elif is_set:
                budget.scan(value.size)
            yield value
