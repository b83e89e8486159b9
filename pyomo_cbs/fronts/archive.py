"""The feasible points found so far that no other one dominates."""

import numpy as np

from pyomo_cbs.fronts.dominance import TRADE_OFF, Survival
from pyomo_cbs.fronts.selection import scaled, spread_out
from pyomo_cbs.reports.nondominated import nondominated

_LEAST_CAPACITY = 1200
_MOST_COMPARED = 2500  # points; their distances take the square of this in memory


class Archive:
    """A row a point. When it is over its capacity, the most crowded half goes."""

    def __init__(self, variables: int, objectives: int, wanted: int) -> None:
        self.points, self.values = np.zeros((0, variables)), np.zeros((0, objectives))
        self.thinned = False
        self._capacity = max(_LEAST_CAPACITY, 4 * wanted)

    def __len__(self) -> int:
        return len(self.values)

    def add(self, points: np.ndarray, values: np.ndarray) -> None:
        known, values = len(self), np.vstack([self.values, values])
        kept = nondominated(values, known)
        if len(kept) and kept[-1] >= known:
            old, new = np.split(kept, [np.searchsorted(kept, known)])
            self.points = np.vstack([self.points[old], points[new - known]])
            self.values = values[kept]
        if len(self) > self._capacity:
            self._thin()

    def trim(self) -> None:
        """Drop the points whose lead in an objective is nothing beside their loss in others."""
        before = None
        while len(self) > 1 and len(self) != before:  # each of them stretched the scale
            before, values = len(self), scaled(self.values)
            self._keep(nondominated(values + TRADE_OFF * values.sum(axis=1, keepdims=True)))

    def gain(self, values: np.ndarray, extent: np.ndarray) -> float:
        """By what share of the extent the points would have to improve, to match a new one."""
        return float(((self.values - values) / extent).max(axis=1).min(initial=np.inf))

    def _thin(self) -> None:
        size, count, self.thinned = len(self), self._capacity // 2, True
        if size > _MOST_COMPARED:
            self._keep(spread_out(scaled(self.values), count))
            return
        survival = Survival(size, self.values.shape[1])
        keys = survival.ranks(self.values, np.zeros(size), np.arange(size), count)
        keys[self.values.argmin(axis=0)] = -1
        self._keep(np.sort(np.argsort(keys, kind="stable")[:count]))

    def _keep(self, places: np.ndarray) -> None:
        self.points, self.values = self.points[places], self.values[places]
