"""From a point to a local optimum, for a context: by gradients, or by a simplex without them."""

import math
from collections.abc import Sequence

import numpy as np

from pyomo_cbs.search.core.context import Context
from pyomo_cbs.search.core.functions import NlpFunctions
from pyomo_cbs.search.core.solutions import Solution
from pyomo_cbs.search.nlp import simplex
from pyomo_cbs.search.nlp.nlp_solver import NlpSolver


class LocalSolver(NlpSolver):
    """A context's local searches. Get it with `context.service(LocalSolver)`."""

    def __init__(self, context: Context, functions: NlpFunctions | None = None) -> None:
        """Other `functions` than those of the problem are for `solve_nlp` alone."""
        self._context, self._features = context, context.features
        functions = functions or context.fitness.functions()
        super().__init__(functions, context.limits, lambda: context.generator)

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
