"""Solves small subproblems in milliseconds: SLSQP, under a short branch and bound."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pyomo_cbs.backends.library import BackendError
from pyomo_cbs.backends.scipy_solvers import minimize
from pyomo_cbs.search.surrogate.algebra import Algebra
from pyomo_cbs.search.surrogate.space import Space
from pyomo_cbs.search.surrogate.subproblem import Merit, Region, Step, inverse_root, slope_sizes
from pyomo_cbs.search.surrogate.surrogates import Surrogates

# The objective and the rows at a point, with their Jacobian. A last row may say where calls fail.
Function = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]

_ELASTIC = 300.0  # the price of a miss, where the objective and each row have slopes of 1
_PENALTY, _LEAST_PENALTY = 1.5, 0.3  # of the merit: times the multipliers, and in the same units
_ITERATIONS, _ACCURACY = 20, 1e-7
_NODES_A_VARIABLE, _MOST_NODES = 3, 24
_INSIDE = 1e-10  # a cheap row is aimed at so far within its limit, as it must hold for a call
_UNDEFINED = 1e10


class Rows(NamedTuple):
    lower: np.ndarray
    upper: np.ndarray
    soft: np.ndarray  # whether it may be missed, at a price


class End(NamedTuple):
    units: np.ndarray
    values: np.ndarray
    miss: float  # of the rows that are not soft, in their slopes
    merit: Merit
    weights: np.ndarray | None


class DenseSolver:
    def __init__(self, algebra: Algebra, space: Space, generator: np.random.Generator) -> None:
        self._algebra, self._space, self._generator = algebra, space, generator

    def minimise(
        self, surrogates: Surrogates, region: Region, margins: np.ndarray | None = None
    ) -> Step | None:
        end = self._branch(*self._subproblem(surrogates, margins), region)
        return end and Step(end.units, end.merit, end.weights)

    def _subproblem(
        self, surrogates: Surrogates, margins: np.ndarray | None
    ) -> tuple[Function, Rows]:
        algebra = self._algebra

        def function(units: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            values, jacobian = surrogates.linearised(units, algebra)
            if surrogates.may_fail:
                value, slope = surrogates.failure_at(units)
                return np.append(values, value), np.vstack([jacobian, slope])
            return values, jacobian

        inward = (
            0.0 if margins is None else np.minimum(margins, (algebra.upper - algebra.lower) / 2)
        )
        rows = Rows(algebra.lower + inward, algebra.upper - inward, ~algebra.cheap)
        if surrogates.may_fail:
            rows = Rows(*map(np.append, rows, (-math.inf, 0.0, True)))
        return function, rows

    def nearest(self, target: np.ndarray) -> np.ndarray | None:
        algebra, space = self._algebra, self._space
        weights = np.where(algebra.is_input, 1.0, 1e-3)
        known = self._with_outputs(np.zeros(algebra.outputs))

        def function(units: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            values, jacobian = known(units)
            values[1:][~algebra.cheap], jacobian[1:][~algebra.cheap] = 0.0, 0.0
            jacobian[0] = weights * (units - target)
            values[0] = jacobian[0] @ (units - target) / 2
            return values, jacobian

        lower = np.where(algebra.cheap, algebra.lower, -math.inf)
        upper = np.where(algebra.cheap, algebra.upper, math.inf)
        rows = Rows(lower, upper, np.zeros(len(lower), bool))
        end = self._branch(function, rows, Region(target, space.lower, space.upper), first=True)
        return end and end.units

    def complete(self, units: np.ndarray, outputs: np.ndarray) -> np.ndarray | None:
        algebra, space = self._algebra, self._space
        lower, upper = (np.where(algebra.is_input, units, b) for b in (space.lower, space.upper))
        rows = Rows(algebra.lower, algebra.upper, ~algebra.cheap)
        end = self._descend(self._with_outputs(outputs), rows, Region(units, lower, upper))
        return end and end.units

    def _with_outputs(self, outputs: np.ndarray) -> Function:
        def function(units: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            values, jacobian, _ = self._algebra.linearised(self._space.relaxed(units), outputs)
            return values, jacobian * self._space.widths

        return function

    def _branch(
        self, function: Function, rows: Rows, region: Region, first: bool = False
    ) -> End | None:
        """Depth first, the nearer member first. It ends with the `first` point, if asked to."""
        space, count = self._space, 1 + len(self._algebra.lower)
        if (rigid := self._algebra.rigid).any():
            region = region.holding(rigid, space.snapped(region.start))
        free = int((space.discrete & (region.lower < region.upper)).sum())
        nodes, todo = min(_NODES_A_VARIABLE * free, _MOST_NODES), [region]
        best, merit, cutoff = None, None, math.inf
        for node in range(max(nodes, free) + 1):
            if not todo or (best and first):
                break
            end = self._descend(function, rows, region := todo.pop())
            if end is None or end.miss > 1e-6:
                continue
            merit = merit or end.merit
            level = 0.0 if first else float(merit(end.values[:count]))
            if not level < cutoff:
                continue
            snapped = space.snapped(end.units)
            gaps = np.where(space.discrete, np.abs(snapped - end.units), 0.0)
            if gaps.max() < 1e-9:
                best, cutoff = end._replace(units=snapped, merit=merit), level
                continue
            column = int((gaps * self._generator.uniform(0.3, 1.0, len(gaps))).argmax())
            down, up = region.upper.copy(), region.lower.copy()
            down[column], up[column] = space.between(column, end.units[column])
            sides = [replace(region, upper=down), replace(region, lower=up)]
            for side in sides if snapped[column] > end.units[column] else sides[::-1]:
                if (side.lower <= side.upper).all():
                    todo.append(replace(side, start=end.units))
            if best is None and node >= nodes - 2:  # the nodes would run out within this dive
                lower, upper = (np.where(space.discrete, snapped, b) for b in (up, down))
                todo.append(Region(snapped, lower, upper))
        return best

    def _descend(self, function: Function, rows: Rows, region: Region) -> End | None:
        start = np.clip(region.start, region.lower, region.upper)
        values, jacobian = function(start)
        if not np.isfinite(values).all():
            return None
        view = _View(function, rows, region, start, self._algebra, values, jacobian)
        units, price, weights = view.solve() if view.size else (start, 0.0, np.zeros(len(values)))
        values, scales = function(units)[0], view.scales
        if not np.isfinite(values).all():
            return None
        misses = np.maximum(rows.lower - values[1:], values[1:] - rows.upper) / scales[1:]
        penalty = scales[0] * max(_PENALTY * price, _LEAST_PENALTY)
        count, miss = 1 + len(self._algebra.lower), misses[~rows.soft].max(initial=0.0)
        merit, met = Merit(self._algebra, scales[1:count], penalty), 0 < price < _ELASTIC / 2
        return End(units, values, miss, merit, weights[:count] if met else None)


class _View:
    """A subproblem as SLSQP likes it: the trust region is a cube, and every slope is near 1.

    A last variable is the largest miss of the soft rows, so that there is always a feasible point.
    """

    def __init__(
        self,
        function: Function,
        rows: Rows,
        region: Region,
        start: np.ndarray,
        algebra: Algebra,
        values: np.ndarray,
        jacobian: np.ndarray,
    ) -> None:
        self._function, self._region, self._start = function, region, start
        free = np.flatnonzero(region.lower < region.upper)
        self.size, self._axes = len(free), np.eye(len(start))[:, free]
        self._bounds = np.column_stack([region.lower - start, region.upper - start])[free]
        walls, room = np.zeros((0, self.size)), np.zeros(0)
        if region.metric is not None and (held := algebra.is_input[free]).any():
            inputs = free[held]
            self._axes[np.ix_(inputs, held)] = region.radius * inverse_root(region.metric, inputs)
            self._bounds[held] = -1.0, 1.0
            walls = np.vstack([self._axes[inputs], -self._axes[inputs]])
            room = np.concatenate([(region.upper - start)[inputs], (start - region.lower)[inputs]])
            reach = np.abs(walls).sum(axis=1)
            walls, room = (walls / reach[:, None])[room < reach], (room / reach)[room < reach]
        count = 1 + len(algebra.lower)
        slopes = jacobian @ self._axes if self.size else jacobian
        self.scales = slope_sizes(algebra, values[:count], slopes[:count])
        self.scales = np.append(self.scales, np.ones(len(values) - count))
        equal = (rows.lower == rows.upper) & ~rows.soft
        moving = np.abs(slopes[1:]).sum(axis=1) > 0
        floors = np.flatnonzero((rows.lower > -math.inf) & ~equal)
        ceilings = np.flatnonzero((rows.upper < math.inf) & ~equal)
        fixed = np.flatnonzero(equal & moving)  # SLSQP fails on an equality without a slope
        chosen = np.concatenate([fixed, floors, ceilings])
        self._equalities, self._rows = len(fixed), np.concatenate([[0], chosen + 1])
        limits = rows.lower[fixed], rows.lower[floors], rows.upper[ceilings]
        self._origins = np.concatenate([values[:1], *limits])
        self._factors = 1 / self.scales[self._rows]
        self._factors[len(self._rows) - len(ceilings) :] *= -1
        self._elastic = np.concatenate([[_ELASTIC], rows.soft[chosen], np.zeros(len(room))])
        hard = ~rows.soft[chosen] & (rows.lower < rows.upper)[chosen] & moving[chosen]
        self._constant = np.concatenate([[0.0], -_INSIDE * hard, room])
        self._matrix = np.zeros((len(self._constant), self.size + 1))
        self._matrix[len(self._rows) :, :-1], self._matrix[:, -1] = -walls, self._elastic
        self._last: tuple[bytes, np.ndarray, np.ndarray] = b"", room, room

    def _at(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if (key := x.tobytes()) != self._last[0]:
            own, jacobian = self._function(self._start + self._axes @ x[:-1])
            values, matrix = self._constant + self._matrix @ x, self._matrix.copy()
            values[: len(self._rows)] += (own[self._rows] - self._origins) * self._factors
            matrix[: len(self._rows), :-1] = (
                jacobian[self._rows] @ self._axes * self._factors[:, None]
            )
            if not math.isfinite(values.sum() + matrix.sum()):  # the line search steps back
                values[0], values[1:], matrix[:] = _UNDEFINED, 0.0, 0.0
            self._last = key, values, matrix
        return self._last[1:]

    def solve(self) -> tuple[np.ndarray, float, np.ndarray]:
        """The point, the sum of the soft rows' scaled multipliers, and the Lagrangian's weights."""

        def part(kind: str, rows: slice) -> dict[str, object]:
            at = self._at
            return {"type": kind, "fun": lambda x: at(x)[0][rows], "jac": lambda x: at(x)[1][rows]}

        split, start = 1 + self._equalities, np.zeros(self.size + 1)
        parts = {"eq": slice(1, split), "ineq": slice(split, None)}
        soft = self._elastic[1:] > 0
        start[-1] = -self._at(start)[0][1:][soft].min(initial=0.0)
        bounds = np.vstack([self._bounds, [0.0, math.inf if soft.any() else 1e-300]])
        try:
            result = minimize(
                lambda x: self._at(x)[0][0],
                start,
                method="SLSQP",
                jac=lambda x: self._at(x)[1][0].copy(),
                box=(bounds[:, 0], bounds[:, 1]),
                constraints=[
                    part(kind, rows) for kind, rows in parts.items() if len(self._elastic[rows])
                ],
                options={"ftol": _ACCURACY, "maxiter": _ITERATIONS},
            )
            end, multipliers = result.x, np.nan_to_num(result.multipliers[: len(soft)])
        except BackendError:
            end, multipliers = start, np.zeros(len(soft))
        step = end[:-1] if np.isfinite(end).all() else start[:-1]
        units = np.clip(self._start + self._axes @ step, self._region.lower, self._region.upper)
        terms = np.append(1.0, -multipliers)[: len(self._rows)] * self._factors * self.scales[0]
        weights = np.bincount(self._rows, terms, len(self.scales))
        return units, float(min(max(multipliers[soft].sum(), 0.0), _ELASTIC)), weights
