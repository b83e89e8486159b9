"""The units that people write in the headings of a table, or in a row below them."""

import re
from collections.abc import Iterator

UNITS_LABEL = re.compile("units?:?", re.IGNORECASE)
_WITH_UNIT = [
    re.compile(form, re.DOTALL)
    for form in (
        r"(.+?)\s+\[([^][]*)\]",
        r"(.+?)\s*\((.*)\)",
        r"(.+?)\[([^][]*[^][\d][^][]*)\]",  # a whole number there is an index
    )
]
_BEFORE_UNIT = re.compile(r"\s*[,/\n]\s*|\s+in\s+|\s+")
_SYMBOL = (
    "[GMkhdcmunµμ]?(m|g|s|N|Pa|J|Wh?|VA?|Ah?|K|Hz|[lL]|mol|bar|t|Nm|Ω|[Oo]hm|rad|[€$£¥]|EUR|USD)"
    "|h|hr|min|d|yr|°[CF]?|deg[CF]?|%|in|ft|lbf?|lbs|kips?|[pk]si|rpm|hp|gal|ppm|dB|pcs|GBP|CHF"
    "|(?i:(hour|day|week|month|year|second|minute|ton|tonne|unit|piece|item|percent|degree|euro"
    "|dollar|met(er|re)|lit(er|re)|kilogram|newton)s?)"
)
_FACTOR = rf"(?:{_SYMBOL})(?:(?:\^|\*\*)?-?[1-4]|⁻?[¹²³⁴])?"
_UNIT = re.compile(rf"(?!N/A$)(1/)?{_FACTOR}(?:(?: ?[/*·.] ?|[ -]| per ){_FACTOR})*|[-\u2013]")
_BRACKETED = re.compile(r"\[(.*)\]|\((.*)\)")


def with_unit(heading: str) -> Iterator[tuple[str, str]]:
    """Each way to read a heading as a name and a unit: `span [m]`, `span (m)`, `span in m`."""
    for form in _WITH_UNIT:
        if match := form.fullmatch(heading):
            yield match[1], match[2].strip()
    for gap in _BEFORE_UNIT.finditer(heading):
        if _UNIT.fullmatch(unit := heading[gap.end() :]):
            yield heading[: gap.start()], unit


def is_unit(text: str) -> bool:
    """Whether it is a common unit, or in brackets. Text such as `n/a` is neither."""
    return bool(_UNIT.fullmatch(text.removeprefix("in ")) or _BRACKETED.fullmatch(text))


def bare_unit(text: str) -> str:
    match = _BRACKETED.fullmatch(text)
    unit = (match[1] or match[2] or "").strip() if match else text.removeprefix("in ")
    return "" if unit in ("-", "\u2013", "1") else unit
