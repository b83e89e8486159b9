"""The log and the progress of a model with black boxes: the calls used, and the best design."""

import math
from collections.abc import Callable
from typing import Any

from pyomo_cbs.plugin.answer import Answer, Progress
from pyomo_cbs.plugin.log import Log
from pyomo_cbs.search.core.observer import Postsolve
from pyomo_cbs.search.core.solutions import Solution
from pyomo_cbs.translation.translate import Translation

_MOST_SHOWN = 12  # variables


class CallsProgress(Progress):
    calls: str
    design: str


class CallsLog(Log):
    def __init__(
        self, write: Any, progress: Callable[[Progress], object] | None, *others: Any
    ) -> None:
        super().__init__(write, progress and self._report, *others)
        self._display, self._is_shown = progress, bool(write or progress)
        self._design, self._rank, self._tenth = "", (math.inf, math.inf), 0

    def describe(self, translation: Translation) -> None:
        super().describe(translation)
        problem = translation.problem
        self._gate, inputs = problem.gate, problem.box_inputs
        self._inputs = {i: problem.variables[i] for i in inputs[:_MOST_SHOWN]}
        self._more = ", ..." if len(inputs) > _MOST_SHOWN else ""
        for box in self._gate.simulations:
            if box.resumed:
                self.log(f"The log of '{box.name}' holds {box.resumed} calls.")

    def _calls(self) -> str:
        gate = self._gate
        return (
            f"{gate.count} calls" if gate.cap == math.inf else f"{gate.count} of {gate.cap} calls"
        )

    def _report(self, progress: Progress) -> None:
        report = CallsProgress(*progress)
        report.calls, report.design = self._calls(), self._design
        if self._display:
            self._display(report)

    def on_incumbent(self, solution: Solution, postsolve: Postsolve, bound: float) -> None:
        if self._is_shown and solution.rank < self._rank:
            with self._gate.refused():
                self._rank, point = solution.rank, postsolve(solution.point.tolist())
            values = (
                f"{v.name}={v.label(point[i]) if v.labels else format(point[i], '.6g')}"
                for i, v in self._inputs.items()
            )
            self._design = ", ".join(values) + self._more
        super().on_incumbent(solution, postsolve, bound)

    def on_evaluations(self, count: int) -> None:
        super().on_evaluations(count)
        if self._design and (tenth := int(10 * self._gate.count / self._gate.cap)) > self._tenth:
            self._tenth = tenth
            self.log(f"{self._calls()}; the best design is {self._design}")

    def conclude(self, answer: Answer) -> None:
        self.log(f"Black boxes: {self._calls()}. {self._gate.failures()}".rstrip())
        super().conclude(answer)
