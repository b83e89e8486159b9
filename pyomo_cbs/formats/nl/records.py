"""The body of an .nl file as a series of records, whether it is text or binary.

A record is an optional letter and some fields. A layout has a character for each field:
`i` integer, `l` long and `h` short integer, `o` operator, `d` real, `s` name.
"""

import functools
import logging
import struct
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from pyomo_cbs.formats.errors import FormatError
from pyomo_cbs.formats.nl import header
from pyomo_cbs.formats.text import decode_text, read_bytes

logger = logging.getLogger(__name__)
_CUT_SHORT = "the file is cut short"
# By the file's first letter: `struct`'s codes for an integer, a long integer and an operator.
_BINARY_FORMS = {b"b": "iii", b"z": "iih", b"h": "qih"}


class Records(ABC):
    position: int  # a line or a byte; to set it goes back there

    @abstractmethod
    def at_end(self) -> bool: ...

    @abstractmethod
    def letter(self) -> str:
        """Start a record that has a letter."""

    @abstractmethod
    def fields(self, layout: str) -> Sequence[Any]:
        """The fields after that letter."""

    @abstractmethod
    def row(self, layout: str) -> Sequence[Any]:
        """A whole record without a letter."""

    @abstractmethod
    def reader(self, layouts: Mapping[str, str]) -> Callable[[], tuple[str, Sequence[Any]]]:
        """What reads a whole record, as `letter` and `fields` would, but quickly.

        A letter that has no layout comes with no fields, for the caller to go on with.
        """

    @abstractmethod
    def rows(self, layout: str, count: int) -> list[tuple] | None:
        """Many rows of one or two numbers. None if one is unusual, for `row` to read or refuse."""

    @abstractmethod
    def error(self, message: str) -> FormatError:
        """An error located at the current record."""

    def field(self, kind: str) -> Any:
        return self.fields(kind)[0]

    def finish(self) -> None:  # noqa: B027
        """Called when all of the file has been found in order."""


def open_records(path: Path) -> tuple[header.Header, Records]:
    raw = read_bytes(path)
    if raw[:1].lower() in _BINARY_FORMS:
        parts = raw.split(b"\n", header.LINES)
        lines = [part.decode("latin-1") for part in parts[: header.LINES]]
        head = header.parse_header(lines, path, len(raw))
        start = len(raw) - sum(map(len, parts[header.LINES :]))
        return head, _BinaryRecords(raw, start, head.big_endian, path)
    text = decode_text(raw, path)
    lines = text.split("\n")
    head = header.parse_header(lines, path, len(lines))
    has_comments = text.find("#", sum(len(line) + 1 for line in lines[: header.LINES])) >= 0
    return head, _TextRecords(lines, path, has_comments)


def _real(word: str) -> float:
    try:
        return float(word)
    except ValueError:
        return float(word.lower().replace("d", "e"))  # Fortran's exponent


_CONVERT: dict[str, Callable[[str], Any]] = {**dict.fromkeys("ilho", int), "d": _real, "s": str}
_PLAIN: dict[str, Callable[[str], Any]] = {"i": int, "d": float}
_DESCRIBE = {**dict.fromkeys("ilho", "an integer"), "d": "a number", "s": "a name"}


class _TextRecords(Records):
    def __init__(self, lines: list[str], path: Path, has_comments: bool) -> None:
        self._path = path
        self._ends_mid_line = bool(lines[-1].strip()) and "#" not in lines[-1]
        if has_comments:
            lines = [line.partition("#")[0] for line in lines]
        self._lines = list(map(str.strip, lines))
        while not self._lines[-1]:
            self._lines.pop()
        self.position = header.LINES  # of the current line, from 1
        self._rest = ""

    def at_end(self) -> bool:
        return self.position >= len(self._lines)

    def _next_line(self) -> str:
        try:
            while not (line := self._lines[self.position]):
                self.position += 1
        except IndexError:
            raise self.error(_CUT_SHORT) from None
        self.position += 1
        return line

    def letter(self) -> str:
        line = self._next_line()
        self._rest = line[1:]
        return line[0]

    def field(self, kind: str) -> Any:
        try:
            return _CONVERT[kind](self._rest)
        except ValueError:
            return super().field(kind)

    def fields(self, layout: str) -> Sequence[Any]:
        words = self._rest.split()
        try:
            return [_CONVERT[kind](word) for kind, word in zip(layout, words, strict=True)]
        except ValueError:
            expected = " and ".join(_DESCRIBE[kind] for kind in layout) or "the end of the line"
            found = repr(self._rest.strip()[:40]) if words else "nothing"
            cause = f"{_CUT_SHORT}: " if self._ends_mid_line and self.at_end() else ""
            raise self.error(f"{cause}expected {expected}, found {found}") from None

    def row(self, layout: str) -> Sequence[Any]:
        self._rest = self._next_line()
        return self.fields(layout)

    def reader(self, layouts: Mapping[str, str]) -> Callable[[], tuple[str, Sequence[Any]]]:
        lines, known = self._lines, dict[str, tuple[str, Sequence[Any]]]()  # most lines recur

        def read() -> tuple[str, Sequence[Any]]:
            position = self.position
            if position < len(lines) and (record := known.get(lines[position])):
                self.position = position + 1
                return record
            letter = self.letter()
            if (layout := layouts.get(letter)) is None:
                return letter, ()
            record = letter, (self.field(layout),) if len(layout) == 1 else self.fields(layout)
            known[lines[self.position - 1]] = record
            return record

        return read

    def rows(self, layout: str, count: int) -> list[tuple] | None:
        lines, last = self._lines[self.position : self.position + count], _PLAIN[layout[-1]]
        try:
            if len(layout) == 1:
                rows: list[tuple] = list(zip(map(last, lines)))
            else:
                rows = [(int(a), last(b)) for a, b in map(str.split, lines)]
        except ValueError:
            return None
        if len(rows) != count:
            return None
        self.position += count
        return rows

    def error(self, message: str) -> FormatError:
        return FormatError(message, self._path, self.position)

    def finish(self) -> None:
        if self._ends_mid_line:
            logger.warning(
                "%s: the last line has no end, so its last number may be cut short", self._path
            )


class _BinaryRecords(Records):
    def __init__(self, raw: bytes, start: int, big_endian: bool, path: Path) -> None:
        self._raw = raw
        self.position = start
        order, codes = (
            ">" if big_endian else "<",
            str.maketrans("ilo", _BINARY_FORMS[raw[:1].lower()]),
        )
        self._struct = functools.lru_cache(64)(
            lambda layout: struct.Struct(order + layout.translate(codes))
        )
        self._path = path

    def at_end(self) -> bool:
        return self.position >= len(self._raw)

    def letter(self) -> str:
        if self.at_end():
            raise self.error(_CUT_SHORT)
        self.position += 1
        return chr(self._raw[self.position - 1])

    def fields(self, layout: str) -> Sequence[Any]:
        if layout.endswith("s"):  # a name is always last, and follows its length
            *numbers, length = self.fields(layout[:-1] + "l")
            return [*numbers, self._unpack(f"{length}s")[0].decode(errors="replace")]
        return self._unpack(layout)

    row = fields

    def reader(self, layouts: Mapping[str, str]) -> Callable[[], tuple[str, Sequence[Any]]]:
        raw, structs = self._raw, {ord(key): self._struct(layouts[key]) for key in layouts}
        known = {code: (chr(code), s.unpack_from, s.size + 1) for code, s in structs.items()}

        def read() -> tuple[str, Sequence[Any]]:
            position = self.position
            try:
                letter, unpack, size = known[raw[position]]
                values = unpack(raw, position + 1)
            except KeyError:
                return self.letter(), ()
            except (IndexError, struct.error):
                raise self.error(_CUT_SHORT) from None
            self.position = position + size
            return letter, values

        return read

    def rows(self, layout: str, count: int) -> list[tuple] | None:
        record, start = self._struct(layout), self.position
        end = start + count * record.size
        if not start <= end <= len(self._raw):
            return None
        self.position = end
        return list(record.iter_unpack(self._raw[start:end]))

    def _unpack(self, layout: str) -> tuple[Any, ...]:
        try:
            record = self._struct(layout)
            values = record.unpack_from(self._raw, self.position)
        except struct.error:
            raise self.error(_CUT_SHORT) from None
        self.position += record.size
        return values

    def error(self, message: str) -> FormatError:
        return FormatError(f"{message} (at byte {self.position:,})", self._path)
