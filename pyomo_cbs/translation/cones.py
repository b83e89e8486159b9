"""The kernel's cones that Pyomo gives no body, since it has them only for MOSEK."""

import math
from typing import Any

from pyomo.core.kernel import conic

from pyomo_cbs.model.problem import UnsupportedModelError

_WITHOUT_BODY = frozenset({conic.primal_geomean, conic.dual_geomean, conic.svec_psdcone})


def bounded_expression(row: Any) -> tuple[Any, Any, Any]:
    """The lower limit, the body and the upper limit of any constraint."""
    if row.__class__ not in _WITHOUT_BODY:
        return row.to_bounded_expression()
    if isinstance(row, conic.svec_psdcone):
        raise UnsupportedModelError(
            "a semidefinite cone is not supported; constrain the matrix to equal L @ L.T instead, "
            "for a triangular L of new variables"
        )
    mean = math.prod(r ** (1 / len(row.r)) for r in row.r)
    return None, abs(row.x) - (len(row.r) if isinstance(row, conic.dual_geomean) else 1) * mean, 0.0
