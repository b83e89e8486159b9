"""Surrogates for many inputs or outputs: all outputs of a box share one covariance matrix."""

import numpy as np

from pyomo_cbs.search.surrogate.boxes import Box
from pyomo_cbs.search.surrogate.output import is_penalty, with_slopes
from pyomo_cbs.search.surrogate.samples import Samples
from pyomo_cbs.search.surrogate.shared_kriging import SharedKriging
from pyomo_cbs.search.surrogate.surrogates import Surrogates

# The sites of a fit: for each coordinate, besides those, at least and at most.
_SITES_A_COORDINATE, _MORE_SITES, _FEWEST_SITES, _MOST_SITES = 3, 40, 200, 1500


class SharedSurrogates(Surrogates):
    def __init__(self, samples: Samples) -> None:
        super().__init__(samples)
        self._models = [SharedKriging(box.offsets, box.outputs) for box in samples.boxes]
        self._fitted, self._judged = (-1, -1, -1), 0

    def fit(self, centre: int) -> None:
        samples = self._samples
        state = len(samples), centre, sum(map(len, samples.slopes))
        if state == self._fitted:
            return
        for number, (box, model) in enumerate(zip(samples.boxes, self._models, strict=True)):
            sites, results = samples.sites[number], samples.results[number]
            new = slice(max(self._judged, len(samples) - _FEWEST_SITES), None)
            model.judge(*(each[new].reshape(-1, each.shape[2]) for each in (sites, results)))
            model.fit(*_training_set(box, sites, results, samples.slopes[number], centre))
        self._fitted, self._judged = state, len(samples)

    def at(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        count = self._samples.algebra.outputs
        outputs, jacobian = np.zeros(count), np.zeros((count, len(point)))
        for box, model in zip(self._samples.boxes, self._models, strict=True):
            values, slopes = model.at(box.at(point[None])[0])
            read = box.site_of, box.output_of
            outputs[box.columns] = values[read]
            jacobian[box.columns] = box.by_variables(slopes[read], box.site_of, point)
        return outputs, jacobian

    def medians(self, points: np.ndarray) -> np.ndarray:
        outputs = np.zeros((len(points), self._samples.algebra.outputs))
        for box, model in zip(self._samples.boxes, self._models, strict=True):
            values = model.medians(box.at(points).reshape(len(points) * box.sites, box.size))
            values = values.reshape(len(points), box.sites, box.outputs)
            outputs[:, box.columns] = values[:, box.site_of, box.output_of]
        return outputs

    def deviations(self, point: np.ndarray) -> np.ndarray:
        found = np.zeros(self._samples.algebra.outputs)
        for box, model in zip(self._samples.boxes, self._models, strict=True):
            spreads = model.spreads(box.at(point[None])[0])
            found[box.columns] = spreads[box.site_of] * model.errors[box.output_of]
        return found

    def doubts(self, points: np.ndarray, centre: int) -> np.ndarray:
        """How little is known of the slope from a sample to each point: 1 if nothing is."""
        samples, found = self._samples, np.zeros(len(points))
        for box, model, sites in zip(samples.boxes, self._models, samples.sites, strict=True):
            ends, start = box.at(points)[:, 0], sites[centre, 0]
            found = np.maximum(found, np.nan_to_num(model.doubts(ends, start)))
        return found


def _training_set(
    box: Box, sites: np.ndarray, results: np.ndarray, slopes: dict[int, np.ndarray], centre: int
) -> tuple[np.ndarray, np.ndarray]:
    """The sites nearest to the centre's, and their results. The nearest of all comes first."""
    room = _SITES_A_COORDINATE * (box.size + box.sites) + _MORE_SITES
    room = min(max(room, _FEWEST_SITES), _MOST_SITES)
    flat, values = sites.reshape(len(sites) * box.sites, box.size), results.reshape(-1, box.outputs)
    defined = np.isfinite(values) & ~is_penalty(values)
    # An output that the centre lacks is not needed here, and must not cost the others their sites.
    needed = defined[centre * box.sites :][: box.sites].any(axis=0)
    places = np.flatnonzero(defined[:, needed if needed.any() else slice(None)].all(axis=1))
    rows, own = np.divmod(places, box.sites)
    distances = np.linalg.norm(flat[places] - np.nan_to_num(sites[centre, own]), axis=1)
    # One site of each of many designs shows more directions than all sites of a few.
    is_spare = (own > 0) & (np.argsort(np.argsort(distances, kind="stable")) > room // 2)
    order = np.lexsort((own, distances, is_spare))
    graded = [place for place in order if rows[place] in slopes] if slopes else []
    graded = graded[: max(room // (box.size + 1), 1)]
    chosen = places[order[: max(room - len(graded) * box.size, room // 4)]]
    known = flat[chosen], np.where(defined[chosen], values[chosen], 0.0)
    if graded:
        jacobians = np.array([slopes[rows[place]][own[place]].T for place in graded])
        lenders = flat[places[graded]], values[places[graded]], np.where(needed, jacobians, 0.0)
        more = with_slopes(known[0], *lenders)
        return np.vstack([known[0], more[0]]), np.vstack([known[1], more[1]])
    return known
