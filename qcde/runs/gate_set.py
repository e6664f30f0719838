"""The run of a chip: a run folder for each gate, and `gates.json`."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from qcde.caller import ShownInNotebooks
from qcde.errors import bad_input
from qcde.experiment.chips.chip import Chip
from qcde.experiment.chips.gates import Gate
from qcde.experiment.chips.loading import load_chip
from qcde.experiment.document.overrides import Overrides
from qcde.experiment.phrases import shown, suggestion
from qcde.experiment.text import read_bytes
from qcde.runs.creation import status_of, summary_of
from qcde.runs.folder import EXPERIMENT, PULSES, open_run, resume_command
from qcde.runs.json_files import read_json
from qcde.runs.manifest import checksum, read_manifest, refuse_changes
from qcde.runs.result import Result

KIND = "gates"
TABLE = "gates.json"
CALIBRATION = "calibration"
"""The folder, inside a gate's, in which `ask` and `tell` work. Its pulse is then the one that the set plays."""

Row = dict[str, Any]


@dataclass(frozen=True, eq=False, repr=False)
class GateSet(ShownInNotebooks):
    """The pulses of a chip's gates. `gate_set["sx_q0"]` is the `Result` of one gate on its patch.

    Attributes
    ----------
    chip : Chip
        As it was run, with its seed.
    summary : dict
        The content of `gates.json`.
    results : mapping
        By name, the `Result` of each gate that has a pulse.
    folder : Path or None
        The run folder, if one was written.

    Examples
    --------
    >>> import qcde
    >>> from qcde.workflows.examples import examples_folder
    >>> gates = qcde.optimize(examples_folder() / "manila.toml", only="sx_q0", seed=1)
    >>> gates.goal_reached, gates["sx_q0"].pulses["drive_q0"].shape
    (True, (144,))
    """

    chip: Chip
    summary: Mapping[str, Any]
    results: Mapping[str, Result]
    folder: Path | None

    def __repr__(self) -> str:
        reached = sum(row["status"] == "done" for row in self.gates)
        place = "" if self.folder is None else f", in {self.folder}"
        return f"<GateSet of {self.chip.name}: {reached} of {len(self.gates)} gates done{place}>"

    def __getitem__(self, name: str) -> Result:
        if name not in self.results:
            raise bad_input(None, f"the set has no pulse for {shown(name)}; {suggestion(str(name), self.results)}")
        return self.results[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.results)

    @property
    def gates(self) -> Sequence[Row]:
        """For each gate its `name`, `infidelity`, `with_noise` and the other keys of its entry in `gates.json`."""
        return self.summary["gates"]

    @property
    def frames(self) -> Mapping[str, float]:
        """The frequency of each qubit's frame, in Hz."""
        return self.summary["frames"]

    @property
    def goal_reached(self) -> bool:
        """Whether every gate has a pulse, and none misses its goal."""
        return all(row["status"] == "done" for row in self.gates)


class _Results(Mapping[str, Result]):
    """Each is opened on first use, since that builds its patch."""

    def __init__(self, folder: Path, rows: Sequence[Row]) -> None:
        self._folder = folder
        self._opened: dict[str, Result | None] = {row["name"]: None for row in rows if row["infidelity"] is not None}

    def __getitem__(self, name: str) -> Result:
        self._opened[name] = result = self._opened[name] or open_run(played_folder(self._folder / name))
        return result

    def __contains__(self, name: object) -> bool:
        return name in self._opened

    def __iter__(self) -> Iterator[str]:
        return iter(self._opened)

    def __len__(self) -> int:
        return len(self._opened)


def open_any(path: str | os.PathLike[str]) -> Result | GateSet:
    """Read the result that a run folder holds.

    Parameters
    ----------
    path : path
        The folder of a search or a calibration, of one point of a sweep, or of a gate set or one of its gates.

    Returns
    -------
    Result or GateSet
        As the run returned it.

    Raises
    ------
    InputError
        If the folder has no result yet, or its pulse or its physics was edited since.

    Examples
    --------
    >>> import qcde
    >>> qubit = qcde.build(
    ...     "u/2 * X(q)", levels={"q": 2}, controls={"u": "50 MHz"}, duration="20 ns", samples=4, target="X",
    ...     optimizer={"goal": 1e-8},
    ... )
    >>> written = qcde.optimize(qubit, out="flip", seed=1, report=False)
    >>> qcde.open_run("flip").infidelity == written.infidelity
    True
    """
    return open_gate_set(path) if read_manifest(Path(path)).kind == KIND else open_run(path)


def open_gate_set(path: str | os.PathLike[str]) -> GateSet:
    """The gates' own folders are the truth, so a gate that was taken further by itself shows as it is now."""
    folder = Path(path)
    chip = read_chip(folder)
    if not (folder / TABLE).exists():
        raise bad_input(None, f"has no {TABLE} yet. To go on: {resume_command(folder)}", str(folder))
    table = read_table(folder)
    before = {row["name"]: row for row in table["gates"]}
    rows = []
    for name in chosen_gates(folder, chip):
        summary = summary_of(folder / name)
        known = before.get(name, {})
        status = "failed" if known.get("error") and not summary else status_of(summary)
        error = known.get("error") if status == "failed" else None
        row = gate_row(chip.gates[name], folder, summary, known) | {"status": status, "error": error}
        rows.append(row | {"advice": known.get("advice", [])} if error else row)
    return gate_set_in(folder, chip, table | {"gates": rows})


def gate_set_in(folder: Path, chip: Chip, table: Mapping[str, Any]) -> GateSet:
    return GateSet(chip, table, _Results(folder, table["gates"]), folder)


def in_memory(gate_set: GateSet) -> GateSet:
    """A copy that needs its folder no more."""
    results = {name: replace(result, folder=None) for name, result in gate_set.results.items()}
    return replace(gate_set, results=results, folder=None)


def read_chip(folder: Path, overrides: Overrides = ()) -> Chip:
    """The folder's own copy of the chip, under the name that it had at first."""
    manifest = read_manifest(folder)
    if manifest.kind != KIND:
        raise bad_input(None, f"holds no gate set. Give the folder that has {TABLE}.", str(folder))
    chip = replace(load_chip(folder / EXPERIMENT, overrides), name=manifest.name)
    refuse_changes(folder, chip)
    return chip


def read_table(folder: Path) -> dict[str, Any]:
    table = read_json(folder / TABLE)
    rows = table.get("gates")
    is_whole = isinstance(rows, list) and all(
        isinstance(row, dict) and isinstance(row.get("name"), str) for row in rows
    )
    if not (is_whole and isinstance(table.get("frames"), dict) and isinstance(table.get("pairs"), list)):
        raise bad_input(None, f"is damaged. To write it again: {resume_command(folder)}", str(folder / TABLE))
    return table


def chosen_gates(folder: Path, chip: Chip) -> list[str]:
    """Those that the run was begun for."""
    own = set(map(str, read_manifest(folder).files))
    return [name for name in chip.gates if name in own]


def played_folder(folder: Path) -> Path:
    """A gate's folder, or its calibration if that began from the gate's present pulse, on the same device."""
    calibration = folder / CALIBRATION
    if not (summary_of(calibration) and summary_of(folder)):
        return folder
    own = read_manifest(folder).keys
    keys = read_manifest(calibration).keys
    is_same = all(keys.get(key) == value for key, value in own.items() if key.startswith(("system", "parameters")))
    has_its_pulse = keys.get("optimizer.start", "").endswith(checksum(read_bytes(folder / PULSES)))
    return calibration if is_same and has_its_pulse else folder


def gate_row(gate: Gate, folder: Path, summary: Mapping[str, Any], known: Mapping[str, Any]) -> Row:
    """A gate's entry in `gates.json`. What is `known` of its decay holds as long as its pulse is the same."""
    place = played_folder(folder / gate.name)
    calibrated = summary_of(place) if place != folder / gate.name else {}
    played = calibrated or summary
    digest = played.get("samples_checksum")
    known = known if digest and known.get("samples_checksum") == digest else {}
    return {
        "name": gate.name,
        "gate": gate.gate,
        "on": list(gate.on),
        "infidelity": played.get("infidelity"),
        "with_noise": played.get("with_noise", known.get("with_noise")),
        "goal": summary.get("goal"),
        "goal_reached": played.get("goal_reached") if played else False,
        "duration": played.get("duration"),
        "searched": bool(summary.get("evaluations")),
        "calibrated": bool(calibrated),
        "coherent": played.get("coherent", known.get("coherent")),
        "leakage": played.get("leakage"),
        "time_unit": played.get("time_unit"),
        "search_seconds": summary.get("search_seconds"),
        "advice": played.get("advice", []) if "coherent" in played else known.get("advice", summary.get("advice", [])),
        "samples_checksum": digest,
    }
