"""Parse operators, calls and names. Kinds and dimensions are checked on the way."""

from collections.abc import Callable
from contextlib import AbstractContextManager

from pyomo_cbs.ampl.model.entities import (
    Entity,
    Objective,
    Row,
    Variable,
)
from pyomo_cbs.ampl.model.problems import NamedProblem
from pyomo_cbs.ampl.model.references import Element, Reference, SuffixReference
from pyomo_cbs.ampl.model.workspace import Workspace
from pyomo_cbs.ampl.parsing import functions
from pyomo_cbs.ampl.syntax import infix, nodes
from pyomo_cbs.ampl.syntax.faults import Fault
from pyomo_cbs.ampl.syntax.infix import LEVELS, Level
from pyomo_cbs.ampl.syntax.limits import MAX_BRACKETS, MAX_NESTING
from pyomo_cbs.ampl.syntax.nodes import (
    SET,
    SYMBOL,
    Constant,
    Dummy,
    Implication,
    Node,
    Remembered,
    a_set,
    literal,
    numeric,
)
from pyomo_cbs.ampl.syntax.scanner import Scanner, is_string, number, unquote

RESERVED = frozenset(
    {"if", "then", "else", "in", "within", "not", "and", "or", "sum", "setof", "Infinity"}
)
# A model may declare these as names. Before a brace they are operators all the same.
_ALSO_NAMES = frozenset({"card", "min", "max", "prod", "count", "exists", "forall", "alldiff"})
OVER_LISTS = frozenset({"min", "max", "alldiff"})  # as in `max({i in S} x[i], 0)`
_PREFIXES: dict[str, tuple[int, Callable[[Node, int], Node]]] = {
    "+": (Level.SIGN, lambda operand, place: numeric(operand)),
    "-": (Level.SIGN, infix.negative),
    "not": (Level.NOT, infix.negation),
    "!": (Level.NOT, infix.negation),
}
_BRACKET = 0  # the level of an open bracket, below every operator
_PREFIX, _INFIX = -1, -2

_WITH_A_LEVEL = (Variable, Objective)
_POWER = int(Level.POWER)  # which alone groups from the right
_TAKE_THEIR_OWN_OPERAND = frozenset({Level.MEMBERSHIP, Level.IMPLIES})


class ExpressionParser:
    def __init__(self, scanner: Scanner, workspace: Workspace) -> None:
        self.scanner = scanner
        self.workspace = workspace
        self.symbolic = False  # whether a variable stands for itself or for its current value
        self.takes_levels = False  # for its current value, even while a model is being built
        self.mentions: list[Dummy | Entity] = []
        self.row: Row | None = None  # the one being declared, which `to_come` refers to
        self.dummies: dict[str, Dummy] = {}
        self._outer_dummies: list[dict[str, Dummy]] = []
        self._last_draw = -1  # the place of the latest value that may differ at each use

    def __enter__(self) -> None:
        """Go one level further in. The dummies that are declared there end with it."""
        if len(self._outer_dummies) >= MAX_NESTING:
            raise Fault(f"nesting is over the limit of {MAX_NESTING} levels", self.scanner.place)
        self._outer_dummies.append(self.dummies)

    def __exit__(self, *error: object) -> None:
        self.dummies = self._outer_dummies.pop()

    def nested(self) -> AbstractContextManager[None]:
        return self

    def number(self, floor: int = Level.UNION) -> Node:
        return numeric(self.expression(floor))

    def condition(self) -> Node:
        return numeric(self.expression())

    def set_expression(self, dimension: int = 0) -> Remembered:
        start, mark = self.scanner.place, len(self.mentions)
        return self._remember(a_set(self.expression(Level.UNION), dimension), start, mark)

    def _remember(self, node: Node, start: int, mark: int) -> Remembered:
        """Wrap a set that was parsed from the place `start`, when there were `mark` mentions."""
        mentioned = set(self.mentions[mark:])
        dummies = [m for m in mentioned if isinstance(m, Dummy) and m.place < start]
        entities = [m for m in mentioned if isinstance(m, Entity)]
        return Remembered(node, dummies, entities, is_random=self.draws_since(start))

    def draws_since(self, place: int) -> bool:
        """Whether what has been parsed from this place on may change though no entity does."""
        return self._last_draw >= place

    def expression(self, floor: int = Level.IFF) -> Node:
        """Parse up to the first operator that is looser than `floor`.

        Brackets and operators wait on a stack, so that generated models can nest them deeply.
        """
        scanner, budget = self.scanner, self.workspace.budget
        operands: list[Node] = []
        # Level, symbol, place, and `_PREFIX`, `_INFIX` or the number of operands before a bracket.
        pending: list[tuple[int, str, int, int]] = []
        brackets = 0
        while True:  # before an operand
            token, place = scanner.token, scanner.place
            if len(pending) > MAX_BRACKETS:
                raise Fault(f"brackets are nested over the limit of {MAX_BRACKETS:,} deep", place)
            if token in _PREFIXES:
                pending.append((_PREFIXES[token][0], scanner.advance(), place, _PREFIX))
                continue
            if token == "(" or (token in functions.NAMES and self._opens_call()):
                pending.append((_BRACKET, token, place, len(operands)))
                brackets += 1
                scanner.advance()
                if token == "(" or scanner.token != ")":
                    continue
            else:
                operands.append(self._operand())

            while True:  # after an operand: apply what binds more tightly than the next token
                token = scanner.token
                level: int = LEVELS.get(token, _BRACKET)
                if not brackets and level < floor:
                    level = _BRACKET
                while pending and pending[-1][0] >= (level or 1) and level != _POWER:
                    _, symbol, place, form = pending.pop()
                    right = operands.pop()
                    if form == _INFIX:
                        operands[-1] = infix.combine(symbol, operands[-1], right, place, budget)
                    else:
                        operands.append(_PREFIXES[symbol][1](right, place))
                if level in _TAKE_THEIR_OWN_OPERAND:
                    operands.append(self._logical_tail(operands.pop()))
                elif level:
                    pending.append((level, token, scanner.place, _INFIX))
                    scanner.advance()
                    break
                elif not brackets:
                    return operands[0]
                elif token == ")":
                    scanner.advance()
                    brackets -= 1
                    self._close(operands, *pending.pop()[1:])
                elif token == "]" and pending[-1][1] == "(" and pending[-1][3] == len(operands) - 2:
                    scanner.advance()  # `(a, b]`, which looked like a tuple until now
                    brackets -= 1
                    high, low = operands.pop(), operands.pop()
                    operands.append(infix.interval(low, high, (False, True), pending.pop()[2]))
                elif scanner.accept(","):
                    break
                else:
                    raise scanner.unexpected("')'")

    def _opens_call(self) -> bool:
        scanner = self.scanner
        if scanner.peek() != "(":
            return False
        place, name = scanner.place, scanner.advance()
        if name in OVER_LISTS and scanner.peek() == "{":
            scanner.rewind(place)
            return False
        return True

    def _close(self, operands: list[Node], opener: str, place: int, start: int) -> None:
        if opener != "(":
            call = functions.call(opener, operands[start:], place, self.workspace)
            operands[start:] = [call]
            if opener in functions.CHANGING:
                self._last_draw = max(self._last_draw, place)
            elif isinstance(own_set := call.operands[-1], Remembered):  # as in `next(i)`
                self.mentions += [*own_set.dummies, *own_set.entities]
        elif len(operands) > start + 1:
            infix.check_dimension(len(operands) - start, place)
            operands[start:] = [nodes.tuple_of(operands[start:], place)]
        elif isinstance(operands[-1], nodes.Comparison):
            operands[-1].bracketed = True

    def _logical_tail(self, left: Node) -> Node:
        """What follows `left` in a test of membership or an implication."""
        scanner = self.scanner
        place, symbol = scanner.place, scanner.advance()
        with self.nested():
            if symbol in ("==>", "<=="):
                sides = (numeric(left), self.number(Level.IMPLIES))
                otherwise = self.number(Level.IMPLIES) if scanner.accept("else") else None
                branch = sides if symbol == "==>" else (sides[1], sides[0])
                return Implication([branch], otherwise or Constant(1.0, place), place)
            negated = symbol in ("not", "!")
            if negated and scanner.token not in ("in", "within"):
                raise scanner.unexpected("'in' or 'within'")
            symbol = scanner.advance() if negated else symbol
            members = self.set_expression()
            test = infix.membership(symbol, left, members, place, self.workspace.budget)
            return infix.negation(test, place) if negated else test

    def _operand(self) -> Node:
        scanner = self.scanner
        token, place = scanner.token, scanner.place
        if token in self.dummies:
            self.mentions.append(dummy := self.dummies[scanner.advance()])
            return dummy
        entity = self.workspace.entities.get(token)
        if entity is not None and not (token in _ALSO_NAMES and scanner.peek() == "{"):
            return self.reference(entity)
        if (value := number(token)) is not None:
            scanner.advance()
            return Constant(value, place)
        if is_string(token):
            return literal(unquote(scanner.advance()), place, SYMBOL)
        with self.nested():
            return self._compound(token, place)

    def _compound(self, token: str, place: int) -> Node:
        """An operand that starts with a keyword or a brace."""
        raise NotImplementedError

    def reference(self, entity: Entity | None = None) -> Node:
        """A declared name, with its subscripts and its suffix."""
        scanner = self.scanner
        place = scanner.place
        name = scanner.advance()
        entity = entity or self.workspace.find(name, place)
        self.mentions.append(entity)
        entity.mentioned = True
        key = None
        if entity.subscripts or scanner.token == "[":
            components = self._components(entity, place)
            if self.symbolic and entity.kind is not SET:
                for component in components:
                    if component.varies:
                        return Element(entity, components, place)
            key = nodes.tuple_of(components, place)
        has_level = isinstance(entity, _WITH_A_LEVEL)
        varies = self.symbolic and has_level
        reference = Reference(entity, key, varies, place)
        if scanner.token == ".":
            scanner.advance()
            if isinstance(entity, Row):  # its body and slack change with what it is made of
                self.mentions += entity.uses
            return SuffixReference(self.workspace, reference, scanner.name())
        if has_level:
            return (
                SuffixReference(self.workspace, reference, "val")
                if self.takes_levels
                else reference
            )
        if isinstance(entity, NamedProblem):
            raise Fault(f"the problem {entity.name} has no value; it needs a suffix", place)
        return reference

    def subscripts(self, entity: Entity, place: int) -> Node:
        return nodes.tuple_of(self._components(entity, place), place)

    def _components(self, entity: Entity, place: int) -> list[Node]:
        components = []
        if self.scanner.accept("["):
            with self.nested():
                components.append(self.expression())
                while self.scanner.accept(","):
                    components.append(self.expression())
            self.scanner.expect("]")
        if len(components) != entity.subscripts:
            wanted = f"{entity.subscripts} subscript{'s' * (entity.subscripts != 1)}"
            raise Fault(f"{entity.name} takes {wanted}, not {len(components)}", place)
        return components
