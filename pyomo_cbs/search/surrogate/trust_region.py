"""A local search on the surrogates, in a region that grows and shrinks with their success."""

import math

import numpy as np

from pyomo_cbs.search.surrogate.batch import Batch
from pyomo_cbs.search.surrogate.hedges import RESCALING, Hedges, Trial
from pyomo_cbs.search.surrogate.probes import Probes
from pyomo_cbs.search.surrogate.samples import Samples
from pyomo_cbs.search.surrogate.separate import SeparateSurrogates
from pyomo_cbs.search.surrogate.subproblem import (
    Merit,
    Region,
    Step,
    inverse_root,
    steered,
    step_length,
)

FIRST_RADIUS, _LARGEST_RADIUS, _SMALLEST_RADIUS = 0.2, 0.5, 1e-9
_SETTLED = 1e-5  # with a smaller radius, only digits remain to be gained
_GROWTH = 2.0  # after a good step the radius is at least so many times its length
# The radius falls by these after a gain and a loss, to the power of _PACE / inputs. A faster fall
# leaves the samples too close to show the way along a valley.
_AFTER_GAIN, _AFTER_LOSS, _PACE = 0.9, 0.85, 3.5
_AFTER_ACCURATE, _AFTER_IDLE, _AFTER_FAILURE = 0.4, 0.3, 0.6
# Of the predicted gain: the share that is good, that is enough for the Lagrangian, and the error
# that is accurate.
_GOOD, _FAIR, _ACCURATE = 0.5, 0.2, 0.05
_SHORT = 0.3  # of the radius; such a step teaches little
_MARGIN, _SAFE_MARGIN = 0.5, 1.5  # standard deviations: for a step, and for a second one beside it
_ROUNDING = 1e-13
_IDLE_STEPS = 3  # in a row that promise nothing, after which the search has converged
# A batch of k calls counts as k to this power of steps in the radius's fall, up to a limit.
_BATCH_PACE, _MOST_STEPS = 0.5, 4.0


class TrustRegion:
    """It moves the continuous inputs, and whatever else the algebra then needs."""

    def __init__(self, samples: Samples, centre: int, merit: Merit, radius: float) -> None:
        self._samples, self._space, self._algebra = samples, samples.space, samples.algebra
        self.surrogates = SeparateSurrogates(samples, nearby=True)
        self.centre, self.merit, self.radius = centre, merit, radius
        self._moving = np.flatnonzero(self._algebra.is_input & ~self._space.discrete)
        self._trial: Trial | None = None
        self._parallel = self._algebra.source.gate.parallel
        self._hedges = Hedges(samples, self.surrogates, centre)
        self._idle = 0
        self._unsure = False  # the last step failed, so the next one is to mend the surrogates
        self._own: set[bytes] = set()  # the batch's points that it chose
        self.gain = math.inf  # that its last step promised

    @property
    def converged(self) -> bool:
        return not len(self._moving) or self._idle >= _IDLE_STEPS or self.radius < _SMALLEST_RADIUS

    @property
    def settled(self) -> bool:
        return self.converged or self.radius < _SETTLED

    @property
    def level(self) -> float:
        return float(self.merit(self._samples.values[self.centre]))

    def move(self, centre: int) -> None:
        """To a better point that another search has found."""
        samples = self._samples
        distance = samples.distances(samples.units[centre], [self.centre])[0]
        self.radius = min(max(self.radius, _SHORT * distance), max(FIRST_RADIUS, self.radius))
        self.centre, self._idle, self._unsure = centre, 0, False

    def propose(self, batch: Batch, hurried: bool = False) -> bool:
        """If `hurried`, too few calls are left to spend one on the surrogates alone.

        A batch begins with a step in any case, since its other points serve the surrogates.
        """
        self._unsure &= not hurried and self._parallel == 1
        self.surrogates.fit(self.centre)
        self._metric, first = self.surrogates.metric(), not self._own
        added = first and not self._unsure and self._step(batch)
        added = added or self._hedge(batch) or self._probe(batch)
        if added:
            self._own.add(self._samples.key(batch.points[-1]))
        elif first:
            self._idle += 1
        return added

    def _region(self) -> Region:
        space, here = self._space, self._samples.units[self.centre]
        held = space.discrete & self._algebra.is_input
        lower, upper = (np.where(held, here, bound) for bound in (space.lower, space.upper))
        return Region(here, lower, upper, self.radius, self._metric)

    def _step(self, batch: Batch) -> bool:
        """To the least merit that the surrogates see in the region."""
        region = self._region()
        step = batch.solver.minimise(self.surrogates, region)
        if step is None:
            self.radius *= _AFTER_FAILURE
            return False
        step = step._replace(
            merit=steered(step.merit, *map(self._values, (region.start, step.units)))
        )
        self.merit, level = step.merit, self._predicted(step.merit, region.start)
        weights, fall = step.weights, self._weigh(step)
        if self._samples.violations[self.centre]:
            step = self._cautious(batch, region, step, level)
        self.gain = level - self._predicted(self.merit, step.units)
        length = step_length(self._metric, self._moving, step.units - region.start)
        if self.gain > _ROUNDING * abs(level) and length > 1e-13 and batch.add(step.units):
            key, end = self._samples.key(batch.points[-1]), batch.pending[-1]
            self._trial = Trial(key, region, end, self.gain, length, weights, fall)
            self._idle = 0
            return True
        self._idle += 1
        self.radius *= _AFTER_IDLE
        return False

    def _hedge(self, batch: Batch) -> bool:
        """The further step that is due at this place in the batch."""
        hedges, trial, place = self._hedges, self._trial, len(self._own)
        if trial is None:
            return False
        if (
            trial.weights is not None
        ):  # rows are active, so the other places go to probes along them
            return place == 1 and (
                hedges.safer(batch, trial, self.surrogates.margins(trial.end, _SAFE_MARGIN))
                or hedges.rescaled(batch, trial)
            )
        if place == 1:
            return hedges.rescaled(batch, trial)
        if place == 2:
            return hedges.close(batch, trial, self.centre)
        return place == 3 and hedges.onward(batch, trial, self._moving)

    def _weigh(self, step: Step) -> float:
        """Tell the surrogates a step's multipliers, and predict the Lagrangian's fall."""
        if step.weights is None:
            return 0.0
        values, slopes = self._by_outputs(step.units)
        self.surrogates.weigh(slopes[0], step.weights @ slopes)
        return float(step.weights @ (self._samples.values[self.centre] - values))

    def _by_outputs(self, units: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The predicted values, and their slopes by the outputs."""
        outputs = self.surrogates.at(units)[0]
        values, _, slopes = self._algebra.linearised(self._space.relaxed(units), outputs)
        return values, np.nan_to_num(slopes if isinstance(slopes, np.ndarray) else slopes.toarray())

    def _cautious(self, batch: Batch, region: Region, step: Step, level: float) -> Step:
        """Steps near a curved limit from outside, so this aims within by the likely error."""
        inner = batch.solver.minimise(
            self.surrogates, region, self.surrogates.margins(step.units, _MARGIN)
        )
        gain = level - self._predicted(step.merit, step.units)
        if inner and level - self._predicted(step.merit, inner.units) > _FAIR * gain:
            return inner
        return step

    def _values(self, units: np.ndarray) -> np.ndarray:
        outputs = self.surrogates.at(units)[0]
        return self._algebra.values(self._space.members(units)[None], outputs[None])[0]

    def _predicted(self, merit: Merit, units: np.ndarray) -> float:
        return float(merit(self._values(units)))

    def _probe(self, batch: Batch) -> bool:
        """Where a gain may be had, or else where the surrogates know least."""
        axes = inverse_root(self._metric, self._moving)
        probes = Probes(self._samples, self._moving, axes, self._region(), batch.generator)
        if trial := self._trial:
            active = np.flatnonzero([] if trial.weights is None else trial.weights[1:]) + 1
            candidates = probes.round_step(trial.end, trial.length, self.surrogates, active)
            gains = batch.further_improvements(self.surrogates, self.merit, self.level, candidates)
        else:
            candidates = probes.round_centre()
            gains = batch.improvements(self.surrogates, self.merit, self.level, candidates)
        doubt = self.surrogates.doubt(candidates, batch.pending)
        doubt[self.surrogates.fails(candidates)] = -1.0
        return batch.add_first(candidates[np.lexsort((-doubt, -gains))])

    def learn(self, rows: range) -> None:
        """From a batch's new samples."""
        samples, level, before, radius = self._samples, self.level, self.centre, self.radius
        self._unsure = False
        for row in rows:
            key = samples.key(samples.points[row])
            if key not in self._own:
                continue
            merit = float(self.merit(samples.values[row]))
            if (trial := self._trial) and key == trial.key:
                ratio = (level - merit) / trial.gain
                # A step along a curved limit misses it a little, which the next step mends.
                if ratio < _GOOD and trial.weights is not None and trial.fall > trial.gain / 10:
                    fall = trial.weights @ (samples.values[before] - samples.values[row])
                    if fall > _FAIR * trial.fall:
                        self.centre, ratio = row, min(fall / trial.fall, 1 - 2 * _ACCURATE)
                self._resize(ratio, trial.length)
            if merit < self.level:
                self.centre = row
                if key == self._hedges.longer and self._trial:
                    self.radius = max(
                        self.radius, min(RESCALING * self._trial.length, _LARGEST_RADIUS)
                    )
        if self._parallel > 1 and self._trial:  # a batch that gains far out shows no need to shrink
            move = samples.units[self.centre] - samples.units[before]
            reach = _GROWTH * step_length(self._metric, self._moving, move)
            self.radius = max(self.radius, min(radius, reach))
        self._hedges.learn(before, self.centre)
        self._own, self._trial = set(), None

    def _resize(self, ratio: float, length: float) -> None:
        """A short step proves little, unless it gains just what it promised."""
        radius = self.radius
        pace = min(_PACE / len(self._moving), 2.0) * min(self._parallel**_BATCH_PACE, _MOST_STEPS)
        accurate = abs(ratio - 1) < _ACCURATE
        if accurate:
            wanted = max(_GROWTH * length, _AFTER_ACCURATE * radius)
        elif ratio > 0:
            wanted = max((_GROWTH if ratio > _GOOD else 1.0) * length, _AFTER_GAIN**pace * radius)
        else:
            wanted = radius * (_AFTER_LOSS**pace if ratio > -math.inf else _AFTER_FAILURE)
        self._unsure = not accurate and (ratio <= 0 or length < _SHORT * radius)
        self.radius = min(wanted, math.inf if self._space.open.any() else _LARGEST_RADIUS)
