"""What a model declares. Values are worked out when first needed, and again after a change."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any, NamedTuple, Protocol

from pyomo_cbs.ampl.syntax import sets
from pyomo_cbs.ampl.syntax.faults import Fault, NoData, NoValue
from pyomo_cbs.ampl.syntax.indexing import Indexing
from pyomo_cbs.ampl.syntax.limits import Budget
from pyomo_cbs.ampl.syntax.nodes import NUMBER, SET, Constant, Dummy, Node, Scope, relate
from pyomo_cbs.ampl.syntax.sets import Listed, Member, Members, show
from pyomo_cbs.formats.operators import Term

Results = Callable[[str], Any]  # from the name of a suffix to what a solve gave for it

ROW_KEY = Dummy("", 0)  # a row's own subscripts, which `to_come` needs


class Owner(Protocol):
    """What an entity needs of the workspace that holds it."""

    entities: dict[str, "Entity"]
    budget: Budget
    revision: int
    solves: int
    is_symbolic: bool
    allows_nan: bool

    def resolve(self, entity: "Entity", key: Member) -> Any: ...

    def note(self, message: str, place: int | None = None) -> None: ...

    def unknown(self, fault: NoValue, place: int) -> float: ...


class Entity:
    noun = ""
    kind = NUMBER
    dimension = 1
    definition: Node | None = None
    default: Node | None = None
    alias = ""
    end = 0  # the place where its declaration ends
    is_data = False  # a set or parameter, on which the shape of the model may depend
    is_discarded = False
    updatable: set[Member] | None = None  # keys that may be given data again
    publish: Callable[[Member, Term], Term] | None = None  # names a defined variable's expression
    checked_version = -1
    uses: tuple["Entity", ...] = ()  # those that its declaration mentions

    def __init__(self, workspace: Owner, name: str, indexing: Indexing | None, place: int):
        self.workspace = workspace
        self.name = name
        self.indexing = indexing
        self.place = place
        self.subscripts = indexing.dimension if indexing else 0
        self.given: dict[Member, Any] = {}  # by data and by `let`
        self.data_places: dict[Member, int] = {}
        self.let_places: dict[Member, int] = {}
        self.data_default: Any = None
        # Set only later, these would give each of a large model's entities a dictionary of its own.
        self.is_built = False  # of a variable whose values are now Pyomo's
        self.mentioned = False  # in an expression or a command, after which its kind must stay
        self.overrides: dict[Member, Any] = {}  # by the caller, and stronger than the files
        self.suffixes: dict[str, dict[Member, Any]] = {}
        self.suffix_formulas: dict[str, Node] = {}
        self.results: dict[Member, Results] = {}  # of the last solve that each key was in
        self.values: dict[Member, Any] = {}  # those worked out so far
        self.version = 0  # goes up whenever the values may have changed
        self.dependents: list[Entity] = []

    def label(self, key: Member) -> str:
        return self.name if key is None else f"{self.name}[{show(key)}]"

    def keys(self, scope: Scope) -> Iterator[Member]:
        return self.indexing.keys(scope) if self.indexing else iter((None,))

    def value(self, key: Member) -> Any:
        value = self.values.get(key)
        return self.workspace.resolve(self, key) if value is None else value

    def scope_of(self, key: Member) -> Scope:
        if self.is_discarded:
            raise Fault(f"{self.name} was removed by reset or delete after this command was read")
        scope: Scope = {ROW_KEY: key}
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
        raise NoData(f"no data for {self.noun} {self.label(key)}")

    def check(self, key: Member, value: Any, scope: Scope) -> None:
        """Hold a value to the conditions in the declaration."""

    def check_data(self) -> None:
        """Data may come in any order, so it is checked last."""
        if self.checked_version == self.version:
            return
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
        self.checked_version = self.version

    def assign(self, key: Member, value: Any, place: int) -> None:
        self.scope_of(key)
        if key in self.overrides:
            self._meet_override(key, place)
        self.given[key] = value
        self.data_places.pop(key, None)
        self.let_places[key] = place
        self.values.pop(key, None)
        self.changed()

    def receive(self, key: Member, value: Any, place: int) -> None:
        """As data, which is checked later, but in the place of any earlier value."""
        self.given[key] = value
        self.data_places[key] = place
        self.values.pop(key, None)
        self.changed()

    def _meet_override(self, key: Member, place: int) -> None:
        """The caller's value is that of the first solve. A script may go on from there."""
        if self.workspace.solves:
            del self.overrides[key]
        else:
            message = f"{self.name} keeps the caller's value until the first solve, not this one"
            self.workspace.note(message, place)

    def changed(self) -> None:
        """Forget whatever was computed from this entity."""
        self.version += 1
        self.workspace.revision += self.is_data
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
        for table in (self.given, self.data_places, self.values, self.results):
            table.clear()
        self.data_default = None
        self.changed()

    def discard(self) -> None:
        """Commands that were parsed earlier still refer to it, and must not use old values."""
        self.reset()
        self.is_discarded = True

    def has_formula(self) -> bool:
        return bool(self.definition or self.default) or self.data_default is not None


class Parameter(Entity):
    noun = "parameter"
    is_data = True
    integer = False
    binary = False
    conditions: tuple[tuple[str, Node], ...] = ()  # a relation or `in`, and its right side

    def value_in(self, key: Member, scope: Scope) -> Any:
        value = super().value_in(key, scope)
        if value is self.data_default and key not in self.given:
            self.check(key, value, scope)
        return value

    def check_data(self) -> None:
        if self.checked_version == self.version:
            return
        if not self._passes_as_a_whole(self.given | self.overrides):
            super().check_data()  # which finds the value at fault
        self.checked_version = self.version
        self.values |= self.given | self.overrides  # so that no use checks its key again

    def _passes_as_a_whole(self, values: dict[Member, Any]) -> bool:
        if not (self.indexing and all(type(node) is Constant for _, node in self.conditions)):
            return False
        with suppress(Fault):
            broken = (self._broken_condition(value, {}) for value in set(values.values()))
            return self.indexing.admits_all(values) and not any(broken)
        return False

    def check(self, key: Member, value: Any, scope: Scope) -> None:
        if broken := self._broken_condition(value, scope):
            raise Fault(f"{self.label(key)} = {show(value)} is not {broken}")

    def _broken_condition(self, value: Any, scope: Scope) -> str | None:
        if value != value:
            return None if self.workspace.allows_nan else "a number"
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
    is_data = True
    kind = SET
    dimension_is_known = False
    within: tuple[Node, ...] = ()
    is_ordered = False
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
    is_arc = False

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


class Coefficient(NamedTuple):
    variable: Variable
    indexing: Indexing | None
    key: Node  # of the row
    factor: Node
    sign: float
    place: int


class Row(Entity):
    """An objective or a constraint."""

    body: Node
    columns: list[Coefficient] | None = None  # the terms that the declarations of variables add


class Objective(Row):
    noun = "objective"
    maximise = False

    def value_in(self, key: Member, scope: Scope) -> Any:
        return self.body.evaluate(scope)


class Constraint(Row):
    noun = "constraint"
    is_node = False

    def value_in(self, key: Member, scope: Scope) -> Any:
        if key in self.results and key not in self.given:
            return self.results[key]("dual")
        return super().value_in(key, scope)

    def missing(self, key: Member) -> Any:
        return 0.0  # in an expression, a constraint stands for its dual value, which starts at 0
