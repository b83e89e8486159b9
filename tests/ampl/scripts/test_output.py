"""What scripts print."""

import shutil
import subprocess

import pytest

import pyomo_cbs
from pyomo_cbs import FormatError

DATA = """
set C; set M ordered; param rate {C}; param hours {M, C}; param name {C} symbolic;
data; set C := tin 'cast iron' 10; set M := jan feb;
param: rate name := tin 12.5 Sn  'cast iron' 200 '007'  10 0 .;
param hours: tin 'cast iron' 10 := jan 1 2 0  feb 0 0 0;
model;
"""


@pytest.mark.parametrize(
    ("command", "expected"),
    [
        (
            "display 1 / 3, rate['tin'], 'a b';",
            "1 / 3 = 0.333333\nrate['tin'] = 12.5\n'a b' = 'a b'",
        ),
        (
            "display 4426822.9, 5e20, -Infinity;",
            "4426822.9 = 4426820\n5e20 = 5e+20\n-Infinity = -Infinity",
        ),
        ("display C;", "set C := tin 'cast iron' 10;"),
        ("display {m in M, 1..1};", "set {m in M, 1..1} := (jan,1) (feb,1);"),
        ("display rate;", "rate [*] :=\n         10    0\n'cast iron'  200\n        tin   12.5\n;"),
        (
            "option omit_zero_rows 1; display rate, name;",
            ":              rate    name   :=\n"
            "'cast iron'   200     '007'\ntin            12.5   Sn\n;",
        ),
        (
            "option omit_zero_rows 1; display hours;",
            "hours :=\njan 'cast iron'   2\njan tin           1\n;",
        ),
        (
            "option display_1col 0; display hours;",
            "hours [*,*] (tr)\n:             jan   feb   :=\n10             0     0\n"
            "'cast iron'    2     0\ntin            1     0\n;",
        ),
        (
            "option display_round 1; display {m in M} ord(m) / 4;",
            "ord(m) / 4 [*] :=\njan  0.2\nfeb  0.5\n;",
        ),
        (
            "option display_eps 0.5; display {i in 1..1}: hours['jan',10] + i / 4;",
            "hours['jan',10] + 1 / 4 = 0",
        ),
        ("display {m in M: m = 'may'} 1;", "1; #empty"),
        (
            "csvdisplay {m in M} (ord(m), '=' & m);",
            "index1,ord(m),'=' & m\njan,1,'=jan\nfeb,2,'=feb",
        ),
        ("print 1 / 3, {m in M} (m, 0), M;", "0.3333333333333333 jan 0 feb 0 jan feb"),
        (
            "option print_separator ';', print_precision 2; print {m in M}: m, 2 / 3;",
            "jan;0.67\nfeb;0.67",
        ),
        ("printf {m in M} '%s-', m; printf('%d%%', 2.6);", "jan-feb-3%"),
        (
            "printf '%q %Q %.0g %*d %5.1f|', 'a b', 'c', 0.1, 3, 7, 1e999;",
            "'a b' 'c' 0.1   7 Infinity|",
        ),
        ("printf '%d,', {i in 1..3} i; print 2 = 2, (1 > 2);", "1,2,3,1 0"),
        (
            "print sub('banana', 'a', 'o'), gsub('banana', 'a.', ''), "
            "match('ab', 'b'), num0('2x');",
            "bonana ba 2 2",
        ),
        ("option display_width; problem;", "option display_width 79;\nproblem Initial;"),
        ("show rate; xref M;", "param rate {C};\n# 1 entity depends on M:\nhours"),
    ],
)
def test_the_text(run, command, expected):
    assert run(DATA + command).output.rstrip("\n") == expected


@pytest.mark.parametrize("shape", ["1..30", "1..3, 1..4", "1..25, 1..22", "1..2, 1..9, 1..5"])
def test_a_display_is_a_data_statement(run, shape):
    """As in AMPL, which is how the tables are checked."""
    dummies = "ijk"[: shape.count(",") + 1]
    over = ", ".join(f"{d} in {s}" for d, s in zip(dummies, shape.split(","), strict=True))
    formula = " + ".join(f"{d} * {30**n} / 2" for n, d in enumerate(dummies))
    text = run(f"param p {{{over}}} := {formula}; display p;").output
    assert max(map(len, text.splitlines())) <= 79
    wrong = f"card({{{over}: p[{','.join(dummies)}] <> {formula}}})"
    assert run(f"param p {{{over}}}; data; param {text} print {wrong};").output == "0\n"


def test_the_generic_names(run, plan):
    output = run(
        plan + "solve; display _varname, _var, _var.rc; print _ncons, _conname[1], _con[1];"
    ).output
    expected = """: _varname _var _var.rc := 1 "x['a']" 6 1 2 "x['b']" 4 0 ; 1 room 2"""
    assert " ".join(output.split()) == expected


def test_expand(run, plan):
    output = run(
        plan + "c: 1 <= 2 - x['a'] / 2 + 3 * x['b']^2 <= 9; expand total, c, x['a']; drop c;"
    ).output
    assert output.split("\n\n") == [
        "maximize total:\n\t3*x['a'] + 2*x['b'];",
        "subject to c:\n\t-1 <= 3*x['b']^2 - 0.5*x['a'] <= 7;",
        "Coefficients of x['a']:\n\troom   1\n\tc      -0.5\n\ttotal  3",
        "",
    ]


@pytest.mark.skipif(not shutil.which("printf"), reason="needs the printf program")
def test_printf_agrees_with_c(run):
    template = r"%5d|%-4i|%+.2f|%10.3e|%g|%G|%05.1f|%x|%o|%-6s|%.2s|%%\t\101\n"
    values = ["42", "-7", "2.345678", "1234.5", "1e-05", "1e+20", "2.5", "255", "8", "ab", "xyz"]
    expected = subprocess.run(["printf", template, *values], capture_output=True, text=True).stdout
    arguments = ", ".join(f"'{value}'" if value.isalpha() else value for value in values)
    assert run(f'printf "{template}", {arguments};').output == expected


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("printf '%d %d', 1;", "needs more than 1 value"),
        ("printf 'total', 1;", "has no conversion for 1"),
        ("printf '%d', 'a';", "%d needs a number"),
        ("printf '5%';", "write %%"),
        ("param p; display p;", "no data for parameter p"),
    ],
)
def test_bad_output_commands(run, command, message):
    with pytest.raises(FormatError, match=message):
        run(command)


def test_output_is_printed_before_the_script_ends(tmp_path, capsys):
    (tmp_path / "s.run").write_text("print 'first'; print 1 / 0;")
    with pytest.raises(FormatError):
        pyomo_cbs.run(tmp_path / "s.run")
    assert capsys.readouterr().out == "first\n"
