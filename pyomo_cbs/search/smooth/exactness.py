"""Moves a local optimum onto the rows whose terms are so small that the check asks for more.

`plugin/refinement.py` does the like for any model, but on Pyomo's expressions, which is slow.
"""

import numpy as np

from pyomo_cbs.codegen.templates import TemplateEvaluator
from pyomo_cbs.model.flat.problem import FlatProblem
from pyomo_cbs.search.nlp.projection import Rows, normalised, shortest_step

_RELATIVE, _ROUNDING = 5e-7, 1e-14  # of a row's terms; both are less than the check allows
_ZERO = 1e-8  # of a variable's unit; an interior point leaves so much of a 0
_ROUNDS, _MOST_STEPS = 40, 4


def made_exact(
    problem: FlatProblem,
    evaluator: TemplateEvaluator,
    box: np.ndarray,
    units: np.ndarray,
    start: np.ndarray,
) -> np.ndarray:
    """The point itself, if it needs no step or none helps."""
    in_rows = evaluator.functions.rows > 0
    rows, columns = evaluator.functions.rows[in_rows] - 1, evaluator.functions.columns[in_rows]
    is_free, x, steps = box[0] < box[1], start.copy(), 0
    may_vanish = is_free & (box[0] <= 0) & (box[1] >= 0)
    for _ in range(_ROUNDS):
        evaluator.point[:] = x
        lower, upper = problem.limits - evaluator.values()[1:]
        slopes = evaluator.jacobian()[in_rows]
        sizes = np.bincount(rows, np.abs(slopes * x[columns]), len(lower))
        allowed = np.maximum(np.minimum(problem.tolerances, _RELATIVE * sizes), _ROUNDING * sizes)
        misses = np.maximum(lower, -upper)
        if not np.isfinite(misses[misses > -np.inf].sum() + sizes.sum()) or np.isnan(misses).any():
            break
        if not (is_missed := misses > allowed).any():
            return x
        blamed = columns[is_missed[rows]]
        is_tiny = may_vanish & (np.abs(x) <= _ZERO * units)
        if len(zeros := blamed[is_tiny[blamed] & (x[blamed] != 0)]):
            x[zeros] = 0.0
            continue
        if (steps := steps + 1) > _MOST_STEPS:
            break
        scales = np.maximum(np.abs(x), _ZERO * units) * (is_free & ((x != 0) | (start == 0)))
        linearised = normalised(Rows(rows, columns, slopes, lower, upper), sizes, scales)
        room = (box - x) / np.where(scales, scales, 1.0)
        x = np.clip(x + shortest_step(linearised, *room) * scales, *box)
    return start
