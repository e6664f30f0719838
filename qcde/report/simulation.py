"""The reports of a simulated circuit and of randomized benchmarking, as a page or for a notebook."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from qcde.progress import phase
from qcde.report.gallery import Gallery, gallery_of
from qcde.report.page import pictures, template
from qcde.report.plot import quantity, scientific
from qcde.report.plots import simulation as plots
from qcde.report.verdict import ReportTable, Tile
from qcde.runs.summary import versions
from qcde.simulation.benchmarking import STANDARD, Benchmark
from qcde.simulation.outcome import Simulation
from qcde.storage import write_atomically

_MOST_STATES = 32
_CAUSES = {
    "gates": "the gates themselves, with their crosstalk and what the lines remember",
    "idle_couplings": "the couplings of idle qubits",
    "leakage": "leakage",
    "decay": "decay",
    "interference": "the errors of the gates and of idle qubits adding up",
}


class Content(NamedTuple):
    title: str
    sentence: str
    tiles: list[Tile]
    tables: list[ReportTable]
    gallery: Gallery


def content_of(subject: Simulation | Benchmark) -> Content:
    return _circuit(subject) if isinstance(subject, Simulation) else _benchmark(subject)


def write_page(subject: Simulation | Benchmark, path: Path) -> None:
    with phase("drawing the report"):
        content = content_of(subject)
        page = template(is_whole=False).render(
            name=content.title,
            status="plain",
            verdict=content.sentence,
            tiles=content.tiles,
            tables=content.tables,
            notes=[("Warnings", [*subject.warnings, *content.gallery.warnings])],
            pictures=pictures(content.gallery.plots),
            run=[("Pulses", subject.name), ("Simulated", ", ".join(subject.qubits))],
            versions=versions().items(),
        )
    write_atomically(path, page)
    content.gallery.require_all()


def _circuit(found: Simulation) -> Content:
    cause = max(found.sources, key=found.sources.__getitem__)
    sentence = f"The circuit ends with an infidelity of {scientific(found.infidelity)}."
    sentence += f" The largest part comes from {_CAUSES[cause]}." if found.infidelity > 1e-9 else ""
    sampling = (
        "against the ideal circuit's state" if found.error is None else f"± {scientific(found.error, 0)}, sampled"
    )
    pulses = sum(slot.is_pulse for slot in found.program.slots)
    tiles = [
        Tile("Infidelity", scientific(found.infidelity), sampling),
        Tile("Leakage", scientific(found.leakage), "counted in the infidelity"),
        Tile("Duration", quantity(found.duration, found.time_unit), f"for {pulses:,} gate{'s' * (pulses != 1)}"),
        Tile("Qubits", str(len(found.qubits)), f"{found.program.register.dimension:,} states"),
    ]
    makers = [
        ("schedule", lambda: plots.schedule_plot(found)),
        ("outcome", lambda: plots.probabilities_plot(found)),
        ("sources", lambda: plots.sources_plot(found)),
    ]
    return Content(f"A circuit on {found.name}", sentence, tiles, list(_circuit_tables(found)), gallery_of(makers))


def _circuit_tables(found: Simulation) -> Iterator[ReportTable]:
    rows = [
        [label, scientific(found.probabilities[label], 3), scientific(found.ideal_probabilities[label], 3)]
        for label in found.likeliest(_MOST_STATES)
    ]
    yield ReportTable("Outcome", ["State", "Predicted", "Ideal"], rows, f"The digits are {', '.join(found.qubits)}.")
    if found.measured:
        readings = sorted(found.measurements.items(), key=lambda item: -item[1])[:_MOST_STATES]
        note = f"The digits are {', '.join(found.measured)}, with the assignment errors of any readout in the run."
        yield ReportTable(
            "Measurements", ["Reading", "Probability"], [[k, scientific(p, 3)] for k, p in readings], note
        )


def _benchmark(found: Benchmark) -> Content:
    tiles = [
        Tile(label, "−" * (rate.value < 0) + scientific(abs(rate.value)), f"± {scientific(rate.error, 0)}")
        for label, rate in found.labelled_rates()
    ]
    gates = " and ".join(f"{count:.3g} {name}" for name, count in found.gates_per_clifford.items())
    sentence = (
        f"A Clifford operation on {' and '.join(found.on)} has an error of {scientific(found.error_per_clifford)}."
    )
    sentence += f" It plays {gates} on average." if gates else ""
    sentence += f" {len(found.sequences[STANDARD])} sequences were simulated, with the seed {found.seed}."
    makers = [("survival", lambda: plots.survival_plot(found)), ("leakage", lambda: plots.leakage_plot(found))]
    return Content(f"Randomized benchmarking on {found.name}", sentence, tiles, [], gallery_of(makers))
