"""Keep a new process from loading what it will not use, and from loading the rest slowly."""

import atexit
import contextlib
import gc
import importlib.machinery
import importlib.util
import sys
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


def import_scipy_alone() -> None:
    """Pyomo hooks the import of SciPy, which numba makes too, to load `scipy.stats` and more.

    That takes most of a second. SciPy loads its parts on first use anyway, so none is missed.
    """
    spec = None if "scipy" in sys.modules else importlib.machinery.PathFinder.find_spec("scipy")
    if spec and spec.loader:
        sys.modules["scipy"] = module = importlib.util.module_from_spec(spec)
        try:
            spec.loader.exec_module(module)
        except BaseException:
            del sys.modules["scipy"]
            raise
