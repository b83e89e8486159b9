"""Branch and bound on local solutions of the relaxation. Without convexity, it is a heuristic."""

import heapq
import itertools
import math
from collections.abc import Generator
from typing import NamedTuple

import numpy as np

from pyomo_cbs.search.core.context import Context
from pyomo_cbs.search.core.domain import Domain
from pyomo_cbs.search.core.solutions import Solution
from pyomo_cbs.search.nlp import LocalSolver, solve_assignment
from pyomo_cbs.search.tree.members import Members
from pyomo_cbs.search.tree.rounding import Rounding

_INTEGRALITY = 1e-6  # a relaxed value this near a member, as a share of the step, is that member
_MOST_OPEN_VALUES = 4_000_000  # open nodes times variables; about 100 MB
SOLVED = 1e-4  # a relaxation with less violation than this counts as feasible
_LARGE, _MANY, _HEAD_START = 800, 50, 10.0  # variables, discrete ones, and work


def is_premature(context: Context) -> bool:
    """With many integers in a large model, the LPs get to a first feasible point far sooner."""
    features = context.features
    is_large = features.size > _LARGE and features.discrete_count > _MANY
    return is_large and not context.incumbent.feasible and context.limits.work < _HEAD_START


class _Node(NamedTuple):
    bound: float  # the parent's relaxed objective
    tie_break: int  # of equal bounds, the newest node goes first
    lower: np.ndarray
    upper: np.ndarray
    start: np.ndarray
    branch: tuple[int, int, float] | None  # side, discrete variable, and how far it was pushed


class Tree:
    """Dives to a leaf, then goes on from the node of least bound. Pseudocosts choose branches."""

    def __init__(self, context: Context) -> None:
        self._context, self._features = context, context.features
        self._members, self._domain = context.service(Members), context.service(Domain)
        self._pseudocosts = np.zeros((2, self._features.discrete_count))  # sums, down and up
        self._counts = np.zeros_like(self._pseudocosts)
        self._numbers = itertools.count()
        self.root: Solution | None = None  # where the relaxation of the latest tree's root ended

    def explore(
        self, lower: np.ndarray, upper: np.ndarray, start: np.ndarray, noise: float
    ) -> Generator[None, None, bool]:
        """Yields after each node, and returns whether none was dropped for want of room.

        `noise` varies the choice of branches.
        """
        open_nodes: list[_Node] = []
        self.root = None
        node: _Node | None = _Node(-math.inf, 0, lower, upper, start, None)
        room, complete = _MOST_OPEN_VALUES // len(lower), True
        while node or open_nodes:
            if node is None:
                node = heapq.heappop(open_nodes)
                if node.bound >= self._context.solutions.cutoff:
                    break
            children = self._expand(node, noise)
            node = children[0] if children else None
            for other in children[1:]:
                if len(open_nodes) < room:
                    heapq.heappush(open_nodes, other)
                else:
                    complete = False
            yield
        return complete

    def _expand(self, node: _Node, noise: float) -> list[_Node]:
        """A node's children, the more promising first."""
        discrete = self._features.discrete
        low, high = node.lower.copy(), node.upper.copy()
        if not self._domain.contract(low, high, self._context.solutions.cutoff):
            return []
        start = np.clip(node.start, low, high)
        if (low[discrete] == high[discrete]).all():
            self._leaf(start)
            return []
        # Derived bounds on continuous variables would only make the relaxation degenerate.
        lower, upper = np.where(discrete, low, node.lower), np.where(discrete, high, node.upper)
        return self._branch(node, lower, upper, start, noise)

    def _branch(
        self, node: _Node, lower: np.ndarray, upper: np.ndarray, start: np.ndarray, noise: float
    ) -> list[_Node]:
        context, members, nlp = self._context, self._members, self._context.service(LocalSolver)
        discrete = members.discrete
        point, converged, _ = nlp.solve_nlp(start, lower, upper, iterations=60, rough=True)
        retry = node.branch is None and not context.limits.step_over
        if retry and nlp.max_violation(point) > SOLVED:
            point, converged, _ = nlp.solve_nlp(start, lower, upper, nlp.thorough_solver)
        if context.limits.step_over and not converged:  # the next step is longer, and goes on
            return [node._replace(start=point)]
        relaxed = context.evaluate(point)
        solved, self.root = relaxed.violation < SOLVED, self.root or relaxed
        if not solved and converged:
            self._update_pseudocosts(node, math.inf)
            return []
        if solved and node.branch is None and relaxed.objective < context.solutions.cutoff:
            is_first = context.solutions.relaxed is None
            context.solutions.relaxed = point if is_first else context.solutions.relaxed
            # Where the relaxation is tight and a dive is long, this is much the quickest way.
            context.service(Rounding).try_roundings(point, nearest=is_first)
        bound = relaxed.objective if solved and converged else node.bound
        self._update_pseudocosts(node, bound)
        if bound >= context.solutions.cutoff:
            return []
        below, above = members.neighbours(point)
        share = (point[discrete] - below) / np.maximum(above - below, 1e-300)
        fractional = np.minimum(share, 1 - share) > _INTEGRALITY
        if not fractional.any():
            if solved and self._leaf(members.rounded(point), bound):
                return []
            fractional = below < above
            if not fractional.any():
                return []
        k = self._choose(share, fractional, noise)
        i, capped, raised = discrete[k], upper.copy(), lower.copy()
        capped[i], raised[i] = below[k], above[k]
        down = _Node(bound, -next(self._numbers), lower, capped, point, (0, k, share[k]))
        up = _Node(bound, -next(self._numbers), raised, upper, point, (1, k, 1 - share[k]))
        # Switching a binary on tends to keep a point feasible, and settles more of the rest.
        threshold = 0.3 if self._features.ranges[i] == 1 else 0.5
        threshold += 0.2 * noise * context.generator.normal()
        return [up, down] if share[k] > threshold else [down, up]

    def _choose(self, share: np.ndarray, fractional: np.ndarray, noise: float) -> int:
        """The discrete variable whose two branches are expected to lose most."""
        known, distances = self._counts > 0, np.array([share, 1 - share])
        costs = self._pseudocosts / np.maximum(self._counts, 1)
        usual = max(costs[known].mean(), 1e-300) if known.any() else 1.0
        scores = (np.maximum(np.where(known, costs / usual, 1.0), 1e-3) * distances).prod(axis=0)
        scores *= np.exp(noise * self._context.generator.standard_normal(len(scores)))
        return int(np.argmax(np.where(fractional, scores, -1.0)))

    def _leaf(self, point: np.ndarray, bound: float = math.inf) -> bool:
        """Whether the assignment does as well as its relaxation. Big-M rows can spoil that."""
        tried = self._context.solutions.tries(point)
        if tried and (bound == math.inf or self._features.all_discrete):
            return True
        found = solve_assignment(self._context, point)
        problem = self._context.problem
        # A large constant in the objective must not widen what counts as the same.
        size = min(abs(bound), abs(bound - problem.graph.split_linear(problem.objective)[0]))
        return found.feasible and found.objective <= bound + 1e-5 * max(size, 1e-3)

    def _update_pseudocosts(self, node: _Node, bound: float) -> None:
        if node.branch is None or not math.isfinite(node.bound):
            return
        side, k, distance = node.branch
        if bound == math.inf:
            loss = 2 * self._pseudocosts.sum() / max(self._counts.sum(), 1)
        else:
            loss = max(bound - node.bound, 0.0) / max(distance, 0.01)
        self._pseudocosts[side, k] += loss
        self._counts[side, k] += 1
