"""The models of a study: what each is called, which parameters it has, and how it is packed."""

import ast
import inspect
import logging
import re
import runpy
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

from pyomo.core import Expression, Param, Var
from pyomo.core.base.block import BlockData
from pyomo.core.base.component_namer import index_repr

from pyomo_cbs import problems
from pyomo_cbs.formats import FormatError
from pyomo_cbs.formats.text import decode_text, read_bytes, recorded_reads
from pyomo_cbs.model.calling.fingerprint import digest
from pyomo_cbs.sources import as_script, build_model, source_name
from pyomo_cbs.studies.cases import Cases
from pyomo_cbs.studies.digest import PREFIX, function_digest, model_digest
from pyomo_cbs.studies.errors import StudyError
from pyomo_cbs.studies.first_digest import first_digest
from pyomo_cbs.studies.headings import spell, spellings
from pyomo_cbs.studies.parcels import Parcel, importable, pickled

logger = logging.getLogger(__name__)

_NAMELESS = ("unknown", "<lambda>")  # Pyomo's and Python's names for what has none
# A parameter's name and, after its alias if any, the brace that makes it indexed.
_DECLARED = re.compile(r"""\bparam\s+([A-Za-z_]\w*)\s*(?:"[^"]*"|'[^']*')?\s*(\{?)""")
# A file that is opened within a branch or a loop, or under a name that is computed.
_BRANCH = re.compile(r"(?:^|[;{}])\s*(?:if|for|repeat)\b")
_OPENS = re.compile(r"\b(?:(?:commands|include|model|data)\s+[^\s;]|read\b)")
_COMPUTED = re.compile(r"\b(?:commands|include|model|data)\s*\(|\b(?:read|table)\b[^;]*\(")
_COMMENT = re.compile(r"#[^\n]*|/\*.*?\*/", re.DOTALL)


class Subject(ABC):
    """A model as the user gave it."""

    name: str

    @abstractmethod
    def has(self, parameter: str) -> bool:
        """Whether it is known to have a parameter of this name, in some spelling."""

    @abstractmethod
    def names(self, case: dict[str, Any]) -> list[str] | None:
        """All its parameters, settable or not, given some of a case's. None if any name will do."""

    @abstractmethod
    def resolve(self, cases: Cases) -> Cases:
        """The cases in its own spelling. Refuses names and values that it is seen not to take."""

    @abstractmethod
    def pack(self, cases: Cases) -> tuple[Parcel, str]:
        """Its parcel and its digest. Each run stores that of its case's model besides."""

    def had_digest(self, stored: str) -> bool:
        """Whether the first release gave it this digest, where today's is another."""
        return False

    def may_have_quantity(self, name: str) -> bool:
        """False if it is known to have no variable or Expression of this name."""
        return True

    def best_known(self, equality_tolerance: float) -> float | None:
        return None


def subjects(models: Any) -> list[Subject]:
    """From one model, a list in which data files follow their model, or a mapping from names."""
    if isinstance(models, Mapping):
        named = [(str(name), _group(_listed(model))) for name, model in models.items()]
        if any(len(groups) != 1 for _, groups in named):
            raise StudyError("each name must stand for one model, with its data files if any")
    else:
        named = [(source_name(group[0]), [group]) for group in _group(_listed(models))]
        named = [("model" if name in _NAMELESS else name, groups) for name, groups in named]
    if not named:
        raise StudyError("a study needs a model")
    found: dict[str, Subject] = {}
    for wanted, [(source, *data)] in named:
        name, copy = wanted, 1
        while name in found:
            copy += 1
            name = f"{wanted} ({copy})"
        found[name] = _subject(name, source, data)
    return list(found.values())


def _listed(models: Any) -> list[Any]:
    return list(models) if isinstance(models, list | tuple | Iterator) else [models]


def _group(items: list[Any]) -> list[list[Any]]:
    groups: list[list[Any]] = []
    for item in items:
        if isinstance(item, list | tuple):
            groups += _group(list(item))
        elif not (isinstance(item, str | PathLike | BlockData) or callable(item)):
            raise StudyError(
                f"a model is a ConcreteModel, a function, a file or a problem's name, not {item!r}"
            )
        elif not isinstance(item, str | PathLike) or Path(item).suffix.lower() != ".dat":
            groups.append([item])
        elif groups:
            groups[-1].append(item)
        else:
            raise StudyError(f"the data file {item} must follow its model")
    return groups


def _subject(name: str, source: Any, data: list[Any]) -> Subject:
    if isinstance(source, BlockData):
        ready = source.is_constructed() and not data
        return _Built(name, source if ready else build_model(source, *data))
    if callable(source):
        if data:
            raise StudyError(f"the function {name} takes no data file")
        return _Function(name, source)
    path = Path(source)
    if path.suffix.lower() == ".py":
        return _Script(name, path, data)
    if source in problems.names() and not path.is_file():
        return _Bundled(name, source, data)
    if not path.suffix and not path.is_file():
        build_model(source)  # for its message, which suggests a problem's name
    return _File(name, path, data)


class _Built(Subject):
    def __init__(self, name: str, model: Any, arguments: Sequence[str] = ()) -> None:
        self.name = name
        self.model = model
        self._arguments = arguments  # of the function that built it

    @cached_property
    def _params(self) -> dict[str, Any]:
        return {
            member.name: member
            for param in self.model.model().component_objects(Param)
            if param.mutable
            for member in ((param[i] for i in param) if param.is_indexed() else [param])
        }

    def has(self, parameter: str) -> bool:
        return bool(spellings(parameter, self._params))

    def names(self, case: dict[str, Any]) -> list[str]:
        fixed = (
            param for param in self.model.model().component_objects(Param) if not param.mutable
        )
        return [*self._arguments, *self._params, *(param.name for param in fixed)]

    def may_have_quantity(self, name: str) -> bool:
        quantities = self.model.model().component_data_objects((Var, Expression))
        return any(quantity.name == name for quantity in quantities)

    def _spell(self, parameter: str) -> str:
        if not self.has(parameter):
            for param in self.model.model().component_objects(Param):
                if not param.mutable and spellings(parameter.partition("[")[0], [param.name]):
                    raise StudyError(
                        f"the Param {param.name!r} of {self.name} cannot be set: "
                        "declare it with mutable=True"
                    )
        return spell(parameter, [*self._arguments, *self._params], self.name)

    def resolve(self, cases: Cases) -> Cases:
        names = [self._spell(name) for name in cases.names]
        for place, name in enumerate(names):
            if name in self._arguments:
                continue
            param = self._params[name]
            unit, declared = cases.units and cases.units[place], param.get_units()
            if unit and declared is not None and unit != str(declared):
                logger.warning(
                    "The cases give %r in %s, and %s declares it in %s. Nothing is converted.",
                    *(name, unit, self.name, declared),
                )
            numeric = not isinstance(param(exception=False), str)
            domain = param.parent_component().domain
            for value in {row[place] for row in cases.rows}:
                if numeric and not isinstance(value, int | float):
                    raise StudyError(f"{name!r} of {self.name} must be a number, not {value!r}")
                if value not in domain:
                    raise StudyError(f"{name!r} of {self.name} must be in {domain}, not {value!r}")
        return cases._replace(names=names)

    def pack(self, cases: Cases) -> tuple[Parcel, str]:
        parcel = Parcel(pickled(self.model, self.name))
        try:
            return parcel, model_digest(self.model)
        except (ValueError, OSError) as error:  # the cases may give a Param the value that it lacks
            return parcel, PREFIX + digest(str(error))

    def had_digest(self, stored: str) -> bool:
        try:
            return stored == first_digest(self.model)
        except TypeError:  # that release could not study such a model
            return False


class _Bundled(_Built):
    def __init__(self, name: str, problem: str, data: list[Any]) -> None:
        super().__init__(name, build_model(problem, *data))
        self._problem = problem

    def best_known(self, equality_tolerance: float) -> float | None:
        return problems.best_known(self._problem, equality_tolerance)


class _Function(Subject):
    """Workers call it. We do so only to look for Params that are not among its arguments."""

    def __init__(self, name: str, function: Callable[..., Any]) -> None:
        self.name = name
        self._function = function
        self._signature = inspect.signature(function)
        parameters = self._signature.parameters.values()
        self._takes_all = any(p.kind is p.VAR_KEYWORD for p in parameters)
        named = [p for p in parameters if p.kind in (p.KEYWORD_ONLY, p.POSITIONAL_OR_KEYWORD)]
        self._arguments = [p.name for p in named]
        self._required = [p.name for p in named if p.default is p.empty]

    def has(self, parameter: str) -> bool:
        return bool(spellings(parameter, self._arguments))

    def names(self, case: dict[str, Any]) -> list[str] | None:
        if self._takes_all:
            return None
        given = {spell(n, self._arguments, self.name): v for n, v in case.items() if self.has(n)}
        if any(name not in given for name in self._required):
            return self._arguments
        try:
            return _Built(self.name, self._build(given), self._arguments).names(case)
        except Exception:  # if a column needs the model, `resolve` raises this again
            return self._arguments

    def resolve(self, cases: Cases) -> Cases:
        names = [spell(n, self._arguments, self.name) if self.has(n) else n for n in cases.names]
        others = [] if self._takes_all else [n for n in names if n not in self._arguments]
        if missing := [name for name in self._required if name not in names]:
            unknown = f", and has no argument {others[0]!r}" if others else ""
            raise StudyError(f"{self.name} needs a value for {missing[0]!r}{unknown}")
        cases = cases._replace(names=names)
        if not others:
            return cases
        model = self._build({n: v for n, v in cases.params(0).items() if n not in others})
        return _Built(self.name, model, self._arguments).resolve(cases)

    def _build(self, arguments: dict[str, Any]) -> Any:
        return build_model(self._function, params=arguments)

    def pack(self, cases: Cases) -> tuple[Parcel, str]:
        parcel = Parcel(pickled(self._function, self.name), runs_code=True)
        return parcel, function_digest(self._function)


class _Script(_Function):
    def __init__(self, name: str, path: Path, data: list[Any]) -> None:
        self._paths = tuple(str(Path(file).resolve()) for file in (path, *data))
        self._files = {file: read_bytes(file) for file in self._paths}
        _add_neighbours(Path(self._paths[0]), self._files)
        try:
            with as_script(path), importable([Path(file) for file in self._files]):
                names = runpy.run_path(str(path))
        except (Exception, SystemExit):
            names = {}  # reported below
        build = names.get("build")
        if not callable(build) and "model" not in names:
            build_model(path, *data)  # for its message, which names the line
        super().__init__(name, build if callable(build) else lambda: None)

    def _build(self, arguments: dict[str, Any]) -> Any:
        with importable([Path(file) for file in self._files]):
            return build_model(*self._paths, params=arguments)

    def pack(self, cases: Cases) -> tuple[Parcel, str]:
        parcel = Parcel(paths=self._paths, files=self._files, runs_code=True)
        return parcel, digest(*self._files.values())


def _add_neighbours(script: Path, files: dict[str, bytes]) -> None:
    """Add the modules that a script imports from its own folder, and those that they import."""
    with suppress(SyntaxError, ValueError):  # running the script reports these
        for node in ast.walk(ast.parse(files[str(script)])):
            if isinstance(node, ast.Import | ast.ImportFrom):
                modules = [getattr(node, "module", None) or alias.name for alias in node.names]
                for path in (script.with_name(f"{module}.py") for module in modules):
                    if path.is_file() and str(path) not in files:
                        files[str(path)] = read_bytes(path)
                        _add_neighbours(path, files)


class _File(Subject):
    """An AMPL model or an .nl file, with every file that reading it opens."""

    def __init__(self, name: str, path: Path, data: list[Any]) -> None:
        self.name = name
        self._paths = tuple(str(Path(file).absolute()) for file in (path, *data))
        for file in (path, *data):
            read_bytes(file)
        self._first_reads: dict[str, bytes] = {}  # those of the first case
        self._model: Any = None  # if it loads without a case

    @cached_property
    def _declared(self) -> dict[str, bool]:
        """The parameters, and whether each is indexed."""
        # From the text, since a model need not load before the cases have given it values.
        with recorded_reads() as files, suppress(FormatError):
            self._model = build_model(*self._paths)
        found = [pair for text in _statements(files) for pair in _DECLARED.findall(text)]
        indexed = {name for name, brace in found if brace}
        return {name: name in indexed for name, _ in found}

    def has(self, parameter: str) -> bool:
        base, bracket, rest = parameter.partition("[")
        if bracket and rest.find("]") != len(rest) - 1:
            return False  # a unit follows the index
        return any(self._declared[name] or not bracket for name in spellings(base, self._declared))

    def names(self, case: dict[str, Any]) -> list[str]:
        return list(self._declared)

    def resolve(self, cases: Cases) -> Cases:
        parts = [name.partition("[") for name in cases.names]
        names = [spell(base, self._declared, self.name) + "".join(rest) for base, *rest in parts]
        return cases._replace(names=[self._member(name) for name in names])

    def _member(self, name: str) -> str:
        """With its index in the model's letter case, where that differs in nothing else."""
        base, bracket, _ = name.partition("[")
        param = getattr(self._model, base, None)
        if not bracket or param is None or getattr(param, "ctype", None) is not Param:
            return name
        matches = spellings(name, [base + index_repr(index) for index in param])
        return matches[0] if [match.casefold() for match in matches] == [name.casefold()] else name

    def pack(self, cases: Cases) -> tuple[Parcel, str]:
        with recorded_reads() as files:
            build_model(*self._paths, params=cases.params(0))
        self._first_reads = dict(files)
        text = "" if self._paths[0].lower().endswith(".nl") else ";".join(_statements(files))
        if (_BRANCH.search(text) and _OPENS.search(text)) or _COMPUTED.search(text):
            with recorded_reads() as later:
                for case in range(1, len(cases.rows)):
                    with suppress(FormatError):  # its runs will report that
                        build_model(*self._paths, params=cases.params(case))
            files |= later
        # Files other than those that are named may depend on the case, and show in its model.
        named = digest(*map(read_bytes, self._paths))
        return Parcel(paths=self._paths, files=files), PREFIX + named

    def had_digest(self, stored: str) -> bool:
        return stored == digest(*self._first_reads.values())


def _statements(files: Mapping[str, bytes]) -> Iterator[str]:
    return (_COMMENT.sub(" ", decode_text(content)) for content in files.values())
