"""A second process that compiles for a search, on a core that would be idle.

A search scores pulses before it differentiates them. So while this process imports QuTiP and compiles the kernels for
values, the second compiles those for derivatives. It only fills the cache: if it fails or has guessed wrong, the
search compiles what it lacks, and no result depends on it.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from numba.core import event

from qcde.evaluation.fast.kernels.chebyshev import propagate
from qcde.evaluation.fast.kernels.su2 import rotate
from qcde.jit.compiling import MISSING
from qcde.search.parallel.pool import available_cores
from qcde.workflows.compilation.worker import Worker

if TYPE_CHECKING:
    from qcde.physics.problem import Problem

_FIRST_GUESS = "Jacobian, complex, single"
"""Before the experiment is read: most problems are closed, and have a drive with two quadratures."""
_MOST_ROWS = 2000
"""Of a Jacobian. Past about so many, a search goes by gradients."""


@contextmanager
def compiling_ahead(workers: int | None) -> Iterator[Callable[[Problem], None]]:
    """Yields a function to call with the problem, once that is known. With a full cache it starts no process."""
    ahead = _Ahead()
    if min(workers or 2, available_cores()) < 2:
        yield ahead.expect
        return
    try:
        if propagate._cache.is_empty() and rotate._cache.is_empty():
            ahead.send(_FIRST_GUESS)
        with event.install_listener(MISSING, ahead):
            yield ahead.expect
    finally:
        if ahead.worker is not None:
            ahead.worker.stop()


class _Ahead(event.Listener):
    def __init__(self) -> None:
        self.worker: Worker | None = None
        self._problem: Problem | None = None

    def expect(self, problem: Problem) -> None:
        self._problem = problem

    def send(self, *names: str) -> None:
        with suppress(OSError):  # no process can be started
            self.worker = self.worker or Worker()
            self.worker.send(*names)

    def on_start(self, _: event.Event) -> None:
        problem = self._problem
        self._problem = None
        if problem is not None:
            self.send(*likely_variants(problem), "")

    def on_end(self, _: event.Event) -> None:
        pass


def likely_variants(problem: Problem) -> list[str]:
    """Those that a search will need after its first scores."""
    from qcde.evaluation.fast.kernels.tangents import row_count
    from qcde.evaluation.fast.system import System

    blocks = System(replace(problem, members=problem.members[:1])).blocks
    entries = "complex" if any(np.iscomplexobj(block.operators.values) for block in blocks) else "real"
    rows = len(problem.members) * sum(row_count(block.size, block.columns) for block in blocks)
    if problem.has_residual and rows <= _MOST_ROWS:
        return [f"Jacobian, {entries}, single", f"Jacobian, {entries}, double", "damped steps, single"]
    is_two_level = all(block.size == 2 for block in blocks)
    return ["gradient, two levels" if is_two_level else f"gradient, {entries}", "L-BFGS"]
