"""One run, as a worker does it: from a task to the record that is stored."""

import functools
import itertools
import math
import traceback
from collections.abc import Sequence
from typing import Any, NamedTuple

import pyomo.core as pyo
from pyomo.core.expr import InequalityExpression

from pyomo_cbs import problems
from pyomo_cbs.model.domains import Domains
from pyomo_cbs.options import check_options
from pyomo_cbs.plugin.answer import Answer, Progress
from pyomo_cbs.status import Status
from pyomo_cbs.studies.digest import model_digest
from pyomo_cbs.studies.parcels import Parcel, unpack
from pyomo_cbs.studies.store import Record
from pyomo_cbs.verification.evaluator import Evaluator
from pyomo_cbs.version import __version__

_TRACE_LENGTH = 200
_MAX_EXPRESSIONS = 1000
_MEASURES = (
    *("objective", "bound", "gap", "bound_source"),
    *("max_violation", "mean_violation", "evaluations", "seconds"),
)


class Task(NamedTuple):
    labels: dict[str, Any]  # run, edition, model, case, parameters, method, seed
    parcel: Parcel
    options: dict[str, Any]


def perform(task: Task) -> Record:
    """Whatever the model raises is the run's result."""
    try:
        unpacked = unpack(task.parcel)
        model = unpacked.model(task.labels["case"], task.labels["parameters"])
        _warm_up(task.options["algorithm"], task.options.get("base"))
        with unpacked.running():
            answer = _solve(model, task.options)
            details = _details(model, answer)
        return {
            **_blank(task),
            **_results(answer),
            **details,
            "param_values": unpacked.param_values,
            "digest": unpacked.digest,
        }
    except (Exception, SystemExit) as error:
        record = failure(task, f"{type(error).__name__}: {error}")
        return record | {"traceback": traceback.format_exc()}


def failure(task: Task, message: str) -> Record:
    return _blank(task) | {"message": message}


def rebuilt_digest(task: Task) -> str | None:
    """The digest of the task's model as it is built now; None if that differs from call to call."""
    try:
        unpacked = unpack(task.parcel)
        first, second = (model_digest(unpacked.build(task.labels["parameters"])) for _ in range(2))
    except (Exception, SystemExit):
        return None
    return first if first == second else None


def _solve(model: Any, options: dict[str, Any]) -> Answer:
    # The process that plans a study imports this module too, and has no use for numba.
    from pyomo_cbs.plugin.solve import solve_model

    return solve_model(model, check_options(options))


@functools.cache
def _warm_up(algorithm: str, base: str | None) -> None:
    """Load the kernels, which would otherwise count as the time of a process's first run."""
    options = {"algorithm": algorithm, "base": base, "max_evaluations": 1000, "threads": 1}
    if _solve(problems.get("g08"), options).status is Status.INTERRUPTED:
        raise KeyboardInterrupt


def _blank(task: Task) -> Record:
    return {
        **task.labels,
        "status": "failed",
        "message": "",
        "feasible": False,
        **dict.fromkeys(
            (*_MEASURES, "local_searches", "sense", "objective_name", "digest", "traceback")
        ),
        **{name: {} for name in ("variables", "bounds", "constraints", "expressions", "notes")},
        "param_values": {},
        "alternatives": [],
        "trace": [],
        "solver_version": __version__,
    }


def _results(answer: Answer) -> Record:
    return {
        "status": str(answer.status),
        "message": answer.message,
        "feasible": bool(answer.feasible),
        **{name: getattr(answer, name) for name in _MEASURES},
        "local_searches": answer.local_searches,
        "variables": dict(answer.variables),
        "alternatives": [
            {"objective": design.objective, "variables": dict(design.variables)}
            for design in answer.designs[1:]
        ],
        "trace": [tuple(step) for step in _thinned(answer.trace)],
    }


def _thinned(trace: Sequence[Progress]) -> Sequence[Progress]:
    """The first feasible step, and the last in each equal part of a logarithmic axis."""
    if len(trace) <= _TRACE_LENGTH:
        return trace
    scale = _TRACE_LENGTH / math.log(trace[-1].evaluations + 2)
    lasts = {int(scale * math.log1p(step.evaluations)): place for place, step in enumerate(trace)}
    feasible = next((place for place, step in enumerate(trace) if step.violation == 0), 0)
    return [trace[place] for place in sorted({feasible, *lasts.values()})]


def _details(model: Any, answer: Answer) -> Record:
    """What the report says of a design, so that it can be made without the model."""
    objective = next(model.component_data_objects(pyo.Objective, active=True), None)
    variables = model.model().component_data_objects(pyo.Var)  # a block uses its parent's too
    free = {var.name: var for var in variables if not var.fixed}
    evaluator = Evaluator({id(v): answer.variables.get(name, math.nan) for name, v in free.items()})
    rows = model.component_data_objects(pyo.Constraint, active=True)
    named = itertools.islice(model.component_data_objects(pyo.Expression), _MAX_EXPRESSIONS)
    kinds = (pyo.Var, pyo.Param, pyo.Objective, pyo.Expression)
    describe = Domains().describe
    domains = [describe(var, name) for name, var in free.items() if name in answer.variables]
    return {
        "sense": "minimize" if objective is None else objective.sense.name,
        "objective_name": None if objective is None else objective.name,
        "bounds": {domain.name: (domain.lower, domain.upper) for domain in domains},
        "constraints": {r.name: [_value(evaluator, side) for side in _sides(r)] for r in rows},
        "expressions": {expression.name: _value(evaluator, expression) for expression in named},
        "notes": {c.name: str(c.doc) for c in model.component_objects(kinds) if c.doc},
    }


def _sides(constraint: Any) -> tuple[Any, Any, Any]:
    """Lower limit, value and upper limit. `a <= b` keeps its sides, which scale the slack."""
    lower, body, upper = constraint.to_bounded_expression()
    if isinstance(constraint.expr, InequalityExpression) and lower is None:
        body, upper = constraint.expr.args
    return (-math.inf if lower is None else lower, body, math.inf if upper is None else upper)


def _value(evaluator: Evaluator, expression: Any) -> float:
    try:
        return float(evaluator.value(expression))
    except (ValueError, TypeError, ArithmeticError):
        return math.nan  # an Expression that the model does not use need not have a value
