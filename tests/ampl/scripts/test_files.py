"""The files that scripts read and write, and what they may not touch."""

import csv
import io
import os

import pytest

import pyomo_cbs
from pyomo_cbs import FormatError


def test_redirection_replaces_once_and_then_adds(run, tmp_path):
    script = """
        for {i in 1..2} print i > a.txt; print 3 >> b.txt;
        print 4 > ('c' & 1); close ('c' & 1); print 5 > c1; print 6 > /dev/null; remove d.txt;
        option log_file 'log'; print 7;"""
    result = run(script, dict.fromkeys(("a.txt", "b.txt", "d.txt"), "0\n"), allow_write=True)
    found = {path.name: path.read_text() for path in tmp_path.iterdir() if path.name != "s.run"}
    assert found == {"a.txt": "1\n2\n", "b.txt": "0\n3\n", "c1": "5\n", "log": "7\n"}
    assert result.output == "7\n"


def test_without_the_flag_nothing_changes_and_the_script_reads_what_it_wrote(run, plan, tmp_path):
    script = """print 'param cap := 2;' > a.dat; data a.dat; remove b.txt; write gout;
        table T OUT: [P], gain; write table T; shell 'touch c'; solve > solved.txt;"""
    files = {"a.dat": "param cap := 1;", "b.txt": ""}
    result = run(plan + script, files)
    assert result.objective == 6
    assert {p.name: p.read_text() for p in tmp_path.iterdir() if p.name != "s.run"} == files
    named = ("a.dat is not written", "b.txt is not removed", "gout", "T.tab", "shell", "solved.txt")
    assert all(name in note for name, note in zip(named, result.notes, strict=True))


@pytest.mark.parametrize(
    "command",
    [
        "print 1 > ../outside.txt;",
        r"print 1 > ..\outside.txt;",
        "print 1 >> '{outside}';",
        "print 1 > link.txt;",
        "print 1 > up/outside.txt;",
        "print 1 > twin.txt;",
        "print 1 > ../inside2/new.txt;",
        "cd ..; print 1 > outside.txt;",
        "remove up/outside.txt;",
        "option log_file '../outside.txt'; print 1;",
        "set S := 1..2; table T OUT '../new.tab': S -> [k]; write table T;",
        "var x; minimize f: x; write g../new;",
    ],
)
def test_nothing_outside_the_folder_is_changed(tmp_path, command):
    inside, outside = tmp_path / "inside", tmp_path / "outside.txt"
    for folder in (inside, tmp_path / "inside2"):
        folder.mkdir()
    outside.write_text("kept")
    (inside / "link.txt").symlink_to(outside)
    (inside / "up").symlink_to(tmp_path)
    if "twin" in command:
        os.link(outside, inside / "twin.txt")
    (inside / "s.run").write_text(command.replace("{outside}", str(outside)))
    with pytest.raises(FormatError, match=r"only below its own folder|just one name"):
        pyomo_cbs.run(inside / "s.run", allow_write=True)
    assert outside.read_text() == "kept" and not list(tmp_path.glob("**/new.*"))


def test_shell_is_not_run_even_with_the_flag(run, tmp_path):
    result = run(f"shell 'touch {tmp_path}/a'; print shell_exitcode;", allow_write=True)
    assert not (tmp_path / "a").exists() and result.output == "127\n"


def test_write_gives_an_nl_file(run, plan, tmp_path):
    run(plan + "write gout;", allow_write=True)
    assert pyomo_cbs.load(tmp_path / "out.nl").nvariables() == 2


def test_read(printed, monkeypatch):
    monkeypatch.setattr("sys.stdin", io.StringIO("\n8\n9\n"))
    script = """
        param n; param a {1..n}; param s {1..n} symbolic; param k;
        read n, {i in 1..n} (a[i], s[i]) < Values.TXT; print {i in 1..n} (s[i], a[i]);
        read k < values.txt; print k; close values.txt; read k < values.txt; print k;
        read {i in 1..n}: a[i] <-; read k; 7
        print a[1], a[2], k;"""
    values = "2\n1.5, tin # a comment\n-3 'b'\n4"
    assert printed(script, {"values.txt": values}) == ["tin", 1.5, "b", -3, 4, 2, 8, 9, 7]


@pytest.mark.parametrize(
    ("text", "message"),
    [("1", r"s\.run:1:\d+: v ends before the value of b"), ("1\nx", r"v:2:1: expected a number")],
)
def test_read_says_what_is_wrong(run, text, message):
    with pytest.raises(FormatError, match=message):
        run("param a; param b; read a, b < v;", {"v": text})


GAINS = """set P; param gain {P}; table T IN "amplcsv" "t.csv": P <- [P], gain; read table T;
    print {p in P} (p, gain[p]);"""


@pytest.mark.parametrize(
    "text",
    [
        "P,gain\n007,1.5\nb,2\n",
        "P;gain\n007;1,5\nb;2\n",
        "P,gain [EUR/t]\n007,150%\nb,$2.00\n",
        "```csv\nP,gain\n,kg\n007,1.5\nb,2\n```\n",
        "sep=|\nP|gain\n007|1.5\nb|2",
        'Gains by product\n\n,Gain , p,note\n0,"1.5",007,"x, y"\n,,,\n1, 2 ,b\n',
        "P\tgain\t\n007\t1.5\t\nb\t2\t\n",
    ],
)
def test_csv_as_people_save_it(run, text):
    assert run(GAINS, {"t.csv": text}).output == "007 1.5 b 2\n"


@pytest.mark.parametrize(
    "text", ['P,gain\na,"12,000"\nb,"1,250.5"\n', "P;gain\na;12.000\nb;1.250,5\n"]
)
def test_thousands_separators_that_another_number_explains(run, text):
    assert run(GAINS, {"t.csv": text}).output == "a 12000 b 1250.5\n"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("P,gains\na,1\n", "t.csv:1:1: the table has no column gain; did you mean gains"),
        ("P,gain\na,1\na,2\n", "t.csv:3:1: the key 'a' is in this table twice"),
        ("P,gain\na,1,5\n", "t.csv:2:1: this row has 3 values"),
        ("P;gain\na;1,250\n", "t.csv:2:1: expected a number for gain.'a'. but found '1,250'"),
        ("P;gain\na;1,5\nb;1.250\n", "t.csv:3:1: 1.250 is ambiguous"),
        ("P,gain\n,1\n", "no value in the key column P"),
        ("", "the table is empty"),
    ],
)
def test_a_table_is_not_guessed_at(run, text, message):
    with pytest.raises(FormatError, match=message):
        run(GAINS, {"t.csv": text})


def test_a_row_of_totals_is_pointed_out(run):
    (note,) = run(GAINS, {"t.csv": "P,gain\na,1\nb,2\nTotal,3\n"}).notes
    assert "t.csv:4: the last row of t.csv looks like totals" in note
    assert not run(GAINS, {"t.csv": "P,gain\nShell,1\nEni,2\nTotal,7\n"}).notes


def test_infinity_as_pandas_writes_it(run):
    assert run(GAINS, {"t.csv": "P,gain\ninf,-inf\n"}).output == "inf -Infinity\n"


def test_a_database_is_refused_by_name(run):
    with pytest.raises(FormatError, match="handler 'ODBC' is not supported"):
        run("set S; table T IN 'ODBC' 'a.mdb': S <- [S]; read table T;")


def test_tab_files_with_indexed_tables_and_columns(run, printed, tmp_path):
    files = {
        "wide.tab": "ampl.tab 1 2\nI\tc1\tc2\n'x y' 1 2\nz 3 .\n",
        "T.1.tab": "ampl.tab 1 1\nK d\nz 5\n",
    }
    script = """
        set I; param c {I, 1..2} default 9; param d {1..1, I} default 0;
        table wide IN: I <- [i ~ I], {j in 1..2} <c[i,j] ~ ('c' & j)>;
        table T {t in 1..1} IN: [K], d[t, K] ~ d;
        table long OUT "long.tab": [I, J], c ~ cost, {i in I, j in 1..2} c[i,j] + d[1,i] ~ more;
        read table wide; read table T[1]; write table long;"""
    run(script, files, allow_write=True)
    assert (tmp_path / "long.tab").read_text().replace("\t", " ").splitlines() == [
        *("ampl.tab 2 2", "I J cost more"),
        *("'x y' 1 1 1", "'x y' 2 2 2", "z 1 3 8", "z 2 9 14"),
    ]


def test_writing_results_keeps_the_columns_that_were_read(run, tmp_path):
    script = """
        set P; param cap {P}; var x {p in P} <= cap[p]; maximize f: sum {p in P} 2 * x[p];
        table T "amplcsv" "t.csv": P <- [P], cap IN, x OUT, x.rc ~ price OUT;
        read table T; solve; write table T;"""
    run(script, {"t.csv": "P,cap,note\n=a,3,first\n"}, allow_write=True)
    rows = list(csv.reader((tmp_path / "t.csv").read_text().splitlines()))
    assert rows == [["P", "cap", "note", "x", "price"], ["'=a", "3", "first", "3", "2"]]
    assert list(run(script).variables) == ["x[=a]"]
