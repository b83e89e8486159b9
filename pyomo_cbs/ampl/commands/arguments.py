"""Lists of arguments, any of which may be indexed or be a list in brackets."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

from pyomo_cbs.ampl.parsing.parser import Parser
from pyomo_cbs.ampl.syntax.indexing import Indexing
from pyomo_cbs.ampl.syntax.nodes import Scope

ENDS = frozenset({",", ";", ")", "}", ">", ">>", "<", ""})  # what may follow an argument
_AFTER_A_SET = ENDS | {"union", "inter", "diff", "symdiff", "cross", "within"}

Leaf = Callable[[bool], Any]  # parses one plain argument, given whether it is within brackets


@dataclass
class Group:
    indexing: Indexing | None
    items: list[Any]


def arguments(parser: Parser, leaf: Leaf, bracketed: bool = False) -> list[Any]:
    items = [_argument(parser, leaf, bracketed)]
    while parser.scanner.accept(","):
        items.append(_argument(parser, leaf, bracketed))
    return items


def _argument(parser: Parser, leaf: Leaf, bracketed: bool) -> Any:
    scanner = parser.scanner
    with parser.nested():
        if scanner.token == "{" and scanner.after_brackets() not in _AFTER_A_SET:
            return Group(parser.indexing(), [_argument(parser, leaf, bracketed)])
        if scanner.token == "(" and scanner.after_brackets() in ENDS:
            scanner.advance()
            items = arguments(parser, leaf, bracketed=True)
            scanner.expect(")")
            return Group(None, items)
        return leaf(bracketed)


def each(items: Iterable[Any], scope: Scope) -> Iterator[Any]:
    """Each plain argument in turn, with the dummies around it set in `scope`."""
    for item in items:
        if isinstance(item, Group):
            for _ in item.indexing.keys(scope) if item.indexing else (None,):
                yield from each(item.items, scope)
        else:
            yield item
