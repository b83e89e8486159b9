"""Loads the designs of an answer into the model."""

import logging
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from pyomo.common.collections import ComponentMap
from pyomo.contrib.solver.common.solution_loader import SolutionLoader
from pyomo.contrib.solver.common.util import NoDualsError, NoReducedCostsError, NoSolutionError
from pyomo.core import Constraint, Suffix
from pyomo.core.kernel.base import ICategorizedObject
from pyomo.core.staleflag import StaleFlagManager

from pyomo_cbs.plugin.answer import Answer
from pyomo_cbs.plugin.prices import (
    BOUND_SUFFIXES,
    NoPricesError,
    Prices,
    by_bound,
    prices_at,
    slacks_at,
)
from pyomo_cbs.status import Status

logger = logging.getLogger("pyomo_cbs")

ROW_SUFFIXES = "dual", "slack"
SUFFIXES = *ROW_SUFFIXES, "rc", *BOUND_SUFFIXES


def explained(error: Exception, reason: str) -> Exception:
    """One of Pyomo's errors, with our reason after its own words."""
    error.args = (f"{error} {reason}",)
    return error


class Loader(SolutionLoader):
    """The designs of an answer. Their ids are 0, 1, ..., the best first."""

    def __init__(self, model: Any, translation: Any, answer: Answer, load_infeasible: bool) -> None:
        self._pyomo_model, self._translation, self._answer = model, translation, answer
        self._points = [design.variables for design in answer.designs]
        if answer.status is Status.UNBOUNDED:
            self._points = []
        elif load_infeasible and not self._points and answer.variables:
            self._points = [answer.variables]
        self._id: int | None = None
        self._prices: dict[int, Prices | str] = {}  # by solution; or why there are none

    def get_number_of_solutions(self) -> int:
        return len(self._points)

    def get_solution_ids(self) -> list[int]:
        return list(range(len(self._points)))

    def _set_solution_id(self, solution_id: int | None) -> int | None:
        if solution_id is not None and solution_id not in self.get_solution_ids():
            raise ValueError(f"There is no solution {solution_id!r} among {len(self._points)}.")
        previous, self._id = self._id, solution_id
        return previous

    def _point(self) -> list[float]:
        return self._translation.point_of(self._values())

    def _values(self) -> list[Any]:
        if not self._points:
            raise explained(NoSolutionError(), self._answer.message)
        return list(self._points[self._id or 0].values())

    def load_vars(self, vars_to_load: Sequence[Any] | None = None) -> None:
        pairs = assignments(self) if vars_to_load is None else self.get_vars(vars_to_load).items()
        for var, value in pairs:
            var.set_value(value, True)  # without validation
        StaleFlagManager.mark_all_as_stale(delayed=True)

    def get_vars(self, vars_to_load: Sequence[Any] | None = None) -> Mapping[Any, float]:
        values = ComponentMap(assignments(self))
        if vars_to_load is None:
            return values
        return ComponentMap((var, values[var]) for var in vars_to_load if var in values)

    def _prices_or_reason(self) -> Prices | str:
        number, answer = self._id or 0, self._answer
        if not (self._points and answer.feasible):
            return answer.message
        if number not in self._prices:
            try:
                self._prices[number] = prices_at(self._translation, self._point(), answer.status)
            except NoPricesError as error:
                self._prices[number] = str(error)
        return self._prices[number]

    def _multipliers(self, error: type[Exception]) -> Prices:
        prices = self._prices_or_reason()
        if isinstance(prices, str):
            raise explained(error(), prices)
        return prices

    def _by_constraint(self, values: Sequence[float]) -> dict[Any, float]:
        translation = self._translation
        others = {i for i, s in translation.statements.items() if s.kind is not Constraint}
        pairs = enumerate(zip(translation.constraints, values, strict=True))
        return {row: x for place, (row, x) in pairs if place not in others and not math.isnan(x)}

    def get_duals(self, cons_to_load: Sequence[Any] | None = None) -> dict[Any, float]:
        duals = self._by_constraint(self._multipliers(NoDualsError).duals)
        return duals if cons_to_load is None else {row: duals[row] for row in cons_to_load}

    def get_reduced_costs(self, vars_to_load: Sequence[Any] | None = None) -> Mapping[Any, float]:
        values = self._multipliers(NoReducedCostsError).reduced_costs
        pairs = zip(self._translation.variables, values, strict=True)
        costs = ComponentMap(pair for pair in pairs if pair[0].is_numeric_type())
        if vars_to_load is None:
            return costs
        # A fixed variable is a constant, whose slope is not known. An unused one has none.
        known = (var for var in vars_to_load if var in costs or not var.fixed)
        return ComponentMap((var, costs.get(var, 0.0)) for var in known)

    def suffix_values(self, name: str) -> Mapping[Any, float]:
        """For one of `SUFFIXES`. It is empty if there are no multipliers."""
        if name == "slack":
            return self._by_constraint(slacks_at(self._translation, self._point()))
        if isinstance(self._prices_or_reason(), str):
            return {}
        if name == "dual":
            return self.get_duals()
        costs, sense = self.get_reduced_costs(), self._translation.sense
        if name == "rc":
            return costs
        return ComponentMap((var, by_bound(cost, sense)[name]) for var, cost in costs.items())

    def _collect_and_clear_import_suffixes(self) -> dict[str, Any]:
        if not isinstance(self._pyomo_model, ICategorizedObject):
            return super()._collect_and_clear_import_suffixes()
        found: dict[str, Any] = {}
        for suffix in _import_suffixes(self._pyomo_model):
            suffix.clear()
            found.setdefault(suffix.local_name, suffix)
        return found

    def load_import_suffixes(self) -> None:
        suffixes = self._collect_and_clear_import_suffixes()
        wanted = [name for name in SUFFIXES if name in suffixes]
        for name in wanted:
            suffixes[name].update(self.suffix_values(name))
        priced = [f"'{name}'" for name in wanted if name != "slack"]
        if priced and isinstance(reason := self._prices_or_reason(), str):
            logger.warning(
                "The Suffixes of multipliers (%s) are left empty. %s", ", ".join(priced), reason
            )


def _import_suffixes(model: Any) -> list[Any]:
    is_kernel = isinstance(model, ICategorizedObject)
    walk = model.component_data_objects if is_kernel else model.component_objects
    return [s for s in walk(Suffix, active=True) if s.import_enabled()]


def forget_multipliers(model: Any) -> None:
    """Whether or not a solve ends with a point, the values of the one before must not stay."""
    for suffix in _import_suffixes(model):
        if suffix.local_name in SUFFIXES:
            suffix.clear()


def assignments(loader: Loader) -> Iterable[tuple[Any, float]]:
    """Each variable with its value. This is several times as fast as a ComponentMap."""
    translation, values = loader._translation, loader._values()
    pairs = zip(translation.variables, values, strict=True)
    if translation.flat:  # it has only numbers
        return pairs
    found = [(var, value if var.is_numeric_type() else bool(value)) for var, value in pairs]
    known = (
        dict(zip(map(id, translation.variables), values, strict=True))
        if translation.booleans
        else {}
    )
    for var in translation.booleans:
        binary = var.get_associated_binary()
        found.append((var, round(known.get(id(binary), binary.value)) == 1))
    return found
