"""The global state of BQPD, Uno's Fortran QP solver, where the extension module exports it."""

import contextlib
import ctypes
import os
from typing import Any

# Common blocks, and their sizes. A run changes its settings there, and no option resets them.
_SETTINGS = {"epsc_": 24, "refactorc_": 8, "repc_": 24}
_initial: list[tuple[ctypes.Array[ctypes.c_char], bytes]] = []


class _Open(ctypes.Structure):
    """The argument of an OPEN statement in libgfortran 5, on a 64-bit machine."""

    _fields_ = (
        ("flags", ctypes.c_int32),
        ("unit", ctypes.c_int32),
        ("source", ctypes.c_char_p),
        ("unused", ctypes.c_int64 * 3),
        ("iostat", ctypes.POINTER(ctypes.c_int32)),
        ("recl", ctypes.c_int64),
        ("file_length", ctypes.c_size_t),
        ("file", ctypes.c_char_p),
        ("absent", ctypes.c_char * 512),
    )


def _silence(library: ctypes.CDLL) -> None:
    """BQPD reports each shortage of workspace, which Uno then mends, on the unit `nout`."""
    has_iostat, has_file, unit = 1 << 5, 1 << 8, 97
    status, nowhere = ctypes.c_int32(), os.devnull.encode()
    request = _Open(has_iostat | has_file, unit, b"", iostat=ctypes.pointer(status))
    request.file, request.file_length = nowhere, len(nowhere)
    nout = ctypes.c_int32.in_dll(library, "noutc_")
    library._gfortran_st_open(ctypes.byref(request))
    if not status.value:
        nout.value = unit


def attach(unopy: Any) -> None:
    """Note the first settings. Uno works without this, so any failure is passed over."""
    if _initial:
        return
    with contextlib.suppress(AttributeError, OSError, ValueError):
        library = ctypes.CDLL(unopy.unopy.__file__)
        for name, size in _SETTINGS.items():
            block = (ctypes.c_char * size).in_dll(library, name)
            _initial.append((block, block.raw))
        _silence(library)


def reset() -> None:
    """Restore the first settings, so that no search depends on those before it in the process."""
    for block, content in _initial:
        block.raw = content
