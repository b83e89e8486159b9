"""The ways to the solver. Each gives an `Answer` in the solver's own units."""

import tempfile
from pathlib import Path
from typing import NamedTuple

import pyomo.environ as pyo

import pyomo_cbs
from differential.writing import as_model, as_script

# No `target`: it would end the search before it finds a point that is falsely better.
OPTIONS = {"threads": 1, "effort": 0.05}


class Answer(NamedTuple):
    status: str
    objective: float | None = None
    bound: float | None = None
    point: list | None = None  # a value that is missing here, or below, is None
    duals: list | None = None
    reduced_costs: list | None = None
    gap: float = 0.0  # that was asked for


def by_pyomo(problem, **options):
    model = as_model(problem)
    results = pyo.SolverFactory("cbs").solve(model, **OPTIONS | options)
    bound = results.problem.lower_bound if problem.sense > 0 else results.problem.upper_bound
    point, duals, costs = [variable.value for variable in model.x.values()], None, None
    if problem.duals:
        duals = [model.dual.get(row) for row in model.rows.values()]
        costs = [model.rc.get(variable) for variable in model.x.values()]
    if all(value is None for value in point):
        point = None
    status, objective = results.solver.status_name, results.solver.objective
    return Answer(status, objective, bound, point, duals, costs, options.get("gap", 0.0))


def with_gap(problem):
    return by_pyomo(problem, gap=1e-4, time_limit=1)


def by_script(problem):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "problem.run")
        path.write_text(as_script(problem))
        result = pyomo_cbs.run(path, options=OPTIONS, quiet=True)
    numbers = [None if word == "?" else float(word) for word in result.output.split()]
    first, last = len(problem.variables), len(problem.variables) + len(problem.rows)
    point = numbers[:first] if result.feasible else None
    multipliers = numbers[first:last], numbers[last:]
    return Answer(result.status, result.objective, result.answer.bound, point, *multipliers)


WAYS = {"pyomo": by_pyomo, "gap": with_gap, "script": by_script}
