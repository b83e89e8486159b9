"""A trust region for many inputs. Between its steps, probes renew the slopes that matter most.

Lengths are shares of each variable's range, on a logarithmic scale if the variable is positive.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pyomo_cbs.search.surrogate.algebra import Algebra
from pyomo_cbs.search.surrogate.batch import Batch
from pyomo_cbs.search.surrogate.coordinate_probes import CoordinateProbes
from pyomo_cbs.search.surrogate.samples import Samples
from pyomo_cbs.search.surrogate.shared import SharedSurrogates
from pyomo_cbs.search.surrogate.stretch import Stretch
from pyomo_cbs.search.surrogate.subproblem import Merit, Region, Solver, Step, steered

_FIRST_RADIUS, _LARGEST_RADIUS, _SMALLEST_RADIUS = 0.15, 0.3, 1e-8
_GOOD, _POOR = 0.6, 0.1  # shares of the predicted gain
_GROWTH, _FALL = 1.5, 0.6  # of the radius, after a good and a poor step
_SHORT = 0.7  # of the radius; a step that ends further inside may rest on stale slopes
_PROBES = 0.0, 0.12, 0.2  # the shares of the inputs, after a good, a fair and a poor step
_MARGINS = 1.0, 2.0  # standard deviations, for each correction of a step
# A correction's radius in moves that its worst row needs, and at most in lengths of the step.
_ROOM, _REACH = 4.0, 0.5
_IDLE_STEPS = 4  # in a row that promise nothing, after which it has converged
_SLIGHT = 1e-5  # a gain, as a share of the objective's change so far
_ROUNDING = 1e-12


class _Trial(NamedTuple):
    """A step that has not been judged yet."""

    merit: Merit
    gain: float  # as predicted
    length: float
    rows: list[int]  # the samples at its end and at those of its corrections


class Descent:
    def __init__(
        self,
        samples: Samples,
        surrogates: SharedSurrogates,
        centre: int,
        solver: Solver,
        aim: Algebra | None = None,
    ) -> None:
        """The solver is for the `aim`, if that is not the samples' own problem."""
        self._samples, self._space, self._algebra = samples, samples.space, aim or samples.algebra
        self._surrogates, self._solver = surrogates, solver
        self.centre, self.radius = centre, _FIRST_RADIUS
        self._prober = CoordinateProbes(samples, surrogates, self._algebra)
        self._weights: np.ndarray | None = None  # of the Lagrangian
        self._trial: _Trial | None = None
        self._pending: bytes | None = None  # the key of a step's end that awaits its calls
        self._probes: list[np.ndarray] | None = None  # that are chosen; the next comes last
        self._owed = 0.0  # the share of the inputs that are probed before the next step
        self._idle = 0
        self.steps = 0  # that have been judged, or have promised nothing
        self._first = float(self._known([centre])[0, 0])
        self._slight = 0  # steps in a row that have promised little

    @property
    def converged(self) -> bool:
        return self._idle >= _IDLE_STEPS or self.radius < _SMALLEST_RADIUS

    @property
    def settled(self) -> bool:
        """Whether only digits remain to be gained."""
        return self._slight >= _IDLE_STEPS and not self._trial

    def propose(self, batch: Batch, left: float, steps: float = math.inf) -> str | None:
        """Add a point, and name its kind. `left` points may be tried, and so many steps in all."""
        if self._probes is None:
            self._probes = self._prober.opening(self.centre, self.radius, batch, left)
        is_hurried = left <= 1 + len(_MARGINS)
        if is_hurried and len(self._samples) > 1:
            self._probes, self._owed = [], 0.0
        while not self.converged:
            while self._probes:
                if batch.add(self._probes.pop()):
                    return "probes" if self.steps else "design"
            if self._pending is not None or (batch.points and not self.steps):
                probes = self._prober.best(self.centre, self.radius, batch, self._weights, 0.0)
                return "probes" if probes and batch.add(probes[-1]) else None
            if self._trial:
                if self._correct(batch, self._trial):
                    return "trust region"
                self._judge(self._trial)
            elif self._owed and not is_hurried:
                where = self.centre, self.radius, batch
                self._probes, self._owed = self._prober.best(*where, self._weights, self._owed), 0.0
            elif self.steps >= steps:
                break
            elif self._step(batch):
                return "trust region"
        return None

    def _known(self, rows: list[int]) -> np.ndarray:
        return self._algebra.values(self._samples.points[rows], self._samples.outputs[rows])

    def _predicted(self, units: np.ndarray) -> np.ndarray:
        units = units[None]
        return self._algebra.values(self._space.members(units), self._surrogates.medians(units))[0]

    def _step(self, batch: Batch) -> bool:
        region = region_around(self._samples, self._samples.units[self.centre], self.radius)
        self._surrogates.fit(self.centre)
        if step := self._solver.minimise(self._surrogates, region):
            (before,), after = self._known([self.centre]), self._predicted(step.units)
            merit, self._weights = steered(step.merit, before, after), step.weights
            gain = float(merit(before) - merit(after))
            self._slight = self._slight + 1 if gain < _SLIGHT * abs(self._first - before[0]) else 0
            if gain > _ROUNDING * abs(before[0]) and self._add(batch, step):
                moves = Stretch(self._space.offsets, region.start).of(step.units)[0]
                length = np.abs(moves[self._algebra.is_input]).max()
                self._trial = _Trial(merit, gain, min(length, self.radius) or self.radius, [])
                return True
        self.steps, self._idle, self._owed = self.steps + 1, self._idle + 1, _PROBES[-1]
        self.radius *= _FALL
        return False

    def _add(self, batch: Batch, step: Step) -> bool:
        if added := batch.add(step.units):
            self._pending = self._samples.key(batch.points[-1])
        return added

    def _correct(self, batch: Batch, trial: _Trial) -> bool:
        """A short step from a point that misses limits, aimed within them by the likely error."""
        surrogates, row, algebra = self._surrogates, trial.rows[-1], self._algebra
        here, (misses,) = self._samples.units[row], algebra.misses(self._known([row]))
        if len(trial.rows) > len(_MARGINS) or not 0 < misses.sum() < math.inf:
            return False
        surrogates.fit(row)
        scales = Stretch(self._space.offsets, here).of(here)[1]
        slopes = np.abs(surrogates.linearised(here, algebra)[1][1:] / scales).sum(axis=1)
        needed, most = (misses / (slopes + 1e-300)).max(), _REACH * trial.length
        for radius in sorted({min(_ROOM * needed, most), min(_ROOM**2 * needed, most)}):
            region = region_around(self._samples, here, radius)
            step = self._solver.minimise(surrogates, region)
            if step and algebra.misses(self._predicted(step.units)).sum() < misses.sum() / 2:
                margins = surrogates.margins(step.units, _MARGINS[len(trial.rows) - 1])
                inner = self._solver.minimise(
                    surrogates, replace(region, start=step.units), margins
                )
                return self._add(batch, inner or step)
        return False

    def _judge(self, trial: _Trial) -> None:
        level, *merits = trial.merit(self._known([self.centre, *trial.rows]))
        ratio, is_short = (level - min(merits)) / trial.gain, trial.length < _SHORT * self.radius
        if ratio > 0:
            self.centre, self._idle = trial.rows[int(np.argmin(merits))], 0
        if ratio > _POOR:
            wanted = max((_GROWTH if ratio > _GOOD else 1.0) * trial.length, _FALL * self.radius)
            self.radius = wanted if self._space.open.any() else min(wanted, _LARGEST_RADIUS)
        else:
            self.radius = _FALL * max(trial.length, self.radius / 2)
        has_slopes = all(self.centre in known for known in self._samples.slopes)
        share = _PROBES[2 if ratio <= _POOR else 1 if ratio <= _GOOD or is_short else 0]
        self.steps, self._trial, self._owed = self.steps + 1, None, 0.0 if has_slopes else share

    def learn(self, rows: range) -> None:
        """From a batch's new samples."""
        samples = self._samples
        for row in rows:
            if self._trial and samples.key(samples.points[row]) == self._pending:
                self._trial.rows.append(row)
                samples.differentiate(row)
        if self._trial and not self._trial.rows:  # the time or the calls ran out
            self._trial = None
        self._pending = None


def region_around(samples: Samples, here: np.ndarray, radius: float) -> Region:
    """It always holds the next members of a discrete domain, and all names."""
    space, algebra, stretch = samples.space, samples.algebra, Stretch(samples.space.offsets, here)
    reach = np.where(algebra.is_input & ~algebra.unordered, radius, math.inf)
    ends = (np.clip(stretch.back(side * reach), space.lower, space.upper) for side in (-1, 1))
    lower, upper = map(space.snapped, ends)
    for column in np.flatnonzero(space.discrete).tolist():
        near = space.near(column, here[column], 1)
        lower[column], upper[column] = (
            near.min(initial=lower[column]),
            near.max(initial=upper[column]),
        )
    return Region(here, lower, upper)
