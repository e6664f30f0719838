"""Gates in the formats that instruments and their software read, a module a format."""

from __future__ import annotations

from collections.abc import Mapping
from importlib import import_module
from typing import Any

from qcde.arrays import Reals
from qcde.errors import bad_input
from qcde.experiment.experiment import Experiment
from qcde.experiment.phrases import nearest
from qcde.experiment.text import quoted
from qcde.export.options import Options
from qcde.export.output import Export
from qcde.export.pulse import Job, Pulse

__all__ = ["FORMATS", "Export", "Job", "Options", "Pulse", "format_named", "render", "write"]

FORMATS = ("openpulse", "quil", "qua", "qblox", "laboneq", "seqc", "qick", "qibolab", "pulser", "bruker", "npz", "csv")


def format_named(format: str) -> str:
    name = format.strip().lower()
    if name not in FORMATS:
        guess = f'; did you mean "{match}"?' if (match := nearest(name, FORMATS)) else ""
        raise bad_input("--format", f"needs one of {', '.join(FORMATS)}, got {quoted(format)}{guess}")
    return name


def write(job: Job) -> Export:
    """Pulses that do not fit their format raise `InputError`."""
    writer = import_module(f"{__name__}.formats.{job.format}")
    job.options.check(job.format, writer.OPTIONS, job.names)
    export: Export = writer.write(job)
    return export


def render(
    format: str,
    experiment: Experiment,
    samples: Reals,
    corrections: Mapping[str, Any] | None = None,
    options: Options | None = None,
    infidelity: float | None = None,
) -> Export:
    """Samples of shape (channels, samples) in a format."""
    pulse = Pulse(experiment, samples, corrections, infidelity, format_named(format), options or Options())
    return write(Job((pulse,)))
