"""Parse the commands that shape a model, each into a function that carries it out."""

import logging
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

from pyomo_cbs.formats.ampl import declarations, nodes, words
from pyomo_cbs.formats.ampl.control import Command, ControlFlow, nothing
from pyomo_cbs.formats.ampl.entities import Entity, Objective, Row, SetEntity, Variable
from pyomo_cbs.formats.ampl.faults import Fault, Located
from pyomo_cbs.formats.ampl.limits import STEPS_PER_COMMAND
from pyomo_cbs.formats.ampl.nodes import SYMBOL, Node, Scope
from pyomo_cbs.formats.ampl.parser import Parser
from pyomo_cbs.formats.ampl.scanner import is_name
from pyomo_cbs.formats.ampl.sets import Member, show

logger = logging.getLogger(__name__)

ReadFile = Callable[[str, str, Path], None]  # given the command, the name and the naming file

_SKIPPED = frozenset(
    {"display", "_display", "csvdisplay", "print", "printf", "expand", "solexpand", "show"}
    | {"xref", "write", "close", "remove", "load", "unload", "reload"}
)
_UNSUPPORTED = frozenset(
    {"read", "table", "call", "cd", "solution", "problem", "environ", "node", "arc", "purge"}
)
# These may end a loop, or change anything that its test depends on.
_FAR_REACHING = frozenset(
    {"solve", "quit", "exit", "model", "data", "include", "commands"}
    | {"option", "options", "reset", "update", "delete"}
)


class Stop(Exception):
    """The first `solve`, or `quit`: the model is complete."""


class Commands:
    def __init__(self, parser: Parser, read_file: ReadFile) -> None:
        self._parser = parser
        self._scanner = parser.scanner
        self._workspace = parser.workspace
        self._read_file = read_file
        self._flow = ControlFlow(parser, self.parse)
        self._readers: dict[str, Callable[[str], Command]] = {
            **self._flow.readers,
            "let": self._let,
            "check": self._check,
            "shell": self._shell,
            "objective": self._objective,
            "delete": self._delete,
            **dict.fromkeys(("fix", "unfix", "drop", "restore"), self._hold),
            **dict.fromkeys(("option", "options"), self._option),
            **dict.fromkeys(("reset", "update"), self._reset),
            **dict.fromkeys(("model", "data", "include", "commands"), self._file),
            **dict.fromkeys(("solve", "quit", "exit"), self._stop),
            **dict.fromkeys(("suffix", "function"), self._note_name),
            **dict.fromkeys(_SKIPPED, self._skip),
        }

    def at_command(self) -> bool:
        token = self._scanner.token
        if token not in self._readers and token not in _UNSUPPORTED:
            return token == ";"
        return token == "check" or self._scanner.peek() != ":"  # else it names a constraint

    def parse(self) -> Command:
        scanner = self._scanner
        place = scanner.place
        if scanner.accept(";"):
            return nothing
        if scanner.token in _UNSUPPORTED:
            raise Fault(f"the {scanner.token} statement is not supported", place)
        if scanner.token in declarations.KEYWORDS:
            raise Fault("a declaration cannot stand inside a loop or an if", place)
        if scanner.token not in self._readers:
            raise scanner.unexpected("a command")
        if scanner.token in _FAR_REACHING:
            self._flow.effects.append(None)
        with self._parser.nested(), Located(place):
            keyword = scanner.advance()
            command = self._readers[keyword](keyword)
        spend = self._workspace.budget.spend

        def run(scope: Scope) -> None:
            try:
                spend(STEPS_PER_COMMAND)
                command(scope)
            except Fault as fault:
                fault.locate(place)
                raise

        return command if command is nothing else run

    def _skip(self, keyword: str) -> Command:
        self._scanner.skip_statement()
        return nothing

    def _shell(self, keyword: str) -> Command:
        logger.warning("%s: a shell command is not run", self._scanner.path)
        return self._skip(keyword)

    def _note_name(self, keyword: str) -> Command:
        workspace = self._workspace
        names = workspace.suffixes if keyword == "suffix" else workspace.imported_functions
        names.add(self._scanner.name())
        return self._skip(keyword)

    def _stop(self, keyword: str) -> Command:
        if keyword == "solve" and is_name(self._scanner.token):
            raise Fault("solving a named problem is not supported", self._scanner.place)
        if self._scanner.token:
            self._scanner.skip_statement()

        def run(scope: Scope) -> None:
            raise Stop

        return run

    def _prefix(self) -> Callable[[Scope], Iterator[Member]]:
        """The indexing that a command may start with."""
        if self._scanner.token != "{":
            return lambda scope: iter((None,))
        keys = self._parser.indexing().keys
        self._scanner.accept(":")
        return keys

    def _let(self, keyword: str) -> Command:
        scanner = self._scanner
        passes = self._prefix()
        place = scanner.place
        entity, key = self._target()
        key = key or self._parser.subscripts(entity, place)
        suffix = scanner.name() if scanner.accept(".") else None
        scanner.expect(":=")
        mark = len(self._parser.mentions)
        value = self._parser.expression()
        recurs = entity in self._parser.mentions[mark:]
        self._scanner.end_command()
        assign: Callable[[Member, Any], None]
        if suffix in (None, "val"):
            if entity.definition:
                raise Fault(f"{entity.name} is defined in the model, so let cannot set it", place)
            assign = partial(entity.assign, place=place)
        elif suffix in self._workspace.suffixes:
            assign = entity.suffix_setter(suffix)
        else:
            raise Fault(f"let cannot set the suffix .{suffix}", place)
        if isinstance(entity, SetEntity):
            nodes.a_set(value, entity.dimension)
        else:
            value = nodes.atom(value) if entity.kind is SYMBOL else nodes.numeric(value)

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

    def _target(self) -> tuple[Entity, Node | None]:
        """The name that a command acts on, and its subscripts if it has them."""
        place = self._scanner.place
        entity = self._workspace.find(self._scanner.name(), place)
        entity.mentioned = True
        self._flow.effects.append(entity)
        subscripted = self._scanner.token == "[" or not entity.subscripts
        return entity, self._parser.subscripts(entity, place) if subscripted else None

    def _hold(self, keyword: str) -> Command:
        """`fix`, `unfix`, `drop` and `restore`."""
        passes = self._prefix()
        place = self._scanner.place
        entity, key = self._target()
        fixes = keyword in ("fix", "unfix")
        if not isinstance(entity, Variable if fixes else Row) or entity.definition:
            defined = "defined " if entity.definition else ""
            raise Fault(f"cannot {keyword} the {defined}{entity.noun} {entity.name}", place)
        value = self._parser.number() if fixes and self._scanner.accept(":=") else None
        self._scanner.end_command()

        def run(scope: Scope) -> None:
            for _ in passes(scope):
                for each in [key.evaluate(scope)] if key else list(entity.keys({})):
                    if value:
                        entity.assign(each, value.evaluate(scope), place)
                    entity.hold(each, keyword in ("fix", "drop"))

        return run

    def _objective(self, keyword: str) -> Command:
        place = self._scanner.place
        entity, key = self._target()
        if not isinstance(entity, Objective):
            raise Fault(f"{entity.name} is not an objective", place)
        subscripts = key or self._parser.subscripts(entity, place)
        self._scanner.end_command()

        def run(scope: Scope) -> None:
            chosen = subscripts.evaluate(scope)
            entity.hold(chosen, False)
            self._workspace.objective = (entity, chosen)

        return run

    def _check(self, keyword: str) -> Command:
        """A check is part of the model, and is made when the data is complete."""
        scanner = self._scanner
        place = scanner.place
        if scanner.accept(";"):
            return nothing
        passes = self._prefix()
        scanner.accept(":")
        condition = self._parser.condition()
        self._scanner.end_command()

        def check(scope: Scope) -> None:
            for key in passes(scope):
                if not condition.evaluate(scope):
                    where = "" if key is None else f" at {show(key)}"
                    raise Fault(f"this check fails{where}", place)

        return lambda scope: self._workspace.checks.append(partial(check, dict(scope)))

    def _option(self, keyword: str) -> Command:
        settings = words.option_settings(self._parser)
        self._scanner.end_command()

        def run(scope: Scope) -> None:
            for name, value in settings:
                option, text = name(scope), value(scope)
                if option == "relax_integrality" and text != "0":
                    logger.warning("%s: option %s is ignored", self._scanner.path, option)
                self._workspace.set_option(option, text)

        return run

    def _file(self, keyword: str) -> Command:
        scanner = self._scanner
        name = words.file_name(self._parser)
        if keyword == "include" or not scanner.token:
            scanner.accept(";")
        else:
            self._scanner.end_command()
        return lambda scope: self._read_file(keyword, name(scope), scanner.path)

    def _names(self) -> list[Entity]:
        scanner = self._scanner
        entities = []
        while not scanner.accept(";"):
            place = scanner.place
            if not scanner.accept(","):
                entities.append(self._workspace.find(scanner.name(), place))
        return entities

    def _reset(self, keyword: str) -> Command:
        scanner, workspace = self._scanner, self._workspace
        if keyword == "reset" and scanner.token in ("options", "function"):
            return self._skip(keyword)
        if keyword == "reset" and scanner.accept(";"):
            return lambda scope: workspace.clear()
        scanner.expect("data")
        named = self._names()

        def run(scope: Scope) -> None:
            for entity in named or workspace.entities.values():
                if keyword == "reset":
                    entity.reset()
                else:
                    entity.updatable = set(entity.data_places)

        return run

    def _delete(self, keyword: str) -> Command:
        place, named = self._scanner.place, self._names()

        def run(scope: Scope) -> None:
            for entity in named:
                declarations.remove(entity, place)

        return run
