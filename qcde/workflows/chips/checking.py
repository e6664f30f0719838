"""A chip as it is understood, gate by gate, without any search."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from typing import Any

from qcde.diagnostics.chips.decay import idle_pairs, in_words
from qcde.errors import InputError, Mistake
from qcde.experiment.chips.chip import Chip
from qcde.experiment.chips.gates import Gate
from qcde.experiment.experiment import Experiment
from qcde.experiment.phrases import listed, with_unit
from qcde.progress import tracked

_MOST_MISTAKES = 10


def idle_facts(chip: Chip) -> dict[str, Any]:
    """Each qubit's frame, and the ZZ of each coupled pair, in Hz."""
    return {"frames": chip.frames(), "pairs": [{"on": list(pair), "zz": zz} for pair, zz in idle_pairs(chip)]}


def chip_facts(chip: Chip) -> dict[str, Any]:
    """Every patch is built, so that every mistake shows."""
    for gate in chip.gates.values():
        chip.check_size(gate)
    gates = []
    mistakes: dict[Mistake, None] = {}
    warnings = dict.fromkeys(chip.warnings)
    for name in tracked("checking the gates", chip.gates):
        try:
            experiment = chip.experiment(name)
        except InputError as error:
            mistakes.update(dict.fromkeys(error.mistakes))
            if len(mistakes) >= _MOST_MISTAKES:
                break
            continue
        gates.append(_gate_facts(chip.gates[name], experiment))
        warnings.update(dict.fromkeys(f"{name}: {warning}" for warning in experiment.warnings))
    if mistakes:
        raise InputError(*mistakes)
    return {
        "name": chip.name,
        "description": chip.description,
        "subsystems": dict(chip.levels),
        "qubits": list(chip.qubits),
        "couplings": [list(each) for each in chip.couplings],
        **idle_facts(chip),
        "gates": gates,
        "warnings": list(warnings),
    }


def _gate_facts(gate: Gate, experiment: Experiment) -> dict[str, Any]:
    problem = experiment.problem
    return {
        "name": gate.name,
        "gate": gate.gate,
        "on": list(gate.on),
        "controls": list(gate.controls),
        "patch": dict(problem.all_levels),
        "dimension": math.prod(problem.all_levels.values()),
        "duration": problem.grid.duration,
        "time_unit": experiment.units.time,
        "samples": problem.grid.samples,
        "goal": experiment.optimizer.goal,
    }


def chip_sections(facts: Mapping[str, Any]) -> Iterator[tuple[str, list[tuple[str, str]]]]:
    """Those facts in words: each heading with its labels and values."""
    has_units = any(gate["time_unit"] for gate in facts["gates"])
    frames = {name: f", in the frame of {in_words(hertz, has_units, 10)}" for name, hertz in facts["frames"].items()}
    yield "Subsystems", [(name, f"{count} levels{frames.get(name, '')}") for name, count in facts["subsystems"].items()]
    if facts["pairs"]:
        yield (
            "ZZ of idle pairs",
            [(", ".join(pair["on"]), in_words(pair["zz"], has_units, 4)) for pair in facts["pairs"]],
        )
    yield "Gates", [(gate["name"], _gate_in_words(gate)) for gate in facts["gates"]]


def _gate_in_words(gate: Mapping[str, Any]) -> str:
    pulse = f"{with_unit(gate['duration'], gate['time_unit'])} of {listed(gate['controls'], 'and')}"
    goal = "" if gate["goal"] is None else f", to {gate['goal']:g}"
    return f"{pulse}, on {listed(gate['patch'], 'and')} ({gate['dimension']:,} states){goal}"
