"""Keeps a search from gaining by rounding errors, as it can beside the 0 / 0 of a log mean."""

import math
from collections.abc import Collection, Sequence
from dataclasses import replace

from pyomo_cbs.model.derivatives import partial
from pyomo_cbs.model.evaluation import evaluate
from pyomo_cbs.model.graph import Graph, Node
from pyomo_cbs.model.operators import Op
from pyomo_cbs.model.problem import Constraint, Problem

_ROUNDOFF = 2.0**-52
_TELLING = 1e-8  # of the objective; a smaller error is not worth avoiding
_SHARE = 1e-2  # of a row's tolerance, which its error may take up
_EXACT = frozenset({Op.CONSTANT, Op.VARIABLE, Op.TABLE, Op.CALL, Op.FLOOR, Op.CEIL})
_PASSING = frozenset({Op.LESS, Op.LESS_EQUAL, Op.EQUAL, Op.MIN, Op.MAX, Op.ABS})


def noisy_roots(problem: Problem, point: Sequence[float]) -> set[int]:
    """The places in `problem.roots` of the functions whose rounding error matters at a point."""
    graph, roots = problem.graph.copy(), problem.roots
    places = [place for place, root in enumerate(roots) if graph.split_linear(root)[2]]
    errors = _errors(graph, [roots[place] for place in places])
    with problem.gate.refused():
        objective, *found = evaluate(graph, [problem.objective, *errors], point)
    size = min(abs(objective), abs(objective - graph.split_linear(problem.objective)[0]))
    most = [
        _TELLING * size + 8 * math.ulp(objective),
        *(_SHARE * row.tolerance for row in problem.constraints),
    ]
    return {place for place, error in zip(places, found, strict=True) if error > most[place]}


def guarded(problem: Problem, places: Collection[int]) -> Problem:
    """These roots count as worse by their error, or keep it small if neither sign is the worse.

    Feasible points may be lost, so nothing that is proven of the result holds for the problem.
    """
    if not places:
        return problem
    graph, roots, order = problem.graph.copy(), problem.roots, sorted(places)
    objective, rows = problem.objective, list(problem.constraints)
    if not order[0]:
        (objective,), order = pessimistic(graph, [objective]), order[1:]
    for place, error in zip(order, _errors(graph, [roots[p] for p in order]), strict=True):
        row = rows[place - 1]
        worse = math.isinf(row.lower) - math.isinf(row.upper)
        if worse and row.logic is None:
            rows[place - 1] = replace(row, body=graph.sum([(1, row.body), (worse, error)]))
        else:
            share = graph.scale(1 / (_SHARE * max(row.tolerance, _TELLING)), error)
            rows.append(Constraint(row.name, share, -math.inf, 1.0, row.tolerance))
    return replace(problem, graph=graph, objective=objective, constraints=rows)


def pessimistic(graph: Graph, minimands: Sequence[Node]) -> list[Node]:
    return list(map(graph.add, minimands, _errors(graph, minimands)))


def _errors(graph: Graph, roots: Sequence[Node]) -> list[Node]:
    """A running bound on each root's rounding error, to first order."""
    errors: dict[Node, Node] = {}
    for node in graph.reachable(roots):
        op, operands = graph.ops[node], graph.operands[node]
        inherited = [errors[operand] for operand in operands]
        if op in _EXACT:
            errors[node] = graph.zero
        elif op is Op.SELECT:
            taken = graph.make(op, operands[0], *inherited[1:])
            errors[node] = graph.add(taken, inherited[0])
        elif op in _PASSING:
            errors[node] = graph.add(*inherited)
        elif op is Op.SUM:
            factors = list(map(abs, graph.data[node]))
            # The difference of two near numbers is exact, and so adds no error of its own.
            parts = [] if factors == [1, 1] else zip(factors, operands, strict=True)
            own = [(_ROUNDOFF * a, graph.make(Op.ABS, n)) for a, n in (*parts, (1, node))]
            errors[node] = graph.sum([*own, *zip(factors, inherited, strict=True)])
        else:
            terms = [
                (1.0, graph.multiply(graph.make(Op.ABS, partial(graph, node, place)), error))
                for place, error in enumerate(inherited)
                if error != graph.zero
            ]
            errors[node] = graph.sum([(_ROUNDOFF, graph.make(Op.ABS, node)), *terms])
    return [errors[root] for root in roots]
