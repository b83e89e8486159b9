"""A front is the same whatever the unit of an objective."""

import numpy as np
import pyomo.environ as pyo
import pytest
from front_models import as_set, parabolas

from pyomo_cbs import front

UNITS = [1e-15, 1e-7, 1e12]


def in_first_units(m, unit):
    return front(m, points=10, options={"threads": 1, "effort": 0.3}).objectives / [1, unit]


@pytest.mark.parametrize("unit", UNITS)
def test_a_mixed_integer_front(unit):
    """4a + 5b <= 8 allows a = 0, 1 or 2, and b only worsens both objectives."""
    m = pyo.ConcreteModel()
    m.a, m.b = (pyo.Var(domain=pyo.Integers, bounds=(0, 3)) for _ in range(2))
    m.space = pyo.Var(bounds=(0, 8))
    m.fits = pyo.Constraint(expr=4 * m.a + 5 * m.b <= m.space)
    m.cost = pyo.Objective(expr=5 * m.a + 4 * m.b)
    m.drift = pyo.Objective(expr=unit * (4 * m.b - m.a))
    assert as_set(in_first_units(m, unit)) == {(0, 0), (5, -1), (10, -2)}


@pytest.mark.parametrize("unit", UNITS)
@pytest.mark.parametrize("equality", [False, True])
@pytest.mark.parametrize("black_box", [False, True])
def test_a_continuous_front(unit, equality, black_box):
    m = parabolas()
    m.far.expr *= unit
    if black_box:
        m.box = pyo.ExternalFunction(lambda x, y: unit * ((x - 2) ** 2 + (y - 2) ** 2) / 2)
        m.far.expr = m.box(*m.x.values())
    if equality:
        m.same = pyo.Constraint(expr=m.x[0] ** 3 + m.x[0] == m.x[1] ** 3 + m.x[1])
    values = in_first_units(m, unit)
    assert len(values) == 10 and values.min(axis=0).max() < 1e-4
    np.testing.assert_allclose(np.sqrt(values).sum(axis=1), 2, atol=1e-3)


@pytest.mark.parametrize("unit", UNITS)
def test_an_objective_that_is_huge_far_from_the_front(unit):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(-10, 1))
    m.size, m.leak = pyo.Objective(expr=m.x**2), pyo.Objective(expr=unit * pyo.exp(-5 * m.x))
    values = in_first_units(m, unit)
    assert len(values) == 10
    np.testing.assert_allclose(values.min(axis=0), [0, np.exp(-5)], atol=1e-5)


@pytest.mark.parametrize("unit", UNITS)
def test_objectives_that_agree_have_one_design(unit):
    m = parabolas()
    m.far.expr = unit * (m.x[0] ** 4 + (m.x[0] + m.x[1]) ** 2)
    assert len(in_first_units(m, unit)) == 1
