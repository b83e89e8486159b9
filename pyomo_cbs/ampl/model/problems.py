"""Named problems: which variables are free, which rows count, and the options that go with them."""

from collections.abc import Callable
from typing import Any, NamedTuple

from pyomo_cbs.ampl.model.entities import Entity, Results
from pyomo_cbs.ampl.syntax.indexing import Indexing
from pyomo_cbs.ampl.syntax.nodes import Node, Scope
from pyomo_cbs.ampl.syntax.sets import Member

_ALWAYS: dict[bool, Callable[[Member], bool]] = {False: lambda key: False, True: lambda key: True}


class Item(NamedTuple):
    """An entry in the declaration of a problem. Without a key it means the whole entity."""

    indexings: tuple[Indexing, ...]
    entity: Entity
    key: Node | None


class Problem:
    """A variable that is held is fixed, and a row dropped. What is not mentioned is held."""

    def __init__(self, name: str, options: dict[str, str], scope: Scope | None = None) -> None:
        self.name = name
        self.options = options
        self.results: Results | None = None
        self.row_results: dict[tuple[Any, Member], Results] = {}  # that its last solve gave
        self._scope = scope or {}
        self._items: dict[Entity, list[Item]] = {}
        self._whole: dict[Entity, bool] = {}  # which holds for members that come later too
        self._single: dict[Entity, dict[Member, bool]] = {}
        self._listed: dict[Entity, tuple[int, set[Member]]] = {}  # with its revision

    def add(self, item: Item) -> None:
        self._items.setdefault(item.entity, []).append(item)

    def hold(self, entity: Entity, held: bool) -> None:
        self._whole[entity] = held
        if self._single:
            self._single.pop(entity, None)

    def hold_member(self, entity: Entity, key: Member, held: bool) -> None:
        entity.scope_of(key)
        self._single.setdefault(entity, {})[key] = held

    def mentions(self, entity: Entity) -> bool:
        return entity in self._whole or entity in self._items or entity in self._single

    def holds_all(self, entity: Entity) -> bool:
        """True only where that is plain without the entity's data."""
        whole = self._whole.get(entity, entity not in self._items)
        return whole and all(self._single.get(entity, {}).values())

    def holds_none(self, entity: Entity) -> bool:
        """The same, for none of its members."""
        return self._whole.get(entity) is False and not any(self._single.get(entity, {}).values())

    def test(self, entity: Entity) -> Callable[[Member], bool]:
        """What tells whether a member of the entity is held."""
        if not (self._single or self._items):  # as in most models
            return _ALWAYS[self._whole.get(entity, True)]
        single = self._single.get(entity, {})
        items = self._items.get(entity, ())
        whole = self._whole.get(entity, None if items else True)
        if whole is None and any(item.key is None and not item.indexings for item in items):
            whole = False
        if whole is not None:
            return lambda key: single.get(key, whole)
        listed = self._members(entity)
        return lambda key: single.get(key, key not in listed)

    def _members(self, entity: Entity) -> set[Member]:
        """Worked out again when the data changes, since the sets in the items may grow."""
        revision = entity.workspace.revision
        if entity not in self._listed or self._listed[entity][0] != revision:
            members: set[Member] = set()
            for item in self._items[entity]:
                _collect(item, item.indexings, dict(self._scope), members)
            self._listed[entity] = revision, members
        return self._listed[entity][1]


def _collect(item: Item, indexings: tuple[Indexing, ...], scope: Scope, keys: set[Member]) -> None:
    if indexings:
        for _ in indexings[0].keys(scope):
            _collect(item, indexings[1:], scope, keys)
    elif item.key is None:
        keys.update(item.entity.keys({}))
    else:
        key = item.key.evaluate(scope)
        item.entity.scope_of(key)
        keys.add(key)


class NamedProblem(Entity):
    """The declaration of a problem, or of an indexed family of them."""

    noun = "problem"
    items: tuple[Item, ...] = ()
    options: dict[str, str]  # which each member starts from
    shares_options = False

    def member(self, key: Member) -> Problem:
        scope = self.scope_of(key)
        if key not in self.given:
            options = self.options if self.shares_options else dict(self.options)
            problem = self.given[key] = Problem(self.label(key), options, scope)
            for item in self.items:
                problem.add(item)
        return self.given[key]

    def check_data(self) -> None:
        pass

    def compute(self, key: Member) -> Any:
        return self.member(key).name
