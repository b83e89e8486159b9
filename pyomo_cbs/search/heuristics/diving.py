"""Diving: fix the integers a few at a time, guided by the LP and checked by propagation."""

from collections.abc import Generator
from typing import TYPE_CHECKING

import numpy as np

from pyomo_cbs.model.features import Features
from pyomo_cbs.search.core.domain import Domain
from pyomo_cbs.search.core.subsolver import Steps, Subsolver
from pyomo_cbs.search.tree.reliability import Reliability

if TYPE_CHECKING:
    from pyomo_cbs.backends.highs import LinearProblem
    from pyomo_cbs.search.tree.highs import Highs
    from pyomo_cbs.search.tree.master import Master

Box = tuple[np.ndarray, np.ndarray]
_FEWEST = 16  # integers
_BATCH = 0.08  # of the fractional variables are fixed between two LPs
_FRACTIONAL = 1e-5
_KEPT = 0.7  # of a dive's fixings, for the MILP that finishes it after a dead end
_WORK = 0.4  # of that MILP


class Diving(Subsolver):
    name = "diving"
    is_shared = True
    _dives = 0

    @classmethod
    def applies(cls, features: Features) -> bool:
        return features.relaxable and features.integer.sum() >= _FEWEST

    def share(self) -> float:
        """The first dive often ends far ahead of any other first point."""
        if self.context.incumbent.feasible:
            return 0.25 if self._dives else 4.0
        return 3.0 * max(self.context.service(Reliability).value, 0.1)

    def patience(self) -> float:
        return 6 if self.context.incumbent.feasible else 40

    def steps(self) -> Steps:
        from pyomo_cbs.search.tree.highs import Highs  # HiGHS and SciPy's matrices load slowly
        from pyomo_cbs.search.tree.master import QUICK, Master

        master = self.context.service(Master)
        highs = Highs(self.context)  # its own, so that the basis outlasts a step
        yield from master.solve_root()
        while problem := master.load_relaxation(highs, afresh=self._dives > 0):
            path = yield from self._dive(master, highs, problem)
            self._dives += 1
            if path:
                box = path[int(_KEPT * (len(path) - 1))]
                options = QUICK if self._dives % 2 == 0 else None
                yield from master.search(master.problem(*box), _WORK, options, points=3)
            yield None

    def _dive(
        self, master: "Master", highs: "Highs", problem: "LinearProblem"
    ) -> Generator[None, None, list[Box]]:
        """The boxes on the way to a dead end; none if the dive reached a point."""
        from pyomo_cbs.backends.highs import Claim
        from pyomo_cbs.search.tree.master import DEVEX

        context, features, random = self.context, self.features, self.context.generator
        size, path, other_side = features.size, [(features.lower, features.upper)], None
        bias, noise = random.choice([0.5, 0.2, 0.0]), random.choice([0.02, 0.2])
        while True:
            if context.limits.step_over:
                yield
            lower, upper = problem.lower.copy(), problem.upper.copy()
            lower[:size] = np.maximum(lower[:size], path[-1][0])
            upper[:size] = np.minimum(upper[:size], path[-1][1])
            highs.set_bounds(lower, upper)
            result = highs.solve_lp(DEVEX)
            if result.claim is Claim.LIMIT:
                continue
            if result.claim is not Claim.OPTIMAL or result.bound > master.level():
                if other_side is None:
                    return path
                path[-1], other_side = other_side, None
                continue
            columns = result.points[-1]
            x = columns[:size]
            shares = np.where(features.integer, x - np.floor(x), 0.0)
            fractional = np.flatnonzero(np.minimum(shares, 1 - shares) > _FRACTIONAL)
            if not len(fractional):
                master.follow(columns)
                return []
            # Rounding up settles more of the rest, so some dives round down only with reluctance.
            up = shares[fractional] > bias
            distances = np.where(up, 1 - shares[fractional], shares[fractional])
            order = np.argsort(distances + noise * random.random(len(up)))
            order = order[: 1 + int(_BATCH * len(order))]
            boxes = self._rounded(path[-1], x, fractional[order], up[order])
            if not boxes:
                return path
            path.append(boxes[0])
            other_side = boxes[1] if len(boxes) > 1 else None

    def _rounded(self, box: Box, x: np.ndarray, chosen: np.ndarray, up: np.ndarray) -> list[Box]:
        """The box with all of these rounded that can be; then with the first the other way."""
        sides = [self._side(box, x, chosen[0], way) for way in (up[0], not up[0])]
        boxes = [side for side in sides if side]
        for i, way in zip(chosen[1:], up[1:], strict=True):
            if boxes and boxes[0][0][i] < boxes[0][1][i]:
                boxes[0] = self._side(boxes[0], x, i, way) or boxes[0]
        return boxes

    def _side(self, box: Box, x: np.ndarray, i: int, up: bool) -> Box | None:
        context, discrete = self.context, self.features.discrete
        lower, upper = box[0].copy(), box[1].copy()
        if up:
            lower[i] = max(lower[i], np.ceil(x[i]))
        else:
            upper[i] = min(upper[i], np.floor(x[i]))
        if not context.service(Domain).contract(lower, upper, context.solutions.cutoff):
            return None
        return np.where(discrete, lower, box[0]), np.where(discrete, upper, box[1])
