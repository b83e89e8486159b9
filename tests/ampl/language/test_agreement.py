"""The reader against AMPL's own .nl files, against glpsol, and on a design worked out by hand."""

import math
import random
import shutil
import subprocess
from pathlib import Path

import pyomo.environ as pyo
import pytest
from pyomo.repn import generate_standard_repn

from pyomo_cbs import load
from pyomo_cbs.verification.evaluator import Evaluator

SEEDS = Path(__file__).parent / "seeds"
EXAMPLES = Path(__file__).parents[3] / "examples"


def rows(model, kind):
    return list(model.component_data_objects(kind, active=True))


def objective_and_slacks(model, point):
    """AMPL reorders rows and moves constants to the bounds, which leaves the slacks as they are."""
    value = Evaluator(dict(zip(map(id, rows(model, pyo.Var)), point, strict=True))).value
    slacks = [value(row.body) - row.lb for row in rows(model, pyo.Constraint) if row.has_lb()]
    slacks += [row.ub - value(row.body) for row in rows(model, pyo.Constraint) if row.has_ub()]
    return [value(rows(model, pyo.Objective)[0]), *sorted(slacks)]


@pytest.mark.parametrize("name", ["FinalPosture", "BouncePosture"])
def test_agrees_with_the_nl_file_that_ampl_wrote(benchmark_data, name):
    stem = benchmark_data / "corpus" / "formats" / name
    ours, theirs = load(f"{stem}.mod", f"{stem}.dat"), load(f"{stem}.nl")
    variables = rows(ours, pyo.Var)
    for variable, twin in zip(variables, rows(theirs, pyo.Var), strict=True):
        assert (*variable.bounds, variable.value) == pytest.approx((*twin.bounds, twin.value))
    rng = random.Random(0)
    for _ in range(3):
        point = [rng.uniform(*variable.bounds) for variable in variables]
        expected = objective_and_slacks(theirs, point)
        assert objective_and_slacks(ours, point) == pytest.approx(expected, rel=1e-9, abs=1e-9)


def glpsol_problem(stem, folder):
    """Rows and columns by name, from GLPK's plain format for problems."""
    target = folder / "problem.glp"
    command = ["glpsol", "--check", "-m", f"{stem}.mod", "-d", f"{stem}.dat", "--wglp", target]
    subprocess.run(command, check=True, capture_output=True)
    lines = [line.replace("'", "").split(maxsplit=3) for line in target.read_text().splitlines()]
    names = {(w[1], w[2]): w[3].replace(" ", "_") for w in lines if w[0] == "n" and len(w) == 4}
    bounds = {name: (0, 0 if kind == "i" else 1) for (kind, _), name in names.items()}  # if unsaid
    integers = {name for (kind, _), name in names.items() if kind == "j"}
    coefficients = {}
    for words in (" ".join(line).split() for line in lines):
        if words[0] == "a" and ("i", words[1]) in names:
            coefficients[names["i", words[1]], names["j", words[2]]] = float(words[3])
        elif words[0] in "ij":
            name = names[words[0], words[1]]
            if words[0] == "j" and words.pop(2) == "c":
                integers.remove(name)
            kind, ends = words[2], [float(word) for word in words[3:]]
            bounds[name] = (ends[0] if kind in "lds" else None, ends[-1] if kind in "uds" else None)
    return bounds, integers, coefficients


def our_problem(model):
    def name(component):
        return component.name.replace("'", "").replace(" ", "_")

    bounds = {name(variable): variable.bounds for variable in rows(model, pyo.Var)}
    integers = {name(variable) for variable in rows(model, pyo.Var) if variable.is_integer()}
    coefficients = {}
    for row in rows(model, pyo.Constraint) + rows(model, pyo.Objective):
        is_objective = row.ctype is pyo.Objective
        linear = generate_standard_repn(row.expr if is_objective else row.body)
        ends = (None, None) if is_objective else (row.lb, row.ub)
        bounds[name(row)] = tuple(end if end is None else end - linear.constant for end in ends)
        for variable, coefficient in zip(linear.linear_vars, linear.linear_coefs, strict=True):
            coefficients[name(row), name(variable)] = coefficient
    return bounds, integers, coefficients


@pytest.mark.skipif(not shutil.which("glpsol"), reason="needs glpsol, from glpk-utils")
@pytest.mark.parametrize("name", ["network", "roster"])
def test_agrees_with_glpsol(name, tmp_path):
    stem = SEEDS / name
    bounds, integers, coefficients = our_problem(load(f"{stem}.mod", f"{stem}.dat"))
    expected = glpsol_problem(stem, tmp_path)
    assert bounds == {name: pytest.approx(ends) for name, ends in expected[0].items()}
    assert integers == expected[1]
    assert coefficients == pytest.approx(expected[2])


def test_the_shaft_example_bends_as_a_uniform_cantilever():
    model = load(EXAMPLES / "shaft.mod", EXAMPLES / "shaft.dat")  # it starts solid, 80 mm across
    stiffness = 210e3 * math.pi * 80**4 / 64
    loads = [(1200, 350), (900, 550), (500, 700)]
    tip = sum(force * at**2 * (3 * 700 - at) / (6 * stiffness) for force, at in loads)
    assert pyo.value(model.deflection["running"].body) == pytest.approx(tip)
    assert pyo.value(model.mass) == pytest.approx(7.85e-6 * math.pi * 40**2 * 700)


@pytest.mark.parametrize("library", ["coconut1", "coconut2", "coconut3"])
def test_a_sample_of_a_public_library_loads(benchmark_data, library):
    paths = sorted((benchmark_data / "corpus" / library).glob("*.mod"))
    sample = [path for path in paths if path.stat().st_size < 20_000][::15]
    assert sample
    for path in sample:
        assert rows(load(path), pyo.Var), path.name
