"""Numbers and names as every report writes them."""

import math
import numbers
from collections.abc import Sequence
from typing import Any

_LONGEST_UNIT = 20  # a longer note on a component is no unit


def number(value: Any, digits: int = 8) -> str:
    """With no thousands separator, which half of the world reads as a decimal mark.

    A value that is a name stays as it is, and a missing one is empty.
    """
    if value is None or value != value:
        return ""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        return str(value)
    size = float(value)
    # A whole number keeps all of its digits, as an integer variable's value must.
    return str(int(size)) if abs(size) < 1e16 and size % 1 == 0 else f"{size:.{digits}g}"


def percent(share: float) -> str:
    """Only all is 100%, and only none is 0%."""
    return f"{share:.0%}" if share in (0, 1) or 0.01 <= share <= 0.99 else f"{share:.2%}"


def counted(count: int, one: str, several: str = "") -> str:
    return f"{count:,} {one if count == 1 else several or one + 's'}"


def with_unit(name: str, note: str | None) -> str:
    """The `doc` of a component is its unit, if it is short enough."""
    return f"{name} ({note})" if note and len(note) <= _LONGEST_UNIT else name


def component_of(name: str) -> str:
    """The name of the indexed component that has this member; or else the name itself."""
    return name.rpartition("[")[0] if name.endswith("]") else name


def is_on_bound(value: Any, bounds: Sequence[float | None]) -> bool:
    return any(
        b is not None and math.isclose(value, b, rel_tol=1e-6, abs_tol=1e-12) for b in bounds
    )


def bounds_shown(value: Any, *bounds: float | None) -> list[float | None]:
    """None for an infinite one, and for those of a name, which has no order."""
    is_name = isinstance(value, str)
    return [None if is_name or b is None or not math.isfinite(b) else b for b in bounds]
