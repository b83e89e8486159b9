"""The values of sets. A member is a float or a string or, in several dimensions, a flat tuple."""

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from typing import Any

from pyomo_cbs.ampl.syntax.faults import Fault
from pyomo_cbs.ampl.syntax.limits import MAX_SET_SIZE, check_set_size

Member = Any


def parts(member: Member) -> tuple:
    return member if type(member) is tuple else (member,)


def joined(components: Sequence[Member]) -> Member:
    """The inverse of `parts`. No components give None, which is the subscript of a scalar."""
    return components[0] if len(components) == 1 else tuple(components) or None


def as_text(atom: float | str) -> str:
    if isinstance(atom, str):
        return atom
    return (
        repr(float(atom) + 0.0).removesuffix(".0").replace("inf", "Infinity").replace("nan", "NaN")
    )


def show(member: Member) -> str:
    """A member as a message has it."""
    return ",".join(repr(p[:40]) if isinstance(p, str) else as_text(p) for p in parts(member))


class Members:
    """A set. Only listing its members costs time and memory, so a vast one can still be tested."""

    size: float = math.inf
    circular = False

    def __contains__(self, member: Member) -> bool:
        raise NotImplementedError

    def __iter__(self) -> Iterator[Member]:
        if self.size == math.inf:
            raise Fault("the members of an infinite set cannot be listed")
        check_set_size(self.size)
        return self._members()

    def _members(self) -> Iterator[Member]:
        raise NotImplementedError

    def position(self, member: Member) -> int:
        """Counted from 1; 0 for what is not a member."""
        return self._positions.get(member, 0)

    def at(self, position: int) -> Member:
        return self._sequence[position - 1]

    @cached_property
    def _sequence(self) -> list[Member]:
        return list(self)

    @cached_property
    def _positions(self) -> dict[Member, int]:
        return {member: position for position, member in enumerate(self, 1)}

    @cached_property
    def _slices(self) -> dict[tuple[int, ...], dict[tuple, list[Member]]]:
        return {}

    def slice(self, positions: tuple[int, ...], values: tuple) -> list[Member]:
        """The members that have these values at these positions, without those positions."""
        if positions not in self._slices:
            groups: dict[tuple, list[Member]] = {}
            for member in map(parts, self):
                rest = [part for i, part in enumerate(member) if i not in positions]
                groups.setdefault(tuple(member[i] for i in positions), []).append(joined(rest))
            self._slices[positions] = groups
        return self._slices[positions].get(values, [])


class Listed(Members):
    def __init__(self, members: Iterable[Member], circular: bool = False) -> None:
        self._listed = dict.fromkeys(itertools.islice(members, MAX_SET_SIZE + 1))
        self.size = len(self._listed)
        self.circular = circular
        if self.size > MAX_SET_SIZE:
            raise Fault(f"a set is over the limit of {MAX_SET_SIZE:,} members")

    def __contains__(self, member: Member) -> bool:
        return member in self._listed

    def _members(self) -> Iterator[Member]:
        return iter(self._listed)


class Range(Members):
    """`first .. last by step`."""

    def __init__(self, first: float, last: float, step: float = 1.0) -> None:
        if step == 0 or not math.isfinite(first + step) or math.isnan(last):
            raise Fault("a range needs a finite start and a finite step other than 0")
        self.first, self.step = float(first), float(step)
        steps = max((last - first) / step, -1.0)
        # 0 .. 0.3 by 0.1 has four members, though 0.3 / 0.1 is just under 3.
        self.size = steps if steps == math.inf else math.floor(steps + 1e-10) + 1

    def __contains__(self, member: Member) -> bool:
        if isinstance(member, str):
            return False
        steps = (member - self.first) / self.step
        return -0.5 < steps < self.size - 0.5 and self.first + round(steps) * self.step == member

    def _members(self) -> Iterator[Member]:
        return self.between(-math.inf, math.inf)[0]

    def position(self, member: Member) -> int:
        return round((member - self.first) / self.step) + 1 if member in self else 0

    def at(self, position: int) -> Member:
        return self.first + (position - 1) * self.step

    def between(self, low: float, high: float) -> tuple[Iterator[Member], int]:
        """The members from `low` to `high`, with perhaps one more at each end, and how many."""
        first, step = self.first, self.step
        start, end = sorted(min(max((x - first) / step, 0), self.size) for x in (low, high))
        steps = range(max(int(start) - 1, 0), int(min(end + 2, self.size)))
        return (first + i * step for i in steps), len(steps)


class Product(Members):
    def __init__(self, left: Members, right: Members, left_dimension: int) -> None:
        self._left, self._right, self._split = left, right, left_dimension
        self.size = float(left.size) * right.size if left.size and right.size else 0

    def __contains__(self, member: Member) -> bool:
        left, right = member[: self._split], member[self._split :]
        return joined(left) in self._left and joined(right) in self._right

    def _members(self) -> Iterator[Member]:
        return (a + b for a in map(parts, self._left) for b in map(parts, self._right))


class Interval(Members):
    """`interval [low, high]` or `integer [low, high]`, with either end open or closed."""

    def __init__(
        self, low: float, high: float, closed: tuple[bool, bool] = (True, True), whole: bool = False
    ) -> None:
        if whole and math.isfinite(low):
            low = float(math.ceil(low) if closed[0] else math.floor(low) + 1)
        if whole and math.isfinite(high):
            high = float(math.floor(high) if closed[1] else math.ceil(high) - 1)
        self.low, self.high, self.whole = low, high, whole
        self.closed = (True, True) if whole else closed
        if whole and math.isfinite(high - low):
            self.size = max(0, int(high - low) + 1)

    def extremes(self) -> tuple[float, float]:
        """The least and the greatest double in the interval, or infinity."""
        low, high = self.low, self.high
        return (
            low if self.closed[0] or math.isinf(low) else math.nextafter(low, math.inf),
            high if self.closed[1] or math.isinf(high) else math.nextafter(high, -math.inf),
        )

    def __contains__(self, member: Member) -> bool:
        if isinstance(member, str) or (self.whole and member % 1):
            return False
        above = member >= self.low if self.closed[0] else member > self.low
        return above and (member <= self.high if self.closed[1] else member < self.high)

    def _members(self) -> Iterator[Member]:
        return iter(Range(self.low, self.high))


class Symbols(Members):
    """Every number and string: `ASCII` or `Display`."""

    def __contains__(self, member: Member) -> bool:
        return True


class InfiniteUnion(Members):
    def __init__(self, *sets: Members) -> None:
        self.pieces: list[Members] = []
        for piece in sets:
            self.pieces += piece.pieces if isinstance(piece, InfiniteUnion) else [piece]

    def __contains__(self, member: Member) -> bool:
        return any(member in piece for piece in self.pieces)


def union(*sets: Members) -> Members:
    if any(members.size == math.inf for members in sets):
        return InfiniteUnion(*sets)
    return Listed(itertools.chain.from_iterable(sets))


def intersection(*sets: Members) -> Members:
    if not sets:
        raise Fault("an intersection needs at least one set")
    members: Iterable[Member] = next((s for s in sets if s.size <= MAX_SET_SIZE), sets[0])
    for other in sets:
        members = [member for member in members if member in other]
    return Listed(members)


def difference(left: Members, right: Members) -> Members:
    return Listed(member for member in left if member not in right)


def symmetric_difference(left: Members, right: Members) -> Members:
    return union(difference(left, right), difference(right, left))


def is_within(left: Members, right: Members) -> bool:
    return all(member in right for member in left)


def ordered_by(members: Members, order: Members, reverse: bool) -> list[Member]:
    if order.size > MAX_SET_SIZE:
        return sorted(members, key=lambda m: (isinstance(m, str), m), reverse=reverse)
    return sorted(members, key=order.position, reverse=reverse)


def position_of(member: Member, members: Members) -> float:
    if member not in members:
        raise Fault(f"{show(member)} is not a member of the set")
    return float(members.position(member))


def member_at(position: float, members: Members) -> Member:
    if not 1 <= position <= members.size or position % 1:
        raise Fault(f"a set of {show(members.size)} members has no member number {show(position)}")
    return members.at(int(position))


def neighbour(member: Member, members: Members, offset: float, wrap: bool) -> Member:
    position = position_of(member, members) + offset
    if wrap or members.circular:
        position = (position - 1) % members.size + 1
    return member_at(position, members)
