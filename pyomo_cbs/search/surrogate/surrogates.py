"""A surrogate for each output of the black boxes, and one for where they fail."""

from collections.abc import Callable

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import ndtri

from pyomo_cbs.search.surrogate.lagrangian import Lagrangian
from pyomo_cbs.search.surrogate.output import MOST_SITES, Output
from pyomo_cbs.search.surrogate.samples import Samples

_INFLATION = 1.2  # of the deviations, as few draws would miss the tails
_LARGEST_BATCH = 4  # for which a fit learns more
_ROUNDNESS = 1e-3  # the share of the identity in a metric for several outputs
_FAILING = -0.4  # on a scale from -1 where calls succeeded to 1 where they failed


class Surrogates:
    """`nearby` ones fit the samples round a centre; others fit samples that are spread out.

    The former may take only a `share` of the usual number of samples.
    Points are in the space's unit coordinates.
    """

    def __init__(self, samples: Samples, nearby: bool, share: float = 1.0) -> None:
        self._samples, self._nearby, algebra = samples, nearby, samples.algebra
        self.outputs = [
            Output(columns, nearby, len(algebra.supports) == 1, share=share)
            for columns in algebra.supports
        ]
        self._failure = Output(algebra.inputs, nearby, alone=False, may_warp=False)
        self.may_fail = False
        self._lagrangian = Lagrangian(algebra.inputs)
        self._fitted = (-1, -1)

    def fit(self, centre: int) -> None:
        samples = self._samples
        if self._fitted == (len(samples), centre):
            return
        self._fitted, units, here = (len(samples), centre), samples.units, samples.units[centre]
        rows = np.arange(len(samples)) if self._nearby else samples.spread(centre, MOST_SITES)
        batch = min(samples.algebra.source.gate.parallel, _LARGEST_BATCH)
        for point, outputs in zip(units[-batch:], samples.outputs[-batch:], strict=True):
            self._lagrangian.judge(self.outputs, point, outputs)
        for number, output in enumerate(self.outputs):
            output.fit(units, samples.outputs[:, number], rows, here, samples.slopes(number), batch)
        self._lagrangian.fit(units, samples.outputs, rows, here, batch)
        self.may_fail = bool(samples.failed.any())
        if self.may_fail:
            self._failure.fit(units, np.where(samples.failed, 1.0, -1.0), rows, here)

    def weigh(self, in_objective: np.ndarray, in_lagrangian: np.ndarray) -> None:
        """Take the slopes by the outputs at the end of a step, for the next fit."""
        inexact = np.array([not output.exact for output in self.outputs])
        self._lagrangian.weigh(in_objective * inexact, in_lagrangian * inexact)

    def at(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The outputs and their Jacobian."""
        jacobian = np.zeros((len(self.outputs), len(point)))
        pairs = zip(self.outputs, jacobian, strict=True)
        outputs = np.array([output.at(point, slope) for output, slope in pairs])
        if (joint := self._lagrangian).is_used:
            slope = np.zeros(len(point))
            outputs[joint.pivot] += joint.output.at(point, slope) - joint.mix @ outputs
            jacobian[joint.pivot] += slope - joint.mix @ jacobian
        return outputs, jacobian

    def linearised(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The objective and the rows, and their Jacobian."""
        algebra, space, size = self._samples.algebra, self._samples.space, len(point)
        outputs, slopes = self.at(point)
        values, jacobian = algebra.linearised(space.relaxed(point), outputs)
        return values, jacobian[:, :size] * space.widths + jacobian[:, size:] @ slopes

    def failure_at(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        """Above 0 where a call is expected to fail; and the gradient of that."""
        slope = np.zeros(len(point))
        return self._failure.at(point, slope) - _FAILING, slope

    def fails(self, points: np.ndarray) -> np.ndarray:
        if not self.may_fail:
            return np.zeros(len(points), bool)
        samples, inputs = self._samples, self._samples.algebra.inputs
        nearest = cdist(points[:, inputs], samples.units[:, inputs]).argmin(axis=1)
        modelled = self._failure.quantiles(points, points[:0], np.zeros(1))[0]
        return samples.failed[nearest] | (modelled > _FAILING)

    def draws(
        self, points: np.ndarray, pending: np.ndarray, count: int, generator: np.random.Generator
    ) -> np.ndarray:
        """Outputs by draw, point and output: a Latin hypercube of the posterior."""
        normal = _deviates(count)
        return self._stacked(lambda o: o.quantiles(points, pending, generator.permutation(normal)))

    def joint_draws(
        self, points: np.ndarray, pending: np.ndarray, count: int, generator: np.random.Generator
    ) -> np.ndarray:
        """The same for the points and then the pending ones, with which each is correlated."""
        normal = np.tile(_deviates(count)[:, None], len(pending) + 1)
        return self._stacked(
            lambda o: o.joint_draws(points, pending, generator.permuted(normal, axis=0))
        )

    def medians(self, points: np.ndarray) -> np.ndarray:
        """Outputs by point and output."""
        return self._stacked(lambda o: o.quantiles(points, points[:0], np.zeros(1)))[0]

    def _stacked(self, draw: Callable[[Output], np.ndarray]) -> np.ndarray:
        draws = np.stack([draw(output) for output in self.outputs], axis=2)
        if (joint := self._lagrangian).is_used:
            draws[..., joint.pivot] += draw(joint.output) - draws @ joint.mix
        return draws

    def deviations(self, point: np.ndarray) -> np.ndarray:
        """Each output's standard deviation at a point."""
        normal, points = np.array([-1.0, 1.0]), point[None]
        return np.array([np.ptp(o.quantiles(points, points[:0], normal)) / 2 for o in self.outputs])

    def doubt(self, points: np.ndarray, pending: np.ndarray) -> np.ndarray:
        """How little is known of each point, beside the others. Zero if all is known."""
        total = np.zeros(len(points))
        for output in self.outputs:
            if output.model:
                deviation = output.model.posterior(points, pending)[1]
                total += deviation / (deviation.max() + 1e-300) * (1e-3 if output.exact else 1.0)
        return total

    def metric(self) -> np.ndarray:
        """In which a short step is one that no output's model finds long."""
        inputs, size = self._samples.algebra.inputs, self._samples.units.shape[1]
        total = np.zeros((size, size))
        outputs = [self._lagrangian.output] if self._lagrangian.is_used else self.outputs
        for output in outputs:
            if output.model and (not output.exact or len(outputs) == 1):
                own = output.model.root @ output.model.root
                total[np.ix_(output.model.columns, output.model.columns)] += own / np.trace(own)
        diagonal = total.diagonal()[inputs]
        total[inputs, inputs] += np.where(diagonal > 0, 0.0, 1 / len(inputs))
        total[inputs, inputs] += _ROUNDNESS / len(inputs) if len(outputs) > 1 else 1e-12
        return total


def _deviates(count: int) -> np.ndarray:
    return _INFLATION * ndtri((np.arange(count) + 0.5) / count)
