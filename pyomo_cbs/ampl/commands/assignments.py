"""The commands that give or take back values: `let`, `reset` and `update`."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any, NamedTuple

from pyomo_cbs.ampl.commands.context import Commands, Reader, skip
from pyomo_cbs.ampl.commands.control import Command
from pyomo_cbs.ampl.model import suffixes
from pyomo_cbs.ampl.model.entities import Constraint, Entity, Objective, SetEntity
from pyomo_cbs.ampl.model.options import first_options
from pyomo_cbs.ampl.model.problems import NamedProblem
from pyomo_cbs.ampl.model.synonyms import Synonym
from pyomo_cbs.ampl.model.workspace import Workspace
from pyomo_cbs.ampl.syntax import nodes
from pyomo_cbs.ampl.syntax.faults import Fault, Located
from pyomo_cbs.ampl.syntax.nodes import SYMBOL, Node, Scope
from pyomo_cbs.ampl.syntax.sets import Member


class Destination(NamedTuple):
    """What `let`, `read` or a table assigns to."""

    entity: Entity
    assign: Callable[[Member, Any], None]
    is_symbolic: bool


def destination(
    workspace: Workspace, entity: Entity, suffix: str | None, command: str, place: int
) -> Destination:
    if suffix not in (None, "val") and not (suffix == "dual" and isinstance(entity, Constraint)):
        assert suffix
        with Located(place):
            setter = suffixes.setter(workspace, entity, suffix)
        return Destination(entity, setter, suffixes.is_symbolic(workspace, suffix))
    if entity.definition:
        raise Fault(f"{entity.name} is defined in the model, so {command} cannot set it", place)
    is_built_in = entity.name not in workspace.entities and not isinstance(entity, Synonym)
    if is_built_in or isinstance(entity, (Objective, NamedProblem)):
        raise Fault(f"{command} cannot set the {entity.noun} {entity.name}", place)
    is_symbolic = entity.kind is SYMBOL and not isinstance(entity, Synonym)
    return Destination(entity, partial(entity.assign, place=place), is_symbolic)


def parse_destination(commands: Commands, command: str) -> tuple[Destination, Node]:
    scanner = commands.scanner
    place = scanner.place
    entity, key = commands.member()
    if isinstance(entity, Synonym):
        commands.reaches_far()
    suffix = scanner.name() if scanner.accept(".") else None
    return destination(commands.workspace, entity, suffix, command, place), key


def _let(commands: Commands, keyword: str) -> Command:
    scanner, parser = commands.scanner, commands.parser
    passes = commands.prefix()
    (entity, assign, is_symbolic), key = parse_destination(commands, keyword)
    scanner.expect(":=")
    mark = len(parser.mentions)
    value = parser.expression()
    recurs = entity in parser.mentions[mark:]
    scanner.end_command()
    if isinstance(entity, SetEntity):
        nodes.a_set(value, entity.dimension)
    else:
        value = nodes.atom(value) if is_symbolic else nodes.numeric(value)

    def changes(scope: Scope) -> Iterator[tuple[Member, Any]]:
        for _ in passes(scope):
            yield key.evaluate(scope), value.evaluate(scope)

    def run(scope: Scope) -> None:
        settled: Iterable[tuple[Member, Any]]
        try:
            settled = list(changes(scope))  # so that each is worked out from the old values
        except Fault:
            if not recurs:
                raise
            settled = changes(scope)  # there are none: each builds on those before it
        for change in settled:
            assign(*change)

    return run


def _reset(commands: Commands, keyword: str) -> Command:
    scanner, workspace = commands.scanner, commands.workspace
    commands.reaches_far()
    if keyword == "reset" and scanner.token != "data":
        return _reset_other(commands)
    scanner.expect("data")
    named = commands.names()
    scanner.end_command()
    for entity in named:
        if entity.name not in workspace.entities or isinstance(entity, NamedProblem):
            raise Fault(f"the {entity.noun} {entity.name} has no data")

    def run(scope: Scope) -> None:
        for entity in named or workspace.entities.values():
            if keyword == "update":
                entity.updatable = set(entity.data_places)
            elif not isinstance(entity, NamedProblem):
                entity.reset()

    return run


def _reset_other(commands: Commands) -> Command:
    scanner, workspace = commands.scanner, commands.workspace
    if scanner.token == "problem":
        raise Fault("the reset problem statement is not supported", commands.place)
    if scanner.token == "function":
        return skip(commands, "reset")
    if scanner.accept("options") or scanner.accept("option"):
        scanner.end_command()

        def reset_options(scope: Scope) -> None:
            workspace.options.clear()
            workspace.options.update(first_options())

        return reset_options
    if scanner.accept("suffix"):
        names = [scanner.name()]
        while scanner.accept(","):
            names.append(scanner.name())
        scanner.end_command()

        def reset_suffixes(scope: Scope) -> None:
            for entity in workspace.entities.values():
                if [name for name in names if entity.suffixes.pop(name, None)]:
                    entity.changed()

        return reset_suffixes
    scanner.end_command()
    return lambda scope: workspace.clear()


READERS: dict[str, Reader] = {"let": _let, "reset": _reset, "update": _reset}
