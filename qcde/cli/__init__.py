"""The `qcde` command. Each command imports its work only when it runs, so that help is instant."""

from typing import Annotated

import typer

from qcde import __version__
from qcde.cli.commands import calibration, check, export, fit, report, searching, setup, simulate, verify
from qcde.cli.console import with_exit_codes
from qcde.cli.options import with_groups
from qcde.cli.process import prepare_process

COMMANDS = (
    setup.init,
    check.check,
    searching.optimize,
    searching.resume,
    verify.verify,
    export.export,
    report.report,
    searching.shortest,
    searching.sweep,
    simulate.simulate,
    simulate.benchmark,
    fit.fit,
    calibration.ask,
    calibration.tell,
    setup.compile,
)

app = typer.Typer(
    add_completion=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for command in COMMANDS:
    app.command()(with_exit_codes(with_groups(command)))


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


def main() -> None:
    prepare_process()
    app(prog_name="qcde")
