"""The operators between two operands: how tightly each binds, and the node it makes."""

import operator
from collections.abc import Callable
from enum import IntEnum, auto
from functools import partial
from typing import Any

from pyomo_cbs.ampl.syntax import sets
from pyomo_cbs.ampl.syntax.faults import Fault
from pyomo_cbs.ampl.syntax.limits import MAX_DIMENSION, STEPS_PER_TERM, Budget, check_string
from pyomo_cbs.ampl.syntax.nodes import (
    NUMBER,
    SET,
    SYMBOL,
    Binary,
    Chain,
    Comparison,
    Constant,
    Junction,
    Node,
    Operation,
    a_set,
    atom,
    fixed,
    member,
    numeric,
    relate,
)
from pyomo_cbs.formats import operators
from pyomo_cbs.formats.operators import Term


class Level(IntEnum):
    """Precedence, from the loosest."""

    IFF = auto()
    IMPLIES = auto()
    OR = auto()
    AND = auto()
    NOT = auto()
    RELATION = auto()
    MEMBERSHIP = auto()
    UNION = auto()
    INTER = auto()
    CROSS = auto()
    RANGE = auto()
    CONCATENATION = auto()
    SUM = auto()
    PRODUCT = auto()
    SIGN = auto()
    POWER = auto()


RELATIONS = {name: name for name in operators.RELATIONS} | {"=": "==", "<>": "!="}
LEVELS = {
    symbol: int(level)
    for level, symbols in {
        Level.IFF: ["<==>"],
        Level.IMPLIES: ["==>", "<=="],
        Level.OR: ["or", "||"],
        Level.AND: ["and", "&&"],
        Level.RELATION: list(RELATIONS),
        Level.MEMBERSHIP: ["in", "within", "not", "!"],
        Level.UNION: ["union", "diff", "symdiff"],
        Level.INTER: ["inter"],
        Level.CROSS: ["cross"],
        Level.RANGE: ["..", "by"],
        Level.CONCATENATION: ["&"],
        Level.SUM: ["+", "-", "less"],
        Level.PRODUCT: ["*", "/", "div", "mod"],
        Level.POWER: ["^", "**"],
    }.items()
    for symbol in symbols
}
_ARITHMETIC: dict[str, Callable] = {
    "*": operator.mul,
    "/": operator.truediv,
    "^": operators.power,
    "**": operators.power,
    "div": operators.div,
    "mod": operators.remainder,
    "less": operators.less,
    "<==>": operators.iff,
}
_SET_OPERATIONS: dict[str, Callable] = {
    "union": sets.union,
    "inter": sets.intersection,
    "diff": sets.difference,
    "symdiff": sets.symmetric_difference,
}


def negative(operand: Node, place: int) -> Node:
    if type(operand) is Constant and operand.kind is NUMBER:
        return Constant(-operand.value, place)
    return Operation("minus", operator.neg, [numeric(operand)], place)


def negation(operand: Node, place: int) -> Node:
    return Operation("not", operators.logical_not, [numeric(operand)], place)


def combine(symbol: str, left: Node, right: Node, place: int, budget: Budget) -> Node:
    if symbol in _ARITHMETIC or symbol == "+" or symbol == "-":
        if left.kind is not NUMBER or right.kind is not NUMBER:
            left, right = numeric(left), numeric(right)
        if symbol in _ARITHMETIC:
            return Binary(symbol, _ARITHMETIC[symbol], left, right, place)
        return _sum(symbol, left, right, place)
    if symbol in RELATIONS:
        return _comparison(RELATIONS[symbol], left, right, place, budget)
    if symbol in ("or", "||", "and", "&&"):
        return _junction(symbol in ("or", "||"), left, numeric(right), place)
    if symbol == "&":
        return Operation(symbol, _concatenate, [atom(left), atom(right)], place).giving(SYMBOL)
    if symbol in ("..", "by"):
        return _range(symbol, left, right, place)
    if symbol == "cross":
        return _product(a_set(left), a_set(right), place)
    operands = [a_set(left), a_set(right, left.dimension)]
    function = partial(_charged, budget, _SET_OPERATIONS[symbol])
    return Operation(symbol, function, operands, place).giving(
        SET, left.dimension or right.dimension
    )


def membership(symbol: str, left: Node, right: Node, place: int, budget: Budget) -> Node:
    """`in` or `within`."""
    a_set(right, left.dimension)
    if symbol == "within":
        return Operation(symbol, partial(_is_within, budget), [a_set(left), right], place)
    if left.varies:
        return Operation(symbol, partial(_takes_value_in, budget), [numeric(left), right], place)
    return Operation(symbol, lambda a, b: float(a in b), [member(left), right], place)


def interval(
    low: Node, high: Node, closed: tuple[bool, bool], place: int, whole: bool = False
) -> Node:
    function = partial(sets.Interval, closed=closed, whole=whole)
    ends = [fixed(numeric(low)), fixed(numeric(high))]
    return Operation("interval", function, ends, place).giving(SET)


def check_dimension(dimension: int, place: int) -> int:
    if dimension > MAX_DIMENSION:
        raise Fault(f"{dimension} dimensions are over the limit of {MAX_DIMENSION}", place)
    return dimension


def _sum(symbol: str, left: Node, right: Node, place: int) -> Node:
    """Three terms or more make one flat sum."""
    if type(left) is Binary and left.name in ("+", "-"):
        first, second = left.operands
        second = second if left.name == "+" else negative(second, left.place)
        left = Operation("+", _add, [first, second], left.place)
    if type(left) is Operation and left.function is _add:
        left.append(right if symbol == "+" else negative(right, place))
        return left
    return Binary(symbol, operator.add if symbol == "+" else operator.sub, left, right, place)


def _add(*terms: Term) -> Term:
    return operators.total(terms)


def _concatenate(left: float | str, right: float | str) -> str:
    return check_string(sets.as_text(left) + sets.as_text(right))


def _is_within(budget: Budget, left: sets.Members, right: sets.Members) -> float:
    budget.scan(left.size)
    return float(sets.is_within(left, right))


def _takes_value_in(budget: Budget, term: Term, members: sets.Members) -> Term:
    values = list(members)
    budget.spend(STEPS_PER_TERM * len(values))
    return operators.any_of(relate("==", term, value) for value in values)


def _charged(budget: Budget, function: Callable, left: sets.Members, right: sets.Members) -> Any:
    budget.scan(left.size, right.size)
    return function(left, right)


def _comparison(relation: str, left: Node, right: Node, place: int, budget: Budget) -> Node:
    if left.kind is SET and relation in ("==", "!="):
        same = Operation(
            relation, partial(_same_members, budget), [left, a_set(right, left.dimension)], place
        )
        return same if relation == "==" else negation(same, place)
    left, right = (side if side.kind is NUMBER else atom(side) for side in (left, right))
    if isinstance(left, Comparison) and not left.bracketed:
        return Chain(left, relation, right)
    if isinstance(left, Chain):
        raise Fault("syntax error: at most two comparisons can be chained", place)
    return Comparison(relation, left, right, place)


def _same_members(budget: Budget, left: sets.Members, right: sets.Members) -> float:
    return float(left.size == right.size and _is_within(budget, left, right))


def _junction(decisive: bool, left: Node, right: Node, place: int) -> Node:
    if not (isinstance(left, Junction) and left.decisive is decisive):
        left = Junction(decisive, numeric(left), place)
    left.operands.append(right)
    left.varies |= right.varies
    return left


def _range(symbol: str, left: Node, right: Node, place: int) -> Node:
    if symbol == "..":
        ends = [fixed(numeric(left)), fixed(numeric(right))]
        return Operation(symbol, sets.Range, ends, place).giving(SET)
    if not (isinstance(left, Operation) and left.name == ".." and len(left.operands) == 2):
        raise Fault("syntax error: 'by' must follow a range", place)
    left.append(fixed(numeric(right)))
    return left


def _product(left: Node, right: Node, place: int) -> Node:
    split = left.dimension or 1
    dimension = check_dimension(split + (right.dimension or 1), place)
    function = partial(sets.Product, left_dimension=split)
    return Operation("cross", function, [left, right], place).giving(SET, dimension)
