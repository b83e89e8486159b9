"""The points that a search has found: its incumbents, and its local optima."""

import math
from dataclasses import dataclass

import numpy as np

from pyomo_cbs.model.features import Features
from pyomo_cbs.search.core.optima import same_optimum

_MEMBERS = 24
_REMEMBERED = 400  # optima, at least


@dataclass(frozen=True, eq=False)
class Solution:
    """A point of a context's problem. An incumbent also says when it was found, and by whom."""

    point: np.ndarray
    objective: float
    violation: float
    evaluations: int = 0
    seconds: float = 0.0
    source: str = ""

    @property
    def rank(self) -> tuple[float, float]:
        """A key that sorts by Deb's rules."""
        return self.violation, self.objective

    @property
    def feasible(self) -> bool:
        return self.violation == 0


class Solutions:
    """`wanted` is the number of distinct optima that the user asks for."""

    def __init__(self, features: Features, wanted: int) -> None:
        self._features, self._wanted = features, wanted
        self.incumbent = Solution(np.zeros(0), math.inf, math.inf)
        self.history: list[Solution] = []  # each was the incumbent when it was found
        self.optima: list[Solution] = []  # feasible and distinct, in no order
        self.optimum_points = np.zeros((0, features.size))  # a row for each of them
        self.pool: list[Solution] = []  # the best first; infeasible ones while there is room
        self.relaxed: np.ndarray | None = None  # a local optimum of the continuous relaxation
        self.levels = 0  # optima with different objectives, or on a plateau
        self.searches = 0  # local searches whose ends came to the pool
        self.failures = 0  # those that ended on no feasible point
        self._tries: dict[bytes, int] = {}

    @property
    def cutoff(self) -> float:
        """An objective that is no better than those already kept."""
        if not self.incumbent.feasible:
            return math.inf
        if self._wanted > 1:
            values = sorted(optimum.objective for optimum in self.optima)
            return values[self._wanted - 1] if len(values) >= self._wanted else math.inf
        return self.incumbent.objective - 1e-11 * abs(self.incumbent.objective)

    def draw_member(self, generator: np.random.Generator, bias: float) -> Solution:
        """One of the pool. A `bias` above 1 favours the best."""
        return self.pool[int(len(self.pool) * generator.random() ** bias)]

    def coincide(self, a: np.ndarray, b: np.ndarray) -> bool:
        return bool(same_optimum(self._features, a, b))

    def _assignment(self, point: np.ndarray) -> bytes:
        return (point[self._features.discrete] + 0.0).tobytes()  # -0.0 becomes 0.0

    def tries(self, point: np.ndarray) -> int:
        """How many local searches have had this point's discrete values."""
        return self._tries.get(self._assignment(point), 0)

    def count_try(self, point: np.ndarray) -> None:
        if self._features.discrete_count:
            self._tries[self._assignment(point)] = self.tries(point) + 1

    def add_optimum(self, found: Solution, moved: bool = True) -> bool:
        """False if this feasible point is known already, and as exactly.

        The end of a search that has not `moved` may be on a plateau.
        """
        known = np.flatnonzero(same_optimum(self._features, found.point, self.optimum_points))
        if any(self.optima[k].objective <= found.objective for k in known):
            return False
        values = np.array([*(optimum.objective for optimum in self.optima), found.objective])
        if not len(known):
            rounding = 1e-8 * np.ptp(values) + 1e-10 * abs(found.objective)
            self.levels += not (moved and (abs(values[:-1] - found.objective) <= rounding).any())
        kept = np.ones(len(values), bool)
        kept[known] = False
        if len(values) > (room := max(_REMEMBERED, 20 * self._wanted)):
            kept[np.argsort(values, kind="stable")[3 * room // 4 :]] = False
        self.optima = [o for o, keep in zip([*self.optima, found], kept, strict=True) if keep]
        self.optimum_points = np.vstack([self.optimum_points, found.point])[kept]
        return True

    def take_optima(self) -> list[Solution]:
        """Hand over the optima, and forget them."""
        optima, self.optima, self.optimum_points = self.optima, [], self.optimum_points[:0]
        return optima

    def add_to_pool(self, found: Solution, moved: bool = True) -> None:
        """Take the end of a local search."""
        self.searches += 1
        self.failures += not found.feasible
        if found.violation == math.inf or (found.feasible and not self.add_optimum(found, moved)):
            return
        for place, member in enumerate(self.pool):
            if self._alike(found, member):
                self.pool[place] = min(member, found, key=lambda solution: solution.rank)
                break
        else:
            self.pool.append(found)
        self.pool = sorted(self.pool, key=lambda solution: solution.rank)[:_MEMBERS]

    def _alike(self, a: Solution, b: Solution) -> bool:
        """Copies of one optimum, by symmetry or along a flat valley, would crowd out the rest."""
        if a.feasible != b.feasible:
            return False
        if not a.feasible:
            return abs(a.violation - b.violation) <= 1e-4 * a.violation
        if self._assignment(a.point) != self._assignment(b.point):
            return False
        spread = self.pool[-1].objective - self.pool[0].objective
        level = abs(a.objective - b.objective) <= 1e-9 * abs(spread) + 1e-11 * abs(a.objective)
        return level or self.coincide(a.point, b.point)
