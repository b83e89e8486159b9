"""From a point of the relaxation to members of the discrete domains."""

import numpy as np

from pyomo_cbs.search.core.context import Context
from pyomo_cbs.search.core.domain import Domain
from pyomo_cbs.search.nlp import LocalSolver, solve_assignment
from pyomo_cbs.search.tree.members import Members

_NEGLIGIBLE = 1e-4  # a violation, as a share of what a whole step does to the row


class Rounding:
    """Get it with `context.service(Rounding)`."""

    def __init__(self, context: Context) -> None:
        self._context, self._members = context, context.service(Members)
        self._domain = context.service(Domain)

    def try_roundings(self, relaxed: np.ndarray, nearest: bool = True) -> None:
        """Local searches from the rounding that harms the rows least, and from the `nearest`."""
        context = self._context
        if context.features.black_box:  # whose slopes would cost a call for each variable
            points = [relaxed]
        else:
            points = [*[relaxed] * nearest, self.least_violating(relaxed)]
        for point in points:
            is_new = not context.solutions.tries(self._members.rounded(point))
            if is_new and (rounded := self.fix_and_propagate(point, [])) is not None:
                solve_assignment(context, rounded)

    def least_violating(self, point: np.ndarray) -> np.ndarray:
        """Each discrete variable goes to the side where, by itself, it breaks the rows less.

        So a switch that lets a small flow through is rounded up, however near to 0 it is.
        """
        nlp, members = self._context.service(LocalSolver), self._members
        functions, nlp.evaluator.point[:] = nlp.functions, point
        values, slopes = nlp.evaluator.values().copy(), nlp.evaluator.jacobian()
        rows, columns, discrete = functions.rows, functions.columns, members.discrete
        sides, harm = members.neighbours(point), []
        for side in sides:
            steps = np.zeros(len(point))
            steps[discrete] = side - point[discrete]
            moved = values[rows] + slopes * steps[columns]
            misses = np.maximum(functions.lower[rows] - moved, moved - functions.upper[rows])
            shares = np.where((rows > 0) & (slopes != 0), misses / np.abs(slopes), 0.0)
            harm.append(np.bincount(columns, shares > _NEGLIGIBLE, len(point))[discrete])
        rounded = members.rounded(point)
        rounded[discrete] = np.select(
            [harm[0] < harm[1], harm[1] < harm[0]], sides, rounded[discrete]
        )
        return rounded

    def fix_and_propagate(self, point: np.ndarray, first: list[int]) -> np.ndarray | None:
        """Fix the discrete variables one by one, each as near its value as propagation allows.

        The others follow those in `first`, so one step in an assignment row becomes a swap.
        """
        context, wanted = self._context, self._members.rounded(point)
        lower, upper = context.features.lower.copy(), context.features.upper.copy()
        order = [*first, *context.generator.permutation(self._members.discrete).tolist()]
        # Most fixings change nothing, so they are tried in runs that halve on a conflict.
        done, run = 0, len(order)
        while done < len(order):
            if context.limits.step_over:
                return None
            batch = order[done : done + run]
            low, high = lower.copy(), upper.copy()
            low[batch] = high[batch] = np.clip(wanted[batch], lower[batch], upper[batch])
            if self._domain.contract(low, high):
                lower, upper, done, run = low, high, done + run, 2 * run
            elif len(batch) > 1:
                run = len(batch) // 2
            elif self._fix_adjacent(batch[0], low[batch[0]], lower, upper):
                done += 1
            else:
                return None
        return np.clip(wanted, lower, upper)

    def _fix_adjacent(self, i: int, value: float, lower: np.ndarray, upper: np.ndarray) -> bool:
        for direction in self._context.generator.permutation((-1, 1)):
            low, high = lower.copy(), upper.copy()
            low[i] = high[i] = other = self._members.adjacent_value(i, value, direction)
            if (
                other != value
                and lower[i] <= other <= upper[i]
                and self._domain.contract(low, high)
            ):
                lower[:], upper[:] = low, high
                return True
        return False
