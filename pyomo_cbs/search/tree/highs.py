"""HiGHS under a context's limits."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from pyomo_cbs.backends.highs import Claim, HighsModel, HighsResult, LinearProblem, Rows
from pyomo_cbs.search.core import costs
from pyomo_cbs.search.core.context import Context


class Highs:
    """Get it with `context.service(Highs)`. A solve ends with the step, and charges its work."""

    def __init__(self, context: Context) -> None:
        self._limits = limits = context.limits

        def should_stop() -> bool:
            context.observer.on_evaluations(0)  # keeps a display of progress going
            return limits.stopped

        self._seconds = math.inf  # for the solve that is under way
        self._model = HighsModel(should_stop, lambda: min(limits.step_seconds, self._seconds))

    def load(self, problem: LinearProblem, relax: bool = False) -> None:
        self._model.load(problem, relax)
        self._limits.charge(costs.lp_setup(problem.rows.matrix.nnz))

    def take_lp(self, other: "Highs") -> None:
        self._model.take_lp(other._model)
        self._limits.charge(costs.lp_setup(self._model.size[1]))

    def add_rows(self, rows: Rows) -> bool:
        """Whether there were any."""
        self._limits.charge(costs.lp_setup(self._model.size[1]) / 2)
        if len(rows.lower):
            self._model.add_rows(rows)
        return len(rows.lower) > 0

    def set_bounds(self, lower: np.ndarray, upper: np.ndarray) -> None:
        self._model.set_bounds(lower, upper)

    def set_costs(self, costs: np.ndarray) -> None:
        self._model.set_costs(costs)

    def solve_lp(self, options: Mapping[str, Any] | None = None) -> HighsResult:
        """From the last basis."""
        rows, entries = self._model.size
        iterations = self._limits.step_work / costs.lp_iteration(rows, entries) + 50
        result = self._model.solve(iterations, options=options)
        self._limits.charge(costs.lp_solve(rows, entries, result.iterations))
        return result

    def solve(
        self,
        problem: LinearProblem,
        options: Mapping[str, Any],
        work: float = math.inf,
        points: float = math.inf,
    ) -> HighsResult:
        """Solve an LP or a MILP. The latter stops after so much work, or at so many points."""
        limits = self._limits
        self.load(problem)
        if not problem.integer.any():
            return self.solve_lp(options)
        entries = int((problem.lower < problem.upper)[problem.rows.matrix.indices].sum())
        if costs.milp_presolve(entries) > limits.clock.remaining():
            limits.charge(min(work, limits.step_work))
            return HighsResult(Claim.LIMIT)
        allowed = min(work, limits.step_work)

        def over(progress: HighsResult) -> bool:
            spent = costs.milp_progress(entries, progress.polls)
            return spent > allowed or len(progress.points) >= points

        self._seconds = limits.seconds_for(work)  # HiGHS does not ask during its presolve
        result = self._model.solve(over=over, options=options)
        self._seconds = math.inf
        spent = costs.milp_solve(entries, result.iterations, result.polls)
        was_cut_short = result.claim is Claim.LIMIT and len(result.points) < points
        limits.charge(max(spent, allowed) if was_cut_short and allowed < math.inf else spent)
        return result
