"""The lines of an experiment file that make a search robust against one deviation."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

from qcde.diagnostics.budget.deviations import RELATIVE_ERROR, Deviation
from qcde.experiment import limits
from qcde.experiment.document.toml_text import format_toml
from qcde.experiment.experiment import Experiment
from qcde.experiment.phrases import with_unit
from qcde.physics.problem import Member
from qcde.pulses.control import Control


def guarding_lines(experiment: Experiment, member: Member, deviation: Deviation) -> str | None:
    """TOML to merge into the file, for deviations around `member`. None if `[robust]` cannot vary it, or does."""
    name = deviation.of
    problem = experiment.problem
    if deviation.kind not in ("parameter", "gain") or 3 * len(problem.members) > limits.MEMBERS:
        return None
    if deviation.kind == "parameter":
        if len({each.parameters.get(name) for each in problem.members}) > 1:
            return None
        centre = member.parameters.get(name, problem.parameters[name])
        values = [_written(centre + sign * deviation.size, deviation.unit) for sign in (-1, 0, 1)]
        return _robust(experiment, member, name, values)
    control = next(each for each in problem.controls if each.name == name)
    gain = f"{name}_gain"
    document = experiment.document
    if gain in problem.parameters or re.search(rf"\b{re.escape(gain)}\b", repr(document)):
        return None
    hamiltonian = _with_gain(document["system"]["hamiltonian"], control, gain, experiment.units.controls[name])
    if hamiltonian is None:
        return None
    tables = format_toml({"system": {"hamiltonian": hamiltonian}, "parameters": {gain: 1}})
    return f"{tables}\n{_robust(experiment, member, gain, [1 - RELATIVE_ERROR, 1, 1 + RELATIVE_ERROR])}"


def _with_gain(hamiltonian: str, control: Control, gain: str, unit: str) -> str | None:
    """A gain acts on the distance from `idle`. An expression can say that unless `idle` has a unit."""
    if control.idle and unit:
        return None
    idle = {control.name: control.idle if control.iq else control.idle.real}
    idle |= dict(zip(control.channels, control.idle_values, strict=True))

    def scaled(found: re.Match[str]) -> str:
        rest = idle.get(found[0])
        if rest is None:
            return found[0]
        return f"({gain}*{found[0]} + (1 - {gain})*({rest}))" if rest else f"({gain}*{found[0]})"

    return re.sub(r"\w+", scaled, hamiltonian)


def _robust(experiment: Experiment, member: Member, name: str, values: list[Any]) -> str:
    """A grid takes one more axis. A list of members takes two more, which are copies of `member`."""
    listed = experiment.document.get("robust", {}).get("members")
    if not listed:
        return f"[robust.vary]\n{_assignments({name: values})}"
    own = listed[member.position]
    copies = ({**own, "parameters": {**own.get("parameters", {}), name: value}} for value in values[::2])
    return "\n\n".join(f"[[robust.members]]\n{_assignments(copy)}" for copy in copies)


def _written(value: float, unit: str) -> str | float:
    return with_unit(value, unit, 12) if unit else float(f"{value:.12g}")


def _assignments(table: Mapping[str, Any], separator: str = "\n") -> str:
    return separator.join(
        f"{format_toml({key: 0}).rpartition(' =')[0]} = {_inline(each)}" for key, each in table.items()
    )


def _inline(value: Any) -> str:
    """The library would spread a list over several lines, and give a table a heading of its own."""
    if isinstance(value, Mapping):
        return f"{{ {_assignments(value, ', ')} }}"
    if isinstance(value, list):
        return f"[{', '.join(map(_inline, value))}]"
    return format_toml({"key": value}).removeprefix("key = ").strip()
