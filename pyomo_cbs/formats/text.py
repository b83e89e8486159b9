"""Read users' files, in whatever encoding their editor chose."""

import json
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from os import PathLike
from os.path import abspath

from pyomo_cbs.formats.errors import FormatError

MAX_FILE_BYTES = 256 * 2**20

# What `surrogateescape` makes of a byte that is not UTF-8, to its letter in Windows-1252.
_STRAY_BYTES = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)
}
_reads: ContextVar[dict[str, bytes] | None] = ContextVar("reads", default=None)


@contextmanager
def recorded_reads() -> Iterator[dict[str, bytes]]:
    """Collect the files read within, by absolute path, so that they can be sent elsewhere."""
    files: dict[str, bytes] = {}
    token = _reads.set(files)
    try:
        yield files
    finally:
        _reads.reset(token)


def read_bytes(path: str | PathLike[str]) -> bytes:
    """The contents of a file; a `FormatError` if it is missing, unreadable or too large."""
    blocks: list[bytes] = []
    size = 0
    try:
        with open(path, "rb") as file:
            # In blocks, since a pipe or a device does not tell its size.
            while size <= MAX_FILE_BYTES and (block := file.read(2**20)):
                blocks.append(block)
                size += len(block)
    except FileNotFoundError:
        raise FormatError("no such file", path) from None
    except OSError as error:
        raise FormatError(f"cannot read the file: {error.strerror}", path) from None
    except ValueError:
        raise FormatError("not a valid file name", path) from None
    if size > MAX_FILE_BYTES:
        raise FormatError(f"the file is over the limit of {MAX_FILE_BYTES // 2**20} MB", path)
    content = b"".join(blocks)
    if (files := _reads.get()) is not None:
        files[abspath(path)] = content
    return content


def read_text(path: str | PathLike[str]) -> str:
    """The text of a file, with every line ending in ``\\n`` and no byte-order mark."""
    # macOS may store an accent apart from its letter, and a name must match itself either way.
    return unicodedata.normalize("NFC", decode_text(read_bytes(path), path))


def decode_text(raw: bytes, path: str | PathLike[str] | None = None) -> str:
    """Decode UTF-8, UTF-16 or UTF-32. Bytes that are not UTF-8 are taken for Windows-1252.

    That goes byte by byte, since one comment from another editor must not garble a file's names.
    """
    encoding = json.detect_encoding(raw)  # by the byte-order mark, or the zeros of the first letter
    try:
        text = raw.decode(encoding, "surrogateescape").translate(_STRAY_BYTES)
    except UnicodeDecodeError:
        raise FormatError(f"not a text file, or damaged {encoding.upper()}", path) from None
    # DOS tools end a file with Ctrl-Z.
    return text.replace("\r\n", "\n").replace("\r", "\n").removesuffix("\x1a")
