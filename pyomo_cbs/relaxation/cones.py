"""Quadratic rows that are second-order cones once they are written in their principal axes.

A quadratic form with one negative eigenvalue is at most 0 on two opposite cones. The row is convex
if the bounds, with one linear row at most, keep its points out of one of the two.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pyomo_cbs.model.graph import Node
from pyomo_cbs.model.problem import Problem
from pyomo_cbs.relaxation import curvature
from pyomo_cbs.relaxation.columns import ONE, Form

_MOST_VARIABLES = 120  # the axes are dense
_ZERO = 1e-12  # relative to the largest eigenvalue, or to the terms of a sum that cancel
_EQUILIBRATIONS = 30


class Cone(NamedTuple):
    """The Euclidean norm of the `bases` is at most the `axis`."""

    bases: list[Form]
    axis: Form


class Cones:
    def __init__(self, problem: Problem) -> None:
        self._problem = problem

    def of_row(self, body: Node, sign: int, limit: float) -> Cone | None:
        """For the row sign * (body - limit) <= 0."""
        graph, variables = self._problem.graph, self._problem.variables
        constant, linear, others = graph.split_linear(body)
        part = curvature.whole_quadratic(graph, others, _MOST_VARIABLES) if others else None
        if part is None or not linear.keys() <= set(part.variables):
            return None
        continuous = [not variables[i].step for i in part.variables]
        if not part.matrix[continuous][:, continuous].any():
            return None  # products with integers have exact linear rows
        half = (part.linear + [linear.get(i, 0.0) for i in part.variables]) / 2
        matrix = np.empty((len(half) + 1,) * 2)  # the last row and column are for a 1
        matrix[:-1, :-1], matrix[-1, -1] = part.matrix, part.constant + constant - limit
        matrix[-1, :-1] = matrix[:-1, -1] = half
        if np.linalg.eigvalsh(sign * part.matrix)[0] >= -_ZERO * np.abs(part.matrix).max():
            return None  # a convex function, whose squares get tangents one by one
        if (axes := _principal_axes(sign * matrix)) is None:
            return None
        for side in (1, -1):
            if self._is_nonnegative(side * axes[0], part.variables):
                keys = [*part.variables, ONE]
                axis, *bases = (dict(zip(keys, row, strict=True)) for row in (side * axes).tolist())
                return Cone(bases, axis)
        return None

    @cached_property
    def _slacks(self) -> dict[int, list[Form]]:
        """The forms that the linear rows keep nonnegative, by their first variable."""
        slacks = defaultdict(list)
        for row in self._problem.constraints:
            constant, linear, others = self._problem.graph.split_linear(row.body)
            for sign, limit in ((1, row.lower), (-1, row.upper)):
                if linear and not others and math.isfinite(limit):
                    form = {**linear, ONE: constant - limit}
                    slacks[min(linear)].append({i: sign * a for i, a in form.items()})
        return slacks

    def _remainders(self, axis: np.ndarray, indices: Sequence[int]) -> Iterator[np.ndarray]:
        """The axis, and what is left of it after a multiple of a slack has cancelled a term."""
        yield axis
        keys = [*indices, ONE]
        for slack in (form for i in indices for form in self._slacks.get(i, ())):
            if slack.keys() <= set(keys):
                row = np.array([slack.get(key, 0.0) for key in keys])
                for multiple in axis[axis * row > 0] / row[axis * row > 0]:
                    rest = axis - multiple * row
                    yield np.where(np.abs(rest) > 1e3 * _ZERO * np.abs(axis), rest, 0.0)

    def _is_nonnegative(self, axis: np.ndarray, indices: Sequence[int]) -> bool:
        variables = [self._problem.variables[i] for i in indices]
        lower, upper = np.array([*((v.lower, v.upper) for v in variables), (1.0, 1.0)]).T
        return any(
            rest[rest != 0] @ np.where(rest > 0, lower, upper)[rest != 0] >= 0
            for rest in self._remainders(axis, indices)
        )


def _principal_axes(matrix: np.ndarray) -> np.ndarray | None:
    """Rows whose squares add up to the form, where the first one counts as negative."""
    if not np.isfinite(matrix).all() or not _is_hyperbolic(np.linalg.eigvalsh(matrix), rough=True):
        return None
    # Without this, the variables' units could hide a second negative eigenvalue.
    units = np.ones(len(matrix))
    for _ in range(_EQUILIBRATIONS):
        norms = np.linalg.norm(matrix / np.outer(units, units), axis=1)
        units *= np.sqrt(np.where(norms > 0, norms, 1.0))
    values, vectors = np.linalg.eigh(matrix / np.outer(units, units))
    if not _is_hyperbolic(values):
        return None
    vectors = np.where(np.abs(vectors) > _ZERO, vectors, 0.0) * units[:, None]
    return (vectors * np.sqrt(np.abs(values))).T[np.abs(values) > _ZERO * np.abs(values).max()]


def _is_hyperbolic(values: np.ndarray, rough: bool = False) -> bool:
    """Whether just one of these sorted eigenvalues is negative, and some are positive.

    The `rough` test only rules out what no change of units can mend.
    """
    zero = _ZERO * np.abs(values).max()
    return values[1] >= -zero and (rough or min(-values[0], values[-1]) > 1e6 * zero)
