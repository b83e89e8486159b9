"""The solver as a guest in someone's process."""

import gc
import logging
import multiprocessing
import os
import random
import subprocess
import sys
import warnings
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import psutil
import pyomo.environ as pyo
import pytest
import threadpoolctl

from pyomo_cbs import problems
from pyomo_cbs.codegen.machine import Library
from pyomo_cbs.options import check_options
from pyomo_cbs.plugin.solve import solve_model
from pyomo_cbs.search.core.context import Context

START_METHODS = multiprocessing.get_all_start_methods()
JOBS = [("coil_spring", "auto"), ("g07", "auto"), ("g06", "cbs"), ("pressure_vessel", "de")]


def solved(job):
    answer = solve_model(problems.get(job[0]), check_options({"algorithm": job[1]}))
    return answer.objective, answer.evaluations


@pytest.fixture(scope="module")
def one_by_one():
    return list(map(solved, JOBS))


def test_solves_in_several_threads(one_by_one):
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(solved, JOBS)) == one_by_one


@pytest.mark.parametrize("method", sorted({"fork", "spawn"} & set(START_METHODS)))
def test_solves_in_a_new_process(one_by_one, method):
    with multiprocessing.get_context(method).Pool(1) as pool:
        jobs = [(problems.get(name), algorithm) for name, algorithm in JOBS]
        pending = [
            pool.apply_async(solve_model, (model, check_options({"algorithm": algorithm})))
            for model, algorithm in jobs
        ]
        answers = [result.get(timeout=300) for result in pending]
    assert [(answer.objective, answer.evaluations) for answer in answers] == one_by_one


def global_state():
    return (
        random.getstate(),
        np.random.get_state()[1].tolist(),
        np.geterr(),
        sys.getrecursionlimit(),
        (logging.root.level, list(logging.root.handlers), logging.getLogger("pyomo").level),
        list(warnings.filters),
        dict(os.environ),
        [pool["num_threads"] for pool in threadpoolctl.threadpool_info()],
    )


def test_nothing_is_printed_and_global_state_is_left_alone(one_by_one, solve, capfd, recwarn):
    before = global_state()
    for name, algorithm in JOBS:
        solve(problems.get(name), algorithm=algorithm)
    assert global_state() == before
    assert capfd.readouterr() == ("", "") and not recwarn.list


FILTERS = """
import warnings, pyomo.environ as pyo, pyomo_cbs
import highspy, scipy.optimize, scipy.sparse.csgraph, pyomo_cbs.plugin.solve  # these add their own
before = list(warnings.filters)
results = pyo.SolverFactory("cbs").solve(pyomo_cbs.problems.get("cantilever"), effort=0.3)
m = pyo.ConcreteModel()
m.x = pyo.Var(range(2), domain=pyo.Integers, bounds=(0, 9))
m.row = pyo.Constraint(expr=3 * m.x[0] + 5 * m.x[1] >= 17)
m.cost = pyo.Objective(expr=2 * m.x[0] + 3 * m.x[1])
assert pyo.SolverFactory("cbs").solve(m).solver.bound_source == "HiGHS"
assert warnings.filters == before
"""


def test_the_first_solves_of_a_process_leave_no_filter_of_warnings():
    subprocess.run([sys.executable, "-c", FILTERS], check=True)


UNUSED = """
import sys, pyomo.environ as pyo, pyomo_cbs
pyo.SolverFactory("cbs").solve(pyomo_cbs.problems.get("speed_reducer"))
assert not {"highspy", "feral", "pyscipopt"} & sys.modules.keys()
"""


def test_a_solve_loads_no_module_that_it_does_not_use():
    subprocess.run([sys.executable, "-c", UNUSED], check=True)


def test_numbas_file_of_settings_is_read(tmp_path):
    pytest.importorskip("yaml")
    (tmp_path / ".numba_config.yaml").write_text("cache_dir: chosen\n")
    code = "import pyomo_cbs.jit, numba; assert numba.config.CACHE_DIR == 'chosen'"
    environment = {k: v for k, v in os.environ.items() if k != "NUMBA_CACHE_DIR"}
    subprocess.run([sys.executable, "-c", code], check=True, cwd=tmp_path, env=environment)


def test_blas_has_one_thread_during_a_search(disc, solve):
    counts = set()

    def cost(x, y):
        if len(counts) < 2 and x < 0:
            pools = threadpoolctl.threadpool_info()
            counts.update(pool["num_threads"] for pool in pools if pool["user_api"] == "blas")
        return x + y

    disc.box = pyo.ExternalFunction(cost)
    disc.cost.set_value(disc.box(disc.x, disc.y))
    solve(disc, max_evaluations=20)
    assert counts == {1}


def alive_after(solve, seeds, **options):
    for seed in seeds:
        m = pyo.ConcreteModel()
        m.x = pyo.Var(range(3), bounds=(-2, 2))
        m.cost = pyo.Objective(expr=sum(pyo.sin(x * (1 + seed / 999)) for x in m.x.values()))
        m.ball = pyo.Constraint(expr=sum(x**2 for x in m.x.values()) <= 1 + seed / 999)
        solve(m, **options)
    del m
    for _ in range(2):  # what Uno lets go in one pass is found in the next
        gc.collect()
    kinds = Counter(map(type, gc.get_objects()))
    return [kinds[kind] for kind in (Library, Context, pyo.ConcreteModel)]


@pytest.mark.parametrize(
    "options",
    [
        {"algorithm": "dev", "max_evaluations": 6000},
        {"max_evaluations": 4},  # it ends inside a local search
        {"effort": 0.1, "threads": 2},
    ],
    ids=str,
)
def test_nothing_of_a_solve_stays_alive(solve, options):
    assert alive_after(solve, [0], **options) == alive_after(solve, range(1, 6), **options)


def test_machine_code_is_freed(solve):
    resident = []
    for seeds in (range(20), range(20, 120)):
        alive_after(solve, seeds, algorithm="dev", max_evaluations=6000, polish=False)
        resident.append(psutil.Process().memory_info().rss)
    assert resident[1] - resident[0] < 100 * 20_000  # bytes


KERNEL = """
import sys

from pyomo_cbs import jit

@jit.kernel_helper
def add(x, y):
    return x + y

@jit.kernel
def double(x):
    return add(x, x)

@jit.kernel
def broken(x):
    return x.nothing

if __name__ == "__main__":
    if sys.argv[1] == "broken":
        try:
            broken(1)
        except Exception:
            print(jit.compilation_seconds() == jit.compilation_seconds())
    elif sys.argv[1] == "other-numba":
        import numba.core.typed_passes
        numba.core.typed_passes.NativeLowering = None
        print(double(3), jit.pipeline.compiler_class().__name__)
    elif sys.argv[1] == "shortcut":
        print(jit.pipeline.compiler_class().__name__)
    elif sys.argv[1] == "read-only":
        jit.cache._is_writable = lambda folder: False  # permissions do not stop root
        print(double(3))
    elif sys.argv[1] == "hurry":
        import time, kernels
        jit.time_left.set(lambda: 1.0)
        try:
            with jit.waiting_only_with(2.0):
                kernels.double(3)
        except jit.NotCompiledError as compilation:
            print("waited", end=" ")
            while not compilation.is_over():
                time.sleep(0.05)
        print(kernels.double(3), round(jit.compilation_seconds() > 0))
    else:
        print(double(eval(sys.argv[1])))
"""


@pytest.fixture
def start(tmp_path):
    """Starts a process that calls a kernel which no process has compiled before."""
    (tmp_path / "kernels.py").write_text(KERNEL)

    def start(argument, **environment):
        inherited = {k: v for k, v in os.environ.items() if k != "NUMBA_CACHE_DIR"}
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        command = [sys.executable, tmp_path / "kernels.py", argument]
        return subprocess.Popen(command, env=inherited | environment, **pipes)

    return start


def outcome(process):
    """What it printed, and whether it announced a compilation."""
    out, err = process.communicate(timeout=300)
    assert process.returncode == 0, err
    return out.strip(), "compiling" in err


def test_two_first_runs_at_once_and_a_damaged_cache(start, tmp_path):
    first = [start("3"), start("1.25")]
    assert list(map(outcome, first)) == [("6", True), ("2.5", True)]
    assert [outcome(start(x)) for x in ("3", "1.25")] == [("6", False), ("2.5", False)]
    for path in (tmp_path / "__pycache__").glob("*.nbc"):
        path.write_bytes(path.read_bytes()[:40])
    assert [outcome(start("3")) for _ in range(2)] == [("6", True), ("6", False)]


def test_a_kernel_with_damaged_machine_code_is_compiled_again(start, tmp_path):
    """A power cut may leave a block of zeros, with which the file still unpickles."""
    assert outcome(start("3")) == ("6", True)
    (path,) = (tmp_path / "__pycache__").glob("*.nbc")
    content = bytearray(path.read_bytes())
    first = max(content.find(b"\x7fELF"), 200) + 64
    content[first : first + 256] = bytes(256)
    path.write_bytes(content)
    assert [outcome(start("3")) for _ in range(2)] == [("6", True), ("6", False)]


def test_plain_numba_compiles_where_the_shortcut_fails(start):
    assert outcome(start("shortcut"))[0] == "CalleeCompiler"
    assert outcome(start("other-numba")) == ("6 Compiler", True)


@pytest.mark.skipif(sys.platform != "linux", reason="the user's cache folder is set as on Linux")
def test_an_installation_that_cannot_be_written_to(start, tmp_path):
    blocked = tmp_path / "__pycache__"
    blocked.touch()  # a file where the folder should be stops root too, unlike a permission
    home = {"XDG_CACHE_HOME": str(tmp_path / "cache")}
    assert [outcome(start("3", **home)) for _ in range(2)] == [("6", True), ("6", False)]
    assert "in every process" in start("3", XDG_CACHE_HOME=str(blocked)).communicate()[1]


def test_a_filled_cache_is_read_where_nothing_can_be_written(start):
    assert [outcome(start(x)) for x in ("3", "read-only")] == [("6", True), ("6", False)]


def test_with_little_time_another_process_compiles(start):
    assert [outcome(start(x)) for x in ("hurry", "hurry")] == [("waited 6 0", True), ("6 0", False)]


def test_numbas_switch_for_plain_python_is_named(start):
    assert "NUMBA_DISABLE_JIT is set" in start("3", NUMBA_DISABLE_JIT="1").communicate()[1]


def test_the_clock_runs_again_after_a_compilation_fails(start):
    assert outcome(start("broken")) == ("True", True)
