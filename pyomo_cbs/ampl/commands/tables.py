"""Parse the `table` declaration."""

from collections.abc import Callable
from typing import Any

from pyomo_cbs.ampl.commands.arguments import Group
from pyomo_cbs.ampl.commands.context import Commands, Reader
from pyomo_cbs.ampl.commands.control import Command, nothing
from pyomo_cbs.ampl.commands.table_transfer import Column, Declaration, Table
from pyomo_cbs.ampl.model import suffixes
from pyomo_cbs.ampl.model.entities import Entity, Objective, SetEntity
from pyomo_cbs.ampl.model.references import Reference, SuffixReference
from pyomo_cbs.ampl.syntax import nodes
from pyomo_cbs.ampl.syntax.faults import Fault, Located, suggestion
from pyomo_cbs.ampl.syntax.indexing import Factor, Indexing
from pyomo_cbs.ampl.syntax.infix import Level
from pyomo_cbs.ampl.syntax.nodes import SYMBOL, Dummy, Node, Scope
from pyomo_cbs.ampl.syntax.scanner import is_name, is_string, unquote
from pyomo_cbs.ampl.syntax.sets import joined, show

_DIRECTIONS = ("IN", "OUT", "INOUT")
_AFTER_A_NAME = frozenset({",", ";", "~", ")", ">", *_DIRECTIONS})


def _table(commands: Commands, keyword: str) -> Command:
    scanner, parser, workspace = commands.scanner, commands.parser, commands.workspace
    place, name = scanner.place, scanner.name()
    indexing = parser.indexing() if scanner.token == "{" else None
    table = Declaration(name, workspace, commands.path, indexing, place)
    direction = _direction(commands, "INOUT")
    table.strings = _strings(commands)
    scanner.expect(":")
    first = table.strings[0] if table.strings else None
    is_mathprog = isinstance(first, nodes.Constant) and first.value == "CSV"
    if is_mathprog and direction == "OUT":
        raise Fault("GNU MathProg's form of an OUT table is not supported", place)
    _keys(commands, table, direction)
    while scanner.accept(","):
        table.columns.append(_data(commands, direction, table))
    scanner.end_command()
    workspace.tables[name] = table
    if is_mathprog:
        commands.reaches_far()  # such a table is read at once
        return lambda scope: Table(table, dict(scope)).read()
    return nothing


def _direction(commands: Commands, default: str) -> str:
    return commands.scanner.advance() if commands.scanner.token in _DIRECTIONS else default


def _strings(commands: Commands) -> list[Node]:
    strings = []
    while commands.scanner.token != ":":
        strings.append(_label(commands, bare=False))
        commands.scanner.accept(",")
    return strings


def _label(commands: Commands, bare: bool = True) -> Node:
    """A string, an expression in brackets, or the name of a column."""
    scanner = commands.scanner
    place = scanner.place
    if scanner.accept("("):
        node = nodes.atom(commands.parser.expression())
        scanner.expect(")")
        return node
    if not bare and not is_string(scanner.token):
        return nodes.atom(commands.parser.expression(Level.CONCATENATION))
    if not (is_string(scanner.token) or is_name(scanner.token)):
        raise scanner.unexpected("the name of a column")
    return nodes.literal(unquote(scanner.advance()), place, SYMBOL)


def _keys(commands: Commands, table: Declaration, direction: str) -> None:
    """`SET <- [A, B]`, `{i in I} -> [A]` or `[i ~ A]`."""
    scanner, parser = commands.scanner, commands.parser
    place = scanner.place
    if scanner.token != "[":
        rows = _key_set(commands)
        if scanner.accept("<"):
            scanner.expect("-")
            direction = "IN"
        elif scanner.token in ("->", "<->"):
            direction = "OUT" if scanner.advance() == "->" else "INOUT"
        else:
            direction = _direction(commands, direction)
        table.rows = rows if direction != "IN" else None
        if direction != "OUT":
            named = rows.factors[0].over.operand if len(rows.factors) == 1 else None
            if not (isinstance(named, Reference) and isinstance(named.entity, SetEntity)):
                raise Fault("only a declared set can be read from the keys of a table", place)
            if named.entity.definition:
                raise Fault(f"{named.entity.name} is defined in the model; write ->", place)
            table.key_set = named
    scanner.expect("[")
    while not table.keys or scanner.accept(","):
        dummy = None
        if scanner.peek() == "~":
            place, name = scanner.place, scanner.name()
            dummy = parser.dummies.get(name) or Dummy(name, place)
            scanner.advance()
        elif is_name(scanner.token) and not (
            scanner.token in commands.workspace.entities or scanner.token in parser.dummies
        ):
            dummy = Dummy(scanner.token, scanner.place)  # a key column's name is its dummy too
        table.keys.append((dummy, _label(commands)))
        if dummy:
            parser.dummies = parser.dummies | {dummy.name: dummy}
    scanner.expect("]")
    _direction(commands, direction)
    for over in (table.rows, table.key_set):
        if over is not None and over.dimension != len(table.keys):
            problem = f"the set has {over.dimension} dimension(s), but the table has"
            raise Fault(f"{problem} {len(table.keys)} key column(s)", place)


def _key_set(commands: Commands) -> Indexing:
    parser, place = commands.parser, commands.scanner.place
    if commands.scanner.token == "{":
        return parser.indexing()
    factor = Factor(parser.set_expression(), [], {})
    return Indexing([factor], None, commands.workspace.budget, place)


def _data(commands: Commands, direction: str, table: Declaration) -> Any:
    """A column; or `{indexing} < columns >`; or `{indexing} (columns)`, which gives the rows."""
    scanner, parser = commands.scanner, commands.parser
    if scanner.token != "{":
        return _column(commands, direction)
    with parser.nested():
        indexing = parser.indexing()
        closer = ">" if scanner.token == "<" else ")" if scanner.token == "(" else None
        if closer:
            scanner.advance()
        items = [_data(commands, direction, table)]
        while closer and scanner.accept(","):
            items.append(_data(commands, direction, table))
        if closer:
            scanner.expect(closer)
    if closer == ">":
        return Group(indexing, items)
    if indexing.dimension != len(table.keys):
        raise Fault("this indexing needs one dimension for each key column", indexing.place)
    table.row_indexings.append(indexing)
    return Group(None, items)


def _column(commands: Commands, direction: str) -> Column:
    scanner, parser = commands.scanner, commands.parser
    place = scanner.place
    entity, suffix = parse_whole_entity(commands, _AFTER_A_NAME)
    value: Node | None = None
    key: Node | None = None
    if entity is None:
        value = nodes.atom(parser.expression(Level.UNION))
        reference = value.reference if isinstance(value, SuffixReference) else value
        if isinstance(reference, Reference):
            entity, key = reference.entity, reference.key or nodes.Constant(None, place)
            suffix = value.suffix if isinstance(value, SuffixReference) else None
    text = "".join(commands.workspace.files.sources.text(place, scanner.place).split())
    label = _label(commands) if scanner.accept("~") else nodes.literal(text, place, SYMBOL)
    direction = _direction(commands, direction)
    is_derived = entity is None or entity.definition or isinstance(entity, Objective)
    if direction == "INOUT" and (is_derived or suffix not in (None, *commands.workspace.suffixes)):
        direction = "OUT"
    return Column(label, entity, key, suffix, value, direction, place)


def parse_whole_entity(commands: Commands, ends: frozenset[str]) -> tuple[Any, str | None]:
    """An indexed name with no subscripts, perhaps with a suffix; or else None, and pass nothing."""
    scanner, workspace = commands.scanner, commands.workspace
    place, name = scanner.place, scanner.token
    entity: Entity | None = workspace.entities.get(name) or workspace.built_in.get(name)
    if entity is None or not entity.subscripts or name in commands.parser.dummies:
        return None, None
    scanner.advance()
    suffix = scanner.name() if scanner.accept(".") else None
    if scanner.token not in ends:
        if scanner.starts_line() and commands.is_keyword(scanner.token):
            raise scanner.unexpected("';'")
        scanner.rewind(place)
        return None, None
    if suffix:
        with Located(place):
            suffixes.check_name(workspace, entity, suffix)
    return entity, suffix


def parse_transfer(commands: Commands) -> Callable[[Scope], Table]:
    """What follows `read` or `write`: `table name[subscripts];`."""
    scanner, tables = commands.scanner, commands.workspace.tables
    scanner.expect("table")
    place, name = scanner.place, scanner.name()
    if name not in tables:
        raise Fault(f"the table {name} is not declared{suggestion(name, tables)}", place)
    table: Declaration = tables[name]
    subscripts: list[Node] = []
    if scanner.accept("["):
        while not subscripts or scanner.accept(","):
            subscripts.append(nodes.atom(commands.parser.expression()))
        scanner.expect("]")
    scanner.end_command()
    indexing = table.indexing
    if len(subscripts) != (indexing.dimension if indexing else 0):
        raise Fault(
            f"the table {name} takes {indexing.dimension if indexing else 0} subscript(s)", place
        )

    def choose(scope: Scope) -> Table:
        own = dict(scope)
        key = joined([node.evaluate(scope) for node in subscripts])
        if indexing and not indexing.admits(key, own):
            raise Fault(f"{show(key)} is outside the index set of the table {name}", place)
        return Table(table, own, key)

    return choose


READERS: dict[str, Reader] = {"table": _table}
