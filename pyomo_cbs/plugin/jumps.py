"""Keeps a refinement from carrying a point over a threshold, as that of an Expr_if."""

import numpy as np

from pyomo_cbs.model.evaluation import evaluate
from pyomo_cbs.model.operators import Op
from pyomo_cbs.model.problem import Problem

_STEPS = frozenset({Op.LESS, Op.LESS_EQUAL, Op.FLOOR, Op.CEIL})
_HALVINGS = 60
_MOST = 50  # thresholds


def before_the_jumps(
    problem: Problem, start: np.ndarray, end: np.ndarray
) -> tuple[np.ndarray, set[int]]:
    """The end, but for the variables that pass a threshold: they stop at it. And those."""
    graph, point, stopped = problem.graph, end.copy(), set[int]()
    steps = [] if problem.has_black_box else [n for n in problem.nodes if graph.ops[n] in _STEPS]
    before, after = (evaluate(graph, steps, x.tolist()) for x in (start, end))
    crossed = [(node, a) for node, a, b in zip(steps, before, after, strict=True) if a != b]
    for node, value in crossed[:_MOST]:
        inside, outside = start, point
        if evaluate(graph, [node], outside.tolist())[0] == value:
            continue
        for _ in range(_HALVINGS):
            middle = (inside + outside) / 2
            if evaluate(graph, [node], middle.tolist())[0] == value:
                inside = middle
            else:
                outside = middle
        support = graph.support([node])
        point[support] = inside[support]
        stopped.update(support)
    return point, stopped
