"""A primal-dual interior point method on elastic rows, for many quick solves of sparse problems.

Its filter and its updates follow Wächter and Biegler, "On the implementation of an interior-point
filter line-search algorithm for large-scale nonlinear programming". It needs no restoration phase:
where it is stuck the slacks take up the residual, and an infeasible problem ends at a point of
least violation.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pyomo_cbs.backends.library import UnsuitableError
from pyomo_cbs.search.core import costs
from pyomo_cbs.search.nlp.elastic import Elastic, Iterate
from pyomo_cbs.search.nlp.factors import foreseen_size
from pyomo_cbs.search.nlp.kkt import Kkt, upper_triangle
from pyomo_cbs.search.nlp.subproblem import Subproblem

_RAISE, _HIGHEST_PRICE = 100.0, 1e8
_GENTLE_RAISE, _FULL_PRICE = 10.0, 100.0  # below the latter, a miss is no sign of infeasibility
_CLOSE = 10.0  # a barrier problem counts as solved with an error of so many times its parameter
_ACCURACY = 1e-8  # of the objective, relatively
_LAST_TRIES = 6  # iterations at the least barrier parameter, to meet the rows' tolerances
_STUCK = 1e-3  # a step length
_BOLD = 30.0  # so many times the step to the nearest bound is tried, with projection
_STALL = 30  # iterations among feasible points without a gain


class _Step(NamedTuple):
    x: np.ndarray
    slacks: np.ndarray
    multipliers: np.ndarray
    error: float


def solve(
    problem: Subproblem, start: np.ndarray, iterations: int, opening: str = "barrier"
) -> tuple[np.ndarray, bool]:
    """The last point, and whether it came to rest there.

    `_first_parameters` tells the openings apart.
    """
    if not (hessian := problem.hessian()):
        raise UnsuitableError
    context, form = problem.context, Elastic(problem, start)
    jacobian = form.rows, form.columns
    kkt = Kkt(problem.size, form.count, hessian[:2], jacobian, context.clock.remaining)
    context.limits.charge(costs.barrier_setup(kkt.entries, kkt.operations))
    problem.point_work = costs.barrier_point(len(problem.rows))
    return _Run(form, kkt, hessian[2], start, opening).solve(iterations)


def seconds_to_factorise(problem: Subproblem) -> float:
    """An estimate for any interior point method; 0 if it is too little to matter."""
    in_rows, none = problem.rows > 0, np.zeros(0, int)
    hessian = problem.hessian() or (none, none)
    jacobian = problem.rows[in_rows] - 1, problem.columns[in_rows]
    upper, _ = upper_triangle(problem.size, len(problem.weights) - 1, hessian[:2], jacobian)
    size = foreseen_size(upper)
    return costs.barrier_step(*size, 1) if size else 0.0


def _first_parameters(
    opening: str, missed: float, random: np.random.Generator
) -> tuple[float, float]:
    """The price and the barrier. On a nonconvex problem they decide much about where a run ends."""
    if opening == "central":  # far inside the bounds, so that it owes less to its start
        return 1e2, 1.0
    if opening == "exterior":  # the objective leads, and the rows are met by and by
        price = 10 ** random.uniform(-3.3, -0.3)
        return price, price / 30
    return 1e3, float(np.clip(missed, 1e-3, 1.0))


class _Run:
    def __init__(
        self,
        form: Elastic,
        kkt: Kkt,
        hessian: Callable[..., np.ndarray],
        start: np.ndarray,
        opening: str,
    ) -> None:
        self._form, self._kkt, self._hessian = form, kkt, hessian
        rows = form.values(start)[1]
        missed = np.where(form.equal, np.abs(rows), rows).max(initial=0.0)
        price, barrier = _first_parameters(opening, missed, form.problem.context.generator)
        self._set(price, barrier)
        x, distances = form.pushed_inside(start, 0.05 * barrier)
        over = np.full(form.count, barrier / price)
        under = np.where(form.equal, over, np.maximum(-form.values(x)[1], 0.05 * barrier))
        slacks = np.concatenate([distances, over, under])
        duals = self._duals = np.clip(barrier / slacks, barrier, min(price / 2, 50.0))
        duals[form.under][form.equal] = price
        duals[form.over] = price - self._multipliers
        self._at = form.iterate(x, slacks)
        self._first_infeasibility = max(self._at.infeasibility, 1.0)
        self._last_miss, self._last_tries = math.inf, 0
        self._best: tuple[float, np.ndarray, int] = math.inf, start, 0  # feasible; its iteration

    def _set(self, price: float, barrier: float) -> None:
        self._price, self._barrier = price, barrier
        self._prices = self._form.prices(price, barrier)
        self._filter: list[tuple[float, float]] = []

    @property
    def _multipliers(self) -> np.ndarray:
        return self._duals[self._form.under] - self._prices[self._form.under]

    def _merit(self, at: Iterate) -> float:
        return at.objective + self._prices @ at.slacks - self._barrier * at.logarithms

    def solve(self, iterations: int) -> tuple[np.ndarray, bool]:
        form, limits, shift = self._form, self._form.problem.context.limits, 0.0
        for iteration in range(iterations):
            at = self._at
            if limits.step_over or not np.abs(at.x).max() + at.infeasibility < 1e30:
                break
            self._gradient, self._jacobian = form.derivatives(at.x)
            if self._update_parameters():
                return at.x, True
            if self._has_stalled(iteration):
                return self._best[1], True
            factorised = self._kkt.factorisations
            step = self._newton_step(shift)
            factorised = self._kkt.factorisations - factorised
            limits.charge(costs.barrier_step(self._kkt.entries, self._kkt.operations, factorised))
            if step is None:
                break
            length, shift = self._advance(step), 0.0
            if length >= _STUCK:
                continue
            if self._at.infeasibility > 1e-9 * (1 + form.count):
                self._restore()
            elif not length:  # the direction is poor, and a larger shift turns it downhill
                if self._kkt.shift > 1e6:
                    break
                shift, self._filter = max(100 * self._kkt.shift, 1e-4), []
        return (self._best[1] if self._best[0] < math.inf else self._at.x), False

    def _has_stalled(self, iteration: int) -> bool:
        form, at, (best, _, since) = self._form, self._at, self._best
        leads = at.objective < best and form.misses(at).max(initial=0.0) < 1e-5
        if leads and not form.problem.excess_violation(at.x):
            gains = best - at.objective > 100 * _ACCURACY * abs(at.objective)
            self._best = at.objective, at.x, iteration if gains else since
        small = self._barrier * len(at.slacks) < 1e-4 * abs(at.objective)
        near = abs(at.objective - best) < 1e-5 * abs(at.objective)
        return small and near and iteration > self._best[2] + _STALL

    def _differentiate_lagrangian(self) -> None:
        form = self._form
        terms = self._jacobian * self._multipliers[form.rows]
        self._lagrangian = self._gradient + np.bincount(form.columns, terms, len(self._gradient))

    def _update_parameters(self) -> bool:
        """Lower the barrier, or raise the price, if this problem is solved. True at the end."""
        form, at, duals = self._form, self._at, self._duals
        self._differentiate_lagrangian()
        scale = np.abs(self._multipliers).sum() + duals[form.bounds].sum()
        scale = max(scale / (100 * form.over.stop + 1), 1.0)
        dual = np.abs(self._lagrangian - form.to_variables(duals[form.bounds])).max() / scale
        primal, products = np.abs(at.residual).max(initial=0.0), at.slacks * duals
        size = max(abs(at.objective), form.weight * form.problem.weights[0])
        least = min(max(_ACCURACY * size / (len(duals) + 1), 1e-12), 1e-9)
        while True:
            barrier = self._barrier
            centrality = np.abs(products - barrier).max(initial=0.0) / scale
            if max(primal, dual * min(barrier / 1e-7, 1.0), centrality) > _CLOSE * barrier:
                return barrier <= least and centrality < 30 * barrier and self._is_done(dual)
            miss = at.slacks[form.over].sum() + at.slacks[form.under] @ form.equal
            # The barrier alone accounts for a priced miss of its parameter for each slack.
            priced = self._price * miss > 3 * barrier * len(duals) and primal < 0.1 * miss
            if priced and barrier < 1e-5 * self._price and form.problem.excess_violation(at.x):
                return not self._raise_price(miss)
            if barrier <= least:
                return self._is_done(dual)
            self._set(self._price, max(min(0.2 * barrier, barrier**1.5), least))

    def _is_done(self, dual_error: float) -> bool:
        if dual_error > 1e-7 * _CLOSE:
            return False
        self._last_tries += 1
        exact = not self._form.problem.excess_violation(self._at.x)
        return exact or self._last_tries > _LAST_TRIES

    def _raise_price(self, miss: float) -> bool:
        """False if that is of no use, as the violation is as low as it gets here."""
        is_low = self._price < _FULL_PRICE
        if not is_low and (miss > 0.9 * self._last_miss or self._price >= _HIGHEST_PRICE):
            return False
        factor = _GENTLE_RAISE if is_low else _RAISE
        price, self._last_miss = factor * self._price, math.inf if is_low else miss
        # A high barrier would undo what a low price has gained, by pulling back to the centre.
        balance = price * miss / len(self._duals) * (0.01 if is_low else 1.0)
        self._set(price, max(factor * self._barrier, balance))
        self._duals *= factor
        self._differentiate_lagrangian()
        return True

    def _restore(self) -> None:
        form, price = self._form, self._price
        self._set(price, max(self._barrier, 1e-2 * price * np.abs(self._at.residual).max()))
        self._at = form.centred(self._at, price, self._barrier)
        elastic = slice(form.over.start, None)
        self._duals[elastic] = self._barrier / self._at.slacks[elastic]

    def _newton_step(self, shift: float) -> _Step | None:
        form, at, ratios = self._form, self._at, self._duals / self._at.slacks
        hessian = self._hessian(at.x, form.weight, form.row_multipliers(self._multipliers))
        primal = form.to_variables(ratios[form.bounds], signed=False)
        dual = 1 / ratios[form.over] + 1 / ratios[form.under]
        for _ in range(4):
            if not self._kkt.factorise(hessian, self._jacobian, primal, dual, shift):
                return None
            step = self._direction(at.rows)
            if step.error < 1e-3:
                break
            shift = max(100 * self._kkt.shift, 1e-6)  # without pivoting, that is what steadies it
        return step if step.error < math.inf else None

    def _direction(self, rows: np.ndarray) -> _Step:
        form, barrier, duals, slacks = self._form, self._barrier, self._duals, self._at.slacks
        push = form.to_variables(barrier / slacks[form.bounds] - self._prices[form.bounds])
        over, under = barrier / duals[form.over], barrier / duals[form.under]
        right = np.concatenate([push - self._lagrangian, over - under - rows])
        solution, error = self._kkt.solve(right)
        x, multipliers = solution[: len(push)], solution[len(push) :]
        over += slacks[form.over] * (multipliers / duals[form.over] - 1)
        under -= slacks[form.under] * (multipliers / duals[form.under] + 1)
        return _Step(x, np.concatenate([form.of_bounds(x), over, under]), multipliers, error)

    def _longest(self, values: np.ndarray, steps: np.ndarray) -> float:
        """The step length that leaves each value a small part of itself."""
        share = min(max(0.99, 1 - self._barrier), 1 - 1e-10)
        return 1 / max((-steps / values).max(initial=0.0) / share, 1.0)

    def _along(self, step: _Step, length: float) -> Iterate:
        at = self._at
        return self._form.iterate(at.x + length * step.x, at.slacks + length * step.slacks)

    def _advance(self, step: _Step) -> float:
        """The line search. Returns the length of the step that it took."""
        at, merit = self._at, self._merit(self._at)
        slope = self._gradient @ step.x + (self._prices - self._barrier / at.slacks) @ step.slacks
        length = self._longest(at.slacks, step.slacks)
        if length < 0.3:
            reach, weight = min(_BOLD * length, 1.0), 0.1 * self._price
            new = self._projected(step, reach)
            gain = merit - self._merit(new) + weight * (at.infeasibility - new.infeasibility)
            hoped = length * max(weight * at.infeasibility - slope, 0.0)
            if gain > hoped and new.infeasibility < 1e4 * self._first_infeasibility:
                self._filter = []
                return self._move(new, step, reach)
        negligible = (np.abs(step.x) <= 1e-12 * (1 + np.abs(at.x))).all()
        for trial in range(12):
            new = self._along(step, length)
            if self._accepts(new, merit, slope, length) or (
                negligible and new.objective < math.inf
            ):
                return self._move(new, step, length)
            if not trial and at.infeasibility <= new.infeasibility < math.inf:
                corrected = self._direction(at.rows + (length - 1) * at.residual + new.residual)
                share = self._longest(at.slacks, corrected.slacks)
                if self._accepts(new := self._along(corrected, share), merit, slope, length):
                    return self._move(new, corrected, share)
            length /= 2 if trial < 3 else 4
        return 0.0

    def _projected(self, step: _Step, length: float) -> Iterate:
        """Each slack stops short of zero by itself, so that many can get there in one step."""
        form, at = self._form, self._at
        wanted = at.slacks + length * step.slacks
        slacks = np.maximum(wanted, 0.05 * at.slacks)
        move = length * step.x + form.to_variables((slacks - wanted)[form.bounds])
        slacks[form.bounds] = at.slacks[form.bounds] + form.of_bounds(move)
        return form.iterate(at.x + move, slacks)

    def _accepts(self, new: Iterate, merit: float, slope: float, length: float) -> bool:
        value, miss, old = self._merit(new), new.infeasibility, self._at.infeasibility
        if not (miss < 1e4 * self._first_infeasibility and math.isfinite(value)):
            return False
        if any(miss >= infeasibility and value >= level for infeasibility, level in self._filter):
            return False
        merit += 1e-14 * (abs(merit) + 1)  # rounding
        nearly_feasible = old <= 1e-4 * self._first_infeasibility
        if nearly_feasible and slope < 0 and length * min(-slope, 1e100) ** 2.3 > old**1.1:
            return value <= merit + 1e-8 * length * slope
        entry = (1 - 1e-5) * old, merit - 1e-8 * old
        if miss > entry[0] and value > entry[1]:
            return False
        self._filter.append(entry)
        return True

    def _move(self, new: Iterate, step: _Step, length: float) -> float:
        bounds, duals, barrier = self._form.bounds, self._duals, self._barrier
        wanted = (barrier - duals[bounds] * step.slacks[bounds]) / self._at.slacks[bounds]
        change = np.concatenate([wanted - duals[bounds], -step.multipliers, step.multipliers])
        duals += self._longest(duals, change) * change
        centre = barrier / new.slacks[bounds]
        duals[bounds] = np.minimum(np.maximum(duals[bounds], 1e-10 * centre), 1e10 * centre)
        self._at = new
        return length
