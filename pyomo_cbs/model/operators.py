"""The graph's operators, and one record of what is known of each. An undefined value is NaN."""

import math
import operator
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from enum import IntEnum, auto
from typing import Any, Protocol

CONVEX, UNKNOWN, CONCAVE = 1, 0, -1  # so that a negative factor multiplies them
RISING, FALLING = 1, -1
EVEN, ODD = 1, -1
WHOLE_LINE = -math.inf, math.inf
EDGE = 1e-20  # where a slope is infinite at the edge of the domain, it is taken this far inside
# Seconds for one point in machine code: an instruction, a few of them, and a call to the C library.
_CHEAP, _VECTORISED, _CALLED = 2e-10, 1.5e-9, 2e-8


class Op(IntEnum):
    """An operator. `data` is the node's constant part; NaN in an operand that is used gives NaN.

    The members number the records from 0, for arrays and kernels. Their order means nothing.
    """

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


class Builder(Protocol):
    """What a slope needs of a `Graph`."""

    zero: int
    one: int

    def constant(self, value: float) -> int: ...
    def scale(self, factor: float, node: int, constant: float = 0.0) -> int: ...
    def multiply(self, a: int, b: int) -> int: ...
    def make(self, op: Op, *operands: int, data: Any = None) -> int: ...


@dataclass(frozen=True)
class Operator:
    value: Callable[..., float] | None = None  # of the operands; None if `apply` has a rule for it
    _: KW_ONLY
    cost: float = _CHEAP
    jumps: bool = False
    kink: bool = False
    image: tuple[float, float] = WHOLE_LINE  # it holds every value; needed only if not monotone
    overflows: bool = False  # at operands of a usual size
    singular: bool = False  # it may be undefined, at places that no `domain` tells

    @property
    def is_total(self) -> bool:
        """Whether it is sure to have a value."""
        return not (self.singular or self.overflows)


@dataclass(frozen=True)
class Function(Operator):
    """Of one operand. Pyomo and the C library know it by its member's name, in lower case."""

    _: KW_ONLY
    slope: Callable[[Builder, int, int], int] | None  # of y = f(x); None if it is 0
    cost: float = _CALLED
    domain: tuple[float, float] = WHOLE_LINE
    poles: bool = False  # whether it is infinite at the domain's finite ends
    # With a parity, the direction and the curvature are those for positive operands.
    parity: int = 0
    direction: int = 0
    curvature: int = UNKNOWN
    inverse: Op | None = None  # on the domain, or on the principal branch
    instruction: str | None = None  # LLVM's intrinsic, if machine code needs no call

    @property
    def is_total(self) -> bool:
        return super().is_total and self.domain == WHOLE_LINE

    @property
    def is_monotone(self) -> bool:
        return bool(self.direction) and self.parity != EVEN

    @property
    def may_be_infinite(self) -> bool:
        """In the C library, at a finite operand."""
        return self.overflows or self.poles


def reciprocal(g: Builder, x: int) -> int:
    return g.make(Op.DIVIDE, g.one, x)


def inside(g: Builder, x: int, edge: float = EDGE) -> int:
    return g.make(Op.MAX, x, g.constant(edge))


def _quadratic(g: Builder, factor: float, x: int, constant: float) -> int:
    return g.scale(factor, g.multiply(x, x), constant)


def _reciprocal_root(g: Builder, x: int) -> int:
    return reciprocal(g, g.make(Op.SQRT, inside(g, x)))


_POSITIVE, _UNIT, _TRUTH = (0.0, math.inf), (-1.0, 1.0), (0.0, 1.0)

# fmt: off
OPERATORS: dict[Op, Operator] = {
    Op.CONSTANT: Operator(singular=True),
    Op.VARIABLE: Operator(),
    Op.SUM: Operator(),
    Op.MULTIPLY: Operator(operator.mul),
    Op.DIVIDE: Operator(operator.truediv, cost=_VECTORISED, singular=True),
    Op.POWER: Operator(math.pow, cost=_CALLED, singular=True, overflows=True),
    Op.POWER_OF: Operator(singular=True),
    Op.MIN: Operator(min, kink=True),
    Op.MAX: Operator(max, kink=True),
    Op.LESS: Operator(operator.lt, jumps=True, image=_TRUTH),
    Op.LESS_EQUAL: Operator(operator.le, jumps=True, image=_TRUTH),
    Op.EQUAL: Operator(operator.eq, jumps=True, image=_TRUTH),
    Op.SELECT: Operator(jumps=True),
    Op.TABLE: Operator(jumps=True, singular=True),
    Op.CALL: Operator(singular=True),
    Op.EXCESS: Operator(),
    Op.ABS: Function(
        abs, slope=lambda g, x, y: g.scale(-2, g.make(Op.LESS, x, g.zero), 1), kink=True,
        parity=EVEN, direction=RISING, curvature=CONVEX, instruction="fabs", cost=_CHEAP,
    ),
    Op.FLOOR: Function(
        math.floor, slope=None, jumps=True, direction=RISING, instruction="floor", cost=_CHEAP,
    ),
    Op.CEIL: Function(
        math.ceil, slope=None, jumps=True, direction=RISING, instruction="ceil", cost=_CHEAP,
    ),
    Op.SQRT: Function(
        math.sqrt, slope=lambda g, x, y: g.scale(0.5, reciprocal(g, inside(g, y, EDGE**0.5))),
        domain=_POSITIVE, direction=RISING, curvature=CONCAVE, instruction="sqrt", cost=_VECTORISED,
    ),
    Op.EXP: Function(
        math.exp, slope=lambda g, x, y: y,
        overflows=True, direction=RISING, curvature=CONVEX, inverse=Op.LOG, cost=_VECTORISED,
    ),
    Op.LOG: Function(
        math.log, slope=lambda g, x, y: reciprocal(g, x), cost=_VECTORISED,
        domain=_POSITIVE, poles=True, direction=RISING, curvature=CONCAVE, inverse=Op.EXP,
    ),
    Op.LOG10: Function(
        math.log10, slope=lambda g, x, y: g.scale(1 / math.log(10), reciprocal(g, x)),
        domain=_POSITIVE, poles=True, direction=RISING, curvature=CONCAVE,
    ),
    Op.SIN: Function(
        math.sin, slope=lambda g, x, y: g.make(Op.COS, x),
        image=_UNIT, parity=ODD, inverse=Op.ASIN, cost=_VECTORISED,
    ),
    Op.COS: Function(
        math.cos, slope=lambda g, x, y: g.scale(-1, g.make(Op.SIN, x)),
        image=_UNIT, parity=EVEN, inverse=Op.ACOS, cost=_VECTORISED,
    ),
    Op.TAN: Function(
        math.tan, slope=lambda g, x, y: _quadratic(g, 1, y, 1),
        singular=True, parity=ODD, inverse=Op.ATAN,
    ),
    Op.ASIN: Function(
        math.asin, slope=lambda g, x, y: _reciprocal_root(g, _quadratic(g, -1, x, 1)),
        domain=_UNIT, parity=ODD, direction=RISING, curvature=CONVEX, inverse=Op.SIN,
    ),
    Op.ACOS: Function(
        math.acos, slope=lambda g, x, y: g.scale(-1, _reciprocal_root(g, _quadratic(g, -1, x, 1))),
        domain=_UNIT, direction=FALLING, inverse=Op.COS,
    ),
    Op.ATAN: Function(
        math.atan, slope=lambda g, x, y: reciprocal(g, _quadratic(g, 1, x, 1)),
        parity=ODD, direction=RISING, curvature=CONCAVE, inverse=Op.TAN,
    ),
    Op.SINH: Function(
        math.sinh, slope=lambda g, x, y: g.make(Op.COSH, x),
        overflows=True, parity=ODD, direction=RISING, curvature=CONVEX, inverse=Op.ASINH,
    ),
    Op.COSH: Function(
        math.cosh, slope=lambda g, x, y: g.make(Op.SINH, x), image=(1.0, math.inf),
        overflows=True, parity=EVEN, direction=RISING, curvature=CONVEX, inverse=Op.ACOSH,
    ),
    Op.TANH: Function(
        math.tanh, slope=lambda g, x, y: _quadratic(g, -1, y, 1),
        parity=ODD, direction=RISING, curvature=CONCAVE, inverse=Op.ATANH,
    ),
    Op.ASINH: Function(
        math.asinh, slope=lambda g, x, y: _reciprocal_root(g, _quadratic(g, 1, x, 1)),
        parity=ODD, direction=RISING, curvature=CONCAVE, inverse=Op.SINH,
    ),
    Op.ACOSH: Function(
        math.acosh, slope=lambda g, x, y: _reciprocal_root(g, _quadratic(g, 1, x, -1)),
        domain=(1.0, math.inf), direction=RISING, curvature=CONCAVE, inverse=Op.COSH,
    ),
    Op.ATANH: Function(
        math.atanh, slope=lambda g, x, y: reciprocal(g, _quadratic(g, -1, x, 1)),
        domain=_UNIT, poles=True, parity=ODD, direction=RISING, curvature=CONVEX, inverse=Op.TANH,
    ),
}
# fmt: on

UNARY = {op: record for op, record in OPERATORS.items() if isinstance(record, Function)}
FUNCTIONS = {op.name.lower(): op for op in UNARY}
"""The functions of one operand, by their name in Pyomo and in the C library."""

JUMPS = frozenset(op for op in Op if OPERATORS[op].jumps)
KINKS = frozenset(op for op in Op if OPERATORS[op].kink)
TOTAL = frozenset(op for op in Op if OPERATORS[op].is_total)

# Looking up a member of an enum takes as long as the rest of a step.
_SUM, _POWER_OF, _SELECT = Op.SUM, Op.POWER_OF, Op.SELECT
_VALUES = {op: record.value for op, record in OPERATORS.items() if record.value}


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
        elif OPERATORS[op].overflows:
            _VALUES[op](*operands)
    except (OverflowError, ValueError) as error:
        return isinstance(error, OverflowError)
    return False
