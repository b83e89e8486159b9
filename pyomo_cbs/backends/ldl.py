"""Sparse LDL' factors of a symmetric matrix, given as its upper triangle in a `csc_array`.

The diagonal is stored. The pattern stays, and `update` reads the array's values anew.
"""

import contextlib
import hashlib
import sys
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from pyomo_cbs.backends.library import BackendError, Library

_KEPT = 32  # patterns whose sizes are remembered
_SMALL = 3000  # rows


class Size(NamedTuple):
    """Of a factor."""

    entries: float
    operations: float


def _size(counts: np.ndarray) -> Size:
    """From the entries below the diagonal in each column."""
    counts = counts.astype(float)
    return Size(counts.sum() + len(counts), counts @ counts)


class Qdldl:
    """It does not pivot, so the order and the pattern of its factor are found once. That makes
    it many times as fast as a general solver on the small, very sparse systems that we meet.

    Its constructor makes a whole factorisation.
    """

    def __init__(self, upper: Any) -> None:
        self._upper = upper
        with QDLDL as qdldl:
            self._matrix = sparse.csc_matrix(upper, copy=True)  # it takes no other class
            # It refuses to be set up on a matrix that has a zero pivot.
            self._matrix.data[:] = 0.0
            self._matrix.data[self._matrix.indptr[1:] - 1] = 1.0
            self._solver = qdldl.Solver(self._matrix, upper=True)
            self.size = _size(np.diff(self._solver.factors()[0].indptr))

    def update(self) -> int | None:
        """The number of positive eigenvalues, or None if the factorisation has broken down."""
        with QDLDL:
            self._matrix.data = self._upper.data
            self._solver.update(self._matrix, upper=True)
            pivots = self._solver.factors()[1]
        # It stops at a zero without a word, and the later pivots are those of the last matrix.
        return int((pivots > 0).sum()) if (np.abs(pivots) > 0).all() else None

    def solve(self, right: np.ndarray) -> np.ndarray:
        with QDLDL:
            return self._solver.solve(right)


class Feral:
    """A multifrontal factor, which pivots. It is the quicker one where the factor fills in."""

    def __init__(self, upper: Any) -> None:
        self._upper = upper
        with FERAL as feral:
            self._matrix, self._order = _lower_triangle(feral, upper)
            self._solver = feral.Solver(parallel=False, ordering="amd", scaling="infnorm")

    @property
    def size(self) -> Size:
        return analyse(self._upper)

    def update(self) -> int | None:
        """As for `Qdldl`."""
        if not np.isfinite(self._upper.data).all():
            return None
        with FERAL as feral:
            self._matrix.set_values(self._upper.data[self._order])
            try:
                status, inertia = self._solver.factor(self._matrix)
            except feral.NumericFailure:
                return None
            is_regular = status == feral.FactorStatus.SUCCESS and not inertia.n_zero
            return inertia.n_pos if is_regular else None

    def solve(self, right: np.ndarray) -> np.ndarray:
        with FERAL:
            return self._solver.solve(right)


def _lower_triangle(feral: Any, upper: Any) -> tuple[Any, np.ndarray]:
    """The matrix as feral wants it, and where each of its entries is in ours."""
    size, order = upper.shape[0], np.argsort(upper.indices, kind="stable")
    starts = np.searchsorted(upper.indices[order], np.arange(size + 1)).astype(np.int64)
    rows = np.repeat(np.arange(size, dtype=np.int64), np.diff(upper.indptr))[order]
    return feral.CscMatrix(size, starts, rows, upper.data[order]), order


_sizes: dict[bytes, Size] = {}


def analyse(upper: Any) -> Size:
    """From the pattern alone, in far less time than a factor takes that fills in."""
    key = hashlib.sha256(upper.indptr.tobytes() + upper.indices.tobytes()).digest()
    with FERAL as feral:
        if (size := _sizes.get(key)) is None:
            symbolic = feral.analyze(_lower_triangle(feral, upper)[0], ordering="amd")
            if len(_sizes) >= _KEPT:
                _sizes.clear()
            size = _sizes[key] = _size(np.asarray(symbolic.col_counts) - 1)
    return size


def solver_of(matrix: Any) -> Callable[[np.ndarray], np.ndarray] | None:
    """For a whole symmetric matrix with a stored diagonal; None if it is singular.

    SuperLU's factor fills in completely where one variable is in every row, so it gets only
    matrices that are too small for that to matter, or that have no such column.
    """
    from scipy.sparse.linalg import splu  # it loads slowly

    if matrix.shape[0] > _SMALL:
        with contextlib.suppress(BackendError):
            factor = Feral(sparse.triu(matrix, format="csc"))
            if factor.update() is not None:
                return factor.solve
        if np.diff(matrix.indptr).max() > _SMALL:
            return None
    try:
        return splu(matrix).solve
    except RuntimeError:
        return None


def is_positive_definite(upper: Any) -> bool:
    return Feral(upper).update() == upper.shape[0]


def _probe(kind: type[Qdldl | Feral]) -> bool:
    upper = sparse.csc_array(np.array([[1.0, 1.0], [0.0, -1.0]]))
    factor = kind(upper)
    upper.data *= 2
    return factor.update() == 1 and np.allclose(factor.solve(np.array([6.0, -2.0])), [1, 2])


def _load_qdldl() -> Any:
    import qdldl

    return qdldl


def _load_feral() -> Any:
    import feral

    return feral


_INSTEAD = "Another factorisation takes over."
QDLDL = Library(
    "QDLDL",
    "qdldl",
    _INSTEAD,
    _load_qdldl,
    lambda: _probe(Qdldl),
    is_required=sys.version_info < (3, 15),  # it has no wheel for later ones
)
FERAL = Library("feral", "feral-solver", _INSTEAD, _load_feral, lambda: _probe(Feral))
