"""The one way in which kernels are compiled: by numba, once per installation, and cached."""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numba.core.ccallback import CFunc
from numba.extending import register_jitable

from pyomo_cbs.jit.background import NotCompiledError, time_left, waiting_only_with
from pyomo_cbs.jit.cache import Cache
from pyomo_cbs.jit.pipeline import callee_compiler
from pyomo_cbs.jit.timing import compilation_seconds, timed
from pyomo_cbs.options import OptionError

__all__ = [
    "NotCompiledError",
    "c_function",
    "compilation_seconds",
    "inline_kernel",
    "kernel",
    "kernel_helper",
    "pass_helper",
    "run_pass",
    "time_left",
    "waiting_only_with",
]

if numba.config.DISABLE_JIT:
    raise OptionError(
        "The environment variable NUMBA_DISABLE_JIT is set, but the search runs only as compiled "
        "code. Unset it for this process."
    )

# Without numba's runtime there is no reference counting, which otherwise dominates short loops
# that pass arrays on. The price is that kernels cannot allocate: their callers own the arrays.
_OPTIONS = {"error_model": "numpy", "_nrt": False}
_CALLEE = _OPTIONS | {
    "no_cfunc_wrapper": True,
    "no_cpython_wrapper": True,
    "pipeline_class": callee_compiler,
}
_AMPLE = 8.0  # seconds left, with which a pass waits for its compilation
_SHORT_PASS = 50_000  # steps, which take Python less time than the compilation


def _cached_and_timed(compiled: Any, function: Callable[..., Any]) -> Any:
    compiled._cache = Cache(function)
    compiled._compiler.compile = timed()(compiled._compiler.compile)
    return compiled


def kernel(function: Callable[..., Any]) -> Any:
    """A cached function that Python calls. It releases the GIL and cannot allocate arrays."""
    compiler = numba.njit(nogil=True, no_cfunc_wrapper=True, **_OPTIONS)
    return _cached_and_timed(compiler(function), function)


def c_function(function: Callable[..., Any], signature: Any) -> Any:
    """A cached function with a C interface, compiled now; `.address` is its entry point."""
    types = signature.args, signature.return_type
    compiled = CFunc(function, types, {}, dict(_OPTIONS))
    with waiting_only_with(-float("inf")):  # nothing works without these
        _cached_and_timed(compiled, function).compile()
    return compiled


def inline_kernel(function: Callable[..., Any]) -> Any:
    """A small function that only kernels call, inlined into each of them."""
    return numba.njit(forceinline=True, **_CALLEE)(function)


def kernel_helper(function: Callable[..., Any]) -> Any:
    """A function that only kernels call, too long or too rarely used to force inline."""
    return numba.njit(**_CALLEE)(function)


def pass_helper(function: Callable[..., Any]) -> Any:
    """A helper of a kernel that is given to `run_pass`, and so may run as Python."""
    return register_jitable(**_CALLEE)(function)


def run_pass(compiled: Any, steps: int, *arguments: Any) -> Any:
    """Call a kernel that no solve can do without, such as a pass over the graph.

    Under a short time limit, a short pass runs as Python while another process compiles it.
    """
    try:
        with waiting_only_with(_AMPLE if steps <= _SHORT_PASS else -float("inf")):
            return compiled(*arguments)
    except NotCompiledError:
        with np.errstate(all="ignore"):
            return compiled.py_func(*arguments)
