"""The names of a model's variables and rows, as Pyomo gives them but in a fraction of its time."""

from collections.abc import Sequence
from numbers import Real
from typing import Any

from pyomo.core.base.component_namer import index_repr, name_repr
from pyomo.core.kernel.base import ICategorizedObject


class Names:
    """Pyomo works out a component's name, and how to quote a label, again for each member."""

    def __init__(self) -> None:
        # Of indexed components, by the id of the weak reference that their members hold.
        self._components: dict[int, str] = {}
        self._alive: list[Any] = []
        self._labels: dict[str, str] = {}

    def of(self, item: Any) -> str:
        component = self._components.get(id(getattr(item, "_component", None)))
        if component is None:
            return self._of_first(item)
        index = item._index
        if type(index) is int:
            return f"{component}[{index}]"
        if type(index) is tuple and len(index) > 1:
            return f"{component}[{','.join(map(self._label, index))}]"
        return f"{component}[{self._label(index)}]"

    def _of_first(self, item: Any) -> str:
        if isinstance(item, ICategorizedObject):
            return item.name or f"<{type(item).__name__}>"  # it lies in no block
        component = item.parent_component()
        if component is item or component is None:
            return item.name
        name = component.name
        if (reference := getattr(item, "_component", None)) is not None:
            self._alive.append(reference)
            self._components[id(reference)] = name
        return name + index_repr(item.index())

    def _label(self, part: Any) -> str:
        if type(part) is int:
            return str(part)
        if type(part) is not str:
            return name_repr(part)
        if part not in self._labels:
            self._labels[part] = name_repr(part)
        return self._labels[part]


def listed(names: Sequence[str], most: int = 5) -> str:
    """As in "a, b and c", or "a, b and 7 more"."""
    more = len(names) - most
    *first, last = names if more <= 1 else [*names[:most], f"{more:,} more"]
    return f"{', '.join(first)} and {last}" if first else last


def printable(text: str) -> str:
    """A name from a file must not move the cursor or colour the terminal."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def names_in(domain: Any) -> tuple[Any, ...]:
    """The members of a domain of names, in an order that does not depend on the Set's.

    Numbers may be among them. It is empty for any other domain.
    """
    if not domain.isfinite() or domain.ctype.__name__ == "RangeSet":
        return ()
    members = list(domain)
    if any(isinstance(x, str) for x in members) and all(isinstance(x, str | Real) for x in members):
        return tuple(sorted(members, key=lambda x: (isinstance(x, str), x)))
    return ()
