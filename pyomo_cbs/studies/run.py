"""One run, as a worker does it: from a task to the record that is stored."""

import functools
import math
import time
import traceback
from collections.abc import Sequence
from contextlib import nullcontext
from typing import Any, NamedTuple

import pyomo.core as pyo

from pyomo_cbs import problems
from pyomo_cbs.model.calling.calls import Calls
from pyomo_cbs.model.calling.external import External
from pyomo_cbs.model.memory import Memory
from pyomo_cbs.options import check_options
from pyomo_cbs.plugin.answer import Answer, Progress
from pyomo_cbs.reports.margins import evaluated, measured, measured_at_once
from pyomo_cbs.startup import collector_paused
from pyomo_cbs.status import Status
from pyomo_cbs.studies.digest import named_expressions, translated
from pyomo_cbs.studies.parcels import Parcel, unpack
from pyomo_cbs.studies.store import Record
from pyomo_cbs.translation.contents import active, declared
from pyomo_cbs.translation.translate import Translation
from pyomo_cbs.verification.evaluator import Evaluator
from pyomo_cbs.version import __version__

_TRACE_LENGTH = 200
_MEASURES = (
    *("objective", "bound", "gap", "bound_source"),
    *("max_violation", "mean_violation", "evaluations", "seconds"),
)


class Task(NamedTuple):
    labels: dict[str, Any]  # run, edition, model, case, parameters, method, seed
    parcel: Parcel
    options: dict[str, Any]


def perform(task: Task) -> Record:
    """Whatever the model raises is the run's result. A solve that fails keeps its best point."""
    try:
        unpacked = unpack(task.parcel)
        model = unpacked.model(task.labels["case"], task.labels["parameters"])
        _warm_up(task.options["algorithm"], task.options.get("base"))
        with unpacked.running():
            memory = unpacked.memory(task.labels["method"], task.labels["seed"], task.options)
            translation, answer = _solve(model, task.options, memory)
            details = _details(model, translation, answer, task.options.get("max_calls"))
        record = {
            **_blank(task),
            **_results(answer),
            **details,
            "param_values": unpacked.param_values,
            "digest": unpacked.digest,
        }
        if not isinstance(answer.failure, Exception | SystemExit | None):
            raise answer.failure
        return record | _error(answer.failure) if answer.failure else record
    except (Exception, SystemExit) as error:
        return _blank(task) | _error(error)


def _error(error: BaseException) -> Record:
    return {
        "status": "failed",
        "message": f"{type(error).__name__}: {error}",
        "traceback": "".join(traceback.format_exception(error)),
    }


def failure(task: Task, message: str) -> Record:
    return _blank(task) | {"message": message}


def _solve(
    model: Any, options: dict[str, Any], memory: Memory | None = None
) -> tuple[Translation, Answer]:
    # The process that plans a study imports this module too, and has no use for numba.
    from pyomo_cbs.plugin.solve import solve_translated

    checked, began = check_options(options), time.perf_counter()
    return solve_translated(model, checked, None, None, False, began, memory=memory)


@functools.cache
def _warm_up(algorithm: str, base: str | None) -> None:
    """Load the kernels, which would otherwise count as the time of a process's first run."""
    options = {"algorithm": algorithm, "base": base, "max_evaluations": 1000, "threads": 1}
    if _solve(problems.get("g08"), options)[1].status is Status.INTERRUPTED:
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
        "scales": {},
        "param_values": {},
        "violated": [],
        "binding": None,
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
        "violated": list(answer.violated),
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


@collector_paused()
def _details(model: Any, translation: Translation, answer: Answer, cap: int | None) -> Record:
    """What the report says of a design, so that it can be made without the model."""
    objective = next(model.component_data_objects(pyo.Objective, active=True), None)
    # A block uses its parent's variables too.
    known = {id(var): math.nan for var in declared(model.model(), pyo.Var) if not var.fixed}
    known.update(zip(map(id, translation.variables), answer.variables.values(), strict=True))
    named, gate = named_expressions(model), translation.gate
    gate.cap = cap or math.inf  # also for a box that the solve had no use for
    evaluator = Evaluator(known, {**_calls_of(named, model, gate), **translation.calls})
    with gate.refused() if answer.failure or not answer.feasible else nullcontext():
        if translation.flat:
            found = measured_at_once(evaluator, translation, list(answer.variables.values()))
            measures = dict(zip(translation.row_names, found, strict=True))
        else:
            rows = active(model, pyo.Constraint)
            measures = {row.name: measured(evaluator, row) for row in rows}
        values = {expression.name: evaluated(evaluator, expression) for expression in named}
    kinds = (pyo.Var, pyo.Param, pyo.Objective, pyo.Expression)
    domains = zip(answer.variables, translation.domains(), strict=True)
    return {
        "sense": "minimize" if objective is None else objective.sense.name,
        "objective_name": None if objective is None else objective.name,
        "bounds": {
            name: (domain.lower, domain.upper) for name, domain in domains if not domain.labels
        },
        "constraints": {name: sides for name, (*sides, _) in measures.items()},
        "scales": {name: scale for name, (*_, scale) in measures.items() if scale},
        "binding": _binding(translation, answer),
        "expressions": values,
        "notes": {c.name: str(c.doc) for c in model.component_objects(kinds) if c.doc},
    }


def _binding(translation: Translation, answer: Answer) -> Record | None:
    """The price of each constraint and bound that binds. No black box is called for them."""
    if answer.failure or not answer.feasible or answer.status is Status.UNBOUNDED:
        return None
    from pyomo_cbs.diagnosis.binding import Vicinity  # as in `_solve`

    gate = translation.gate
    gate.cap = gate.count
    limits = Vicinity(
        translation, translation.point_of(answer.variables.values()), answer.status
    ).limits
    return {
        f"{kind}s": {limit.name: limit.price for limit in limits if limit.kind == kind}
        for kind in ("constraint", "bound")
    }


def _calls_of(expressions: list[Any], model: Any, gate: Calls) -> dict[int, External]:
    """The black boxes in Expressions that only report, behind the solve's gate and its memory."""
    if next(declared(model.model(), pyo.ExternalFunction), None) is None:
        return {}
    translator = translated(expressions)[0]
    simulations = {simulation.name: simulation for simulation in gate.simulations}
    for simulation in translator.gate.simulations:
        if simulations.setdefault(simulation.name, simulation) is simulation:
            simulation.resume()
        simulations[simulation.name].computed |= simulation.computed
    for call in translator.calls.values():
        call.simulation, call.calls = simulations[call.simulation.name], gate
    return translator.calls
