"""Spends a cap on calls by the search on surrogates: on each objective alone, then on the gaps."""

import math
from dataclasses import replace

import numpy as np

from pyomo_cbs.fronts.filling import Filling
from pyomo_cbs.fronts.state import State
from pyomo_cbs.model.problem import Constraint, Problem
from pyomo_cbs.search.core.context import Context
from pyomo_cbs.search.core.observer import Observer
from pyomo_cbs.search.solve import surrogate_search
from pyomo_cbs.status import Status

_MOST_CALLS, _MOST_AN_INPUT = 500, 20  # whichever is more; any further calls must be cheap
_ENDS = 0.4  # the share of the calls for all objectives alone
_FIRST_END = 2.0  # calls for each input, which it may have beyond its share
_PATIENCE, _MORE_PATIENCE = 2, 6  # calls without a gain that end it: for each input, and besides
_GAIN = 1e-4  # of the objective's fall so far


class _Feeder(Observer):
    """Archives each new sample. With a `patience`, it ends a search that no longer gains."""

    def __init__(self, state: State, problem: Problem, plan: float, patience: float) -> None:
        options = state.options.replace(max_evaluations=max(state.limits.remaining, 1))
        self._state, self._patience, self._idle = state, patience, 0
        self._context = Context(problem, options, state.clock, observer=self)
        self.search = surrogate_search(self._context, plan)
        self._first = self._best = math.inf

    def on_evaluations(self, count: int) -> None:
        samples, state = self.search.samples, self._state
        if not count:
            return
        with state.calls.refused():
            state.try_points(samples.points[-1:])
        violation, objective = samples.rank(samples.best)
        if not violation:
            self._first = self._first if self._first < math.inf else objective
            gains = objective < self._best - _GAIN * (self._first - objective)
            self._best, self._idle = (objective, 0) if gains else (self._best, self._idle + 1)
        if self._idle > self._patience:
            self._context.limits.terminate(Status.SOLVED)


def spend_calls(state: State) -> None:
    space, gate, inputs = state.space, state.space.problem.gate, len(state.space.problem.box_inputs)
    last = gate.count + min(gate.remaining, max(_MOST_CALLS, _MOST_AN_INPUT * inputs))
    share = _ENDS * (last - gate.count) / space.count
    for k, weights in enumerate(np.eye(space.count).tolist()):
        # With a weight of 0 an objective stays in the sum, so that its boxes are called too.
        graph = space.problem.graph.copy()
        objective = graph.sum(zip(weights, space.objectives, strict=True))
        plan = min(gate.count + share + min(_FIRST_END * inputs, share) * (k == 0), last)
        if not state.limits.stopped and plan >= gate.count + 1:
            problem = replace(space.problem, graph=graph, objective=objective)
            _Feeder(state, problem, int(plan), _PATIENCE * inputs + _MORE_PATIENCE).search.run()
    if not state.limits.stopped:
        rows = [
            Constraint("an objective", node, -math.inf, math.inf, 0.0) for node in space.objectives
        ]
        problem = replace(space.problem, constraints=[*space.problem.constraints, *rows])
        search = _Feeder(state, problem, last, math.inf).search
        search.run(Filling(state, search, last - gate.count))
