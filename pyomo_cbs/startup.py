"""Keep the garbage collector from slowing the start and the end of a process."""

import atexit
import contextlib
import gc
from collections.abc import Iterator


@contextlib.contextmanager
def collector_paused() -> Iterator[None]:
    """For imports and passes over a graph, whose new objects it would visit again and again."""
    running = gc.isenabled()
    if running:  # or else another thread may be about to restart it
        gc.disable()
    try:
        yield
    finally:
        if running:
            gc.enable()


def exit_without_collecting() -> None:
    """Leave all objects to the operating system; to free numba's takes an eighth of a short solve.

    This is only for a process that runs no code of the user's, whose files may wait to be closed.
    """
    atexit.register(gc.freeze)
