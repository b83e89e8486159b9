"""A library that is loaded on first use, and switched off if it is missing or keeps failing."""

import contextlib
import logging
import os
import signal
import threading
import traceback
from collections import Counter
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from types import TracebackType
from typing import Any

logger = logging.getLogger("pyomo_cbs")

_MOST_FAILURES = 3  # in one solve
_PACKAGE = __name__.partition(".")[0]
_failures: ContextVar[Counter[str]] = ContextVar("failures")
_failures_between_solves = Counter[str]()


class BackendError(Exception):
    """A library is off, or has failed. The failure is counted, and any warning has been given."""

    def __init__(self, message: str, library: "Library | None" = None) -> None:
        super().__init__(message)
        self.is_final = library is None or not library.is_on()  # another try is of no use


class UnsuitableError(Exception):
    """A solver does not take this problem, which is no fault of its own."""


def is_strict() -> bool:
    """Whether a failure that a solve could outlive ends it instead. Child processes inherit it."""
    return os.environ.get("CBS_STRICT", "0") not in ("", "0")


def describe(error: BaseException) -> str:
    return f"{type(error).__name__}: {error}".rstrip(":. ")


def version_of(distribution: str) -> str:
    from importlib import metadata

    try:
        return f"{distribution} {metadata.version(distribution)}"
    except metadata.PackageNotFoundError:
        return f"{distribution}, which is not installed"


def is_from_signal(error: BaseException) -> bool:
    """Whether a signal's handler raised it, as for a timeout. It is not the fault of what ran."""
    handlers = map(signal.getsignal, signal.valid_signals())
    codes = {getattr(getattr(handler, "func", handler), "__code__", None) for handler in handlers}
    return any(frame.f_code in codes for frame, _ in traceback.walk_tb(error.__traceback__))


def _is_failure(error: BaseException) -> bool:
    """A panic in a library that is written in Rust is no Exception."""
    is_error = isinstance(error, Exception) or type(error).__name__ == "PanicException"
    return is_error and not is_from_signal(error)


def _is_from_callback(error: BaseException) -> bool:
    """Whether it arose in a function of ours that the library had called."""
    modules = (f.f_globals.get("__name__", "") for f, _ in traceback.walk_tb(error.__traceback__))
    return any(m.startswith(f"{_PACKAGE}.") and not m.startswith(__package__) for m in modules)


@contextlib.contextmanager
def counting_failures_anew() -> Iterator[None]:
    """Around a solve, so that a library which fails on one model is still tried on the next."""
    token = _failures.set(Counter())
    try:
        yield
    finally:
        _failures.reset(token)


class Library:
    """`with library as module:` turns whatever the library raises into a `BackendError`.

    `load` imports it. `probe` solves a tiny problem, and says whether the answer is right.
    `instead` is a sentence on what happens without it. One that is not required may be missing
    without a warning.
    """

    def __init__(
        self,
        name: str,
        distribution: str,
        instead: str,
        load: Callable[[], Any],
        probe: Callable[[], bool] = lambda: True,
        is_required: bool = True,
    ) -> None:
        self.name, self._distribution, self._instead = name, distribution, instead
        self._load, self._probe, self._lock = load, probe, threading.RLock()
        self._is_required = is_required
        self._module: Any = None
        self._fault: str | None = None  # why it cannot be used in this process
        self._is_tried = self._is_probing = False

    def is_on(self) -> bool:
        if not self._is_tried:
            with self._lock:
                if not self._is_tried and not self._is_probing:
                    self._try()
        return self._fault is None and self._counts()[self.name] < _MOST_FAILURES

    def _try(self) -> None:
        self._is_probing = True
        try:
            self._module = self._load()
            if not self._probe():
                raise ArithmeticError("its answer to a trial problem is wrong")
        except BaseException as error:
            is_expected = isinstance(error, ModuleNotFoundError) and not self._is_required
            if not _is_failure(error) or (is_strict() and not is_expected):
                raise
            self._fault = f"cannot be used ({describe(error)})"
            if not is_expected:
                self._warn(self._fault)
        finally:
            self._is_probing = False
        self._is_tried = True

    @staticmethod
    def _counts() -> Counter[str]:
        return _failures.get(_failures_between_solves)

    def _warn(self, fault: str) -> None:
        title = f"{self.name} ({version_of(self._distribution)})"
        logger.warning("%s is switched off: it %s. %s", title, fault, self._instead)

    def __enter__(self) -> Any:
        if not self.is_on():
            raise BackendError(f"{self.name} {self._fault or 'has failed too often'}")
        return self._module

    def __exit__(self, _: object, error: BaseException | None, __: TracebackType | None) -> None:
        if error is None or isinstance(error, BackendError) or _is_from_callback(error):
            return
        if self._is_probing or is_strict() or not _is_failure(error):
            return
        counts = self._counts()
        counts[self.name] += 1
        if counts[self.name] == _MOST_FAILURES:
            self._warn(f"has failed {_MOST_FAILURES} times in this solve ({describe(error)})")
        raise BackendError(f"{self.name} failed ({describe(error)})", self) from error
