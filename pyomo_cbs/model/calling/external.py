"""Black boxes in the graph: Python and library functions that its nodes call."""

import copy
import functools
import math
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from pyomo.core.expr.numvalue import NonNumericValue

from pyomo_cbs.model.calling.calls import Calls
from pyomo_cbs.model.calling.outcome import Outcome, run_scalar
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
    ) -> None:
        """`integral` has the positions that the operands fill: true where one is an integer."""
        if not isinstance(box, Simulation):
            box = Simulation(repr(box), functools.partial(run_scalar, box, repr(box)))
        self.simulation, self.output, self.calls = box, output, calls or Calls()
        self._arguments, self._integral = arguments, integral
        self._by: int | None = None  # an argument's position, if this is the slope by it

    def __call__(self, operands: Sequence[float]) -> float:
        return self._read(self.calls.outcome(self.simulation, self._filled(operands)))

    def of_arguments(self, arguments: Sequence[Any]) -> float:
        """The value for a check, which has all the arguments, and may run past the time limit."""
        filled = self._filled([arguments[position] for position in self._integral])
        return self._read(self.calls.outcome(self.simulation, filled, checking=True))

    @property
    def use(self) -> tuple[Simulation, Key]:
        """Equal for the outputs of one use, given equal operands."""
        return self.simulation, key_of(self._arguments)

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
        twin._by = list(self._integral)[operand]
        return twin

    def operands_of(self, key: Key) -> list[Any] | None:
        """The operands of a remembered call; None if it belongs to another use of the box."""
        own = key_of(self._arguments)
        if len(key) != len(own):
            return None
        if any(a != key[place] for place, a in enumerate(own) if place not in self._integral):
            return None
        return [key[position] for position in self._integral]

    def _filled(self, operands: Sequence[float]) -> list[Any]:
        arguments = list(self._arguments)
        for (position, integral), operand in zip(self._integral.items(), operands, strict=True):
            arguments[position] = int(operand) if integral and operand % 1 == 0 else operand
        return arguments

    def _read(self, outcome: Outcome | None) -> float:
        if outcome is None:
            return math.nan
        if self._by is None:
            return outcome.values[self.output]
        return outcome.slopes[self.output][self._by] if outcome.slopes else math.nan


def scalar_simulation(function: Any) -> Simulation:
    """For one of Pyomo's ExternalFunctions. A compiled library may not bear two threads."""
    run = functools.partial(run_scalar, function.evaluate, function.name)
    if hasattr(function, "_fcn_id"):
        callbacks = function._fcn, function._fgh
        return Simulation(function.name, run, definition=callbacks, numbered=True)
    library = Path(getattr(function, "_library", None) or ""), getattr(function, "_function", None)
    return Simulation(function.name, run, reentrant=False, definition=library)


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
