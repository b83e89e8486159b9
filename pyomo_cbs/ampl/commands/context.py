"""What the readers of commands share. A reader parses one command into a function that runs it."""

from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import NamedTuple, Protocol

from pyomo_cbs.ampl.commands.control import Command, ControlFlow, nothing
from pyomo_cbs.ampl.model.entities import Entity
from pyomo_cbs.ampl.parsing import declarations, words
from pyomo_cbs.ampl.parsing.parser import Parser
from pyomo_cbs.ampl.syntax.faults import Fault, Located, suggestion
from pyomo_cbs.ampl.syntax.limits import STEPS_PER_COMMAND
from pyomo_cbs.ampl.syntax.nodes import Dummy, Node, Scope
from pyomo_cbs.ampl.syntax.scanner import Scanner
from pyomo_cbs.ampl.syntax.sets import Member

Reader = Callable[["Commands", str], Command]  # given the keyword, which has been passed
Sink = Callable[[str, Scope], None]
Passes = Callable[[Scope], Iterator[Member]]

_UNSUPPORTED = frozenset({"call", "solution", "snapshot"})


class Site(NamedTuple):
    """Where a command stands. A file that is included there sees the dummies and the loops."""

    scanner: Scanner
    end: int  # of the command
    dummies: dict[str, Dummy]
    loops: list[str | None]


class Host(Protocol):
    """What runs the files."""

    readers: Mapping[str, Reader]
    stops_at_solve: bool

    def include(self, command: str, name: str, site: Site, scope: Scope) -> None: ...

    def say(self, text: str) -> None: ...

    def write(self, name: str, text: str, appends: bool, place: int) -> None: ...

    def option_was_set(self, name: str, value: str, place: int) -> None: ...


class Commands:
    """Parses the commands of one file."""

    def __init__(self, parser: Parser, host: Host) -> None:
        self.parser = parser
        self.scanner = parser.scanner
        self.workspace = parser.workspace
        self.host = host
        self.flow = ControlFlow(parser, self.parse, host.stops_at_solve)
        self.place = 0  # of the command being parsed

    @property
    def path(self) -> Path:
        return self.scanner.path

    def is_keyword(self, token: str) -> bool:
        return token in self.host.readers or token in self.flow.readers or token in _UNSUPPORTED

    def at_command(self) -> bool:
        token = self.scanner.token
        if not self.is_keyword(token):
            return token == ";"
        return token == "check" or self.scanner.peek() != ":"  # else it names a constraint

    def parse(self) -> Command:
        scanner = self.scanner
        place = self.place = scanner.place
        if scanner.accept(";"):
            return nothing
        if scanner.token in _UNSUPPORTED:
            raise Fault(f"the {scanner.token} statement is not supported", place)
        if scanner.token in declarations.KEYWORDS:
            raise Fault("a declaration cannot stand inside a loop or an if", place)
        if not self.is_keyword(scanner.token):
            fault = scanner.unexpected("a command")
            fault.message += suggestion(scanner.token, self.host.readers)
            raise fault
        with self.parser.nested(), Located(place):
            keyword = scanner.advance()
            if keyword in self.flow.readers:
                command = self.flow.readers[keyword](keyword)
            else:
                command = self.host.readers[keyword](self, keyword)
        spend = self.workspace.budget.spend

        def run(scope: Scope) -> None:
            try:
                spend(STEPS_PER_COMMAND)
                command(scope)
            except Fault as fault:
                fault.locate(place)
                raise

        return command if command is nothing else run

    def site(self) -> Site:
        return Site(self.scanner, self.scanner.place, self.parser.dummies, list(self.flow.loops))

    def reaches_far(self) -> None:
        """The command may end a loop, or change anything that its test depends on."""
        self.flow.effects.append(None)

    def say(self, text: str, scope: Scope) -> None:
        self.host.say(text)

    def redirection(self) -> Sink | None:
        """The end of a command, with `> file` or `>> file` if it has one."""
        scanner, place = self.scanner, self.place
        if scanner.token not in (">", ">>"):
            scanner.end_command()
            return None
        appends = scanner.advance() == ">>"
        name = words.file_name(self.parser)
        scanner.end_command()
        return lambda text, scope: self.host.write(name(scope), text, appends, place)

    def silent(self, command: Command) -> Command:
        """End a command that prints nothing. Its redirection still opens the file."""
        if (sink := self.redirection()) is None:
            return command

        def run(scope: Scope) -> None:
            command(scope)
            sink("", scope)

        return run

    def prefix(self) -> Passes:
        """The indexing that a command may start with."""
        if self.scanner.token != "{":
            return lambda scope: iter((None,))
        keys = self.parser.indexing().keys
        self.scanner.accept(":")
        return keys

    def target(self) -> tuple[Entity, Node | None]:
        """The name that a command acts on, and its subscripts if it has them."""
        place = self.scanner.place
        entity = self.workspace.find(self.scanner.name(), place)
        entity.mentioned = True
        self.flow.effects.append(entity)
        subscripted = self.scanner.token == "[" or not entity.subscripts
        return entity, self.parser.subscripts(entity, place) if subscripted else None

    def member(self) -> tuple[Entity, Node]:
        """As `target`, but with all its subscripts."""
        place = self.scanner.place
        entity, key = self.target()
        return entity, key or self.parser.subscripts(entity, place)

    def names(self) -> list[Entity]:
        """Declared names, to the end of the command."""
        scanner = self.scanner
        entities = []
        while scanner.token not in (";", "}", "", ">", ">>"):
            place = scanner.place
            if not scanner.accept(","):
                entities.append(self.workspace.find(scanner.name(), place))
        return entities


def skip(commands: Commands, keyword: str) -> Command:
    commands.scanner.skip_statement()
    return nothing
