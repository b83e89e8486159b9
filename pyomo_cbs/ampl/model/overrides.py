"""The caller's `params`, which take the place of whatever the files say."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

from pyomo_cbs.ampl.model.entities import Entity, Parameter, SetEntity
from pyomo_cbs.ampl.model.workspace import Workspace
from pyomo_cbs.ampl.syntax.faults import Fault, suggestion
from pyomo_cbs.ampl.syntax.nodes import SYMBOL
from pyomo_cbs.ampl.syntax.scanner import number, unquote
from pyomo_cbs.ampl.syntax.sets import Listed, Member, joined, parts

_SUBSCRIPTED = re.compile(r"(\w+)\[(.+)\]")
_SUBSCRIPT = re.compile(r"""\s*('[^']*'|"[^"]*"|[^,]*[^,\s])""")
_NAMES_SHOWN = 20


class Overrides:
    """A key of `params` is a name, or one element of an indexed entity: `cost['a',2]`."""

    def __init__(self, params: Mapping[str, Any]) -> None:
        self._by_name: dict[str, list[Any]] = {}
        self._applied: set[str] = set()
        for name, value in params.items():
            if element := _SUBSCRIPTED.fullmatch(str(name)):
                key = tuple(map(_subscript, _SUBSCRIPT.findall(element[2])))
                name, value = element[1], {key: value}
            self._by_name.setdefault(str(name), []).append(value)

    def apply(self, entity: Entity) -> None:
        if not isinstance(entity, (Parameter, SetEntity)):
            return
        self._applied.add(entity.name)
        for given in self._by_name.get(entity.name, ()):
            if hasattr(given, "items") != bool(entity.subscripts):
                needed = "a mapping from subscripts to values" if entity.subscripts else "one value"
                raise Fault(f"params must give {entity.name} {needed}")
            if not entity.subscripts:
                entity.overrides[None] = _value(entity, given)
                continue
            for key, value in given.items():
                entity.overrides[_member(entity, key, entity.subscripts)] = _value(entity, value)

    def check_names(self, workspace: Workspace, may_come_later: bool = False) -> None:
        """`may_come_later` spares a name that the text of the files seems to declare."""
        entities = workspace.entities.values()
        known = [entity.name for entity in entities if isinstance(entity, (Parameter, SetEntity))]
        for name in self._by_name:
            declaration = rf"\b(?:param|set)\s+{re.escape(name)}\b"
            if name not in self._applied and not (
                may_come_later and workspace.files.sources.hold(declaration)
            ):
                listing = ", ".join(known[:_NAMES_SHOWN]) + ", ..." * (len(known) > _NAMES_SHOWN)
                hint = suggestion(name, known) or f"; it has {listing or 'none'}"
                raise Fault(f"the model has no parameter {name!r}{hint}")


def _subscript(word: str) -> float | str:
    value = number(word)
    return unquote(word) if value is None else value


def _value(entity: Entity, value: Any) -> Any:
    if isinstance(entity, SetEntity):
        if isinstance(value, str) or not isinstance(value, Iterable):
            raise Fault(f"{entity.name} is a set, so params must list its members")
        return Listed(_member(entity, member, entity.dimension) for member in value)
    if isinstance(value, bool) and entity.kind is SYMBOL:  # it may have been meant as a word
        raise Fault(f"{entity.name} is symbolic, so give it a number or put {value} in quotes")
    if not isinstance(value, str) or entity.kind is SYMBOL:
        return _atom(entity, value)
    parsed = number(value.strip())
    if parsed is None:
        raise Fault(f"params gives {entity.name} the value {value!r}, which is not a number")
    return parsed


def _member(entity: Entity, member: Any, dimension: int) -> Member:
    if len(parts(member)) != dimension:
        raise Fault(f"params gives {entity.name} {member!r}, but it takes {dimension} component(s)")
    return joined([_atom(entity, part) for part in parts(member)])


def _atom(entity: Entity, value: Any) -> float | str:
    try:
        return str(value) if isinstance(value, str) else float(value)
    except (TypeError, ValueError, OverflowError):
        raise Fault(f"params gives {entity.name} {value!r}, not a number or a string") from None
