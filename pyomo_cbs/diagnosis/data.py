"""The values that a model's mutable Params and fixed variables had when it was solved."""

import contextlib
import numbers
from collections.abc import Iterator
from typing import Any

import pyomo.core as pyo
from pyomo.gdp import Disjunct

from pyomo_cbs.translation.contents import declared, is_kernel


class Data:
    """A report answers later, when its user may already have tried other values."""

    def __init__(self, model: Any) -> None:
        if is_kernel(model):
            params = list(model.component_data_objects(pyo.Param))
        else:
            model = model.model()  # a block uses its parent's data too
            families = model.component_objects(pyo.Param, descend_into=(pyo.Block, Disjunct))
            params = [p for family in families if family.mutable for p in family.sparse_values()]
        fixed = (var for var in declared(model, pyo.Var) if var.fixed)
        # Pyomo's setters would mark other variables as stale, so the attribute itself is used.
        pairs = ((item, getattr(item, "_value", None)) for item in (*params, *fixed))
        self.values: list[tuple[Any, Any]] = [
            (item, value) for item, value in pairs if isinstance(value, numbers.Real)
        ]

    @contextlib.contextmanager
    def restored(self) -> Iterator[None]:
        later = [(item, item._value) for item, _ in self.values]
        try:
            _assign(self.values)
            yield
        finally:
            _assign(later)


def _assign(values: list[tuple[Any, Any]]) -> None:
    for item, value in values:
        item._value = value
