"""A table like `pulses.csv`, for each gate. It has no room for notes, so the command alone prints them."""

from __future__ import annotations

from qcde.experiment.files.pulse_file import format_pulses
from qcde.export import notes
from qcde.export.output import Export
from qcde.export.pulse import Job, Pulse

OPTIONS = ()


def write(job: Job) -> Export:
    remarks = [*notes.opening(job), *job.gathered(_notes)]
    warnings = job.gathered(lambda pulse: [*notes.warnings(pulse), *notes.mirror_warnings(pulse, job)])
    return Export(".table.csv", {pulse.name: _table(pulse) for pulse in job.pulses}, remarks, warnings)


def _notes(pulse: Pulse) -> list[str]:
    return [*notes.padding(pulse, "no rows, so leave that time free"), *notes.corrections(pulse)]


def _table(pulse: Pulse) -> bytes:
    problem = pulse.problem
    return format_pulses(problem.grid, problem.controls, pulse.experiment.units, pulse.samples).encode()
