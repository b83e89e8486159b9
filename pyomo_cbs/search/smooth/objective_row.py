"""An objective that is a variable which one row defines, as in most files from other systems.

A barrier method does better on the row's own function: its line search then sees the true
objective, and no infeasibility is left to trade against it.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pyomo_cbs.codegen.templates import TemplateEvaluator, TemplateFunctions
from pyomo_cbs.model.flat.problem import FlatProblem


class Definition(NamedTuple):
    """With the variable at 0, the objective is factor * (row - limit) plus its own constant."""

    column: int
    row: int
    limit: float
    slope: float  # of the row in the variable
    factor: float


def definition_of(problem: FlatProblem, functions: TemplateFunctions) -> Definition | None:
    if np.count_nonzero(functions.rows[:2] == 0) != 1:
        return None
    column = int(functions.columns[0])
    entries = np.flatnonzero(functions.columns == column)
    is_free = np.isinf(problem.bounds[:, column]).all() and column not in problem.irregular
    if not is_free or len(entries) != 2 or not functions.constant[entries].all():
        return None
    row, (cost, slope) = int(functions.rows[entries[1]]), functions.constant_slopes[entries]
    if not (cost and slope):
        return None
    limit = float(problem.limits[int(cost * slope < 0), row - 1])
    return Definition(column, row, limit, slope, -cost / slope) if math.isfinite(limit) else None


class Substituted:
    """As `TemplateFunctions`, with the row as the objective. Its variable must be held at 0."""

    def __init__(self, functions: TemplateFunctions, definition: Definition) -> None:
        self.original, self.definition = functions, definition
        self.hessian, self.instructions = functions.hessian, functions.instructions
        is_moved = functions.rows == definition.row
        self.rows, self.columns = np.where(is_moved, 0, functions.rows), functions.columns
        self.factors = np.where(is_moved, definition.factor, 1.0)
        self.constant = functions.constant
        self.constant_slopes = functions.constant_slopes * self.factors

    def evaluator(self, expired: Callable[[], bool]) -> "SubstitutedEvaluator":
        return SubstitutedEvaluator(self, self.original.evaluator(expired))


class SubstitutedEvaluator:
    extra_points = 0

    def __init__(self, functions: Substituted, inner: TemplateEvaluator) -> None:
        self.functions, self._inner, self._definition = functions, inner, functions.definition
        self.point, self.weights = inner.point, inner.weights

    def values(self) -> np.ndarray:
        values, (_, row, limit, _, factor) = self._inner.values(), self._definition
        values[0] += factor * (values[row] - limit)
        return values

    def jacobian(self) -> np.ndarray:
        return self._inner.jacobian() * self.functions.factors

    def hessian(self) -> np.ndarray:
        self.weights[self._definition.row] = self._definition.factor * self.weights[0]
        return self._inner.hessian()

    def completed(self, point: np.ndarray) -> np.ndarray:
        """With the variable's own value."""
        column, row, limit, slope, _ = self._definition
        self.point[:], point = point, point.copy()
        point[column] += np.nan_to_num((limit - self._inner.values()[row]) / slope)
        return point
