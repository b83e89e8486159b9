"""The CEC models against values computed by the competitions' own C code."""

import json
import runpy
from pathlib import Path

import numpy as np
import pytest

from pyomo_cbs.model.evaluation import evaluate
from pyomo_cbs.translation.translate import translate

SUITES = runpy.run_path(str(Path(__file__).parents[2] / "examples/benchmarks/cec_suites.py"))
INSTANCES = [
    (suite, number, dimension)
    for suite, numbers in SUITES["PROBLEMS"].items()
    for number in numbers
    for dimension in SUITES["DIMENSIONS"][suite]
]


@pytest.fixture(scope="module")
def references(benchmark_data):
    return json.loads((benchmark_data / "cec/reference_values.json").read_bytes())


@pytest.mark.parametrize(("suite", "number", "dimension"), INSTANCES)
def test_values_are_the_organisers(benchmark_data, references, suite, number, dimension):
    problem = translate(SUITES["build"](suite, number, dimension, benchmark_data / "cec")).problem
    for record in references[f"cec{suite}"][f"C{number:02}"][str(dimension)]:
        kinds = [False] * len(record["g"]) + [True] * len(record["h"])
        assert [constraint.equality for constraint in problem.constraints] == kinds
        objective, *bodies = evaluate(problem.graph, problem.roots, record["x"])
        misses = np.subtract(bodies, [constraint.upper for constraint in problem.constraints])
        expected = [record["f"], *record["g"], *record["h"]]
        assert [objective, *misses] == pytest.approx(expected, rel=1e-9, abs=1e-9)


@pytest.mark.parametrize("instance", [(2011, 1, 10), (2010, 19, 10), (2010, 1, 50), (2017, 0, 10)])
def test_an_instance_outside_the_suites_is_refused(instance, tmp_path):
    with pytest.raises(ValueError, match="has no problem"):
        SUITES["build"](*instance, tmp_path)
