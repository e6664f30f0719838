"""A fit on a chip: the patch of each table of data, and the rows' files with new values.

The *core* of a table is the subsystems that it drives, prepares or measures. Their neighbours are spectators, which
start in their ground state. A neighbour that mixes strongly with the core is part of it.
"""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from qcde.errors import bad_input
from qcde.experiment import limits
from qcde.experiment.chips.chip import Chip
from qcde.experiment.chips.names import words_in
from qcde.experiment.chips.pieces import one_or_more
from qcde.experiment.chips.rows import Cell, with_cells
from qcde.experiment.device.definitions import is_transition
from qcde.experiment.device.device import Device
from qcde.experiment.document.attachments import Attachments
from qcde.experiment.document.fields import Table
from qcde.experiment.files.tables import heading
from qcde.experiment.fit.data_keys import Place
from qcde.experiment.fit.fit_keys import MOST_STATES
from qcde.experiment.fit.frames import with_carriers
from qcde.experiment.language.quantities import Quantity, real_quantity
from qcde.experiment.phrases import listed, shown, suggestion
from qcde.physics.dressing import excitations
from qcde.physics.states import label_of

_MOST_MIXING = 0.02
"""The population that a dressed qubit of the core may have in a spectator."""


def chip_parameter(chip: Chip, name: str) -> Quantity:
    if name not in chip.parameters:
        raise bad_input(None, f"is no parameter of the chip; {suggestion(name, chip.parameters)}")
    return real_quantity(chip.parameters[name])


def patch_of(chip: Chip, table: Table) -> Place:
    """The table with the labels and the gates of its patch, and that patch's device."""
    entries = table.entries
    on = table.get("on", lambda value: _subsystems(chip, value), [])
    table.settle()
    steps = [each for each in one_or_more(entries.get("sequence", [])) if isinstance(each, dict)]
    controls = _played(chip, steps)
    words = set(words_in([entries.get(key) for key in ("initial", "sequence", "measure", "shots", "padding")]))
    named = [name for name in chip.levels if name in words]
    inside = {*on, *named, *_excited(chip, entries.get("initial"))}
    inside.update(name for control in controls for name in chip.subsystems_of(control))
    if not inside:
        raise bad_input(table.key, f'names no subsystem of the chip; add one, as in on = "{next(iter(chip.levels))}"')
    core = [name for name in chip.levels if name in inside]
    orders = [list(chip.levels), on, core, named, list(chip.patch(core))]
    qubits = on or [name for name in core if name in chip.qubits]
    while strong := _mixing(device := _device(chip, core, controls, table.key), core):
        core += strong
    spectators = [name for name in device.levels if name not in core]
    own = {"basis": "dressed", **entries}
    if "initial" in own:
        own["initial"] = _on_patch(own["initial"], orders, device.levels, spectators, table.key_of("initial"))
    if steps and steps == own["sequence"]:
        own["sequence"] = [{"on": qubits, **step} if "gate" in step else step for step in steps]
    if any(each.get("carrier") in chip.levels for each in chip.controls.values()):
        own.setdefault("frame", "qubits")
    if core[0] in device.imposed:  # no phase of a spectator is read, so it may turn with the core
        device = with_carriers(device, dict.fromkeys(spectators, device.imposed[core[0]]))
    transitions = [name for name in device.parameters if is_transition(chip.parameters.get(name))]
    distant = [name for name in device.parameters.keys() - words if set(core).isdisjoint(chip.subsystems_of(name))]
    return Place(Table(own, table.key, table.findings, None), device, transitions, spectators, distant)


def with_new_rows(
    document: dict[str, Any], files: Mapping[str, bytes], cells: Mapping[Cell, float]
) -> tuple[dict[str, Any], Mapping[str, bytes]]:
    """Inline rows get the numbers in place. A file of rows gets a copy, which the tables then name."""
    files = dict(files)
    for cell, number in cells.items():
        if cell.file is None:
            _, piece, _, row, column = cell.key.split(".", 4)
            has_unit = cell.unit and not heading(column).unit
            document["each"][piece]["rows"][int(row)][column] = f"{number!r} {cell.unit}" if has_unit else number
    for file in dict.fromkeys(cell.file for cell in cells if cell.file):
        copy = file
        while copy in files:
            copy = f"fitted-{copy}"
        files[copy] = with_cells(files[file], {cell: x for cell, x in cells.items() if cell.file == file})
        for piece in document["each"].values():
            piece["rows"] = copy if piece["rows"] == file else piece["rows"]
    return document, files


def _subsystems(chip: Chip, value: object) -> list[str]:
    names = list(one_or_more(value))
    for name in names:
        if not isinstance(name, str) or name not in chip.levels:
            raise bad_input(None, f"{shown(name)} is not a subsystem of the chip; {suggestion(str(name), chip.levels)}")
    return names


def _played(chip: Chip, steps: Sequence[Mapping[str, Any]]) -> list[str]:
    """The controls that a step sets, or that a pulse file names."""
    words = {name for step in steps if isinstance(step.get("set"), dict) for name in step["set"]}
    for step in steps:
        content = chip.files.get(str(step.get("pulses")), b"")
        words.update(word.decode() for word in re.findall(rb"[A-Za-z]\w*", content.replace(b"\0", b"")))
    lowered = {word.lower() for word in words}
    return [name for name in chip.controls if any(f"{name}{end}".lower() in lowered for end in ("", "_i", "_q"))]


def _device(chip: Chip, core: Sequence[str], controls: Collection[str], key: str) -> Device:
    """Spectators hold one excitation at most, so two levels do where their operators can be cut."""
    patch = chip.patch(core)
    levels = {name: 2 if cut < chip.levels[name] else cut for name, cut in chip.cut_levels(patch, core).items()}
    what = f"the number of states in its patch, which has {listed(patch, 'and', 12)},"
    limits.check(
        math.prod(levels.values()), MOST_STATES, what, key, "use fewer levels, or measure fewer qubits at once"
    )
    device = chip.device(patch, controls, levels=levels)
    attachments = Attachments(chip.files, {name: name for name in chip.files})
    return replace(device, definitions=replace(device.definitions, attachments=attachments))


def _mixing(device: Device, core: Collection[str]) -> list[str]:
    """The spectators that take a large share of some subsystem's first excited state."""
    if len(core) == len(device.levels):
        return []
    counts = {name: excitations(device.levels, {name: 1}) for name in device.levels}
    singles = (sum(counts.values()) == 1) & (sum(counts[name] for name in core) == 1)
    populations = np.abs(device.dressed().vectors[:, np.flatnonzero(singles)].toarray()) ** 2
    return [name for name, count in counts.items() if name not in core and (count @ populations).max() > _MOST_MIXING]


def _digits(label: str) -> list[str]:
    return [each.strip() for each in label.split(",")] if "," in label else list(label.strip())


def _excited(chip: Chip, state: Any) -> list[str]:
    """The subsystems that labels of the whole chip do not leave in level 0."""
    if isinstance(state, dict):
        return [name for each in ([state["to"]] if "to" in state else state) for name in _excited(chip, each)]
    digits = _digits(state) if isinstance(state, str) and re.fullmatch(r"[\d, ]+", state) else []
    return [name for name, digit in zip(chip.levels, digits, strict=False) if digit != "0"] * (
        len(digits) == len(chip.levels)
    )


def _on_patch(
    state: Any, orders: Sequence[Sequence[str]], levels: Mapping[str, int], spectators: Collection[str], key: str
) -> Any:
    """A label speaks of the first of `orders` that has its length, and one of zeros alone is the ground state."""
    if isinstance(state, list):
        own = {name: levels[name] for name in orders[1] or orders[2]}
        if len(state) != math.prod(own.values()):
            raise bad_input(
                key, f"needs {math.prod(own.values())} amplitudes for {listed(own, 'and')}, got {len(state)}"
            )
        return _on_patch({label_of(k, own): x for k, x in enumerate(state)}, [list(own)], levels, spectators, key)
    if isinstance(state, dict):
        if "density" in state:
            return state | {"density": f"({state['density']})" + "".join(f"*proj({name},0)" for name in spectators)}
        if "ground" in state:
            return state | {"ground": f"({state['ground']})" + "".join(f" + n({name})" for name in spectators)}
        if "to" in state:
            return state | {"to": _on_patch(state["to"], orders, levels, spectators, key)}
        return {_on_patch(label, orders, levels, spectators, key): x for label, x in state.items()}
    if not isinstance(state, str) or not re.fullmatch(r"[\d, ]+", state):
        return state
    digits = _digits(state)
    order = next((each for each in orders if len(each) == len(digits)), None)
    if order is None and set(digits) != {"0"}:
        options = f"{listed(orders[1] or orders[2], 'and')}, or for each of the chip's {len(orders[0])} subsystems"
        raise bad_input(key, f"a label gives one level for each of {options}, got {shown(state)}")
    given = dict(zip(order or (), digits, strict=False))
    return ",".join(given.get(name, "0") for name in levels)
