"""Calls the user's function and reads its outputs, in whichever process the call is sent to."""

import math
import reprlib
import time
from array import array
from collections.abc import Callable, Mapping, Sequence, Set
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from pyomo.common.dependencies import numpy as np

from pyomo_cbs.boxes.inputs import Layout, has_arrays, of_point, of_points
from pyomo_cbs.boxes.outputs import scalar_names
from pyomo_cbs.model.calling.outcome import (
    Outcome,
    as_jacobian,
    as_number,
    failure,
    is_arithmetic,
)


@dataclass(frozen=True)
class Runner:
    function: Callable[..., Any]
    gradient: Callable[..., Any] | None
    box: str
    sizes: Mapping[Any, int]  # of the outputs, by name or else by place
    layouts: Mapping[int, Layout]  # by the number of scalar inputs
    skips_errors: bool
    vectorized: bool

    @cached_property
    def _scalars(self) -> tuple[Any, ...]:
        return scalar_names(self.sizes)

    def __call__(self, arguments: Sequence[Any]) -> Outcome:
        if self.vectorized:
            return self.many([arguments])[0]
        began = time.perf_counter()
        try:
            result = self.function(*self._inputs(arguments))
        except Exception as error:
            outcome = self._failure(error)
        else:
            result, labels = self._in_order(result)
            outcome = Outcome(self._numbers(result), labels=labels)
        return outcome._replace(seconds=time.perf_counter() - began)

    def many(self, rows: Sequence[Sequence[Any]]) -> list[Outcome]:
        """By one call of a vectorized function. If that fails, its halves show which points do."""
        began = time.perf_counter()
        inputs = of_points(rows, self.layouts[len(rows[0])])
        try:
            result = self.function(*inputs)
        except Exception as error:
            outcome, half = self._failure(error), len(rows) // 2
            if half:
                return self.many(rows[:half]) + self.many(rows[half:])
            return [outcome._replace(seconds=time.perf_counter() - began)]
        result, labels = self._in_order(result)
        table = self._table(result, len(rows))
        seconds = (time.perf_counter() - began) / len(rows)
        return [Outcome(row, None, None, seconds, labels) for row in table]

    def slopes(self, arguments: Sequence[Any]) -> Any:
        """The Jacobian, with a column for each scalar input. NaN if it is undefined."""
        assert self.gradient
        shape, layout = (len(self._scalars), len(arguments)), self.layouts[len(arguments)]
        inputs = of_points([arguments], layout) if self.vectorized else self._inputs(arguments)
        try:
            result = self.gradient(*inputs)
        except Exception as error:
            self._failure(error)
            return np.full(shape, math.nan)
        return as_jacobian(result, shape, f"The gradient of the BlackBox '{self.box}'", arguments)

    def _inputs(self, arguments: Sequence[Any]) -> Sequence[Any]:
        layout = self.layouts.get(len(arguments), ())
        return of_point(arguments, layout) if has_arrays(layout) else arguments

    def _failure(self, error: Exception) -> Outcome:
        if not (self.skips_errors or is_arithmetic(error)):
            raise error
        return failure(error, len(self._scalars))

    def _in_order(self, result: Any) -> tuple[Any, tuple[str, ...] | None]:
        """The values of a labelled result; and its labels, unless they are the outputs' own."""
        if not (hasattr(result, "_asdict") or hasattr(result, "keys")):  # a pandas Series has keys
            return result, None
        if self.vectorized and getattr(result, "ndim", 0) == 1:  # a Series of points
            return result, None
        outputs = list(self.sizes)
        named, strict = isinstance(outputs[0], str), isinstance(result, Mapping)
        if hasattr(result, "_asdict"):
            result = result._asdict()
            shared = [name for name in result if name in self.sizes]
            mixed = any(list(result).index(name) != outputs.index(name) for name in shared)
        else:
            mixed = any(output in result for output in outputs)
        missing = [output for output in outputs if output not in result]
        if not missing:
            return [result[output] for output in outputs], None
        if named and (strict or mixed):
            raise ValueError(
                f"The BlackBox '{self.box}' returned no output {missing[0]!r}; "
                f"it gave {reprlib.repr(list(result.keys()))}."
            )
        labels = tuple(map(str, result.keys()))
        distinct = len(set(labels)) == len(labels) > 1
        return [value for _, value in result.items()], labels if distinct else None

    def _numbers(self, result: Any) -> Sequence[float]:
        """A result has a part for each output, or else all of their numbers in a row."""
        count = len(self._scalars)
        if len(self.sizes) < count and _is_list(result, len(self.sizes)):
            numbers = array("d")
            for (name, size), part in zip(self.sizes.items(), result, strict=True):
                numbers.extend(self._flat(part, [name] * size, f" for {name!r}"))
            return numbers
        return self._flat(result, self._scalars, "")

    def _flat(self, result: Any, names: Sequence[Any], where: str) -> Sequence[float]:
        count = len(names)
        if type(result) is np.ndarray and result.dtype.kind in "fiub" and result.size == count:
            return array("d", _defined(result.astype(float)).tobytes())
        is_floats = _is_list(result, count) and set(map(type, result)) == {float}
        if is_floats and math.isfinite(sum(result)):
            return array("d", result)
        if (number := as_number(result)) is not None:
            # One NaN is a natural way to say that the whole simulation failed.
            parts: list[Any] = [number] * (count if math.isnan(number) else 1)
        elif isinstance(result, str | bytes | Set) or not hasattr(result, "__iter__"):
            raise TypeError(
                f"The BlackBox '{self.box}' returned {reprlib.repr(result)}{where}, which is not "
                "a number, a sequence or a mapping."
            )
        else:
            parts = list(result.flat if hasattr(result, "flat") else result)
        if len(parts) != count:
            raise ValueError(
                f"The BlackBox '{self.box}' returned {len(parts)} "
                f"output{'s' * (len(parts) != 1)}{where}, but is declared with {count}."
            )
        return array("d", map(self._number, names, parts))

    def _number(self, output: str | int, part: Any) -> float:
        if (number := as_number(part)) is None:
            raise TypeError(
                f"The BlackBox '{self.box}' returned {reprlib.repr(part)} for its output "
                f"{output!r}, not a number."
            )
        return number

    def _table(self, result: Any, points: int) -> Any:
        """A row for each point, from one array or from an array for each output."""
        if _is_list(result, len(self.sizes)) and any(hasattr(part, "__len__") for part in result):
            pairs = zip(self.sizes.items(), result, strict=True)
            return np.hstack(
                [
                    self._columns(part, points, size, f" for {name!r}")
                    for (name, size), part in pairs
                ]
            )
        return self._columns(result, points, len(self._scalars), "")

    def _columns(self, result: Any, points: int, size: int, where: str) -> Any:
        try:
            numbers = result if type(result) is np.ndarray else np.ma.asarray(result)
            if numbers.dtype.kind not in "fiubc":
                raise TypeError
        except (TypeError, ValueError):
            raise TypeError(
                f"The vectorized BlackBox '{self.box}' returned {reprlib.repr(result)}{where}, "
                "not an array of numbers."
            ) from None
        if numbers.shape[:1] != (points,) or numbers.size != points * size:
            expected = (points,) if size == 1 else (points, size)
            raise ValueError(
                f"The vectorized BlackBox '{self.box}' returned the shape {numbers.shape}{where}, "
                f"not {expected}. The first axis of each input and output is that of the points."
            )
        if numbers.dtype.kind == "c":
            numbers = np.ma.masked_where(numbers.imag != 0, numbers.real)
        return _defined(np.ma.filled(numbers.astype(float), math.nan)).reshape(points, size)


def _is_list(result: Any, length: int) -> bool:
    return isinstance(result, list | tuple) and len(result) == length


def _defined(numbers: Any) -> Any:
    return np.where(np.isinf(numbers), math.nan, numbers)
