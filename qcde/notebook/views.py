"""An experiment, a check, a result, a verdict and a fit as HTML for a cell, in the report's words and figures."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import singledispatch
from typing import Any

from qcde.diagnostics.check_text import sections
from qcde.experiment.chips.chip import Chip
from qcde.experiment.experiment import Experiment
from qcde.fitting.result import FitResult
from qcde.report import chip as chip_page
from qcde.report import fit as fit_page
from qcde.report import verdict
from qcde.report.gallery import draw
from qcde.report.page import environment, pictures
from qcde.report.plot import Plot, quantity, scientific
from qcde.report.plots.terms import terms_plot
from qcde.report.simulation import content_of
from qcde.report.verdict import ReportTable, Tile
from qcde.runs.gate_set import GateSet
from qcde.runs.result import Result
from qcde.simulation.benchmarking import Benchmark
from qcde.simulation.outcome import Simulation
from qcde.workflows.check import Check, check
from qcde.workflows.chips.checking import chip_sections
from qcde.workflows.verify import Verdict

MOST_ROWS = 40
MOST_PLOTS = 4
_RESULT_PLOTS = ("measurements", "pulse", "convergence")
"""These need no simulation, so a result of any size shows at once."""
_EXPERIMENT_SECTIONS = ("Parameters", "Noise", "Controls", "Target", "Avoided", "Ensemble")


@dataclass(frozen=True)
class View:
    """What a cell shows, from top to bottom."""

    title: str
    description: str = ""
    headline: tuple[str, str] | None = None
    """A status, which is good, bad or plain, and a sentence."""
    tiles: Sequence[Tile] = ()
    remarks: Sequence[tuple[str, Sequence[str]]] = ()
    plots: Sequence[Plot] = ()
    tables: Sequence[ReportTable] = ()
    footnote: str = ""


def as_html(subject: object) -> str:
    view = view_of(subject)
    template = environment("qcde.notebook").get_template("view.html")
    return template.render(view=view, pictures=pictures(view.plots), most_rows=MOST_ROWS)


@singledispatch
def view_of(subject: object) -> View:
    raise TypeError(f"{type(subject).__name__} has no view")


@view_of.register
def _experiment_view(experiment: Experiment) -> View:
    facts = check(experiment)
    return View(
        experiment.name,
        experiment.description,
        tiles=list(_problem_tiles(facts)),
        remarks=[("Warnings", facts["warnings"])],
        plots=terms_plot(facts),
        tables=[table for table in _fact_tables(facts) if table.title.startswith(_EXPERIMENT_SECTIONS)],
        footnote="qcde.check(experiment) shows more.",
    )


@view_of.register
def _chip_view(chip: Chip) -> View:
    gates = Counter(gate.gate for gate in chip.gates.values())
    rows = [(name, ", ".join(gate.controls), ", ".join(gate.patch)) for name, gate in chip.gates.items()]
    return View(
        chip.name,
        chip.description,
        tiles=[
            Tile("Qubits", f"{len(chip.qubits):,}", f"with {len(chip.couplings):,} couplings"),
            Tile("Gates", f"{len(chip.gates):,}", ", ".join(f"{count} {kind}" for kind, count in gates.items())),
        ],
        remarks=[("Warnings", chip.warnings)],
        tables=[ReportTable("Gates", ("gate", "controls", "patch"), rows, "")],
        footnote="qcde.check(chip) shows more, and chip.experiment(name) is one gate on its patch.",
    )


@view_of.register
def _gate_set_view(gates: GateSet) -> View:
    tables = chip_page.tables(gates, {})
    folder = "" if gates.folder is None else f"Its files are in {gates.folder}. "
    return View(
        f"Gates of {gates.chip.name}",
        headline=chip_page.headline(gates),
        tiles=list(chip_page.tiles(gates)),
        remarks=chip_page.remarks(gates),
        plots=chip_page.draw_chip(gates).plots,
        tables=[ReportTable(each.title, each.header, each.texts, each.note) for each in tables],
        footnote=f"{folder}gates[name] is the result of one gate.",
    )


@view_of.register
def _check_view(facts: Check) -> View:
    return View(
        f"Check of {facts['name']}",
        facts["description"],
        headline=None if facts["warnings"] else ("good", "No warnings."),
        remarks=[("Warnings", facts["warnings"])],
        plots=() if "gates" in facts else terms_plot(facts),
        tables=list(_fact_tables(facts)),
    )


@view_of.register
def _result_view(result: Result) -> View:
    gallery = draw(result, _RESULT_PLOTS)
    folder = "" if result.folder is None else f"Its files are in {result.folder}. "
    return View(
        f"Result of {result.experiment.name}",
        headline=verdict.headline(result),
        tiles=list(verdict.tiles(result)),
        remarks=verdict.remarks(result, gallery.warnings),
        plots=gallery.plots,
        tables=list(verdict.tables(result)),
        footnote=f"{folder}qcde.figures(result) has the other figures.",
    )


@view_of.register
def _verdict_view(scored: Verdict) -> View:
    tiles = [Tile("Infidelity", scientific(scored.infidelity), "QuTiP's replay of the pulse")]
    tiles += verdict.score_tiles(scored, {})
    if scored.members:
        worst = max(each["infidelity"] for each in scored.members)
        tiles.append(Tile("Worst member", scientific(worst), f"of {len(scored.members):,}"))
    return View(
        "Score of a pulse",
        headline=("bad", "The pulse breaks its limits.") if scored.violations else ("plain", "All limits are kept."),
        tiles=tiles,
        remarks=[("Broken limits", scored.violations), ("Warnings", scored.warnings)],
        tables=list(verdict.budget_tables(scored.error_budget)) if scored.error_budget else (),
    )


@view_of.register
def _fit_view(fit: FitResult) -> View:
    gallery = fit_page.draw_fit(fit)
    more = len(gallery.plots) - MOST_PLOTS
    return View(
        f"Fit of {fit.source.name}",
        headline=fit_page.headline(fit),
        tiles=list(fit_page.tiles(fit)),
        remarks=[("Warnings", [*fit.warnings, *gallery.warnings])],
        plots=gallery.plots[:MOST_PLOTS],
        tables=list(fit_page.tables(fit)),
        footnote=f"The fit's report.html has {more} more of these figures." if more > 0 else "",
    )


@view_of.register
def _simulation_view(found: Simulation | Benchmark) -> View:
    title, sentence, tiles, tables, gallery = content_of(found)
    remarks = [("Warnings", [*found.warnings, *gallery.warnings])]
    return View(title, headline=("plain", sentence), tiles=tiles, remarks=remarks, plots=gallery.plots, tables=tables)


def _problem_tiles(facts: Mapping[str, Any]) -> Iterator[Tile]:
    subsystems = facts["subsystems"]
    unit = facts["time_unit"]
    goal = facts["optimizer"]["goal"]
    levels = [f"{name} = {count}" for name, count in subsystems.items()]
    note = ", ".join(levels) if len(levels) <= 4 else f"in {len(levels)} subsystems"
    yield Tile("States", f"{facts['dimension']:,}" if facts["dimension"] < 10**9 else "over 10⁹", note)
    yield Tile("Duration", quantity(facts["duration"], unit), f"in {facts['samples']:,} samples")
    yield Tile("Free numbers", f"{facts['search_dimension']:,}", "that the search varies")
    yield Tile("Goal", "–", "none is set") if goal is None else Tile("Goal", scientific(goal), "as an infidelity")


def _fact_tables(facts: Mapping[str, Any]) -> Iterator[ReportTable]:
    return (
        ReportTable(title, (), rows, "") for title, rows in (chip_sections if "gates" in facts else sections)(facts)
    )
