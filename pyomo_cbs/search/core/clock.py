"""What stops a solve from outside: the time limit, Ctrl-C, and an error."""

import contextlib
import math
import signal
import time
import traceback
from collections.abc import Callable, Iterator
from types import FrameType

from pyomo_cbs.interrupts import handling_interrupts
from pyomo_cbs.jit import compilation_seconds, time_left
from pyomo_cbs.model.calling.calls import Calls
from pyomo_cbs.model.checkpoints import OutOfTimeError
from pyomo_cbs.status import Status

_NEGLIGIBLE = 0.1  # seconds
_MOST_RESERVED = 0.08  # of the limit


class Clock:
    """Counts from `began`, a `time.perf_counter()`, and stands still while kernels compile."""

    def __init__(self, limit: float | None, began: float | None = None) -> None:
        self._limit = math.inf if limit is None else limit
        self._lost: Callable[[], float] = lambda: 0.0  # the seconds of compilation that count
        self._origin = (time.perf_counter() if began is None else began) - compilation_seconds()
        self.interrupted = self._is_guarded = False
        self.failure: BaseException | None = None  # what has ended the search
        self._reserved = 0.0

    @property
    def limit(self) -> float:
        return self._limit - self._lost()

    @limit.setter
    def limit(self, seconds: float) -> None:
        self._limit = seconds + self._lost()

    @contextlib.contextmanager
    def counting_compilation(self) -> Iterator[None]:
        """Bring the limit forward while kernels compile, and let them know what time is left."""
        before, token = compilation_seconds(), time_left.set(self.remaining)
        self._lost = lambda: compilation_seconds() - before
        try:
            yield
        finally:
            time_left.reset(token)

    def elapsed(self) -> float:
        return time.perf_counter() - compilation_seconds() - self._origin

    def remaining(self) -> float:
        return self.limit - self.elapsed()

    def reserve(self, seconds: float) -> None:
        """End so much sooner, as some work of this length could not be interrupted."""
        if seconds > _NEGLIGIBLE and math.isfinite(self.limit):
            more = max(min(seconds, _MOST_RESERVED * self.limit) - self._reserved, 0.0)
            self.limit, self._reserved = self.limit - more, self._reserved + more

    def expired(self) -> bool:
        return self.interrupted or self.elapsed() >= self.limit

    @property
    def status(self) -> Status | None:
        if self.interrupted:
            return Status.INTERRUPTED
        return Status.TIME_LIMIT if self.expired() else None

    def fail(self, error: BaseException) -> None:
        """Stop as for Ctrl-C. Whoever began the solve raises the error once the point is safe."""
        self.failure, self.interrupted = self.failure or error, True

    @contextlib.contextmanager
    def keeping_failures(
        self, halt: Callable[[], object] = lambda: None, passing: tuple[type[Exception], ...] = ()
    ) -> Iterator[None]:
        """An exception ends this block, calls `halt`, and becomes the `failure`."""
        was_guarded, self._is_guarded = self._is_guarded, True
        try:
            yield
        except BaseException as error:
            if isinstance(error, (OutOfTimeError, *passing)):
                raise
            self.fail(error)
            halt()
        finally:
            self._is_guarded = was_guarded

    @contextlib.contextmanager
    def catching_interrupts(self) -> Iterator[None]:
        """Turn Ctrl-C into a request to stop, unless the program has its own use for it.

        KeyboardInterrupt could not pass through machine code, and would lose the best point.
        A second Ctrl-C raises it after all, to get out of a black box that hangs. Only a third
        cuts the final check short.
        """

        def request_stop(number: int, frame: FrameType | None) -> None:
            is_calling = frame is not None and any(
                isinstance(caller.f_locals.get("self"), Calls)
                for caller, _ in traceback.walk_stack(frame)
            )
            was_interrupted, self.interrupted = self.interrupted, True
            if number != signal.SIGINT:
                # SIGKILL will follow, so a long call is given up. `timeout` sends two at once.
                if is_calling and self._is_guarded:
                    raise KeyboardInterrupt
            elif was_interrupted:
                if self._is_guarded or is_calling or self.failure:
                    raise KeyboardInterrupt
                self.fail(KeyboardInterrupt())

        with handling_interrupts(request_stop):
            yield
