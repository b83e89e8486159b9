"""A problem's expressions in the form in which floats can evaluate them.

Only programs use this form. Features, convexity and proofs keep the one that the user wrote.
"""

from collections.abc import Sequence

from pyomo_cbs.model.graph import Graph, Node
from pyomo_cbs.model.logarithms import Logarithms, has_logarithms
from pyomo_cbs.model.overflow import may_overflow, without_overflow
from pyomo_cbs.model.problem import Problem, Variable
from pyomo_cbs.model.ranges import Ranges


def computable(graph: Graph, roots: Sequence[Node], variables: Sequence[Variable]) -> list[Node]:
    """The roots, rewritten where they would overflow or take the logarithm of 0. The graph grows.

    A root that needs neither within the variables' bounds stays as it is.
    """
    if has_logarithms(graph) and (found := Logarithms(graph, graph.reachable(roots), variables)):
        roots = graph.replaced(roots, found.guarded(graph))
    if may_overflow(graph):
        new = without_overflow(graph, graph.reachable(roots), Ranges(graph, variables))
        roots = [new.get(root, root) for root in roots]
    return list(roots)


def after_fixing(problem: Problem, originals: Sequence[Node], into: Graph) -> dict[Node, Node]:
    """For `Problem.substituted`, the copies of the nodes that plain folding would get wrong."""
    graph, variables, copies = problem.graph, problem.variables, {}
    if may_overflow(graph):
        larger = graph.copy()
        new = without_overflow(larger, problem.nodes, Ranges(larger, variables))
        folded = zip(new, larger.substitute(list(new.values()), originals, into), strict=True)
        copies = {node: copy for node, copy in folded if into.is_constant(copy)}
    if has_logarithms(graph):
        copies |= Logarithms(graph, problem.nodes, variables).limits(originals, into)
    return copies
