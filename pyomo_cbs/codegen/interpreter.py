"""Runs a tape without compiling it: for black boxes, and for code that runs only a few times."""

import functools
import math
from typing import Any

import numba
from numba import types

from pyomo_cbs.codegen.native import call_back, pointer
from pyomo_cbs.jit import c_function
from pyomo_cbs.model.flat.values import IS_UNARY, binary, function
from pyomo_cbs.model.operators import Op

# A context is an int64 array: the number of instructions and of outputs, the address of the
# function that calls black boxes, five fields for each instruction, and the outputs' slots.
_HEADER = 3


def _run(context: Any, x: Any, out: Any, work: Any) -> None:
    length, outputs = context[0], context[1]
    for at in range(_HEADER, _HEADER + 5 * length, 5):
        op, a, b, c = context[at], context[at + 2], context[at + 3], context[at + 4]
        if op == Op.SUM:
            value = work[a] + work[c] * work[b]
        elif op == Op.MULTIPLY:
            value = work[a] * work[b]
        elif op == Op.VARIABLE:
            value = x[a]
        elif IS_UNARY[op]:
            value = function(op, work[a])
        elif op == Op.SELECT:
            value = work[a] if work[a] != work[a] else work[b] if work[a] else work[c]
        elif op == Op.TABLE:
            listed = 0 <= work[a] < c and work[a] == int(work[a])
            value = work[b + int(work[a])] if listed else math.nan
        elif op == Op.CALL:
            value = call_back(context[2], a, pointer(work))
        else:
            value = binary(op, work[a], work[b])
        work[context[at + 1]] = value
    for output in range(outputs):
        out[output] = work[context[_HEADER + 5 * length + output]]


@functools.cache
def interpreter() -> Any:
    """The interpreter as a C function with the signature of compiled models."""
    doubles, integer = types.CPointer(numba.float64), numba.int64
    arguments = types.CPointer(integer), doubles, doubles, doubles
    return c_function(_run, types.void(*arguments))
