"""Real processes: local workers, a user's pool, a Dask cluster on the loopback, and kills."""

import functools
import json
import multiprocessing
import operator
import os
import signal
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

import pandas as pd
import psutil
import pyomo.environ as pyo
import pytest
from study_models import QUICK, box, fragile, gated, rows, wait_for

from pyomo_cbs.cli import main
from pyomo_cbs.studies import Study, execution
from pyomo_cbs.studies.cases import Cases
from pyomo_cbs.studies.digest import model_digest
from pyomo_cbs.studies.parcels import Parcel, Unpacked
from pyomo_cbs.studies.run import Task
from pyomo_cbs.studies.subjects import subjects

AREAS = {"area": [1, 2, 3, 4, 5, 6]}
WORDS = ["--algorithms", "de", *(f"{name}={value}" for name, value in QUICK.items())]


def start(stack, *arguments, **more):
    process = stack.enter_context(subprocess.Popen([sys.executable, "-m", *arguments], **more))
    stack.callback(process.kill)
    return process


def waiting_processes(folder):
    return {int(path.suffix[1:]) for path in folder.glob("[4-6].*")}


def has_ended(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.parametrize("pool", [False, True], ids=["workers", "broken-pool"])
def test_a_run_that_raises_or_crashes_fails_alone(run, pool):
    areas = {"area": [2, 3, 1, 4]}
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as executor:
        where = {"executor": executor} if pool else {"executor": None, "workers": 1}
        result = run(fragile, areas, **where)
    assert result.failures["message"].to_dict() == {
        0: "RuntimeError: no <b>steel</b> today",
        1: "the worker process ended with exit status 7",
    }
    expected = rows(run({"fragile": box}, areas))
    pd.testing.assert_frame_equal(rows(result).drop([0, 1]), expected.drop([0, 1]))


@pytest.mark.parametrize("stop", [signal.SIGKILL, signal.SIGINT], ids=["kill", "ctrl-c"])
def test_a_stopped_study_resumes(run, tmp_path, stop):
    script, out = tmp_path / "gated.py", tmp_path / "study"
    source = Path(__file__).parents[1] / "study_models.py"
    script.write_text(f"{source.read_text()}\nbuild = lambda area: gated({str(tmp_path)!r}, area)")
    words = ["study", str(script), "--out", str(out), "--set", "area=1,2,3,4,5,6", *WORDS]
    words += ["--workers", "1"]
    log = out / "runs.jsonl"
    with ExitStack() as stack:
        process = start(stack, "pyomo_cbs", *words)
        (worker,) = wait_for(lambda: waiting_processes(tmp_path))
        wait_for(lambda: log.read_bytes().count(b"\n") == 3)
        process.send_signal(stop)
        assert process.wait(60) == {signal.SIGKILL: -9, signal.SIGINT: 130}[stop]
    wait_for(lambda: has_ended(worker))

    before = log.read_bytes()
    (tmp_path / "open").touch()
    run(script, AREAS, out=out)
    assert log.read_bytes().startswith(before)
    assert [json.loads(line)["run"] for line in log.read_bytes().splitlines()] == list(range(6))
    pd.testing.assert_frame_equal(rows(Study(out)), rows(run({"gated": box}, AREAS)))


@pytest.mark.parametrize(("megabytes", "waiting"), [(0, 100), (4, 8), (40, 6)])
def test_an_executor_is_handed_fewer_tasks_of_a_large_model(megabytes, waiting):
    parcel = Parcel(bytes(megabytes * 2**20))
    tasks = iter([Task({}, parcel, {})] * 100)
    with ThreadPoolExecutor(3) as executor, execution.Execution(executor) as context:
        results = context.map(id, tasks)
        next(results)
        assert 100 - operator.length_hint(tasks) == waiting
        assert len(list(results)) == 99


def test_the_workers_keep_to_a_containers_quota(monkeypatch):
    monkeypatch.setattr("pyomo_cbs.cores.quota", lambda _: 1)
    with execution.Execution() as running:
        assert running._size == 1


def test_planning_does_not_load_numba():
    code = "import sys, pyomo_cbs.studies.launch; print({'numba'} & {*sys.modules})"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


@pytest.fixture
def cluster(tmp_path_factory):
    """A client of a scheduler and two workers, which cannot import the tests' modules."""
    distributed = pytest.importorskip("distributed")
    home = tmp_path_factory.mktemp("cluster")
    more = {"cwd": home, "stderr": subprocess.DEVNULL}
    more["env"] = os.environ | {"PYTHONPATH": str(Path(__file__).parents[2])}
    flags = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    flags += ["--scheduler-file", str(home / "scheduler.json")]
    with ExitStack() as stack:
        start(stack, "distributed.cli.dask_scheduler", "--port", "0", *flags, **more)
        for _ in range(2):
            worker = ["distributed.cli.dask_worker", "--no-nanny", "--nthreads", "1"]
            start(stack, *worker, "--local-directory", str(home), *flags, **more)
        client = stack.enter_context(distributed.Client(scheduler_file=flags[-1], timeout=120))
        client.wait_for_workers(2, 120)
        yield client


def test_dask_gives_the_serial_rows_though_a_worker_is_killed(run, cluster, tmp_path):
    serial = rows(run({"gated": box}, AREAS, runs=2))
    pd.testing.assert_frame_equal(
        rows(run({"gated": box()}, AREAS, runs=2, executor=cluster)), serial
    )

    words = ["study", "g08", "--out", str(tmp_path / "g08"), "--runs", "2", "--quiet", *WORDS]
    assert main([*words, "--scheduler", cluster.scheduler.address]) == 0
    pd.testing.assert_frame_equal(rows(Study(tmp_path / "g08")), rows(run("g08", runs=2)))

    workers = set(cluster.run(os.getpid).values())
    with ThreadPoolExecutor(1) as background:
        model = functools.partial(gated, str(tmp_path))
        pending = background.submit(run, model, AREAS, runs=2, executor=cluster)
        try:
            victim = wait_for(lambda: workers & waiting_processes(tmp_path)).pop()
            os.kill(victim, signal.SIGKILL)
        finally:
            (tmp_path / "open").touch()
        pd.testing.assert_frame_equal(rows(pending.result(120)), serial)


def test_a_run_that_kills_dask_workers_fails_alone(run):
    distributed = pytest.importorskip("distributed")
    import dask

    settings = {"n_workers": 1, "threads_per_worker": 1, "silence_logs": 50}
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        distributed.LocalCluster(
            host="127.0.0.1", dashboard_address="127.0.0.1:0", **settings
        ) as c,
        distributed.Client(c) as client,
    ):
        result = run(fragile, {"area": [3, 1]}, executor=client)
    assert list(result.runs["feasible"]) == [False, True]
    assert "exit status 7" in result.runs["message"][0]


@pytest.mark.parametrize(
    "files",
    [
        {"a/m.mod": "param k; include ../b/x.mod;", "a/m.dat": "param k := 7;"}
        | {"b/x.mod": "var x <= k; maximize f: x;"},
        {
            "a/m.py": "from part import model",
            "a/part.py": "from pyomo.core import *\n"
            "model = ConcreteModel(); model.x = Var(bounds=(0, 7))",
        },
    ],
    ids=["mod", "py"],
)
def test_files_travel_with_what_they_include(tmp_path, files):
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text)
    (subject,) = subjects([tmp_path / name for name in files if name.startswith("a/m.")])
    parcel, _ = subject.pack(Cases([], [[]]))
    for name in files:
        (tmp_path / name).unlink()
    assert Unpacked(parcel).model(0, {}).x.ub == 7


def test_a_deep_model_with_a_callback_travels_unchanged():
    m = box()
    m.callback = pyo.ExternalFunction(abs)
    shared = deep = m.callback(m.covered) + m.side[1]
    for _ in range(5000):
        deep = pyo.sin(deep) + shared
    m.deep = pyo.Constraint(expr=deep <= 1)
    (subject,) = subjects(m)
    parcel, digest = subject.pack(Cases([], [[]]))
    copy = Unpacked(parcel).model(0, {})
    assert model_digest(copy) == digest
    assert pyo.value(copy.deep.body) == pyo.value(m.deep.body)
    copy.deep.set_value(copy.deep.body <= 2)
    assert model_digest(copy) != digest
