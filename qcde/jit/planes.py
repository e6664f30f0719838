"""Ways between memory and SIMD lanes that need no alignment: split complex arrays, gathers and scatters.

An array of *planes* has the shape (2, vectors, 8): all real parts, and then all imaginary parts. Since the numbers of
a plane follow one another without gaps, a vector can be read from any place in it, which a sparse matrix needs when
the lanes run along one state.
"""

from __future__ import annotations

import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from qcde.arrays import Complexes, Reals
from qcde.jit.lanes import VECTOR_BYTES, Lanes, intrinsic, join_parts, split_parts

LANES = VECTOR_BYTES // 8
"""In double precision, which is the only one here."""

_REAL = Lanes(64, False)
_COMPLEX = Lanes(64, True)
_INDEX = ir.IntType(32)
_WORD = cgutils.intp_t


def scratch_planes(count: int) -> Reals:
    """A workspace for `aligned`. It starts as zeros, since a shifted read takes in numbers beyond its vector."""
    # With an odd length the two planes do not compete for the same sets of the cache.
    return np.zeros((2, (count + 3) | 1, LANES))


def to_planes(values: Complexes) -> Reals:
    """From the shape (groups, vectors, lanes), in any order in memory."""
    result = np.empty((2, *values.shape))
    result[0] = values.real
    result[1] = values.imag
    return result.reshape(2, -1, LANES)


def across_lanes(rows: Complexes) -> Reals:
    """Planes in which each lane holds one of the `rows`, eight rows to a group. Spare lanes hold zeros."""
    if spare := -len(rows) % LANES:
        rows = np.concatenate([rows, np.zeros((spare, rows.shape[1]))])
    return to_planes(rows.reshape(-1, LANES, rows.shape[1]).mT)


def from_across_lanes(source: Reals, count: int, length: int) -> Complexes:
    """The first `count` rows of this length, undoing `across_lanes`."""
    rows = np.ascontiguousarray(source.reshape(2, -1, length, LANES).transpose(1, 3, 2, 0))
    return rows.reshape(-1, 2 * length).view(complex)[:count]


class Planes(types.Type):
    """Bare pointers into both planes. `a[i]` is a complex value, and `a + i` a later start."""

    def __init__(self) -> None:
        super().__init__("Planes")


@register_model(Planes)
class _PlanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Planes) -> None:
        super().__init__(manager, kind, ir.ArrayType(_REAL.vector.as_pointer(), 2))


@intrinsic
def planes(_: Any, array: Any) -> Any:
    """A contiguous array of planes, seen as values."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        whole = context.make_array(array)(context, builder, values[0])
        first = builder.bitcast(whole.data, _REAL.vector.as_pointer())
        return cgutils.pack_array(builder, [first, builder.gep(first, [builder.extract_value(whole.shape, 1)])])

    return Planes()(array), lower


@intrinsic
def aligned(_: Any, source: Planes) -> Any:
    """The part of `scratch_planes` that starts on a cache line, with a vector to spare on either side."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointers = cgutils.unpack_tuple(builder, values[0], 2)
        later = [builder.add(builder.ptrtoint(each, _WORD), _WORD(2 * VECTOR_BYTES - 1)) for each in pointers]
        starts = [builder.inttoptr(builder.and_(each, _WORD(-VECTOR_BYTES)), pointers[0].type) for each in later]
        return cgutils.pack_array(builder, starts)

    return source(source), lower


@intrinsic
def shifted(_: Any, source: Planes, offset: Any) -> Any:
    """The value whose first lane is the number at `offset`."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        parts = []
        for pointer in cgutils.unpack_tuple(builder, values[0], 2):
            number = builder.gep(builder.bitcast(pointer, ir.DoubleType().as_pointer()), [values[1]], inbounds=True)
            parts.append(builder.load(builder.bitcast(number, pointer.type), align=8))
        return join_parts(builder, parts, _COMPLEX)

    return _COMPLEX(source, types.intp), lower


type_callable(operator.add)(lambda _: lambda source, offset: source if isinstance(source, Planes) else None)
type_callable(operator.getitem)(lambda _: lambda source, index: _COMPLEX if isinstance(source, Planes) else None)
type_callable(operator.setitem)(lambda _: lambda into, index, value: types.none if isinstance(into, Planes) else None)


def _pointers(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    index = context.cast(builder, values[1], signature.args[1], types.intp)
    return [builder.gep(each, [index], inbounds=True) for each in cgutils.unpack_tuple(builder, values[0], 2)]


@lower_builtin(operator.add, Planes, types.Integer)
def _later(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return cgutils.pack_array(builder, _pointers(context, builder, signature, values))


@lower_builtin(operator.getitem, Planes, types.Integer)
def _read(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    parts = [builder.load(each, align=8) for each in _pointers(context, builder, signature, values)]
    return join_parts(builder, parts, _COMPLEX)


@lower_builtin(operator.setitem, Planes, types.Integer, types.Any)
def _write(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    parts = [*split_parts(context, builder, values[2], signature.args[2], _COMPLEX), _REAL.vector(None)]
    for part, pointer in zip(parts, _pointers(context, builder, signature, values), strict=False):
        builder.store(part, pointer, align=8)
    return context.get_dummy_value()


def _addresses(context: Any, builder: Any, signature: Any, values: Any) -> tuple[list[Any], Any]:
    """Of array.flat[places[first + lane] + shift] for (array, places, first, shift), and whether all are the same."""
    array, places = (context.make_array(signature.args[k])(context, builder, values[k]).data for k in range(2))
    array = builder.gep(array, [values[3]])
    places = builder.gep(places, [values[2]])
    own = [builder.load(builder.gep(places, [_WORD(lane)])) for lane in range(LANES)]
    return [builder.gep(array, [place]) for place in own], builder.icmp_signed("==", own[0], own[-1])


def _gathered(builder: Any, addresses: list[Any], item: Lanes) -> Any:
    parts = [item.vector(ir.Undefined)] * (1 + item.is_complex)
    for lane, address in enumerate(addresses):
        number = builder.load(address)
        numbers = cgutils.unpack_tuple(builder, number, 2) if item.is_complex else [number]
        parts = [builder.insert_element(*each, _INDEX(lane)) for each in zip(parts, numbers, strict=True)]
    return join_parts(builder, parts, item)


@intrinsic
def gather(_: Any, array: Any, places: Any, first: Any, shift: Any) -> Any:
    """array.flat[places[first + lane] + shift] in each lane, from a contiguous real or complex array."""
    item = Lanes(64, isinstance(array.dtype, types.Complex))

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _gathered(builder, _addresses(context, builder, signature, values)[0], item)

    return item(array, places, types.intp, types.intp), lower


@intrinsic
def gather_sorted(_: Any, array: Any, places: Any, first: Any, shift: Any) -> Any:
    """`gather` of real numbers at places that never decrease. Where all lanes share a place it is read once."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        addresses, same = _addresses(context, builder, signature, values)
        result = cgutils.alloca_once(builder, _REAL.stored)
        with builder.if_else(same, likely=True) as (shared, distinct):
            with shared:
                builder.store(_gathered(builder, addresses[:1] * LANES, _REAL), result)
            with distinct:
                builder.store(_gathered(builder, addresses, _REAL), result)
        return builder.load(result)

    return _REAL(array, places, types.intp, types.intp), lower


@intrinsic
def scatter_add(_: Any, array: Any, places: Any, first: Any, shift: Any, value: Lanes) -> Any:
    """Add each lane of a real value to the number that `gather_sorted` would read."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        addresses, same = _addresses(context, builder, signature, values)
        vector = builder.extract_value(values[4], 0)
        with builder.if_else(same, likely=True) as (shared, distinct):
            with shared:
                builder.store(builder.fadd(builder.load(addresses[0]), _sum(builder, vector)), addresses[0])
            with distinct:
                for lane, address in enumerate(addresses):
                    number = builder.extract_element(vector, _INDEX(lane))
                    builder.store(builder.fadd(builder.load(address), number), address)
        return context.get_dummy_value()

    return types.none(array, places, types.intp, types.intp, value), lower


def _sum(builder: Any, vector: Any) -> Any:
    """By halves, and so in the same order on any processor."""
    while (half := vector.type.count // 2) > 0:
        masks = [ir.VectorType(_INDEX, half)(list(range(start, start + half))) for start in (0, half)]
        vector = builder.fadd(*(builder.shuffle_vector(vector, vector, mask) for mask in masks))
    return builder.extract_element(vector, _INDEX(0))
