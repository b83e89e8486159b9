"""Parse the commands that print or write."""

import io
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from pyomo_cbs.ampl.commands.arguments import ENDS, arguments, each
from pyomo_cbs.ampl.commands.context import Commands, Passes
from pyomo_cbs.ampl.commands.control import Command
from pyomo_cbs.ampl.commands.reading import parse_close
from pyomo_cbs.ampl.commands.tables import parse_transfer, parse_whole_entity
from pyomo_cbs.ampl.model.instance import build_instance
from pyomo_cbs.ampl.parsing import words
from pyomo_cbs.ampl.scripts import display, expand
from pyomo_cbs.ampl.scripts.numerals import numerals
from pyomo_cbs.ampl.scripts.output import Output
from pyomo_cbs.ampl.syntax import nodes, printf
from pyomo_cbs.ampl.syntax.faults import Fault
from pyomo_cbs.ampl.syntax.infix import LEVELS, Level
from pyomo_cbs.ampl.syntax.nodes import SET, Node, Scope
from pyomo_cbs.ampl.syntax.sets import parts


def _emitting(
    output: Output, commands: Commands, passes: Passes, text: Callable[[Scope], str]
) -> Command:
    sink = commands.redirection() or commands.say

    def run(scope: Scope) -> None:
        output.flush_warning()
        for _ in passes(scope):
            sink(text(scope), scope)

    return run


def _once(scope: Scope) -> Iterator[None]:
    yield None


def _prefix(commands: Commands) -> Passes:
    """An indexing with a colon repeats the command. Without one it belongs to an argument."""
    scanner = commands.scanner
    has_prefix = scanner.token == "{" and scanner.after_brackets() == ":"
    return commands.prefix() if has_prefix else _once


def _expression(commands: Commands, bracketed: bool) -> Node:
    """Outside brackets `>` starts a redirection, but other comparisons may stand there."""
    scanner, parser = commands.scanner, commands.parser
    place = scanner.place
    if not bracketed:
        node = parser.expression(Level.UNION)
        if scanner.token == ">" or scanner.token not in LEVELS:
            return node
        scanner.rewind(place)
    return parser.expression()


def _atoms(output: Output, items: list[Any], scope: Scope) -> list[float | str]:
    atoms: list[float | str] = []
    for node in each(items, scope):
        value = output.shown(partial(node.evaluate, scope), node.place)
        for member in value if node.kind is SET else [value]:
            atoms += parts(member)
    return atoms


def _print(output: Output, commands: Commands, keyword: str) -> Command:
    passes, workspace = _prefix(commands), commands.workspace
    is_empty = commands.scanner.token in ENDS
    items = [] if is_empty else arguments(commands.parser, partial(_expression, commands))

    def line(scope: Scope) -> str:
        numeral = numerals(workspace, "print")
        atoms = _atoms(output, items, scope)
        texts = (atom if isinstance(atom, str) else numeral(atom) for atom in atoms)
        return workspace.options.get("print_separator", " ").join(texts) + "\n"

    return _emitting(output, commands, passes, line)


def _printf(output: Output, commands: Commands, keyword: str) -> Command:
    passes = commands.prefix()
    items = arguments(commands.parser, partial(_expression, commands))

    def text(scope: Scope) -> str:
        atoms = _atoms(output, items, scope)
        return printf.printf(*atoms) if atoms else ""

    return _emitting(output, commands, passes, text)


def _display(output: Output, commands: Commands, keyword: str) -> Command:
    scanner, parser = commands.scanner, commands.parser
    outer = parser.dummies
    passes = _prefix(commands)
    own = [dummy for name, dummy in parser.dummies.items() if outer.get(name) is not dummy]

    def leaf(bracketed: bool) -> display.Item:
        place = scanner.place
        entity, suffix = parse_whole_entity(commands, ENDS)
        node = None if entity else _expression(commands, bracketed)
        if node and node.kind is nodes.TUPLE:
            raise Fault("a tuple cannot be displayed", place)
        source = commands.workspace.files.sources.text(place, scanner.place)
        return display.Item(source, own, entity, suffix, node, place)

    items = arguments(parser, leaf)
    return _emitting(output, commands, passes, partial(display.text, output, keyword, items))


def _expand(output: Output, commands: Commands, keyword: str) -> Command:
    passes, workspace = _prefix(commands), commands.workspace

    def leaf(bracketed: bool) -> expand.Target:
        place = commands.scanner.place
        entity = workspace.find(commands.scanner.name(), place)
        is_whole = commands.scanner.token != "["
        return expand.Target(
            entity, None if is_whole else commands.parser.subscripts(entity, place)
        )

    items = [] if commands.scanner.token in ENDS else arguments(commands.parser, leaf)
    return _emitting(output, commands, passes, partial(expand.text, workspace, items))


def _show(output: Output, commands: Commands, keyword: str) -> Command:
    scanner, workspace = commands.scanner, commands.workspace
    names = []
    while scanner.token not in ENDS:
        names.append(scanner.name())
        scanner.accept(",")
    describe = expand.declarations if keyword == "show" else expand.users
    return _emitting(output, commands, _once, lambda scope: describe(workspace, names))


def _write(output: Output, commands: Commands, keyword: str) -> Command:
    scanner, workspace, place = commands.scanner, commands.workspace, commands.place
    if scanner.token == "table":
        choose = parse_transfer(commands)

        def write_table(scope: Scope) -> None:
            output.flush_warning()
            table = choose(scope)
            output.replace(table.layout.file, table.text(), place)

        return write_table
    name = (lambda scope: "") if scanner.token == ";" else words.file_name(commands.parser)
    scanner.end_command()

    def write_model(scope: Scope) -> None:
        from pyomo.repn.plugins.nl_writer import NLWriter

        word = name(scope)
        if not (output.allow_write and word[:1] in ("g", "b") and word[1:]):
            reason = (
                "only write gNAME is supported"
                if output.allow_write
                else "that needs --allow-write"
            )
            workspace.note(f"write {word} is not carried out; {reason}", place)
            return
        text = io.StringIO()
        try:
            NLWriter().write(build_instance(workspace, word[1:]).model, text, linear_presolve=False)
        except Fault:
            raise
        except Exception as error:  # Pyomo's writer raises many kinds
            raise Fault(f"Pyomo cannot write this model as .nl: {error}") from None
        output.replace(f"{word[1:]}.nl", text.getvalue(), place)

    return write_model


def _close(output: Output, commands: Commands, keyword: str) -> Command:
    close, place = parse_close(commands), commands.place

    def run(scope: Scope) -> None:
        names = close(scope)
        output.close(names)
        for name in names if keyword == "remove" else ():
            output.remove(name, place)

    return run


READERS: dict[str, Callable[[Output, Commands, str], Command]] = {
    **dict.fromkeys(("display", "_display", "csvdisplay"), _display),
    **dict.fromkeys(("expand", "solexpand"), _expand),
    **dict.fromkeys(("show", "xref"), _show),
    **dict.fromkeys(("close", "remove"), _close),
    "print": _print,
    "printf": _printf,
    "write": _write,
}
