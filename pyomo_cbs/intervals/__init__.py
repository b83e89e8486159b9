"""Interval reasoning on a problem's graph: arithmetic, the ternary network and contraction."""

import pyomo_cbs.jit  # noqa: F401 (it loads numba more quickly)
from pyomo_cbs.intervals.contractor import Contractor

__all__ = ["Contractor"]
