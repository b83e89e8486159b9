"""Read the segments of an .nl file, in any order, and check that none is missing."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

from pyomo.core.expr.numeric_expr import LinearExpression, MonomialTermExpression

from pyomo_cbs.formats import operators as op
from pyomo_cbs.formats.nl.expressions import Expressions, variable_at
from pyomo_cbs.formats.nl.header import Header
from pyomo_cbs.formats.nl.records import Records
from pyomo_cbs.formats.operators import Term

Bounds = tuple[float | None, float | None]
# The kinds of bound: both, upper, lower, none, and equal to a value.
_BOUND_LAYOUTS = {"0": "dd", "1": "d", "2": "d", "3": "", "4": "d"}
_COMPLEMENTS = "5"
# Bits of a suffix's kind: whether it is on variables, rows, objectives or the problem, and if real.
_SUFFIX_OWNER, _SUFFIX_IS_REAL = 3, 4


class Segments:
    """What the body says. Each defined variable is put into `defined`, an indexed Expression."""

    def __init__(
        self, header: Header, records: Records, variables: Sequence[Term], defined: Any
    ) -> None:
        self._header = header
        self._records = records
        self._defined = defined
        self._leaves = [*variables, *[None] * header.defined_variables]
        self._expressions = Expressions(records, self._leaves)
        self._sizes = {
            "C": header.constraints,
            "J": header.constraints,
            "O": header.objectives,
            "G": header.objectives,
            "L": header.logical_constraints,
        }
        self._parts: dict[str, dict[int, Any]] = {letter: {} for letter in self._sizes}
        self._entries = {"J": 0, "G": 0}
        self.bounds: dict[str, list[Bounds]] = {}  # "b" of variables, "r" of constraints
        self.maximised: set[int] = set()
        self.starts: dict[int, float] = {}
        self.variable_suffixes: dict[str, dict[int, float]] = {}
        self.row_suffixes: dict[str, dict[int, float]] = {}
        # By row: its variable, and whether the lower and the upper bound of that take part.
        self.complements: dict[int, tuple[int, bool, bool]] = {}
        self.nonlinear_in_objectives: set[int] = set()

        readers = {
            "C": self._constraint, "L": self._constraint, "O": self._objective,
            "J": self._linear_part, "G": self._linear_part, "V": self._defined_variable,
            "b": self._bounds, "r": self._bounds, "x": self._starts, "d": self._dual_starts,
            "k": self._column_counts, "K": self._column_counts, "S": self._suffix,
            "F": self._imported_function,
        }  # fmt: skip
        while not records.at_end():
            letter = records.letter()
            if letter not in readers:
                raise records.error(f"expected the start of a segment, found {letter!r}")
            readers[letter](letter)
        if missing := next(self._missing(), None):
            raise records.error(f"the file is cut short: it lacks {missing}")
        records.finish()

    def constraint(self, i: int) -> Term:
        return _join(self._parts["C"][i], self._parts["J"].get(i, []))

    def objective(self, i: int) -> Term:
        return _join(self._parts["O"][i], self._parts["G"].get(i, []))

    def logical_constraint(self, i: int) -> Term:
        return op.truth(self._parts["L"][i])

    def _missing(self) -> Iterator[str]:
        header = self._header
        for letter in "COL":
            present = self._parts[letter]
            yield from (
                f"segment {letter}{i}" for i in range(self._sizes[letter]) if i not in present
            )
        yield from (f"segment V{i}" for i, leaf in enumerate(self._leaves) if leaf is None)
        for letter, size in (("r", header.constraints), ("b", header.variables)):
            if size and letter not in self.bounds:
                yield f"segment {letter}"
        for letter, size in (("J", header.jacobian_entries), ("G", header.gradient_entries)):
            if (lacking := size - self._entries[letter]) > 0:
                yield f"{lacking} of the {size} entries of its {letter} segments"

    def _new_part(self, letter: str, i: int) -> dict[int, Any]:
        if not 0 <= i < self._sizes[letter]:
            raise self._records.error(f"segment {letter}{i} is beyond the header's counts")
        if i in self._parts[letter]:
            raise self._records.error(f"segment {letter}{i} appears twice")
        return self._parts[letter]

    def _constraint(self, letter: str) -> None:
        i = self._records.field("i")
        parts = self._new_part(letter, i)
        parts[i] = self._expressions.read()

    def _objective(self, letter: str) -> None:
        i, sense = self._records.fields("ii")
        parts = self._new_part(letter, i)
        if sense & 1:
            self.maximised.add(i)
        parts[i] = self._expressions.read(self.nonlinear_in_objectives)

    def _linear_part(self, letter: str) -> None:
        i, count = self._records.fields("ii")
        parts = self._new_part(letter, i)
        parts[i] = self._linear_terms(count, self._header.variables)
        self._entries[letter] += count

    def _defined_variable(self, _: str) -> None:
        position, count, _first_use = self._records.fields("iii")
        if not self._header.variables <= position < len(self._leaves):
            raise self._records.error(f"segment V{position} is beyond the header's counts")
        if self._leaves[position] is not None:
            raise self._records.error(f"segment V{position} appears twice")
        linear = self._linear_terms(count, len(self._leaves))
        named = self._defined[position]
        named.set_value(_join(self._expressions.read(), linear))
        self._leaves[position] = named

    def _linear_terms(self, count: int, size: int) -> list[Term]:
        leaves, terms = self._leaves, []
        for position, coefficient in self._pairs(count, size):
            if not coefficient:  # only marks the variable as present in the nonlinear part
                continue
            if position < self._header.variables:
                leaf = leaves[position]
                terms.append(
                    leaf if coefficient == 1 else MonomialTermExpression((coefficient, leaf))
                )
            else:
                terms.append(coefficient * variable_at(self._records, leaves, position))
        return terms

    def _pairs(self, count: int, size: int, layout: str = "id") -> list[tuple]:
        records, start = self._records, self._records.position
        if (pairs := records.rows(layout, count)) is not None:
            for position, value in pairs:
                if not 0 <= position < size or value != value:
                    break
            else:
                return pairs
        records.position = start
        return list(self._checked_pairs(count, size, layout))

    def _checked_pairs(self, count: int, size: int, layout: str) -> Iterator[tuple[int, float]]:
        """One by one, so that a fault has its line."""
        if count < 0:
            raise self._records.error(f"a segment cannot have {count} entries")
        for _ in range(count):
            position, value = self._records.row(layout)
            if not 0 <= position < size:
                raise self._records.error(
                    f"index {position} is beyond the header's count of {size}"
                )
            if value != value:
                raise self._records.error("a value is NaN")
            yield position, value

    def _bounds(self, letter: str) -> None:
        self._records.fields("")
        if letter in self.bounds:
            raise self._records.error(f"segment {letter} appears twice")
        size = self._header.variables if letter == "b" else self._header.constraints
        read = self._records.reader(_BOUND_LAYOUTS)
        self.bounds[letter] = [self._bound(letter, i, *read()) for i in range(size)]

    def _bound(self, letter: str, i: int, kind: str, values: Sequence[float]) -> Bounds:
        if kind == _COMPLEMENTS and letter == "r":
            ends, number = self._records.fields("ii")
            if not (0 <= ends <= 3 and 1 <= number <= self._header.variables):
                raise self._records.error(
                    f"constraint {i} cannot complement variable {number} with bounds of kind {ends}"
                )
            self.complements[i] = number - 1, bool(ends & 1), bool(ends & 2)
            return None, None
        if kind not in _BOUND_LAYOUTS:
            raise self._records.error(f"expected a kind of bound, 0 to 4, found {kind!r}")
        lower = values[0] if kind in "024" else -math.inf
        upper = values[-1] if kind in "014" else math.inf
        if not (lower < math.inf and upper > -math.inf):
            raise self._records.error(f"no number lies between the bounds {lower} and {upper}")
        return None if lower == -math.inf else lower, None if upper == math.inf else upper

    def _starts(self, _: str) -> None:
        self.starts.update(self._pairs(self._records.field("i"), self._header.variables))

    def _dual_starts(self, _: str) -> None:
        self._pairs(self._records.field("i"), self._header.constraints)

    def _column_counts(self, _: str) -> None:
        count = self._records.field("i")
        for _column in range(count) if self._records.rows("i", count) is None else ():
            self._records.row("i")

    def _suffix(self, _: str) -> None:
        kind, count, name = self._records.fields("iis")
        header = self._header
        rows = header.constraints + header.logical_constraints
        owner = kind & _SUFFIX_OWNER
        size = (header.variables, rows, header.objectives, 1)[owner]
        values = dict(self._pairs(count, size, "id" if kind & _SUFFIX_IS_REAL else "ii"))
        if owner < 2:
            (self.row_suffixes if owner else self.variable_suffixes)[name] = values

    def _imported_function(self, _: str) -> None:
        name = self._records.fields("iiis")[-1]
        raise self._records.error(f"imported function {name!r} is not supported")


def _join(nonlinear: Term, linear: list[Term]) -> Term:
    if op.is_number(nonlinear) and len(linear) > 1 and all(map(_is_monomial, linear)):
        return LinearExpression([*linear, nonlinear] if nonlinear else linear)
    return op.total([nonlinear, *linear])


def _is_monomial(term: Term) -> bool:
    return term.__class__ is MonomialTermExpression or term.is_variable_type()
