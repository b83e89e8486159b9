"""Families of nonlinear problems that floating point gets wrong, with optima in closed form."""

import itertools
import math

from differential.mixed_integer import subsets
from differential.problem import Row, Variable
from differential.terms import cos, dot, exp, log, sin, tanh, xlogx


def log_mean(p):
    """The log mean is below the arithmetic mean, and tends to it as the two ends meet."""
    (a, b), area = p.reals(2, 1, 50), p.real(0, 1000)
    total, duty = p.whole(20, 80), p.whole(500, 5000)
    p.at_most(a + b, total)
    p.at_most(duty, area * (a - b) / log(a / b))
    return area, 2 * duty / total


def quotient(p):
    """Each of these tends to its supremum, 1, at x = 0, where it is 0 / 0."""
    even = (
        lambda x: sin(x) / x,
        lambda x: tanh(x) / x,
        lambda x: 2 * (1 - cos(x)) / x**2,
        lambda x: 3 / x**2 * (x / tanh(x) - 1),
        lambda x: 6 * (x - sin(x)) / x**3,
    )
    falling = lambda x: x / (exp(x) - 1), lambda x: (1 - exp(-x)) / x, lambda x: log(1 + x) / x
    function, weight = p.pick(*even, *falling), p.whole(1, 9)
    x = p.real(p.pick(0, -p.whole(1, 5)) if function in even else 0, p.whole(1, 9))
    if p.pick(False, True):
        return -weight * function(x), -weight
    gain = p.real(0, 100)
    p.at_most(gain, weight * function(x))
    return -gain, -weight


def entropy(p):
    """A row forces the share of a source that is off to 0. Those that are on share equally."""
    count = p.whole(2, 4)
    shares, on = p.reals(count, 0, 1), p.integers(count)
    fees = [p.pick(0.1, 1) * fee for fee in p.whole(1, 5, count)]
    for share, switch in zip(shares, on, strict=True):
        p.at_most(share, switch)
    p.equal(sum(shares), 1)
    costs = (sum(fees[i] for i in s) - math.log(len(s)) for s in subsets(count) if s)
    return sum(map(xlogx, shares)) + dot(fees, on), min(costs)


def steep_switch(p):
    """The switch is constant to 170 digits at the bowl's bottom, where exp mostly overflows."""
    x, bottom, rate = p.real(0, 20), p.whole(1, 5), p.whole(100, 900)
    step, bowl = p.whole(9, 15), (x - bottom) ** 2
    switch, level = p.pick(
        (1 / (1 + exp(-rate * (x - step))), 0),
        (exp(rate * (step - x)) / (1 + exp(rate * (step - x))), 1),
        (log(1 + exp(rate * (step - x))) / rate + x, step),
    )
    if p.pick(False, True):
        return bowl + switch, level
    fee = p.real(0, 50)
    p.at_most(switch, fee)
    return bowl + fee, level


def steep_limit(p):
    """The points that miss the row are a convex set, so the cheaper variable does it all."""
    (x, y), power = p.reals(2, 0, 100), p.whole(5, 90)
    p.at_most(math.exp(power) + 1, exp(x) + exp(y))
    return x + p.whole(2, 5) * y, power


def gas_line(p):
    """Squares of pressures in pascals. A design is feasible if its drops leave enough pressure."""
    sizes, prices = (0.4, 0.5, 0.6, 0.7, 0.8, 0.9), p.whole(2, 9, p.whole(2, 3))
    drops = (1e12 * p.random.uniform(0.3, 1.2, len(prices))).tolist()
    pressures = [7e6, *p.reals(len(prices), 4e6, 8e6)]
    bores = [p.add(Variable(0.4, 0.9, sizes=sizes)) for _ in prices]
    for i, drop in enumerate(drops):
        p.rows.append(Row(0, pressures[i] ** 2 - pressures[i + 1] ** 2 - drop / bores[i] ** 5, 0))
    designs = itertools.product(sizes, repeat=len(prices))
    lost = {design: dot(drops, [bore**-5 for bore in design]) for design in designs}
    # No design may be so near the limit that a tolerance decides.
    least = next(
        pressure
        for pressure in range(4_000_000, 5_000_000, 10_000)
        if all(abs(49e12 - pressure**2 - loss) > 1e10 for loss in lost.values())
    )
    p.at_most(least, pressures[-1])
    costs = (dot(prices, design) for design, loss in lost.items() if loss <= 49e12 - least**2)
    return dot(prices, bores), min(costs)


def heater(p):
    """Balances in J/h. A cell shrinks the distance to 880 K by (1 - a) / (1 + a), a = UA / 2Fc."""
    cells, outlet = p.whole(1, 3), p.whole(550, 700)
    ua, capacity = p.random.uniform(5e9, 2e10) / cells, 4181.3
    flow, kelvins = p.real(1e5, 1e7), [310, *p.reals(cells, 300, 900)]
    for before, after in itertools.pairwise(kelvins):
        heat = p.real()
        balance = capacity * flow * after - capacity * flow * before - heat
        wall = heat - ua * (880 - (before + after) / 2)
        p.rows += [Row(0, body, 0, least_size=ua) for body in (balance, wall)]  # a kelvin's worth
    p.at_most(outlet, kelvins[-1])
    ratio = ((880 - outlet) / 570) ** (1 / cells)
    return -flow, -ua * (1 + ratio) / (2 * capacity * (1 - ratio))


def section(p):
    """A bar in metres, whose tiny second moment an equality defines. It is as tall as it may be."""
    (width, height), inertia = p.reals(2, 1e-4, 1), p.real()
    needed, aspect = 10 ** p.random.uniform(-11, -6), p.whole(1, 4)
    p.equal(inertia, width * height**3 / 12, least_size=needed)
    p.at_most(2e11 * needed, 2e11 * inertia)
    p.at_most(height, aspect * width, least_size=1e-4)
    return 1e6 * width * height, 1e6 * math.sqrt(12 * needed / aspect)


FAMILIES = log_mean, quotient, entropy, steep_switch, steep_limit, gas_line, heater, section
