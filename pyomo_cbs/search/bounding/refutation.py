"""Shows that no point meets a problem's rows, even within their tolerances, or finds one that does.

The cheap reasons come first: a Farkas ray of the linear rows, and intervals. Then come a ray of the
outer approximation, a tree over the integers, and a tree over boxes.
"""

import contextlib
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pyomo_cbs.backends.highs import Claim, LinearProblem, Rows
from pyomo_cbs.backends.library import BackendError
from pyomo_cbs.jit import NotCompiledError, waiting_only_with
from pyomo_cbs.model.linear import linear_rows
from pyomo_cbs.model.parts import missed_rows
from pyomo_cbs.model.problem import Problem
from pyomo_cbs.options import Options
from pyomo_cbs.options.checking import defaults_for
from pyomo_cbs.relaxation.farkas import within_bounds
from pyomo_cbs.search.bounding.linear_tree import LinearTree
from pyomo_cbs.search.bounding.prover import widened
from pyomo_cbs.search.bounding.relaxation import Relaxation
from pyomo_cbs.search.core import costs
from pyomo_cbs.search.core.clock import Clock
from pyomo_cbs.search.core.context import Context
from pyomo_cbs.search.core.domain import Domain
from pyomo_cbs.search.nlp import solve_assignment
from pyomo_cbs.search.tree.highs import Highs
from pyomo_cbs.search.tree.members import Members
from pyomo_cbs.verification.certificates import proves_infeasible
from pyomo_cbs.verification.claims import farkas_ray, solve_lp

BY_RAY, BY_INTERVALS = "a verified Farkas ray", "interval reasoning"
BY_INTEGERS, BY_BOXES = "branching on the integers with HiGHS", "branching on boxes"

_SETUP, _RELAXED_BOX = 1e-3, 1e-3  # the work in Python, beyond what the parts charge
_NARROWEST = 1e-9  # of a variable's size; no narrower range is split
_WORTH_COMPILING = 60.0  # seconds left
_INHERITED = ("seed", "feasibility_tolerance", "equality_tolerance", "max_calls", "parallel_calls")

Box = tuple[np.ndarray, np.ndarray]


class Finding(NamedTuple):
    """With neither a proof nor a point, the question is open."""

    proof: str | None = None  # how it is shown that there is no point
    point: Sequence[float] | None = None  # a feasible one, by the search's arithmetic
    suspects: Sequence[str] = ()  # the rows of a proof, or those that the best point misses
    work: float = 0.0


class _SettledError(Exception):
    """Carries a finding out of the step that has made it."""


def refute(
    problem: Problem, options: Options, clock: Clock, work: float, searching: bool = True
) -> Finding:
    """Of a standard problem, whose objective is ignored. No black box may be in it.

    Without `searching`, the point of a nonlinear problem is not sought, and no box is split.
    """
    if any(not variable.lower <= variable.upper for variable in problem.variables):
        return Finding(BY_INTERVALS)
    problem = replace(problem, objective=problem.graph.zero)
    context = Context(problem, for_feasibility(options), clock)
    context.limits.step_end, finding = work, Finding()
    context.limits.charge(_SETUP + costs.graph_pass(len(problem.nodes)))
    try:
        with context.resources, np.errstate(all="ignore"), waiting_only_with(_WORTH_COMPILING):
            finding = _Refuter(context, searching).run()
    except _SettledError as settled:
        (finding,) = settled.args
    except (BackendError, NotCompiledError):
        pass
    return finding._replace(work=context.limits.work)


def for_feasibility(options: Options) -> Options:
    """The options of a search of our own, for any point, whatever the user's search was."""
    kept = {name: options[name] for name in _INHERITED}
    return Options(defaults_for("auto") | kept | {"threads": 1}, options.sets_tolerance)


class _Refuter:
    def __init__(self, context: Context, searching: bool) -> None:
        self._context, self._searching = context, searching
        self._problem, self._features = context.problem, context.features
        self._relaxation: Relaxation | None = None

    def run(self) -> Finding:
        context, features = self._context, self._features
        steps: list[Callable[[], None]] = [self._by_intervals, self._by_linear_rows]
        if features.linear:  # a ray names all of its rows, and intervals only the last
            steps.reverse()
        steps += [self._by_relaxation, self._by_integers]
        for step in steps:
            with contextlib.suppress(BackendError):  # the trees can do without HiGHS
                step()
            if context.limits.step_over:
                break
        else:
            if self._searching:
                self._by_boxes()
        if not context.solutions.history:
            return Finding()
        missed = missed_rows(self._problem, context.incumbent.point.tolist())
        return Finding(suspects=self._names(missed))

    def _names(self, rows: Sequence[int]) -> list[str]:
        return [self._problem.constraints[k].name for k in rows]

    def _end_if_feasible(self) -> None:
        if (best := self._context.incumbent).feasible:
            raise _SettledError(Finding(point=best.point.tolist()))

    def _try(self, point: np.ndarray, descend: bool = False) -> None:
        context, features = self._context, self._features
        point = context.service(Members).rounded(np.clip(point, features.lower, features.upper))
        if not context.try_solution(point).feasible and descend:
            solve_assignment(context, point)
        self._end_if_feasible()

    def _by_intervals(self) -> None:
        contractor = self._context.service(Domain).contractor
        if contractor.failed is not None:
            bodies = contractor.network.bodies  # the slot of a row follows those of its terms
            owner = bodies[bodies >= contractor.failed].min(initial=bodies.max(initial=0))
            rows = np.flatnonzero(bodies == owner).tolist()
            raise _SettledError(Finding(BY_INTERVALS, suspects=self._names(rows)))
        if self._searching or not self._features.size:
            self._try(np.array(self._problem.start_point(), float))
        if not self._features.size:
            raise _SettledError(Finding(BY_INTERVALS))

    def _by_linear_rows(self) -> None:
        rows, matrix, floors, ceilings, _ = linear_rows(self._problem)
        if not rows:
            return
        solve, room = self._context.service(Highs).solve, np.array([r.tolerance for r in rows])
        exact = within_bounds(self._problem, Rows(matrix, floors, ceilings), {})
        found = solve_lp(exact, solve, {}, exact=False)
        if found.claim is Claim.INFEASIBLE and (weights := found.duals) is not None:
            wide = exact._replace(rows=Rows(matrix, floors - room, ceilings + room))
            weights = weights if proves_infeasible(wide, weights) else farkas_ray(wide, solve)
            if weights is not None:
                names = [rows[k].name for k in np.flatnonzero(weights)]
                raise _SettledError(Finding(BY_RAY, suspects=names))
        if found.point is not None:
            self._try(found.point)

    def _relaxed(
        self, box: Box
    ) -> tuple[LinearProblem | None, np.ndarray | None, np.ndarray | None]:
        """The LP of a box, which is contracted in place; a point of it; and else a ray."""
        assert self._relaxation
        self._context.limits.charge(_RELAXED_BOX)
        if (linear := self._relaxation.milp(*box)) is None:
            return None, None, None
        found = solve_lp(linear, self._context.service(Highs).solve, {}, exact=False)
        if found.claim is Claim.INFEASIBLE:
            return linear, None, found.duals
        if found.point is None:
            return linear, None, None
        return linear, found.point[: self._features.size] * self._relaxation.units, None

    def _root(self) -> Box:
        return self._features.lower.copy(), self._features.upper.copy()

    def _by_relaxation(self) -> None:
        if not self._features.relaxable:
            return
        self._relaxation = Relaxation(self._context, widened(self._problem, 1.0))
        linear, point, ray = self._relaxed(self._root())
        if linear is None:
            raise _SettledError(Finding(BY_INTERVALS))
        if ray is not None:
            columns = np.abs(ray) @ abs(linear.rows.matrix) > 0
            used = set(np.flatnonzero(columns @ self._relaxation.outer.supports).tolist())
            graph, rows = self._problem.graph, self._problem.constraints
            within = [row.name for row in rows if used.issuperset(graph.support([row.body]))]
            raise _SettledError(Finding(BY_RAY, suspects=within))
        if point is not None and self._searching and not self._features.linear:
            self._try(point, descend=True)

    def _by_integers(self) -> None:
        if not (self._relaxation and self._relaxation.outer.integer.any()):
            return
        tree = LinearTree(self._context, self._relaxation)
        while tree.open_nodes and not self._context.limits.step_over:
            tree.solve_next()
            self._end_if_feasible()
        if tree.bound.value == math.inf:
            raise _SettledError(Finding(BY_INTEGERS))

    def _by_boxes(self) -> None:
        """Depth first. Each box is contracted and relaxed, and now and then searched."""
        context, boxes, count, is_whole = self._context, [self._root()], 0, True
        while boxes and not context.limits.step_over:
            box, point, count = boxes.pop(), None, count + 1
            if not context.service(Domain).contract(*box):
                continue
            if self._relaxation:
                try:
                    linear, point, ray = self._relaxed(box)
                except BackendError:
                    self._relaxation = None
                else:
                    if linear is None or ray is not None:
                        continue
                    if point is not None and count < 100:
                        self._relaxation.touch(point)
            point = np.clip(_middles(*box) if point is None else point, *box)
            self._try(point, descend=count & (count - 1) == 0)
            halves = list(self._halves(box, point))
            is_whole &= bool(halves)
            boxes += halves
        if is_whole and not boxes:
            raise _SettledError(Finding(BY_BOXES))

    def _halves(self, box: Box, point: np.ndarray) -> Iterator[Box]:
        """In the widest variable that is fractional, or in a nonlinear term of a missed row."""
        (lower, upper), features, graph = box, self._features, self._problem.graph
        members = self._context.service(Members)
        self._context.limits.charge(costs.graph_pass(len(self._problem.nodes)) + _SETUP / 5)
        rows = [self._problem.constraints[k] for k in missed_rows(self._problem, point.tolist())]
        terms = [term for row in rows for term in graph.split_linear(row.body)[2]]
        wanted = np.abs(members.rounded(point) - point) > 1e-6
        wanted[graph.support(terms)] = True
        middles, widths = _middles(lower, upper), upper - lower
        root = self._context.service(Domain).contractor.root_hulls()
        ranges = (root[1] - root[0])[: features.size]
        scales = np.where(np.isfinite(ranges), ranges, np.maximum(np.abs(middles), 1.0))
        # Far out, an endless range is less and less urgent, or no other would ever be split.
        shares = np.where(np.isfinite(widths), widths / scales, 2 / np.log2(1 + scales))
        is_wide = (widths > _NARROWEST * np.abs(middles)) & (shares > _NARROWEST)
        is_wide = np.where(features.discrete, widths > 0, is_wide) & (np.abs(middles) < 1e15)
        wanted = wanted & is_wide if (wanted & is_wide).any() else is_wide
        if not wanted.any():
            return
        i = int(np.argmax(np.where(wanted, shares, -1.0)))
        below = above = middles[i]
        if features.discrete[i]:
            below = members.neighbours(middles)[0][members.discrete.searchsorted(i)]
            above = members.adjacent_value(i, below, 1)
        left, right = (lower.copy(), upper.copy()), (lower.copy(), upper.copy())
        left[1][i], right[0][i] = below, above
        # The half that is searched first comes last.
        yield from (right, left) if point[i] <= below else (left, right)


def _middles(lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """Of an endless range, a value that moves out as its end does."""
    above, below = lower + np.maximum(np.abs(lower), 1.0), upper - np.maximum(np.abs(upper), 1.0)
    one_sided = np.where(np.isfinite(lower), above, np.where(np.isfinite(upper), below, 0.0))
    return np.where(np.isfinite(upper - lower), lower + (upper - lower) / 2, one_sided)
