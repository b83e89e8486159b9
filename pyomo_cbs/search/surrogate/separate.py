"""Surrogates for a few inputs and outputs: one for each output, and one for where calls fail."""

from collections.abc import Callable

import numpy as np
from scipy.special import ndtri

from pyomo_cbs.model.checkpoints import heed_deadline
from pyomo_cbs.search.surrogate.lagrangian import Lagrangian
from pyomo_cbs.search.surrogate.output import MOST_SITES, Output
from pyomo_cbs.search.surrogate.samples import Samples
from pyomo_cbs.search.surrogate.surrogates import Surrogates

_INFLATION = 1.2  # of the deviations, as few draws would miss the tails
_LARGEST_BATCH = 4  # for which a fit learns more
_ROUNDNESS = 1e-3  # the share of the identity in a metric for several outputs
_FAILING = -0.4  # on a scale from -1 where calls succeeded to 1 where they failed


class SeparateSurrogates(Surrogates):
    """`nearby` ones fit the samples round a centre; others fit samples that are spread out.

    The former may take only a `share` of the usual number of samples.
    Each use of a box is fitted round its own inputs, to the calls of all uses.
    """

    def __init__(self, samples: Samples, nearby: bool, share: float = 1.0) -> None:
        super().__init__(samples)
        self._nearby, algebra = nearby, samples.algebra
        # For each output: its box, and its site and its place there.
        self._places = [(0, 0, 0)] * algebra.outputs
        for number, box in enumerate(samples.boxes):
            for column, site, place in zip(box.columns, box.site_of, box.output_of, strict=True):
                self._places[column] = number, site, place
        self.outputs = [
            Output(np.arange(samples.boxes[box].size), nearby, algebra.outputs == 1, share=share)
            for box, *_ in self._places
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
        if self._nearby and (names := samples.algebra.unordered).any():
            # The samples of other names only mislead, once the centre's own can give a slope.
            alike = np.flatnonzero((units[:, names] == here[names]).all(axis=1))
            rows = alike if len(alike) > len(samples.algebra.inputs) - names.sum() + 1 else rows
        batch = min(samples.algebra.source.gate.parallel, _LARGEST_BATCH)
        for point, outputs in zip(units[-batch:], samples.outputs[-batch:], strict=True):
            self._lagrangian.judge(lambda units: self._separate(units)[0], point, outputs)
        for output, (number, site, place) in zip(self.outputs, self._places, strict=True):
            heed_deadline()
            box, sites = samples.boxes[number], samples.sites[number]
            pooled = (rows[:, None] * box.sites + np.arange(box.sites)).ravel()
            flat, slopes = sites.reshape(len(sites) * box.sites, box.size), None
            if samples.slopes[number]:
                slopes = np.full(flat.shape, np.nan)
                for row, known in samples.slopes[number].items():
                    slopes[row * box.sites :][: box.sites] = known[:, place]
            values = samples.results[number][:, :, place].ravel()
            output.fit(flat, values, pooled, np.nan_to_num(sites[centre, site]), slopes, batch)
        self._lagrangian.fit(units, samples.outputs, rows, here, batch)
        self.may_fail = bool(samples.failed.any())
        if self.may_fail:
            self._failure.fit(units, np.where(samples.failed, 1.0, -1.0), rows, here)

    def weigh(self, in_objective: np.ndarray, in_lagrangian: np.ndarray) -> None:
        """Take the slopes by the outputs at the end of a step, for the next fit."""
        inexact = np.array([not output.exact for output in self.outputs])
        self._lagrangian.weigh(in_objective * inexact, in_lagrangian * inexact)

    def _sites(self, points: np.ndarray) -> list[np.ndarray]:
        """For each output, what its box receives at the points."""
        sites = [box.at(points) for box in self._samples.boxes]
        return [sites[box][:, site] for box, site, _ in self._places]

    def _separate(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        outputs, jacobian = np.zeros(len(self.outputs)), np.zeros((len(self.outputs), len(point)))
        for box in self._samples.boxes:
            sites, slopes = box.at(point[None])[0], np.zeros((len(box.columns), box.size))
            sites = np.ascontiguousarray(sites)
            for column, site, slope in zip(box.columns, box.site_of, slopes, strict=True):
                outputs[column] = self.outputs[column].at(sites[site], slope)
            jacobian[box.columns] = box.by_variables(slopes, box.site_of, point)
        return outputs, jacobian

    def at(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        outputs, jacobian = self._separate(point)
        if (joint := self._lagrangian).is_used:
            slope = np.zeros(len(point))
            outputs[joint.pivot] += joint.output.at(point, slope) - joint.mix @ outputs
            jacobian[joint.pivot] += slope - joint.mix @ jacobian
        return outputs, jacobian

    def failure_at(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        slope = np.zeros(len(point))
        return self._failure.at(point, slope) - _FAILING, slope

    def fails(self, points: np.ndarray) -> np.ndarray:
        if not self.may_fail:
            return np.zeros(len(points), bool)
        modelled = self._failure.quantiles(points, points[:0], np.zeros(1))[0]
        return super().fails(points) | (modelled > _FAILING)

    def draws(
        self, points: np.ndarray, pending: np.ndarray, count: int, generator: np.random.Generator
    ) -> np.ndarray:
        """Outputs by draw, point and output: a Latin hypercube of the posterior."""
        normal = _deviates(count)
        return self._stacked(
            lambda o, *own: o.quantiles(*own, generator.permutation(normal)), points, pending
        )

    def joint_draws(
        self, points: np.ndarray, pending: np.ndarray, count: int, generator: np.random.Generator
    ) -> np.ndarray:
        """The same for the points and then the pending ones, with which each is correlated."""
        normal = np.tile(_deviates(count)[:, None], len(pending) + 1)
        return self._stacked(
            lambda o, *own: o.joint_draws(*own, generator.permuted(normal, axis=0)), points, pending
        )

    def medians(self, points: np.ndarray) -> np.ndarray:
        return self._stacked(lambda o, *own: o.quantiles(*own, np.zeros(1)), points, points[:0])[0]

    def _stacked(
        self, draw: Callable[..., np.ndarray], points: np.ndarray, pending: np.ndarray
    ) -> np.ndarray:
        """`draw` takes an output, and the points and the pending ones as that sees them."""
        draws = np.stack(
            list(map(draw, self.outputs, self._sites(points), self._sites(pending))), 2
        )
        if (joint := self._lagrangian).is_used:
            draws[..., joint.pivot] += draw(joint.output, points, pending) - draws @ joint.mix
        return draws

    def deviations(self, point: np.ndarray) -> np.ndarray:
        normal, pairs = (
            np.array([-1.0, 1.0]),
            zip(self.outputs, self._sites(point[None]), strict=True),
        )
        return np.array([np.ptp(o.quantiles(site, site[:0], normal)) / 2 for o, site in pairs])

    def doubt(self, points: np.ndarray, pending: np.ndarray) -> np.ndarray:
        """How little is known of each point, beside the others. Zero if all is known."""
        total = np.zeros(len(points))
        for output, *own in zip(
            self.outputs, self._sites(points), self._sites(pending), strict=True
        ):
            if output.model:
                deviation = np.nan_to_num(output.model.posterior(*own)[1])
                total += deviation / (deviation.max() + 1e-300) * (1e-3 if output.exact else 1.0)
        return total

    def metric(self) -> np.ndarray:
        """In which a short step from the centre is one that no output's model finds long."""
        samples, joint = self._samples, self._lagrangian
        inputs, here = samples.algebra.inputs, samples.units[self._fitted[1]]
        total, is_alone = np.zeros((len(here), len(here))), joint.is_used or len(self.outputs) == 1
        if joint.is_used and joint.output.model:
            own = joint.output.model.root @ joint.output.model.root
            total[np.ix_(inputs, inputs)] = own / np.trace(own)
        for output, (box, site, _) in zip(self.outputs, self._places, strict=True):
            if output.model and (is_alone or not output.exact) and not joint.is_used:
                root = output.model.root
                chain = samples.boxes[box].by_variables(
                    np.eye(len(root)), np.full(len(root), site), here
                )
                own = chain.T @ (root @ root) @ chain
                total += own / (np.trace(own) or 1.0)
        diagonal = total.diagonal()[inputs]
        total[inputs, inputs] += np.where(diagonal > 0, 0.0, 1 / len(inputs))
        is_plain = all(box.is_plain for box in samples.boxes)  # or the metric may be singular
        total[inputs, inputs] += 1e-12 if is_alone and is_plain else _ROUNDNESS / len(inputs)
        return total


def _deviates(count: int) -> np.ndarray:
    return _INFLATION * ndtri((np.arange(count) + 0.5) / count)
