"""Weights with which the normals of the active rows add up to a gradient, variable by variable."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from pyomo_cbs.backends import ldl
from pyomo_cbs.backends.highs import TIGHTEST, Claim, LinearProblem, Rows, Solve
from pyomo_cbs.verification.certificates import without_noise
from pyomo_cbs.verification.equilibration import Units, matrix_units

Allowance = Callable[[np.ndarray], np.ndarray]  # from the duals to each variable's residual

_MOST_STEPS, _MOST_FITS = 10, 8
_FAR = 1e9  # times a step's size; a limit further off is left to the next step
_STEP_COST = 1e-3  # so that of several sets of duals, a small one is found
_MISS_COST, _MISS_RANGE = 1e4, 1e4


class Stationarity:
    """gradient = duals @ jacobian + reduced costs. The signs are rows of least and most values.

    One LP could not find a dual of 5 beside one of 1e11. So each step corrects only the variables
    that still fail, magnified to a size of 1, as in iterative refinement. Its units come from the
    `terms` of the Jacobian's entries, so that a slope that is 0 but for noise is not magnified.
    """

    def __init__(
        self,
        gradient: np.ndarray,
        jacobian: Any,
        terms: Callable[[], Any],
        row_signs: np.ndarray,
        column_signs: np.ndarray,
        duals: np.ndarray,
    ) -> None:
        self._gradient, self._jacobian, self._normals = gradient, jacobian, jacobian.T
        self._sizes, self._terms = abs(self._normals), terms
        self._row_signs, self._column_signs = row_signs, column_signs
        self.duals = np.clip(duals, *row_signs)
        self._steps, self._last_size = 0, math.inf

    def _residuals(self, duals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The reduced costs, and what is left over."""
        slopes = self._gradient - self._normals @ duals
        costs = np.clip(slopes, *self._column_signs)
        return costs, slopes - costs

    def reduced_costs(self, rounding: Allowance) -> np.ndarray:
        costs = self._residuals(self.duals)[0]
        return np.where(np.abs(costs) > rounding(self.duals), costs, 0.0)

    def failing(self, allowance: Allowance) -> np.ndarray:
        """The variables that are beyond their allowance, once the duals are rid of noise."""

        def fails(duals: np.ndarray) -> np.ndarray:
            return ~(np.abs(self._residuals(duals)[1]) <= allowance(duals))

        self.duals = without_noise(self.duals, self._sizes, fails)
        return fails(self.duals)

    def fit(self, allowance: Allowance) -> None:
        """Least squares of the residuals over their allowances, which is far quicker than an LP.

        A dual or a reduced cost that comes out with the wrong sign is 0 from then on.
        """
        rows = np.flatnonzero(self._row_signs.any(axis=0))
        balanced = ~self._column_signs.any(axis=0) & self._is_reached
        for turn in range(_MOST_FITS):
            columns = np.flatnonzero(balanced)
            if not (len(rows) and len(columns)):
                return
            units = matrix_units(self._terms()[rows][:, columns])
            normals = units.of_matrix(self._jacobian[rows][:, columns])
            room = allowance(self.duals)[columns] * units.columns if turn else np.ones(len(columns))
            weights = sparse.diags_array(1e-4 * np.maximum(room / (room.max() or 1), 1e-10) ** 2)
            shift = -1e-12 * sparse.eye_array(len(rows))
            system = sparse.block_array([[weights, normals.T], [normals, shift]], format="csc")
            if (solve := ldl.solver_of(system)) is None:
                return
            right = np.r_[self._gradient[columns] * units.columns, np.zeros(len(rows))]
            solution, duals = np.zeros(len(right)), np.zeros(len(self.duals))
            for _ in range(3):
                solution += solve(right - system @ solution)
            duals[rows] = units.rows * np.nan_to_num(solution[len(columns) :])
            self.duals = np.clip(duals, *self._row_signs)
            slopes = self._gradient - self._normals @ duals
            wrong = (np.clip(slopes, *self._column_signs) != slopes) & ~balanced & self._is_reached
            kept = (self.duals == duals)[rows]
            if turn and kept.all() and not wrong.any():
                return
            rows, balanced = rows[kept], balanced | wrong

    def settle(self, allowance: Allowance, widest: Allowance, solve: Solve, insist: bool) -> bool:
        """Whether the duals, after any steps that help, leave each variable within its allowance.

        What cannot be removed goes to the variables whose `widest` allowance is largest. With
        `insist`, a last step spreads it over all allowances.
        """
        while True:
            if not (failing := self.failing(allowance)).any():
                return True
            if self._steps >= _MOST_STEPS or not self._is_reached[failing].all():
                return False
            rows, columns, _, units = self._active
            costs, left = (part[columns] * units.columns for part in self._residuals(self.duals))
            size = np.abs(left[failing[columns]]).max()
            if size < 0.1 * self._last_size:
                zone = np.zeros(len(columns))
            elif insist:
                zone, insist = 0.5 * allowance(self.duals)[columns] * units.columns, False
            else:
                return False
            self._steps, self._last_size = self._steps + 1, size
            # A variable that passes may stay as it is.
            aims = np.where(failing[columns], left, 0.0)
            least, most = self._column_signs[:, columns]
            floors = costs - most + np.minimum(aims, left - zone if zone.any() else aims)
            ceilings = costs - least + np.maximum(aims, left + zone if zone.any() else aims)
            expected = np.abs(self.duals)
            expected[rows] += size * units.rows
            room = widest(expected)[columns] * units.columns
            weights = np.clip(room[np.abs(aims).argmax()] / room, 1 / _MISS_RANGE, _MISS_RANGE)
            self._step(floors / size, ceilings / size, size, _MISS_COST * weights, solve)

    @cached_property
    def _is_reached(self) -> np.ndarray:
        return self._sizes @ self._row_signs.any(axis=0) > 0

    @cached_property
    def _active(self) -> tuple[np.ndarray, np.ndarray, Any, Units]:
        """The rows and the variables that take part, and their normals in even units."""
        rows = np.flatnonzero(self._row_signs.any(axis=0))
        columns = np.flatnonzero(~self._column_signs.all(axis=0) & self._is_reached)
        matrix = self._jacobian[rows][:, columns]
        units = matrix_units(self._terms()[rows][:, columns])
        return rows, columns, units.of_matrix(matrix).T.tocsr(), units

    def _step(
        self,
        floors: np.ndarray,
        ceilings: np.ndarray,
        size: float,
        weights: np.ndarray,
        solve: Solve,
    ) -> None:
        rows, columns, normals, units = self._active
        before, signs, unit = self.duals[rows], self._row_signs[:, rows], size * units.rows
        floors, ceilings, rises, falls = (
            np.where(np.abs(end) < _FAR, end, np.copysign(math.inf, end))
            for end in (floors, ceilings, *np.abs(signs[::-1] - before) / unit)
        )
        misses = sparse.eye_array(len(columns), format="csr")
        matrix = sparse.hstack([normals, -normals, misses, -misses], "csr")
        costs = np.r_[np.full(2 * len(rows), _STEP_COST), weights, weights]
        upper = np.r_[rises, falls, np.full(2 * len(columns), math.inf)]
        zeros = np.zeros(len(costs))
        fit = LinearProblem(costs, Rows(matrix, floors, ceilings), zeros, upper, zeros > 0)
        for presolve in ("on", "off"):
            result = solve(fit, TIGHTEST | {"presolve": presolve})
            if result.claim is Claim.OPTIMAL:
                rise, fall = result.points[-1][: 2 * len(rows)].reshape(2, -1)
                after = np.clip(before + (rise - fall) * unit, *signs)
                self.duals = self.duals.copy()
                self.duals[rows] = np.where(np.abs(after) > 1e-9 * np.abs(before), after, 0.0)
                return
