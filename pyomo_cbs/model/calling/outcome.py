"""What one call of a black box gives, and which of its failures only leave a point undefined."""

import contextlib
import functools
import math
import reprlib
import sys
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from pyomo.common.dependencies import numpy as np

_OUTSIDE_DOMAINS = (
    *((function, -2.0) for function in (math.sqrt, math.log, math.log1p, math.gamma)),
    *((function, -2.0) for function in (math.asin, math.acosh, math.atanh)),
    (math.sin, math.inf),
    (math.floor, math.nan),
)


class Outcome(NamedTuple):
    values: Sequence[float]  # NaN where an output is undefined
    error: str | None = None  # the exception that left them all undefined
    slopes: Any = None  # an array by output and argument, if the same run gives them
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


def as_jacobian(result: Any, shape: tuple[int, int], who: str, arguments: Sequence[Any]) -> Any:
    """A dense array. The columns of inputs that are text may be missing."""
    try:
        if result is None:  # NumPy would make it NaN
            raise TypeError
        matrix = np.array(result.toarray() if hasattr(result, "toarray") else result, float)
    except (TypeError, ValueError):
        raise TypeError(f"{who} returned {reprlib.repr(result)}, not a matrix.") from None
    numeric = [place for place, each in enumerate(arguments) if isinstance(each, int | float)]
    dense, found = np.zeros(shape), tuple(size for size in matrix.shape if size != 1)
    for columns in (range(shape[1]), numeric):
        expected = tuple(size for size in (shape[0], len(columns)) if size != 1)
        if found == expected or (shape[0] == 1 and matrix.size == len(columns)):
            dense[:, columns] = matrix.reshape(shape[0], len(columns))
            return np.where(np.isinf(dense), math.nan, dense)
    raise TypeError(
        f"{who} returned a matrix of the shape {matrix.shape}, not {(shape[0], len(numeric))}: it "
        "needs a row for each output and a column for each input that is a number, even a constant."
    )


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
