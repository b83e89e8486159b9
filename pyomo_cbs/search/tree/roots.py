"""A multistart on the continuous relaxation, for a better root than a tree has.

Each node starts from its parent's point, so a whole tree stays in the basin of its root.
"""

from functools import cached_property

from pyomo_cbs.search.core.bandit import Bandit
from pyomo_cbs.search.core.context import Context
from pyomo_cbs.search.core.solutions import Solution
from pyomo_cbs.search.nlp.local_solver import LARGE, LocalSolver
from pyomo_cbs.search.nlp.starts import Starts
from pyomo_cbs.search.tree.engine import SOLVED
from pyomo_cbs.search.tree.rounding import Rounding

_HEAD_START = 0.15  # the work of the trees before the first search
_FIRST_SHARE, _MOST_SHARE = 1.0, 3.0  # of the trees' work
_SAME = 1e-4  # roots that differ by less, relatively, are one
_WORTH_A_TREE = 0.1  # of the distance from the old root to the incumbent
_MIDDLING = 0.85  # the share of such starts
_USUAL_WORK = 0.05  # of a search


class Roots:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._share, self._credit = _FIRST_SHARE, -_HEAD_START
        is_large = context.features.size > LARGE
        self._solvers = Bandit[str](
            ("central", "barrier", *["filter"] * (not is_large)), _USUAL_WORK
        )
        self._solvers.add("exterior", reward=6.0 if is_large else 1.0)

    @cached_property
    def _starts(self) -> Starts:
        return Starts(self._context)

    @property
    def variety(self) -> float:
        """Above 1 while the searches keep finding roots that differ much."""
        return self._share / _FIRST_SHARE

    def is_due_after(self, work: float) -> bool:
        """Count a tree's work. The searches get less of it while they all end at the same root."""
        self._credit += self._share * work
        return self._credit > 0

    def search(self, root: Solution, is_finished: bool) -> Solution | None:
        """One local search, and a rounding of its end. Returns that if it deserves a new tree.

        `root` is that of the last tree. If that `is_finished`, the new one need not be better.
        """
        context, features, before = self._context, self._context.features, self._context.limits.work
        solver, start = self._solvers.draw(context.generator), self._starts.middling(_MIDDLING)
        nlp = context.service(LocalSolver)
        found = context.evaluate(
            nlp.solve_nlp(start, features.lower, features.upper, solver, rough=True).point
        )
        is_solved = found.violation < SOLVED
        is_promising = is_solved and found.objective < context.solutions.cutoff
        if is_promising:
            context.service(Rounding).try_roundings(found.point, nearest=False)
        self._credit -= 0.0 if is_finished else context.limits.work - before
        reward = is_solved * (0.2 + (found.objective < root.objective))
        self._solvers.credit(solver, reward, context.limits.work - before)
        if not is_solved:
            self._share *= 0.9
            return None
        if not root.violation < SOLVED:
            return found
        differs = self._differs(found, root)
        self._share = min(self._share * (2.0 if differs else 0.55), _MOST_SHARE)
        leads = found.objective < root.objective or (is_finished and is_promising)
        return found if differs and leads else None

    def _differs(self, found: Solution, root: Solution) -> bool:
        """Other optima matter in so far as they differ by more than the integers cost."""
        incumbent, gain = self._context.incumbent, root.objective - found.objective
        gap = incumbent.objective - root.objective if incumbent.feasible else abs(root.objective)
        return abs(gain) > max(_WORTH_A_TREE * gap, _SAME * abs(root.objective))
