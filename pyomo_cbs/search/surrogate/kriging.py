"""A Gaussian process for one output, which learns its metric and its smoothness as data come."""

import math

import numpy as np
from scipy.linalg import blas, lapack

from pyomo_cbs.search.surrogate import covariance
from pyomo_cbs.search.surrogate.covariance import LINEAR, NOISE, ROUGH, SCATTER, SHARED, TILT

_JITTERS = (1e-12, 1e-9, 1e-6, 1e-3, 1.0)  # relative to each point's variance
_LEAST_FREEDOM = 0.2  # degrees of freedom that a part keeps, so that it can come back
_LARGEST_CHANGE, _DAMPING = 30.0, 0.7  # the factor for a weight in one step, and its exponent
_TILT = 0.1  # the least variance of the slope across the metric, as a share of all other parts
_SLOWEST, _FASTEST = 1e-3, 0.5  # rates of learning the metric
_LONGEST_STRETCH = 0.3  # of the metric's logarithm in one step
_ISOTROPY = 1.2  # the weight of the prior that draws the metric towards the identity
_MOST_ELONGATED = 1e4
_LARGEST_EXPONENT = 50.0
# A logarithm's pole lies beyond the extreme value by one of these times the median's distance.
_POLES = np.array([8.0, 2.0, 0.5, 0.12, 0.03])


class Kriging:
    """It models `columns` of the points. If `warps`, it models a shifted logarithm of the values.

    A `smooth` one lacks the parts whose ripples would trap a local search at the anchor.
    The weights and the metric last from one `fit` to the next, which goes on improving them.
    """

    def __init__(self, columns: np.ndarray, warps: bool, smooth: bool = False) -> None:
        self.columns, self._warps, size = columns, warps, len(columns)
        self._smooth = smooth
        self.root = np.eye(size)  # of the metric, with determinant 1
        self._log_root = np.zeros((size, size))
        self._weights = np.zeros(0)
        self._rate, self._last_pull = 0.1, np.zeros((size, size))
        self._work = np.zeros((2, size))
        self._pole = math.inf  # the values are `level + pole * expm1(modelled / pole)`
        self.log_likelihood = -math.inf

    def fit(self, sites: np.ndarray, values: np.ndarray, steps: int) -> None:
        """The first site is the anchor. There must be another, with another value."""
        if steps and len(self._weights):  # the last fit's factors give a step for free
            self._learn()
            steps -= 1
        self._anchor, self._level = sites[0].copy(), float(values[0])
        self._plain = np.ascontiguousarray((sites[1:] - sites[0]).T)
        self._unit = float(np.abs(values - values[0]).max())
        rises = (values[1:] - values[0]) / self._unit
        if not len(self._weights):
            self._weights, steps = self._first_weights(), steps + min(4 + len(values) // 6, 20)
        self._condition(rises)
        for _ in range(steps):
            self._learn()
            self._condition(rises)

    def _first_weights(self) -> np.ndarray:
        degrees = np.array([*covariance.DEGREES, *covariance.OWN_DEGREES * len(self.columns)])
        shares = np.full(len(degrees), 0.02)
        shares[: covariance.QUADRATIC + 1], shares[[NOISE, SCATTER]] = 1.0, 1e-3
        if self._smooth:
            shares[ROUGH] = shares[SHARED + 1 :: 2] = 0.0
        return shares / np.median(np.linalg.norm(self._plain, axis=0)) ** degrees

    def _condition(self, rises: np.ndarray) -> None:
        self._white = self.root @ self._plain
        self._products = self._white.T @ self._white
        self._lengths = np.sqrt(self._products.diagonal())
        count, matrix = len(rises), np.empty_like(self._products)
        self._free_the_slope()
        own = self._plain, self._lengths
        covariance.covariances(self._weights, *own, *own, self._products, matrix)
        diagonal = matrix.diagonal() + self._noise(self._lengths)
        for jitter in _JITTERS:
            matrix.flat[:: count + 1] = diagonal * (1 + jitter)
            factor, failed = lapack.dpotrf(matrix.T, lower=True)
            if not failed:
                break
        poles, modelled, log_slopes = self._warped(rises)
        residuals = lapack.dtrtrs(factor, modelled.T, lower=True)[0]
        scales = np.maximum((residuals * residuals).sum(axis=0) / count, 1e-200)
        fits = log_slopes - count / 2 * np.log(scales)
        best = int(fits.argmax())
        self._pole, deviation = float(poles[best]), math.sqrt(scales[best])
        self.log_likelihood = float(fits[best] - np.log(factor.diagonal()).sum())
        self._weights, self._factor = self._weights * scales[best], factor * deviation
        scaled = residuals[:, best] / deviation
        self._alpha = lapack.dtrtrs(self._factor, scaled, lower=True, trans=1)[0]

    def _free_the_slope(self) -> None:
        """The anchor is the best point, from which the likelihood would infer that it is flat."""
        weights, prior = self._weights, np.empty(len(self._lengths))
        linear, tilt, middle = weights[LINEAR], weights[TILT], len(prior) // 2
        weights[LINEAR] = weights[TILT] = 0.0
        covariance.variances(weights, self._plain, self._lengths, prior)
        prior += self._noise(self._lengths)
        weights[LINEAR] = max(linear, np.sort(prior / self._lengths**2)[middle])
        weights[TILT] = max(tilt, _TILT * np.sort(prior / (self._plain**2).sum(axis=0))[middle])

    def _noise(self, lengths: np.ndarray) -> np.ndarray:
        return self._weights[NOISE] + self._weights[SCATTER] * lengths**4

    def _warped(self, rises: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each choice of pole, the values as it warps them, and the sum of its log-slopes."""
        if not self._warps:
            return np.array([math.inf]), rises[None], np.zeros(1)
        ordered = np.sort(rises)
        low, middle, high = min(ordered[0], 0.0), ordered[len(rises) // 2], max(ordered[-1], 0.0)
        below, above = max(middle - low, 1e-12), max(high - middle, 1e-12)
        poles = _POLES * below - low if below < above else -_POLES * above - high
        logs = np.log1p(rises / poles[:, None])
        return poles, poles[:, None] * logs, -logs.sum(axis=1)

    def _learn(self) -> None:
        """One step towards the greatest likelihood: MacKay's for the weights, and a stretch."""
        weights, inverse = self._weights, lapack.dpotri(self._factor, lower=True)[0]
        sums, pulls = np.zeros((2, len(weights))), np.zeros_like(self._products)
        covariance.likelihood_terms(
            *(weights, self._plain, self._lengths, self._products),
            *(self._alpha, np.ascontiguousarray(inverse), sums, pulls),
        )
        informed = (sums[1] > 0) & (weights > 0)
        fit, cost = sums[:, informed]
        change = np.clip(fit / cost, 1 / _LARGEST_CHANGE, _LARGEST_CHANGE) ** _DAMPING
        weights[informed] = np.maximum(weights[informed] * change, _LEAST_FREEDOM / cost)
        if len(self.columns) > 1 and np.isfinite(pull := self._white @ pulls @ self._white.T).all():
            self._stretch(pull)

    def _stretch(self, pull: np.ndarray) -> None:
        size = len(pull)
        pull -= _ISOTROPY * self._log_root
        pull.flat[:: size + 1] -= pull.trace() / size
        self._rate *= 1.3 if np.vdot(pull, self._last_pull) > 0 else 0.6
        self._rate, self._last_pull = min(max(self._rate, _SLOWEST), _FASTEST), pull
        amounts, directions, _ = lapack.dsyev(pull)
        amounts *= min(self._rate, _LONGEST_STRETCH / max(np.abs(amounts).max(), 1e-300))
        stretched = (directions * np.exp(amounts)) @ directions.T @ self.root
        # The root is kept symmetric, so that one step's direction compares with the next one's.
        squares, axes, _ = lapack.dsyev(stretched.T @ stretched)
        logs = np.log(np.maximum(squares, squares[-1] / _MOST_ELONGATED**2)) / 2
        logs -= logs.sum() / size
        self.root, self._log_root = (axes * np.exp(logs)) @ axes.T, (axes * logs) @ axes.T

    def at(self, point: np.ndarray, slope: np.ndarray) -> float:
        """The predicted value. `slope` gets its gradient."""
        mean = covariance.mean_and_slope(
            *(point, self.columns, self._anchor, self.root, self._weights),
            *(self._plain, self._white, self._lengths, self._alpha, self._work, slope),
        )
        if not self._warps:
            slope *= self._unit
            return self._level + self._unit * mean
        rise = math.expm1(min(mean / self._pole, _LARGEST_EXPONENT))
        slope *= self._unit * (1 + rise)
        return self._level + self._unit * self._pole * rise

    def posterior(self, points: np.ndarray, pending: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Means and standard deviations, for `unwarp`, once the pending points too are known."""
        mean, _, deviation = self.joint_posterior(points, pending)
        return mean[: len(points)], deviation[: len(points)]

    def joint_posterior(
        self, points: np.ndarray, pending: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For the points and then the pending ones: means, loadings and remaining deviations.

        The loadings are the rows of the covariance's Cholesky factor for the pending points.
        """
        count = len(points)
        plain = np.ascontiguousarray(
            (np.vstack([points, pending])[:, self.columns] - self._anchor).T
        )
        white = self.root @ plain
        lengths = np.sqrt((white * white).sum(axis=0))
        cross, prior = np.empty((len(self._alpha), len(lengths))), np.empty(len(lengths))
        own = self._plain, self._lengths
        covariance.covariances(self._weights, *own, plain, lengths, self._white.T @ white, cross)
        covariance.variances(self._weights, plain, lengths, prior)
        explained = blas.dtrsm(1.0, self._factor, cross.T, side=1, lower=True, trans_a=1)
        variance = prior - np.einsum("ij,ij->i", explained, explained)
        loadings, tail = np.empty((len(pending), len(lengths))), slice(count, None)
        if len(pending):
            own = np.ascontiguousarray(plain[:, tail]), lengths[tail]
            products = white[:, tail].T @ white
            covariance.covariances(self._weights, *own, plain, lengths, products, loadings)
            loadings -= explained[tail] @ explained.T
            noise = self._noise(lengths[tail]) + 1e-11 * prior[tail] + 1e-300
            for k, row in enumerate(loadings):
                row -= loadings[:k, count + k] @ loadings[:k]
                row /= math.sqrt(max(row[count + k], 0.0) + noise[k])
                # Rounding must not explain more than a point's variance, or it would compound.
                limit = np.sqrt(np.maximum(variance, 0.0))
                variance -= np.clip(row, -limit, limit, out=row) ** 2
        return self._alpha @ cross, loadings, np.sqrt(np.maximum(variance, 0.0))

    def unwarp(self, modelled: np.ndarray) -> np.ndarray:
        if self._warps:
            modelled = self._pole * np.expm1(np.minimum(modelled / self._pole, _LARGEST_EXPONENT))
        return self._level + self._unit * modelled
