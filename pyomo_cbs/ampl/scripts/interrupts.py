"""Ctrl-C during a solve."""

import signal
import socket
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from pyomo_cbs.interrupts import handling_interrupts, interrupting_signals


@contextmanager
def deferring_interrupts() -> Iterator[Callable[[], bool]]:
    """Gives what tells whether Ctrl-C has been pressed. Raising it would lose HiGHS's point."""
    pressed: list[int] = []
    with handling_interrupts(lambda number, _: pressed.append(number)):
        yield lambda: bool(pressed)


@contextmanager
def watching_interrupts() -> Iterator[Callable[[], bool]]:
    """The same, for a search, which has its own handler and may finish without a word of it."""
    if not (numbers := interrupting_signals()):
        yield lambda: False
        return
    listener, bell = socket.socketpair()
    with listener, bell:
        listener.setblocking(False)
        bell.setblocking(False)
        previous = signal.set_wakeup_fd(bell.fileno(), warn_on_full_buffer=False)

        def was_pressed() -> bool:
            with suppress(BlockingIOError):
                return not set(numbers).isdisjoint(listener.recv(4096))
            return False

        try:
            if previous != -1:  # an event loop is listening, and must go on hearing its signals
                signal.set_wakeup_fd(previous)
            yield was_pressed
        finally:
            signal.set_wakeup_fd(previous)
