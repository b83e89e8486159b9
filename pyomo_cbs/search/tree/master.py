"""The master problem: HiGHS on the outer approximation, and local searches from its points."""

import math
from collections.abc import Generator, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from pyomo_cbs.backends.highs import Claim, HighsResult, LinearProblem, Rows, stack
from pyomo_cbs.relaxation.outer import OuterApproximation
from pyomo_cbs.search.core import costs
from pyomo_cbs.search.core.context import Context
from pyomo_cbs.search.core.domain import Domain
from pyomo_cbs.search.core.solutions import Solution
from pyomo_cbs.search.nlp import solve_assignment
from pyomo_cbs.search.tree.highs import Highs
from pyomo_cbs.search.tree.kelley import cutting_planes
from pyomo_cbs.search.tree.members import Members
from pyomo_cbs.search.tree.reliability import Reliability
from pyomo_cbs.search.tree.small_milp import solve_small

_REACH = 1e3  # of a variable that the master would leave unbounded, relative to its size
_MOST_EXCLUDED = 60  # assignments
_GAP = 2e-6  # the least relative gain that is sought
_FOLLOWED, _FOLLOWING_WORK = 4, 0.1  # points of one MILP at most; the latter for a neighbourhood
_KELLEY_ROUNDS = 40

DEVEX = {"simplex_dual_edge_weight_strategy": 1}  # steepest edge is slow to start from a basis
# For a MILP that is solved for its points: these parts of HiGHS mostly serve its bound.
THOROUGH = {
    "mip_detect_symmetry": False,
    "mip_allow_restart": False,
    "mip_find_analytic_centre": False,
    "mip_allow_cut_separation_at_nodes": False,
    "mip_pscost_minreliable": 0,
    "mip_heuristic_run_zi_round": True,
    "mip_heuristic_run_shifting": True,
    "mip_rel_gap": 1e-5,
}
# Without its own neighbourhood searches, and with few cuts, it starts to branch much sooner.
QUICK = THOROUGH | {
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_pool_soft_limit": 1,
    "mip_pool_age_limit": 1,
}


class Attempt(NamedTuple):
    claim: Claim
    solutions: tuple[Solution, ...] = ()  # the ends of the local searches


class Master:
    """Get it with `context.service(Master)`."""

    def __init__(self, context: Context) -> None:
        self._context, self._domain = context, context.service(Domain)
        self._highs = context.service(Highs)
        self.outer = OuterApproximation(context.problem, self._domain.contractor)
        context.limits.charge(costs.lifting(len(context.problem.nodes)))
        sizes = np.abs(self.outer.costs[self.outer.costs != 0])
        usual = np.median(sizes) if len(sizes) else 1.0
        self._cost_scale = np.clip(usual, 1, 1e3) / usual  # HiGHS's tolerances are absolute
        self.relaxed: np.ndarray | None = None  # the variables at the optimum of the root's LP
        self._tried: list[np.ndarray] = []
        self._seen: tuple[Solution | None, np.ndarray | None] = None, None
        self._unbounded, self._root_steps = False, self._cutting_planes()
        self._root: tuple[LinearProblem, Highs] | None = None

    def problem(
        self,
        lower: np.ndarray,
        upper: np.ndarray,
        reference: np.ndarray | None = None,
        linearise: bool = False,
        cutoff: float | None = None,
    ) -> LinearProblem | None:
        """None if propagation shows that nothing in the box beats the cutoff."""
        context, outer, lower, upper = self._context, self.outer, lower.copy(), upper.copy()
        incumbent, relaxed = context.incumbent, context.solutions.relaxed
        if self._unbounded:
            centre = np.clip(incumbent.point if reference is None else reference, lower, upper)
            reach = _REACH * np.maximum(np.abs(centre), 1.0)
            lower, upper = np.maximum(lower, centre - reach), np.minimum(upper, centre + reach)
        cutoff = context.solutions.cutoff if cutoff is None else cutoff
        if not self._domain.contract(lower, upper, cutoff):
            return None
        if incumbent is not self._seen[0] and incumbent.feasible:
            outer.add_tangents(outer.lift(incumbent.point))
        if relaxed is not self._seen[1] and relaxed is not None:
            outer.add_tangents(outer.lift(relaxed))
        self._seen = incumbent, relaxed
        outer.trim()
        problem = outer.milp(lower, upper, reference, linearise)
        return problem._replace(costs=problem.costs * self._cost_scale)

    def solve_root(self) -> Iterator[None]:
        """Kelley's cutting planes, once: they give the tangents that the MILPs will need most.

        Whoever has the turn goes on with them.
        """
        for _ in self._root_steps:  # `yield from` would close them along with the caller
            yield None

    def _cutting_planes(self) -> Iterator[None]:
        features = self._context.features

        def keep(problem: LinearProblem, highs: Highs, result: HighsResult) -> None:
            point = result.points[-1][: features.size]
            self.relaxed, self._root = (
                np.clip(point, features.lower, features.upper),
                (problem, highs),
            )

        def bound_it() -> bool:
            is_new, self._unbounded = not self._unbounded, True
            return is_new

        root = partial(self.problem, features.lower, features.upper)
        return cutting_planes(
            self._context, self.outer, root, _KELLEY_ROUNDS, DEVEX, keep, bound_it
        )

    def load_relaxation(self, highs: Highs, afresh: bool = False) -> LinearProblem | None:
        """The root's LP with its basis; or `afresh`, with what has been learnt since."""
        if self._root and not afresh:
            highs.take_lp(self._root[1])
            return self._root[0]
        features = self._context.features
        if problem := self.problem(features.lower, features.upper):
            highs.load(problem, relax=True)
        return problem

    def level(self, cutoff: float | None = None) -> float:
        """What a MILP's objective must be below, to promise an improvement."""
        cutoff = self._context.solutions.cutoff if cutoff is None else cutoff
        offset = self.outer.offset
        if cutoff == math.inf:
            return cutoff
        return (cutoff - offset - _GAP * min(abs(cutoff), abs(cutoff - offset))) * self._cost_scale

    def search(
        self,
        problem: LinearProblem | None,
        work: float = math.inf,
        options: dict[str, Any] | None = QUICK,
        points: float = math.inf,
        cutoff: float | None = None,
    ) -> Generator[None, None, Attempt]:
        """Seek new discrete values that promise to beat the cutoff, and solve for the rest.

        It yields where a step is over. The MILP stops early once it has found so many `points`.
        With no `options` for HiGHS, our own branch and bound solves it if it is small enough.
        """
        context, level = self._context, self.level(cutoff)
        if problem is None:
            return Attempt(Claim.INFEASIBLE)
        if no_goods := self._no_goods(problem):
            problem = problem._replace(rows=stack([problem.rows, no_goods]))
        result = None if options else solve_small(context, problem, level, work, points)
        if result is None:
            options = (options or QUICK) | {"objective_bound": level}
            result = self._highs.solve(problem, options, work, points)
        self._unbounded |= result.claim is Claim.UNBOUNDED
        promising = [point for point in result.points if problem.costs @ point <= level]
        solutions, end = list[Solution](), context.limits.work + _FOLLOWING_WORK
        for point in promising[::-1][:_FOLLOWED]:
            if cutoff is not None and cutoff < math.inf and context.limits.work > end:
                break
            reached = min((found.objective for found in solutions if found.feasible), default=None)
            if reached is not None and problem.costs @ point > self.level(reached):
                break
            if context.limits.step_over:
                yield
            if self._is_exact and context.solutions.tries(self._rounded(point)):
                self.outer.add_tangents(point)  # only their error made it look better
            else:
                solutions.append(self.follow(point, cutoff))
        exhausted = result.claim is Claim.OPTIMAL and not promising
        return Attempt(Claim.INFEASIBLE if exhausted else result.claim, tuple(solutions))

    @property
    def _is_exact(self) -> bool:
        """Whether one local search tells all that there is to know of an assignment."""
        return self.outer.is_convex and self._context.options.solutions == 1

    def _rounded(self, columns: np.ndarray) -> np.ndarray:
        features = self._context.features
        point = np.clip(columns[: features.size], features.lower, features.upper)
        return self._context.service(Members).rounded(point)

    def follow(self, columns: np.ndarray, cutoff: float | None = None) -> Solution:
        """From a MILP's point to a local optimum, with tangents at both."""
        context, outer = self._context, self.outer
        point = self._rounded(columns)
        self._tried.append(point)
        outer.add_tangents(columns)
        cutoff = context.solutions.cutoff if cutoff is None else cutoff
        promised = outer.costs @ columns + outer.offset
        found = context.try_solution(point)
        exact = found.feasible and found.objective - promised <= 1e-9 * abs(promised)
        if exact and outer.is_convex:
            context.solutions.add_to_pool(found)
        else:
            found = solve_assignment(context, point)
        if found.violation < math.inf:
            outer.add_tangents(outer.lift(found.point))
        foreseen = float(found.feasible and found.objective < cutoff)
        if foreseen and promised < found.objective < cutoff < math.inf:
            foreseen = math.sqrt((cutoff - found.objective) / (cutoff - promised))
        if cutoff < math.inf or not context.incumbent.feasible:
            context.service(Reliability).record(foreseen)
        return found

    def _no_goods(self, problem: LinearProblem) -> Rows | None:
        """Rows that cut off the assignments already tried, where no tangent can do that."""
        context, features = self._context, self._context.features
        lower, upper = problem.lower[: features.size], problem.upper[: features.size]
        free = features.discrete & (lower < upper)
        if self._is_exact or not free.any() or (free & ~features.binary).any():
            return None
        known = [*self._tried[-400:], *(member.point for member in context.solutions.pool[::-1])]
        points, fixed = np.reshape(known, (-1, features.size)), features.discrete & ~free
        points = points[(points[:, fixed] == lower[fixed]).all(axis=1)][-_MOST_EXCLUDED:]
        if not len(points):
            return None
        signs = np.where(points == lower, 1.0, -1.0) * free
        matrix = sparse.csr_array(signs)
        matrix.resize((len(points), self.outer.size))
        return Rows(matrix, (signs * points).sum(axis=1) + 1, np.full(len(points), math.inf))
