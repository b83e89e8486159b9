"""Uno: trust-region SQP, or an interior point method for large problems.

Hessians are exact, or else L-BFGS where they are too dense to build.
"""

import functools
import os
import threading
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from pyomo_cbs.backends import bqpd
from pyomo_cbs.backends.library import Library, UnsuitableError

_ACCURACY = 1e-9
_INFINITE = 1e20
_PRESETS: dict[str, dict[str, Any]] = {
    "filtersqp": {"TR_radius": 1.0},
    "funnelsqp": {"TR_radius": 1.0},
    "ipopt": {"bound_relaxation_factor": 0.0},  # nothing is evaluated outside its bounds
}
_AT_REST = "SUCCESS", "STAGNATION"
_lock = threading.Lock()  # Uno's Fortran parts, BQPD and MUMPS, have global state


class Nlp(NamedTuple):
    """Row 0 is the objective. `jacobian` gives the entries at `rows` and `columns`."""

    lower: np.ndarray
    upper: np.ndarray
    row_lower: np.ndarray
    row_upper: np.ndarray
    rows: np.ndarray
    columns: np.ndarray
    values: Callable[[np.ndarray], np.ndarray]
    jacobian: Callable[[np.ndarray], np.ndarray]
    # The Lagrangian's lower triangle: rows, columns, and entries(x, factor, multipliers).
    hessian: tuple[np.ndarray, np.ndarray, Callable[..., np.ndarray]] | None


def _renew_lock() -> None:
    global _lock
    _lock = threading.Lock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_renew_lock)


def _never(*_: Any) -> bool:
    return False


@functools.cache
def _solver(unopy: Any, preset: str, exact: bool) -> Any:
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


def solve(
    problem: Nlp,
    start: np.ndarray,
    iterations: int,
    preset: str,
    should_stop: Callable[[np.ndarray], bool] = _never,
    stop: type[Exception] = StopIteration,
) -> tuple[np.ndarray, bool]:
    """The last point, and whether the solver came to rest there.

    `should_stop` is asked of each iterate. A function may also end the run by raising `stop`.
    """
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

    x = None
    with UNO as unopy, _lock:
        bqpd.reset()
        solver = _solver(unopy, preset, exact=problem.hessian is not None)
        solver.set_option("max_iterations", iterations)
        solver.set_termination_callback(guarded(lambda x, *_: bool(should_stop(x))))
        try:
            result = solver.optimize(_model(unopy, problem, start, guarded))
            x = np.array(result.primal_solution)[: len(start)]
            is_at_rest = result.optimization_status.name in _AT_REST
        except Exception:
            if not failures and _is_within_range(problem, start):
                raise
        finally:
            solver.set_termination_callback(_never)
            # A traceback leads to the model, whose callbacks lead to this list. The collector
            # cannot see into Uno, so that cycle would keep the whole search alive for good.
            raised = failures.copy()
            failures.clear()
    for failure in raised:
        if not isinstance(failure, stop):
            raise failure
    if x is None and not raised:
        raise UnsuitableError
    if x is None or not np.isfinite(x).all():
        return start, False
    return np.clip(x, problem.lower, problem.upper), is_at_rest and not raised


def _is_within_range(problem: Nlp, start: np.ndarray) -> bool:
    """Uno refuses limits that cross, or that it takes for infinite on the wrong side."""
    lower = np.concatenate([problem.lower, problem.row_lower[1:]])
    upper = np.concatenate([problem.upper, problem.row_upper[1:]])
    fits = (lower <= upper) & (lower < _INFINITE) & (upper > -_INFINITE)
    return bool(fits.all() and (np.abs(start) < _INFINITE).all())


def _model(unopy: Any, problem: Nlp, start: np.ndarray, guarded: Callable[..., Any]) -> Any:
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

    model = unopy.Model(unopy.PROBLEM_NONLINEAR, len(start))
    model.set_variables_lower_bounds(problem.lower)
    model.set_variables_upper_bounds(problem.upper)
    model.set_objective(unopy.MINIMIZE, guarded(objective), guarded(gradient))
    if count := len(problem.row_lower) - 1:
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
    if problem.hessian:
        _add_hessian(unopy, model, guarded, *problem.hessian)
    return model


def _add_hessian(
    unopy: Any,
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


def _load() -> Any:
    import unopy

    bqpd.attach(unopy)
    return unopy


def _probe() -> bool:
    """The least (x - 2)^2 with x <= 1 is at 1."""
    zero = np.zeros(1, int)
    problem = Nlp(
        *(np.full(1, -9.0), np.full(1, 9.0), np.full(2, -np.inf), np.array([np.inf, 1.0])),
        *(np.arange(2), np.zeros(2, int)),
        lambda x: np.array([(x[0] - 2) ** 2, x[0]]),
        lambda x: np.array([2 * (x[0] - 2), 1.0]),
        (zero, zero, lambda _, factor, __: np.array([2.0 * factor])),
    )
    x, is_at_rest = solve(problem, np.zeros(1), 20, "filtersqp")
    return is_at_rest and abs(x[0] - 1) < 1e-6


UNO = Library("Uno", "unopy", "SLSQP and our interior point method take over.", _load, _probe)
