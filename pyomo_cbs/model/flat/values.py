"""The value of each operator, for kernels. A value that is undefined is NaN."""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.cgutils import get_or_insert_function
from numba.extending import intrinsic

from pyomo_cbs.jit import inline_kernel
from pyomo_cbs.model.operators import UNARY, Op

IS_UNARY = np.array([op in UNARY for op in Op])
_MAY_BE_INFINITE = np.array([op in UNARY and UNARY[op].may_be_infinite for op in Op])


@intrinsic
def c_value(_: Any, op: Any, x: Any) -> Any:
    """What the C library gives for a function of one operand: a switch over the records."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        double, start, end = ir.DoubleType(), builder.block, builder.append_basic_block()
        switch = builder.switch(arguments[0], end)
        with builder.goto_block(end):
            value = builder.phi(double)
        value.add_incoming(double(math.nan), start)
        for member, record in UNARY.items():
            name = f"llvm.{record.instruction}.f64" if record.instruction else member.name.lower()
            callee = get_or_insert_function(builder.module, ir.FunctionType(double, [double]), name)
            builder.position_at_end(case := builder.append_basic_block())
            switch.add_case(int(member), case)
            value.add_incoming(builder.call(callee, arguments[1:]), case)
            builder.branch(end)
        builder.position_at_end(end)
        return value

    return types.float64(types.int64, types.float64), emit


@inline_kernel
def _finite(value: float) -> float:
    return value if abs(value) < math.inf else math.nan


@inline_kernel
def function(op: int, x: float) -> float:
    value = c_value(op, x)
    if op == Op.LOG:  # as in machine code, which tests the operand
        return value if x > 0 else math.nan
    return _finite(value) if _MAY_BE_INFINITE[op] else value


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
