"""Small runs to play circuits with. Their pulses are written down, so that no search is needed."""

import numpy as np

import qcde
from qcde.experiment.chips.loading import load_chip
from qcde.runs.gate_set import GateSet
from qcde.runs.result import Result

QUBITS = """\
q,f [MHz],alpha [MHz],T1 [us],T2 [us]
q0,5100,-330,20,15
q1,4990,-320,30,40
q2,5160,-310,25,10
"""
LINKS = """\
c,d,J [MHz]
q0,q1,6
q2,q1,2
"""
TRANSMONS = """
[each.qubit]
rows = "qubits.csv"
system.levels = { q = 3 }
system.hamiltonian = "f*n(q) + alpha/2*n(q)*(n(q) - 1) + plus_hc(drive/2*adag(q))"
controls.drive = { iq = true, max = "60 MHz", full_scale = "150 MHz", carrier = "q" }
noise = { t1 = { q = "T1" }, t2 = { q = "T2" } }

[each.link]
rows = "links.csv"
system.hamiltonian = "J*plus_hc(adag(c)*a(d)) + plus_hc(cross/2*adag(c))"
controls.cross = { iq = true, max = "100 MHz", full_scale = "150 MHz", carrier = "d" }

[pulse]
sample_rate = "0.5 GS/s"

[optimizer]
goal = 0.1

[gates.sx]
each = "qubit"
controls = ["drive"]
pulse.duration = "20 ns"
target = { gate = "SX", on = ["q"] }
noise = false

[gates.cx]
each = "link"
controls = ["cross", "drive[c]", "drive[d]"]
pulse.duration = "40 ns"
target = { gate = "CNOT", on = ["c", "d"] }
noise = false
"""
EXACT = """
[each.qubit]
rows = [{ q = "a", f = "5 GHz" }, { q = "b", f = "5.3 GHz" }]
system.levels = { q = 2 }
system.hamiltonian = "f*n(q) + plus_hc(drive/2*adag(q))"
controls.drive = { iq = true, max = "60 MHz", carrier = "q" }

[each.link]
rows = [{ c = "a", d = "b" }]
system.hamiltonian = "(zz + push)*n(c)*n(d)"
controls.push.max = "50 MHz"

[parameters]
zz = "0 MHz"

[pulse]
samples = 1

[gates.sx]
each = "qubit"
controls = ["drive"]
pulse.duration = "20 ns"
target = { gate = "SX", on = ["q"] }

[gates.cz]
each = "link"
controls = ["push"]
pulse.duration = "50 ns"
target = { gate = "CZ", on = ["c", "d"] }
"""
"""Two qubits whose gates are perfect."""


def finished(experiment, pulses):
    """The result of a search that has found these pulses."""
    verdict = qcde.verify(experiment, pulses, budget=False)
    rows = [
        (np.real(pulses[each.name]), np.imag(pulses[each.name]))[: 1 + each.iq] for each in experiment.problem.controls
    ]
    return Result(experiment, np.concatenate(rows).astype(float), verdict.as_json(), (), None)


def single(folder, text, pulses, overrides=()):
    (folder / "gate.toml").write_text(text)
    return finished(qcde.load(folder / "gate.toml", overrides), pulses)


def gate_set(folder, text, pulses, overrides=()):
    """`pulses` has those of each gate that is finished."""
    (folder / "chip.toml").write_text(text)
    chip = load_chip(folder / "chip.toml", overrides)
    results = {name: finished(chip.experiment(name), own) for name, own in pulses.items()}
    rows = [{"name": name, "status": "done"} for name in results]
    return GateSet(chip, {"frames": chip.frames(), "gates": rows}, results, None)


def hill(samples, mean):
    return 2 * mean * np.sin(np.pi * (np.arange(samples) + 0.5) / samples) ** 2


def transmons(folder):
    """A chain of three. Its SX gates are fair, and its one CX is three tones that make no CX at all."""
    (folder / "qubits.csv").write_text(QUBITS)
    (folder / "links.csv").write_text(LINKS)
    pulses = {f"sx_{q}": {f"drive_{q}": hill(10, 12.5)} for q in ("q0", "q1", "q2")}
    pulses["cx_q0_q1"] = {"cross_q0_q1": hill(20, 40), "drive_q0": hill(20, 3j), "drive_q1": hill(20, 5 - 1j)}
    return gate_set(folder, TRANSMONS, pulses)


def exact(folder, overrides=()):
    pulses = {"sx_a": {"drive_a": [12.5]}, "sx_b": {"drive_b": [12.5]}, "cz_a_b": {"push_a_b": [10.0]}}
    return gate_set(folder, EXACT, pulses, overrides)
