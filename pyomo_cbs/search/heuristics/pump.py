"""The feasibility pump: round the LP's binaries, find the nearest point of the LP, and repeat.

It follows Fischetti, Glover and Lodi, "The feasibility pump", with the fading objective of
Achterberg and Berthold, "Improving the feasibility pump".
"""

from collections.abc import Generator
from typing import TYPE_CHECKING

import numpy as np

from pyomo_cbs.model.features import Features
from pyomo_cbs.search.core.subsolver import Steps, Subsolver
from pyomo_cbs.search.tree.reliability import Reliability

if TYPE_CHECKING:
    from pyomo_cbs.search.tree.highs import Highs
    from pyomo_cbs.search.tree.master import Master

_FEWEST = 30  # binaries
_FRACTIONAL = 1e-6
_FADING = 0.7  # what is left of the objective's weight after a round
_STALL = 10  # rounds without coming nearer to whole numbers
_RESTART = 0.1  # the share of the binaries that are flipped after a failure
_WORK = 0.3  # of the MILP over the binaries that have not settled
_PRIMAL_SIMPLEX = {"simplex_strategy": 4}  # a change of costs leaves the basis feasible


class FeasibilityPump(Subsolver):
    name = "pump"
    is_shared = True

    @classmethod
    def applies(cls, features: Features) -> bool:
        return features.relaxable and features.binary.sum() >= _FEWEST

    def ready(self) -> bool:
        return not self.context.incumbent.feasible

    def share(self) -> float:
        """Where its whole points fail, the nonlinear rows are the obstacle, and it is no help."""
        return 5.0 * max(self.context.service(Reliability).value, 0.1)

    def patience(self) -> float:
        return 40

    def steps(self) -> Steps:
        from pyomo_cbs.search.tree.highs import Highs  # HiGHS and SciPy's matrices load slowly
        from pyomo_cbs.search.tree.master import DEVEX, Master

        context, features = self.context, self.features
        master, highs = context.service(Master), Highs(context)
        yield from master.solve_root()
        if (problem := master.load_relaxation(highs)) is None:
            return
        self._binary, self._zero = np.flatnonzero(features.binary), features.lower[features.binary]
        scale = len(self._binary) ** 0.5 / (np.linalg.norm(problem.costs) or 1.0)
        self._costs, self._seen, self._flips = scale * problem.costs, set[bytes](), 0.0
        columns, weight = (yield from self._solve(highs, DEVEX)), 0.3
        while columns is not None:
            columns = yield from self._pump(master, highs, columns, weight)
            weight, self._flips = 0.0, _RESTART
            yield None

    def _solve(
        self, highs: "Highs", options: dict[str, int]
    ) -> Generator[None, None, np.ndarray | None]:
        from pyomo_cbs.backends.highs import Claim

        while (result := highs.solve_lp(options)).claim is Claim.LIMIT:
            yield
        return result.points[-1] if result.claim is Claim.OPTIMAL else None

    def _pump(
        self, master: "Master", highs: "Highs", start: np.ndarray, weight: float
    ) -> Generator[None, None, np.ndarray | None]:
        """Until the binaries are whole, or come no nearer. Returns the LP's last point."""
        context, features, columns = self.context, self.features, start
        least, idle, unsettled = np.inf, 0, np.zeros(len(self._binary), bool)
        while idle < _STALL:
            rounded = self._rounded(columns[self._binary] - self._zero)
            costs, weight = weight * self._costs, _FADING * weight
            costs[self._binary] += 1 - 2 * rounded
            highs.set_costs(costs)
            if (nearest := (yield from self._solve(highs, _PRIMAL_SIMPLEX))) is None:
                return None
            columns, x = nearest, nearest[self._binary] - self._zero
            distances = np.minimum(x, 1 - x)
            if distances.max() < _FRACTIONAL:
                unsettled[:] = False
                break
            if distances.sum() < 0.9 * least:
                least, idle, unsettled = distances.sum(), 0, np.zeros_like(unsettled)
            idle, unsettled = idle + 1, unsettled | (np.abs(x - rounded) > _FRACTIONAL)
            if context.limits.step_over:
                yield
        fixed = np.zeros(features.size, bool)
        fixed[self._binary[~unsettled]] = True
        if (fixed == features.discrete).all():
            master.follow(columns)
        else:
            box = features.box_at(np.round(columns[: features.size]), fixed)
            yield from master.search(master.problem(*box), _WORK, points=3)
        return columns

    def _rounded(self, x: np.ndarray) -> np.ndarray:
        """At a random threshold. A result that has come before gets a few flips."""
        random = self.context.generator
        rounded = (x > random.triangular(0, 0.5, 1)).astype(float)
        rounded, self._flips = np.abs(rounded - (random.random(len(x)) < self._flips)), 0.0
        if rounded.tobytes() in self._seen:
            distances = np.abs(x - rounded) + _FRACTIONAL * random.random(len(x))
            count = min(random.integers(5, 20), np.count_nonzero(distances > _FRACTIONAL) + 1)
            flipped = np.argsort(-distances)[:count]
            rounded[flipped] = 1 - rounded[flipped]
        self._seen.add(rounded.tobytes())
        return rounded
