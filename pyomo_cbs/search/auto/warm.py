"""Carries the best designs of one solve into the next, whose data may differ."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from pyomo_cbs.model.memory import Fingerprint, WholeSearch
from pyomo_cbs.model.problem import Problem
from pyomo_cbs.search.auto.scheduler import Brief
from pyomo_cbs.search.core.context import Context
from pyomo_cbs.search.core.subsolver import Statistics
from pyomo_cbs.search.nlp import solve_assignment
from pyomo_cbs.search.tree.rounding import Rounding

NAME = "warm start"
_DESIGNS = 4
_DRIFT = 0.1  # of each number; after a larger change, the last whole search says too little
_CONFIRMING = 0.1  # of its work


def fingerprint(problem: Problem, nodes: int) -> Fingerprint | None:
    """With the `nodes` that its graph had before the search.

    None with a black box, whose changes cannot be seen.
    """
    if problem.has_black_box:
        return None
    graph, variables, rows = problem.graph, problem.variables, problem.constraints
    domains = tuple((v.name, v.step, v.origin, v.catalogue, v.pieces) for v in variables)
    sets = tuple((group.level, group.members) for group in problem.ordered_sets)
    ends = [(v.lower, v.upper) for v in variables] + [(row.lower, row.upper) for row in rows]
    structure = hash((*graph.ops[:nodes], *graph.operands[:nodes], *problem.roots, domains, sets))
    return Fingerprint(structure, np.fromiter(_numbers((*graph.data[:nodes], *ends)), float))


def _numbers(items: tuple[Any, ...]) -> Iterator[float]:
    for item in items:
        if isinstance(item, tuple):
            yield from _numbers(item)
        elif isinstance(item, float | int):
            yield item


def confirmation(
    context: Context, last: WholeSearch | None, now: Fingerprint | None
) -> Brief | None:
    """The search that confirms a repaired design. None if a whole search is due."""
    if not (last and now) or context.options.effort > last.effort:
        return None
    (structure, old), new = last.problem, now.numbers
    is_alike = structure == now.structure and old.shape == new.shape
    if not (is_alike and np.allclose(new, old, _DRIFT, 0.0)):
        return None
    return Brief(context.limits.work + _CONFIRMING * last.work, last.enumerators)


def designs_of(context: Context) -> list[dict[str, float]]:
    """The best first, and each variable by its name."""
    solutions, names = context.solutions, [v.name for v in context.problem.variables]
    others = (s for s in solutions.pool if not solutions.coincide(s.point, context.incumbent.point))
    best = [each for each in (context.incumbent, *others) if each.feasible][:_DESIGNS]
    return [dict(zip(names, each.point.tolist(), strict=True)) for each in best]


def repair_designs(
    context: Context, designs: Sequence[Mapping[str, float]], statistics: dict[str, Statistics]
) -> bool:
    """Search from each design, with the discrete values that still fit. True if one is feasible."""
    if not designs:
        return False
    context.activate(NAME)
    limits, clock, problem = context.limits, context.clock, context.problem
    row, is_feasible = statistics.setdefault(NAME, Statistics()), False
    for design in designs:
        if limits.stopped:
            break
        work, seconds, incumbent = limits.work, clock.elapsed(), context.incumbent
        pairs = zip(problem.variables, problem.start_point(), strict=True)
        point = np.array([v.nearest(design.get(v.name, x)) for v, x in pairs])
        found = solve_assignment(context, point)
        if not found.feasible and context.features.discrete_count:
            repaired = context.service(Rounding).fix_and_propagate(point, [])
            found = found if repaired is None else solve_assignment(context, repaired)
        is_feasible |= found.feasible and math.isfinite(found.objective)
        row.count_turn(limits.work - work, clock.elapsed() - seconds)
        row.improvements += context.incumbent is not incumbent
    return is_feasible
