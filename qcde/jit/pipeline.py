"""Numba's compiler, without the work that a kernel does not need.

By itself Numba optimizes every subroutine three times and makes machine code of it, only to link its text into the
caller and do both again there. It also optimizes the long wrapper that unpacks a kernel's arguments. Here a kernel is
optimized once, as a whole, which takes a fraction of the time. Type inference goes over a function until nothing
changes, and asks for the type of `a + b` anew each time, so here the answers are remembered.

This reaches into private parts of Numba, so `compiling.py` uses it only with the releases on which it was tried.
"""

from __future__ import annotations

import copy
from functools import cache, partial
from typing import Any

from llvmlite import binding
from numba import _dynfunc  # type: ignore[attr-defined]
from numba.core import types, typing
from numba.core.compiler import Compiler
from numba.core.untyped_passes import ReconstructSSA

from qcde.jit.loops import PlainLoops

_STEPS = ("_optimize_functions", "_optimize_final_module", "_finalize_final_module", "_finalize_dynamic_globals")

_UNUSED_PASSES = {"WithLifting", "NopythonRewrites"}
"""Kernels have no `with` blocks, and no array expressions to fuse."""


class _Compiler(Compiler):
    def define_pipelines(self) -> Any:
        self.state.typingctx = _remembering(self.state.typingctx, self.state.flags.nrt)
        self.state.targetctx = self.state.targetctx.subtarget(typing_context=self.state.typingctx)
        unused = set(_UNUSED_PASSES)
        if not self.state.flags.nrt:
            # The first marks where a reference is given up, and the second builds lists and arrays in place.
            unused |= {"IRLegalization", "InlineClosureLikes"}
        pipelines = super().define_pipelines()
        for pipeline in pipelines:
            pipeline.passes = [each for each in pipeline.passes if each[0].__name__ not in unused]
            pipeline.add_pass_after(PlainLoops, ReconstructSSA)
            pipeline.finalize()
        return pipelines


class SubroutineCompiler(_Compiler):
    """Stops at LLVM's intermediate representation, which the kernels that call the subroutine link in."""

    def define_pipelines(self) -> Any:
        if library := _new_library(self.state):
            library._optimize_final_module = _skip
            library._finalize_final_module = partial(_finalize_as_text, library)
            self.state.targetctx = self.state.targetctx.subtarget(get_executable=_handle)
        return super().define_pipelines()


class KernelCompiler(_Compiler):
    """Optimizes a kernel together with all its subroutines."""

    def define_pipelines(self) -> Any:
        if library := _new_library(self.state):
            library._optimize_final_module = partial(_optimize, library)
        return super().define_pipelines()


class _RememberingContext(typing.Context):
    functions: dict[int, Any]

    def resolve_value_type(self, value: Any) -> Any:
        kind = super().resolve_value_type(value)
        if type(kind) is not types.Function:
            return kind
        if id(kind) not in self.functions:
            twin = self.functions[id(kind)] = object.__new__(types.Function)
            vars(twin).update(vars(kind), get_call_type=partial(_call_type, kind, {}))
        return self.functions[id(kind)]


def _call_type(function: Any, known: dict[Any, Any], context: Any, arguments: Any, keywords: Any) -> Any:
    if keywords or not all(isinstance(each, types.Type) for each in arguments):  # such as a constant slice
        return function.get_call_type(context, arguments, keywords)
    if (key := tuple(arguments)) not in known:
        known[key] = function.get_call_type(context, arguments, keywords)
    return known[key]


@cache
def _remembering(context: Any, counts_references: bool) -> Any:
    """A view of the typing context for each way of compiling. Other programs that use Numba see no change."""
    view = copy.copy(context)
    view.__class__ = _RememberingContext
    view.functions = {}
    return view


def _new_library(state: Any) -> Any:
    """The library that the function is compiled into, or None if Numba's has not the parts that we replace."""
    codegen = state.targetctx.codegen()
    library = codegen.create_library(state.func_id.func_qualname)
    known = all(hasattr(library, name) for name in _STEPS) and hasattr(codegen, "_pass_builder")
    if not known or not hasattr(binding, "create_pass_builder"):
        return None
    library._optimize_functions = _skip
    library.enable_object_caching()
    state.library = library
    return library


def _skip(*_: Any) -> None:
    pass


def _finalize_as_text(library: Any) -> None:
    library._finalize_dynamic_globals()
    library._finalized = True


def _handle(library: Any, description: Any, environment: Any) -> Any:
    """Numba knows a compiled function by a built-in function object. This one has no code, and is never called."""
    return _dynfunc.make_function(description.lookup_module(), description.qualname, "", 0, environment, (library,))


@cache
def _takes_function_attributes() -> bool:
    """llvmlite 0.45 puts them on the return value, which LLVM refuses. The wrapper is then optimized with the rest."""
    module = binding.parse_assembly("define i32 @probe() { ret i32 0 }")
    module.get_function("probe").add_function_attribute("noinline")
    try:
        module.verify()
    except RuntimeError:
        return False
    return True


def _optimize(library: Any) -> None:
    module = library._final_module
    for function in module.functions:
        if function.name.startswith("_ZN7cpython") and _takes_function_attributes():
            function.add_function_attribute("noinline")
            function.add_function_attribute("optnone")
    options = binding.create_pipeline_tuning_options(speed_level=2)
    options.loop_vectorization = True
    options.loop_interleaving = options.loop_unrolling = options.slp_vectorization = False
    builder = binding.create_pass_builder(library.codegen._tm, options)
    passes = builder.getModulePassManager()
    passes.add_refprune_pass()
    passes.run(module, builder)
