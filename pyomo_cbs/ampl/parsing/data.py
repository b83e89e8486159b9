"""Read the statements of a data section: lists, tables and slices."""

import re
from collections.abc import Callable
from itertools import compress, cycle, product
from typing import Any, NamedTuple

from pyomo_cbs.ampl.model.entities import Entity, SetEntity
from pyomo_cbs.ampl.model.problems import NamedProblem
from pyomo_cbs.ampl.model.workspace import Workspace
from pyomo_cbs.ampl.syntax.faults import Fault
from pyomo_cbs.ampl.syntax.nodes import SYMBOL
from pyomo_cbs.ampl.syntax.scanner import DATA, MODEL, Scanner, is_string, number, unquote
from pyomo_cbs.ampl.syntax.sets import Listed, Member, joined, show
from pyomo_cbs.ampl.syntax.splicing import Spliced

Template = list[Any]  # the components of a key, with None for each `*`

_NO_VALUE = "."
_STARTS = frozenset("_.+-")  # of a name, besides letters and digits
_CLOSERS = {"(": ")", "[": "]"}
_RANGE = re.compile(r"[0-9]*\.\.\w*")


class _Records(NamedTuple):
    labels: list[tuple]
    starts: list[int]  # the place of each record
    cells: list[float | str]  # of one record after the other
    places: list[int]  # of the cells


class DataStatement:
    def __init__(self, scanner: Scanner, workspace: Workspace) -> None:
        self._scanner = scanner
        self._workspace = workspace

    def read(self) -> None:
        scanner = self._scanner
        scanner.switch(DATA)
        if scanner.statement_holds("include"):
            scanner = self._scanner = Spliced(scanner, self._workspace.files)
        if scanner.advance() == "set":
            self._set()
        elif scanner.token in (":", "default"):
            self._columns()
        else:
            self._values()
        scanner.switch(MODEL)
        if scanner.token:  # the last statement of a file needs no semicolon
            scanner.expect(";")

    def _set(self) -> None:
        scanner = self._scanner
        place = scanner.place
        entity = self._entity(is_set=True)
        subscripts = self._template("]", entity.subscripts) if scanner.accept("[") else []
        if len(subscripts) != entity.subscripts or None in subscripts:
            raise Fault(f"{entity.name} takes {entity.subscripts} subscript(s)", place)
        members: dict[Member, None] = {}

        def cell(member: Member) -> None:
            if scanner.token not in ("+", "-"):
                raise scanner.unexpected("'+' or '-'")
            if scanner.token == "+":
                _add_member(entity, members, member, scanner.place)
            scanner.advance()

        template: Template = [None] * entity.dimension
        while self._more():
            start = scanner.place
            if self._starts_table():
                self._table(template, cell)
            elif scanner.accept("("):
                pattern = self._template(")", entity.dimension)
                if None in pattern:
                    template = pattern
                else:
                    _add_member(entity, members, joined(pattern), start)
            elif records := self._records(template.count(None), 0):
                _add_members(entity, members, _keys(template, records.labels), records.starts)
            else:
                _add_member(entity, members, self._key(template), start)
        _give(entity, joined(subscripts), Listed(members), place)

    def _values(self) -> None:
        """`param p := ...`, in any mixture of lists, slices and tables."""
        scanner = self._scanner
        entity = self._entity()
        if scanner.accept("default"):
            entity.data_default = self._value(entity)
        template: Template = [None] * entity.subscripts
        while self._more():
            if self._starts_table():
                self._table(template, lambda key: self._cell(entity, key), entity)
            elif scanner.accept("["):
                template = self._template("]", entity.subscripts)
            elif records := self._records(template.count(None), 1):
                _give_all(entity, _keys(template, records.labels), records.cells, records.places)
            else:
                self._cell(entity, self._key(template))

    def _columns(self) -> None:
        """`param: S: p q := ...`, with a column for each parameter. The rows may make a set."""
        scanner = self._scanner
        default_place = scanner.place
        default = self._atom() if scanner.accept("default") else None
        scanner.expect(":")
        place = scanner.place
        row_set = None
        if scanner.peek() == ":":
            row_set = self._entity(is_set=True)
            scanner.advance()
        columns = [self._entity()]
        while scanner.token not in (":=", "="):
            if not scanner.accept(","):
                columns.append(self._entity())
        width = columns[0].subscripts
        if any(entity.subscripts != width for entity in columns) or (
            row_set and (row_set.subscripts or row_set.dimension != width)
        ):
            raise Fault("the names in one table must have the same number of subscripts", place)
        if default is not None:
            for entity in columns:
                entity.data_default = _checked(entity, default, default_place)
        members: dict[Member, None] = {}
        template: Template = [None] * width
        while self._more():
            if scanner.accept("["):
                template = self._template("]", width)
                continue
            if records := self._records(template.count(None), count := len(columns)):
                keys = _keys(template, records.labels)
                if row_set:
                    _add_members(row_set, members, keys, records.starts)
                for i, entity in enumerate(columns):
                    _give_all(entity, keys, records.cells[i::count], records.places[i::count])
                continue
            start, key = scanner.place, self._key(template)
            if row_set:
                _add_member(row_set, members, key, start)
            for entity in columns:
                self._cell(entity, key)
        if row_set:
            _give(row_set, None, Listed(members), place)

    def _starts_table(self) -> bool:
        scanner = self._scanner
        return scanner.token == ":" or (scanner.token in _CLOSERS and self._at_transposition())

    def _at_transposition(self) -> bool:
        """Whether this is `(tr)`, rather than a slice or tuple that starts with a member `tr`."""
        scanner = self._scanner
        if scanner.peek() != "tr":
            return False
        start, opener = scanner.place, scanner.advance()
        scanner.advance()
        found = scanner.accept(_CLOSERS[opener]) and (opener == "(" or scanner.token == ":")
        scanner.rewind(start, DATA)
        return found

    def _table(
        self, template: Template, cell: Callable[[Member], None], parameter: Entity | None = None
    ) -> None:
        """Tables that follow each other. `(tr)` holds for them all."""
        scanner = self._scanner
        transposed = scanner.token != ":"
        if transposed:
            for _ in ("(", "tr", ")"):
                scanner.advance()
        while True:
            place = scanner.place
            scanner.accept(":")
            headings = self._headings()
            row_width = template.count(None) - len(headings[0])
            if row_width < 1:
                raise Fault("a table needs two free subscripts, for its rows and columns", place)
            while self._more() and scanner.token not in (":", "[", "("):
                if parameter and (records := self._records(row_width, len(headings))):
                    pairs = product(records.labels, headings)
                    labels = [b + a for a, b in pairs] if transposed else [a + b for a, b in pairs]
                    _give_all(parameter, _keys(template, labels), records.cells, records.places)
                    continue
                row = [self._atom() for _ in range(row_width)]
                for heading in headings:
                    cell(_filled(template, [*heading, *row] if transposed else [*row, *heading]))
            if scanner.token != ":":
                return

    def _headings(self) -> list[tuple]:
        """The labels of each column, which may take several lines that start with a colon."""
        scanner = self._scanner
        place = scanner.place
        lines = [[self._atom()]]
        while not (scanner.accept(":=") or scanner.accept("=")):
            if scanner.accept(":"):
                lines.append([])
            lines[-1].append(self._atom())
        if any(len(line) != len(lines[0]) for line in lines):
            raise Fault("the heading lines of this table differ in length", place)
        return list(zip(*lines, strict=True))

    def _template(self, closer: str, length: int) -> Template:
        scanner = self._scanner
        place = scanner.place
        template: Template = []
        while not scanner.accept(closer):
            if not scanner.accept(","):
                template.append(None if scanner.accept("*") else self._atom())
        if len(template) != length:
            raise Fault(f"expected {length} component(s) but found {len(template)}", place)
        return template

    def _records(self, width: int, count: int) -> _Records | None:
        """All the plain records that follow, each of `width` labels and `count` cells."""
        size = width + count
        words, places = self._scanner.records(size) if width else ([], [])
        if not words:
            return None
        known = {word: word if (x := number(word)) is None else x for word in set(words)}
        atoms = list(map(known.__getitem__, words))
        labels = list(zip(*(atoms[i::size] for i in range(width)), strict=True))
        is_cell = [False] * width + [True] * count
        cells, at = list(compress(atoms, cycle(is_cell))), list(compress(places, cycle(is_cell)))
        return _Records(labels, places[::size], cells, at)

    def _more(self) -> bool:
        while self._scanner.token in (",", ":=", "="):
            self._scanner.advance()
        return self._scanner.token not in (";", "")

    def _key(self, template: Template) -> Member:
        return joined([self._atom() if part is None else part for part in template])

    def _cell(self, entity: Entity, key: Member) -> None:
        scanner = self._scanner
        scanner.accept(",")
        if not scanner.accept(_NO_VALUE):
            place = scanner.place
            if scanner.token in (";", ""):
                raise Fault(f"the data ends before the value of {entity.label(key)}", place)
            _give(entity, key, self._value(entity), place)

    def _value(self, entity: Entity) -> float | str:
        place = self._scanner.place
        return _checked(entity, self._atom(), place)

    def _atom(self) -> float | str:
        scanner = self._scanner
        scanner.accept(",")
        token = scanner.token
        value = number(token)
        if value is None:
            self._check_name(token)
        scanner.advance()
        return unquote(token) if value is None else value

    def _check_name(self, token: str) -> None:
        """Almost any word can be a member, so two common slips would give another model."""
        scanner = self._scanner
        if not (token[:1].isalnum() or is_string(token) or token[:1] in _STARTS):
            raise scanner.unexpected("a number or a name")
        if ".." in token and _RANGE.fullmatch(token):
            advice = "list the members, or define the set in the model"
            raise Fault(f"data cannot hold a range such as {token[:40]}; {advice}", scanner.place)
        if token in ("set", "param", "var") and self._starts_statement():
            raise scanner.unexpected("';'")

    def _starts_statement(self) -> bool:
        scanner = self._scanner
        start = scanner.place
        scanner.advance()
        is_declared = scanner.advance() in self._workspace.entities
        found = is_declared and scanner.token in (":=", "=", ":", "[", "default")
        scanner.rewind(start, DATA)
        return found

    def _entity(self, is_set: bool = False) -> Entity:
        place = self._scanner.place
        entity = self._workspace.find(self._scanner.name(), place)
        if entity.name not in self._workspace.entities or isinstance(entity, NamedProblem):
            raise Fault(f"{entity.name} takes no data", place)
        if isinstance(entity, SetEntity) != is_set:
            wanted = "a set" if is_set else "a parameter or variable"
            raise Fault(f"{entity.name} is not {wanted}", place)
        if entity.definition:
            raise Fault(f"{entity.name} is defined in the model, so it takes no data", place)
        entity.values.clear()
        entity.changed()
        return entity


def _checked(entity: Entity, value: float | str, place: int) -> float | str:
    if isinstance(value, str) and entity.kind is not SYMBOL:
        raise Fault(f"expected a number for {entity.name} but found {show(value)}", place)
    return value


def _filled(template: Template, components: list[Any]) -> Member:
    free = iter(components)
    return joined([next(free) if part is None else part for part in template])


def _keys(template: Template, labels: list[tuple]) -> list[Member]:
    if len(template) == 1:
        return [label for (label,) in labels]
    if template.count(None) == len(template):
        return labels
    free = iter(zip(*labels, strict=True))
    columns = [next(free) if part is None else [part] * len(labels) for part in template]
    return list(zip(*columns, strict=True))


def _add_members(
    entity: Entity, members: dict[Member, None], new: list[Member], places: list[int]
) -> None:
    for member, place in zip(new, places, strict=True):
        _add_member(entity, members, member, place)


def _give_all(entity: Entity, keys: list[Member], cells: list[Any], places: list[int]) -> None:
    new = dict(zip(keys, cells, strict=True))
    is_plain = len(new) == len(keys) and str not in set(map(type, cells))
    if is_plain and not entity.updatable and entity.data_places.keys().isdisjoint(keys):
        entity.given.update(new)
        entity.data_places.update(zip(keys, places, strict=True))
        return
    for key, cell, place in zip(keys, cells, places, strict=True):
        if cell != _NO_VALUE:
            _give(entity, key, _checked(entity, cell, place), place)


def _add_member(entity: Entity, members: dict[Member, None], member: Member, place: int) -> None:
    if member in members:
        raise Fault(f"{show(member)} is listed twice in {entity.name}", place)
    members[member] = None


def _give(entity: Entity, key: Member, value: Any, place: int) -> None:
    if entity.updatable and key in entity.updatable:
        entity.updatable.remove(key)
    elif key in entity.data_places:
        raise Fault(f"{entity.label(key)} already has data", place)
    entity.given[key] = value
    entity.data_places[key] = place
