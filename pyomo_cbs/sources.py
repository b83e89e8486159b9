"""One way from whatever names a model, with values for its parameters, to a new model."""

import inspect
import runpy
import sys
import traceback
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from os import PathLike, fspath
from os.path import isfile
from pathlib import Path
from typing import Any, TypeAlias

from pyomo.core import Block, ConcreteModel, Param
from pyomo.core.base.block import BlockData
from pyomo.dataportal import DataPortal

from pyomo_cbs import problems
from pyomo_cbs.formats import FormatError
from pyomo_cbs.formats.text import read_bytes
from pyomo_cbs.loading import load

FilePath = str | PathLike[str]
Source: TypeAlias = FilePath | BlockData | Callable[..., Any]
_NAMES_SHOWN = 20
_UNQUOTE = str.maketrans("", "", "'\"")  # AMPL writes cost['a'] where Pyomo writes cost[a]


def build_model(
    source: Source, *data: FilePath, params: Mapping[str, Any] | None = None
) -> ConcreteModel:
    """A new model from a file, a bundled problem's name, a function, or a model to be copied.

    A .py file defines `model` or `build(**parameters)`. `params` go to an AMPL model's parameters
    or a function's arguments, and otherwise to Params. Bad input raises `FormatError`.
    """
    return build_with_options(source, *data, params=params)[0]


def is_ampl(source: FilePath) -> bool:
    """Whether this names a file in the AMPL language, and not another kind or a bundled problem."""
    path = Path(source)
    is_file = bool(path.suffix) or isfile(path) or path.name != fspath(source)
    return is_file and path.suffix.lower() not in (".py", ".nl")


def build_with_options(
    source: Source, *data: FilePath, params: Mapping[str, Any] | None = None
) -> tuple[ConcreteModel, str]:
    """The model of `build_model`, and the text that an AMPL script gives to `cbs_options`."""
    values = dict(params or {})
    if isinstance(source, BlockData):
        return _instance(source.clone(), data, values), ""
    if callable(source):
        return _instance(_call(source, values), data, values), ""
    path = Path(source)
    if path.suffix.lower() == ".py":
        with as_script(path):
            return _from_python(path, data, values), ""
    if path.suffix.lower() == ".nl":
        return load(path, *data, params=values), ""
    if is_ampl(source):
        from pyomo_cbs.ampl.loading import read_script

        script = read_script(path, *data, params=values)
        return script.model, script.options.get("cbs_options", "")
    try:
        model = problems.get(path.name)
    except ValueError as error:
        files = (f"{path}{suffix}" for suffix in (".run", ".mod", ".nl", ".py"))
        meant = next(filter(isfile, files), None)
        hint = f"Did you mean {meant}?" if meant else error
        raise FormatError(f"no such file. {hint}", path) from None
    return _instance(model, data, values), ""


def source_name(source: Source) -> str:
    """What to call the model in a table, without building it."""
    if isinstance(source, BlockData):
        return str(source.name)
    if callable(source):
        return getattr(getattr(source, "func", source), "__name__", type(source).__name__)
    return Path(source).stem


def set_params(model: Any, params: Mapping[str, Any]) -> None:
    """Set mutable Params by name: `load`, `limit[2]`, `unit[a].cost`, or `limit` from a dict."""
    for name, value in params.items():
        param = _find_param(model, name)
        if not param.parent_component().mutable:
            raise FormatError(f"Param {name!r} cannot be set: declare it with mutable=True")
        try:
            if param.is_indexed():
                param.store_values(value)
            else:
                param.set_value(value)
        except (KeyError, TypeError, ValueError) as error:
            reason = " ".join(str(error).split())
            raise FormatError(f"parameter {name!r} cannot be {value!r}: {reason}") from None


def parse_value(text: str) -> bool | int | float | str:
    """A parameter's value as typed: a number, a truth value or text. Quotes make it text."""
    if len(text) > 1 and text[0] == text[-1] and text[0] in "'\"":
        return text[1:-1]
    if text.lower() in ("true", "false"):  # as text, "False" would be true
        return text.lower() == "true"
    if "_" in text:  # Python would read the label 2024_01 as a number
        return text
    for number in (int, float):
        with suppress(ValueError):
            return number(text)
    return text


def _find_param(model: Any, name: str) -> Any:
    wanted = name.translate(_UNQUOTE)
    params = list(model.component_objects(Param))
    for param in params:
        if wanted.startswith(param.name.translate(_UNQUOTE)):
            members = param.values() if param.mutable else ()
            for candidate in (param, *members):
                if candidate.name.translate(_UNQUOTE) == wanted:
                    return candidate
    names = [param.name for param in params if param.mutable]
    shown = ", ".join(names[:_NAMES_SHOWN]) + (", ..." if names[_NAMES_SHOWN:] else "")
    raise FormatError(f"the model has no parameter {name!r}; it has {shown or 'no mutable Param'}")


def _call(build: Callable[..., Any], values: dict[str, Any]) -> Any:
    """Call `build` with those of `values` that it takes, and remove them from `values`."""
    signature = inspect.signature(build)
    takes_all = any(p.kind is p.VAR_KEYWORD for p in signature.parameters.values())
    taken = [name for name in values if takes_all or name in signature.parameters]
    arguments = {name: values.pop(name) for name in taken}
    try:
        signature.bind(**arguments)
    except TypeError as error:
        raise FormatError(f"{source_name(build)}{signature}: {error}") from None
    return build(**arguments)


def _instance(model: Any, data: tuple[FilePath, ...], values: dict[str, Any]) -> ConcreteModel:
    if getattr(model, "ctype", None) is not Block:
        raise FormatError(f"expected a Pyomo model, got {type(model).__name__}")
    if not model.is_constructed():
        model = model.create_instance(_portal(model, data, values))
    elif data:
        raise FormatError("only an AMPL model or an AbstractModel takes a data file", data[0])
    set_params(model, values)
    return model


def _portal(model: Any, data: tuple[FilePath, ...], values: dict[str, Any]) -> Any:
    """An AbstractModel's data. Scalar Params move here from `values`, as sets may need them."""
    portal = DataPortal(model=model)
    for path in data:
        try:
            portal.load(filename=fspath(path), using=Path(path).suffix[1:].lower())
        except Exception as error:  # Pyomo's readers raise many kinds
            raise FormatError(f"Pyomo cannot read this data: {error}", path) from error
    for param in model.component_objects(Param, descend_into=False):
        if param.name in values and not param.is_indexed():
            portal[param.name] = {None: values.pop(param.name)}
    return portal


@contextmanager
def as_script(path: FilePath) -> Iterator[None]:
    """As under `python model.py`: the file can import its neighbours, and has no arguments."""
    folder, arguments = str(Path(path).resolve().parent), sys.argv
    sys.path.insert(0, folder)
    sys.argv = [fspath(path)]
    try:
        yield
    finally:
        sys.argv = arguments
        sys.path.remove(folder)


def _from_python(path: Path, data: tuple[FilePath, ...], values: dict[str, Any]) -> ConcreteModel:
    for file in (path, *data):
        read_bytes(file)  # for its message on a missing or unreadable file
    try:
        names = runpy.run_path(str(path))
        if callable(names.get("build")):
            return _instance(_call(names["build"], values), data, values)
        if "model" in names:
            return _instance(names["model"], data, values)
        raise FormatError("defines neither `model` nor `build(**parameters)`")
    except FormatError as error:
        raise (error if error.path else FormatError(error.message, path)) from None
    except SyntaxError as error:
        raise FormatError(error.msg, error.filename or path, error.lineno, error.offset) from None
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        line = next((f.lineno for f in reversed(frames) if f.filename == str(path)), None)
        raise FormatError(f"{type(error).__name__}: {error}", path, line) from error
