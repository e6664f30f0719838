"""Pulser: a sequence for neutral atoms, built through Pulser itself and saved as its abstract JSON."""

from __future__ import annotations

import json
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from qcde.arrays import Array, Complexes, Reals
from qcde.errors import QcdeError, bad_input
from qcde.experiment.text import decode, quoted, read_bytes
from qcde.export import notes
from qcde.export.atoms import Atoms, atoms_of, infidelity, positions
from qcde.export.generator import padding_samples, rate_and_repeats
from qcde.export.output import Export, Names, json_file
from qcde.export.pulse import Job, Pulse

try:
    import pulser
    from pulser.abstract_repr import deserialize_device
except ImportError:
    raise QcdeError("the format pulser needs Pulser: pip install pulser-core") from None

OPTIONS = ("ports", "gate", "flip_q", "hold", "amplitude", "phase", "detuning", "device", "spacing")

_DEVICES = {name.lower(): name for name in ("MockDevice", "AnalogDevice", "DigitalAnalogDevice")}
_RYDBERG = "ground-rydberg"
_DIGITAL = "digital"


class _Shifts(NamedTuple):
    """Shifts of the atoms' phase references in one basis, by atom."""

    basis: str
    before: dict[str, float]
    after: dict[str, float]


def write(job: Job) -> Export:
    pulse = job.only
    _, repeats = rate_and_repeats(pulse, (1.0,))
    atoms = atoms_of(pulse)
    device = _device(pulse.options.device)
    names = Names(chosen=pulse.options.ports.values())
    places = _places(pulse, atoms, device)
    with _refusing("--spacing", device, "pass another --spacing, or another --device"):
        sequence = pulser.Sequence(pulser.Register(dict(zip(pulse.problem.levels, places, strict=True))), device)
    shifts = _shifts(pulse, atoms, device)
    is_global = atoms.is_global and not (shifts and shifts.basis == _RYDBERG and len(set(shifts.before.values())) > 1)
    channels = _declare_channels(sequence, pulse, names, is_global)
    if shifts and shifts.basis == _DIGITAL:
        _declare_raman(sequence, names.made_from("raman"))
    _shift(sequence, shifts, "before")
    for k, channel in enumerate(channels):
        _play(
            sequence,
            channel,
            *(_nanosecond_samples(pulse, x[k], repeats) for x in (atoms.rabi, atoms.detuning)),
        )
    _shift(sequence, shifts, "after")
    remarks, warnings = _notes(pulse, atoms, shifts, places, device)
    remarks = [*notes.opening(job), *remarks]
    remarks += [f"Each sample is written {repeats} times, which is the same pulse."] if repeats > 1 else []
    if padding_samples(pulse, repeats):
        remarks += notes.padding(pulse, "samples at the idle level")
    else:
        warnings += notes.padding(pulse, None)
    warnings += notes.mirror_warnings(pulse, job)
    gate = Names().given_or(pulse.options.gate, pulse.experiment.name, "--gate")
    # Pulser's check against its schema takes far longer than building the sequence.
    content = json.loads(sequence.to_abstract_repr(gate, skip_validation=True))
    content["metadata"] = {"package_versions": {}, "extra": {"notes": [*remarks, *warnings]}}
    return Export(".pulser.json", {"": json_file(content)}, remarks, warnings)


def _device(name: str | None) -> Any:
    name = name or "MockDevice"
    if name.lower() in _DEVICES:
        return getattr(pulser.devices, _DEVICES[name.lower()])
    if not name.lower().endswith(".json"):
        choices = ", ".join(_DEVICES.values())
        raise bad_input("--device", f"needs one of {choices}, or a device's .json file, got {quoted(name)}")
    text = decode(read_bytes(name), name)
    try:
        return deserialize_device(text)
    except Exception as error:  # Pulser lets the errors of its JSON and schema libraries through
        raise bad_input("--device", f"is not a device that Pulser reads: {quoted(str(error), 200)}", name) from None


def _places(pulse: Pulse, atoms: Atoms, device: Any) -> Reals:
    spacing = pulse.options.spacing
    if spacing is not None and not 1 <= spacing <= 1000:
        raise bad_input("--spacing", f"needs a distance from 1 to 1000 µm, got {spacing}")
    return positions(atoms, device.interaction_coeff, device.min_atom_distance, spacing)


@contextmanager
def _refusing(key: str, device: Any, fix: str) -> Iterator[None]:
    """Pulser's objections as bad input. It only warns where it lengthens a pulse, which changes the gate."""
    try:
        with warnings.catch_warnings(action="error", category=UserWarning):
            yield
    except (ValueError, TypeError, RuntimeError, UserWarning) as error:
        raise bad_input(key, f"does not fit {device.name}: {str(error).rstrip('.')}; {fix}") from None


def _channel_id(device: Any, basis: str, addressing: str | None = None) -> str | None:
    channels = device.channels.items()
    return next((k for k, c in channels if c.basis == basis and addressing in (None, c.addressing)), None)


def _declare_channels(sequence: Any, pulse: Pulse, names: Names, is_global: bool) -> list[str]:
    """One channel for all atoms, or one for each."""
    addressing = "Global" if is_global else "Local"
    ports = pulse.options.ports
    kind = _channel_id(sequence.device, _RYDBERG, addressing)
    if kind is None:
        raise bad_input("--device", f"{sequence.device.name} has no {addressing.lower()} Rydberg channel")
    channels = []
    for atom in [None] if is_global else pulse.problem.levels:
        keys = [c.name for c in pulse.problem.controls if is_global or atom in pulse.hamiltonian.acts_on(c)]
        given = next((ports[key] for key in [atom or "", *keys] if key in ports), None)
        channels.append(names.given_or(given, f"rydberg_{atom or 'global'}", "--port"))
        with _refusing("--device", sequence.device, "the pulse needs a channel for each atom"):
            sequence.declare_channel(channels[-1], kind, initial_target=atom)
    return channels


def _declare_raman(sequence: Any, name: str) -> None:
    """Pulser shifts phases only in a basis that has a channel. A local one can follow unequal shifts."""
    local = _channel_id(sequence.device, _DIGITAL, "Local")
    target = sequence.register.qubit_ids[0] if local else None
    sequence.declare_channel(name, local or _channel_id(sequence.device, _DIGITAL), initial_target=target)


def _nanosecond_samples(pulse: Pulse, values: Complexes | Reals, repeats: int) -> Any:
    """The pulse between its paddings, from the value at idle and the samples."""
    idle = np.full(padding_samples(pulse, repeats), values[0])
    return np.concatenate([idle, values[1:].repeat(repeats), idle])


def _play(sequence: Any, channel: str, rabi: Complexes, detuning: Reals) -> None:
    """A pulse for each stretch of one phase. `ArbitraryPhase` would play ramps in place of the steps."""
    phases = _phases(rabi)
    cuts = [0, *(np.flatnonzero(np.abs(np.diff(phases)) > 1e-14) + 1).tolist(), len(rabi)]
    _check_limits(sequence.declared_channels[channel], sequence.device, rabi, detuning, np.diff(cuts))
    for start, end in pairwise(cuts):
        waveforms = _waveform(np.abs(rabi[start:end])), _waveform(detuning[start:end])
        with _refusing("pulse.duration", sequence.device, "change it and optimize again"):
            sequence.add(pulser.Pulse(*waveforms, phases[start]), channel, protocol="no-delay")
    if sequence.get_duration(channel) != len(rabi):
        fix = "hold the phase constant, and optimize amplitude and detuning"
        raise bad_input("controls", f"{sequence.device.name} needs pauses where the phase changes; {fix}")


def _phases(rabi: Complexes) -> Reals:
    """arg Ω. Where the laser is off, it keeps a neighbour's phase, so that no new pulse starts there."""
    lit = np.flatnonzero(rabi)
    if not len(lit):
        return np.zeros(len(rabi))
    return np.angle(rabi[lit] + 0j)[np.maximum(np.searchsorted(lit, np.arange(len(rabi)), "right") - 1, 0)]


def _check_limits(channel: Any, device: Any, rabi: Complexes, detuning: Reals, lengths: Array) -> None:
    for what, values, limit in (
        ("amplitude", rabi, channel.max_amp),
        ("detuning", detuning, channel.max_abs_detuning),
    ):
        if limit is not None and np.abs(values).max() > limit:
            found = f"{device.name} allows {limit:.6g} rad/µs, and the {what} reaches {np.abs(values).max():.6g}"
            raise bad_input("controls", f"{found}; lower the max or the parameter that sets it, and optimize again")
    if (lengths < channel.min_duration).any() or (lengths % channel.clock_period).any():
        rule = f"{device.name} plays at least {channel.min_duration} ns, in steps of {channel.clock_period} ns"
        if len(lengths) == 1:
            raise bad_input("pulse.duration", f"{rule}, got {lengths[0]} ns; change it and optimize again")
        fix = "hold the phase constant and optimize amplitude and detuning, or use fewer segments"
        raise bad_input("controls", f"{rule}, and the phase changes sooner; {fix}")


def _waveform(values: Reals) -> Any:
    if np.ptp(values) == 0:
        return pulser.ConstantWaveform(len(values), float(values[0]))
    return pulser.CustomWaveform(values)


def _shifts(pulse: Pulse, atoms: Atoms, device: Any) -> _Shifts | None:
    """The corrections as phase shifts, or None if Pulser has no basis that is the qubit."""
    subsystems = pulse.hamiltonian.qubit_subsystems
    if atoms.transition is None or atoms.transition[0] > 1 or len(subsystems) < len(pulse.problem.qubits):
        return None
    basis = _RYDBERG if atoms.transition == (0, 1) else _DIGITAL
    if _channel_id(device, basis) is None or not (pulse.angles("before").any() or pulse.angles("after").any()):
        return None
    # Pulser's phase is that of leaving g, and RZ(θ) lowers the phase of going from 0 to 1 by θ.
    sign = pulse.q_sign * (1 if atoms.transition[0] == 1 else -1)
    sides = ((sign * pulse.angles(side)).tolist() for side in ("before", "after"))
    still = dict.fromkeys(pulse.problem.levels, 0.0)
    return _Shifts(basis, *(still | dict(zip(subsystems.values(), side, strict=True)) for side in sides))


def _shift(sequence: Any, shifts: _Shifts | None, side: str) -> None:
    for atom, angle in getattr(shifts, side, {}).items():
        if shifts and angle:
            sequence.phase_shift(angle, atom, basis=shifts.basis)


def _notes(
    pulse: Pulse, atoms: Atoms, shifts: _Shifts | None, places: Reals, device: Any
) -> tuple[list[str], list[str]]:
    """The notes and the warnings."""
    source = "read from the experiment's H" if atoms.is_read_from_h else "taken from the controls as they are"
    remarks = [
        "Convention: H = amplitude/2*exp(i*phase)|r><g| + h.c. - detuning|r><r|, in rad/us. "
        f"Amplitude, phase and detuning were {source}" + (", and the phase reversed." if pulse.options.flip_q else "."),
        *notes.corrections(pulse),
    ]
    if pulse.angles("before").any() or pulse.angles("after").any():
        remarks.append(
            f"The corrections are phase shifts in the {shifts.basis} basis."
            if shifts
            else "The corrections are NOT in the sequence."
        )
    if len(places) > 1:
        distance = np.linalg.norm(places[0] - places[1])
        remarks.append(f"On {device.name}, the first two atoms stand {distance:.4g} um apart; --spacing changes that.")
    warnings = [*notes.warnings(pulse), *([] if atoms.is_read_from_h else notes.sign_warnings(pulse))]
    if atoms.transition is None:
        return remarks, [
            *warnings,
            "H is not that of Pulser's atoms, so this sequence need not give the gate there.",
        ]
    score = infidelity(pulse, atoms, atoms.transition, places, device.interaction_coeff)
    remarks.append("Pulser's g and r are levels {} and {}.".format(*atoms.transition))
    verdict = f"Under Pulser's Hamiltonian, without noise or filters, the infidelity is {score:.3g}."
    if pulse.infidelity is not None and score > 2 * pulse.infidelity + 1e-5:
        return remarks, [*warnings, f"{verdict} That Hamiltonian differs from the experiment's."]
    return [*remarks, verdict], warnings
