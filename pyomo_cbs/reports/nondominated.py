"""The points that no other beats, when all of their objectives are minimised."""

import numpy as np

from pyomo_cbs.jit import kernel


def nondominated(values: np.ndarray, known: int = 0) -> np.ndarray:
    """The places, in order, of the rows that no other beats. Of equal rows the first is kept.

    The first `known` rows are known not to beat each other.
    """
    kept = np.arange(len(values))
    return np.sort(kept[: _filter(np.ascontiguousarray(values), kept, known)])


@kernel
def _filter(values: np.ndarray, kept: np.ndarray, count: int) -> int:
    for new in range(count, len(values)):
        place, beaten = 0, False
        while place < count and not beaten:
            old = kept[place]
            better = worse = False
            for k in range(values.shape[1]):
                better |= values[new, k] < values[old, k]
                worse |= values[new, k] > values[old, k]
            if not better:
                beaten = True
                kept[place], kept[place // 2] = kept[place // 2], old  # it may beat the next too
            elif worse:
                place += 1
            else:
                count -= 1
                kept[place] = kept[count]
        if not beaten:
            kept[count] = new
            count += 1
    return count
