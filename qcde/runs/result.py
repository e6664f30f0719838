"""A finished run, as a notebook, an export and the report see it."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

from qutip import QobjEvo

from qcde.arrays import Array, Reals
from qcde.caller import ShownInNotebooks
from qcde.errors import bad_input
from qcde.evaluation.reference import evaluator as reference
from qcde.experiment.experiment import Experiment
from qcde.experiment.family import GateFamily, point_of
from qcde.experiment.language.units import conversion
from qcde.experiment.phrases import frequency_unit
from qcde.pulses.control import by_control
from qcde.pulses.shapes.registry import SHAPES
from qcde.runs.family import FamilyPulse
from qcde.runs.summary import Summary
from qcde.runs.weights import Weights, integration_weights
from qcde.search.progress import HistoryRow
from qcde.signatures import checking_types

STOPS = {
    "goal": "at the goal",
    "max_time": "at the end of optimizer.max_time",
    "max_evaluations": "at the end of optimizer.max_evaluations",
    "max_generations": "at the end of optimizer.max_generations",
    "no_progress": "when progress ended",
    "interrupted": "on request",
    "waiting": "to wait for measurements",
}
"""For each `stop_reason`, the words that follow "stopped"."""


@dataclass(frozen=True, eq=False, repr=False)
class Result(ShownInNotebooks):
    """A pulse and its score. Times are in the unit of `duration`, and each control in that of its `max`.

    Attributes
    ----------
    experiment : Experiment
        As it was run, with its seed.
    samples : ndarray of shape (channels, samples)
        The numbers in `pulses.csv`. An IQ control has two channels. `pulses` has the same by control.
    summary : dict
        The content of `result.json`.
    history : tuple
        The rows of `history.csv`.
    folder : Path or None
        The run folder, if one was written.

    Examples
    --------
    A flip needs an area of half a cycle:

    >>> import qcde
    >>> qubit = qcde.build(
    ...     "u/2 * X(q)", levels={"q": 2}, controls={"u": "50 MHz"}, duration="20 ns", samples=4, target="X",
    ...     optimizer={"goal": 1e-8},
    ... )
    >>> result = qcde.optimize(qubit, seed=1)
    >>> result.goal_reached, round(abs(float(result.pulses["u"].sum())) * 5e-3, 3)  # MHz times 5 ns
    (True, 0.5)
    """

    experiment: Experiment
    samples: Reals
    summary: Mapping[str, Any]
    history: tuple[HistoryRow, ...]
    folder: Path | None
    family: GateFamily | None = None

    def __repr__(self) -> str:
        place = "" if self.folder is None else f", in {self.folder}"
        return f"<Result of {self.experiment.name}: infidelity {self.infidelity:.3e}{place}>"

    @cached_property
    def record(self) -> Summary:
        """`summary` as a typed value, with an attribute for each key."""
        return Summary.from_json(self.summary)

    @property
    def infidelity(self) -> float:
        """QuTiP's replay of the samples."""
        return self.record.infidelity

    @property
    def leakage(self) -> float | None:
        return self.record.leakage

    @property
    def expectation(self) -> float | None:
        """The final expectation value, if the target is an observable to maximize or minimize."""
        return self.record.expectation

    @property
    def efficiency(self) -> float | None:
        """Tr B·E(A) / (‖A‖·‖B‖), if the target is the transfer of an operator A into B."""
        return self.record.efficiency

    @property
    def cost(self) -> float:
        """What the search minimized: the infidelity, and any `terms`, whose values are in `summary["terms"]`."""
        return self.infidelity if self.record.cost is None else self.record.cost

    @property
    def snr(self) -> float | None:
        """The signal-to-noise ratio, if the target is a readout."""
        return self.record.snr

    @property
    def flips(self) -> float | None:
        """For a readout, the probability of having left the starting state by the end."""
        return self.record.flips

    @cached_property
    def weights(self) -> Weights | None:
        """For a readout, the `edges` of the steps of `weights.csv`, and its matched integration weights as I + iQ."""
        return integration_weights(self.experiment.problem, self.samples)

    @property
    def goal_reached(self) -> bool | None:
        """None if the experiment has no goal."""
        return self.record.goal_reached

    @property
    def stop_reason(self) -> str | None:
        return self.record.stop_reason

    @property
    def corrections(self) -> Mapping[str, Any] | None:
        return self.record.corrections

    @property
    def pulses(self) -> dict[str, Array]:
        """The samples of each control by its name, as I + iQ for an IQ control."""
        return by_control(self.experiment.problem.controls, self.samples)

    @property
    def edges(self) -> Reals:
        """Sample k holds from `edges[k]` to `edges[k + 1]`."""
        return self.experiment.problem.grid.edges

    def at(self, /, **values: float | str) -> FamilyPulse:
        """The pulse of a family of gates at these values of its parameters. It is interpolated, and not replayed.

        Parameters
        ----------
        **values : float or str
            By name, a number in the parameter's own unit, or a quantity. One that is left out is nominal.

        Returns
        -------
        FamilyPulse
            With `pulses`, `samples` and `corrections`, as in a result.

        Examples
        --------
        >>> import qcde
        >>> rotations = qcde.build(
        ...     "u/2 * X(q)", levels={"q": 2}, controls={"u": "50 MHz"}, duration="20 ns", samples=4,
        ...     parameters={"angle": 1}, target="RX(angle)", overrides={"family.angle": [0, 3], "optimizer.goal": 1e-9},
        ... )
        >>> pulse = qcde.optimize(rotations, seed=1).at(angle=1.5708)
        >>> round(float(pulse.pulses["u"].sum()) * 5e-3, 3)  # a quarter of a cycle
        0.25
        """
        point = point_of(self.experiment, values)
        assert self.family is not None
        samples, corrections = self.family.pulse(point)
        parameters = dict(zip(self.experiment.family, point, strict=True))
        return FamilyPulse(parameters, samples, by_control(self.experiment.problem.controls, samples), corrections)

    @checking_types
    def hamiltonian(self, member: int = 0) -> QobjEvo:
        """H(t) under this pulse, with the filters, the padding and the loss.

        Parameters
        ----------
        member : int
            The place of a member in the ensemble, counted from 0.

        Returns
        -------
        QobjEvo
            In radians per unit of time. Solve it over `solver_times` with `solver_options`.

        Examples
        --------
        >>> import qcde
        >>> qubit = qcde.build(
        ...     "u/2 * X(q)", levels={"q": 2}, controls={"u": "50 MHz"}, duration="20 ns", samples=4, target="X",
        ...     optimizer={"goal": 1e-8},
        ... )
        >>> import qutip
        >>> run = qcde.optimize(qubit, seed=1)
        >>> solved = qutip.sesolve(run.hamiltonian(), qutip.basis(2, 0), run.solver_times, options=run.solver_options)
        >>> round(float(abs(solved.final_state[1, 0])), 6)
        1.0
        """
        return reference.hamiltonian(self.experiment.problem, self.samples, self._checked(member))

    @checking_types
    def collapse_operators(self, member: int = 0) -> list[QobjEvo]:
        """The Lindblad operators under this pulse.

        Parameters
        ----------
        member : int
            The place of a member in the ensemble, counted from 0.

        Returns
        -------
        list of QobjEvo
            The `c_ops` with which `mesolve` solves `hamiltonian`, each in the root of a rate per unit of time.
        """
        return reference.collapse_operators(self.experiment.problem, self.samples, self._checked(member))

    @property
    def solver_times(self) -> Reals:
        """A `tlist` that spans the padding too, and holds every time at which H jumps."""
        return reference.solver_times(self.experiment.problem)

    @property
    def solver_options(self) -> dict[str, Any]:
        """The `options` with which QuTiP's solvers reproduce the infidelity; their defaults are too loose."""
        return reference.solver_options(self.experiment.problem)

    def _checked(self, member: int) -> int:
        count = len(self.experiment.problem.members)
        if not -count <= member < count:
            raise bad_input("member", f"needs a place in the ensemble, from 0 to {count - 1}, got {member}")
        return int(member)


class ShapeNumber(NamedTuple):
    name: str
    value: float
    unit: str


def shape_numbers(result: Result) -> dict[str, list[ShapeNumber]]:
    """By control. A series is left out: its lists are too long to read, and a part of them would mislead."""
    units = result.experiment.units
    played = result.record.shape_parameters or {}
    found = {}
    for control in result.experiment.problem.controls:
        numbers = played.get(control.name)
        if not numbers or not all(map(_is_one_number, numbers.values())):
            continue
        kinds = SHAPES[control.shape.name].numbers
        own_units = units.free.get(control.name, {})
        found[control.name] = [
            number
            for name, value in numbers.items()
            for number in _readable(name, value, own_units.get(name, units.controls[control.name]), kinds.get(name))
        ]
    return found


def _is_one_number(value: Any) -> bool:
    return isinstance(value.get("i") if isinstance(value, dict) else value, int | float)


def _readable(name: str, value: Any, unit: str, kind: str | None) -> Iterator[ShapeNumber]:
    if isinstance(value, dict):
        yield ShapeNumber(name, math.hypot(value["i"], value["q"]), unit)
        yield ShapeNumber("phase", round(math.degrees(math.atan2(value["q"], value["i"])), 4), "deg")
    elif kind == "frequency" and unit:
        hertz = value * conversion(unit, "Hz")
        prefixed, size = frequency_unit(abs(hertz))
        yield ShapeNumber(name, hertz / size, prefixed)
    else:
        yield ShapeNumber(name, value, unit)
