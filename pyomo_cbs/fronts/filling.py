"""The strategy that calls black boxes where their surrogates promise to add most to a front.

A population on the surrogates finds candidates, and a local solve moves each onto their front.
"""

import math

import numpy as np
from scipy.spatial.distance import cdist

from pyomo_cbs.fronts import selection
from pyomo_cbs.fronts.evolution import Population
from pyomo_cbs.fronts.state import TIE_BREAK, State
from pyomo_cbs.model.checkpoints import heed_deadline
from pyomo_cbs.search.surrogate.algebra import Algebra
from pyomo_cbs.search.surrogate.batch import Batch
from pyomo_cbs.search.surrogate.descent import Descent, region_around
from pyomo_cbs.search.surrogate.search import SurrogateSearch
from pyomo_cbs.search.surrogate.separate import SeparateSurrogates
from pyomo_cbs.search.surrogate.shared import SharedSurrogates
from pyomo_cbs.search.surrogate.strategy import Strategy
from pyomo_cbs.search.surrogate.surrogates import Surrogates

_MEMBERS, _GENERATIONS = 100, 25  # of the population, for each set of candidates
_FEWER_GENERATIONS = 3  # with many inputs, where the local solves do nearly all
_SETS = 40  # of candidates, in all
_APART = 1e-4  # of the variables' ranges; a point nearer to a known one would teach nothing
_MEMORY = 0.85  # of the lead of one kind of surrogates, from one sample to the next
_RADIUS, _MARGIN = 0.15, 1.0  # of a local solve; the second is in standard deviations


class Filling(Strategy):
    """The search's problem has the objectives as its last rows, without limits."""

    def __init__(self, state: State, search: SurrogateSearch, calls: float) -> None:
        super().__init__(samples := search.samples)
        self._state, self._search, self._space = state, search, samples.space
        self._shared = SharedSurrogates(samples)
        self._separate = SeparateSurrogates(samples, nearby=False) if search.is_small else None
        self._lead = 0.0  # by how much the shared ones have been more accurate, as a logarithm
        self._surrogates: Surrogates = self._separate or self._shared
        self._population = Population(
            state.space, _MEMBERS, state.least_violated[None], state.generator
        )
        self._count = max(math.ceil(calls / _SETS), samples.algebra.source.gate.parallel)
        self._candidates: list[tuple[np.ndarray, np.ndarray]] = []  # points, with their objectives
        self._aims: dict[bytes, Algebra] = {}  # of the pending points
        self._descent: Descent | None = None  # from a point at which the surrogates have erred

    def choose(self, batch: Batch, left: float) -> str | None:
        samples = self._samples
        if self._descent and (source := self._descent.propose(batch, left, steps=1)):
            return source
        if not batch.points:
            self._descent = None
        if len(samples) > 1 and not samples.failed.all():
            self._candidates = self._candidates or self._new_candidates()
            while self._candidates:
                if self._add(batch, *self._candidates.pop(0)):
                    return "front"
        # With nothing to gain, it looks where least is known.
        units = self._space.spread_over(batch.generator.random((_MEMBERS, self._space.size)))
        units = self._space.snapped(units)
        return "exploration" if batch.add_first(units[np.argsort(-self._gaps(units))]) else None

    def _gaps(self, units: np.ndarray) -> np.ndarray:
        return cdist(units, self._samples.units).min(axis=1, initial=math.inf)

    def _nearest(self, units: np.ndarray) -> int:
        samples = self._samples
        return int(
            np.where(samples.failed, math.inf, samples.distances(units, slice(None))).argmin()
        )

    def _predict(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        heed_deadline()
        algebra, units = self._samples.algebra, self._space.units(points)
        values = algebra.values(points, self._surrogates.medians(units))
        undefined = ~np.isfinite(values).all(axis=1) | self._surrogates.fails(units)
        objectives = np.where(undefined[:, None], 0.0, values[:, -self._state.space.count :])
        return objectives, np.where(undefined, math.inf, algebra.misses(values).sum(axis=1))

    def _new_candidates(self) -> list[tuple[np.ndarray, np.ndarray]]:
        state, population, archive = self._state, self._population, self._state.archive
        state.trim()
        self._surrogates = self._separate if self._separate and self._lead <= 0 else self._shared
        for surrogates in filter(None, (self._shared, self._separate)):
            surrogates.fit(self._samples.best)
        members = (
            state.space.genes.members(population.genes)
            if len(population.genes)
            else population.first
        )
        between, hopes = self._between()
        population.clear()
        for points in (
            members,
            archive.points[selection.select(archive.values, _MEMBERS)],
            between,
        ):
            if len(points):
                population.admit(points, *self._predict(points))
        for _ in range(_GENERATIONS if self._separate else _FEWER_GENERATIONS):
            children = population.breed(_MEMBERS)
            population.admit(children, *self._predict(children))
        points = state.space.genes.members(population.genes)
        fresh = np.flatnonzero(self._gaps(self._space.units(points)) > _APART)
        if not len(archive):  # the least infeasible one will do
            return [(points[place], population.values[place]) for place in fresh[:1]]
        leading = fresh[fresh < population.leaders]
        points, values = points[leading], population.values[leading]
        # Samples do not meet an equality, nor hundreds of limits, so the gaps are aimed at.
        if not self._separate or state.features.equalities or not len(leading):
            points, values = np.vstack([points, between]), np.vstack([values, hopes])
        chosen = selection.additions(archive.values, values, self._count)
        return list(zip(points[chosen], values[chosen], strict=True))

    def _between(self) -> tuple[np.ndarray, np.ndarray]:
        """Points between neighbours on the front, and the same means of their values."""
        archive, generator = self._state.archive, self._state.generator
        chosen = (
            selection.select(archive.values, _MEMBERS // 2)
            if len(archive) > 1
            else np.zeros(0, int)
        )
        if len(chosen) < 2:
            return archive.points[:0], archive.values[:0]
        scaled = selection.scaled(archive.values[chosen])
        nearest = np.argsort(cdist(scaled, scaled), axis=1)[:, 1 : 1 + scaled.shape[1]]
        first, second = chosen.repeat(nearest.shape[1]), chosen[nearest.ravel()]
        order = np.argsort(archive.values[chosen, 0])  # so that no wide gap is left out
        first, second = np.append(first, chosen[order[:-1]]), np.append(second, chosen[order[1:]])
        kept = generator.permutation(len(first))[:_MEMBERS]
        shares = generator.uniform(0.3, 0.7, (len(kept), 1))
        points, values = (
            each[first[kept]] + shares * (each[second[kept]] - each[first[kept]])
            for each in (archive.points, archive.values)
        )
        return self._space.members(self._space.units(points)), values

    def _aimed(self, values: np.ndarray) -> Algebra:
        """At the least of one objective, with the others no worse than these."""
        state, algebra, count = self._state, self._samples.algebra, len(values)
        is_own = np.arange(count) == state.generator.integers(count)
        weights = np.where(is_own, 1.0, TIE_BREAK) / (state.extent if len(state.archive) else 1.0)
        ceilings = np.where(is_own | (not len(state.archive)), math.inf, values)
        rest = np.zeros(1 + len(algebra.upper) - count)
        return algebra.aimed(np.append(rest, weights), np.append(algebra.upper[:-count], ceilings))

    def _add(self, batch: Batch, point: np.ndarray, values: np.ndarray) -> bool:
        surrogates, units, aim = self._surrogates, self._space.units(point), self._aimed(values)
        if not self._separate:
            surrogates.fit(self._nearest(units))
        margins = surrogates.margins(units, _MARGIN)
        margins[-len(values) :] = 0.0
        region = region_around(self._samples, units, _RADIUS)
        step = self._search.solver_for(aim).minimise(surrogates, region, margins)
        ends = [units] if step is None else [step.units, units]
        if added := any(self._gaps(end[None])[0] > _APART and batch.add(end) for end in ends):
            self._aims[self._samples.key(batch.points[-1])] = aim
        return added

    def _compare(self, row: int) -> None:
        """A small problem has both kinds of surrogates, and the more accurate kind is used."""
        if self._separate:
            units, outputs = self._samples.units[row][None], self._samples.outputs
            sizes = np.fmax.reduce(outputs) - np.fmin.reduce(outputs) + 1e-300
            separate, shared = (
                np.nansum(np.abs(kind.medians(units)[0] - outputs[row]) / sizes) + 1e-12
                for kind in (self._separate, self._shared)
            )
            self._lead = _MEMORY * self._lead + min(max(math.log(separate / shared), -2.0), 2.0)

    def learn(self, rows: range) -> None:
        samples, archive = self._samples, self._state.archive
        if self._descent:
            self._descent.learn(rows)
        for row in rows:
            aim = self._aims.pop(samples.key(point := samples.points[row]), None)
            if aim is None or samples.failed[row]:
                continue
            samples.differentiate(row)
            self._compare(row)
            solver = self._search.solver_for(aim)
            if not aim.is_input.all():  # the search has set the other variables for another aim
                units = solver.complete(samples.units[row], samples.outputs[row])
                point = (
                    point
                    if units is None
                    else np.where(aim.is_input, point, self._space.members(units))
                )
                with self._state.calls.refused():
                    self._state.try_points(point[None])
            if not (self._separate or self._descent or (archive.points == point).all(axis=1).any()):
                self._descent = Descent(samples, self._shared, row, solver, aim)
