"""`qcde compile`."""

from typing import Annotated

from typer import Option

from qcde.cli import console
from qcde.cli.progress import progress_bar

Processes = Annotated[
    int | None,
    Option("--workers", metavar="N", min=1, max=1024, help="Processes to use. By default one for each core, up to 8."),
]


def compile(workers: Processes = None) -> None:
    """Compile every kernel now, so that no later command waits for one.

    This is for containers and clusters. Set NUMBA_CACHE_DIR to choose where the kernels are kept.
    """
    with progress_bar("kernels"):
        from qcde.workflows.compilation.processes import compile_everything

        folder = compile_everything(workers)
    console.say(f"Every kernel is compiled for this kind of processor, and kept under {folder}")
