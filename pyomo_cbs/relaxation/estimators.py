"""Linear estimators of a lifted problem's terms: McCormick's, secants and tangents."""

import math
from dataclasses import replace

import numpy as np
from scipy import sparse

from pyomo_cbs.backends.highs import Rows, stack
from pyomo_cbs.codegen.functions import Evaluator, Functions
from pyomo_cbs.model.operators import CONCAVE, CONVEX
from pyomo_cbs.model.problem import Constraint, Variable
from pyomo_cbs.relaxation.lifting import Lifting
from pyomo_cbs.relaxation.perspective import NONE

LARGEST = 1e8  # of a coefficient; beside a 1, HiGHS cannot work with more


def _within_reach(rows: Rows, limit: np.ndarray) -> np.ndarray:
    """Which rows have numbers that HiGHS can work with."""
    return (abs(rows.matrix) @ np.ones(rows.matrix.shape[1]) < LARGEST) & (abs(limit) < LARGEST**2)


def _on_sides(
    matrix: sparse.csr_array, limit: np.ndarray, below: np.ndarray, above: np.ndarray
) -> Rows:
    """Rows "term - estimator >= 0" where it is `below`, and "<= 0" where it is `above`."""
    return Rows(matrix, np.where(below, limit, -math.inf), np.where(above, limit, math.inf))


class Products:
    """The terms w = u * v, each as three columns."""

    def __init__(self, lifting: Lifting, down: np.ndarray, up: np.ndarray) -> None:
        self.u, self.v = np.array(list(lifting.products), np.int64).reshape(-1, 2).T
        self.w = np.array(list(lifting.products.values()), np.int64)
        self._down, self._up, self._size = down[self.w], up[self.w], lifting.size
        self._whole = np.array(lifting.whole, bool)

    def inexact(self, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        """Those that McCormick's estimators only approximate over a box."""
        widths, u, v = upper - lower, self.u, self.v
        fixed, binary, bounded = widths <= 0, self._whole & (widths <= 1), widths < LARGEST
        return ~(fixed[u] | fixed[v] | (binary[u] & bounded[v]) | (binary[v] & bounded[u]))

    def _planes(
        self, at_u: np.ndarray, at_v: np.ndarray, below: np.ndarray, above: np.ndarray
    ) -> Rows:
        """The tangent planes w = at_v * u + at_u * v - at_u * at_v."""
        chosen = (below | above) & (np.abs(at_u) < LARGEST) & (np.abs(at_v) < LARGEST)
        at_u, at_v, count = at_u[chosen], at_v[chosen], int(chosen.sum())
        values = np.column_stack([-at_v, -at_u, np.ones(count)]).ravel()
        columns = np.column_stack([self.u, self.v, self.w])[chosen].ravel()
        matrix = sparse.csr_array((values, columns, 3 * np.arange(count + 1)), (count, self._size))
        return _on_sides(matrix, -at_u * at_v, below[chosen], above[chosen])

    def mccormick(self, lower: np.ndarray, upper: np.ndarray, chosen: np.ndarray) -> Rows:
        u, v, never = self.u, self.v, np.zeros(len(self.w), bool)
        fixed_u, fixed_v = lower[u] == upper[u], lower[v] == upper[v]
        fixed = chosen & (fixed_u | fixed_v)
        down, up = chosen & ~fixed & self._down, chosen & ~fixed & self._up
        exact = np.where(fixed_u, lower[u], 0.0), np.where(fixed_v, lower[v], 0.0)
        return stack(
            [
                self._planes(*exact, fixed, fixed),
                self._planes(lower[u], lower[v], down, never),
                self._planes(upper[u], upper[v], down, never),
                self._planes(lower[u], upper[v], never, up),
                self._planes(upper[u], lower[v], never, up),
            ]
        )

    def linearised(self, point: np.ndarray, chosen: np.ndarray) -> Rows:
        """These may cut off feasible points."""
        return self._planes(point[self.u], point[self.v], chosen, chosen)


class FunctionTerms:
    """The terms w = f(some columns)."""

    def __init__(
        self, lifting: Lifting, down: np.ndarray, up: np.ndarray, switches: np.ndarray
    ) -> None:
        """`switches` are for each column, as `perspective.py` finds them."""
        terms, self._size = lifting.functions, lifting.size
        self.w = np.array([term.column for term in terms], np.int64)
        self.curvature = np.array([term.curvature for term in terms], np.int64)
        self._down, self._up = down[self.w], up[self.w]
        convex, concave = self.curvature == CONVEX, self.curvature == CONCAVE
        # Tangents are valid for those, and approach them as closely as one likes.
        self.has_tangents = (convex & self._down) | (concave & self._up)
        self.nonconvex = (~convex & self._down) | (~concave & self._up)
        lengths = np.array([len(term.arguments) for term in terms], np.int64)
        columns = np.array([column for term in terms for column in term.arguments], np.int64)
        entries = np.ones(len(columns)), columns, np.r_[0, np.cumsum(lengths)]
        self.arguments = sparse.csr_array(entries, (len(terms), self._size))
        self.univariate = lengths == 1
        self._argument = np.array([(t.arguments or [0])[0] for t in terms], np.int64)
        problem = replace(
            lifting.problem,
            graph=lifting.graph,
            variables=[Variable("", -math.inf, math.inf)] * self._size,
            objective=lifting.graph.zero,
            constraints=[Constraint("", term.node, 0.0, 0.0, 0.0) for term in terms],
        )
        self._evaluator = Evaluator(Functions(problem, range(self._size)))
        at_zero, switch = self.values(np.zeros(self._size)), switches[self._argument]
        can_be_off = self.univariate & self.has_tangents & np.isfinite(at_zero) & (switch != NONE)
        self._switched, self.switches = np.flatnonzero(can_be_off), switch[can_be_off]
        self._at_zero = at_zero[can_be_off]
        self._largest = np.array(lifting.upper, float)[self._argument[can_be_off]]

    def _switched_on(self, point: np.ndarray) -> np.ndarray:
        """The point with x / z for each x that has a switch z."""
        point, x = point.copy(), self._argument[self._switched]
        point[x] = np.minimum(point[x] / np.maximum(point[self.switches], 1e-6), self._largest)
        return point

    def envelope(self, point: np.ndarray) -> np.ndarray:
        """The values that tangents at a point reach there."""
        values, z = self.values(self._switched_on(point)), point[self.switches]
        values[self._switched] = z * values[self._switched] + (1 - z) * self._at_zero
        return values

    def values(self, point: np.ndarray) -> np.ndarray:
        self._evaluator.point[:] = point
        return self._evaluator.values()[1:].copy()

    def inexact(self, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        return self.nonconvex & (self.arguments @ (lower < upper) > 0)

    def _tangents(self, point: np.ndarray) -> tuple[sparse.csr_array, np.ndarray]:
        """For each term, the coefficients and the limit of "w - its tangent = 0"."""
        values, functions = self.values(point), self._evaluator.functions
        count = len(self.w)
        gradients = self._evaluator.jacobian()
        limit = values - np.bincount(
            functions.rows - 1, gradients * point[functions.columns], count
        )
        places = np.r_[functions.rows - 1, np.arange(count)], np.r_[functions.columns, self.w]
        entries = np.r_[-gradients, np.ones(count)]
        return sparse.csr_array((entries, places), (count, self._size)), limit

    def tangents(self, point: np.ndarray, chosen: np.ndarray) -> tuple[Rows, np.ndarray]:
        """Valid tangents at a point, and the term of each."""
        matrix, limit = self._tangents(self._switched_on(point))
        if len(own := self._switched):
            matrix += sparse.csr_array(
                (self._at_zero - limit[own], (own, self.switches)), matrix.shape
            )
            limit[own] = self._at_zero
        rows = _on_sides(matrix, limit, self.curvature == CONVEX, self.curvature == CONCAVE)
        chosen = chosen & self.has_tangents & _within_reach(rows, limit)
        return rows.select(chosen), np.flatnonzero(chosen)

    def linearised(self, point: np.ndarray, chosen: np.ndarray) -> tuple[Rows, np.ndarray]:
        """These may cut off feasible points. The mask says which terms have one."""
        matrix, limit = self._tangents(point)
        rows = _on_sides(matrix, limit, self._down, self._up)
        chosen = chosen & _within_reach(rows, limit)
        return rows.select(chosen), chosen

    def secants(self, lower: np.ndarray, upper: np.ndarray, chosen: np.ndarray) -> Rows:
        x, count = self._argument, len(self.w)
        first, last = self.values(lower), self.values(upper)
        slope = np.where(upper[x] > lower[x], (last - first) / (upper[x] - lower[x]), 0.0)
        entries = np.column_stack([-slope, np.ones(count)]).ravel()
        columns = np.column_stack([x, self.w]).ravel()
        matrix = sparse.csr_array((entries, columns, 2 * np.arange(count + 1)), (count, self._size))
        limit = first - slope * lower[x]
        rows = _on_sides(matrix, limit, self.curvature == CONCAVE, self.curvature == CONVEX)
        chosen = chosen & self.nonconvex & self.univariate & (self.curvature != 0)
        return rows.select(chosen & (upper[x] - lower[x] < math.inf) & _within_reach(rows, limit))
