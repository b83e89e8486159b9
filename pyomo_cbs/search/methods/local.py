"""`algorithm="local"` on a general problem: one local solve from the start."""

import math

import numpy as np

from pyomo_cbs.search.core.context import Context
from pyomo_cbs.search.core.solutions import Solution
from pyomo_cbs.search.nlp import LocalSolver
from pyomo_cbs.search.nlp.choice import STRICT

_ITERATIONS = 100
_ROUNDS, _PROBES = 10, 100  # searches of a problem with kinks; variables that are tried after each
_STEP, _GAIN = 1e-3, 1e-6  # of a variable's size, and of the objective's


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
    if features.black_box or features.all_discrete:
        nlp.search(point)
        return True
    if not features.smooth:  # at a kink, a solver may stall far from an optimum
        for _ in range(_ROUNDS):
            found = nlp.search(point)
            if (point := _stepped_down(context, found)) is found.point:
                return True
        return False
    start, ceiling = context.incumbent, math.inf
    # SQP makes do with less of an interior, and with rows that depend on each other.
    for solver in (STRICT, "barrier", "filter"):
        end = nlp.solve_nlp(point, *features.box_at(point), solver, _ITERATIONS)
        found = context.evaluate(end.point)
        context.add_solution(found)
        if start.feasible and end.multipliers is not None:  # a barrier may lead to a worse basin
            nlp.evaluator.point[:] = start.point
            ceiling = start.objective + _GAIN * max(abs(start.objective), 1.0)
            ceiling += nlp.functions.gain_by_tolerance(nlp.evaluator.values(), end.multipliers)
        is_acceptable = found.feasible and found.objective <= ceiling
        if context.limits.stopped or (end.converged and is_acceptable):
            return True
        if found.feasible:
            point = end.point if is_acceptable else start.point
    return False


def _stepped_down(context: Context, start: Solution) -> np.ndarray:
    """After steps along single variables; the very point of the start, if they gain nothing."""
    best, (lower, upper) = start, context.features.box_at(start.point)
    for index in context.generator.permutation(np.flatnonzero(lower < upper))[:_PROBES]:
        size = min(upper[index] - lower[index], max(abs(start.point[index]), 1.0))
        for step in (_STEP * size, -_STEP * size):
            while not context.limits.stopped and abs(step) <= size:
                point = best.point.copy()
                point[index] = np.clip(point[index] + step, lower[index], upper[index])
                if not (found := context.evaluate(point)).rank < best.rank:
                    break
                best, step = found, 2 * step
    context.add_solution(best)
    is_lower = start.objective - best.objective > _GAIN * abs(start.objective)
    return best.point if best.feasible and (is_lower or not start.feasible) else start.point
