"""The ways to factorise [[H, J'], [J, -D]] for a positive diagonal D, given its upper triangle."""

import contextlib
import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import linalg

from pyomo_cbs.backends import ldl
from pyomo_cbs.backends.library import BackendError, UnsuitableError

_DENSE_SPEED = 12  # LAPACK's operations in the time of one of QDLDL's
_PRODUCT = 4  # QDLDL's operations in the time that it takes to add up one term of J'J
_FERAL_SPEED = 2.7  # its operations in the time of one of QDLDL's
_FERAL_ROW = 2500  # QDLDL's operations in the time that feral spends on each row besides
_WITHOUT_LIBRARY = 3e7  # operations up to which a condensed factor stands in for a sparse one
_HARMLESS = 1200  # so many rows take QDLDL a moment, however much the factor fills in
_MOST_DENSE = 4e7  # numbers that a condensed factor may hold

_Kind = type[ldl.Qdldl] | type[ldl.Feral]


class SparseFactor:
    """A library's factor of the whole matrix. `operations` count as QDLDL's.

    The library is set up at the first update, as that takes as long as a factorisation.
    """

    def __init__(
        self, kinds: Sequence[_Kind], upper: Any, variables: int, size: ldl.Size | None = None
    ) -> None:
        """Of the `kinds`, the first whose library works is used."""
        self._kinds, self._upper, self._variables = kinds, upper, variables
        self.entries, self.operations = size or self._factor.size
        self.pivots = kinds[0] is ldl.Feral
        if self.pivots:
            self.operations = _as_feral(self.operations, upper)

    @functools.cached_property
    def _factor(self) -> ldl.Qdldl | ldl.Feral:
        for kind in self._kinds:
            with contextlib.suppress(BackendError):
                return kind(self._upper)
        raise UnsuitableError

    def update(self, only_shifted: bool) -> bool:
        """Whether H is positive along the rows. `only_shifted` says that J and D are as before."""
        return self._factor.update() == self._variables

    def solve(self, right: np.ndarray) -> np.ndarray:
        return self._factor.solve(right)

    def release(self) -> None:
        if isinstance(vars(self).get("_factor"), ldl.Feral):  # it belongs to one thread
            del self._factor


def _as_feral(operations: float, upper: Any) -> float:
    return operations / _FERAL_SPEED + _FERAL_ROW * upper.shape[0]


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

    def release(self) -> None:
        vars(self).pop("_factor", None)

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
    is_filled = size is not None and _as_feral(size.operations, upper) < size.operations
    kinds: list[_Kind] = [ldl.Feral, ldl.Qdldl] if is_filled else [ldl.Qdldl, ldl.Feral]
    with contextlib.suppress(UnsuitableError):
        return SparseFactor(kinds, upper, variables, size)
    return None


def pivoting(
    factor: SparseFactor | CondensedFactor, upper: Any, variables: int
) -> SparseFactor | None:
    """Another factor, for a matrix on which this one loses its digits; None if there is none."""
    if isinstance(factor, SparseFactor) and not factor.pivots:
        with contextlib.suppress(UnsuitableError):
            return SparseFactor([ldl.Feral], upper, variables)
    return None


def quickest(upper: Any, variables: int) -> SparseFactor | CondensedFactor:
    factor, lengths = _sparse(upper, variables), np.diff(upper.indptr[variables:]).astype(float)
    fits = variables**2 + 2 * lengths @ lengths < _MOST_DENSE
    rival = factor.operations if factor else _WITHOUT_LIBRARY
    if fits and 1.5 * CondensedFactor.cost(upper, variables) < rival:
        return CondensedFactor(upper, variables)
    if factor is None:
        raise UnsuitableError
    return factor
