"""What two schedulers tell each other, and when they may know it.

News is stamped with the sender's work, and is read only once the reader's own work has passed the
stamp by a lag. So each reads the same news at the same turn however fast the other runs, and the
lag lets either run ahead for a while without waiting.
"""

import math
import weakref
from typing import NamedTuple, Protocol

import numpy as np

from pyomo_cbs.model.problem import Problem
from pyomo_cbs.options import Options
from pyomo_cbs.search.auto.scheduler import Scheduler, Turn
from pyomo_cbs.search.core.context import Context
from pyomo_cbs.search.core.fitness import Fitness
from pyomo_cbs.search.core.solutions import Solution
from pyomo_cbs.search.core.subsolver import Subsolver

INTERVAL = 0.05  # of work, between two pieces of news
POLL = 0.02  # seconds
_LAG, _LAG_SHARE = 1.0, 0.2  # steps get longer as the work grows


class Task(NamedTuple):
    """What a partner begins with."""

    problem: Problem
    options: Options
    seeds: np.random.SeedSequence
    kinds: list[type[Subsolver]]
    fitness: Fitness | None  # programs that are built already; a new interpreter builds its own


class News(NamedTuple):
    stamp: float
    turns: list[Turn]
    optima: list[Solution]  # those that the reader does not know
    incumbent: Solution
    relaxed: np.ndarray | None
    evaluations: int
    local_searches: int


class Link(Protocol):
    def send(self, news: News) -> None: ...

    def receive(self, wait: bool) -> News | None:
        """Even if it is to `wait`, it soon returns, so that the caller can look at the clock."""


class Mailbox:
    """One scheduler's end of a link. The other's news begins at the stamp `opening`.

    It does `pace` units of work for each unit of the stamps.
    """

    def __init__(
        self, context: Context, scheduler: Scheduler, link: Link, opening: float, pace: float = 1.0
    ) -> None:
        self._pace = pace
        self._context, self._scheduler, self._link = context, scheduler, link
        self._known = weakref.WeakSet[Solution]()
        self._turns: list[Turn] = []
        self._sent, self._sent_incumbent = -math.inf, context.incumbent
        self._evaluations = self._local_searches = 0  # that the other has counted
        self._heard, self._unread = opening, list[News]()

    def write(self, turn: Turn | None) -> None:
        """Send news if any is due."""
        limits, solutions = self._context.limits, self._context.solutions
        self._turns += [turn] if turn else []
        stamp = limits.work / self._pace
        if stamp < self._sent + INTERVAL and solutions.incumbent is self._sent_incumbent:
            return
        alternatives = solutions.optima if self._context.options.solutions > 1 else []
        optima = [s for s in dict.fromkeys(solutions.pool + alternatives) if s not in self._known]
        self._known.update(optima)
        spent = limits.evaluations - self._evaluations, limits.local_searches - self._local_searches
        self._link.send(
            News(stamp, self._turns, optima, solutions.incumbent, solutions.relaxed, *spent)
        )
        self._turns, self._sent, self._sent_incumbent = [], stamp, solutions.incumbent
        self._evaluations, self._local_searches = limits.evaluations, limits.local_searches

    def read(self, lagging: bool = True) -> None:
        """Take the news that is due. Where the clock decides, that is all that has come."""
        limits = self._context.limits
        now = limits.work / self._pace
        horizon = (1 - _LAG_SHARE) * now - _LAG if lagging else now
        while True:
            is_late = self._heard <= horizon and not (limits.by_clock or limits.stopped)
            if news := self._link.receive(wait=is_late):
                self._heard = news.stamp
                self._unread.append(news)
            elif is_late:
                self._context.observer.on_evaluations(0)  # keeps a display of progress going
            else:
                break
        if limits.by_clock or limits.clock.interrupted:
            horizon = math.inf
        while self._unread and self._unread[0].stamp <= horizon and not limits.termination:
            self.take(self._unread.pop(0))

    def take(self, news: News) -> None:
        limits, solutions = self._context.limits, self._context.solutions
        limits.spend(news.evaluations)
        limits.local_searches += news.local_searches
        self._evaluations += news.evaluations
        self._local_searches += news.local_searches
        self._known.update(news.optima)
        for optimum in news.optima:
            solutions.count_try(optimum.point)
            solutions.add_to_pool(optimum)
        if solutions.relaxed is None:
            solutions.relaxed = news.relaxed
        self._scheduler.hear(news.turns, news.incumbent)
