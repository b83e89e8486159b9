"""AMPL's built-in functions."""

import math
import re
import time
from collections.abc import Callable
from functools import partial
from random import Random
from typing import Any, NamedTuple

from pyomo_cbs.ampl.model.workspace import Workspace
from pyomo_cbs.ampl.syntax import scanner, sets, special
from pyomo_cbs.ampl.syntax.faults import Fault
from pyomo_cbs.ampl.syntax.limits import MAX_STRING_LENGTH, check_string
from pyomo_cbs.ampl.syntax.nodes import (
    NUMBER,
    SYMBOL,
    Constant,
    Dummy,
    Kind,
    Node,
    Operation,
    a_set,
    atom,
    fixed,
    numeric,
)
from pyomo_cbs.ampl.syntax.printf import sprintf
from pyomo_cbs.ampl.syntax.sets import as_text
from pyomo_cbs.formats import operators

_LEADING_NUMBER = re.compile(r"\s*[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
_IN_REPLACEMENT = re.compile(r"&|\\([0-9&\\])")

# An argument is a term, a fixed number, a number or string, an ordered set or any set.
_ARGUMENTS: dict[str, Callable[[Node], Node]] = {
    "x": numeric,
    "n": lambda node: fixed(numeric(node)),
    "a": atom,
    "o": lambda node: a_set(node, 1),
    "S": a_set,
}


class Function(NamedTuple):
    apply: Callable
    required: str  # a letter of `_ARGUMENTS` for each
    optional: str = ""
    repeated: str = ""
    result: Kind = NUMBER


def _substring(text: float | str, start: float, length: float = MAX_STRING_LENGTH) -> str:
    first = int(start) - 1
    return as_text(text)[max(first, 0) : max(first + int(length), 0)]


def _number(text: float | str) -> float:
    value = scanner.number(as_text(text).strip())
    if value is None:
        raise ValueError
    return value


def _leading_number(text: float | str) -> float:
    match = _LEADING_NUMBER.match(as_text(text))
    return float(match[0]) if match else 0.0


def _pattern(text: float | str) -> re.Pattern[str]:
    try:
        return re.compile(as_text(text))
    except re.error as error:
        raise ValueError(error.msg) from None


def _match(text: float | str, pattern: float | str) -> float:
    found = _pattern(pattern).search(as_text(text))
    return found.start() + 1.0 if found else 0.0


def _substitute(count: int, text: float | str, pattern: float | str, new: float | str) -> str:
    """In the new text, `&` stands for the match, and a backslash and a digit for a group."""

    def piece(found: re.Match[str], mark: re.Match[str]) -> str:
        if mark[1] in ("&", "\\"):
            return mark[1]
        group = int(mark[1] or 0)
        return found[group] or "" if group <= found.re.groups else mark[0]

    def replacement(found: re.Match[str]) -> str:
        return check_string(_IN_REPLACEMENT.sub(partial(piece, found), as_text(new)))

    return check_string(_pattern(pattern).sub(replacement, as_text(text), count))


def _ctime(seconds: float | None = None) -> str:
    if seconds is not None and not abs(seconds) < 1e11:
        raise ValueError
    return time.ctime(seconds)


def _step(direction: int, wrap: bool) -> Function:
    def apply(member: sets.Member, members: sets.Members, count: float = 1) -> sets.Member:
        return sets.neighbour(member, members, direction * count, wrap)

    return Function(apply, "ao", "n", result=SYMBOL)


def _poisson(random: Random, mean: float) -> float:
    from numpy.random import default_rng

    return float(default_rng(random.getrandbits(64)).poisson(mean))


def _gamma(random: Random, shape: float) -> float:
    if not shape < 1e100:  # Python's sampler would never return
        raise ValueError
    return random.gammavariate(shape, 1.0)


def _beta(random: Random, a: float, b: float) -> float:
    first = _gamma(random, a)
    return first / (first + _gamma(random, b))


_FUNCTIONS = {
    **{name: Function(partial(operators.function, name), "x") for name in operators.FUNCTIONS},
    "atan2": Function(operators.atan2, "xx"),
    "round": Function(operators.round_to, "x", "x"),
    "trunc": Function(operators.trunc, "x", "x"),
    "precision": Function(operators.precision, "xx"),
    "min": Function(lambda *terms: operators.minimum(terms), "x", repeated="x"),
    "max": Function(lambda *terms: operators.maximum(terms), "x", repeated="x"),
    "alldiff": Function(lambda *terms: operators.alldiff(terms), "x", repeated="x"),
    "card": Function(lambda members: float(members.size), "S"),
    "first": Function(partial(sets.member_at, 1), "o", result=SYMBOL),
    "last": Function(lambda members: sets.member_at(members.size, members), "o", result=SYMBOL),
    "member": Function(sets.member_at, "no", result=SYMBOL),
    "ord": Function(sets.position_of, "ao"),
    "ord0": Function(lambda member, members: float(members.position(member)), "ao"),
    "next": _step(1, wrap=False),
    "nextw": _step(1, wrap=True),
    "prev": _step(-1, wrap=False),
    "prevw": _step(-1, wrap=True),
    "length": Function(lambda text: float(len(as_text(text))), "a"),
    "substr": Function(_substring, "an", "n", result=SYMBOL),
    "sprintf": Function(sprintf, "a", repeated="a", result=SYMBOL),
    "num": Function(_number, "a"),
    "num0": Function(_leading_number, "a"),
    "match": Function(_match, "aa"),
    "sub": Function(partial(_substitute, 1), "aaa", result=SYMBOL),
    "gsub": Function(partial(_substitute, 0), "aaa", result=SYMBOL),
    "time": Function(lambda: float(int(time.time())), ""),
    "ctime": Function(_ctime, "", "n", result=SYMBOL),
    "char": Function(lambda code: chr(int(code)), "n", result=SYMBOL),
    "ichar": Function(lambda text: float(ord(as_text(text)[:1] or "\0")), "a"),
    # Models converted from GAMS keep its name for the normal distribution.
    "errorf": Function(special.normal_cdf, "x"),
    "gsl_cdf_ugaussian_P": Function(special.normal_cdf, "x"),
    "gsl_sf_erf": Function(special.erf, "x"),
    "gsl_sf_erfc": Function(special.erfc, "x"),
}
RANDOM = {
    "Uniform01": Function(Random.random, ""),
    "Uniform": Function(Random.uniform, "nn"),
    "Normal01": Function(lambda random: random.gauss(0.0, 1.0), ""),
    "Normal": Function(
        lambda random, mean, variance: random.gauss(mean, math.sqrt(variance)), "nn"
    ),
    "Exponential": Function(lambda random: random.expovariate(1.0), ""),
    "Cauchy": Function(lambda random: math.tan(math.pi * (random.random() - 0.5)), ""),
    "Irand224": Function(lambda random: float(random.getrandbits(24)), ""),
    "Gamma": Function(_gamma, "n"),
    "Beta": Function(_beta, "nn"),
    "Poisson": Function(_poisson, "n"),
}
CHANGING = frozenset({*RANDOM, "time", "ctime"})
NAMES = frozenset({*_FUNCTIONS, *RANDOM, "arity"})


def call(name: str, arguments: list[Node], place: int, workspace: Workspace) -> Operation:
    if name == "arity":
        if len(arguments) != 1:
            raise Fault(f"arity cannot take {len(arguments)} argument(s)", place)
        dimension = Constant(float(a_set(arguments[0]).dimension), place)
        return Operation(name, float, [dimension], place)
    function = _FUNCTIONS.get(name) or RANDOM[name]
    if function.required == "ao" and len(arguments) == 1:
        arguments = [*arguments, _own_set(name, arguments[0], place)]
    letters = function.required + function.optional + function.repeated * len(arguments)
    if not len(function.required) <= len(arguments) <= len(letters):
        raise Fault(f"{name} cannot take {len(arguments)} argument(s)", place)
    operands = [_ARGUMENTS[letter](node) for letter, node in zip(letters, arguments, strict=False)]
    apply: Any = partial(function.apply, workspace.random) if name in RANDOM else function.apply
    return Operation(name, apply, operands, place).giving(function.result)


def _own_set(name: str, argument: Node, place: int) -> Node:
    if isinstance(argument, Dummy) and argument.over is not None:
        return argument.over
    raise Fault(f"{name} needs a set as its second argument here", place)
