"""The form in which a problem is searched, and its repair where the search was misled."""

from collections.abc import Sequence
from typing import NamedTuple

from pyomo_cbs.model.problem import Problem
from pyomo_cbs.presolve.noise import guarded, noisy_roots
from pyomo_cbs.presolve.ratios import ratio_rows, with_relative_rows
from pyomo_cbs.presolve.scaling import Scaling
from pyomo_cbs.verification.check import Verdict

ROUNDS = 4  # the most formulations that are tried


class Formulation(NamedTuple):
    scaling: Scaling
    noisy: frozenset[int] = frozenset()  # the places of the roots that are guarded against rounding
    relative: frozenset[int] = frozenset()  # the rows that are measured against their own terms

    def problem(self) -> Problem:
        return guarded(with_relative_rows(self.scaling.problem, self.relative), self.noisy)

    def mended(
        self, point: Sequence[float], raw: Verdict, refined: Verdict
    ) -> "Formulation | None":
        """After the check has disagreed with the search about a point. None if no cause is seen.

        `raw` is the verdict on it, and `refined` on the best point that was found beside it.
        """
        if raw.noisy and (more := noisy_roots(self.scaling.problem, point) - self.noisy):
            return self._replace(noisy=self.noisy | more)
        if more := ratio_rows(self.scaling.original, raw.missed) - self.relative:
            return self._replace(relative=self.relative | more)
        scaling = self.scaling.at(point, refined.values, refined.missed)
        return None if scaling is self.scaling else self._replace(scaling=scaling)
