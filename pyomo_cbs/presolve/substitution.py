"""Take variables out of a problem: the fixed ones, and those that equalities define."""

import math
import operator
from collections.abc import Sequence
from dataclasses import dataclass, replace
from graphlib import TopologicalSorter

from pyomo_cbs.intervals.arithmetic import HUGE
from pyomo_cbs.intervals.network import required_nodes
from pyomo_cbs.model.calling.external import guard_calls
from pyomo_cbs.model.checkpoints import heed_deadline, paced
from pyomo_cbs.model.computable import after_fixing
from pyomo_cbs.model.evaluation import evaluate
from pyomo_cbs.model.graph import Graph, Node
from pyomo_cbs.model.operators import TOTAL, Op
from pyomo_cbs.model.problem import Constraint, Problem, Reduction, Variable
from pyomo_cbs.presolve.bounds import USUAL_TOLERANCE
from pyomo_cbs.presolve.definitions import Row, objective_variable

# A chain of definitions is cut where it would magnify errors, or make derivatives dense.
_LARGEST_GAIN = 1e7
_LARGEST_SUPPORT = 100
_BOUND_SHARE = 1e-3  # of an equality's tolerance, for the bounds of the variable that it defines
_CLIP_SHARE = 1e-2  # of each tolerance, kept back for the effect of clipping to those bounds


@dataclass(frozen=True)
class Projection(Reduction):
    """A reduction to some of the variables."""

    kept: Sequence[int]  # the original index of each

    def restrict(self, point: Sequence[float]) -> list[float]:
        """The reduced problem's point that is nearest to a point of the original."""
        pairs = zip(self.problem.variables, self.kept, strict=True)
        return [variable.nearest(point[index]) for variable, index in pairs]


def _start(problem: Problem, variables: Sequence[Variable], kept: Sequence[int]) -> list[float]:
    start = problem.start
    return [
        start[i] if math.isnan(start[i]) else variables[i].nearest(start[i]) for i in paced(kept)
    ]


def remove_fixed(problem: Problem, variables: Sequence[Variable]) -> Projection:
    """The problem within new bounds, without the variables that they fix."""
    kept = [i for i, variable in enumerate(variables) if variable.lower != variable.upper]
    if len(kept) == len(variables) and all(map(operator.is_, variables, problem.variables)):
        return Projection(problem, list, kept)
    start, free = _start(problem, variables, kept), [variables[i] for i in kept]
    if len(kept) == len(variables):
        return Projection(replace(problem, variables=free, start=start), list, kept)
    graph, place = Graph(), {index: k for k, index in enumerate(kept)}
    originals = [
        graph.variable(place[i]) if i in place else graph.constant(variable.lower)
        for i, variable in enumerate(variables)
    ]

    def expand(point: Sequence[float]) -> list[float]:
        return [float(point[place[i]] if i in place else v.lower) for i, v in enumerate(variables)]

    given = after_fixing(problem, originals, graph)
    return Projection(problem.substituted(graph, originals, free, start, given), expand, kept)


def remove_defined(
    problem: Problem,
    stated: Sequence[Variable],
    definitions: list[Row],
    implied: list[Row],
) -> Projection:
    """Substitute definitions for their variables, whose `stated` bounds become constraints."""
    used = _well_behaved(definitions, objective_variable(problem)) if definitions else []
    if not used:
        return Projection(problem, list, range(len(problem.variables)))
    pivots = {row.pivot for row in used}
    gone: set[int] = set()  # the equalities that now hold by construction
    for row in (*(row for row in definitions if row.pivot in pivots), *implied):
        if gone.issuperset(row.sources):
            gone.add(row.constraint)
    kept = [i for i in range(len(problem.variables)) if i not in pivots]
    graph = Graph()
    nodes = {index: graph.variable(k) for k, index in enumerate(kept)}
    for row in used:
        heed_deadline()
        slope = -row.linear[row.pivot]
        others = problem.graph.substitute(list(row.others), nodes, graph)
        terms = [(c / slope, nodes[i]) for i, c in row.linear.items() if i != row.pivot]
        terms += [(c / slope, node) for c, node in zip(row.others.values(), others, strict=True)]
        nodes[row.pivot] = graph.sum(terms, row.constant / slope)
    originals = [nodes[i] for i in range(len(problem.variables))]
    limits = _bounds_as_constraints(problem, stated, used, nodes)
    share = _CLIP_SHARE if limits else 0.0
    remaining = [
        replace(c, tolerance=c.tolerance - share * min(c.tolerance, USUAL_TOLERANCE))
        for number, c in enumerate(paced(problem.constraints))
        if number not in gone
    ]
    variables = [problem.variables[i] for i in kept]
    start = _start(problem, problem.variables, kept)
    reduced = replace(problem, constraints=remaining)
    reduced = reduced.substituted(graph, originals, variables, start)
    reduced = replace(reduced, constraints=[*reduced.constraints, *limits])
    reduced = _keep_defined(reduced, {nodes[i]: stated[i].name for i in sorted(pivots)})
    if problem.has_black_box:  # `evaluate` would call it in a branch that is not taken
        originals = guard_calls(graph, originals, graph.one)

    def expand(point: Sequence[float]) -> list[float]:
        values = evaluate(graph, originals, point)
        for index in pivots:
            value, variable = values[index], stated[index]
            values[index] = variable.nearest(0.0 if math.isnan(value) else value)
        return values

    return Projection(reduced, expand, kept)


def _well_behaved(definitions: list[Row], objective: int | None) -> list[Row]:
    """The definitions to use, each after those that it needs."""
    used, gains, supports = [], dict[int, float](), dict[int, set[int]]()
    rows = {row.pivot: row for row in definitions}
    needs = {i: row.arguments.union(row.linear) - {i} for i, row in rows.items()}
    for row in (rows[i] for i in TopologicalSorter(needs).static_order() if i in rows):
        heed_deadline()
        slope, inputs = abs(row.linear[row.pivot]), needs[row.pivot]
        gain = max((abs(row.linear.get(i, slope)) * gains.get(i, 1.0) for i in inputs), default=0)
        support = set[int]().union(*(supports.get(i, (i,)) for i in inputs))
        chained = any(i in gains for i in inputs)
        if chained and row.pivot != objective:
            dense = len(support) > _LARGEST_SUPPORT + len(inputs)
            if dense or gain > _LARGEST_GAIN * slope:
                continue
        gains[row.pivot], supports[row.pivot] = gain / slope, support
        used.append(row)
    return used


def _bounds_as_constraints(
    problem: Problem, stated: Sequence[Variable], used: list[Row], nodes: dict[int, Node]
) -> list[Constraint]:
    """Their tolerances are so tight that clipping a variable hardly moves any constraint."""
    graph, weights = problem.graph, dict[int, float]()
    for node in paced(graph.reachable(c.body for c in problem.constraints)):
        if graph.ops[node] is Op.SUM:
            for coefficient, operand in zip(graph.data[node], graph.operands[node], strict=True):
                if graph.ops[operand] is Op.VARIABLE:
                    index = graph.data[operand]
                    weights[index] = max(weights.get(index, 1.0), abs(coefficient))
    limits = []
    for row in paced(used):
        v = stated[row.pivot]
        if ends := [abs(end) for end in (v.lower, v.upper) if math.isfinite(end)]:
            tolerance = problem.constraints[row.constraint].tolerance * _BOUND_SHARE
            tolerance = max(tolerance / weights.get(row.pivot, 1.0), 2 * math.ulp(min(ends)))
            name = f"the bounds of {v.name}"
            limits.append(Constraint(name, nodes[row.pivot], v.lower, v.upper, tolerance))
    return limits


def _keep_defined(problem: Problem, names: dict[Node, str]) -> Problem:
    """Add a constraint for each definition that could be undefined without anyone noticing."""
    graph = problem.graph
    watched = required_nodes(graph, problem.roots)
    risky: set[Node] = set()
    for node in paced(graph.reachable(names)):
        op, data = graph.ops[node], graph.data[node]
        safe = op in TOTAL or (op is Op.CONSTANT and math.isfinite(data))
        safe = safe or (op is Op.POWER_OF and data > 0 and data % 1 == 0)
        if node not in watched and not (safe and risky.isdisjoint(graph.operands[node])):
            risky.add(node)
    guards = [
        Constraint(f"the definition of {name}", node, -math.inf, HUGE, 0.0)
        for node, name in names.items()
        if node in risky
    ]
    return replace(problem, constraints=[*problem.constraints, *guards]) if guards else problem
