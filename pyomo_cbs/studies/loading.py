"""Put a stored run back into a user's model."""

import logging
import re
from collections.abc import Iterable
from numbers import Real
from typing import Any

import pyomo.core as pyo
from pyomo.core.base.component_namer import index_repr

from pyomo_cbs.formats import FormatError
from pyomo_cbs.sources import set_params
from pyomo_cbs.studies.errors import StudyError
from pyomo_cbs.studies.store import Record

logger = logging.getLogger(__name__)


def param_values(model: Any, names: Iterable[str]) -> dict[str, float | str]:
    """The values of those names that stand for a Param of the model, or for a member of one."""
    wanted = {_bare(name): name for name in names}
    values: dict[str, float | str] = {}
    for param in model.component_objects(pyo.Param):
        stem = _bare(param.name)
        if not any(name.startswith(stem) for name in wanted):
            continue
        for index in param:
            suffix = _bare(index_repr(index)) if param.is_indexed() else ""
            if name := wanted.get(stem + suffix):
                value = pyo.value(param[index], exception=False)
                if isinstance(value, Real | str):
                    values[name] = value if isinstance(value, int | str) else float(value)
    return values


def _bare(name: str) -> str:
    """AMPL writes cost['a', 1] where Pyomo writes cost[a,1]."""
    return re.sub("[ '\"]", "", name)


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
