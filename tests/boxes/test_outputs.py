"""Outputs that are missing, or that come with labels in another order."""

import collections
import math

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from box_models import solve
from pytest import approx

from pyomo_cbs import BlackBox

NAMES = ("mass", "stress")
LABELLED = [dict, pd.Series, lambda values: collections.namedtuple("Result", values)(**values)]


def bar(function, **keywords):
    """The least mass x with the stress 10 - x <= 7 is 3."""
    m = pyo.ConcreteModel()
    m.x, m.box = pyo.Var(bounds=(0, 4)), BlackBox(function, **keywords)
    mass, stress = m.box(m.x)
    m.cost, m.strong = pyo.Objective(expr=mass), pyo.Constraint(expr=stress <= 7)
    return m


def reordered(x):
    return {"mass": x, "stress": 10 - x} if x < 2 else {"stress": 10 - x, "mass": x}


@pytest.mark.parametrize("kind", LABELLED)
def test_a_changing_order_is_followed_by_name_and_refused_by_count(kind):
    result = solve(bar(lambda x: kind(reordered(x)), outputs=NAMES), max_calls=12)
    assert result.objective == approx(3, abs=0.01)
    with pytest.raises(ValueError, match=r"'box' returned '\w+' as its output \d in one call"):
        solve(bar(lambda x: kind(reordered(x)), outputs=2), max_calls=12)


def test_the_order_of_the_logged_calls_holds_too(tmp_path):
    m = bar(reordered, outputs=2, log=tmp_path / "log")
    assert m.box.evaluate([1.0, 0]) == 1
    with pytest.raises(ValueError, match="in one call"):
        m.clone().box.evaluate([3.0, 0])


@pytest.mark.parametrize("kind", LABELLED)
def test_a_name_in_the_place_of_another_is_refused(kind):
    m = bar(lambda x: kind({"stress": 10 - x, "weight": x}), outputs=NAMES)
    with pytest.raises(ValueError, match="no output 'mass'"):
        solve(m, max_calls=3)


@pytest.mark.parametrize(
    "result",
    [
        np.ma.array([2.0, 5.0], mask=[False, True]),
        np.ma.array([[2, 5]], mask=[[False, True]]),
        (2, np.ma.masked),
        [2, np.ma.array([5.0], mask=True)],
        (2, pd.NA),
        pd.array([2, None], "Int64"),
        pd.Series({"stress": None, "mass": 2}, dtype="Float64"),
        pd.DataFrame({"stress": [None], "mass": [2]}, dtype="Float64"),
    ],
    ids=lambda result: type(result).__name__,
)
def test_a_missing_output_is_undefined(result):
    box = bar(lambda x: result, outputs=NAMES).box
    assert box.evaluate([1.0, 0]) == 2 and math.isnan(box.evaluate([1.0, 1]))


def test_a_missing_measurement_is_not_zero():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 6))
    m.table = pyo.ExternalFunction(lambda x: np.ma.array([3 + (x - 1) ** 2], mask=[x > 4])[0])
    m.cost = pyo.Objective(expr=m.table(m.x))
    assert solve(m, effort=0.2).objective == approx(3, abs=1e-6)
