"""Shares the work among the subsolvers, and decides when to stop.

Work is deterministic time (see `core/costs.py`), so a seed gives the same answer on a busy machine.
"""

import logging
import math
import time
import traceback
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from pyomo_cbs.backends.library import BackendError, describe, is_from_signal, is_strict
from pyomo_cbs.jit import NotCompiledError, waiting_only_with
from pyomo_cbs.model.calling.calls import Calls
from pyomo_cbs.model.checkpoints import OutOfTimeError
from pyomo_cbs.model.problem import UnsupportedModelError
from pyomo_cbs.options import OptionError
from pyomo_cbs.search.auto import registry
from pyomo_cbs.search.bounding import PROVERS
from pyomo_cbs.search.core import costs
from pyomo_cbs.search.core.context import Context
from pyomo_cbs.search.core.observer import Observer
from pyomo_cbs.search.core.solutions import Solution
from pyomo_cbs.search.core.subsolver import Report, Statistics, Steps, Subsolver
from pyomo_cbs.status import Status

logger = logging.getLogger("pyomo_cbs")

# The stall that ends a search at effort 1, beyond the work that its last improvement took.
_STALL, _STALL_INFEASIBLE = 2.0, 6.0
_SMALL = 40  # variables; beyond this, the stall grows with the square root of their number
_FAIR_TURNS, _MOST_STRETCH = 100, 3.0  # where steps are slow, it stretches to allow for so many
_FIRST_STEP = 0.25  # the work limit of a subsolver's steps, which doubles whenever it is reached
_STAGGER = 0.01  # of weighted work between the first turns of two subsolvers
_TRIAL = 0.5  # so much work without success, or a tenth of all work, halves a share
# Each subsolver gets at least this share of the work beyond a first part.
_LEAST_SHARE, _STARVING = 0.04, 2.0
_MOST_DISCOUNT = 2.5
_MEMORY = 0.7  # what is left of the credit for an improvement, after the next one
_SMALL_GRAPH, _DELAY = 1000, 30  # nodes; passes over the rest
_REWARD = 0.1  # the share of its work so far that a subsolver is forgiven for an improvement
_WORTH_COMPILING = 60.0  # seconds left; with fewer, the others go on while a kernel compiles
_PATIENCE_ENUMERATED = 0.25  # the share that is left after `Report.ENUMERATED`


class Turn(NamedTuple):
    name: str
    work: float
    seconds: float
    weighted_work: float
    failure: str | None = None  # the error for which the subsolver is retired


class Brief(NamedTuple):
    """A search that ends at so much work, once these subsolvers have been through all choices."""

    work: float
    enumerators: frozenset[str]


def _concerns_the_caller(error: Exception) -> bool:
    """Whether it is about the model, or comes from a black box, a stream or a signal's handler."""
    if isinstance(error, OutOfTimeError | UnsupportedModelError | OptionError):
        return True
    owners = (frame.f_locals.get("self") for frame, _ in traceback.walk_tb(error.__traceback__))
    return any(isinstance(owner, Calls | Observer) for owner in owners) or is_from_signal(error)


@dataclass(eq=False)
class _Entry:
    subsolver: Subsolver
    steps: Steps
    weighted_work: float  # the next turn goes to the one that has had least
    step_limit: float
    next_work: float  # what its next step is likely to take, at least
    expected: float = 0.0  # the weighted work that it waits for, before a step of doubled length
    stall: int = 0  # its steps since anyone last improved the incumbent
    gains: float = 0.0  # its improvements on a feasible incumbent; the older ones count less
    unsuccessful: float = 0.0  # its work since it last improved the incumbent itself
    statistics: Statistics = field(default_factory=Statistics)
    compilation: NotCompiledError | None = None  # that it has had to wait for

    @property
    def is_waiting(self) -> bool:
        return self.compilation is not None and not self.compilation.is_over()


class Scheduler:
    """`is_unbounded` is asked of each new incumbent. A partner leaves its warnings to the other."""

    def __init__(
        self,
        context: Context,
        is_unbounded: Callable[[], bool] = lambda: False,
        subsolvers: Sequence[type[Subsolver]] | None = None,
        is_partner: bool = False,
        after_turn: Callable[[], None] = lambda: None,
        brief: Brief | None = None,
    ) -> None:
        """A search is `brief` only until it improves the incumbent."""
        self.brief = brief
        self._is_partner, self._after_turn = is_partner, after_turn
        self._context, self._is_unbounded = context, is_unbounded
        self.kinds = [
            kind
            for kind in (registry.SUBSOLVERS if subsolvers is None else subsolvers)
            if (context.options.gap is not None or kind not in PROVERS)
            and kind.applies(context.features)
        ]
        self._entries: dict[str, _Entry] = {}
        self._active: list[_Entry] = []
        self.statistics: dict[str, Statistics] = {}
        self.enumerators: set[str] = set()  # that have reported `ENUMERATED`
        self._partners_work = 0.0
        # On a large graph each subsolver's first step is costly, so the unlikely ones set out late.
        self._setup = _DELAY * costs.graph_pass(max(len(context.problem.nodes) - _SMALL_GRAPH, 0))
        self._improved, self._improved_at = context.incumbent, 0.0  # the last improvement, its work

    @property
    def _work(self) -> float:
        return self._context.limits.work + self._partners_work

    def run(self) -> None:
        self.start()
        while not self._context.limits.stopped and self.turn():
            pass

    def start(self) -> None:
        context = self._context
        first_step = _FIRST_STEP + costs.first_step(
            context.features.size, len(context.problem.constraints)
        )
        for place, kind in enumerate(self.kinds):
            context.activate(kind.name)
            subsolver = kind(context)
            delay = _STAGGER * place + self._setup / subsolver.share()
            entry = _Entry(subsolver, subsolver.steps(), delay, first_step, self._setup)
            self._entries[kind.name], self.statistics[kind.name] = entry, entry.statistics
        self._active = list(self._entries.values())
        context.observer.log("Subsolvers: " + ", ".join(self.statistics))

    def turn(self) -> Turn | None:
        """None if no subsolver has hope."""
        limits = self._context.limits
        while (entry := self._choose()) and entry.is_waiting and not limits.stopped:
            time.sleep(0.02)
        if entry is None or limits.stopped:
            return None
        try:
            turn = self._step(entry)
        finally:
            limits.step_end = limits.step_deadline = math.inf
        self._after_turn()
        return turn

    def hear(self, turns: Sequence[Turn], incumbent: Solution) -> None:
        """Count a partner's turns as its own, and take the partner's incumbent."""
        context, before = self._context, self._context.incumbent
        for turn in turns:
            self._partners_work += turn.work
            if entry := self._entries.get(turn.name):
                entry.statistics.count_turn(turn.work, turn.seconds)
                entry.weighted_work += turn.weighted_work
                entry.stall += 1
                if turn.failure:
                    self._retire(entry, turn.failure)
        context.source = incumbent.source
        context.add_solution(incumbent)
        if context.incumbent is not before:
            if entry := self._entries.get(incumbent.source):
                entry.statistics.improvements += 1
            self._reward(entry)

    def _choose(self) -> _Entry | None:
        context, effort = self._context, self._context.options.effort
        ready = [entry for entry in self._active if entry.subsolver.ready()]
        # One that was not ready does not make up for the turns that it missed.
        level = min((entry.weighted_work for entry in ready if not entry.is_waiting), default=0.0)
        for entry in self._active:
            entry.weighted_work = max(entry.weighted_work, level)
        patience = effort
        if self.enumerators and context.incumbent.feasible:
            patience *= _PATIENCE_ENUMERATED
        hopeful = [entry for entry in ready if entry.stall < patience * entry.subsolver.patience()]
        if self._work > 2 * self._improved_at + effort * self._longest_stall():
            hopeful = [entry for entry in hopeful if not entry.statistics.turns and effort >= 1]
        if self.brief and self._work > self.brief.work:
            awaited = self.brief.enumerators - self.enumerators
            hopeful = [entry for entry in hopeful if entry.subsolver.name in awaited]
        hopeful += [entry for entry in ready if entry.subsolver.persists()]
        hopeful = hopeful or [entry for entry in self._active if entry.subsolver.persists()]
        hopeful = [entry for entry in hopeful if not entry.is_waiting] or hopeful
        least = _LEAST_SHARE * (self._work - _STARVING)
        starved = [entry for entry in hopeful if entry.statistics.work + entry.next_work < least]
        return min(starved or hopeful, key=lambda e: e.weighted_work + e.expected, default=None)

    def _longest_stall(self) -> float:
        stall = _STALL if self._context.incumbent.feasible else _STALL_INFEASIBLE
        growth = math.sqrt(max(self._context.features.size / _SMALL, 1.0))
        turns = sum(statistics.turns for statistics in self.statistics.values())
        stretch = _FAIR_TURNS * self._work / max(turns, 1) / (growth * stall)
        return growth * stall * min(max(stretch, 1.0), growth, _MOST_STRETCH)

    def _step(self, entry: _Entry) -> Turn:
        context, limits, statistics = self._context, self._context.limits, entry.statistics
        incumbent, work, seconds = context.incumbent, limits.work, context.clock.elapsed()
        context.activate(entry.subsolver.name)
        limits.step_end = work + entry.step_limit
        limits.step_deadline = seconds + limits.seconds_for(entry.step_limit)
        failure = None
        try:
            with waiting_only_with(_WORTH_COMPILING):
                if next(entry.steps) is Report.ENUMERATED:
                    self.enumerators.add(entry.subsolver.name)
        except NotCompiledError as error:
            context.observer.log(f"The subsolver {entry.subsolver.name} waits for its kernel.")
            entry.steps, entry.compilation = entry.subsolver.steps(), error
            entry.stall -= 1
        except StopIteration:
            self._active.remove(entry)
        except BackendError as error:
            if error.is_final:  # the library's own warning says it all
                self._retire(entry, str(error), warn=False)
            else:
                entry.steps = entry.subsolver.steps()
        except Exception as error:
            if is_strict() or _concerns_the_caller(error):
                raise
            self._retire(entry, failure := describe(error))
        finally:  # the time may end within a step
            limits.charge(costs.TURN)
            work, seconds = limits.work - work, context.clock.elapsed() - seconds
            statistics.count_turn(work, seconds)
            statistics.improvements += context.incumbent is not incumbent
        if limits.step_over:
            entry.step_limit *= 2
        spent = seconds if limits.by_clock else work
        if statistics.turns == 1:
            spent /= 2  # much of it went into derivatives or a relaxation, which others use too
        entry.unsuccessful += spent
        discount = min(1 + entry.unsuccessful / max(_TRIAL, 0.1 * limits.work), _MOST_DISCOUNT)
        weighted = spent * discount / (entry.subsolver.share() * (1 + entry.gains) ** 0.8)
        entry.weighted_work += weighted
        entry.next_work = work
        entry.expected = weighted if limits.step_over else 0.0
        entry.stall += 1
        if context.incumbent is not incumbent:
            self._reward(entry)
        return Turn(entry.subsolver.name, work, seconds, weighted, failure)

    def _retire(self, entry: _Entry, reason: str, warn: bool = True) -> None:
        if entry.statistics.retired:
            return
        entry.statistics.retired = True
        self._active = [other for other in self._active if other is not entry]
        entry.subsolver.retire(reason)
        text = f"The subsolver '{entry.subsolver.name}' is retired, and the others go on: {reason}."
        self._context.observer.log(text)
        if warn and not self._is_partner:
            logger.warning("%s", text)

    def _reward(self, finder: _Entry | None) -> None:
        """After a new incumbent."""
        context, was_feasible = self._context, self._improved.feasible
        if self._is_unbounded():
            context.limits.terminate(Status.UNBOUNDED)
        elif self._improves(context.incumbent, self._improved):
            for entry in self._active:
                entry.stall, entry.gains = 0, _MEMORY * entry.gains
            self._improved, self._improved_at = context.incumbent, self._work
            self.brief = None
            if finder:
                finder.gains += was_feasible
                finder.weighted_work *= 1 - _REWARD
                finder.unsuccessful = 0.0

    def _improves(self, new: Solution, old: Solution) -> bool:
        """Whether a new incumbent is more than the old one refined.

        It goes by position, not by the size of the gain, which scaling the objective would change.
        """
        if not new.feasible:
            return new.violation < 0.9 * old.violation
        if not old.feasible:
            return True
        # Mirror images of one optimum differ by a local solver's error. The objective's size alone
        # would overstate that error where it has a large constant.
        size, first = abs(old.objective), self._context.solutions.history[0].objective
        noise = max(1e-13 * size, min(1e-9 * size, 1e-7 * abs(first - old.objective)))
        gains = old.objective - new.objective > noise
        return gains and not self._context.solutions.coincide(new.point, old.point)
