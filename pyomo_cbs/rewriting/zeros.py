"""The way back from a point at which the search took the 0 in a logarithm for a hair above 0."""

import math
from collections.abc import Sequence

from pyomo_cbs.model.checkpoints import deadline
from pyomo_cbs.model.evaluation import evaluate
from pyomo_cbs.model.graph import Node
from pyomo_cbs.model.logarithms import HAIR, Logarithms, has_logarithms
from pyomo_cbs.model.operators import Op
from pyomo_cbs.model.problem import Problem, Reduction


def off_the_zeros_of_logarithms(problem: Problem) -> Reduction:
    graph, variables = problem.graph, problem.variables
    if has_logarithms(graph) and (found := Logarithms(graph, problem.nodes, variables)):
        return Reduction(problem, lambda point: _lifted(problem, found, list(point)))
    return Reduction(problem, list)


def _lifted(problem: Problem, logarithms: Logarithms, point: list[float]) -> list[float]:
    """Move the point off the zeros of the logarithms that the problem needs there."""
    with deadline(None):  # a point that was found must not be lost on its way back
        graph, factors = problem.graph, [f for each in logarithms.factors.values() for f in each]
        values = dict(zip(factors, evaluate(graph, factors, point), strict=True))
        if all(values.values()):
            return point
        needed = _taken(problem, point)
        zeros = [f for node, each in logarithms.factors.items() if node in needed for f in each]
        for factor in dict.fromkeys(f for f in zeros if not values[f]):
            if not evaluate(graph, [factor], point)[0]:
                _raise(problem, factor, point)
    return point


def _taken(problem: Problem, point: Sequence[float]) -> set[Node]:
    """A condition such as x > 0 would notice the hair, so what it guards is left alone."""
    graph, seen = problem.graph, set(problem.roots)
    found = list(seen)
    for node in found:  # it grows meanwhile
        operands = graph.operands[node]
        if graph.ops[node] is Op.SELECT:
            holds = evaluate(graph, operands[:1], point)[0]
            operands = operands[0], operands[1 if holds else 2]
        found += set(operands) - seen
        seen.update(operands)
    return seen


def _raise(problem: Problem, factor: Node, point: list[float]) -> None:
    """By one variable. Where terms cancel, as in 1 - x, the hair must outlast rounding."""
    _, linear, _ = problem.graph.split_linear(factor)
    size = sum(abs(slope * point[i]) for i, slope in linear.items())
    for i, slope in sorted(linear.items(), key=lambda item: -abs(point[item[0]])):
        variable = problem.variables[i]
        step = max(2 * math.ulp(size) / abs(slope), HAIR) if size else HAIR
        moved = point[i] + math.copysign(step, slope)
        pinned = variable.lower == variable.upper == 0  # the final check overlooks the hair
        if not variable.discrete and (variable.nearest(moved) == moved or (pinned and not size)):
            point[i] = moved
            return
