"""An answer as JSON, and the exit status that goes with it."""

import json
import math
from collections.abc import Mapping
from typing import Any

from pyomo_cbs.ampl.scripts import ScriptResult
from pyomo_cbs.plugin.answer import Answer
from pyomo_cbs.status import Status

_JSON_FIELDS = (
    "status", "message", "feasible", "objective", "bound", "max_violation", "mean_violation",
    "evaluations", "seconds", "seed", "algorithm", "variables", "bound_source", "statistics",
    "calls", "gap",
)  # fmt: skip


def has_solution(answer: Answer) -> bool:
    return answer.feasible and answer.status is not Status.UNBOUNDED


def as_json(answer: Answer, **more: Any) -> str:
    return _dump(_fields(answer) | more)


def script_as_json(script: ScriptResult) -> str:
    """With no solve, the keys of the last one are there all the same."""
    result = _fields(script.answer) if script.answer else dict.fromkeys(_JSON_FIELDS)
    result["status"] = script.status
    result["solves"] = [solve._asdict() for solve in script.solves]
    return _dump(result | {"output": script.output, "notes": list(script.notes)})


def _fields(answer: Answer) -> dict[str, Any]:
    result = {name: getattr(answer, name) for name in _JSON_FIELDS}
    if alternatives := answer.designs[1:]:
        result["alternatives"] = [
            {"objective": design.objective, "variables": design.variables}
            for design in alternatives
        ]
    return result


def _dump(result: dict[str, Any]) -> str:
    return json.dumps(_finite(result), allow_nan=False)


def _finite(value: Any) -> Any:
    """With None for each infinity or NaN, which JSON lacks."""
    if isinstance(value, Mapping):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
