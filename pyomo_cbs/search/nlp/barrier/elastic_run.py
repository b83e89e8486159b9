"""A primal-dual interior point method on elastic rows, for many quick solves of sparse problems.

It needs no restoration phase: where it is stuck the slacks take up the residual, and an infeasible
problem ends at a point of least violation.
"""

import math
from typing import NamedTuple

import numpy as np

from pyomo_cbs.search.core import costs
from pyomo_cbs.search.nlp.barrier import kernels
from pyomo_cbs.search.nlp.barrier.elastic import Elastic, Iterate
from pyomo_cbs.search.nlp.barrier.filter import (
    ACCURACY,
    CLOSE,
    Filter,
    Standing,
    boundary_share,
    least_barrier,
    next_barrier,
)
from pyomo_cbs.search.nlp.barrier.newton import NewtonSystem, lagrangian_of
from pyomo_cbs.search.nlp.subproblem import Subproblem

_RAISE, _HIGHEST_PRICE = 100.0, 1e8
_GENTLE_RAISE, _FULL_PRICE = 10.0, 100.0  # below the latter, a miss is no sign of infeasibility
_LAST_TRIES = 6  # iterations at the least barrier parameter, to meet the rows' tolerances
_STUCK = 1e-3  # a step length
_BOLD = 30.0  # so many times the step to the nearest bound is tried, with projection
_STALL = 30  # iterations among feasible points without a gain


class _Step(NamedTuple):
    x: np.ndarray
    slacks: np.ndarray
    multipliers: np.ndarray
    error: float
    longest: float  # the length that leaves each slack a small part of itself
    slope: float  # of the merit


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


class ElasticRun:
    """It pauses when the step of its search is over, and is then the problem's `paused` run."""

    def __init__(self, problem: Subproblem, start: np.ndarray, opening: str) -> None:
        self._form = form = Elastic(problem, start)
        self._system = NewtonSystem(form)
        problem.point_work = costs.barrier_point(len(problem.rows))
        rows = form.values(start)[1]
        missed = np.where(form.equal, np.abs(rows), rows).max(initial=0.0)
        price, barrier = _first_parameters(opening, missed, problem.random())
        x, distances = form.box.pushed_inside(start, 0.05 * barrier)
        over = np.full(form.count, barrier / price)
        under = np.where(form.equal, over, np.maximum(-form.values(x)[1], 0.05 * barrier))
        slacks = np.concatenate([distances, over, under])
        duals = self._duals = np.clip(barrier / slacks, barrier, min(price / 2, 50.0))
        self._at = form.iterate(x, slacks)
        self._filter = Filter(self._at.infeasibility)
        self._set(price, barrier)
        duals[form.under][form.equal] = price
        duals[form.over] = price - self._multipliers
        self._last_miss, self._last_tries, self._iteration = math.inf, 0, 0
        self._best: tuple[float, np.ndarray, int] = math.inf, start, 0  # feasible; its iteration

    def _set(self, price: float, barrier: float) -> None:
        self._price, self._barrier = price, barrier
        self._prices = self._form.prices(price, barrier)
        self._filter.clear()

    @property
    def _multipliers(self) -> np.ndarray:
        return self._duals[self._form.under] - self._prices[self._form.under]

    def _standing(self, at: Iterate) -> Standing:
        merit = at.objective + self._prices @ at.slacks - self._barrier * at.logarithms
        return Standing(at.infeasibility, merit)

    def solve(self, iterations: int) -> tuple[np.ndarray, bool]:
        """The last point, and whether it came to rest there."""
        form, limits, shift = self._form, self._form.problem.limits, 0.0
        while self._iteration < iterations * self._system.patience:
            at = self._at
            if limits.step_over:
                form.problem.paused = self
            if limits.step_over or not np.abs(at.x).max() + at.infeasibility < 1e30:
                break
            self._gradient, self._jacobian = form.derivatives(at.x)
            if self._update_parameters():
                return at.x, True
            if self._has_stalled():
                return self._best[1], True
            self._iteration += 1
            if (step := self._newton_step(shift)) is None:
                break
            length, shift = self._advance(step), 0.0
            if length >= _STUCK:
                continue
            if self._at.infeasibility > 1e-9 * (1 + form.count):
                self._restore()
            elif not length:  # the direction is poor, and a larger shift turns it downhill
                if self._system.shift > 1e6:
                    break
                shift = max(100 * self._system.shift, 1e-4)
                self._filter.clear()
        return (self._best[1] if self._best[0] < math.inf else self._at.x), False

    def _has_stalled(self) -> bool:
        form, at, (best, _, since) = self._form, self._at, self._best
        if at.objective < best and at.miss < 1e-5 and not form.problem.excess_violation(at.x):
            gains = best - at.objective > 100 * ACCURACY * abs(at.objective)
            self._best = at.objective, at.x, self._iteration if gains else since
        small = self._barrier * len(at.slacks) < 1e-4 * abs(at.objective)
        near = abs(at.objective - best) < 1e-5 * abs(at.objective)
        return small and near and self._iteration > self._best[2] + _STALL

    def _differentiate_lagrangian(self) -> None:
        self._lagrangian = lagrangian_of(
            self._form, self._gradient, self._jacobian, self._multipliers
        )

    def _update_parameters(self) -> bool:
        """Lower the barrier, or raise the price, if this problem is solved. True at the end."""
        form, at, duals = self._form, self._at, self._duals
        self._differentiate_lagrangian()
        dual, scale, lowest, highest = kernels.optimality(
            self._lagrangian,
            form.box.bounded,
            form.box.sides,
            at.slacks,
            duals,
            np.empty(len(at.x)),
        )
        scale = max((np.abs(self._multipliers).sum() + scale) / (100 * form.over.stop + 1), 1.0)
        dual, primal = dual / scale, at.largest_residual
        problem = form.problem
        size = max(abs(at.objective), form.weight * problem.weights[0] * problem.usual_slopes[0])
        least = least_barrier(size, len(duals))
        while True:
            barrier = self._barrier
            centrality = max(highest - barrier, barrier - lowest, 0.0) / scale
            error = max(primal, dual * min(barrier / 1e-7, 1.0), centrality)
            if error > CLOSE * barrier:
                return barrier <= least and centrality < 30 * barrier and self._is_done(dual)
            miss = at.slacks[form.over].sum() + at.slacks[form.under] @ form.equal
            # The barrier alone accounts for a priced miss of its parameter for each slack.
            priced = self._price * miss > 3 * barrier * len(duals) and primal < 0.1 * miss
            if priced and barrier < 1e-5 * self._price and form.problem.excess_violation(at.x):
                return not self._raise_price(miss)
            if barrier <= least:
                return self._is_done(dual)
            self._set(self._price, next_barrier(barrier, least))

    def _is_done(self, dual_error: float) -> bool:
        if dual_error > 1e-7 * CLOSE:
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
        form, at, system = self._form, self._at, self._system
        system.move(at.x, self._gradient, self._jacobian, self._multipliers, self._lagrangian)
        primal, dual = np.zeros(len(at.x)), np.empty(form.count)
        kernels.diagonal(form.box.bounded, at.slacks, self._duals, primal, dual)
        for _ in range(4):
            if not system.factorise(primal, dual, shift):
                return None
            step = self._direction(at.rows)
            if step.error < 1e-3:
                break
            shift = max(100 * system.shift, 1e-6)  # without pivoting, that is what steadies it
        return step if step.error < math.inf else None

    def _direction(self, rows: np.ndarray) -> _Step:
        form, size = self._form, len(self._lagrangian)
        state = (
            form.box.bounded,
            form.box.sides,
            self._at.slacks,
            self._duals,
            self._prices,
            self._barrier,
        )
        right, slacks = np.empty(size + len(rows)), np.empty(len(self._duals))
        kernels.right_side(self._lagrangian, rows, *state, right)
        solution, error = self._system.solve(right)
        x, multipliers = solution[:size], solution[size:]
        fall, slope = kernels.slack_steps(x, multipliers, *state, slacks)
        longest = 1 / max(fall / boundary_share(self._barrier), 1.0)
        return _Step(x, slacks, multipliers, error, longest, slope + self._gradient @ x)

    def _along(self, step: _Step, length: float) -> Iterate:
        at = self._at
        return self._form.iterate(at.x + length * step.x, at.slacks + length * step.slacks)

    def _advance(self, step: _Step) -> float:
        """The line search. Returns the length of the step that it took."""
        at, old = self._at, self._standing(self._at)
        slope, length = step.slope, step.longest
        if length < 0.3:
            reach, weight = min(_BOLD * length, 1.0), 0.1 * self._price
            new = self._projected(step, reach)
            gain = (
                old.merit
                - self._standing(new).merit
                + weight * (at.infeasibility - new.infeasibility)
            )
            hoped = length * max(weight * at.infeasibility - slope, 0.0)
            if gain > hoped and new.infeasibility < self._filter.most:
                self._filter.clear()
                return self._move(new, step, reach)
        negligible = (np.abs(step.x) <= 1e-12 * (1 + np.abs(at.x))).all()
        for trial in range(12):
            new = self._along(step, length)
            if self._filter.accepts(old, self._standing(new), slope, length) or (
                negligible and new.objective < math.inf
            ):
                return self._move(new, step, length)
            if not trial and at.infeasibility <= new.infeasibility < math.inf:
                corrected = self._direction(at.rows + (length - 1) * at.residual + new.residual)
                share = corrected.longest
                new = self._along(corrected, share)
                if self._filter.accepts(old, self._standing(new), slope, length):
                    return self._move(new, corrected, share)
            length /= 2 if trial < 3 else 4
        return 0.0

    def _projected(self, step: _Step, length: float) -> Iterate:
        """Each slack stops short of zero by itself, so that many can get there in one step."""
        form, at = self._form, self._at
        wanted = at.slacks + length * step.slacks
        slacks = np.maximum(wanted, 0.05 * at.slacks)
        move = length * step.x + form.box.to_variables((slacks - wanted)[form.bounds])
        slacks[form.bounds] = at.slacks[form.bounds] + form.box.of_bounds(move)
        return form.iterate(at.x + move, slacks)

    def _move(self, new: Iterate, step: _Step, length: float) -> float:
        duals, barrier = self._duals, self._barrier
        steps = self._at.slacks, step.slacks, new.slacks, step.multipliers
        kernels.move_duals(*steps, barrier, boundary_share(barrier), duals, np.empty(len(duals)))
        self._at = new
        return length
