"""What the heading of a column stands for: a parameter, perhaps with its unit, or a label."""

import difflib
import itertools
import re
from collections.abc import Callable, Collection

from pyomo_cbs.formats.units import with_unit
from pyomo_cbs.studies.errors import StudyError

_NAMES_SHOWN = 20
_NOTES = "(remark|note|comment|description)s?"
_CASES = "((load|design|test) ?)?(case|scenario|variant|run|trial|experiment|design|row|item)s?"
_IDENTIFIERS = r"(name|label|title|id|no\.?|nr\.?|number|index|#)s?"
_LABELS = re.compile(
    rf"({_CASES} ?)?({_NOTES}|{_IDENTIFIERS})|{_CASES}|(unnamed: \d+)?", re.IGNORECASE
)
_LABEL_WORD = re.compile(rf"\b({_NOTES}|{_CASES}|{_IDENTIFIERS})\b", re.IGNORECASE)
# difflib's ratio above which a heading is taken for a typing error, without and with such a word.
_ALIKE, _VERY_ALIKE = 0.6, 0.85


def spellings(name: str, known: Collection[str]) -> list[str]:
    """The known names that `name` may stand for: itself, or those that differ only in style."""
    if name in known:
        return [name]
    folded = _folded(name)
    return [other for other in known if _folded(other) == folded]


def spell(name: str, known: Collection[str], owner: str) -> str:
    """The one known name that `name` stands for."""
    matches = spellings(name, known)
    if len(matches) == 1:
        return matches[0]
    if matches:
        raise StudyError(f"{name!r} is ambiguous: {owner} has {' and '.join(map(repr, matches))}")
    close = difflib.get_close_matches(name, list(known), n=1)
    shown = ", ".join(itertools.islice(known, _NAMES_SHOWN))
    raise StudyError(
        f"{owner} has no parameter {name!r}. "
        + (f"Did you mean {close[0]!r}? " if close else "")
        + (f"It has: {shown}" if known else "It has none that can be set")
        + (", ..." if len(known) > _NAMES_SHOWN else "")
    )


def _folded(name: str) -> str:
    """Without letter case, spaces and quotes. Dashes and underscores count only in an index."""
    joined = re.sub(r"(\[.*?\])|[_-]", r"\1", name.casefold())
    return re.sub(r"[\s'\"]", "", joined)


def as_parameter(heading: str, is_parameter: Callable[[str], bool]) -> tuple[str, str] | None:
    """The parameter that a heading names, and its unit, which may be empty."""
    readings = itertools.chain([(heading, "")], with_unit(heading))
    return next((pair for pair in readings if pair[0] and is_parameter(pair[0])), None)


def is_notes(heading: str) -> bool:
    return bool(re.fullmatch(_NOTES, heading, re.IGNORECASE))


def is_label(heading: str) -> bool:
    """Whether it is empty, or says that the column holds names, numbers or notes of cases."""
    return bool(_LABELS.fullmatch(heading.replace("_", " ")))


def mentions_label(heading: str) -> bool:
    return bool(_LABEL_WORD.search(heading.replace("_", " ")))


def looks_misspelt(heading: str, known: Collection[str]) -> bool:
    """Whether a heading is so like a known name that this was probably meant."""
    stems = {_folded(name).partition("[")[0] for name in known}
    stem = _folded(heading).partition("[")[0].partition("(")[0]
    cutoff = _VERY_ALIKE if mentions_label(heading) else _ALIKE
    return bool(difflib.get_close_matches(stem, stems, 1, cutoff))
