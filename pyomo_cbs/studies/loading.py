"""Put a stored run back into a user's model."""

import logging
from collections.abc import Iterable
from numbers import Real
from typing import Any

import pyomo.core as pyo

from pyomo_cbs.formats import FormatError
from pyomo_cbs.sources import set_params
from pyomo_cbs.studies.errors import StudyError
from pyomo_cbs.studies.store import Record

logger = logging.getLogger(__name__)


def param_values(model: Any, names: Iterable[str]) -> dict[str, float | str]:
    """The values of those names that stand for a Param of the model, or for a member of one."""
    values: dict[str, float | str] = {}
    for name in names:
        try:
            owner = model.find_component(name.rpartition("[")[0] if name.endswith("]") else name)
            value = pyo.value(model.find_component(name)) if _has_value(owner, name) else None
        except (OSError, LookupError, TypeError, ValueError):
            continue  # a function's argument may have a name that Pyomo cannot read
        if isinstance(value, Real):
            values[name] = value if isinstance(value, int) else float(value)
        elif isinstance(value, str):
            values[name] = value
    return values


def _has_value(component: Any, name: str) -> bool:
    return isinstance(component, pyo.Param) and component.is_indexed() == name.endswith("]")


def load_run(model: Any, record: Record) -> None:
    variables = {var.name: var for var in model.component_data_objects(pyo.Var)}
    for name in record["variables"]:
        if name not in variables:
            raise StudyError(f"the model has no variable {name!r}")
    for name, value in record["param_values"].items():
        try:
            set_params(model, {name: value})
        except FormatError:
            if (present := param_values(model, [name]).get(name, value)) != value:
                logger.warning(
                    f"Run {record['run']} had {name} = {value}, but the model has {present}, which "
                    "cannot be changed. Build the model with the run's value to check its design."
                )
    for name, value in record["variables"].items():
        variables[name].set_value(value, skip_validation=True)
