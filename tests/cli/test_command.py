import csv
import json
import os
import re
import shlex
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from unittest import mock

import pytest

from pyomo_cbs.cli.progress import progress_line
from pyomo_cbs.options import ALGORITHMS, OPTIONS
from pyomo_cbs.plugin.answer import Progress
from pyomo_cbs.version import __version__

DISC = """
param radius default 1;
var x >= -9, <= 9;
var n integer >= -9, <= 9;
maximize height: x + n / 10;
subject to disc: x^2 + n^2 <= radius^2;
"""
NOISY = """
import os
import pyomo.environ as pyo

def build(centre=1):
    print("from Python")
    os.write(1, b"from a library")
    model = pyo.ConcreteModel()
    model.x = pyo.Var(["caf\\xe9\\x1b[2J"], bounds=(0, 5), domain=pyo.Integers)
    model.f = pyo.Objective(expr=sum((x - centre) ** 2 for x in model.x.values()))
    return model
"""


def test_a_readable_result(cbs):
    Path("a=b.mod").write_text(DISC)
    status, out, err = cbs("a=b.mod", "--set", "radius=2", "seed=4")
    table = dict(re.findall(r"^(\w+)  +(.*)$", out, re.MULTILINE))
    assert (status, table["n"]) == (0, "0")
    assert float(table["Objective"]) == float(table["x"]) == pytest.approx(2, abs=1e-4)
    assert table["Algorithm"] == "auto, seed 4"
    assert "evaluations" not in err


def test_json_is_all_that_is_printed(cbs):
    Path("noisy.py").write_text(NOISY)
    status, out, err = cbs("--json", "noisy.py", "--set", "centre=3", "--log")
    result = json.loads(out)
    assert (status, result["feasible"], result["objective"], result["seed"]) == (0, True, 0, 0)
    assert list(result["variables"].values()) == [3]
    assert {"status", "max_violation", "mean_violation", "evaluations", "seconds"} < set(result)
    assert all(text in err for text in ("from Python", "from a library", "evaluations"))


def test_a_name_cannot_control_the_terminal(cbs):
    Path("noisy.py").write_text(NOISY)
    out = cbs("noisy.py").out
    assert "café\\x1b" in out and "\x1b" not in out


def test_fixed_and_unused_variables_are_reported_too(cbs):
    Path("m.mod").write_text(
        "var size in {-2, 3}; var idle >= 4; var held;" + DISC + "fix held := 7;"
    )
    variables = json.loads(cbs("m.mod", "--json").out)["variables"]
    assert variables == pytest.approx({"size": -2, "idle": 4, "held": 7, "x": 1, "n": 0}, abs=1e-4)


def test_an_unused_variable_gets_the_nearest_value_that_it_may_take(cbs):
    Path("m.mod").write_text(f"""{DISC}
        var size in {{1, 3, 5}}, >= 2; var gap in {{0}} union [2, 3], := 1.5;
        var whole integer >= 0.2;""")
    variables = json.loads(cbs("m.mod", "--json").out)["variables"]
    assert [variables[name] for name in ("size", "gap", "whole")] == [3, 2, 1]


def test_a_python_model_runs_as_a_script_does(cbs):
    Path("plant").mkdir()
    Path("plant/simulator_of_plant.py").write_text("BEST = 2")
    Path("plant/m.py").write_text(
        "import argparse, pyomo.environ as pyo\n"
        "argparse.ArgumentParser().parse_args()\n"
        "model = pyo.ConcreteModel()\n"
        "model.x = pyo.Var(bounds=(0, 3), domain=pyo.Integers)\n"
        "model.miss = pyo.ExternalFunction(lambda x: x - __import__('simulator_of_plant').BEST)\n"
        "model.f = pyo.Objective(expr=model.miss(model.x) ** 2)\n"
    )
    assert json.loads(cbs("plant/m.py", "--json").out)["variables"] == {"x": 2}


def test_alternatives(cbs):
    result = json.loads(cbs("SC", "solutions=2", "--json").out)
    (other,) = result["alternatives"]  # the camel's two optima mirror each other
    mirrored = {name: -value for name, value in result["variables"].items()}
    assert other["variables"] == pytest.approx(mirrored, abs=1e-3)
    assert re.search(
        r"Best +Alternative 1\n\(objective\) +-1.0316\d+ +-1.0316", cbs("SC", "solutions=2").out
    )


def test_the_command_line_beats_a_script_which_beats_the_environment(cbs, monkeypatch):
    Path("disc.mod").write_text(DISC)
    Path("disc.run").write_text("model disc.mod; option cbs_options 'seed 2 algorithm=de'; solve;")
    monkeypatch.setenv("cbs_options", "seed=1 algorithm=cbs max_evaluations=50")
    result = json.loads(cbs("disc.run", "algorithm=dev", "--json").out)
    assert (result["seed"], result["algorithm"]) == (2, "dev")
    assert result["evaluations"] <= 50


@pytest.mark.parametrize(
    ("text", "statuses"),
    [
        (DISC + "s.t. far: x >= 2;", ("no_feasible_point", "proven_infeasible")),
        ("var x; minimize f: x;", ("unbounded",)),
        ("var x >= 1, <= 2; minimize f: log(-x);", ("no_feasible_point", "proven_infeasible")),
    ],
)
def test_without_a_solution(cbs, text, statuses):
    Path("m.mod").write_text(text)
    status, out, _ = cbs("m.mod", "--json")
    result = json.loads(out, parse_constant=pytest.fail)
    assert status == 1 and result["status"] in statuses
    status, out, _ = cbs("m.mod")
    assert status == 1 and result["status"] in out


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("", "no model is named"),
        ("seed=1", "no model is named"),
        ("absent.mod", "absent.mod: no such file"),
        ("broken.mod", "broken.mod:2:16: "),
        ("cut.nl", "cut.nl:2: the file is cut short"),
        ("two.py", "objectives"),
        ("GT sead=1", "Did you mean 'seed'"),
        ("GT seed=", "'seed' must be"),
        ("GT --seed 1", "unknown flag --seed .*key=value"),
        ("GT seed 1", "write seed=VALUE"),
        ("GT m.dat", "m.dat: only an AMPL model or an AbstractModel takes a data file"),
        ("GT reduction=3", "Unknown option .* --set reduction=3"),
        ("GT limit[2]=3", r"--set limit\[2\]=3"),
        ("broken", "Did you mean broken.mod"),
        ("GT --set", "expected one argument"),
        ("GT --set reduction", "NAME=VALUE"),
        ("GT --set ratio=2", "no parameter 'ratio'"),
    ],
)
def test_bad_input_gets_one_message(cbs, words, message):
    Path("broken.mod").write_text("var x;\nminimize f: x +;\n")
    Path("cut.nl").write_text("g3 1 1 0\n 1 0")
    Path("two.py").write_text(
        "from pyomo.environ import *\nmodel = ConcreteModel()\nmodel.x = Var()\n"
        "model.f = Objective([1, 2], rule=lambda m, i: i * m.x)\n"
    )
    status, out, err = cbs(*words.split())
    assert (status, out) == (2, "")
    assert re.match(f"cbs: .*{message}", err)


@pytest.mark.parametrize("flag", ["--help", "-?", "-="])
def test_help_has_every_option(cbs, flag):
    status, out, _ = cbs(flag)
    listed = set(re.findall(r"^  (\w+) ", out, re.MULTILINE))
    assert status == 0 and listed == {*OPTIONS, *(ALGORITHMS if flag != "-=" else ())}


def test_the_version_needs_no_numerical_library(installed):
    command = [sys.executable, "-X", "importtime", "-m", "pyomo_cbs", "-v"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert done.stdout == f"cbs {__version__}\n"
    assert not re.search("numpy|numba", done.stderr)


def test_a_missing_extra_says_what_to_install(installed, tmp_path):
    script = (
        "import sys; sys.modules['pandas'] = None\n"
        "from pyomo_cbs import *\n"
        "from pyomo_cbs.cli import main\n"
        "print(main(['study', 'GT', '--out', 'out']))\n"
        "study('GT')"
    )
    command = [sys.executable, "-c", script]
    done = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path)
    advice = "Studies need pandas: pip install 'pyomo-cbs[study]'"
    assert done.stdout == "2\n"
    assert f"cbs: {advice}" in done.stderr and f"ImportError: {advice}" in done.stderr


def test_a_scheduler_without_dask_says_what_to_install(cbs, monkeypatch):
    pytest.importorskip("pyomo_cbs.studies", exc_type=ImportError)
    monkeypatch.setitem(sys.modules, "distributed", None)
    status, _, err = cbs("study", "GT", "--out", "out", "--scheduler", "tcp://127.0.0.1:1")
    assert status == 2 and "pip install 'pyomo-cbs[distributed]'" in err


def test_running_out_of_memory_gets_one_message(cbs):
    Path("m.mod").touch()
    with mock.patch("pyomo_cbs.ampl.commands.script.read_text", side_effect=MemoryError):
        assert cbs("m.mod") == (2, "", "cbs: there is not enough memory for this model\n")


def test_a_terminal_shows_progress_and_ctrl_c_gives_the_best_point(installed):
    pty = pytest.importorskip("pty")
    screen, terminal = pty.openpty()
    command = ["cbs", "g07", "effort=inf", "time_limit=60", "threads=1", "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=terminal) as process:
        os.close(terminal)
        shown = b""
        while not re.search(rb"evaluations  best \d", shown):
            shown += os.read(screen, 1000)
        process.send_signal(signal.SIGINT)
        result = json.loads(process.communicate()[0])
    os.close(screen)
    assert (process.returncode, result["status"], result["feasible"]) == (0, "interrupted", True)


@pytest.mark.parametrize("is_gone", [False, True])
def test_progress_goes_on_past_a_terminal_that_nobody_reads(is_gone):
    screen, terminal = pytest.importorskip("pty").openpty()
    with open(terminal, "w") as stream, progress_line(stream) as progress:
        if is_gone:
            os.close(screen)
        reports = (progress(Progress(i, 0.0, 1.0, 0.0)) for i in range(5000))  # 250 kB
        with ThreadPoolExecutor(1) as search:
            try:
                assert len(search.submit(list, reports).result(timeout=30)) == 5000
            finally:
                if not is_gone:
                    os.close(screen)  # which would free a write that is stuck


def test_the_manuals_commands_run(cbs):
    manual = (Path(__file__).parents[2] / "docs" / "guide" / "command.md").read_text()
    lines = re.search(r"```sh\n(.*?)```", manual, re.DOTALL)[1].splitlines()
    assert [cbs(*shlex.split(line)[1:]).status for line in lines] == [0, 0, 0]


@pytest.mark.parametrize("file", ["coconut1/ex2_1_1.mod", "minlplib/alan.nl"])
def test_public_instances(cbs, benchmark_data, file):
    path = benchmark_data / "corpus" / file
    with open(benchmark_data / "corpus" / "best_known.csv") as table:
        best = next(row["best"] for row in csv.DictReader(table) if path.stem in row.values())
    result = json.loads(cbs(path, "--json").out)
    assert result["feasible"] and result["objective"] == pytest.approx(float(best), rel=1e-4)


EVERY_KERNEL = """
import importlib, pkgutil, pyomo_cbs
from pyomo_cbs.cli import main
from pyomo_cbs.jit.cache import Cache

assert main(["--compile"]) == 0
names = [module.name for module in pkgutil.walk_packages(pyomo_cbs.__path__, "pyomo_cbs.")]
for name in (name for name in names if not name.endswith("__main__")):
    for label, value in vars(importlib.import_module(name)).items():
        if isinstance(getattr(value, "_cache", None), Cache) and not value.overloads:
            print(name, label)
"""


def test_compile_leaves_no_kernel_out():
    printed = subprocess.check_output([sys.executable, "-c", EVERY_KERNEL], text=True)
    assert printed == "cbs: every kernel is compiled\n"
