"""A BlackBox's outputs: as they are declared, and as the expressions that a use of it gives."""

import numbers
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from pyomo.core.expr import ExternalFunctionExpression


def declared_sizes(outputs: Any) -> dict[Any, int]:
    """The size of each output, by its name or else by its place."""
    if _is_count(outputs):
        return dict.fromkeys(range(int(outputs)), 1)
    if isinstance(outputs, Iterable) and not isinstance(outputs, set | frozenset):
        names = (outputs,) if isinstance(outputs, str) else tuple(outputs)
        sizes = list(outputs.values()) if isinstance(outputs, Mapping) else [1] * len(names)
        is_named = all(isinstance(name, str) for name in names)
        if is_named and 0 < len(set(names)) == len(names) and all(map(_is_count, sizes)):
            return dict(zip(names, map(int, sizes), strict=True))
    raise ValueError(
        "outputs must be a count of at least 1, distinct names in order, or a mapping from names "
        f"to sizes, not {outputs!r}."
    )


def _is_count(given: Any) -> bool:
    return isinstance(given, numbers.Integral) and not isinstance(given, bool) and int(given) > 0


def scalar_names(sizes: Mapping[Any, int]) -> tuple[Any, ...]:
    return tuple(
        name if size == 1 else f"{name}[{k}]" for name, size in sizes.items() for k in range(size)
    )


class OutputArray(tuple[Any, ...]):
    """A plain tuple would join or repeat its members where an array adds or scales them."""

    __slots__ = ()

    def _refuse(self, *_: Any) -> Any:
        raise TypeError(
            f"This output of a BlackBox is a tuple of {len(self)} expressions, which has no "
            "arithmetic and no order. Use its members one by one, as in out['stress'][i], or make "
            "an array of them with numpy.array(out['stress'])."
        )

    __add__ = __radd__ = __sub__ = __rsub__ = __mul__ = __rmul__ = _refuse
    __truediv__ = __rtruediv__ = __pow__ = __neg__ = __abs__ = _refuse
    __lt__ = __le__ = __gt__ = __ge__ = _refuse

    def __getitem__(self, key: Any) -> Any:
        part = super().__getitem__(key)
        return OutputArray(part) if isinstance(key, slice) else part


class Outputs(Sequence[Any]):
    """Unpack it in order, or index it by place or by name. An array is a tuple of expressions."""

    def __init__(self, box: Any, expressions: Sequence[Any]) -> None:
        self._box, self._outputs, first = box, list[Any](), 0
        for size in box.sizes.values():
            part = expressions[first : (first := first + size)]
            self._outputs.append(part[0] if size == 1 else OutputArray(part))

    def __len__(self) -> int:
        return len(self._outputs)

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, slice):
            return tuple(self._outputs[key])
        if not isinstance(key, str):
            return self._outputs[key]
        if key not in self._box.sizes:
            raise KeyError(
                f"The BlackBox '{self._box.name}' has no output {key!r}; "
                f"its outputs are {', '.join(map(repr, self._box.sizes))}."
            )
        return self._outputs[list(self._box.sizes).index(key)]

    def __repr__(self) -> str:
        return f"<outputs {tuple(self._box.sizes)} of {self._box.name}>"


class OnlyOutput(ExternalFunctionExpression):
    """The use of a box with one output is that output's expression, and unpacks to it as well."""

    __slots__ = ()

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        """Many of Pyomo's tools look an expression's class up in a table, and know no subclass."""
        return ExternalFunctionExpression

    def __reduce_ex__(self, _: Any) -> tuple[type, tuple[Any, Any]]:
        return ExternalFunctionExpression, (self._args, self._fcn)

    def _outputs(self) -> Outputs:
        return Outputs(self._fcn, [ExternalFunctionExpression(self._args, self._fcn)])

    def __len__(self) -> int:
        return 1

    def __iter__(self) -> Iterator[Any]:
        return iter(self._outputs())

    def __getitem__(self, key: Any) -> Any:
        return self._outputs()[key]
