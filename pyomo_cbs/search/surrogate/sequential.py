"""Solves subproblems of hundreds of variables: SQP on a logarithmic scale, and rounding."""

import math
from dataclasses import replace

import numpy as np

from pyomo_cbs.model.checkpoints import heed_deadline
from pyomo_cbs.search.surrogate.dense import DenseSolver, End, Function, Rows
from pyomo_cbs.search.surrogate.quadratic import Quadratic
from pyomo_cbs.search.surrogate.rounding import rounded
from pyomo_cbs.search.surrogate.stretch import Stretch
from pyomo_cbs.search.surrogate.subproblem import Region, Step, SummedMerit, slope_sizes
from pyomo_cbs.search.surrogate.surrogates import Surrogates

# The price of a miss of a soft and a hard row, where the objective and each row have slopes of 1.
_SOFT, _HARD = 100.0, 1e4
_PENALTY, _LEAST_PENALTY = 1.5, 0.3  # of the merit: times a multiplier, and in the same units
_ITERATIONS, _PROJECTIONS, _HALVINGS = 10, 4, 5
_ENOUGH = 0.01  # an iteration that promises no more than this share of the gain so far is the last
_LONGEST = 10.0  # step of a variable that has no bounds
_MET = 1e-9  # a miss, in units of the row's slope
_DIFFERENCE, _LEAST_CURVATURE = 1e-4, 0.05


class SequentialSolver(DenseSolver):
    def minimise(
        self, surrogates: Surrogates, region: Region, margins: np.ndarray | None = None
    ) -> Step | None:
        algebra, space = self._algebra, self._space
        function, rows = self._subproblem(surrogates, margins)
        start = space.snapped(region.start)
        end = self._descend(function, rows, region.holding(algebra.rigid, start))
        if end and (space.discrete & (region.lower < region.upper)).any():

            def values_at(units: np.ndarray) -> np.ndarray:
                return algebra.values(space.relaxed(units), surrogates.medians(units))

            units = rounded(values_at, rows, region, end, algebra, space, self._generator)
            last = self._descend(function, rows, region.holding(space.discrete, units))
            end = last and end._replace(units=last.units)
        return end and Step(end.units, end.merit, end.weights)

    def _descend(self, function: Function, rows: Rows, region: Region) -> End | None:
        start = np.clip(region.start, region.lower, region.upper)
        view = _View(function, rows, replace(region, start=start), self._space.offsets)
        if not np.isfinite(view.values).all():
            return None
        count = 1 + len(self._algebra.lower)
        view.scale(slope_sizes(self._algebra, view.values[:count], view.jacobian[:count]))
        point, multipliers = view.solve()
        units = view.units(point)
        values, scales = function(units)[0], view.scales
        misses = np.maximum(rows.lower - values[1:], values[1:] - rows.upper) / scales[1:]
        prices = np.bincount(view.rows, multipliers, len(values))[1:count]
        signed = np.bincount(view.rows, multipliers * view.signs, len(values))[:count]
        weights = np.append(1.0, (signed / scales[:count])[1:] * scales[0])
        penalties = np.maximum(_PENALTY * prices, _LEAST_PENALTY)
        merit = SummedMerit(self._algebra, scales[1:count] / penalties, scales[0])
        return End(units, values, misses[~rows.soft].max(initial=0.0), merit, weights)


class _View:
    """A subproblem over the stretched offsets of its free variables. Rows are at most 0."""

    def __init__(self, function: Function, rows: Rows, region: Region, offsets: np.ndarray) -> None:
        self._function, self._region = function, region
        self._stretch = Stretch(offsets, region.start)
        lower, upper = (self._stretch.of(end)[0] for end in (region.lower, region.upper))
        self._free = free = np.flatnonzero(upper - lower > 1e-14)
        self._lower, self._upper = lower[free], upper[free]
        floors, ceilings = (np.flatnonzero(np.isfinite(end)) for end in (rows.lower, rows.upper))
        self.rows = 1 + np.concatenate([floors, ceilings])
        self.signs = np.repeat([-1.0, 1.0], [len(floors), len(ceilings)])
        self._limits = np.concatenate([rows.lower[floors], rows.upper[ceilings]])
        self._prices = np.where(rows.soft[self.rows - 1], _SOFT, _HARD)
        self.values, self.jacobian = self._plain(np.zeros(len(free)))

    def scale(self, sizes: np.ndarray) -> None:
        self.scales = np.append(sizes, np.ones(len(self.values) - len(sizes)))
        self._factors = np.append(1.0, self.signs) / self.scales[np.append(0, self.rows)]

    def units(self, point: np.ndarray) -> np.ndarray:
        region, moves = self._region, np.zeros(len(self._region.start))
        moves[self._free] = point
        units = np.clip(self._stretch.back(moves), region.lower, region.upper)
        for own, end in ((self._lower, region.lower), (self._upper, region.upper)):
            reached = self._free[point == own]
            units[reached] = end[reached]
        return units

    def _plain(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        heed_deadline()
        values, jacobian = self._function(units := self.units(point))
        return values, np.nan_to_num(jacobian / self._stretch.of(units)[1])[:, self._free]

    def _scaled(self, values: np.ndarray, jacobian: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The objective's change comes first."""
        chosen, origins = np.append(0, self.rows), np.append(self.values[0], self._limits)
        return (values[chosen] - origins) * self._factors, jacobian[chosen] * self._factors[:, None]

    def _step(
        self, point: np.ndarray, values: np.ndarray, jacobian: np.ndarray, hessian: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The end of a step of SQP, and the multipliers."""
        lower = np.maximum(self._lower - point, -_LONGEST)
        upper = np.minimum(self._upper - point, _LONGEST)
        rows = jacobian[1:], -values[1:], self._prices
        step, multipliers = Quadratic(jacobian[0], hessian, *rows, lower, upper).solve()
        end, near = point + step, 1e-7 * (upper - lower)  # an interior point never reaches a bound
        end = np.where(end < self._lower + near, self._lower, end)
        return np.where(end > self._upper - near, self._upper, end), multipliers

    def solve(self) -> tuple[np.ndarray, np.ndarray]:
        """The point and the multipliers."""
        point, multipliers = np.zeros(len(self._free)), np.zeros(len(self.rows))
        if not len(point):
            return point, multipliers
        values, jacobian = self._scaled(self.values, self.jacobian)
        hessian, gained = np.eye(len(point)) / math.sqrt(len(point)), 0.0
        for iteration in range(_ITERATIONS):
            end, multipliers = self._step(point, values, jacobian, hessian)
            weights, step = np.append(1.0, multipliers), end - point
            prices = np.minimum(_PENALTY * multipliers + _LEAST_PENALTY / 10, self._prices)
            level = _merit(values, prices)
            promise = level - _merit(values + jacobian @ step, prices)
            for _ in range(_HALVINGS):
                new = self._scaled(*self._plain(end))
                # The Lagrangian allows a step along a curved limit, which the merit would not.
                falls = weights @ (values - new[0]) > promise / 10
                if _merit(new[0], prices) < level or (falls and np.isfinite(new[0]).all()):
                    break
                end = (point + end) / 2
            else:
                break
            if iteration:
                hessian = _updated(hessian, end - point, weights @ (new[1] - jacobian))
            else:
                hessian = np.diag(self._curvatures(end, weights, new[1]))
            point, (values, jacobian), gained = end, new, gained + promise
            if iteration and promise < _ENOUGH * gained:
                break
        if (multipliers < self._prices / 2).all():
            point = self._projected(point, values, jacobian)
        return point, multipliers

    def _curvatures(
        self, point: np.ndarray, weights: np.ndarray, jacobian: np.ndarray
    ) -> np.ndarray:
        """Of the Lagrangian along each variable, as if it were separable."""
        sides = np.where(self._upper - point > point - self._lower, 1.0, -1.0)
        moves = sides * np.minimum(_DIFFERENCE, (self._upper - self._lower) / 2)
        changes = weights @ (self._scaled(*self._plain(point + moves))[1] - jacobian)
        return np.maximum(np.abs(changes / moves), _LEAST_CURVATURE / math.sqrt(len(point)))

    def _projected(self, point: np.ndarray, values: np.ndarray, jacobian: np.ndarray) -> np.ndarray:
        """The nearest point that meets the rows."""
        for _ in range(_PROJECTIONS):
            if (worst := values[1:].max(initial=0.0)) < _MET:
                break
            jacobian[0] = 0.0
            end = self._step(point, values, jacobian, np.eye(len(point)) / max(worst, 1e-4))[0]
            values, jacobian = self._scaled(*self._plain(end))
            if not values[1:].max() < worst:
                break
            point = end
        return point


def _merit(values: np.ndarray, prices: np.ndarray) -> float:
    return float(values[0] + prices @ np.maximum(values[1:], 0.0))


def _updated(hessian: np.ndarray, step: np.ndarray, change: np.ndarray) -> np.ndarray:
    """By BFGS with Powell's damping."""
    image = hessian @ step
    if not (before := step @ image) > 1e-30:
        return hessian
    if (after := step @ change) < 0.2 * before:
        change = image + 0.8 * before / (before - after) * (change - image)
    return hessian + np.outer(change, change) / (step @ change) - np.outer(image, image) / before
