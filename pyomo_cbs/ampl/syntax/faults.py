"""Errors and where they are. A place is one integer, an offset into all the text read so far."""

import re
from collections.abc import Iterable
from difflib import get_close_matches
from pathlib import Path

from pyomo_cbs.formats.errors import FormatError


class Fault(Exception):
    """An error in a model. The innermost code that knows a place fills it in."""

    def __init__(self, message: str, place: int | None = None) -> None:
        super().__init__(message)
        self.message = message
        self.place = place

    def locate(self, place: int | None) -> None:
        if self.place is None:
            self.place = place


class NoData(Fault):
    """A set or parameter is needed before it has been given a value."""


class NoValue(Fault):
    """The solver did not give a result that a script asks for, such as a dual value."""


class Located:
    """A context that gives this place to any fault that has none."""

    def __init__(self, place: int | None) -> None:
        self._place = place

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if isinstance(error, Fault):
            error.locate(self._place)
        elif isinstance(error, RecursionError):
            raise Fault("this is nested too deeply", self._place) from None


def suggestion(name: str, known: Iterable[str]) -> str:
    """The end of a message about a misspelt name."""
    close = get_close_matches(name[:100], list(known)[:5000], n=1, cutoff=0.7)
    return f"; did you mean {close[0]}?" if close else ""


class Sources:
    """The files read so far, which turn a place back into a path, line and column."""

    def __init__(self, main: Path) -> None:
        self._main = main
        self._files: list[tuple[int, Path, str]] = []
        self._starts: dict[tuple[Path, str], int] = {}  # a loop may read one file many times
        self._end = 0

    def add(self, path: Path, text: str) -> int:
        """Return the place of the file's first character."""
        start = self._starts.setdefault((path, text), self._end)
        if start == self._end:
            self._files.append((start, path, text))
            self._end += len(text) + 1
        return start

    def hold(self, pattern: str) -> bool:
        return any(re.search(pattern, text) for *_, text in self._files)

    def text(self, first: int, end: int) -> str:
        """What stands between two places of one file."""
        start, _, text = next(file for file in reversed(self._files) if file[0] <= first)
        return text[first - start : end - start]

    def error(self, fault: Fault) -> FormatError:
        for start, path, text in reversed(self._files):
            if fault.place is not None and fault.place >= start:
                offset = fault.place - start
                line = text.count("\n", 0, offset) + 1
                return FormatError(fault.message, path, line, offset - text.rfind("\n", 0, offset))
        return FormatError(fault.message, self._main)
