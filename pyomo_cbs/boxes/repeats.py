"""Whether a function still gives what its log says, found by repeating a call."""

import math
import statistics
from collections.abc import Callable, Sequence

from pyomo_cbs.model.calling.outcome import Outcome
from pyomo_cbs.model.calling.simulation import Key, Record

MOST_REPEATS = 4  # of a function that does not even agree with itself
_SAME = 1e-6  # of a value; another machine or library rounds differently
_ZERO, _SMALL = 1e-9, 1e-6  # of an output's usual size
_SPREADS = 5  # normal noise puts one logged value in 300 further from four others than this


def most_telling(records: Sequence[Record], leading: Sequence[Key]) -> Record:
    """A call of the best design, or else the latest, unless another would show more."""
    sizes = _sizes(records)

    def dullness(record: Record) -> tuple[int, bool, bool, bool]:
        values = record.outcome.values
        # At a zero, and at a round point such as a bound, two functions agree more often.
        is_zero = all(abs(v) <= _SMALL * size for v, size in zip(values, sizes, strict=True))
        is_round = all(not isinstance(a, float) or a == round(a, 3) for a in record.key)
        return sum(map(math.isnan, values)), is_zero, record.key not in leading, is_round

    return min(reversed(records), key=dullness)


def _sizes(records: Sequence[Record]) -> list[float]:
    columns = zip(*(record.outcome.values for record in records), strict=True)
    return [statistics.median([abs(v) for v in column if v == v] or [0.0]) for column in columns]


def repeat(
    record: Record, others: Sequence[Record], run: Callable[[Key], Outcome], most: int
) -> tuple[list[Outcome], int | None]:
    """The new outcomes, and the place of an output that has changed, if one has.

    Only a call that disagrees is made again, to tell a changed function from a noisy one.
    """
    sizes = _sizes(others)
    outcomes: list[Outcome] = []
    while True:
        outcomes.append(run(record.key))
        fresh = list(zip(*(outcome.values for outcome in outcomes), strict=True))
        rows = zip(record.outcome.values, fresh, sizes, strict=True)
        changed = next((place for place, row in enumerate(rows) if not _fits(*row)), None)
        if changed is None or len(outcomes) >= most:
            return outcomes, changed
        if len(outcomes) > 1 and len(set(map(repr, fresh[changed]))) == 1:
            return outcomes, changed


def _fits(logged: float, fresh: Sequence[float], size: float) -> bool:
    defined = [value for value in fresh if not math.isnan(value)]
    if math.isnan(logged) or not defined:
        return math.isnan(logged) and len(defined) < len(fresh)
    allowed = _SPREADS * (max(defined) - min(defined)) + _SAME * abs(logged) + _ZERO * size
    return abs(logged - statistics.fmean(defined)) <= allowed
