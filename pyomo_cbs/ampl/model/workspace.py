"""Everything that the files have declared and set so far."""

import logging
import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property
from random import Random
from typing import Any

from pyomo_cbs.ampl.model.entities import Entity, Objective, Row, Variable
from pyomo_cbs.ampl.model.options import first_options, inherited
from pyomo_cbs.ampl.model.problems import Problem
from pyomo_cbs.ampl.syntax.faults import Fault, NoValue, suggestion
from pyomo_cbs.ampl.syntax.files import Files
from pyomo_cbs.ampl.syntax.limits import MAX_RECURSION, Budget
from pyomo_cbs.ampl.syntax.scanner import number
from pyomo_cbs.ampl.syntax.sets import Member

logger = logging.getLogger(__name__)

_RECURSION_ON_STACK = 12  # definitions; each may take dozens of Python's 1,000 frames


class _Postponed(Exception):
    """Unwinds Python's stack, so that a long recursion can go on from where it got to."""


class Workspace:
    def __init__(self, files: Files, built_in: Callable[["Workspace"], dict[str, Entity]]) -> None:
        """`built_in` makes the names that need no declaration, when the first is used."""
        self.files = files
        files.note = self.note
        self._make_built_in = built_in
        self.entities: dict[str, Entity] = {}
        self.suffixes: set[str] = set()  # those that the files declare
        self.symbolic_suffixes: set[str] = set()
        self.returned_suffixes: set[str] = set()  # declared OUT, for a solver to fill in
        self.imported_functions: set[str] = set()
        self.tables: dict[str, Any] = {}
        self.checks: list[Callable[[], None]] = []
        self.initial = Problem("Initial", first_options())
        self.problem = self.initial  # the current one
        self.environments = {"Initial": self.problem.options}
        self.revision = 0  # goes up whenever the model's shape or data may have changed
        self.solves = 0
        self.exit_code: int | None = None
        self.unknowns = 0  # uses of a result that the solver did not give
        self.allows_nan = False  # until it is asked for, NaN in a parameter is a slip
        self.is_symbolic = False  # variables have Pyomo's objects for values
        self.is_past_solve = False  # the declarations being read stand after one
        self.notes: dict[str, str] = {}  # each message, and the same with its place
        self.budget = Budget()
        self.began = time.perf_counter(), 0.0  # a script that runs sets the processor's time too
        self._waiting: dict[tuple[Entity, Member], None] = {}
        self._depth = 0

    @cached_property
    def random(self) -> Random:
        return Random(1)

    @cached_property
    def built_in(self) -> dict[str, Entity]:
        return self._make_built_in(self)

    @property
    def options(self) -> dict[str, str]:
        return self.problem.options

    def option(self, name: str) -> str:
        return self.options[name] if name in self.options else inherited(name)

    def number_option(self, name: str) -> float | None:
        """None if it is empty."""
        text = self.options.get(name, "").strip()
        if not text:
            return None
        if (value := number(text)) is None or abs(value) > 1e15:
            raise Fault(f"option {name} must be a number, not {text[:40]!r}")
        return value

    def clear(self) -> None:
        for entity in self.entities.values():
            entity.dependents.clear()
        for entity in self.entities.values():
            entity.discard()
        for table in (
            self.entities,
            self.checks,
            self.tables,
            self.files.inputs,
            self.files.outputs,
        ):
            table.clear()
        self.problem = self.initial = Problem("Initial", self.options)
        self.environments = {"Initial": self.options}
        self.revision += 1

    def select(self, problem: Problem) -> None:
        if problem is not self.problem:
            self.problem = problem
            self.revision += 1
            for entity in self.entities.values():
                if isinstance(entity, (Variable, Row)):
                    entity.changed()  # in its .astatus

    @contextmanager
    def as_numbers(self) -> Iterator[None]:
        """Variables stand for their current values, even while a model is being built."""
        if not self.is_symbolic:
            yield
            return
        varying = [e for e in self.entities.values() if isinstance(e, (Variable, Objective))]
        saved = [(entity.values, entity.is_built, entity.publish) for entity in varying]
        for entity in varying:
            entity.values, entity.is_built, entity.publish = {}, False, None
        self.is_symbolic = False
        try:
            yield
        finally:
            self.is_symbolic = True
            for entity, state in zip(varying, saved, strict=True):
                entity.values, entity.is_built, entity.publish = state

    def note(self, message: str, place: int | None = None) -> None:
        """Tell the user, once."""
        if message not in self.notes:
            error = self.files.sources.error(Fault(message, place))
            error.column = None
            self.notes[message] = str(error)
            logger.warning("%s", self.notes[message])

    def unknown(self, fault: NoValue, place: int) -> float:
        """What stands for a result that the solver did not give, so that the script can go on."""
        self.note(f"{fault.message}; it is printed as ?, and counts as NaN", place)
        self.unknowns += 1
        self.allows_nan = True
        return math.nan

    def find(self, name: str, place: int | None) -> Entity:
        entity = self.entities.get(name) or self.built_in.get(name)
        if entity is None:
            raise Fault(f"{name[:80]} is not declared{suggestion(name, self.entities)}", place)
        return entity

    def resolve(self, entity: Entity, key: Member) -> Any:
        """Compute and keep a value, which may need others to any depth."""
        waiting = self._waiting
        if (entity, key) in waiting:
            raise Fault(f"{entity.label(key)} is defined in terms of itself")
        if self._depth >= _RECURSION_ON_STACK:
            raise _Postponed
        waiting[entity, key] = None
        if self._depth:
            self._depth += 1
            try:
                entity.values[key] = entity.compute(key)
            except Fault:
                del waiting[entity, key]
                raise
            finally:
                self._depth -= 1
            del waiting[entity, key]
        else:
            self._resolve_waiting()
        return entity.values[key]

    def _resolve_waiting(self) -> None:
        waiting = self._waiting
        try:
            while waiting:
                entity, key = next(reversed(waiting))
                self._depth = 1
                try:
                    entity.values[key] = entity.compute(key)
                    waiting.popitem()
                except _Postponed:
                    if len(waiting) > MAX_RECURSION:
                        raise Fault(f"recursion is over the limit of {MAX_RECURSION:,}") from None
        finally:
            waiting.clear()
            self._depth = 0
