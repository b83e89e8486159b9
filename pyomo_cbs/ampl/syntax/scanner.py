"""Split text into tokens, one at a time, since models, data and file names split differently."""

import re
from functools import lru_cache
from itertools import islice
from pathlib import Path

from pyomo_cbs.ampl.syntax.faults import Fault

_EXPONENT = r"(?:[eEdD][-+]?[0-9]+)?"
_STRING = r"""(?:'(?:[^'\n\\]|\\\n?)*')+|(?:"(?:[^"\n\\]|\\\n?)*")+"""


def _mode(tokens: str) -> re.Pattern[str]:
    # Any character is a token, and so is the end. Looking ahead therefore never fails.
    return re.compile(rf"\s*(?:(?:#[^\n]*|/\*.*?\*/)\s*)*({tokens}|{_STRING}|/\*|.|)", re.DOTALL)


MODEL = _mode(
    r"s\.t\.|[^\W\d]\w*|->|[-+(),;\[\]{}^]"
    rf"|(?:[0-9]+(?:\.(?!\.)[0-9]*)?|\.[0-9]+){_EXPONENT}(?!\w)|\w+"
    r"|\*\*|\.\.|:=|<->|<==>|==>|<==|[<>=!]=|<>|<<|>>|&&|\|\|"
)
DATA = _mode(r"[\w.+-]+|:=")
WORDS = _mode(r"""(?:\$\{\w+\}|[^\s;,'"#}])+""")

_STATEMENT = re.compile(rf"(?:[^;#/'\"]++|#[^\n]*+|/\*.*?\*/|{_STRING}|[^;])*+", re.DOTALL)
# Bare words of data, up to one that may be a slip: a range, or the start of the next statement.
_PLAIN_WORDS = re.compile(r"(?:(?!(?:set|param|var)\b|[0-9]*+\.\.)[\w.+-]++\s*+){0,50000}+")
_WORD = re.compile(r"\S+")
QUOTES = frozenset("'\"")
_NUMBER = re.compile(rf"[-+]?(?:(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+){_EXPONENT}|Infinity)")


@lru_cache(maxsize=1024)
def number(token: str) -> float | None:
    """The value of a token, if it is a number."""
    if not _NUMBER.fullmatch(token):
        return None
    return float(token.replace("d", "e").replace("D", "e"))


def is_name(token: str) -> bool:
    """A name may start with a digit, if it cannot be taken for a number."""
    return token.isidentifier() or (token.replace("_", "a").isalnum() and number(token) is None)


def is_string(token: str) -> bool:
    return len(token) > 1 and token[0] in QUOTES


def unquote(token: str) -> str:
    if not is_string(token):
        return token
    return token[1:-1].replace(token[0] * 2, token[0]).replace("\\\n", "\n")


class Scanner:
    """`token` is the next token, empty at the end of the file, and `place` is where it starts."""

    def __init__(self, path: Path, text: str, start: int) -> None:
        self.path = path
        self._text = text
        self._start = start
        self.token = ""
        self.rewind(start)

    def advance(self) -> str:
        """Move on, and return the token just passed."""
        passed = self.token
        for match in self._matches:  # quicker than a call of `next`
            self.token = match[1]
            self.place = self._start + match.start(1)
            break
        return passed

    def rewind(self, place: int, mode: re.Pattern[str] = MODEL) -> None:
        self._mode = mode
        self._matches = mode.finditer(self._text, place - self._start)
        self.advance()

    def switch(self, mode: re.Pattern[str]) -> None:
        """Read the next token, and those after it, in another mode."""
        self.rewind(self.place, mode)

    def seek(self, pattern: re.Pattern[str]) -> bool:
        """Skip to the next match of a pattern, if there is one."""
        match = pattern.search(self._text, self.place - self._start)
        if match:
            self.rewind(self._start + match.start())
        return match is not None

    def holds(self, pattern: re.Pattern[str], place: int) -> bool:
        """Whether a pattern matches anywhere from a place on."""
        return pattern.search(self._text, place - self._start) is not None

    def statement_holds(self, word: str) -> bool:
        """Whether the text from here to the next semicolon holds a word, or may."""
        offset = self.place - self._start
        end = _STATEMENT.match(self._text, offset)
        return self._text.find(word, offset, end.end() if end else None) >= 0

    def records(self, size: int) -> tuple[list[str], list[int]]:
        """Pass over whole records of bare words in data, and give the words and their places."""
        offset = self.place - self._start
        run = _PLAIN_WORDS.match(self._text, offset)
        assert run
        words = run[0].split()
        del words[len(words) - len(words) % size :]
        if not words:
            return [], []
        start, found = self._start, _WORD.finditer(self._text, offset, run.end())
        places = [start + match.start() for match in islice(found, len(words))]
        self.rewind(places[-1] + len(words[-1]), DATA)
        return words, places

    def peek(self) -> str:
        """The token after the next."""
        match = self._mode.match(self._text, self.place - self._start + len(self.token))
        assert match
        return match[1]

    def accept(self, token: str) -> bool:
        if self.token != token:
            return False
        self.advance()
        return True

    def expect(self, token: str) -> None:
        if self.token != token:
            raise self.unexpected(f"'{token}'")
        self.advance()

    def end_command(self) -> None:
        """The last command of a block or a file needs no semicolon."""
        if self.token not in ("}", ""):
            self.expect(";")

    def name(self) -> str:
        if not is_name(self.token):
            raise self.unexpected("a name")
        return self.advance()

    def skip_to(self, stops: set[str]) -> None:
        """Skip to the first of `stops` outside any brackets, or else as far as can be read."""
        depth = 0
        while self.token not in ("", "/*") and (depth > 0 or self.token not in stops):
            token = self.advance()
            depth += (token in ("(", "[", "{")) - (token in (")", "]", "}"))

    def skip_statement(self) -> None:
        depth = 0
        while self.token not in (";", "") and (depth or self.token != "}"):
            if self.token == "/*" or self.token in QUOTES:
                raise self.unexpected("';'")
            depth += (self.token == "{") - (self.token == "}")
            self.advance()
        self.end_command()

    def after_brackets(self) -> str:
        """Look ahead to the token that follows the bracket which opens here."""
        start, _ = self.place, self.advance()
        self.skip_to({")", "]", "}"})
        found = self.peek()
        self.rewind(start)
        return found

    def starts_line(self) -> bool:
        """Whether only space stands before the next token on its line."""
        offset = self.place - self._start
        return not self._text[self._text.rfind("\n", 0, offset) + 1 : offset].strip()

    def fork(self, place: int) -> "Scanner":
        """Another scanner of this file, which starts at a place."""
        other = Scanner(self.path, self._text, self._start)
        other.rewind(place)
        return other

    def unexpected(self, wanted: str) -> Fault:
        if self.token == "/*":
            problem = "this comment is never closed"
        elif self.token in QUOTES:
            problem = "this string is never closed"
        else:
            found = repr(self.token[:40]) if self.token else "the end of the file"
            problem = f"expected {wanted} but found {found}"
        return Fault(f"syntax error: {problem}", self.place)
