"""What each seed stands for: a family, its data, its units, and a way to the solver."""

import numpy as np

from differential import linear, mixed_integer, nonlinear, rounding
from differential.problem import ODD, PLAIN, WILD, Problem

LINEAR = *linear.OTHERS, *mixed_integer.LINEAR
NONLINEAR = *nonlinear.FAMILIES, *rounding.FAMILIES, *mixed_integer.NONLINEAR
FAMILIES = {family.__name__: family for family in (*linear.WITH_DUALS, *LINEAR, *NONLINEAR)}


def family_of(seed):
    """Of four seeds, one is an LP with duals, two are other linear problems, and one is not."""
    turn, place = divmod(seed, 4)
    families = (linear.WITH_DUALS, LINEAR, NONLINEAR, LINEAR)[place]
    return families[(seed // 2 if place % 2 else turn) % len(families)]


def draw(seed):
    """The problem, and the name of its way to the solver."""
    random = np.random.default_rng([seed, 1])
    style = (PLAIN, ODD, ODD, WILD)[random.integers(4)]
    problem = build(family_of(seed), seed, style)
    if style is not PLAIN and random.random() < 0.25:
        problem.unit = 10 ** random.uniform(-3, 6)
    return problem, str(random.choice(["pyomo", "script", "gap"], p=[0.8, 0.15, 0.05]))


def badly_scaled(seed):
    """A mixed-integer problem in the widest range of units."""
    families = *mixed_integer.LINEAR, *mixed_integer.NONLINEAR
    return build(families[seed % len(families)], seed, WILD)


def build(family, seed, style):
    random = np.random.default_rng(seed)
    problem = Problem(random, style)
    problem.objective, optimum = family(problem)
    problem.optimum, problem.family = float(optimum), family.__name__
    problem.linear = family not in NONLINEAR
    problem.duals |= family in linear.WITH_DUALS
    if style is not PLAIN:
        problem.offset = float(random.choice([0, 1, -1]) * 10 ** random.uniform(0, 9))
    problem.sense = int(random.choice([1, -1]))
    return problem
