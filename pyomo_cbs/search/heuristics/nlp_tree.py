"""Branch and bound on local solutions of the relaxation. Without convexity, it is a heuristic."""

from collections.abc import Generator

import numpy as np

from pyomo_cbs.model.features import Features
from pyomo_cbs.search.core.context import Context
from pyomo_cbs.search.core.solutions import Solution
from pyomo_cbs.search.core.subsolver import Report, Steps, Subsolver
from pyomo_cbs.search.nlp.choice import LARGE
from pyomo_cbs.search.nlp.starts import Starts
from pyomo_cbs.search.tree.engine import SOLVED, Tree, is_premature
from pyomo_cbs.search.tree.roots import Roots

_FEW = 30  # discrete variables; with more, local solves get through less and less of a tree
_NOISE = 0.5  # in the choice of branches, after the first tree


class NlpTree(Subsolver):
    name = "nlp tree"
    is_shared = True
    _trees = 0  # that are finished

    @classmethod
    def applies(cls, features: Features) -> bool:
        return features.relaxable and features.discrete_count > 0

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._roots = Roots(context)

    def ready(self) -> bool:
        return not is_premature(self.context)

    def share(self) -> float:
        features = self.features
        most = 2.5 if features.size <= LARGE or not self.context.incumbent.feasible else 1.2
        first = max(most * min(_FEW / features.discrete_count, 1) ** 2, 0.3)
        return (0.7 if self._trees else first) * max(self._roots.variety, 1.0) ** 0.7

    def patience(self) -> float:
        """In nodes. A further tree only guards against a nonconvex relaxation."""
        return 160 if self._trees and self.context.incumbent.feasible else 1000

    def steps(self) -> Steps:
        context = self.context
        tree, starts, roots = Tree(context), Starts(context), self._roots
        start = np.array(context.problem.start_point()) if context.is_first else starts.fresh()
        while True:
            better = yield from self._explore(tree, start)
            while not better and tree.root and roots.variety > 1:
                better = roots.search(tree.root, is_finished=True)
                yield None
            if better:
                start = context.solutions.relaxed = better.point
            else:
                start = starts.middling(0.8) if self.features.size > LARGE else starts.fresh()

    def _explore(
        self, tree: Tree, start: np.ndarray
    ) -> Generator[Report | None, None, Solution | None]:
        """One tree, to its end or until a much better root is found, which it returns."""
        context, features, limits = self.context, self.features, self.context.limits
        noise = 0.0 if context.is_first and not self._trees else _NOISE
        nodes = tree.explore(features.lower, features.upper, start, noise)
        while True:
            before, root = limits.work, tree.root
            try:
                next(nodes)
            except StopIteration as end:
                self._trees += 1
                yield Report.ENUMERATED if end.value else None
                return None
            # A costly root is no reason to hold up the first dive from it.
            is_dive = root is None and tree.root and tree.root.violation < SOLVED
            is_due = not is_dive and self._roots.is_due_after(limits.work - before)
            yield None
            if is_due and tree.root:
                better = self._roots.search(tree.root, is_finished=False)
                yield None
                if better:
                    return better
