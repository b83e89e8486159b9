import functools
import sys

import pyomo.environ as pyo
import pytest

from pyomo_cbs.formats import FormatError
from pyomo_cbs.sources import build_model, parse_value, source_name

BUILD = """
import pyomo.environ as pyo
from neighbour_of_beam import COST

def build(n=2):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(n))
    model.cost = pyo.Param(initialize=COST, mutable=True)
    return model

if __name__ == "__main__":
    raise RuntimeError("only when run as a script")
"""
ABSTRACT = """
import pyomo.environ as pyo
model = pyo.AbstractModel()
model.n = pyo.Param()
model.x = pyo.Var(pyo.RangeSet(model.n))
"""


def beam(n, scale=1):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(n * scale))
    model.limit = pyo.Param([1, 2], initialize=5, mutable=True, within=pyo.PositiveReals)
    model.fixed = pyo.Param(initialize=1)
    return model


def test_a_bundled_problem_takes_parameters_and_is_not_hidden_by_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "speed_reducer").mkdir()
    model = build_model("speed_reducer", params={"allowed_stress[2]": 900})
    assert model.allowed_stress.extract_values() == {1: 1100, 2: 900}


def test_a_model_is_copied():
    model = beam(1)
    assert build_model(model, params={"limit": {1: 7}}).limit.extract_values() == {1: 7, 2: 5}
    assert model.limit[1].value == 5


def test_a_function_takes_its_arguments_and_params_take_the_rest():
    model = build_model(beam, params={"n": 3, "limit": 2})
    assert len(model.x) == 3
    assert model.limit.extract_values() == {1: 2, 2: 2}


def test_a_python_file_is_imported_beside_its_neighbours(tmp_path):
    (tmp_path / "beam.py").write_text(BUILD)
    (tmp_path / "neighbour_of_beam.py").write_text("COST = 4")
    before = list(sys.path)
    model = build_model(tmp_path / "beam.py", params={"n": 5})
    assert (len(model.x), model.cost.value) == (5, 4)
    assert sys.path == before


def test_an_abstract_model_takes_a_data_file(tmp_path):
    (tmp_path / "m.py").write_text(ABSTRACT)
    (tmp_path / "m.DAT").write_text("param n := 4;\n")
    files = [tmp_path / "m.py", tmp_path / "m.DAT"]
    assert len(build_model(*files).x) == 4
    assert len(build_model(*files, params={"n": 6}).x) == 6
    files[1].write_text("param n := 4")
    with pytest.raises(FormatError, match=r"m\.DAT: Pyomo cannot read"):
        build_model(*files)


@pytest.mark.parametrize(
    ("source", "params", "message"),
    [
        ("presure_vessel", {}, "no such file.*Did you mean 'pressure_vessel'"),
        ("absent.py", {}, "absent.py: no such file"),
        ("absent.nl", {}, "absent.nl: no such file"),
        ("GT", {"ratio": 1}, "no parameter 'ratio'; it has reduction"),
        ("GT", {"reduction[": 1}, "no parameter"),
        ("GT", {"": 1}, "no parameter"),
        ("GT", {"reduction": "high"}, "'reduction' cannot be 'high'"),
        (beam, {}, "missing a required argument: 'n'"),
        (beam, {"n": 1, "x": 1}, "no parameter 'x'"),
        (beam, {"n": 1, "limit[3]": 1}, r"no parameter 'limit\[3\]'"),
        (beam, {"n": 1, "limit[1]": -1}, "cannot be -1"),
        (beam, {"n": 1, "fixed": 2}, "mutable=True"),
        (lambda: None, {}, "expected a Pyomo model, got NoneType"),
    ],
)
def test_bad_input_is_named(source, params, message):
    with pytest.raises(FormatError, match=message):
        build_model(source, params=params)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x = 1\n", "m.py: defines neither"),
        ("x = 1\ny = (\n", "m.py:2:5: "),
        ("def build():\n    return 1 / 0\n", "m.py:2: ZeroDivisionError"),
    ],
)
def test_a_fault_in_a_python_file_is_located(tmp_path, text, message):
    (tmp_path / "m.py").write_text(text)
    with pytest.raises(FormatError, match=message):
        build_model(tmp_path / "m.py")


def test_names_and_values():
    sources = ["a/plant.mod", "g07", functools.partial(beam, 2), pyo.ConcreteModel(name="truss")]
    assert [source_name(source) for source in sources] == ["plant", "g07", "beam", "truss"]
    values = [parse_value(text) for text in ("3", "1e3", "steel", "False", "'007'", "2024_01")]
    assert repr(values) == "[3, 1000.0, 'steel', False, '007', '2024_01']"
