"""Many rows by their two sides."""

import itertools
import math
import operator
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from pyomo.core.base.constraint import ConstraintData
from pyomo.core.base.var import VarData
from pyomo.core.expr import (
    EqualityExpression,
    InequalityExpression,
    LinearExpression,
    MonomialTermExpression,
    ProductExpression,
    SumExpression,
)

from pyomo_cbs.model.checkpoints import paced
from pyomo_cbs.translation.batches import chosen
from pyomo_cbs.translation.cones import bounded_expression
from pyomo_cbs.translation.expressions import limits, varies

_LOWER_LIMITS = {EqualityExpression: 0.0, InequalityExpression: -math.inf}  # of left - right
_VARYING = {VarData, LinearExpression, MonomialTermExpression, ProductExpression, SumExpression}


class Sides(NamedTuple):
    """Rows as lower <= left - right <= upper. Pyomo would build each difference anew."""

    limits: np.ndarray
    lefts: Sequence[Any]
    rights: Sequence[Any]  # of the rows that have one
    has_right: np.ndarray


def _sides(row: Any) -> tuple[float, float, Any, Any]:
    relation: Any = row.expr if type(row) is ConstraintData else None
    if (lower := _LOWER_LIMITS.get(type(relation))) is not None:
        left, right = relation.args
        if (type(left) in _VARYING or varies(left)) and (type(right) in _VARYING or varies(right)):
            return lower, 0.0, left, right
    lower, body, upper = bounded_expression(row)
    return *limits(lower, upper), body, None


def sides_of(rows: Sequence[Any]) -> Sides:
    lower, upper, lefts, rights = zip(*map(_sides, paced(rows)), strict=True) if rows else [()] * 4
    has_right = np.fromiter(map(operator.is_not, rights, itertools.repeat(None)), bool, len(rows))
    return Sides(np.array([lower, upper], float), lefts, chosen(rights, has_right), has_right)
