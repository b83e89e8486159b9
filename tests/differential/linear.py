"""Families of linear problems, whose optima come from the exact simplex method."""

import math

from differential import exact
from differential.problem import INF, Choice, Row
from differential.terms import dot


def _solved(p, objective):
    return objective, exact.optimum(p, objective)


def _costs(p, x):
    """None is 0, so that every variable takes part."""
    return dot([p.pick(-1, 1) * cost for cost in p.whole(1, 9, len(x))], x)


def _rows_around(p, x, point, count):
    """Rows of every kind that the point meets, many of them exactly, which makes for degeneracy."""
    for _ in range(count):
        slopes = p.direction(len(x))
        level = dot(slopes, point)
        below, above = (p.pick(0, p.whole(1, 20), p.whole(1, 20)) for _ in range(2))
        ranges = (-INF, above), (-below, INF), (-INF, above), (-below, INF), (-below, above), (0, 0)
        lower, upper = p.pick(*ranges)
        p.between(level + lower, dot(slopes, x), level + upper)


def production(p):
    """The most profit from limited resources, some of which are by-products."""
    x = [p.real(0, p.pick(10, 20, p.whole(1, 30))) for _ in range(p.whole(2, 5))]
    for _ in range(p.whole(1, 4)):
        p.at_most(dot(p.direction(len(x), p.pick(0, -10), 10), x), p.whole(1, 40))
    return _solved(p, dot([-(gain or 1) for gain in p.whole(-3, 10, len(x))], x))


def diet(p):
    x = p.reals(p.whole(2, 6))
    for _ in range(p.whole(2, 5)):
        p.at_most(p.whole(1, 60), dot(p.direction(len(x), 0, 9), x))
    return _solved(p, dot(p.whole(1, 20, len(x)), x))


def transport(p):
    """Where supply equals demand, the rows depend on each other."""
    demands, sources = p.whole(1, 20, p.whole(2, 3)), p.whole(2, 3)
    spare = p.pick(0, p.whole(1, 20))
    supplies = p.random.multinomial(sum(demands) + spare, [1 / sources] * sources).tolist()
    sent = [p.reals(len(demands)) for _ in supplies]
    for row, supply in zip(sent, supplies, strict=True):
        (p.at_most if spare else p.pick(p.at_most, p.equal))(sum(row), supply)
    for column, demand in zip(zip(*sent, strict=True), demands, strict=True):
        p.between(demand, sum(column), p.pick(demand, INF))
    return _solved(p, sum(dot(p.whole(1, 9, len(row)), row) for row in sent))


def overtime(p):
    """Each limit may be passed at a penalty, and a demand may force that."""
    x = [p.real(0, p.pick(INF, p.whole(5, 30))) for _ in range(p.whole(1, 4))]
    extras = p.reals(p.whole(1, 3))
    for extra in extras:
        p.at_most(dot(p.whole(1, 9, len(x)), x) - extra, p.whole(10, 60))
    if p.pick(False, True):
        p.at_most(p.whole(1, 5), sum(x))
    return _solved(p, dot([p.penalty] * len(extras), extras) - dot(p.whole(1, 20, len(x)), x))


def _any_reals(p, count):
    """Variables with bounds of every kind, and a point within them."""
    point, x = p.whole(0, 6, count), []
    for value in point:
        lower = p.pick(0, 0, -INF, value - p.whole(0, 9))
        x.append(p.real(lower, p.pick(INF, value + p.whole(0, 9), value + p.whole(1, 9))))
    return x, point


def general_lp(p):
    """Free variables, ranges and equalities. Rows are added until there is an optimum."""
    x, point = _any_reals(p, p.whole(2, 5))
    objective = _costs(p, x)
    _rows_around(p, x, point, p.whole(1, 4))
    while (optimum := exact.optimum(p, objective)) == -INF:
        _rows_around(p, x, point, 1)
    return objective, optimum


def any_status(p):
    """Rows around two different points, so that many are infeasible, and many unbounded."""
    x, point = _any_reals(p, p.whole(2, 4))
    integers = p.integers(p.pick(0, 0, 1, 2), 0, 2)
    x, point = x + integers, point + p.whole(0, 2, len(integers))
    _rows_around(p, x, point, p.whole(1, 2))
    _rows_around(p, x, p.whole(-9, 9, len(x)), p.whole(0, 2))
    return _solved(p, _costs(p, x))


def general_milp(p):
    integers = p.integers(p.whole(1, 3), 0, p.whole(1, 2))
    x = integers + p.reals(p.whole(0, 2), 0, p.whole(5, 20))
    _rows_around(p, x, p.whole(0, 1, len(x)), p.whole(1, 4))
    return _solved(p, _costs(p, x))


def _comparison(p, x):
    """A row of several variables, or a limit on one that is written in that variable's own unit."""
    if p.pick(False, True):
        slopes = p.direction(len(x))
        return p.row(dot(slopes, p.whole(1, 9, len(x))), dot(slopes, x))
    j, limit = p.whole(0, len(x) - 1), p.whole(0, 10)
    lower, upper = p.pick((limit, INF), (-INF, limit))
    return Row(lower, x[j], upper, 1 / p.variables[j].unit)


def _either(p, form):
    x = p.reals(p.whole(1, 3), 1, 9)
    for _ in range(p.whole(1, 2)):
        sizes = p.whole(1, 2, p.whole(2, 3))
        p.choices.append(Choice(form, [[_comparison(p, x) for _ in range(n)] for n in sizes]))
    return _solved(p, _costs(p, x))


def logic(p):
    return _either(p, "logic")


def disjunctions(p):
    return _either(p, "disjunction")


def pairs(p):
    x = p.reals(p.whole(2, 4), -3, 9)
    for j in range(p.whole(1, len(x) - 1)):
        own = Row(0, x[j], INF, 1 / p.variables[j].unit)
        other = p.row(p.whole(-20, 10), dot(p.direction(len(x)), x))
        p.choices.append(Choice("pair", [[own, other]]))
    return _solved(p, _costs(p, x))


def _computed(p, number):
    """The number as a quotient, such as 0.3 / 0.1, which often misses it by an ulp."""
    step = p.pick(0.1, 0.01, 0.05, 0.3, 0.7, 1.1, 1e-3)
    return p.pick(round(number * step, 9), number * step) / step


def computed_bounds(p):
    """Bounds of integers that miss a whole number, and bounds and ranges that cross, by an ulp."""
    lower = p.whole(-9, 30)
    (count,), level = p.integers(1, lower, lower + p.whole(0, 4)), p.whole(1, 99) / 10
    x = [count, p.real(level, p.pick(level, level + 1)), p.real(0, 50)]
    p.equal(x[1] + x[2], level + p.whole(1, 40))
    p.at_most(x[2] - count, 50)
    solved = _solved(p, _costs(p, x))
    whole, real, row = *p.variables[:2], p.rows[0]
    p.variables[0] = whole._replace(lower=_computed(p, lower), upper=_computed(p, whole.upper))
    p.variables[1] = real._replace(lower=p.pick(level, math.nextafter(level, INF)))
    p.rows[0] = row._replace(lower=p.pick(row.lower, math.nextafter(row.lower, INF)))
    return solved


def large_balances(p):
    """Equalities with terms of 1e12 and more, which no point in floating point meets exactly."""
    x, point = p.reals(4, 0, 9), p.random.uniform(1, 8, 4).tolist()
    for _ in range(p.whole(1, 3)):
        size = 10 ** p.random.uniform(12, 15)
        slopes = (size * p.random.uniform(-9, 9, 4)).tolist()
        level = dot(slopes, point)
        p.rows.append(Row(level, dot(slopes, x), level, least_size=size))
    return _solved(p, _costs(p, x))


WITH_DUALS = production, diet, transport, overtime, general_lp
OTHERS = any_status, general_milp, logic, disjunctions, pairs, computed_bounds, large_balances
