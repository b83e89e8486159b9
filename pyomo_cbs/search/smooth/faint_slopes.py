"""Slopes that pass a tolerance only because their variable is far larger than was guessed."""

import numpy as np

from pyomo_cbs.codegen.templates import TemplateEvaluator

_FURTHEST = 1e12  # times a variable's size, for a step that nothing else limits


def promising_steps(
    evaluator: TemplateEvaluator,
    objective_row: int,
    box: np.ndarray,
    units: np.ndarray,
    multipliers: np.ndarray,
    gain: float,
) -> np.ndarray:
    """The length of Newton's step in each variable alone, from the evaluator's point.

    It is 0 where a row balances the objective's slope, or where it promises less than `gain`.
    """
    functions, point = evaluator.functions, evaluator.point
    parts = evaluator.jacobian() * multipliers[functions.rows]
    is_cost = functions.rows == objective_row
    slopes, of_rows = (
        np.bincount(functions.columns, each, len(point))
        for each in (parts * is_cost, np.abs(parts) * ~is_cost)
    )
    room = np.where(slopes > 0, point - box[0], box[1] - point)
    steps = np.minimum(room, _FURTHEST * units) * (np.abs(slopes) > 2 * of_rows)
    if (np.abs(slopes) * steps > gain).any() and (pattern := functions.hessian()):
        evaluator.weights[:], own = multipliers, pattern.rows == pattern.columns
        bends = np.bincount(pattern.rows[own], np.abs(evaluator.hessian()[own]), len(point))
        steps = np.fmin(steps, np.abs(slopes) / bends)
        return np.where((np.abs(slopes) * steps > gain) & (steps > units), steps, 0.0)
    return np.zeros(len(point))
