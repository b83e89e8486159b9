"""Models with mutable data, and the derivatives of their optima by solving them again."""

import numpy as np
import pyomo.environ as pyo

import pyomo_cbs

STEP = 3e-4  # of a datum's size


def random_model(seed, spread=0):
    """Convex, with data in its objective, rows, limits, bounds, an Expression and a fixed Var.

    Each variable, each row and the objective get a unit between 10^-spread and 10^spread.
    """
    random, units = np.random.default_rng(seed), np.random.default_rng(seed + 1)
    size, m = int(random.integers(3, 9)), pyo.ConcreteModel()

    def unit():
        return float(10 ** units.uniform(-spread, spread))

    def form():
        return sum(float(c) * v for c, v in zip(random.normal(size=size), x, strict=True))

    m.p = pyo.Param(range(6), initialize=lambda *_: random.uniform(0.5, 1.5), mutable=True)
    m.given = pyo.Var(initialize=random.uniform(0.5, 1.5))
    m.given.fix()
    of = [unit() for _ in range(size)]
    m.x = pyo.Var(range(size), bounds=lambda m, j: (-of[j] * m.p[0], 2 * of[j]))
    x = [m.x[j] / of[j] for j in range(size)]
    m.length = pyo.Expression(expr=sum(v**2 for v in x) + m.p[1] * x[0] ** 2)
    m.rows = pyo.ConstraintList()
    m.rows.add((k := unit()) * m.length <= k * size * m.p[2])
    m.rows.add((k := unit()) * (form() + m.given * x[1]) == k * 0.1 * m.p[3])
    for _ in range(size // 2):
        k = unit()
        m.rows.add(k * (pyo.exp(0.3 * form()) + m.p[4] * form()) <= k * (1.5 + m.given))
    m.rows.add((-(k := unit()) * m.p[5], k * form(), k * m.p[5] ** 2))
    aims, sense = random.normal(scale=2, size=size), 1 if seed % 2 else -1
    cost = sum(
        (v - float(a) * m.p[1 + j % 5]) ** 2 for j, (v, a) in enumerate(zip(x, aims, strict=True))
    )
    m.cost = pyo.Objective(expr=sense * unit() * (cost + pyo.exp(0.2 * form())), sense=sense)
    return m


def bundled_model(name):
    """One without mutable Params gets them as offsets of its first rows and of its objective."""
    m = pyomo_cbs.problems.get(name)
    if not data_of(m):
        rows = list(m.component_data_objects(pyo.Constraint, active=True))[:4]
        m.offset = pyo.Param(range(len(rows)), initialize=0.0, mutable=True)
        for offset, row in zip(m.offset.values(), rows, strict=True):
            lower, body, upper = row.to_bounded_expression()
            body = body + 0.1 * offset
            row.set_value(body == upper if row.equality else (lower, body, upper))
        m.weight = pyo.Param(initialize=0.0, mutable=True)
        objective = next(m.component_data_objects(pyo.Objective, active=True))
        objective.set_value(objective.expr + m.weight * next(m.component_data_objects(pyo.Var)))
    return m


def data_of(model):
    params = [p for f in model.component_objects(pyo.Param) if f.mutable for p in f.values()]
    return [*params, *(var for var in model.component_data_objects(pyo.Var) if var.fixed)]


def outputs_of(model):
    """The objective and the free, continuous variables."""
    free = (v for v in model.component_data_objects(pyo.Var) if not v.fixed and v.is_continuous())
    return [*model.component_data_objects(pyo.Objective, active=True), *free]


def differences(model, by, outputs, share=STEP, **options):
    """The slopes to the left and to the right, by solves within 5% of the optimum.

    The discrete variables are fixed. The start is off the optimum, or a solve might keep it.
    """
    variables = [var for var in model.component_data_objects(pyo.Var) if not var.fixed]
    start, value = [var.value for var in variables], by.value
    here, slopes = np.array([pyo.value(each) for each in outputs]), []
    model.nearby = pyo.ConstraintList()
    for var, x in zip(variables, start, strict=True):
        if var.is_continuous():
            radius = 0.05 * size_of(var)
            model.nearby.add((x - radius, var, x + radius))
        else:
            var.fix()
    for step in share * (abs(value) or 1.0) * np.array([-1, 1]):
        for var in (var for var in variables if not var.fixed):
            var.set_value(var.value + 0.01 * size_of(var), skip_validation=True)
        by.set_value(value + step)
        solver = pyo.SolverFactory("cbs").solve(model, threads=1, **options).solver
        there = [pyo.value(each) if solver.number_of_solutions else np.nan for each in outputs]
        slopes.append((there - here) / step)
        for var, x in zip(variables, start, strict=True):
            var.set_value(x, skip_validation=True)
    by.set_value(value)
    for var in variables:
        var.unfix()
    model.del_component(model.nearby)
    return slopes


def size_of(output):
    """Its value; near 0, a hundredth of a Var's range, or 1 for an objective."""
    value = abs(pyo.value(output))
    if output.is_variable_type():
        return max(value, 0.01 * (output.ub - output.lb) if None not in output.bounds else 1.0)
    return value if value > 1e-9 else 1.0


def error(first, second, of, by):
    """Relative; for a slope near 0, over that of an output in proportion to the datum."""
    return abs(first - second) / max(abs(second), size_of(of) / abs(by.value or 1.0))
