"""A second scheduler, of the subsolvers whose work can be shared, and a `Child`'s program."""

import contextlib
import queue
import threading
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from pyomo_cbs.model.checkpoints import OutOfTimeError
from pyomo_cbs.search.auto.news import INTERVAL, POLL, Link, Mailbox, News, Task
from pyomo_cbs.search.auto.scheduler import Scheduler
from pyomo_cbs.search.core.clock import Clock
from pyomo_cbs.search.core.context import Context
from pyomo_cbs.search.nlp.blas import one_blas_thread

# With integers, the first scheduler makes the long calls of HiGHS, whose work takes more real time.
_PACE = 1.15


class Partner:
    """It has no rule to stop by. When none of its subsolvers has hope, it waits for news."""

    def __init__(self, task: Task, clock: Clock, link: Link, first: News) -> None:
        options = task.options.replace(threads=1)
        context = Context(task.problem, options, clock, fitness=task.fitness).fork(task.seeds)
        self._limits = context.limits
        self._scheduler = Scheduler(context, subsolvers=task.kinds, is_partner=True)
        pace = _PACE if context.features.discrete_count else 1.0
        self._mailbox = Mailbox(context, self._scheduler, link, first.stamp, pace)
        self._limits.work = pace * first.stamp
        context.add_solution(first.incumbent)
        self._scheduler.start()
        self._mailbox.take(first)

    def advance(self) -> bool:
        """One turn. False if it was idle, and no news will hold it up."""
        self._mailbox.read()
        if (turn := self._scheduler.turn()) is None:
            self._limits.charge(INTERVAL)
        self._mailbox.write(turn)
        return turn is not None or not self._limits.by_clock


class _Parent:
    def __init__(self, messages: "queue.SimpleQueue[Any]", send: Callable[..., None]) -> None:
        self._messages, self._send = messages, send

    def send(self, news: News) -> None:
        self._send("news", news)

    def receive(self, wait: bool) -> News | None:
        try:
            return self._messages.get(wait, POLL)
        except queue.Empty:
            return None


def search(
    task: Task, clock: Clock, messages: "queue.SimpleQueue[Any]", send: Callable[..., None]
) -> None:
    """The whole life of a partner that has a process of its own."""
    with one_blas_thread(), np.errstate(all="ignore"), contextlib.suppress(OutOfTimeError):
        partner = Partner(task, clock, _Parent(messages, send), messages.get())
        while not clock.expired():
            if not partner.advance():
                time.sleep(INTERVAL)
    threading.Event().wait()  # for the parent to end it, which would take an exit for a crash


def serve(messages: "queue.SimpleQueue[Any]", send: Callable[..., None]) -> None:
    """In a new interpreter, which first gets the task, the time limit and when that began."""
    task, limit, began = messages.get()
    search(task, Clock(limit, time.perf_counter() - (time.time() - began)), messages, send)
