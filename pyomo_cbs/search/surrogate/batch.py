"""The points that are chosen for the next calls, and the tests that each must pass."""

import numpy as np

from pyomo_cbs.search.surrogate.samples import Samples
from pyomo_cbs.search.surrogate.separate import SeparateSurrogates
from pyomo_cbs.search.surrogate.subproblem import Merit, Solver

_DRAWS, _JOINT_DRAWS = 12, 32
_REPAIRS = 2  # of candidates that miss a cheap row, when none meets them all


class Batch:
    def __init__(self, samples: Samples, solver: Solver, generator: np.random.Generator) -> None:
        self.samples, self.solver, self.generator = samples, solver, generator
        self._algebra, self._space = samples.algebra, samples.space
        self.points: list[np.ndarray] = []

    @property
    def pending(self) -> np.ndarray:
        return self._space.units(np.reshape(self.points, (-1, self._space.size)))

    def add(self, units: np.ndarray | None, repair: bool = True) -> bool:
        return units is not None and self.add_point(self._space.members(units), repair)

    def add_point(self, point: np.ndarray, repair: bool = True) -> bool:
        """False for a point that is known, or that the cheap rows rule out even after a repair."""
        if not np.isfinite(point).all():
            return False
        if self._algebra.cheap_violations(point[None])[0]:
            return repair and self.add(self.solver.nearest(self._space.units(point)), repair=False)
        if not self.samples.is_new(point):
            return False
        self.samples.exclude(point)
        self.points.append(point)
        return True

    def add_first(self, candidates: np.ndarray) -> bool:
        """The first that will do as it is; failing that, one of the first few after a repair."""
        allowed = self._algebra.cheap_violations(self._space.members(candidates)) == 0
        return any(self.add(units) for units in candidates[allowed]) or any(
            self.add(units) for units in candidates[~allowed][:_REPAIRS]
        )

    def improvements(
        self, surrogates: SeparateSurrogates, merit: Merit, level: float, candidates: np.ndarray
    ) -> np.ndarray:
        """How far each candidate is expected to bring the merit below a level."""
        draws = surrogates.draws(candidates, self.pending, _DRAWS, self.generator)
        gains = np.maximum(level - self._merits(merit, candidates, draws), 0.0).mean(axis=0)
        return np.where(surrogates.fails(candidates), 0.0, gains)

    def further_improvements(
        self, surrogates: SeparateSurrogates, merit: Merit, level: float, candidates: np.ndarray
    ) -> np.ndarray:
        """What each candidate adds to the expected improvement of the whole batch.

        That is nothing beside a pending point, however good both are.
        """
        pending, count = self.pending, len(candidates)
        draws = surrogates.joint_draws(candidates, pending, _JOINT_DRAWS, self.generator)
        merits = self._merits(merit, np.vstack([candidates, pending]), draws)
        levels = merits[:, count:].min(axis=1, initial=level, keepdims=True)
        gains = np.maximum(levels - merits[:, :count], 0.0).mean(axis=0)
        return np.where(surrogates.fails(candidates), 0.0, gains)

    def _merits(self, merit: Merit, units: np.ndarray, draws: np.ndarray) -> np.ndarray:
        """By draw and point."""
        points = np.tile(self._space.members(units), (len(draws), 1))
        values = self._algebra.values(points, draws.reshape(len(points), -1))
        return merit(values).reshape(len(draws), -1)
