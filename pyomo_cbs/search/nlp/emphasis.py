"""Weights on the rows that lead the barrier method out of a point of least violation.

Such a point is a local minimum only for one weighting of the misses. With the rows that it misses
made dearer, as in Morris's breakout method, the search moves on and often finds a feasible one.
"""

import numpy as np

from pyomo_cbs.search.nlp.subproblem import Subproblem

_RAISE, _WIDEST = 6.0, 200.0
# Most problems that end infeasible are so. Second tries are earned by their success.
_FREE_TRIES, _TRIES_A_SUCCESS, _TRIES_A_FAILURE = 3.0, 4.0, 0.05


class Emphasis:
    """The weights that have helped stay for later searches."""

    def __init__(self, rows: int) -> None:
        self.weights, self._tries = np.ones(rows), _FREE_TRIES

    def raise_missed(self, problem: Subproblem, x: np.ndarray) -> bool:
        """Change the subproblem's emphasis, if another try is worth its cost."""
        self._tries += _TRIES_A_FAILURE
        if self._tries < 1:
            return False
        self._tries -= 1
        raised = problem.emphasis * np.where(problem.misses(x) > 0, _RAISE, 1.0)
        problem.emphasis = np.clip(raised / np.exp(np.log(raised).mean()), 1 / _WIDEST, _WIDEST)
        return True

    def keep(self, problem: Subproblem) -> None:
        """After a try that has ended feasible."""
        self.weights[problem.own_rows] = problem.emphasis
        self._tries += _TRIES_A_SUCCESS
