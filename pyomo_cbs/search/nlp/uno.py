"""Uno: trust-region SQP, or an interior point method for large problems.

Hessians are exact, or else L-BFGS where they are too dense to build.
"""

import functools
import os
import threading
from collections.abc import Callable
from typing import Any

import numpy as np
import unopy

from pyomo_cbs.search.nlp import bqpd
from pyomo_cbs.search.nlp.subproblem import Stop, Subproblem

_ACCURACY = 1e-9
_WINDOW = 12  # iterations
_PRESETS: dict[str, dict[str, Any]] = {
    "filtersqp": {"TR_radius": 1.0},
    "funnelsqp": {"TR_radius": 1.0},
    "ipopt": {"bound_relaxation_factor": 0.0},  # nothing is evaluated outside its bounds
}
_AT_REST = unopy.OptimizationStatus.SUCCESS, unopy.OptimizationStatus.STAGNATION
_lock = threading.Lock()  # Uno's Fortran parts, BQPD and MUMPS, have global state


def _renew_lock() -> None:
    global _lock
    _lock = threading.Lock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_renew_lock)


def _never(*_: Any) -> bool:
    return False


@functools.cache
def _solver(preset: str, exact: bool) -> Any:
    """Kept, because setting up the options takes as long as a short search."""
    solver = unopy.UnoSolver()
    solver.set_preset(preset)
    for name, value in {
        "logger": "SILENT",
        "handle_interrupts": False,  # Ctrl-C ends the whole search, and not just this run
        "hessian_model": "exact" if exact else "LBFGS",
        "primal_tolerance": _ACCURACY,
        **_PRESETS[preset],
    }.items():
        solver.set_option(name, value)
    return solver


class _Progress:
    """Notices an SQP run that cycles or crawls, which would use up all of its iterations.

    It also ends a run that has used up its step.
    """

    def __init__(self, problem: Subproblem, preset: str) -> None:
        self._problem, self._watched = problem, preset != "ipopt"
        self._iteration, self._seconds = 0, problem.context.clock.elapsed()
        self._record: tuple[float, float] | None = None  # the miss and the objective

    def stalled(self, x: np.ndarray) -> bool:
        clock = self._problem.context.clock
        before, self._seconds = self._seconds, clock.elapsed()
        clock.reserve((self._seconds - before) / 2)
        if self._problem.context.limits.step_over:
            return True
        self._iteration += 1
        if not self._watched or self._iteration % _WINDOW:
            return False
        problem = self._problem
        values = problem.values(np.array(x[: problem.size]))
        miss = np.maximum(problem.row_lower - values, values - problem.row_upper).max()
        earlier, self._record = self._record, (miss, values[0])
        if earlier is None:
            return False
        return not (
            1e-7 < miss < 0.7 * earlier[0] or values[0] < earlier[1] - 1e-6 * abs(earlier[1])
        )


def solve(
    problem: Subproblem, start: np.ndarray, iterations: int, preset: str
) -> tuple[np.ndarray, bool]:
    """The last point, and whether the solver came to rest there."""
    failures: list[BaseException] = []

    def guarded(function: Callable[..., Any]) -> Callable[..., Any]:
        # Uno takes an exception for a failed evaluation, so it is kept here and ends the run.
        def call(*arguments: Any) -> Any:
            try:
                return function(*arguments)
            except BaseException as error:
                failures.append(error)
                raise unopy.UserTermination from None

        return call

    hessian = problem.hessian()
    model, progress = _model(problem, start, guarded), _Progress(problem, preset)
    if hessian:
        _add_hessian(model, guarded, *hessian)
    with _lock:
        bqpd.reset()
        solver = _solver(preset, exact=hessian is not None)
        solver.set_option("max_iterations", iterations)
        solver.set_termination_callback(guarded(lambda x, *_: bool(progress.stalled(x))))
        try:
            result = solver.optimize(model)
        except ValueError:  # limits that cross or pass 1e20, or a start that is not finite
            result = None
        finally:
            solver.set_termination_callback(_never)
            # A traceback leads to `model`, whose callbacks lead to this list. The garbage collector
            # cannot see into Uno, so that cycle would keep the whole search alive for good.
            raised = failures.copy()
            failures.clear()
    for failure in raised:
        if not isinstance(failure, Stop):
            raise failure
    if result is None:
        return start, False
    x = np.array(result.primal_solution)[: problem.size]
    if not np.isfinite(x).all():
        return start, False
    converged = result.optimization_status in _AT_REST and not raised
    return np.clip(x, problem.lower, problem.upper), converged


def _model(problem: Subproblem, start: np.ndarray, guarded: Callable[..., Any]) -> Any:
    in_objective, in_rows = np.flatnonzero(problem.rows == 0), np.flatnonzero(problem.rows)
    objective_columns = problem.columns[in_objective]

    def objective(x: np.ndarray, _: object) -> float:
        return problem.values(x)[0]

    def gradient(x: np.ndarray, out: np.ndarray, _: object) -> None:
        out[:] = 0.0
        out[objective_columns] = problem.jacobian(x)[in_objective]

    def constraints(x: np.ndarray, out: np.ndarray, _: object) -> None:
        out[:] = problem.values(x)[1:]

    def jacobian(x: np.ndarray, out: np.ndarray, _: object) -> None:
        out[:] = problem.jacobian(x)[in_rows]

    model = unopy.Model(unopy.PROBLEM_NONLINEAR, problem.size)
    model.set_variables_lower_bounds(problem.lower)
    model.set_variables_upper_bounds(problem.upper)
    model.set_objective(unopy.MINIMIZE, guarded(objective), guarded(gradient))
    if count := len(problem.weights) - 1:
        model.set_constraints(
            count,
            guarded(constraints),
            problem.row_lower[1:],
            problem.row_upper[1:],
            len(in_rows),
            problem.rows[in_rows] - 1,
            problem.columns[in_rows],
            guarded(jacobian),
        )
    model.set_lagrangian_sign_convention(unopy.MULTIPLIER_POSITIVE)
    model.set_initial_primal_iterate(start)
    return model


def _add_hessian(
    model: Any,
    guarded: Callable[..., Any],
    rows: np.ndarray,
    columns: np.ndarray,
    entries: Callable[..., np.ndarray],
) -> None:
    def hessian(
        x: np.ndarray, factor: float, multipliers: np.ndarray, out: np.ndarray, _: object
    ) -> None:
        out[:] = entries(x, factor, multipliers)

    model.set_lagrangian_hessian(len(rows), unopy.LOWER_TRIANGLE, rows, columns, guarded(hessian))
