"""Where a script's text goes: to the caller, or to files below the script's folder."""

import os
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path, PureWindowsPath
from typing import Any, TextIO

from pyomo_cbs.ampl.model.workspace import Workspace
from pyomo_cbs.ampl.syntax.faults import Fault, NoValue
from pyomo_cbs.ampl.syntax.printf import Missing

_DISCARDED = frozenset({"/dev/null", "nul", "nul:"})
_SHOWN = frozenset({"-", "/dev/stdout", "/dev/tty", "con"})


class Output:
    def __init__(
        self, workspace: Workspace, folder: Path, allow_write: bool, echo: TextIO | None
    ) -> None:
        self.workspace = workspace
        self._files = workspace.files
        self._folder = folder
        self._root = Path(os.path.realpath(folder))
        self.allow_write = allow_write
        self._echo = echo
        self.is_used = False
        self.warning: tuple[str, int | None] | None = None  # of a solve that failed
        self._printed: list[str] = []
        self._started = self._files.outputs
        self._log = ""  # the name of the log that has been begun

    @property
    def text(self) -> str:
        return "".join(self._printed)

    def say(self, text: str) -> None:
        self.is_used = True
        self._printed.append(text)
        if self._echo:
            self._echo.write(text)
            self._echo.flush()
        log = self.workspace.options.get("log_file")
        if log and log.lower() not in _SHOWN:
            self.write(log, text, appends=log == self._log, place=None)
            self._log = log

    def shown(self, evaluate: Callable[[], Any], place: int) -> Any:
        """A value to print, or a mark if it rests on a result that the solver did not give."""
        workspace, before = self.workspace, self.workspace.unknowns
        try:
            value = evaluate()
        except NoValue as fault:
            value = workspace.unknown(fault, place)
        is_unknown = (value != value and workspace.unknowns) or (
            value == "?" and workspace.unknowns > before
        )
        return Missing("?") if is_unknown else value

    def flush_warning(self) -> None:
        """Say that the last solve failed, if the script goes on and no report will say so."""
        if self.warning:
            self.workspace.note(*self.warning)
            self.warning = None

    def write(self, name: str, text: str, appends: bool, place: int | None) -> None:
        """As `> name`, or `>> name` if it appends."""
        self.is_used = True
        if name.lower() in _SHOWN:
            return self.say(text)
        if name.lower() in _DISCARDED:
            return
        if name == "/dev/stderr":
            sys.stderr.write(text)
            return
        real = self._resolve(name)
        appends |= real in self._started
        self._started.add(real)
        if self.allow_write:
            self._write(name, real, text, appends)
        else:
            self._keep(name, real, text, appends, place)

    def replace(self, name: str, text: str, place: int) -> None:
        self.close([name])
        self.write(name, text, appends=False, place=place)
        self.close([name])

    def close(self, names: list[str]) -> None:
        """With no names, every file."""
        if not names:
            self._started.clear()
        self._started.difference_update(map(self._resolve, names))

    def remove(self, name: str, place: int) -> None:
        real = self._resolve(name)
        self._started.discard(real)
        if not self.allow_write:
            if os.path.lexists(real) and real not in self._files.unwritten:
                self.workspace.note(f"{name} is not removed; that needs --allow-write", place)
            self._files.unwritten[real] = None
            return
        self._check_is_below(name, real)
        path = self._path(name)
        self._check_is_below(name, os.path.join(os.path.realpath(path.parent), path.name))
        try:
            with suppress(FileNotFoundError):
                os.remove(path)
        except OSError as error:
            raise Fault(f"cannot remove {name}: {error.strerror}") from None

    def _path(self, name: str) -> Path:
        if not name or "\0" in name:
            raise Fault(f"{name[:80]!r} is not a file name")
        path = Path(name.replace("\\", "/"))
        if self._files.folder:
            return self._files.folder / path
        # A path whose folder exists only from where the user stands was written from there.
        is_the_users = not os.path.isdir(self._folder / path.parent) and os.path.isdir(path.parent)
        return path if is_the_users else self._folder / path

    def _resolve(self, name: str) -> str:
        return os.path.realpath(self._path(name))

    def _check_is_below(self, name: str, real: str) -> None:
        is_foreign = PureWindowsPath(name).drive and not Path(name).drive  # C:\ on another system
        if is_foreign or self._root not in Path(real).parents:
            raise Fault(f"a script may change files only below its own folder, and {name} is not")

    def _write(self, name: str, real: str, text: str, appends: bool) -> None:
        self._check_is_below(name, real)
        try:
            if os.path.lexists(real) and not (os.path.isfile(real) and os.stat(real).st_nlink == 1):
                raise Fault(f"cannot write {name}: it is not a plain file with just one name")
            mode = "a" if appends else "w"
            with open(real, mode, encoding="utf-8", errors="backslashreplace") as file:
                file.write(text)
        except OSError as error:
            raise Fault(f"cannot write {name}: {error.strerror}") from None

    def _keep(self, name: str, real: str, text: str, appends: bool, place: int | None) -> None:
        """The script may read it back, and must then get this text and not an older file."""
        self.workspace.note(f"{name} is not written; that needs --allow-write", place)
        unwritten = self._files.unwritten
        pieces = unwritten.get(real) if appends else []
        if pieces is None:
            is_there = real not in unwritten and os.path.isfile(real)
            pieces = [self._files.text(Path(real))] if is_there else []
        pieces.append(text)
        unwritten[real] = pieces
