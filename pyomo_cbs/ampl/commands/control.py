"""Parse the commands that run other commands: blocks, `if`, `for` and `repeat`."""

from collections.abc import Callable

from pyomo_cbs.ampl.model.entities import Entity
from pyomo_cbs.ampl.parsing.parser import Parser
from pyomo_cbs.ampl.syntax.faults import Fault
from pyomo_cbs.ampl.syntax.limits import MAX_BLIND_REPEATS, MAX_REPEATS
from pyomo_cbs.ampl.syntax.nodes import Node, Scope
from pyomo_cbs.ampl.syntax.scanner import is_name

Command = Callable[[Scope], None]


def nothing(scope: Scope) -> None:
    """What a skipped command becomes. A loop that holds no other command is not run."""


class Stop(Exception):
    """Nothing more of this file is to be run, nor of those that included it."""


class EndOfCommands(Stop):
    """`break commands` ends the innermost `commands`, and `break all` the outermost."""

    def __init__(self, ends_all: bool) -> None:
        self.ends_all = ends_all


class _Jump(Exception):
    def __init__(self, leaves: bool, loop: int) -> None:
        self.leaves = leaves  # `break`, rather than `continue`
        self.loop = loop


class ControlFlow:
    def __init__(self, parser: Parser, parse_command: Callable[[], Command], stops: bool) -> None:
        """`stops` says that nothing is run after the first solve."""
        self._parser = parser
        self._scanner = parser.scanner
        self._budget = parser.workspace.budget
        self._parse_command = parse_command
        self._stops = stops
        self.loops: list[str | None] = []  # the names of the loops around this point
        # What the commands parsed so far change. None is a jump, or a change to anything.
        self.effects: list[Entity | None] = []
        self.readers: dict[str, Callable[[str], Command]] = {
            "{": self._block,
            "if": self._if,
            "for": self._for,
            "repeat": self._repeat,
            "break": self._jump,
            "continue": self._jump,
        }

    def _block(self, keyword: str) -> Command:
        commands = []
        while not self._scanner.accept("}"):
            solves = self._stops and self._scanner.token == "solve"
            if (command := self._parse_command()) is not nothing:
                commands.append(command)
            if solves:  # what follows is never run, and may use what only a solver gives
                self._scanner.skip_to({"}"})

        def run(scope: Scope) -> None:
            for command in commands:
                command(scope)

        return run if commands else nothing

    def _if(self, keyword: str) -> Command:
        scanner = self._scanner
        branches: list[tuple[Node | None, Command]] = []
        while True:
            condition = self._parser.condition()
            scanner.expect("then")
            branches.append((condition, self._parse_command()))
            if scanner.token == ";" and scanner.peek() == "else":
                scanner.advance()
            if not scanner.accept("else"):
                break
            if not scanner.accept("if"):
                branches.append((None, self._parse_command()))
                break

        def run(scope: Scope) -> None:
            for condition, command in branches:
                if condition is None or condition.evaluate(scope):
                    return command(scope)

        return nothing if all(command is nothing for _, command in branches) else run

    def _loop_name(self) -> str | None:
        token = self._scanner.token
        named = is_name(token) and token not in ("while", "until")
        return self._scanner.advance() if named else None

    def _loop_body(self, name: str | None) -> Callable[[Scope], bool] | None:
        """A function that makes one pass and says whether to go on; None if it does nothing."""
        loop = len(self.loops)
        self.loops.append(name)
        body = self._parse_command()
        self.loops.pop()

        def one_pass(scope: Scope) -> bool:
            try:
                body(scope)
            except _Jump as jump:
                if jump.loop != loop:
                    raise
                return not jump.leaves
            return True

        return None if body is nothing else one_pass

    def _for(self, keyword: str) -> Command:
        name = self._loop_name()
        indexing = self._parser.indexing()
        mark = len(self.effects)
        one_pass = self._loop_body(name)
        may_end_early = None in self.effects[mark:]
        if one_pass is None:
            return nothing

        def run(scope: Scope) -> None:
            # The passes are settled first, since the body may change the sets.
            keys = list(indexing.keys(scope))
            for key in self._budget.paced(iter(keys), 0 if may_end_early else len(keys)):
                scope.update(indexing.dummies_at(key))
                if not one_pass(scope):
                    break

        return run

    def _repeat(self, keyword: str) -> Command:
        name = self._loop_name()
        tested: set[Entity | None] = set()
        before = self._loop_test(tested)
        if self._scanner.token != "{":
            raise self._scanner.unexpected("'{'")
        mark = len(self.effects)
        one_pass = self._loop_body(name) or (lambda scope: True)
        after = self._loop_test(tested)
        is_stuck = not _may_change(set(self.effects[mark:]), tested)

        workspace = self._parser.workspace

        def run(scope: Scope) -> None:
            unknowns, blind = workspace.unknowns, 0
            while before(scope) and one_pass(scope) and after(scope):
                # A test of NaN is never met, so the loop might solve for ever.
                blind = blind + 1 if workspace.unknowns > unknowns else 0
                unknowns = workspace.unknowns
                if blind >= MAX_BLIND_REPEATS:
                    cause = "used a result that the solver did not give"
                    raise Fault(f"{MAX_BLIND_REPEATS} passes of this repeat in a row have {cause}")
                if is_stuck:
                    limit = f"the limit of {MAX_REPEATS:,} passes"
                    raise Fault(f"nothing in this repeat can end it within {limit}")
                self._budget.repeat()

        return run

    def _loop_test(self, tested: set[Entity | None]) -> Callable[[Scope], bool]:
        """Whether to go on. What the test depends on is added to `tested`, and None for chance."""
        parser = self._parser
        if self._scanner.token not in ("while", "until"):
            return lambda scope: True
        place, mark = self._scanner.place, len(parser.mentions)
        goes_on = self._scanner.advance() == "while"
        condition = parser.condition()
        tested.update(m for m in parser.mentions[mark:] if isinstance(m, Entity))
        if parser.draws_since(place):
            tested.add(None)
        return lambda scope: bool(condition.evaluate(scope)) is goes_on

    def _jump(self, keyword: str) -> Command:
        name = self._loop_name()
        self._scanner.end_command()
        self.effects.append(None)
        loops = [i for i, loop in enumerate(self.loops) if name in (None, loop)]
        ends_file = not loops and keyword == "break" and name in ("commands", "all")
        if not (loops or ends_file):
            raise Fault(f"{keyword} is outside {f'the loop {name}' if name else 'any loop'}")

        def run(scope: Scope) -> None:
            if ends_file:
                raise EndOfCommands(name == "all")
            raise _Jump(keyword == "break", loops[-1])

        return run


def _may_change(effects: set[Entity | None], tested: set[Entity | None]) -> bool:
    return None in tested or any(
        entity is None or entity in tested or entity.all_dependents() & tested for entity in effects
    )
