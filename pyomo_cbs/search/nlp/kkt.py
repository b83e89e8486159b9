"""The linear system of an interior point method."""

import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from pyomo_cbs.search.core import costs
from pyomo_cbs.search.nlp.factors import quickest

_STATIC = 1e-9  # on the diagonal, so that no pivot is zero in any order
_REFINEMENTS = 3
_BRIEF = 0.05  # seconds
_FIRST_SHIFT, _LARGEST_SHIFT = 1e-4, 1e14

Pattern = tuple[np.ndarray, np.ndarray]  # rows and columns


def upper_triangle(
    variables: int, rows: int, hessian: Pattern, jacobian: Pattern
) -> tuple[Any, list[np.ndarray]]:
    """A matrix of zeros, and where it keeps the Hessian, the Jacobian and the diagonal."""
    size = variables + rows
    diagonal = np.arange(size)
    keys = size * np.concatenate([hessian[0], jacobian[0] + variables, diagonal])
    keys += np.concatenate([hessian[1], jacobian[1], diagonal])
    keys, places = np.unique(keys, return_inverse=True)
    starts = np.searchsorted(keys, size * np.arange(size + 1))
    upper = sparse.csc_array((np.zeros(len(keys)), keys % size, starts), (size, size))
    return upper, np.split(places, [len(hessian[0]), -size])


class Kkt:
    """[[H + diag(primal), J'], [J, -diag(dual)]]. The pattern of H is its lower triangle.

    It begins no long factorisation that `time_left` says it cannot finish.
    """

    def __init__(
        self,
        variables: int,
        rows: int,
        hessian: Pattern,
        jacobian: Pattern,
        time_left: Callable[[], float] = lambda: math.inf,
    ) -> None:
        self._variables, self._time_left = variables, time_left
        self._upper, places = upper_triangle(variables, rows, hessian, jacobian)
        self._hessian, self._jacobian, self._diagonal = places
        self._lower = self._upper.T  # a view
        self._signs = np.repeat([1.0, -1.0], [variables, rows])
        self._upper.data[self._diagonal] = self._signs
        self._solver = quickest(self._upper, variables)
        self.entries, self.operations = self._solver.entries, self._solver.operations
        self.factorisations, self.shift, self._last_shift = 0, 0.0, 0.0
        self._seconds = costs.barrier_step(self.entries, self.operations, 1)  # until one is timed

    def factorise(
        self,
        hessian: np.ndarray,
        jacobian: np.ndarray,
        primal: np.ndarray,
        dual: np.ndarray,
        shift: float = 0.0,
    ) -> bool:
        """Shift H until it is positive along the rows."""
        data = self._upper.data
        data[self._diagonal] = 0.0
        data[self._hessian], data[self._jacobian] = hessian, jacobian
        diagonal = data[self._diagonal] + np.concatenate([primal, -dual]) + _STATIC * self._signs
        if self.shift:  # the last one needed a shift, so this one is likely to
            shift = max(shift, self.shift / 4 if self.shift > 1e-8 else 0.0)
        first = self.factorisations + 1
        while shift < _LARGEST_SHIFT:
            if self._seconds > _BRIEF and self._seconds > self._time_left():
                break
            shifted = diagonal.copy()
            shifted[: self._variables] += shift
            data[self._diagonal] = shifted
            self.factorisations += 1
            began = time.perf_counter()
            is_positive = self._solver.update(only_shifted=self.factorisations > first)
            self._seconds = time.perf_counter() - began
            if is_positive:
                self._surplus = shifted + _STATIC * self._signs
                self.shift, self._last_shift = shift, shift or self._last_shift
                return True
            shift = max(8 * shift, self._last_shift / 3 or _FIRST_SHIFT)
        return False

    def solve(self, right: np.ndarray) -> tuple[np.ndarray, float]:
        """The solution without the static terms, as nearly as refining gets; and its error."""
        size = np.abs(right).max() + 1e-300
        best, error, solution = right, np.inf, self._solver.solve(right)
        for _ in range(_REFINEMENTS):
            left = self._upper @ solution + self._lower @ solution - self._surplus * solution
            residual = right - left
            new = np.abs(residual).max() / size
            if not new < error:
                break
            best, slow, error = solution, new > 0.3 * error, new
            if error < 1e-8 or slow:
                break
            solution = solution + self._solver.solve(residual)
        return best, error
