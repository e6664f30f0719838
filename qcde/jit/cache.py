"""The cache of compiled kernels, keyed on all that goes into one, and shared safely between processes.

Numba looks only at the file in which a kernel is defined. A kernel also holds the subroutines, the types and the
constants that its file imports, so after an upgrade Numba alone would go on loading the old machine code. Numba also
lists all variants of a kernel in one index, which two processes that save at once would mix up. Here each variant has
files of its own, named by a hash of the sources, the types of the arguments, the compiler and the processor.
"""

from __future__ import annotations

import hashlib
import re
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache, partial
from pathlib import Path
from typing import Any

import llvmlite
import numba
from numba.core import event
from numba.core.caching import CompileResultCacheImpl, FunctionCache, IndexDataCacheFile
from numba.core.compiler_lock import global_compiler_lock
from numba.core.runtime import rtsys

from qcde.storage import try_lock

_INSTALLATION = Path(__file__).parents[2]
_IMPORT = re.compile(rb"^from (qcde[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
_COMPILER = Path(__file__).with_name("pipeline.py")
_LONGEST_WAIT = 60.0
"""A process that holds a variant for longer has been suspended, and is not waited for."""
_POLL_SECONDS = 0.02


def keep_in_cache(compiled: Any, missing: str) -> None:
    """Give a kernel this cache. The event `missing` tells of each variant that is not yet in it."""
    # Numba would import every installed package that extends it. No kernel uses one.
    compiled._compilation_chain_init_hook = lambda: None
    with suppress(OSError):  # without its source there is no key, so it is compiled once in each process
        compiled._cache = KernelCache(compiled.py_func)
        compiled.compile = partial(_compile_once, compiled, compiled.compile, missing)


def _compile_once(compiled: Any, load_or_compile: Callable[[Any], Any], missing: str, signature: Any) -> Any:
    """Of several processes that lack a variant, one compiles it and the others load it."""
    codegen = compiled.targetctx.codegen()
    with global_compiler_lock:
        if compiled._cache.holds(signature, codegen):
            return load_or_compile(signature)
        with event.trigger_event(missing), compiled._cache.claim(signature, codegen):
            return load_or_compile(signature)


class _FirstChoice:
    """Numba passes over a folder that it cannot write to. In a container that is where the kernels are."""

    @staticmethod
    def from_function(function: Callable[..., Any], file: str) -> Any:
        named_by_user, beside_the_source = CompileResultCacheImpl._locator_classes[:2]
        return (named_by_user if getattr(numba.config, "CACHE_DIR", "") else beside_the_source)(function, file)


class _Folders(CompileResultCacheImpl):
    _locator_classes: Any = (*CompileResultCacheImpl._locator_classes, _FirstChoice)


class KernelCache(FunctionCache):
    """Two versions of qcde, and machines with different processors, can share one folder."""

    _impl_class = _Folders

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        file = function.__code__.co_filename
        self.folder = Path(self._cache_path)
        self._readable = [self.folder, Path(_FirstChoice.from_function(function, file).get_cache_path())]
        self._stem = f"{self._impl.filename_base}-{source_digest(Path(file))}"

    def is_empty(self) -> bool:
        return not any(any(folder.glob(f"{self._stem}-*.nbc")) for folder in self._readable)

    def holds(self, signature: Any, codegen: Any) -> bool:
        return any((folder / f"{self._name_of(signature, codegen)}.1.nbc").exists() for folder in self._readable)

    @contextmanager
    def claim(self, signature: Any, codegen: Any) -> Iterator[None]:
        """Wait until no other process compiles this variant, and keep them from it during the block."""
        with ExitStack() as files:
            with suppress(OSError):
                file = files.enter_context((self.folder / f"{self._name_of(signature, codegen)}.lock").open("ab"))
                deadline = time.monotonic() + _LONGEST_WAIT
                while not try_lock(file.fileno()) and time.monotonic() < deadline:
                    time.sleep(_POLL_SECONDS)
            yield

    def load_overload(self, signature: Any, context: Any) -> Any:
        # Numba would first import all that it can compile. Finished code needs only the memory manager.
        rtsys.initialize(context)
        for folder in dict.fromkeys(self._readable):
            files = self._files(folder, signature, context.codegen())
            try:
                if (saved := files.load(self._index_key(signature, context.codegen()))) is not None:
                    return self._impl.rebuild(context, saved)
            except Exception:  # a file that a full disk or a crash has cut short can fail in any way
                with suppress(OSError):
                    files.flush()
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        self._cache_file = self._files(self.folder, signature, compiled.codegen)
        with suppress(OSError):  # it is then compiled once in each process
            super().save_overload(signature, compiled)

    def _files(self, folder: Path, signature: Any, codegen: Any) -> IndexDataCacheFile:
        return IndexDataCacheFile(str(folder), self._name_of(signature, codegen), self._stem)

    def _name_of(self, signature: Any, codegen: Any) -> str:
        variant = [_described(kind) for kind in signature], codegen.magic_tuple()
        return f"{self._stem}-{_hash(repr(variant).encode())}"


def _described(kind: Any) -> Any:
    """Numba's name of a type leaves out the fields of a named tuple, whose module the kernel need not import."""
    if hasattr(kind, "types"):
        return str(kind), getattr(kind, "fields", ()), [_described(each) for each in kind.types]
    return str(kind)


def _hash(text: bytes) -> str:
    return hashlib.sha256(text).hexdigest()[:12]


@cache
def source_digest(path: Path) -> str:
    """A hash of the compiler's version and of the `sources` of this module."""
    versions = f"{numba.__version__} {llvmlite.__version__}".encode()
    return _hash(b"".join([versions, *sorted(_read(module)[0] for module in sources(path))]))


def sources(path: Path) -> set[Path]:
    """This module, the compiler, and every module of qcde that they import at their top, directly or not."""
    found = set()
    waiting = [path, _COMPILER]
    while waiting:
        if (module := waiting.pop()) not in found:
            found.add(module)
            waiting += _read(module)[1]
    return found


@cache
def _read(path: Path) -> tuple[bytes, list[Path]]:
    """The source of a module, and the files of the modules that it imports."""
    source = path.read_bytes()
    imported = []
    for module, names in _IMPORT.findall(source):
        place = _INSTALLATION.joinpath(*module.decode().split("."))
        imported += [place.with_suffix(".py"), *(place / f"{name}.py" for name in re.findall(r"\w+", names.decode()))]
    return source, [each for each in imported if each.is_file()]
