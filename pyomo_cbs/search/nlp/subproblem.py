"""What a local solver sees: the variables that are free to move, and the rows that they affect."""

import math
from collections import deque
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from pyomo_cbs.search.core.functions import NlpEvaluator, NlpFunctions
from pyomo_cbs.search.core.limits import Limits

_WORTH_SIFTING = 40  # rows
_BINDING = 1e-6  # of a variable; so near to a bound, an interior point counts as on it


class Stop(Exception):
    """Ends a local solver's run from inside a callback."""


class Workspace(NamedTuple):
    """What the local searches of one thread on one problem share."""

    functions: NlpFunctions
    evaluator: NlpEvaluator
    limits: Limits
    random: Callable[[], np.random.Generator]  # that of whoever searches now
    systems: deque[Any]  # the barrier method's last linear systems, whose orderings it reuses
    suspect: Callable[[np.ndarray], None] | None = None  # see `NlpSolver.on_conflict`


class Subproblem:
    """The problem over a box. An x holds the free variables in `units`; row 0 is the objective."""

    def __init__(
        self,
        workspace: Workspace,
        point: np.ndarray,
        lower: np.ndarray,
        upper: np.ndarray,
        rows: np.ndarray | None = None,
    ) -> None:
        """Given `rows`, the others are left out."""
        functions, self._evaluator, self.limits, self.random, self.systems, self.suspect = workspace
        self._functions, self.instructions = functions, functions.instructions
        self.has_black_box = functions.has_black_box
        self._absorbed: list[np.ndarray] = []  # the entries that became bounds, round by round
        self._point = np.minimum(np.maximum(point, lower), upper)
        absorbed = np.full(len(functions.lower), rows is not None)
        if rows is not None:
            absorbed[rows] = False
        lower, upper = self._absorb_bounds(lower, upper, absorbed)
        movable = lower < upper
        self.free = np.flatnonzero(movable)
        self.size = len(self.free)
        self.lower, self.upper = lower[movable], upper[movable]
        self.start = self._point[movable]

        affected = np.zeros(len(functions.lower), bool)
        affected[functions.rows[movable[functions.columns]]] = True
        affected &= ~absorbed & ((functions.lower > -math.inf) | (functions.upper < math.inf))
        affected &= ~self._redundant(lower, upper) if len(affected) > _WORTH_SIFTING else True
        affected[0] = True
        self.own_rows = np.flatnonzero(affected)
        self._floors, self._ceilings = functions.lower[affected], functions.upper[affected]
        self._least, self._most = functions.least[affected], functions.most[affected]
        self._column_of = np.cumsum(movable) - 1
        self._movable = movable
        self._entries = np.flatnonzero(affected[functions.rows] & movable[functions.columns])
        self.rows = (np.cumsum(affected) - 1)[functions.rows[self._entries]]
        self.columns = self._column_of[functions.columns[self._entries]]
        self.units = np.ones(self.size)
        self.usual_units, self.usual_slopes = self.units, np.ones(len(self.own_rows))
        if functions.sizes:
            self.usual_units = functions.sizes[0][movable]
            self.usual_slopes = functions.sizes[1][affected]
        self.weigh(np.ones(len(self.own_rows)))
        self.emphasis = np.ones(len(self.own_rows))  # on a miss of each row; see `emphasis.py`
        self._aimed = False
        self.point_work = 0.0  # charged for each new point
        # Of the rows: those to start from, and after a run of the barrier method, its own.
        self.multipliers: np.ndarray | None = None
        self.paused: Any = None  # a run of that method, to go on with
        self._at = self._counted = b""
        self._values: np.ndarray | None = None
        self._jacobian: np.ndarray | None = None

    def _absorb_bounds(
        self, lower: np.ndarray, upper: np.ndarray, absorbed: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Turn rows that are linear in their one free variable into bounds, such as x <= U y.

        Left as rows they leave no interior, and are degenerate with the bounds. They are marked
        in `absorbed`.
        """
        functions, evaluator, point = self._functions, self._evaluator, self._point
        absorbed[0] = True
        for _ in range(8):
            live = (lower < upper)[functions.columns]
            alone = np.bincount(functions.rows[live], minlength=len(absorbed)) == 1
            is_bound = live & functions.constant & (alone & ~absorbed)[functions.rows]
            entries = np.flatnonzero(is_bound & (functions.constant_slopes != 0))
            if not len(entries):
                break
            rows, columns = functions.rows[entries], functions.columns[entries]
            slopes = functions.constant_slopes[entries]
            evaluator.point[:] = point
            offsets = evaluator.values()[rows] - slopes * point[columns]
            ends = (np.array([functions.lower[rows], functions.upper[rows]]) - offsets) / slopes
            least, most = lower.copy(), upper.copy()
            np.fmax.at(least, columns, ends.min(axis=0))
            np.fmin.at(most, columns, ends.max(axis=0))
            lower = np.minimum(least, upper)
            upper = np.where(most - lower > 1e-13 * np.abs(lower), most, lower)
            upper = np.where(np.isinf(lower), most, upper)
            np.clip(point, lower, upper, out=point)
            absorbed[rows] = ~np.isnan(offsets)
            self._absorbed.append(entries)
        return lower, upper

    def _redundant(self, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        """The rows that are linear here and hold throughout the box, like a big-M that is off."""
        functions, count = self._functions, len(self._functions.lower)
        live = (lower < upper)[functions.columns]
        curved = np.bincount(functions.rows[live & ~functions.constant], minlength=count) > 0
        entries = np.flatnonzero(live & functions.constant)
        rows, columns = functions.rows[entries], functions.columns[entries]
        slopes = functions.constant_slopes[entries]
        steps = slopes * (np.array([lower, upper]) - self._point)[:, columns]
        self._evaluator.point[:] = self._point
        values = self._evaluator.values()
        least = values + np.bincount(rows, steps.min(axis=0), count)
        most = values + np.bincount(rows, steps.max(axis=0), count)
        return ~curved & (least >= functions.lower) & (most <= functions.upper)

    def rescale(self, x: np.ndarray, units: np.ndarray) -> np.ndarray:
        """Measure the variables in new units, powers of 2 so that nothing rounds; x in them."""
        ratio = self.units / units
        self.units, self.lower, self.upper = units, self.lower * ratio, self.upper * ratio
        self._at = b""
        self.weigh(self.weights)
        return x * ratio

    def weigh(self, weights: np.ndarray) -> None:
        """Multiply the rows by these weights, in place of the earlier ones."""
        self.weights = weights
        self.row_lower, self.row_upper = self._floors * weights, self._ceilings * weights
        self._factors = weights[self.rows] * self.units[self.columns]

    def gradient_norms(self, x: np.ndarray) -> np.ndarray:
        """The largest slope in each row, without its weight."""
        largest = np.zeros(len(self.own_rows))
        np.maximum.at(largest, self.rows, np.abs(self.jacobian(x)))
        return largest / self.weights

    def point(self, x: np.ndarray) -> np.ndarray:
        """All of the problem's variables."""
        point = self._point.copy()
        point[self.free] = np.fmin(np.fmax(x, self.lower), self.upper) * self.units
        return point

    def resume(self) -> None:
        """After another subproblem has used the evaluator."""
        self._at = b""

    def all_multipliers(self, x: np.ndarray) -> np.ndarray | None:
        """Of the Lagrangian at an optimum, for all rows, even those that became bounds."""
        if self.multipliers is None:
            return None
        functions, evaluator = self._functions, self._evaluator
        multipliers = np.zeros(len(functions.lower))
        multipliers[self.own_rows] = self.multipliers
        if self._absorbed:
            self.resume()
            evaluator.point[:] = self.point(x)
            values, jacobian = evaluator.values(), _clip_nonfinite(evaluator.jacobian())
        for entries in reversed(self._absorbed):
            rows, columns = functions.rows[entries], functions.columns[entries]
            slopes = np.bincount(functions.columns, jacobian * multipliers[functions.rows])
            needed = -slopes[columns] / jacobian[entries]
            room = np.where(needed > 0, functions.upper[rows], functions.lower[rows]) - values[rows]
            size = np.abs(jacobian[entries]) * np.maximum(np.abs(evaluator.point[columns]), 1.0)
            binding = np.flatnonzero(np.abs(room) <= _BINDING * size)
            first = binding[np.unique(columns[binding], return_index=True)[1]]
            multipliers[rows[first]] = needed[first]
        return multipliers

    def _move(self, x: np.ndarray) -> None:
        key = x.tobytes()
        if key != self._at:
            if self.limits.stopped:
                raise Stop
            self._at, self._values, self._jacobian = key, None, None
            self._evaluator.point[:] = point = self.point(x)
            if (key := point.tobytes()) != self._counted:
                self._counted = key
                self.limits.spend(1)
                self.limits.charge(self.point_work)

    def values(self, x: np.ndarray) -> np.ndarray:
        self._move(x)
        if self._values is None:
            self._values = self._evaluator.values()[self.own_rows]
        return self._values * self.weights

    def jacobian(self, x: np.ndarray) -> np.ndarray:
        """The Jacobian's entries at `rows` and `columns`, all finite."""
        self._move(x)
        if self._jacobian is None:
            if extra := self._evaluator.extra_points:
                if self.limits.remaining <= extra:
                    raise Stop
                self.limits.spend(extra)
            self._jacobian = _clip_nonfinite(self._evaluator.jacobian()[self._entries])
        return self._jacobian * self._factors

    def dense_jacobian(self, x: np.ndarray) -> np.ndarray:
        matrix = np.zeros((len(self.own_rows), self.size))
        matrix[self.rows, self.columns] = self.jacobian(x)
        return matrix

    def hessian(self) -> tuple[np.ndarray, np.ndarray, Callable[..., np.ndarray]] | None:
        """The Lagrangian's lower triangle: rows, columns, and entries(x, factor, multipliers)."""
        whole, evaluator = self._functions.hessian(), self._evaluator
        if whole is None:
            return None
        kept = np.flatnonzero(self._movable[whole.rows] & self._movable[whole.columns])
        rows, columns = self._column_of[whole.rows[kept]], self._column_of[whole.columns[kept]]
        factors = self.units[rows] * self.units[columns]
        constraints, weights = self.own_rows[1:], self.weights[1:]

        def entries(x: np.ndarray, factor: float, multipliers: np.ndarray) -> np.ndarray:
            self._move(x)
            evaluator.weights[:] = 0.0
            evaluator.weights[0] = factor * self.weights[0]
            evaluator.weights[constraints] = multipliers[: len(weights)] * weights
            return _clip_nonfinite(evaluator.hessian()[kept]) * factors

        return rows, columns, entries

    def misses(self, x: np.ndarray) -> np.ndarray:
        """By how much each row passes its tolerance; negative where it does not."""
        values = self.values(x) / self.weights
        return np.maximum(self._least - values, values - self._most)

    def excess_violation(self, x: np.ndarray, weighted: bool = False) -> float:
        """The most by which a row misses its bounds, beyond what its tolerance allows."""
        if not math.isfinite(self.values(x).sum()):
            return math.inf
        misses = self.misses(x)
        return max(0.0, (misses * self.weights if weighted else misses).max())

    def back_off(self, x: np.ndarray) -> np.ndarray:
        """x with a worse objective variable, if that alone meets the rows that it limits.

        This is the t of "maximise t, with t <= each distance". From too ambitious a t, a solver
        first seeks feasibility, and often ends where two of the points coincide.
        """
        constant = self._functions.constant[self._entries]
        in_objective = np.flatnonzero(self.rows == 0)
        if len(in_objective) != 1:
            return x
        column = self.columns[in_objective[0]]
        entries = np.flatnonzero((self.columns == column) & (self.rows > 0))
        if not len(entries) or not constant[self.columns == column].all():
            return x
        slopes, rows = self.jacobian(x), self.rows[entries]
        worse = np.sign(slopes[in_objective[0]])
        rates = worse * slopes[entries]
        blocking = np.where(rates > 0, self.row_upper[rows], self.row_lower[rows])
        if np.isfinite(blocking).any() or not rates.all():
            return x
        limits = np.where(rates > 0, self.row_lower[rows], self.row_upper[rows])
        step = max(((limits - self.values(x)[rows]) / rates).max(), 0.0)
        moved = x.copy()
        moved[column] = np.clip(x[column] + worse * step, self.lower[column], self.upper[column])
        return moved

    def aim_inside(self, x: np.ndarray) -> None:
        """Move the inequalities that x misses by rounding a little inward."""
        values = self.values(x) / self.weights
        step = 2 * np.maximum(self._floors - values, values - self._ceilings) + 1e-15 * abs(values)
        if self._aimed:  # the solver took the last move for rounding too
            step = np.maximum(step, 3e-9 / self.weights)
        self._aimed = True
        step[self._ceilings - self._floors <= 2 * step] = 0.0
        self._floors = np.where(values < self._least, self._floors + step, self._floors)
        self._ceilings = np.where(values > self._most, self._ceilings - step, self._ceilings)
        self.weigh(self.weights)


def _clip_nonfinite(entries: np.ndarray) -> np.ndarray:
    if entries @ entries < 1e100:
        return entries
    return np.clip(np.nan_to_num(entries), -1e50, 1e50)
