"""The prefix expressions of an .nl file."""

import operator
from collections.abc import Callable, Sequence
from functools import partial

from pyomo_cbs.formats import operators as op
from pyomo_cbs.formats.errors import FormatError
from pyomo_cbs.formats.nl.records import Records
from pyomo_cbs.formats.operators import Term

_COUNTED = -1  # the number of operands comes first, and the builder takes them as one list
_PIECEWISE = 64
_NUMBER_LAYOUTS = {"n": "d", "l": "l", "s": "h"}

_FUNCTIONS = {
    13: "floor", 14: "ceil", 15: "abs", 37: "tanh", 38: "tan", 39: "sqrt", 40: "sinh", 41: "sin",
    42: "log10", 43: "log", 44: "exp", 45: "cosh", 46: "cos", 47: "atanh", 49: "atan",
    50: "asinh", 51: "asin", 52: "acosh", 53: "acos",
}  # fmt: skip
# 62 to 69 are atleast, atmost, exactly and their negations: a number compared with a count.
_RELATIONS = {
    22: "<", 23: "<=", 24: "==", 28: ">=", 29: ">", 30: "!=",
    62: "<=", 63: ">=", 66: "==", 67: ">", 68: "<", 69: "!=",
}  # fmt: skip


def _piecewise_linear(operands: list[Term]) -> Term:
    *numbers, x = operands
    if not all(map(op.is_number, numbers)):
        raise ValueError("slopes and breakpoints must be numbers")
    return op.piecewise_linear(numbers[::2], numbers[1::2], x)


_OPERATORS: dict[int, tuple[int, Callable[..., Term]]] = {
    0: (2, operator.add),
    1: (2, operator.sub),
    2: (2, operator.mul),
    3: (2, operator.truediv),
    4: (2, op.remainder),
    5: (2, op.power),
    6: (2, op.less),
    11: (_COUNTED, op.minimum),
    12: (_COUNTED, op.maximum),
    16: (1, operator.neg),
    20: (2, lambda a, b: op.any_of((a, b))),
    21: (2, lambda a, b: op.all_of((a, b))),
    34: (1, op.logical_not),
    35: (3, op.if_then_else),
    48: (2, op.atan2),
    54: (_COUNTED, op.total),
    55: (2, op.div),
    56: (2, op.precision),
    57: (2, op.round_to),
    58: (2, op.trunc),
    59: (_COUNTED, op.count),
    60: (_COUNTED, lambda terms: op.numberof(terms[0], terms[1:])),
    _PIECEWISE: (_COUNTED, _piecewise_linear),
    70: (_COUNTED, op.all_of),
    71: (_COUNTED, op.any_of),
    72: (3, op.implies),
    73: (2, op.iff),
    74: (_COUNTED, op.alldiff),
    75: (_COUNTED, lambda terms: op.logical_not(op.alldiff(terms))),
    79: (1, op.logistic),
    80: (2, op.signed_power),
    **{code: (1, partial(op.function, name)) for code, name in _FUNCTIONS.items()},
    **{code: (2, partial(op.compare, relation)) for code, relation in _RELATIONS.items()},
}
_ARITIES = {code: arity for code, (arity, _) in _OPERATORS.items() if arity != _COUNTED}
_STRING_OPERATORS = {61: "numberof on strings", 65: "if with string values"}


class Expressions:
    """Reads them over a list of `variables`, in which the defined ones are filled in meanwhile."""

    def __init__(self, records: Records, variables: Sequence[Term]) -> None:
        self._records, self._variables = records, variables
        self._next = records.reader({"o": "o", "v": "i", **_NUMBER_LAYOUTS})

    def read(self, used: set[int] | None = None) -> Term:
        """One expression, of any depth. The positions of its variables are added to `used`."""
        records, variables, next_record = self._records, self._variables, self._next
        size = len(variables)
        waiting: list[tuple[int, int, list[Term]]] = []  # the operators around the open one
        code, needed, operands = -1, 0, list[Term]()  # the open one, with its operands so far
        while True:
            letter, fields = next_record()
            if letter == "o":
                waiting.append((code, needed, operands))
                code, operands = fields[0], []
                needed = _ARITIES.get(code) or _operand_count(records, code)
                continue
            if letter == "v":
                position = fields[0]
                if not 0 <= position < size or (term := variables[position]) is None:
                    term = variable_at(records, variables, position)
                if used is not None:
                    used.add(position)
            elif fields:
                term = float(fields[0])
                if term != term:
                    raise records.error("a constant is NaN")
            else:
                raise _unexpected(records, letter)
            while waiting:
                operands.append(term)
                if len(operands) < needed:
                    break
                arity, build = _OPERATORS[code]
                try:
                    term = build(operands) if arity == _COUNTED else build(*operands)
                except op.UNDEFINED as error:
                    raise records.error(f"operator o{code} cannot be evaluated: {error}") from None
                code, needed, operands = waiting.pop()
            else:
                return term


def variable_at(records: Records, variables: Sequence[Term], position: int) -> Term:
    if not 0 <= position < len(variables):
        raise records.error(f"there is no variable {position}; the header has {len(variables)}")
    if variables[position] is None:
        raise records.error(f"defined variable {position} is used before its definition")
    return variables[position]


def _operand_count(records: Records, code: int) -> int:
    if code in _STRING_OPERATORS:
        raise records.error(f"string operator o{code} ({_STRING_OPERATORS[code]}) is not supported")
    if code not in _OPERATORS:
        raise records.error(f"operator o{code} is not supported")
    (count,) = rows[0] if (rows := records.rows("i", 1)) else records.row("i")
    if count < 1:
        raise records.error(f"operator o{code} cannot have {count} operands")
    return 2 * count if code == _PIECEWISE else count


def _unexpected(records: Records, letter: str) -> FormatError:
    if letter == "f":
        return records.error("imported functions are not supported")
    if letter == "h":
        return records.error("strings in expressions are not supported")
    return records.error(f"expected an operator, a variable or a number, found {letter!r}")
