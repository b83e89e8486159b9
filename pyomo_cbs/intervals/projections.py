"""For a rule z = a op b: the image of the operands, and the inverse for each operand.

`p` and `q` are the rule's constants: a sum is p * a + q * b, and a constant power is a ** p, with
q * |a| ** p for negative a (q is 0 if that is undefined). In a comparison, p is the least
difference between unequal operands: 1 for integers, else 0.
"""

import numpy as np

from pyomo_cbs.intervals.arithmetic import (
    INF,
    TINY,
    Interval,
    Pair,
    cofactor,
    down,
    least,
    most,
    power,
    product,
    quotient,
    root,
    scaled,
    up,
)
from pyomo_cbs.intervals.functions import (
    EXP,
    IS_ELEMENTARY,
    LOG,
    function_image,
    function_inverse,
    monotone_image,
)
from pyomo_cbs.jit import inline_kernel, kernel_helper
from pyomo_cbs.model.operators import Op

SUM, MULTIPLY, DIVIDE, POWER = map(int, (Op.SUM, Op.MULTIPLY, Op.DIVIDE, Op.POWER))
POWER_OF, MIN, MAX, FLOOR, CEIL = map(int, (Op.POWER_OF, Op.MIN, Op.MAX, Op.FLOOR, Op.CEIL))
LESS, LESS_EQUAL, EQUAL, EXCESS = map(int, (Op.LESS, Op.LESS_EQUAL, Op.EQUAL, Op.EXCESS))
_EXP, _LOG = np.int64(EXP), np.int64(LOG)  # a Python int would get its own copy of the callee


@inline_kernel
def sum_image(p: float, al: float, ah: float, q: float, bl: float, bh: float) -> Interval:
    al, ah = scaled(p, al, ah)
    bl, bh = scaled(q, bl, bh)
    return down(al + bl), up(ah + bh)


@inline_kernel
def sum_inverse(p: float, zl: float, zh: float, q: float, bl: float, bh: float) -> Interval:
    """The a for which p * a + q * b, exact or rounded, is in z."""
    if p == 0.0:
        return -INF, INF
    bl, bh = scaled(q, bl, bh)
    return scaled(1.0 / p, down(down(zl) - bh), up(up(zh) - bl))


@kernel_helper
def _power_image(al: float, ah: float, bl: float, bh: float) -> Pair:
    signed = al < 0.0 and np.ceil(bl) <= bh  # a negative base needs an integer exponent
    if signed:
        al, ah = most(al, -ah), most(-al, ah)
    if ah < 0.0:
        return INF, -INF, INF, -INF
    lower, upper = monotone_image(_LOG, al, ah)
    lower, upper = product(lower, upper, bl, bh)
    lower, upper = monotone_image(_EXP, lower, upper)
    return (lower, upper, -upper, -lower) if signed else (lower, upper, INF, -INF)


@kernel_helper
def _power_inverse(
    left: bool, zl: float, zh: float, al: float, ah: float, bl: float, bh: float
) -> Pair:
    if al < 0.0 and np.ceil(bl) <= bh:
        return -INF, INF, INF, -INF
    if zh < 0.0 or ah < 0.0:
        return INF, -INF, INF, -INF
    zl, zh = monotone_image(_LOG, zl, zh + TINY)
    if not left:
        al, ah = monotone_image(_LOG, al, ah)
        return cofactor(zl, zh, al, ah)
    l1, h1, l2, h2 = cofactor(zl, zh, bl, bh)
    l1, h1 = monotone_image(_EXP, l1, h1)
    l2, h2 = monotone_image(_EXP, l2, h2)
    return l1, h1, l2, h2


@kernel_helper
def image(op: int, p: float, q: float, al: float, ah: float, bl: float, bh: float) -> Pair:
    """The values that a op b can take."""
    if op == SUM:
        lower, upper = sum_image(p, al, ah, q, bl, bh)
    elif op == MULTIPLY:
        lower, upper = product(al, ah, bl, bh)
    elif op == POWER_OF:
        lower, upper = power(al, ah, p)
        if q != 0.0 and al < 0.0:
            l2, h2 = power(-ah, -al, p)
            return (lower, upper, l2, h2) if q > 0.0 else (lower, upper, -h2, -l2)
    elif op == DIVIDE:
        return quotient(al, ah, bl, bh)
    elif IS_ELEMENTARY[op]:
        return function_image(op, al, ah)
    elif op == POWER:
        return _power_image(al, ah, bl, bh)
    elif op == MIN:
        lower, upper = least(al, bl), least(ah, bh)
    elif op == MAX:
        lower, upper = most(al, bl), most(ah, bh)
    elif op == FLOOR:
        lower, upper = np.floor(al), np.floor(ah)
    elif op == CEIL:
        lower, upper = np.ceil(al), np.ceil(ah)
    elif op == LESS:
        lower, upper = 1.0 * (ah < bl), 1.0 * (al < bh)
    elif op == LESS_EQUAL:
        lower, upper = 1.0 * (ah <= bl), 1.0 * (al <= bh)
    elif op == EQUAL:
        lower, upper = 1.0 * ((ah <= bl) & (bh <= al)), 1.0 * ((al <= bh) & (bl <= ah))
    else:  # EXCESS
        return 0.0 if al <= p else INF, 0.0, most(al, p), ah
    return lower, upper, INF, -INF


@kernel_helper
def _comparison_inverse(op: int, p: float, left: bool, holds: bool, bl: float, bh: float) -> Pair:
    """One side of a comparison whose outcome is known, given the other side b."""
    if op == EQUAL:
        if holds:
            return bl, bh, INF, -INF
        return -INF, bh - p, bl + p, INF
    step = p if (op == LESS) == holds else 0.0
    return (-INF, bh - step, INF, -INF) if left == holds else (bl + step, INF, INF, -INF)


@kernel_helper
def inverse(op: int, p: float, q: float, left: bool, z: Interval, a: Interval, b: Interval) -> Pair:
    """The values of the left operand, or of the right, for which a op b can lie in z."""
    (zl, zh), (al, ah), (bl, bh) = z, a, b
    ol, oh = b if left else a  # the other operand
    wl, wh = down(zl), up(zh)  # what may have been rounded into z
    lower, upper = -INF, INF
    if op == SUM:
        lower, upper = sum_inverse(p if left else q, zl, zh, q if left else p, ol, oh)
    elif op == MULTIPLY:
        return cofactor(wl, wh, ol, oh)
    elif op == POWER_OF:
        if p != 0.0:
            lower, upper = root(wl, wh, p)
            if q != 0.0 and al < 0.0:
                near, far = root(wl if q > 0.0 else -wh, wh if q > 0.0 else -wl, p)
                return lower, upper, -far, -near
    elif op == DIVIDE:
        if not left:
            return cofactor(al, ah, wl, wh)
        lower, upper = product(wl, wh, bl, bh)
    elif IS_ELEMENTARY[op]:
        return function_inverse(op, wl, wh, al, ah)
    elif op == POWER:
        return _power_inverse(left, wl, wh, al, ah, bl, bh)
    elif op == MIN:
        lower, upper = zl, zh if ol > zh else INF
    elif op == MAX:
        lower, upper = zl if oh < zl else -INF, zh
    elif op == FLOOR:
        lower, upper = np.ceil(zl), np.floor(zh) + 1.0
    elif op == CEIL:
        lower, upper = np.ceil(zl) - 1.0, np.floor(zh)
    elif op == EXCESS:
        return -INF, p if zl <= 0.0 and zh >= 0.0 else -INF, most(zl, p), zh
    elif zl > 0.0 or zh < 1.0:
        return _comparison_inverse(op, p, left, zl > 0.0, ol, oh)
    return lower, upper, INF, -INF
