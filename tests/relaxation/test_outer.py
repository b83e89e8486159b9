"""The outer approximation never cuts off a feasible point, and knows which problems are convex."""

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_cbs.backends.highs import Claim, HighsModel
from pyomo_cbs.intervals import Contractor
from pyomo_cbs.relaxation.outer import OuterApproximation
from pyomo_cbs.translation.translate import translate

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
    "saturation": lambda x, y, z, b, n: (2 * y + 1) / (5 - y) - 3 * x / (2 + x) - z / (z - 3),
    "entropy": lambda x, y, z, b, n: x * pyo.log(3 * x) - pyo.log10(5 - y) * (2 * y - 10),
    "products with integers": lambda x, y, z, b, n: (1 - b) * z + n * (x - 2) - b * n + b**2,
}
NONCONVEX = {
    "bilinear": lambda x, y, z, b, n: (2 * x + 1) * (3 - z) * y,
    "indefinite": lambda x, y, z, b, n: x**2 + 3 * x * z + z**2,
    "concave": lambda x, y, z, b, n: x**0.6 - pyo.exp(z) - z**2,
    "cubic": lambda x, y, z, b, n: z**3,
    "monomial": lambda x, y, z, b, n: -(x**0.6) * y**0.6 + x / y,
    "concave inside": lambda x, y, z, b, n: (pyo.log(x) - 1) ** 2 + pyo.sin(z) * b,
    "concave saturation": lambda x, y, z, b, n: x / (2 + x) + (1 - y) / (y - 0.5),
    "concave entropy": lambda x, y, z, b, n: (1 - y) * pyo.log(2 * y - 1) - x * pyo.log(x),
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


CONES = {
    "plain": lambda x, y, z: (x - 1) ** 2 + z**2 <= 4 * y**2,
    "rotated": lambda x, y, z: 3 * x * y >= 2 * z * z + 5,
    "with a cross term": lambda x, y, z: x**2 + x * z + 2 * z**2 <= 3 * y**2,
    "multiplied out": lambda x, y, z: x * y + 2 * y >= z * z - 2 * z + 9,
    "half a line": lambda x, y, z: x * x + 2 * x >= 5,
}


@pytest.mark.parametrize("unit", [1e-3, 1, 1e3])
@pytest.mark.parametrize("name", CONES)
def test_a_cone_keeps_its_points_and_cuts_off_the_others(name, unit):
    def row(x, y, z):
        return CONES[name](x / unit, y, z)

    model, variables = model_of(lambda x, y, z, b, n: x, unit)
    model.cone = pyo.Constraint(expr=row(*variables[:3]))
    (outer, box), random, seen = outer_of(model), np.random.default_rng(1), set()
    assert outer.is_convex
    for _ in range(40):
        point = np.r_[random.uniform([0.5 * unit, 1, -3], [4 * unit, 3, 1]), 0, 1]
        outer.add_tangents(outer.lift(point))
        seen.add(inside := bool(row(*point[:3])))
        assert (estimate(outer, box, point) < np.inf) == inside
    assert seen == {True, False}


@pytest.mark.parametrize("is_switched", [False, True])
def test_a_linear_row_may_rule_out_the_opposite_cone(is_switched):
    """The perspective of load <= queue / (1 + queue), as it is when multiplied out."""
    model = pyo.ConcreteModel()
    load, queue = model.load_, model.queue = pyo.Var(bounds=(0, 1)), pyo.Var(bounds=(0, None))
    on = model.on = pyo.Var(domain=pyo.Binary)
    model.delay = pyo.Constraint(expr=load * on + load * queue - queue * on <= 0)
    model.switch = pyo.Constraint(expr=load <= on + (0 if is_switched else 0.5))
    model.cost = pyo.Objective(expr=queue + on - 9 * load)
    assert outer_of(model)[0].is_convex == is_switched


@pytest.mark.parametrize("seed", range(40))
def test_no_point_of_a_random_quadratic_row_is_cut_off(seed):
    """One or two eigenvalues are negative, and the box may meet both of the opposite cones."""
    random, model = np.random.default_rng(seed), pyo.ConcreteModel()
    units, centre = 10 ** random.uniform(-3, 3, 3), random.normal(size=3) * random.choice([0, 2])
    axes = np.eye(4) + 0.3 * random.normal(size=(4, 4))
    signs = np.array([-4, -1 if seed % 4 == 0 else 1, 1, 0.5])
    matrix, centre[0] = axes.T @ (signs[:, None] * axes), random.choice([0, 3])
    lower, upper = (centre - 1) * units, (centre + 1) * units
    model.x = pyo.Var(range(3), bounds=lambda _, i: (lower[i], upper[i]))

    def form(x):
        x = [*(x[i] / units[i] for i in range(3)), 1.0]
        return sum(matrix[i, j] * x[i] * x[j] for i in range(4) for j in range(4))

    model.row = pyo.Constraint(expr=form(model.x) <= 0)
    model.cost = pyo.Objective(expr=sum(model.x.values()))
    points = random.uniform(lower, upper, (60, 3))
    if inside := [point for point in points if form(point) < -1e-6]:
        outer, box = outer_of(model)
        for point in points:
            outer.add_tangents(outer.lift(point))
        assert all(estimate(outer, box, point) < np.inf for point in inside[:8])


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
