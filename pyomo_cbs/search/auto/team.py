"""Gives a long search a partner: in a process of its own, or taking turns in this one.

Threads would gain little, since Uno and our own Python hold the interpreter's lock. The answer is
the same either way; `news.py` says how.
"""

import contextlib
import functools
import logging
import math
import pickle
import sys
import time
from collections import deque
from collections.abc import Callable
from dataclasses import replace

from pyomo_cbs.backends.library import is_strict
from pyomo_cbs.search.auto import partner
from pyomo_cbs.search.auto.news import POLL, Link, Mailbox, News, Task
from pyomo_cbs.search.auto.scheduler import Scheduler, Turn
from pyomo_cbs.search.core import forking
from pyomo_cbs.search.core.child import Child
from pyomo_cbs.search.core.context import Context
from pyomo_cbs.search.core.parallel import thread_count

logger = logging.getLogger("pyomo_cbs")

FEWEST = 100  # variables; a smaller search is mostly too short to gain
_JOIN = 0.25  # of work


def run_with_partner(context: Context, scheduler: Scheduler) -> None:
    features, options = context.features, context.options
    # A cap on evaluations must hold exactly, and a proof has its own use for a second core.
    alone = options.max_evaluations or options.gap is not None or options.effort < 1
    if alone or features.size < FEWEST or features.linear or features.black_box:
        scheduler.run()
        return
    with contextlib.ExitStack() as cleanup:
        team = _Team(context, scheduler, cleanup)
        scheduler.start()
        while not context.limits.stopped:
            if turn := scheduler.turn():
                team.after_turn(turn)
            elif not team.catch_up():
                break


class _Team:
    def __init__(
        self, context: Context, scheduler: Scheduler, cleanup: contextlib.ExitStack
    ) -> None:
        self._context, self._scheduler, self._cleanup = context, scheduler, cleanup
        self._mailbox: Mailbox | None = None

    def after_turn(self, turn: Turn) -> None:
        context, limits = self._context, self._context.limits
        if self._mailbox:
            self._mailbox.write(turn)
            self._mailbox.read()
        elif limits.work >= _JOIN and not limits.stopped:
            self._mailbox = Mailbox(context, self._scheduler, self._connect(), limits.work)
            self._mailbox.write(None)

    def catch_up(self) -> bool:
        """Before the search ends, hear all that the partner has found. True if that is better."""
        before = self._context.incumbent
        if self._mailbox:
            self._mailbox.read(lagging=False)
        return self._context.incumbent is not before

    def _connect(self) -> Link:
        context = self._context
        context.activate("partner")
        kinds = [kind for kind in self._scheduler.kinds if kind.is_shared]
        options = context.options.replace(callback=None)
        task = Task(context.problem, options, context.spawn_seeds(), kinds, context.fitness)
        if thread_count(context) > 1:
            # Pickling may fail in any of these ways.
            with contextlib.suppress(OSError, pickle.PicklingError, AttributeError, TypeError):
                if child := self._start_child(task):
                    return _Beside(context, child)
        return _InTurns(context, task)

    def _start_child(self, task: Task) -> Child | None:
        clock, is_fork = self._context.clock, forking.is_safe()
        if not is_fork and (getattr(sys, "frozen", False) or not sys.executable):
            return None
        child = Child(
            functools.partial(partner.search, task, clock) if is_fork else partner.__file__
        )
        self._cleanup.callback(child.close)
        if not is_fork:
            bare = task._replace(problem=replace(task.problem), fitness=None)  # with no caches
            child.send((bare, clock.limit, time.time() - clock.elapsed()))
        return child


class _Beside:
    def __init__(self, context: Context, child: Child) -> None:
        self._context, self._child, self._has_ended = context, child, False

    def send(self, news: News) -> None:
        if not self._has_ended:
            self._child.send(news)

    def receive(self, wait: bool) -> News | None:
        message = None if self._has_ended else self._child.receive(POLL if wait else 0.0)
        if message is None:
            return None
        if message[0] == "news":
            return message[1]
        self._has_ended = True
        text = f"The second process ended with {message[1]}"
        if is_strict():
            raise RuntimeError(text)
        self._context.observer.log(f"{text}; one goes on.")
        logger.warning("%s; one goes on.", text)
        return News(math.inf, [], [], self._context.incumbent, None, 0, 0)


class _Queues:
    """One end of a link within a process. While it waits, it lets the other end `work`."""

    def __init__(self, inbox: deque[News], outbox: deque[News], work: Callable[[], object]) -> None:
        self._inbox, self._outbox, self._work = inbox, outbox, work

    def send(self, news: News) -> None:
        self._outbox.append(news)

    def receive(self, wait: bool) -> News | None:
        if wait and not self._inbox:
            self._work()
        return self._inbox.popleft() if self._inbox else None


class _InTurns(_Queues):
    """The partner works only while its news is awaited, so not once the clock decides."""

    def __init__(self, context: Context, task: Task) -> None:
        super().__init__(deque(), deque(), self._advance)
        self._context, self._task = context, task
        self._partner: partner.Partner | None = None

    def send(self, news: News) -> None:
        if not self._context.limits.by_clock:
            super().send(news)

    def _advance(self) -> None:
        if self._partner is None:
            link, clock = _Queues(self._outbox, self._inbox, lambda: None), self._context.clock
            self._partner = partner.Partner(self._task, clock, link, self._outbox.popleft())
        self._partner.advance()
