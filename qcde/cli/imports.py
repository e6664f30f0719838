"""Quicker imports, which are most of the time of a short run."""

import gc
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from importlib.util import find_spec
from typing import Any


@contextmanager
def quick_imports() -> Iterator[None]:
    """Imports make many objects and no garbage, so the collector rests, and never goes over them later."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def import_bare_qutip() -> None:
    """Import QuTiP without the optional packages that no command uses through it, which are half of its time.

    It takes setuptools only to compile coefficients with Cython.
    """
    unused = ["matplotlib", "IPython", "mpmath"] + ["setuptools"] * (find_spec("Cython") is None)
    hidden: dict[str, Any] = {name: None for name in unused if name not in sys.modules}
    sys.modules.update(hidden)
    try:
        with warnings.catch_warnings(action="ignore"):
            import_module("qutip")
    except ImportError:  # a release that needs one of them is imported in full, by whoever asks next
        pass
    finally:
        for name in hidden:
            del sys.modules[name]
