"""A family of gates: its experiment and its pulse at any values of its parameters."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from qcde.arrays import Reals
from qcde.errors import InputError, bad_input
from qcde.experiment.experiment import Experiment
from qcde.experiment.language.quantities import Quantity, real_quantity
from qcde.experiment.language.units import NO_UNIT
from qcde.experiment.loading import with_overrides
from qcde.experiment.phrases import suggestion, with_unit
from qcde.physics.corrections.held import from_numbers
from qcde.pulses.family import Point, SplineTable
from qcde.pulses.space import PulseSpace


@dataclass(frozen=True, eq=False)
class GateFamily:
    experiment: Experiment
    table: SplineTable
    """Each row is a search vector, followed by the numbers of its corrections."""

    @cached_property
    def space(self) -> PulseSpace:
        problem = self.experiment.problem
        return PulseSpace(problem.controls, problem.grid)

    def vector(self, point: Point) -> Reals:
        return self.table.at(point)[: self.space.size].clip(-1, 1)

    def pulse(self, point: Point) -> tuple[Reals, dict[str, Any] | None]:
        """The samples, of shape (channels, samples), and the corrections that go with them."""
        row = self.table.at(point)
        size = self.space.size
        return self.space.decode(row[None, :size])[0], from_numbers(self.experiment.problem, row[size:])


def nominal_point(experiment: Experiment) -> Point:
    parameters = experiment.parameters
    return tuple(parameters[name] for name in experiment.family)


def experiment_at(experiment: Experiment, point: Point) -> Experiment:
    """The single gate at these values. It is loaded as `--set` would, so carriers and frames follow them too."""
    units = experiment.units.parameters
    changes = {
        f"parameters.{name}": f"{value!r} {units[name]}" if units[name] else value
        for name, value in zip(experiment.family, point, strict=True)
    }
    return with_overrides(experiment, {**changes, "family": None})


def point_of(experiment: Experiment, values: Mapping[str, Any]) -> Point:
    """From a user's numbers or quantities by name. A parameter that is left out has its value in `[parameters]`."""
    if not experiment.family:
        raise bad_input(None, "needs a family of gates, and this experiment has no [family]")
    point = dict(zip(experiment.family, nominal_point(experiment), strict=True))
    for name, value in values.items():
        if name not in point:
            raise bad_input(name, f"is not in [family]; {suggestion(name, point)}")
        point[name] = _value(experiment, name, value)
    return tuple(point.values())


def refuse_family(experiment: Experiment, work: str) -> None:
    if experiment.family:
        remedy = "remove [family], and give each of its parameters the value that matters"
        raise bad_input("family", f"{work} works on a single gate; {remedy}")


def in_words(experiment: Experiment, point: Sequence[float]) -> str:
    units = experiment.units.parameters
    pairs = zip(experiment.family, point, strict=True)
    return ", ".join(f"{name} = {with_unit(value, units[name], 5)}" for name, value in pairs)


def range_in_words(experiment: Experiment, name: str, low: float, high: float) -> str:
    unit = experiment.units.parameters[name]
    return f"{name} from {with_unit(low, unit, 5)} to {with_unit(high, unit, 5)}"


def _value(experiment: Experiment, name: str, value: Any) -> float:
    """A bare number is in the parameter's own unit."""
    try:
        given = real_quantity(value) if isinstance(value, str) else Quantity(float(value))
        unit = experiment.device.definitions.parameters[name].unit
        number = (given.number if given.unit == NO_UNIT else given.to(unit)).real
    except (InputError, TypeError, ValueError) as error:
        raise bad_input(name, str(error)) from None
    low, high = experiment.family[name]
    if not low <= number <= high:
        known = range_in_words(experiment, name, low, high)
        raise bad_input(name, f"{number:.8g} is outside the family, which has {known}; widen it and optimize again")
    return number
