"""Write a run's pulse in the format of an instrument."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from qcde.errors import InputError, bad_input
from qcde.experiment.phrases import shown, suggestion
from qcde.export import Export, Job, Options, Pulse, format_named, write
from qcde.export.options import in_python, options_from_python
from qcde.runs.folder import PULSES, require_same_pulse, write_exports
from qcde.runs.gate_set import GateSet, open_any
from qcde.runs.result import Result
from qcde.workflows.optimization.family import result_at
from qcde.workflows.watcher import python_warning

_Place = str | os.PathLike[str]


def export_pulses(run: Result | GateSet | _Place, format: str, out: _Place | None = None, **options: Any) -> list[Path]:
    """Write the pulses of a run as `qcde export` does, and return the paths of the files.

    Parameters
    ----------
    run : Result, GateSet or path
        A result, a gate set, or the folder of either.
    format : str
        One of openpulse, quil, qua, qblox, laboneq, seqc, qick, qibolab, pulser, bruker, npz and csv.
    out : path, optional
        The file, or a folder for it. By default it goes into the run folder.
    **options
        The command's flags: `ports` and `carriers` (each a dict by control or qubit), `gate`, `qubits`,
        `flip_q`, `hold`, `no_frames`, `nco` and `device`, and for Pulser `amplitude`, `phase`, `detuning`
        and `spacing` (in µm). For a family of gates, `at` is a dict of its parameters' values.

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
    result = run if isinstance(run, Result | GateSet) else open_any(run)
    try:
        at = options.pop("at", None)
        if not isinstance(at, Mapping | None):
            raise bad_input("at", 'needs the values by name, as in {"angle": 0.7}')
        export, paths, _ = write_export(result, format, out, options_from_python(options), at or {})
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


def write_export(
    run: Result | GateSet, format: str, out: _Place | None, options: Options, at: Mapping[str, Any]
) -> tuple[Export, list[Path], tuple[Pulse, ...]]:
    """`at` has the values for which each family of gates gives its pulse."""
    format = format_named(format)
    results = [run] if isinstance(run, Result) else list(run.results.values())
    if not results:
        raise bad_input(None, "no gate of this set has a pulse yet; finish it with `qcde resume`", str(run.folder))
    known = {name: None for each in results for name in each.experiment.family}
    for name in at.keys() - known:
        raise bad_input("--at", f"{shown(name)} is no parameter of a [family]; {suggestion(name, known)}")
    pulses = tuple(_pulse(each, format, options, at) for each in results)
    export = write(Job(pulses) if isinstance(run, Result) else Job(pulses, run.chip, run.frames))
    values = {f"-{name}-{value:.12g}": None for each in pulses for name, value in each.arguments.items() if name in at}
    files = export.files(_destination(run, out, f"pulses{''.join(values)}{export.suffix}"))
    if isinstance(run, Result):
        require_same_pulse(run, files)
    own = [PULSES, *run.experiment.files] if isinstance(run, Result) else [*run.chip.files, *run.chip.gates]
    write_exports(run.folder, own, files)
    return export, list(files), pulses


def _pulse(result: Result, format: str, options: Options, at: Mapping[str, Any]) -> Pulse:
    ranges = result.experiment.family
    if ranges:
        result = result_at(result, {name: at[name] for name in ranges if name in at})
    arguments = {name: result.experiment.parameters[name] for name in ranges}
    missed = "The pulse misses the goal at these values." if ranges else "This run did not reach its goal."
    warnings = [missed] if result.goal_reached is False else []
    warnings += [f"The pulse breaks a limit: {line}" for line in result.record.broken_avoid]
    scored = (result.experiment, result.samples, result.corrections, result.infidelity)
    weights = result.weights
    return Pulse(*scored, format, options, weights and weights[1], tuple(warnings), arguments)


def _destination(run: Result | GateSet, out: _Place | None, name: str) -> Path:
    if out is None:
        return (run.folder or Path()) / name
    return Path(out) / name if Path(out).is_dir() or os.fspath(out).endswith(("/", os.sep)) else Path(out)
