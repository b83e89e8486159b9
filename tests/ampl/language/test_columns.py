"""Networks, column-wise terms and variable subscripts, against the same models written plainly."""

import itertools
import math
import random

import pyomo.environ as pyo
import pytest

from pyomo_cbs.formats import FormatError
from pyomo_cbs.verification.evaluator import Evaluator

SETS = "set N := 1..3; set E := {i in N, j in N: i <> j};"
BY_COLUMNS = """
    minimize cost; maximize gain: 5 + to_come;
    node n {i in N}: net_out = i; node m: 1 <= net_in <= 4;
    s.t. cap {N}: to_come <= 9; s.t. once: 1 <= 2;
    arc x {(i, j) in E} >= 0, from n[i], to n[j] 0.5, to {if j = 3} m,
        obj cost i + j, obj {if i = 1} gain -2, coeff {k in N: k >= i} cap[k] k, cover once;"""
BY_ROWS = """
    var x {E} >= 0;
    minimize cost: sum {(i, j) in E} (i + j) * x[i,j];
    maximize gain: 5 - sum {(1, j) in E} 2 * x[1,j];
    n {i in N}: sum {(i, j) in E} x[i,j] - sum {(j, i) in E} 0.5 * x[j,i] = i;
    m: 1 <= sum {(i, 3) in E} x[i,3] <= 4;
    cap {k in N}: sum {(i, j) in E: k >= i} k * x[i,j] <= 9;
    once: 1 + sum {(i, j) in E} x[i,j] <= 2;"""


def test_a_model_by_columns_is_the_model_by_rows(read):
    def rows(model):
        rng = random.Random(0)
        for variable in model.x.values():
            variable.value = rng.randint(1, 99)
        constraints = model.component_data_objects(pyo.Constraint)
        return [model.cost(), model.gain(), *((c.name, c.lb, c(), c.ub) for c in constraints)]

    assert rows(read(SETS + BY_COLUMNS)) == rows(read(SETS + BY_ROWS))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("c: to_come <= 1; arc x from c;", "from needs a node"),
        ("node n {1..2}; arc x to n[3];", r"n\[3\] is outside"),
        ("var x; c: net_in <= 1;", "net_in can stand only in a node"),
        ("minimize f; var x coeff f 1;", "coeff cannot name the objective f"),
    ],
)
def test_a_term_needs_its_row(read, text, message):
    with pytest.raises(FormatError, match=message):
        read(text)


def test_a_variable_subscript_picks_the_entry_or_is_undefined(read):
    model = read("""
        param p {i in 1..3, s in {'a', 'b'}} := i ^ 2 + length(s); var y {i in 1..2} := 10 * i;
        var j integer; var k integer; minimize f: p[j + 1, 'b'] + y[k];""")
    for j, k in itertools.product(range(-1, 4), range(4)):
        value = Evaluator({id(model.j): j, id(model.k): k}).value(model.f)
        if 0 <= j <= 2 and 1 <= k <= 2:
            assert value == (j + 1) ** 2 + 1 + 10 * k
        else:
            assert math.isnan(value)


def test_alldiff_and_max_take_indexed_lists(read):
    model = read(
        "var q {i in 1..3} := i; c: alldiff ({i in 1..3} q[i], 4);"
        " var m = max({i in 1..2} q[i], 0);"
    )
    assert (model.c(), pyo.value(model.m)) == (1, 2)
    model.q[1] = 4
    assert (model.c(), pyo.value(model.m)) == (0, 4)
