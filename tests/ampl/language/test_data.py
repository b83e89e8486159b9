"""Data sections, and the `params` that override them."""

import numpy as np
import pytest

from pyomo_cbs.formats import FormatError

TABLE = {("a", 1): 5, ("a", 2): -6, ("b", 1): 0.007, ("b", 2): 8}


@pytest.mark.parametrize(
    "data",
    [
        "param p := a 1 5, a 2 -6, b 1 7.D-3, b 2 +8;",
        "param p = [a, 1] 5 ['a', 2] -6 [\"b\", 1.0] .007 [b, 2] 8;",
        "param p := [a, *] 1 5 2 -6 [*, 1] b 7e-3 [*, *] b 2 8;",
        "param p: 1 2 := a 5 -6 b 0.007 8;",
        "param p: 1 := a 5 b 0.007 : 2 := a -6 b 8;",
        "param p (tr): a b := 1 5 0.007 2 -6 8;",
        "param p [tr]: a := 1 5 2 -6 : b := 1 0.007 2 8;",
        "param p default 8: 1 2 := a 5 -6 b 0.007 .;",
        "param default 5: p := a 1 . a 2 -6 b 1 0.007 b 2 8;",
        "param p := a 1 5 a 2 -6; # twice\n param p := b 1 0.007 /* ; */ b 2 8; end; anything",
        "param p := a 1 5 a 2 -6; let p['b', 1] := 0.007; param p := b 2 8;",
    ],
)
def test_the_forms_of_a_table(read, data):
    assert read("param p {{'a', 'b'}, 1..2};", data).p.extract_values() == TABLE


@pytest.mark.parametrize(
    "data",
    [
        ":= (a, 1) (tr, 2) (tr, 1)",
        ":= a 1, tr 2, tr 1",
        ":= (a, *) 1 (tr, *) 2 1",
        ": 2 1 := a - + tr + +",
        "(tr): a tr := 1 + + 2 - +",
    ],
)
def test_the_forms_of_a_set(read, data):
    assert set(read("set S dimen 2;", f"set S {data};").S) == {("a", 1), ("tr", 2), ("tr", 1)}


def test_members_keep_their_spelling(read):
    model = read("set S;", "set S := San-José 1a '12' 1e2 x.y 'a b' \"it's\" 'x;#' '1..2' var S;")
    assert list(model.S) == [
        "San-José",
        "1a",
        "12",
        100,
        "x.y",
        "a b",
        "it's",
        "x;#",
        "1..2",
        "var",
        "S",
    ]


def test_tables_of_more_dimensions(read):
    declared = "param p {1..1, 2..2, 3..4} default 0;"
    expected = {(1, 2, 3): 7, (1, 2, 4): 8}
    for data in (": 3 4 := 1 2 7 8", ": 2 2 : 3 4 := 1 7 8", ":= [*, 2, *]: 3 4 := 1 7 8"):
        assert read(declared, f"param p {data};").p.extract_values() == expected


def test_columns_give_a_set_parameters_and_start_values(read):
    model = read(
        "set S; param label {S} symbolic; var x {S};", "param: S: label x := b one 2 a 'two' .;"
    )
    assert list(model.S) == ["b", "a"]
    assert model.label.extract_values() == {"b": "one", "a": "two"}
    assert model.x.extract_values() == {"b": 2, "a": None}


SIZED = """
param n = 2; param top; param w {1..n} default 1; set S default {1}; param tag symbolic default 'a';
param c {{'u', 'v'}, 1..1} default 0;
var x {i in 1..n} <= top * w[i];
let top := 3;
"""


def test_params_override_definitions_data_and_let(read):
    params = {"n": np.int64(3), "top": "2.5", "w": {3: 4}, "w[1]": 2, "c['v', 1]": 9, "c[u,1]": 8}
    model = read(SIZED, "param w := 1 7 2 10;", **params, S=["p", 2], tag="12")
    assert [v.ub for v in model.x.values()] == [5, 25, 10]
    assert (list(model.S), model.tag.value) == (["p", 2], "12")
    assert model.c.extract_values() == {("u", 1): 8, ("v", 1): 9}


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"topp": 1}, "no parameter 'topp'; did you mean top"),
        ({"x": 1}, "no parameter 'x'; it has n, top"),
        ({"n": "many"}, "'many', which is not a number"),
        ({"n": None}, "not a number or a string"),
        ({"top": float("nan")}, "top = NaN is not a number"),
        ({"tag": True}, "put True in quotes"),
        ({"w": 1}, "a mapping from subscripts"),
        ({"n[1]": 1}, "must give n one value"),
        ({"w[5]": 1}, r"w\[5\] is outside"),
        ({"S": "ab"}, "must list its members"),
    ],
)
def test_bad_params(read, params, message):
    with pytest.raises(FormatError, match=message):
        read(SIZED, **params)


@pytest.mark.parametrize(
    "data",
    [
        "param p := a 1 5 a 2 . b 1 7 b 2 8;",
        "param p := [a,*] 1 5 [*,1] b 7 [b,*] 2 8;",
        "param p: 1 2 := a 5 . b 7 8;",
        "param p (tr): a b := 1 5 7 2 . 8;",
        "param: p q := a 1 5 0 a 2 . 0 b 1 7 0 b 2 8 .;",
    ],
)
def test_data_reads_the_same_in_bulk_and_word_by_word(read, data):
    model = "set I = {'a', 'b'}; param p {I, 1..2} default 9; param q {I, 1..2};"
    for text in (data, data.replace(" ", " /**/ "), data.replace(" b ", " 'b' ")):
        assert dict(read(model, text).p.items()) == {
            ("a", 1): 5,
            ("a", 2): 9,
            ("b", 1): 7,
            ("b", 2): 8,
        }


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("7 1", r"p\[7\] already has data"),
        ("0 1", r"p\[0\] is outside the index set"),
        ("300 -1", r"p\[300\] = -1 is not >= 0"),
        ("300 one", "expected a number for p"),
    ],
)
def test_a_fault_amid_much_data_has_its_line(read, row, message):
    rows = [f"{i} {i}" for i in range(1, 200)]
    data = "\n".join(["param p :=", *rows[:100], row, *rows[100:], ";"])
    with pytest.raises(FormatError, match=rf"m\.dat:102:\d+: {message}"):
        read("param p {1..300} >= 0;", data)
