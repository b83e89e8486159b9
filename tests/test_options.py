import math

import numpy as np
import pytest

from pyomo_cbs.options import (
    ALGORITHMS,
    METHODS,
    OPTIONS,
    OptionError,
    check_options,
    check_value,
    split_options,
)
from pyomo_cbs.options.manual import tables


def test_the_defaults_are_those_promised():
    assert dict(check_options({})) == {
        **dict.fromkeys(["time_limit", "max_evaluations", "target", "threads"]),
        **{"callback": None, "gap": None, "max_calls": None, "parallel_calls": 1},
        **{"algorithm": "auto", "seed": 0, "effort": 1, "solutions": 1, "load_infeasible": False},
        **{"feasibility_tolerance": 1e-6, "equality_tolerance": 1e-6},
        **{"presolve": True, "polish": True, "warmstart": False},
    }
    assert check_options({"feasibility_tolerance": 0}).equality_tolerance == 0
    assert [check_options({"algorithm": a}).base for a in ("cbs", "sbpga")] == ["dev", "ga"]
    promised = "auto cbs dev de mcde sbpga mde mbh bbde inde i2de ogre"
    assert set(ALGORITHMS) >= set(promised.split())


@pytest.mark.parametrize("method", METHODS.values(), ids=METHODS)
def test_a_methods_defaults_are_allowed_and_declared_once(method):
    for option, default in method.defaults.items():
        assert OPTIONS[option.name] is option
        assert check_value(option.name, default) == default


@pytest.mark.parametrize(
    ("name", "given", "value"),
    [
        ("max_evaluations", "1e6", 1_000_000),
        ("max_evaluations", np.float64(20), 20),
        ("seed", str(2**70 + 1), 2**70 + 1),
        ("seed", np.int32(4), 4),
        ("algorithm", " CBS ", "cbs"),
        ("presolve", "off", False),
        ("presolve", np.True_, True),
        ("polish", 0, False),
        ("time_limit", "none", None),
        ("time_limit", math.inf, None),
        ("time_limit", 0, 0.0),
        ("target", "-3.5", -3.5),
    ],
)
def test_values_as_text_and_as_numbers(name, given, value):
    found = check_options({name: given})[name]
    assert found == value and type(found) is type(value)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"timelimit": 5}, "Did you mean 'time_limit'"),
        ({3: 5}, "Unknown option 3"),
        ({"algorithm": "bdde"}, "Did you mean 'bbde'"),
        ({"seed": -1}, "'seed' must be a whole number of at least 0, not -1"),
        ({"seed": 1.5}, "'seed'"),
        ({"seed": True}, "'seed'"),
        ({"seed": "inf"}, "'seed'"),
        ({"seed": [1]}, "'seed'"),
        ({"time_limit": math.nan}, "'time_limit'"),
        ({"time_limit": "5s"}, "'time_limit'"),
        ({"effort": 0}, "above 0"),
        ({"effort": "inf"}, "set time_limit, max_evaluations or target"),
        ({"effort": "inf", "time_limit": "inf"}, "set time_limit"),
        ({"presolve": "maybe"}, "on or off"),
        ({"population": 20}, "does not apply to the algorithm 'auto'; it belongs to .*dev"),
        ({"algorithm": "de", "base": "dev"}, "belongs to cbs, sbpga"),
        ({"algorithm": "cbs", "base": "sbpga"}, "'base' must be one of"),
        ({"algorithm": "cbs", "base": "de", "children": 2}, "with base 'de'"),
        ({"algorithm": "dev", "min_scale_factor": 1}, "above 'max_scale_factor'"),
    ],
)
def test_a_wrong_option_is_refused_by_name(given, message):
    with pytest.raises(OptionError, match=message):
        check_options(given)


def test_a_bases_options_pass_through():
    options = check_options({"algorithm": "cbs", "base": "de", "scale_factor": 0.4})
    assert (options.scale_factor, options.population, options.levels) == (0.4, 64, 2)


def test_options_in_one_string():
    expected = {"seed": "1", "effort": "2", "target": "-3", "algorithm": "a b"}
    assert split_options("seed=1 effort 2\n target = -3 algorithm='a b'") == expected
    for text, message in [("seed=1 polish", "no value"), ("polish seed=1", "'polish'")]:
        with pytest.raises(OptionError, match=message):
            split_options(text)
    with pytest.raises(OptionError, match="quote"):
        split_options("algorithm='de")


def test_the_manual_has_a_row_for_each_option():
    rows = [line for line in tables().splitlines() if line.startswith("| `")]
    assert sorted(row.split("`")[1] for row in rows) == sorted(OPTIONS)
    assert all(row.count("|") == 5 for row in rows)
