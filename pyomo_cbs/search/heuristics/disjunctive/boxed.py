"""A linear model whose disjuncts lack bounds is a MILP within any box, and HiGHS solves that.

The box is a guess, so only points come back from it, and never a proof.
"""

import math
from dataclasses import replace

import numpy as np

from pyomo_cbs.model.checkpoints import paced
from pyomo_cbs.model.evaluation import evaluate
from pyomo_cbs.model.features import Features
from pyomo_cbs.model.problem import Problem, Reduction
from pyomo_cbs.model.ranges import Ranges
from pyomo_cbs.rewriting import big_m
from pyomo_cbs.search.core import costs
from pyomo_cbs.search.core.context import Restriction
from pyomo_cbs.search.core.fitness import Fitness
from pyomo_cbs.search.core.subsolver import Steps, Subsolver
from pyomo_cbs.search.nlp.active_rows import has_switches

_REACHES = 1.0, 30.0, 1e3  # times the sum of all misses at the start


class BoxedMilp(Subsolver):
    name = "boxed milp"

    @classmethod
    def applies(cls, features: Features) -> bool:
        if not has_switches(features) or features.linear:
            return False
        problem = features.problem
        rows = [
            *(r for r in problem.constraints if not r.switched),
            *(s.row for s in problem.switches),
        ]
        roots = [problem.objective, *(row.body for row in rows)]
        return not any(problem.graph.split_linear(root)[2] for root in paced(roots))

    def share(self) -> float:
        return 20.0

    def patience(self) -> float:
        return math.inf

    def steps(self) -> Steps:
        for reach in _REACHES:
            while not self._search(self._boxed(reach)):
                yield None  # the next step is longer
            yield None

    def _search(self, problem: Problem) -> bool:
        """Whether HiGHS came to an end within the step."""
        from pyomo_cbs.backends.highs import Claim  # HiGHS and SciPy's matrices load slowly
        from pyomo_cbs.search.tree.master import THOROUGH, Master

        context, restriction = self.context, Restriction(Reduction(problem, list), Fitness(problem))
        fork = context.fork(context.spawn_seeds(), restriction)
        if context.incumbent.feasible:
            fork.try_solution(context.incumbent.point)
        master = fork.service(Master)
        milp = master.problem(fork.features.lower, fork.features.upper)
        # The best point is polished even if the MILP has used up the step.
        work, fork.limits.step_end = fork.limits.step_work, math.inf
        search = master.search(milp, work, THOROUGH)
        try:
            while True:
                next(search)
        except StopIteration as end:
            finished = end.value.claim is not Claim.LIMIT
        context.merge(fork)
        return finished

    def _boxed(self, reach: float) -> Problem:
        """The problem within a box that holds the incumbent, with big-M for all of its switches."""
        context, problem = self.context, self.context.problem
        graph, rows = problem.graph.copy(), [r for r in problem.constraints if not r.switched]
        context.limits.charge(4 * costs.graph_pass(len(problem.nodes)))
        stated = [*rows, *(switch.row for switch in problem.switches)]
        centre = np.array(problem.start_point())
        values = evaluate(graph, [row.body for row in stated], centre.tolist())
        misses = (max(r.lower - x, x - r.upper, 0.0) for r, x in zip(stated, values, strict=True))
        radius = np.full(len(centre), reach * max(sum(misses), 1.0))
        if context.incumbent.feasible:
            radius = np.maximum(radius, np.abs(context.incumbent.point - centre))
        variables = [
            v if v.discrete else replace(v, lower=max(v.lower, x - r), upper=min(v.upper, x + r))
            for v, x, r in zip(problem.variables, centre.tolist(), radius.tolist(), strict=True)
        ]
        ranges = Ranges(graph, variables)
        for switch in paced(problem.switches):
            rows += big_m.relaxed(switch.row, switch.guard, graph, ranges)[0]
        return replace(problem, graph=graph, variables=variables, constraints=rows, switches=())
