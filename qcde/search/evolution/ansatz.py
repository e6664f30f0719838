"""The pulses that physicists start from, as ansatzes of a few numbers in the box [−1, 1].

Each control is idle plus a waveform of the time s, from 0 to 1. An envelope is a flat top with raised-cosine edges,
and all controls share its length and its rise.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from qcde.arrays import Array, Reals
from qcde.physics.problem import Problem
from qcde.physics.transitions import Transition, transitions
from qcde.pulses.control import Control, Grid
from qcde.pulses.space import PulseSpace
from qcde.search import tuning

_SHARED = 2
"""The envelope's length and rise."""
_MOST_TONES = 2
_MOST_DETUNING = 2.0
"""Cycles over the pulse, by which a tone may miss its transition."""
_MOST_TRANSITIONS = 256
_FLIP_SHARES = (0.1, 0.2)
"""The shortest and the longest π pulse of an echo, as shares of the duration."""
_SEGMENTS = 5


@dataclass(frozen=True)
class Waveform:
    size: int
    values: Callable[[Reals, Reals, Reals], Array]
    """From its numbers (size, pulses, 1), the time and the envelope, to the control less idle."""


Transitions = Mapping[str, Sequence[Transition]]
Choices = list[list[Waveform]]
"""Some ansatzes of one kind, each as a waveform for every control."""


@dataclass(frozen=True, eq=False)
class Ansatz:
    name: str
    space: PulseSpace
    waveforms: Sequence[Waveform]

    @property
    def size(self) -> int:
        return _SHARED + sum(each.size for each in self.waveforms)

    def samples(self, numbers: Reals) -> Reals:
        """From (pulses, size) to (pulses, channels, samples). They may break a limit other than the bounds."""
        grid = self.space.grid
        ends = np.cumsum([_SHARED, *(each.size for each in self.waveforms)])
        shared, *own = np.split(numbers.T[..., None], ends[:-1])
        time = grid.midpoints / grid.duration
        envelope = _flat_top(time, *shared)
        channels = []
        for control, waveform, its_numbers in zip(self.space.controls, self.waveforms, own, strict=True):
            values = control.idle + waveform.values(its_numbers, time, envelope)
            channels += [values.real, values.imag] if control.iq else [values.real]
        return np.stack(channels, axis=1)

    def vectors(self, numbers: Reals) -> Reals:
        return self.space.encode(self.samples(numbers))


def ansatzes_for(problem: Problem, space: PulseSpace) -> list[Ansatz]:
    """Those that suit the controls. A space of a few numbers is an ansatz already."""
    if space.size <= 2 * tuning.MOST_ANSATZ_NUMBERS or not space.is_amplitude.all():
        return []
    found = transitions(problem, most=_MOST_TRANSITIONS)
    ansatzes = [Ansatz(name, space, each) for name, make in ANSATZES.items() for each in make(problem, found)]
    return [each for each in ansatzes if each.size <= tuning.MOST_ANSATZ_NUMBERS]


def _flat_tops(problem: Problem, found: Transitions) -> Choices:
    return [[_steady(each) for each in problem.controls]]


def _sweeps(problem: Problem, found: Transitions) -> Choices:
    return [[_sweep(each, np.pi * problem.grid.samples) for each in problem.controls]]


def _ramps(problem: Problem, found: Transitions) -> Choices:
    """For controls that idle at one end of their range, as the position of a trap does. A sweep returns to idle."""
    suits = any(not (_is_bipolar(each) or each.zero_ends) for each in problem.controls)
    return [[_steady(each) if each.iq else _ramp(each) for each in problem.controls]] if suits else []


def _bipolar_pulses(problem: Problem, found: Transitions) -> Choices:
    suits = any(_is_bipolar(each) and not each.iq for each in problem.controls)
    return [[_bipolar(each) for each in problem.controls]] if suits else []


def _resonant_tones(problem: Problem, found: Transitions) -> Choices:
    tones = {name: _tones(own, problem.grid) for name, own in found.items()}
    most = max(1, min(_MOST_TONES, (tuning.MOST_ANSATZ_NUMBERS - _SHARED) // (3 * len(problem.controls))))
    suits = any(abs(tone) > 2 * np.pi for each in tones.values() for tone in each)
    return [[_toned(each, tones[each.name][:most]) for each in problem.controls]] if suits else []


def _echoes(problem: Problem, found: Transitions) -> Choices:
    """For a gate on two qubits or more, one choice for each control that can flip a qubit quickly."""
    if len(problem.controls) < 2 or problem.members[0].target.size < 4:
        return []
    duration = problem.grid.duration
    areas = {name: _area_of_a_flip(own, duration) for name, own in found.items()}
    choices = []
    for flipping in filter(_is_bipolar, problem.controls):
        area = areas[flipping.name]
        length = max(2 * area / (0.9 * flipping.high), _FLIP_SHARES[0])
        if length <= _FLIP_SHARES[1]:
            others = {each.name: _toggled(each, areas[each.name], length) for each in problem.controls}
            choices.append([*(others | {flipping.name: _flips(area, length)}).values()])
    return choices


def _composite_pulses(problem: Problem, found: Transitions) -> Choices:
    """Only an ensemble or a noise spectrum has errors for one to cancel."""
    suits = (len(problem.members) > 1 or problem.spectra) and all(each.iq for each in problem.controls)
    return [[_composite(each) for each in problem.controls]] if suits else []


ANSATZES = {
    "flat top": _flat_tops,
    "sweep": _sweeps,
    "ramp": _ramps,
    "bipolar": _bipolar_pulses,
    "tones": _resonant_tones,
    "echo": _echoes,
    "composite": _composite_pulses,
}


def _flat_top(time: Reals, length: Reals, rise: Reals) -> Reals:
    half = np.minimum(0.4 + 0.25 * length, 0.5)  # the whole duration for a third of the range
    edge = half * 30 ** ((rise - 1) / 2)
    return np.sin(np.pi / 2 * np.clip((half - np.abs(time - 0.5)) / edge, 0, 1)) ** 2


def _is_bipolar(control: Control) -> bool:
    return control.iq or min(control.high - control.idle.real, control.idle.real - control.low) > 0


def _level(control: Control, number: Reals) -> Reals:
    """A value within the bounds, less idle."""
    return (control.high + control.low + number * (control.high - control.low)) / 2 - control.idle.real


def _amplitude(control: Control, size: Reals, phase: Reals) -> Array:
    """Squared, since a bound from the hardware is often far above a useful strength."""
    return (
        max(control.high - control.idle.real, control.idle.real - control.low)
        * ((size + 1) / 2) ** 2
        * np.exp(1j * np.pi * phase)
    )


def _steady(control: Control) -> Waveform:
    if control.iq:
        return Waveform(2, lambda own, time, envelope: _amplitude(control, *own) * envelope)
    return Waveform(1, lambda own, time, envelope: _level(control, own[0]) * envelope)


def _bipolar(control: Control) -> Waveform:
    """Two halves of opposite sign with a gap between, whose echo cancels an offset (Rol and others, 2019)."""
    if control.iq or not _is_bipolar(control):
        return _steady(control)

    def values(own: Reals, time: Reals, envelope: Reals) -> Reals:
        gap = 0.05 * (own[1] + 1)
        edge = 0.1 * 30 ** ((own[2] - 1) / 2)
        return (
            _level(control, own[0]) * envelope * np.sign(0.5 - time) * np.clip((np.abs(time - 0.5) - gap) / edge, 0, 1)
        )

    return Waveform(3, values)


def _sweep(control: Control, nyquist: float) -> Waveform:
    """A linear and cubic ramp, of the value for a real control and of the frequency for an IQ one."""
    if control.iq:
        return Waveform(4, partial(_chirp, control, nyquist / 4))
    if not _is_bipolar(control):
        return Waveform(2, lambda own, time, envelope: _level(control, own[0] + own[1] * (time - 0.5)) * envelope)

    def values(own: Reals, time: Reals, envelope: Reals) -> Reals:
        centred = 2 * time - 1
        cubic = (own[2] + 1) / 2
        ramp = own[0] / 2 + own[1] * ((1 - cubic) * centred + cubic * centred**3)
        return _level(control, ramp.clip(-1, 1))

    return Waveform(3, values)


def _ramp(control: Control) -> Waveform:
    """From one level to another, each of which is a bound for a fifth of its range."""

    def values(own: Reals, time: Reals, envelope: Reals) -> Reals:
        first, last = (1.6 * own).clip(-1, 1)
        return _level(control, first + (last - first) * time)

    return Waveform(2, values)


def _chirp(control: Control, fastest: float, own: Reals, time: Reals, envelope: Reals) -> Array:
    phase = fastest * (own[2] ** 3 * (time - 0.5) + own[3] ** 3 * (time - 0.5) ** 2)
    return _amplitude(control, own[0], own[1]) * envelope * np.exp(1j * phase)


def _tones(found: Sequence[Transition], grid: Grid) -> list[float]:
    """In radians over the pulse, the strongest first, without those that the samples cannot carry or tell apart."""
    tones: list[float] = []
    for tone in (each.tone * grid.duration for each in found):
        if abs(tone) < np.pi * grid.samples and all(abs(tone - other) > 2 * np.pi for other in tones):
            tones.append(tone)
    return tones


def _toned(control: Control, tones: Sequence[float]) -> Waveform:
    if not tones:
        return _steady(control)

    def values(own: Reals, time: Reals, envelope: Reals) -> Array:
        size, phase, detuning = own.reshape(3, len(tones), -1, 1)
        frequencies = np.array(tones)[:, None, None] + 2 * np.pi * _MOST_DETUNING * detuning**3
        return envelope * (_amplitude(control, size, phase) * np.exp(1j * frequencies * (time - 0.5))).sum(axis=0)

    return Waveform(3 * len(tones), values)


def _area_of_a_flip(found: Sequence[Transition], duration: float) -> float:
    """The steady amplitude that takes the whole duration for π on the strongest resonance of the target's states."""
    resonant = [each.rabi for each in found if each.is_inside and abs(each.tone) * duration < 4 * np.pi]
    return np.pi / (max(resonant) * duration) if resonant else np.inf


def _flips(area: float, length: float) -> Waveform:
    """Two π pulses of opposite sign, at a quarter and three quarters. They cancel every ZZ of their qubit."""

    def values(own: Reals, time: Reals, envelope: Reals) -> Reals:
        bumps = np.cos(np.pi * np.clip((np.abs(time - 0.5) - 0.25) / length, -0.5, 0.5)) ** 2
        return 2 * area / length * bumps * np.sign(0.5 - time) * np.ones_like(envelope)

    return Waveform(0, values)


def _toggled(control: Control, area: float, length: float) -> Waveform:
    """A steady part, and one whose sign is reversed between the π pulses, so that its effect survives the echo."""
    largest = min(1.5 * area, control.high)

    def values(own: Reals, time: Reals, envelope: Reals) -> Array:
        steady, toggled = own[:2] + 1j * own[2:] if control.iq else own
        sign = np.sin(np.pi * np.clip((np.abs(time - 0.5) - 0.25) / length, -0.5, 0.5))
        edges = np.sin(np.pi * np.minimum((0.5 - np.abs(time - 0.5)) / length, 0.5)) ** 2
        return largest * (steady**3 + sign**3 * toggled) * edges

    return Waveform(4 if control.iq else 2, values)


def _composite(control: Control) -> Waveform:
    """Segments in the order ABCBA, which differ in length and phase."""
    distinct = (_SEGMENTS + 1) // 2

    def values(own: Reals, time: Reals, envelope: Reals) -> Array:
        lengths = np.cumsum(own[:distinct] + 1.1, axis=0)
        segments = (2 * np.abs(time - 0.5) * lengths[-1] > lengths[:-1]).sum(axis=0)
        numbers = np.take_along_axis(own[distinct : 2 * distinct, :, 0].T, segments, axis=1)
        return envelope * _amplitude(control, own[-1], numbers)

    return Waveform(2 * distinct + 1, values)
