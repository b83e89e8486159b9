"""Local searches between the thresholds of conditions such as those of an Expr_if.

An optimum often lies right at a threshold, which neither gradients nor samples notice. With each
condition held to one side by a row, the model has no such jump, and a local solver ends there.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from pyomo_cbs.model.evaluation import evaluate
from pyomo_cbs.model.features import Features
from pyomo_cbs.model.graph import Node
from pyomo_cbs.model.operators import Op
from pyomo_cbs.model.problem import Constraint, Problem, Reduction
from pyomo_cbs.presolve.bounds import USUAL_TOLERANCE
from pyomo_cbs.search.core import costs
from pyomo_cbs.search.core.context import Restriction
from pyomo_cbs.search.core.fitness import Fitness
from pyomo_cbs.search.core.solutions import Solution
from pyomo_cbs.search.core.subsolver import Steps, Subsolver
from pyomo_cbs.search.nlp import LocalSolver
from pyomo_cbs.search.nlp.starts import Starts
from pyomo_cbs.search.tree.members import Members

_MARGINS = 0.0, 1e-14, 1e-10, 1e-7  # of a condition's sides, kept from its threshold
_MOST_PATIENCE = 100

_Sides = tuple[bool, ...]  # whether each condition holds


def _conditions(features: Features) -> list[Node]:
    """The inequalities between continuous quantities that have no such inequality within."""
    problem, graph = features.problem, features.problem.graph
    continuous, nested, found = set[Node](), set[Node](), []
    for node in problem.nodes:
        op, operands = graph.ops[node], graph.operands[node]
        if op is Op.VARIABLE and not features.discrete[graph.data[node]]:
            continuous.add(node)
        elif not nested.isdisjoint(operands):
            nested.add(node)
        elif not continuous.isdisjoint(operands):
            continuous.add(node)
            if op in (Op.LESS, Op.LESS_EQUAL):
                nested.add(node)
                found.append(node)
    return found


class Thresholds(Subsolver):
    name = "thresholds"
    _conditions: Sequence[Node] = ()

    @classmethod
    def applies(cls, features: Features) -> bool:
        return features.jumps and not features.black_box and bool(_conditions(features))

    def patience(self) -> float:
        return min(4 + 3 * len(self._conditions), _MOST_PATIENCE)

    def steps(self) -> Steps:
        context, starts = self.context, Starts(self.context)
        self._conditions, tried = _conditions(self.features), set[tuple[_Sides, bytes]]()
        while True:
            best = context.incumbent
            for start, sides in self._candidates(best.point, starts):
                if (key := (sides, start[self.features.discrete].tobytes())) not in tried:
                    tried.add(key)
                    self._search(start, sides)
                    yield None
                if context.incumbent is not best:
                    break
            yield None

    def _candidates(self, point: np.ndarray, starts: Starts) -> Iterator[tuple[np.ndarray, _Sides]]:
        """The point's own sides, those that differ from them in one condition, and random ones."""
        sides = self._sides(point)
        yield point, sides
        for k in self.context.generator.permutation(len(sides)).tolist():
            yield point, (*sides[:k], not sides[k], *sides[k + 1 :])
        fresh = self.context.service(Members).rounded(starts.fresh())
        yield fresh, self._sides(fresh)

    def _sides(self, point: np.ndarray) -> _Sides:
        values = evaluate(self.context.problem.graph, self._conditions, point.tolist())
        return tuple(value == 1 for value in values)

    def _search(self, start: np.ndarray, sides: _Sides) -> None:
        """A threshold may belong to the other side, or be passed by rounding; hence the margins."""
        context, margins = self.context, np.zeros(len(sides))
        for margin in (*_MARGINS[1:], None):
            inner = self._solve(self._piece(start, sides, margins), start)
            if not inner.feasible or context.limits.stopped:
                return
            found, start = context.evaluate(inner.point), inner.point
            crossed = np.not_equal(self._sides(start), sides)
            ceiling = inner.objective + 1e-6 * abs(inner.objective)
            if inner.rank >= context.incumbent.rank:
                return
            # The model's own floats may decide a condition otherwise than ours.
            if found.feasible and found.objective <= ceiling and context.verify(start, ceiling):
                return context.solutions.add_to_pool(context.try_solution(start))
            if margin is None or context.limits.step_over:
                return
            margins[crossed if crossed.any() else slice(None)] = margin

    def _solve(self, piece: Problem, start: np.ndarray) -> Solution:
        context = self.context
        context.limits.charge(costs.lifting(len(piece.nodes)))
        restriction = Restriction(Reduction(piece, list), Fitness(piece))
        fork = context.fork(context.spawn_seeds(), restriction)
        start = np.clip(start, fork.features.lower, fork.features.upper)
        end = fork.service(LocalSolver).solve_nlp(start, *fork.features.box_at(start))
        found = fork.evaluate(end.point)
        context.merge(fork)
        return found

    def _piece(self, near: np.ndarray, sides: _Sides, margins: np.ndarray) -> Problem:
        problem = self.context.problem
        graph = problem.graph.copy()
        pairs = list(zip(self._conditions, sides, strict=True))
        objective, *bodies = graph.replaced(problem.roots, {c: graph.constant(s) for c, s in pairs})
        rows = [replace(r, body=body) for r, body in zip(problem.constraints, bodies, strict=True)]
        operands = [operand for node in self._conditions for operand in graph.operands[node]]
        sizes = np.nan_to_num(np.abs(evaluate(graph, operands, near.tolist()))).reshape(-1, 2)
        rooms = margins * np.maximum(sizes.max(axis=1), 1e-3)
        for (node, holds), room in zip(pairs, rooms.tolist(), strict=True):
            less, more = graph.operands[node][:: 1 if holds else -1]
            body = graph.subtract(more, less)
            rows.append(Constraint("threshold", body, room, math.inf, USUAL_TOLERANCE))
        return replace(problem, graph=graph, objective=objective, constraints=rows, switches=())
