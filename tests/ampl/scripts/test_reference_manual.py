"""The rarer forms of the reference manual in the AMPL book, whose sections the comments give."""

import os
from pathlib import Path

import pytest

import pyomo_cbs
from pyomo_cbs import FormatError
from pyomo_cbs.cli import main


@pytest.mark.parametrize(
    ("script", "output"),
    [
        # A.4.2
        (r"print gsub('a1b22', '([a-z])([0-9]+)', '\2\1<&>\&');", "1a<a1>&22b<b22>&"),
        # A.7.2
        (
            "param p default NaN; print p, max(0, p), floor(p), (p = p), (p != 1);",
            "NaN NaN NaN 0 1",
        ),
        # A.9.1, A.19.4
        (
            """var x; var y {1..2}; r: x <= 5; a {i in 1..2}: x >= i complements y[i] >= 0;
            b: y[1]^2 complements 0 <= x <= 1; c: x + y[1] = 1 complements y[2];
            d: x + y[1] >= 0 complements 2 * x >= 0;
            print {i in 1.._sncons} _scvar[i], _snlcc, _snnlcc;""",
            "0 2 3 1 3 ? 4 1",
        ),
        (
            "node a: net_out = 1; node b: net_in = 1; arc f from a to b; print _snlnc, _snnlnc;",
            "2 0",
        ),
        # A.11
        ("var x; var y; c: x + y >= 3; fix y := 2; print c.lb, c.lbs, c.ubs;", "3 1 Infinity"),
        ("var x; var y := 2; c: 1 <= x + y^2 <= 9; fix y; print c.lbs, c.ubs;", "-3 5"),
        ("var x := 2; var y := 3; c: x >= 0 complements y >= 0; print c.slack;", "2"),
        (
            """var x; var y := 7; c: 0 <= x <= 2 complements y;
            for {v in -1..2} {let x := v; print c.slack;}""",
            "-1 0 -7 -7",
        ),
        (
            """var x >= 0; var y; minimize f: x + y; c: y >= 1; solve;
            print x.sstatus_num, y.sstatus_num; fix x; print x.astatus_num, c.astatus_num;""",
            "3 1 3 0",
        ),
        # A.14.1
        ("option display_width 9; option a $$display_width; print $a, $$display_width;", "79 79"),
        # A.15
        ("param a; read a < sizes; reset; param b; read b < sizes; print b;", "10"),
        ("print 1 > f; reset; print 2 > f; param b; read b < f; print b;", "2"),
        (
            """var x; minimize f: x; c: x >= 1; drop c > log; fix x := 1 > log; objective f > log;
            problem > log; option solver > log; print c.astatus, x.astatus;
            param w {1..2} symbolic; read w[1], w[2] < log; print w[1], w[2];""",
            "drop fix problem Initial",
        ),
        # A.18.5
        ("param p = 3; check p > 5; check p > 1; redeclare check 1: p > 2; check; print p;", "3"),
        ("suffix a; redeclare suffix a symbolic; var x; let x.a := 'b'; print x.a;", "b"),
        # A.18.8
        ("environ A; option k 1; environ B; option k 2; environ B := A; print $k;", "1"),
        (
            "environ E {1..2}; option k 5; environ {i in 1..2} E[i] := Initial; option E[2].k;",
            "option k 5;",
        ),
        ("suffix rank; var x; problem P suffix rank 4: x; print P.rank;", "4"),
        # A.20.1
        ("for {i in 1..2} commands outer; print 'end';", "1 back 2 end"),
        ("print 1; break commands; print 2;", "1"),
        ("for all {i in 1..3} {print i; break all;} print 'end';", "1 end"),
        # A.21
        ("print _pid;", str(os.getpid())),
    ],
)
def test_a_form(run, script, output):
    files = {
        "sizes": "10 20",
        "outer": "commands inner; print 'back';",
        "inner": "print i; if i = 1 then break commands; break all; print 'never';",
    }
    assert run(script, files).output.split() == output.split()


@pytest.mark.parametrize(
    "script",
    [
        "set S; data; defaultsym '?'; set S := a;",
        "set S dimen 2; data; set S := (:,*) : a := b +;",
        "var x symbolic in {'a'};",
        "set S ordered by EBCDIC;",
        "print card(_HANDLERS);",
        "suffix s symbolic; var x; print x.s_num;",
        "commands;",
        "set S; table T IN 't.bit': S <- [S]; read table T;",
    ],
)
def test_a_form_that_does_not_run_is_refused(run, script):
    with pytest.raises(FormatError, match=r"s\.run:1:"):
        run(script)


def test_solve_chooses_an_objective_for_load_too(tmp_path):
    path = tmp_path / "m.mod"
    path.write_text("var x; minimize a: x; minimize b {i in 1..2}: i * x; solve b[2];")
    model = pyomo_cbs.load(path)
    assert (model.a.active, model.b[1].active, model.b[2].active) == (False, False, True)


@pytest.mark.parametrize(
    ("end", "status"), [("exit 3;", 3), ("exit 256;", 255), ("exit 0;", 0), ("exit;", 1)]
)
def test_exit_gives_the_shell_its_status(tmp_path, end, status):
    (tmp_path / "s.run").write_text(f"var x >= 0; c: x <= -1; solve; {end}")
    assert main([str(tmp_path / "s.run")]) == status


def test_after_exit_with_a_code_nothing_is_solved(run, plan):
    result = run(plan + "exit 4;")
    assert (result.exit_code, result.solves) == (4, [])


def test_options_come_from_the_environment(run, monkeypatch):
    for name, value in {"season": "winter", "print_precision": "2", "log_file": "log"}.items():
        monkeypatch.setenv(name, value)
    result = run("print $season, 1 / 3; option season summer; print $season, $$season; option;")
    assert result.output.startswith("winter 0.33\nsummer winter\n")
    assert "PATH" not in result.output and "option log_file '';" in result.output


def test_ampl_include_names_folders(run, tmp_path):
    (tmp_path / "parts").mkdir()
    files = {"parts/sizes.mod": "param width = 4;"}
    script = "option ampl_include 'absent\\\nparts'; include sizes.mod; print width;"
    result = run(script, files)
    assert (result.output, result.notes) == ("4\n", [])


def test_paths_from_the_folder_where_the_command_is_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("job/data").mkdir(parents=True)
    Path("job/data/n.dat").write_text("param n := 4;")
    Path("job/s.run").write_text("""param n; print _cd; print 1 > job/one.txt; print 2 > two.txt;
        cd job/data; data n.dat; print n, _cd;""")
    result = pyomo_cbs.run("job/s.run", allow_write=True, quiet=True)
    assert result.output == f"{Path.cwd()}\n4 {Path.cwd() / 'job' / 'data'}\n"
    assert Path("job/one.txt").read_text() + Path("job/two.txt").read_text() == "1\n2\n"


def test_a_name_that_ampl_would_take_for_another_file_gets_a_note(run, tmp_path, monkeypatch):
    (tmp_path / "here").mkdir()
    monkeypatch.chdir(tmp_path / "here")
    result = run("include n.inc", {"n.inc": "print 1;", "here/n.inc": "print 2;"})
    assert result.output == "1\n" and "not the n.inc in the current folder" in result.notes[0]


def test_the_log_outlasts_close_and_reset(run, tmp_path):
    run("option log_file log; print 1; close; print 2; reset; print 3;", allow_write=True)
    assert (tmp_path / "log").read_text() == "1\n2\n3\n"
