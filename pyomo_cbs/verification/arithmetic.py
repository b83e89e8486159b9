"""Arithmetic that bounds its own rounding error, in floats or with any number of bits."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

from pyomo_cbs.model.records import record

_EXACT_FACTORS = frozenset({0, 1, -1})
_FEW_DIGITS = 1e-3  # with a larger relative error in its operand, a tangent says nothing
_WILDEST = 1e15  # an exponent; mpmath would spend minutes and gigabytes on far larger ones

# The derivative of each function, from the library, the argument and the value.
_DERIVATIVES: dict[str, Callable[[Any, Any, Any], Any]] = {
    "sqrt": lambda lib, x, y: 0.5 / y,
    "exp": lambda lib, x, y: y,
    "log": lambda lib, x, y: 1 / x,
    "log10": lambda lib, x, y: 1 / (x * math.log(10)),
    "sin": lambda lib, x, y: lib.cos(x),
    "cos": lambda lib, x, y: -lib.sin(x),
    "tan": lambda lib, x, y: 1 + y * y,
    "asin": lambda lib, x, y: 1 / lib.sqrt(1 - x * x),
    "acos": lambda lib, x, y: -1 / lib.sqrt(1 - x * x),
    "atan": lambda lib, x, y: 1 / (1 + x * x),
    "sinh": lambda lib, x, y: lib.cosh(x),
    "cosh": lambda lib, x, y: lib.sinh(x),
    "tanh": lambda lib, x, y: 1 - y * y,
    "asinh": lambda lib, x, y: 1 / lib.hypot(x, 1),
    "acosh": lambda lib, x, y: 1 / lib.sqrt(x * x - 1),
    "atanh": lambda lib, x, y: 1 / (1 - x * x),
}
SMOOTH = frozenset(_DERIVATIVES)
_GROWING = frozenset({"exp", "sinh", "cosh"})
_PERIODIC = frozenset({"sin", "cos", "tan"})


@record
class Value:
    """A number, with what is known of how it came about. What is undefined is NaN."""

    number: Any
    error: Any = 0.0  # a bound on its rounding error
    # The sum of the sizes of its terms that have a continuous variable; None if none has.
    terms: Any = None
    # At least the change in the number, over e, when each input changes by a small share e.
    reach: Any = 0.0
    operands: Sequence["Value"] = ()
    partials: Sequence[Any] = ()  # the derivative by each operand
    is_linear: bool = False  # whether it is the sum of its operands times the partials


UNDEFINED = Value(math.nan)


def difference(a: Value, b: Value) -> Value:
    return Arithmetic().sum((a, scaled(b, -1)))


def exact(number: Any) -> Value:
    return Value(number, 0.0, None, abs(number))


def opaque(number: Any, operands: Sequence[Value], least_size: float = 0.0) -> Value:
    """The result of a step that has no derivative here, such as a comparison or a black box."""
    varies = any(operand.terms is not None for operand in operands)
    return Value(number, 0.0, max(abs(number), least_size) if varies else None, abs(number))


def scaled(value: Value, factor: Any) -> Value:
    """For a factor of 1 or -1."""
    number = factor * value.number
    return Value(number, value.error, value.terms, value.reach, (value,), (factor,), True)


class Arithmetic:
    """Floats. Each step is the one that Pyomo takes, so the numbers are Pyomo's."""

    lib: Any = math
    roundoff: Any = 2.0**-53
    left_range = False  # whether a number has been too large or too small for a float

    def number(self, given: Any) -> Any:
        return given

    def sum(self, operands: Sequence[Value]) -> Value:
        numbers, error, terms, reach = [], 0.0, None, 0.0
        for operand in operands:
            numbers.append(operand.number)
            error += operand.error
            reach += operand.reach
            if operand.terms is not None:
                terms = operand.terms if terms is None else terms + operand.terms
        total = sum(numbers)
        if total - total != 0:  # it is infinite or undefined
            self.left_range |= total == total
            return Value(total, math.inf)
        numbers.append(-total)
        error += self._residual(numbers)
        return Value(total, error, terms, reach, operands, (1,) * len(operands), True)

    def _residual(self, numbers: list[Any]) -> Any:
        return abs(math.fsum(numbers))

    def product(self, a: Value, b: Value) -> Value:
        x, y = a.number, b.number
        number, left, right = x * y, abs(x), abs(y)
        size = abs(number)
        error = left * b.error + (right + b.error) * a.error
        if x not in _EXACT_FACTORS and y not in _EXACT_FACTORS:
            error += self.roundoff * size
            if size == 0 or size == math.inf:
                self.left_range = True
        reach = left * b.reach + right * a.reach
        if a.terms is not None:
            if b.terms is not None:
                return Value(number, error, size, reach, (a, b), (y, x))
            return Value(number, error, right * a.terms, reach, (a,), (y,), True)
        if b.terms is not None:
            return Value(number, error, left * b.terms, reach, (b,), (x,), True)
        inner, factor = (a, y) if a.is_linear else (b, x)
        return Value(number, error, None, reach, (inner,), (factor,), True)

    def quotient(self, a: Value, b: Value) -> Value:
        number, size = a.number / b.number, abs(b.number)
        self.left_range |= abs(number) == math.inf
        error = math.inf
        if b.error < size:
            error = (a.error + abs(number) * b.error) / (size - b.error)
            error += self.roundoff * abs(number)
        reach = (a.reach + abs(number) * b.reach) / size
        if b.terms is None:
            terms = None if a.terms is None else a.terms / size
            return Value(number, error, terms, reach, (a,), (1 / b.number,), True)
        return Value(number, error, abs(number), reach, (a, b), (1 / b.number, -number / b.number))

    def power(self, base: Value, exponent: Value) -> Value:
        x, p = self.number(base.number) * 1.0, exponent.number  # ints could take for ever
        number = self._power(x, p)
        if number != number or x != x or p != p:
            return UNDEFINED
        self.left_range |= bool(x) and not number
        by_base = p * number / x if x else (p == 1) + (math.inf if 0 < p < 1 else 0.0)
        by_exponent = number * self.lib.log(x) if x > 0 and exponent.reach else 0.0
        error = self._spread(base, number, by_base, lambda x: self._power(x, p))
        error += abs(by_exponent) * exponent.error
        return self._curved(number, error, (base, exponent), (by_base, by_exponent))

    def _power(self, base: Any, exponent: Any) -> Any:
        result = base**exponent
        return math.nan if isinstance(result, complex) else result

    def function(self, name: str, operand: Value) -> Value:
        """One of those in `SMOOTH`."""
        number = self._function(name, operand.number)
        if number != number:
            return UNDEFINED
        self.left_range |= name == "exp" and not number
        try:
            slope = _DERIVATIVES[name](self.lib, operand.number, number)
        except ArithmeticError:
            slope = math.inf
        error = self._spread(operand, number, slope, functools.partial(self._function, name))
        return self._curved(number, error, (operand,), (slope,))

    def _function(self, name: str, argument: Any) -> Any:
        return getattr(math, name)(argument)

    def _spread(
        self, operand: Value, number: Any, slope: Any, function: Callable[[Any], Any]
    ) -> Any:
        """The error that a function takes over from its operand."""
        x, error = operand.number, operand.error
        if not error:
            return 0.0
        spread = abs(slope) * error
        if error <= _FEW_DIGITS * min(abs(x), 1) and spread < math.inf:
            return spread
        try:
            ends = [abs(function(end) - number) for end in (x - error, x + error)]
        except (ArithmeticError, ValueError):
            return math.inf
        return max(ends) if sum(ends) < math.inf else math.inf

    def _curved(
        self, number: Any, error: Any, operands: Sequence[Value], partials: Sequence[Any]
    ) -> Value:
        size = reach = abs(number)
        terms = None
        for operand, partial in zip(operands, partials, strict=True):
            if operand.reach:
                reach += abs(partial) * operand.reach
            if operand.terms is not None:
                terms = size
        return Value(number, error + 2 * self.roundoff * size, terms, reach, operands, partials)


class PreciseArithmetic(Arithmetic):
    """mpmath's numbers, which neither overflow nor underflow."""

    def __init__(self, bits: int) -> None:
        self.lib = _context(bits)
        self.roundoff = self.lib.ldexp(1, -bits)

    def number(self, given: Any) -> Any:
        return self.lib.convert(given)

    def _residual(self, numbers: list[Any]) -> Any:
        return abs(self.lib.fsum(numbers))

    def _power(self, base: Any, exponent: Any) -> Any:
        if base and abs(logarithm := exponent * self.lib.log(abs(base))) > _WILDEST:
            return self._function("exp", logarithm) if base > 0 else math.nan
        return self._real(base**exponent)

    def _function(self, name: str, argument: Any) -> Any:
        if name in _GROWING:
            argument = self.number(min(max(argument, -_WILDEST), _WILDEST))
        elif name in _PERIODIC and abs(argument) > 1e308:
            return math.nan
        return self._real(getattr(self.lib, name)(argument))

    def _real(self, result: Any) -> Any:
        is_real = isinstance(result, self.lib.mpf) and self.lib.isfinite(result)
        return result if is_real else math.nan


@functools.cache
def _context(bits: int) -> Any:
    """Our own, as the precision of mpmath's global one belongs to the user."""
    import mpmath  # few solves need it

    context = mpmath.MPContext()
    context.prec = bits
    return context
