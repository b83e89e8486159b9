import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunct, Disjunction
from pyomo.mpec import Complementarity, complements
from pytest import approx

from pyomo_cbs.translation.translate import translate
from pyomo_cbs.verification.check import check


@pytest.fixture
def corner(m):
    """The nearest point to (2, 1) on the two half-axes is (2, 0)."""
    m.x, m.y = pyo.Var(), pyo.Var()
    m.cost = pyo.Objective(expr=(m.x - 2) ** 2 + (m.y - 1) ** 2)
    m.pair = Complementarity(expr=complements(m.x >= 0, m.y >= 0))
    return m


@pytest.mark.parametrize("algorithm", ["auto", "cbs"])
def test_a_side_is_chosen(corner, solve, algorithm):
    assert solve(corner, algorithm=algorithm).objective == approx(1, abs=1e-5)
    assert abs(corner.y.value) <= 1e-6 and not corner.pair.component_map()


@pytest.mark.parametrize("name", ["nl", "standard_form", "simple_disjunction"])
def test_a_transformation_does_not_lose_the_pair(corner, solve, name):
    pyo.TransformationFactory(f"mpec.{name}").apply_to(corner)
    assert solve(corner).objective == approx(1, abs=1e-5)


def test_an_equality_leaves_the_other_side_free(corner, solve):
    corner.pair.set_value(complements(corner.x, corner.x + corner.y == 1))
    assert solve(corner).objective == approx(2)


def test_a_deactivated_pair_is_ignored(corner, solve):
    corner.pair.deactivate()
    assert solve(corner).objective == approx(0, abs=1e-9)


@pytest.mark.parametrize(("price", "best"), [(0.5, 0.5), (3, 1)])
def test_a_pair_in_a_disjunct(corner, solve, price, best):
    corner.pair.deactivate()
    corner.tied, corner.loose = Disjunct(), Disjunct()
    corner.tied.pair = Complementarity(expr=complements(corner.x >= 0, corner.y >= 0))
    corner.unit = Disjunction(expr=[corner.tied, corner.loose])
    corner.cost.expr += price * corner.loose.binary_indicator_var
    assert solve(corner).objective == approx(best, abs=1e-5)


@pytest.mark.parametrize(
    ("point", "miss"),
    [((1e9, 5e-7), 5e-7), ((0, 0), 0), ((5e-4, 6e-4), 5e-4), ((-1e-3, 4), 1e-3), ((0, -2), 2)],
)
def test_each_side_is_held_to_the_tolerance_and_not_their_product(corner, point, miss):
    worst = f"complementarity pair 'pair' is missed by {miss:.3g}" if miss else ""
    assert check(translate(corner), point).worst == worst


@pytest.mark.parametrize("name", ["nl", "standard_form"])
@pytest.mark.parametrize("first", [1, -1])
@pytest.mark.parametrize("second", [1, -1])
def test_a_transformed_pair_keeps_its_signs(m, solve, name, first, second):
    """One side is tight, and the other may be 0 only if its inequality allows that."""
    m.x, m.y = pyo.Var(), pyo.Var()
    sides = (m.x >= -2 if first > 0 else m.x <= 2), (m.y >= -1 if second > 0 else m.y <= 1)
    m.pair = Complementarity(expr=complements(*sides))
    m.distance = pyo.Objective(expr=m.x**2 + m.y**2)
    pyo.TransformationFactory(f"mpec.{name}").apply_to(m)
    assert solve(m).objective == approx(1, abs=1e-5)
