"""The commands that say what a solve is about: `problem`, `fix`, `drop` and `objective`."""

from collections.abc import Callable, Iterator
from functools import partial

from pyomo_cbs.ampl.commands.arguments import Group, arguments
from pyomo_cbs.ampl.commands.context import Commands, Reader
from pyomo_cbs.ampl.commands.control import Command
from pyomo_cbs.ampl.model.entities import Entity, Objective, Row, Variable
from pyomo_cbs.ampl.model.problems import Item, NamedProblem
from pyomo_cbs.ampl.model.suffixes import kind_of
from pyomo_cbs.ampl.model.synonyms import Synonym
from pyomo_cbs.ampl.model.workspace import Workspace
from pyomo_cbs.ampl.parsing import declarations
from pyomo_cbs.ampl.syntax.faults import Fault
from pyomo_cbs.ampl.syntax.indexing import Indexing
from pyomo_cbs.ampl.syntax.nodes import Node, Scope, tuple_of
from pyomo_cbs.ampl.syntax.scanner import is_string
from pyomo_cbs.ampl.syntax.sets import Member, show

_ASKS = (";", ">", ">>")  # after a keyword that then only prints the current choice


def _members(entity: Entity, key: Node | None, scope: Scope) -> list[tuple[Entity, Member]]:
    keys = [key.evaluate(scope)] if key else list(entity.keys({}))
    return [entity.target(k) if isinstance(entity, Synonym) else (entity, k) for k in keys]


def _hold(commands: Commands, keyword: str) -> Command:
    """`fix`, `unfix`, `drop` and `restore`."""
    scanner, workspace = commands.scanner, commands.workspace
    passes = commands.prefix()
    fixes, holds = keyword in ("fix", "unfix"), keyword in ("fix", "drop")
    targets: list[tuple[Entity, Node | None, Node | None]] = []
    while not targets or scanner.accept(","):
        place = scanner.place
        entity, key = commands.target()
        if not issubclass(kind_of(entity), Variable if fixes else Row) or entity.definition:
            defined = "defined " if entity.definition else ""
            raise Fault(f"cannot {keyword} the {defined}{entity.noun} {entity.name}", place)
        value = commands.parser.number() if fixes and scanner.accept(":=") else None
        targets.append((entity, key, value))

    def apply(entity: Entity, key: Node | None, value: Node | None, scope: Scope) -> None:
        is_whole = key is None and not isinstance(entity, Synonym)
        if is_whole:
            workspace.problem.hold(entity, holds)
            entity.changed()
        for target, member in _members(entity, key, scope) if value or not is_whole else ():
            if value:
                target.assign(member, value.evaluate(scope), place)
            if not is_whole:
                workspace.problem.hold_member(target, member, holds)
                target.changed()

    def run(scope: Scope) -> None:
        try:
            for _ in passes(scope):
                for target in targets:
                    apply(*target, scope)
        finally:
            workspace.revision += 1

    return commands.silent(run)


def _objective(commands: Commands, keyword: str) -> Command:
    place = commands.scanner.place
    if commands.scanner.token in _ASKS:
        return _name_choice(commands, keyword)
    entity, key = commands.member()
    if kind_of(entity) is not Objective:
        raise Fault(f"{entity.name} is not an objective", place)
    return commands.silent(partial(_choose_objective, commands.workspace, entity, key))


def _choose_objective(workspace: Workspace, entity: Entity, key: Node, scope: Scope) -> None:
    ((chosen, member),) = _members(entity, key, scope)
    for other in workspace.entities.values():
        if isinstance(other, Objective):
            if workspace.problem.mentions(other):
                workspace.problem.hold(other, True)
            other.changed()
    workspace.problem.hold_member(chosen, member, False)
    workspace.revision += 1


def _name_choice(commands: Commands, keyword: str) -> Command:
    """`problem;` and `objective;` print the command that would make the current choice."""
    workspace, say = commands.workspace, commands.redirection() or commands.say

    def run(scope: Scope) -> None:
        name = workspace.problem.name
        if keyword == "objective":
            names = workspace.built_in["_sobjname"]
            name = next((names.value(number) for number in names.keys({})), "")
        say(f"{keyword} {name};\n", scope)

    return run


def parse_selection(commands: Commands, or_objective: bool = False) -> Command:
    """The name of a problem, as a command that makes it the current one."""
    place = commands.scanner.place
    entity, key = commands.member()
    if or_objective and kind_of(entity) is Objective:
        return partial(_choose_objective, commands.workspace, entity, key)
    if not isinstance(entity, NamedProblem):
        wanted = "a problem" + " or an objective" * or_objective
        raise Fault(f"{entity.name} is not {wanted}, but a {entity.noun}", place)
    return lambda scope: commands.workspace.select(entity.member(key.evaluate(scope)))


def _problem(commands: Commands, keyword: str) -> Command:
    scanner, workspace = commands.scanner, commands.workspace
    commands.reaches_far()
    if scanner.token in _ASKS:
        return _name_choice(commands, keyword)
    is_known = scanner.token in workspace.entities or scanner.token == "Initial"
    if is_known and scanner.peek() in (";", "[", "}", ""):
        select = parse_selection(commands)
        scanner.end_command()
        return select
    return declare_problem(commands)


def declare_problem(commands: Commands, again: bool = False) -> Command:
    scanner, parser, workspace = commands.scanner, commands.parser, commands.workspace
    place, name = scanner.place, scanner.name()
    if not (again and isinstance(workspace.entities.get(name), NamedProblem)):
        declarations.check_new_name(workspace, name, place)
    if is_string(scanner.token):  # an alias
        scanner.advance()
    mark = len(parser.mentions)
    indexing = parser.indexing() if scanner.token == "{" else None
    entity = NamedProblem(workspace, name, indexing, place)
    environment = scanner.name() if scanner.accept("environ") else None
    while scanner.accept(",") or declarations.suffix_attribute(parser, entity):
        pass
    if scanner.accept(":") and scanner.token != ";":
        listed = arguments(parser, lambda bracketed: _item(commands))
        entity.items = tuple(_flattened(listed, ()))
    scanner.end_command()
    entity.end = scanner.place
    entity.uses = tuple(m for m in parser.mentions[mark:] if isinstance(m, Entity))
    workspace.entities[name] = entity  # at once, for the commands of the same block

    def run(scope: Scope) -> None:
        if environment is None:
            entity.options = dict(workspace.options)
        else:
            entity.options = _environment(commands, environment)
        entity.shares_options = environment is not None or indexing is None
        entity.given.clear()
        if indexing is None:
            workspace.select(entity.member(None))

    entity.options = workspace.options
    return run


def _item(commands: Commands) -> Item:
    place = commands.scanner.place
    entity, key = commands.target()
    if not isinstance(entity, (Variable, Row)):
        problem = "a problem lists variables, constraints and objectives"
        raise Fault(f"{problem}, not the {entity.noun} {entity.name}", place)
    return Item((), entity, key if entity.subscripts else None)


def _flattened(items: list[Item | Group], around: tuple[Indexing, ...]) -> Iterator[Item]:
    for item in items:
        if isinstance(item, Group):
            yield from _flattened(item.items, (*around, item.indexing) if item.indexing else around)
        else:
            yield item._replace(indexings=around)


def _environment(commands: Commands, name: str) -> dict[str, str]:
    """The options of that name, or of the problem of that name. New ones copy the current."""
    workspace = commands.workspace
    entity = workspace.entities.get(name)
    if isinstance(entity, NamedProblem) and not entity.subscripts:
        return entity.member(None).options
    return workspace.environments.setdefault(name, dict(workspace.options))


def _environ(commands: Commands, keyword: str) -> Command:
    scanner, workspace = commands.scanner, commands.workspace
    commands.reaches_far()
    passes = commands.prefix()
    name = scanner.name()
    if scanner.token == "{":  # each member is a copy of the current options
        members = commands.prefix()
        scanner.end_command()

        def declare(scope: Scope) -> None:
            for key in members(scope):
                _environment(commands, f"{name}[{show(key)}]")

        return declare
    member = environment_member(commands, name)
    source = None
    if scanner.accept(":="):
        place, other = scanner.place, scanner.name()
        source = environment_member(commands, other)
    scanner.end_command()

    def run(scope: Scope) -> None:
        for _ in passes(scope):
            if source is None:
                workspace.problem.options = member(scope)
                continue
            known = (*workspace.environments, *workspace.entities)
            if other not in (label.partition("[")[0] for label in known):
                raise Fault(f"there is no environment {other}", place)
            copied, options = dict(source(scope)), member(scope)
            options.clear()
            options.update(copied)

    return run


def environment_member(commands: Commands, name: str) -> Callable[[Scope], dict[str, str]]:
    """The options of the environment just named, with the subscripts that may follow."""
    scanner, environments = commands.scanner, commands.workspace.environments
    if not scanner.accept("["):
        return lambda scope: _environment(commands, name)
    subscripts = [commands.parser.expression()]
    while scanner.accept(","):
        subscripts.append(commands.parser.expression())
    key = tuple_of(subscripts, scanner.place)
    scanner.expect("]")

    def member(scope: Scope) -> dict[str, str]:
        label = f"{name}[{show(key.evaluate(scope))}]"
        if label not in environments:
            raise Fault(f"there is no environment {label}")
        return environments[label]

    return member


READERS: dict[str, Reader] = {
    **dict.fromkeys(("fix", "unfix", "drop", "restore"), _hold),
    "objective": _objective,
    "problem": _problem,
    "environ": _environ,
}
