"""A first feasible point from HiGHS on the linear rows alone.

They often hold all of a model's logic, and are far quicker to meet than a relaxation of the rest.
"""

import numpy as np

from pyomo_cbs.model.features import Features
from pyomo_cbs.search.core import costs
from pyomo_cbs.search.core.subsolver import Steps, Subsolver
from pyomo_cbs.search.nlp import solve_assignment
from pyomo_cbs.search.tree.members import Members

_FEWEST = 30  # integers
_FIRST_WORK = 0.3
_WAIT, _LONG_WAIT = 1.2, 9.0  # of work
_LARGE = 2000  # variables; in a smaller model, the pump and diving are nearly always quicker
_TRIES = 3  # points of HiGHS that the nonlinear rows turn down


class LinearStart(Subsolver):
    name = "linear start"
    _is_first = True

    @classmethod
    def applies(cls, features: Features) -> bool:
        return features.relaxable and features.integer.sum() >= _FEWEST and not features.linear

    def ready(self) -> bool:
        """Its points ignore the objective, so the relaxations have the first chance."""
        wait = _WAIT if self.features.size > _LARGE else _LONG_WAIT
        return not self.context.incumbent.feasible and self.context.limits.work >= wait

    def share(self) -> float:
        return 4.0 if self._is_first else 0.7

    def patience(self) -> float:
        return 10

    def steps(self) -> Steps:
        from pyomo_cbs.backends.highs import Claim, LinearProblem, Rows
        from pyomo_cbs.model.linear import linear_rows  # HiGHS and SciPy's matrices load slowly
        from pyomo_cbs.search.tree.highs import Highs
        from pyomo_cbs.search.tree.master import QUICK

        context, features = self.context, self.features
        linear, highs, tries, work = linear_rows(context.problem), Highs(context), 0, _FIRST_WORK
        context.limits.charge(costs.graph_pass(linear.matrix.nnz))
        rows, weights = Rows(linear.matrix, linear.lower, linear.upper), np.zeros(features.size)
        while tries < _TRIES and len(linear.rows):
            problem = LinearProblem(weights, rows, features.lower, features.upper, features.integer)
            result = highs.solve(problem, QUICK, work, points=1)
            if result.points:
                point = np.clip(result.points[-1], features.lower, features.upper)
                solve_assignment(context, context.service(Members).rounded(point))
                # The next point should differ, and switching more on tends to leave more room.
                tries, weights = (
                    tries + 1,
                    features.binary * context.generator.normal(-0.5, 1, len(point)),
                )
            elif result.claim is Claim.LIMIT:
                work *= 4
            else:
                return
            self._is_first = False
            yield None
