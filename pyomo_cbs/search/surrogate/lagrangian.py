"""A surrogate of the Lagrangian's costly part."""

from collections.abc import Callable

import numpy as np

from pyomo_cbs.search.surrogate.output import Output

_MEMORY = 0.85  # of its lead, from one sample to the next


class Lagrangian:
    """A model of the outputs' weighted sum, in the place of one that the objective depends on.

    Near a constrained optimum their slopes cancel in this sum, and often their ripples too. The
    errors of separate models would not.
    """

    def __init__(self, inputs: np.ndarray) -> None:
        self.output = Output(inputs, nearby=True, alone=True)
        self.pivot, self.mix = 0, np.zeros(0)  # the weights; 1 at the pivot
        self._next: tuple[int, np.ndarray] | None = None
        self._lead = 0.0  # by how much it has been more accurate of late, as a logarithm

    @property
    def is_used(self) -> bool:
        return len(self.mix) > 0 and self._lead > 0

    def weigh(self, in_objective: np.ndarray, weights: np.ndarray) -> None:
        pivot = int(np.abs(in_objective).argmax())
        usable = in_objective[pivot] * weights[pivot] > 0 and np.count_nonzero(weights) > 1
        self._next = (pivot, weights / weights[pivot]) if usable else None

    def judge(
        self, predict: Callable[[np.ndarray], np.ndarray], point: np.ndarray, values: np.ndarray
    ) -> None:
        if len(self.mix) and np.isfinite(values).all():
            slope = np.zeros(len(point))
            separate = self.mix @ predict(point)
            errors = np.abs(np.array([separate, self.output.at(point, slope)]) - self.mix @ values)
            lead = np.log((errors[0] + 1e-300) / (errors[1] + 1e-300))
            self._lead = _MEMORY * self._lead + min(max(lead, -2.0), 2.0)

    def fit(
        self,
        points: np.ndarray,
        outputs: np.ndarray,
        rows: np.ndarray,
        centre: np.ndarray,
        batch: int,
    ) -> None:
        self.pivot, self.mix = self._next or (0, np.zeros(0))
        if self._next:
            used = self.mix != 0
            self.output.fit(points, outputs[:, used] @ self.mix[used], rows, centre, batch=batch)
