"""The points whose calls are known before a search begins, as from a log."""

import math

import numpy as np

from pyomo_cbs.model.operators import Op
from pyomo_cbs.model.problem import Problem


def known_points(problem: Problem) -> list[np.ndarray]:
    """Points of the domains, in the order of their calls.

    A call gives the variables that were its operands, and those that were noted with it. A variable
    that no box depends on is at its start, unless it was noted.
    """
    graph, variables = problem.graph, problem.variables
    inputs, start = problem.box_inputs, problem.start_point()
    columns = {variable.name: column for column, variable in enumerate(variables)}
    points: dict[tuple[float, ...], None] = {}
    uses = {(graph.data[call].use, graph.operands[call]): call for call in problem.calls}
    for ((simulation, _), operands), call in uses.items():
        for key, _, design in simulation.records.values():
            given = graph.data[call].operands_of(key)
            if given is None:
                continue
            known = {columns[name]: x for name, x in (design or {}).items() if name in columns}
            if not all(column in known for column in inputs):
                pairs = zip(operands, given, strict=True)
                known |= {graph.data[n]: x for n, x in pairs if graph.ops[n] is Op.VARIABLE}
            if all(column in known for column in inputs) and all(
                isinstance(x, int | float) and math.isfinite(x) and variables[i].nearest(x) == x
                for i, x in known.items()
            ):
                points[tuple(float(known.get(i, x)) for i, x in enumerate(start))] = None
    return [np.array(point) for point in points]


def needs_notes(problem: Problem) -> bool:
    """Whether a call's operands fail to tell the whole point."""
    graph, size = problem.graph, len(problem.variables)
    return any(
        len({node for node in graph.operands[call] if graph.ops[node] is Op.VARIABLE}) < size
        for call in problem.calls
    )
