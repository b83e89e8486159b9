"""What kind of problem this is, by its graph alone."""

from dataclasses import dataclass

from pyomo_cbs.model.checkpoints import paced
from pyomo_cbs.model.operators import JUMPS, KINKS, Op
from pyomo_cbs.model.problem import Problem


@dataclass(frozen=True)
class Structure:
    black_box: bool
    linear: bool
    smooth: bool  # no kink or jump in the continuous variables, as far as the graph shows
    jumps: bool  # in the continuous variables
    relaxable: bool  # discrete variables may take values between their members, and have slopes


def structure_of(problem: Problem) -> Structure:
    graph = problem.graph
    continuous: set[int] = set()
    discrete: set[int] = set()
    smooth, jumps, relaxable = True, False, True
    rough = JUMPS | KINKS | {Op.CALL}
    # Most large models have no such operator, and need no pass.
    for node in () if rough.isdisjoint(graph.ops) else paced(problem.nodes):
        op, operands = graph.ops[node], graph.operands[node]
        if op is Op.VARIABLE:
            (discrete if problem.variables[graph.data[node]].discrete else continuous).add(node)
            continue
        if op in rough:
            deciding = operands[:1] if op is Op.SELECT else operands
            smooth &= op is Op.CALL or continuous.isdisjoint(deciding)
            jumps |= op in JUMPS and not continuous.isdisjoint(deciding)
            relaxable &= op in KINKS or discrete.isdisjoint(deciding)
        for kind in (continuous, discrete):
            if not kind.isdisjoint(operands):
                kind.add(node)
    linear = not any(graph.split_linear(root)[2] for root in paced(problem.roots))
    return Structure(
        problem.has_black_box, linear, smooth, jumps, relaxable and not problem.has_black_box
    )
