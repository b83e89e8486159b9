"""Move values between a declared table and the model."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from pyomo_cbs.ampl.commands import table_files
from pyomo_cbs.ampl.commands.arguments import each
from pyomo_cbs.ampl.commands.assignments import destination
from pyomo_cbs.ampl.commands.table_files import Cell, Layout, Sheet
from pyomo_cbs.ampl.model import suffixes
from pyomo_cbs.ampl.model.entities import Entity
from pyomo_cbs.ampl.model.references import Reference
from pyomo_cbs.ampl.model.workspace import Workspace
from pyomo_cbs.ampl.syntax.faults import Fault, Located, NoValue
from pyomo_cbs.ampl.syntax.indexing import Indexing
from pyomo_cbs.ampl.syntax.nodes import Dummy, Node, Scope
from pyomo_cbs.ampl.syntax.sets import Listed, Member, as_text, joined, parts, show


class Column(NamedTuple):
    label: Node
    entity: Entity | None  # None for an expression, which can only be written
    key: Node | None  # None where the subscripts are the keys of the row
    suffix: str | None
    value: Node | None
    direction: str
    place: int


@dataclass
class Declaration:
    name: str
    workspace: Workspace
    path: Path  # of the file that declares it
    indexing: Indexing | None
    place: int
    strings: list[Node] = field(default_factory=list)
    keys: list[tuple[Dummy | None, Node]] = field(default_factory=list)
    key_set: Reference | None = None  # which reading fills
    rows: Indexing | None = None  # which are written
    row_indexings: list[Indexing] = field(default_factory=list)
    columns: list[Any] = field(default_factory=list)  # of `Column`, and groups of them


class Table:
    """One member of a declaration, with the values of its dummies."""

    def __init__(self, declaration: Declaration, scope: Scope, key: Member = None) -> None:
        self._table = declaration
        self._scope = scope
        name = ".".join([declaration.name, *(map(as_text, parts(key)) if key is not None else ())])
        strings = [as_text(node.evaluate(scope)) for node in declaration.strings]
        self.layout: Layout = table_files.layout(name, strings)
        self._key_names = [as_text(label.evaluate(scope)) for _, label in declaration.keys]

    def _columns(self, unless: str) -> Iterator[tuple[str, Column, Scope]]:
        scope = dict(self._scope)
        for column in each(self._table.columns, scope):
            if column.direction != unless:
                yield as_text(column.label.evaluate(scope)), column, dict(scope)

    def _enter(self, key: Member, scope: Scope) -> None:
        table = self._table
        for (dummy, _), part in zip(table.keys, parts(key), strict=True):
            if dummy:
                scope[dummy] = part
        for indexing in (table.rows, *table.row_indexings):
            if indexing:
                scope.update(indexing.dummies_at(key))

    def _load(self) -> Sheet:
        files = self._table.workspace.files
        path = files.find(self.layout.file, self._table.path)
        text = files.text(path)
        wanted = self._key_names + [name for name, *_ in self._columns(unless="")]
        start = files.sources.add(path, text)
        sheet = table_files.parse(self.layout, text, start, wanted)
        if (place := sheet.place_of_totals()) is not None:
            message = f"the last row of {path.name} looks like totals, but is read as data"
            self._table.workspace.note(message, place)
        return sheet

    def _keyed(self, sheet: Sheet) -> dict[Member, tuple[int, list[Cell]]]:
        positions = [sheet.position(name) for name in self._key_names]
        rows: dict[Member, tuple[int, list[Cell]]] = {}
        for place, cells in sheet.rows:
            components = [cells[position] for position in positions]
            if None in components:
                name = self._key_names[components.index(None)]
                raise Fault(f"this row has no value in the key column {name}", place)
            if (key := joined(components)) in rows:
                raise Fault(f"the key {show(key)} is in this table twice", place)
            rows[key] = place, cells
        return rows

    def read(self) -> None:
        table = self._table
        sheet = self._load()
        rows = self._keyed(sheet)
        table.workspace.budget.spend(len(rows))
        if named := table.key_set:
            subscripts = named.key.evaluate(self._scope) if named.key else None
            named.entity.assign(subscripts, Listed(rows), table.place)
        for name, column, scope in self._columns(unless="OUT"):
            entity = column.entity
            if entity is None:
                raise Fault("an expression cannot be read from a table; mark it OUT", column.place)
            self._check_width(column)
            target = destination(table.workspace, entity, column.suffix, "read table", column.place)
            position = sheet.position(name)
            for key, (place, cells) in rows.items():
                if (value := cells[position]) is None:
                    continue
                self._enter(key, scope)
                with Located(place):
                    member = column.key.evaluate(scope) if column.key else key
                    if not target.is_symbolic:
                        value = sheet.number(value, entity.label(member))
                    if column.suffix:
                        target.assign(member, value)
                    else:  # as data, since the sets of its subscripts may be read later
                        entity.receive(member, value, place)

    def _check_width(self, column: Column) -> None:
        entity, width = column.entity, len(self._key_names)
        if entity and column.key is None and entity.subscripts != width:
            problem = f"{entity.name} takes {entity.subscripts} subscript(s)"
            raise Fault(f"{problem}, but the table has {width} key column(s)", column.place)

    def text(self) -> str:
        """What `write table` puts in the file. Columns that are only read stay as they are."""
        columns = list(self._columns(unless="IN"))
        keys = self._keys_to_write(columns)
        names = list(self._key_names)
        rows: dict[Member, dict[str, Cell]] = {}
        if len(columns) < len(list(self._columns(unless=""))):
            sheet = self._load()
            names = sheet.names + [name for name in names if name not in sheet.names]
            rows = {
                key: dict(zip(sheet.names, cells, strict=True))
                for key, (_, cells) in self._keyed(sheet).items()
            }
        names += [name for name, *_ in columns if name not in names]
        for key in keys:
            row = rows.setdefault(key, dict(zip(self._key_names, parts(key), strict=True)))
            for name, column, scope in columns:
                self._enter(key, scope)
                row[name] = _cell(self._table.workspace, column, key, scope)
        cells = [[row.get(name) for name in names] for row in rows.values()]
        return table_files.write(self.layout, names, cells, len(self._key_names))

    def _keys_to_write(self, columns: list[tuple[str, Column, Scope]]) -> list[Member]:
        table = self._table
        sources = [table.rows] if table.rows else table.row_indexings
        keys = dict.fromkeys(key for rows in sources for key in rows.keys(dict(self._scope)))
        for _, column, _ in columns:
            self._check_width(column)
            if column.entity and column.entity.indexing and column.key is None and not table.rows:
                keys.update(dict.fromkeys(column.entity.keys({})))
                sources = [*sources, column.entity.indexing]
        if not sources:
            keys = self._keys_from_subscripts(columns)
        return list(keys)

    def _keys_from_subscripts(self, columns: list[tuple[str, Column, Scope]]) -> dict[Member, None]:
        """Where no set gives the rows, they are those at which `cost[i,j]` exists."""
        dummies = [dummy for dummy, _ in self._table.keys]
        keys: dict[Member, None] = {}
        for _, column, _ in columns:
            subscripts = getattr(column.key, "operands", [column.key])
            if column.entity and all(dummy in subscripts for dummy in dummies):
                positions = [subscripts.index(dummy) for dummy in dummies]
                for member in map(parts, column.entity.keys({})):
                    keys[joined([member[position] for position in positions])] = None
                return keys
        problem = "nothing says which rows this table has; put `set ->` before its keys"
        raise Fault(problem, self._table.place)


def _cell(workspace: Workspace, column: Column, key: Member, scope: Scope) -> Cell:
    entity = column.entity
    if entity is None:
        assert column.value
        value = column.value.evaluate(scope)
        return value if value == value else None
    member = column.key.evaluate(scope) if column.key else key
    if entity.indexing and not entity.indexing.admits(member, {}):
        return None
    with Located(column.place):
        try:
            if column.suffix:
                value = suffixes.value(workspace, entity, column.suffix, member)
            else:
                value = entity.value(member)
        except NoValue as fault:
            value = workspace.unknown(fault, column.place)
    return value if value == value else None  # an empty cell stands for NaN
