"""Every point of a small problem whose discrete variables decide everything else.

A ratio of whole numbers, such as a gear train's, has no trend that a local search could follow.
"""

import math

import numpy as np

from pyomo_cbs.codegen.machine import host_width
from pyomo_cbs.codegen.program import Runner
from pyomo_cbs.model.features import Features
from pyomo_cbs.search.core import costs
from pyomo_cbs.search.core.lattice import Lattice
from pyomo_cbs.search.core.subsolver import Report, Steps, Subsolver
from pyomo_cbs.search.nlp import solve_assignment
from pyomo_cbs.search.tree.sampled import Sampled

_MOST_VARIABLES, _MOST_POINTS = 8, 2e7
_BATCH = 50_000  # points
_STEP = 0.02  # of work


class Enumeration(Subsolver):
    name = "enumeration"

    @classmethod
    def applies(cls, features: Features) -> bool:
        few = features.discrete_count <= _MOST_VARIABLES and not features.black_box
        return few and features.may_be_discrete and not features.linear

    def ready(self) -> bool:
        """The other searches are quicker wherever there is a trend, and some need few points."""
        return self.context.limits.work > 0.1 and not self.context.options.max_evaluations

    def patience(self) -> float:
        return 50

    def steps(self) -> Steps:
        context, sampled = self.context, self.context.service(Sampled)
        (reduction, fitness), limits = sampled.restriction, context.limits
        genes, size = fitness.genes, sampled.features.size
        lattice = Lattice(genes)
        if not size or not sampled.features.all_discrete or not lattice.size <= _MOST_POINTS:
            return
        if lattice.counts[-1] > _BATCH:
            return
        runner = Runner(fitness.program(of_genes=True), host_width(), context.clock.expired)
        best, end = math.inf, limits.work + _STEP
        for points in lattice.all_points(_BATCH):
            objectives, violations = runner.evaluate(points).T
            limits.spend(len(points))
            limits.charge(costs.TURN + len(points) * fitness.kernel_cost / 4)  # nothing is bred
            values = np.where((violations == 0) & np.isfinite(objectives), objectives, math.inf)
            if values[k := values.argmin()] < best:
                best, found = values[k], genes.decode(genes.row(points[k]))
                solve_assignment(context, np.array(reduction.expand(found.tolist())))
            if limits.work > end or limits.step_over:
                yield None
                end = limits.work + _STEP
        yield Report.ENUMERATED
