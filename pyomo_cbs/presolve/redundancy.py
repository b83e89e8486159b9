"""Remove the constraints that every point of the box meets."""

import math
from dataclasses import replace

import numpy as np

from pyomo_cbs.intervals.arithmetic import Interval
from pyomo_cbs.intervals.contractor import Domains
from pyomo_cbs.intervals.network import Network
from pyomo_cbs.intervals.propagation import CONSISTENT
from pyomo_cbs.model.checkpoints import paced
from pyomo_cbs.model.graph import Graph, Node
from pyomo_cbs.model.operators import TOTAL, UNARY, Op
from pyomo_cbs.model.problem import Problem
from pyomo_cbs.presolve.bounds import USUAL_TOLERANCE

_NO_DRIFT = 1e-9  # of a row's size up to 1; by so much the box may overstep a row that is removed


def without_redundant(problem: Problem, network: Network) -> Problem:
    """`network` is used if it is on this problem's graph, and has all of its constraints."""
    if not problem.constraints:
        return problem
    if network.problem.graph is not problem.graph:
        network = Network(replace(problem, objective=problem.graph.zero))
    images = Domains(network)
    if images.impose_bounds(problem.variables) != CONSISTENT:
        return problem
    slots = np.fromiter(network.slot_of.values(), np.int64)
    hulls = dict(paced(zip(network.slot_of, images.hulls(slots), strict=True)))
    met = set()
    for index, c in enumerate(paced(problem.constraints)):
        lower, upper = hulls[c.body]
        drift = min(c.tolerance, _NO_DRIFT * min(max(abs(lower), abs(upper)), 1.0))
        slack = c.tolerance if c.tolerance > USUAL_TOLERANCE else drift
        if c.lower - slack <= lower and upper <= c.upper + slack:
            met.add(index)
    # A constraint also rules out the points at which it is undefined.
    graph, doubtful = problem.graph, set[Node]()
    for node in paced(graph.reachable(problem.constraints[index].body for index in met)):
        if not doubtful.isdisjoint(graph.operands[node]) or not _defined(graph, node, hulls):
            doubtful.add(node)
    kept = [c for i, c in enumerate(problem.constraints) if i not in met or c.body in doubtful]
    return problem if len(kept) == len(problem.constraints) else replace(problem, constraints=kept)


def _defined(graph: Graph, node: Node, hulls: dict[Node, Interval]) -> bool:
    """Whether an operator is sure to have a value throughout its operands' ranges."""
    op, data = graph.ops[node], graph.data[node]
    if op is Op.SUM:
        return math.isfinite(sum(data))
    if op in TOTAL:
        return True
    if op is Op.CONSTANT:
        return math.isfinite(data)
    if op is Op.CALL or op is Op.TABLE:
        return False
    lower, upper = hulls[graph.operands[node][-1 if op is Op.DIVIDE else 0]]
    if op is Op.SQRT:
        return lower >= 0
    if op is Op.DIVIDE or (op is Op.POWER_OF and data < 0 and data % 1 == 0):
        return lower > 0 or upper < 0
    if op is Op.POWER_OF:
        return data % 1 == 0 or lower > 0 or (lower == 0 and data > 0)
    (first, last), poles = (0.0, math.inf), False
    if op is not Op.POWER:
        (first, last), poles = UNARY[op].domain, UNARY[op].poles
    is_within = first < lower and (upper < last if poles else upper <= last)
    return is_within and all(abs(end) < 1e300 for end in hulls[node])
