"""Ends a search that has no feasible point, where a relaxation shows that there is none."""

import itertools

from pyomo_cbs.model.parts import Neighbours, missed_rows, part_of
from pyomo_cbs.model.problem import Problem
from pyomo_cbs.search.core import costs
from pyomo_cbs.search.core.context import Context
from pyomo_cbs.status import Status

SHARE = 0.1  # of a search's work may go into the question why it has no point
_NEAR, _WORST = 60, 4  # the rows of a quick look; and the missed ones around which they lie
_QUICK, _FIRST, _GROWTH = 0.03, 0.1, 4.0  # the work of that look, before it, and between two


class Doubt:
    """It looks now and then at the rows around the worst misses, once at the whole problem, and
    again if HiGHS or SCIP says that there is no point. It charges no work, so the subsolvers
    search as they would without it.

    `problem` is the standard problem, whose bounds presolve has not yet tightened.
    """

    def __init__(self, context: Context, problem: Problem) -> None:
        self._context, self._problem = context, problem
        self._neighbours = Neighbours(problem, range(len(problem.constraints)))
        self._next, self._has_seen_all, self._has_tested_claim = _FIRST, False, False
        self.proof: str | None = None
        self.suspects: list[str] = []

    def look(self) -> None:
        context, limits, options = self._context, self._context.limits, self._context.options
        if context.incumbent.feasible or limits.termination or self._problem.has_black_box:
            return
        if options.load_infeasible or not options.presolve:  # the search itself is wanted
            return
        work, is_linear = (
            _QUICK + 4 * costs.lifting(len(context.problem.nodes)),
            context.features.linear,
        )
        if context.bounds.seems_infeasible and not self._has_tested_claim:
            self._has_tested_claim = True  # with the tolerances, which may take longer
            work += 1 + 5 * limits.work if is_linear else limits.work
            if is_linear and (part := self._around_the_ray()):
                self._refute(part, work, True)
            if not self.proof:
                self._refute(self._problem, work, True)
        elif is_linear or context.clock.expired():
            return
        elif SHARE * limits.work >= work and not self._has_seen_all:
            self._has_seen_all = True
            self._refute(self._problem, work, False)
        elif limits.work >= self._next and limits.local_searches:
            self._next = _GROWTH * limits.work
            self._refute(self._around_the_misses(), _QUICK, False)

    def _around_the_ray(self) -> Problem | None:
        """If those rows are few, they spare a second solve of the whole."""
        searched, problem = self._context.problem, self._problem
        names = {searched.variables[j].name for j in self._context.bounds.refuted_among}
        rows = self._neighbours.using(j for j, v in enumerate(problem.variables) if v.name in names)
        is_few = 0 < 2 * len(rows) < len(problem.constraints)
        return part_of(problem, rows, {}).problem if is_few else None

    def _around_the_misses(self) -> Problem:
        searched, rows = self._context.problem, self._problem.constraints
        missed = missed_rows(searched, self._context.incumbent.point.tolist())[:_WORST]
        names = {searched.constraints[k].name for k in missed}
        seeds = [k for k, row in enumerate(rows) if row.name in names]
        near = itertools.islice(self._neighbours.nearest_first(seeds, range(len(rows))), _NEAR)
        return part_of(self._problem, near, {}).problem

    def _refute(self, problem: Problem, work: float, searching: bool) -> None:
        from pyomo_cbs.search.bounding.refutation import refute  # HiGHS loads slowly

        context = self._context
        finding = refute(problem, context.options, context.clock, work, searching)
        if finding.proof:
            self.proof, self.suspects = finding.proof, list(finding.suspects)
            context.limits.terminate(Status.PROVEN_INFEASIBLE)
