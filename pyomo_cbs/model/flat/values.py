"""The value of each operator, for kernels. A value that is undefined is NaN."""

import math

import numpy as np

from pyomo_cbs.jit import inline_kernel
from pyomo_cbs.model.operators import Op


@inline_kernel
def _finite(value: float) -> float:
    return value if abs(value) < math.inf else math.nan


@inline_kernel
def function(op: int, x: float) -> float:
    if op == Op.SQRT:
        return math.sqrt(x)
    if op == Op.EXP:
        return _finite(math.exp(x))
    if op == Op.LOG:
        return math.log(x) if x > 0 else math.nan
    if op == Op.ABS:
        return abs(x)
    if op == Op.SIN:
        return math.sin(x)
    if op == Op.COS:
        return math.cos(x)
    if op == Op.FLOOR:
        return np.floor(x)
    if op == Op.CEIL:
        return np.ceil(x)
    if op == Op.LOG10:
        return _finite(math.log10(x))
    if op == Op.TAN:
        return math.tan(x)
    if op == Op.ASIN:
        return math.asin(x)
    if op == Op.ACOS:
        return math.acos(x)
    if op == Op.ATAN:
        return math.atan(x)
    if op == Op.SINH:
        return _finite(math.sinh(x))
    if op == Op.COSH:
        return _finite(math.cosh(x))
    if op == Op.TANH:
        return math.tanh(x)
    if op == Op.ASINH:
        return math.asinh(x)
    if op == Op.ACOSH:
        return _finite(math.acosh(x))
    return _finite(math.atanh(x))


@inline_kernel
def binary(op: int, a: float, b: float) -> float:
    if a != a or b != b:
        return math.nan
    if op == Op.DIVIDE:
        return a / b if b else math.nan
    if op == Op.POWER:
        return _finite(math.pow(a, b))
    if op == Op.MAX:
        return a if a > b else b
    if op == Op.MIN:
        return a if a < b else b
    if op == Op.EXCESS:
        return 0.0 if a <= b else a
    if op == Op.LESS:
        return 1.0 if a < b else 0.0
    if op == Op.LESS_EQUAL:
        return 1.0 if a <= b else 0.0
    return 1.0 if a == b else 0.0
