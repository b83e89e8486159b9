"""The two numbers by which points are compared: the objective and the violation.

The violation is the sum, over the constraints that are missed by more than their tolerance, of
the whole amount by which they are missed. It is 0 exactly where a point is feasible.
"""

import math
import threading
from collections.abc import Sequence
from functools import cached_property

from pyomo_cbs.codegen.program import Program
from pyomo_cbs.model.calling.external import guard_calls
from pyomo_cbs.model.computable import computable
from pyomo_cbs.model.features import Features
from pyomo_cbs.model.graph import Graph, Node
from pyomo_cbs.model.operators import Op
from pyomo_cbs.model.problem import Constraint, Problem
from pyomo_cbs.search.core import costs
from pyomo_cbs.search.core.functions import NlpFunctions, searched_tolerance
from pyomo_cbs.search.core.genes import Genes
from pyomo_cbs.startup import collector_paused


class Fitness:
    """A problem's programs for (objective, violation), each built when it is first needed.

    With `cheap_constraints_first`, a black box is called only where all other constraints hold.
    Violations then rank such points, between 0 and 1, ahead of the rest.
    """

    def __init__(self, problem: Problem, cheap_constraints_first: bool = False) -> None:
        self.problem = problem
        self.genes = Genes(problem.variables)
        self.features = Features(problem)
        self._frugal = cheap_constraints_first
        self._programs: dict[bool, Program] = {}
        self._lock = threading.Lock()
        self._functions: NlpFunctions | None = None

    @cached_property
    def kernel_cost(self) -> float:
        """The work of one point in a compiled method."""
        return costs.kernel_point(self.program(of_genes=True), self.genes.size)

    @cached_property
    def computable(self) -> tuple[Graph, list[Node]]:
        """The objective and the constraints' bodies, as programs compute them."""
        graph = self.problem.graph.copy()
        return graph, computable(graph, self.problem.roots, self.problem.variables)

    def functions(self) -> NlpFunctions:
        """The rows one by one, with their derivatives."""
        with self._lock:
            if self._functions is None:
                self._functions = NlpFunctions.of(self.problem)
            return self._functions

    def program(self, of_genes: bool) -> Program:
        """The program that reads genes, or the one that reads the variables' values."""
        of_genes = of_genes and bool(self.genes.discrete.any())
        with self._lock:
            if of_genes not in self._programs:
                self._programs[of_genes] = self._build(of_genes)
            return self._programs[of_genes]

    @collector_paused()
    def _build(self, of_genes: bool) -> Program:
        problem, (source, roots) = self.problem, self.computable
        if of_genes:
            graph = Graph()
            roots = source.substitute(roots, self.genes.decoders(graph), graph)
        else:
            graph = source.copy()
        objective, *bodies = roots
        pairs = zip(problem.constraints, bodies, strict=True)
        misses = [_miss(graph, constraint, body) for constraint, body in pairs]
        if not problem.has_black_box:
            return Program(graph, [objective, graph.add(*misses)])
        if not self._frugal:
            return Program(graph, guard_calls(graph, [objective, graph.add(*misses)], graph.one))
        return Program(graph, guard_calls(graph, _cheap_first(graph, objective, misses), graph.one))


def _miss(graph: Graph, constraint: Constraint, body: Node) -> Node:
    tolerance = searched_tolerance(constraint)
    if constraint.equality:
        sides = [graph.make(Op.ABS, graph.scale(1, body, -constraint.upper))]
    else:
        limits = (1, constraint.upper), (-1, constraint.lower)
        sides = [graph.scale(s, body, -s * limit) for s, limit in limits if s * limit < math.inf]
    excesses = [graph.make(Op.EXCESS, side, data=tolerance) for side in sides]
    return graph.add(*excesses) if sides else graph.scale(0, body)


def _cheap_first(graph: Graph, objective: Node, misses: Sequence[Node]) -> list[Node]:
    costly = graph.dependents(Op.CALL, misses)
    cheap = graph.add(*[miss for miss in misses if miss not in costly])
    rest = graph.add(*[miss for miss in misses if miss in costly])
    squeezed = graph.make(Op.DIVIDE, rest, graph.scale(1, rest, 1))
    return [
        graph.make(Op.SELECT, cheap, graph.zero, objective),
        graph.make(Op.SELECT, cheap, graph.scale(1, cheap, 1), squeezed),
    ]
