"""A linear model goes to HiGHS, whose bound is a proof once a checked point meets it."""

import math

from pyomo_cbs.model.features import Features
from pyomo_cbs.search.core.subsolver import Report, Steps, Subsolver


class Milp(Subsolver):
    name = "milp"

    @classmethod
    def applies(cls, features: Features) -> bool:
        return features.relaxable and features.linear

    def ready(self) -> bool:
        return self.context.options.gap is None  # or else `HighsProver` does the same, and more

    def share(self) -> float:
        return 20.0

    def patience(self) -> float:
        return math.inf

    def steps(self) -> Steps:
        from pyomo_cbs.search.bounding.linear_tree import LinearTree  # HiGHS loads slowly
        from pyomo_cbs.search.bounding.relaxation import Relaxation

        tree = LinearTree(self.context, Relaxation(self.context, self.context.problem))
        while tree.open_nodes:
            while tree.open_nodes and not self.context.limits.step_over:
                tree.solve_next()
            self.context.bounds.seems_infeasible |= tree.bound.value == math.inf
            yield Report.ENUMERATED if tree.prove() else None
