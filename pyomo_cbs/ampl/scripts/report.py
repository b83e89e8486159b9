"""An answer, for a person."""

import math
import textwrap
from collections.abc import Sequence
from typing import Any

from pyomo_cbs.model.names import printable
from pyomo_cbs.plugin.answer import Answer
from pyomo_cbs.reports.formatting import number

_MESSAGE_WIDTH = 100
_DIGITS = 10


def separator(output: str) -> str:
    """What leaves one empty line between a script's output and the report."""
    return "" if not output or output.endswith("\n\n") else "\n" * (2 - output.endswith("\n"))


def as_text(answer: Answer) -> str:
    summary = [
        ("Status", str(answer.status)),
        ("Objective", number(answer.objective, _DIGITS)),
        (
            "Proven bound",
            number(answer.bound if math.isfinite(answer.bound or 0) else None, _DIGITS),
        ),
        ("Gap", _gap(answer)),
        ("Largest violation", number(answer.max_violation, 3)),
        ("Algorithm", f"{answer.algorithm}, seed {answer.seed}"),
        ("Evaluations", f"{answer.evaluations:,} in {answer.seconds:.2f} s"),
    ]
    message = textwrap.fill(printable(answer.message), _MESSAGE_WIDTH)
    parts = [message, _table([row for row in summary if row[1]])]
    if answer.variables:
        parts.append(_table(_designs(answer)))
    return "\n\n".join(parts)


def _gap(answer: Answer) -> str:
    if answer.gap is None or math.isinf(answer.gap):
        return ""
    source = f", by {answer.bound_source}" if answer.bound_source else ""
    return number(answer.gap, 3) + source


def _designs(answer: Answer) -> list[Sequence[str]]:
    """A row for each variable, and a column for the best point and each alternative."""
    designs: list[Any] = [answer, *answer.designs[1:]]
    rows: list[Sequence[str]] = [("Variable", "Value" if answer.feasible else "Least infeasible")]
    if len(designs) > 1:
        rows = [
            ("Variable", "Best", *(f"Alternative {i}" for i in range(1, len(designs)))),
            ("(objective)", *(number(design.objective, _DIGITS) for design in designs)),
        ]
    for name in answer.variables:
        rows.append(
            (printable(name), *(number(design.variables[name], _DIGITS) for design in designs))
        )
    return rows


def _table(rows: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
