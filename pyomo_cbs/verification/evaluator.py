"""The values of Pyomo expressions, from the expressions themselves and no compiled code."""

import itertools
import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

from pyomo.core import expr as pyomo
from pyomo.core.expr import numeric_expr

from pyomo_cbs.model.calling.external import External
from pyomo_cbs.model.calling.outcome import run_scalar
from pyomo_cbs.model.checkpoints import STRIDE, heed_deadline
from pyomo_cbs.translation.walk import NUMBERS
from pyomo_cbs.verification.arithmetic import (
    SMOOTH,
    UNDEFINED,
    Arithmetic,
    PreciseArithmetic,
    Value,
    exact,
    opaque,
    scaled,
)

_BITS = 256, 1024, 4096
DIGITS = 1e-9  # the relative error with which a float still counts as the value
_OF_CONSTANT = 1e-6
_FIRST_CALLS = 64  # of a black box, which show how large its output usually is
_ORDINARY = 1e-2  # an output that is usually larger counts as 1, since no point can be refined
_MONOMIAL = pyomo.MonomialTermExpression


class Evaluator:
    """The values of Pyomo expressions with given values for variables, by `id(var)`.

    Pyomo's `value` will not do: it takes both branches of an Expr_if, walks a shared Expression
    again at each use, and says nothing of rounding. What is undefined is NaN here. The black boxes
    in `calls` remember their values, so a slow one is not run twice for the same arguments.
    """

    def __init__(
        self,
        values: Mapping[int, float],
        calls: Mapping[int, External] | None = None,
        continuous: Mapping[int, float] | None = None,
    ) -> None:
        """`continuous` has those of the variables, with the size that each has in a term."""
        self._inputs = values, calls or {}, continuous or {}
        self._floats = _Walk(Arithmetic(), None, *self._inputs)
        self._precise: dict[int, _Walk] = {}
        self.overflowed = False  # whether a finite value had a part that is beyond the floats

    def value(self, root: Any, negligible: float = 0.0) -> Any:
        """Pyomo's number, unless its rounding error is neither slight nor `negligible`."""
        found = self.rounded(root)
        if not found.error <= max(DIGITS * size_of(found), negligible):
            found = self.precise(root)
        return _plain(found)

    def rounded(self, root: Any) -> Value:
        """In floats, if they can hold the numbers."""
        found = self._floats.value(root)
        if self._floats.arithmetic.left_range and not is_finite(found):
            found = self.precise(root)
            self.overflowed |= math.isfinite(real(found.number))
        return found

    def precise(self, root: Any) -> Value:
        """With so many bits that the float nearest to it is right."""
        for bits in _BITS:
            if bits not in self._precise:
                self._precise[bits] = _Walk(PreciseArithmetic(bits), self._floats, *self._inputs)
            found = self._precise[bits].value(root)
            if found.error <= 1e-17 * abs(found.number) + 1e-300:
                break
        return found

    def variables(self) -> dict[int, int]:
        """The id of each variable, by that of a `Value` which stands for it."""
        walks = self._floats, *self._precise.values()
        return {id(walk.known[key]): key for walk in walks for key in self._inputs[0]}


class _Walk:
    """One arithmetic's values. Where there are `floats`, they make each decision as Pyomo would.

    So floor(1 / 0.1) stays 10, although the float 0.1 is a little more than a tenth.
    """

    def __init__(
        self,
        arithmetic: Arithmetic,
        floats: "_Walk | None",
        values: Mapping[int, float],
        calls: Mapping[int, External],
        continuous: Mapping[int, float],
    ) -> None:
        self.arithmetic, self._floats, self._calls = arithmetic, floats, calls
        self.known = {
            key: Value(x)
            if isinstance(x, str)
            else Value(arithmetic.number(x), 0.0, continuous.get(key), abs(x))
            for key, x in values.items()
        }
        self._alive: list[Any] = []  # or a new expression could get the id of a known one

    def value(self, root: Any) -> Value:
        self._alive.append(root)
        known, product = self.known, self.arithmetic.product
        constant = exact if self._floats is None else self._constant
        stack: list[tuple[Any, Iterator[Any], list[Value]]] = []
        parent, children, operands = None, iter((root,)), list[Value]()
        while True:
            for child in children:
                kind = child.__class__
                value = constant(child) if kind in NUMBERS else known.get(id(child))
                if value is None and kind is _MONOMIAL:  # the bulk of a large model
                    factor, var = child.args
                    if factor.__class__ is float and id(var) in known:
                        value = product(constant(factor), known[id(var)])
                if value is None:
                    if kind in _RULES or _learn_rule(child):
                        stack.append((parent, children, operands))
                        parent, operands, choose = child, [], _RULES[kind].choose
                        children = choose(child, operands) if choose else iter(child.args)
                        break
                    value = self._leaf(child)
                operands.append(value)
            else:
                if parent is None:
                    return operands[0]
                try:
                    value = _RULES[parent.__class__].apply(self, parent, operands)
                except _BoxError as error:
                    raise error.args[0] from None
                except (ArithmeticError, ValueError) as error:
                    self.arithmetic.left_range |= isinstance(error, OverflowError)
                    value = UNDEFINED
                known[id(parent)] = value
                parent, children, operands = stack.pop()
                operands.append(value)
                if not len(known) % STRIDE:
                    heed_deadline()

    def _constant(self, number: Any) -> Value:
        return exact(self.arithmetic.number(number))

    def _leaf(self, leaf: Any) -> Value:
        binary = leaf.get_associated_binary() if hasattr(leaf, "get_associated_binary") else None
        if binary is not None:
            return exact(round(self.value(binary).number) == 1)
        given = leaf() if hasattr(leaf, "is_expression_type") else leaf
        if isinstance(given, complex):
            return UNDEFINED
        # A numpy number would warn, and go on with inf, where a float raises.
        given = given.item() if hasattr(given, "dtype") and not given.ndim else given
        return self._constant(given) if isinstance(given, int | float) else Value(given)

    def _sum(self, _: Any, operands: list[Value]) -> Value:
        return self.arithmetic.sum(operands)

    def _product(self, _: Any, operands: list[Value]) -> Value:
        return self.arithmetic.product(*operands)

    def _quotient(self, _: Any, operands: list[Value]) -> Value:
        return self.arithmetic.quotient(*operands)

    def _negation(self, _: Any, operands: list[Value]) -> Value:
        return scaled(operands[0], -1)

    def _power(self, node: Any, operands: list[Value]) -> Value:
        return self._or_at_the_edge(self.arithmetic.power(*operands), node, operands)

    def _function(self, node: Any, operands: list[Value]) -> Value:
        name, (operand,) = node.getname(), operands
        if name == "abs":
            return scaled(operand, -1 if operand.number < 0 else 1)
        if name not in SMOOTH:
            return self._decision(node, operands)
        return self._or_at_the_edge(self.arithmetic.function(name, operand), node, operands)

    def _or_at_the_edge(self, value: Value, node: Any, operands: list[Value]) -> Value:
        """A root of 1 - x**2 - y**2 that Pyomo finds to be 0 is not undefined by the 17th digit."""
        if self._floats and value is UNDEFINED and all(map(is_finite, operands)):
            return opaque(self.arithmetic.number(self._floats.value(node).number), operands)
        return value

    def _extreme(self, node: Any, operands: list[Value]) -> Value:
        numbers = [operand.number for operand in operands]
        if any(number != number for number in numbers):
            return UNDEFINED
        best = operands[numbers.index(node._apply_operation(numbers))]
        rivals = (o.error for o in operands if abs(o.number - best.number) <= o.error + best.error)
        error = max(rivals, default=0.0)
        return Value(best.number, error, best.terms, best.reach, (best,), (1,), True)

    def _last(self, _: Any, operands: list[Value]) -> Value:
        return operands[-1]

    def _decided(self, node: Any, operands: list[Value]) -> Value | None:
        if self._floats and is_finite(decided := self._floats.value(node)):
            return opaque(self.arithmetic.number(decided.number), operands, decided.terms or 0.0)
        return None

    def _decision(self, node: Any, operands: list[Value]) -> Value:
        """Any other operation, by Pyomo itself."""
        if decided := self._decided(node, operands):
            return decided
        numbers = list(map(_plain, operands))
        if any(number != number for number in numbers):
            return UNDEFINED
        return opaque(self.arithmetic.number(node._apply_operation(numbers)), operands)

    def _call(self, node: Any, operands: list[Value]) -> Value:
        if self._floats:  # it is never called for the sake of more digits
            return self._decided(node, operands) or UNDEFINED
        arguments = list(map(_plain, operands))
        if any(isinstance(x, float) and not math.isfinite(x) for x in arguments):
            return UNDEFINED
        try:
            if (box := self._calls.get(id(node))) is None:
                outcome = run_scalar(node._fcn.evaluate, node.getname(), arguments)
                return opaque(outcome.values[0], operands)
            return opaque(box.of_arguments(arguments), operands, _usual_size(box))
        except (ArithmeticError, ValueError) as error:
            raise _BoxError(error) from None


class _BoxError(Exception):
    """Carries the user's own error past the place where ours make a value undefined."""


def _usual_size(box: External) -> float:
    """A black box's terms cannot be seen, so the size of its output stands for them."""
    records = list(itertools.islice(box.simulation.records.values(), _FIRST_CALLS))
    outputs = (abs(record.outcome.values[box.output]) for record in records)
    sizes = sorted(size for size in outputs if size > 0)
    median = sizes[len(sizes) // 2] if sizes else 1.0
    return median if median < _ORDINARY else 1.0


def _condition_and_branch(node: Any, values: list[Value]) -> Iterator[Any]:
    condition, then, otherwise = node.args
    yield condition
    truth = values[0].number
    yield math.nan if truth != truth else then if truth else otherwise


def _indices_and_entry(node: Any, values: list[Value]) -> Iterator[Any]:
    table, *indices = node.args
    yield from indices
    key = tuple(map(_plain, values))
    try:
        entry = math.nan if any(index != index for index in key) else table[key]
    except (KeyError, ValueError):
        entry = math.nan
    yield entry


class _Rule(NamedTuple):
    apply: Callable[[_Walk, Any, list[Value]], Value]
    # Yields the operands, if not all are needed. The list gets the value of each before the next.
    choose: Callable[[Any, list[Value]], Iterator[Any]] | None = None


_RULES: dict[type, _Rule] = {
    pyomo.SumExpression: _Rule(_Walk._sum),
    pyomo.ProductExpression: _Rule(_Walk._product),
    pyomo.DivisionExpression: _Rule(_Walk._quotient),
    pyomo.NegationExpression: _Rule(_Walk._negation),
    pyomo.PowExpression: _Rule(_Walk._power),
    pyomo.UnaryFunctionExpression: _Rule(_Walk._function),
    numeric_expr.MaxExpression: _Rule(_Walk._extreme),
    numeric_expr.MinExpression: _Rule(_Walk._extreme),
    pyomo.Expr_ifExpression: _Rule(_Walk._last, _condition_and_branch),
    pyomo.GetItemExpression: _Rule(_Walk._last, _indices_and_entry),
    pyomo.ExternalFunctionExpression: _Rule(_Walk._call),
}


def _learn_rule(item: Any) -> bool:
    """Give the type of an expression the rule of its nearest base. False for a leaf."""
    if not hasattr(item, "is_expression_type") or not item.is_expression_type():
        return False
    inherited = (_RULES[base] for base in item.__class__.__mro__ if base in _RULES)
    otherwise = _Walk._last if item.is_named_expression_type() else _Walk._decision
    _RULES[item.__class__] = next(inherited, _Rule(otherwise))
    return True


def _plain(value: Value) -> Any:
    """Python's own number in the place of one of mpmath's."""
    return real(value.number) if hasattr(value.number, "_mpf_") else value.number


def size_of(value: Value) -> float:
    """What an error is measured by. A large constant adds only its last digits to that."""
    whole = abs(real(value.number))
    return whole if value.terms is None else min(whole, real(value.terms) + _OF_CONSTANT * whole)


def is_finite(value: Value) -> bool:
    return value.number - value.number == 0


def real(value: Any) -> float:
    try:
        return float(value)
    except OverflowError:
        return math.nan
