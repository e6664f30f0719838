"""Loops and constants in a form that compiles quickly. The machine code is as fast as Numba's own.

For `for i in range(a, b, c)` Numba first works out the number of turns, in about a hundred instructions. That is two
fifths of all that it writes for a kernel, and LLVM then has to undo it. Here the loop counts i up or down until it
passes b. Numba also looks for a special routine for each operation with a constant, of which only `**` has one.
"""

from __future__ import annotations

import operator
from itertools import pairwise
from typing import Any

from numba import types
from numba.core import cgutils, ir
from numba.core.compiler_machinery import FunctionPass, register_pass
from numba.core.imputils import RefType, iternext_impl
from numba.extending import lower_builtin, models, register_model, type_callable


@register_pass(mutates_CFG=False, analysis_only=False)
class PlainLoops(FunctionPass):
    _name = "qcde_plain_loops"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        for block in state.func_ir.blocks.values():
            values = {each.target.name: each.value for each in block.find_insts(ir.Assign)}
            for (name, value), (_, following) in pairwise(values.items()):
                if _is(value, "call") and _is(following, "getiter") and following.value.name == name:
                    function = values.get(value.func.name)
                    if isinstance(function, ir.Global) and function.value is range and not value.vararg:
                        function.name = "_count"
                        function.value = _count
                elif _is(value, "binop", "inplace_binop") and value.fn not in (operator.pow, operator.ipow):
                    value.static_lhs = value.static_rhs = ir.UNDEFINED
        return True


def _is(value: Any, *operations: str) -> bool:
    return isinstance(value, ir.Expr) and value.op in operations


def _count(*_: int) -> Any:
    raise TypeError("it exists only inside kernels")


class _Counter(types.SimpleIteratorType):
    def __init__(self, number: Any) -> None:
        super().__init__(f"Counter({number})", number)


@register_model(_Counter)
class _CounterModel(models.PrimitiveModel):
    """Where the next value is kept, the end, and the step."""

    def __init__(self, manager: Any, kind: _Counter) -> None:
        word = cgutils.intp_t
        super().__init__(manager, kind, cgutils.ir.LiteralStructType([word.as_pointer(), word, word]))


@type_callable(_count)
def _type_count(_: Any) -> Any:
    def typer(first: Any, second: Any = None, third: Any = None) -> Any:
        given = [each for each in (first, second, third) if each is not None]
        if not all(isinstance(each, types.Integer) for each in given):
            return None
        # An unsigned index spares each array the test for a negative one.
        is_unsigned = len(given) < 3 and all(each == types.uintp for each in given)
        return _Counter(types.uintp if is_unsigned else types.intp)

    return typer


@lower_builtin(_count, types.VarArg(types.Integer))
def _start(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    given = [context.cast(builder, *each, types.intp) for each in zip(values, signature.args, strict=True)]
    if len(given) == 1:
        given.insert(0, cgutils.intp_t(0))
    if len(given) == 2:
        given.append(cgutils.intp_t(1))
    start, stop, step = given
    place = cgutils.alloca_once(builder, cgutils.intp_t)
    builder.store(start, place)
    return cgutils.make_anonymous_struct(builder, [place, stop, step])


@lower_builtin("iternext", _Counter)
@iternext_impl(RefType.UNTRACKED)
def _next(context: Any, builder: Any, signature: Any, values: Any, result: Any) -> None:
    place, stop, step = cgutils.unpack_tuple(builder, values[0], 3)
    now = builder.load(place)
    rises = builder.icmp_signed(">", step, cgutils.intp_t(0))
    result.set_valid(builder.select(rises, builder.icmp_signed("<", now, stop), builder.icmp_signed(">", now, stop)))
    result.yield_(now)
    builder.store(builder.add(now, step, flags=["nsw"]), place)
