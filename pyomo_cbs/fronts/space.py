"""The problem that is searched: presolved once for all objectives, and evaluated in batches."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from pyomo_cbs.codegen.machine import host_width
from pyomo_cbs.codegen.program import Runner, program_of
from pyomo_cbs.model.features import Features
from pyomo_cbs.model.graph import Graph, Node
from pyomo_cbs.model.operators import Op
from pyomo_cbs.model.problem import Problem, Reduction, Variable
from pyomo_cbs.presolve import presolve
from pyomo_cbs.rewriting.standard import standardise
from pyomo_cbs.search.core import costs
from pyomo_cbs.search.core.clock import Clock
from pyomo_cbs.search.core.fitness import Fitness


class InfeasibleError(Exception):
    """Presolve has proven that no point is feasible. The message says why."""


class Space:
    """A standard problem whose `objectives` are all minimised. Its own objective is their sum."""

    def __init__(
        self, problem: Problem, minimands: Sequence[Node], presolving: bool, clock: Clock
    ) -> None:
        for variable in problem.variables:
            if not variable.lower <= variable.upper or math.isinf(variable.nearest(0.0)):
                raise InfeasibleError(f"the domain of '{variable.name}' is empty")
        self.count, self._clock = len(minimands), clock
        reduction = standardise(_with_selector(problem, minimands), relaxable=True)
        place = len(problem.variables)
        if reduction.problem.variables[place].name != _SELECTOR:  # a union of intervals became two
            place = [variable.name for variable in reduction.problem.variables].index(_SELECTOR)
        if presolving:
            presolved = presolve(reduction.problem)
            if presolved.infeasible:
                raise InfeasibleError(presolved.infeasible)
            # Samples never meet an equality, so the variables that equalities define must go.
            smaller = presolved.tightened if problem.has_black_box else presolved.reduction
            if place in smaller.kept:
                left = smaller.problem.variables[smaller.kept.index(place)]
                if (left.lower, left.upper) == (0, self.count - 1):
                    reduction, place = reduction.then(smaller), smaller.kept.index(place)
        self._reduction, self._place = reduction, place
        self.problem, self.objectives = _without_selector(reduction, place, self.count)
        self.features = Features(self.problem)
        self._values, graph = program_of(self.problem, self.objectives), self.problem.graph
        rows = Fitness(replace(self.problem, objective=graph.zero), cheap_constraints_first=True)
        self.genes, self._violation = rows.genes, rows.program(of_genes=False)
        self._runners = Runner(self._violation, 0), Runner(self._values, 0)

    def expand(self, point: np.ndarray) -> list[float]:
        """The values of the translation's variables."""
        return self._reduction.expand(np.insert(point, self._place, 0.0).tolist())[:-1]

    @cached_property
    def point_work(self) -> float:
        """The deterministic time of one point in a batch."""
        programs = self._violation, self._values
        return sum(costs.kernel_point(program, self.features.size) for program in programs)

    def compile(self) -> None:
        """For many evaluations."""
        violation, values = (
            Runner(program, host_width(), self._clock.expired)
            for program in (self._violation, self._values)
        )
        self._runners = violation, values

    def objectives_at(self, points: np.ndarray) -> np.ndarray:
        """Whether or not the points are feasible."""
        return self._runners[1].evaluate(points)

    def evaluate(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each point's objectives and violation. Those of an infeasible point are not computed."""
        violations = self._runners[0].evaluate(points)[:, 1]
        feasible = violations == 0
        if feasible.all():
            values = self._runners[1].evaluate(points)
        else:
            values = np.zeros((len(points), self.count))
            values[feasible] = self._runners[1].evaluate(points[feasible])
        if not math.isfinite(values.sum() + violations.sum()):
            undefined = ~np.isfinite(values.sum(axis=1) + violations)
            values[undefined], violations[undefined] = 0.0, math.inf
        return values, np.ascontiguousarray(violations)


_SELECTOR = "the choice of an objective"


def _with_selector(problem: Problem, minimands: Sequence[Node]) -> Problem:
    """A reduction carries one objective, so a last variable selects which of them that is."""
    graph = problem.graph.copy()
    selector, objective = graph.variable(len(problem.variables)), minimands[0]
    for number, minimand in enumerate(minimands[1:], 1):
        reached = graph.make(Op.LESS_EQUAL, graph.constant(number), selector)
        objective = graph.make(Op.SELECT, reached, minimand, objective)
    variables = [*problem.variables, Variable(_SELECTOR, 0, len(minimands) - 1, step=1.0)]
    start = [*problem.start, math.nan]
    return replace(problem, graph=graph, variables=variables, objective=objective, start=start)


def _without_selector(reduction: Reduction, place: int, count: int) -> tuple[Problem, list[Node]]:
    joint, graph = reduction.problem, Graph()
    others = [i for i in range(len(joint.variables)) if i != place]
    nodes = [graph.variable(k) for k in range(len(others))]

    def selecting(number: int) -> list[Node]:
        return [*nodes[:place], graph.constant(number), *nodes[place:]]

    variables, start = [joint.variables[i] for i in others], [joint.start[i] for i in others]
    problem = joint.substituted(graph, selecting(0), variables, start)
    objectives = [
        joint.graph.substitute([joint.objective], selecting(number), graph)[0]
        for number in range(count)
    ]
    return replace(problem, objective=graph.add(*objectives)), objectives
