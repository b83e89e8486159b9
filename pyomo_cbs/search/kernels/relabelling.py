"""Interchangeable points, such as a packing's centres, whose labels carry no meaning."""

import contextlib
from collections.abc import Sequence

import numpy as np
from scipy.spatial.distance import cdist, pdist

from pyomo_cbs.backends.library import BackendError
from pyomo_cbs.backends.scipy_solvers import cheapest_assignment


class Points:
    """The genes of some points: a row for each point, and a column for each axis."""

    def __init__(self, interchangeable: Sequence[tuple[int, ...]]) -> None:
        self.genes = np.array(interchangeable, int)

    def __bool__(self) -> bool:
        return len(self.genes) > 1

    def matched(self, genes: np.ndarray, reference: np.ndarray) -> np.ndarray:
        """A copy with the labels that bring its points closest to the reference's.

        Locatelli et al. pair points greedily. The exact assignment costs far less than a descent.
        """
        own, copy = genes[self.genes], genes.copy()
        distances = cdist(reference[self.genes], own, "sqeuclidean")
        with contextlib.suppress(BackendError):  # any labels stand for the same points
            copy[self.genes] = own[cheapest_assignment(np.minimum(distances, 1e300))]
        return copy

    def spacing(self, genes: np.ndarray) -> float:
        """The distance between the closest two points."""
        return float(pdist(genes[self.genes]).min())
