"""The `qcde` command. Each command imports its work only when it runs, so that help is instant."""

import atexit
import gc
import os
import signal
from typing import Annotated

import typer

from qcde import __version__
from qcde.blas import ONE_THREAD
from qcde.cli.commands import (
    calibration,
    check,
    compile,
    export,
    fit,
    init,
    optimize,
    report,
    resume,
    shortest,
    simulate,
    sweep,
    verify,
)
from qcde.cli.console import with_exit_codes
from qcde.cli.watchdog import end_soon_after_a_signal

COMMANDS = (
    init.init,
    check.check,
    optimize.optimize,
    resume.resume,
    verify.verify,
    export.export,
    report.report,
    shortest.shortest,
    sweep.sweep,
    simulate.simulate,
    simulate.benchmark,
    fit.fit,
    calibration.ask,
    calibration.tell,
    compile.compile,
)

app = typer.Typer(
    add_completion=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for command in COMMANDS:
    app.command()(with_exit_codes(command))


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"qcde {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Find control pulses for quantum gates.

    To begin: qcde init transmon-x && qcde optimize transmon-x.toml
    """


def _treat_termination_as_ctrl_c() -> None:
    """A batch system's SIGTERM and a closed terminal then keep the best pulse too."""
    signal.signal(signal.SIGINT, signal.default_int_handler)
    for name in ("SIGTERM", "SIGHUP"):
        number = getattr(signal, name, None)
        if number is not None and signal.getsignal(number) is not signal.SIG_IGN:  # as under nohup
            signal.signal(number, lambda *_: signal.raise_signal(signal.SIGINT))


def _collect_garbage_rarely() -> None:
    """Importing QuTiP and Numba makes many objects and no garbage. Going over them slows a short run."""
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)


def main() -> None:
    os.environ.update(ONE_THREAD)
    os.environ.pop("NUMBA_DISABLE_JIT", None)  # it is meant for other programs: our kernels exist only compiled
    _collect_garbage_rarely()
    _treat_termination_as_ctrl_c()
    end_soon_after_a_signal()
    app(prog_name="qcde")
