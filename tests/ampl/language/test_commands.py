"""The commands that shape a model, and scripts that name other files."""

from pathlib import Path

import pyomo.environ as pyo
import pytest

from pyomo_cbs.ampl.loading import read_script
from pyomo_cbs.formats import FormatError


def active(model, kind):
    return [row.name for row in model.component_data_objects(kind, active=True)]


@pytest.mark.parametrize(
    ("commands", "expected"),
    [
        ("for {i in 1..4} let k := k + i;", 10),
        ("for {i in 1..9} {if i = 2 then continue; if i > 4 then break; let k := k + i}", 8),
        ("for a {i in 1..3} for {j in 1..3} {if j = 2 then continue a; let k := k + i;}", 6),
        ("repeat while k < 5 {let k := k + 2;}", 6),
        ("repeat {let k := k + 2;} until k > 0;", 2),
        ("repeat while twice < 5 {let k := k + 1;}", 3),
        ("repeat until square > 5 {fix x := x + 1; let k := x;}", 3),
        ("repeat {let k := k + 1; if k = 3 then break;}", 3),
        ("repeat {let k := k + 1; if k = 3 then solve;}", 3),
        ("repeat until $n = '2' {let k := k + 1; option n (k);}", 2),
        ("repeat until Uniform01() > 0.99 {let k := 1;}", 1),
        ("for {1..2, (i, j) in {(1, 2)}, (j, n) in {(2, 5)}} let k := k + j * n + i;", 22),
        ("repeat until k = 0 {let k := 9;};", 0),
        ("if k then let k := 1; else if k < 0 then let k := 2; else {let k := 3;}", 3),
        ("let k := twice + 1; let k := twice + 1; let k := twice;", 6),
        ("let S := {1}; for {i in S} let S := S union {i + 1}; let k := card(S);", 2),
        ("for {1..3} let k := k + card({i in 0..twice});", 13),
        ("let x := 3; let k := square; let x := 4; let k := k + square + x.ub;", 35),
        ("let k := 1; solve; let k := 2; this is never read", 1),
        ("for {i in 1..3} {let k := k + 1; solve; let k := _nvars + x.sstatus;}", 1),
        ("repeat {let k := 4; solve;} until solve_result = 'solved' or x.slack > 0;", 4),
        ("let k := 5; reset data k;", 0),
        ("data; param k := 1; update data k; data; param k := 2;", 2),
        ("display k, unknown; printf 'a;b' > out; for {i in S} print i; let k := 1;", 1),
    ],
)
def test_commands(read, commands, expected):
    model = read(f"""
        param k default 0; param twice = 2 * k; set S; var x <= 10; var square = x ^ 2;
        {commands}""")
    assert model.k.value == expected


def test_an_indexed_let_reads_the_old_values_if_there_are_any(read):
    model = read("""
        param p {i in 1..3} default i; let {i in 1..3} p[i] := p[4 - i];
        param q {1..3}; let q[1] := 1; let {i in 2..3} q[i] := 2 * q[i - 1];""")
    assert list(model.p.values()) == [3, 2, 1]
    assert list(model.q.values()) == [1, 2, 4]


def test_the_model_has_the_last_values(read):
    model = read("""
        param n; var x {i in 1..n} := n, <= n; c: sum {i in 1..n} x[i] <= n;
        let n := 5; let x[5] := 1; let x[1] := x[2] + 2; let n := 2;""")
    assert model.x.extract_values() == {1: 7, 2: 2}
    assert model.c.ub == model.x[1].ub == 2


def test_fix_and_drop(read):
    model = read("""
        var x {1..3} := 1; var y; c {i in 1..3}: x[i] >= y / (i - 3); d: y <= 1;
        fix x; unfix x[2] := 5; fix {i in {3}} x[i] := 2 * i; fix y;
        drop c; restore c[1];""")
    assert [(v.fixed, v.value) for v in (*model.x.values(), model.y)] == [
        (True, 1),
        (False, 5),
        (True, 6),
        (True, 0),
    ]
    assert active(model, pyo.Constraint) == ["c[1]", "d"]


@pytest.mark.parametrize(
    ("command", "name"), [("", "a"), ("drop a;", "b[1]"), ("objective b[2];", "b[2]")]
)
def test_one_objective_is_active(read, command, name):
    model = read(f"var x; minimize a: x; maximize b {{i in 1..2}}: i * x; {command}")
    assert active(model, pyo.Objective) == [name]
    assert (model.a.sense, model.b[2].sense) == (pyo.minimize, pyo.maximize)


def test_reset_delete_and_redeclare(read):
    model = read("var old; reset; var x; a: x <= 1; b: x <= 2; delete a; redeclare s.t. b: x <= 3;")
    assert [c.name for c in model.component_objects()] == ["x", "b"]
    assert model.b.ub == 3


def test_data_may_follow_solve(read):
    model = "param n; var x <= n; solve; display x;"
    assert read(model, "param n := 4;").x.ub == 4
    assert read(model + "\ndata; param n := 5; end;").x.ub == 5


def test_a_script_finds_its_files_beside_itself(tmp_path):
    files = {
        "go.run": r"""
            model parts\plant.mod;
            data ("case " & 1 + 1 & ".dat");
            option cbs_options 'seed=3', solver cbs;
            option cbs_options $cbs_options ' effort=2';
            option cbs_options ($cbs_options & ' threads=' & n);
            option other a=1 b=2;
            solve;
            option cbs_options 'late';""",
        "parts/plant.mod": "param n; param m;\ninclude vars.inc\nminimize f: x;",
        "parts/vars.inc": "var x >= n, <= m;",
        "case 2.dat": "include more.inc; param n := 1;",
        "more.inc": "param m := 6;",
    }
    (tmp_path / "parts").mkdir()
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    script = read_script(tmp_path / "go.run")
    assert script.model.x.bounds == (1, 6)
    assert script.options["cbs_options"] == "seed=3 effort=2 threads=1"
    assert script.options["other"] == "a=1 b=2"


def test_nothing_is_run_written_or_removed(read, tmp_path, monkeypatch, caplog, capsys):
    monkeypatch.chdir(tmp_path)
    read("var x; shell 'touch a'; display x > b; printf 'c' >> c; write gd; remove m.mod; print 1;")
    assert [path.name for path in Path().iterdir()] == ["m.mod"]
    assert "shell command is not run" in caplog.text
    assert capsys.readouterr().out == ""


@pytest.mark.parametrize(
    ("commands", "warns"),
    [
        ("solve; display x; # solve again\n print 'solve';", False),
        ("solve; let x := 1; solve;", True),
        ("for {1..2} solve;", True),
        ("solve; include again.run", True),
        ("include again.run; solve;", True),
        ("include again.run;", False),
    ],
)
def test_load_warns_when_it_leaves_a_solve_out(read, tmp_path, caplog, commands, warns):
    (tmp_path / "again.run").write_text("solve;")
    read(f"var x; {commands}")
    assert ("later solves are left out" in caplog.text) == warns


def test_load_gives_the_problem_of_the_first_solve(read):
    model = read("""
        var n binary; var m := 3; minimize a: m; minimize b: n + m;
        problem A: m, a; problem B: n, b; option relax_integrality 1; problem A; solve B;""")
    assert [c.name for c in model.component_objects()] == ["n", "b"]
    assert (model.n.domain, model.n.bounds, str(model.b.expr)) == (pyo.Reals, (0, 1), "n + 3.0")


def test_data_after_the_last_solve_wins_over_a_default(read):
    assert read("param n default 1; var x <= n; solve;\ndata; param n := 5;").x.ub == 5


def test_include_within_a_data_statement(read, tmp_path):
    (tmp_path / "rows.txt").write_text("a 1\ninclude 'more.txt'")
    (tmp_path / "more.txt").write_text("b x")
    model = "set S; set W; param p {S};"
    data = "set W := include exclude; param: S: p := include rows.txt c 3; param"
    with pytest.raises(FormatError, match=r"more\.txt:1:3: expected a number"):
        read(model, data)
    (tmp_path / "more.txt").write_text("b 2")
    loaded = read(model, data.removesuffix("param"))
    assert loaded.p.extract_values() == {"a": 1, "b": 2, "c": 3}
    assert list(loaded.W) == ["include", "exclude"]
