"""The Chebyshev recurrence written out for one sparsity pattern, as machine code made on the spot.

In a small block the general kernel spends more instructions on finding entries than on multiplying them. Here every
place is a constant. With the A and cₖ of `chebyshev.py`, a *product* is one step of Clenshaw's recurrence,

    bₖ = cₖ·ψ + A·bₖ₊₁ + bₖ₊₂,

and a *series* is all of them and the last, c₀·ψ + A·b₁/2 + b₂, with the states kept in registers. LLVM needs about a
tenth of a second for either, so nothing is cached on disk. Only whole numbers of our own making reach the code.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any, Literal, NamedTuple

import numba
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.core.compiler_lock import global_compiler_lock

from qcde.jit.lanes import VECTOR_BYTES, Lanes, intrinsic, repeated

MOST_SLOTS = {"series": 48, "product": 160}
"""Past the first the states no longer fit the registers, and past the second the code no longer fits the processor."""

_VECTOR = Lanes(64, False).vector
_WORD = ir.IntType(64)
_NUMBER = ir.DoubleType()
_POINTER = _VECTOR.as_pointer()
_SERIES = ir.FunctionType(ir.VoidType(), [_POINTER, _NUMBER.as_pointer(), _WORD, _POINTER, _POINTER])
_PRODUCT = ir.FunctionType(ir.VoidType(), [_POINTER, _NUMBER, _NUMBER, *[_POINTER] * 8])

Routine = Literal["series", "product"]


class Unrolled(NamedTuple):
    """The code lives as long as its engine does."""

    address: int
    engine: Any


class FixedPattern(NamedTuple):
    """A pattern with a state in each lane, in a form that can be hashed."""

    row_starts: tuple[int, ...]
    slot_columns: tuple[int, ...]
    slot_places: tuple[int, ...]
    parts: int
    """1 for real entries, and 2 for complex ones."""


def unrolled_assembly(pattern: FixedPattern) -> str:
    """The machine code as text, for the benchmark that counts its instructions."""
    return _machine().emit_assembly(_parsed(pattern, "series"))


@intrinsic
def call_series(_: Any, address: Any, matrix: Any, coefficients: Any, order: Any, state: Any) -> Any:
    """Sum the series with these coefficients on one column, in place."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        numbers = context.make_array(coefficients)(context, builder, values[2]).data
        entries = builder.bitcast(values[1], _POINTER)
        parts = _parts(builder, values[4])
        builder.call(builder.inttoptr(values[0], _SERIES.as_pointer()), [entries, numbers, values[3], *parts])
        return context.get_dummy_value()

    return types.none(types.int64, matrix, coefficients, types.int64, state), lower


@intrinsic
def call_product(_: Any, address: Any, matrix: Any, factor: Any, share: Any, states: Any) -> Any:
    """out = factor·A·newer + older + share·state, for the `states` (newer, older, state, out)."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        parts = [part for each in cgutils.unpack_tuple(builder, values[4], 4) for part in _parts(builder, each)]
        entries = builder.bitcast(values[1], _POINTER)
        builder.call(builder.inttoptr(values[0], _PRODUCT.as_pointer()), [entries, *values[2:4], *parts])
        return context.get_dummy_value()

    return types.none(types.int64, matrix, types.float64, types.float64, states), lower


def _parts(builder: Any, planes: Any) -> Any:
    return cgutils.unpack_tuple(builder, planes, 2)


@lru_cache(maxsize=256)
def unrolled(pattern: FixedPattern, routine: Routine) -> Unrolled:
    """The code for `call_series` or `call_product`."""
    with global_compiler_lock:
        engine = binding.create_mcjit_compiler(_parsed(pattern, routine), _machine())
        engine.finalize_object()
        return Unrolled(engine.get_function_address(routine), engine)


def _parsed(pattern: FixedPattern, routine: Routine) -> Any:
    writer = _Writer(pattern, routine)
    getattr(writer, routine)()
    return binding.parse_assembly(str(writer.module))


def _machine() -> Any:
    """The processor that Numba compiles for, which a user may have named."""
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    name, features = (getattr(numba.config, key) for key in ("CPU_NAME", "CPU_FEATURES"))
    return binding.Target.from_default_triple().create_target_machine(
        cpu=binding.get_host_cpu_name() if name is None else name,
        features=binding.get_host_cpu_features().flatten() if features is None else features,
        jit=True,
    )


class _Writer:
    """The places of a state count the real and the imaginary part of each row in turn."""

    def __init__(self, pattern: FixedPattern, routine: Routine) -> None:
        self._pattern = pattern
        self.module = ir.Module()
        function = ir.Function(self.module, _SERIES if routine == "series" else _PRODUCT, routine)
        self._matrix, *self._arguments = function.args
        self._builder = ir.IRBuilder(function.append_basic_block())
        self._rows = range(len(pattern.row_starts) - 1)

    def product(self) -> None:
        factor, share = (repeated(self._builder, each, _VECTOR) for each in self._arguments[:2])
        newer, older, state, out = (self._arguments[first : first + 2] for first in (2, 4, 6, 8))
        for row in self._rows:
            sums = self._row(row, partial(self._read, newer), None, None)
            for place, total in enumerate(sums, 2 * row):
                rest = self._fused(share, self._read(state, place), self._read(older, place))
                self._write(out, place, self._fused(factor, total, rest))
        self._builder.ret_void()

    def series(self) -> None:
        builder = self._builder
        (_, order, *state) = self._arguments
        share = self._coefficient(order)
        newest = [builder.fmul(share, self._read(state, place)) for place in range(2 * len(self._rows))]
        newer, older = self._loop(order, newest)
        halved = [builder.fmul(part, _VECTOR([0.5] * _VECTOR.count)) for part in newer]
        for place, part in enumerate(self._recur(_WORD(0), halved, older)):
            self._write(state, place, part)
        builder.ret_void()

    def _loop(self, order: Any, newest: list[Any]) -> tuple[list[Any], list[Any]]:
        """The terms from order − 1 down to 1, of which there is at least one."""
        builder = self._builder
        entry = self._builder.block
        body = builder.append_basic_block()
        after = builder.append_basic_block()
        builder.branch(body)
        builder.position_at_end(body)
        first = [order, *newest, *[_VECTOR(None)] * len(newest)]
        carried = [builder.phi(value.type) for value in first]
        term = builder.sub(carried[0], _WORD(1))
        newer = carried[1 : 1 + len(newest)]
        result = self._recur(term, newer, carried[1 + len(newest) :])
        for phi, initial, following in zip(carried, first, [term, *result, *newer], strict=True):
            phi.add_incoming(initial, entry)
            phi.add_incoming(following, body)
        builder.cbranch(builder.icmp_signed(">", term, _WORD(1)), body, after)
        builder.position_at_end(after)
        return result, newer

    def _recur(self, term: Any, newer: list[Any], older: list[Any]) -> list[Any]:
        """coefficient·state + A·newer + older."""
        share = self._coefficient(term)
        state = self._arguments[2:]
        result = []
        for row in self._rows:
            starts = (self._fused(share, self._read(state, at), older[at]) for at in (2 * row, 2 * row + 1))
            result += self._row(row, newer.__getitem__, *starts)
            # LLVM would otherwise hold each entry that rows share in a register, and move the states out for it.
            self._builder.asm(ir.FunctionType(ir.VoidType(), []), "", "~{memory}", [], side_effect=True)
        return result

    def _row(self, row: int, newer: Callable[[int], Any], re: Any, im: Any) -> list[Any]:
        """Add one row of A·newer, which is −i·matrix·newer, to these parts."""
        row_starts, slot_columns, places, parts = self._pattern
        for slot in range(row_starts[row], row_starts[row + 1]):
            x = newer(2 * slot_columns[slot])
            y = newer(2 * slot_columns[slot] + 1)
            entry = self._load(self._matrix, parts * places[slot])
            re = self._fused(entry, y, re)
            im = self._fused(self._builder.fneg(entry), x, im)
            if parts == 2 and slot != row_starts[row]:
                entry = self._load(self._matrix, 2 * places[slot] + 1)
                re = self._fused(entry, x, re)
                im = self._fused(entry, y, im)
        return [re, im]

    def _fused(self, a: Any, b: Any, c: Any) -> Any:
        """a·b + c, where None stands for 0."""
        if c is None:
            return self._builder.fmul(a, b)
        signature = ir.FunctionType(_VECTOR, [_VECTOR] * 3)
        function = cgutils.get_or_insert_function(self.module, signature, f"llvm.fmuladd.v{_VECTOR.count}f64")
        return self._builder.call(function, [a, b, c])

    def _read(self, planes: list[Any], place: int) -> Any:
        return self._load(planes[place % 2], place // 2)

    def _write(self, planes: list[Any], place: int, value: Any) -> None:
        self._builder.store(value, self._builder.gep(planes[place % 2], [_WORD(place // 2)]), align=VECTOR_BYTES)

    def _load(self, pointer: Any, place: int) -> Any:
        return self._builder.load(self._builder.gep(pointer, [_WORD(place)]), align=VECTOR_BYTES)

    def _coefficient(self, term: Any) -> Any:
        return repeated(self._builder, self._builder.load(self._builder.gep(self._arguments[0], [term])), _VECTOR)
