"""What a model file may ask for. docs/reference/ampl-language.md states the same figures."""

from collections.abc import Iterator
from itertools import islice
from typing import Any

from pyomo_cbs.ampl.syntax.faults import Fault

MAX_BRACKETS = 25_000  # brackets and operators that are open at once in an expression
MAX_NESTING = 100  # subscripts, `if`, iterated operators and blocks inside each other
MAX_INCLUDE_DEPTH = 30
MAX_DIMENSION = 20
MAX_SET_SIZE = 5_000_000
MAX_MODEL_SIZE = 2_000_000  # variables, constraints and objectives together
MAX_RECURSION = 500_000  # values that each wait for the next
MAX_REPEATS = 1_000_000
MAX_BLIND_REPEATS = 100  # in a row, that each use a result which the solver did not give
MAX_STRING_LENGTH = 100_000
MAX_STEPS = 50_000_000

STEPS_PER_TERM = 4  # a term with variables also takes memory
STEPS_PER_COMMAND = 4
STEPS_PER_FILE = 5000

# A loop's later passes may be much cheaper than its first. So it is judged only once it has had a
# share of the steps, by the cheapest of its last batches, and if it would need many times the rest.
_TRIAL_SHARE = 0.1
_BATCHES = 3
_HOPELESS = 5


class Budget:
    """Counts the work done for one solve. A step is about that of visiting one member of a set."""

    def __init__(self) -> None:
        self.restart()

    def restart(self, limit: int | None = None) -> None:
        self._steps = self._repeats = 0
        self._limit = limit or MAX_STEPS

    def spend(self, steps: int) -> None:
        self._steps += steps
        if self._steps > self._limit:
            raise self._exhausted()

    def scan(self, *sizes: float) -> None:
        """Pay for an operation on whole sets. Those too large to list are only tested."""
        self.spend(sum(int(size) for size in sizes if size <= MAX_SET_SIZE) // 2)

    def foresee(self, steps: int) -> None:
        """Refuse now what would run out of steps later."""
        if self._steps + steps > self._limit:
            raise self._exhausted()

    def _exhausted(self) -> Fault:
        return Fault(f"loops and sums go over the limit of {self._limit:,} steps")

    def paced(self, passes: Iterator[Any], count: int) -> Iterator[Any]:
        """The passes of a loop, refused early if their pace shows that it cannot end."""
        start, done, paces = self._steps, 0, []
        while done < count:
            before, batch = self._steps, max(done, 1)  # doubling keeps the checks few
            yield from islice(passes, batch)
            done += batch
            paces.append((self._steps - before) // batch)
            if self._steps - start > _TRIAL_SHARE * self._limit and len(paces) >= _BATCHES:
                self.foresee(min(paces[-_BATCHES:]) * (count - done) // _HOPELESS)
        yield from passes

    def repeat(self) -> None:
        self._repeats += 1
        if self._repeats > MAX_REPEATS:
            raise Fault(f"repeat has not ended within the limit of {MAX_REPEATS:,} passes")


def check_set_size(size: float) -> None:
    if size > MAX_SET_SIZE:
        shown = f"{size:,.0f}" if size < 1e15 else f"{size:.2g}"
        raise Fault(f"a set of {shown} members is over the limit of {MAX_SET_SIZE:,}")


def check_string(text: str) -> str:
    if len(text) > MAX_STRING_LENGTH:
        raise Fault(f"a string is over the limit of {MAX_STRING_LENGTH:,} characters")
    return text
