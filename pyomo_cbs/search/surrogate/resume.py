"""The points whose calls are known before a search begins, as from a log."""

import numpy as np

from pyomo_cbs.model.calling.logged import logged_points
from pyomo_cbs.model.operators import Op
from pyomo_cbs.model.problem import Problem


def known_points(problem: Problem) -> list[np.ndarray]:
    return [np.array(point) for point in logged_points(problem)]


def needs_notes(problem: Problem) -> bool:
    """Whether a call's operands fail to tell the whole point."""
    graph, size = problem.graph, len(problem.variables)
    return any(
        len({node for node in graph.operands[call] if graph.ops[node] is Op.VARIABLE}) < size
        for call in problem.calls
    )
