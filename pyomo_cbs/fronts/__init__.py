"""Pareto fronts: the designs that no other beats in every objective. See docs/guide/fronts.md.

`solve` translates and checks. `search` finds the `ends` of the front, spreads a population between
them (`sampling`), and fills the largest `gaps` by solves of one objective (`scalarised`). All of
them feed one `archive`, from which `selection` takes the designs that cover most.
"""

from pyomo_cbs.fronts.report import Front
from pyomo_cbs.fronts.solve import front

__all__ = ["Front", "front"]
