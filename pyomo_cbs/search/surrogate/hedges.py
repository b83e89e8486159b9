"""Further steps beside a trust region's own, for a batch of parallel calls.

Each is the step that a later round would take, if the first turned out wrong in a certain way.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pyomo_cbs.search.surrogate.batch import Batch
from pyomo_cbs.search.surrogate.samples import Samples
from pyomo_cbs.search.surrogate.separate import SeparateSurrogates
from pyomo_cbs.search.surrogate.subproblem import Region, Step, step_length

RESCALING = 2.5  # the ratio of the lengths of the two steps
_INTERIOR, _HELD = 0.5, 0.9  # of the radius: a step that needs no rescaling, and one held back
_CLOSE = 0.46  # the share of the usual samples that the second surrogates are fitted to
# The path goes on by a share of its last three moves, and sideways by a share of that.
_ONWARD, _SIDEWAYS = 0.7, 0.3
_SAME = 1e-3  # of the first step's length; a point so near to a pending one adds nothing


class Trial(NamedTuple):
    """A trust region's step whose call is pending."""

    key: bytes
    region: Region
    end: np.ndarray
    gain: float  # as predicted
    length: float
    weights: np.ndarray | None  # of the Lagrangian
    fall: float  # of the Lagrangian, as predicted


class Hedges:
    """Each kind of step says whether it has added a point to the batch."""

    def __init__(self, samples: Samples, surrogates: SeparateSurrogates, centre: int) -> None:
        self._samples, self._surrogates = samples, surrogates
        self._close = SeparateSurrogates(samples, nearby=True, share=_CLOSE)
        self._path = [centre]
        self._advanced = False  # whether the last batch moved the centre
        self.longer: bytes | None = None  # the key of a pending step beyond the region

    def learn(self, before: int, centre: int) -> None:
        """From the centres before and after a batch."""
        self._advanced, self.longer = centre != before, None
        if self._advanced:
            self._path.append(centre)

    def safer(self, batch: Batch, trial: Trial, margins: np.ndarray) -> bool:
        """A step to a limit misses it as often as not, so this one stays well within."""
        return bool(margins.any()) and _add(
            batch, trial, batch.solver.minimise(self._surrogates, trial.region, margins)
        )

    def rescaled(self, batch: Batch, trial: Trial) -> bool:
        """A longer step if the region holds back a search that advances, and else a shorter."""
        if trial.length < _INTERIOR * trial.region.radius:
            return False
        held = self._advanced and trial.length > _HELD * trial.region.radius
        region = replace(trial.region, radius=trial.length * (RESCALING if held else 1 / RESCALING))
        added = _add(batch, trial, batch.solver.minimise(self._surrogates, region))
        self.longer = self._samples.key(batch.points[-1]) if added and held else None
        return added

    def close(self, batch: Batch, trial: Trial, centre: int) -> bool:
        """On surrogates of fewer samples, which those behind a valley's bend cannot mislead."""
        if all(len(self._samples) <= output.room for output in self._close.outputs):
            return False
        self._close.fit(centre)
        return _add(batch, trial, batch.solver.minimise(self._close, trial.region))

    def onward(self, batch: Batch, trial: Trial, moving: np.ndarray) -> bool:
        """As in path following: it extrapolates the centres, and corrects to the valley's floor."""
        if not self._advanced or len(self._path) <= 3:
            return False
        region, behind = trial.region, self._samples.units[self._path[-3]]
        start = np.clip(trial.end + _ONWARD * (trial.end - behind), region.lower, region.upper)
        radius = _SIDEWAYS * step_length(self._surrogates.metric(), moving, start - trial.end)
        region = replace(region, start=start, radius=radius)
        return radius > 0 and _add(batch, trial, batch.solver.minimise(self._surrogates, region))


def _add(batch: Batch, trial: Trial, step: Step | None) -> bool:
    if step is None or np.abs(batch.pending - step.units).max(axis=1).min() < _SAME * trial.length:
        return False
    return batch.add(step.units)
