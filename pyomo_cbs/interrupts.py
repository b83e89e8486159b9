"""The signals that ask us to stop: Ctrl-C, and for the command also SIGTERM."""

import contextlib
import signal
import threading
from collections.abc import Callable, Iterator
from types import FrameType


def _with_handler(handler: object, *numbers: int) -> list[int]:
    if threading.current_thread() is not threading.main_thread():
        return []
    return [number for number in numbers if signal.getsignal(number) is handler]


def interrupting_signals() -> list[int]:
    """Those that would raise KeyboardInterrupt here. A program may have its own use for them."""
    return _with_handler(signal.default_int_handler, signal.SIGINT, signal.SIGTERM)


@contextlib.contextmanager
def handling_interrupts(handler: Callable[[int, FrameType | None], object]) -> Iterator[None]:
    numbers = interrupting_signals()
    try:
        for number in numbers:
            signal.signal(number, handler)
        yield
    finally:
        for number in numbers:
            signal.signal(number, signal.default_int_handler)


@contextlib.contextmanager
def terminating_as_by_ctrl_c() -> Iterator[None]:
    """A batch system ends a job with SIGTERM, and leaves it some seconds to save its work."""
    numbers = _with_handler(signal.SIG_DFL, signal.SIGTERM)
    try:
        for number in numbers:
            signal.signal(number, signal.default_int_handler)
        yield
    finally:
        for number in numbers:
            signal.signal(number, signal.SIG_DFL)
