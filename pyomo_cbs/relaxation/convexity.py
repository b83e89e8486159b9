"""A bound from the multipliers of a local optimum, where they make the Lagrangian convex.

That covers convex problems, and also an equality that only has to hold on its convex side. The
rules work on each template once, with the ranges of its inputs over all of its terms.
"""

import math

import numpy as np
from scipy import sparse

from pyomo_cbs.backends import ldl
from pyomo_cbs.codegen.templates import TemplateEvaluator, TemplateFunctions
from pyomo_cbs.model.flat.shapes import TermGroup
from pyomo_cbs.model.graph import Node
from pyomo_cbs.model.operators import CONCAVE, CONVEX, UNKNOWN, Op
from pyomo_cbs.model.problem import Variable
from pyomo_cbs.model.ranges import Ranges
from pyomo_cbs.relaxation.curvature import shape_of, sign_of

_AFFINE = 2  # beside the curvatures
_ROUNDING = 1e-14, 1e-11  # of its diagonal, by which a semidefinite matrix may fall short
_NOISE = 1e-6  # of the terms of a slope
_LENGTHS = 100.0 ** np.arange(8)  # of the steps along a valley


class _Rules:
    """The curvature and the polynomial degree of each node of a template."""

    def __init__(self, group: TermGroup, bounds: np.ndarray, data: np.ndarray) -> None:
        self._graph = graph = group.graph
        values = data[group.constants]
        lower = np.concatenate([bounds[0, group.columns].min(axis=0), values.min(axis=0)])
        upper = np.concatenate([bounds[1, group.columns].max(axis=0), values.max(axis=0)])
        inputs = [Variable("", *ends) for ends in zip(lower.tolist(), upper.tolist(), strict=True)]
        self._range = Ranges(graph, inputs).of
        self.degrees: dict[Node, float] = {}
        self.curvatures: dict[Node, int] = {}
        for node in graph.reachable(group.parts):
            if graph.ops[node] is Op.VARIABLE:
                self.degrees[node] = graph.data[node] < group.columns.shape[1]
            else:
                self.degrees[node] = self._degree(node)
            self.curvatures[node] = _AFFINE if self.degrees[node] <= 1 else self._curvature(node)

    def _degree(self, node: Node) -> float:
        graph = self._graph
        op, degrees = graph.ops[node], [self.degrees[each] for each in graph.operands[node]]
        if not any(degrees):
            return 0
        if op is Op.SUM or (op is Op.DIVIDE and not degrees[1]):
            return max(degrees)
        if op is Op.MULTIPLY:
            return sum(degrees)
        return 2 * degrees[0] if op is Op.POWER_OF and graph.data[node] == 2 else math.inf

    def _times(self, sign: int, node: Node) -> int:
        curvature = self.curvatures[node]
        return curvature if curvature == _AFFINE else sign * curvature

    def _curvature(self, node: Node) -> int:
        graph = self._graph
        op, operands, data = graph.ops[node], graph.operands[node], graph.data[node]
        if op is Op.SUM:
            pairs = zip(data, operands, strict=True)
            kinds = {self._times(1 if a > 0 else -1, term) for a, term in pairs} - {_AFFINE}
            return kinds.pop() if len(kinds) == 1 else UNKNOWN
        first, last = operands[0], operands[-1]
        if op in (Op.MULTIPLY, Op.DIVIDE) and not self.degrees[last]:
            return self._times(sign_of(self._range(last)), first)
        if op in (Op.MULTIPLY, Op.DIVIDE) and not self.degrees[first]:
            inner = self._of(Op.POWER_OF, -1.0, last) if op is Op.DIVIDE else self.curvatures[last]
            return sign_of(self._range(first)) * inner
        if op is Op.MULTIPLY:
            is_entropy = any(
                graph.ops[b] is Op.LOG and graph.operands[b] == (a,) and self.degrees[a] == 1
                for a, b in (operands, operands[::-1])
            )
            return CONVEX if is_entropy else UNKNOWN
        if op is Op.SQRT and self._is_sum_of_squares(first):
            return CONVEX
        return self._of(op, data, first) if len(operands) == 1 else UNKNOWN

    def _of(self, op: Op, exponent: float | None, operand: Node) -> int:
        outer, inner = shape_of(op, exponent, self._range(operand)), self.curvatures[operand]
        follows = inner == _AFFINE or outer.curvature == outer.direction * inner
        return outer.curvature if follows else UNKNOWN

    def _is_sum_of_squares(self, node: Node) -> bool:
        graph = self._graph
        op, operands, data = graph.ops[node], graph.operands[node], graph.data[node]
        if not self.degrees[node]:
            return self._range(node)[0] >= 0
        if op is Op.SUM or (op is Op.MULTIPLY and not all(map(self.degrees.get, operands))):
            return min(data or [1]) > 0 and all(map(self._is_sum_of_squares, operands))
        return op is Op.POWER_OF and data == 2 and self.degrees[node] == 2


def concavity(
    functions: TemplateFunctions, bounds: np.ndarray, multipliers: np.ndarray
) -> np.ndarray | None:
    """None unless the rows times these weights are convex within the bounds, but for rounding.

    For each variable, it is the second derivative that must be added to make sure of that.
    """
    terms = functions.terms
    weights = terms.nonlinear.weights * multipliers[terms.nonlinear.rows]
    is_quadratic, is_plain = np.zeros(len(weights), bool), True
    for group in functions.templates.groups:
        rules = _Rules(group, bounds, terms.constants.values)
        curvatures = np.array([rules.curvatures[part] for part in group.parts])
        is_quadratic[group.terms] = [rules.degrees[part] <= 2 for part in group.parts]
        own = weights[group.terms]
        is_right = (own == 0) | (curvatures == _AFFINE)
        is_right |= np.where(own > 0, CONVEX, CONCAVE) == curvatures
        if not (is_right | is_quadratic[group.terms]).all():
            return None
        is_plain &= bool(is_right.all())
    if is_plain:
        return np.zeros(bounds.shape[1])
    return _shortfall(functions, is_quadratic, multipliers)


def _shortfall(
    functions: TemplateFunctions, kept: np.ndarray, weights: np.ndarray
) -> np.ndarray | None:
    """Of the Hessian of some terms, which is the same at every point."""
    terms = functions.terms
    if (pattern := functions.hessian()) is None:
        return None
    nonlinear = terms.nonlinear._replace(weights=terms.nonlinear.weights * kept)
    evaluator = TemplateFunctions(
        functions.templates, terms._replace(nonlinear=nonlinear)
    ).evaluator()
    evaluator.point[:], evaluator.weights[:] = 0.5, weights
    entries, size = evaluator.hessian(), len(evaluator.point)
    on_diagonal, diagonal = pattern.rows == pattern.columns, np.zeros(size)
    diagonal[pattern.rows[on_diagonal]] = entries[on_diagonal]
    with np.errstate(all="ignore"):
        scaled = entries / np.sqrt(diagonal[pattern.rows] * diagonal[pattern.columns])
    used = (entries != 0) & ~on_diagonal
    if not ((diagonal >= 0).all() and (np.abs(scaled[used]) <= 1 + _ROUNDING[-1]).all()):
        return None
    places = pattern.columns[used], pattern.rows[used]
    upper = sparse.csc_array((scaled[used], places), (size, size))
    is_coupled = np.bincount(np.concatenate(places), minlength=size) > 0
    for share in (-_ROUNDING[-1], *_ROUNDING):
        if ldl.is_positive_definite((upper + (1 + share) * sparse.eye_array(size)).tocsc()):
            return max(share, 0.0) * diagonal * is_coupled
    return None


def lagrangian_bound(
    functions: TemplateFunctions,
    bounds: np.ndarray,
    limits: np.ndarray,
    point: np.ndarray,
    multipliers: np.ndarray,
    sizes: np.ndarray,
    bends: np.ndarray,
) -> float:
    """The least that the Lagrangian's tangent at a point takes within the bounds.

    `limits` begin with those of the objective, which count for nothing. A slope that is 0 but for
    noise counts only as far as its variable's size, unless the objective goes on falling that way.
    `bends` are those of `concavity`.
    """
    evaluator, size = functions.evaluator(), len(point)
    evaluator.point[:], evaluator.weights[:] = point, multipliers
    values, parts = evaluator.values(), evaluator.jacobian() * multipliers[functions.rows]
    ends = np.where(multipliers > 0, limits[1], limits[0])
    ends = np.where(multipliers == 0, values, ends)
    lagrangian = values[0] + multipliers[1:] @ (values - ends)[1:]
    slopes, terms = (np.bincount(functions.columns, each, size) for each in (parts, np.abs(parts)))
    hessian = None
    if pattern := functions.hessian():
        own, entries = pattern.rows == pattern.columns, evaluator.hessian()
        terms += np.bincount(pattern.rows[own], np.abs(entries[own]), size) * sizes
        hessian = sparse.coo_array((entries, (pattern.columns, pattern.rows)), (size, size))
    reach = np.where(slopes > 0, point - bounds[0], bounds[1] - point)
    is_cut = (np.abs(slopes) <= _NOISE * terms) & (sizes < reach)
    is_held = np.bincount(functions.columns, np.abs(parts) * (functions.rows > 0), size) > 0
    doubt = np.abs(slopes) @ np.where(is_cut, sizes, reach) + _NOISE * abs(values[0])
    is_free = ~is_held & (np.abs(bounds - point).min(axis=0) > _NOISE * sizes)
    fall = 0.0
    if hessian is not None and (is_cut & is_free).any():
        fall = _valley(evaluator, hessian, bounds, slopes, is_free)
    if fall <= doubt:
        reach = np.where(is_cut, sizes, reach)
    furthest = np.abs(bounds - point).max(axis=0)
    furthest = np.where(furthest < math.inf, furthest, sizes)
    bound = lagrangian - np.abs(slopes) @ reach - (bends * furthest) @ furthest / 2
    return float(bound) if math.isfinite(bound) else -math.inf


def _valley(
    evaluator: TemplateEvaluator,
    hessian: sparse.coo_array,
    bounds: np.ndarray,
    slopes: np.ndarray,
    is_free: np.ndarray,
) -> float:
    """How far the objective falls as the free variables move together where it bends least."""
    point, rows, columns = evaluator.point.copy(), hessian.row, hessian.col
    entries = hessian.data * (is_free[rows] & is_free[columns])
    if not entries[rows != columns].any():
        return 0.0
    upper = sparse.csc_array((entries, (rows, columns)), hessian.shape)
    diagonal = upper.diagonal()
    diagonal = np.where(diagonal > 0, diagonal, 1.0)
    factor = ldl.Feral((upper + sparse.diags_array(_ROUNDING[-1] * diagonal)).tocsc())
    if factor.update() is None:
        return 0.0
    # A second solve leaves only the part of Newton's step along which the Hessian is singular.
    step = factor.solve(_ROUNDING[-1] * diagonal * factor.solve(-slopes * is_free))
    top = least = evaluator.values()[0]
    for length in _LENGTHS:
        evaluator.point[:] = np.clip(point + length * step, *bounds)
        least = np.fmin(least, evaluator.values()[0])
    return float(top - least)
