"""The options in words. `python -m pyomo_cbs.options` prints the manual's tables."""

import functools
from collections.abc import Iterable
from typing import Any

from pyomo_cbs.options.catalogue import GENERAL, METHODS, OPTIONS
from pyomo_cbs.options.declaration import Option


@functools.cache  # Pyomo builds each configuration anew, several times a solve
def default_text(option: Option) -> str:
    """An option's default; for a method's option, the default of each method that takes it."""
    if option in GENERAL:
        return _text(option.default, option)
    takers: dict[str, list[str]] = {}
    for method in METHODS.values():
        if option in method.defaults:
            takers.setdefault(_text(method.defaults[option], option), []).append(method.name)
    return "; ".join(f"{', '.join(names)}: {value}" for value, names in takers.items())


def _text(value: Any, option: Option) -> str:
    if value is None:
        return option.default_text or "automatic"
    if isinstance(value, bool):
        return "on" if value else "off"
    return f"{value:g}" if isinstance(value, float) else str(value)


def _table(options: Iterable[Option]) -> str:
    rows = [
        f"| `{o.name}` | {default_text(o)} | {o.domain.description} | {o.description} |"
        for o in options
    ]
    return "\n".join(["| Option | Default | Values | Meaning |", "|---|---|---|---|", *rows])


def tables() -> str:
    own = [option for option in OPTIONS.values() if option not in GENERAL]
    return f"## For every method\n\n{_table(GENERAL)}\n\n## For some methods\n\n{_table(own)}\n"
