"""Keeps a search from gaining by a row's tolerance near the origin, where a quotient is 0 / 0.

A fixed tolerance lets `a >= 2 b` hold with any ratio once both are small, in whatever units.
"""

import math
from collections.abc import Collection, Iterable
from dataclasses import replace

from pyomo_cbs.model.operators import Op
from pyomo_cbs.model.problem import Constraint, Problem

_LEAST_SIZE = 1e-300  # so that a row still holds where all its terms are 0


def ratio_rows(problem: Problem, missed: Iterable[int]) -> set[int]:
    """Those of the missed rows that have no constant, and a variable that is near a pole at 0."""
    graph, rows = problem.graph, problem.constraints
    poles = [
        graph.operands[node][op is Op.DIVIDE]
        for node in problem.nodes
        if (op := graph.ops[node]) in (Op.DIVIDE, Op.LOG, Op.LOG10)
        or (op is Op.POWER_OF and graph.data[node] < 0)
    ]
    singular = set(graph.support(poles))
    return {
        number
        for number in missed
        if number < len(rows)  # and no ordered set
        and _is_homogeneous(problem, rows[number])
        and not singular.isdisjoint(graph.support([rows[number].body]))
    }


def _is_homogeneous(problem: Problem, row: Constraint) -> bool:
    constant, linear, others = problem.graph.split_linear(row.body)
    return (
        row.logic is None
        and all(limit == constant or math.isinf(limit) for limit in (row.lower, row.upper))
        and len(linear) + len(others) > 1
        and not any(problem.variables[i].discrete for i in linear)
    )


def with_relative_rows(problem: Problem, numbers: Collection[int]) -> Problem:
    """These rows are divided by the size of their terms where that is small, as in the check."""
    if not numbers:
        return problem
    graph, rows = problem.graph.copy(), list(problem.constraints)
    for number in sorted(numbers):
        row = rows[number]
        constant, linear, others = graph.split_linear(row.body)
        terms = [(a, graph.variable(i)) for i, a in linear.items()]
        terms += [(a, node) for node, a in others.items()]
        size = graph.sum([(abs(a), graph.make(Op.ABS, node)) for a, node in terms], _LEAST_SIZE)
        body = graph.sum(terms)
        body = graph.add(body, graph.make(Op.DIVIDE, body, size))
        rows[number] = replace(
            row, body=body, lower=row.lower - constant, upper=row.upper - constant
        )
    return replace(problem, graph=graph, constraints=rows)
