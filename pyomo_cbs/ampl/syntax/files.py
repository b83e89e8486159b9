"""Find and read the files that a script names."""

import os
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
        # What a script would have written, by real path, so that it reads that and nothing stale.
        # None is a file that it would have removed.
        self.unwritten: dict[str, list[str] | None] = {}

    def find(self, name: str, naming_file: Path) -> Path:
        folders = [self.folder] if self.folder else []
        folders += [naming_file.parent, self.home, Path()]
        # Scripts written on Windows have backslashes in their paths, and any case in their names.
        paths = [folder / form for form in (name, name.replace("\\", "/")) for folder in folders]
        for path in paths:
            if self.exists(path):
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
