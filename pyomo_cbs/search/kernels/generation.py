"""Gives a vectorized black box a whole generation, for kernels that ask for a point at a time."""

import functools
from typing import Any

import numba
import numpy as np
from numba import types

from pyomo_cbs.codegen.program import Runner, doubles_at
from pyomo_cbs.jit import c_function


class Generation:
    """After `evaluate`, the program at `code` gives each point's results in turn."""

    def __init__(self, runner: Runner, stride: int) -> None:
        self._runner, self._stride = runner, stride
        self.code, self._results = _replay().address, np.zeros(1)

    def evaluate(self, address: int, count: int) -> int:
        """The rows of genes that begin at an address. It returns the program's context."""
        if count > 0:
            genes = doubles_at(address, count * self._stride)
            results = self._runner.evaluate(genes.reshape(count, self._stride))
            self._results = np.append(1.0, results)  # the place of the next ones comes first
        return self._results.ctypes.data


def _next_results(context: Any, _: Any, out: Any, __: Any) -> None:
    place = int(context[0])
    out[0], out[1], context[0] = context[place], context[place + 1], place + 2


@functools.cache
def _replay() -> Any:
    doubles = types.CPointer(numba.float64)
    return c_function(_next_results, types.void(doubles, doubles, doubles, doubles))
