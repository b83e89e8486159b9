"""A problem in which limits may move, at the cost of their relative change."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import pyomo.core as pyo

from pyomo_cbs.model.evaluation import evaluate
from pyomo_cbs.model.formulas import Implication, Relation
from pyomo_cbs.model.operators import Op
from pyomo_cbs.model.parts import part_of
from pyomo_cbs.model.problem import Constraint, Problem, Variable
from pyomo_cbs.plugin.conflict import choices
from pyomo_cbs.presolve.magnitudes import Magnitudes
from pyomo_cbs.translation.domains import domain_of
from pyomo_cbs.translation.translate import Translation

# A limit of 0 is mostly a balance or a sign, and no datum. Its change is measured by the size of
# the terms, and costs so many times as much.
_OF_ZERO = 100.0
_NOISE = 1e-6  # of the whole change


class Limit(NamedTuple):
    is_bound: bool  # of a variable, and else of a row
    place: int
    side: int  # 1 for an upper limit, and -1 for a lower one
    value: float
    is_equality: bool
    size: float  # what a change is relative to
    weight: float
    end: float  # beyond which it cannot move

    def change(self, value: float) -> float:
        return abs(value - self.value) / self.size

    def cost(self, value: float) -> float:
        return self.weight * self.change(value)


Moves = Mapping[Limit, float]  # the new value of each limit that changes


def total_cost(moves: Moves) -> float:
    return sum(limit.cost(value) for limit, value in moves.items())


def beyond_noise(moves: Moves) -> Moves:
    least = _NOISE * min(total_cost(moves), 1.0)
    return {limit: value for limit, value in moves.items() if limit.change(value) > least}


def stated(row: Constraint) -> Relation:
    """The row as the user wrote it, without the guard of its disjunct."""
    if row.logic and isinstance(row.logic.formula, Relation):
        return row.logic.formula
    return Relation(row.body, row.lower, row.upper)


def limits_of(translation: Translation) -> list[Limit]:
    """Those of Constraints, and the bounds that are more than a domain's or a black box's own."""
    problem, statements = translation.problem, translation.statements
    relations = {
        k: stated(row)
        for k, row in enumerate(problem.constraints)
        if k not in statements or statements[k].kind is pyo.Constraint
    }
    sizes = Magnitudes(problem, list(relations.values()))
    limits = []
    for (k, row), terms in zip(relations.items(), sizes.rows, strict=True):
        constant = problem.graph.split_linear(row.body)[0]
        for side, value in ((-1, row.lower), (1, row.upper)):
            if math.isfinite(value):
                size = abs(value or constant)
                size, weight = (size, 1.0) if 0 < size < math.inf else (2.0**terms, _OF_ZERO)
                is_equality = row.lower == row.upper
                limits.append(
                    Limit(False, k, side, value, is_equality, size, weight, side * math.inf)
                )
    logic = [k for k, row in enumerate(problem.constraints) if row.logic or problem.cases]
    pinned = [i for i in part_of(problem, logic, {}).pinned if problem.variables[i].binary]
    kept = {*choices(translation), *problem.box_inputs, *pinned}
    for i, (var, v) in enumerate(zip(translation.variables, problem.variables, strict=True)):
        if i in kept or v.catalogue or v.pieces:
            continue
        for side, value, end in zip(
            (-1, 1), (v.lower, v.upper), domain_of(var).bounds(), strict=True
        ):
            end = side * math.inf if end is None else end
            if math.isfinite(value) and side * (end - value) > 0:
                size, weight = (abs(value), 1.0) if value else (2.0 ** sizes.variables[i], _OF_ZERO)
                limits.append(Limit(True, i, side, value, False, size, weight, end))
    return limits


class Elastic:
    def __init__(self, original: Problem, limits: Sequence[Limit]) -> None:
        self._original, self.limits = original, limits

    def _values(self, point: Sequence[float]) -> list[float]:
        """Of what each limit applies to. A row of a disjunct that is off is at its limit."""
        graph, rows = self._original.graph, self._original.constraints
        guards = [row.logic.guard if row.logic else graph.one for row in rows]
        bodies = evaluate(graph, [row.body for row in rows], point)
        is_on = evaluate(graph, guards, point)
        return [
            point[k] if is_bound else bodies[k] if is_on[k] else value
            for is_bound, k, _, value, *_ in self.limits
        ]

    def needs(self, point: Sequence[float]) -> Moves:
        """Where the limits have to be for a point."""
        pairs = zip(self.limits, self._values(point), strict=True)
        return {k: x for k, x in pairs if 0 < k.side * (x - k.value) < math.inf}

    def cost(self, point: Sequence[float], each: float = 0.0) -> float:
        """Infinite if no change of these limits admits the point.

        Each limit that moves by more than noise adds the share `each`.
        """
        problem, moving = self._original, {k.place for k in self.limits if not k.is_bound}
        objective, *bodies = evaluate(problem.graph, problem.roots, point)
        for k, (row, x) in enumerate(zip(problem.constraints, bodies, strict=True)):
            room = math.inf if k in moving else 2 * row.tolerance
            if not (math.isfinite(x + objective) and max(row.lower - x, x - row.upper) <= room):
                return math.inf
        needs = self.needs(point)
        return total_cost(needs) * (1 + each * len(beyond_noise(needs)))

    def problem(self, start: Sequence[float], reach: float) -> Problem:
        """With a variable for each limit's change, which may cost up to `reach` if that is set."""
        original, graph = self._original, self._original.graph.copy()
        variables, rows = list(original.variables), list(original.constraints)
        with original.gate.refused():
            needs = self.needs(start)
        values, terms = list(start), list[tuple[float, int]]()
        for limit in self.limits:
            k, side, most = limit.place, limit.side, math.inf
            if reach:
                most = min(
                    1.001 * reach / limit.weight * limit.size, side * (limit.end - limit.value)
                )
            if limit.is_bound and variables[k].step:
                most = variables[k].step * math.floor(most / variables[k].step)
                if not most:
                    continue
            slack = graph.variable(len(variables))
            variables.append(Variable(f"the change of limit {len(terms)}", 0.0, most))
            values.append(min(abs(needs.get(limit, limit.value) - limit.value), most))
            terms.append((limit.weight / limit.size, slack))
            row = rows[k] if not limit.is_bound else None
            body = graph.sum(
                [(1.0, stated(row).body if row else graph.variable(k)), (-side, slack)]
            )
            if row is None:
                old, far = variables[k], limit.value + side * most
                variables[k] = replace(old, upper=far) if side > 0 else replace(old, lower=far)
                ends = (-math.inf, limit.value) if side > 0 else (limit.value, math.inf)
                rows.append(Constraint(old.name, body, *ends, 1e-6 * min(limit.size, 1.0)))
            elif row.logic:
                guard, met = row.logic.guard, graph.constant(min(max(0.0, row.lower), row.upper))
                logic = Implication(guard, replace(stated(row), body=body))
                rows[k] = replace(row, body=graph.make(Op.SELECT, guard, body, met), logic=logic)
            else:
                rows[k] = replace(row, body=body)
        if graph.split_linear(original.objective)[2]:  # it has to be defined
            rows.append(Constraint("the objective", original.objective, -math.inf, math.inf, 1e-6))
        values = [variable.nearest(x) for variable, x in zip(variables, values, strict=True)]
        objective = graph.sum(terms)
        return Problem(
            graph, variables, objective, rows, values, original.ordered_sets, (), original.cases
        )
