"""Local Z corrections as virtual Z gates, which are shifts of a frame's phase.

A frame shift changes the phase of every later pulse, and those pulses act as if the qubit had been rotated about Z
(McKay and others, Phys. Rev. A 96, 022330, 2017). So a correction after the pulse can always be a frame shift. A
correction before the pulse can be one only if the pulse is played in that frame, or if it commutes through the gate.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from qcde.arrays import Reals
from qcde.export.pulse import Pulse


@dataclass(frozen=True)
class VirtualZ:
    """The angles of RZ on one qubit that frame shifts stand for."""

    qubit: str
    controls: tuple[str, ...]
    """The controls that are played in the qubit's frame."""
    before: float
    after: float
    left_out: float
    """An angle before the pulse for which no frame shift can stand."""


def virtual_z_gates(pulse: Pulse) -> list[VirtualZ]:
    """The virtual Z gates of each qubit that has a correction."""
    before = pulse.angles("before")
    after = pulse.angles("after")
    if not (before.any() or after.any()):
        return []
    qubits = pulse.problem.qubits
    in_frame = [_controls_in_frame(pulse, qubit) for qubit in qubits]
    commuted = {k: _commuted_through_gate(pulse, k) for k, names in enumerate(in_frame) if names is None}
    blocked = [k for k, weights in commuted.items() if weights is None]
    common = 0.0
    left_out = np.zeros(len(qubits))
    # In a cross-resonance gate, all tones are in the frame of the one qubit whose Z does not commute through.
    if len(blocked) == 1 and (shared := _shared_drives(pulse, [qubits[k] for k in commuted])):
        in_frame[blocked[0]] = shared
        common = before[blocked[0]]
    for k, weights in commuted.items():
        if weights is None:
            left_out[k] = before[k] - common
        else:
            after += (before[k] - common) * weights
        before[k] = common
    found = zip(qubits, in_frame, before, after, left_out, strict=True)
    return [VirtualZ(q, names or (), *map(_wrapped, angles)) for q, names, *angles in found if any(angles)]


def left_out_warnings(found: list[VirtualZ]) -> list[str]:
    return [
        f"The correction RZ({z.left_out!r}) on {z.qubit} before the pulse is NOT in the export: "
        "neither H nor the gate lets a frame shift stand for it. Apply it as a real rotation."
        for z in found
        if z.left_out
    ]


def _controls_in_frame(pulse: Pulse, qubit: str) -> tuple[str, ...] | None:
    """The controls in the qubit's frame, or None if shifting them is not the same as rotating the qubit."""
    hamiltonian = pulse.hamiltonian
    subsystem = hamiltonian.qubit_subsystems.get(qubit)
    drives = {name: drive for name, drive in hamiltonian.drives.items() if drive.subsystem == subsystem}
    if subsystem is None or not all(drive.is_qubit_drive for drive in drives.values()):
        return None
    return tuple(drives) if hamiltonian.rotates_with_drives([subsystem]) else None


def _shared_drives(pulse: Pulse, qubits: list[str]) -> tuple[str, ...]:
    """The drives of qubits that exchange excitations, if shifting all of them rotates all of those qubits."""
    hamiltonian = pulse.hamiltonian
    coupled = [name for name in hamiltonian.subsystems if not hamiltonian.rotates_with_drives([name])]
    if not all(hamiltonian.qubit_subsystems.get(qubit) in coupled for qubit in qubits):
        return ()
    drives = tuple(name for name, drive in hamiltonian.drives.items() if drive.subsystem in coupled)
    return drives if hamiltonian.rotates_with_drives(coupled) else ()


def _commuted_through_gate(pulse: Pulse, qubit: int) -> Reals | None:
    """The weights w, if there are any, for which V·Z = (Σ wₖ·Zₖ)·V for the gate V of every member."""
    count = len(pulse.problem.qubits)
    z = np.array([1.0 - 2 * (np.arange(2**count) >> k & 1) for k in reversed(range(count))])
    gates = [member.target.gate for member in pulse.problem.members]
    moved = [(gate * z[qubit]) @ gate.conj().T for gate in gates if gate is not None]
    weights = np.round(z @ moved[0].diagonal().real / 2**count)
    return weights if np.allclose(moved, np.diag(weights @ z), rtol=0, atol=1e-9) else None


def _wrapped(angle: float) -> float:
    return math.remainder(angle, math.tau)
