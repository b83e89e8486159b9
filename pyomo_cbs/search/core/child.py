"""A child process that exchanges pickled messages. It cannot hang us, and can be ended at once.

This file is also the child's script, so its top imports nothing of ours, which would take a second.
"""

import contextlib
import functools
import gc
import os
import pickle
import queue
import runpy
import signal
import subprocess
import sys
import threading
from collections.abc import Callable
from typing import IO, Any

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


Serve = Callable[["queue.SimpleQueue[Any]", Callable[..., None]], None]


class Child:
    """It runs `serve(messages, send)`, and its messages are tuples.

    `program` is a file that defines `serve`, for a new interpreter; or that function, for a fork.
    The last message is ("error", text) after an exception there, or ("crash", cause) if it dies.
    """

    def __init__(self, program: str | Serve) -> None:
        self._process: Any
        if isinstance(program, str):
            self._process = subprocess.Popen(
                [sys.executable, "-P", __file__, program],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                env=os.environ | _ONE_THREAD,
                start_new_session=True,  # Ctrl-C is for us to handle; Windows has groups instead
                creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
            )
        else:
            from pyomo_cbs.search.core.forking import Forked

            self._process = Forked(functools.partial(_main, program))
        self._inbox: queue.SimpleQueue[tuple[Any, ...]] = queue.SimpleQueue()
        self._outbox: queue.SimpleQueue[bytes] = queue.SimpleQueue()
        self._threads = [threading.Thread(target=f, daemon=True) for f in (self._read, self._write)]
        for thread in self._threads:
            thread.start()
        self.send(sys.path)

    def send(self, message: Any) -> None:
        self._outbox.put(pickle.dumps(message))

    @property
    def has_news(self) -> bool:
        return not self._inbox.empty()

    def receive(self, seconds: float) -> tuple[Any, ...] | None:
        try:
            return self._inbox.get(timeout=seconds)
        except queue.Empty:
            return None

    def close(self) -> None:
        self._process.kill()
        self._outbox.put(b"")
        self._process.wait()
        for thread in self._threads:
            thread.join()

    def _write(self) -> None:
        assert self._process.stdin
        with contextlib.suppress(OSError), self._process.stdin as pipe:
            while message := self._outbox.get():
                pipe.write(message)
                pipe.flush()

    def _read(self) -> None:
        assert self._process.stdout
        # A message that a crash has cut off may fail in any way.
        with contextlib.suppress(Exception), self._process.stdout as pipe:
            while True:
                self._inbox.put(pickle.load(pipe))
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._process.wait(1)
        code = self._process.returncode
        if code is None:
            cause = "an unreadable message"
        else:
            cause = f"exit status {code}" if code >= 0 else f"signal {-code}"
            cause += f" ({signal.strsignal(-code)})" if code < 0 else ""
        self._inbox.put(("crash", cause))


def _listen(pipe: IO[bytes], messages: "queue.SimpleQueue[Any]") -> None:
    try:
        while True:
            messages.put(pickle.load(pipe))
    finally:
        os._exit(0)  # the parent has gone


def _load(program: str) -> Serve:
    gc.disable()  # it would visit all that is imported, again and again
    serve = runpy.run_path(program)["serve"]
    gc.freeze()
    gc.enable()
    return serve


def _main(program: str | Serve, orders: IO[bytes], replies: IO[bytes]) -> None:
    for stream in (1, 2):  # solvers' libraries print
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream)
    messages: queue.SimpleQueue[Any] = queue.SimpleQueue()

    def send(*message: Any) -> None:
        pickle.dump(message, replies)
        replies.flush()

    try:
        sys.path[:] = pickle.load(orders)
        # The imports end before any message needs them.
        serve = _load(program) if isinstance(program, str) else program
        threading.Thread(target=_listen, args=(orders, messages)).start()
        serve(messages, send)
    except Exception as error:
        send("error", f"{type(error).__name__}: {error}")
    finally:
        os._exit(0)


if __name__ == "__main__":
    _main(sys.argv[1], os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb"))
