"""The values of Pyomo expressions, with Pyomo's operations and none of our compiled code."""

import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

from pyomo.core import expr as pyomo

from pyomo_cbs.model.checkpoints import STRIDE, heed_deadline
from pyomo_cbs.model.external import External
from pyomo_cbs.model.outcome import run_scalar
from pyomo_cbs.model.walk import NUMBERS


class Evaluator:
    """The values of Pyomo expressions with given values for variables, by `id(var)`.

    Pyomo's `value` will not do: it takes both branches of an Expr_if, and walks a shared
    Expression again at each use. What is undefined is NaN here. The black boxes in `calls`
    remember their values, so a slow one is not run twice for the same arguments.
    """

    def __init__(
        self, values: Mapping[int, float], calls: Mapping[int, External] | None = None
    ) -> None:
        self._calls = calls or {}
        self._known: dict[int, Any] = dict(values)
        self._alive: list[Any] = []  # or a new expression could get the id of a known one

    def value(self, root: Any) -> Any:
        self._alive.append(root)
        known = self._known
        stack: list[tuple[Any, Iterator[Any], list[Any]]] = []
        parent, children, operands = None, iter((root,)), list[Any]()
        while True:
            for child in children:
                kind = child.__class__
                value = child if kind in NUMBERS else known.get(id(child))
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
                known[id(parent)] = value = _RULES[parent.__class__].apply(self, parent, operands)
                parent, children, operands = stack.pop()
                operands.append(value)
                if not len(known) % STRIDE:
                    heed_deadline()

    def _leaf(self, leaf: Any) -> Any:
        binary = leaf.get_associated_binary() if hasattr(leaf, "get_associated_binary") else None
        return _leaf_value(leaf) if binary is None else round(self.value(binary)) == 1

    def _arithmetic(self, node: Any, operands: list[Any]) -> Any:
        """For operations through which NaN spreads by itself."""
        try:
            return node._apply_operation(operands)
        except (ArithmeticError, ValueError):
            return math.nan

    def _operation(self, node: Any, operands: list[Any]) -> Any:
        for operand in operands:
            if operand != operand:
                return math.nan
        return self._arithmetic(node, operands)

    def _power(self, node: Any, operands: list[Any]) -> float:
        base, exponent = operands
        result = self._operation(node, [real(base), exponent])  # ints could take for ever
        return math.nan if isinstance(result, complex) else result

    def _last(self, _: Any, operands: list[Any]) -> Any:
        return operands[-1]

    def _call(self, node: Any, arguments: list[Any]) -> float:
        if any(
            isinstance(argument, float) and not math.isfinite(argument) for argument in arguments
        ):
            return math.nan
        if id(node) in self._calls:
            return self._calls[id(node)].of_arguments(arguments)
        return run_scalar(node._fcn.evaluate, node.getname(), arguments).values[0]


def _condition_and_branch(node: Any, values: list[Any]) -> Iterator[Any]:
    condition, then, otherwise = node.args
    yield condition
    yield math.nan if math.isnan(values[0]) else then if values[0] else otherwise


def _indices_and_entry(node: Any, values: list[Any]) -> Iterator[Any]:
    table, *indices = node.args
    yield from indices
    try:
        entry = math.nan if any(index != index for index in values) else table[tuple(values)]
    except (KeyError, ValueError):
        entry = math.nan
    yield entry


class _Rule(NamedTuple):
    apply: Callable[[Evaluator, Any, list[Any]], Any]
    # Yields the operands, if not all are needed. The list gets the value of each before the next.
    choose: Callable[[Any, list[Any]], Iterator[Any]] | None = None


_RULES: dict[type, _Rule] = {
    pyomo.SumExpression: _Rule(Evaluator._arithmetic),
    pyomo.ProductExpression: _Rule(Evaluator._arithmetic),
    pyomo.NegationExpression: _Rule(Evaluator._arithmetic),
    pyomo.PowExpression: _Rule(Evaluator._power),
    pyomo.Expr_ifExpression: _Rule(Evaluator._last, _condition_and_branch),
    pyomo.GetItemExpression: _Rule(Evaluator._last, _indices_and_entry),
    pyomo.ExternalFunctionExpression: _Rule(Evaluator._call),
}


def _learn_rule(item: Any) -> bool:
    """Give the type of an expression the rule of its nearest base. False for a leaf."""
    if not hasattr(item, "is_expression_type") or not item.is_expression_type():
        return False
    inherited = (_RULES[base] for base in item.__class__.__mro__ if base in _RULES)
    _RULES[item.__class__] = next(inherited, _Rule(Evaluator._operation))
    return True


def _leaf_value(leaf: Any) -> Any:
    value = leaf() if hasattr(leaf, "is_expression_type") else leaf
    if isinstance(value, complex):
        return math.nan
    # A numpy number would warn, and go on with inf, where a float raises.
    return float(value) if isinstance(value, float) else value


def real(value: Any) -> float:
    try:
        return float(value)
    except OverflowError:
        return math.nan
