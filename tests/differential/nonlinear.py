"""Families of textbook nonlinear problems, with planted KKT points or few candidates to try."""

import itertools
import math

import numpy as np

from differential.problem import INF
from differential.terms import dot, evaluate, exp, log


def _plant(p, curved):
    """A strictly convex problem whose linear costs make a chosen point meet the KKT conditions."""
    size = p.whole(2, 4)
    point, x, pull, active = p.whole(1, 5, size), [], np.zeros(size), []
    for j, value in enumerate(point):
        side = p.pick(0, 0, 0, 1, -1)
        lower = value if side > 0 else p.pick(0.5, 0.1) if curved else p.pick(0, -10, -INF)
        x.append(p.real(lower, value if side < 0 else p.pick(10, 20, INF)))
        pull[j] = side * p.whole(1, 9)
        active += [np.eye(size)[j]] * abs(side)
    multipliers = []
    for _ in range(p.whole(1, 3)):
        body, gradient = _convex(p, x, point, curved and p.pick(False, True, True))
        level, multiplier = evaluate(body, point, math), -p.pick(0, 1, 1) * p.whole(1, 5)
        if np.linalg.matrix_rank([*active, gradient]) <= len(active):
            multiplier = 0  # independent gradients keep the multipliers unique
        p.at_most(body, level if multiplier else level + p.whole(1, 9))
        active += [gradient] * bool(multiplier)
        pull += multiplier * gradient
        multipliers.append(multiplier)
    weights, mix = p.whole(1, 5, size), p.direction(size, -2, 2)
    bowl = dot(weights, [v**2 for v in x]) + dot(mix, x) ** 2
    pull -= 2 * np.multiply(weights, point) + 2 * dot(mix, point) * np.array(mix)
    if curved:
        body, gradient = _convex(p, x, point, True)
        bowl, pull = bowl + body, pull - gradient
    objective = bowl + dot(pull.tolist(), x)
    p.duals, p.multipliers = True, multipliers
    return objective, evaluate(objective, point, math)


def _convex(p, x, point, curved):
    """A convex function, and its gradient at the point."""
    slopes, j = p.direction(len(x), -5, 5), p.whole(0, len(x) - 1)
    body, gradient, v, at = dot(slopes, x), np.array(slopes, float), x[j], point[j]
    if curved:
        curves = (v**2, 2 * at), (exp(0.5 * v), 0.5 * math.exp(0.5 * at)), (-log(v), -1 / at)
        curve, slope = p.pick(*curves, (4 / v, -4 / at**2))
        body, gradient[j] = body + curve, gradient[j] + slope
    return body, gradient


def convex_qp(p):
    return _plant(p, curved=False)


def convex_nlp(p):
    return _plant(p, curved=True)


def concave(p):
    """The optimum is a vertex: a corner of the box, or a point where the row cuts an edge."""
    size, side = p.whole(2, 4), p.whole(1, 5)
    x, weights = p.reals(size, 0, side), p.whole(1, 9, size)
    room = p.whole(1, side * sum(weights))
    p.at_most(dot(weights, x), room)
    objective = dot(p.whole(1, 20, size), x) - dot(p.whole(1, 9, size), [v**2 for v in x])
    vertices = []
    for corner, j in itertools.product(itertools.product((0, side), repeat=size), range(size)):
        if (left := room - dot(weights, corner) + weights[j] * corner[j]) >= 0:
            vertices.append([*corner[:j], min(corner[j], left / weights[j]), *corner[j + 1 :]])
    return objective, min(evaluate(objective, vertex, math) for vertex in vertices)


def wells(p):
    """A sum of quartics, each with the slope 12 (x - a)(x - b)(x - c)."""
    objective = optimum = 0
    for j, v in enumerate(p.reals(p.whole(1, 3), -6, 6)):
        a, b, c = p.whole(-5, 5, 3)
        factors = 3, -4 * (a + b + c), 6 * (a * b + b * c + a * c), -12 * a * b * c
        well = dot(factors, [v**4, v**3, v**2, v])
        objective += well
        optimum += min(evaluate(well, {j: root}, math) for root in (a, b, c))
    return objective, optimum


def integer_products(p):
    """Quadratic rows and costs over a small grid, which may hold no feasible point."""
    x = p.integers(p.whole(2, 3), -2, 4)
    terms = [*x, *(a * b for a, b in itertools.combinations_with_replacement(x, 2))]
    grid = np.array(list(itertools.product(range(-2, 5), repeat=len(x)))).T
    for _ in range(p.whole(1, 2)):
        body, limit = dot(p.direction(len(terms), -5, 5), terms), p.whole(-15, 15)
        lower = p.pick(-INF, -INF, limit)
        p.between(lower, body, limit)
        values = evaluate(body, grid, np)
        grid = grid[:, (lower <= values) & (values <= limit)]
    objective = dot(p.direction(len(terms)), terms) + dot([0.5] * len(x), x)
    return objective, min(evaluate(objective, grid, np), default=INF)


def disc(p):
    """The least of a x on a disc is -|a| r, so a limit on a x may leave no point."""
    x, slopes, radius = p.reals(2, *p.pick((-20, 20), (-INF, INF))), p.whole(1, 9, 2), p.whole(1, 9)
    least, share = -math.hypot(*slopes) * radius, p.pick(0.5, 0.9, 0.99, 1.01, 1.5)
    p.at_most(x[0] ** 2 + x[1] ** 2, radius**2)
    p.at_most(dot(slopes, x), share * least)
    return dot(slopes, x), least if share < 1 else INF


FAMILIES = convex_qp, convex_nlp, concave, wells, integer_products, disc
