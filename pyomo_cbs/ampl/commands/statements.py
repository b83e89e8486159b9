"""The commands that name files or end the reading, and the declarations that look like commands."""

import math
from functools import partial

from pyomo_cbs.ampl.commands.context import Commands, Reader, skip
from pyomo_cbs.ampl.commands.control import Command, Stop, nothing
from pyomo_cbs.ampl.commands.selection import parse_selection
from pyomo_cbs.ampl.model.entities import Row, Variable
from pyomo_cbs.ampl.model.instance import check_model
from pyomo_cbs.ampl.parsing import declarations, words
from pyomo_cbs.ampl.syntax.faults import Fault
from pyomo_cbs.ampl.syntax.nodes import Scope
from pyomo_cbs.ampl.syntax.scanner import is_name
from pyomo_cbs.ampl.syntax.sets import show

_NOT_RUN = 127.0  # the code of a shell for a command that it cannot find


def _file(commands: Commands, keyword: str) -> Command:
    scanner = commands.scanner
    commands.reaches_far()
    if scanner.token == ";" and keyword in ("model", "data"):
        raise Fault(f"'{keyword};' cannot stand inside a loop or an if; name a file")
    name = words.file_name(commands.parser)
    # AMPL lets the end of the line end the command.
    if not scanner.accept(";") and keyword != "include" and not scanner.starts_line():
        scanner.end_command()
    site = commands.site()
    return lambda scope: commands.host.include(keyword, name(scope), site, scope)


def parse_problem_to_solve(commands: Commands) -> Command:
    commands.reaches_far()
    return (
        parse_selection(commands, or_objective=True) if is_name(commands.scanner.token) else nothing
    )


def _quit(commands: Commands, keyword: str) -> Command:
    commands.reaches_far()
    scanner, place = commands.scanner, commands.place
    code = None if scanner.token in (";", "}", "") else commands.parser.number()
    scanner.end_command()

    def run(scope: Scope) -> None:
        if code:
            if not math.isfinite(value := code.evaluate(scope)):
                raise Fault(f"the code of exit cannot be {show(value)}")
            commands.workspace.exit_code = int(value)
            if value:
                commands.workspace.note(
                    f"the script ends itself with the code {show(value)}", place
                )
        raise Stop

    return run


def redeclare_check(commands: Commands) -> Command:
    """What follows `redeclare check`: its number, and the new check."""
    checks, scanner = commands.workspace.checks, commands.scanner
    if not scanner.token.isdecimal():
        raise scanner.unexpected("the number of a check")
    position = _position_of_check(checks, float(scanner.advance()))
    add = _check(commands, "check")

    def run(scope: Scope) -> None:
        del checks[position]
        count = len(checks)
        add(scope)
        if len(checks) > count:
            checks.insert(position, checks.pop())

    return run


def _position_of_check(checks: list, number: float) -> int:
    if number not in range(1, len(checks) + 1):
        raise Fault(f"there is no check number {show(number)}")
    return int(number) - 1


def _check(commands: Commands, keyword: str) -> Command:
    """A check is part of the model, and is made at each solve. `check;` makes them all now."""
    scanner, workspace = commands.scanner, commands.workspace
    place = scanner.place
    if scanner.accept(";"):
        return nothing if commands.host.stops_at_solve else lambda scope: check_model(workspace)
    mark = len(commands.parser.mentions)
    passes = commands.prefix()
    scanner.accept(":")
    condition = commands.parser.condition()
    is_of_results = any(isinstance(m, (Variable, Row)) for m in commands.parser.mentions[mark:])
    scanner.end_command()

    def check(scope: Scope) -> None:
        for key in passes(scope):
            if not condition.evaluate(scope):
                where = "" if key is None else f" at {show(key)}"
                raise Fault(f"this check fails{where}", place)

    def run(scope: Scope) -> None:
        if workspace.solves and is_of_results:  # as GNU MathProg has them
            check(scope)
        else:
            workspace.checks.append(partial(check, dict(scope)))

    return run


def _delete(commands: Commands, keyword: str) -> Command:
    commands.reaches_far()
    scanner, workspace = commands.scanner, commands.workspace
    place = scanner.place
    if scanner.accept("check"):
        number = commands.parser.number()
        scanner.end_command()

        def delete_check(scope: Scope) -> None:
            del workspace.checks[_position_of_check(workspace.checks, number.evaluate(scope))]

        return delete_check
    named = commands.names()
    scanner.end_command()

    def run(scope: Scope) -> None:
        for entity in sorted(named, key=lambda entity: -entity.place):
            declarations.remove(entity, place, with_users=keyword == "purge")

    return run


def _suffix(commands: Commands, keyword: str) -> Command:
    scanner, workspace = commands.scanner, commands.workspace
    name = scanner.name()
    workspace.suffixes.add(name)
    while scanner.token not in (";", ""):
        word = scanner.advance()
        if word == "symbolic":
            workspace.symbolic_suffixes.add(name)
        elif word == "OUT":
            workspace.returned_suffixes.add(name)
    return skip(commands, keyword)


def _function(commands: Commands, keyword: str) -> Command:
    commands.workspace.imported_functions.add(commands.scanner.name())
    return skip(commands, keyword)


def _library(commands: Commands, keyword: str) -> Command:
    """Whatever needs a library that we lack is refused where it is used."""
    place, scanner = commands.place, commands.scanner
    start = scanner.place
    scanner.skip_statement()
    text = commands.workspace.files.sources.text(start, scanner.place).partition(";")[0].strip()
    if commands.host.stops_at_solve or keyword == "unload" or "amplcsv" in text:
        return nothing
    return lambda scope: commands.workspace.note(f"the library {text} is not loaded", place)


def _shell(commands: Commands, keyword: str) -> Command:
    place, workspace = commands.place, commands.workspace
    commands.scanner.skip_statement()
    code = workspace.built_in["shell_exitcode"]

    def run(scope: Scope) -> None:
        workspace.note("a shell command is not run", place)
        code.assign(None, _NOT_RUN, place)

    return run


def _cd(commands: Commands, keyword: str) -> Command:
    files = commands.workspace.files
    commands.reaches_far()
    if commands.scanner.accept(";"):
        return lambda scope: commands.host.say(f"{files.current_folder()}\n")
    name = words.file_name(commands.parser)
    commands.scanner.end_command()

    def run(scope: Scope) -> None:
        files.enter(name(scope))

    return run


READERS: dict[str, Reader] = {
    **dict.fromkeys(("model", "data", "include", "commands"), _file),
    **dict.fromkeys(("quit", "exit"), _quit),
    **dict.fromkeys(("delete", "purge"), _delete),
    **dict.fromkeys(("load", "unload", "reload"), _library),
    "check": _check,
    "suffix": _suffix,
    "function": _function,
    "shell": _shell,
    "cd": _cd,
}
