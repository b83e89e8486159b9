"""The interior point method of Wächter and Biegler, for a local solve that stands alone.

It holds the rows from its first step, which on most models takes fewer iterations than elastic rows
do. It departs from the paper in two ways. Feasibility is restored by steps of Levenberg and
Marquardt. And a start at or near an optimum begins with a barrier that is as low as at the end.
"""

from typing import NamedTuple

import numpy as np

from pyomo_cbs.search.core import costs
from pyomo_cbs.search.nlp.barrier import kernels
from pyomo_cbs.search.nlp.barrier.filter import (
    CLOSE,
    Filter,
    Standing,
    boundary_share,
    least_barrier,
    next_barrier,
)
from pyomo_cbs.search.nlp.barrier.newton import NewtonSystem, lagrangian_of
from pyomo_cbs.search.nlp.barrier.strict import Iterate, Strict
from pyomo_cbs.search.nlp.subproblem import Subproblem

# The first barrier parameter, and the push from the bounds. A start that meets its equalities, such
# as a converged flowsheet, is disturbed less.
_FROM_ANYWHERE, _FROM_FEASIBLE = (0.1, 1e-2), (1e-3, 1e-4)
_RESTING, _LARGEST_WARM = 1e-9, 1e-4  # barrier parameters
_WARM_SHARE = 1e-3  # of the miss of a warm start; that is its barrier parameter, between those two
_HURRY = 1e-4  # what is left of that after a full step
_CONVERGED, _STATIONARY = 1e-5, 1e-3  # the miss and the projected gradient of a solver's result
_WARM_ITERATIONS = 30  # a start that needs more was not near an optimum
_LARGEST_ESTIMATE = 1e3  # of the first multipliers
_TOLERANCE, _ACCEPTABLE, _LAST_TRIES = 1e-8, 1e-6, 6  # errors; iterations between the two
_INACCURATE = 1e-2  # the error of a solution for which it is worth pivoting
_TRIALS, _CORRECTIONS = 20, 3  # in a line search
_BARRED = 5  # iterations on end in which the filter shortens the step; it is then cleared
_RESTORING, _RESTORATIONS = 60, 12  # steps in one restoration, and restorations
_STALLED = 1e-2  # the length of a step, below which the multipliers are examined for a conflict
_FAINT = 1e-2  # of the largest multiplier; a row or a slope with less has no part in that
_NONE = np.zeros(0)


class _Step(NamedTuple):
    point: np.ndarray
    slacks: np.ndarray
    multipliers: np.ndarray
    error: float
    longest: float  # the length that leaves each slack a small part of itself
    slope: float  # of the merit


class StrictRun:
    """It pauses when the step of its search is over, and is then the problem's `paused` run."""

    def __init__(self, problem: Subproblem, start: np.ndarray) -> None:
        """It starts from the problem's multipliers too, if there are any."""
        self._form = form = Strict(problem)
        self._problem, self._box, self._system = problem, form.box, NewtonSystem(form)
        problem.point_work = costs.barrier_point(len(problem.rows))
        self._start = form.completed(start)
        residual = form.iterate(self._start, _NONE).residual
        self._miss = float(np.abs(residual).max(initial=0.0))
        if problem.multipliers is not None:
            barrier = float(np.clip(_WARM_SHARE * self._miss, _RESTING, _LARGEST_WARM))
            self._begin_warm(form.own_multipliers(problem.multipliers), barrier)
        elif not form.has_objective:
            self._begin_warm(np.zeros(form.count), _RESTING)
        elif self._miss > _CONVERGED or not self._begin_if_stationary():
            self._begin_cold()

    def _begin(self, point: np.ndarray, slacks: np.ndarray, barrier: float, is_warm: bool) -> None:
        self._at, self._barrier, self._is_warm = self._form.iterate(point, slacks), barrier, is_warm
        self._filter = Filter(self._at.infeasibility)
        self._iteration = self._last_tries = self._barred = self._restorations = 0
        self._system.restart()

    def _begin_cold(self) -> None:
        form = self._form
        is_feasible = self._miss <= _CONVERGED and form.count > len(form.inequalities)
        barrier, push = _FROM_FEASIBLE if is_feasible else _FROM_ANYWHERE
        x = self._box.pushed_inside(self._start, push)[0][: self._problem.size]
        self._begin(*self._box.pushed_inside(form.completed(x), push), barrier, is_warm=False)
        self._duals = (
            np.minimum(1.0, barrier / self._at.slacks)
            if is_feasible
            else np.ones(len(self._at.slacks))
        )
        self._estimate_multipliers()

    def _begin_warm(self, multipliers: np.ndarray, barrier: float) -> None:
        """Each slack and its dual begin on the central path."""
        self._multipliers = multipliers
        self._differentiate(self._start)
        pressures = np.maximum(self._box.of_bounds(self._lagrangian), barrier**0.5)
        self._begin(
            *self._box.pushed_inside(self._start, barrier / pressures), barrier, is_warm=True
        )
        self._duals = barrier / self._at.slacks

    def _begin_if_stationary(self) -> bool:
        """A feasible start may be the result of another solve."""
        problem = self._problem
        self._begin_warm(np.zeros(self._form.count), _RESTING)
        if self._form.count:
            self._differentiate(self._at.point)
            if not self._factorise(self._curvatures() + 1.0, None):
                return False
            step = self._direction(np.zeros(self._form.count))
            move, multipliers = step.point, step.multipliers
        else:
            move = np.clip(self._start - self._gradient, problem.lower, problem.upper) - self._start
            multipliers = _NONE
        if is_stationary := bool(np.abs(move).max() <= _STATIONARY):
            self._begin_warm(multipliers, _RESTING)
        return is_stationary

    def _estimate_multipliers(self) -> None:
        """By least squares, unless they come out large."""
        form, size = self._form, self._problem.size
        self._multipliers = np.zeros(form.count)
        if not (form.count and np.isfinite(self._at.infeasibility + self._at.objective)):
            return
        self._differentiate(self._at.point)
        if self._factorise(np.ones(self._box.size), None):
            slopes = self._box.to_variables(self._duals) - self._lagrangian
            right = np.concatenate([slopes[:size], np.zeros(form.count)])
            right[size + form.inequalities] = slopes[size:]
            estimate = self._system.solve(right)[0][size:]
            if np.abs(estimate).max() <= _LARGEST_ESTIMATE:
                self._multipliers = estimate

    def solve(self, iterations: int) -> tuple[np.ndarray, bool]:
        """The last point, and whether it is an optimum. If so, the problem gets its multipliers."""
        problem, patience, is_done = self._problem, self._system.patience, False
        if self._is_warm:
            is_done = self._iterate(_WARM_ITERATIONS * patience)
            if not (is_done or problem.limits.step_over):
                self._begin_cold()
        is_done = is_done or self._iterate(iterations * patience)
        problem.multipliers = self._form.plain_multipliers(self._multipliers) if is_done else None
        if not is_done and problem.limits.step_over:
            problem.paused = self
        return self._at.point[: problem.size], is_done

    def _iterate(self, iterations: int) -> bool:
        while self._iteration < iterations and not self._problem.limits.step_over:
            at = self._at
            if not np.abs(at.point).max() + at.infeasibility + abs(at.objective) < 1e30:
                break
            self._differentiate(at.point)
            if self._update_barrier():
                return True
            self._iteration += 1
            step = self._newton_step()
            moved = step is not None and self._advance(step)
            if moved < _STALLED and self._problem.suspect and len(rows := self._conflicting()):
                self._problem.suspect(rows)
            if self._is_warm and moved == 1:  # no bound is in the way, so the barrier is not needed
                self._hurry()
            if not moved and (self._is_warm or not self._restore()):
                return self._last_tries > 0 and self._is_feasible()
        return False

    def _conflicting(self) -> np.ndarray:
        """Where there is no point, the multipliers grow along a Farkas ray of the rows' tangents.

        These are its constraints, if no move to the bounds makes up for what they miss.
        """
        form, box, sizes = self._form, self._box, np.abs(self._multipliers)
        least = _FAINT * sizes.max(initial=0.0)
        if not least > np.abs(self._gradient).max():  # the objective still has a say
            return _NONE
        ray = np.where(sizes > least, self._multipliers, 0.0)
        own = lagrangian_of(form, 0 * self._gradient, self._jacobian, ray)
        slopes = np.concatenate([own, -ray[form.inequalities]])
        pressures = np.maximum(box.of_bounds(slopes), 0.0)
        is_held = np.abs(slopes - box.to_variables(pressures)).max() <= 10 * least
        if not (is_held and ray @ self._at.residual > pressures @ self._at.slacks):
            return _NONE
        return self._problem.own_rows[1:][ray != 0] - 1

    def _hurry(self) -> None:
        if self._barrier > self._least:
            self._barrier = max(_HURRY * self._barrier, self._least)
            self._filter.clear()

    def _differentiate(self, point: np.ndarray) -> None:
        form, multipliers = self._form, self._multipliers
        self._gradient, self._jacobian = form.derivatives(point[: self._problem.size])
        own = lagrangian_of(form, self._gradient, self._jacobian, multipliers)
        self._lagrangian = np.concatenate([own, -multipliers[form.inequalities]])

    def _is_feasible(self) -> bool:
        return not self._problem.excess_violation(self._at.point[: self._problem.size])

    def _update_barrier(self) -> bool:
        """Lower it if its problem is solved. True at the end."""
        problem, box, at, duals = self._problem, self._box, self._at, self._duals
        primal = np.abs(at.residual).max(initial=0.0)
        if not self._form.has_objective and primal <= 1e-2 * _TOLERANCE and self._is_feasible():
            self._multipliers = 0 * self._multipliers
            return True
        dual, total, lowest, highest = kernels.optimality(
            self._lagrangian, box.bounded, box.sides, at.slacks, duals, np.empty(box.size)
        )
        mean = (np.abs(self._multipliers).sum() + total) / (self._form.count + len(duals) + 1)
        scale, size = max(mean / 100, 1.0), problem.weights[0] * problem.usual_slopes[0]
        dual, least = dual / scale, least_barrier(max(abs(at.objective), size), len(duals))
        self._least = least
        while True:
            barrier = self._barrier
            centrality = max(highest - barrier, barrier - lowest, 0.0) / scale
            error, is_central = max(primal, dual), centrality <= CLOSE * barrier
            if barrier <= least:
                self._last_tries += bool(error <= _ACCEPTABLE and centrality <= _RESTING * CLOSE)
                is_exact = error <= _TOLERANCE and is_central and self._is_feasible()
                return is_exact or self._last_tries > _LAST_TRIES
            if error > max(CLOSE * barrier, _TOLERANCE) or not is_central:
                self._last_tries += bool(error <= _ACCEPTABLE and is_central)
                if self._last_tries <= _LAST_TRIES // 2:  # or else rounding keeps the error up
                    return False
            self._barrier, self._last_tries = next_barrier(barrier, least), 0
            self._filter.clear()

    def _curvatures(self) -> np.ndarray:
        """Those of the barrier."""
        curvatures = np.zeros(self._box.size)
        kernels.diagonal(self._box.bounded, self._at.slacks, self._duals, curvatures, _NONE)
        return curvatures

    def _factorise(self, curvatures: np.ndarray, shift: float | None, give: float = 0.0) -> bool:
        """With no `shift`, the Hessian is left out. Rows may `give` way, as in least squares."""
        form, size = self._form, self._problem.size
        self._stiffness, dual = curvatures[size:] + 1e-20, np.full(form.count, give)
        dual[form.inequalities] += 1 / self._stiffness
        if shift is None:
            return self._system.factorise_flat(self._jacobian, curvatures[:size], dual)
        return self._system.factorise(curvatures[:size], dual, shift)

    def _newton_step(self) -> _Step | None:
        at, system, size, step = self._at, self._system, self._problem.size, None
        is_shortest = self._is_warm and not self._form.has_objective
        curvatures, shift, give = self._curvatures(), 0.0, 0.0
        if is_shortest:  # nothing is gained by moving further than the rows ask
            curvatures += 1.0
        derivatives = self._gradient, self._jacobian, self._multipliers, self._lagrangian[:size]
        system.move(at.point[:size], *derivatives)
        for _ in range(5):
            if not self._factorise(curvatures, shift, give):
                break
            step = self._direction(at.residual)
            if step.error < _INACCURATE:
                break
            if system.pivot():
                continue
            if not give and self._form.count:  # the rows may depend on each other
                give = 1e-8 * self._barrier**0.25
            else:
                shift = max(100 * system.shift, 1e-6)
        return step if step and step.error < np.inf else None

    def _direction(self, residual: np.ndarray) -> _Step:
        form, box, size, barrier = self._form, self._box, self._problem.size, self._barrier
        state = box.bounded, box.sides, self._at.slacks, self._duals, barrier * box.damping, barrier
        pull, slacks = np.empty(box.size), np.empty(len(self._duals))
        kernels.right_side(self._lagrangian, _NONE, *state, pull)
        right = np.concatenate([pull[:size], -residual])
        right[size + form.inequalities] += pull[size:] / self._stiffness
        solution, error = self._system.solve(right)
        x, multipliers = solution[:size], solution[size:]
        point = np.concatenate(
            [x, (pull[size:] + multipliers[form.inequalities]) / self._stiffness]
        )
        fall, slope = kernels.slack_steps(point, _NONE, *state, slacks)
        longest = 1 / max(fall / boundary_share(barrier), 1.0)
        return _Step(point, slacks, multipliers, error, longest, slope + self._gradient @ x)

    def _barrier_terms(self, at: Iterate) -> float:
        return self._barrier * (self._box.damping @ at.slacks - at.logarithms)

    def _standing(self, at: Iterate) -> Standing:
        return Standing(at.infeasibility, at.objective + self._barrier_terms(at))

    def _along(self, step: _Step, length: float) -> Iterate:
        at = self._at
        return self._form.iterate(at.point + length * step.point, at.slacks + length * step.slacks)

    def _advance(self, step: _Step) -> float:
        """The line search. Returns the length of the step that it took."""
        at, old, length, is_barred = self._at, self._standing(self._at), step.longest, False
        is_tiny = (np.abs(step.point) <= 1e-12 * (1 + np.abs(at.point))).all()
        for trial in range(_TRIALS):
            new = self._along(step, length)
            standing = self._standing(new)
            if self._filter.accepts(old, standing, step.slope, length) or (
                is_tiny and np.isfinite(sum(standing))
            ):
                self._barred = (self._barred + 1) * is_barred
                if self._barred >= _BARRED:
                    self._barred = 0
                    self._filter.clear()
                return self._move(new, step, length)
            is_barred = self._filter.bars(standing) and standing.infeasibility < self._filter.most
            if not trial and (corrected := self._correct(step, new, old)):
                return corrected
            length /= 2
            if length < 1e-6 * step.longest or (length < 1e-7 and step.slope >= 0):
                break
        return 0.0

    def _correct(self, step: _Step, new: Iterate, old: Standing) -> float:
        """Second-order corrections, for a step that the rows' curvature has spoiled."""
        if not old.infeasibility <= new.infeasibility < np.inf or not new.infeasibility:
            return 0.0
        residual, length = self._at.residual, step.longest
        for _ in range(_CORRECTIONS):
            before, residual = new.infeasibility, length * residual + new.residual
            corrected = self._direction(residual)
            new = self._along(corrected, length := corrected.longest)
            if self._filter.accepts(old, self._standing(new), step.slope, step.longest):
                return self._move(new, corrected, length)
            if not new.infeasibility < 0.99 * before:
                break
        return 0.0

    def _move(self, new: Iterate, step: _Step, length: float) -> float:
        duals, barrier = self._duals, self._barrier
        steps = self._at.slacks, step.slacks, new.slacks, _NONE
        kernels.move_duals(*steps, barrier, boundary_share(barrier), duals, np.empty(len(duals)))
        self._at, self._multipliers = new, self._multipliers + length * step.multipliers
        return length

    def _restore(self) -> bool:
        """Lower the infeasibility until the filter takes the point. False if that fails."""
        first, barrier, form = self._at, self._barrier, self._form
        self._restorations += 1
        if self._restorations > _RESTORATIONS or not first.infeasibility > 1e-2 * _TOLERANCE:
            return False
        self._filter.add(self._standing(first))
        damping = 1e-2
        for _ in range(_RESTORING):
            if self._problem.limits.step_over or (damping := self._lessen(damping)) > 1e8:
                break
            self._barrier = barrier
            at = self._at
            is_lower = at.infeasibility < 0.5 * first.infeasibility
            if is_lower and not self._filter.bars(self._standing(at)):
                self._duals = np.minimum(barrier / at.slacks, _LARGEST_ESTIMATE)
                self._multipliers = np.zeros(form.count)
                self._system.restart()
                return True
        self._barrier = barrier
        return False

    def _lessen(self, damping: float) -> float:
        """One damped step on the squared residuals, within the box. Returns the next damping."""
        at, form = self._at, self._form
        squares = at.residual @ at.residual / 2
        self._multipliers = np.zeros(form.count)
        self._differentiate(at.point)
        self._gradient, self._lagrangian = 0 * self._gradient, 0 * self._lagrangian
        self._barrier = 0.01 * squares / (len(at.slacks) + 1)
        # A variable that the residuals press on its bound is held by a dual of that size.
        own = lagrangian_of(form, self._gradient, self._jacobian, at.residual)
        pressures = self._box.of_bounds(np.concatenate([own, -at.residual[form.inequalities]]))
        self._duals = np.maximum(self._barrier / at.slacks, pressures)
        self._iteration += 1
        if not self._factorise(self._curvatures() + damping * (2 * squares) ** 0.5, None, 1.0):
            return np.inf
        step = self._direction(at.residual)
        for trial in range(6):
            new = self._along(step, step.longest / 2**trial)
            merit = new.residual @ new.residual / 2 + self._barrier_terms(new)
            if merit < squares + self._barrier_terms(at) and np.isfinite(new.objective):
                self._at = new
                return max(damping * (4.0 if trial else 0.2), 1e-10)
        return 100 * damping
