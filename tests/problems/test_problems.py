import itertools
import math
import subprocess
import sys

import numpy as np
import pyomo.environ as pyo
import pytest
from known_optima import OPTIMA

from pyomo_cbs import problems


def variables(model):
    return list(model.component_data_objects(pyo.Var))


def place(model, point):
    for variable, value in zip(variables(model), point, strict=True):
        variable.set_value(float(value), skip_validation=True)


def objective(model):
    return pyo.value(next(model.component_data_objects(pyo.Objective)))


def violation(model):
    return max((-c.slack() for c in model.component_data_objects(pyo.Constraint)), default=0)


@pytest.mark.parametrize("name", problems.names())
def test_the_best_known_point_is_feasible_and_has_the_best_known_value(name):
    model = problems.get(name)
    assert all(v.value is None for v in variables(model))
    place(model, OPTIMA[name])
    assert all(v.lb <= v.value <= v.ub and v.value in v.domain for v in variables(model))
    assert violation(model) <= 1e-7
    best = problems.best_known(name)
    assert objective(model) == pytest.approx(best, rel=1e-8, abs=0 if best else 1e-14)


@pytest.mark.parametrize("name", [name for name in problems.names() if name.startswith("g")])
def test_cec2006_agrees_with_pygmo(name):
    pygmo = pytest.importorskip("pygmo")
    reference = pygmo.problem(pygmo.cec2006(int(name[1:])))
    model = problems.get(name)
    lower, upper = np.array([v.bounds for v in variables(model)]).T
    np.testing.assert_allclose((lower, upper), reference.get_bounds())
    for point in np.random.default_rng(0).uniform(lower, upper, (8, len(lower))):
        place(model, point)
        f, h, g = np.split(reference.fitness(point), [1, 1 + reference.get_nec()])
        if name != "g17":  # pygmo puts the equalities' left sides in place of x1 and x2
            assert objective(model) == pytest.approx(f[0], rel=1e-9)
        for component, expected in (("h", abs(h)), ("g", g)):
            ours = [-c.slack() for c in getattr(model, component, {}).values()]
            np.testing.assert_allclose(sorted(ours), sorted(expected), rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize(
    ("name", "active"),
    [
        ("coil_spring", {"stroke"}),
        ("pressure_vessel", {"shell_stress", "volume"}),
        (
            "speed_reducer",
            {"shaft_stress[1]", "shaft_stress[2]", "min_face_width", "bearing_room[2]"},
        ),
        (
            "cantilever",
            {
                "aspect_ratio[1]",
                "aspect_ratio[4]",
                "aspect_ratio[5]",
                "bending_stress[5]",
                "deflection_limit",
            },
        ),
        ("WS", {"deflection", "shear_stress"}),
    ],
)
def test_the_designs_are_held_by_the_right_constraints(name, active):
    model = problems.get(name)
    place(model, OPTIMA[name])
    constraints = model.component_data_objects(pyo.Constraint)
    assert {c.name for c in constraints if c.slack() <= 1e-7 * max(1, abs(c()))} == active


def test_the_speed_reducers_slack_constraints_have_their_published_values():
    model = problems.get("speed_reducer")
    place(model, OPTIMA["speed_reducer"])
    slacks = [c.slack() for c in model.component_data_objects(pyo.Constraint)]
    published = [0.073915, 0.197999, 0.499172, 0.904644, 0, 0, 0.7025, 0, 0.583333, 0.051326, 0]
    assert slacks == pytest.approx(published, abs=1e-6)


def test_limits_are_mutable():
    model = problems.get("cantilever")
    place(model, [3, 3.1, 2.6, 2.20455569, 1.74975701, 60, 55, 50, 44.09111383, 34.99514024])
    assert violation(model) == pytest.approx(0.047, abs=1e-3)
    model.max_deflection = 2.75
    assert violation(model) < 1e-4
    assert pyo.value(problems.get("cantilever").max_deflection) == 2.7


def test_best_known_follows_the_equality_tolerance():
    model = problems.get("g11")
    place(model, [math.sqrt(0.4999), 0.5])
    assert violation(model) == pytest.approx(1e-4)
    assert problems.best_known("g11", equality_tolerance=1e-4) == pytest.approx(objective(model))
    assert problems.best_known("g11", equality_tolerance=1e-6) == 0.75
    assert problems.best_known("g01", equality_tolerance=1e-4) == -15


def test_a_wrong_name_gets_the_nearest_one():
    with pytest.raises(ValueError, match="Did you mean 'pressure_vessel'"):
        problems.get("Pressure vessel")


@pytest.mark.parametrize(("side", "dimension"), [(2, 2), (3, 2), (6, 2), (2, 3), (3, 3)])
def test_a_grid_is_a_record_packing(side, dimension):
    n = side**dimension
    model = problems.packing(n, dimension)
    grid = itertools.product(np.linspace(0, 1, side), repeat=dimension)
    record = problems.packing_record(n, dimension)
    place(model, [*itertools.chain(*grid), record**2])
    assert violation(model) == pytest.approx(0, abs=1e-12)
    model.squared_distance = dimension  # the score ignores what the model claims
    assert problems.packing_score(model) == pytest.approx(record)


def test_packing_marks_its_interchangeable_points():
    model = problems.packing(4, 3)
    assert model.interchangeable.direction == pyo.Suffix.LOCAL
    assert len(model.interchangeable) == 12
    assert model.interchangeable[model.position[4, 2]] == (4, 2)


def test_packing_refuses_what_it_does_not_know():
    with pytest.raises(ValueError, match="no record for 51 points"):
        problems.packing_record(51, 2)
    with pytest.raises(ValueError, match="solve it first"):
        problems.packing_score(problems.packing(3, 2))


@pytest.mark.parametrize("rotated", [False, True])
@pytest.mark.parametrize("shifted", [False, True])
@pytest.mark.parametrize(("name", "z"), [("rastrigin", 0), ("ackley", 0), ("schwefel", 420.968746)])
def test_rotation_and_shift_keep_the_minimum(name, z, rotated, shifted):
    model = problems.multimodal(name, 5, rotated=rotated, shifted=shifted, seed=3)

    def coordinates(x):
        place(model, x)
        return np.array([pyo.value(v) for v in getattr(model, "z", model.x).values()])

    origin = coordinates(np.zeros(5))
    rotation = np.array([coordinates(unit) - origin for unit in np.eye(5)]).T
    np.testing.assert_allclose(rotation @ rotation.T, np.eye(5), atol=1e-9)
    assert (not np.allclose(rotation, np.eye(5)), origin.any()) == (rotated, shifted)

    place(model, np.linalg.solve(rotation, z - origin))
    assert all(v.lb <= v.value <= v.ub for v in variables(model))
    assert violation(model) <= 0
    assert objective(model) == pytest.approx(problems.multimodal_minimum(name, 5), abs=1e-8)

    if name == "schwefel":  # its lower values outside the box must be out of reach
        place(model, np.linalg.solve(rotation, [713, z, z, z, z] - origin))
        assert violation(model) > 0 or any(not v.lb <= v.value <= v.ub for v in variables(model))


def test_the_seed_decides_the_variant():
    first, again, other = (
        str(problems.multimodal("ackley", 3, rotated=True, seed=seed).z[1].expr)
        for seed in (1, 1, 2)
    )
    assert first == again != other


def test_the_problems_do_not_import_numpy():
    code = "import sys, pyomo_cbs.problems; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
