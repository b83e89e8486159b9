"""Eight doubles as one value in kernels, so that a row of genes is a few SIMD operations.

Lanes take + - * / and comparisons, with lanes or numbers; masks take & and |. LLVM splits them
to fit the CPU's registers. Rows must be padded to whole lanes: nothing here checks an index.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from pyomo_cbs.codegen.program import LANES

_I32 = ir.IntType(32)
_REALS = ir.VectorType(ir.DoubleType(), LANES)
_INDICES = ir.VectorType(_I32, LANES)  # below 2 ** 31
_FORMS = {types.float64: _REALS, types.uint32: _INDICES}


class _Vector(types.Type):
    def __init__(self, name: str, form: Any) -> None:
        self.form = form
        super().__init__(name)


@register_model(_Vector)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Vector) -> None:
        super().__init__(manager, kind, kind.form)


lanes_type = _Vector("Lanes", _REALS)
_mask_type = _Vector("Mask", ir.VectorType(ir.IntType(1), LANES))


def _shuffle(builder: Any, a: Any, b: Any, places: list[int]) -> Any:
    return builder.shuffle_vector(a, b, ir.Constant(ir.VectorType(_I32, len(places)), places))


def _as_lanes(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    if isinstance(kind, _Vector):
        return value
    number = context.cast(builder, value, kind, types.float64)
    first = builder.insert_element(_REALS(ir.Undefined), number, _I32(0))
    return _shuffle(builder, first, first, [0] * LANES)


def place(context: Any, builder: Any, kind: Any, array: Any, indices: Any, form: Any) -> Any:
    """For intrinsics: a pointer of some form to an element of a contiguous array."""
    view = context.make_array(kind)(context, builder, array)
    element = cgutils.get_item_pointer(context, builder, kind, view, indices, wraparound=False)
    return builder.bitcast(element, form.as_pointer())


def _define(python: Callable[..., Any], result: Any, emit: Callable[..., Any]) -> None:
    @type_callable(python)
    def declare(_: Any) -> Any:
        return lambda a, b: result if isinstance(a, _Vector) or isinstance(b, _Vector) else None

    @lower_builtin(python, _Vector, _Vector)
    @lower_builtin(python, _Vector, types.Number)
    @lower_builtin(python, types.Number, _Vector)
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values, signature.args, strict=True)
        return emit(builder, *[_as_lanes(context, builder, *pair) for pair in pairs])


for _python, _name in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    for _form in (_python, f"i{_python}"):
        _define(getattr(operator, _form), lanes_type, getattr(ir.IRBuilder, _name))
for _python, _name in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "=="}.items():
    _define(
        getattr(operator, _python),
        _mask_type,
        lambda builder, a, b, name=_name: builder.fcmp_ordered(name, a, b),
    )
_define(operator.and_, _mask_type, ir.IRBuilder.and_)
_define(operator.or_, _mask_type, ir.IRBuilder.or_)


@intrinsic
def load(_: Any, row: Any, j: Any) -> Any:
    """row[j : j + 8], of doubles or of indices"""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        form = _FORMS[row.dtype]
        found = builder.load(place(context, builder, row, values[0], values[1:], form), align=4)
        return found if form is _REALS else builder.sitofp(found, _REALS)

    return lanes_type(row, types.intp), lower


@intrinsic
def store(_: Any, row: Any, j: Any, value: Any) -> Any:
    """row[j : j + 8] = value, rounded towards zero in a row of indices"""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        form, lanes = _FORMS[row.dtype], _as_lanes(context, builder, values[2], value)
        target = place(context, builder, row, values[0], values[1:2], form)
        builder.store(lanes if form is _REALS else builder.fptosi(lanes, form), target, align=4)

    return types.void(row, types.intp, value), lower


@intrinsic
def gather(_: Any, row: Any, places: Any) -> Any:
    """row[places], with each place rounded towards zero"""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        whole = builder.fptosi(values[1], _INDICES)
        form = context.get_value_type(row.dtype)
        found = ir.VectorType(form, LANES)(ir.Undefined)
        for lane in map(_I32, range(LANES)):
            index = builder.zext(builder.extract_element(whole, lane), cgutils.intp_t)
            entry = builder.load(place(context, builder, row, values[0], [index], form))
            found = builder.insert_element(found, entry, lane)
        return found if row.dtype == types.float64 else builder.fpext(found, _REALS)

    return lanes_type(row, lanes_type), lower


@intrinsic
def where(_: Any, mask: Any, a: Any, b: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values, signature.args, strict=True)
        return builder.select(*[_as_lanes(context, builder, *pair) for pair in pairs])

    return lanes_type(mask, a, b), lower


@intrinsic
def pick(_: Any, condition: Any, a: Any, b: Any) -> Any:
    """`a if condition else b` for two numbers of one type, marked so as not to become a branch."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        chosen = builder.select(*values)
        chosen.set_metadata("unpredictable", builder.module.add_metadata([]))
        return chosen

    return a(condition, a, a), lower


@intrinsic
def any_lane(_: Any, mask: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        packed = builder.bitcast(values[0], ir.IntType(LANES))
        return builder.icmp_unsigned("!=", packed, packed.type(0))

    return types.boolean(mask), lower


@intrinsic
def lane_numbers(_: Any) -> Any:
    """0.0, 1.0, ..., 7.0"""
    return lanes_type(), lambda *_: _REALS([float(lane) for lane in range(LANES)])


@intrinsic
def floor(_: Any, value: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        form = ir.FunctionType(_REALS, [_REALS])
        function = cgutils.get_or_insert_function(builder.module, form, f"llvm.floor.v{LANES}f64")
        return builder.call(function, values)

    return lanes_type(value), lower


@intrinsic
def total(_: Any, value: Any) -> Any:
    """The sum of the lanes."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        rest = values[0]
        for half in (4, 2, 1):
            halves = (list(range(first, first + half)) for first in (0, half))
            rest = builder.fadd(*[_shuffle(builder, rest, rest, places) for places in halves])
        return builder.extract_element(rest, _I32(0))

    return types.float64(value), lower


@intrinsic
def store_transposed(_: Any, row: Any, j: Any, step: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    """For each lane i, row[j + i * step :][:4] = a[i], b[i], c[i], d[i]"""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        array, first, stride, *rows = values
        for odd in (0, 1):
            pairs = [i + side + odd for i in range(0, LANES, 2) for side in (0, LANES)]
            ab, cd = (_shuffle(builder, rows[k], rows[k + 1], pairs) for k in (0, 2))
            for i in range(0, LANES, 2):
                four = _shuffle(builder, ab, cd, [i, i + 1, i + LANES, i + LANES + 1])
                index = builder.add(first, builder.mul(stride, stride.type(i + odd)))
                builder.store(
                    four, place(context, builder, row, array, [index], four.type), align=8
                )

    return types.void(row, types.intp, types.intp, a, b, c, d), lower
