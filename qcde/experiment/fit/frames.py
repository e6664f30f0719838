"""The carriers at which a data set was measured, and the frames in which it is read and simulated.

States, ideal gates and readings are meant in the frame of the qubits, exp(iFt)·ψ, or as H is written, where F = 0. The
model evolves exp(iGt)·ψ, in which H is slow. So each of them is turned by exp(i(F − G)t), which is a further gate.
G is linear in the carriers, so one that a column sweeps only adds a term to H, as a detuning would.
"""

from __future__ import annotations

import itertools
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import cast

import numpy as np
from scipy import sparse

from qcde.arrays import Reals
from qcde.errors import InputError
from qcde.experiment.device.device import Device
from qcde.experiment.device.lines import Line, read_frequency
from qcde.experiment.device.two_pi import HERTZ_OF_TIME
from qcde.experiment.document.fields import Table
from qcde.experiment.fit.setups import SymbolicDevice
from qcde.experiment.language.expressions import constant_at, evaluate, names_in
from qcde.experiment.language.quantities import Quantity
from qcde.experiment.language.syntax import Node
from qcde.experiment.language.units import parse_unit
from qcde.experiment.phrases import suggestion
from qcde.physics.dressing import at_idle, excitations
from qcde.physics.measurement import IdealGate, Step, value_of
from qcde.physics.operators import Term, as_qobj
from qcde.physics.problem import Model
from qcde.physics.rotating import slow_frame
from qcde.scalar import ONE, TIME, ZERO, Scalar, call, constant, substituted


def read_carriers(
    table: Table, device: Device, transitions: Collection[str], free: Collection[str]
) -> dict[str, float]:
    """Those that the table gives, and those that would else move with a free parameter. In radians per unit of time.

    They go by the name of a subsystem, of a control, or of a parameter that is a transition.
    """
    definitions = device.definitions
    constants = definitions.scope(definitions.constants(), device.levels)
    rates = {name: float(constants.scalars[name].constant) for name in transitions if name not in free}
    in_hamiltonian = device.sound.hamiltonian.names.intersection(free)
    for control in device.controls:
        if control.carrier is not None and device.scope.lines[control.name].names & in_hamiltonian:
            rates[control.name] = control.carrier
    known = [*device.levels, *transitions, *(each.name for each in device.controls if each.carrier is not None)]
    for name in table:
        if name not in known:
            table.refuse(name, f"is no subsystem, transition or control with a carrier; {suggestion(name, known)}")
    given = table.each(partial(read_frequency, scope=constants, clock=device.clock))
    table.settle()
    return rates | {name: float(constant_at(each, constants, device.clock).constant) for name, each in given.items()}


def written_carriers(rates: Mapping[str, float], device: Device) -> dict[str, str | float]:
    clock = device.clock
    unit = parse_unit(HERTZ_OF_TIME.get(clock.time.name, clock.rate.name))
    numbers = {name: f"{Quantity(rate, clock.rate).to(unit).real:.13g}" for name, rate in rates.items()}
    return {name: f"{number} {unit.name}" if unit.name else float(number) for name, number in numbers.items()}


def with_carriers(device: Device, rates: Mapping[str, float]) -> Device:
    """The device with its generators at these frequencies, whatever its parameters are."""
    definitions = device.definitions
    fixed = {name: Quantity(rate, device.clock.rate) for name, rate in rates.items()}
    parameters = {
        name: Quantity(fixed[name].to(each.unit), each.unit) if name in fixed else each
        for name, each in definitions.parameters.items()
    }
    definitions = replace(definitions, parameters=parameters)
    lines = {
        name: replace(line, carrier=fixed.get(line.control.name, fixed.get(line.control.follows or "", line.carrier)))
        for name, line in _lines(device).items()
    }
    scope = replace(device.scope, scalars={**device.scope.scalars, **definitions.constants()}, lines=lines, shared={})
    imposed = {**device.imposed, **{name: rate for name, rate in rates.items() if name in device.levels}}
    return replace(device, definitions=definitions, scope=scope, imposed=imposed)


def _lines(device: Device) -> Mapping[str, Line]:
    return cast(Mapping[str, Line], device.scope.lines)


@dataclass(frozen=True, eq=False)
class Frames:
    """F and G as diagonals. G is `slow`, plus each of the `shifts` times its function."""

    symbolic: SymbolicDevice
    played: Collection[str]
    qubits: Reals
    slow: Reals | None = None
    shifts: tuple[tuple[Scalar, Reals], ...] = ()

    @classmethod
    def of(cls, symbolic: SymbolicDevice, played: Collection[str], of_qubits: bool) -> Frames:
        device = symbolic.device
        written = cls(symbolic, played, excitations(device.levels, device.frequencies if of_qubits else {}))
        carriers = {name: _lines(device)[name].carrier for name in played}
        if not of_qubits and not any(carriers.values()):
            with suppress(InputError):  # tones that are written into H may still come to rest
                if written._has_time() and not (turning := written._at({}))._has_time():
                    return turning
            return written
        scope = symbolic.device_scope({})
        swept = {name: evaluate(each, scope).tree() for name, each in carriers.items() if isinstance(each, Node)}
        typical = {name: float(value_of(each, symbolic.typical)) for name, each in swept.items()}
        centre = written._at(typical)
        shifts = []
        for rate in dict.fromkeys(each for each in swept.values() if each.variables):
            middle = float(value_of(rate, symbolic.typical))
            step = 0.01 * abs(middle) or 1.0
            moved = written._at({name: x + step * (swept[name] == rate) for name, x in typical.items()})
            if centre._has_time() or moved._has_time():
                return replace(centre, symbolic=symbolic)
            assert moved.slow is not None and centre.slow is not None
            shifts.append((rate - middle, (moved.slow - centre.slow) / step))
        return replace(centre, shifts=tuple(shifts))

    def model(self, numbers: Mapping[str, float]) -> Model:
        model = self.symbolic.model(numbers, self.played)
        if self.slow is None:
            return model
        model = model.in_frame(self.slow)
        detunings = (self._term(substituted(-offset, numbers), diagonal) for offset, diagonal in self.shifts)
        return replace(model, hamiltonian=(*model.hamiltonian, *detunings))

    def turned(self, steps: Sequence[Step], start: float, reads_phases: bool) -> Iterator[Step]:
        """The steps, with the changes of frame around each stretch of time."""
        time: Scalar = constant(start)
        groups = [list(group) for _, group in itertools.groupby(steps, lambda step: isinstance(step, IdealGate))]
        for group in groups:
            if isinstance(group[0], IdealGate):
                yield from group
                continue
            yield from self._turn(time)
            yield from group
            time = sum((step.duration for step in group), start=time)
            yield from self._turn(-time) if reads_phases or group is not groups[-1] else ()

    def _turn(self, time: Scalar) -> list[IdealGate]:
        """exp(−i(F − G)·time). Whole turns of each subsystem are left out, as they would take long to evolve."""
        if self.slow is None or time == ZERO:
            return []
        levels = self.symbolic.device.levels
        counts = [excitations(levels, {name: 1}) for name in levels]
        firsts = [int(np.argmax(count == 1)) for count in counts]
        terms = []
        for rate, diagonal in ((ONE, self.qubits - self.slow), *((-offset, each) for offset, each in self.shifts)):
            rounding = 1e-14 * np.abs(self.slow if rate == ONE else diagonal).max()
            for first, count in zip(firsts, counts, strict=True):
                if abs(slope := diagonal[first]) > rounding:
                    terms.append((call("imag", call("log", call("exp", 1j * slope * rate * time))), count))
                    diagonal = diagonal - slope * count
            terms += [(rate * time, diagonal)] if np.abs(diagonal).max() > 10 * rounding else []
        generators = tuple(sparse.diags(each + 0j, format="csr") for _, each in terms)
        return [IdealGate(tuple(angle for angle, _ in terms), generators)] if terms else []

    def _at(self, carriers: Mapping[str, float]) -> Frames:
        """For these carriers. Where they leave G a choice, it is near to F, so that there is little to turn."""
        device = with_carriers(self.symbolic.device, carriers)
        symbolic = replace(self.symbolic, device=device)
        model = symbolic.model(self._typical, self.played)
        hamiltonian = model.hamiltonian
        idle = at_idle(hamiltonian, device.controls, len(self.qubits))  # G must keep its eigenstates
        if self.qubits.any():
            hamiltonian = (*hamiltonian, self._term(ONE, self.qubits - idle.diagonal().real))
        slow = slow_frame(hamiltonian, device.levels, device.controls, (*model.collapse, *model.loss), [idle])
        return replace(self, symbolic=symbolic, slow=slow)

    @property
    def _typical(self) -> dict[str, float]:
        """Lifetimes stay variables, since typical ones may break T2 ≤ 2·T1."""
        equations = self.symbolic.device.sound
        lifetimes = {name for time in (*equations.t1.values(), *equations.t2.values()) for name in names_in(time)}
        return {name: value for name, value in self.symbolic.typical.items() if name not in lifetimes}

    def _has_time(self) -> bool:
        model = self.model(self._typical)
        return any(TIME in term.coefficient.variables for each in (model.hamiltonian, *model.collapse) for term in each)

    def _term(self, coefficient: Scalar, diagonal: Reals) -> Term:
        return Term(coefficient, as_qobj(sparse.diags(diagonal + 0j, format="csr"), self.symbolic.device.levels))
