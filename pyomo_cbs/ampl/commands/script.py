"""Run the statements of model, data and script files in order."""

import os
import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from pyomo_cbs.ampl.commands.context import Commands, Host, Reader, Site
from pyomo_cbs.ampl.commands.control import Command, EndOfCommands, Stop
from pyomo_cbs.ampl.commands.selection import declare_problem
from pyomo_cbs.ampl.commands.statements import redeclare_check
from pyomo_cbs.ampl.model.built_in import built_in_names
from pyomo_cbs.ampl.model.overrides import Overrides
from pyomo_cbs.ampl.model.workspace import Workspace
from pyomo_cbs.ampl.parsing import declarations
from pyomo_cbs.ampl.parsing.data import DataStatement
from pyomo_cbs.ampl.parsing.parser import Parser
from pyomo_cbs.ampl.syntax.faults import Fault, Located, suggestion
from pyomo_cbs.ampl.syntax.files import Files
from pyomo_cbs.ampl.syntax.limits import MAX_INCLUDE_DEPTH, STEPS_PER_FILE
from pyomo_cbs.ampl.syntax.nodes import Scope
from pyomo_cbs.ampl.syntax.scanner import Scanner, is_name
from pyomo_cbs.formats.errors import FormatError
from pyomo_cbs.formats.text import read_text

_DATA_SECTION = re.compile(r"^[ \t]*data[ \t]*;", re.MULTILINE)
MAY_SOLVE = re.compile("solve|include|commands")
_REDECLARED: dict[str, Callable[[Commands], Command]] = {
    "problem": partial(declare_problem, again=True),
    "check": redeclare_check,
}


def is_data_file(path: Path) -> bool:
    """Of one that the caller names after the first."""
    return path.suffix.lower() not in (".mod", ".run")


def data_section_after(scanner: Scanner) -> Scanner | None:
    section = scanner.fork(scanner.place)
    return section if section.seek(_DATA_SECTION) else None


def may_solve(scanner: Scanner) -> bool:
    """Whether the rest of a file has a `solve`, or commands from another file."""
    scanner = scanner.fork(scanner.place)
    if not scanner.holds(MAY_SOLVE, scanner.place):
        return False
    return any(token in ("solve", "commands") for token in iter(scanner.advance, ""))


class File:
    """A file that is being read."""

    def __init__(self, scanner: Scanner, host: Host, workspace: Workspace, in_data: bool) -> None:
        self.scanner = scanner
        self.parser = Parser(scanner, workspace)
        self.commands = Commands(self.parser, host)
        self.in_data = in_data
        self.had_data = in_data
        self.site: Site | None = None  # of the command that named it
        self.is_of_commands = False  # whether that was `commands`
        self.scope: Scope = {}


class Script:
    """What `solve` does, and whether anything is printed, is for a subclass to say."""

    readers: Mapping[str, Reader]
    stops_at_solve: bool

    def __init__(self, paths: Sequence[Path], params: Mapping[str, Any]) -> None:
        self.paths = paths
        self.workspace = Workspace(Files(paths[0]), built_in_names)
        self.overrides = Overrides(params)
        self.open_files: list[File] = []
        self.has_data = len(paths) > 1

    def say(self, text: str) -> None:
        pass

    def write(self, name: str, text: str, appends: bool, place: int) -> None:
        pass

    def option_was_set(self, name: str, value: str, place: int) -> None:
        pass

    def read_named(self, position: int) -> None:
        """Read one of the caller's files."""
        path, files = self.paths[position], self.workspace.files
        files.home = path.parent
        is_data = position > 0 and is_data_file(path)
        with suppress(Stop):
            self.read(File(files.scanner(path, read_text(path)), self, self.workspace, is_data))

    def include(self, command: str, name: str, site: Site, scope: Scope) -> None:
        files = self.workspace.files
        path = files.find(name, site.scanner.path, self.workspace.option("ampl_include"))
        real = os.path.realpath(path)
        if any(real == os.path.realpath(file.scanner.path) for file in self.open_files):
            raise Fault(f"{name} includes itself")
        if len(self.open_files) >= MAX_INCLUDE_DEPTH:
            raise Fault(f"files include each other over the limit of {MAX_INCLUDE_DEPTH} deep")
        text = files.text(path)
        self.workspace.budget.spend(STEPS_PER_FILE + len(text) // 4)
        outer = self.open_files[-1]
        in_data = outer.in_data if command == "include" else command == "data"
        inner = File(files.scanner(path, text), self, self.workspace, in_data)
        inner.site, inner.is_of_commands = site, command == "commands"
        if command in ("include", "commands"):
            inner.parser.dummies, inner.scope = site.dummies, scope
            inner.commands.flow.loops = list(site.loops)
        try:
            self.read(inner)
        except EndOfCommands as end:
            is_nested = any(file.is_of_commands for file in self.open_files)
            if not inner.is_of_commands or (end.ends_all and is_nested):
                raise
        if command == "include":
            outer.in_data = inner.in_data

    def read(self, file: File) -> None:
        scanner = file.scanner
        self.open_files.append(file)
        try:
            while scanner.token and not (scanner.token == "end" and scanner.peek() in (";", "")):
                with Located(scanner.place):
                    self.statement(file)
        finally:
            self.open_files.pop()

    def statement(self, file: File) -> None:
        scanner = file.scanner
        token = scanner.token
        file.parser.mentions.clear()
        if token in declarations.KEYWORDS and not file.had_data and not file.in_data:
            self._declaration(file)  # as most statements are
        elif token in ("data", "model") and scanner.peek() == ";":
            file.in_data = file.had_data = scanner.advance() == "data"
        elif token in ("set", "param", "var") and self._is_data(file):
            self.has_data = True
            DataStatement(scanner, self.workspace).read()
        elif file.commands.at_command():
            file.in_data &= token in (";", "include")
            self.command(file)
        else:
            file.in_data = False
            self._declaration(file)

    def command(self, file: File) -> None:
        file.commands.parse()(dict(file.scope))

    def _is_data(self, file: File) -> bool:
        """A command ends a data section, but data for names already declared may still follow."""
        if file.in_data or not file.had_data:
            return file.in_data
        name = file.scanner.peek()
        return name in (":", "default") or name in self.workspace.entities

    def _declaration(self, file: File) -> None:
        scanner = file.scanner
        again = scanner.accept("redeclare")
        if again and scanner.token in _REDECLARED:
            with file.parser.nested():
                _REDECLARED[scanner.advance()](file.commands)({})
            return
        if again and scanner.token in ("table", "suffix", "function"):  # the new one counts anyway
            return self.command(file)
        token = scanner.token
        if token not in declarations.KEYWORDS:
            follower = scanner.peek()
            if not is_name(token):
                raise scanner.unexpected("a declaration or a command")
            if follower not in (":", "{", ":=") and follower[:1] not in ("'", '"'):
                hint = suggestion(token, [*declarations.KEYWORDS, *self.readers])
                problem = f"syntax error: {token[:40]} is not a declaration or a command{hint}"
                raise Fault(problem, scanner.place)
        # A declaration outlasts the loop around its file, so it cannot use the loop's dummies.
        dummies, file.parser.dummies = file.parser.dummies, {}
        self.overrides.apply(declarations.declare(file.parser, again))
        file.parser.dummies = dummies

    def error(self, fault: Fault) -> FormatError:
        fault.message += _hint(self.paths[0], fault)
        return self.workspace.files.sources.error(fault)


def _hint(path: Path, fault: Fault) -> str:
    """For a file that may not be an AMPL model at all."""
    suffix = path.suffix.lower()
    if suffix == ".dat":
        return f" ({path.name} was read as the model, which must come before its data)"
    if suffix not in ("", ".mod", ".run", ".ampl", ".txt") and "syntax error" in fault.message:
        return f" ({path.name} was read as AMPL; the formats are .mod, .run and .nl)"
    return ""
