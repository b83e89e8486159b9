"""Black boxes in the graph: Python and library functions that its nodes call."""

import copy
import functools
import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from pyomo.common.dependencies import numpy as np
from pyomo.core.expr.numvalue import NonNumericValue

from pyomo_cbs.model.calling.calls import Calls
from pyomo_cbs.model.calling.outcome import as_jacobian, is_arithmetic, run_scalar
from pyomo_cbs.model.calling.simulation import Key, Simulation, key_of
from pyomo_cbs.model.graph import Graph, Node
from pyomo_cbs.model.operators import Op


class External:
    """One output of one use of a black box, with its constant arguments bound."""

    def __init__(
        self,
        box: Simulation | Callable[[list[Any]], Any],
        arguments: Sequence[Any],
        integral: Mapping[int, bool],
        output: int = 0,
        calls: Calls | None = None,
        names: Mapping[int, Sequence[Any]] | None = None,
    ) -> None:
        """`integral` has the positions that the operands fill: true where one is an integer.

        At the positions in `names`, the operand is a place in that list of names.
        """
        if not isinstance(box, Simulation):
            box = Simulation(repr(box), functools.partial(run_scalar, box, repr(box)))
        self.simulation, self.output, self.calls = box, output, calls or Calls()
        self._arguments, self._integral, self.names = arguments, integral, names or {}
        self.positions = list(integral)  # of the operands, among the arguments
        # Equal for the outputs of one use, given equal operands.
        self.use = box, key_of(arguments), tuple(integral.values()), tuple(self.names.values())
        self.by: int | None = None  # an argument's position, if this is the slope by it
        self._is_plain = len(integral) == len(arguments) and not (any(integral.values()) or names)

    def __call__(self, operands: Sequence[float]) -> float:
        if self.by is not None:
            slopes = self.slopes(operands)
            return math.nan if slopes is None else float(slopes[self.output, self.by])
        values = self.values(operands)
        return math.nan if values is None else float(values[self.output])

    def values(self, operands: Sequence[float]) -> Sequence[float] | None:
        """All of the box's outputs, if the call is known or may be made."""
        outcome = self.calls.outcome(self.simulation, self._filled(operands))
        return outcome and outcome.values

    def values_at(self, rows: list[list[float]]) -> list[Sequence[float] | None]:
        """The same for several points, of a vectorized box."""
        keys = list(map(tuple, rows if self._is_plain else map(self._filled, rows)))
        return [
            outcome and outcome.values for outcome in self.calls.outcomes(self.simulation, keys)
        ]

    def slopes(self, operands: Sequence[float]) -> Any:
        """The array of their derivatives by each argument, or None."""
        return self.calls.slopes(self.simulation, self._filled(operands))

    def of_arguments(self, arguments: Sequence[Any]) -> float:
        """The value for a check, which has all the arguments, and may run past the time limit."""
        filled = self._filled([arguments[position] for position in self._integral], coded=False)
        outcome = self.calls.outcome(self.simulation, filled, checking=True)
        return math.nan if outcome is None else float(outcome.values[self.output])

    def for_output(self, output: int) -> "External":
        twin = copy.copy(self)
        twin.output = output
        return twin

    @property
    def constants(self) -> list[Any]:
        """The arguments as the user gave them, with None where an operand goes."""
        given = self._arguments[:-1] if self.simulation.numbered else self._arguments
        return [a.value if a.__class__ is NonNumericValue else a for a in given]

    def key(self, operands: Sequence[float]) -> Key:
        return key_of(self._filled(operands))

    def slope(self, operand: int) -> "External":
        """The derivative by an operand, for a simulation that has slopes."""
        twin = copy.copy(self)
        twin.by = self.positions[operand]
        return twin

    def operands_of(self, key: Key) -> list[Any] | None:
        """The operands of a remembered call; None if it belongs to another use of the box."""
        own = key_of(self._arguments)
        if len(key) != len(own):
            return None
        if any(a != key[place] for place, a in enumerate(own) if place not in self._integral):
            return None
        operands = list(key)
        for position, names in self.names.items():
            operands[position] = names.index(key[position]) if key[position] in names else math.nan
        return [operands[position] for position in self._integral]

    def _filled(self, operands: Sequence[Any], coded: bool = True) -> list[Any]:
        if self._is_plain:
            return list(operands)
        arguments = list(self._arguments)
        for (position, integral), operand in zip(self._integral.items(), operands, strict=True):
            arguments[position] = int(operand) if integral and operand % 1 == 0 else operand
        for position, names in self.names.items() if coded else ():
            arguments[position] = names[min(max(round(arguments[position]), 0), len(names) - 1)]
        return arguments


def scalar_simulation(function: Any) -> Simulation:
    """For one of Pyomo's ExternalFunctions. A compiled library may not bear two threads."""
    run = functools.partial(run_scalar, function.evaluate, function.name)
    if hasattr(function, "_fcn_id"):
        callbacks, declares = (function._fcn, function._fgh), function._grad or function._fgh
        gradient = functools.partial(_declared_gradient, function) if declares else None
        return Simulation(
            function.name, run, definition=callbacks, numbered=True, gradient=gradient
        )
    library = Path(getattr(function, "_library", None) or ""), getattr(function, "_function", None)
    return Simulation(function.name, run, reentrant=False, definition=library)


def _declared_gradient(function: Any, arguments: list[Any]) -> Any:
    """Pyomo's `evaluate_fgh` would call the function as well. NaN where there is no gradient."""
    inputs = [a.value if a.__class__ is NonNumericValue else a for a in arguments[:-1]]
    fixed = [not isinstance(each, int | float) for each in inputs]
    try:
        slopes = (
            function._fgh(inputs, 1, fixed)[1] if function._fgh else function._grad(inputs, fixed)
        )
    except Exception as error:
        if not is_arithmetic(error):
            raise
        slopes = None
    if slopes is None:
        return np.full((1, len(inputs)), math.nan)
    who = f"The gradient of the ExternalFunction '{function.name}'"
    return as_jacobian(slopes, (1, len(inputs)), who, inputs)


def most_uses(graph: Graph, calls: Sequence[Node]) -> int:
    """The calls of one box that a point may need."""
    uses = {(graph.data[call].use, graph.operands[call]) for call in calls}
    return max(Counter(use[0] for use, _ in uses).values(), default=0)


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
