"""Large neighbourhood search: MILPs on the outer approximation, with most variables fixed."""

import math
from collections import defaultdict
from collections.abc import Generator
from typing import TYPE_CHECKING

import numpy as np

from pyomo_cbs.model.features import Features
from pyomo_cbs.search.core.bandit import Bandit
from pyomo_cbs.search.core.domain import Domain
from pyomo_cbs.search.core.solutions import Solution
from pyomo_cbs.search.core.subsolver import Steps, Subsolver
from pyomo_cbs.search.tree import neighbourhoods
from pyomo_cbs.search.tree.members import Members
from pyomo_cbs.search.tree.reliability import Reliability

if TYPE_CHECKING:
    from pyomo_cbs.search.tree.master import Master

Box = tuple[np.ndarray, np.ndarray]
_NEIGHBOURHOODS = {
    "mutation": neighbourhoods.mutation,
    "crossover": neighbourhoods.crossover,
    "release": neighbourhoods.release,
    "row graph": neighbourhoods.row_graph,
    "row graphs": neighbourhoods.row_graphs,
    "window": neighbourhoods.window,
}
# How nonconvex terms enter: by their estimators, by their tangents at the centre, or by their
# estimators over a small box round the centre for the variables of a cover.
_MODELS = "relaxed", "linearised", "cover"
_WORK = {"own": 0.02, "HiGHS": 0.15}  # of one MILP by each solver
# What a gain counts for, by its solver. Ours finds about five times as many in a second.
_TRUST = {"own": 3.0, "HiGHS": 0.4}
_FIRST_FREE, _FEWEST_FREE = 0.25, 7  # the share of the discrete variables, and their number
_WORTH_A_WINDOW = 150  # continuous variables
_SMALL = 100  # variables; a MILP is then so quick that it pays even where it often misleads
_STALL = 14  # neighbourhoods without a gain, before it leaves the incumbent for a while
_TABU, _DESCENT = 4, 8  # the same, before a kick may be undone; and before its descent ends
_FOCUSED = {False: 0.8, True: 0.5}  # of a descent's neighbourhoods, by whether it is feasible yet


class Lns(Subsolver):
    """Bandits choose the neighbourhood, the model and the solver of each MILP."""

    name = "lns"
    is_shared = True

    @classmethod
    def applies(cls, features: Features) -> bool:
        return features.relaxable and features.discrete_count > 8

    def ready(self) -> bool:
        return self.context.incumbent.feasible

    def share(self) -> float:
        least = 3.0 if self.features.size <= _SMALL else 1.0
        return least + 4 * self.context.service(Reliability).value

    def patience(self) -> float:
        return min(3 * self.features.discrete_count, 1000)

    def steps(self) -> Steps:
        from pyomo_cbs.search.tree.master import Master  # HiGHS and SciPy's matrices load slowly

        context = self.context
        master = context.service(Master)
        yield from master.solve_root()
        names = [*_NEIGHBOURHOODS, *["rins"] * (master.relaxed is not None)]
        if self.features.size - self.features.discrete_count < _WORTH_A_WINDOW:
            names.remove("window")
        models = _MODELS[:1] if master.outer.is_convex else _MODELS
        self._bandits = [Bandit(arms, 0.1) for arms in (names, models, ())]
        for solver, trust in _TRUST.items():
            self._bandits[2].add(solver, trust)
        # For each solver, the share that is left free has a factor for each choice.
        self._factors = defaultdict[tuple[str, str], float](lambda: 1.0)
        self._stretch, failures = 1.0, 0  # the former scales the work, while nothing improves
        while True:
            found = yield from self._search(master, context.incumbent)
            failures = 0 if found else failures + 1
            self._stretch = max(0.9 * self._stretch, 1) if found else min(1.02 * self._stretch, 8)
            yield None
            if failures == _STALL:
                failures = 0
                yield from self._leave(master)

    def _leave(self, master: "Master") -> Steps:
        """Force a few variables off their values, and descend from the best point that is left."""
        context = self.context
        pool = [member for member in context.solutions.pool if member.feasible]
        origin = (
            pool[int(len(pool) * context.generator.random() ** 3)] if pool else context.incumbent
        )
        lower, upper = self._kicked(origin.point)
        box: Box | None = lower, upper
        current, failures = Solution(np.clip(origin.point, lower, upper), math.inf, math.inf), 0
        while failures < _DESCENT:
            widening = 1.0 if current.feasible else 1.4**failures
            focus = self._focus(current, origin)
            found = yield from self._search(master, current, box, widening, focus)
            current, failures = (found, 0) if found else (current, failures + 1)
            yield None
            best = context.incumbent.objective
            if current.objective <= best + 1e-7 * abs(best):
                return
            if failures == _TABU and current.feasible:
                box = None

    def _focus(self, current: Solution, origin: Solution) -> np.ndarray | None:
        """Often some variables that have moved: far from them, a descent finds nothing new."""
        random = self.context.generator
        moved = np.flatnonzero(self.features.discrete & (current.point != origin.point))
        if not len(moved) or random.random() > _FOCUSED[current.feasible]:
            return None
        return random.permutation(moved)[: random.integers(1, 4)] if current.feasible else moved

    def _kicked(self, centre: np.ndarray) -> Box:
        context, features, random = self.context, self.features, self.context.generator
        raised = features.discrete & (centre > features.lower)
        candidates = raised if raised.any() and random.random() < 0.7 else features.discrete
        lower, upper = features.lower, features.upper
        for i in random.permutation(np.flatnonzero(candidates))[: random.geometric(0.35)]:
            down = centre[i] >= upper[i] or (centre[i] > lower[i] and random.random() < 0.5)
            low, high = lower.copy(), upper.copy()
            limit = context.service(Members).adjacent_value(i, centre[i], -1 if down else 1)
            low[i], high[i] = (
                (low[i], min(high[i], limit)) if down else (max(low[i], limit), high[i])
            )
            if context.service(Domain).contract(low, high):
                lower, upper = np.where(features.discrete, [low, high], [lower, upper])
        return lower, upper

    def _search(
        self,
        master: "Master",
        current: Solution,
        within: Box | None = None,
        widening: float = 1.0,
        focus: np.ndarray | None = None,
    ) -> Generator[None, None, Solution | None]:
        """One neighbourhood. Returns a better point than its centre, if it finds one."""
        from pyomo_cbs.backends.highs import Claim
        from pyomo_cbs.search.tree.master import QUICK

        context, centre, before = self.context, current.point, self.context.limits.work
        name, model, solver = (bandit.draw(context.generator) for bandit in self._bandits)
        name = name if focus is None else "row graphs"
        arms = name, model, solver
        free = widening * max(_FIRST_FREE, _FEWEST_FREE / self.features.discrete_count)
        free *= math.prod(self._factors[solver, arm] for arm in arms)
        rate = 1 - min(free, 1.0)
        if focus is None:
            fixed = self._fixed(master, name, centre, rate)
        else:
            fixed = neighbourhoods.around(context, rate, focus)
        box = self.features.box_at(centre, fixed)
        if within:
            box = np.maximum(box[0], within[0]), np.minimum(box[1], within[1])
        if model == "cover":
            box = self._round_cover(master, centre, *box)
        is_best = current is context.incumbent
        cutoff = context.solutions.cutoff if is_best else current.objective
        problem = master.problem(*box, centre, model == "linearised", cutoff)
        work = _WORK[solver] * (self._stretch if is_best else 1.0)
        options = QUICK if solver == "HiGHS" else None
        attempt = yield from master.search(problem, work, options, cutoff=cutoff)
        best = min(attempt.solutions, key=lambda found: found.rank, default=current)
        improved = best.feasible and current.objective - best.objective > 1e-7 * abs(best.objective)
        if not current.feasible:
            return best if improved else None
        # Aim for MILPs that can be finished and trusted, but are not trivial.
        if attempt.claim is Claim.LIMIT:
            changes = {} if improved else {name: 0.85, solver: 0.93}
        elif not attempt.solutions:
            changes = {name: 1.15, model: 1.04, solver: 1.04} if free < 1 else {}
        else:
            changes = {} if improved or master.outer.is_convex else {name: 0.97, model: 0.9}
        for arm, change in changes.items():
            self._factors[solver, arm] *= change
        spent = min(context.limits.work - before, 3 * work + 0.2)  # others may have had turns
        reward = improved * (1.0 if is_best else 0.3)
        for bandit, arm in zip(self._bandits, arms, strict=True):
            bandit.credit(arm, reward * _TRUST.get(arm, 1.0), spent)
        return best if improved else None

    def _fixed(self, master: "Master", name: str, centre: np.ndarray, rate: float) -> np.ndarray:
        if name != "rins":
            return _NEIGHBOURHOODS[name](self.context, centre, rate)
        assert master.relaxed is not None
        context, relaxed = self.context, master.relaxed
        if context.solutions.relaxed is not None and context.generator.random() < 0.5:
            relaxed = context.solutions.relaxed  # the nonlinear relaxation's
        return neighbourhoods.rins(context, centre, rate, relaxed)

    def _round_cover(
        self, master: "Master", centre: np.ndarray, lower: np.ndarray, upper: np.ndarray
    ) -> Box:
        features, random = self.features, self.context.generator
        cover = master.outer.cover(master.outer.priorities(random)) & ~features.discrete
        reach = features.sizes(centre) * random.choice([0.0, 0.03, 0.2])
        reach = np.where(cover, reach, math.inf)
        return np.maximum(lower, centre - reach), np.minimum(upper, centre + reach)
