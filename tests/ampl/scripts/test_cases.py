"""Whole scripts through the `cbs` command."""

import csv
import json
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest

import pyomo_cbs
from pyomo_cbs.cli import main

CASES = Path(__file__).parent / "cases"
ROWS = list(csv.reader((CASES / "expected.csv").read_text().splitlines()))[1:]


@pytest.fixture
def cbs(tmp_path, monkeypatch, capfd):
    shutil.copytree(CASES, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("cbs_options", raising=False)
    return lambda *words: (main(words), *capfd.readouterr())


@pytest.mark.parametrize(("command", "objective", "printed"), ROWS, ids=[row[0] for row in ROWS])
def test_a_case(cbs, command, objective, printed):
    status, out, _ = cbs(*command.split(), "--json")
    result = json.loads(out)
    assert status == 0 and result["objective"] == pytest.approx(float(objective), abs=1e-5)
    assert printed in result["output"]


def test_json_lists_each_solve(cbs):
    result = json.loads(cbs("repeat_cuts.run", "--json")[1])
    assert result["solves"] == [{"status": "proven_optimal", "objective": y} for y in (10, 5, 3)]
    assert (result["variables"], result["output"]) == ({"y": 3}, "height = 3\n\n")


def test_the_report_follows_the_output(cbs, capfd):
    out = cbs("two_solves.run")[1]
    assert out.startswith("total = 12\n\nThe optimum is proven")
    assert pyomo_cbs.run("two_solves.run").objective == 12
    assert capfd.readouterr().out.partition("Evaluations")[0] == out.partition("Evaluations")[0]


def test_the_flag_allows_writing(cbs, caplog):
    cbs("printf_to_file.run")
    assert "printf_to_file.run:4: printf_to_file.out is not written" in caplog.text
    assert not Path("printf_to_file.out").exists()
    cbs("printf_to_file.run", "--allow-write")
    assert Path("printf_to_file.out").read_text() == "26\n"


def test_a_script_need_not_solve(cbs):
    Path("s.run").write_text("param n := 3; print n ^ 2;")
    assert cbs("s.run")[:2] == (0, "9\n")
    result = json.loads(cbs("s.run", "--json")[1])
    assert (result["status"], result["solves"], result["output"]) == (None, [], "9\n")


def test_a_fault_after_a_solve_is_not_called_solved(cbs):
    Path("s.run").write_text("include two_solves.run\nsolution other.sol;")
    message = "cbs: s.run:2:1: the solution statement is not supported\n"
    assert cbs("s.run") == (2, "total = 12\n\n", message)


def test_a_later_file_that_changes_the_model_is_solved(cbs):
    Path("more.mod").write_text("s.t. less_a: x['a'] <= 1;")
    result = json.loads(cbs("two_solves.run", "more.mod", "--json")[1])
    assert [solve["objective"] for solve in result["solves"]] == [26, 12, 9]


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_ctrl_c_ends_a_loop_and_reports_the_last_solve(cbs):
    Path("s.run").write_text("model base.mod; data base.dat; repeat {solve; print 'pass';}")
    environment = os.environ | {"PYTHONPATH": str(Path(pyomo_cbs.__file__).parents[1])}
    command = [sys.executable, "-m", "pyomo_cbs", "s.run"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=environment) as process:
        assert process.stdout.readline() == "pass\n"
        process.send_signal(signal.SIGINT)
        report = " ".join(process.communicate(timeout=60)[0].split())
    assert process.returncode == 0 and "Status interrupted Objective 26" in report


def test_ctrl_c_that_a_search_swallows_still_ends_the_script(run, plan, monkeypatch):
    from pyomo_cbs.ampl.scripts.solving import Solver

    def solve(*arguments, original=Solver.solve):
        solution = original(*arguments)
        usual = signal.signal(signal.SIGINT, lambda *_: None)
        signal.raise_signal(signal.SIGINT)
        signal.signal(signal.SIGINT, usual)
        return solution

    monkeypatch.setattr(Solver, "solve", solve)
    result = run(plan + "for {1..3} solve;")
    assert (result.status, result.objective, len(result.solves)) == ("interrupted", 26, 1)
