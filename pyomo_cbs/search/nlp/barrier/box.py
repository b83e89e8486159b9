"""Bounds, as the distances from them that a barrier keeps positive."""

import numpy as np

_NO_BOUND = 1e19
_DAMPING = 1e-5  # keeps the barrier from pushing a variable with one bound away for ever


class Box:
    """The lower bounds come first. For each, `bounded` has its variable and `sides` its sign."""

    def __init__(self, lower: np.ndarray, upper: np.ndarray) -> None:
        below, above = np.flatnonzero(lower > -_NO_BOUND), np.flatnonzero(upper < _NO_BOUND)
        self.size, self.bounded = len(lower), np.concatenate([below, above])
        self.sides = np.repeat([1.0, -1.0], [len(below), len(above)])
        self._ends = np.concatenate([lower[below], upper[above]])
        self._widths = (upper - lower)[self.bounded]
        self.damping = _DAMPING * (np.bincount(self.bounded) == 1)[self.bounded]

    def of_bounds(self, step: np.ndarray) -> np.ndarray:
        """What a step in the variables does to their distances from the bounds."""
        return self.sides * step[self.bounded]

    def to_variables(self, values: np.ndarray) -> np.ndarray:
        """The transpose of that."""
        return np.bincount(self.bounded, self.sides * values, self.size).astype(float, copy=False)

    def distances(self, x: np.ndarray) -> np.ndarray:
        return self.of_bounds(x) - self.sides * self._ends

    def pushed_inside(
        self, x: np.ndarray, share: float | np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """A point at least a share of their size away from the bounds, and its distances."""
        margins = share * np.minimum(self._widths, np.maximum(np.abs(self._ends), 1.0))
        x = x + self.to_variables(np.maximum(margins - self.distances(x), 0.0))
        return x, np.maximum(self.distances(x), margins)
