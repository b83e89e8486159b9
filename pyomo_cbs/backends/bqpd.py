"""The global state of BQPD, Uno's Fortran QP solver, where the extension module exports it."""

import contextlib
import ctypes
from typing import Any

# Common blocks, and their sizes. A run changes its settings there, and no option resets them.
_SETTINGS = {"epsc_": 24, "refactorc_": 8, "repc_": 24}
_initial: list[tuple[ctypes.Array[ctypes.c_char], bytes]] = []


def attach(unopy: Any) -> None:
    """Note the first settings. Uno works without this, so any failure is passed over."""
    with contextlib.suppress(AttributeError, OSError, ValueError):
        library = ctypes.CDLL(unopy.unopy.__file__)
        for name, size in () if _initial else _SETTINGS.items():
            block = (ctypes.c_char * size).in_dll(library, name)
            _initial.append((block, block.raw))


def reset() -> None:
    """Restore the first settings, so that no search depends on those before it in the process."""
    for block, content in _initial:
        block.raw = content
