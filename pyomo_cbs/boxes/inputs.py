"""A BlackBox's inputs: as the flat arguments of an expression, and as its function gets them."""

import math
import numbers
from collections.abc import Iterable, Mapping, Sequence, Set
from types import GeneratorType
from typing import Any, NamedTuple

from pyomo.common.dependencies import numpy as np
from pyomo.core.base.indexed_component import IndexedComponent
from pyomo.core.base.indexed_component_slice import IndexedComponent_slice
from pyomo.core.base.var import VarData


class Input(NamedTuple):
    shape: tuple[int, ...]  # empty for a scalar
    real: bool = False  # whether an array has a continuous Var, whose value may happen to be an int


Layout = tuple[Input, ...]


def flattened(inputs: Iterable[Any], box: str) -> tuple[list[Any], Layout]:
    """A generator stands for its members, each as an input of its own."""
    arguments, layout = list[Any](), []
    for given in inputs:
        for each in given if isinstance(given, GeneratorType) else [given]:
            members, shape = _members(each, box)
            real = bool(shape) and any(
                isinstance(m, VarData) and m.is_continuous() for m in members
            )
            arguments += members
            layout.append(Input(shape, real))
    return arguments, tuple(layout)


def scalar(given: Any, box: str) -> Any:
    if isinstance(given, str | bool):
        return given
    if isinstance(given, numbers.Real):
        return int(given) if isinstance(given, numbers.Integral) else float(given)
    if hasattr(given, "is_expression_type") and not isinstance(given, Mapping | Set):
        return given
    raise TypeError(
        f"The BlackBox '{box}' is given an input of type {type(given).__name__}. An input is a "
        "Var, a Param, an expression, a number or a string, or else a list, an array or an "
        "indexed component of these. Bind other objects with functools.partial."
    )


def _members(given: Any, box: str) -> tuple[list[Any], tuple[int, ...]]:
    if isinstance(given, IndexedComponent_slice):
        given = list(given)
    if isinstance(given, IndexedComponent) and given.is_indexed():
        index = given.index_set()
        members = [given[key] for key in (index if given.is_parameter_type() else given)]
        axes = tuple(map(len, index.subsets())) if index.isfinite() else ()
        is_dense = axes and math.prod(axes) == len(members)
        return [scalar(m, box) for m in members], axes if is_dense else (len(members),)
    if hasattr(type(given), "tolist"):  # asking a `Param[Var]` itself may never end
        given = given.tolist()
    if not isinstance(given, list | tuple | range):
        return [scalar(given, box)], ()
    parts = [_members(part, box) for part in given]
    if len(shapes := {shape for _, shape in parts}) > 1:
        raise ValueError(
            f"The BlackBox '{box}' is given a list whose members differ in shape, so it cannot "
            "become an array. Pass them as separate inputs."
        )
    return [m for members, _ in parts for m in members], (len(parts), *next(iter(shapes), ()))


def has_arrays(layout: Layout) -> bool:
    return any(each.shape for each in layout)


def of_point(arguments: Sequence[Any], layout: Layout) -> list[Any]:
    inputs, first = [], 0
    for shape, real in layout:
        part = arguments[first : (first := first + math.prod(shape))]
        inputs.append(_array([part], real).reshape(shape) if shape else part[0])
    return inputs


def of_points(rows: Sequence[Sequence[Any]], layout: Layout) -> list[Any]:
    """Each input with a first axis of points."""
    inputs, first = [], 0
    for shape, real in layout:
        part = slice(first, first := first + math.prod(shape))
        columns = rows if len(layout) == 1 else [row[part] for row in rows]
        inputs.append(_array(columns, real).reshape(len(rows), *shape))
    return inputs


def _array(rows: Sequence[Sequence[Any]], real: bool) -> Any:
    """NumPy would turn a number that stands beside a name into text."""
    kinds = {isinstance(member, str) for member in rows[0]}
    if len(kinds) > 1:
        return np.array(rows, object)
    array = np.array(rows, float if real else None)
    if array.dtype.kind == "U" and not all(isinstance(m, str) for row in rows for m in row):
        return np.array(rows, object)
    return array
