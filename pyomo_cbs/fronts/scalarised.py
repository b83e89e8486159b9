"""Problems of one objective whose optima lie on the front."""

import contextlib
import math
import threading
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from pyomo_cbs.codegen.program import Program, Runner
from pyomo_cbs.fronts.space import Space
from pyomo_cbs.model.graph import Graph, Node
from pyomo_cbs.model.operators import Op
from pyomo_cbs.model.problem import Constraint, Problem, Variable
from pyomo_cbs.options import Options
from pyomo_cbs.rewriting.kinks import lift_kinks
from pyomo_cbs.search.core import costs
from pyomo_cbs.search.core.clock import Clock
from pyomo_cbs.search.core.context import Context
from pyomo_cbs.search.core.observer import Observer
from pyomo_cbs.search.core.result import SearchResult
from pyomo_cbs.search.core.solutions import Solution
from pyomo_cbs.search.nlp import LocalSolver
from pyomo_cbs.search.solve import optimise

_OPEN = 4.0  # an objective without a target holds the level no higher than minus this
_ITERATIONS = 50
_SETUP_WORK = 0.005  # of an ordinary search, beside its passes over the graph


class Goal(NamedTuple):
    """Minimise the level, max(slopes * (f - target)), plus weights @ f.

    This is Wierzbicki's achievement function. Unlike a weighted sum alone, it reaches the concave
    parts of a front. A slope of 0 leaves an objective out of the level.
    """

    weights: np.ndarray
    slopes: np.ndarray
    target: np.ndarray

    @classmethod
    def weighted(cls, weights: np.ndarray) -> "Goal":
        return cls(weights, np.zeros(len(weights)), np.zeros(len(weights)))

    @property
    def slack(self) -> np.ndarray:
        return np.where(self.slopes > 0, 0.0, _OPEN)

    def level(self, values: np.ndarray) -> float:
        return float((self.slopes * (values - self.target) - self.slack).max())

    def value(self, values: np.ndarray) -> float:
        return self.level(values) + float(self.weights @ (values - self.target))


class _Watch(Observer):
    """Makes a call at the first feasible point."""

    def __init__(self, on_feasible: Callable[[], None]) -> None:
        self._waiting = [on_feasible]

    def on_incumbent(self, solution: Solution, *_: Any, **__: Any) -> None:
        if solution.feasible:
            with contextlib.suppress(IndexError):  # any of the search's threads may be first
                self._waiting.pop()()


class Scalariser:
    """Solves for a goal, locally or by the ordinary search. Its `limits` count all spending."""

    def __init__(self, space: Space, options: Options, clock: Clock) -> None:
        self._space, self._options, self._clock = space, options, clock
        smooth, objectives, kinks = lift_kinks(space.problem, space.objectives)
        self._kinks = Runner(Program(space.problem.graph, kinks), 0) if kinks else None
        # A goal's numbers are fixed variables here, so the derivatives are built only once.
        graph, size, count = smooth.graph.copy(), len(smooth.variables), space.count
        numbers = [graph.variable(size + 1 + k) for k in range(4 * count)]
        parts = [numbers[k * count :][:count] for k in range(4)]
        problem = _with_level(replace(smooth, graph=graph), objectives, *parts)
        extra = [Variable(f"number {k} of the goal", -math.inf, math.inf) for k in numbers]
        problem = replace(
            problem,
            variables=[*problem.variables, *extra],
            start=[*problem.start, *[0.0] * len(extra)],
        )
        self._context = Context(problem, options.replace(algorithm="auto"), clock)
        self.limits, self._lock = self._context.limits, threading.Lock()
        self.dearest = 0.0  # the most work that one ordinary search has taken

    def descend(self, goal: Goal, point: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, bool]:
        """Where a local search from a feasible point ends, and whether it converged there."""
        features, level = self._space.features, goal.level(values)
        numbers = np.concatenate([*goal, goal.slack])
        kinks = self._kinks.evaluate(point[None])[0] if self._kinks else np.zeros(0)
        free = _OPEN if goal.slopes.any() else 0.0
        lower = np.where(features.discrete, point, features.lower)
        upper = np.where(features.discrete, point, features.upper)
        result = self._context.service(LocalSolver).solve_nlp(
            np.concatenate([point, kinks, [level], numbers]),
            np.concatenate([lower, kinks - math.inf, [level - free], numbers]),
            np.concatenate([upper, kinks + math.inf, [level + free], numbers]),
            iterations=_ITERATIONS,
        )
        return result.point[: len(point)], result.converged

    def search(
        self,
        goal: Goal,
        start: np.ndarray | None,
        effort: float,
        on_feasible: Callable[[], None] = lambda: None,
    ) -> tuple[np.ndarray | None, SearchResult]:
        """The best feasible point of an ordinary search. The start, if any, is feasible."""
        problem, size = self._problem(goal), self._space.features.size
        if start is not None:
            level = goal.level(self._space.evaluate(start[None])[0][0])
            problem = replace(problem, start=[*start.tolist(), level][: len(problem.variables)])
        changes = {"effort": effort, "seed": int(self._context.generator.integers(2**31))}
        if self._options.max_evaluations:
            changes["max_evaluations"] = max(self.limits.remaining // 4, 1)

        def accepts(point: Sequence[float], _: float) -> bool:
            with self._lock:  # the search's threads share the scratch space
                return not self._space.evaluate(np.array([point[:size]], float))[1][0]

        options = self._options.replace(**changes)
        result = optimise(problem, options, self._clock, -math.inf, accepts, _Watch(on_feasible))
        self.limits.spend(result.evaluations)
        self.limits.local_searches += result.local_searches
        turns = sum(each.work for each in result.statistics.values())
        self.dearest = max(self.dearest, turns)
        self.limits.charge(turns + _SETUP_WORK + 10 * costs.graph_pass(len(problem.nodes)))
        return _last_accepted(result, accepts, size), result

    def _problem(self, goal: Goal) -> Problem:
        space, graph = self._space, self._space.problem.graph.copy()
        # Even with a weight of 0 an objective stays in the sum, as it must be defined.
        weighted = graph.sum(zip(goal.weights.tolist(), space.objectives, strict=True))
        if not goal.slopes.any():
            return replace(space.problem, graph=graph, objective=weighted)
        numbers = [[graph.constant(x) for x in part] for part in (*goal, goal.slack)]
        if space.features.all_discrete and not space.features.linear:
            # A level variable would hide from the search that all variables are discrete.
            highest, *others = _levels(graph, space.objectives, *numbers[1:])
            for other in others:
                highest = graph.make(Op.MAX, highest, other)
            return replace(space.problem, graph=graph, objective=graph.add(highest, weighted))
        return _with_level(replace(space.problem, graph=graph), space.objectives, *numbers)


def _levels(graph: Graph, objectives: list[Node], *numbers: list[Node]) -> list[Node]:
    """`numbers` are a goal's slopes, target and slack."""
    return [
        graph.subtract(graph.multiply(slope, graph.subtract(objective, aim)), slack)
        for objective, slope, aim, slack in zip(objectives, *numbers, strict=True)
    ]


def _with_level(
    problem: Problem, objectives: list[Node], weights: list[Node], *numbers: list[Node]
) -> Problem:
    """The goal with a last variable for the level, which makes it smooth. The graph grows."""
    graph = problem.graph
    level = graph.variable(len(problem.variables))
    rows = [
        Constraint(f"the level of objective {k}", graph.subtract(each, level), -math.inf, 0, 1e-7)
        for k, each in enumerate(_levels(graph, objectives, *numbers), 1)
    ]
    return replace(
        problem,
        variables=[*problem.variables, Variable("the level", -_OPEN, _OPEN)],
        objective=graph.add(level, *map(graph.multiply, weights, objectives)),
        constraints=[*problem.constraints, *rows],
        start=[*problem.start, math.nan],
    )


def _last_accepted(
    result: SearchResult, accepts: Callable[[Sequence[float], float], bool], size: int
) -> np.ndarray | None:
    for solution in reversed(result.history[-5:]):
        if accepts(point := result.expand(solution.point.tolist()), math.inf):
            return np.array(point[:size], float)
    return None
