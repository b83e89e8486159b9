"""The derivatives of an algebraic problem as sparse matrices, and the sizes of their terms."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from pyomo_cbs.model.problem import Problem
from pyomo_cbs.search.core.functions import Programs, programs_for

_PROBE = 1e-6  # of a variable's scale


class Slopes:
    """Row 0 is the objective, and row i + 1 is the body of constraint i."""

    def __init__(self, functions: Programs) -> None:
        self._functions, self._evaluator = functions, functions.evaluator(lambda: False)
        self._shape = len(self._evaluator.weights), len(self._evaluator.point)

    @classmethod
    def of(cls, problem: Problem) -> "Slopes":
        return cls(programs_for(problem))

    def values(self, point: np.ndarray) -> np.ndarray:
        self._evaluator.point[:] = point
        return self._evaluator.values().copy()

    def jacobian(self, point: np.ndarray) -> Any:
        self._evaluator.point[:] = point
        places = self._functions.rows, self._functions.columns
        return sparse.csr_array((self._evaluator.jacobian().copy(), places), self._shape)

    def hessian(self, point: np.ndarray, weights: np.ndarray, scales: np.ndarray) -> Any:
        """Of the weighted sum of the rows. One that is too dense to build is had by differences."""
        if (pattern := self._functions.hessian()) is None:
            columns = []
            for j, scale in enumerate(scales):
                step = np.zeros(len(point))
                step[j] = 10 * _PROBE * scale
                change = weights @ (self.jacobian(point + step) - self.jacobian(point - step))
                columns.append(sparse.csr_array([change / (2 * step[j])]))
            half = sparse.vstack(columns) / 2
            return (half + half.T).tocsr()
        self._evaluator.point[:], self._evaluator.weights[:] = point, weights
        entries = self._evaluator.hessian().copy(), (pattern.rows, pattern.columns)
        lower = sparse.csr_array(entries, (len(point), len(point)))
        return (lower + sparse.tril(lower, -1).T).tocsr()


def terms_of(here: Any, beside: Callable[[np.ndarray], Any], scales: np.ndarray) -> Any:
    """How large each entry of a matrix is nearby, so that a 0 with noise on it stays small.

    `beside` gives the matrix after a step, in which each variable moves by a share of its scale.
    """
    random = np.random.default_rng(0)
    shares = random.uniform(0.5, 1, len(scales)) * random.choice([-1, 1], len(scales))
    change = sparse.csr_array(beside(_PROBE * shares * scales) - here)
    change.data[~np.isfinite(change.data)] = 0.0
    return (abs(here) + abs(change) / _PROBE).tocsr()
