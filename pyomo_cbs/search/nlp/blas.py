"""BLAS on one thread: our matrices are small, and its sums would depend on the number."""

import contextlib
import functools
import sys
import threading
from collections.abc import Iterator
from typing import Any

import threadpoolctl


class _Limits:
    lock = threading.Lock()
    users = 0
    limiters: dict[bool, Any] = {}  # noqa: RUF012 (there is one for the process)


@functools.cache
def _libraries(with_scipy: bool) -> Any:
    """Finding them is slow. SciPy's own BLAS is among them only once it is loaded."""
    return threadpoolctl.ThreadpoolController()


@contextlib.contextmanager
def one_blas_thread() -> Iterator[None]:
    """Enter this again after importing `scipy.linalg`. The last to leave restores the limits."""
    with _Limits.lock:
        with_scipy = "scipy.linalg._flapack" in sys.modules
        if with_scipy not in _Limits.limiters:
            _Limits.limiters[with_scipy] = _libraries(with_scipy).limit(limits=1, user_api="blas")
        _Limits.users += 1
    try:
        yield
    finally:
        with _Limits.lock:
            _Limits.users -= 1
            while _Limits.limiters and not _Limits.users:
                _Limits.limiters.popitem()[1].restore_original_limits()
