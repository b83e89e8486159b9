"""The points at which the black boxes have been called, with all that is known of each."""

import math

import numpy as np

from pyomo_cbs.search.surrogate.algebra import Algebra
from pyomo_cbs.search.surrogate.boxes import boxes_of
from pyomo_cbs.search.surrogate.space import Space

_CROWDED = 0.02  # samples nearer than this say the same of the whole box
_MOST_SLOPES = 10_000_000  # numbers that a box's Jacobians may hold; then the oldest goes


class Samples:
    """Each array has a row for each sample, in the order of their calls."""

    def __init__(self, algebra: Algebra, space: Space) -> None:
        self.algebra, self.space, self.boxes = algebra, space, boxes_of(algebra, space)
        self.points = self.units = np.zeros((0, algebra.size))
        self.outputs = np.zeros((0, algebra.outputs))
        self.values = np.zeros((0, 1 + len(algebra.lower)))
        self.violations, self.failed = np.zeros(0), np.zeros(0, bool)
        # For each box: as its `at` and its `results` give them, and its `slopes` by row.
        self.sites = [np.zeros((0, box.sites, box.size)) for box in self.boxes]
        self.results = [np.zeros((0, box.sites, box.outputs)) for box in self.boxes]
        self.slopes: list[dict[int, np.ndarray]] = [{} for _ in self.boxes]
        self.best = 0  # its row
        self._seen: set[bytes] = set()
        self._spread: list[int] = []

    def __len__(self) -> int:
        return len(self.points)

    def key(self, point: np.ndarray) -> bytes:
        """Equal for points that are the same to the black boxes."""
        return point[self.algebra.is_input | self.space.discrete].tobytes()

    def is_new(self, point: np.ndarray) -> bool:
        return self.key(point) not in self._seen

    def exclude(self, point: np.ndarray) -> None:
        self._seen.add(self.key(point))

    def add(self, point: np.ndarray, outputs: np.ndarray, failed: bool) -> None:
        row, units = len(self), self.space.units(point)
        values = self.algebra.values(point[None], outputs[None])
        violation = self.algebra.misses(values).sum() if np.isfinite(values).all() else math.inf
        self.exclude(point)
        self.points, self.units = _with(self.points, point), _with(self.units, units)
        self.outputs, self.values = _with(self.outputs, outputs), _with(self.values, values[0])
        self.violations = np.append(self.violations, violation)
        self.failed = np.append(self.failed, failed)
        with self.algebra.source.gate.refused():
            for number, box in enumerate(self.boxes):
                self.sites[number] = _with(self.sites[number], box.at(units[None])[0])
                self.results[number] = _with(self.results[number], box.results(point))
            self.differentiate(row)  # a grey box has given its derivatives already
        if self.rank(row) < self.rank(self.best):
            self.best = row
        self._thin(row)

    def differentiate(self, row: int) -> None:
        """Ask the boxes that have derivatives for those at a sample."""
        for box, results, known in zip(self.boxes, self.results, self.slopes, strict=True):
            is_due = box.has_slopes and row not in known
            if is_due and (slopes := box.slopes(self.points[row], results[row])) is not None:
                if known and len(known) * slopes.size > _MOST_SLOPES:
                    del known[next(iter(known))]
                known[row] = slopes

    def rank(self, row: int) -> tuple[float, float]:
        violation = self.violations[row]
        return violation, self.values[row, 0] if violation < math.inf else math.inf

    def distances(self, units: np.ndarray, rows: np.ndarray | list[int] | slice) -> np.ndarray:
        """From a point to some samples, as the black boxes see it."""
        return np.linalg.norm((self.units[rows] - units)[:, self.algebra.inputs], axis=1)

    def _thin(self, new: int) -> None:
        near = self.distances(self.units[new], self._spread) < _CROWDED
        rivals = [row for row, is_near in zip(self._spread, near, strict=True) if is_near]
        if all(self.rank(new) < self.rank(row) for row in rivals):
            self._spread = [row for row in self._spread if row not in rivals] + [new]

    def spread(self, centre: int, most: int) -> np.ndarray:
        """The best sample of each crowd; of too many, the best half and the newest."""
        rows = [row for row in self._spread if row != centre]
        if len(rows) >= most:
            best = set(sorted(rows, key=self.rank)[: most // 2])
            others = [row for row in rows if row not in best]
            rows = [*sorted(best), *others[len(rows) + 1 - most :]]
        return np.array([centre, *rows])


def _with(rows: np.ndarray, row: np.ndarray) -> np.ndarray:
    """The rows and one more. They are a view of a store that doubles when it is full."""
    store, count = rows.base, len(rows)
    if store is None or len(store) == count:
        store = np.concatenate([rows, np.zeros((count + 1, *row.shape))])
    store[count] = row
    return store[: count + 1]
