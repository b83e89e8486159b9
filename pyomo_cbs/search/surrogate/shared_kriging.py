"""Gaussian processes for all outputs of a box, which share their factorisations.

The covariance is fixed. What each output chooses is the scale on which it is most nearly linear: a
power of the positive inputs, and its own values or their logarithm. A stress is nearly linear in
the reciprocals of the areas, and many responses are nearly products of powers. The choice goes to
the scale that has predicted the latest samples best.
"""

import numpy as np
from scipy.linalg import cho_solve, lapack, solve_triangular

from pyomo_cbs.model.checkpoints import heed_deadline
from pyomo_cbs.search.surrogate.stretch import Stretch

_EXPONENTS = 0, -1, 1  # the first is taken until there is evidence
# Variances beside a slope's: of an input's own square and cube, of a product, and of a spline.
_SQUARE, _CUBE, _PRODUCT, _SPLINE = 0.15, 0.03, 0.04, 0.002
_JITTERS = (1e-12, 1e-9, 1e-6, 1e-3, 1.0)  # relative to each site's variance
_MEMORY = 0.6  # of the errors, from one fit to the next
_FAVOUR = 0.9  # of the first exponent's errors, so that it wins a tie
_LARGEST_EXPONENT = 50.0


class _Process:
    """The covariance of departures from the value at the first site, on one scale."""

    def __init__(self, offsets: np.ndarray, sites: np.ndarray, exponent: int) -> None:
        self.stretch, size = Stretch(offsets, sites[0], exponent), max(len(offsets), 1)
        self._product, self._spline = _PRODUCT / size, _SPLINE / np.sqrt(size)
        self._moves = moves = self.stretch.of(sites[1:])[0]
        self._powers, self._lengths = _own_powers(moves), np.linalg.norm(moves, axis=1)
        matrix = self._covariances(moves)
        diagonal = matrix.diagonal() + 1e-300
        for jitter in _JITTERS:
            matrix.flat[:: len(matrix) + 1] = diagonal * (1 + jitter)
            self._factor, failed = lapack.dpotrf(matrix, lower=True)
            if not failed:
                break

    def _covariances(self, moves: np.ndarray) -> np.ndarray:
        """A row for each of these, and a column for each site."""
        g, a, b = moves @ self._moves.T, np.linalg.norm(moves, axis=1)[:, None], self._lengths
        squares = np.maximum(a * a + b * b - 2 * g, 0.0)
        spline = squares * np.sqrt(squares) - a**3 - b**3 + 3 * (a + b) * g
        own = _own_powers(moves) @ self._powers.T
        return g * (1 + self._product * g) + own + self._spline * spline

    def at(self, sites: np.ndarray) -> np.ndarray:
        return self._covariances(self.stretch.of(sites)[0])

    def slopes(self, site: np.ndarray) -> np.ndarray:
        """Of `at`, by site of the fit and by coordinate."""
        (w, scales), moves, b = self.stretch.of(site), self._moves, self._lengths
        g, a = moves @ w, np.linalg.norm(w)
        r = np.sqrt(np.maximum(a * a + b * b - 2 * g, 0.0))
        along = 1 + 2 * self._product * g + 3 * self._spline * (a + b - r)
        radial = 3 * self._spline * (r - a + (g / a if a else 0.0))
        own = (2 * _SQUARE * w + 3 * _CUBE * w * w * moves) * moves * moves
        return (along[:, None] * moves + radial[:, None] * w + own) * scales

    def solve(self, right: np.ndarray) -> np.ndarray:
        return cho_solve((self._factor, True), right, check_finite=False)

    def spreads(self, sites: np.ndarray) -> np.ndarray:
        """The posterior's standard deviations, where a slope's prior has 1."""
        moves = self.stretch.of(sites)[0]
        g = (moves * moves).sum(axis=1)
        prior = g * (1 + self._product * g) + (_own_powers(moves) ** 2).sum(axis=1)
        prior += 4 * self._spline * g**1.5
        cross = self._covariances(moves).T
        explained = solve_triangular(self._factor, cross, lower=True, check_finite=False)
        return np.sqrt(np.maximum(prior - (explained * explained).sum(axis=0), _JITTERS[0] * prior))


def _own_powers(moves: np.ndarray) -> np.ndarray:
    squares = moves * moves
    return np.hstack([np.sqrt(_SQUARE) * squares, np.sqrt(_CUBE) * squares * moves])


class SharedKriging:
    """Arrays of sites have a row for each. `offsets` are as for a `Stretch`."""

    def __init__(self, offsets: np.ndarray, outputs: int) -> None:
        self._offsets, self._processes = offsets, list[_Process]()
        self._exponents = _EXPONENTS if np.isfinite(offsets).any() else _EXPONENTS[:1]
        # The mean squared error, over the spread: by exponent, logarithm or not, and output.
        self._scores = np.zeros((len(self._exponents), 2, outputs))
        self._levels, self.errors = np.zeros(outputs), np.zeros(outputs)

    def judge(self, sites: np.ndarray, values: np.ndarray) -> None:
        """Score each scale by samples that the last fit has not seen."""
        if not (self._processes and len(sites)):
            return
        spreads = self._processes[0].spreads(sites)[:, None] + 1e-300
        counted = np.isfinite(values + spreads) & (spreads > 1e-12)
        for scores, process in zip(self._scores, self._processes, strict=True):
            weights = process.solve(process.at(sites).T).T
            for logarithmic, rises in enumerate(self._rises):
                errors = (self._unwarped(weights @ rises, logarithmic) - values) / spreads
                squares = np.where(counted, np.minimum(errors**2, 1e200), 0.0)
                mean = squares.sum(axis=0) / np.maximum(counted.sum(axis=0), 1)
                scores[logarithmic] += (1 - _MEMORY) * (mean - scores[logarithmic])

    def fit(self, sites: np.ndarray, values: np.ndarray) -> None:
        """The first site is the anchor."""
        self._processes = []
        if not len(sites):
            return
        self._levels = values[0]
        ratios = values[1:] / np.where(self._levels, self._levels, np.nan)
        has_one_sign = (ratios > 0).all(axis=0)
        self._rises = values[1:] - self._levels, np.log(np.where(has_one_sign, ratios, 1.0))
        self._has_one_sign = has_one_sign
        scores = self._scores.copy()
        scores[:, 1, ~has_one_sign] = np.inf
        scores[0] *= _FAVOUR
        best = scores.reshape(-1, len(self._levels)).argmin(axis=0)
        choices, self._logarithmic = np.divmod(best, 2)
        self.errors = np.sqrt(self._scores[choices, self._logarithmic, np.arange(len(best))])
        rises = np.where(self._logarithmic, self._rises[1], self._rises[0])
        self._parts = []
        for number, exponent in enumerate(self._exponents if len(sites) > 1 else ()):
            heed_deadline()
            self._processes.append(process := _Process(self._offsets, sites, exponent))
            if len(columns := np.flatnonzero(choices == number)):
                self._parts.append((process, columns, process.solve(rises[:, columns])))

    def _unwarped(self, rises: np.ndarray, logarithmic: np.ndarray | int) -> np.ndarray:
        grown = self._levels * np.exp(np.minimum(rises, _LARGEST_EXPONENT))
        return np.where(logarithmic, grown, self._levels + rises)

    def medians(self, sites: np.ndarray) -> np.ndarray:
        """By site and output."""
        if not self._processes:
            return np.tile(self._levels, (len(sites), 1))
        rises = np.zeros((len(sites), len(self._levels)))
        for process, columns, weights in self._parts:
            rises[:, columns] = process.at(sites) @ weights
        return self._unwarped(rises, self._logarithmic)

    def at(self, sites: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The medians, and their slopes by each coordinate."""
        values = self.medians(sites)
        slopes = np.zeros((*values.shape, sites.shape[1]))
        if self._processes:
            for process, columns, weights in self._parts:
                for own, site in zip(slopes, sites, strict=True):
                    own[columns] = weights.T @ process.slopes(site)
            slopes *= np.where(self._logarithmic, values, 1.0)[..., None]
        return values, slopes

    def spreads(self, sites: np.ndarray) -> np.ndarray:
        """An output's standard deviation at each site is this times its `errors`."""
        return self._processes[0].spreads(sites) if self._processes else np.zeros(len(sites))

    def doubts(self, ends: np.ndarray, start: np.ndarray) -> np.ndarray:
        """The spread at each end, over its distance from a site of the fit."""
        if not self._processes:
            return (ends != start).any(axis=1).astype(float)
        process = self._processes[0]
        lengths = np.linalg.norm(process.stretch.of(ends)[0] - process.stretch.of(start)[0], axis=1)
        return np.where(lengths > 0, process.spreads(ends) / (lengths + 1e-300), 0.0)
