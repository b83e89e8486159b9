"""The form in which a problem is searched, and its repair where the search was misled."""

from collections.abc import Sequence
from typing import NamedTuple

from pyomo_cbs.model.problem import Problem
from pyomo_cbs.presolve.noise import guarded, noisy_roots
from pyomo_cbs.presolve.scaling import Scaling
from pyomo_cbs.verification.check import Verdict

ROUNDS = 4  # the most formulations that are tried


class Formulation(NamedTuple):
    scaling: Scaling
    noisy: frozenset[int] = frozenset()  # the places of the roots that are guarded against rounding

    def problem(self) -> Problem:
        return guarded(self.scaling.problem, self.noisy)

    def mended(
        self, point: Sequence[float], refined: Verdict, is_noisy: bool
    ) -> "Formulation | None":
        """After the check has disagreed with the search about a point. None if no cause is seen.

        `refined` is the best point that the check has found beside it.
        """
        if is_noisy and (more := noisy_roots(self.scaling.problem, point) - self.noisy):
            return self._replace(noisy=self.noisy | more)
        scaling = self.scaling.at(point, refined.values, refined.missed)
        return None if scaling is self.scaling else self._replace(scaling=scaling)
