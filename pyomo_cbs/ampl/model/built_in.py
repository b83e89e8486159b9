"""The names that need no declaration: `solve_result`, `_nvars`, `_var` and their like."""

import os
import time
from collections.abc import Callable
from functools import partial
from typing import Any

from pyomo_cbs.ampl.model import census
from pyomo_cbs.ampl.model.entities import (
    Constraint,
    Entity,
    Objective,
    Parameter,
    SetEntity,
    Variable,
)
from pyomo_cbs.ampl.model.problems import NamedProblem, Problem
from pyomo_cbs.ampl.model.references import Reference
from pyomo_cbs.ampl.model.synonyms import KINDS, Computed, Listing, Synonym
from pyomo_cbs.ampl.model.workspace import Workspace
from pyomo_cbs.ampl.syntax.faults import NoValue
from pyomo_cbs.ampl.syntax.nodes import SET, SYMBOL, Comparison
from pyomo_cbs.ampl.syntax.relations import Complements, inequalities
from pyomo_cbs.ampl.syntax.sets import Listed, Member

_CLOCKS = ("", "elapsed_", "user_", "system_")
# What a solve sets, with the values before the first.
_SET_BY_A_SOLVE = {
    "solve_result": "?",
    "solve_result_num": -1.0,
    "solve_exitcode": -1.0,
    "solve_message": "",
    "shell_exitcode": -1.0,
    **{f"_{task}_{clock}time": 0.0 for task in ("solve", "total_solve") for clock in _CLOCKS},
    **{f"_{task}_{clock}time": 0.0 for task in ("shell", "total_shell") for clock in _CLOCKS},
}
_NAME_SETS: dict[str, type[Entity]] = {
    "_PARS": Parameter,
    "_SETS": SetEntity,
    "_VARS": Variable,
    "_CONS": Constraint,
    "_OBJS": Objective,
    "_PROBS": NamedProblem,
}


class _OwnProblem(NamedProblem):
    workspace: Workspace

    def member(self, key: Member) -> Problem:
        return self.workspace.initial if self.name == "Initial" else self.workspace.problem


def built_in_names(workspace: Workspace) -> dict[str, Entity]:
    entities: list[Entity] = []
    for name, value in _SET_BY_A_SOLVE.items():
        entities.append(Entity(workspace, name, None, 0))
        entities[-1].noun, entities[-1].kind = Computed.noun, SYMBOL
        entities[-1].given[None] = value
    began, began_cpu = workspace.began

    def own_time(clock: str, _: Member) -> float:
        """Without that of the solves."""
        if clock == "system_":
            return 0.0
        wall, cpu = time.perf_counter() - began, time.process_time() - began_cpu
        solving = workspace.built_in[f"_total_solve_{clock}time"].given[None]
        return (wall if clock == "elapsed_" else cpu) - solving

    entities += [Computed(workspace, f"_ampl_{c}time", partial(own_time, c)) for c in _CLOCKS]
    for word in KINDS:
        for prefix in ("_", "_s"):  # the second is the solver's view
            listing = Listing(workspace, word, only_active=prefix == "_s")
            entities += [
                Computed(workspace, f"{prefix}n{word}s", listing.count),
                Computed(workspace, f"{prefix}{word}name", listing.name, listing.indexing),
                Synonym(prefix + word, listing),
            ]
            if (prefix, word) == ("_s", "con"):
                partner = partial(_complementing_variable, workspace)
                entities.append(Computed(workspace, "_scvar", partner, listing.indexing))
    entities += [
        Computed(workspace, "_cd", lambda _: workspace.files.current_folder()),
        Computed(workspace, "_pid", lambda _: float(os.getpid())),
    ]
    entities += [Computed(workspace, n, partial(census.size, workspace, n)) for n in census.NAMES]
    name_sets: dict[str, Callable[[Member], Listed]] = {
        **{name: partial(_names, workspace, kind) for name, kind in _NAME_SETS.items()},
        "_ENVS": lambda _: Listed(workspace.environments),
        "_FUNCS": lambda _: Listed(sorted(workspace.imported_functions)),
    }
    for name, members in name_sets.items():
        entities.append(Computed(workspace, name, members))
        entities[-1].kind = SET
    entities += [_OwnProblem(workspace, name, None, 0) for name in ("Initial", "Current")]
    return {entity.name: entity for entity in entities}


def _names(workspace: Workspace, kind: type[Entity], _: Member) -> Listed:
    return Listed(name for name, entity in workspace.entities.items() if isinstance(entity, kind))


def _complementing_variable(workspace: Workspace, number: Member) -> float:
    """`_scvar`: the place in `_svar` of the variable that a row complements, or else 0."""
    names: dict[str, Any] = workspace.built_in
    row, key = names["_scon"].target(number)
    if not isinstance(row.body, Complements):
        return 0.0
    first, second = sorted(row.body.sides, key=inequalities, reverse=True)
    is_either = inequalities(second) or isinstance(first, Comparison)
    sides: list[Any] = [second, first] if is_either else [first]
    for side in sides:
        node, *others = [n for n in getattr(side, "operands", [side]) if n.varies] or [None]
        if isinstance(node, Reference) and not others and (side is node or inequalities(side)):
            member = node.key.evaluate(row.scope_of(key)) if node.key else None
            if place := names["_svar"].number(node.entity, member):
                return place
    raise NoValue(f"there is no _scvar for {row.name}, for which AMPL would add a variable")
