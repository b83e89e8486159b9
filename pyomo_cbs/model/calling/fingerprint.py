"""Digests of Python functions, with all that they are bound to, that hold in another process.

A pickle will not do: it names an importable function without its code, and its bytes depend on
line numbers, on the order of sets and on which equal objects are the same one.
"""

import dis
import functools
import hashlib
import importlib.util
import itertools
import re
import site
import sys
import sysconfig
from collections.abc import Hashable, Iterator
from contextlib import suppress
from pathlib import Path, PurePath
from types import CellType, CodeType, FunctionType, MappingProxyType, MethodType, ModuleType
from typing import Any

from pyomo.core import Block, Expression, Param, Set, Var, value
from pyomo.core.base.component import ComponentBase

LIBRARIES = (
    *(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")),
    *site.getsitepackages(),
    site.getusersitepackages(),
)
_COMMON = {"numpy", "scipy", "pandas", "pyomo", "pyomo_cbs"}  # libraries, wherever they lie
# Their results follow from their arguments, unless a name in _READS is used.
_CALCULATING = {
    *("builtins", "math", "cmath", "operator", "itertools", "functools", "collections", "bisect"),
    *("statistics", "fractions", "decimal", "typing", "types", "dataclasses", "enum", "abc"),
    *("copy", "copyreg", "time", "logging", "warnings", "numpy", "scipy", "pandas", "numba"),
}
_READS = re.compile(
    r"open|input|eval|exec|globals|getattr|__import__|random|stats|io|ctypeslib"
    r"|load(txt|mat|_\w+)?|read(_\w+)?|fromfile|fromregex|genfromtxt|memmap"
)
# Their objects belong to a process, and say nothing of what a function computes.
_MACHINERY = {
    *("threading", "thread", "concurrent", "multiprocessing", "queue", "subprocess", "socket"),
    *("io", "os", "tempfile", "logging", "weakref", "random", "distributed", "tqdm"),
}
_PLAIN = {type(None), bool, int, float, complex}
_DEEPEST = 120  # objects within each other, well short of Python's limit on recursion

Digests = dict[Hashable, tuple[Any, str]]  # by the id of an object, which is kept alive with it


def digest(*parts: Any) -> str:
    return hashlib.sha256(repr(parts).encode(errors="backslashreplace")).hexdigest()[:32]


class Fingerprints:
    """Follows code, defaults, closures, globals, partials and the attributes of objects.

    `pinned` has digests to take as they are. `home` is a folder whose own place does not matter.
    """

    def __init__(self, pinned: Digests | None = None, home: str = "") -> None:
        self.seen: Digests = {}
        self._pinned = pinned or {}
        # False once it has met what may read a file, run a program or draw a random number.
        self.complete = True
        self._home, self._depth = home, 0

    def of(self, item: Any) -> str:
        if type(item) in _PLAIN:
            return hex(item) if type(item) is int else repr(item)
        if type(item) is str:
            return repr(item.replace(self._home, "") if self._home else item)
        return self._once(id(item), item, item)

    def pins(self, later: "Fingerprints") -> Digests:
        """Our digests of what has changed by the time of a later look, and those that we took."""
        return {
            key: old
            for key, old in self.seen.items()
            if key in self._pinned or later.seen.get(key, old)[1] != old[1]
        }

    def _once(self, key: Hashable, owner: Any, item: Any) -> str:
        if key in self._pinned:
            self.seen[key] = self._pinned[key]
        elif key not in self.seen:
            self.seen[key] = owner, "cycle"
            self._depth += 1
            try:
                parts = self._parts(item) if self._depth < _DEEPEST else self._unknown(item)
            except Exception:  # an object may raise anything when it is asked for its state
                parts = self._unknown(item)
            finally:
                self._depth -= 1
            self.seen[key] = owner, digest(parts)
        return self.seen[key][1]

    def _unknown(self, item: Any) -> str:
        self.complete = False
        return type(item).__qualname__

    def _parts(self, item: Any) -> Any:
        kind, of = type(item), self.of
        if kind in _PLAIN or kind is str:
            return of(item)
        if kind in (bytes, bytearray):
            return hashlib.sha256(item).hexdigest()
        if kind in (list, tuple):
            return list(map(of, item))
        if isinstance(item, set | frozenset):
            return sorted(map(of, item))
        if kind in (dict, MappingProxyType):
            return sorted((of(key), of(entry)) for key, entry in item.items())
        if isinstance(item, PurePath):
            return self._unknown(item), of(str(item))
        if isinstance(item, CodeType):
            arguments = item.co_varnames[: item.co_argcount + item.co_kwonlyargcount]
            return (
                item.co_code,
                item.co_exceptiontable,
                item.co_names,
                arguments,
                of(item.co_consts),
            )
        if isinstance(item, FunctionType):
            return self._function(item)
        if isinstance(item, MethodType):
            return of(item.__func__), of(item.__self__)
        if isinstance(item, CellType):
            return of(item.cell_contents)
        if isinstance(item, property):
            return of(item.fget)
        if isinstance(item, functools.cached_property):
            return of(item.func)
        if isinstance(item, ModuleType):
            return self._module(item, {name for name in vars(item) if not name.startswith("__")})
        if isinstance(item, type):
            return self._class(item)
        if isinstance(item, ComponentBase):
            return self._component(item)
        return self._instance(item)

    def _instance(self, item: Any) -> Any:
        kind, of = type(item), self.of
        package = _package(kind.__module__) if _is_installed(kind.__module__) else None
        if package in _MACHINERY:
            return kind.__qualname__ if package == "logging" else self._unknown(item)
        if kind.__module__.startswith("numpy.random"):
            sequence = getattr(getattr(item, "bit_generator", None), "seed_seq", None)
            seed = getattr(sequence, "entropy", None)  # of 128 bits, if the system chose it
            return self._unknown(item), seed if isinstance(seed, int) and seed < 2**64 else None
        if package == "numpy" and kind.__name__ in ("ndarray", "memmap"):
            content = item.tolist() if item.dtype.hasobject else item.tobytes()
            return str(item.dtype), item.shape, self._parts(content)
        if package == "pandas" and hasattr(item, "axes"):
            return of([axis.tolist() for axis in item.axes]), of(item.to_numpy())
        if package and hasattr(item, "__wrapped__"):  # a cache, or a compiled function
            return of(kind), of(item.__wrapped__)
        try:
            reduced = item.__reduce_ex__(4)
        except TypeError:
            return self._unknown(item), of(kind), of(getattr(item, "__dict__", None))
        if isinstance(reduced, str):  # the name of a compiled function
            return self._named(getattr(item, "__module__", None) or kind.__module__, reduced)
        return [of(list(part) if isinstance(part, Iterator) else part) for part in reduced]

    def _named(self, module: str, name: str) -> str:
        reads = any(map(_READS.fullmatch, [*module.split("."), name])) and name != "getattr"
        self.complete &= _package(module) in _CALCULATING and not reads
        return f"{_package(module)}.{name}"

    def _function(self, function: FunctionType) -> Any:
        code, space = function.__code__, function.__globals__
        module = space.get("__name__", "")  # a wrapper has the `__module__` of what it wraps
        loaded, names, imported = _uses(code)
        cells = zip(code.co_freevars, function.__closure__ or (), strict=True)
        bound = [self.of(cell) for name, cell in cells if name in loaded]
        if code.co_filename.startswith((*LIBRARIES, "<frozen")) or _package(module) in _COMMON:
            # A new release of a common library is the same function. A user's own may be installed.
            common = _package(module) in {*_CALCULATING, *sys.stdlib_module_names, *_COMMON}
            return self._named(module, code.co_qualname), bound, common or self.of(code)
        for name in sorted(loaded.difference(code.co_freevars)):
            if isinstance(space.get(name), ModuleType):
                bound.append(digest(self._module(space[name], names)))
            elif name in space:
                bound.append(self._once((id(space), name), space, space[name]))
            elif _READS.fullmatch(name):
                self.complete = False
        bound += (self._import(name, names) for name in sorted(imported))
        own = function.__defaults__, function.__kwdefaults__, vars(function)
        return self.of(code), bound, self.of(own)

    def _module(self, module: ModuleType, names: set[str], outer: tuple[Any, ...] = ()) -> Any:
        """Of the user's own module, the members that have one of these names."""
        space = vars(module)
        if _is_library(module):
            self.complete &= not any(map(_READS.fullmatch, names))
            return self._named(module.__name__, "")
        return [
            self._module(space[name], names, (*outer, module))
            if isinstance(space[name], ModuleType)
            else self._once((id(space), name), space, space[name])
            for name in sorted(names.intersection(space))
            if not any(space[name] is each for each in (*outer, module))
        ]

    def _import(self, name: str, names: set[str]) -> str:
        """A module that is imported during a call counts by its text, as it may not be loaded."""
        top = name.partition(".")[0]
        self.complete &= not any(map(_READS.fullmatch, names))
        with suppress(ImportError, ValueError, OSError):
            spec = importlib.util.find_spec(top) if top else None
            if spec and spec.has_location and not str(spec.origin).startswith(LIBRARIES):
                self.complete, file = False, Path(str(spec.origin))
                files = file.parent.rglob("*.py") if spec.submodule_search_locations else [file]
                return digest(sorted(self._parts(path.read_bytes()) for path in files))
        return self._named(name, "")

    def _class(self, kind: type) -> Any:
        if _is_installed(kind.__module__):
            return self._named(kind.__module__, kind.__qualname__)
        members = {
            name: member
            for name, member in vars(kind).items()
            if isinstance(member, FunctionType) or not name.startswith(("__", "_abc_"))
            if not type(member).__name__.endswith(("_descriptor", "_tuplegetter"))
        }
        return self.of(kind.__bases__), self.of(members), getattr(kind, "__slots__", None)

    def _component(self, component: Any) -> Any:
        """A function may read the data of the model that it belongs to."""
        if component.ctype not in (Param, Var, Expression, Set):
            self.complete = False
            if component.ctype is not Block:
                return component.name
        if component.is_indexed():
            return self.of(dict(component.items()))
        if component.ctype is Block:
            return self.of(
                {
                    name: member
                    for name, member in vars(component).items()
                    if not name.startswith("_")
                    if getattr(member, "ctype", Param) in (Param, Var, Set, Block)
                }
            )
        if component.ctype is Set:
            return self.of(set(component)) if component.isfinite() else str(component)
        if component.ctype is Var and not component.fixed:
            return self._unknown(component)
        return self.of(value(component, exception=False))


def _uses(code: CodeType) -> tuple[set[str], set[str], set[str]]:
    """The outer variables that code reads, all names in it, and the modules that it imports."""
    loaded, names, imported = set[str](), set(code.co_names), set[str]()
    steps = (step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG")
    for step, following in itertools.pairwise(steps):
        if step.opname == "IMPORT_NAME":
            imported.add(step.argval)
        # A list that is only added to is a tally of the calls.
        elif re.match("LOAD_.*(GLOBAL|NAME|DEREF)", step.opname) and following.argval != "append":
            loaded.add(step.argval)
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            for found, more in zip((loaded, names, imported), _uses(inner), strict=True):
                found |= more
    return loaded.difference(code.co_cellvars), names, imported


def _package(module: str) -> str:
    return module.partition(".")[0].lstrip("_")


def _is_installed(name: str) -> bool:
    return name in sys.modules and _is_library(sys.modules[name])


def _is_library(module: ModuleType) -> bool:
    file = getattr(module, "__file__", None)
    if file is None:
        return module.__name__.partition(".")[0] in sys.stdlib_module_names
    return file.startswith(LIBRARIES) or _package(module.__name__) in _COMMON
