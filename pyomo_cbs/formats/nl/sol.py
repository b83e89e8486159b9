"""Write the .sol file that answers an .nl file."""

import logging
import math
import textwrap
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pyomo_cbs.formats.errors import FormatError
from pyomo_cbs.formats.nl.header import Header
from pyomo_cbs.model.names import Names

logger = logging.getLogger(__name__)

_LEAST_OPTIONS = 3  # the ASL and JuMP refuse fewer
_OF_VARIABLES = 4  # the kind of a suffix with a real value for each
_REAL_SUFFIX_KINDS = 6, 7  # of an objective, and of the problem
_MESSAGE_WIDTH = 120  # the ASL reads the message through a buffer of 512 bytes


def write_sol(
    path: Path,
    header: Header,
    message: str,
    code: int,
    values: list[float] | None = None,
    duals: list[float] | None = None,
    suffixes: Mapping[str, float] | None = None,
    variable_suffixes: Mapping[str, list[float]] | None = None,
) -> None:
    """Write a text .sol file. `code` is AMPL's solve_result_num; the lists are in .nl order.

    The `suffixes` are given to the objective and to the problem.
    """
    values, duals = values or [], duals or []
    if len(values) not in (0, header.variables) or len(duals) not in (0, header.constraints):
        raise ValueError("a .sol file has a value for each variable or none, and so for the duals")
    options = header.options + (0,) * (_LEAST_OPTIONS - len(header.options))
    tolerance = [] if header.tolerance is None else [header.tolerance]
    # A blank line ends the message, and wrapping leaves none.
    text = [part for line in message.splitlines() for part in textwrap.wrap(line, _MESSAGE_WIDTH)]
    lines = [
        *(text or ["No message."]),
        "",
        "Options",
        len(options) + 2 * len(tolerance),
        *options,
        header.constraints,
        len(duals),
        header.variables,
        len(values),
        *map(float, [*tolerance, *duals, *values]),
        f"objno 0 {code}",
    ]
    for name, numbers in (variable_suffixes or {}).items():
        entries = [f"{place} {float(x)}" for place, x in enumerate(numbers) if x]
        lines += [f"suffix {_OF_VARIABLES} {len(entries)} {len(name) + 1} 0 0", name, *entries]
    for name, value in (suffixes or {}).items():
        for kind in _REAL_SUFFIX_KINDS:  # one value, the length of the name in C, and no table
            lines += [f"suffix {kind} 1 {len(name) + 1} 0 0", name, f"0 {float(value)}"]
    try:
        path.write_text("".join(f"{line}\n" for line in lines), "utf-8", "replace", newline="\n")
    except OSError as error:
        raise FormatError(f"cannot write the file: {error.strerror}", path) from None


def values_in_order(variables: list[Any], found: Mapping[str, float | None]) -> list[float]:
    """A value for each variable: the one `found` under its name, or else an allowed one."""
    values = map(found.get, map(Names().of, variables))
    return [_any_value(v) if x is None else x for v, x in zip(variables, values, strict=True)]


def _any_value(variable: Any) -> float:
    """For a variable that is fixed or unused: its start value, moved into its domain."""
    if variable.fixed and variable.value is not None:
        return variable.value
    value = variable.value if variable.value is not None and math.isfinite(variable.value) else 0.0
    lower = variable.lb if variable.has_lb() else -math.inf
    upper = variable.ub if variable.has_ub() else math.inf
    value = min(max(value, lower), upper)
    if value in variable.domain:
        candidates = [value]
    elif variable.is_integer():
        candidates = [math.floor(value), math.ceil(value)]
    elif variable.domain.isfinite():
        candidates = list(variable.domain)
    else:  # a union of intervals, or an open one
        candidates = [end for piece in variable.domain.ranges() for end in (piece.start, piece.end)]
    allowed = [x for x in candidates if lower <= x <= upper]
    if not allowed:
        logger.warning("%s is not used, but no value lies within its bounds", variable.name)
    return min(allowed, key=lambda x: abs(x - value), default=value)
