"""From a point to a local optimum: scaling, the solvers, and second tries."""

import contextlib
import functools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from pyomo_cbs.backends.library import BackendError, UnsuitableError
from pyomo_cbs.codegen.functions import Evaluator
from pyomo_cbs.search.core import costs
from pyomo_cbs.search.core.context import Context
from pyomo_cbs.search.core.functions import NlpFunctions
from pyomo_cbs.search.core.solutions import Solution
from pyomo_cbs.search.nlp import simplex, uno
from pyomo_cbs.search.nlp.blas import one_blas_thread
from pyomo_cbs.search.nlp.choice import ELASTIC, INTERIOR, LARGE, choose_solvers, is_sparse
from pyomo_cbs.search.nlp.emphasis import Emphasis
from pyomo_cbs.search.nlp.faint import faint_coefficients, natural_sizes
from pyomo_cbs.search.nlp.subproblem import Stop, Subproblem

Solver = Callable[[Subproblem, np.ndarray, int], tuple[np.ndarray, bool]]

_STEEPEST = 100.0  # rows are scaled down to this slope
_NEARLY = 1e-5  # a scaled miss below this may be rounding, and is worth a second try
# Who goes on from where a solver stalls. The filter method can cycle where the funnel method does
# not, and an interior point method crawls over the last digits where there is no interior.
_SUCCESSORS = {"filter": "funnel", **dict.fromkeys(INTERIOR, "filter")}
_BARRIER_ITERATIONS = 300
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
    if problem.size > LARGE and math.isfinite(problem.context.clock.limit):
        from pyomo_cbs.search.nlp import barrier

        if barrier.seconds_to_factorise(problem) * _UNSEEN > problem.context.clock.remaining():
            raise UnsuitableError
    return uno.solve(problem, start, iterations, "ipopt")


SOLVERS: dict[str, Solver] = {
    "filter": functools.partial(uno.solve, preset="filtersqp"),
    "funnel": functools.partial(uno.solve, preset="funnelsqp"),
    "interior": _interior,
    "slsqp": _slsqp,
    **{name: functools.partial(_barrier, opening=name) for name in ELASTIC},
}


class NlpResult(NamedTuple):
    point: np.ndarray
    converged: bool  # to a stationary point, which may be one of least violation


class LocalSolver:
    """A context's local searches. Get it with `context.service(LocalSolver)`."""

    def __init__(self, context: Context, functions: NlpFunctions | None = None) -> None:
        """Other `functions` than those of the problem are for `solve_nlp` alone."""
        self._context, self._features = context, context.features
        self.functions = functions or context.fitness.functions()
        self.evaluator = Evaluator(self.functions, context.clock.expired)
        self._emphasis = Emphasis(len(self.functions.lower))
        self._faint = faint_coefficients(self.functions, self._features.size)
        self._has_faint = self._faint.any()
        self._steepest = 0.0  # the objective's largest derivative at any start
        is_large = is_sparse(self._features.size, len(self.functions.lower))
        self.thorough_solver = "central" if is_large else "interior"  # for when the usual one fails

    def search(
        self,
        point: Sequence[float] | np.ndarray,
        lower: np.ndarray | None = None,
        upper: np.ndarray | None = None,
        solver: str | None = None,
        iterations: int = 100,
        thorough: bool = True,
    ) -> Solution:
        """Descend with the discrete variables fixed, and offer the result to the context.

        Unless it is `thorough`, only a point that leads gets the slow search without derivatives.
        """
        context, features, point = self._context, self._features, np.array(point, float)
        lower = features.lower if lower is None else np.fmax(lower, features.lower)
        upper = features.upper if upper is None else np.fmin(upper, features.upper)
        lower, upper = (np.where(features.discrete, point, bound) for bound in (lower, upper))
        point = np.clip(point, lower, upper)
        if context.limits.stopped:
            return Solution(point, math.inf, math.inf)
        if features.all_discrete:
            return context.try_solution(point)
        end = self.solve_nlp(point, lower, upper, solver, iterations)
        found, free = context.evaluate(end.point), int(np.count_nonzero(lower < upper))
        settled = end.converged and found.feasible and not features.jumps
        if not settled:
            start = context.evaluate(point)
            if start.feasible or features.black_box or not features.smooth:
                found = min(found, start, key=lambda solution: solution.rank)
        if not settled and (features.black_box or not features.smooth):
            # A simplex cannot follow an equality, and crawls in many dimensions.
            worthwhile = thorough or found.rank <= context.incumbent.rank
            if worthwhile and free <= (5 if features.equalities else 30):
                found = simplex.descend(context, found, lower, upper, 2 * iterations * (free + 1))
        context.add_solution(found)
        return found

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
    ) -> NlpResult:
        """Where a gradient method ends. Any variable whose bounds differ moves, discrete or not.

        A `rough` search spends no second try on the last digits. With `rows`, which count from 1,
        the other constraints are left out.
        """
        limits = self._context.limits
        problem = Subproblem(
            self._context, self.evaluator, self.functions, point, lower, upper, rows
        )
        limits.local_searches += 1
        limits.charge(costs.nlp_setup(len(self.functions.rows)))
        best = NlpResult(problem.point(problem.start), converged=not problem.size)
        if not problem.size:
            limits.spend(min(1, limits.remaining))
            return best
        solver = choose_solvers(problem, solver)[0]
        iterations *= 5 if problem.size > LARGE else 1
        with contextlib.suppress(Stop):
            for result in self._tries(problem, solver, iterations, rough):
                best = result
        return best

    def _tries(
        self, problem: Subproblem, name: str, iterations: int, rough: bool
    ) -> Iterator[NlpResult]:
        """Yields ever better points."""
        limits, x = self._context.limits, self._defined(problem)
        if x is None:
            return
        x = problem.back_off(x)
        precise, reweighed, standing = False, False, (math.inf, math.inf)
        problem.emphasis = self._emphasis.weights[problem.own_rows]
        is_large = problem.size > LARGE or (
            name in INTERIOR and is_sparse(problem.size, len(problem.weights))
        )
        for attempt in range(5):
            x = self._scale(problem, x, precise)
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
                yield NlpResult(problem.point(x), converged)
            if reweighed and not excess:
                reweighed = False
                self._emphasis.keep(problem)
            if limits.step_over or excess == math.inf or np.abs(x * problem.units).max() > 1e19:
                return
            if not converged:
                if attempt or name not in _SUCCESSORS or is_large:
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
            elif weight > (1e-5 if rough else 1e-3) * _STEEPEST / max(
                problem.gradient_norms(x)[0], _STEEPEST
            ):
                return  # otherwise the start was so steep that the accuracy is poor here

    def _run(
        self, problem: Subproblem, wanted: str, start: np.ndarray, iterations: int
    ) -> tuple[np.ndarray, bool]:
        self._context.limits.charge(costs.NLP_CALL)
        for name in choose_solvers(problem, wanted):
            problem.point_work = self._point_work(problem, name)
            if name in ELASTIC:
                iterations = max(iterations, _BARRIER_ITERATIONS)
            with contextlib.suppress(BackendError, UnsuitableError):
                return SOLVERS[name](problem, start, iterations)
        return start, False

    def _point_work(self, problem: Subproblem, name: str) -> float:
        hessian = None if name == "slsqp" else self.functions.hessian()
        second = (hessian.program.size, len(hessian.rows)) if hessian else (0, 0)
        derivatives = costs.nlp_derivatives(
            self.functions.exact.program.size, *second, problem.size
        )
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
            x = self._context.generator.uniform(
                lower, np.minimum(problem.upper, problem.start + share * reach)
            )
        return None

    def _scale(self, problem: Subproblem, x: np.ndarray, precise: bool) -> np.ndarray:
        sizes = np.maximum(np.abs(x), 1 / problem.units)
        if self._has_faint:
            sizes = np.maximum(sizes, natural_sizes(problem, x, self._faint))
        sizes = np.minimum(problem.upper - problem.lower, sizes)
        x = problem.rescale(x, problem.units * np.exp2(np.round(np.log2(np.maximum(sizes, 1e-30)))))
        gradient_norms = problem.gradient_norms(x)
        weights = _STEEPEST / np.maximum(gradient_norms, _STEEPEST)
        if precise:
            weights[1:] = np.maximum(weights[1:], 1e-2)
        # An objective that is flat at every start is merely small, and is scaled up.
        self._steepest = max(self._steepest, gradient_norms[0])
        if 1e-100 < self._steepest < 1:
            weights[0] = 1 / self._steepest
        problem.weigh(weights)
        return x
