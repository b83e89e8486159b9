"""Runs calls of black boxes side by side, and hands over each as soon as it ends."""

import contextlib
import queue
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, NamedTuple

from pyomo_cbs.model.calling.outcome import Outcome
from pyomo_cbs.model.calling.simulation import Design, Key, Simulation

_POLL = 0.2  # seconds; on Windows, a wait without a timeout does not hear Ctrl-C


class Request(NamedTuple):
    simulation: Simulation
    key: Key
    arguments: list[Any]
    design: Design | None


def dispatch(
    requests: Sequence[Request],
    width: int,
    finished: Callable[[Request, Outcome], None],
    expired: Callable[[], bool],
) -> None:
    """At most `width` run at once. None begins after an error, or once `expired` says so.

    Calls that are under way are paid for, so they are awaited before an error is raised.
    """
    threads = ThreadPoolExecutor(width, "cbs-call")
    running: dict[Future[Outcome], Request] = {}
    ended: queue.SimpleQueue[Future[Outcome]] = queue.SimpleQueue()
    waiting, errors = list(reversed(requests)), list[BaseException]()
    try:
        while True:
            while waiting and len(running) < width and not errors and not expired():
                request = waiting.pop()
                simulation = request.simulation
                try:
                    if not simulation.reentrant or (width == 1 and simulation.executor is None):
                        finished(request, simulation.run(request.arguments))
                        continue
                    executor = threads if simulation.executor is None else simulation.executor
                    future = executor.submit(simulation.run, request.arguments)
                except Exception as error:
                    errors.append(error)
                else:
                    running[future] = request
                    future.add_done_callback(ended.put)
            if not running:
                break
            with contextlib.suppress(queue.Empty):
                future = ended.get(timeout=_POLL)
                request = running.pop(future)
                if (raised := future.exception()) is None:
                    finished(request, future.result())
                # Ctrl-C reaches the processes of a pool as well.
                elif not (isinstance(raised, KeyboardInterrupt) and expired()):
                    errors.append(raised)
    finally:
        for future in running:
            future.cancel()
        threads.shutdown(wait=not running)
    if errors:
        raise errors[0]
