"""The designs whose calls are known before a search begins, as from a log."""

import math

from pyomo_cbs.model.calling.simulation import Key, Simulation
from pyomo_cbs.model.evaluation import evaluate
from pyomo_cbs.model.operators import Op
from pyomo_cbs.model.problem import Problem


def logged_points(problem: Problem) -> list[tuple[float, ...]]:
    """Points of the domains, in the order of their calls.

    A call gives the variables that were its operands, and those that were noted with it. A variable
    that no box depends on is at its start, unless it was noted.
    """
    graph, variables = problem.graph, problem.variables
    inputs, start = problem.box_inputs, problem.start_point()
    columns = {variable.name: column for column, variable in enumerate(variables)}
    points: dict[tuple[float, ...], None] = {}
    uses = {(graph.data[call].use, graph.operands[call]): call for call in problem.calls}
    for ((simulation, *_), operands), call in uses.items():
        for key, _, design in simulation.records.values():
            given = graph.data[call].operands_of(key)
            if given is None:
                continue
            noted = ((columns[name], x) for name, x in (design or {}).items() if name in columns)
            known = {column: variables[column].member(x) for column, x in noted}
            if not all(column in known for column in inputs):
                pairs = zip(operands, given, strict=True)
                known |= {graph.data[n]: x for n, x in pairs if graph.ops[n] is Op.VARIABLE}
            if all(column in known for column in inputs) and all(
                isinstance(x, int | float) and math.isfinite(x) and variables[i].nearest(x) == x
                for i, x in known.items()
            ):
                points[tuple(float(known.get(i, x)) for i, x in enumerate(start))] = None
    return list(points)


def leading_calls(problem: Problem, simulation: Simulation) -> list[Key]:
    """A box's calls at the best logged design, which a solve might report without a new one."""
    graph = problem.graph

    def rank(point: tuple[float, ...]) -> tuple[float, float]:
        objective, *bodies = evaluate(graph, problem.roots, point)
        rows = zip(problem.constraints, bodies, strict=True)
        missed = sum(
            max(r.lower - body - r.tolerance, body - r.upper - r.tolerance, 0) for r, body in rows
        )
        return (math.inf, 0) if math.isnan(missed + objective) else (missed, objective)

    with problem.gate.refused():
        if (best := min(logged_points(problem), key=rank, default=None)) is None:
            return []
        own = (call for call in problem.calls if graph.data[call].simulation is simulation)
        return [graph.data[call].key(evaluate(graph, graph.operands[call], best)) for call in own]
