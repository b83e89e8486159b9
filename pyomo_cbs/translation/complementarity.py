"""The two sides of a `pyomo.mpec.Complementarity`, read as Pyomo and AMPL read them."""

import math
from typing import Any, NamedTuple

from pyomo.core import expr as pyomo
from pyomo.core.expr.numvalue import is_fixed, is_potentially_variable

from pyomo_cbs.model.problem import UnsupportedModelError
from pyomo_cbs.translation.expressions import limit, limits


class Pair(NamedTuple):
    """lower <= bounded <= upper; `free` is >= 0 at the lower limit, <= 0 at the upper, else 0."""

    lower: float
    bounded: Any
    upper: float
    free: Any


def pair_of(complementarity: Any) -> Pair:
    if not hasattr(complementarity, "_args"):
        raise UnsupportedModelError("it is empty; give it a value with complements(a, b)")
    sides = [_side(argument) for argument in complementarity._args]
    for lower, body, upper, _ in sides:
        if lower == upper:  # an equality leaves the other side free
            return Pair(lower, body, upper, 0.0)
    # A limit that is written as infinite counts only if the pair would be short of limits without.
    finite = [math.isfinite(side[0]) + math.isfinite(side[2]) for side in sides]
    counts = finite if sum(finite) == 2 else [side[3] for side in sides]
    if sum(counts) != 2:
        raise UnsupportedModelError(
            "a pair needs one inequality on each side, or a range on one and none on the other"
        )
    (lower, body, upper, _), second = sides if counts[0] >= counts[1] else reversed(sides)
    if max(counts) == 2:
        return Pair(lower, body, upper, second[1])
    if sum(finite) < 2:
        raise UnsupportedModelError("an inequality of the pair has an infinite limit")
    slack = second[1] - second[0] if math.isfinite(second[0]) else second[2] - second[1]
    return Pair(lower, body, upper, slack if math.isfinite(lower) else -slack)


def _side(side: Any) -> tuple[float, Any, float, int]:
    """The lower limit, the body, the upper limit, and the number of limits that were written."""
    if isinstance(side, bool):
        raise UnsupportedModelError(
            f"one side is {side}, since it compares two numbers; use a Constraint or a fixed Var"
        )
    if isinstance(side, pyomo.RangedExpression):
        lower, body, upper = side.args
        if not all(end is None or is_fixed(end) for end in (lower, upper)):
            raise UnsupportedModelError("the limits of a range must be constants")
        written = (lower is not None) + (upper is not None)
        lower, upper = limits(lower, upper)
        return lower, body, upper, written
    if isinstance(side, pyomo.EqualityExpression):
        return 0.0, side.args[0] - side.args[1], 0.0, 2
    if isinstance(side, pyomo.InequalityExpression):
        left, right = side.args
        if not is_potentially_variable(right):
            return -math.inf, left, limit(right, math.inf), 1
        if not is_potentially_variable(left):
            return limit(left, -math.inf), right, math.inf, 1
        return 0.0, right - left, math.inf, 1
    return -math.inf, side, math.inf, 0
