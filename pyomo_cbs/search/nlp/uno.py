"""Uno on a subproblem, under the search's limits."""

import numpy as np

from pyomo_cbs.backends import uno
from pyomo_cbs.search.nlp.subproblem import Stop, Subproblem

_WINDOW = 12  # iterations


class _Progress:
    """Notices an SQP run that cycles or crawls, which would use up all of its iterations.

    It also ends a run that has used up its step.
    """

    def __init__(self, problem: Subproblem, preset: str) -> None:
        self._problem, self._watched = problem, preset != "ipopt"
        self._iteration, self._seconds = 0, problem.limits.clock.elapsed()
        self._record: tuple[float, float] | None = None  # the miss and the objective

    def stalled(self, x: np.ndarray) -> bool:
        clock = self._problem.limits.clock
        before, self._seconds = self._seconds, clock.elapsed()
        clock.reserve((self._seconds - before) / 2)
        if self._problem.limits.step_over:
            return True
        self._iteration += 1
        if not self._watched or self._iteration % _WINDOW:
            return False
        problem = self._problem
        values = problem.values(np.array(x[: problem.size]))
        miss = np.maximum(problem.row_lower - values, values - problem.row_upper).max()
        earlier, self._record = self._record, (miss, values[0])
        if earlier is None:
            return False
        return not (
            1e-7 < miss < 0.7 * earlier[0] or values[0] < earlier[1] - 1e-6 * abs(earlier[1])
        )


def solve(
    problem: Subproblem, start: np.ndarray, iterations: int, preset: str
) -> tuple[np.ndarray, bool]:
    """The last point, and whether the solver came to rest there."""
    nlp = uno.Nlp(
        problem.lower,
        problem.upper,
        problem.row_lower,
        problem.row_upper,
        problem.rows,
        problem.columns,
        problem.values,
        problem.jacobian,
        problem.hessian(),
    )
    return uno.solve(nlp, start, iterations, preset, _Progress(problem, preset).stalled, Stop)
