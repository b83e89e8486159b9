"""Gives a long search a partner: in a process of its own, or taking turns in this one.

Threads would gain little, since Uno and our own Python hold the interpreter's lock. The answer is
the same either way; `news.py` says how.
"""

import contextlib
import math
import pickle
import sys
import time
from collections import deque
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pyomo_cbs.search.auto import partner
from pyomo_cbs.search.auto.news import POLL, Link, Mailbox, News
from pyomo_cbs.search.auto.scheduler import Scheduler, Turn
from pyomo_cbs.search.core.child import Child
from pyomo_cbs.search.core.context import Context
from pyomo_cbs.search.core.parallel import thread_count
from pyomo_cbs.search.core.subsolver import Subsolver

FEWEST = 60  # variables; a smaller search is mostly over before another process has started
_SPAWN, _JOIN = 0.15, 1.0  # the work after which the process starts, and after which it searches

Kinds = list[type[Subsolver]]


def run_with_partner(context: Context, scheduler: Scheduler) -> None:
    features, options = context.features, context.options
    # A cap on evaluations must hold exactly, and a proof has its own use for a second core.
    alone = options.max_evaluations or options.gap is not None or options.effort < 1
    if alone or features.size < FEWEST or features.linear or features.black_box:
        scheduler.run()
        return
    with contextlib.ExitStack() as cleanup:
        scheduler.run(_Team(context, scheduler, cleanup).after_turn)


class _Team:
    def __init__(
        self, context: Context, scheduler: Scheduler, cleanup: contextlib.ExitStack
    ) -> None:
        self._context, self._scheduler, self._cleanup = context, scheduler, cleanup
        self._link: Link | None = None
        self._mailbox: Mailbox | None = None

    def after_turn(self, turn: Turn) -> None:
        context, limits = self._context, self._context.limits
        if self._link is None and limits.work >= _SPAWN and not limits.stopped:
            self._link = self._connect()
        if self._mailbox:
            self._mailbox.write(turn)
            self._mailbox.read()
        elif self._link and limits.work >= _JOIN:
            self._mailbox = Mailbox(context, self._scheduler, self._link, limits.work)
            self._mailbox.write(None)

    def _connect(self) -> Link:
        context = self._context
        context.activate("partner")
        seeds = context.spawn_seeds()
        kinds = [kind for kind in self._scheduler.kinds if kind.is_shared]
        if thread_count(context) > 1 and sys.executable and not getattr(sys, "frozen", False):
            with contextlib.suppress(OSError, pickle.PicklingError, AttributeError, TypeError):
                return _Beside(context, seeds, kinds, self._cleanup)
        return _InTurns(context, seeds, kinds)


class _Beside:
    def __init__(
        self,
        context: Context,
        seeds: np.random.SeedSequence,
        kinds: Kinds,
        cleanup: contextlib.ExitStack,
    ) -> None:
        self._context, self._child = context, Child(partner.__file__)
        cleanup.callback(self._child.close)
        options, clock = context.options.replace(threads=1, callback=None), context.clock
        problem = replace(context.problem)  # without what it has cached
        times = clock.limit, time.time() - clock.elapsed()
        self._child.send((problem, options, seeds, kinds, *times))

    def send(self, news: News) -> None:
        self._child.send(news)

    def receive(self, wait: bool) -> News | None:
        message = self._child.receive(POLL if wait else 0.0)
        if message is None:
            return None
        if message[0] == "news":
            return message[1]
        self._context.observer.log(f"The second process ended with {message[1]}; one goes on.")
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

    def __init__(self, context: Context, seeds: np.random.SeedSequence, kinds: Kinds) -> None:
        super().__init__(deque(), deque(), self._advance)
        self._context, self._seeds, self._kinds = context, seeds, kinds
        self._partner: partner.Partner | None = None

    def send(self, news: News) -> None:
        if not self._context.limits.by_clock:
            super().send(news)

    def _advance(self) -> None:
        if self._partner is None:
            own = self._context
            context = Context(own.problem, own.options, own.clock, fitness=own.fitness)
            link = _Queues(self._outbox, self._inbox, lambda: None)
            first = self._outbox.popleft()
            self._partner = partner.Partner(context.fork(self._seeds), self._kinds, link, first)
        self._partner.advance()
