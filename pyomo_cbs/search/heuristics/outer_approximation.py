"""Outer approximation: HiGHS picks discrete values on a linear model of the whole problem."""

import math

from pyomo_cbs.model.features import Features
from pyomo_cbs.search.core.subsolver import Report, Steps, Subsolver
from pyomo_cbs.search.tree.reliability import Reliability

_OWN_TRIES, _OWN_WORK = 5, 0.15
_FIRST_WORK = 0.4  # of a MILP by HiGHS
_SECOND_WORK = 0.03  # of the solve that confirms that no better point is left
_FIRST_POINTS = 3  # while nothing is feasible, a MILP stops at this many


class OuterApproximation(Subsolver):
    name = "outer approximation"

    @classmethod
    def applies(cls, features: Features) -> bool:
        return features.relaxable and features.discrete_count > 3 and not features.linear

    def share(self) -> float:
        reliability = self.context.service(Reliability).value
        return 0.2 + reliability * (0.7 if self.context.incumbent.feasible else 2)

    def patience(self) -> float:
        return 12

    def steps(self) -> Steps:
        from pyomo_cbs.backends.highs import Claim  # HiGHS and SciPy's matrices load slowly
        from pyomo_cbs.search.tree.master import QUICK, THOROUGH, Master
        from pyomo_cbs.verification.claims import SECOND_OPINION

        context, features = self.context, self.features
        master = context.service(Master)
        yield from master.solve_root()
        for _ in range(_OWN_TRIES):  # a dive of our own tree often ends at once in a fair point
            problem = master.problem(features.lower, features.upper)
            attempt = yield from master.search(problem, _OWN_WORK, None)
            yield None
            if attempt.claim is not Claim.OPTIMAL:
                break
        linearise, options, limits, work = False, QUICK, 0, _FIRST_WORK
        while True:
            incumbent = context.incumbent
            reference = incumbent.point if linearise else None
            problem = master.problem(features.lower, features.upper, reference, linearise)
            points = math.inf if incumbent.feasible else _FIRST_POINTS
            attempt = yield from master.search(problem, work, options, points)
            work *= 2.5 if attempt.claim is Claim.LIMIT else 1
            if attempt.claim is Claim.INFEASIBLE and not linearise:
                again = yield from master.search(problem, _SECOND_WORK, QUICK | SECOND_OPINION)
                if context.incumbent is incumbent and not again.solutions:
                    yield Report.ENUMERATED
                    return
            if attempt.claim is Claim.LIMIT and not attempt.solutions:
                limits += 1
                options = QUICK if limits % 3 == 0 else THOROUGH
            elif context.incumbent is incumbent:
                linearise = not (linearise or master.outer.is_convex)
            yield None
