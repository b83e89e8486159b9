"""The NLP of a whole or partial choice of disjuncts, with only the rows that it turns on.

With big-M, a row that is off stays in the NLP and an equality that is on is two inequalities.
Both make it degenerate.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pyomo_cbs.model.checkpoints import paced
from pyomo_cbs.model.features import Features
from pyomo_cbs.model.problem import Constraint, Problem
from pyomo_cbs.search.core import costs
from pyomo_cbs.search.core.context import Context
from pyomo_cbs.search.core.domain import Domain
from pyomo_cbs.search.core.functions import NlpFunctions
from pyomo_cbs.search.core.solutions import Solution
from pyomo_cbs.search.nlp.local_solver import LocalSolver

SOLVED = 1e-5  # an NLP that ends with less violation than this counts as feasible
_ACTIVE_SET = 80  # free variables; beyond this an interior method is faster on such NLPs


class Relaxed(NamedTuple):
    point: np.ndarray
    converged: bool
    objective: float
    violation: float  # of the rows that were on
    misses: np.ndarray  # for each switch, of its row


def has_switches(features: Features) -> bool:
    return bool(features.problem.switches) and features.relaxable and not features.all_discrete


class ActiveRows:
    """Get it with `context.service(ActiveRows)`.

    The guard of switch k is 1 where the variable `binaries[k]` has the value `states[k]`.
    """

    def __init__(self, context: Context) -> None:
        self._context, problem = context, context.problem
        graph = problem.graph.copy()
        rows = [row for row in problem.constraints if not row.switched]
        switches, binaries, states = [], [], []
        for switch in paced(problem.switches):
            constant, linear, _ = graph.split_linear(switch.guard)
            if linear:
                switches.append(switch)
                binaries.append(next(iter(linear)))
                states.append(1.0 - constant)
            elif constant:
                rows.append(switch.row)
        self.binaries, self.states = np.array(binaries, int), np.array(states)
        self.pairs = np.flatnonzero([switch.partner is not None for switch in switches])
        # These binaries have no meaning but for their switches, so any value will do for the rest.
        self.private = np.zeros(context.features.size, bool)
        self.private[self.binaries] = True
        self.private[graph.support([problem.objective, *(row.body for row in rows)])] = False

        def append(more: list[Constraint]) -> np.ndarray:
            rows.extend(more)
            return 1 + np.arange(len(rows) - len(more), len(rows))  # row 0 is the objective

        self._always = 1 + len(rows)
        self._switched = append([switch.row for switch in switches])
        self._big_m = append([row for switch in switches for row in switch.big_m])
        self._owners = np.repeat(np.arange(len(switches)), [len(s.big_m) for s in switches])
        self._products = append(
            [
                Constraint(s.row.name, graph.multiply(s.row.body, s.partner), -math.inf, 0.0, 1e-9)
                for s in switches
                if s.partner is not None
            ]
        )
        whole = replace(problem, graph=graph, constraints=rows, switches=())
        context.limits.charge(2 * costs.graph_pass(len(whole.nodes)))
        self._functions = functions = NlpFunctions.of(whole)
        self._solver = LocalSolver(context, functions)
        self._limits = np.array([functions.lower, functions.upper, functions.least, functions.most])
        self._twins, self._signs, self._offsets = _twins(whole)

    def solve(
        self,
        start: np.ndarray,
        lower: np.ndarray,
        upper: np.ndarray,
        product: float | None = None,
        solver: str | None = None,
        rough: bool = False,
    ) -> Relaxed:
        """A switch whose binary is not fixed is relaxed: by big-M, or else it is left out.

        With `product`, the two sides of such a pair may multiply to no more than that.
        """
        functions, limits = self._functions, self._limits.copy()
        undecided = (lower < upper)[self.binaries]
        on = np.arange(limits.shape[1]) < self._always
        on[self._switched] = ~undecided & (lower[self.binaries] == self.states)
        if product is not None:
            on[self._products] = undecided[self.pairs]
            limits[1::2, self._products] += product
            undecided &= ~np.isin(self.binaries, self.binaries[self.pairs])
        on[self._big_m] = undecided[self._owners]
        self._impose(limits, on)
        idle = np.ones(len(start), bool)
        idle[functions.columns[on[functions.rows]]] = False
        start = np.clip(start, lower, upper)
        lower, upper = np.where(idle, start, lower), np.where(idle, start, upper)
        if solver is None and np.count_nonzero(lower < upper) > _ACTIVE_SET:
            solver = "interior"
        iterations = 300 if solver == "interior" else 100
        point, converged, _ = self._solver.solve_nlp(start, lower, upper, solver, iterations, rough)
        self._solver.evaluator.point[:] = point
        values = self._solver.evaluator.values()
        misses = np.maximum(np.maximum(limits[0] - values, values - limits[1]), 0.0)
        misses[~np.isfinite(values)] = math.inf
        return Relaxed(point, converged, values[0], misses[on].max(), misses[self._switched])

    def _impose(self, limits: np.ndarray, on: np.ndarray) -> None:
        """Give the local solver these limits. It leaves out a row that has none."""
        merged = np.full_like(limits, math.inf)
        merged[::2] *= -1
        moved = (limits[:, on] - self._offsets[on]) * self._signs[on]
        moved = np.where(self._signs[on] > 0, moved, moved[[1, 0, 3, 2]])
        for side, tighter in enumerate((np.maximum, np.minimum) * 2):
            tighter.at(merged[side], self._twins[on], moved[side])
        merged[0] = np.minimum(merged[0], merged[1])
        functions = self._functions
        functions.lower, functions.upper, functions.least, functions.most = merged

    def unmet(self, relaxed: Relaxed) -> np.ndarray:
        """For each variable, by how much the values 0 and 1 would leave its switches unmet."""
        unmet = np.zeros((2, len(relaxed.point)))
        np.maximum.at(unmet, (self.states.astype(int), self.binaries), relaxed.misses)
        return unmet

    def solve_choice(self, point: np.ndarray, solver: str | None = None) -> Solution:
        """A local search with all discrete variables fixed, whose end the context gets."""
        context = self._context
        box = context.service(Domain).with_implied_fixings(*context.features.box_at(point))
        found = context.evaluate(
            point if box is None else self.solve(point, *box, solver=solver).point
        )
        context.add_solution(found)
        if found.feasible:
            context.solutions.add_to_pool(found)
        return found


def _twins(problem: Problem) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each row as offset + sign * an earlier row or itself. So f >= 0 and f <= 0 become f == 0."""
    first: dict[frozenset[tuple[int, float]], tuple[int, float, float]] = {}
    relations = [(0, 1.0, 0.0)]
    for place, row in enumerate(paced(problem.constraints), 1):
        constant, linear, others = problem.graph.split_linear(row.body)
        terms = sorted([*((-1 - i, a) for i, a in linear.items()), *others.items()])
        sign = math.copysign(1.0, terms[0][1]) if terms else 1.0
        key = frozenset((term, sign * a) for term, a in terms)
        twin, its_sign, its_constant = first.setdefault(key, (place, sign, constant))
        relations.append((twin, sign * its_sign, constant - sign * its_sign * its_constant))
    twins, signs, offsets = np.array(relations).T
    return twins.astype(int), signs, offsets
