"""SCIP as a prover. It gets our incumbents, and its points come back through our own check."""

import contextlib
import importlib.util
import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from pyomo_cbs.backends import scip
from pyomo_cbs.backends.library import is_strict, version_of
from pyomo_cbs.search.bounding.prover import (
    LONG_TRIAL,
    TRIAL,
    Attempt,
    Care,
    NoProofError,
    Prover,
    widened,
)
from pyomo_cbs.search.bounding.scip.task import Task
from pyomo_cbs.search.bounding.units import variable_units
from pyomo_cbs.search.core.bounds import HIGHS, SCIP, Dropped, DualBound
from pyomo_cbs.search.core.child import Child
from pyomo_cbs.search.core.context import Context
from pyomo_cbs.search.core.domain import Domain
from pyomo_cbs.search.core.parallel import thread_count
from pyomo_cbs.search.core.solutions import Solution
from pyomo_cbs.search.nlp import solve_assignment
from pyomo_cbs.search.tree.members import Members

# These are seconds under a time limit, and otherwise work, so that a seed repeats its answer.
_HEAD_START, _HEAD_START_OF_HIGHS = 0.15, 0.6  # of the other subsolvers
_QUANTUM = 0.1  # between two exchanges of points and bounds
# SCIP's time over that of the others.
_RATIO, _RATIO_BESIDE_HIGHS, _RATIO_WHILE_IMPROVING = 6.0, 3.0, 0.5
_RATIO_WHILE_STAGNANT = 0.2
_LEAST_REPAID = 0.3  # an overrun is repaid at the usual ratio, between this and 1
_FAIR_TIME, _LITTLE = 0.7, 0.75  # seconds before it can stagnate; the share of the gap that is left
_GAIN = 1e-4  # of the objective; with less, the others no longer count as improving
_POLL = 0.02  # seconds
_OVERDUE = 1.0  # seconds; the others go on if SCIP finds no place to pause for so long
_PARAMETERS = {"misc/catchctrlc": False, "lp/threads": 1}
_TIGHT = {"numerics/feastol": 1e-8}
_FINE_GAP = 1e-5  # the usual tolerances are too coarse for a smaller one
_NUMERICAL = "Exception: SCIP"  # how its own errors begin
_MISSING = "SCIP is not installed; `pip install pyomo-cbs[proof]` adds it"


def is_installed() -> bool:
    try:
        return importlib.util.find_spec("pyscipopt") is not None
    except (ImportError, ValueError):
        return False


def _failure(text: str, is_expected: bool = False) -> Exception:
    kind = RuntimeError if is_strict() and not is_expected else NoProofError
    return kind(f"{text} ({version_of('pyscipopt')})")


class ScipProver(Prover):
    """It keeps its own account of time, and charges none: the others search as without it.

    With one thread or no time limit, SCIP runs only in its turns. Otherwise it runs alongside.
    """

    name, source = "scip", SCIP

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._by_clock = math.isfinite(context.clock.limit)
        self._in_turns = not self._by_clock or thread_count(context) == 1
        self._spent = 0.0  # by the clock, in its own turns
        self._start = self._last_turn = self._improved = self._others()
        self._history = [(0.0, -math.inf)]  # what it had spent, and its bound by then
        self._link: _Link | None = None
        if not is_installed():
            context.bounds.obstacles[SCIP] = _MISSING

    def share(self) -> float:
        return 1e6  # it gets a turn whenever it is due

    def _others(self) -> float:
        """What the other subsolvers have had so far."""
        context = self.context
        return context.clock.elapsed() - self._spent if self._by_clock else context.limits.work

    def note_progress(self, spent: float) -> None:
        """Its bound, now that it has had so many seconds in all."""
        self._history.append((spent, self.context.bounds.of(SCIP).value))

    def ratio(self) -> float:
        """Its time over that of the others."""
        incumbent = self.context.incumbent
        is_fresh = self._others() - self._improved < self._improved - self._start
        if not incumbent.feasible:
            return _RATIO_WHILE_IMPROVING
        if self._stagnates():
            return _RATIO_WHILE_STAGNANT
        if is_fresh:
            return _RATIO_WHILE_IMPROVING
        return _RATIO if HIGHS in self.context.bounds.obstacles else _RATIO_BESIDE_HIGHS

    def _stagnates(self) -> bool:
        """Whether the second half of its time has done little for the gap. A time limit is then
        better spent on the heuristics, which leave all to SCIP once they stall.
        """
        spent, now = self._history[-1]
        if not self._by_clock or spent < _FAIR_TIME:
            return False
        if not (finite := [entry for entry in self._history if entry[1] > -math.inf]):
            return True
        before = max(bound for then, bound in finite if then <= max(spent / 2, finite[0][0]))
        objective = self.context.incumbent.objective
        return objective - now > _LITTLE * (objective - before)

    def _credit(self) -> float:
        return (self._others() - self._last_turn) * self.ratio()

    def is_due(self) -> bool:
        if self._link:
            return self._credit() >= _QUANTUM if self._in_turns else self._link.process.has_news
        wait = _HEAD_START
        if HIGHS not in self.context.bounds.obstacles:
            wait = math.inf if self.features.linear else _HEAD_START_OF_HIGHS
        return self._others() - self._start >= wait

    def attempt(self, care: Care) -> Attempt:
        context = self.context
        if not is_installed():
            raise NoProofError(_MISSING)
        with self._own_time():
            link = self._link = _Link(context, self._task(care))
        try:
            modes = {"by_clock": self._by_clock, "in_turns": self._in_turns}
            is_tight = care.tight or context.options.gap < _FINE_GAP
            parameters = _PARAMETERS | (_TIGHT if is_tight else {})
            link.process.send(link.task.data | modes | {"parameters": parameters})
            self._last_turn = self._others()
            while not self._turn(link):
                yield
        finally:
            link.process.close()
            self._link = None

    def _task(self, care: Care) -> Task:
        context = self.context
        network = context.service(Domain).contractor.network
        slot_of, whole = network.slot_of, network.slots["integral"]
        return Task(
            widened(context.problem, care.widening),
            variable_units(context.problem, context.incumbent),
            lambda node: node in slot_of and bool(whole[slot_of[node]]),
        )

    @contextlib.contextmanager
    def _own_time(self) -> Iterator[None]:
        began = self.context.clock.elapsed()
        yield
        self._spent += self.context.clock.elapsed() - began

    def _turn(self, link: "_Link") -> bool:
        """Returns whether SCIP has finished."""
        context, best, before = self.context, self.context.incumbent, link.known
        gain = (before.objective - best.objective) / max(abs(best.objective), 1.0)
        if best.source != self.name and before.feasible and gain > _GAIN:
            self._improved = self._others()
        allowed = max(self._credit(), _QUANTUM) if self._in_turns else _QUANTUM
        drops, began, ratio = len(context.bounds.dropped), context.clock.elapsed(), self.ratio()
        with self._own_time():
            end = began + allowed if self._by_clock else math.inf
            for quanta in itertools.count(1):
                link.order(self._in_turns)
                message = link.next_report(end + _OVERDUE if self._in_turns else end)
                if message and self._take(link, *message):
                    return True
                self.note_progress(self._spent + context.clock.elapsed() - began)
                if not self._in_turns:
                    is_over = not link.process.has_news
                elif self._by_clock:
                    is_over = context.clock.elapsed() >= end or self.ratio() < ratio
                else:
                    is_over = quanta * _QUANTUM >= allowed
                is_refuted = len(context.bounds.dropped) > drops
                if is_over or is_refuted or self.settled or context.limits.stopped:
                    break
        if not self._in_turns and not self.settled:
            link.order(in_turns=False)  # it may be waiting at a goal that was not enough
        # SCIP pauses only at a node or a round of cuts. What it has overrun, the others make up.
        overrun = max(context.clock.elapsed() - end, 0.0) if self._in_turns else 0.0
        self._last_turn = self._others() + overrun / min(max(self.ratio(), _LEAST_REPAID), 1.0)
        return False

    def _take(self, link: "_Link", kind: str, *details: Any) -> bool:
        """Act on a report. Returns whether it is the last."""
        context, task = self.context, link.task
        if kind == "crash":
            raise _failure(f"the process of SCIP ended with {details[0]}")
        if kind == "error":
            if not self._care.tight and details[0].startswith(_NUMERICAL):
                return True  # numerical trouble, which other tolerances may avoid
            raise _failure(
                f"SCIP failed with {details[0].rstrip('.!')}", details[0].startswith(_NUMERICAL)
            )
        status = details[0] if kind == "end" else None
        if status in ("unbounded", "inforunbd"):
            raise NoProofError("SCIP finds no finite bound; give the variables bounds")
        if status not in (None, "optimal", "infeasible"):
            raise NoProofError(f"SCIP stopped with the status {status}")
        value = task.offset + task.scale * details[-1]
        trial = LONG_TRIAL if task.doubtful else TRIAL
        self.report(DualBound(value, source=SCIP, trial=trial), task.offset)
        bound = context.bounds.of(SCIP)
        if status == "optimal" and math.isfinite(bound.value) and not self.settled:
            agrees = context.incumbent.objective <= bound.value + bound.margin
            if not (context.incumbent.feasible and agrees) and not context.limits.stopped:
                context.drop_bound(Dropped(bound, None))
        return kind == "end"


class _Link:
    """One process, and the points that pass between it and the context."""

    def __init__(self, context: Context, task: Task) -> None:
        self._context, self.task = context, task
        try:
            self.process = Child(scip.__file__)
        except OSError as error:
            raise NoProofError(f"no process could be started for SCIP ({error})") from None
        context.resources.callback(self.process.close)
        self.known = Solution(np.zeros(0), math.inf, math.inf)  # the last incumbent that it got
        self._running = False

    def order(self, in_turns: bool) -> None:
        """Let SCIP go on, and give it the incumbent if that is new."""
        context, best = self._context, self._context.incumbent
        is_new = best is not self.known and best.feasible
        if self._running and (in_turns or not is_new):
            return
        goal, task = math.inf, self.task
        if best.feasible:
            goal = (context.bounds.bound_needed(best.objective) - task.offset) / task.scale
            # Where its bound has reached the goal in vain, SCIP must not pause at every node.
            if context.bounds.of(SCIP).value >= context.bounds.bound_needed(best.objective):
                goal = math.inf
        self.process.send((_QUANTUM, goal, task.to_columns(best.point) if is_new else None))
        self.known, self._running = best, True

    def next_report(self, deadline: float) -> tuple[Any, ...] | None:
        """The next message that is not a point. None if the time ends first."""
        context = self._context
        while not context.limits.stopped:
            context.observer.on_evaluations(0)  # keeps a display of progress going
            message = self.process.receive(_POLL)
            if message is None:
                if context.clock.elapsed() >= deadline:
                    break
            elif message[0] == "point":
                self._check(self.task.to_variables(message[1]))
            else:
                self._running = False
                return message
        return None

    def _check(self, point: np.ndarray) -> None:
        """SCIP's point leans on its tolerances, so a local search from it goes first."""
        context, features = self._context, self._context.features
        point = context.service(Members).rounded(np.clip(point, features.lower, features.upper))
        found, best = context.evaluate(point), context.incumbent
        if best.feasible and found.objective >= best.objective - 1e-9 * abs(best.objective):
            return
        limits = context.limits
        limits.step_end, limits.step_deadline = limits.work + 1.0, math.inf
        polished = solve_assignment(context, point)
        slight = 0.1 * (found.objective - context.bounds.bound_needed(found.objective))
        if not polished.feasible or polished.objective > found.objective + slight:
            context.try_solution(point)
