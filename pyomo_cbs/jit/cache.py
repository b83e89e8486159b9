"""Compiled kernels on disk, with a file for each version of each kernel.

Numba's own cache watches one source file, though a kernel holds code from those that it imports
too. It also passes over a folder that it cannot write to, such as that of a container's image.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from types import ModuleType
from typing import Any

import numba
from numba.core import serialize
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.runtime import rtsys
from numba.misc.appdirs import user_cache_dir

from pyomo_cbs.jit import background, timing

_PACKAGE = __name__.partition(".")[0]
_CHECKSUM = 32  # bytes


@functools.cache
def _imports(name: str) -> frozenset[str]:
    """Our modules from which a module takes functions, classes or the module itself."""
    owners = (
        value.__name__ if isinstance(value, ModuleType) else getattr(value, "__module__", None)
        for value in list(vars(sys.modules[name]).values())
    )
    return frozenset(o for o in owners if isinstance(o, str) and o.startswith(f"{_PACKAGE}."))


@functools.cache
def _source_digest(name: str) -> str:
    seen, todo = {name}, [name]
    while todo:
        fresh = _imports(todo.pop()) - seen
        seen |= fresh
        todo += fresh
    digest = hashlib.sha256()
    for module in sorted(seen):
        with contextlib.suppress(OSError):
            digest.update(Path(sys.modules[module].__file__ or "").read_bytes())
    return digest.hexdigest()


def _is_writable(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


def _read(path: Path) -> bytes | None:
    """What follows a file's checksum, if that is right. Damaged machine code would crash us."""
    try:
        saved = path.read_bytes()
    except OSError:
        return None
    return (
        saved[_CHECKSUM:]
        if hashlib.sha256(saved[_CHECKSUM:]).digest() == saved[:_CHECKSUM]
        else None
    )


class Cache(NullCache):
    """What numba asks before it compiles a function, and tells afterwards."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def _folders(self) -> Iterator[Path]:
        """Any of them may hold the kernel. It is saved in the first that can be written to."""
        if chosen := numba.config.CACHE_DIR:
            yield Path(chosen, _PACKAGE)
            if _is_writable(Path(chosen, _PACKAGE)):
                return
        yield Path(self._function.__code__.co_filename).parent / "__pycache__"
        yield Path(user_cache_dir("pyomo-cbs", appauthor=False))

    def _name(self, signature: Any, codegen: Any) -> str:
        module = self._function.__module__
        machine = codegen.magic_tuple(), numba.__version__, sys.implementation.cache_tag
        version = hashlib.sha256(repr((signature, machine, _source_digest(module))).encode())
        return f"{module}.{self._function.__name__}.{version.hexdigest()[:16]}.nbc"

    def load_overload(self, signature: Any, target_context: Any) -> Any:
        name = self._name(signature, target_context.codegen())
        for folder in self._folders():
            if (saved := _read(folder / name)) is not None:
                # A kernel that this numba cannot load, for whatever reason, is compiled again.
                with contextlib.suppress(Exception):
                    # Numba's own cache would load all of its compiler, which takes 0.3 s.
                    rtsys.initialize(target_context)
                    return CompileResult._rebuild(target_context, *pickle.loads(saved))
        writable = next(filter(_is_writable, self._folders()), None)
        timing.announce(is_kept=writable is not None)
        if writable:
            background.defer_if_short_of_time(self._function, signature, writable / name)
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        folder = next(filter(_is_writable, self._folders()), None)
        if folder is None or result.library.has_dynamic_globals:  # addresses of this process
            return
        path = folder / self._name(signature, result.codegen)
        draft = path.with_suffix(f".{os.urandom(6).hex()}.tmp")  # others may be reading or writing
        with contextlib.suppress(OSError):
            try:
                content = serialize.dumps(result._reduce())
                draft.write_bytes(hashlib.sha256(content).digest() + content)
                draft.replace(path)
            finally:
                draft.unlink(missing_ok=True)
