"""Names that are worked out at each use, such as `_var[j]` for the j-th variable."""

from collections.abc import Callable, Iterator
from typing import Any

from pyomo_cbs.ampl.model.entities import (
    Constraint,
    Entity,
    Objective,
    Variable,
)
from pyomo_cbs.ampl.model.workspace import Workspace
from pyomo_cbs.ampl.syntax.indexing import Factor, Indexing
from pyomo_cbs.ampl.syntax.nodes import SET, SYMBOL, Operation, Remembered
from pyomo_cbs.ampl.syntax.relations import Complements, is_algebraic
from pyomo_cbs.ampl.syntax.sets import Member, Range

# The word in `_nvars`, `_varname` and `_var`; the kind of entity, and which of them are listed.
KINDS: dict[str, tuple[type[Entity], Callable[[Any], bool]]] = {
    "var": (Variable, lambda entity: True),
    "obj": (Objective, lambda entity: True),
    "con": (Constraint, lambda entity: is_algebraic(entity.body)),
    "logcon": (Constraint, lambda entity: not is_algebraic(entity.body)),
    "ccon": (Constraint, lambda entity: isinstance(entity.body, Complements)),
}


class _Forgetful(dict[Member, Any]):
    def get(self, key: Member, default: Any = None) -> Any:
        return default


class Computed(Entity):
    """A name whose value is worked out at each use."""

    noun = "built-in name"
    kind = SYMBOL

    def __init__(
        self,
        workspace: Workspace,
        name: str,
        function: Callable[[Member], Any],
        indexing: Indexing | None = None,
    ) -> None:
        super().__init__(workspace, name, indexing, 0)
        self._function = function
        self.values = _Forgetful()

    def compute(self, key: Member) -> Any:
        self.scope_of(key)
        return self._function(key)


class Listing:
    """The members of all entities of one kind, numbered from 1 in the order of declaration."""

    def __init__(self, workspace: Workspace, word: str, only_active: bool) -> None:
        self.workspace = workspace
        self.kind, self._is_listed = KINDS[word]
        self._only_active = only_active
        self._revision = -1
        self._members: list[tuple[Entity, Member]] = []
        self._numbers: dict[tuple[Entity, Member], float] = {}
        numbers = Operation("..", lambda: Range(1, self.count(None)), [], 0).giving(SET)
        factor = Factor(Remembered(numbers, (), (), is_random=True), [], {})
        self.indexing = Indexing([factor], None, workspace.budget, 0)

    def members(self) -> list[tuple[Entity, Member]]:
        if self._revision != self.workspace.revision:
            self._members, self._revision = list(self._list()), self.workspace.revision
            self._numbers.clear()
        return self._members

    def number(self, entity: Entity, key: Member) -> float:
        """0 for a member that is not listed."""
        members = self.members()
        if not self._numbers:
            self._numbers = {member: float(number) for number, member in enumerate(members, 1)}
        return self._numbers.get((entity, key), 0.0)

    def _list(self) -> Iterator[tuple[Entity, Member]]:
        problem = self.workspace.problem
        for entity in list(self.workspace.entities.values()):
            if not (isinstance(entity, self.kind) and self._is_listed(entity)):
                continue
            if not self._only_active:
                yield from ((entity, key) for key in entity.keys({}))
            elif not (entity.definition or problem.holds_all(entity)):
                is_held = problem.test(entity)
                yield from ((entity, key) for key in entity.keys({}) if not is_held(key))

    def count(self, _: Member) -> float:
        return float(len(self.members()))

    def name(self, number: Member) -> str:
        entity, key = self.members()[int(number) - 1]
        return entity.label(key)


class Synonym(Computed):
    """`_var[j]`, `_con[i]` or `_obj[i]`, which stands for a member of a declared entity."""

    def __init__(self, name: str, listing: Listing) -> None:
        super().__init__(listing.workspace, name, self._value, listing.indexing)
        self._listing = listing
        self.stands_for, self.number = listing.kind, listing.number

    def target(self, number: Member) -> tuple[Entity, Member]:
        self.scope_of(number)
        return self._listing.members()[int(number) - 1]

    def _value(self, number: Member) -> Any:
        entity, key = self.target(number)
        return entity.value(key)

    def assign(self, key: Member, value: Any, place: int) -> None:
        entity, key = self.target(key)
        entity.assign(key, value, place)
