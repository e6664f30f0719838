"""The report of a gate set: one page for the chip, which links to a page for each gate."""

from __future__ import annotations

import base64
import hashlib
import os
import statistics
from collections.abc import Iterator, Mapping
from importlib.resources import files
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import quote

import numpy as np
from markupsafe import Markup
from matplotlib.colors import to_hex

from qcde.caller import command_line
from qcde.diagnostics.chips.decay import in_words
from qcde.experiment.document.toml_text import format_toml
from qcde.experiment.phrases import listed
from qcde.progress import phase
from qcde.report import chip_map, page, style
from qcde.report.chip_map import ChipMap, Place
from qcde.report.gallery import Gallery, draw, gallery_of
from qcde.report.plot import quantity, scientific
from qcde.report.verdict import Tile
from qcde.runs.folder import REPORT
from qcde.runs.gate_set import GateSet, Row, played_folder
from qcde.runs.result import Result
from qcde.storage import write_atomically

_PIXELS = 90
"""The length of a link."""


class Cell(NamedTuple):
    text: str
    order: float | None = None
    """What it is sorted by, if not by its text."""
    link: str | None = None


class SortedTable(NamedTuple):
    name: str
    title: str
    header: list[str]
    rows: list[list[Cell]]
    note: str

    @property
    def texts(self) -> list[list[str]]:
        return [[cell.text for cell in row] for row in self.rows]


def write_gate_page(result: Result, path: Path) -> None:
    """A brief page, with nothing that needs another simulation of the patch."""
    command = command_line("qcde", "report", path.parent)
    note = f"For the populations, the spectrum and the error budget: {command}"
    page.write_page(result, draw(result, ["pulse"]), path, in_brief=note)


def draw_chip(gate_set: GateSet) -> Gallery:
    return gallery_of([("chip", lambda: chip_map.map_plot(gate_set))])


def write_chip_page(gate_set: GateSet, path: Path) -> None:
    script = files("qcde.report").joinpath("sorting.js").read_text(encoding="utf-8")
    status, sentence = headline(gate_set)
    links = _links(gate_set, path.parent)
    with phase("writing the report"):
        content = (
            page.environment("qcde.report")
            .get_template("chip.html")
            .render(
                name=gate_set.chip.name,
                description=gate_set.chip.description,
                status=status,
                verdict=sentence,
                map=_drawn(ChipMap.of(gate_set), links),
                views=chip_map.VIEWS,
                tiles=list(tiles(gate_set)),
                notes=remarks(gate_set),
                tables=tables(gate_set, links),
                experiment=page.listing(format_toml(gate_set.chip.document)),
                script=Markup(script),
                script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
            )
        )
    write_atomically(path, content)


def headline(gate_set: GateSet) -> tuple[str, str]:
    """A status, which is good or bad, and the verdict in a sentence."""
    count = len(gate_set.gates)
    if gate_set.goal_reached:
        has_goals = all(row["goal"] is not None for row in gate_set.gates)
        done = "Every gate reaches its goal" if has_goals else "Every gate has its pulse"
        return "good", f"{done}: {count} of {count}."
    rest = [row["name"] for row in gate_set.gates if row["status"] != "done"]
    return "bad", f"{count - len(rest)} of {count} gates reach their goals. These do not: {listed(rest, 'and', 12)}."


def tiles(gate_set: GateSet) -> Iterator[Tile]:
    for kind in dict.fromkeys(row["gate"] for row in gate_set.gates):
        rows = [row for row in gate_set.gates if row["gate"] == kind and row["infidelity"] is not None]
        if noisy := [row["with_noise"] for row in rows if row["with_noise"] is not None]:
            note = f"the median of {len(rows)}, and {scientific(statistics.median(noisy))} with decay"
            yield Tile(kind, scientific(statistics.median(row["infidelity"] for row in rows)), note)


def remarks(gate_set: GateSet) -> list[tuple[str, list[str]]]:
    failures = [f"{row['name']}: {row['error']}" for row in gate_set.gates if row["error"]]
    advice = [f"{row['name']}: {text}" for row in gate_set.gates for text in row["advice"]]
    return [("Failures", failures), ("What most likely holds it back", advice), ("Warnings", [*gate_set.chip.warnings])]


def tables(gate_set: GateSet, links: Mapping[str, str]) -> list[SortedTable]:
    header = [
        "gate",
        "qubits",
        "duration",
        "infidelity",
        "goal",
        "coherent",
        "decay",
        "with decay",
        "leakage",
        "status",
    ]
    note = "Each gate is scored on its patch, so its errors include those of its spectators."
    found = [SortedTable("gates", "Gates", header, [_gate_cells(row, links) for row in gate_set.gates], note)]
    longest = chip_map.longest_gate(gate_set)
    has_units = longest is None or bool(longest["time_unit"])
    pairs = [
        [Cell(", ".join(pair["on"])), _frequency(pair["zz"], has_units, 4), _error(error)]
        for pair, error in chip_map.pair_errors(gate_set)
    ]
    time = "the longest gate" if longest is None else quantity(longest["duration"], longest["time_unit"])
    note = (
        f"The error of a pair that idles for {time}. It is in no gate's score unless that gate acts on one of the two."
    )
    found.append(SortedTable("pairs", "ZZ of idle pairs", ["pair", "ZZ", "error"], pairs, note))
    frames = [[Cell(name), _frequency(value, has_units, 10)] for name, value in gate_set.frames.items()]
    note = "The dressed frequency, as the mean over the neighbours' being in 0 and 1."
    found.append(SortedTable("frames", "Frames", ["qubit", "frequency"], frames, note))
    return [table for table in found if table.rows]


def _gate_cells(row: Row, links: Mapping[str, str]) -> list[Cell]:
    errors = chip_map.errors_of(row)
    figures = (row["infidelity"], row["goal"], errors["coherent"], errors["decay"], row["with_noise"], row["leakage"])
    duration = "–" if row["duration"] is None else quantity(row["duration"], row["time_unit"])
    is_kept = row["status"] == "done" and not row["searched"]
    status = "calibrated" if row["calibrated"] else "kept" if is_kept else row["status"]
    name = Cell(row["name"], link=links.get(row["name"]))
    return [name, Cell(", ".join(row["on"])), Cell(duration, row["duration"] or 0), *map(_error, figures), Cell(status)]


def _error(value: float | None) -> Cell:
    return Cell("–", -1) if value is None else Cell(scientific(value), value)


def _frequency(value: float, has_units: bool, digits: int) -> Cell:
    return Cell(in_words(value, has_units, digits).replace("-", "−"), value)


def _links(gate_set: GateSet, base: Path) -> dict[str, str]:
    """By gate, the address of its page as seen from the folder `base`."""
    if gate_set.folder is None:
        return {}
    pages = {row["name"]: played_folder(gate_set.folder / row["name"]) / REPORT for row in gate_set.gates}
    return {name: _address(path, base) for name, path in pages.items() if path.exists()}


def _address(path: Path, base: Path) -> str:
    try:
        return quote(Path(os.path.relpath(path, base)).as_posix())
    except ValueError:  # on another drive of Windows
        return path.absolute().as_uri()


def _drawn(chip: ChipMap, links: Mapping[str, str]) -> dict[str, Any]:
    def drawn(place: Place) -> dict[str, Any]:
        rows = sorted(place.gates, key=lambda row: -(row["infidelity"] or 0))
        errors = {chip_map.VIEWS[view]: error for view, error in place.errors.items() if error is not None}
        return {
            "name": ", ".join(place.on),
            "points": [(_PIXELS * (chip.positions[name] + 0.5)).round(1).tolist() for name in place.on],
            "colours": "; ".join(f"--{view}: {chip.colour(error)}" for view, error in place.errors.items()),
            "title": ". ".join(
                [", ".join(place.on), *(f"{label}: {scientific(each)}" for label, each in errors.items())]
            ),
            "link": next((links[row["name"]] for row in rows if row["name"] in links), None),
            "has_missed": any(row["status"] != "done" for row in rows),
        }

    return {
        "size": (_PIXELS * (np.ptp(list(chip.positions.values()), axis=0) + 1)).round().tolist(),
        "qubits": [drawn(place) for place in chip.qubits],
        "links": [drawn(place) for place in chip.links],
        "gradient": ", ".join(to_hex(chip_map.COLOURS(share)) for share in np.linspace(0, 1, 9)),
        "ticks": [style.power_of_ten(power) for power in chip_map.decades(chip)],
    }
