"""A SIMD number type for Numba kernels, which holds one real or complex value in each lane of a 512-bit vector.

Left to itself, LLVM vectorizes a loop over candidates only at times, and then adds into memory. With this type
the vectors are explicit, sums stay in registers, and one kernel serves real and complex matrices in both
precisions. Where registers are narrower LLVM splits each vector, so the grouping is the same on any processor.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from qcde.arrays import Array

intrinsic: Any = extending.intrinsic
"""Its own annotations count the typing context among the arguments of a call."""

VECTOR_BYTES = 64
_FUSED = ("contract", "reassoc", "nsz")
_INDEX = ir.IntType(32)

Parts = list[Any]
"""The vector of real parts, followed for a complex value by that of the imaginary parts."""


@cache
def lane_count(dtype: Any) -> int:
    return VECTOR_BYTES * 8 // np.finfo(dtype).bits


def scratch(dtype: Any, count: int) -> Array:
    """A workspace for `count` values, with one to spare so that `lanes` can align it."""
    return np.empty((count + 1) * lane_count(dtype), dtype)


class Lanes(types.Type):
    def __init__(self, bits: int, is_complex: bool) -> None:
        self.bits = bits
        self.is_complex = is_complex
        self.width = VECTOR_BYTES * 8 // bits
        super().__init__(f"Lanes({bits}, {is_complex})")

    @property
    def vector(self) -> Any:
        return ir.VectorType(ir.FloatType() if self.bits == 32 else ir.DoubleType(), self.width)

    @property
    def stored(self) -> Any:
        return ir.ArrayType(self.vector, 1 + self.is_complex)

    @property
    def real_scalar(self) -> Any:
        return types.float32 if self.bits == 32 else types.float64

    @property
    def scalar(self) -> Any:
        if not self.is_complex:
            return self.real_scalar
        return types.complex64 if self.bits == 32 else types.complex128


class LaneArray(types.Type):
    """A bare pointer to values. `a[i]` is a value, `a[i, lane]` one of its numbers, and `a + i` a later start."""

    def __init__(self, item: Lanes) -> None:
        self.item = item
        super().__init__(f"LaneArray({item})")


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Lanes) -> None:
        super().__init__(manager, kind, kind.stored)


@register_model(LaneArray)
class _LaneArrayModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: LaneArray) -> None:
        super().__init__(manager, kind, kind.item.stored.as_pointer())


def split_parts(context: Any, builder: Any, value: Any, kind: Any, like: Lanes) -> Parts:
    """The parts of a value; a plain real number is repeated in every lane."""
    if isinstance(kind, Lanes):
        return [builder.extract_value(value, part) for part in range(1 + kind.is_complex)]
    return [repeated(builder, context.cast(builder, value, kind, like.real_scalar), like.vector)]


def repeated(builder: Any, number: Any, vector: Any) -> Any:
    first = builder.insert_element(vector(ir.Undefined), number, _INDEX(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INDEX, vector.count)(None))


def join_parts(builder: Any, parts: Parts, kind: Lanes) -> Any:
    """A value of this kind. A missing imaginary part is 0, and one that the kind has no room for is dropped."""
    return cgutils.pack_array(builder, [*parts, kind.vector(None)][: 1 + kind.is_complex])


def _llvm(builder: Any, name: str, *vectors: Any, returns: Any = None) -> Any:
    vector = vectors[0].type
    suffix = f"v{vector.count}f{32 if vector.element == ir.FloatType() else 64}"
    signature = ir.FunctionType(returns or vector, [each.type for each in vectors])
    function = cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}.{suffix}")
    return builder.call(function, vectors, fastmath=("nnan",) if returns else ())


def _define(function: Any, arity: int, build: Callable[..., Parts], gives_complex: bool | None = None) -> Any:
    """Teach Numba `function` of lanes and plain numbers. By default it is complex if any argument is."""

    def result(*kinds: Any) -> Lanes | None:
        vectors = [kind for kind in kinds if isinstance(kind, Lanes)]
        if not vectors or not all(isinstance(kind, Lanes | types.Float | types.Integer) for kind in kinds):
            return None
        any_complex = any(kind.is_complex for kind in vectors)
        return Lanes(vectors[0].bits, any_complex if gives_complex is None else gives_complex)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = signature.return_type
        parts = [split_parts(context, builder, *each, kind) for each in zip(values, signature.args, strict=True)]
        return join_parts(builder, build(builder, *parts), kind)

    # Numba reads a typer's parameters by name, so each arity needs its own.
    typers: dict[int, Any] = {
        1: lambda a: result(a),
        2: lambda a, b: result(a, b),
        4: lambda a, b, c, d: result(a, b, c, d),
    }
    type_callable(function)(lambda _: typers[arity])
    lower_builtin(function, Lanes, *[types.Any] * (arity - 1))(lower)
    if arity == 2:
        lower_builtin(function, types.Number, Lanes)(lower)
    return function


def _new(name: str, arity: int, build: Callable[..., Parts], gives_complex: bool | None = None) -> Any:
    def function(*_: Any) -> Any:
        raise TypeError(f"{name} exists only inside kernels")

    function.__name__ = function.__qualname__ = name
    return _define(function, arity, build, gives_complex)


def _add(builder: Any, a: Parts, b: Parts) -> Parts:
    sums = [builder.fadd(x, y, flags=_FUSED) for x, y in zip(a, b, strict=False)]
    return sums + max(a, b, key=len)[len(sums) :]


def _negate(builder: Any, a: Parts) -> Parts:
    return [builder.fneg(x, flags=_FUSED) for x in a]


def _subtract(builder: Any, a: Parts, b: Parts) -> Parts:
    return _add(builder, a, _negate(builder, b))


def _multiply(builder: Any, a: Parts, b: Parts) -> Parts:
    products = [builder.fmul(x, y, flags=_FUSED) for x in a for y in b]
    if len(products) < 4:
        return products
    return _add(builder, products[:2], [*_negate(builder, products[3:]), products[2]])


def _conj(builder: Any, a: Parts) -> Parts:
    return a[:1] + _negate(builder, a[1:])


def _where_less(builder: Any, a: Parts, b: Parts, then: Parts, otherwise: Parts) -> Parts:
    return [builder.select(builder.fcmp_ordered("<", a[0], b[0]), then[0], otherwise[0])]


for _operators, _build in [
    ((operator.add, operator.iadd), _add),
    ((operator.sub, operator.isub), _subtract),
    ((operator.mul, operator.imul), _multiply),
    ((operator.truediv,), lambda builder, a, b: [builder.fdiv(x, b[0]) for x in a]),
]:
    for _operator in _operators:
        _define(_operator, 2, _build)

conj = _new("conj", 1, _conj)
real = _new("real", 1, lambda builder, a: a[:1], False)
abs2 = _new("abs2", 1, lambda builder, a: _multiply(builder, a, _conj(builder, a))[:1], False)
imag = _new("imag", 1, lambda builder, a: a[1:], False)
times_minus_i = _new("times_minus_i", 1, lambda builder, a: [a[1], *_negate(builder, a[:1])])
from_parts = _new("from_parts", 2, lambda builder, a, b: a + b, True)
sqrt = _new("sqrt", 1, lambda builder, a: [_llvm(builder, "sqrt", *a)])
rint = _new("rint", 1, lambda builder, a: [_llvm(builder, "rint", *a)])
copysign = _new("copysign", 2, lambda builder, a, b: [_llvm(builder, "copysign", *a, *b)])
maximum = _new("maximum", 2, lambda builder, a, b: _where_less(builder, a, b, b, a))
minimum = _new("minimum", 2, lambda builder, a, b: _where_less(builder, a, b, a, b))
where_less = _new("where_less", 4, _where_less)


def _magnitude(builder: Any, a: Parts) -> Parts:
    if len(a) == 1:
        return [_llvm(builder, "fabs", *a)]
    return [_llvm(builder, "sqrt", _multiply(builder, a, _conj(builder, a))[0])]


magnitude = _new("magnitude", 1, _magnitude, False)


@intrinsic
def largest(_: Any, value: Lanes) -> Any:
    """The largest number in any lane."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = builder.extract_value(values[0], 0)
        return _llvm(builder, "vector.reduce.fmax", vector, returns=value.vector.element)

    return value.real_scalar(value), lower


@intrinsic
def lanes(_: Any, arrays: Any) -> Any:
    """An array from `scratch`, seen as values. Of a named tuple of such arrays, the same tuple of these views."""
    if not hasattr(arrays, "fields"):
        return _view_type(arrays)(arrays), lambda context, builder, _, values: _view(context, builder, arrays, *values)
    views = types.BaseTuple.from_types([_view_type(array) for array in arrays], arrays.instance_class)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(arrays, cgutils.unpack_tuple(builder, values[0], len(arrays)), strict=True)
        return context.make_tuple(builder, views, [_view(context, builder, *pair) for pair in pairs])

    return views(arrays), lower


def _view_type(array: Any) -> LaneArray:
    is_complex = isinstance(array.dtype, types.Complex)
    return LaneArray(Lanes(array.dtype.bitwidth // (1 + is_complex), is_complex))


def _view(context: Any, builder: Any, array: Any, value: Any) -> Any:
    word = cgutils.intp_t
    address = builder.ptrtoint(context.make_array(array)(context, builder, value).data, word)
    aligned = builder.and_(builder.add(address, word(VECTOR_BYTES - 1)), word(-VECTOR_BYTES))
    return builder.inttoptr(aligned, _view_type(array).item.stored.as_pointer())


@intrinsic
def width(_: Any, array: LaneArray) -> Any:
    return types.intp(array), lambda *_: cgutils.intp_t(array.item.width)


@intrinsic
def zero(_: Any, array: LaneArray) -> Any:
    """A zero of the array's kind, to start a sum with."""
    return array.item(array), lambda *_: array.item.stored(None)


@type_callable(operator.add)
def _type_shift(_: Any) -> Any:
    return lambda array, offset: array if isinstance(array, LaneArray) else None


@type_callable(operator.getitem)
def _type_read(_: Any) -> Any:
    def typer(array: Any, index: Any) -> Any:
        if not isinstance(array, LaneArray):
            return None
        return array.item if isinstance(index, types.Integer) else array.item.scalar

    return typer


@type_callable(operator.setitem)
def _type_write(_: Any) -> Any:
    return lambda array, index, value: types.none if isinstance(array, LaneArray) else None


@lower_builtin(operator.add, LaneArray, types.Integer)
def _shift(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    offset = context.cast(builder, values[1], signature.args[1], types.intp)
    return builder.gep(values[0], [offset], inbounds=True)


@lower_builtin(operator.getitem, LaneArray, types.Integer)
def _read(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.load(_shift(context, builder, signature, values), align=VECTOR_BYTES)


@lower_builtin(operator.setitem, LaneArray, types.Integer, types.Any)
def _write(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    item = signature.args[0].item
    value = join_parts(builder, split_parts(context, builder, values[2], signature.args[2], item), item)
    builder.store(value, _shift(context, builder, signature, values), align=VECTOR_BYTES)
    return context.get_dummy_value()


def _number_addresses(builder: Any, item: Lanes, array: Any, place: Any) -> Parts:
    index, lane = cgutils.unpack_tuple(builder, place, 2)
    numbers = builder.bitcast(builder.gep(array, [index], inbounds=True), item.vector.element.as_pointer())
    first = builder.gep(numbers, [lane], inbounds=True)
    return [builder.gep(first, [_INDEX(part * item.width)]) for part in range(1 + item.is_complex)]


@lower_builtin(operator.getitem, LaneArray, types.BaseTuple)
def _read_number(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    item = signature.args[0].item
    parts = [builder.load(address) for address in _number_addresses(builder, item, *values)]
    return cgutils.make_anonymous_struct(builder, parts) if item.is_complex else parts[0]


@lower_builtin(operator.setitem, LaneArray, types.BaseTuple, types.Number)
def _write_number(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    item = signature.args[0].item
    number = context.cast(builder, values[2], signature.args[2], item.scalar)
    parts = cgutils.unpack_tuple(builder, number, 2) if item.is_complex else [number]
    for part, address in zip(parts, _number_addresses(builder, item, *values[:2]), strict=True):
        builder.store(part, address)
    return context.get_dummy_value()
