"""`complements`, against its definition."""

import csv
import itertools

import pyomo.environ as pyo
import pytest
from pyomo.mpec import Complementarity

from pyomo_cbs import load


def holds(model, x, y):
    """Whether the point meets Pyomo's own reformulation of the pair."""
    model = pyo.TransformationFactory("mpec.simple_nonlinear").create_using(model)
    model.x.value, model.y.value = x, y
    pair = model.c[1]
    if hasattr(pair, "v"):
        pair.v.set_value(0, skip_validation=True)
        pair.v.set_value(pyo.value(pair.ve.upper - pair.ve.body), skip_validation=True)
        if not pair.v.lb <= pair.v.value <= (pair.v.ub if pair.v.has_ub() else 99):
            return False
    rows = model.component_data_objects(pyo.Constraint, active=True)
    return all(min(row.lslack(), row.uslack()) >= 0 for row in rows)


def boxed(x, y):
    return (x == 0 and y >= 0) or (x == 2 and y <= 0) or (0 < x < 2 and y == 0)


@pytest.mark.parametrize(
    ("text", "meaning"),
    [
        ("x >= 0 complements y >= 1", lambda x, y: min(x, y - 1) == 0),
        ("1 >= x complements x <= y", lambda x, y: min(1 - x, y - x) == 0),
        ("0 <= x <= 2 complements y", boxed),
        ("y complements 2 >= x >= 0", boxed),
        ("x = 1 complements y", lambda x, y: x == 1),
        ("0 <= x <= Infinity complements y", lambda x, y: min(x, y) == 0),
        ("-Infinity <= x <= 1 complements y", lambda x, y: min(1 - x, -y) == 0),
        ("-Infinity <= x <= Infinity complements y - 1", lambda x, y: y == 1),
        ("x >= 1 complements y <= Infinity", lambda x, y: x == 1),
    ],
)
def test_each_form_means_what_the_book_says(read, text, meaning):
    model = read(f"var x; var y; c {{1..1}}: {text};")
    for x, y in itertools.product(range(-1, 4), range(-1, 3)):
        assert holds(model, x, y) == meaning(x, y), (x, y)


def test_a_pair_can_be_dropped(read):
    model = read("var x; a: x >= 0 complements x <= 1; b: x >= 0 complements x <= 2; drop a;")
    assert [c.name for c in model.component_data_objects(Complementarity, active=True)] == ["b"]


def test_a_term_with_a_zero_coefficient_may_name_a_missing_variable(read):
    model = read("var y {2..3} := 1; minimize f: sum {i in 1..3} (i - 1) * y[i];")
    assert pyo.value(model.f) == 3


def test_macmpec_loads(benchmark_data):
    folder = benchmark_data / "corpus" / "macmpec"
    for row in csv.DictReader((folder / "best_known.csv").read_text().splitlines()):
        if not row["name"].startswith(("qpec-100", "pack", "incid")):  # for speed
            model = load(*(folder / name for name in row["files"].split()))
            assert list(model.component_data_objects(Complementarity)), row["name"]
