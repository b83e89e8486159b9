import os
import signal
import sysconfig
import threading
from pathlib import Path

import psutil
import pytest

from pyomo_cbs.search.core.child import Child


def pytest_configure():
    os.environ["CBS_STRICT"] = "1"  # or a solve would outlive a bug of ours, and hide it
    # Pyomo looks for the `cbs` command on PATH, and the environment may not be activated.
    os.environ["PATH"] = os.pathsep.join([sysconfig.get_path("scripts"), *os.get_exec_path()])
    # A background job ignores Ctrl-C, and so would the processes that tests mean to interrupt.
    if signal.getsignal(signal.SIGINT) is signal.SIG_IGN:
        signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(scope="session", autouse=True)
def kernels():
    """A time limit counts compilation, so no test may be the first to need a kernel."""
    from pyomo_cbs.cli.compile import compile_default

    if "NUMBA_CPU_NAME" not in os.environ:  # a run for another processor has no time limits
        compile_default()


@pytest.fixture(scope="session")
def benchmark_data():
    """The folder of public benchmark data (corpus/, cec/), which is not part of the project."""
    folder = Path(os.environ.get("CBS_BENCHMARK_DATA", Path(__file__).parents[2] / "shared"))
    if not (folder / "corpus").is_dir():
        pytest.skip("needs the public benchmark data; set CBS_BENCHMARK_DATA to its folder")
    return folder


@pytest.fixture
def forgiving(monkeypatch):
    """Solves outlive a failing library, subsolver or process, as they do outside the tests."""
    monkeypatch.delenv("CBS_STRICT")


@pytest.fixture
def children(monkeypatch):
    """The processes that solves start. All must have ended with them, and their threads too."""
    started, start, threads = [], Child.__init__, threading.active_count()

    def recording(self, program):
        start(self, program)
        started.append(psutil.Process(self._process.pid))

    monkeypatch.setattr(Child, "__init__", recording)
    yield started
    assert not any(child.is_running() for child in started)
    assert threading.active_count() <= threads
