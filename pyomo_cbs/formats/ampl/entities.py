"""What a model declares. Values are worked out when first needed, and again after a change."""

import math
import random
from collections.abc import Callable, Iterator
from typing import Any

from pyomo_cbs.formats.ampl import sets
from pyomo_cbs.formats.ampl.faults import Fault, Located, suggestion
from pyomo_cbs.formats.ampl.indexing import Indexing
from pyomo_cbs.formats.ampl.limits import MAX_RECURSION, Budget
from pyomo_cbs.formats.ampl.nodes import NUMBER, SET, Node, Scope, relate
from pyomo_cbs.formats.ampl.sets import Listed, Member, Members, show
from pyomo_cbs.formats.operators import Term, is_number

_RECURSION_ON_STACK = 12  # definitions; each may take dozens of Python's 1,000 frames


class _Postponed(Exception):
    """Unwinds Python's stack, so that a long recursion can go on from where it got to."""


class Workspace:
    """The state of one reading."""

    def __init__(self) -> None:
        self.entities: dict[str, Entity] = {}
        self.suffixes = {"dual", "rc"}  # which are 0 before a solve
        self.imported_functions: set[str] = set()
        self.options: dict[str, str] = {}
        self.objective: tuple[Entity, Member] | None = None
        self.checks: list[Callable[[], None]] = []
        self.budget = Budget()
        self.random = random.Random(1)
        self._waiting: dict[tuple[Entity, Member], None] = {}
        self._depth = 0

    def clear(self) -> None:
        self.entities.clear()
        self.checks.clear()
        self.objective = None

    def set_option(self, name: str, value: str) -> None:
        self.options[name] = value
        if name == "randseed":
            self.random.seed(value)

    def find(self, name: str, place: int) -> "Entity":
        if name not in self.entities:
            raise Fault(f"{name[:80]} is not declared{suggestion(name, self.entities)}", place)
        return self.entities[name]

    def resolve(self, entity: "Entity", key: Member) -> Any:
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


class Entity:
    noun = ""
    kind = NUMBER
    dimension = 1
    definition: Node | None = None
    default: Node | None = None
    mentioned = False  # in an expression or a command, after which its kind must not change

    def __init__(self, workspace: Workspace, name: str, indexing: Indexing | None, place: int):
        self.workspace = workspace
        self.name = name
        self.indexing = indexing
        self.place = place
        self.subscripts = indexing.dimension if indexing else 0
        self.given: dict[Member, Any] = {}  # by data and by `let`
        self.data_places: dict[Member, int] = {}
        self.let_places: dict[Member, int] = {}
        self.data_default: Any = None
        self.updatable: set[Member] = set()  # keys that may be given data again
        self.overrides: dict[Member, Any] = {}  # by the caller, and stronger than the files
        self.suffixes: dict[str, dict[Member, Any]] = {}
        self.suffix_formulas: dict[str, Node] = {}
        self.held: set[Member] = set()  # fixed, or dropped
        self.values: dict[Member, Any] = {}  # those worked out so far
        self.version = 0  # goes up whenever the values may have changed
        self.dependents: list[Entity] = []

    def label(self, key: Member) -> str:
        return self.name if key is None else f"{self.name}[{show(key)}]"

    def keys(self, scope: Scope) -> Iterator[Member]:
        return self.indexing.keys(scope) if self.indexing else iter((None,))

    def scope_of(self, key: Member) -> Scope:
        scope: Scope = {}
        if self.indexing and not self.indexing.admits(key, scope):
            raise self.outside(key)
        return scope

    def outside(self, key: Member) -> Fault:
        return Fault(f"{self.label(key)} is outside the index set of {self.name}")

    def compute(self, key: Member) -> Any:
        return self.value_in(key, self.scope_of(key))

    def value_in(self, key: Member, scope: Scope) -> Any:
        """The value at a key that is known to be valid."""
        if key in self.overrides:
            return self.overrides[key]
        if key in self.given:
            return self.given[key]
        if self.data_default is not None:
            return self.data_default
        formula = self.definition or self.default
        return self.missing(key) if formula is None else self.derive(key, formula, scope)

    def derive(self, key: Member, formula: Node, scope: Scope) -> Any:
        value = formula.evaluate(scope)
        self.check(key, value, scope)
        return value

    def missing(self, key: Member) -> Any:
        raise Fault(f"no data for {self.noun} {self.label(key)}")

    def check(self, key: Member, value: Any, scope: Scope) -> None:
        """Hold a value to the conditions in the declaration."""

    def check_data(self) -> None:
        """Data may come in any order, so it is checked last."""
        place = None
        try:
            for key, value in (self.given | self.overrides).items():
                place = self.data_places.get(key, self.let_places.get(key))
                if key in self.overrides:
                    place = None
                scope: Scope = {}
                if self.indexing is None or self.indexing.admits(key, scope):
                    self.check(key, value, scope)
                elif key in self.data_places or key in self.overrides:
                    raise self.outside(key)
                else:  # `let` was right at the time, and the set has shrunk since
                    del self.given[key]
        except Fault as fault:
            fault.locate(place)
            raise

    def assign(self, key: Member, value: Any, place: int) -> None:
        self.scope_of(key)
        self.given[key] = value
        self.data_places.pop(key, None)
        self.let_places[key] = place
        self.values.pop(key, None)
        self.changed()

    def changed(self) -> None:
        """Forget whatever was computed from this entity."""
        self.version += 1
        if self.dependents:
            stale = self.all_dependents()
            for entity in stale:
                entity.version += 1
                entity.values.clear()
            self.workspace.budget.spend(len(stale))

    def all_dependents(self) -> set["Entity"]:
        """Those whose declarations mention this entity, directly or through others."""
        waiting, found = list(self.dependents), set()
        while waiting:
            entity = waiting.pop()
            if entity not in found:
                found.add(entity)
                waiting += entity.dependents
        return found

    def reset(self) -> None:
        for table in (self.given, self.data_places, self.values):
            table.clear()
        self.data_default = None
        self.changed()

    def suffix(self, name: str, key: Member) -> Any:
        scope = self.scope_of(key)
        if name not in self.workspace.suffixes:
            raise Fault(f"the suffix .{name} of {self.name} is not supported")
        if key in self.suffixes.get(name, ()):
            return self.suffixes[name][key]
        return self.suffix_formulas[name].evaluate(scope) if name in self.suffix_formulas else 0.0

    def suffix_setter(self, name: str) -> Callable[[Member, Any], None]:
        def set_suffix(key: Member, value: Any) -> None:
            self.scope_of(key)
            self.suffixes.setdefault(name, {})[key] = value
            self.changed()

        return set_suffix

    def hold(self, key: Member, held: bool) -> None:
        self.scope_of(key)
        (self.held.add if held else self.held.discard)(key)

    def has_formula(self) -> bool:
        return bool(self.definition or self.default) or self.data_default is not None


class Parameter(Entity):
    noun = "parameter"
    integer = False
    binary = False
    conditions: tuple[tuple[str, Node], ...] = ()  # a relation or `in`, and its right side

    def value_in(self, key: Member, scope: Scope) -> Any:
        value = super().value_in(key, scope)
        if value is self.data_default and key not in self.given:
            self.check(key, value, scope)
        return value

    def check(self, key: Member, value: Any, scope: Scope) -> None:
        if broken := self._broken_condition(value, scope):
            raise Fault(f"{self.label(key)} = {show(value)} is not {broken}")

    def _broken_condition(self, value: Any, scope: Scope) -> str | None:
        if value != value:
            return "a number"
        if self.integer and (isinstance(value, str) or (value % 1 and math.isfinite(value))):
            return "an integer"
        if self.binary and value not in (0, 1):
            return "0 or 1"
        for relation, node in self.conditions:
            other = node.evaluate(scope)
            if relation == "in":
                if value not in other:
                    return "in the set that its declaration names"
            elif not relate(relation, value, other):
                return f"{relation} {show(other)}"
        return None


class SetEntity(Entity):
    noun = "set"
    kind = SET
    dimension_is_known = False
    within: tuple[Node, ...] = ()
    circular = False
    order: Node | None = None
    reverse = False

    def value_in(self, key: Member, scope: Scope) -> Any:
        members = super().value_in(key, scope)
        if self.order is not None:
            self.check(key, members, scope)
            ranked = sets.ordered_by(members, self.order.evaluate(scope), self.reverse)
            return Listed(ranked, self.circular)
        return members if members.circular == self.circular else Listed(members, self.circular)

    def check(self, key: Member, value: Members, scope: Scope) -> None:
        for node in self.within:
            superset = node.evaluate(scope)
            for member in value:
                if member not in superset:
                    problem = f"is not within the set that the declaration of {self.name} names"
                    raise Fault(f"member {show(member)} of {self.label(key)} {problem}")


class Variable(Entity):
    """Its values are numbers while commands run, and Pyomo's objects once the model is built."""

    noun = "variable"
    integer = False
    binary = False
    lower: tuple[Node, ...] = ()
    upper: tuple[Node, ...] = ()
    domain: Node | None = None
    is_built = False
    publish: Callable[[Member, Term], Term] | None = None  # names a defined variable's expression

    def compute(self, key: Member) -> Any:
        if self.is_built:  # every valid key has its Pyomo variable by now
            raise self.outside(key)
        return super().compute(key)

    def missing(self, key: Member) -> Any:
        return 0.0

    def derive(self, key: Member, formula: Node, scope: Scope) -> Any:
        value = formula.evaluate(scope)
        return self.publish(key, value) if self.publish else value

    def bounds(self, scope: Scope) -> tuple[float, float]:
        lower, upper = (0.0, 1.0) if self.binary else (-math.inf, math.inf)
        # In this order, `max` and `min` keep a NaN for the caller to find.
        for node in self.lower:
            lower = max(node.evaluate(scope), lower)
        for node in self.upper:
            upper = min(node.evaluate(scope), upper)
        return lower, upper

    def suffix(self, name: str, key: Member) -> Any:
        if name in ("lb", "lb0", "ub", "ub0"):
            return self.bounds(self.scope_of(key))[name.startswith("ub")]
        if name in ("val", "init", "init0"):
            return self.value_in(key, self.scope_of(key))
        return super().suffix(name, key)


class Row(Entity):
    """An objective or a constraint."""

    body: Node


class Objective(Row):
    noun = "objective"
    maximise = False

    def value_in(self, key: Member, scope: Scope) -> Any:
        return self.body.evaluate(scope)


class Constraint(Row):
    noun = "constraint"

    def missing(self, key: Member) -> Any:
        return 0.0  # in an expression, a constraint stands for its dual value


class Reference(Node):
    def __init__(self, entity: Entity, key: Node | None, varies: bool, place: int) -> None:
        self.entity = entity
        self.key = key
        self.varies = varies
        self.place = place
        if entity.kind is not NUMBER:
            self.kind, self.dimension = entity.kind, entity.dimension

    def evaluate(self, scope: Scope) -> Any:
        key = None if self.key is None else self.key.evaluate(scope)
        entity = self.entity
        value = entity.values.get(key)
        if value is not None:
            return value
        try:
            return entity.workspace.resolve(entity, key)
        except Fault as fault:
            fault.locate(self.place)
            raise


class SuffixReference(Node):
    def __init__(self, reference: Reference, suffix: str) -> None:
        self.reference = reference
        self.suffix = suffix
        self.place = reference.place

    def evaluate(self, scope: Scope) -> Any:
        entity, key = self.reference.entity, self.reference.key
        with Located(self.place):
            value = entity.suffix(self.suffix, None if key is None else key.evaluate(scope))
            if not is_number(value):
                raise Fault(f"{entity.name}.{self.suffix} is not a fixed number here")
        return value
