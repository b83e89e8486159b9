"""Expressions that can be written for Pyomo or AMPL, and evaluated without either."""

import operator
from collections import Counter
from fractions import Fraction

OPERATORS = {"-": operator.sub, "*": operator.mul, "/": operator.truediv, "^": operator.pow}


def _binary(name):
    return lambda a, b: Term(name, a, b), lambda a, b: Term(name, b, a)


class Term:
    """An operator or a function, and its arguments. The variable number i is Term("x", i)."""

    def __init__(self, name, *arguments):
        self.name, self.arguments = name, arguments

    def __add__(self, other):
        return Term("+", *(self.arguments if self.name == "+" else [self]), other)

    def __radd__(self, other):
        return self if other == 0 else Term("+", other, self)

    def __neg__(self):
        return -1 * self

    def __pow__(self, power):
        return self if power == 1 else Term("^", self, power)

    __sub__, __rsub__ = _binary("-")
    __mul__, __rmul__ = _binary("*")
    __truediv__, __rtruediv__ = _binary("/")


def _function(name):
    return lambda argument: Term(name, argument)


exp, log, sin, cos, tanh, xlogx = map(_function, ["exp", "log", "sin", "cos", "tanh", "xlogx"])


def dot(factors, terms):
    return sum(factor * term for factor, term in zip(factors, terms, strict=True) if factor)


def evaluate(term, x, library):
    """The term at `x`, by the functions of `library`: mpmath for a number, Pyomo for a model."""
    if not isinstance(term, Term):
        return term
    if term.name == "x":
        return x[term.arguments[0]]
    values = [evaluate(argument, x, library) for argument in term.arguments]
    if term.name == "+":
        return sum(values)
    if term.name in OPERATORS:
        return OPERATORS[term.name](*values)
    if term.name == "xlogx":
        is_zero = hasattr(library, "mpf") and values[0] == 0
        return 0 if is_zero else values[0] * library.log(values[0])
    return getattr(library, term.name)(*values)


def as_text(term, x):
    """The term in AMPL, where `x` has the text of each variable."""
    if not isinstance(term, Term):
        return f"({float(term)!r})"
    if term.name == "x":
        return x[term.arguments[0]]
    texts = [as_text(argument, x) for argument in term.arguments]
    if term.name == "+" or term.name in OPERATORS:
        return "(" + f" {term.name} ".join(texts) + ")"
    return f"({texts[0]} * log({texts[0]}))" if term.name == "xlogx" else f"{term.name}({texts[0]})"


def addends(term):
    """The parts of the outermost sums and differences, without their signs."""
    if isinstance(term, Term) and term.name in ("+", "-"):
        return [part for argument in term.arguments for part in addends(argument)]
    return [term]


def slopes(term):
    """The exact slope of a linear term in each variable, and its constant under the key None."""
    found = Counter()

    def add(term, factor):
        if not isinstance(term, Term):
            found[None] += factor * Fraction(term)
        elif term.name == "x":
            found[term.arguments[0]] += factor
        elif term.name == "*":
            add(term.arguments[1], factor * Fraction(term.arguments[0]))
        else:
            sign = {"+": 1, "-": -1}[term.name]
            for place, argument in enumerate(term.arguments):
                add(argument, sign * factor if place else factor)

    add(term, 1)
    return found
