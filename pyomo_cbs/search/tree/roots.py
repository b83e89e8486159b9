"""Basin hopping on the continuous relaxation, for a better root than a tree has.

Each node starts from its parent's point, so a whole tree stays in the basin of its root.
"""

from functools import cached_property

import numpy as np

from pyomo_cbs.search.core.bandit import Bandit
from pyomo_cbs.search.core.context import Context
from pyomo_cbs.search.core.solutions import Solution
from pyomo_cbs.search.nlp.choice import LARGE
from pyomo_cbs.search.nlp.local_solver import LocalSolver
from pyomo_cbs.search.nlp.starts import Starts
from pyomo_cbs.search.tree.engine import SOLVED
from pyomo_cbs.search.tree.rounding import Rounding

_HEAD_START = 0.15  # the work of the trees before the first search; a new root gets as much again
_MOST_VARIETY = 3.0
_SAME = 1e-4  # roots that differ by less, relatively, are one
_WORTH_A_TREE = 0.1  # of the distance from the old root to the incumbent
_MIDDLING = 0.85  # the share of such starts, among those that are not near the best root
_USUAL_WORK = 0.05  # of a search
# A solver, and whether it starts near the best root; with the reward that it is trusted for.
_ARMS = {
    ("filter", True): 3.0,
    ("central", True): 1.5,
    ("barrier", False): 1.0,
    ("exterior", False): 1.0,
}
_LARGE_ARMS = {("exterior", False): 6.0, ("central", False): 1.0, ("barrier", False): 1.0}


class Roots:
    def __init__(self, context: Context) -> None:
        self._context, self._credit = context, -_HEAD_START
        # Their work over that of the trees. It rises while they find new roots that differ much.
        self.variety = 1.0
        self._best: Solution | None = None
        self._levels: list[float] = []  # the objectives of the roots so far
        self._arms = Bandit[tuple[str, bool]]((), _USUAL_WORK)
        arms = _LARGE_ARMS if context.features.size > LARGE else _ARMS
        for arm, reward in arms.items():
            self._arms.add(arm, reward)

    @cached_property
    def _starts(self) -> Starts:
        return Starts(self._context)

    def is_due_after(self, work: float) -> bool:
        """Count a tree's work."""
        self._credit += self.variety * work
        return self._credit > 0

    def search(self, root: Solution, is_finished: bool) -> Solution | None:
        """One local search, and a rounding of its end. Returns that if it deserves a new tree.

        `root` is that of the last tree. If that `is_finished`, the new one need not be better.
        """
        context, before = self._context, self._context.limits.work
        best = self._best = min(root, self._best or root, key=_standing)
        arm = self._arms.draw(context.generator)
        found = self._descend(*arm, best)
        is_solved = found.violation < SOLVED
        is_promising = is_solved and found.objective < context.solutions.cutoff
        if is_promising:
            context.service(Rounding).try_roundings(found.point, nearest=False)
        spent = context.limits.work - before
        self._credit -= 0.0 if is_finished else spent
        self._best = min(best, found, key=_standing)
        gains = is_solved and best.objective - found.objective > _SAME * abs(best.objective)
        self._arms.credit(arm, 0.1 * is_solved + gains, spent)
        if not is_solved:
            self.variety *= 0.95
            return None
        if not root.violation < SOLVED:
            return found
        differs = self._differs(found, root)
        is_new = not np.isclose(self._levels, found.objective, _SAME, 0.0).any()
        self._levels += [found.objective] * is_new
        self.variety = min(self.variety * (2.0 if differs and is_new else 0.7), _MOST_VARIETY)
        leads = found.objective < root.objective or (is_finished and is_promising)
        if not (differs and leads):
            return None
        self._credit = -_HEAD_START * self.variety
        return found

    def _descend(self, solver: str, is_near: bool, best: Solution) -> Solution:
        context, features, starts = self._context, self._context.features, self._starts
        hops = is_near and best.violation < SOLVED
        start = starts.near(best.point) if hops else starts.middling(_MIDDLING)
        nlp = context.service(LocalSolver)
        end = nlp.solve_nlp(start, features.lower, features.upper, solver, rough=True)
        return context.evaluate(end.point)

    def _differs(self, found: Solution, root: Solution) -> bool:
        """Other optima matter in so far as they differ by more than the integers cost."""
        incumbent, gain = self._context.incumbent, root.objective - found.objective
        gap = incumbent.objective - root.objective if incumbent.feasible else abs(root.objective)
        return abs(gain) > max(_WORTH_A_TREE * gap, _SAME * abs(root.objective))


def _standing(root: Solution) -> tuple[bool, float]:
    return not root.violation < SOLVED, root.objective
