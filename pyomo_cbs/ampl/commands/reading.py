"""The `read` command, which takes values from a file, from standard input or from the script."""

import os
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path

from pyomo_cbs.ampl.commands.arguments import arguments, each
from pyomo_cbs.ampl.commands.assignments import Destination, parse_destination
from pyomo_cbs.ampl.commands.context import Commands, Reader
from pyomo_cbs.ampl.commands.control import Command
from pyomo_cbs.ampl.commands.tables import parse_transfer
from pyomo_cbs.ampl.model.entities import SetEntity
from pyomo_cbs.ampl.parsing import words
from pyomo_cbs.ampl.syntax.faults import Fault
from pyomo_cbs.ampl.syntax.files import Files
from pyomo_cbs.ampl.syntax.nodes import Node, Scope
from pyomo_cbs.ampl.syntax.scanner import DATA, MODEL, Scanner, is_string, number, unquote
from pyomo_cbs.ampl.syntax.sets import Member, show

_STANDARD_INPUT = "-"


def _read(commands: Commands, keyword: str) -> Command:
    scanner, files = commands.scanner, commands.workspace.files
    if scanner.token == "table" and "table" not in commands.workspace.entities:
        table = parse_transfer(commands)
        commands.reaches_far()
        return lambda scope: table(scope).read()

    def leaf(bracketed: bool) -> tuple[Destination, Node]:
        place = scanner.place
        target, key = parse_destination(commands, keyword)
        if isinstance(target.entity, SetEntity):
            raise Fault(
                f"read cannot fill the set {target.entity.name}; use data or a table", place
            )
        return target, key

    has_prefix = scanner.token == "{" and scanner.after_brackets() == ":"
    passes = commands.prefix() if has_prefix else lambda scope: iter((None,))
    items = arguments(commands.parser, leaf)
    name = words.file_name(commands.parser) if scanner.accept("<") else None
    scanner.end_command()

    def fill(source: Callable[[], Scanner], scope: Scope) -> None:
        for _ in passes(scope):
            for target, key in each(items, scope):
                _take(source(), target, key.evaluate(scope))

    def run(scope: Scope) -> None:
        if name is None:  # the values follow in the script
            scanner.switch(DATA)
            fill(lambda: scanner, scope)
            scanner.switch(MODEL)
        elif (text := name(scope)) == _STANDARD_INPUT:
            fill(partial(_standard_input, files), scope)
        else:
            opened = _opened(files, files.find(text, commands.path))
            fill(lambda: opened, scope)

    return run


def _opened(files: Files, path: Path) -> Scanner:
    """Each `read` goes on where the last one ended, until `close`."""
    real = os.path.realpath(path)
    if real not in files.inputs:
        files.inputs[real] = files.scanner(path, files.text(path))
        files.inputs[real].switch(DATA)
    return files.inputs[real]


def _standard_input(files: Files) -> Scanner:
    while not (_STANDARD_INPUT in files.inputs and files.inputs[_STANDARD_INPUT].token):
        try:
            line = sys.stdin.readline() if sys.stdin else ""
        except (OSError, ValueError):
            line = ""
        if not line:
            raise Fault("read needs more values, but standard input has ended")
        files.inputs[_STANDARD_INPUT] = files.scanner(Path("<stdin>"), line)
        files.inputs[_STANDARD_INPUT].switch(DATA)
    return files.inputs[_STANDARD_INPUT]


def _take(source: Scanner, target: Destination, key: Member) -> None:
    source.accept(",")
    token, place, label = source.token, source.place, target.entity.label(key)
    if not token:
        raise Fault(f"{source.path.name} ends before the value of {label}")
    if not (token[0].isalnum() or token[0] in "_.+-" or is_string(token)):
        raise source.unexpected(f"the value of {label}")
    source.advance()
    if token == ".":
        return
    value = number(token)
    if value is None and not target.is_symbolic:
        raise Fault(f"expected a number for {label} but found {show(unquote(token))}", place)
    target.assign(key, unquote(token) if value is None else value)


def parse_close(commands: Commands) -> Callable[[Scope], list[str]]:
    """Close the named files for `read`, or all of them, and give the names."""
    scanner, files = commands.scanner, commands.workspace.files
    names = []
    while scanner.token not in (";", "}", ""):
        names.append(words.file_name(commands.parser))
        if not scanner.accept(","):
            break
    scanner.end_command()

    def run(scope: Scope) -> list[str]:
        texts = [name(scope) for name in names]
        if not texts:
            files.inputs.clear()
        for text in texts:
            with suppress(Fault):  # it may be one that was never opened
                files.inputs.pop(os.path.realpath(files.find(text, commands.path)), None)
        return texts

    return run


def _close(commands: Commands, keyword: str) -> Command:
    close = parse_close(commands)

    def run(scope: Scope) -> None:
        close(scope)

    return run


READERS: dict[str, Reader] = {"read": _read, "close": _close}
