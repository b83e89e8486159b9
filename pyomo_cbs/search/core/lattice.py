"""Batches of points of a problem whose variables are all discrete, as rows of whole genes."""

import math
from collections.abc import Iterator

import numpy as np

from pyomo_cbs.search.core.genes import Genes

_MOST_GENES = 400_000  # in all of one point's neighbours


class Lattice:
    def __init__(self, genes: Genes) -> None:
        self._lower, self._upper = genes.first[: genes.size], genes.last[: genes.size]
        self.counts = self._upper - self._lower + 1
        self.size: float = math.prod(self.counts.tolist())

    def all_points(self, most: int) -> Iterator[np.ndarray]:
        """In each batch, the last variables run through all their values. It is then overwritten.

        A batch has at most so many points, unless the last variable alone has more values.
        """
        shape = tuple(map(int, self.counts))
        inner = next((k for k in range(len(shape)) if math.prod(shape[k:]) <= most), len(shape) - 1)
        grid = np.indices(shape[inner:]).reshape(-1, count := math.prod(shape[inner:])).T
        points = np.zeros((count, len(shape)))
        points[:, inner:] = self._lower[inner:] + grid[_spread(count)]
        for number in _spread(math.prod(shape[:inner])):
            points[:, :inner] = self._lower[:inner] + np.unravel_index(number, shape[:inner])
            yield points

    def neighbours(self, genes: np.ndarray, generator: np.random.Generator) -> np.ndarray:
        """The points one step away in one variable or in two; of very many, a sample."""
        up, down = np.flatnonzero(genes < self._upper), np.flatnonzero(genes > self._lower)
        # The last move goes nowhere, so that the pairs include the single moves.
        columns = np.concatenate([up, down, [0]])
        steps = np.concatenate([np.ones(len(up)), -np.ones(len(down)), [0]])
        most = max(_MOST_GENES // len(genes), 1)
        if len(steps) ** 2 > 2 * most:
            first, second = generator.integers(len(steps), size=(2, most))
            second[: most // 4] = len(steps) - 1
        else:
            first, second = np.triu_indices(len(steps), 1)
        batch, rows = np.tile(genes, (len(first), 1)), np.arange(len(first))
        for moves in (first, second):
            batch[rows, columns[moves]] += steps[moves]
        return np.clip(batch, self._lower, self._upper)


def _spread(count: int) -> np.ndarray:
    """In steps that are coprime to the count, so that any first part is spread widely."""
    stride = next(s for s in range(int(0.618 * count), count + 2) if math.gcd(s, count) == 1)
    return np.arange(count) * stride % count
