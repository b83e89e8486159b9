"""The error function and its relatives, from Pyomo's stock nodes, good to about 1e-14."""

import math
from functools import cache

from pyomo_cbs.formats.operators import Term, compare, function, if_then_else, is_number

_DEGREE = 24
_TERMS = 100


def erfc(x: Term) -> Term:
    if is_number(x):
        return math.erfc(x)
    negative = compare("<", x, 0)
    sign = if_then_else(negative, -1.0, 1.0)
    t = 2 / (2 + sign * x)  # abs(x) would have no derivative at 0
    u = 2 * t - 1
    *rest, series = _coefficients()
    for coefficient in reversed(rest):
        series = coefficient + u * series
    return 2 * negative + sign * t * function("exp", -(x**2)) * series


def erf(x: Term) -> Term:
    return math.erf(x) if is_number(x) else 1 - erfc(x)


def normal_cdf(x: Term) -> Term:
    return 0.5 * erfc(x * -math.sqrt(0.5))


@cache
def _coefficients() -> list[float]:
    """Of erfcx(z) / t in powers of u = 2t - 1, where t = 2 / (2 + z), for all z >= 0."""
    import numpy as np
    from numpy.polynomial import chebyshev

    erfcx = np.vectorize(_scaled_erfc)
    series = chebyshev.chebinterpolate(lambda u: erfcx(4 / (u + 1) - 2) * 2 / (u + 1), _DEGREE)
    return [float(coefficient) for coefficient in chebyshev.cheb2poly(series)]


def _scaled_erfc(z: float) -> float:
    """exp(z^2) erfc(z) for z >= 0. SciPy has it, but takes a second to import beside Pyomo."""
    if z < 2:
        return math.exp(z * z) * math.erfc(z)
    fraction = z  # Laplace's continued fraction, which does not overflow
    for k in range(_TERMS, 0, -1):
        fraction = z + k / 2 / fraction
    return 1 / (math.sqrt(math.pi) * fraction)
