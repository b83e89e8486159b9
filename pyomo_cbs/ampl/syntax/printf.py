"""The formats of `printf` and `sprintf`."""

import math
import re

from pyomo_cbs.ampl.syntax.faults import Fault
from pyomo_cbs.ampl.syntax.limits import check_string
from pyomo_cbs.ampl.syntax.scanner import number
from pyomo_cbs.ampl.syntax.sets import as_text, show

_PIECE = re.compile(
    r"\\(x[0-9a-fA-F]{1,2}|[0-7]{1,3}|.)"
    r"|%([-+ 0#]*)(\*|[0-9]{0,9})(?:\.(\*|[0-9]{0,9}))?[lh]?(.?)",
    re.DOTALL,
)
_ESCAPES = dict(zip("abfnrtv\\'\"", "\a\b\f\n\r\t\v\\'\"", strict=True))
_BARE = re.compile(r"[\w.+-]+")
_WIDEST = 1000


class Missing(str):
    """What is printed in the place of a result that the solver did not give."""


def quoted(atom: float | str, always: bool = False) -> str:
    """As a data file needs it."""
    if not isinstance(atom, str):
        return as_text(atom)
    is_bare = _BARE.fullmatch(atom) and number(atom) is None and atom != "."
    if isinstance(atom, Missing) or (is_bare and not always):
        return atom
    mark = '"' if atom.count("'") > atom.count('"') else "'"
    return mark + atom.replace(mark, 2 * mark) + mark


def sprintf(template: float | str, *values: float | str) -> str:
    return check_string(printf(template, *values))


def printf(template: float | str, *values: float | str) -> str:
    """The format is used again for as long as values are left."""
    remaining = list(reversed(values))

    def take() -> float | str:
        if not remaining:
            raise Fault(f"the format {show(template)} needs more than {len(values)} value(s)")
        return remaining.pop()

    def size(text: str) -> int:
        given = take() if text == "*" else float(text or 0)
        if isinstance(given, str) or not abs(given) <= _WIDEST:
            raise Fault(f"a width or precision must be a number of at most {_WIDEST}")
        return int(given)

    def convert(match: re.Match[str]) -> str:
        escape, flags, width, digits, letter = match.groups()
        if escape is not None:
            return _unescaped(escape)
        if letter == "%":
            return letter
        if not letter or letter not in "cdiouxXeEfFgGsqQ":
            raise Fault(f"{match[0]!r} is not a conversion; write %% for a per cent sign")
        columns = size(width)
        precision = None if digits is None else max(size(digits), 0)
        return _converted(take(), flags + "-" * (columns < 0), abs(columns), precision, letter)

    pieces = [_PIECE.sub(convert, as_text(template))]
    if remaining and len(remaining) == len(values):
        raise Fault(f"the format {show(template)} has no conversion for {show(values[0])}")
    while remaining:
        pieces.append(_PIECE.sub(convert, as_text(template)))
    return "".join(pieces)


def _unescaped(escape: str) -> str:
    if escape[0] in "01234567":
        return chr(int(escape, 8))
    return chr(int(escape[1:], 16)) if escape[1:] else _ESCAPES.get(escape, "\\" + escape)


def _converted(value: float | str, flags: str, width: int, digits: int | None, letter: str) -> str:
    if isinstance(value, Missing):
        text = str(value)
    elif letter in "sqQ":
        text = (as_text(value) if letter == "s" else quoted(value, letter == "Q"))[:digits]
    elif isinstance(value, str):
        if letter != "c":
            raise Fault(f"%{letter} needs a number, not the string {show(value)}")
        text = value[:1]
    elif not math.isfinite(value):
        text = as_text(value)
    elif letter in "gG" and digits == 0:  # as many digits as tell it from any other number
        text = "+" * ("+" in flags and value >= 0) + as_text(value)
    elif letter == "c":
        text = chr(int(value) % 0x110000)
    else:
        precision = "" if digits is None else f".{digits}"
        whole = letter in "diouxX"
        return f"%{flags}{width or ''}{precision}{letter}" % (
            round(value) if whole else value + 0.0
        )
    return text.ljust(width) if "-" in flags else text.rjust(width)
