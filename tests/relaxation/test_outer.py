"""The outer approximation never cuts off a feasible point, and knows which problems are convex."""

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_cbs.intervals import Contractor
from pyomo_cbs.model.translate import translate
from pyomo_cbs.relaxation.lp import Claim, HighsModel
from pyomo_cbs.relaxation.outer import OuterApproximation

# Of positive x and y, a z of either sign, a binary b and a small integer n.
pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")  # a search silences them too

CONVEX = {
    "exponential": lambda x, y, z, b, n: pyo.exp(z / 2 - y / 9) + 2 ** (0.1 * z),
    "nested": lambda x, y, z, b, n: pyo.exp(0.1 * (z - 1) ** 2) - pyo.log(x + 2 * y),
    "reciprocal": lambda x, y, z, b, n: 3 / x + (2 * y) ** -1.5 + abs(z),
    "norm": lambda x, y, z, b, n: pyo.sqrt((x - y) ** 2 + 3 * z**2 + 1),
    "geometric mean": lambda x, y, z, b, n: -pyo.sqrt(2 * x * y) - x**0.3 * y**0.6,
    "quadratic over linear": lambda x, y, z, b, n: z**2 / y + 5 / (x * y),
    "quadratic form": lambda x, y, z, b, n: 2 * x**2 + 3 * x * z + 2 * z * z - (y - 1) * z + y**2,
    "perspective": lambda x, y, z, b, n: (
        (b + 0.01) * (y / (b + 0.01) - pyo.log(1 + x / (b + 0.01)))
    ),
    "products with integers": lambda x, y, z, b, n: (1 - b) * z + n * (x - 2) - b * n + b**2,
}
NONCONVEX = {
    "bilinear": lambda x, y, z, b, n: (2 * x + 1) * (3 - z) * y,
    "indefinite": lambda x, y, z, b, n: x**2 + 3 * x * z + z**2,
    "concave": lambda x, y, z, b, n: x**0.6 - pyo.exp(z) - z**2,
    "cubic": lambda x, y, z, b, n: z**3,
    "monomial": lambda x, y, z, b, n: -(x**0.6) * y**0.6 + x / y,
    "concave inside": lambda x, y, z, b, n: (pyo.log(x) - 1) ** 2 + pyo.sin(z) * b,
    "pole": lambda x, y, z, b, n: 1 / z,
}


def model_of(rule, unit):
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(bounds=(0.5 * unit, 6 * unit)), pyo.Var(bounds=(1, 4))
    model.z, model.b = pyo.Var(bounds=(-3, 2)), pyo.Var(domain=pyo.Binary)
    model.n = pyo.Var(domain=pyo.Integers, bounds=(1, 6))
    variables = model.x, model.y, model.z, model.b, model.n
    model.used = pyo.Constraint(expr=sum(variables) >= -9)
    model.cost = pyo.Objective(expr=rule(model.x / unit, *variables[1:]))
    return model, variables


def outer_of(model):
    problem = translate(model).problem
    contractor = Contractor(problem)
    outer = OuterApproximation(problem, contractor)
    box = outer.lower[: outer.variables].copy(), outer.upper[: outer.variables].copy()
    assert contractor.contract(*box)[0]
    return outer, box


def estimate(outer, box, point):
    """The least objective that the MILP of the whole box allows at a point."""
    problem, highs = outer.milp(*box), HighsModel()
    problem.lower[: len(point)] = problem.upper[: len(point)] = point
    highs.load(problem)
    result = highs.solve()
    return {Claim.OPTIMAL: result.bound + outer.offset, Claim.UNBOUNDED: -np.inf}.get(
        result.claim, np.inf
    )


@pytest.mark.parametrize("unit", [1e-3, 1, 1e3])
@pytest.mark.parametrize("name", [*CONVEX, *NONCONVEX])
def test_the_estimate_is_below_the_objective_and_meets_a_convex_one_at_a_tangent(name, unit):
    model, variables = model_of((CONVEX | NONCONVEX)[name], unit)
    (outer, box), random = outer_of(model), np.random.default_rng(0)
    assert outer.is_convex == (name in CONVEX)
    for _ in range(6):
        point = random.uniform(*box)
        point[3:] = point[3:].round()
        for variable, value in zip(variables, point, strict=True):
            variable.value = value
        assert estimate(outer, box, point) <= model.cost() + 1e-5
        outer.add_tangents(outer.lift(point))
        if name in CONVEX:
            assert estimate(outer, box, point) == pytest.approx(model.cost(), abs=1e-4)


@pytest.mark.parametrize(
    "row",
    [lambda x, y, z: (x - 1) ** 2 + z**2 <= 4 * y**2, lambda x, y, z: 3 * x * y >= 2 * z * z + 5],
)
def test_a_cone_keeps_its_points_and_cuts_off_the_others(row):
    model, variables = model_of(lambda x, y, z, b, n: x, 1)
    model.cone = pyo.Constraint(expr=row(*variables[:3]))
    (outer, box), random, seen = outer_of(model), np.random.default_rng(1), set()
    assert outer.is_convex
    for _ in range(40):
        point = np.r_[random.uniform(*box)[:3] * 0.5 + 0.5 * box[0][:3], 0, 1]
        outer.add_tangents(outer.lift(point))
        seen.add(inside := bool(row(*point[:3])))
        assert (estimate(outer, box, point) < np.inf) == inside
    assert seen == {True, False}


@pytest.mark.parametrize("unit", [0.1, 1, 1e3])
@pytest.mark.parametrize("cost", [lambda x: x**2, pyo.exp, lambda x: -pyo.log(1 + x)])
def test_a_term_that_a_binary_switches_off_is_estimated_by_its_perspective(cost, unit):
    model = pyo.ConcreteModel()
    x, z = model.x, model.z = pyo.Var(bounds=(0, 4 * unit)), pyo.Var(domain=pyo.Binary)
    model.switch = pyo.Constraint(expr=4 * unit * z >= x)
    model.cost = pyo.Objective(expr=cost(x / unit))
    outer, box = outer_of(model)
    outer.integer[:] = False
    for value, share in [(0, 0), (1.3, 1), (0.5, 0.25), (0.6, 0.7)]:
        point = np.array([value * unit, share])
        outer.add_tangents(outer.lift(point))
        hull = share * cost(value / (share or 1)) + (1 - share) * cost(0)
        assert estimate(outer, box, point) == pytest.approx(hull, abs=1e-5)
