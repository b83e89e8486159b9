"""A second scheduler, of the subsolvers whose work can be shared. This is its process's program."""

import contextlib
import math
import queue
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from pyomo_cbs.model.checkpoints import OutOfTimeError
from pyomo_cbs.search.auto.news import INTERVAL, POLL, Link, Mailbox, News
from pyomo_cbs.search.auto.scheduler import Scheduler
from pyomo_cbs.search.core.clock import Clock
from pyomo_cbs.search.core.context import Context
from pyomo_cbs.search.core.subsolver import Subsolver
from pyomo_cbs.search.nlp.blas import one_blas_thread


class Partner:
    """It has no rule to stop by. When none of its subsolvers has hope, it waits for news."""

    def __init__(
        self, context: Context, kinds: list[type[Subsolver]], link: Link, first: News
    ) -> None:
        self._limits, self._scheduler = context.limits, Scheduler(context, subsolvers=kinds)
        self._mailbox = Mailbox(context, self._scheduler, link, first.stamp)
        self._limits.work = first.stamp
        context.add_solution(first.incumbent)
        self._scheduler.start()
        self._mailbox.take(first)

    def advance(self) -> bool:
        """One turn. False if it was idle."""
        self._mailbox.read()
        if (turn := self._scheduler.turn()) is None:
            self._limits.charge(INTERVAL)
        self._mailbox.write(turn)
        return turn is not None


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


def serve(messages: "queue.SimpleQueue[Any]", send: Callable[..., None]) -> None:
    problem, options, seeds, kinds, limit, began = messages.get()
    clock = Clock(limit if limit < math.inf else None, time.perf_counter() - (time.time() - began))
    with one_blas_thread(), np.errstate(all="ignore"), contextlib.suppress(OutOfTimeError):
        context = Context(problem, options, clock).fork(seeds)
        partner = Partner(context, kinds, _Parent(messages, send), messages.get())
        while not clock.expired():
            if not partner.advance() and context.limits.by_clock:
                time.sleep(INTERVAL)
