"""An outer approximation that is fit for a proof."""

import math
from dataclasses import replace

import numpy as np

from pyomo_cbs.backends.highs import LinearProblem
from pyomo_cbs.intervals.contractor import Contractor
from pyomo_cbs.model.graph import Graph
from pyomo_cbs.model.operators import Op
from pyomo_cbs.model.problem import Problem
from pyomo_cbs.relaxation.outer import OuterApproximation
from pyomo_cbs.search.bounding.units import variable_units
from pyomo_cbs.search.core import costs
from pyomo_cbs.search.core.context import Context
from pyomo_cbs.search.core.domain import Domain


class Relaxation:
    """Of the context's problem, or of one with wider rows. `outer` has the variables in `units`."""

    def __init__(self, context: Context, problem: Problem) -> None:
        self._limits, self.units = context.limits, np.ones(len(problem.variables))
        if not context.features.linear:  # `condition` can scale a matrix, but not a term's range
            self.units = variable_units(problem, context.incumbent)
        self._contractor = context.service(Domain).contractor
        if (self.units != 1).any():
            problem = _in_units(problem, self.units.tolist())
            self._contractor = Contractor(problem)
        self._work = costs.propagation(len(problem.nodes))
        context.limits.charge(costs.lifting(len(problem.nodes)))
        self.outer = OuterApproximation(_narrowed(problem, self._contractor), self._contractor)

    def milp(
        self, lower: np.ndarray, upper: np.ndarray, cutoff: float = math.inf
    ) -> LinearProblem | None:
        """The box is contracted in place. None if it has no feasible point below the cutoff."""
        self._limits.charge(self._work)
        box = lower / self.units, upper / self.units
        if not self._contractor.contract(*box, cutoff)[0]:
            return None
        lower[:], upper[:] = box[0] * self.units, box[1] * self.units
        return self.outer.milp(*box)

    def touch(self, point: np.ndarray) -> bool:
        """Add tangents at a point of the problem. Returns whether any is new."""
        return len(self.outer.add_tangents(self.outer.lift(point / self.units)).lower) > 0


def _in_units(problem: Problem, units: list[float]) -> Problem:
    graph = Graph()
    originals = [graph.scale(unit, graph.variable(i)) for i, unit in enumerate(units)]
    variables = [
        replace(variable, lower=variable.lower / unit, upper=variable.upper / unit)
        for variable, unit in zip(problem.variables, units, strict=True)
    ]
    return problem.substituted(graph, originals, variables, [math.nan] * len(units))


def _narrowed(problem: Problem, contractor: Contractor) -> Problem:
    """With bounds within which the rules of curvature hold.

    A rule may rest on the range that the constraints leave to an operand such as `x - 1`. Tangents
    are taken anywhere within the columns' bounds, so those of `x` must not reach beyond it.
    """
    (least, most), slot_of = contractor.root_hulls(), contractor.network.slot_of
    graph, variables = problem.graph, list(problem.variables)
    operands = {o for n in problem.nodes if graph.ops[n] is not Op.SUM for o in graph.operands[n]}
    for node in operands & slot_of.keys():
        constant, linear, others = graph.split_linear(node)
        if len(linear) == 1 and not others:
            ((index, slope),), slot = linear.items(), slot_of[node]
            ends = sorted((end - constant) / slope for end in (least.item(slot), most.item(slot)))
            variable = variables[index]
            if variable.step:
                ends = [float(np.ceil(ends[0] - 1e-9)), float(np.floor(ends[1] + 1e-9))]
            lower, upper = max(variable.lower, ends[0]), min(variable.upper, ends[1])
            if lower <= upper:
                variables[index] = replace(variable, lower=lower, upper=upper)
    return replace(problem, variables=variables)
