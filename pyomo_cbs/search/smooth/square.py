"""A linear system with as many equations as unknowns, by one sparse factorisation."""

import numpy as np
from scipy import sparse

from pyomo_cbs.model.flat.problem import FlatProblem

_REFINEMENTS = 2
_SINGULAR = 1e-4  # the relative error with which a known solution may come back


def solve_square(problem: FlatProblem) -> np.ndarray | None:
    """The only solution of a linear problem's equalities, if they have just one."""
    from scipy.sparse.linalg import splu  # it loads slowly

    rows, columns, weights = problem.terms.linear
    (lower, upper), offsets, size = problem.limits, problem.terms.offsets, len(problem.start)
    equalities = np.flatnonzero(lower == upper)
    if len(equalities) != size or problem.irregular:
        return None
    matrix = sparse.csr_array((weights, (rows, columns)), (len(offsets), size))[1 + equalities]
    scales = 1 / np.maximum(abs(matrix).max(axis=1).toarray().ravel(), 1e-300)
    matrix = (sparse.diags_array(scales) @ matrix).tocsc()
    try:
        factor = splu(matrix)
    except RuntimeError:  # it is singular
        return None
    # A matrix that is singular but for rounding has a factor too, which loses part of any solution.
    probe = np.random.default_rng(0).uniform(1, 2, size) / abs(matrix).max(axis=0).toarray().ravel()
    if not np.allclose(factor.solve(matrix @ probe), probe, _SINGULAR, 0.0):
        return None
    right, point = scales * (lower - offsets[1:])[equalities], np.zeros(size)
    for _ in range(1 + _REFINEMENTS):
        point += factor.solve(right - matrix @ point)
    return np.clip(point, *problem.bounds) if np.isfinite(point).all() else None
