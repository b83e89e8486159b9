"""Which rows of a Jacobian depend on each other, in any units."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pyomo_cbs.diagnosis.singular import NOISE, Factor, even_units, rescaled

_PEELS = 50
_PROBES = 4
_CLEAR = 1e-3  # of its terms; such an entry is not a 0 with noise on it
_RANK = 1e-5


class Dependence(NamedTuple):
    """`weights` has random combinations of the rows that give 0, as columns."""

    weights: np.ndarray
    units: np.ndarray  # of each row's weights
    surplus: int  # the number of rows, less their rank; only if it was asked for

    @property
    def rows(self) -> np.ndarray:
        return np.flatnonzero(self.weights.any(axis=1))


def dependence(jacobian: Any, terms: Any, scales: np.ndarray, count: bool = False) -> Dependence:
    """`terms` are the sizes of the entries, and `scales` those of the variables."""
    rows = _core(jacobian, terms)
    weights, units = np.zeros((terms.shape[0], _PROBES)), np.ones(terms.shape[0])
    if not len(rows):
        return Dependence(weights, units, 0)
    columns = np.unique(terms[rows].indices)
    jacobian, terms, scales = jacobian[rows][:, columns], terms[rows][:, columns], scales[columns]
    sizes, pattern = terms @ scales, _bordered(terms)
    factors = even_units(pattern, np.r_[1 / np.where(sizes > 0, sizes, 1.0), scales])
    factor = Factor(rescaled(_bordered(jacobian), factors, factors))
    found = factor.null_vectors(_PROBES)[: len(rows)]
    involved = np.abs(found).max(axis=1) > NOISE
    weights[rows], units[rows] = found * involved[:, None], factors[: len(rows)]
    surplus = _nullity(factor, np.flatnonzero(involved), terms) if count else 0
    return Dependence(weights, units, surplus)


def _bordered(matrix: Any) -> Any:
    return sparse.block_array([[None, matrix], [matrix.T, None]], format="csr")


def _core(jacobian: Any, terms: Any) -> np.ndarray:
    """The rows that are left after those with a variable of their own, which depend on no other."""
    present, clear = (terms > 0).astype(float), (abs(jacobian) > _CLEAR * terms).astype(float)
    left = np.ones(terms.shape[0], bool)
    for _ in range(_PEELS):
        peeled = left & (clear @ (left @ present == 1) > 0)
        if not peeled.any():
            break
        left &= ~peeled
    return np.flatnonzero(left)


def _nullity(factor: Factor, rows: np.ndarray, terms: Any) -> int:
    """Rows that share no variable are counted apart, so that few null vectors serve them all."""
    if not len(rows):
        return 0
    labels = connected_components(_bordered(terms[rows]), directed=False)[1][: len(rows)]
    order = np.argsort(labels, kind="stable")
    groups = np.split(rows[order], np.flatnonzero(np.diff(labels[order])) + 1)
    total, probes = 0, _PROBES
    while groups:
        vectors = factor.null_vectors(probes)
        ranks = [int(np.linalg.matrix_rank(vectors[group], _RANK)) for group in groups]
        total += sum(rank for rank in ranks if rank < probes - 1)
        groups = [group for group, rank in zip(groups, ranks, strict=True) if rank >= probes - 1]
        probes *= 4
    return total
