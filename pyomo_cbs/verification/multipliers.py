"""Lagrange multipliers at a point, verified in the units in which the problem was written.

A point is known only so accurately. That accuracy decides which rows and bounds count as active,
and how far each slope may be off. The finest accuracy at which multipliers exist is the one used.
"""

import math
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from pyomo_cbs.backends.highs import Claim, LinearProblem, Rows, Solve
from pyomo_cbs.model.derivatives import Differentiator, are_infinite
from pyomo_cbs.model.evaluation import evaluate
from pyomo_cbs.model.operators import Op
from pyomo_cbs.model.problem import Problem, Variable
from pyomo_cbs.verification.spread import spreads
from pyomo_cbs.verification.stationarity import Allowance, Stationarity

_ROUNDING = np.finfo(float).eps
_PROBE = 1e-7  # the accuracy at which the spread of the slopes is measured
_MOST_SLACK = 1e-5  # the coarsest accuracy by which anything counts as active
_MANY_ROWS = 2_000  # of a nonlinear model; LPs over more may take longer than its solve
_MANY_VARIABLES = 200  # with fewer, the multipliers of an interior point are made exact
_INTERIOR = 1e-6
_TIE = 1e-8  # costs that differ by less, relatively, may count as equal
_FLAT = 100.0  # times the accuracy, for a variable in no active row; x**4 is found only so roughly


class _Accuracy(NamedTuple):
    share: float
    of_scale: bool  # a share of each variable's scale, and not of its value, which may be near 0


_EXACT = _Accuracy(1e-13, False), _Accuracy(1e-9, False)
_ACCURACIES = *_EXACT, _Accuracy(1e-9, True), _Accuracy(1e-7, True), _Accuracy(1e-4, True)


class Multipliers(NamedTuple):
    """The slope of the objective in the active limit of each row, and bound of each variable."""

    duals: np.ndarray
    reduced_costs: np.ndarray


class _Tangent(NamedTuple):
    """A problem's first derivatives at a point. `integer` marks the variables that are held."""

    linear: LinearProblem
    point: np.ndarray
    bodies: np.ndarray
    # How far the gradient and the Jacobian move, if each variable moves so far. None if linear.
    spread: Callable[[np.ndarray], tuple[np.ndarray, Any]] | None = None


def multipliers(problem: Problem, point: Sequence[float], solve: Solve) -> Multipliers | None:
    """The discrete variables are held. None at a kink, or away from a local optimum."""
    graph, variables, rows = problem.graph, problem.variables, problem.constraints
    differentiator = Differentiator(graph, range(len(variables)))
    gradients = [differentiator.gradient(root) for root in problem.roots]
    nodes = [node for gradient in gradients for node in gradient.values()]
    columns = np.array([j for gradient in gradients for j in gradient], np.int64)
    starts = np.cumsum([0, *map(len, gradients)])
    values = np.array(evaluate(graph, [*problem.roots[1:], *nodes], point))

    def split(entries: Any) -> tuple[np.ndarray, Any]:
        whole = sparse.csr_array((entries, columns, starts), (len(gradients), len(variables)))
        return whole[:1].toarray().ravel(), whole[1:]

    def spread(radii: np.ndarray) -> tuple[np.ndarray, Any]:
        return split(np.array(spreads(graph, nodes, point, radii.tolist()), float))

    limits, (lower, upper), held = limits_at(problem, point)
    bodies, slopes = values[: len(rows)], values[len(rows) :]
    # A row with an undefined slope can take no weight, and the others may not need it to.
    broken = np.unique(np.repeat(np.arange(len(gradients)), np.diff(starts))[~np.isfinite(slopes)])
    if 0 in broken:
        return None
    limits[:, broken - 1] = [[-math.inf], [math.inf]]
    gradient, jacobian = split(np.where(np.isfinite(slopes), slopes, 0.0))
    linear = LinearProblem(gradient, Rows(jacobian, *limits), lower, upper, held)
    is_linear = all(map(graph.is_constant, nodes))
    tangent = _Tangent(linear, np.array(point, float), bodies, None if is_linear else spread)
    found = _verified(tangent, np.zeros(len(rows)), _ACCURACIES, solve)
    if found is None and is_linear:  # the fit keeps duals small, but they may grow along a chain
        found = _from_simplex(tangent, solve)
    if found and not is_linear:  # as of sqrt(x) at 0, for which a large number has stood in
        of_gradient, of_rows = split(np.array(are_infinite(graph, nodes, point), float))
        steep = (of_gradient + np.abs(found.duals) @ of_rows > 0) & (found.reduced_costs != 0)
        found.reduced_costs[steep] *= math.inf
    return found


def confirmed_multipliers(
    linear: LinearProblem,
    point: np.ndarray,
    bodies: np.ndarray,
    spread: Callable[[np.ndarray], tuple[np.ndarray, Any]],
    hint: np.ndarray,
    solve: Solve,
) -> Multipliers | None:
    """From derivatives that are at hand, and the duals that a local solver claims."""
    return _verified(_Tangent(linear, point, bodies, spread), hint, _ACCURACIES, solve)


def _from_simplex(tangent: _Tangent, solve: Solve) -> Multipliers | None:
    (costs, rows, lower, upper, held), point, bodies, _ = tangent
    offsets = bodies - rows.matrix @ point
    rows = rows._replace(lower=rows.lower - offsets, upper=rows.upper - offsets)
    lower, upper = np.where(held, point, lower), np.where(held, point, upper)
    result = solve(LinearProblem(costs, rows, lower, upper, held & False), {})
    if result.claim is not Claim.OPTIMAL:
        return None
    return _verified(tangent, result.duals, _ACCURACIES, solve)


def limits_at(
    problem: Problem, point: Sequence[float]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Both limits of the rows, both bounds of the variables, and which of those cannot move."""
    graph, variables = problem.graph, problem.variables
    members = (node for group in problem.ordered_sets for node in group.members)
    in_sets = {graph.data[node] for node in members if graph.ops[node] is Op.VARIABLE}
    held = [v.discrete or (j in in_sets and not point[j]) for j, v in enumerate(variables)]
    limits = np.array([(row.lower, row.upper) for row in problem.constraints], float)
    bounds = np.array(list(map(_interval, variables, point)), float)
    return limits.reshape(-1, 2).T, bounds.reshape(-1, 2).T, np.array(held, bool)


def linear_multipliers(
    problem: LinearProblem, point: np.ndarray, hint: np.ndarray, solve: Solve, exact: bool = False
) -> Multipliers | None:
    """The duals in `hint` are kept if they pass. With `exact`, the point must be a true vertex."""
    tangent = _Tangent(problem, point, problem.rows.matrix @ point)
    return _verified(tangent, np.nan_to_num(hint), _EXACT if exact else _ACCURACIES, solve)


def _interval(variable: Variable, value: float) -> tuple[float, float]:
    """The part of the domain that holds the value."""
    pieces = (piece for piece in variable.pieces if piece[0] <= value <= piece[1])
    return next(pieces, (variable.lower, variable.upper))


@np.errstate(all="ignore")
def _verified(
    tangent: _Tangent, hint: np.ndarray, accuracies: Sequence[_Accuracy], solve: Solve
) -> Multipliers | None:
    (gradient, (jacobian, floors, ceilings), lower, upper, held), point, bodies, spread = tangent
    sizes = abs(jacobian)
    by_column, costs = sizes.T, np.abs(gradient)
    noise = _ROUNDING * (8 + np.bincount(jacobian.indices, minlength=len(point)) ** 0.5)
    row_noise = 16 * _ROUNDING * (sizes @ np.abs(point) + np.abs(bodies))

    @cache
    def reach(of_scale: bool) -> np.ndarray:
        return np.where(held, 0.0, variable_scales(*tangent[:3]) if of_scale else np.abs(point))

    @cache
    def probe(of_scale: bool) -> tuple[np.ndarray, Any]:
        assert spread
        of_gradient, of_jacobian = spread(_PROBE * reach(of_scale))
        return of_gradient / _PROBE, of_jacobian.T / _PROBE

    @cache
    def ordinary_costs() -> np.ndarray:
        """A penalty is cut down, or its last digits would stand in for the other costs."""
        lengths = by_column @ (1 / np.maximum(sizes @ np.ones(len(point)), 1e-300))
        felt = (costs > 0) & (lengths > 0)
        return np.minimum(costs, 1e3 * lengths * (costs[felt] / lengths[felt]).min(initial=1e300))

    @cache
    def terms() -> Any:
        return (sizes + probe(True)[1].T).tocsr() if spread else sizes

    def rounding(duals: np.ndarray) -> np.ndarray:
        return noise * (costs + by_column @ np.abs(duals))

    def allowance(accuracy: _Accuracy, stretch: Any = 1.0) -> Allowance:
        def allowed(duals: np.ndarray) -> np.ndarray:
            room = rounding(duals)
            if accuracy is not accuracies[0]:
                room += min(accuracy.share, _TIE) * ordinary_costs()
            if spread:
                of_gradient, of_normals = probe(accuracy.of_scale)
                room += accuracy.share * stretch * (of_gradient + of_normals @ np.abs(duals))
            return room

        return allowed

    def signs_at(accuracy: _Accuracy) -> tuple[np.ndarray, np.ndarray]:
        radii = min(accuracy.share, _MOST_SLACK) * reach(accuracy.of_scale)
        of_rows = signs_of(bodies, floors, ceilings, sizes @ radii + row_noise)
        return of_rows, signs_of(point, lower, upper, np.where(held, math.inf, radii))

    for accuracy in accuracies[len(_EXACT) :] if spread and hint.any() else ():
        given = Stationarity(gradient, jacobian, terms, *signs_at(accuracy), hint)
        if not given.failing(allowance(accuracy)).any():
            return Multipliers(given.duals + 0.0, given.reduced_costs(rounding))

    def of_interior_point() -> Multipliers | None:
        if not (spread and hint.any()):
            return None
        of_gradient, of_normals = probe(True)
        return _interior(tangent, hint, reach(True), of_gradient + of_normals @ np.abs(hint))

    is_large = len(point) >= _MANY_VARIABLES
    if is_large and (found := of_interior_point()):
        return found

    if spread and len(bodies) > _MANY_ROWS:
        for accuracy in accuracies[len(_EXACT) :]:
            rough = Stationarity(gradient, jacobian, terms, *signs_at(accuracy), hint)
            rough.fit(allowance(accuracy))
            if not rough.failing(allowance(accuracy)).any():
                return Multipliers(rough.duals + 0.0, rough.reduced_costs(rounding))

    fit, active = None, np.zeros(0)
    for accuracy in accuracies:
        row_signs, column_signs = signs_at(accuracy)
        signs = np.c_[row_signs, column_signs]
        if fit is None or not np.array_equal(signs, active):
            fit = Stationarity(gradient, jacobian, terms, row_signs, column_signs, hint)
            active = signs
        is_last, stretch = accuracy is accuracies[-1], np.ones(len(point))
        if is_last:
            stretch[by_column @ row_signs.any(axis=0) == 0] = _FLAT
        if fit.settle(allowance(accuracy, stretch), allowance(accuracies[-1]), solve, is_last):
            return Multipliers(fit.duals + 0.0, fit.reduced_costs(rounding))
    return None if is_large else of_interior_point()


def _interior(
    tangent: _Tangent, duals: np.ndarray, scales: np.ndarray, curvatures: np.ndarray
) -> Multipliers | None:
    """Those of an interior point, where no limit is quite met and no multiplier is quite 0.

    Each product of a multiplier and its slack must be negligible beside a usual variable's terms,
    and so must what is left of each slope. Of each such pair, the relatively smaller is the 0.
    """
    (gradient, (jacobian, floors, ceilings), lower, upper, held), point, bodies, _ = tangent
    duals = np.clip(duals, *signs_of(bodies, floors, ceilings, np.full(len(duals), 1e300)))
    sizes, slopes = abs(jacobian), gradient - jacobian.T @ duals
    terms = np.abs(gradient) + sizes.T @ np.abs(duals) + curvatures
    usual = float(np.median((terms * scales)[scales > 0])) if scales.any() else 0.0
    slacks = np.abs(np.where(duals > 0, bodies - floors, ceilings - bodies))
    slacks = np.where((floors == ceilings) | (duals == 0), 0.0, slacks)
    distances = np.where(held, 0.0, np.where(slopes > 0, point - lower, upper - point))
    is_balanced = np.abs(slopes) * scales <= _INTERIOR * (terms * scales + usual)
    is_held = np.abs(slopes) * distances <= _INTERIOR * usual
    if not ((is_balanced | is_held).all() and (np.abs(duals) * slacks <= _INTERIOR * usual).all()):
        return None
    binds = np.abs(duals) * (sizes @ scales) ** 2 >= usual * slacks
    presses = is_held & (np.abs(slopes) * scales**2 >= usual * distances)
    return Multipliers(np.where(binds, duals, 0.0) + 0.0, np.where(presses, slopes, 0.0) + 0.0)


def signs_of(values: Any, lower: Any, upper: Any, near: np.ndarray) -> np.ndarray:
    """The range of each multiplier: it may be positive at a lower end, and negative at an upper."""
    at_lower, at_upper = (
        (slack <= near) | (lower == upper) for slack in (values - lower, upper - values)
    )
    return np.array([np.where(at_upper, -math.inf, 0.0), np.where(at_lower, math.inf, 0.0)])


def variable_scales(linear: LinearProblem, point: np.ndarray, bodies: np.ndarray) -> np.ndarray:
    """A variable's size; near 0, the least that its bounds and its rows' limits suggest, or 1."""
    _, (jacobian, floors, ceilings), lower, upper, _ = linear

    def least_size(ends: np.ndarray, noise: Any) -> np.ndarray:
        return np.where(np.abs(ends) > noise, np.abs(ends), math.inf).min(axis=0)

    terms = abs(jacobian) @ np.abs(point)
    limits = least_size(np.array([floors, ceilings]) - bodies + jacobian @ point, 1e-3 * terms)
    scales = np.minimum(least_size(np.array([lower, upper]), 0.0), 1.0)
    hints = np.repeat(limits, np.diff(jacobian.indptr)) / np.abs(jacobian.data)
    np.minimum.at(scales, jacobian.indices, hints)
    return np.maximum(scales, np.abs(point))
