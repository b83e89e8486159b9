"""The solver on a sample of the seeds, and the command that runs any number of them."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

from differential import ways
from differential.judge import MISSED
from differential.seeds import FAMILIES, draw, family_of
from differential.trial import describe, trial

SAMPLE = range(272)  # each nonlinear family four times
COMMAND = Path(__file__).parents[2] / "examples" / "benchmarks" / "differential.py"


@pytest.mark.parametrize("seed", SAMPLE)
def test_no_answer_is_wrong_and_no_linear_optimum_is_missed(seed):
    record = trial(seed)
    allowed = ("right",) if draw(seed)[0].linear else ("right", *MISSED)
    assert record["verdict"] in allowed, describe(record)


@pytest.mark.parametrize("seed", [11214, 13050, 17674])
def test_a_large_constant_in_the_objective_does_not_close_a_tree_early(seed):
    record = trial(seed)
    assert (record["family"], record["verdict"]) == ("dispatch", "right"), describe(record)


def test_bounds_that_propagation_pushes_beyond_all_sizes_raise_no_error():
    record = trial(21961)
    assert (record["status"], record["verdict"]) == ("proven_infeasible", "right"), describe(record)


def test_the_sample_has_every_family_way_and_status():
    problems, names = zip(*map(draw, SAMPLE), strict=True)
    assert {problem.family for problem in problems} == set(FAMILIES)
    assert set(names) == set(ways.WAYS)
    assert {problem.optimum for problem in problems} > {float("inf"), float("-inf")}
    assert sum(problem.linear and problem.duals for problem in problems) == len(SAMPLE) / 4


def test_an_exception_is_a_verdict(monkeypatch):
    monkeypatch.setitem(ways.WAYS, draw(0)[1], lambda problem: 1 / 0)
    record = trial(0)
    assert record["verdict"] == "traceback" and "ZeroDivisionError" in record["detail"]


def test_the_command_resumes_and_fails_on_a_wrong_answer(tmp_path):
    out, seeds = tmp_path / "out.jsonl", [s for s in range(30) if family_of(s).__name__ == "diet"]
    planted = trial(seeds[0]) | {"verdict": "false proof", "detail": "planted"}
    out.write_text(json.dumps(planted) + '\n{"seed": 24, "fam')
    arguments = "--count", "30", "--families", "diet", "--out", out
    run = subprocess.run([sys.executable, COMMAND, *arguments], capture_output=True, text=True)
    assert run.returncode == 1, run.stderr
    assert describe(planted) in run.stdout and "| diet | 2 | 1 | 2 | 0 | 1 |" in run.stdout
    assert [json.loads(line)["seed"] for line in out.read_text().splitlines()] == seeds
