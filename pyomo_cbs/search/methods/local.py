"""`algorithm="local"` on a general problem: one local solve from the start."""

import numpy as np

from pyomo_cbs.search.core.context import Context
from pyomo_cbs.search.nlp import LocalSolver
from pyomo_cbs.search.nlp.choice import STRICT

_ITERATIONS = 100


def solve_locally(context: Context) -> bool:
    """False if it has not converged, as far as that can be told."""
    features, nlp = context.features, context.service(LocalSolver)
    point = np.array(context.problem.start_point())
    unknown = features.discrete & np.isnan(context.problem.start)
    if unknown.any() and features.relaxable:
        box = features.box_at(point, features.discrete & ~unknown)
        relaxed = nlp.solve_nlp(point, *box, STRICT, _ITERATIONS).point.tolist()
        point = np.array(
            [v.nearest(x) for v, x in zip(context.problem.variables, relaxed, strict=True)]
        )
    if features.black_box or not features.smooth or features.all_discrete:
        nlp.search(point)
        return True
    # SQP makes do with less of an interior, and with rows that depend on each other.
    for solver in (STRICT, "barrier", "filter"):
        end = nlp.solve_nlp(point, *features.box_at(point), solver, _ITERATIONS)
        found = context.evaluate(end.point)
        context.add_solution(found)
        if context.limits.stopped or (end.converged and found.feasible):
            return True
        point = end.point if found.feasible else point
    return False
