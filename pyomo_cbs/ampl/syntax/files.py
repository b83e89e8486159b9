"""Find and read the files that a script names."""

import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path, PureWindowsPath

from pyomo_cbs.ampl.syntax.faults import Fault, Sources
from pyomo_cbs.ampl.syntax.scanner import Scanner
from pyomo_cbs.formats.errors import FormatError
from pyomo_cbs.formats.text import read_text


class Files:
    def __init__(self, main: Path) -> None:
        self.sources = Sources(main)
        self.home = main.parent  # of the file that the caller named
        self.folder: Path | None = None  # that `cd` has gone to
        self.inputs: dict[str, Scanner] = {}  # where `read` has got to in each, by real path
        self.outputs: set[str] = set()  # the files to which `>` adds, until they are closed
        self.note: Callable[[str], None] = lambda message: None
        # What a script would have written, by real path, so that it reads that and nothing stale.
        # None is a file that it would have removed.
        self.unwritten: dict[str, list[str] | None] = {}

    def current_folder(self) -> str:
        return os.path.abspath(self.folder or "")

    def enter(self, name: str) -> None:
        """`cd`. Until the first, a name may be written from the script's folder or the user's."""
        starts = [self.folder] if self.folder else [self.home, Path()]
        folders = (start / name.replace("\\", "/") for start in starts)
        if (folder := next(filter(os.path.isdir, folders), None)) is None:
            raise Fault(f"cannot find the folder {name[:200]!r}")
        self.folder = folder

    def find(self, name: str, naming_file: Path, first: str = "") -> Path:
        """A name without a folder is first looked for in those on the lines of `first`."""
        folders = [self.folder] if self.folder else []
        folders += [naming_file.parent, self.home, Path()]
        # Scripts written on Windows have backslashes in their paths, and any case in their names.
        if PureWindowsPath(name).name == name:
            for line in filter(None, map(str.strip, first.replace("\\", "/").splitlines())):
                for folder in folders:
                    if self.exists(folder / line / name):
                        return folder / line / name
        paths = [folder / form for form in (name, name.replace("\\", "/")) for folder in folders]
        for path in paths:
            if self.exists(path):
                is_other = os.path.realpath(path) != os.path.realpath(name)
                if is_other and not self.folder and os.path.isfile(name):
                    self.note(f"{path} is read, and not the {name} in the current folder")
                return path
        for path in paths:
            with suppress(OSError, ValueError):
                alike = [n for n in os.listdir(path.parent) if n.lower() == path.name.lower()]
                if len(alike) == 1 and self.exists(path.with_name(alike[0])):
                    return path.with_name(alike[0])
        short = PureWindowsPath(name).name
        is_here = short != name and self.exists(naming_file.parent / short)
        hint = f"; for the one beside this file, write just {short}" if is_here else ""
        raise Fault(f"cannot find the file {name[:200]!r}{hint}")

    def exists(self, path: Path) -> bool:
        if self.unwritten and "\0" not in str(path) and os.path.realpath(path) in self.unwritten:
            return self.unwritten[os.path.realpath(path)] is not None
        return os.path.isfile(path)

    def text(self, path: Path) -> str:
        if (pieces := self.unwritten.get(os.path.realpath(path))) is not None:
            return "".join(pieces)
        try:
            return read_text(path)
        except FormatError as error:
            raise Fault(str(error)) from None

    def scanner(self, path: Path, text: str) -> Scanner:
        return Scanner(path, text, self.sources.add(path, text))
