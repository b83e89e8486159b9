"""Tells the log and the user's callback how a front grows."""

from collections.abc import Callable
from typing import Any

from pyomo_cbs.fronts.report import Front
from pyomo_cbs.fronts.state import State
from pyomo_cbs.model.checkpoints import deadline
from pyomo_cbs.search.core.clock import Clock

_SECONDS_BETWEEN_ROWS, _ROWS_OF_CALLS = 1.0, 20
_CHECKING = 0.2  # the share of the time that checking designs for the callback may take


class Progress:
    def __init__(
        self, result: Front, clock: Clock, stream: Any, callback: Callable[[Front], Any] | None
    ) -> None:
        self._result, self._clock, self._stream, self._callback = result, clock, stream, callback
        self._signs = [-1 if sense == "maximize" else 1 for sense in result.senses]
        self._shown: Any = None  # the archive's values at the last row
        self._told: Any = None  # and at the last callback
        self._row_due, self._calls_due, self._callback_due = 0.0, 0.0, 0.0

    def log(self, text: str) -> None:
        if self._stream:
            print(text, file=self._stream, flush=True)

    def update(self, state: State, so_far: Callable[[], Front]) -> None:
        """`so_far` checks the designs that have been found."""
        values, gate, now = state.archive.values, state.space.problem.gate, self._clock.elapsed()
        if not len(values):
            return
        is_due = now >= self._row_due or gate.count >= self._calls_due
        if self._stream and is_due and values is not self._shown:
            self._show(state, now)
            self._shown, self._row_due = values, now + _SECONDS_BETWEEN_ROWS
            self._calls_due = gate.count + gate.cap / _ROWS_OF_CALLS
        if self._callback and now >= self._callback_due and values is not self._told:
            with deadline(None), gate.refused():
                front = so_far()
            self._told, self._callback_due = values, now + (self._clock.elapsed() - now) / _CHECKING
            self._clock.interrupted |= self._tell(front)

    def _show(self, state: State, now: float) -> None:
        calls = [state.space.problem.gate.count] * state.features.black_box
        if self._shown is None:
            titles = ["evaluations", *["calls"] * len(calls), "designs"]
            bests = "".join(f"  {f'best {name}':>15}" for name in self._result.names)
            self.log(f"{'seconds':>9}{''.join(f'{title:>13}' for title in titles)}{bests}")
        counts = "".join(f"{n:13d}" for n in (state.limits.evaluations, *calls, len(state.archive)))
        pairs = zip(self._result.names, state.archive.values.min(axis=0) * self._signs, strict=True)
        bests = "".join(f"  {best + 0.0:{max(len(name) + 5, 15)}.8g}" for name, best in pairs)
        self.log(f"{now:9.3f}{counts}{bests}")

    def _tell(self, front: Front) -> bool:
        """Whether the callback asks to stop. After that, or an error, it is not called again."""
        callback, self._callback = self._callback, None
        if callback and len(front):
            with deadline(None):  # it may solve a model of its own
                if callback(front):
                    return True
        self._callback = callback
        return False

    def conclude(self) -> None:
        result = self._result
        calls = f"{result.calls} calls, " if result.calls else ""
        self.log(result.message)
        self.log(
            f"{result.status}: {result.evaluations} evaluations, {calls}{result.seconds:.3f} s"
        )
        self._tell(result)
