"""The least changes of limits that admit a point."""

import math
import sys
from pathlib import Path

import pyomo.environ as pyo
import pytest
from infeasible_models import (
    beam,
    conflict_of,
    names,
    plane,
    repair_of,
    simulated,
    solve,
    with_disjuncts,
    with_logic,
)
from pyomo.common.collections import ComponentMap
from pytest import approx

# Last, since a benchmark may have the name of a folder of tests.
sys.path.append(str(Path(__file__).parents[2] / "examples" / "benchmarks"))
from conflict_models import reserves


def changes(repair):
    return {component.name: change for component, change in repair.changes.items()}


def test_the_repair_of_a_black_box_keeps_to_its_calls_and_its_bounds():
    """x = y = 3 needs a size 50% larger. Giving up area costs more, at every point between."""
    calls = []
    repair = repair_of(simulated(calls), max_calls=60)
    assert changes(repair) == {"size": approx(2, abs=0.01)}
    assert len(calls) <= 60 and all(0.5 <= value <= 5 for call in calls for value in call)


def test_the_repair_is_the_least_relative_change_and_names_its_params():
    """5 of 85 is less than 10 of 60."""
    repair = repair_of(reserves(20)[0])
    assert repair.sentences == ["export[10] must rise from 85 to 90 (it depends on limit[10] = 85)"]
    assert changes(repair) == {"export[10]": 5}


@pytest.mark.parametrize("unit", [1e-7, 1.0, 1e8])
def test_the_repair_moves_a_bound_where_that_is_least_in_any_units(unit):
    m = plane(x=(0, 100 * unit))
    m.z.setub(None)
    m.few, m.sum = pyo.Constraint(expr=m.y <= 3), pyo.Constraint(expr=m.x / unit - 100 + m.y >= 8)
    repair = repair_of(m)
    assert changes(repair) == {"x": approx(5 * unit)} and "upper bound of x" in repair.sentences[0]
    assert names(conflict_of(m)) == {"few", "sum", "x"}


def test_the_repair_of_a_disjunct_holds_once_the_user_makes_it():
    """Of 2 to 4, 4 to 2, 5 to 8 and 8 to 5, the last is the least."""
    m = plane()
    with_disjuncts(m)
    assert changes(repair_of(m)) == {"large.least": -3}
    m.large.least.set_value(m.x >= 5)
    solve(m)
    assert m.x.value == approx(5)


def test_the_repair_moves_an_integers_bound_by_whole_steps_and_never_its_domain():
    m = plane()
    m.n, m.k = pyo.Var(domain=pyo.Integers, bounds=(0, 100)), pyo.Var(domain=pyo.Binary)
    m.need = pyo.Constraint(expr=m.n + 1000 * m.k - 1100 >= 1.5)
    assert changes(repair_of(m)) == {"n": 2}


def test_the_repair_mends_every_conflict_and_crossed_bounds():
    m = plane(y=(6, 5))
    m.need, m.fixed = pyo.Constraint(expr=m.x >= 10), pyo.Constraint(expr=m.z**2 == 100)
    found = changes(repair_of(m))
    assert found.pop("y") == -1 and found == {"need": -1, "z": 1}


def test_no_change_of_limits_mends_pure_logic():
    m = plane()
    with_logic(m)
    assert repair_of(m) is None


def test_the_repair_of_a_nonconvex_model_is_the_known_one():
    """The limit of b h has to be the root of 3.8e8 / 4."""
    m = beam()[0]
    repair = repair_of(m)
    assert changes(repair) == {"light": approx(math.sqrt(3.8e8 / 4) - 7600, rel=1e-5)}
    values = ComponentMap(zip([m.b, m.h], repair.point, strict=True))
    assert values[m.b] * values[m.h] ** 3 >= 3.8e8 * (1 - 1e-6)
