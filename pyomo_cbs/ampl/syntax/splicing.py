"""`include` in the middle of a data statement."""

import re

from pyomo_cbs.ampl.syntax.faults import Fault, Located
from pyomo_cbs.ampl.syntax.files import Files
from pyomo_cbs.ampl.syntax.limits import MAX_INCLUDE_DEPTH, MAX_STEPS
from pyomo_cbs.ampl.syntax.scanner import DATA, MODEL, WORDS, Scanner, unquote


class Spliced(Scanner):
    """One data statement, with the tokens of each included file in the place of its name.

    It takes the statement from another scanner, which is left after the end of it.
    """

    def __init__(self, scanner: Scanner, files: Files) -> None:
        self.path = scanner.path
        self._files = files
        self._tokens: list[tuple[str, int]] = []
        self._collect(scanner, 0)
        self._tokens += [("", scanner.place)] * 2
        scanner.switch(MODEL)
        self._go_to(0)

    def _collect(self, scanner: Scanner, depth: int) -> bool:
        """Whether the statement has ended."""
        while scanner.token:
            place, token = scanner.place, scanner.advance()
            # A member of a set may be called include, if no file name follows.
            inner = self._included(scanner, place, depth) if token == "include" else None
            if inner is None:
                self._tokens.append((token, place))
            elif self._collect(inner, depth + 1):
                if inner.token:
                    raise Fault(
                        "a file included within a statement cannot start another", inner.place
                    )
                return True
            if token == ";":
                return True
        return False

    def _included(self, scanner: Scanner, place: int, depth: int) -> Scanner | None:
        scanner.switch(WORDS)
        name = unquote(scanner.token)
        try:
            with Located(place):
                path = self._files.find(name, scanner.path)
        except Fault:
            if re.search(r"\.[A-Za-z]", name):
                raise
            scanner.switch(DATA)
            return None
        if depth >= MAX_INCLUDE_DEPTH or len(self._tokens) > MAX_STEPS:
            problem = f"files include each other over the limit of {MAX_INCLUDE_DEPTH} deep"
            raise Fault(problem, place)
        scanner.advance()
        scanner.switch(DATA)
        inner = self._files.scanner(path, self._files.text(path))
        inner.switch(DATA)
        return inner

    def _go_to(self, position: int) -> None:
        self._position = min(position, len(self._tokens) - 2)
        self.token, self.place = self._tokens[self._position]

    def advance(self) -> str:
        passed = self.token
        self._go_to(self._position + 1)
        return passed

    def records(self, size: int) -> tuple[list[str], list[int]]:
        return [], []

    def peek(self) -> str:
        return self._tokens[self._position + 1][0]

    def rewind(self, place: int, mode: re.Pattern[str] = MODEL) -> None:
        while self.place != place:
            self._go_to(self._position - 1)
