"""Tells the user's `callback` of each better feasible point."""

import math
import threading
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from pyomo.common.collections import ComponentMap

from pyomo_cbs.model.checkpoints import deadline
from pyomo_cbs.plugin.checker import Checker
from pyomo_cbs.search.core.clock import Clock
from pyomo_cbs.search.core.observer import Postsolve
from pyomo_cbs.search.core.solutions import Solution
from pyomo_cbs.verification.check import Verdict


@dataclass(frozen=True)
class Incumbent:
    """What a callback gets: a point that is checked on the model, in the model's own sense."""

    objective: float | None
    bound: float | None
    seconds: float
    evaluations: int
    values: Mapping[Any, Any]  # by Var
    calls: int = 0  # of black boxes


class Callback:
    """Any thread may `offer` a point; only the thread that made this calls the function."""

    def __init__(
        self, function: Callable[[Incumbent], Any], checker: Checker, clock: Clock
    ) -> None:
        self._function, self._checker, self._clock = function, checker, clock
        self._thread, self._lock = threading.get_ident(), threading.Lock()
        self._waiting: tuple[Solution, Postsolve, float] | None = None
        self._reported = math.inf  # the last objective, as it is minimised
        self._done = False
        self.failure: BaseException | None = None  # raised by the function

    def offer(self, solution: Solution, postsolve: Postsolve, bound: float) -> None:
        with self._lock:
            best = self._waiting[0].objective if self._waiting else self._reported
            if solution.feasible and solution.objective < best:
                self._waiting = solution, postsolve, bound

    def deliver(self, evaluations: int) -> None:
        if self._waiting is None or threading.get_ident() != self._thread:
            return
        with self._lock:
            (solution, postsolve, bound), self._waiting = self._waiting, None
        with deadline(None):
            verdict = self._checker.verdict(postsolve(solution.point.tolist()))
        self.report(verdict, bound, evaluations)

    def report(self, verdict: Verdict, bound: float, evaluations: int) -> None:
        translation = self._checker.translation
        objective = translation.sense * (verdict.objective or 0.0)
        if self._done or not verdict.feasible or not objective < self._reported:
            return
        self._reported = objective
        incumbent = Incumbent(
            verdict.objective,
            None if verdict.objective is None else translation.sense * min(bound, objective),
            self._clock.elapsed(),
            evaluations,
            ComponentMap(
                zip(translation.variables, translation.with_names(verdict.values), strict=True)
            ),
            translation.gate.count,
        )
        try:
            with deadline(None):  # it may solve a model of its own
                self._done = bool(self._function(incumbent))
        except BaseException as error:  # it is raised again once the best point is safe
            self._done, self.failure = True, error
        self._clock.interrupted |= self._done
