"""Numbers as the options `..._precision` and `..._round` ask for them."""

import math
from collections.abc import Callable

from pyomo_cbs.ampl.model.workspace import Workspace
from pyomo_cbs.ampl.syntax.sets import as_text

_MOST_DIGITS = 17
_MOST_PLACES = 400


def _settings(workspace: Workspace, purpose: str) -> tuple[int | None, int]:
    places = workspace.number_option(f"{purpose}_round")
    digits = workspace.number_option(f"{purpose}_precision") or 0
    if places is not None:
        return int(max(min(places, _MOST_PLACES), -_MOST_PLACES)), 0
    return None, int(digits) if 0 < digits < _MOST_DIGITS else 0


def numerals(workspace: Workspace, purpose: str) -> Callable[[float], str]:
    places, digits = _settings(workspace, purpose)

    def numeral(value: float) -> str:
        if not math.isfinite(value):
            return as_text(value)
        if places is not None:
            return f"{round(value, places) + 0.0:.{max(places, 0)}f}"
        if not digits:
            return as_text(value)
        text = f"{value + 0.0:.{digits}g}"
        whole = f"{float(text):.0f}"  # AMPL writes 4426820 for 4.42682e+06, which is longer
        return whole if "e+" in text and len(whole) <= len(text) else text

    return numeral


def rounding(workspace: Workspace, purpose: str) -> Callable[[float], float]:
    places, digits = _settings(workspace, purpose)
    if places is not None:
        return lambda value: round(float(value), places) + 0.0
    if digits:
        return lambda value: float(f"{value:.{digits}g}") + 0.0
    return lambda value: value + 0.0
