"""Parse the declarations of sets, parameters, variables, objectives and constraints."""

import logging
from collections.abc import Callable
from typing import Any

from pyomo_cbs.ampl.model.columns import add_coefficient, to_come
from pyomo_cbs.ampl.model.entities import (
    Coefficient,
    Constraint,
    Entity,
    Objective,
    Parameter,
    Row,
    SetEntity,
    Variable,
)
from pyomo_cbs.ampl.model.workspace import Workspace
from pyomo_cbs.ampl.parsing.expressions import RESERVED
from pyomo_cbs.ampl.parsing.parser import Parser
from pyomo_cbs.ampl.syntax.faults import Fault
from pyomo_cbs.ampl.syntax.infix import RELATIONS, Level, check_dimension
from pyomo_cbs.ampl.syntax.nodes import (
    SYMBOL,
    Chain,
    Comparison,
    Constant,
    Node,
    a_set,
    atom,
    fixed,
    numeric,
)
from pyomo_cbs.ampl.syntax.relations import Complements
from pyomo_cbs.ampl.syntax.scanner import is_string, unquote

logger = logging.getLogger(__name__)

KEYWORDS = frozenset(
    {"set", "param", "var", "minimize", "maximize", "subject", "subj", "s.t.", "node", "arc"}
)
_COLUMN_WORDS = frozenset({"coeff", "cover", "obj", "from", "to"})


def declare(parser: Parser, again: bool = False) -> Entity:
    """Parse a declaration. One with no keyword is a constraint."""
    scanner, workspace = parser.scanner, parser.workspace
    has_keyword = scanner.token in KEYWORDS and not (
        scanner.token in ("node", "arc") and scanner.peek() in (":", "{")
    )
    keyword = scanner.advance() if has_keyword else "s.t."
    if keyword in ("subject", "subj"):
        scanner.expect("to")
    place, name = scanner.place, scanner.name()
    old = workspace.find(name, place) if again else None
    if old is None or name not in workspace.entities:
        check_new_name(workspace, name, place)
    alias = unquote(scanner.advance()) if is_string(scanner.token) else ""
    kind, read_rest = _DECLARATIONS.get(keyword, (Constraint, _constraint))
    # GNU MathProg lets a set or parameter that follows the solve use the values of variables.
    parser.takes_levels = workspace.is_past_solve and keyword in ("set", "param")
    parser.symbolic = not parser.takes_levels
    with parser.nested():
        indexing = parser.indexing() if scanner.token == "{" else None
        entity = kind(workspace, name, indexing, place)
        shape = old and _shape(old)
        entity = workspace.entities[name] = _in_place_of(old, entity) if old else entity
        parser.row = entity if isinstance(entity, Row) else None
        try:
            read_rest(parser, entity)
        except Fault:
            del workspace.entities[name]
            raise
    parser.symbolic, parser.takes_levels, parser.row = False, False, None
    if old and shape != _shape(entity) and _users(old):
        raise Fault(f"{name} is in use, so it must keep its kind and its subscripts", place)
    entity.alias, entity.end = alias, scanner.place
    if isinstance(entity, Objective):
        entity.maximise = keyword == "maximize"
    if parser.mentions:
        entity.uses = tuple([m for m in dict.fromkeys(parser.mentions) if isinstance(m, Entity)])
    if not isinstance(entity, Constraint):
        for used in entity.uses:
            used.dependents.append(entity)
    if not entity.is_data and entity is not old:
        workspace.problem.hold(entity, False)
    workspace.revision += 1
    return entity


def check_new_name(workspace: Workspace, name: str, place: int) -> None:
    if name in RESERVED:
        raise Fault(f"{name} is a reserved word", place)
    if name in workspace.entities:
        raise Fault(f"{name} is already declared, as a {workspace.entities[name].noun}", place)


def _shape(entity: Entity) -> tuple:
    return type(entity), entity.subscripts, entity.kind, entity.dimension


def _in_place_of(old: Entity, new: Entity) -> Entity:
    """Other declarations refer to the old object, so it takes on the new declaration."""
    if type(old) is not type(new):
        old.discard()
        return new
    old.changed()
    new.dependents, new.version = old.dependents, old.version + 1
    if isinstance(old, Row) and old.columns is not None:
        raise Fault(f"{old.name} has column-wise terms, so it cannot be declared again", new.place)
    old.__dict__ = new.__dict__
    return old


def _users(entity: Entity) -> list[Entity]:
    others = entity.workspace.entities.values()
    return [other for other in others if other is not entity and entity in other.uses]


def remove(entity: Entity, place: int, with_users: bool) -> None:
    """`delete`, or `purge` if what uses the entity is to go too."""
    workspace = entity.workspace
    users = _users(entity)
    if users and not with_users:
        problem = f"{entity.name} cannot be deleted, since {users[0].name} uses it"
        raise Fault(f"{problem}; purge deletes both", place)
    if workspace.entities.pop(entity.name, None):
        entity.discard()
        workspace.revision += 1
        for user in users:
            remove(user, place, with_users)


def _attributes(parser: Parser, entity: Any, read_one: Callable[[Parser, Any], bool]) -> None:
    scanner = parser.scanner
    while scanner.token != ";":
        if scanner.token == ",":
            scanner.advance()
        elif not read_one(parser, entity):
            raise scanner.unexpected(f"';' or an attribute of {entity.noun} {entity.name}")
    scanner.advance()


def _formula(parser: Parser, entity: Entity, read: Callable[[], Node], defines: bool) -> None:
    if entity.definition or entity.default:
        raise Fault(f"{entity.name} is given a value twice", parser.scanner.place)
    parser.scanner.advance()
    if defines:
        entity.definition = read()
    else:
        entity.default = read()


def _set(parser: Parser, entity: SetEntity) -> None:
    _attributes(parser, entity, _set_attribute)
    for node in (entity.definition, entity.default, *entity.within):
        if node is not None:
            a_set(node, entity.dimension)
    if entity.order is not None and entity.dimension > 1:
        raise Fault("an ordered set must have one dimension", entity.place)


def _set_attribute(parser: Parser, entity: SetEntity) -> bool:
    scanner = parser.scanner

    def read() -> Node:
        node = parser.set_expression()
        if node.dimension and not entity.dimension_is_known:
            _set_dimension(entity, node.dimension)
        return node

    if scanner.token in ("=", ":=", "default"):
        _formula(parser, entity, read, scanner.token != "default")
    elif scanner.accept("within") or scanner.accept("in"):
        entity.within += (read(),)
    elif scanner.accept("dimen"):
        if not (scanner.token.isascii() and scanner.token.isdigit() and scanner.token[0] != "0"):
            raise scanner.unexpected("a dimension")
        _set_dimension(entity, check_dimension(int(scanner.token[:100]), scanner.place))
        scanner.advance()
    elif scanner.token in ("ordered", "circular"):
        entity.is_ordered = True
        entity.circular = scanner.advance() == "circular"
        if scanner.accept("by"):
            entity.reverse = scanner.accept("reversed")
            entity.order = parser.set_expression(1)
            entity.within += (entity.order,)
    else:
        return False
    return True


def _set_dimension(entity: SetEntity, dimension: int) -> None:
    if entity.mentioned and dimension != entity.dimension:
        raise Fault(f"put 'dimen {dimension}' before the recursion of {entity.name}", entity.place)
    entity.dimension, entity.dimension_is_known = dimension, True


def _parameter(parser: Parser, entity: Parameter) -> None:
    _attributes(parser, entity, _parameter_attribute)
    if entity.kind is not SYMBOL:
        entity.definition = entity.definition and numeric(entity.definition)
        entity.default = entity.default and numeric(entity.default)


def _parameter_attribute(parser: Parser, entity: Parameter) -> bool:
    scanner = parser.scanner

    def read() -> Node:
        return atom(parser.expression(Level.IFF if entity.binary else Level.UNION))

    if scanner.token in ("=", ":=", "default"):
        _formula(parser, entity, read, scanner.token != "default")
    elif scanner.token in RELATIONS:
        relation = RELATIONS[scanner.advance()]
        entity.conditions += ((relation, atom(parser.expression(Level.UNION))),)
    elif scanner.accept("in") or scanner.accept("within"):
        entity.conditions += (("in", parser.set_expression(1)),)
    elif scanner.accept("integer"):
        entity.integer = True
    elif scanner.accept("binary") or scanner.accept("logical"):
        entity.binary = True
    elif scanner.accept("symbolic"):
        if entity.mentioned:
            raise Fault(f"put 'symbolic' before the recursion of {entity.name}", entity.place)
        entity.kind = SYMBOL
    else:
        return False
    return True


def _variable(parser: Parser, entity: Variable) -> None:
    _attributes(parser, entity, _variable_attribute)
    restricted = entity.lower or entity.upper or entity.domain or entity.integer or entity.binary
    if entity.definition and restricted:
        problem = f"the defined variable {entity.name} cannot have bounds or a domain"
        raise Fault(f"{problem}; use a constraint, or := for a start value", entity.place)


def _arc(parser: Parser, entity: Variable) -> None:
    entity.is_arc = True
    _variable(parser, entity)


def _variable_attribute(parser: Parser, entity: Variable) -> bool:
    scanner = parser.scanner
    if scanner.accept(">="):
        entity.lower += (fixed(parser.number()),)
    elif scanner.accept("<="):
        entity.upper += (fixed(parser.number()),)
    elif entity.is_arc and scanner.accept("="):
        flow = (fixed(parser.number()),)
        entity.lower += flow
        entity.upper += flow
    elif scanner.token in ("=", ":=", "default"):
        parser.symbolic = scanner.token == "="  # a start value may use those of other variables
        _formula(parser, entity, parser.number, parser.symbolic)
        parser.symbolic = True
    elif entity.domain is None and scanner.accept("in"):
        entity.domain = parser.set_expression(1)
    elif scanner.accept("integer"):
        entity.integer = True
    elif scanner.accept("binary"):
        entity.binary = True
    elif scanner.token in _COLUMN_WORDS:
        _coefficient(parser, entity)
    else:
        return suffix_attribute(parser, entity)
    return True


def _coefficient(parser: Parser, variable: Variable) -> None:
    """`coeff`, `cover`, `obj`, `from` or `to`: a term of the variable in a row."""
    scanner = parser.scanner
    word = scanner.advance()
    with parser.nested():
        indexing = parser.indexing() if scanner.token == "{" else None
        place = scanner.place
        row = parser.workspace.find(scanner.name(), place)
        if word in ("from", "to") and not (isinstance(row, Constraint) and row.is_node):
            raise Fault(f"{word} needs a node, but {row.name} is not one", place)
        kind = Objective if word == "obj" else Constraint
        if not isinstance(row, kind):
            raise Fault(f"{word} cannot name the {row.noun} {row.name}", place)
        assert isinstance(row, Row)
        key = parser.subscripts(row, place)
        factor: Node = Constant(1.0, place)
        ends = (",", ";", ">=", "<=", "=", ":=", "integer", "binary", "default", "in", "suffix")
        if word != "cover" and scanner.token not in ends and scanner.token not in _COLUMN_WORDS:
            factor = fixed(parser.number())
    sign = -1.0 if word == "from" else 1.0
    add_coefficient(row, Coefficient(variable, indexing, key, factor, sign, place))


def suffix_attribute(parser: Parser, entity: Entity) -> bool:
    if not parser.scanner.accept("suffix"):
        return False
    name = parser.scanner.name()
    parser.workspace.suffixes.add(name)
    entity.suffix_formulas[name] = fixed(parser.number())
    return True


def _objective(parser: Parser, entity: Objective) -> None:
    scanner = parser.scanner
    while suffix_attribute(parser, entity):
        scanner.accept(",")
    if scanner.token == ";":
        entity.body = to_come(entity, "to_come", scanner.place)
    else:
        scanner.expect(":")
        entity.body = parser.number()
    _row_end(parser, entity)


def _row_end(parser: Parser, entity: Row) -> None:
    if parser.scanner.token != ";":
        while parser.scanner.accept(",") or suffix_attribute(parser, entity):
            pass
    parser.scanner.expect(";")


def _node(parser: Parser, entity: Constraint) -> None:
    entity.is_node = True
    place = parser.scanner.place
    if parser.scanner.accept(";"):
        balance = to_come(entity, "net_out", place)
        entity.body = Comparison("==", balance, Constant(0.0, place), place)
    else:
        _constraint(parser, entity)


def _constraint(parser: Parser, entity: Constraint) -> None:
    scanner = parser.scanner
    if scanner.token in (":=", "default"):  # the start of its dual value
        _formula(parser, entity, lambda: fixed(parser.number()), defines=False)
    while suffix_attribute(parser, entity):
        scanner.accept(",")
    scanner.expect(":")
    body = entity.body = parser.condition()
    if scanner.token == "complements":
        place, _ = scanner.place, scanner.advance()
        body = entity.body = Complements(body, parser.condition(), place)
    if body.varies and not body.is_logical:  # it would be taken to mean "is not 0"
        raise scanner.unexpected("'<=', '=' or '>='")
    _row_end(parser, entity)
    if body.varies and isinstance(body, (Comparison, Chain)) and {"<", ">"} & set(body.relations):
        logger.warning(
            "%s: %s has < or >, so it is a logical constraint; <= and >= are easier to solve",
            scanner.path,
            entity.name,
        )


_DECLARATIONS: dict[str, tuple[type[Entity], Callable[[Parser, Any], None]]] = {
    "set": (SetEntity, _set),
    "param": (Parameter, _parameter),
    "var": (Variable, _variable),
    "arc": (Variable, _arc),
    "node": (Constraint, _node),
    "minimize": (Objective, _objective),
    "maximize": (Objective, _objective),
}
