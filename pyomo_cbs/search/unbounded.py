"""Recognises an objective that runs away. Unless the model is linear, this is only evidence."""

import contextlib
import math

import numpy as np

from pyomo_cbs.backends.library import BackendError
from pyomo_cbs.model.checkpoints import deadline
from pyomo_cbs.model.names import listed
from pyomo_cbs.model.problem import Problem
from pyomo_cbs.search.core.context import Context
from pyomo_cbs.search.core.observer import Postsolve
from pyomo_cbs.search.core.result import FAR

_NAMED = 10  # variables
_FALL = 1e18  # times the objective's size at the first feasible point
_POWERS = (*range(1, 40), *range(40, 200, 4))  # of two; an optimum beyond is in no sensible unit
Original = tuple[Problem, Postsolve]  # the user's problem, and the map to its points


def unboundedness(context: Context, original: Original | None = None) -> str | None:
    """Why the problem looks unbounded, if it does, with names from the `original` problem."""
    best, problem = context.incumbent, context.problem
    if not best.feasible or math.isfinite(context.bounds.best.value) or not problem.variables:
        return None
    if context.features.linear:
        with contextlib.suppress(BackendError):
            ray = context.service(_escape)
            if ray is None or not context.verify(best.point):
                return None
            return _grow(context, original, ray)
    genes, x = context.genes, best.point
    bound = np.where(x > 0, genes.upper[: genes.size], genes.lower[: genes.size])
    size = np.maximum(np.abs(problem.start_point()), 1.0)
    far = np.isinf(bound) & (np.abs(x) > FAR * size)
    first = next(c for c in context.solutions.history if c.objective < math.inf)
    if not far.any():
        return _pole(context)
    # An optimum may well lie far out. Then a point twice as far is worse, or infeasible.
    further = context.evaluate(np.where(far, 2 * x, x))
    gain = best.objective - further.objective
    if further.feasible and not gain > max(1e-3, 1e-6 * abs(best.objective)):
        return None
    if not further.feasible and best.objective > -_FALL * max(abs(first.objective), 1.0):
        rounding = 1e-12 * np.abs(x).max()
        if further.violation > rounding or not gain > 0:
            return None
    if _turns_back(context, far, 2.0):
        return None
    return _grow(context, original, x * far)


def _turns_back(context: Context, moving: np.ndarray, factor: float) -> bool:
    """Whether the objective worsens again, as these variables are multiplied by ever more."""
    if context.problem.has_black_box:
        return False
    features, best = context.features, context.incumbent
    x, least = best.point, best
    for power in _POWERS:
        point = np.clip(np.where(moving, x * factor**power, x), features.lower, features.upper)
        found = context.evaluate(point)
        if not found.feasible:
            return False
        if found.objective > least.objective + 1e-6 * abs(least.objective):
            context.add_solution(least)
            return True
        least = found
    return False


def _grow(context: Context, original: Original | None, direction: np.ndarray) -> str:
    """Presolve may have removed variables that go along, so the way is mapped back."""
    if original is None:
        return "the objective keeps improving"
    x, (problem, postsolve) = context.incumbent.point, original
    step = direction * max(FAR / np.abs(direction).max(), 1.0)
    with deadline(None):
        near, far = (np.array(postsolve((x + k * step).tolist())) for k in (1, 2))
    grown = np.nan_to_num(np.abs(far) - np.abs(near) * (1 + 1e-6))
    order = np.argsort(-grown, kind="stable")
    names = [f"'{problem.variables[j].name}'" for j in order.tolist() if grown[j] > 0]
    subject, ending = listed(names or ["a variable"], _NAMED), "s" * (len(names) < 2)
    return f"the objective keeps improving as {subject} grow{ending} without limit"


def _escape(context: Context) -> np.ndarray | None:
    from pyomo_cbs.relaxation.farkas import linear_escape  # SciPy's matrices load slowly

    with deadline(None):  # the search may be over, and its result must not be lost
        return linear_escape(context.problem, context.clock.remaining())


def _pole(context: Context) -> str | None:
    """A point where the objective is undefined, and towards which it falls ever further."""
    best, variables = context.incumbent, context.problem.variables
    if context.problem.has_black_box:
        return None
    # Programs give y * log(x) a value at x = 0, which is the one just beside it.
    is_guarded = context.fitness.computable[1][0] != context.problem.objective
    small = (np.abs(best.point) < 1e-10) & (is_guarded | (best.point != 0))
    suspect = small | (best.objective < -1e12)
    for i in np.flatnonzero(suspect)[:100].tolist():
        x, point = best.point[i], best.point.copy()

        def at(value: float, i: int = i, point: np.ndarray = point) -> float:
            point[i] = variables[i].nearest(value)
            return context.evaluate(point).objective

        step = 1e-6 * max(abs(x), 1.0)
        steep = best.objective < -1e12 and any(
            1e-6 * best.objective < at(x + s) < math.inf for s in (-step, step)
        )
        # A logarithm falls slowly, but by as much over these decades as over the ones before.
        if not steep and small[i] and (is_guarded or at(0.0) == math.inf):
            near, least = (x, best.objective) if x else (1e-100, at(1e-100))
            last, before = at(1e3 * near) - least, at(1e6 * near) - at(1e3 * near)
            steep = 1e-3 < 0.9 * before <= last < math.inf
        if steep and small[i]:
            alone = np.arange(len(point)) == i
            steep = _may_approach_zero(context, i) and not _turns_back(context, alone, 0.5)
        if steep:
            return f"the objective falls without limit as '{variables[i].name}' nears {x:.6g}"
    return None


def _may_approach_zero(context: Context, i: int) -> bool:
    """Whether the model's rows let the fall go on. With a >= 2 b, that of log(a / b) cannot."""
    best, features = context.incumbent, context.features
    movable = np.abs(best.point) > 1e-290
    for moving in (np.arange(features.size) == i, np.abs(best.point) < 1e-6):
        point = np.where(moving & movable, 1e-3 * best.point, best.point)
        nearer = context.evaluate(np.clip(point, features.lower, features.upper))
        falls = nearer.objective < best.objective - 1e-3 or not movable[i]
        if falls and context.verify(nearer.point, nearer.objective + 1e-3 * abs(nearer.objective)):
            return True
    return False
