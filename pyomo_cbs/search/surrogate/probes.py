"""Candidates for the calls that a trust region makes besides its steps."""

from dataclasses import replace

import numpy as np

from pyomo_cbs.search.surrogate.samples import Samples
from pyomo_cbs.search.surrogate.subproblem import Region
from pyomo_cbs.search.surrogate.surrogates import Surrogates

_ROUND_CENTRE = 100
_ROUND_END, _BEHIND = 90, 30  # with a pending step: round its end, and round the centre
_NEAREST, _FARTHEST = -1.1, 0.65  # logarithms of a candidate's distance, in radii
# The radius round a step's end is a share of its length, and at least a share of the region's.
# Probes that huddle round a short step leave the surrogates blind to the way on.
_FOLLOWING, _LEAST_REACH = 0.7, 0.35
_CORRECTIONS = 2  # towards the active rows; the second one follows their curvature
_LONGEST_CORRECTION = 2.0  # radii
_MOST_KEPT = 0.3  # of a projected candidate's offset


class Probes:
    """They differ in the `moving` columns, in which `axes` map a ball to the region's shape."""

    def __init__(
        self,
        samples: Samples,
        moving: np.ndarray,
        axes: np.ndarray,
        region: Region,
        generator: np.random.Generator,
    ) -> None:
        self._algebra, self._space = samples.algebra, samples.space
        self._moving, self._axes, self._region, self._generator = moving, axes, region, generator

    def round_centre(self) -> np.ndarray:
        return self._scattered(self._region, _ROUND_CENTRE)

    def round_step(
        self, end: np.ndarray, length: float, surrogates: Surrogates, active: np.ndarray
    ) -> np.ndarray:
        """Most lie round its end, the likely next centre. Half of all keep to the `active` rows."""
        region = self._region
        reach = max(_FOLLOWING * length, _LEAST_REACH * region.radius)
        ahead = self._scattered(replace(region, start=end, radius=reach), _ROUND_END)
        candidates = np.vstack([ahead, self._scattered(region, _BEHIND)])
        if len(active):
            candidates[::2] = self._projected(candidates[::2], end, surrogates, active)
        return candidates

    def _scattered(self, region: Region, count: int) -> np.ndarray:
        offsets = self._generator.normal(size=(count, len(self._moving)))
        offsets *= region.radius / np.linalg.norm(offsets, axis=1, keepdims=True)
        offsets *= np.exp(self._generator.uniform(_NEAREST, _FARTHEST, (count, 1)))
        candidates = np.tile(region.start, (count, 1))
        candidates[:, self._moving] += offsets @ self._axes
        return np.clip(candidates, region.lower, region.upper)

    def _projected(
        self, candidates: np.ndarray, end: np.ndarray, surrogates: Surrogates, active: np.ndarray
    ) -> np.ndarray:
        """To where the active rows are as at the step's end; elsewhere the merit can only lose."""
        moving, region, points = self._moving, self._region, candidates.copy()
        targets, jacobian = surrogates.linearised(end)
        slopes = jacobian[np.ix_(active, moving)] @ self._axes
        if not np.isfinite(slopes).all():
            return candidates
        inverse = np.linalg.pinv(slopes)
        for _ in range(_CORRECTIONS):
            values = self._algebra.values(self._space.members(points), surrogates.medians(points))
            with np.errstate(invalid="ignore", over="ignore"):  # a row may be undefined there
                moves = (targets[active] - values[:, active]) @ inverse.T
            short = np.abs(moves).max(axis=1) < _LONGEST_CORRECTION * region.radius
            points[np.ix_(short, moving)] += moves[short] @ self._axes
        # At a vertex all would meet in one point, so each keeps a little of its offset.
        kept = _MOST_KEPT * self._generator.random((len(points), 1)) ** 3
        points[:, moving] += kept * (candidates - end)[:, moving]
        return np.clip(points, region.lower, region.upper)
