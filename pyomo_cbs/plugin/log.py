"""The log that `tee` shows, and reports of progress."""

import math
import threading
from collections.abc import Callable

from pyomo_cbs.options import Options
from pyomo_cbs.plugin.answer import Answer, Progress
from pyomo_cbs.plugin.callback import Callback
from pyomo_cbs.reports.notebook import Headway, search_headway
from pyomo_cbs.search.core.bounds import Dropped, DualBound, relative_gap
from pyomo_cbs.search.core.clock import Clock
from pyomo_cbs.search.core.observer import Observer, Postsolve
from pyomo_cbs.search.core.solutions import Solution
from pyomo_cbs.translation.translate import Translation

_SECONDS_BETWEEN_REPORTS = 0.1
# A better bound gets a row if it leaves no more than this share of the gap, or after this long.
_SHARE_OF_GAP, _SECONDS_BETWEEN_BOUNDS = 0.7, 1.0


class Log(Observer):
    """The search's observer. Forks call it from their own threads."""

    def __init__(
        self,
        write: Callable[[str], object] | None,
        progress: Callable[[Progress], object] | None,
        clock: Clock,
        sense: int,
        callback: Callback | None = None,
    ) -> None:
        self._write, self._progress, self._clock, self._sense = write, progress, clock, sense
        self._callback, self._lock = callback, threading.RLock()
        self._evaluations, self._best = 0, (math.inf, math.inf)
        self._shown, self._reported = "", 0.0
        self._bound: DualBound | None = None  # only if a gap is asked for
        self._shown_gap, self._shown_at = math.inf, 0.0
        self.lead: tuple[Solution, Postsolve] | None = None  # the best of any thread
        self.audit: Callable[[], None] | None = None  # is called often, from any thread

    def log(self, text: str) -> None:
        if self._write:
            with self._lock:
                self._write(text + "\n")

    def restart(self, reason: str) -> None:
        """Forget the best point, as another search begins."""
        self.log(reason)
        self._best, self.lead = (math.inf, math.inf), None

    def describe(self, translation: Translation) -> None:
        if not self._write:
            return
        if flat := translation.flat:
            discrete, nodes = len(flat.irregular), len(flat.terms.graph.ops)
            equalities = int((flat.limits[0] == flat.limits[1]).sum())
        else:
            problem = translation.problem
            discrete, nodes = sum(v.discrete for v in problem.variables), len(problem.nodes)
            equalities = sum(constraint.equality for constraint in problem.constraints)
        self.log(
            f"Model: {len(translation.variables)} variables ({discrete} discrete), "
            f"{len(translation.constraints)} constraints ({equalities} equalities), {nodes} nodes"
        )

    def headway(self, options: Options, calls: int) -> Headway:
        violation, objective = self._best
        found = "no feasible point yet" if violation else f"best {self._sense * objective:.8g}"
        return search_headway(options, self._clock.elapsed(), self._evaluations, calls, found)

    def conclude(self, answer: Answer) -> None:
        objective = "" if answer.objective is None else f"objective {answer.objective:.10g}, "
        if self._bound is not None and answer.bound_source and math.isfinite(answer.bound or 0):
            objective += f"bound {answer.bound:.10g} by {answer.bound_source}, "
            objective += "" if answer.gap is None else f"gap {answer.gap:.2g}, "
        if answer.statistics:
            self.log(f"{'subsolver':<22}{'turns':>8}{'seconds':>10}{'improvements':>14}")
        for name, row in answer.statistics.items():
            self.log(f"{name:<22}{row['turns']:8}{row['seconds']:10.3f}{row['improvements']:14}")
        self.log(answer.message)
        self.log(
            f"{answer.status}: {objective}largest violation {answer.max_violation:.2g}, "
            f"{answer.evaluations} evaluations, {answer.seconds:.3f} s"
        )

    def on_incumbent(self, solution: Solution, postsolve: Postsolve, bound: float) -> None:
        with self._lock:
            if solution.rank < self._best:
                self._best, self.lead = solution.rank, (solution, postsolve)
                self._show(solution.source)
        if self._callback:
            self._callback.offer(solution, postsolve, bound)
            self._callback.deliver(self._evaluations)

    def on_bound(self, bound: DualBound) -> None:
        with self._lock:
            before, self._bound = self._bound, bound
            if before is None or not self._shown or not math.isfinite(bound.value):
                return
            is_due = self._clock.elapsed() >= self._shown_at + _SECONDS_BETWEEN_BOUNDS
            narrows = self._gap() < _SHARE_OF_GAP * self._shown_gap
            if is_due or narrows or bound.source != before.source:
                self._show(f"bound by {bound.source}")

    def on_dropped(self, dropped: Dropped) -> None:
        self.log(dropped.describe(self._sense))

    def _gap(self) -> float:
        violation, objective = self._best
        if violation or self._bound is None:
            return math.inf
        return relative_gap(objective, min(self._bound.value, objective))

    def _show(self, source: str) -> None:
        violation, objective = self._best
        state = f"{violation:.2e}" if violation else "feasible"
        heading = f"{'objective':>19}{'violation':>12}"
        row = f"{self._sense * objective:>19.10g}{state:>12}"
        if self._bound is not None:
            heading += f"{'bound':>19}{'gap':>10}"
            row += f"{self._sense * self._bound.value:>19.10g}{self._gap():>10.2g}"
        if not self._shown:
            self.log(f"{'seconds':>9}{'evaluations':>13}{heading}  found by")
        if row != self._shown:
            self._shown, self._shown_gap, self._shown_at = row, self._gap(), self._clock.elapsed()
            self.log(f"{self._shown_at:9.3f}{self._evaluations:13d}{row}  {source}")

    def on_evaluations(self, count: int) -> None:
        if audit := self.audit:
            audit()
        if self._callback:
            self._callback.deliver(self._evaluations)
        with self._lock:
            self._evaluations += count
            if self._progress:
                seconds = self._clock.elapsed()
                if seconds >= self._reported + _SECONDS_BETWEEN_REPORTS:
                    self._reported = seconds
                    violation, objective = self._best
                    report = self._evaluations, seconds, self._sense * objective, violation
                    self._progress(Progress(*report))
