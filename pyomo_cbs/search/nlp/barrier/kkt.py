"""The linear system of an interior point method."""

import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from pyomo_cbs.search.core import costs
from pyomo_cbs.search.nlp.barrier import kernels
from pyomo_cbs.search.nlp.barrier.factors import foreseen_size, pivoting, quickest

_STATIC = 1e-9  # on the diagonal, so that no pivot is zero in any order
_PIVOTED_STATIC = 1e-16
_REFINEMENTS, _DIRECTIONS = 3, 8
_CLOSE, _LEAST_PART = 1e-6, 1e-7
_BRIEF = 0.05  # seconds
_UNTIMED = 4  # times its foreseen time, which pivoting may make a first factorisation take
_STEEP = 1e4  # a curvature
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

    Its cost is known before any factorisation. It serves one run after another.
    """

    def __init__(self, variables: int, rows: int, hessian: Pattern, jacobian: Pattern) -> None:
        self._variables, self._patterns = variables, (*hessian, *jacobian)
        self._upper, places = upper_triangle(variables, rows, hessian, jacobian)
        self._hessian, self._jacobian, self._diagonal = places
        self._signs = np.repeat([1.0, -1.0], [variables, rows])
        self._upper.data[self._diagonal] = self._signs
        self._usual = quickest(self._upper, variables)
        self._use(self._usual)
        self.begin()

    def begin(
        self, time_left: Callable[[], float] = lambda: math.inf, is_close: bool = False
    ) -> None:
        """Forget the last run. No long factorisation is begun that the time cannot pay for.

        A run `is_close` if it needs `solve_closely`.
        """
        self.is_close = is_close
        self._time_left = time_left
        self.factorisations, self.shift, self._last_shift = 0, 0.0, 0.0
        self._static, self._reflects = _STATIC, False
        if self._solver is not self._usual:
            self._use(self._usual)

    def _use(self, solver: Any) -> None:
        self._solver, self.entries, self.operations = solver, solver.entries, solver.operations
        self._seconds = _UNTIMED * costs.barrier_step(self.entries, self.operations, 1)

    def suits(self, variables: int, rows: int, hessian: Pattern, jacobian: Pattern) -> bool:
        is_alike = (variables, variables + rows) == (self._variables, len(self._signs))
        return is_alike and all(map(np.array_equal, self._patterns, (*hessian, *jacobian)))

    def pivot(self) -> bool:
        """Go over to a factor that pivots, for the rest of the run. False if there is no other."""
        if other := pivoting(self._solver, self._upper, self._variables):
            self._static = _PIVOTED_STATIC
            self._use(other)
        return other is not None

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
        kernels.scatter(hessian, self._hessian, data)
        kernels.scatter(jacobian, self._jacobian, data)
        diagonal = data[self._diagonal] + np.concatenate([primal, -dual])
        if self.shift:  # the last one needed a shift, so this one is likely to
            shift = max(shift, self.shift / 4 if self.shift > 1e-8 else 0.0)
        first = self.factorisations + 1
        while shift < _LARGEST_SHIFT:
            if self._seconds > _BRIEF and self._seconds > self._time_left():
                break
            self._exact = diagonal.copy()
            own = self._exact[: self._variables]
            if shift > _STEEP and self.is_close and not self._reflects and own.min() < -_STEEP:
                # One root near 0 needs a shift that would halt all other variables.
                self._reflects, self._last_shift, shift = True, 0.0, _FIRST_SHIFT
            if shift and self._reflects:
                np.negative(own, out=own, where=own < -_STEEP)
            own += shift
            kernels.scatter(self._exact + self._static_terms(jacobian), self._diagonal, data)
            self.factorisations += 1
            began = time.perf_counter()
            is_positive = self._solver.update(only_shifted=self.factorisations > first)
            self._seconds = time.perf_counter() - began
            if is_positive:
                self.shift, self._last_shift = shift, shift or self._last_shift
                return True
            shift = max(8 * shift, self._last_shift / 3 or _FIRST_SHIFT)
        return False

    def _static_terms(self, jacobian: np.ndarray) -> np.ndarray:
        """A row whose variables are stiff has a small pivot, which these must not outweigh."""
        terms, size = self._static * self._signs, self._variables
        if self.is_close:
            rows, columns = self._patterns[2:]
            pliancy = 1 / np.maximum(np.abs(self._exact[:size]), 1.0)
            pivots = np.bincount(rows, jacobian**2 * pliancy[columns], len(terms) - size)
            terms[size:] *= np.where(pivots > 0, np.minimum(pivots, 1.0), 1.0)
        return terms

    def release(self) -> None:
        """Between runs. Any thread may then use or drop this."""
        self._solver.release()

    def solve_roughly(self, right: np.ndarray) -> np.ndarray:
        return self._solver.solve(right)

    def solve(self, right: np.ndarray) -> tuple[np.ndarray, float]:
        """The solution without the static terms, as nearly as refining gets; and its error."""
        size, upper, left = np.abs(right).max() + 1e-300, self._upper, np.empty(len(right))
        best, error, solution = right, np.inf, self._solver.solve(right)
        for _ in range(_REFINEMENTS):
            matrix = upper.indptr, upper.indices, upper.data, self._exact
            new = kernels.residual_of(*matrix, solution, right, left) / size
            if not new < error:
                break
            best, slow, error = solution, new > 0.3 * error, new
            if error < 1e-8 or slow:
                break
            solution = solution + self._solver.solve(left)
        return best, error

    def solve_closely(self, right: np.ndarray) -> tuple[np.ndarray, float]:
        """The same, with the rows' part held to its own size, which may be far the smaller.

        The static terms can outweigh a few small eigenvalues. Plain refinement then crawls, but
        the generalised conjugate residual method takes them out one by one.
        """
        upper, size = self._upper, self._variables
        matrix = upper.indptr, upper.indices, upper.data, self._exact
        largest, weights = np.abs(right).max() + 1e-300, np.empty(len(right))
        weights[:size] = 1 / largest
        weights[size:] = 1 / max(
            np.abs(right[size:]).max(initial=0.0), _LEAST_PART * largest, 1e-10
        )
        solution, left = self._solver.solve(right), np.empty(len(right))
        found: list[tuple[np.ndarray, np.ndarray]] = []
        kernels.residual_of(*matrix, solution, right, left)
        residual = left * weights
        while (error := np.abs(residual).max()) > _CLOSE and len(found) < _DIRECTIONS:
            direction = self._solver.solve(residual / weights)
            kernels.residual_of(*matrix, direction, 0 * right, left)
            image = -left * weights
            for earlier, earlier_image in found:
                share = image @ earlier_image
                direction -= share * earlier
                image -= share * earlier_image
            if not 0 < (norm := np.sqrt(image @ image)) < np.inf:
                break
            found.append((direction / norm, image / norm))
            share = (residual @ image) / norm**2
            solution += share * direction
            residual -= share * image
        if found:
            kernels.residual_of(*matrix, solution, right, left)
            error = np.abs(left * weights).max()
        return solution, error if error < np.inf else np.inf


def seconds_to_factorise(variables: int, rows: int, hessian: Pattern, jacobian: Pattern) -> float:
    """An estimate for any interior point method; 0 if it is too little to matter."""
    size = foreseen_size(upper_triangle(variables, rows, hessian, jacobian)[0])
    return costs.barrier_step(*size, 1) if size else 0.0
