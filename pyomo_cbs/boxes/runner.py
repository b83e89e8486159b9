"""Calls the user's function and reads its outputs, in whichever process the call is sent to."""

import math
import reprlib
import time
from collections.abc import Callable, Mapping, Set
from dataclasses import dataclass
from typing import Any

from pyomo_cbs.model.calling.outcome import Outcome, as_number, failure, is_arithmetic


@dataclass(frozen=True)
class Runner:
    function: Callable[..., Any]
    box: str
    outputs: tuple[str | int, ...]  # names, or else places
    skips_errors: bool

    def __call__(self, arguments: list[Any]) -> Outcome:
        began = time.perf_counter()
        try:
            result = self.function(*arguments)
        except Exception as error:
            if not (self.skips_errors or is_arithmetic(error)):
                raise
            outcome = failure(error, len(self.outputs))
        else:
            result, labels = self._in_order(result)
            pairs = zip(self.outputs, self._parts(result), strict=True)
            outcome = Outcome(tuple(self._number(*pair) for pair in pairs), labels=labels)
        return outcome._replace(seconds=time.perf_counter() - began)

    def _in_order(self, result: Any) -> tuple[Any, tuple[str, ...] | None]:
        """The values of a labelled result; and its labels, unless they are the outputs' own."""
        named, strict = isinstance(self.outputs[0], str), isinstance(result, Mapping)
        if hasattr(result, "_asdict"):
            result = result._asdict()
            shared = [name for name in result if name in self.outputs]
            mixed = any(list(result).index(name) != self.outputs.index(name) for name in shared)
        elif hasattr(result, "keys"):  # a pandas Series too
            mixed = any(output in result for output in self.outputs)
        else:
            return result, None
        missing = [output for output in self.outputs if output not in result]
        if not missing:
            return [result[output] for output in self.outputs], None
        if named and (strict or mixed):
            raise ValueError(
                f"The BlackBox '{self.box}' returned no output {missing[0]!r}; "
                f"it gave {reprlib.repr(list(result.keys()))}."
            )
        labels = tuple(map(str, result.keys()))
        distinct = len(set(labels)) == len(labels) > 1
        return [value for _, value in result.items()], labels if distinct else None

    def _parts(self, result: Any) -> list[Any]:
        count = len(self.outputs)
        if (number := as_number(result)) is not None:
            # One NaN is a natural way to say that the whole simulation failed.
            parts = [number] * (count if math.isnan(number) else 1)
        elif isinstance(result, str | bytes | Set) or not hasattr(result, "__iter__"):
            raise TypeError(
                f"The BlackBox '{self.box}' returned {reprlib.repr(result)}, which is not a "
                "number, a sequence or a mapping."
            )
        else:
            parts = list(result.flat if hasattr(result, "flat") else result)
        if len(parts) != count:
            raise ValueError(
                f"The BlackBox '{self.box}' returned {len(parts)} "
                f"output{'s' * (len(parts) != 1)}, but is declared with {count}."
            )
        return parts

    def _number(self, output: str | int, part: Any) -> float:
        if (number := as_number(part)) is None:
            raise TypeError(
                f"The BlackBox '{self.box}' returned {reprlib.repr(part)} for its output "
                f"{output!r}, not a number."
            )
        return number
