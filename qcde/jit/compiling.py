"""Compiled kernels: cached on disk, free of the interpreter lock, and announced when they first compile."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

import numba
from numba.core import event
from numba.core.compiler_lock import global_compiler_lock

from qcde.jit.cache import KernelCache
from qcde.jit.pipeline import KernelCompiler, SubroutineCompiler

MISSING = "qcde:missing"
"""The event of a kernel that is not in the cache."""

_compile: Any = partial(numba.njit, nogil=True, error_model="numpy", no_cfunc_wrapper=True)


def kernel(function: Callable[..., Any], **options: Any) -> Any:
    """Compile `function` on its first call. Numba falls back to the user's cache if the package is read-only."""
    compiled = _compile(function, pipeline_class=KernelCompiler, **options)
    # Numba would import every installed package that extends it. No kernel uses one.
    compiled._compilation_chain_init_hook = lambda: None
    with suppress(OSError):  # without its source there is no key, so it is compiled once in each process
        compiled._cache = KernelCache(function)
        compiled.compile = partial(_compile_once, compiled, compiled.compile)
    return compiled


def _compile_once(compiled: Any, load_or_compile: Callable[[Any], Any], signature: Any) -> Any:
    """Of several processes that lack a variant, one compiles it and the others load it."""
    codegen = compiled.targetctx.codegen()
    with global_compiler_lock:
        if compiled._cache.holds(signature, codegen):
            return load_or_compile(signature)
        with event.trigger_event(MISSING), compiled._cache.claim(signature, codegen):
            return load_or_compile(signature)


def lane_kernel(function: Callable[..., Any]) -> Any:
    """A kernel that makes no array. It needs no reference counts, and so compiles sooner."""
    return kernel(function, _nrt=False)


def subroutine(function: Callable[..., Any]) -> Any:
    """A part of a kernel. Python never calls it, which spares the time to compile wrappers for it."""
    return _compile(function, pipeline_class=SubroutineCompiler, no_cpython_wrapper=True)


def inner_loop(function: Callable[..., Any]) -> Any:
    """A subroutine for lanes. It makes no array, and so skips reference counts, which would cost more than its work.

    It is always inlined. LLVM may regroup sums of lanes, and a fresh kernel would otherwise call one compiled copy
    of the subroutine and a cached kernel another, which round differently.
    """
    return _compile(function, pipeline_class=SubroutineCompiler, no_cpython_wrapper=True, _nrt=False, forceinline=True)


class Compilation(event.Listener):
    """Says once that something has to be compiled, and adds up the time spent compiling or loading kernels."""

    def __init__(self, announce: Callable[[str], None]) -> None:
        self.seconds = 0.0
        self._announce = announce
        self._said = False

    def on_start(self, _: event.Event) -> None:
        if not self._said:
            self._said = True
            self._announce("Compiling the kernels that this problem needs. Each is compiled once, and then cached.")

    def on_end(self, _: event.Event) -> None:
        pass

    @contextmanager
    def watching(self) -> Iterator[None]:
        with (
            event.install_listener(MISSING, self),
            event.install_timer("numba:compiler_lock", self._add),
        ):
            yield

    def _add(self, seconds: float) -> None:
        self.seconds += seconds
