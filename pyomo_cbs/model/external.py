"""Black boxes: Python and library functions that the graph calls."""

import contextlib
import functools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from pyomo_cbs.model.graph import Graph, Node
from pyomo_cbs.model.operators import Op

_REMEMBERED = 200_000  # values of one black box; then the older half is forgotten
_OUTSIDE_DOMAINS = (
    *((function, -2.0) for function in (math.sqrt, math.log, math.log1p, math.gamma)),
    *((function, -2.0) for function in (math.asin, math.acosh, math.atanh)),
    (math.sin, math.inf),
    (math.floor, math.nan),
)


@functools.cache
def _domain_errors() -> tuple[str, ...]:
    """How this version of Python words an argument outside a function's domain."""
    messages = ["math domain error"]
    for function, argument in _OUTSIDE_DOMAINS:
        try:
            function(argument)
        except ValueError as error:
            messages.append(str(error).partition(", got")[0])
    return tuple(messages)


def call_or_nan(function: Callable[[list[Any]], Any], arguments: list[Any]) -> float:
    """Call a black box. An arithmetic failure marks the point as undefined; others propagate."""
    try:
        result = function(arguments)
    except ArithmeticError:
        return math.nan
    except ValueError as error:
        if str(error).startswith(_domain_errors()):
            return math.nan
        raise
    if result.__class__ is not float:
        result = _as_float(result)
    return result if math.isfinite(result) else math.nan


def _as_float(result: Any) -> float:
    if getattr(result, "size", None) == 1 and hasattr(result, "item"):
        result = result.item()  # a numpy number, or an array such as a fitted model predicts
    if isinstance(result, complex):
        return math.nan
    if not isinstance(result, str | bytes):
        with contextlib.suppress(TypeError, ValueError):
            return float(result)
    raise TypeError(f"an ExternalFunction returned {result!r}, not a number")


def _always() -> bool:
    return True


class External:
    """One use of a black box, with its constant arguments bound. It remembers its values."""

    def __init__(
        self,
        function: Callable[[list[Any]], Any],
        arguments: Sequence[Any],
        integral: Mapping[int, bool],
    ) -> None:
        """`integral` has the positions that the operands fill: true where one is an integer."""
        self._function = function
        self._arguments = arguments
        self._integral = integral
        self._values: dict[tuple[float, ...], float] = {}
        # Asked before each new call; the search sets it, to stop between two slow calls.
        self.permit: Callable[[], bool] = _always

    def __call__(self, operands: Sequence[float]) -> float:
        key = tuple(operands)
        return self._value(key) if key in self._values or self.permit() else math.nan

    def of_arguments(self, arguments: Sequence[Any]) -> float:
        """The value for all the arguments, the constant ones too. This needs no permit."""
        return self._value(tuple(arguments[position] for position in self._integral))

    def _value(self, operands: tuple[float, ...]) -> float:
        value = self._values.get(operands)
        if value is None:
            arguments = list(self._arguments)
            for (position, integral), operand in zip(self._integral.items(), operands, strict=True):
                arguments[position] = int(operand) if integral and operand % 1 == 0 else operand
            if len(self._values) >= _REMEMBERED:
                self._values = dict(list(self._values.items())[_REMEMBERED // 2 :])
            value = self._values[operands] = call_or_nan(self._function, arguments)
        return value


def guard_calls(graph: Graph, roots: Sequence[Node], guard: Node) -> list[Node]:
    """Rewrite the roots to call a black box only where `guard` holds and its branch is taken.

    Compiled code computes both branches of a selection. A call that is not wanted gets NaN as
    its first operand instead, and so is not made.
    """
    calling = graph.dependents(Op.CALL, roots)
    done: dict[tuple[Node, Node], Node] = {}

    def rewritten(node: Node, guard: Node) -> Node | None:
        return done.get((node, guard)) if node in calling else node

    todo = [(root, guard) for root in roots if root in calling]
    while todo:
        node, wanted = todo[-1]
        op, operands = graph.ops[node], graph.operands[node]
        guards = [wanted] * len(operands)
        if op is Op.SELECT:
            if (condition := rewritten(operands[0], wanted)) is None:
                todo.append((operands[0], wanted))
                continue
            guards[1] = graph.make(Op.SELECT, condition, wanted, graph.zero)
            guards[2] = graph.make(Op.SELECT, condition, graph.zero, wanted)
        pairs = list(zip(operands, guards, strict=True))
        if waiting := [pair for pair in pairs if rewritten(*pair) is None]:
            todo += waiting
            continue
        new = [done.get(pair, pair[0]) for pair in pairs]
        if op is Op.CALL and new:
            new[0] = graph.make(Op.SELECT, wanted, new[0], graph.constant(math.nan))
        done[todo.pop()] = graph.make(op, *new, data=graph.data[node])
    return [done.get((root, guard), root) for root in roots]
