"""HiGHS on a linear model, under a tree of our own that removes the reasons to doubt it.

Most models need one node. A node's bound comes only from rows that are well conditioned. Where a
big-M keeps that bound from meeting a checked point, we branch on its binary, and the M is gone.
The bound of an LP is verified. That of a MILP must survive the incumbent and a second solve.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from pyomo_cbs.backends.highs import Claim, HighsResult, LinearProblem
from pyomo_cbs.relaxation.conditioning import Conditioned, condition
from pyomo_cbs.search.bounding.relaxation import Relaxation
from pyomo_cbs.search.core.bounds import HIGHS, DualBound
from pyomo_cbs.search.core.context import Context
from pyomo_cbs.search.core.domain import Domain
from pyomo_cbs.search.core.solutions import Solution
from pyomo_cbs.search.nlp import solve_assignment
from pyomo_cbs.search.tree.highs import Highs
from pyomo_cbs.search.tree.members import Members
from pyomo_cbs.verification.claims import second_opinion, solve_lp

_EXACT = {"mip_rel_gap": 0.0, "mip_abs_gap": 1e-7, "mip_feasibility_tolerance": 1e-7}
_AGREEMENT = 1e-7  # of the objective's terms, within which a bound meets an objective
_GAP_SHARE = 0.5  # of the gap that the user asks for, within which a node is closed
_ROOM = 1e-4  # of those terms; the cutoff for propagation lies this far above the incumbent
_LEANING = 1e-5  # of those terms; a point may beat a bound by so much through the tolerances
_SECOND_WORK = 0.1  # that a second solve of a MILP may take
_MARGINS = 0.0, 1e-14, 1e-12, 1e-10  # of a row's terms, kept from its limit against rounding


class _Node(NamedTuple):
    lower: np.ndarray
    upper: np.ndarray
    bound: float


def _is_milp(problem: LinearProblem) -> bool:
    return bool((problem.integer & (problem.lower < problem.upper)).any())


class LinearTree:
    """`options` are for HiGHS."""

    _needs_vertices = True  # an LP's point is the answer, and not just a step on the way

    def __init__(
        self, context: Context, relaxation: Relaxation, options: Mapping[str, Any] | None = None
    ) -> None:
        self._context, self._highs = context, context.service(Highs)
        self._relaxation, self._outer = relaxation, relaxation.outer
        self._options, features = {**_EXACT, **(options or {})}, context.features
        self.open_nodes = [_Node(features.lower, features.upper, -math.inf)]
        self._closed_bound = math.inf  # the least of the nodes that are done with
        self._level = math.inf  # below which the last MILP has looked for points
        self._cost_unit = 0.0  # the least of any node
        self._first = True
        self.is_contradicted = False  # a checked point has shown a node's bound to be false

    def _terms(self) -> float:
        """The size of the incumbent's objective, without its constant and without cancellation."""
        point = self._context.incumbent.point / self._relaxation.units
        return float(np.abs(self._outer.costs[: len(point)] * point).sum())

    def _tolerance(self, cost_unit: float) -> float:
        rounding = 8 * math.ulp(abs(self._outer.offset) + self._terms())
        return _AGREEMENT * max(self._terms(), cost_unit) + rounding

    def _allowance(self) -> float:
        """How far below a feasible incumbent the bound of a node may stay."""
        objective = self._context.incumbent.objective
        return _GAP_SHARE * (objective - self._context.bounds.bound_needed(objective))

    def _suffices(self, bound: float) -> bool:
        best = self._context.incumbent
        return best.feasible and bound >= best.objective - max(
            self._tolerance(self._cost_unit), self._allowance()
        )

    @property
    def bound(self) -> DualBound:
        """Of the whole tree, finished or not."""
        value = min([self._closed_bound, *(node.bound for node in self.open_nodes)])
        feasible = self._context.incumbent.feasible
        return DualBound(value, self._tolerance(self._cost_unit) if feasible else 0.0, HIGHS)

    def prove(self) -> bool:
        """Whether the tree is finished with a bound that the incumbent meets."""
        context, incumbent = self._context, self._context.incumbent
        if self.open_nodes or not incumbent.feasible or not context.verify(incumbent.point):
            return False
        bound = self.bound
        if not bound.is_met_by(incumbent.objective) or bound.is_refuted_by(incumbent.objective):
            return False
        context.update_dual_bound(bound)
        return True

    def _conditioned(
        self, lower: np.ndarray, upper: np.ndarray, cutoff: float
    ) -> Conditioned | None:
        """The box is contracted in place. None if nothing is left of it."""
        problem = self._relaxation.milp(lower, upper, cutoff)
        return None if problem is None else condition(problem)

    def _solve(self, problem: LinearProblem, work: float) -> HighsResult:
        if _is_milp(problem):
            return self._highs.solve(problem, self._options, work)
        found = solve_lp(problem, self._highs.solve, self._options, self._needs_vertices)
        if found.claim is Claim.INFEASIBLE and found.duals is not None:
            used = (np.abs(found.duals) @ abs(problem.rows.matrix))[: self._context.features.size]
            self._context.bounds.refuted_among = np.flatnonzero(used).tolist()
        has_point = found.claim not in (Claim.INFEASIBLE, Claim.UNBOUNDED)
        points = [found.point] if has_point and found.point is not None else []
        return HighsResult(found.claim, points, found.bound)

    def _solve_node(
        self, conditioned: Conditioned, first: HighsResult | None = None, work: float = math.inf
    ) -> tuple[HighsResult, float]:
        """The result, and the bound that follows from it. A MILP goes without its doubtful rows.

        With the `first` result of a MILP, it is what a second solve leaves of that.
        """
        context, problem, unit = self._context, conditioned.problem, conditioned.cost_unit
        options, offset, level = self._options, conditioned.offset + self._outer.offset, math.inf
        if not _is_milp(problem):
            result = self._solve(problem, work)
            return result, result.bound * unit + offset
        trusted = problem._replace(rows=problem.rows.select(~conditioned.doubtful))
        if first is not None:
            level = self._level
        elif context.incumbent.feasible and (allowance := 0.9 * self._allowance()):
            level = context.incumbent.objective - allowance
        self._level = level
        if level < math.inf:
            options = options | {
                "objective_bound": (level - offset) / unit,
                "mip_abs_gap": 0.9 * self._allowance() / unit,
            }
        solve = partial(self._highs.solve, work=min(work, context.limits.step_work))
        result = (
            second_opinion(trusted, first, solve, options) if first else solve(trusted, options)
        )
        if result.claim is Claim.ERROR and context.features.linear:  # we can branch from the LP
            relaxed = self._solve(problem._replace(integer=problem.integer & False), work)
            result = relaxed if relaxed.claim is Claim.OPTIMAL else result
        if result.claim is Claim.INFEASIBLE:
            return result, level
        if result.claim is Claim.OPTIMAL or (result.claim is Claim.LIMIT and result.polls):
            return result, min(result.bound * unit + offset, level)
        return result, -math.inf

    def _bound_node(self, node: _Node, conditioned: Conditioned) -> tuple[HighsResult, float]:
        """Solve a node and take its points. The bound is one that no check has shaken."""
        result, bound = self._solve_node(conditioned)
        if result.claim is not Claim.INFEASIBLE:
            self._take_points(conditioned, result)
        if result.claim is Claim.UNBOUNDED and self._context.features.linear:
            # A ray proves it only from a feasible point, and other searches end too far out.
            aimless = conditioned.problem._replace(costs=0 * conditioned.problem.costs)
            self._take_points(conditioned, self._solve(aimless, self._context.limits.step_work))
        is_final = result.claim is Claim.INFEASIBLE or self._suffices(bound)
        if is_final and result.claim is not Claim.LIMIT and _is_milp(conditioned.problem):
            work = math.inf if self._contradicts(node, bound) else _SECOND_WORK
            first, (result, bound) = result, self._solve_node(conditioned, result, work)
            if result is not first:
                self._take_points(conditioned, result)
        if self._contradicts(node, bound):
            self.is_contradicted = True
            return HighsResult(Claim.ERROR, result.points), -math.inf
        return result, bound

    def _contradicts(self, node: _Node, bound: float) -> bool:
        """Whether the node holds a checked point that is well below the bound."""
        best = self._context.incumbent
        if not best.feasible:
            return False
        margin = _LEANING * max(self._terms(), self._cost_unit) + self._tolerance(self._cost_unit)
        # The bounds of the continuous variables are derived, and may have cut the point off.
        within = (node.lower <= best.point) & (best.point <= node.upper)
        return bool(
            bound > best.objective + margin
            and within[self._context.features.discrete].all()
            and self._context.verify(best.point)
        )

    def _refine(self, conditioned: Conditioned, result: HighsResult, bound: float) -> bool:
        """Whether the relaxation has become tighter, so that a node is worth solving again."""
        return False

    def solve_next(self) -> None:
        context, node = self._context, self.open_nodes.pop()
        incumbent, cutoff = context.incumbent, math.inf
        if incumbent.feasible:
            if self._suffices(node.bound):
                return self._close(node.bound)
            cutoff = incumbent.objective + _ROOM * self._terms() + self._tolerance(self._cost_unit)
        lower, upper = node.lower.copy(), node.upper.copy()
        conditioned = self._conditioned(lower, upper, cutoff)
        if conditioned is None:
            return self._close(cutoff)
        problem, doubtful = conditioned.problem, conditioned.doubtful
        self._cost_unit = min(self._cost_unit or math.inf, conditioned.cost_unit)
        if doubtful.any() and self._first:  # for a point, whose cutoff may cut the M
            self._first = False
            self._take_points(conditioned, self._solve(problem, context.limits.step_work / 2))
            return self.open_nodes.append(node)
        result, bound = self._bound_node(node, conditioned)
        context.bounds.lp_has_failed |= result.claim is Claim.ERROR and not _is_milp(problem)
        bound = max(min(bound, cutoff), node.bound)
        if result.claim is Claim.INFEASIBLE:
            return self._close(bound)
        improved = context.incumbent.feasible and context.incumbent.rank < incumbent.rank
        refined = self._refine(conditioned, result, bound)
        if result.claim is Claim.LIMIT:
            return self.open_nodes.append(
                node if conditioned.wide_costs else node._replace(bound=bound)
            )
        if conditioned.wide_costs and improved:  # the cutoff may now bound what is penalised
            return self.open_nodes.append(node)
        if self._suffices(bound):
            return self._close(bound)
        if improved or refined:
            return self.open_nodes.append(node._replace(bound=bound))
        self._branch(_Node(lower, upper, bound), node, conditioned, result)

    def _close(self, bound: float) -> None:
        self._closed_bound = min(self._closed_bound, bound)

    def _branch(
        self, node: _Node, loose: _Node, conditioned: Conditioned, result: HighsResult
    ) -> None:
        """On the integer that lets HiGHS's point off most: in a doubtful row, or by a fraction."""
        features, rows = self._context.features, conditioned.problem.rows
        size, sizes = features.size, abs(rows.matrix)
        point = result.points[-1] if result.points else np.zeros(len(conditioned.units))
        whole = np.where(conditioned.problem.integer, np.round(point), point)
        activity = rows.matrix @ whole
        missed = np.maximum(np.maximum(rows.lower - activity, activity - rows.upper), 0.0)
        if not result.points:
            missed = 1.0 * conditioned.doubtful
        scores = (np.minimum(missed, 1.0) @ sizes)[:size] * (
            features.integer & (node.lower < node.upper)
        )
        if not scores.max() > 0:
            return self._close(node.bound)
        i = int(np.argmax(scores))
        value = np.clip(whole[i], node.lower[i], node.upper[i])
        # Derived bounds on continuous variables are derived again, from a better cutoff.
        lower = np.where(features.discrete, node.lower, loose.lower)
        upper = np.where(features.discrete, node.upper, loose.upper)
        for least, most in ((value, value), (lower[i], value - 1), (value + 1, upper[i])):
            if least <= most:
                self.open_nodes.append(_Node(lower.copy(), upper.copy(), node.bound))
                self.open_nodes[-1].lower[i], self.open_nodes[-1].upper[i] = least, most

    def _variables(self, conditioned: Conditioned, columns: np.ndarray) -> np.ndarray:
        features = self._context.features
        point = np.clip(
            (columns * conditioned.units)[: features.size] * self._relaxation.units,
            features.lower,
            features.upper,
        )
        return self._context.service(Members).rounded(point)

    def _take_points(self, conditioned: Conditioned, result: HighsResult) -> None:
        context = self._context
        for columns in result.points[:-4:-1]:
            found = context.evaluate(self._variables(conditioned, columns))
            is_vertex = False
            if not context.features.all_discrete and not context.solutions.tries(found.point):
                is_exact = not _is_milp(conditioned.problem) and result.claim is Claim.OPTIMAL
                is_vertex = is_exact and self._is_accepted(found)
                if not is_vertex:
                    found, is_vertex = self._with_best_continuous(found)
            context.solutions.count_try(found.point)
            found = context.try_solution(found.point)
            if is_vertex and not found.feasible and found.objective < math.inf:
                context.add_solution(found := replace(found, violation=0.0))
            context.solutions.add_to_pool(found)
            if found.feasible:
                return

    def _is_accepted(self, vertex: Solution) -> bool:
        """Far out, rounding alone may exceed the search's tolerances, so the model decides."""
        if vertex.feasible or not self._context.features.linear:
            return vertex.feasible and self._context.verify(vertex.point)
        ceiling = vertex.objective + _AGREEMENT * abs(vertex.objective)
        return ceiling < math.inf and self._context.verify(vertex.point, ceiling)

    def _with_best_continuous(self, start: Solution) -> tuple[Solution, bool]:
        """With the integers fixed, the LP has no big-M, and its vertex is exact up to rounding.

        Also returns whether the point is such a vertex, which the model accepts.
        """
        context, features = self._context, self._context.features
        lower, upper = features.box_at(start.point)
        if context.limits.stopped or not context.service(Domain).contract(
            lower.copy(), upper.copy()
        ):
            return start, False
        conditioned = condition(self._outer.milp(lower, upper))
        problem = conditioned.problem
        rows, terms = problem.rows, 0.0
        for margin in _MARGINS:
            kept = np.where(rows.upper - rows.lower > 2 * margin * terms, margin * terms, 0.0)
            inside = rows._replace(lower=rows.lower + kept, upper=rows.upper - kept)
            relaxed = problem._replace(
                rows=inside, integer=problem.integer & (problem.lower < problem.upper)
            )
            result = self._solve(relaxed, context.limits.step_work)
            if result.claim is Claim.LIMIT or not result.points:
                return start, False
            found = context.evaluate(self._variables(conditioned, result.points[-1]))
            if self._is_accepted(found):
                return found, True
            terms = abs(rows.matrix) @ np.abs(result.points[-1]) + 1
        return min(start, solve_assignment(context, found.point), key=lambda s: s.rank), False
