"""The graph's operators, and the value of each. A value that is undefined is NaN."""

import math
from collections.abc import Callable, Sequence
from enum import IntEnum, auto
from typing import Any


class Op(IntEnum):
    """An operator. `data` is the node's constant part; NaN in an operand that is used gives NaN."""

    CONSTANT = 0  # data: the value
    VARIABLE = auto()  # data: the variable's index
    SUM = auto()  # data: a coefficient for each operand
    MULTIPLY = auto()
    DIVIDE = auto()
    POWER = auto()  # the exponent is the second operand
    POWER_OF = auto()  # data: the constant exponent
    MIN = auto()
    MAX = auto()
    LESS = auto()  # comparisons give 1 or 0
    LESS_EQUAL = auto()
    EQUAL = auto()
    SELECT = auto()  # (condition, then, else); the branch not taken may be undefined
    TABLE = auto()  # data: the entries for operand 0, 1, 2 ...; undefined at any other operand
    CALL = auto()  # data: an External; it is not called if an operand is NaN
    EXCESS = auto()  # data: a tolerance; 0 up to it, else the operand. Only in violation measures
    ABS = auto()
    FLOOR = auto()
    CEIL = auto()
    SQRT = auto()
    EXP = auto()
    LOG = auto()
    LOG10 = auto()
    SIN = auto()
    COS = auto()
    TAN = auto()
    ASIN = auto()
    ACOS = auto()
    ATAN = auto()
    SINH = auto()
    COSH = auto()
    TANH = auto()
    ASINH = auto()
    ACOSH = auto()
    ATANH = auto()


FUNCTIONS = {op.name.lower(): op for op in Op if op >= Op.ABS}
"""The functions of one operand, by their name in Pyomo and in the C library."""

JUMPS = frozenset({Op.LESS, Op.LESS_EQUAL, Op.EQUAL, Op.SELECT, Op.TABLE, Op.FLOOR, Op.CEIL})
KINKS = frozenset({Op.ABS, Op.MIN, Op.MAX})

# Looking up a member of an enum takes as long as the rest of a step.
_SUM, _POWER_OF, _SELECT = Op.SUM, Op.POWER_OF, Op.SELECT
_VALUES: dict[Op, Callable[..., float]] = {
    **{op: getattr(math, name) for name, op in FUNCTIONS.items() if op is not Op.ABS},
    Op.ABS: abs,
    Op.MULTIPLY: lambda a, b: a * b,
    Op.DIVIDE: lambda a, b: a / b,
    Op.POWER: math.pow,
    Op.MIN: min,
    Op.MAX: max,
    Op.LESS: lambda a, b: a < b,
    Op.LESS_EQUAL: lambda a, b: a <= b,
    Op.EQUAL: lambda a, b: a == b,
}


def apply(op: Op, operands: Sequence[float], data: Any = None) -> float:
    """The value of one node, in plain Python."""
    if op is _SELECT and not math.isnan(operands[0]):
        return operands[1] if operands[0] else operands[2]
    if any(map(math.isnan, operands)):
        return math.nan
    if op is _SUM:
        total = 0.0
        for coefficient, operand in zip(data, operands, strict=True):
            total += coefficient * operand
        return total
    try:
        if op in _VALUES:
            return float(_VALUES[op](*operands))
        if op is _POWER_OF:
            return math.pow(operands[0], data)
    except (ArithmeticError, ValueError):
        return math.nan
    if op is Op.CALL:
        return data(operands)
    x = operands[0]
    if op is Op.TABLE:
        return data[int(x)] if 0 <= x < len(data) and x == int(x) else math.nan
    return 0.0 if x <= data else x  # EXCESS


def overflows(op: Op, operands: Sequence[float], data: Any = None) -> bool:
    """Whether a node has a value that is too large for a float."""
    try:
        if op is _POWER_OF:
            math.pow(operands[0], data)
        elif op in (Op.EXP, Op.SINH, Op.COSH, Op.POWER):
            _VALUES[op](*operands)
    except (OverflowError, ValueError) as error:
        return isinstance(error, OverflowError)
    return False
