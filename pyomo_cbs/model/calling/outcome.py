"""What one call of a black box gives, and which of its failures only leave a point undefined."""

import contextlib
import functools
import math
import sys
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

_OUTSIDE_DOMAINS = (
    *((function, -2.0) for function in (math.sqrt, math.log, math.log1p, math.gamma)),
    *((function, -2.0) for function in (math.asin, math.acosh, math.atanh)),
    (math.sin, math.inf),
    (math.floor, math.nan),
)


class Outcome(NamedTuple):
    values: Sequence[float]  # NaN where an output is undefined
    error: str | None = None  # the exception that left them all undefined
    slopes: Sequence[Sequence[float]] | None = None  # by output, then by argument
    seconds: float | None = None
    labels: tuple[str, ...] | None = None  # that the values came with, if they were read by place

    @property
    def failed(self) -> bool:
        return all(map(math.isnan, self.values))


def failure(error: BaseException, outputs: int) -> Outcome:
    return Outcome((math.nan,) * outputs, f"{type(error).__name__}: {error}".removesuffix(": "))


@functools.cache
def _domain_errors() -> tuple[str, ...]:
    """How this version of Python words an argument outside a function's domain."""
    messages = ["math domain error"]
    for function, argument in _OUTSIDE_DOMAINS:
        try:
            function(argument)
        except ValueError as error:
            messages.append(str(error).partition(", got")[0])
    return tuple(messages)


def is_arithmetic(error: BaseException) -> bool:
    """Whether an error is a matter of the numbers, as a zero divisor or a singular matrix is."""
    linalg = sys.modules.get("numpy.linalg")
    return (
        isinstance(error, ArithmeticError)
        or (linalg is not None and isinstance(error, linalg.LinAlgError))
        or (isinstance(error, ValueError) and str(error).startswith(_domain_errors()))
        # SciPy's sparse LU has no class of its own for this.
        or (isinstance(error, RuntimeError) and str(error).startswith("Factor is exactly singular"))
    )


def as_number(result: Any) -> float | None:
    """NaN for a number that is complex, missing or not finite, and None for what is no number."""
    if result.__class__ is not float:
        if getattr(result, "size", None) == 1 and hasattr(result, "item"):
            if (masked := sys.modules.get("numpy.ma")) and masked.is_masked(result):
                return math.nan  # `item` would give 0, or what lies under the mask
            result = result.item()  # a numpy number, or an array such as a fitted model predicts
        if isinstance(result, complex) or result.__class__.__name__ == "NAType":  # of pandas
            return math.nan
        if isinstance(result, str | bytes):
            return None
        with contextlib.suppress(TypeError, ValueError):
            result = float(result)
        if not isinstance(result, float):
            return None
    return result if math.isfinite(result) else math.nan


def run_scalar(function: Callable[[list[Any]], Any], name: str, arguments: list[Any]) -> Outcome:
    """Call an ExternalFunction. Errors other than arithmetic ones propagate."""
    try:
        result = function(arguments)
    except Exception as error:
        if is_arithmetic(error):
            return failure(error, 1)
        raise
    if (number := as_number(result)) is None:
        raise TypeError(f"The ExternalFunction '{name}' returned {result!r}, not a number.")
    return Outcome((number,))
