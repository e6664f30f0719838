"""The lines of an experiment file that make a search robust against one deviation."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from qcde.diagnostics.budget.deviations import RELATIVE_ERROR, Deviation
from qcde.experiment import limits
from qcde.experiment.device.lines import gain_of
from qcde.experiment.document.toml_text import format_toml
from qcde.experiment.experiment import Experiment
from qcde.experiment.phrases import with_unit
from qcde.physics.problem import Member


def guarding_lines(experiment: Experiment, member: Member, deviation: Deviation) -> str | None:
    """TOML to merge into the file, for deviations around `member`. None if `[robust]` cannot vary it, or does."""
    name = deviation.of
    problem = experiment.problem
    if deviation.kind not in ("parameter", "gain") or 3 * len(problem.members) > limits.MEMBERS:
        return None
    if "targets" in experiment.document and "members" in experiment.document.get("robust", {}):
        return None
    if deviation.kind == "gain" and any(each.idle for each in problem.controls if each.name == name):
        return None  # `gain` would scale the idle value too
    varied = gain_of(name) if deviation.kind == "gain" else name
    if len({each.parameters.get(varied) for each in problem.members}) > 1:
        return None
    centre = {varied: 1, **problem.parameters, **member.parameters}[varied]
    size, unit = (RELATIVE_ERROR, "") if deviation.kind == "gain" else (deviation.size, deviation.unit)
    return _robust(experiment, member, varied, [_written(centre + sign * size, unit) for sign in (-1, 0, 1)])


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
    return separator.join(f"{'.'.join(map(_key, key.split('.')))} = {_inline(each)}" for key, each in table.items())


def _key(name: str) -> str:
    return format_toml({name: 0}).rpartition(" =")[0]


def _inline(value: Any) -> str:
    """The library would spread a list over several lines, and give a table a heading of its own."""
    if isinstance(value, Mapping):
        return f"{{ {_assignments(value, ', ')} }}"
    if isinstance(value, list):
        return f"[{', '.join(map(_inline, value))}]"
    return format_toml({"key": value}).removeprefix("key = ").strip()
