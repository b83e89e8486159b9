"""Numbers as people write them: with either decimal mark, thousands separators, % or a currency."""

import re
from decimal import Decimal

from pyomo_cbs.formats.errors import FormatError

_OTHER_MARK = {".": ",", ",": "."}
# The typographer's minus, and the full-width signs and digits of East Asian keyboards.
_TO_ASCII = {0x2212: "-"} | {0xFEE0 + ord(sign): sign for sign in "%+,-.0123456789"}
_CURRENCY = re.compile(r"^([-+(]?)[$€£¥] ?|(?<=\d) ?[$€£¥](?=[-)]?$)")
# An accountant's negative number. A lone digit in brackets is rather a unit or a footnote.
_NEGATIVE = re.compile(r"\((\d[^()]+)\)|(\d.*)-")


def decimal_mark(cells: list[tuple[int, str]], plain: bool) -> str:
    """The one mark under which every number of a table, given with its line, can be read.

    In a `plain` table, 1.125 has its plain meaning.
    """
    against = {
        mark: next((cell for cell in cells if number(cell[1], mark) is None), None) for mark in ".,"
    }
    if against["."] and against[","]:
        (line, comma), (other_line, point) = against["."], against[","]
        raise FormatError(
            f"{comma!r} is written for a decimal comma, but {point!r} on line "
            f"{other_line} for a decimal point; use one of them throughout",
            line=line,
        )
    if against["."] or against[","]:
        return "," if against["."] else "."
    for line, text in cells:
        low, high = sorted(number(text, mark) or 0 for mark in ".,")
        if low != high and ("," in text or not plain):
            raise FormatError(
                f"{text!r} is ambiguous: it may be {low} or {high}. Save the numbers without "
                "thousands separators, and with other than three decimals",
                line=line,
            )
    return "."


def looks_numeric(text: str) -> bool:
    return any(number(text, mark) is not None for mark in ".,")


def number(text: str, mark: str) -> int | float | None:
    """The value of `text` if `mark` is the decimal mark, or None if it is no number then."""
    text = _CURRENCY.sub(r"\1", text.translate(_TO_ASCII), count=1)
    if negative := _NEGATIVE.fullmatch(text):
        text = f"-{negative[1] or negative[2]}"
    if re.fullmatch(r"[-+]?inf(inity)?", text, re.IGNORECASE):
        return float(text)
    grouped = rf"[1-9]\d{{0,2}}(?:[{_OTHER_MARK[mark]} '\u2019]\d{{3}})+"
    # The digits are limited to what a double can hold, and `int` will take.
    match = re.fullmatch(
        rf"([-+]?)({grouped}|\d{{0,300}})([{mark}]\d*)?([eE][-+]?\d{{1,3}})?( ?%)?", text, re.ASCII
    )
    if not match or not (match[2] or (match[3] or "")[1:]):
        return None
    sign, whole, fraction, exponent, percent = match.groups("")
    whole = sign + re.sub(r"\D", "", whole)
    if not (fraction or exponent or percent):
        return int(whole)
    return float(Decimal(f"{whole}.{fraction[1:]}{exponent}").scaleb(-2 if percent else 0))
