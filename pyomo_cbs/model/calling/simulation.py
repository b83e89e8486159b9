"""One black box as a solve knows it: how to run it, and what its calls have given."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple, Protocol

from pyomo.core.expr.numvalue import NonNumericValue

from pyomo_cbs.model.calling.outcome import Outcome

Key = tuple[Any, ...]  # the arguments of a call
Design = Mapping[str, float | str]  # the variables that they were computed from, by name

# So many calls are remembered, or calls with so many numbers; then the older half is forgotten.
_REMEMBERED, _REMEMBERED_NUMBERS = 200_000, 10_000_000
_ROUNDING = 1e-13


class Record(NamedTuple):
    key: Key
    outcome: Outcome
    design: Design | None = None


class Journal(Protocol):
    """Where calls outlast the process."""

    path: Path
    repeated: int  # calls that earlier solves spent on `confirm`

    def read(self) -> Iterable[Record]: ...

    def confirm(
        self,
        run: Callable[[Key], Outcome],
        cap: float,
        spent: int,
        leading: Callable[[], list[Key]],
    ) -> int: ...

    def append(self, record: Record) -> None: ...

    def settle(self) -> None:
        """Note what the calls have done to the function's own state."""


def key_of(arguments: Sequence[Any]) -> Key:
    """Pyomo wraps an object such as a list anew for each use."""
    return tuple([id(a.value) if a.__class__ is NonNumericValue else a for a in arguments])


class Simulation:
    """`run` takes a list of arguments. An executor may send it to another process.

    `gradient` takes the same list, and `run_many` takes the arguments of several calls.
    `definition` has the user's objects that decide what a call gives, for a fingerprint.
    """

    def __init__(
        self,
        name: str,
        run: Callable[[list[Any]], Outcome],
        executor: Any = None,
        journal: Journal | None = None,
        has_slopes: bool = False,
        reentrant: bool = True,
        definition: Any = None,
        numbered: bool = False,
        gradient: Callable[[list[Any]], Any] | None = None,
        run_many: Callable[[Sequence[Key]], list[Outcome]] | None = None,
    ) -> None:
        self.name, self.run, self.executor, self.journal = name, run, executor, journal
        self.has_slopes, self.reentrant = has_slopes or gradient is not None, reentrant
        self.gradient, self.run_many = gradient, run_many
        self.jacobians: dict[Key, Any] = {}  # the last few that `gradient` has given
        self.definition = definition
        self.numbered = numbered  # the last argument is Pyomo's number for it in this process
        self.confirmed = self.forgets = journal is None
        self.leading: Callable[[], list[Key]] = list  # the calls that are most worth a repeat
        self._places: dict[str, int] = {}  # of the labels that outputs have come with
        self.records: dict[Key, Record] = {}
        self.count = self.resumed = self.failures = 0  # calls: all, those of the journal, failed
        self.first_error: str | None = None
        self.computed = False  # whether an argument is an expression, and so subject to rounding

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "executor": None}  # it belongs to this process

    def resume(self) -> None:
        for record in self.journal.read() if self.journal else ():
            if record.key not in self.records:
                self._remember(record)
        self.count += self.journal.repeated if self.journal else 0
        self.resumed = self.count

    def confirm(self, cap: float = math.inf, here: bool = False) -> None:
        """Make sure that the journal's calls are this function's, before any of them is used."""

        def run(key: Key) -> Outcome:
            return self.run(list(key)) if here else self.execute(self.run, list(key))

        if self.journal and not self.confirmed:
            self.count += self.journal.confirm(run, cap, self.count, self.leading)
            self.confirmed, self.leading = True, list

    def execute(self, function: Callable[[Any], Any], argument: Any) -> Any:
        if self.executor is None:
            return function(argument)
        return self.executor.submit(function, argument).result()

    def add(self, record: Record) -> None:
        self._remember(record)
        if self.journal:
            self.journal.append(record)

    def _remember(self, record: Record) -> None:
        for place, label in enumerate(record.outcome.labels or ()):
            if self._places.setdefault(label, place) != place:
                raise ValueError(
                    f"The BlackBox '{self.name}' returned {label!r} as its output "
                    f"{self._places[label]} in one call, and as its output {place} in another. "
                    f"Declare it with outputs={record.outcome.labels!r} to read them by name."
                )
        count, numbers = len(self.records), len(record.key) + len(record.outcome.values)
        if (count >= _REMEMBERED or count * numbers > _REMEMBERED_NUMBERS) and self.forgets:
            self.records = dict(list(self.records.items())[count // 2 :])
        self.records[record.key] = record
        self.count += 1
        if record.outcome.failed:
            self.failures += 1
            self.first_error = self.first_error or record.outcome.error

    def recall(self, key: Key, up_to_rounding: bool = False) -> Record | None:
        """Compiled code and Pyomo may differ in the last bits of a computed argument."""
        record = self.records.get(key)
        if record is None and up_to_rounding and self.computed:
            alike = (r for r in reversed(self.records.values()) if _agree(r.key, key))
            return next(alike, None)
        return record


def _agree(first: Key, second: Key) -> bool:
    return len(first) == len(second) and all(
        math.isclose(a, b, rel_tol=_ROUNDING) if type(a) is type(b) is float else a == b
        for a, b in zip(first, second, strict=True)
    )
