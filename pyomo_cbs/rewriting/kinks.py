"""Takes the kinks out of a problem where a variable above them does as well.

A worst stress or a sum of absolute errors is a usual objective. Its optimum lies on its kinks,
where a gradient method stalls; without them, it is often a linear programme.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from pyomo_cbs.model.checkpoints import paced
from pyomo_cbs.model.graph import Graph, Node
from pyomo_cbs.model.operators import Op
from pyomo_cbs.model.problem import Constraint, Problem, Variable

KINKS = {Op.ABS: 1, Op.MAX: 1, Op.MIN: -1}  # the direction in which each may be relaxed
_RISING = (Op.MAX, Op.MIN, Op.EXP, Op.LOG, Op.SQRT)


class Lifted(NamedTuple):
    problem: Problem  # with a further variable for each kink
    objectives: list[Node]
    kinks: list[Node]  # of the original graph; their values are those of the further variables


def lift_kinks(problem: Problem, objectives: Sequence[Node]) -> Lifted:
    source = problem.graph
    directions = _directions(problem, objectives)
    kinks = [n for n, sign in directions.items() if KINKS.get(source.ops[n]) == sign]
    if not kinks:
        return Lifted(problem, list(objectives), [])
    # The graph grows in place, so that whatever else refers to its nodes stays valid.
    graph, rows = source.copy(), []
    places = {node: len(problem.variables) + k for k, node in enumerate(kinks)}
    new: dict[Node, Node] = {}
    for node in paced(sorted(directions)):
        op, operands = (
            graph.ops[node],
            [new.get(operand, operand) for operand in graph.operands[node]],
        )
        if node in places:
            new[node], sign = graph.variable(places[node]), KINKS[op]
            for piece in [operands[0], graph.scale(-1, operands[0])] if op is Op.ABS else operands:
                body = graph.sum([(sign, piece), (-sign, new[node])])
                rows.append(Constraint("a kink", body, -math.inf, 0.0, 1e-7))
        else:
            new[node] = graph.make(op, *operands, data=graph.data[node]) if operands else node
    lifted = replace(
        problem,
        graph=graph,
        variables=[*problem.variables, *[Variable("a kink", -math.inf, math.inf)] * len(kinks)],
        constraints=[*(replace(row, body=new[row.body]) for row in problem.constraints), *rows],
        start=[*problem.start, *[math.nan] * len(kinks)],
    )
    return Lifted(lifted, [new[objective] for objective in objectives], kinks)


def _directions(problem: Problem, objectives: Sequence[Node]) -> dict[Node, int]:
    """For each node: 1 if a lower value never hurts, -1 if a higher one never does, or else 0."""
    graph, directions = problem.graph, dict[Node, int]()

    def push(node: Node, sign: int) -> None:
        directions[node] = sign if directions.get(node, sign) == sign else 0

    for objective in objectives:
        push(objective, 1)
    for row in problem.constraints:
        push(row.body, math.isfinite(row.upper) - math.isfinite(row.lower))
    for node in paced(graph.reachable(list(directions))[::-1]):
        if node not in directions:
            continue
        for operand, slope in zip(graph.operands[node], _slopes(graph, node), strict=True):
            if slope or graph.ops[node] is not Op.SUM:  # a term of weight 0 has no say
                push(operand, directions[node] * ((slope > 0) - (slope < 0)))
    return directions


def _slopes(graph: Graph, node: Node) -> Sequence[float]:
    """Numbers with the signs of a node's derivatives by its operands; 0 where those may change."""
    op, operands = graph.ops[node], graph.operands[node]
    if op is Op.SUM:
        return graph.data[node]
    if op is Op.DIVIDE and graph.is_constant(operands[1]):
        return graph.data[operands[1]], 0
    return [op in _RISING] * len(operands)
