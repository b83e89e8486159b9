"""The ways to factorise [[H, J'], [J, -D]] for a positive diagonal D, given its upper triangle."""

import contextlib
from typing import Any

import numpy as np
from scipy import linalg

from pyomo_cbs.backends import ldl
from pyomo_cbs.backends.library import BackendError, UnsuitableError

_DENSE_SPEED = 12  # LAPACK's operations in the time of one of QDLDL's
_PRODUCT = 4  # QDLDL's operations in the time that it takes to add up one term of J'J
_MULTIFRONTAL = 3e7  # operations from which on feral is the quicker one
_FERAL_SPEED = 2  # its operations in the time of one of QDLDL's there
_HARMLESS = 1200  # so many rows take QDLDL a moment, however much the factor fills in
_MOST_DENSE = 4e7  # numbers that a condensed factor may hold


class SparseFactor:
    """A library's factor of the whole matrix. `operations` count as QDLDL's."""

    def __init__(self, factor: ldl.Qdldl | ldl.Feral, variables: int) -> None:
        self._factor, self._variables, self.solve = factor, variables, factor.solve
        self.entries, self.operations = factor.size
        if self.operations >= _MULTIFRONTAL and isinstance(factor, ldl.Feral):
            self.operations /= _FERAL_SPEED

    def update(self, only_shifted: bool) -> bool:
        """Whether H is positive along the rows. `only_shifted` says that J and D are as before."""
        return self._factor.update() == self._variables


class CondensedFactor:
    """The dense Cholesky factor of H + J' D^-1 J, for few variables that are tightly coupled."""

    @staticmethod
    def cost(upper: Any, variables: int) -> float:
        """In QDLDL's operations."""
        lengths = np.diff(upper.indptr[variables:]).astype(float)
        return variables**3 / 3 / _DENSE_SPEED + _PRODUCT * (variables**2 + lengths @ lengths / 2)

    def __init__(self, upper: Any, variables: int) -> None:
        self._data, self._variables = upper.data, variables
        self.entries, self.operations = upper.nnz, self.cost(upper, variables)
        starts, columns = upper.indptr, np.repeat(np.arange(upper.shape[0]), np.diff(upper.indptr))
        own = slice(starts[variables])
        self._hessian = columns[own] * variables + upper.indices[own]  # places in the dense matrix
        self._dual = starts[variables + 1 :] - 1  # each column ends on the diagonal
        self._jacobian = np.setdiff1d(np.arange(own.stop, upper.nnz), self._dual)
        self._rows, self._columns = (
            columns[self._jacobian] - variables,
            upper.indices[self._jacobian],
        )
        # Each entry of J is paired with itself and with those before it in its row.
        counts = self._jacobian - starts[columns[self._jacobian]] + 1
        self._later = np.repeat(np.arange(len(counts)), counts)
        self._earlier = self._later - (np.cumsum(counts)[self._later] - 1 - np.arange(counts.sum()))
        self._places = self._columns[self._later] * variables + self._columns[self._earlier]

    def update(self, only_shifted: bool) -> bool:
        size = self._variables
        if not only_shifted:
            self._slopes, self._weights = self._data[self._jacobian], -1 / self._data[self._dual]
            scaled = self._slopes * self._weights[self._rows]
            terms = scaled[self._later] * self._slopes[self._earlier]
            self._products = np.bincount(self._places, terms, size * size)
        matrix = self._products.astype(float)
        matrix[self._hessian] += self._data[: len(self._hessian)]
        self._factor, failed = linalg.lapack.dpotrf(matrix.reshape(size, size).T, 0, 0, 1)
        return not failed

    def solve(self, right: np.ndarray) -> np.ndarray:
        size, slopes = self._variables, self._slopes
        lower = self._weights * right[size:]
        upper = right[:size] + np.bincount(self._columns, slopes * lower[self._rows], size)
        x = linalg.lapack.dpotrs(self._factor, upper)[0]
        changes = np.bincount(self._rows, slopes * x[self._columns], len(lower))
        return np.concatenate([x, self._weights * changes - lower])


def foreseen_size(upper: Any) -> ldl.Size | None:
    """None if the factor cannot be large, or if there is no way to tell."""
    with contextlib.suppress(BackendError):
        return ldl.analyse(upper) if upper.shape[0] > _HARMLESS else None
    return None


def _sparse(upper: Any, variables: int) -> SparseFactor | None:
    size = foreseen_size(upper)
    is_filled = size is not None and size.operations >= _MULTIFRONTAL
    for kind in (ldl.Feral, ldl.Qdldl) if is_filled else (ldl.Qdldl, ldl.Feral):
        with contextlib.suppress(BackendError):
            return SparseFactor(kind(upper), variables)
    return None


def quickest(upper: Any, variables: int) -> SparseFactor | CondensedFactor:
    factor, lengths = _sparse(upper, variables), np.diff(upper.indptr[variables:]).astype(float)
    fits = variables**2 + 2 * lengths @ lengths < _MOST_DENSE
    rival = factor.operations if factor else _MULTIFRONTAL
    if fits and 1.5 * CondensedFactor.cost(upper, variables) < rival:
        return CondensedFactor(upper, variables)
    if factor is None:
        raise UnsuitableError
    return factor
