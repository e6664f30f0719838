"""Write a run's pulse in the format of an instrument."""

from __future__ import annotations

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

from qcde.errors import InputError, bad_input
from qcde.export import Export, Options, render
from qcde.export.options import in_python, options_from_python
from qcde.runs.folder import CHECKPOINT, EXPERIMENT, HISTORY, PULSES, REPORT, RESULT, open_run
from qcde.runs.manifest import MANIFEST
from qcde.runs.result import Result
from qcde.storage import make_folder, write_atomically
from qcde.workflows.watcher import python_warning

_Place = str | os.PathLike[str]


def export_pulses(run: Result | _Place, format: str, out: _Place | None = None, **options: Any) -> list[Path]:
    """Write the pulse of a result or a run folder as `qcde export` does, and return the paths of the files.

    Parameters
    ----------
    run : Result or path
        A result, or the folder of a finished run.
    format : str
        One of openpulse, quil, qua, qblox, laboneq, seqc, qick, qibolab, pulser, bruker and npz.
    out : path, optional
        The file, or a folder for it. By default it goes into the run folder.
    **options
        The command's flags: `ports` and `carriers` (each a dict by control or qubit), `gate`, `qubits`,
        `flip_q`, `hold`, `no_frames`, `nco` and `device`, and for Pulser `amplitude`, `phase`, `detuning`
        and `spacing` (in µm).

    Returns
    -------
    list of Path
        One file, or one for each control. Whatever makes them differ from the scored gate is a Python warning.

    Examples
    --------
    >>> import qcde, tempfile
    >>> from qcde.workflows.examples import examples_folder
    >>> result = qcde.optimize(examples_folder() / "transmon-x.toml", seed=1, report=False)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     [path.name for path in qcde.export_pulses(result, "quil", folder, qubits=[3])]
    ['pulses.quil']
    """
    result = run if isinstance(run, Result) else open_run(run)
    try:
        export, paths = write_export(result, format, out, options_from_python(options))
    except InputError as error:
        raise InputError(
            *(
                replace(each, message=in_python(each.message), key=each.key and in_python(each.key))
                for each in error.mistakes
            )
        ) from None
    for warning in export.warnings:
        python_warning(in_python(warning))
    return paths


def write_export(result: Result, format: str, out: _Place | None, options: Options) -> tuple[Export, list[Path]]:
    export = render(format, result.experiment, result.samples, result.corrections, options, result.infidelity)
    if result.goal_reached is False:
        export = replace(export, warnings=[*export.warnings, "This run did not reach its goal."])
    broken = [f"The pulse breaks a limit: {line}" for line in result.record.broken_avoid]
    export = replace(export, warnings=[*export.warnings, *broken])
    files = export.files(_destination(result, out, f"pulses{export.suffix}"))
    for path in files:
        _check_destination(path, result)
    for path, content in files.items():
        make_folder(path.parent)
        write_atomically(path, content)
    return export, list(files)


def _destination(result: Result, out: _Place | None, name: str) -> Path:
    if out is None:
        return (result.folder or Path()) / name
    return Path(out) / name if Path(out).is_dir() or os.fspath(out).endswith(("/", os.sep)) else Path(out)


def _check_destination(path: Path, result: Result) -> None:
    own = [MANIFEST, EXPERIMENT, PULSES, RESULT, HISTORY, REPORT, CHECKPOINT, *result.experiment.files]
    if result.folder and path.resolve() in [(result.folder / name).resolve() for name in own]:
        raise bad_input("--out", f"{path} is a part of the run; choose another name")
    if path.exists() and not path.is_file():
        raise bad_input("--out", f"{path} exists and is not a plain file; choose another name")
