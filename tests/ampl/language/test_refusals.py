"""Bad input, the limits, and files as people save them."""

import re
from pathlib import Path

import pytest

from pyomo_cbs import load
from pyomo_cbs.ampl.syntax import limits
from pyomo_cbs.formats import FormatError, operators
from pyomo_cbs.formats.text import MAX_FILE_BYTES
from pyomo_cbs.verification.evaluator import Evaluator

ROOT = Path(__file__).parents[3]


# `@` marks the place that the message must name.
@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("var x\n@minimize f: x;", "syntax error: expected ';' or an attribute of variable x"),
        ("var x; minimize f: (x + 1@;", "expected ')' but found ';'"),
        ("var x; minimize f: x +@", "expected an expression but found the end of the file"),
        ("var x; @/* open", "comment is never closed"),
        ("param p symbolic = @'open;", "string is never closed"),
        ("@parm n;", "parm is not a declaration or a command; did you mean param?"),
        ("var speed;\n\tminimize f: 2 * @sped;", "sped is not declared; did you mean speed?"),
        ("var x; minimize f: sum {i in 1..2} x + @i;", "i is not declared"),
        ("var x; minimize f: @cube(x);", "cube is not a known function"),
        ("var x; minimize f: @sin(x, 1);", "sin cannot take 2"),
        ("var x; minimize f: @2x;", "2x is not a number or a declared name"),
        ("set S = @{i in 1..2, i in 1..3};", "dummy indices between these braces must all differ"),
        ("var x; param @x;", "x is already declared"),
        ("var x {1..2}; minimize f: @x;", "x takes 1 subscript, not 0"),
        (
            "var x {1..2}; c {i in 1..2}: @x[i + 1] >= 0;",
            "x[3] is outside the index set of x, in c[2]",
        ),
        ("var x {1..2}; let x[1] := 0; @let x[3] := 0;", "x[3] is outside"),
        ("param p {1..2}; data; param p := 1 5 3 @6;", "p[3] is outside the index set of p"),
        ("param n; var x {1..@n};", "no data for parameter n"),
        ("set S; var x {@S};", "no data for set S"),
        ("param p > 0; data; param p := @-1;", "p = -1 is not > 0"),
        ("param p integer; let @p := 0.5;", "p = 0.5 is not an integer"),
        ("param p = 5, in 1..3; var x <= @p;", "p = 5 is not in the set"),
        ("set S within 1..2; data; set @S := 3;", "member 3 of S is not within"),
        ("set S; data; set S := a b @a;", "'a' is listed twice"),
        ("param p; data; param p := @many;", "expected a number for p but found 'many'"),
        ("param p; data; param p := 1; param p := @2;", "p already has data"),
        ("param p {1..2}; data; param p := 1 5 2@;", "the data ends before the value of p[2]"),
        ("set S; data; set S := @1..5;", "data cannot hold a range such as 1..5"),
        ("set S; data; set S := 1 @.. 5;", "data cannot hold a range"),
        ("set S; param n default 1; data; set S := a b\n@param n := 2;", "expected ';' but"),
        ("var x; var y; c: x + y@;", "expected '<=', '=' or '>=' but found ';'"),
        ("var x {1..2}; c: sum {i in 1..2} x[i]@;", "expected '<=', '=' or '>='"),
        ("param p = 1; data; param @p := 2;", "p is defined in the model"),
        ("param p; data; param @q := 2;", "q is not declared"),
        ("param n = 2; check @{i in 1..3}: i <= n;", "this check fails at 3"),
        ("param p = 1 @/ 0; var x <= p;", "cannot compute 1 / 0"),
        ("var x <= @log(-1);", "cannot compute log(-1)"),
        ("param p = @p + 1; var x <= p;", "p is defined in terms of itself"),
        ("var x; var y <= @x;", "a variable cannot be used here"),
        ("var k; param p {1..2}; minimize f: p[@k];", "in a subscript must be integer"),
        ("var x; minimize f: x + @'a';", "expected a number but found the string 'a'"),
        ("set S = 1..2; var x <= @S;", "expected a number but found a set"),
        ("set S = 1..2; var x {(i, j) in @S};", "expected a set of dimension 2, not 1"),
        ("var @x >= Infinity;", "no number lies between the bounds of x"),
        ("var x; var y; c: x @<= y <= 2;", "variables only in the middle"),
        ("var x; c: x >= 0 @complements x;", "complements takes two single inequalities"),
        ("function f; var x; minimize o: @f(x);", "imported function f is not supported"),
        ("var x; @solution x.sol;", "the solution statement is not supported"),
        ("var x; @include absent.mod;", "cannot find the file 'absent.mod'"),
        ("var x; @break;", "break is outside any loop"),
        ("var x; @include m.mod;", "m.mod includes itself"),
        ("var @x {1..1e12};", "1,000,000,000,000 members is over the limit"),
        ("var @x {1..2000, 1..2000};", "over the limit of 2,000,000 variables"),
        ("var x; minimize f: sum @{1..1e6, 1..1e6} x;", "members is over the limit"),
        ("var x @{i in 1..1e6, 1..1e6: i < 0};", "limit of 50,000,000 steps"),
        ("param s symbolic default 'a'; for {1..99} let s := s @& s;", "100,000 characters"),
        ("var x; @repeat {};", "nothing in this repeat can end it"),
        ("var x; var y; @repeat while x < 1 {let y := y + 1;}", "nothing in this repeat can end"),
    ],
)
def test_the_message_names_the_cause_and_the_place(read, text, message):
    with pytest.raises(FormatError, match=re.escape(message)) as raised:
        read(text.replace("@", ""))
    lines = text[: text.index("@")].split("\n")
    error = raised.value
    assert (Path(error.path).name, error.line, error.column) == (
        "m.mod",
        len(lines),
        len(lines[-1]) + 1,
    )


@pytest.mark.parametrize(
    "loop",
    [
        "minimize f: sum {i in 1..1000} sum {1..1000} x / (i - 40);",
        "c {i in 1..1000}: sum {1..1000} x / (i - 40) <= 1;",
        "c {i in 1..1000}: alldiff {1..50} x / (i - 40);",
        "c {i in 1..1000}: x / (i - 40) in 1..1250;",
        "for {i in 1..1000} let x := sum {1..5000} 1 / (i - 40);",
    ],
)
def test_a_hopeless_loop_is_refused_early(read, monkeypatch, loop):
    """The steps would last for 60 passes, and the 40th divides by zero."""
    monkeypatch.setattr(limits, "MAX_STEPS", 300_000)
    with pytest.raises(FormatError, match="limit of 300,000 steps"):
        read(f"var x; {loop}")


def test_a_loop_is_not_judged_by_a_few_dear_passes(read, monkeypatch):
    monkeypatch.setattr(limits, "MAX_STEPS", 300_000)
    model = read("var x; c {i in 1..9000}: x + sum {1..if i <= 5 then 1000} x <= 1;")
    assert len(model.c) == 9000


def test_a_repeat_that_might_end_is_stopped_at_the_limit(read, monkeypatch):
    monkeypatch.setattr(limits, "MAX_REPEATS", 50)
    assert read("var x; repeat {let x := x + 1;} until x = 51;").x.value == 51
    with pytest.raises(FormatError, match="has not ended within the limit of 50 passes"):
        read("var x; repeat {let x := x + 1;} until x = 52;")


def test_an_error_names_the_file_that_it_is_in(read, tmp_path):
    with pytest.raises(FormatError, match=r"m\.dat:2:12: n = 0 is not >= 1"):
        read("param n >= 1;", "\nparam n := 0;")
    with pytest.raises(FormatError, match=r"absent\.dat: no such file"):
        load(tmp_path / "m.mod", tmp_path / "absent.dat")
    with pytest.raises(FormatError, match=r"m\.mod: there is no model"):
        read("# nothing\n")


@pytest.mark.parametrize(
    ("name", "text", "hint"),
    [("m.dat", "set S := a;", "before its data"), ("m.gms", "Variables x;", "formats are .mod")],
)
def test_a_file_of_another_kind_is_pointed_out(tmp_path, name, text, hint):
    (tmp_path / name).write_text(text)
    with pytest.raises(FormatError, match=hint):
        load(tmp_path / name)


def test_a_strict_inequality_is_pointed_out(read, caplog):
    read("var x; weak: x <= 1; either: x < 0 or x > 1; strict {1..3}: 0 < x <= 1;")
    (message,) = caplog.messages
    assert "strict has < or >, so it is a logical constraint" in message


@pytest.mark.parametrize(
    ("opener", "closer"),
    [("(", ")"), ("sin(", ")"), ("-", ""), ("p[", "]"), ("sum {1..1} ", ""), ("if 1 then ", "")],
)
def test_endless_nesting_is_refused(read, opener, closer):
    with pytest.raises(FormatError, match="over the limit"):
        read(f"param p {{1..1}}; minimize f: {opener * 100_000}1{closer * 100_000};")


def test_long_and_deep_expressions_load(read):
    terms = " + ".join(f"{i}*x" for i in range(100_000))
    horner = "1 + x*(" * 8000 + "1" + ")" * 8000
    cases = " else ".join(f"if k = {i} then {i}" for i in range(3000))
    model = read(f"param k = 2999; var x <= {cases}; var a = {terms}; var b = {horner};")
    evaluator = Evaluator({id(model.x): 1.0})
    assert evaluator.value(model.a) == sum(range(100_000))
    assert (evaluator.value(model.b), model.x.ub) == (8001, 2999)


def test_the_manual_states_every_limit():
    manual = (ROOT / "docs" / "reference" / "ampl-language.md").read_text()
    stated = [limit for name, limit in vars(limits).items() if name.startswith("MAX_")]
    for limit in [*stated, operators.MAX_ALLDIFF, MAX_FILE_BYTES // 2**20]:
        assert f"| {limit:,} |" in manual


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "latin-1"])
def test_files_as_people_save_them(tmp_path, encoding):
    folder = tmp_path / "mes modèles"
    folder.mkdir()
    files = {
        "A.MOD": "# Größe\nset S;\nparam p\t{S};\nvar x {s in S} <= p[s] + 1.D-3;\n",
        "A.DAT": "param:\tS:\tp :=\nZürich\t2 # été\n;",
    }
    for name, text in files.items():
        (folder / name).write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert load(folder / "A.MOD", folder / "A.DAT").x["Zürich"].ub == 2.001
