"""Short moves of single inputs, which show the slopes at a trust region's centre."""

import math

import numpy as np

from pyomo_cbs.search.surrogate.algebra import Algebra
from pyomo_cbs.search.surrogate.batch import Batch
from pyomo_cbs.search.surrogate.samples import Samples
from pyomo_cbs.search.surrogate.shared import SharedSurrogates
from pyomo_cbs.search.surrogate.stretch import Stretch

_LENGTH, _LONGEST = 0.2, 0.02  # of a probe: as a share of the radius, and at most
_UNKNOWN = 0.3  # the doubt of a slope that no sample has shown
# The first probes take at most the first share of the calls that are left, or else the second.
_AFFORDABLE, _FOR_GROUPS = 0.6, 0.25
_HELD = 0.04  # the weight of an input that a bound holds firmly
_LEAST_WEIGHT = 0.1  # of the mean


class CoordinateProbes:
    """Each list of points has the first to try at its end."""

    def __init__(self, samples: Samples, surrogates: SharedSurrogates, algebra: Algebra) -> None:
        self._samples, self._space = samples, samples.space
        self._surrogates, self._algebra = surrogates, algebra
        self._inputs = np.flatnonzero(algebra.is_input & (self._space.lower < self._space.upper))

    def opening(self, centre: int, radius: float, batch: Batch, left: float) -> list[np.ndarray]:
        """Along each input whose slope is unknown; or along groups, if calls are too few."""
        probes, doubts = self._candidates(centre, radius, batch)
        probes, here = probes[doubts > _UNKNOWN], self._samples.units[centre]
        if len(probes) > _AFFORDABLE * left:
            groups = np.array_split(probes, max(int(_FOR_GROUPS * left), 1))
            return [here + (group - here).sum(axis=0) for group in groups[::-1]]
        return list(probes[::-1])

    def best(
        self, centre: int, radius: float, batch: Batch, weights: np.ndarray | None, share: float
    ) -> list[np.ndarray]:
        """For that share of the inputs whose slopes are most in doubt, and weigh most.

        The `weights` are those of the objective and the rows in the Lagrangian.
        """
        space, inputs, here = self._space, self._inputs, self._samples.units[centre]
        probes, scores = self._candidates(centre, radius, batch)
        if weights is not None and len(inputs):
            jacobian = self._surrogates.linearised(here, self._algebra)[1]
            terms = weights[:, None] * jacobian / Stretch(space.offsets, here).of(here)[1]
            sizes, slopes = np.nan_to_num([np.abs(terms).sum(axis=0), terms.sum(axis=0)])
            is_held = np.where(slopes > 0, here <= space.lower, here >= space.upper)
            firmness = (is_held * np.abs(slopes) / (sizes + 1e-300))[inputs]
            sizes = sizes[inputs] + _LEAST_WEIGHT * sizes[inputs].mean() + 1e-300
            scores *= np.sqrt(sizes) * _HELD**firmness
        scores *= self._are_new(probes)
        count = max(round(share * min(len(inputs), len(self._samples))), 1)
        order = np.argsort(scores, kind="stable")[-count:]
        return list(probes[order[scores[order] > 0]])

    def _are_new(self, units: np.ndarray) -> np.ndarray:
        return np.array([self._samples.is_new(point) for point in self._space.members(units)], bool)

    def _candidates(
        self, centre: int, radius: float, batch: Batch
    ) -> tuple[np.ndarray, np.ndarray]:
        """For each input, the better of a move up and one down; and the doubts of their slopes."""
        here, length = self._samples.units[centre], min(_LENGTH * radius, _LONGEST)
        (up, up_faults), (down, down_faults) = (
            self._moved(here, s * length, batch) for s in (1, -1)
        )
        probes = np.where((down_faults < up_faults)[:, None], down, up)
        self._surrogates.fit(centre)
        return probes, self._surrogates.doubts(probes, centre)

    def _moved(self, here: np.ndarray, move: float, batch: Batch) -> tuple[np.ndarray, np.ndarray]:
        """A point for each input, and how much speaks against it."""
        space, inputs, stretch = self._space, self._inputs, Stretch(self._space.offsets, here)
        ends = space.snapped(stretch.back(np.full(len(here), move)))
        for column in inputs[space.discrete[inputs]]:
            if self._algebra.unordered[column]:
                ends[column] = batch.generator.choice(space.near(column, here[column], math.inf))
            elif ends[column] == here[column]:
                near = space.near(column, here[column], 1)
                ends[column] = next(iter(near[(near - here[column]) * move > 0]), here[column])
        points = np.tile(here, (len(inputs), 1))
        points[np.arange(len(inputs)), inputs] = ends[inputs]
        is_short = np.abs(stretch.of(ends)[0][inputs]) < abs(move) / 2
        is_barred = self._algebra.cheap_violations(space.members(points)) > 0
        return points, 4 * ~self._are_new(points) + 2 * is_short + is_barred
