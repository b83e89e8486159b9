"""File names and the values of options: bare words, strings, or expressions in brackets."""

import re
from collections.abc import Callable
from functools import partial

from pyomo_cbs.ampl.model.options import inherited
from pyomo_cbs.ampl.parsing.parser import Parser
from pyomo_cbs.ampl.syntax.limits import check_string
from pyomo_cbs.ampl.syntax.nodes import Scope, atom
from pyomo_cbs.ampl.syntax.scanner import MODEL, QUOTES, WORDS, is_string, unquote
from pyomo_cbs.ampl.syntax.sets import as_text

Text = Callable[[Scope], str]

_OPTION_REFERENCE = re.compile(r"\$(\$?)(?:(\w+)|\{(\w+)\})")


def file_name(parser: Parser) -> Text:
    parser.scanner.switch(WORDS)
    name = _word(parser)
    parser.scanner.switch(MODEL)
    return name


def option_setting(parser: Parser, is_keyword: Callable[[str], bool]) -> tuple[Text, Text | None]:
    """A name and a value in an `option` command. A name alone only displays its value."""
    scanner = parser.scanner
    scanner.switch(WORDS)
    name, was_bare = _word(parser), False
    pieces: list[Text] = []
    while scanner.token not in (",", ";", "}", ""):
        if not pieces and scanner.token.startswith(">"):
            break
        if pieces and scanner.starts_line() and is_keyword(scanner.token):
            raise scanner.unexpected("';'")  # or the next statement would be lost in the value
        is_bare = scanner.token[:1] not in ("'", '"', "(")
        if is_bare and was_bare:
            pieces.append(lambda scope: " ")
        pieces.append(_word(parser))
        was_bare = is_bare
    scanner.switch(MODEL)
    return name, partial(_join, pieces) if pieces else None


def _join(pieces: list[Text], scope: Scope) -> str:
    return check_string("".join(piece(scope) for piece in pieces))


def _word(parser: Parser) -> Text:
    scanner = parser.scanner
    if scanner.token.startswith("("):
        scanner.rewind(scanner.place + 1, MODEL)
        node = atom(parser.expression())
        if scanner.token != ")":
            raise scanner.unexpected("')'")
        scanner.rewind(scanner.place + 1, WORDS)
        return lambda scope: as_text(node.evaluate(scope))
    if scanner.token in ("", ";", ",", "}") or scanner.token in QUOTES:
        raise scanner.unexpected("a name or a string")
    token, workspace = scanner.advance(), parser.workspace
    if is_string(token):
        return lambda scope: unquote(token)
    return lambda scope: _OPTION_REFERENCE.sub(
        lambda name: (inherited if name[1] else workspace.option)(name[2] or name[3]), token
    )
