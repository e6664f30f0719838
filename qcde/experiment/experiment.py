"""An experiment, checked and frozen."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from qcde.caller import ShownInNotebooks
from qcde.experiment.device.device import Device
from qcde.experiment.language.syntax import Node
from qcde.experiment.optimizer import OptimizerSettings
from qcde.experiment.phrases import listed, with_unit
from qcde.physics.problem import Member, Operator, Problem


@dataclass(frozen=True)
class UnitNames:
    """The units in which the problem's numbers stand, for files and labels. An empty name is no unit."""

    time: str
    controls: Mapping[str, str]
    parameters: Mapping[str, str]
    free: Mapping[str, Mapping[str, str]]
    """By control, the unit of each number of its shape."""


@dataclass(frozen=True, eq=False, repr=False)
class Experiment(ShownInNotebooks):
    """A device, a target and the settings of a search. `load` and `build` make one, and `load` changes one.

    Attributes
    ----------
    name : str
        That of its file, which names its run folders.
    description : str
        Its free text.
    warnings : tuple of str
        What is allowed in it, but probably not meant.

    Examples
    --------
    >>> import qcde
    >>> qubit = qcde.build(
    ...     "u/2 * X(q)", levels={"q": 2}, controls={"u": "50 MHz"}, duration="20 ns", samples=4, target="X",
    ...     optimizer={"goal": 1e-8},
    ... )
    >>> qubit.name, qubit.warnings
    ('experiment', ())
    """

    name: str
    description: str
    problem: Problem
    optimizer: OptimizerSettings
    units: UnitNames
    state_labels: tuple[str, ...]
    """A short name for each of the target's input states."""
    document: Mapping[str, Any]
    """The tables as run, overrides included, with every path replaced by a key of `files`."""
    files: Mapping[str, bytes]
    """The content of the files that it names, by a plain file name that is safe inside a run folder."""
    warnings: tuple[str, ...]
    terms: tuple[tuple[str, Operator], ...]
    """Each term of the Hamiltonian as it was written, with its operator at the nominal parameters."""
    device: Device
    family: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    """The range of each parameter of a family of gates, in its own unit."""

    def __repr__(self) -> str:
        grid = self.problem.grid
        controls = listed((control.name for control in self.problem.controls), "and", 4)
        subsystems = listed(self.problem.all_levels, "and", 4)
        pulse = f"{with_unit(grid.duration, self.units.time)} in {grid.samples} samples"
        return f"<Experiment {self.name}: {controls} on {subsystems}, {pulse}>"

    @property
    def written_hamiltonian(self) -> Node:
        """The parsed expression, for what depends on how H was written."""
        return self.device.sound.hamiltonian

    @property
    def parameters(self) -> Mapping[str, float]:
        """The nominal values of the parameters, each in its own unit; the real part of a complex one."""
        return self.problem.parameters

    def member_at(self, parameters: Mapping[str, float]) -> Member:
        """The device and target at other values of some parameters, each in its own unit. The rest are nominal."""
        nominal = replace(self.problem.members[0], weight=1.0, parameters={})
        return replace(self.problem, members=(nominal,)).at(parameters).members[0]
