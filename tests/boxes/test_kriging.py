"""The surrogate's compiled parts, against differences and dense linear algebra."""

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import approx_fprime
from scipy.stats import multivariate_normal

from pyomo_cbs.search.surrogate import covariance
from pyomo_cbs.search.surrogate.kriging import Kriging

SIZE, PARTS = 3, covariance.SHARED + 6


def matrix_of(weights, plain, root):
    white = root @ plain
    lengths, out = np.linalg.norm(white, axis=0), np.empty((plain.shape[1],) * 2)
    covariance.covariances(weights, plain, lengths, plain, lengths, white.T @ white, out)
    return out + np.diag(weights[covariance.NOISE] + weights[covariance.SCATTER] * lengths**4)


@pytest.mark.parametrize("part", range(PARTS))
def test_each_part_is_a_covariance_of_its_degree(part):
    plain, weights = np.random.default_rng(part).normal(size=(SIZE, 40)), np.eye(PARTS)[part]
    matrix = matrix_of(weights, plain, np.eye(SIZE))
    assert np.linalg.eigvalsh(matrix)[0] > -1e-6 * matrix.max()
    degree = (*covariance.DEGREES, *covariance.OWN_DEGREES * SIZE)[part]
    assert matrix_of(weights, 2 * plain, np.eye(SIZE)) == approx(2**degree * matrix)


def test_the_likelihoods_gradients_are_scipys():
    generator = np.random.default_rng(1)
    plain, values = generator.normal(size=(SIZE, 12)), generator.normal(size=12) * 9
    weights, root = generator.uniform(0.1, 1, PARTS), np.eye(SIZE) + generator.random((SIZE, SIZE))

    def likelihood(weights, root):
        return multivariate_normal(cov=matrix_of(weights, plain, root)).logpdf(values)

    inverse, white = np.linalg.inv(matrix_of(weights, plain, root)), root @ plain
    sums, pulls = np.zeros((2, PARTS)), np.zeros((12, 12))
    lengths, alpha = np.linalg.norm(white, axis=0), inverse @ values
    covariance.likelihood_terms(
        weights, plain, lengths, white.T @ white, alpha, inverse, sums, pulls
    )
    by_weights = approx_fprime(weights, lambda w: likelihood(w, root), 1e-5)
    assert (sums[0] - sums[1]) / 2 == approx(by_weights, abs=1e-3)
    by_stretch = approx_fprime(
        np.zeros(SIZE**2), lambda e: likelihood(weights, root + e.reshape(SIZE, -1) @ root), 1e-5
    )
    assert (white @ pulls @ white.T).ravel() == approx(by_stretch, abs=5e-3)


def fitted(function, warps, count=40):
    sites = np.random.default_rng(2).random((count, SIZE))
    model = Kriging(np.arange(SIZE), warps)
    model.fit(sites, function(sites.T), 20)
    return model


@pytest.mark.parametrize("warps", [False, True])
def test_a_point_gets_the_batchs_mean_and_its_slope(warps):
    def function(x):
        return np.exp(2 * x[0] * x[1]) + np.sin(4 * x[2])

    model, point, slope = fitted(function, warps), np.array([0.4, 0.6, 0.3]), np.zeros(SIZE)
    value = model.at(point, slope)
    mean, deviation = model.posterior(point[None], np.zeros((0, SIZE)))
    assert value == approx(model.unwarp(mean)[0]) and value == approx(function(point), abs=0.05)
    differences = approx_fprime(point, lambda x: model.at(x, np.zeros(SIZE)), 1e-5)
    assert slope == approx(differences, abs=2e-3)
    assert model.posterior(point[None], point[None] + 0.01)[1] < deviation


def test_the_metric_finds_the_one_direction_that_matters():
    direction = np.array([2.0, -1.0, 2.0]) / 3
    lengths, axes = np.linalg.eigh(fitted(lambda x: np.sin(4 * direction @ x), False).root)
    assert abs(axes[:, -1] @ direction) > 0.999 and lengths[-1] > 10 * lengths[-2]


def test_the_joint_posterior_is_that_of_dense_conditioning():
    model = fitted(lambda x: np.sin(9 * x[0] * x[1]) + np.abs(x[2] - 0.5), False, count=15)
    points, pending = np.split(np.random.default_rng(3).random((9, SIZE)), [6])
    plain = np.hstack([model._plain, (np.vstack([points, pending]) - model._anchor).T])
    prior = matrix_of(model._weights, plain, model.root)
    known = prior[:14, 14:].T @ np.linalg.solve(prior[:14, :14], prior[:14, 14:])
    posterior = prior[14:, 14:] - known
    explained = posterior[:6, 6:] @ np.linalg.solve(posterior[6:, 6:], posterior[6:, :6])
    loadings = model.joint_posterior(points, pending)[1][:, :6]
    assert loadings.T @ loadings == approx(explained, abs=1e-5 * explained.max())
