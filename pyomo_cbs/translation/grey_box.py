"""Pyomo's ExternalGreyBoxBlock, as equalities that call a black box with several outputs."""

import math
from typing import Any

import pyomo.core as pyo
from pyomo.common.dependencies import numpy as np
from pyomo.core.expr import ExternalFunctionExpression

from pyomo_cbs.model.calling.outcome import Outcome, as_jacobian, as_number, failure, is_arithmetic
from pyomo_cbs.model.calling.simulation import Simulation
from pyomo_cbs.model.problem import UnsupportedModelError


def is_grey_box(component: Any) -> bool:
    return component.ctype.__name__ == "ExternalGreyBoxBlock"  # its package is slow to import


def grey_box_rows(block: Any) -> list[Any]:
    """Constraints that belong to no model: each output equals its Var, and each residual is 0."""
    model = getattr(block, "_ex_model", None)
    if model is None:
        raise UnsupportedModelError(
            f"The grey box '{block.name}' is empty; call its set_external_model."
        )
    if model.has_objective():
        raise UnsupportedModelError(
            f"The grey box '{block.name}' has an objective of its own. Make that one of its "
            "outputs, and put the output in an Objective of the model."
        )
    box, rows = _GreyBox(block.name, model), []
    names = [*model.output_names(), *model.equality_constraint_names()]
    targets = [*block.outputs.values(), *[0.0] * model.n_equality_constraints()]
    for number, (name, target) in enumerate(zip(names, targets, strict=True)):
        call = ExternalFunctionExpression([*block.inputs.values(), number], box)
        rows.append(pyo.Constraint(expr=call - target == 0, name=f"{block.name}[{name}]"))
        rows[-1].construct()
    return rows


class _GreyBox:
    """Its outputs are the model's outputs, and then the residuals of its equalities."""

    def __init__(self, name: str, model: Any) -> None:
        self.name, self._model = name, model
        sizes = {
            "outputs": model.n_outputs(),
            "equality_constraints": model.n_equality_constraints(),
        }
        self._sizes = {part: size for part, size in sizes.items() if size}
        self._has_slopes = all(_overrides(model, f"evaluate_jacobian_{p}") for p in self._sizes)

    def getname(self, *_: Any, **__: Any) -> str:
        return self.name

    def new_simulation(self) -> Simulation:
        # The model keeps its inputs between two of its methods, so it runs one point at a time.
        return Simulation(
            self.name,
            self._run,
            has_slopes=self._has_slopes,
            reentrant=False,
            definition=self._model,
        )

    def _run(self, arguments: list[Any]) -> Outcome:
        try:
            self._model.set_input_values(np.array(arguments, float))
            values = [value for part in self._sizes for value in self._values(part)]
            defined = self._has_slopes and not all(map(math.isnan, values))
            slopes = (
                np.vstack([self._slopes(p, arguments) for p in self._sizes]) if defined else None
            )
        except Exception as error:
            if is_arithmetic(error):
                return failure(error, sum(self._sizes.values()))
            raise
        return Outcome(values, slopes=slopes)

    def _values(self, part: str) -> list[float]:
        result = getattr(self._model, f"evaluate_{part}")()
        numbers = [as_number(value) for value in _flat(result)]
        if len(numbers) != self._sizes[part] or None in numbers:
            raise TypeError(
                f"evaluate_{part} of the grey box '{self.name}' returned {result!r}, "
                f"not {self._sizes[part]} numbers."
            )
        return [number for number in numbers if number is not None]

    def _slopes(self, part: str, arguments: list[Any]) -> Any:
        matrix = getattr(self._model, f"evaluate_jacobian_{part}")()
        who = f"evaluate_jacobian_{part} of the grey box '{self.name}'"
        return as_jacobian(matrix, (self._sizes[part], len(arguments)), who, arguments)


def _flat(result: Any) -> Any:
    """An array made of a list would lose the masks of its members."""
    if isinstance(result, list | tuple):
        return [value for part in result for value in _flat(part)]
    return np.ravel(result)


def _overrides(model: Any, method: str) -> bool:
    """Pyomo's base class has the method too, but only raises there."""
    name = getattr(getattr(model, method, None), "__qualname__", "ExternalGreyBoxModel.")
    return not name.startswith("ExternalGreyBoxModel.")
