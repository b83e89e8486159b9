"""The parts of the search for many inputs, against differences, SLSQP and enumeration."""

import itertools

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import approx_fprime, minimize

from pyomo_cbs.search.surrogate.quadratic import Quadratic
from pyomo_cbs.search.surrogate.rounding import _choose
from pyomo_cbs.search.surrogate.shared_kriging import SharedKriging


def responses(units):
    x = units + 0.2
    return np.column_stack([(1 / x).sum(axis=1) - 9, x.prod(axis=1), np.sin(x[:, 0] * x[:, 1])])


def test_each_output_finds_its_scale_and_has_its_slope():
    sites, model = np.random.default_rng(0).random((16, 4)), SharedKriging(np.full(4, 0.2), 3)
    for count in range(6, 15):
        model.judge(sites[count - 1 : count], responses(sites[count - 1 : count]))
        model.fit(sites[:count], responses(sites[:count]))
    assert model.medians(sites[:14]) == approx(responses(sites[:14]), abs=1e-6)
    assert model.medians(sites[14:])[:, :2] == approx(responses(sites[14:])[:, :2], rel=0.02)
    differences = approx_fprime(sites[15], lambda x: model.medians(x[None])[0], 1e-6)
    assert model.at(sites[15:])[1][0] == approx(differences, rel=1e-3, abs=1e-3)


@pytest.mark.parametrize("width", [1e-5, 0.1, 5.0])
def test_the_interior_point_method_agrees_with_slsqp(width):
    generator = np.random.default_rng(1)
    slope, root, matrix = (generator.normal(size=shape) for shape in (6, (6, 6), (9, 6)))
    hessian, limits, ends = root @ root.T / width, generator.uniform(0, 0.4, 9), np.ones(6)
    rows = matrix, width * limits, np.full(9, 100.0)
    point, multipliers = Quadratic(slope, hessian, *rows, -width * ends / 4, width * ends).solve()
    expected = minimize(
        lambda x: slope @ x + x @ root @ root.T @ x / 2,
        np.zeros(6),
        method="SLSQP",
        bounds=[(-0.25, 1)] * 6,
        constraints={"type": "ineq", "fun": lambda x: limits - matrix @ x},
        options={"ftol": 1e-13},
    )
    assert point / width == approx(expected.x, abs=1e-4)
    assert multipliers == approx(expected.multipliers, abs=1e-3)


def test_annealing_finds_the_enumerated_choice():
    generator = np.random.default_rng(2)
    effects, here = generator.normal(size=(18, 4)), np.array([0.0, 1.0, 1.0, 1.0])
    choices = itertools.product(*np.arange(18).reshape(6, 3))
    totals = [here + effects[list(choice)].sum(axis=0) for choice in choices]
    found = here + effects[_choose(here, effects, np.arange(18) // 3, 1e3, generator)].sum(axis=0)
    assert found == approx(min((t for t in totals if t[1:].max() <= 0), key=lambda t: t[0]))
