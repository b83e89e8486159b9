"""One factorisation of a symmetric matrix that may be singular, in even units."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from pyomo_cbs.verification.equilibration import matrix_units

_SHIFT = 1e-10  # a smaller eigenvalue counts as 0
_PASSES, _REFINEMENTS, _FILTERS = 10, 8, 3
NOISE = 1e-7  # of a vector's entries; what an error in the point and rounding may leave of a 0


def even_units(terms: Any, guess: np.ndarray) -> np.ndarray:
    """The factors for both sides of a symmetric matrix, by which its rows get a length near 1.

    The result hardly depends on the user's units, and not at all if the `guess` follows them.
    """
    units = matrix_units(rescaled(terms, guess, guess))
    factors = guess * np.sqrt(units.rows * units.columns)
    for _ in range(_PASSES):
        lengths = np.sqrt(rescaled(terms, factors, factors).power(2).sum(axis=1))
        factors /= np.sqrt(np.where(lengths > 0, lengths, 1.0))
    return factors


def rescaled(matrix: Any, rows: np.ndarray, columns: np.ndarray) -> Any:
    return (sparse.diags_array(rows) @ matrix @ sparse.diags_array(columns)).tocsr()


class Factor:
    """The inverse of K + i d I is (K - i d I) / (K^2 + d^2 I). So its real part gives Tikhonov's
    solution of K x = b, and its imaginary part keeps of a vector only what K maps to 0.
    """

    def __init__(self, matrix: Any) -> None:
        self._matrix, self._size = matrix, matrix.shape[0]
        shifted = matrix + 1j * _SHIFT * sparse.eye_array(self._size)
        self._factor = splu(shifted.tocsc(), diag_pivot_thresh=0.1) if self._size else None

    def solve(self, right: np.ndarray) -> np.ndarray:
        """The shortest solution, or what comes nearest to one."""
        solution, left = np.zeros(self._size), right
        for _ in range(_REFINEMENTS if self._factor else 0):
            step = self._inverse(left - self._kept(left)).real
            solution += step
            if np.abs(step).max() <= 1e-9 * np.abs(solution).max():
                break
            left = right - self._matrix @ solution
        return solution

    def null_vectors(self, count: int) -> np.ndarray:
        """Random ones, as columns. An entry that is not noise has a size near 1."""
        vectors = np.random.default_rng(0).standard_normal((self._size, count))
        for _ in range(_FILTERS if self._factor else 0):
            vectors = self._kept(vectors)
        return vectors

    def _kept(self, vectors: np.ndarray) -> np.ndarray:
        return -_SHIFT * self._inverse(vectors).imag

    def _inverse(self, right: np.ndarray) -> np.ndarray:
        assert self._factor
        return self._factor.solve(right.astype(complex))
