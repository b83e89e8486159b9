"""The steps that may leave a basin or change a discrete input."""

import numpy as np
from scipy.spatial.distance import cdist

from pyomo_cbs.search.surrogate.batch import Batch
from pyomo_cbs.search.surrogate.samples import Samples
from pyomo_cbs.search.surrogate.separate import SeparateSurrogates
from pyomo_cbs.search.surrogate.subproblem import Region, Solver
from pyomo_cbs.search.surrogate.trust_region import TrustRegion

_CANDIDATES, _REFINED, _LEADERS = 240, 80, 8
_ANYWHERE, _FROM_CENTRE = 0.15, 0.7  # shares of the candidates
_THOROUGH_TURN = 10
_APART = 0.003  # a point nearer to a sample is the local search's business


class Exploration:
    def __init__(self, samples: Samples, thorough: Solver) -> None:
        self._thorough = thorough
        self._samples, self._space, algebra = samples, samples.space, samples.algebra
        self._surrogates = SeparateSurrogates(samples, nearby=False)
        self._inputs = algebra.inputs
        self._discrete = self._space.discrete & algebra.is_input
        # Samples never meet an equality, nor set a variable well that no box depends on.
        equalities = algebra.cheap & (algebra.lower == algebra.upper)
        self._coupled = equalities.any() or not algebra.is_input.all()
        self._turn = 0

    def propose(self, batch: Batch, local: TrustRegion) -> bool:
        steps = [self._anywhere, self._improve, self._improve]
        if self._discrete.any():
            steps = [self._nearby, self._improve, self._anywhere, self._improve]
        step, self._turn = steps[self._turn % len(steps)], self._turn + 1
        if self._turn % _THOROUGH_TURN == 0 and len(self._samples.algebra.lower):
            step = self._everywhere
        return (
            (step != self._improve and step(batch, local))
            or self._improve(batch, local)
            or self.fill(batch, self._samples.units[local.centre])
        )

    def fill(self, batch: Batch, centre: np.ndarray | None = None) -> bool:
        """A point far from all others."""
        shares = batch.generator.random((_CANDIDATES, self._space.size))
        candidates = self._space.snapped(self._space.spread_over(shares, centre))
        gaps = self._gaps(batch, candidates)
        if centre is not None:
            gaps[self._surrogates.fails(candidates)] *= 0.3
        return batch.add_first(candidates[np.argsort(-gaps, kind="stable")])

    def _gaps(self, batch: Batch, candidates: np.ndarray) -> np.ndarray:
        known = np.vstack([self._samples.units, batch.pending])[:, self._inputs]
        return cdist(candidates[:, self._inputs], known).min(axis=1, initial=np.inf)

    def _nearby(self, batch: Batch, local: TrustRegion) -> bool:
        """The best point that the local surrogates see among other discrete values."""
        local.surrogates.fit(local.centre)
        here = self._samples.units[local.centre]
        return self._descend(
            batch, local, local.surrogates, here, batch.generator.uniform(0.05, 0.3)
        )

    def _anywhere(self, batch: Batch, local: TrustRegion) -> bool:
        """A minimum of the global surrogates."""
        self._surrogates.fit(local.centre)
        start = self._samples.units[local.centre]
        if batch.generator.random() < 0.5:
            start = self._space.spread_over(batch.generator.random(len(start)), start)
        return self._descend(batch, local, self._surrogates, start, 1.0)

    def _everywhere(self, batch: Batch, local: TrustRegion) -> bool:
        """The ordinary search's optimum, for quadratics that match the global surrogates."""
        self._surrogates.fit(local.centre)
        here = self._samples.units[local.centre]
        return self._descend(batch, local, self._surrogates, here, 1.0, solver=self._thorough)

    def _descend(
        self,
        batch: Batch,
        local: TrustRegion,
        surrogates: SeparateSurrogates,
        start: np.ndarray,
        reach: float,
        must_gain: bool = True,
        solver: Solver | None = None,
    ) -> bool:
        space, algebra = self._space, self._samples.algebra
        reaches = np.where(algebra.is_input, np.maximum(reach, space.steps), np.inf)
        lower, upper = (space.snapped(start + side * reaches) for side in (-1, 1))
        step = (solver or batch.solver).minimise(surrogates, Region(start, lower, upper))
        if step is None:
            return False
        values = algebra.values(space.members(step.units)[None], surrogates.at(step.units)[0][None])
        if must_gain and not local.merit(values)[0] < local.level:
            return False
        here = self._samples.units[local.centre]
        changed = (np.abs(step.units - here)[space.discrete] > 1e-9).any()
        gap = self._gaps(batch, step.units[None])[0]
        return bool(gap > (1e-7 if changed else _APART)) and batch.add(step.units)

    def _improve(self, batch: Batch, local: TrustRegion) -> bool:
        """The candidate with the greatest expected improvement."""
        surrogates, generator, space = self._surrogates, batch.generator, self._space
        surrogates.fit(local.centre)
        candidates = self._candidates(generator, local)
        if self._coupled:
            reach = generator.uniform(0.05, 0.3)
            return self._descend(batch, local, surrogates, candidates[0], reach, must_gain=False)

        def gains(points: np.ndarray) -> np.ndarray:
            expected = batch.improvements(surrogates, local.merit, local.level, points)
            allowed = self._samples.algebra.cheap_violations(space.members(points)) == 0
            return expected * (allowed & (self._gaps(batch, points) > _APART))

        first = gains(candidates)
        leaders = candidates[np.argsort(-first, kind="stable")[:_LEADERS]]
        refined = self._moved(generator, np.resize(leaders, (_REFINED, space.size)), 0.005, 0.15)
        candidates, scores = np.vstack([candidates, refined]), np.append(first, gains(refined))
        if not scores.any():  # the surrogates may be too sure, so any move is tried
            return batch.add_first(candidates[self._gaps(batch, candidates) > _APART])
        order = np.argsort(-scores, kind="stable")
        return batch.add_first(candidates[order[: np.count_nonzero(scores)]])

    def _candidates(self, generator: np.random.Generator, local: TrustRegion) -> np.ndarray:
        """Moves from the centre and from other good samples, and points anywhere."""
        samples, space = self._samples, self._space
        good = np.argsort(local.merit(samples.values), kind="stable")[: max(len(samples) // 4, 1)]
        origins = np.where(
            generator.random(_CANDIDATES) < _FROM_CENTRE,
            local.centre,
            generator.choice(good, _CANDIDATES),
        )
        candidates = self._moved(generator, samples.units[origins], 0.02, 0.5)
        anywhere = generator.random(_CANDIDATES) < _ANYWHERE
        shares = generator.random((int(anywhere.sum()), space.size))
        candidates[anywhere] = space.snapped(space.spread_over(shares, samples.units[local.centre]))
        return candidates

    def _moved(
        self, generator: np.random.Generator, origins: np.ndarray, least: float, most: float
    ) -> np.ndarray:
        """Each in some of its coordinates, and by a scale of its own."""
        space, count = self._space, len(origins)
        scales = least * (most / least) ** generator.random((count, 1))
        moved = generator.random(origins.shape) < generator.uniform(-0.2, 1.2, (count, 1))
        moved[np.arange(count), generator.choice(self._inputs, count)] = True
        steps = generator.normal(size=origins.shape) * np.maximum(scales, 0.8 * space.steps)
        points, unordered = origins + moved * steps, self._samples.algebra.unordered
        if unordered.any():
            anywhere = space.spread_over(generator.random(origins.shape))
            points = np.where(moved & unordered, anywhere, points)
        return space.snapped(points)
