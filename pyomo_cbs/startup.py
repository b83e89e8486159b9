"""Keep a new process from loading what it will not use, and from loading the rest slowly."""

import atexit
import contextlib
import gc
import importlib.util
import sys
from collections.abc import Iterator
from types import ModuleType
from typing import Any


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


class _StandIn(ModuleType):
    """It imports the module itself if anything is asked of it."""

    def __getattr__(self, name: str) -> Any:
        self.withdraw()
        return getattr(importlib.import_module(self.__name__), name)

    def withdraw(self) -> None:
        if sys.modules.get(self.__name__) is self:
            sys.modules.pop(self.__name__, None)


@contextlib.contextmanager
def import_deferred(name: str) -> Iterator[None]:
    """Within this, to import a module, if it is installed, does not yet load it.

    A submodule is not set on its package, which must be one that loads its parts on first use.
    """
    stand_in = _StandIn(name)
    if name not in sys.modules and importlib.util.find_spec(name.partition(".")[0]):
        sys.modules.setdefault(name, stand_in)
    try:
        yield
    finally:
        stand_in.withdraw()


def import_scipy_alone() -> None:
    """Pyomo hooks the import of SciPy, which numba makes too, to load `scipy.stats` and more.

    That takes most of a second. SciPy loads its parts on first use anyway, so none is missed.
    The same goes for `numpy.testing`, which Pyomo loads with numpy.
    """
    spec = None if "scipy" in sys.modules else importlib.util.find_spec("scipy")
    if spec and (loader := getattr(spec.loader, "_loader", None)):
        spec.loader = loader
        sys.modules["scipy"] = module = importlib.util.module_from_spec(spec)
        try:
            with import_deferred("numpy.testing"):
                loader.exec_module(module)
        except BaseException:
            del sys.modules["scipy"]
            raise
