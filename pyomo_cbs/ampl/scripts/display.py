"""Work out what `display` is to show. `layout` arranges it."""

import csv
import io
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import groupby
from typing import Any

from pyomo_cbs.ampl.commands.arguments import Group
from pyomo_cbs.ampl.commands.table_files import spreadsheet_text
from pyomo_cbs.ampl.model import suffixes
from pyomo_cbs.ampl.model.entities import Entity, SetEntity
from pyomo_cbs.ampl.model.references import Reference
from pyomo_cbs.ampl.scripts.layout import Layout, Series
from pyomo_cbs.ampl.scripts.numerals import numerals
from pyomo_cbs.ampl.scripts.output import Output
from pyomo_cbs.ampl.syntax.faults import Located
from pyomo_cbs.ampl.syntax.indexing import Indexing
from pyomo_cbs.ampl.syntax.nodes import SET, Dummy, Node, Scope
from pyomo_cbs.ampl.syntax.printf import quoted
from pyomo_cbs.ampl.syntax.sets import Members, parts

_PIECE = re.compile(r"""'[^'\n]*'|"[^"\n]*"|\w+|(?:\s|#[^\n]*|/\*.*?\*/)+|.""", re.DOTALL)


@dataclass
class Item:
    """An indexed entity as a whole, or else an expression."""

    source: str
    dummies: list[Dummy]  # of the indexing that repeats the command
    entity: Entity | None
    suffix: str | None
    node: Node | None
    place: int

    @property
    def is_set(self) -> bool:
        return (self.entity or self.node).kind is SET  # type: ignore[union-attr]

    def label(self, scope: Scope, dummies: list[Dummy]) -> str:
        """As it was written, on one line, and with the values of these dummies."""
        values = {dummy.name: quoted(scope[dummy], always=True) for dummy in dummies}
        pieces = _PIECE.findall(self.source)
        words = [" " if p[0].isspace() or p[0] == "#" or p[:2] == "/*" else p for p in pieces]
        if len("".join(words).strip()) == len(words[0]):  # a dummy alone keeps its name
            return words[0]
        return "".join(values.get(word, word) for word in words).strip()


def text(output: Output, command: str, items: list[Any], scope: Scope) -> str:
    workspace = output.workspace
    series = [
        each
        for item, indexings in _flattened(items, ())
        for each in _series(output, item, indexings, scope)
    ]
    layout = Layout(workspace)
    blocks = []
    for (dimension, is_set), alike in groupby(series, lambda s: (len(s.orders), s.is_set)):
        run = list(alike)
        if is_set:
            blocks += [layout.members(each.label, each.values[()]) for each in run]
        elif command != "display":
            blocks.append(_as_csv(output, command, run, layout))
        else:
            blocks.append(layout.table(run) if dimension else layout.scalars(run))
    return "".join(blocks)


def _flattened(items: list[Any], around: tuple) -> Iterator[tuple[Item, tuple[Indexing, ...]]]:
    for item in items:
        if isinstance(item, Group):
            yield from _flattened(item.items, (*around, item.indexing) if item.indexing else around)
        else:
            yield item, around


def _keys(indexings: tuple[Indexing, ...], scope: Scope) -> Iterator[tuple]:
    if not indexings:
        yield ()
        return
    for first in indexings[0].keys(scope):
        for rest in _keys(indexings[1:], scope):
            yield rest if first is None else parts(first) + rest


def _series(
    output: Output, item: Item, indexings: tuple[Indexing, ...], scope: Scope
) -> Iterator[Series]:
    entity, values = item.entity, {}
    with Located(item.place):
        for outer in _keys(indexings, scope):
            if item.node and item.is_set:
                dummies = item.dummies + [d for indexing in indexings for d in indexing.dummies]
                yield Series(item.label(scope, dummies), {(): item.node.evaluate(scope)}, [], True)
            elif item.node:
                values[outer] = output.shown(partial(item.node.evaluate, scope), item.place)
            elif entity:
                for key in _keys_with_values(entity):
                    if item.is_set:
                        label = f"{entity.name}[{','.join(map(quoted, parts(key)))}]"
                        yield Series(label, {(): entity.value(key)}, [], True)
                    else:
                        get = (
                            partial(suffixes.value, output.workspace, entity, item.suffix)
                            if item.suffix
                            else entity.value
                        )
                        values[outer + parts(key)] = output.shown(partial(get, key), item.place)
        if not item.is_set:
            every = [*indexings, *([entity.indexing] if entity and entity.indexing else [])]
            orders = [order for indexing in every for order in _orders(indexing)]
            yield Series(item.label(scope, item.dummies), values, orders, False)


def _keys_with_values(entity: Entity) -> list[Any]:
    """The members of a parameter or set that were never given a value are left out."""
    keys = list(entity.keys({}))
    if not entity.is_data:
        return keys
    entity.check_data()
    return [k for k in keys if entity.has_formula() or k in entity.given or k in entity.overrides]


def _orders(indexing: Indexing) -> Iterator[Members | None]:
    """For each subscript, the ordered set that it runs over. The others are sorted."""
    for factor in indexing.factors:
        named = factor.over.operand
        is_plain = isinstance(named, Reference) and named.key is None and factor.dimension == 1
        entity = named.entity if isinstance(named, Reference) else None
        if is_plain and isinstance(entity, SetEntity) and entity.is_ordered:
            yield entity.value(None)
        else:
            yield from [None] * factor.dimension


def _as_csv(output: Output, command: str, series: list[Series], layout: Layout) -> str:
    numeral = numerals(output.workspace, "csvdisplay")
    keys, dimension = layout.sorted_keys(series), len(series[0].orders)
    file = io.StringIO()
    writer = csv.writer(file, lineterminator="\n")
    if command == "_display":
        file.write(f"_display {dimension} {len(series)} {len(keys)}\n")
    elif output.workspace.number_option("csvdisplay_header"):
        indices = [f"index{n}" for n in range(1, dimension + 1)]
        writer.writerow(indices + [spreadsheet_text(each.label) for each in series])
    for key in keys:
        cells = [*key, *(each.values.get(key) for each in series)]
        writer.writerow(numeral(c) if isinstance(c, float) else spreadsheet_text(c) for c in cells)
    return file.getvalue()
