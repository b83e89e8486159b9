"""Random problems on the expression graph, each built around a point that is feasible."""

import math
import random

from pyomo_cbs.model.evaluation import evaluate
from pyomo_cbs.model.graph import Graph
from pyomo_cbs.model.operators import FUNCTIONS, Op
from pyomo_cbs.model.problem import Constraint, Problem, Variable

BINARY = [Op.MULTIPLY, Op.DIVIDE, Op.POWER, Op.MIN, Op.MAX, Op.LESS, Op.LESS_EQUAL, Op.EQUAL]
EXPONENTS = [2, 3, 4, -1, -2, 0.5, 1.5, -0.3, 0]


def random_variable(rng, name):
    """A variable, and a member of its domain."""
    kind = rng.random()
    if kind < 0.1:
        members = tuple(sorted({round(rng.uniform(-3, 3), 1) for _ in range(6)}))
        return Variable(name, members[0], members[-1], catalogue=members), rng.choice(members)
    value = float(rng.randint(-3, 3)) if kind < 0.5 else rng.uniform(-3, 3)
    below, above = (rng.choice([0, 1, 2, 5, 100, math.inf]) for _ in range(2))
    return Variable(name, value - below, value + above, step=float(kind < 0.35)), value


def random_node(rng, graph, leaves, depth):
    if depth == 0 or rng.random() < 0.15:
        return rng.choice(leaves) if rng.random() < 0.85 else graph.constant(rng.randint(-2, 3))
    a, b, c = (random_node(rng, graph, leaves, rng.randrange(depth)) for _ in range(3))
    kind = rng.random()
    if kind < 0.35:
        terms = [(rng.choice([1, -1, 2, 0.1, rng.uniform(-3, 3)]), n) for n in (a, b, c)]
        return graph.sum(terms[: rng.randint(1, 3)], rng.choice([0, 1, 0.3]))
    if kind < 0.6:
        return graph.make(rng.choice([Op.MULTIPLY, *BINARY]), a, b)
    if kind < 0.7:
        return graph.power(a, rng.choice(EXPONENTS))
    if kind < 0.75:
        return graph.make(Op.SELECT, a, b, c)
    if kind < 0.78:
        return graph.make(Op.TABLE, a, data=(2.0, -1.0, 0.5))
    return graph.make(rng.choice(list(FUNCTIONS.values())), a)


def planted_problem(seed, tolerance=1e-6, miss=0.0):
    """A problem, and a point that misses its constraints by `miss` times the tolerance."""
    rng, graph = random.Random(seed), Graph()
    variables, point = zip(*(random_variable(rng, f"x{i}") for i in range(5)), strict=True)
    leaves = [graph.variable(i) for i in range(5)]

    def expression():
        while True:
            node = random_node(rng, graph, leaves, rng.randint(1, 4))
            if rng.random() < 0.5:
                node = graph.sum([(1, node), (rng.choice([1, -2, 0.3]), rng.choice(leaves))])
            inner = evaluate(graph, graph.reachable([node]), point)
            if not math.isnan(inner[-1]) and not any(abs(value) > 1e4 for value in inner):
                return node, inner[-1]

    constraints = []
    for number in range(rng.randint(1, 5)):
        body, value = expression()
        value += rng.choice([-miss, miss]) * tolerance
        below, above = rng.choice([(0, 0), (0, 0), (0, math.inf), (math.inf, 0), (0.5, 0.1)])
        constraints.append(Constraint(f"c{number}", body, value - below, value + above, tolerance))
    return Problem(graph, variables, expression()[0], constraints, [math.nan] * 5), list(point)


def assess(problem, point):
    """The objective, and whether the point is feasible."""
    objective, *bodies = evaluate(problem.graph, problem.roots, point)
    pairs = zip(problem.constraints, bodies, strict=True)
    met = all(c.lower - c.tolerance <= body <= c.upper + c.tolerance for c, body in pairs)
    inside = all(v.nearest(x) == x for v, x in zip(problem.variables, point, strict=True))
    return objective, met and inside and not math.isnan(objective)


def problem_of(bounds, build, tolerance=1e-6):
    """`build(graph, *variables)` gives the objective, then (lower, body, upper) for each row."""
    graph = Graph()
    variables = [
        b if isinstance(b, Variable) else Variable(f"x{i}", *map(float, b))
        for i, b in enumerate(bounds)
    ]
    objective, *rows = build(graph, *map(graph.variable, range(len(variables))))
    constraints = [
        Constraint(f"c{i}", body, float(lower), float(upper), tolerance)
        for i, (lower, body, upper) in enumerate(rows)
    ]
    return Problem(graph, variables, objective, constraints, [math.nan] * len(variables))
