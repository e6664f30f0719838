"""Whatever the mix, an export that is played in the instrument's frames scores what was claimed.

A gate's fidelity does not depend on how good its pulse is, so the pulses are random. Each is played after an odd delay
and after virtual Zs, on a device that is written here a second time. QCDE_MIXES sets the number of mixes.
"""

import os
from dataclasses import dataclass, field

import numpy as np
import pytest
from scipy import sparse
from scipy.special import ndtr

from qcde.evaluation.reference.evaluator import QutipEvaluator
from qcde.experiment.loading import from_document
from qcde.export import Options, render
from qcde.pulses.space import PulseSpace
from tests.player import Calibrations, Device, Line, gate_infidelity

MIXES = int(os.environ.get("QCDE_MIXES", "16"))
KINDS = ("alone", "spectator", "cross resonance", "flux", "echo", "circuit", "spectator", "swap")
FULL_SCALE = 0.08
ONE_QUBIT = {
    "X": np.array([[0, 1], [1, 0]]),
    "SX": np.array([[1, -1j], [-1j, 1]]) / np.sqrt(2),
    "H": np.array([[1, 1], [1, -1]]) / np.sqrt(2),
    "S": np.diag([1, 1j]),
}
CNOT = np.eye(4)[[0, 1, 3, 2]]


@dataclass
class Mix:
    """An experiment, and the same device for the player. Frequencies are in GHz."""

    document: dict
    device: Device
    gate: np.ndarray
    frames: dict
    """By qubit, the name of its frame in the file."""
    options: dict = field(default_factory=dict)


def ghz(value):
    return f"{float(value)!r} GHz"


def pick(random, *choices):
    return choices[random.integers(len(choices))]


def line_filter(random):
    """Its table, and its step response."""
    rate = random.uniform(0.3, 0.6)
    return pick(
        random,
        ({}, None),
        ({"filter": {"gaussian": f"{rate!r} ns"}}, lambda t: ndtr(t / rate)),
        ({"filter": {"lowpass": ghz(rate)}}, lambda t: -np.expm1(-2 * np.pi * rate * np.maximum(t, 0))),
    )


def transmons(random, names, origin, spread):
    """The terms of H at rest, its parameters, and the device in the laboratory."""
    device = Device({name: int(random.integers(2, 4)) for name in names})
    detunings = {name: random.uniform(0.6, 1.4) * spread * pick(random, 1, -1) for name in names}
    detunings["q"] = random.uniform(-0.002, 0.002)
    parameters = {f"f_{name}": ghz(5 - origin + detunings[name]) for name in names} | {"alpha": "-0.3 GHz"}
    terms = [f"f_{name}*n({name}) + alpha/2*n({name})*(n({name}) - 1)" for name in names]
    n = device.n
    device.hamiltonian = sum((5 + detunings[x]) * n(x) - 0.15 * (n(x) @ n(x) - n(x)) for x in names)
    if len(names) > 1:
        coupling = random.uniform(0.002, 0.006)
        parameters["J"] = ghz(coupling)
        terms.append("J*plus_hc(adag(p)*a(q))")
        hop = coupling * device.adag("p") @ device.adag("q").T
        device.hamiltonian = device.hamiltonian + hop + hop.T
    return terms, parameters, device


def driven(random, kind):
    names = ["q"] if kind == "alone" else pick(random, ["p", "q"], ["q", "p"])
    writing = "qubits" if kind == "echo" else pick(random, "rotating", "qubits", "numbers", "by hand")
    origin = 5.0 if writing == "rotating" else 0.0
    terms, parameters, device = transmons(random, names, origin, 0.12)
    tones = {"drive": "q"} | ({"cross": "p"} if kind in ("cross resonance", "echo") else {})
    tones |= {"echo": "p"} if kind == "echo" else {}
    axis = pick(random, 0.0, 0.0, np.pi / 2, np.pi, random.uniform(-3, 3))
    is_conjugate = writing in ("rotating", "by hand") and random.random() < 0.3
    controls = {}
    for name, qubit in tones.items():
        table, response = line_filter(random)
        carrier = {"qubits": "p" if name == "echo" else "q", "numbers": "w"}.get(writing)
        controls[name] = {"iq": True, "max": "40 MHz", "full_scale": ghz(FULL_SCALE), **table}
        controls[name] |= {"carrier": carrier} if carrier else {}
        factor = f"{f'conj({name})' if is_conjugate else name}/2*exp(1j*({axis!r}))"
        terms.append(f"plus_hc({factor}{'*exp(-1j*w*t)' * (writing == 'by hand')}*adag({qubit}))")
        # The platform's X is the axis about which I turns a qubit, so its drives have no phase.
        device.lines[f"{name}_frame"] = Line(FULL_SCALE / 2 * device.adag(qubit), step_response=response)
    if len(tones) > 1:
        target = {"gate": "CNOT", "on": ["p", "q"]}
        gate = CNOT
    else:
        target = {"gate": pick(random, *ONE_QUBIT), "on": ["q"]}
        target |= {"others": {"p": "spectator"}} if kind == "spectator" else {}
        gate = np.kron(np.eye(len(names)), ONE_QUBIT[target["gate"]])
    if writing == "qubits":
        target["frame"] = "qubits"
    elif writing != "rotating":
        parameters["w"] = "5 GHz"
        target |= pick(random, {}, {"frame": " + ".join(f"{pick(random, 'w', f'f_{x}')}*n({x})" for x in names)})
    system = {"levels": device.levels, "hamiltonian": " + ".join(terms)}
    frames = {"q": "drive_frame"} | ({"p": "echo_frame" if kind == "echo" else "p_frame"} if len(names) > 1 else {})
    document = {"system": system, "parameters": parameters, "controls": controls, "target": target}
    given = {"drive": "5 GHz", "p": ghz(random.uniform(4.8, 5.2))} if frames.get("p") == "p_frame" else {}
    options = {"flip_q": is_conjugate, "carriers": pick(random, {}, given) if writing != "qubits" else {}}
    return Mix(document, device, gate, frames, options)


def flux(random, kind):
    origin = pick(random, 5.0, 0.0)
    terms, parameters, device = transmons(random, pick(random, ["p", "q"], ["q", "p"]), origin, 0.5)
    table, response = line_filter(random)
    curvature = pick(random, 0.0, 0.1)
    parameters |= {"slope": "0.2 GHz", "curvature": ghz(curvature)}
    terms.append("(slope*flux - curvature*flux^2)*n(p)")
    device.lines["flux_frame"] = Line(device.n("p"), lambda u: 0.2 * u - curvature * u**2, response)
    frame = pick(random, {}, {"frame": "qubits"}, {"frame": "f_p*n(p) + f_q*n(q)"})
    document = {
        "system": {"levels": device.levels, "hamiltonian": " + ".join(terms)},
        "parameters": parameters,
        "controls": {"flux": {"max": 1.0, "idle": 0, **table}},
        "target": {"gate": "CZ" if kind == "flux" else "ISWAP", "on": ["p", "q"], **frame},
    }
    given = {} if origin else pick(random, {}, {"p": ghz(random.uniform(4.9, 5.1)), "q": "5.001 GHz"})
    gate = np.diag([1, 1, 1, -1]) if kind == "flux" else np.diag([1, 1j, 1j, 1])[[0, 2, 1, 3]]
    return Mix(document, device, gate, {"p": "p_frame", "q": "q_frame"}, {"carriers": given})


def circuit(random, kind):
    """A transmon from its energies, with the whole real signal on its charge."""
    ej = random.uniform(3, 4)
    charges = np.arange(-20.0, 21)
    energies, states = np.linalg.eigh(np.diag(0.4 * charges**2) - ej / 2 * (np.eye(41, k=1) + np.eye(41, k=-1)))
    device = Device({"q": 3})
    device.hamiltonian = sparse.diags(energies[:3] - energies[0], format="csr")
    device.lines["drive_frame"] = Line(
        sparse.csr_matrix(FULL_SCALE / 2 * np.abs((states.T * charges @ states)[:3, :3]))
    )
    by_hand = pick(random, True, False)
    drive = "(drive_i*cos(w*t) + drive_q*sin(w*t))*charge(q)" if by_hand else "plus_hc(drive/2*charge(q))"
    gate = pick(random, *ONE_QUBIT)
    document = {
        "system": {"levels": {"q": 3}, "hamiltonian": f"energy(q) + {drive}"},
        "circuits": {"q": {"kind": "transmon", "EJ": ghz(ej), "EC": "0.1 GHz"}},
        "parameters": {"w": {"from": "0", "to": "1"}} if by_hand else {},
        "controls": {"drive": {"iq": True, "max": "5 MHz", "full_scale": ghz(FULL_SCALE)}},
        "target": {"gate": gate, "frame": "w*n(q)" if by_hand else "qubits"},
    }
    document["controls"]["drive"] |= {} if by_hand else {"carrier": "q"}
    return Mix(document, device, ONE_QUBIT[gate], {"q": "drive_frame"})


def drawn(seed):
    random = np.random.default_rng(seed)
    kind = KINDS[seed % len(KINDS)]
    mix = {"flux": flux, "swap": flux, "circuit": circuit}.get(kind, driven)(random, kind)
    document = mix.document
    unit, size = pick(random, ("ns", 1), ("us", 1000))
    has_filter = any("filter" in table for table in document["controls"].values())
    padding = pick(random, 1.0, 1.7) if has_filter else pick(random, 0.0, 0.0, 0.6)
    document["pulse"] = {"duration": f"{8 / size} {unit}", "samples": 8, "padding": f"{padding} ns"}
    document["target"] |= {"basis": pick(random, "bare", "dressed"), "up_to": pick(random, "local_z", "global_phase")}
    if frame := document["target"].get("frame"):  # A frame of bare states that meets dressed ones draws a warning.
        document["target"]["basis"] = "dressed" if frame == "qubits" else "bare"
    if random.random() < 0.3:  # An ensemble whose other member has no weight changes nothing.
        name = "alpha" if "alpha" in document["parameters"] else None
        members = [{"parameters": {name: "-0.3 GHz"}}, {"parameters": {name: "-0.2 GHz"}, "weight": 0}]
        document |= {"robust": {"members": members}} if name else {}
    for table in document["controls"].values():
        table |= pick(random, {}, {"shape": "fourier", "terms": 2}, {"shape": "spline", "knots": 4}, {"bits": 8})
    return kind, mix, random


def played(mix, calibrations, delay, angles, is_real_signal):
    """The gate between the states of the qubits, after a delay and after a virtual Z of each."""
    frames = calibrations.frequencies
    followed = {name: q for q, own in mix.frames.items() for name in frames if frames[name] == frames[own]}
    followed |= {own: qubit for qubit, own in mix.frames.items()}
    ((name, qubits),) = calibrations.gates
    phases = {frame: angles[qubit] for frame, qubit in followed.items()}
    before, _ = calibrations.run([("delay", qubits, delay)], phases)
    after, end = calibrations.run([("delay", qubits, delay), (name, qubits)], phases)
    device = mix.device
    inside = device.computational()
    if list(device.levels) == ["q", "p"]:
        inside = inside[[0, 2, 1, 3]]
    states = np.eye(len(device.dressed))[:, inside]
    states = device.in_frames(states, {q: before[frame] for q, frame in mix.frames.items()}, delay).conj()
    is_dressed = mix.document["target"]["basis"] == "dressed"
    step = 0.02 if is_real_signal else 0.0625
    final = device.play(after, end, states, step, is_dressed, start=delay, rotating=not is_real_signal)
    return device.in_frames(final, {q: after[frame] for q, frame in mix.frames.items()}, end)[inside]


@pytest.mark.parametrize("seed", range(MIXES))
def test_an_export_scores_what_was_claimed(seed):
    kind, mix, random = drawn(seed)
    experiment = from_document(mix.document, "mix", {})
    space = PulseSpace(experiment.problem.controls, experiment.problem.grid)
    (samples,) = space.decode(random.uniform(-1, 1, (1, space.size)))
    claimed = QutipEvaluator(experiment.problem).score(samples)
    ports = {qubit: f"xy_{qubit}" for qubit, frame in mix.frames.items() if frame == f"{qubit}_frame"}
    export = render("openpulse", experiment, samples, claimed.corrections, Options(ports=ports, **mix.options))
    warnings = [warning for warning in export.warnings if "mirror image" not in warning]
    assert ["only while the frames are in phase" in warning for warning in warnings] == [True] * (kind == "swap")
    calibrations = Calibrations(export.parts[""].decode(), 1.0)
    angles = {"p": random.uniform(-3, 3), "q": random.uniform(-3, 3)}
    # Where the tones follow both qubits, the claim is the mean over the phase between them.
    turns = np.arange(6) * np.pi / 3 if kind == "echo" else [0]
    delay = random.uniform(0, 9)
    if kind == "swap":  # as its warning says
        delay = 0.0
        angles["p"] = angles["q"]
    gates = [played(mix, calibrations, delay, angles | {"p": angles["p"] + x}, kind == "circuit") for x in turns]
    # The counter-rotating part of a real signal depends on the carrier's phase, by a few times Ω/ω.
    tolerance = 7e-3 if kind == "circuit" else 2e-6
    assert np.mean([gate_infidelity(gate, mix.gate) for gate in gates]) == pytest.approx(
        claimed.infidelity, abs=tolerance
    )
