"""A signal generator: its clock, the lengths that it plays, its lines, and a gate in its terms."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from qcde.arrays import Array, Complexes
from qcde.errors import InputError, Mistake, bad_input
from qcde.experiment.language.units import conversion
from qcde.export.output import number
from qcde.export.pulse import Pulse
from qcde.pulses.control import Control

MAX_SAMPLES = 1_000_000


def nanoseconds(pulse: Pulse, time: float) -> float:
    unit = pulse.experiment.units.time
    if not unit:
        fix = 'give the experiment units, such as duration = "20 ns", or export it as npz'
        raise bad_input("pulse.duration", f"{pulse.format} needs real times, and this has no unit; {fix}")
    return float(f"{time * conversion(unit, 'ns'):.15g}")


def whole(value: float) -> int | None:
    return round(value) if math.isclose(value, round(value), rel_tol=1e-9) else None


def own_rate(pulse: Pulse) -> float:
    """In GS/s."""
    return float(f"{1 / nanoseconds(pulse, pulse.problem.grid.dt):.14g}")


def rate_and_repeats(pulse: Pulse, rates: Sequence[float]) -> tuple[float, int]:
    """Which of an instrument's rates, in GS/s, plays the pulse, and how often each sample is written for that.

    A sample is written once, unless `--hold` asks for longer samples to be repeated. An instrument with no rates
    plays the pulse's own, which is 0 if it has no units.
    """
    if not rates:
        return own_rate(pulse) if pulse.experiment.units.time else 0.0, 1
    step = nanoseconds(pulse, pulse.problem.grid.dt)
    rate = min(rates, key=lambda each: whole(step * each) or math.inf)
    repeats = whole(step * rate)
    if repeats is None or (repeats > 1 and not pulse.options.hold):
        fix = f'optimize again with sample_rate = "{rate:g} GS/s"'
        if "samples" in pulse.experiment.document["pulse"]:
            fix += " in place of pulse.samples"
        if repeats:
            fix += f", or pass --hold to write each sample {repeats} times, which is the same pulse"
        rule = f"{pulse.format} plays {' or '.join(f'{each:g}' for each in rates)} GS/s"
        raise bad_input("pulse.sample_rate", f"{rule}, and the pulse has {1 / step:.6g} GS/s; {fix}")
    if repeats * pulse.problem.grid.samples > MAX_SAMPLES:
        raise bad_input("pulse.duration", f"an export holds at most {MAX_SAMPLES:,} samples; shorten the pulse")
    return rate, repeats


def padding_samples(pulse: Pulse, repeats: int = 1) -> int:
    """The padding as a count of samples, each cut into `repeats`. It is 0 if no such count can be written."""
    grid = pulse.problem.grid
    count = whole(grid.padding / grid.dt * repeats) or 0
    return count if count <= MAX_SAMPLES else 0


def has_whole_padding(pulse: Pulse, repeats: int) -> bool:
    return bool(padding_samples(pulse, repeats))


class Lengths(NamedTuple):
    """The numbers of samples that a generator plays without adding zeros of its own."""

    step: int
    shortest: int
    longest: int | None = None

    def fit(self, count: int) -> bool:
        return self.shortest <= count <= (self.longest or count) and count % self.step == 0

    def check(self, pulse: Pulse, count: int, rate: float) -> None:
        """Refuse `count` samples at `rate`, in GS/s, if they do not fit."""
        if self.longest and count > self.longest:
            rule = f"{pulse.format} holds at most {self.longest:,} samples of this control, got {count:,}"
            raise bad_input("pulse.duration", f"{rule}; shorten the pulse")
        if not self.fit(count):
            missing = max(self.shortest - count, -count % self.step)
            duration = nanoseconds(pulse, pulse.problem.grid.duration) + missing / rate
            unit = "ns" if rate == 1 else "samples"
            rule = f"{pulse.format} needs at least {self.shortest} {unit}, in steps of {self.step} {unit}"
            fix = f'optimize again with {missing / rate:.6g} ns more: duration = "{duration:.13g} ns"'
            fix += f' and sample_rate = "{rate:.13g} GS/s"'
            fix += " in place of pulse.samples" if "samples" in pulse.experiment.document["pulse"] else ""
            raise bad_input("pulse.duration", f"{rule}, got {count} {unit}; {fix}")


ZURICH_RATES = (2.0, 2.4)
"""In GS/s: that of the SHF generators, and that at which LabOne Q runs an HDAWG without them."""
QUA_LENGTHS = Lengths(step=4, shortest=16)


@dataclass(frozen=True)
class Generator:
    """What the instrument of a format can play. It multiplies a waveform by exp(i·carrier_sign·(ωt + φ))."""

    rates: Sequence[float] = ()
    """In GS/s. Without any it plays the pulse's own."""
    lengths: Lengths | None = None
    can_wait: Callable[[Pulse, int], bool] | None = None
    """Whether it can wait for a pulse's padding, given the repeats of a sample. With None the padding is played."""
    carrier_sign: int = 1
    states_carriers: bool = False
    takes_weights: bool = False
    port_prefix: str | None = None
    """If there is one, the ports are numbered."""


@dataclass(frozen=True, eq=False)
class Line:
    """A port with its frame. It plays a control, or else only follows the virtual Zs of a qubit."""

    name: str
    carrier: float
    """In hertz."""
    is_default: bool
    on: tuple[str, ...]
    """The subsystems whose line it is."""
    follows: str | None
    sign: int = 1
    """RZ(θ) on the qubit that it follows shifts it by sign·θ."""
    control: Control | None = None
    full_scale: str = ""
    port: str = ""

    @property
    def is_iq(self) -> bool:
        return self.control is None or self.control.iq


@dataclass(eq=False)
class Gate:
    """All of its lines shift by `before`, wait for `delay`, play, wait again, and shift by `after`."""

    name: str
    label: str
    """Unlike `name`, it differs between the qubits of a set."""
    qubits: tuple[int, ...]
    pulse: Pulse
    rate: float
    """In GS/s, or 0 without units."""
    repeats: int
    is_of_a_set: bool
    margin: int = 0
    """The samples of padding that each waveform has on each side."""
    delay: float = 0.0
    """The padding that is left to wait, in the experiment's unit."""
    waveforms: dict[Line, Array] = field(default_factory=dict)
    before: dict[Line, float] = field(default_factory=dict)
    after: dict[Line, float] = field(default_factory=dict)
    busy: list[Line] = field(default_factory=list)
    """The lines that play, and the other frames of its qubits. Those of spectators need not wait for it."""
    weights: Complexes | None = None

    @property
    def length(self) -> int:
        return self.repeats * self.pulse.problem.grid.samples + 2 * self.margin

    @property
    def delay_ns(self) -> float:
        return nanoseconds(self.pulse, self.delay)

    @property
    def lines(self) -> list[Line]:
        return list(dict.fromkeys([*self.busy, *self.before, *self.after]))

    @property
    def signature(self) -> str:
        """In a set, a family's pulse is the calibration of its gate for just the values of its arguments."""
        values = ", ".join(map(number, self.pulse.arguments.values()))
        return f"{self.name}({values})" if values and self.is_of_a_set else self.name

    def shifts_by_port(self, unit: float = 1.0) -> dict[str, tuple[float, float]]:
        return {x.port: (unit * self.before.get(x, 0.0), unit * self.after.get(x, 0.0)) for x in self.lines}

    @property
    def readout(self) -> Line:
        """The line at whose carrier the weights apply."""
        return next(line for line in sorted(self.waveforms, key=lambda line: (not line.is_iq, bool(line.follows))))


def refuse_overdrive(pulse: Pulse) -> None:
    mistakes = []
    for control in pulse.problem.controls:
        values = np.append(pulse.values(control), control.idle)
        peak = np.abs(values).max()
        # A magnitude may pass full scale by its rounding error, but I and Q may not.
        if not (peak <= control.scale * (1 + 1e-12) and np.abs([values.real, values.imag]).max() <= control.scale):
            found = f"the pulse reaches {pulse.level(control, peak)}, past {pulse.level(control, control.scale)}"
            message = f"{found}; raise full_scale, or lower max and optimize again"
            mistakes.append(Mistake(message, f"controls.{control.name}.full_scale"))
    if mistakes:
        raise InputError(*mistakes)


def shares(control: Control, values: Array) -> Array:
    """Values over full scale. I and Q are divided apart, since a complex division can round past 1."""
    return values.real / control.scale + (1j * (values.imag / control.scale) if control.iq else 0)
