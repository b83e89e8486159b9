"""For many inputs or outputs: one descent after another, each from near the best design."""

import math

import numpy as np

from pyomo_cbs.search.surrogate.batch import Batch
from pyomo_cbs.search.surrogate.descent import Descent
from pyomo_cbs.search.surrogate.samples import Samples
from pyomo_cbs.search.surrogate.shared import SharedSurrogates
from pyomo_cbs.search.surrogate.strategy import Strategy
from pyomo_cbs.search.surrogate.stretch import Stretch
from pyomo_cbs.search.surrogate.subproblem import Solver

_DESCENT = 6  # the points for each input that a new descent needs to be worth beginning
_LAST = 3  # and those that are kept for the best design at the end
_KICKS = 0.03, 0.5  # the least and the most distance of a new start, in each input's range
_TRIES = 8


class LocalStrategy(Strategy):
    def __init__(self, samples: Samples, solver: Solver) -> None:
        super().__init__(samples)
        self._surrogates, self._solver = SharedSurrogates(samples), solver
        self._descent: Descent | None = None
        self._start: bytes | None = None  # the key of a new descent's first point
        self._is_last = False
        self._ends: list[int] = []

    def choose(self, batch: Batch, left: float) -> str | None:
        samples, descent = self._samples, self._descent
        if not len(samples) and not batch.points and batch.add_point(samples.space.start):
            return "design"
        if descent:
            inputs = len(samples.algebra.inputs)
            is_left = descent.settled and left > (_DESCENT + _LAST) * inputs
            if self._ends and left <= _LAST * inputs and not self._is_last:
                self._is_last = True
                self._descent = descent = Descent(
                    samples, self._surrogates, samples.best, self._solver
                )
            if not (is_left and not batch.points) and (source := descent.propose(batch, left)):
                return source
            if not batch.points:
                self._ends.append(descent.centre)
                self._descent = None
        for _ in range(_TRIES):
            if batch.add(self._new_start(batch)):
                if self._descent is None and self._start is None and self._ends:
                    self._start = samples.key(batch.points[-1])
                return "exploration"
        return None

    def _new_start(self, batch: Batch) -> np.ndarray:
        samples, space, generator = self._samples, self._samples.space, batch.generator
        anywhere = space.spread_over(generator.random(space.size))
        if not (samples.violations < math.inf).any():
            return anywhere
        here, kick = samples.units[samples.best], math.exp(generator.uniform(*np.log(_KICKS)))
        moves = generator.normal(size=space.size) * np.maximum(kick, space.steps / 2)
        is_redrawn = samples.algebra.unordered & (
            generator.random(space.size) < max(kick, 1 / (samples.algebra.unordered.sum() + 1))
        )
        moved = np.where(samples.algebra.unordered, here, Stretch(space.offsets, here).back(moves))
        return np.where(is_redrawn, anywhere, moved)

    def learn(self, rows: range) -> None:
        samples, start, self._start = self._samples, self._start, None
        if self._descent:
            self._descent.learn(rows)
            return
        own = [row for row in rows if samples.key(samples.points[row]) == start]
        if len(samples) and (own or not self._ends):
            centre = own[0] if own else samples.best
            if samples.violations[centre] < math.inf:
                samples.differentiate(centre)
                self._descent = Descent(samples, self._surrogates, centre, self._solver)

    def optima(self) -> list[int]:
        return self._ends
