"""Kernels that compare points by their objectives, all of which are minimised."""

import math

import numpy as np

from pyomo_cbs.jit import kernel, kernel_helper
from pyomo_cbs.reports.nondominated import nondominated

# A loss in one objective outweighs no gain in the others that is more than 1 / this times as large.
# Plain dominance keeps a point that is awful in all objectives but one, where it leads by a hair.
TRADE_OFF = 1e-4


def distinct(values: np.ndarray, resolution: np.ndarray) -> np.ndarray:
    """The places of the rows that no other matches or beats, to within the resolution."""
    places = nondominated(values)
    resolution = np.broadcast_to(resolution, values.shape)[places]
    values, alive = values[places], np.ones(len(places), bool)
    # The worst goes first, so that of two that match each other the better stays.
    for row in np.argsort(
        -(values / np.maximum(resolution.max(axis=0), 1e-300)).sum(axis=1), kind="stable"
    ):
        alive[row] = False
        alive[row] = not (alive & (values <= values[row] + resolution[row]).all(axis=1)).any()
    return places[alive]


class Survival:
    """Chooses the best of up to `size` points, and owns the scratch space for that."""

    def __init__(self, size: int, objectives: int) -> None:
        self._scaled = np.zeros((objectives, size), np.float64)
        self._distances = np.zeros((size, size), np.float32)
        self._crowding, self._nearest = np.zeros(size), np.zeros(size, np.int64)

    def ranks(
        self, values: np.ndarray, violations: np.ndarray, leaders: np.ndarray, count: int
    ) -> np.ndarray:
        """A key for each point; the `count` lowest survive. Nondominated survivors have 0.

        The `leaders` are the places of some good points, whose extent scales the objectives.
        """
        keys = np.zeros(len(values))
        scratch = self._scaled, self._distances, self._crowding, self._nearest
        _rank(values, violations, leaders, count, keys, *scratch)
        return keys


@kernel
def _rank(
    values: np.ndarray,
    violations: np.ndarray,
    leaders: np.ndarray,
    count: int,
    keys: np.ndarray,
    scaled: np.ndarray,
    distances: np.ndarray,
    crowding: np.ndarray,
    nearest: np.ndarray,
) -> None:
    """Feasible points by the number that dominate them, and then the rest by their violation."""
    size, objectives = values.shape
    _scale(values, violations, leaders, scaled)
    front = 0
    for p in range(size):
        if violations[p] > 0:
            keys[p] = 2.0 * size + 1000 + math.log(violations[p])
            continue
        # Li, Yang and Liu's shifted distance: it counts only where the other point is worse.
        for q in range(size):
            crowding[q] = 0.0
        for k in range(objectives):
            own = scaled[k, p]
            for q in range(size):
                loss = max(scaled[k, q] - own, 0.0)
                crowding[q] += loss * loss
        beaten = -1  # it is at no distance from itself
        for q in range(size):
            beaten += crowding[q] == 0
            distances[p, q] = crowding[q]
        distances[p, p] = math.inf
        for q in range(size if beaten else 0):
            if crowding[q] == 0 and q != p and _equal(scaled, p, q):
                beaten += -1 if p < q else size  # one of equal points stands for all
                beaten = min(beaten, 2 * size)
        keys[p] = beaten
        front += not beaten
    if front > count:
        _truncate(keys, front - count, scaled, distances, crowding, nearest)


@kernel_helper
def _equal(scaled: np.ndarray, p: int, q: int) -> bool:
    equal = True
    for k in range(len(scaled)):
        equal &= scaled[k, p] == scaled[k, q]
    return equal


@kernel_helper
def _scale(
    values: np.ndarray, violations: np.ndarray, leaders: np.ndarray, scaled: np.ndarray
) -> None:
    size, objectives = values.shape
    for k in range(objectives):
        least, most = math.inf, -math.inf
        for place in range(len(leaders)):
            least = min(least, values[leaders[place], k])
            most = max(most, values[leaders[place], k])
        if not most > least:  # one leader, or none, gives no scale
            for p in range(size):
                if violations[p] == 0:
                    least, most = min(least, values[p, k]), max(most, values[p, k])
        factor = 1 / (most - least) if most - least > 1e-300 else 1.0
        for p in range(size):
            value = min(max((values[p, k] - least) * factor, -1e15), 1e15)
            scaled[k, p] = value if violations[p] == 0 else 1e17
    for p in range(size):
        total = 0.0
        for k in range(objectives):
            total += scaled[k, p]
        for k in range(objectives):
            # Adding 1 rounds away differences so small that their squares would be 0.
            scaled[k, p] = (scaled[k, p] + TRADE_OFF * total) + 1


@kernel_helper
def _truncate(
    keys: np.ndarray,
    excess: int,
    scaled: np.ndarray,
    distances: np.ndarray,
    crowding: np.ndarray,
    nearest: np.ndarray,
) -> None:
    """Demote the most crowded of the nondominated points, one by one. The ends stay."""
    size = len(keys)
    for p in range(size):
        crowding[p], nearest[p] = math.inf, -1
        if keys[p] == 0:
            _find_nearest(p, keys, distances, crowding, nearest)
    for k in range(len(scaled)):
        end = -1
        for p in range(size):
            if keys[p] == 0 and (end < 0 or scaled[k, p] < scaled[k, end]):
                end = p
        crowding[end], nearest[end] = 1e300, -1
    for _ in range(excess):
        worst, least = 0, math.inf
        for p in range(size):
            if crowding[p] < least:
                worst, least = p, crowding[p]
        keys[worst], crowding[worst], nearest[worst] = 0.5, math.inf, -1
        for p in range(size):
            if nearest[p] == worst:
                _find_nearest(p, keys, distances, crowding, nearest)


@kernel_helper
def _find_nearest(
    p: int, keys: np.ndarray, distances: np.ndarray, crowding: np.ndarray, nearest: np.ndarray
) -> None:
    least, place = 1e299, -1
    for q in range(len(keys)):
        distance = distances[p, q] + 1e299 * keys[q]
        if distance < least:
            least, place = distance, q
    crowding[p], nearest[p] = least, place
