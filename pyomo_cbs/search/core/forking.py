"""A copy of this process, which starts at once and has all that was imported and compiled."""

import contextlib
import gc
import os
import signal
import subprocess
import sys
import threading
import time
import warnings
from collections.abc import Callable
from typing import IO

from pyomo_cbs.backends import highs


def is_safe() -> bool:
    """Another thread may hold a lock that nobody would release, and macOS's libraries forbid it."""
    return sys.platform == "linux" and threading.active_count() == 1


class Forked:
    """As much of `subprocess.Popen` as a `Child` needs. `main` gets the ends of the two pipes."""

    def __init__(self, main: Callable[[IO[bytes], IO[bytes]], object]) -> None:
        highs.end_threads()
        (orders, stdin), (stdout, replies) = os.pipe(), os.pipe()
        with warnings.catch_warnings():  # about the threads of BLAS, which prepares for a fork
            warnings.simplefilter("ignore", DeprecationWarning)
            self.pid = os.fork()
        if not self.pid:
            try:
                gc.freeze()  # or the parent's garbage would close its files and folders here too
                os.setsid()  # Ctrl-C is for the parent to handle
                os.close(stdin)
                os.close(stdout)
                main(os.fdopen(orders, "rb"), os.fdopen(replies, "wb"))
            finally:
                os._exit(0)
        os.close(orders)
        os.close(replies)
        self.stdin, self.stdout = os.fdopen(stdin, "wb"), os.fdopen(stdout, "rb")
        self.returncode: int | None = None
        self._lock = threading.Lock()

    def _has_ended(self) -> bool:
        if self.returncode is None:
            try:
                pid, status = os.waitpid(self.pid, os.WNOHANG)
            except ChildProcessError:  # the program ignores SIGCHLD, so it is reaped already
                pid, status = self.pid, 0
            self.returncode = os.waitstatus_to_exitcode(status) if pid else None
        return self.returncode is not None

    def kill(self) -> None:
        with self._lock, contextlib.suppress(ProcessLookupError):
            if not self._has_ended():
                os.kill(self.pid, signal.SIGKILL)

    def wait(self, timeout: float = float("inf")) -> None:
        end = time.monotonic() + timeout
        while time.monotonic() < end:
            with self._lock:
                if self._has_ended():
                    return
            time.sleep(0.002)
        raise subprocess.TimeoutExpired("fork", timeout)
