"""Spares a solver object the reading of expressions that it has read before.

Pyomo never changes an expression in place, except a named one. So a reading holds while its roots,
and the bodies of the named expressions within them, are the same objects. The final check does not
rely on that: it walks the model's expressions at every solve.
"""

import operator
from collections.abc import Sequence
from typing import Any
from weakref import WeakKeyDictionary

from pyomo_cbs.model.memory import Memory
from pyomo_cbs.translation.batches import Reading, operands_of, read


class _Readings(WeakKeyDictionary[Memory, Reading]):
    """The model holds them, since a component's rule may refer to it and would keep it alive."""

    def __deepcopy__(self, _: Any) -> Any:
        return None

    def __reduce__(self) -> tuple[Any, ...]:
        return type(None), ()


def reading_of(model: Any, expressions: Sequence[Any], memory: Memory | None) -> Reading:
    """Nothing is left with a model until it is solved for the second time."""
    if memory is None or memory.templates is None:
        return read(expressions)
    private = model.private_data()
    readings = private["readings"] = private.get("readings") or _Readings()
    last = readings.get(memory)
    if not (
        last
        and _are_same(last.expressions, expressions)
        and _are_same(last.bodies, operands_of(last.named)[0])
    ):
        last = readings[memory] = read(expressions)
    return last


def _are_same(first: Sequence[Any], second: Sequence[Any]) -> bool:
    return len(first) == len(second) and all(map(operator.is_, first, second))
