"""Images and inverses of the elementary functions of one operand."""

import math

import numpy as np

from pyomo_cbs.intervals.arithmetic import INF, TINY, Interval, Pair, down, least, most, up
from pyomo_cbs.jit import kernel_helper
from pyomo_cbs.model.flat.values import c_value
from pyomo_cbs.model.operators import EVEN, UNARY, Op

EXP, LOG, SIN, COS, TAN = map(int, (Op.EXP, Op.LOG, Op.SIN, Op.COS, Op.TAN))
_EXP10, _NONE = len(Op), -1  # not in graphs: the inverse of LOG10, and an inverse that we lack
_PI = math.pi
_FAR = 1e12  # beyond this, rounding hides the phase of a periodic function
_PERIODIC = {Op.SIN: (-_PI / 2, _PI / 2), Op.COS: (0.0, _PI), Op.TAN: (-_PI / 2, _PI / 2)}

# The functions that have their rules here. Those with an instruction are powers or roundings.
ELEMENTARY = frozenset(
    op for op, f in UNARY.items() if (f.direction or op in _PERIODIC) and not f.instruction
)
IS_ELEMENTARY = np.array([op in ELEMENTARY for op in Op])
_IS_EVEN = np.array([op in UNARY and UNARY[op].parity == EVEN for op in Op])


def _branch(op: Op) -> tuple[float, float, float]:
    """A branch on which a function is monotone: its inverse, and the ends of its domain."""
    function = UNARY[op]
    inverse = _EXP10 if op is Op.LOG10 else _NONE if function.inverse is None else function.inverse
    first, last = _PERIODIC.get(op, function.domain)
    return inverse, max(first, 0.0) if function.parity == EVEN else first, last


_BRANCH = np.array(
    [*(_branch(op) if op in UNARY else (_NONE, -INF, INF) for op in Op), (Op.LOG10, -INF, INF)]
)


@kernel_helper
def _value(op: int, x: float) -> float:
    if op == _EXP10:
        return 10.0**x
    return x * INF if op == TAN and abs(x) == _PI / 2 else c_value(op, x)


@kernel_helper
def monotone_image(op: int, lower: float, upper: float) -> Interval:
    """The image of the part of an interval that lies on a function's monotone branch."""
    lower, upper = most(lower, _BRANCH[op, 1]), least(upper, _BRANCH[op, 2])
    if lower > upper:
        return INF, -INF
    first, last = _value(op, lower), _value(op, upper)
    lower, upper = down(least(first, last)), up(most(first, last))
    if op == EXP or op == _EXP10:  # noqa: SIM109 (tuples are slow to compile)
        return most(lower - TINY, 0.0), upper + TINY
    return lower, upper


@kernel_helper
def _crossings(lower: float, upper: float, phase: float, period: float) -> float:
    """At least as many as the points phase + k * period in an interval."""
    slack = 1e-14 * (1.0 + most(-lower, upper))
    first = np.ceil((lower - phase - slack) / period)
    return np.floor((upper - phase + slack) / period) - first + 1.0


@kernel_helper
def function_image(op: int, lower: float, upper: float) -> Pair:
    if op == SIN or op == COS:  # noqa: SIM109
        peak = _PI / 2 if op == SIN else 0.0
        first, last = _value(op, lower), _value(op, upper)
        top = 1.0 if _crossings(lower, upper, peak, 2 * _PI) else up(most(first, last))
        low = -1.0 if _crossings(lower, upper, peak + _PI, 2 * _PI) else down(least(first, last))
        return most(low, -1.0), least(top, 1.0), INF, -INF
    if op == TAN:
        poles = _crossings(lower, upper, _PI / 2, _PI)
        first, last = down(math.tan(lower)), up(math.tan(upper))
        if poles == 0.0:
            return first, last, INF, -INF
        if poles == 1.0 and upper - lower < 3.0:
            return first, INF, -INF, last
        return -INF, INF, INF, -INF
    if _IS_EVEN[op]:
        lower, upper = most(lower, -upper), most(-lower, upper)
    lower, upper = monotone_image(op, lower, upper)
    return lower, upper, INF, -INF


@kernel_helper
def _next_solution(x: float, phase: float, period: float, near: float, far: float) -> float:
    """The first point from x on whose distance from phase + k * period is in [near, far]."""
    if not abs(x) < _FAR:
        return x
    slack = 1e-14 * (4.0 + abs(x))
    near, far = near - slack, far + slack
    offset = x - phase - period * np.floor((x - phase) / period + 0.5)
    if offset < -far:
        return x - far - offset
    if abs(offset) < near:
        return x + near - offset
    return x + period - far - offset if offset > far else x


@kernel_helper
def function_inverse(op: int, zl: float, zh: float, lower: float, upper: float) -> Pair:
    """The operands in [lower, upper] that give a value in z."""
    inverse = int(_BRANCH[COS if op == SIN else op, 0])
    if inverse == _NONE:
        return -INF if _IS_EVEN[op] else _BRANCH[op, 1], _BRANCH[op, 2], INF, -INF
    near, far = monotone_image(inverse, zl, zh + TINY)
    if near > far or (_IS_EVEN[op] and op != COS):
        return near, far, -far, -near
    if op != SIN and op != COS and op != TAN:
        return most(near, _BRANCH[op, 1]), least(far, _BRANCH[op, 2]), INF, -INF
    phase, period = _PI / 2 if op == SIN else 0.0, 2 * _PI
    if op == TAN:
        phase, period, near, far = (near + far) / 2, _PI, 0.0, (far - near) / 2
    # Cut at the gap nearest to the middle. Each further revision cuts the pieces again.
    gap = phase + period / 2 if period / 2 - far > near else phase
    cut = gap + period * np.floor(((lower + upper) / 2 - gap) / period + 0.5)
    cut = least(most(cut, lower), upper) if abs(cut) < _FAR else least(most(0.0, lower), upper)
    return (
        _next_solution(lower, phase, period, near, far),
        -_next_solution(-cut, -phase, period, near, far),
        _next_solution(cut, phase, period, near, far),
        -_next_solution(-upper, -phase, period, near, far),
    )
