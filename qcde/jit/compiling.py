"""Compiled kernels: cached on disk, free of the interpreter lock, and announced when they first compile.

`cache.py`, `pipeline.py` and `loops.py` reach into Numba's private parts, to compile sooner and to share the cache
safely. They are used only with the releases on which they were tried. With any other, or with QCDE_STOCK_NUMBA=1,
the same kernels go through plain `numba.njit(cache=True)`, and none of the three is imported.
"""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numba
from numba.core import event

TRIED_RELEASES = [f"0.{minor}" for minor in range(62, 69)]

_IS_DISABLED = bool(getattr(numba.config, "DISABLE_JIT", False))
_IS_TRIED = ".".join(numba.__version__.split(".")[:2]) in TRIED_RELEASES
IS_STOCK = _IS_DISABLED or not _IS_TRIED or os.environ.get("QCDE_STOCK_NUMBA", "") not in ("", "0")

MISSING = "numba:compile" if IS_STOCK else "qcde:missing"
"""The event of a kernel that is not in the cache."""

_compile: Any = partial(numba.njit, nogil=True, error_model="numpy")

if not IS_STOCK:
    from qcde.jit.cache import keep_in_cache
    from qcde.jit.pipeline import KernelCompiler, SubroutineCompiler


def kernel(function: Callable[..., Any], makes_arrays: bool = True) -> Any:
    """Compile `function` on its first call. Numba falls back to the user's cache if the package is read-only."""
    if _IS_DISABLED:
        return lambda *_: require_compiler()
    if IS_STOCK:
        try:
            return _compile(function, cache=True)
        except RuntimeError:  # no folder can be written to
            return _compile(function)
    compiled = _compile(function, pipeline_class=KernelCompiler, no_cfunc_wrapper=True, _nrt=makes_arrays)
    keep_in_cache(compiled, MISSING)
    return compiled


def lane_kernel(function: Callable[..., Any]) -> Any:
    """A kernel that makes no array. It needs no reference counts, and so compiles sooner."""
    return kernel(function, makes_arrays=False)


def subroutine(function: Callable[..., Any], makes_arrays: bool = True) -> Any:
    """A part of a kernel. Python never calls it, which spares the time to compile wrappers for it."""
    options = {"no_cfunc_wrapper": True, "no_cpython_wrapper": True, "forceinline": not makes_arrays}
    if IS_STOCK:
        return _compile(function, **options)
    return _compile(function, pipeline_class=SubroutineCompiler, _nrt=makes_arrays, **options)


def inner_loop(function: Callable[..., Any]) -> Any:
    """A subroutine for lanes. It makes no array, and so skips reference counts, which would cost more than its work.

    It is always inlined. LLVM may regroup sums of lanes, and a fresh kernel would otherwise call one compiled copy
    of the subroutine and a cached kernel another, which round differently.
    """
    return subroutine(function, makes_arrays=False)


def require_compiler() -> None:
    """The kernels work on SIMD vectors, which Python's interpreter does not have."""
    if _IS_DISABLED:
        from qcde.errors import bad_input  # at the top it would count among the sources of every kernel

        fix = "Unset it before Numba is imported, or use the `qcde` command, which ignores it."
        raise bad_input("NUMBA_DISABLE_JIT", f"is set, and qcde's kernels exist only as compiled code. {fix}")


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
        require_compiler()
        with (
            event.install_listener(MISSING, self),
            event.install_timer("numba:compiler_lock", self._add),
        ):
            yield

    def _add(self, seconds: float) -> None:
        self.seconds += seconds
