"""Branch and bound on local solutions of the relaxation. Without convexity, it is a heuristic."""

import numpy as np

from pyomo_cbs.model.features import Features
from pyomo_cbs.search.core.subsolver import Report, Steps, Subsolver
from pyomo_cbs.search.nlp.local_solver import LARGE
from pyomo_cbs.search.nlp.starts import Starts
from pyomo_cbs.search.tree.engine import Tree, is_premature

_FEW = 30  # discrete variables; with more, local solves get through less and less of a tree
_NOISE = 0.5  # in the choice of branches, after the first tree


class NlpTree(Subsolver):
    name = "nlp tree"
    is_shared = True
    _trees = 0  # that are finished

    @classmethod
    def applies(cls, features: Features) -> bool:
        return features.relaxable and features.discrete_count > 0

    def ready(self) -> bool:
        return not is_premature(self.context)

    def share(self) -> float:
        features = self.features
        most = 2.5 if features.size <= LARGE else 1.2
        return 0.7 if self._trees else max(most * min(_FEW / features.discrete_count, 1) ** 2, 0.3)

    def patience(self) -> float:
        """In nodes. A further tree only guards against a nonconvex relaxation."""
        return 160 if self._trees and self.context.incumbent.feasible else 1000

    def steps(self) -> Steps:
        context, features = self.context, self.features
        tree, starts = Tree(context), Starts(context)
        start = np.array(context.problem.start_point()) if context.is_first else starts.fresh()
        while True:
            noise = 0.0 if context.is_first and not self._trees else _NOISE
            complete = yield from tree.explore(features.lower, features.upper, start, noise)
            self._trees, start = self._trees + 1, starts.fresh()
            yield Report.ENUMERATED if complete else None
