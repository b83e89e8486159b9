"""A problem's rows and derivatives, with the limits that searches aim for."""

import math
from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from pyomo_cbs.codegen.functions import Functions, HessianPattern
from pyomo_cbs.model.problem import Constraint, Problem

_NARROW = 1e-6  # a tolerance up to this is for rounding, and is not exploited
_WORTH_TEMPLATES = 5000  # nodes


def searched_tolerance(constraint: Constraint) -> float:
    return _searched(constraint.tolerance, min)


def _searched(tolerance: Any, lesser: Callable[[Any, float], Any]) -> Any:
    """A little less than is allowed: the final check may round the other way."""
    return tolerance - lesser(1e-3 * tolerance, 1e-9)


class NlpEvaluator(Protocol):
    """See `codegen.functions.Evaluator`."""

    point: np.ndarray
    weights: np.ndarray
    extra_points: int

    def values(self) -> np.ndarray: ...
    def jacobian(self) -> np.ndarray: ...
    def hessian(self) -> np.ndarray: ...


class Programs(Protocol):
    """See `codegen.functions.Functions`."""

    rows: np.ndarray
    columns: np.ndarray
    constant: np.ndarray
    constant_slopes: np.ndarray
    instructions: float

    def hessian(self) -> HessianPattern | None: ...
    def evaluator(self, expired: Callable[[], bool]) -> NlpEvaluator: ...


class NlpFunctions:
    """The programs, with the bounds that local solvers aim for. Row 0 is the objective."""

    def __init__(
        self,
        programs: Programs,
        limits: np.ndarray,
        tolerances: np.ndarray,
        has_black_box: bool = False,
        sizes: tuple[np.ndarray, np.ndarray] | None = None,
    ) -> None:
        """`sizes` are the usual ones of the variables and of the rows, if they are not all 1."""
        self.sizes = sizes
        self.has_black_box, self.instructions = has_black_box, programs.instructions
        self.rows, self.columns, self.hessian = programs.rows, programs.columns, programs.hessian
        self.constant, self.constant_slopes = programs.constant, programs.constant_slopes
        self.evaluator = programs.evaluator
        tolerance = np.append(0.0, tolerances)
        lower, upper = np.append(-math.inf, limits[0]), np.append(math.inf, limits[1])
        upper[upper > 1e300] = math.inf
        # A wide tolerance is part of the problem. One near 0 needs an aim just inside the bound.
        slack = np.where(tolerance > _NARROW, tolerance * (1 - 1e-5) - 3e-9, 0.0)
        units = np.minimum(sizes[1], 1.0) if sizes else 1.0
        is_tight = (tolerance < 1e-11 * units) & (upper - lower > 1e-6 * units)
        slack = np.where(is_tight, -1e-11 * units, slack)
        self.lower, self.upper = lower - slack, upper + slack
        allowed = _searched(tolerance, np.minimum)
        self.least, self.most = lower - allowed, upper + allowed

    def gain_by_tolerance(self, values: np.ndarray, multipliers: np.ndarray) -> float:
        """How far below an optimum with these multipliers a point may get by missing its rows."""
        misses = np.maximum(self.lower - values, values - self.upper).clip(0.0)
        return 2 * float(np.abs(multipliers) @ misses)

    @classmethod
    def of(cls, problem: Problem) -> "NlpFunctions":
        fields = [(row.lower, row.upper, row.tolerance) for row in problem.constraints]
        table = np.array(fields, float).reshape(-1, 3).T
        return cls(programs_for(problem), table[:2], table[2], problem.has_black_box)


def programs_for(problem: Problem) -> Programs:
    """By templates if the problem is large, and most of its terms have many like them."""
    if len(problem.nodes) >= _WORTH_TEMPLATES:
        from pyomo_cbs.codegen.templates import by_templates  # a small problem loads no more

        if functions := by_templates(problem):
            return functions
    return Functions(problem, range(len(problem.variables)))
