"""The answers to the questions that follow a solve. Each is worked out when it is first asked."""

import math
from functools import cached_property
from typing import Any

import pyomo.core as pyo
from pyomo.common.collections import ComponentMap

from pyomo_cbs.diagnosis.binding import Binding, Vicinity
from pyomo_cbs.diagnosis.conflict import Conflict, find_conflict
from pyomo_cbs.diagnosis.data import Data
from pyomo_cbs.diagnosis.neighbours import best_with, next_values
from pyomo_cbs.diagnosis.parametric import NoDerivativeError
from pyomo_cbs.diagnosis.repair import Repair, find_repair
from pyomo_cbs.diagnosis.sensitivity import Sensitivity
from pyomo_cbs.options import Options
from pyomo_cbs.plugin.answer import Answer
from pyomo_cbs.plugin.prices import NoPricesError
from pyomo_cbs.startup import collector_paused
from pyomo_cbs.status import Status
from pyomo_cbs.translation.translate import Translation

_LEAST_SECONDS = 30.0  # for a conflict, and again for a repair, if there is no time limit
_SOLVES = 10  # or the time of so many solves


class Findings:
    """Why a solve has ended as it did."""

    def __init__(
        self,
        model: Any,
        translation: Translation,
        answer: Answer,
        options: Options,
        name: str | None,
        results: Any = None,
    ) -> None:
        self.results = results
        self._model = model  # its components lose their names once it is collected
        self._translation, self._answer = translation, answer
        self._options, self._name, self._data = options, name, Data(model)
        self._point = translation.point_of(answer.variables.values()) if answer.variables else []
        self._has_design = answer.feasible and answer.status is not Status.UNBOUNDED
        self._sensitivities: dict[int | None, Sensitivity | str] = {}  # or why there is none
        self._neighbours: dict[int, dict[float, float | None]] = {}
        # What was found is explained at leisure, though Ctrl-C has ended the search.
        translation.gate.interrupted = lambda: False
        translation.gate.allow(options.max_calls, options.parallel_calls)

    @property
    def conflict(self) -> list[Any]:
        """Constraints, and Vars for their bounds, that cannot hold together."""
        return list(self._conflict.members) if self._conflict else []

    @property
    def conflict_is_proven(self) -> bool:
        """False if the conflict rests only on searches that found nothing, or there is none."""
        return bool(self._conflict and self._conflict.proven)

    @property
    def repair(self) -> ComponentMap:
        """The signed change of each limit or bound by which the model gets a checked point."""
        return ComponentMap(self._repair.changes if self._repair else ())

    @cached_property
    def binding(self) -> ComponentMap:
        """Each binding constraint, or Var for its bound, with its multiplier; the dearest first.

        The multiplier is None where there is none, as in a row that only discrete sizes fill.
        """
        return ComponentMap((limit.component, limit.price) for limit in self._limits)

    @property
    def degrees_of_freedom(self) -> int | None:
        """The continuous variables less the independent equalities, at a feasible point."""
        return self._structure[0]

    @property
    def dependent(self) -> list[Any]:
        """The equalities that depend on each other at the point."""
        return [self._translation.constraints[place] for place in self._structure[1]]

    def derivative(self, of: Any, by: Any) -> float:
        """Of the optimum's objective, Var or expression, by a mutable Param or a fixed Var.

        Discrete variables keep their values. Raises ValueError if it would hold on one side only.
        """
        _refuse_family(of)
        _refuse_family(by)
        if id(by) not in self._datum:
            raise ValueError(_no_datum(by))
        if not getattr(of, "is_numeric_type", bool)():
            raise TypeError(
                f"A derivative is of an Objective, a Var or an expression, not of {_shown(of)}."
            )
        if id(by) in self._indicators:
            raise NoDerivativeError(f"'{by.name}' chooses a disjunct, so it has no small change.")
        try:
            return self._sensitivity(by).derivative(of, by)
        except NoPricesError as error:
            raise NoDerivativeError(f"There is no derivative. {error}") from None

    def neighbours(self, var: Any) -> dict[Any, float | None]:
        """The objective at a discrete Var's next values, with the rest optimised again.

        None stands for a value at which no feasible point is found.
        """
        _refuse_family(var)
        binary = var.get_associated_binary() if hasattr(var, "get_associated_binary") else None
        index = self._indices.get(id(var if binary is None else binary))
        if index is None or not self._translation.problem.variables[index].discrete:
            raise ValueError(f"{_shown(var)} is not one of the solve's free, discrete variables.")
        if not self._has_design:
            raise ValueError(f"There is no design to compare with. {self._answer.message}")
        if index not in self._neighbours:
            values = next_values(self._translation.problem.variables[index], self._point[index])
            with self._data.restored():
                self._neighbours[index] = {
                    value: best_with(self._translation, self._options, self._point, index, value)
                    for value in values
                }
        label = self._translation.problem.variables[index].label
        return {label(value): objective for value, objective in self._neighbours[index].items()}

    @property
    def _lacks_point(self) -> bool:
        """A solve that was stopped in translation has no variable and no row."""
        return not self._answer.feasible and bool(self._point or self._translation.constraints)

    @property
    def _seconds(self) -> float:
        return self._options.time_limit or max(_LEAST_SECONDS, _SOLVES * self._answer.seconds)

    @cached_property
    def _conflict(self) -> Conflict | None:
        if not self._lacks_point:
            return None
        with self._data.restored():
            return find_conflict(self._translation, self._options, self._seconds)

    @cached_property
    def _repair(self) -> Repair | None:
        if not self._lacks_point:
            return None
        with self._data.restored():
            return find_repair(self._translation, self._options, self._seconds)

    @cached_property
    def _vicinity(self) -> Vicinity | None:
        if not self._has_design:
            return None
        with collector_paused():
            return Vicinity(self._translation, self._point, Status.SOLVED)

    @property
    def _limits(self) -> list[Binding]:
        return self._vicinity.limits if self._vicinity else []

    @property
    def _structure(self) -> tuple[int | None, list[int]]:
        return (self._vicinity and self._vicinity.structure) or (None, [])

    @cached_property
    def _indices(self) -> dict[int, int]:
        return {id(var): index for index, var in enumerate(self._translation.variables)}

    @cached_property
    def _datum(self) -> dict[int, tuple[Any, float]]:
        return {id(pair[0]): pair for pair in self._data.values if math.isfinite(pair[1])}

    @cached_property
    def _indicators(self) -> set[int]:
        return {id(each.binary_indicator_var) for each in self._translation.contents.disjuncts}

    def _sensitivity(self, by: Any) -> Sensitivity:
        """One serves all the data, except that a black box is called for no datum but `by`."""
        vicinity = self._vicinity
        if vicinity is None:
            raise NoDerivativeError(f"There is no optimum. {self._answer.message}")
        has_slopes = vicinity.has_slopes and not vicinity.moves.any()
        if not (vicinity.prices or has_slopes or self._translation.objective is None):
            raise NoPricesError(vicinity.unpriced)
        key = id(by) if self._translation.has_black_box else None
        if key not in self._sensitivities:
            data = [self._datum[key]] if key else list(self._datum.values())
            try:
                with self._data.restored(), collector_paused():
                    self._sensitivities[key] = Sensitivity(vicinity, data)
            except NoDerivativeError as error:
                self._sensitivities[key] = str(error)
        if isinstance(found := self._sensitivities[key], str):
            raise NoDerivativeError(found)
        return found


def _shown(item: Any) -> str:
    return f"'{item.name}'" if hasattr(item, "parent_block") else repr(item)


def _refuse_family(item: Any) -> None:
    if getattr(item, "is_indexed", bool)():
        raise TypeError(f"'{item.name}' is indexed; give one of its members.")


def _no_datum(by: Any) -> str:
    if getattr(by, "is_variable_type", bool)():
        return f"{_shown(by)} was not a fixed Var of the model when it was solved."
    if getattr(by, "ctype", None) is pyo.Param and by.parent_component().mutable:
        return f"{_shown(by)} had no finite value in the model when it was solved."
    return (
        f"A derivative is by a mutable Param or a fixed Var, and {_shown(by)} is neither. "
        "Declare a Param with mutable=True."
    )
