"""The surrogate of one output: which samples it is fitted to, and by which model."""

import numpy as np

from pyomo_cbs.search.surrogate.kriging import Kriging

MOST_SITES = 150
_SITES_A_TERM, _MORE_SITES = 1.5, 30  # a local model has so many for each term of a quadratic
_FAR_SHARE = 0.2  # of them are spread over the samples beyond the nearest
_PERFECT = 1e-10  # an error far below any tolerance
_EXACT = 1e-9  # an error that is rounding, relative to the spread of the values
_LOSERS_TURN = 3  # the less likely of an output's two models is fitted one time in so many
_PENALTY = 1e20  # a value this large is a simulation's way to say that it failed
_TOUCHING = 1e-13
_SLOPE_SITES, _SLOPE_STEP = 6, 1e-3  # that lend their derivatives; as a share of their distances


class Output:
    """The likelier of a model of the values and one of their logarithm."""

    def __init__(
        self,
        columns: np.ndarray,
        nearby: bool,
        alone: bool,
        may_warp: bool = True,
        share: float = 1.0,
    ) -> None:
        """One that is `alone` decides the steps, and so gets more learning and its own metric.

        A `nearby` one is fitted to that `share` of the usual number of samples.
        """
        self._alone = alone
        self._columns, size = columns, len(columns)
        self._models = [Kriging(columns, warps, nearby) for warps in (False, True)[: 1 + may_warp]]
        self.model: Kriging | None = None  # None while the output seems constant
        self._level, self._fits, self._newest = 0.0, 0, -1
        quadratic = (size + 1) * (size + 2) // 2
        local = min(int(_SITES_A_TERM * quadratic) + _MORE_SITES, MOST_SITES)
        self.room = int(share * local) if nearby else MOST_SITES  # for samples
        self._perfect = False  # so exact that a new fit could add nothing
        self.exact = False  # whether it foretold the newest value

    def fit(
        self,
        points: np.ndarray,
        values: np.ndarray,
        rows: np.ndarray,
        centre: np.ndarray,
        slopes: np.ndarray | None = None,
        batch: int = 1,
    ) -> None:
        """To those of the rows that are nearest to the centre. It learns more after a batch."""
        rows = rows[np.isfinite(values[rows]) & ~is_penalty(values[rows])]
        if not len(rows):
            self.model = None
            return
        self._judge(points, values, rows)
        if self._perfect:
            return
        offsets = points[rows][:, self._columns] - centre[self._columns]
        measured = offsets @ self._models[0].root if self._alone else offsets
        order = np.argsort(np.linalg.norm(measured, axis=1), kind="stable")
        apart = np.abs(offsets[order] - offsets[order[0]]).max(axis=1, initial=0.0) > _TOUCHING
        apart[0] = True
        rows = rows[order[apart]]
        if len(rows) > self.room:
            far = int(_FAR_SHARE * self.room)
            strides = np.linspace(self.room - far, len(rows) - 1, far).astype(int)
            rows = np.concatenate([rows[: self.room - far], rows[strides]])
        sites, known = points[rows][:, self._columns], values[rows]
        if slopes is not None:
            count = min(max(MOST_SITES // (2 * len(self._columns)), 1), _SLOPE_SITES)
            own = slopes[rows][:, self._columns]
            lenders = np.flatnonzero(np.isfinite(own).any(axis=1))[:count]
            more, along = with_slopes(
                sites, sites[lenders], known[lenders, None], own[lenders, :, None]
            )
            sites, known = np.vstack([sites, more]), np.append(known, along)
        self._level, self._fits = float(known[0]), self._fits + 1
        if not np.ptp(known) > 0:
            self.model = None
            return
        turn = max(_LOSERS_TURN * (2 - self._alone) // batch, 1)
        contest = not self.exact and (self._fits - 1) % turn == 0
        for model in self._models if contest else self._models[:1]:
            model.fit(sites, known, 0 if self.exact else batch * (1 + self._alone) + contest)
        if contest:
            self._models.sort(key=lambda model: -model.log_likelihood)
        self.model = self._models[0]

    def _judge(self, points: np.ndarray, values: np.ndarray, rows: np.ndarray) -> None:
        if (newest := rows.max()) != self._newest:
            self._newest, point = newest, points[newest]
            error = abs(self.at(point, np.zeros(len(point))) - values[newest])
            rise = abs(values[newest] - self._level) if self.model else 0.0
            self.exact = error < _EXACT * rise
            self._perfect = self.exact and error < _PERFECT and self._fits > 1

    def at(self, point: np.ndarray, slope: np.ndarray) -> float:
        return self.model.at(point, slope) if self.model else self._level

    def quantiles(self, points: np.ndarray, pending: np.ndarray, normal: np.ndarray) -> np.ndarray:
        """A row of values for each deviate of the standard normal distribution."""
        if self.model is None:
            return np.full((len(normal), len(points)), self._level)
        mean, deviation = self.model.posterior(points, pending)
        return self.model.unwarp(mean + normal[:, None] * deviation)

    def joint_draws(
        self, points: np.ndarray, pending: np.ndarray, normal: np.ndarray
    ) -> np.ndarray:
        """At the points and then the pending ones, for each row of standard normal deviates.

        A row has a deviate for each pending point, and a last one for what they leave unknown.
        """
        if self.model is None:
            return np.full((len(normal), len(points) + len(pending)), self._level)
        mean, loadings, deviation = self.model.joint_posterior(points, pending)
        return self.model.unwarp(mean + normal @ np.vstack([loadings, deviation]))


def is_penalty(values: np.ndarray) -> np.ndarray:
    """For rows of samples."""
    sizes = np.abs(values)
    return sizes >= np.maximum(_PENALTY, 1e10 * np.fmin.reduce(sizes, initial=np.inf))


def with_slopes(
    sites: np.ndarray, lenders: np.ndarray, values: np.ndarray, slopes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Further sites and values for a fit to `sites`: a short way along each known derivative.

    The slopes are by lender, coordinate and output.
    """
    reach = np.linalg.norm(sites[1] - sites[0]) if len(sites) > 1 else 0.1
    step, size = max(_SLOPE_STEP * reach, 1e-9), sites.shape[1]
    more = (lenders[:, None] + step * np.eye(size)).reshape(-1, size)
    along = (values[:, None] + step * slopes).reshape(-1, values.shape[1])
    known = np.isfinite(along).all(axis=1)
    return more[known], along[known]
