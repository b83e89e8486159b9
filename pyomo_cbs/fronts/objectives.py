"""Which of a model's objectives are traded."""

from collections.abc import Iterable
from typing import Any

from pyomo.core import Objective
from pyomo.core.base.block import BlockData

from pyomo_cbs.model.problem import UnsupportedModelError
from pyomo_cbs.translation.contents import active, contents_of, is_kernel


def choose_objectives(model: Any, given: Any) -> list[Any]:
    """From Objectives, indexed or not, and names; or else from the model."""
    if not isinstance(model, BlockData) or not model.parent_component().is_constructed():
        contents_of(model)  # it refuses all but a kernel block, and says what to give instead
    every = list(model.component_data_objects(Objective, descend_into=True))
    if given is None:
        chosen = active(model, Objective)
        if len(chosen) < 2 and is_kernel(model):
            chosen = [objective for objective in every if objective.parent.active]
        elif len(chosen) < 2:
            blocks = model.block_data_objects(active=True)
            chosen = [
                o for b in blocks for o in b.component_data_objects(Objective, descend_into=False)
            ]
    else:
        single = (
            isinstance(given, str) or hasattr(given, "ctype") or not isinstance(given, Iterable)
        )
        chosen = [
            o for item in ([given] if single else given) for o in _members(model, item, every)
        ]
    names = [objective.name for objective in chosen]
    if repeated := next((name for name in names if names.count(name) > 1), None):
        raise UnsupportedModelError(f"The objective '{repeated}' is given twice.")
    if len(chosen) < 2:
        has = f"only '{names[0]}'" if names else "none"
        raise UnsupportedModelError(
            f"A front needs two or more objectives, and there is {has}. Add an Objective, or solve "
            "the model with SolverFactory('cbs')."
        )
    return chosen


def _members(model: Any, item: Any, every: list[Any]) -> list[Any]:
    if isinstance(item, str):
        wanted = item.replace("'", "").replace('"', "")
        found = [o for o in every if wanted in (o.name.replace("'", ""), _container(o).name)]
        if not found:
            names = ", ".join(objective.name for objective in every[:20]) or "none"
            raise UnsupportedModelError(f"The model has no objective '{item}'; it has {names}.")
        return found
    if is_kernel(item) and (found := [o for o in every if o is item or o.parent is item]):
        return found
    if getattr(item, "ctype", None) is not Objective:
        raise UnsupportedModelError(
            f"'{item}' is not an Objective. Declare it as one, which gives it a name and a sense."
        )
    if item.model() is not model.model():
        raise UnsupportedModelError(f"The objective '{item.name}' belongs to another model.")
    return list(item.values()) if item.is_indexed() else [item]


def _container(objective: Any) -> Any:
    return objective.parent if is_kernel(objective) else objective.parent_component()
