"""From a point to a local optimum: scaling, the solvers, and second tries."""

import contextlib
import copy
import functools
import math
from collections import deque
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from pyomo_cbs.backends.library import BackendError, UnsuitableError
from pyomo_cbs.search.core import costs
from pyomo_cbs.search.core.functions import NlpEvaluator, NlpFunctions
from pyomo_cbs.search.core.limits import Limits
from pyomo_cbs.search.nlp import uno
from pyomo_cbs.search.nlp.blas import one_blas_thread
from pyomo_cbs.search.nlp.choice import (
    ELASTIC,
    INTERIOR,
    LARGE,
    OWN,
    STRICT,
    choose_solvers,
    is_sparse,
)
from pyomo_cbs.search.nlp.emphasis import Emphasis
from pyomo_cbs.search.nlp.faint import faint_coefficients, natural_sizes
from pyomo_cbs.search.nlp.subproblem import Stop, Subproblem, Workspace

Solver = Callable[[Subproblem, np.ndarray, int], tuple[np.ndarray, bool]]

_STEEPEST = 100.0  # rows are scaled down to this slope
_NEARLY = 1e-5  # a scaled miss below this may be rounding, and is worth a second try
# Who goes on from where a solver stalls. The filter method can cycle where the funnel method does
# not, and an interior point method crawls over the last digits where there is no interior.
_SUCCESSORS = {"filter": "funnel", **dict.fromkeys(INTERIOR, "filter")}
_BARRIER_ITERATIONS = 300
_BESIDE = _NARROW = 1e-3  # of each variable
_MOST_PAUSED = 2  # runs, and linear systems, that are kept
_UNSEEN = 8  # Uno may take as long as so many of our factorisations between two looks at the clock


def _slsqp(problem: Subproblem, start: np.ndarray, iterations: int) -> tuple[np.ndarray, bool]:
    from pyomo_cbs.search.nlp import slsqp  # SciPy's LAPACK loads slowly

    with one_blas_thread():
        return slsqp.solve(problem, start, iterations)


def _barrier(
    problem: Subproblem, start: np.ndarray, iterations: int, opening: str
) -> tuple[np.ndarray, bool]:
    from pyomo_cbs.search.nlp import barrier  # SciPy's matrices load slowly

    return barrier.solve(problem, start, iterations, opening)


def _interior(problem: Subproblem, start: np.ndarray, iterations: int) -> tuple[np.ndarray, bool]:
    if problem.size > LARGE and math.isfinite(problem.limits.clock.limit):
        from pyomo_cbs.search.nlp import barrier

        if barrier.seconds_to_factorise(problem) * _UNSEEN > problem.limits.clock.remaining():
            raise UnsuitableError
    return uno.solve(problem, start, iterations, "ipopt")


SOLVERS: dict[str, Solver] = {
    "filter": functools.partial(uno.solve, preset="filtersqp"),
    "funnel": functools.partial(uno.solve, preset="funnelsqp"),
    "interior": _interior,
    "slsqp": _slsqp,
    **{name: functools.partial(_barrier, opening=name) for name in OWN},
}


class NlpResult(NamedTuple):
    point: np.ndarray
    converged: bool  # to a stationary point, which may be one of least violation
    multipliers: np.ndarray | None = None  # of each row in the Lagrangian, after a `STRICT` run


class _Paused(NamedTuple):
    task: tuple[Any, ...]
    points: tuple[np.ndarray, np.ndarray]  # its start, and its result so far
    problem: Subproblem


class NlpSolver:
    """One thread's local searches on some functions."""

    def __init__(
        self,
        functions: NlpFunctions,
        limits: Limits,
        random: Callable[[], np.random.Generator],
        systems: deque[Any] | None = None,
        evaluator: NlpEvaluator | None = None,
    ) -> None:
        """`systems` are those that another solver has kept for functions of the same pattern."""
        self.functions, self._limits = functions, limits
        self.evaluator = evaluator or functions.evaluator(limits.clock.expired)
        systems = deque(maxlen=_MOST_PAUSED) if systems is None else systems
        self._workspace = Workspace(functions, self.evaluator, limits, random, systems)
        size, rows = len(self.evaluator.point), len(functions.lower)
        self._emphasis = Emphasis(rows)
        self._faint = faint_coefficients(functions, size)
        self._has_faint = self._faint.any() and functions.sizes is None
        self._steepest = 0.0  # the objective's largest derivative at any start
        # For when the usual one fails.
        self.thorough_solver = "central" if is_sparse(size, rows) else "interior"
        self._paused: deque[_Paused] = deque(maxlen=_MOST_PAUSED)

    def on_conflict(self, suspect: Callable[[np.ndarray], None]) -> None:
        """Whom a `STRICT` run tells of constraints that seem to have no point in common."""
        self._workspace = self._workspace._replace(suspect=suspect)

    def max_violation(self, point: np.ndarray, rows: np.ndarray | slice = slice(None)) -> float:
        """The most by which a point passes the limits that local searches aim for."""
        self.evaluator.point[:] = point
        values, functions = self.evaluator.values(), self.functions
        most = np.maximum(functions.lower - values, values - functions.upper)[rows].max()
        return math.inf if math.isnan(most) else max(most, 0.0)

    def solve_nlp(
        self,
        point: np.ndarray,
        lower: np.ndarray,
        upper: np.ndarray,
        solver: str | None = None,
        iterations: int = 100,
        rough: bool = False,
        rows: np.ndarray | None = None,
        multipliers: np.ndarray | None = None,
    ) -> NlpResult:
        """Where a gradient method ends. Any variable whose bounds differ moves, discrete or not.

        A `rough` search spends no second try on the last digits. With `rows`, which count from 1,
        the other constraints are left out. The barrier method pauses at the end of a step, and
        goes on if it is called again with the same start, or with the point that it gave.
        """
        limits, task = self._limits, (solver, lower, upper, rows)
        problem = self._resumed(task, point)
        if problem is None:
            problem = Subproblem(self._workspace, point, lower, upper, rows)
            problem.multipliers = None if multipliers is None else multipliers[problem.own_rows]
            limits.local_searches += 1
            limits.charge(costs.nlp_setup(len(self.functions.rows)))
        best = NlpResult(
            point if problem.paused else problem.point(problem.start), not problem.size
        )
        if not problem.size:
            limits.spend(min(1, limits.remaining))
            return best
        solver = choose_solvers(problem, solver)[0]
        iterations *= 5 if problem.size > LARGE else 1
        with contextlib.suppress(Stop):
            for result in self._tries(problem, solver, iterations, rough):
                best = result
        if problem.paused:
            self._paused.append(_Paused(copy.deepcopy(task), (point.copy(), best.point), problem))
        return best

    def _resumed(self, task: tuple[Any, ...], point: np.ndarray) -> Subproblem | None:
        for place, paused in enumerate(self._paused):
            is_at = any(np.array_equal(point, each) for each in paused.points)
            if is_at and all(map(np.array_equal, task, paused.task)):
                del self._paused[place]
                paused.problem.resume()
                return paused.problem
        return None

    def _tries(
        self, problem: Subproblem, name: str, iterations: int, rough: bool
    ) -> Iterator[NlpResult]:
        """Yields ever better points."""
        limits, x = self._limits, problem.start if problem.paused else self._defined(problem)
        if x is None:
            return
        if not problem.paused:
            x = problem.back_off(x)
            problem.emphasis = self._emphasis.weights[problem.own_rows]
        precise, reweighed, standing = False, False, (math.inf, math.inf)
        is_large = problem.size > LARGE or (
            name in INTERIOR and is_sparse(problem.size, len(problem.weights))
        )
        for attempt in range(5):
            x = x if problem.paused else self._scale(problem, x, precise, name == STRICT)
            weight = problem.weights[0]
            x, converged = self._run(problem, name, x, iterations)
            if limits.stopped:
                if not attempt:
                    yield NlpResult(problem.point(x), False)
                return
            excess = problem.excess_violation(x)
            value = problem.values(x)[0] / weight
            if (excess, value - 1e-9 * abs(value) * converged) <= standing:
                standing = excess, value
                has_multipliers = converged and name == STRICT
                multipliers = problem.all_multipliers(x) if has_multipliers else None
                yield NlpResult(problem.point(x), converged, multipliers)
            if reweighed and not excess:
                reweighed = False
                self._emphasis.keep(problem)
            if limits.step_over or excess == math.inf or np.abs(x * problem.units).max() > 1e19:
                return
            if not converged:
                if attempt or name not in _SUCCESSORS or name == STRICT or is_large:
                    return
                name = _SUCCESSORS[name]
            elif excess:
                nearly = problem.excess_violation(x, weighted=True) <= _NEARLY
                if not nearly and name in ELASTIC and self._emphasis.raise_missed(problem, x):
                    name, reweighed = "barrier", True
                    continue
                if not nearly or (rough and excess < 1e-5):
                    return
                if precise:
                    problem.aim_inside(x)
                precise = True
            elif weight > (1e-5 if rough or name == STRICT else 1e-3) * _STEEPEST / max(
                problem.gradient_norms(x)[0], _STEEPEST
            ):
                return  # otherwise the start was so steep that the accuracy is poor here

    def _run(
        self, problem: Subproblem, wanted: str, start: np.ndarray, iterations: int
    ) -> tuple[np.ndarray, bool]:
        self._limits.charge(costs.NLP_CALL)
        for name in choose_solvers(problem, wanted):
            if not problem.paused:
                problem.point_work = self._point_work(problem, name)
            if name in OWN:
                iterations = max(iterations, _BARRIER_ITERATIONS)
            with contextlib.suppress(BackendError, UnsuitableError):
                return SOLVERS[name](problem, start, iterations)
        return start, False

    def _point_work(self, problem: Subproblem, name: str) -> float:
        hessian = None if name == "slsqp" else self.functions.hessian()
        second: tuple[float, int] = (hessian.instructions, len(hessian.rows)) if hessian else (0, 0)
        derivatives = costs.nlp_derivatives(self.functions.instructions, *second, problem.size)
        name = "interior" if name in INTERIOR else name  # the barrier charges its own, if it runs
        algebra = costs.nlp_algebra(name, problem.size, len(problem.weights), len(problem.rows))
        return derivatives + algebra

    def _defined(self, problem: Subproblem) -> np.ndarray | None:
        """The start, or a point near it where every function is defined."""
        x = problem.start
        reach = np.minimum(problem.upper - problem.lower, np.clip(np.abs(x), 1.0, 1e100))
        for share in (1e-6, 1e-4, 1e-2, 0.1, 0.3, 1, 1, 1, 1, 0):
            if math.isfinite(problem.values(x).sum()):
                return x
            if not np.isfinite(problem.start).all():
                break
            lower = np.maximum(problem.lower, problem.start - share * reach)
            x = problem.random().uniform(
                lower, np.minimum(problem.upper, problem.start + share * reach)
            )
        return None

    def _scale(
        self, problem: Subproblem, x: np.ndarray, precise: bool, is_single: bool
    ) -> np.ndarray:
        sizes = np.maximum(np.abs(x), problem.usual_units / problem.units)
        if self._has_faint:
            sizes = np.maximum(sizes, natural_sizes(problem, x, self._faint))
        ranges = problem.upper - problem.lower
        if is_single:  # its first barrier and duals suit the user's units, unless those are odd
            ranges[ranges > _NARROW * sizes] = math.inf
        sizes = np.minimum(ranges, sizes)
        x = problem.rescale(x, problem.units * np.exp2(np.round(np.log2(np.maximum(sizes, 1e-30)))))
        gradient_norms = problem.gradient_norms(x)
        weights = _STEEPEST / np.maximum(gradient_norms, _STEEPEST * problem.usual_slopes)
        if precise:
            weights[1:] = np.maximum(weights[1:], 1e-2)
        # An objective that is flat at every start is merely small, and is scaled up.
        self._steepest = max(self._steepest, gradient_norms[0])
        if is_single and self._steepest < problem.usual_slopes[0]:  # it may start at its optimum
            beside = np.clip(
                x + np.resize([_BESIDE, -_BESIDE], len(x)), problem.lower, problem.upper
            )
            self._steepest = max(self._steepest, problem.gradient_norms(beside)[0])
        if 1e-100 < self._steepest < problem.usual_slopes[0]:
            weights[0] = 1 / self._steepest
        problem.weigh(weights)
        return x
