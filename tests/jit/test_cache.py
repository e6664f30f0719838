import importlib
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from numba.core.dispatcher import Dispatcher

from qcde.jit.cache import sources
from tests.kernels import all_kernels
from tests.paths import ROOT

KERNEL = """
from qcde.factor import scaled
from qcde.jit.compiling import lane_kernel

@lane_kernel
def run(pair):
    return scaled(pair.x)
"""
SUBROUTINE = """
from qcde import constant
from qcde.jit.compiling import inner_loop

FACTOR = constant.FACTOR

@inner_loop
def scaled(x):
    return FACTOR * x
"""
PAIR = 'import collections; Pair = collections.namedtuple("Pair", "x y")'
PROGRAM = """
from qcde.pair import Pair
from qcde.user import run
print(run(Pair(1, 10)), len(run.stats.cache_hits))
"""


@pytest.fixture
def start(tmp_path):
    """Starts a process that prints the value of a kernel, and 1 if that came from the cache."""
    package = tmp_path / "qcde"
    shutil.copytree(ROOT / "qcde" / "jit", package / "jit", ignore=shutil.ignore_patterns("__pycache__"))
    modules = {"__init__": "", "user": KERNEL, "factor": SUBROUTINE, "constant": "FACTOR = 2", "pair": PAIR}
    for name in ("storage.py", "errors.py"):
        shutil.copy(ROOT / "qcde" / name, package)
    for name, source in modules.items():
        (package / f"{name}.py").write_text(source)
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "PYTHONPATH": str(tmp_path)}

    def started(before=""):
        command = [sys.executable, "-Bc", before + PROGRAM]
        return subprocess.Popen(command, cwd=tmp_path, env=environment, stdout=subprocess.PIPE, text=True)

    return started


def said(process):
    return process.communicate()[0].strip()


def test_of_two_processes_one_compiles_and_any_change_reaches_the_warm_cache(start, tmp_path):
    assert sorted(map(said, [start(), start()])) == ["2 0", "2 1"]
    (tmp_path / "qcde" / "pair.py").write_text(PAIR.replace("x y", "y x"))
    assert said(start()) == "20 0"
    (tmp_path / "qcde" / "constant.py").write_text("FACTOR = 3")
    assert said(start()) == "30 0"


def test_a_file_that_was_cut_short_is_replaced_and_a_read_only_cache_is_read(start, tmp_path):
    said(start())
    for file in (tmp_path / "cache").rglob("*.nb?"):
        file.write_bytes(file.read_bytes()[:40])
    assert said(start()) == "2 0"
    # Permissions do not bind root, so the probe by which Numba tries a folder is refused instead.
    read_only = "import tempfile\ndef refuse(**_): raise PermissionError\ntempfile.TemporaryFile = refuse\n"
    assert said(start(before=read_only)) == "2 1"


@pytest.mark.parametrize(
    "cause", ["import os; os.environ['QCDE_STOCK_NUMBA'] = '1'", "import numba; numba.__version__ = '0.99.0'"]
)
def test_stock_numba_needs_none_of_the_private_parts(start, tmp_path, cause):
    for name in ("cache.py", "pipeline.py", "loops.py"):
        (tmp_path / "qcde" / "jit" / name).unlink()
    assert said(start(before=cause)) == "2 0"


def test_a_kernel_says_why_it_cannot_run_without_the_compiler(start):
    before = "import os, sys; os.environ['NUMBA_DISABLE_JIT'] = '1'; sys.excepthook = lambda *error: print(error[1])"
    assert said(start(before=before)).startswith("NUMBA_DISABLE_JIT: is set")


def files_reached(function, seen):
    """Those of the function, and of all that it names in turn."""
    if function not in seen:
        seen.add(function)
        yield Path(function.__code__.co_filename)
        named = [function.__globals__.get(name) for name in function.__code__.co_names]
        for value in named + [cell.cell_contents for cell in function.__closure__ or ()]:
            if isinstance(value, Dispatcher):
                yield from files_reached(value.py_func, seen)
            elif (module := getattr(value, "__module__", None) or "").startswith("qcde."):
                yield Path(importlib.import_module(module).__file__)


def test_the_key_of_each_kernel_covers_every_file_that_its_code_reaches():
    compiler = {ROOT / "qcde" / "jit" / name for name in ("pipeline.py", "loops.py")}
    for kernel in all_kernels():
        covered = sources(Path(kernel.py_func.__code__.co_filename))
        assert compiler | set(files_reached(kernel.py_func, set())) <= covered, kernel
