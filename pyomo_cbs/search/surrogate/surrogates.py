"""What the solvers of subproblems need of any kind of surrogates."""

import numpy as np
from scipy.spatial.distance import cdist

from pyomo_cbs.search.surrogate.algebra import Algebra
from pyomo_cbs.search.surrogate.samples import Samples


class Surrogates:
    """Predictions of the boxes' outputs. Points are in the space's unit coordinates."""

    may_fail = False  # whether `failure_at` has a model of where calls fail

    def __init__(self, samples: Samples) -> None:
        self._samples = samples

    def fit(self, centre: int) -> None:
        """So that they are most accurate near this sample."""
        raise NotImplementedError

    def at(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The outputs and their Jacobian."""
        raise NotImplementedError

    def medians(self, points: np.ndarray) -> np.ndarray:
        """Outputs by point and output."""
        raise NotImplementedError

    def deviations(self, point: np.ndarray) -> np.ndarray:
        """Each output's standard deviation at a point."""
        raise NotImplementedError

    def failure_at(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        """Above 0 where a call is expected to fail; and the gradient of that."""
        raise NotImplementedError

    def fails(self, points: np.ndarray) -> np.ndarray:
        """Whether the nearest sample of each point has failed."""
        samples, inputs = self._samples, self._samples.algebra.inputs
        if not samples.failed.any():
            return np.zeros(len(points), bool)
        return samples.failed[cdist(points[:, inputs], samples.units[:, inputs]).argmin(axis=1)]

    def linearised(
        self, point: np.ndarray, algebra: Algebra | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The objective and the rows, and their Jacobian."""
        algebra, space = algebra or self._samples.algebra, self._samples.space
        outputs, slopes = self.at(point)
        values, by_variables, by_outputs = algebra.linearised(space.relaxed(point), outputs)
        return values, by_variables * space.widths + by_outputs @ slopes

    def margins(self, point: np.ndarray, deviations: float) -> np.ndarray:
        """So many standard deviations of each row."""
        algebra, space = self._samples.algebra, self._samples.space
        slopes = algebra.linearised(space.relaxed(point), self.at(point)[0])[2]
        return np.nan_to_num(deviations * abs(slopes[1:]) @ self.deviations(point))
