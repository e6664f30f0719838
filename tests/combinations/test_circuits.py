"""Circuits with filters, frames, ensembles, thermal modes, families and readout, from Python and as commands."""

import math

import numpy as np
import pytest
from circuits import SX

import qcde
from tests import commands
from tests.player import Calibrations, Device, Line
from tests.simulation import runs

FLUX = """
[system]
levels = { a = 3, b = 3 }
hamiltonian = "(detuning + flux)*n(a) + alpha/2*(n(a)*(n(a) - 1) + n(b)*(n(b) - 1)) + g*plus_hc(adag(a)*a(b))"
[parameters]
detuning = "700 MHz"
alpha = "-250 MHz"
g = "15 MHz"
[controls]
flux = { min = "-600 MHz", max = "100 MHz", filter = { step = "tail.csv" } }
[pulse]
duration = "24 ns"
samples = 6
padding = "2 ns"
[target]
gate = "CZ"
basis = "dressed"
up_to = "local_z"
"""
TAIL = ([0, 0.5, 40], [0, 1.02, 1])
QUBIT = """
system = { levels = { q = 2 }, hamiltonian = "plus_hc(u/2*adag(q))" }
controls.u = { iq = true, max = "50 MHz" }
pulse = { duration = "20 ns", samples = 1 }
target.gate = "SX"
"""
RAMSEY = "sx $0; rz(1) $0; delay[13ns] $0; sx $0; rz(0.5) $0; sx $0;"
RAMSEY_ONE = abs((SX @ np.diag([1, np.exp(0.5j)]) @ SX @ np.diag([1, np.exp(1j)]) @ SX)[1, 0]) ** 2


@pytest.fixture
def flux(tmp_path):
    (tmp_path / "tail.csv").write_text(
        "time [ns],response\n" + "".join(f"{t},{s}\n" for t, s in zip(*TAIL, strict=True))
    )
    return runs.single(tmp_path, FLUX, {"flux": np.full(6, -443.0)})


def test_a_line_remembers_the_gates_before(flux, tmp_path):
    (exported,) = qcde.export_pulses(flux, "openpulse", tmp_path / "cz.qasm", gate="cz")
    tracks, end = Calibrations(exported.read_text(), 4.0).run([("cz", [0, 1])] * 3)
    device = Device({"a": 3, "b": 3})
    exchange = 0.015 * device.adag("a") @ device.adag("b").T
    anharmonic = sum(device.n(q) @ device.n(q) - device.n(q) for q in "ab")
    device.hamiltonian = 0.7 * device.n("a") - 0.125 * anharmonic + exchange + exchange.T
    device.lines["flux_frame"] = Line(0.6 * device.n("a"), lambda u: u, lambda t: np.interp(t, *TAIL, left=0))
    first = np.zeros((9, 1), complex)
    first[device.computational(), 0] = np.kron(SX[0], SX[0])
    expected = abs(device.play(tracks, end, first, step=1 / 32)[device.computational(), 0]) ** 2
    found = qcde.simulate(flux, "sx $0; sx $1;" + "cz $0, $1;" * 3, ideal=True)
    assert list(found.probabilities.values()) == pytest.approx(expected, abs=1e-6)
    assert found.leakage > 1e-3


def test_benchmarking_through_such_a_line_plays_every_gate_in_full(flux):
    with pytest.raises(qcde.InputError, match="ideal=True takes a missing SX as perfect"):
        qcde.benchmark(flux)
    *_, circuit = qcde.benchmark(flux, ideal=True, lengths=[1, 2, 3, 4], sequences=3).circuits()
    assert circuit.survival == pytest.approx(
        qcde.simulate(flux, circuit.text, ideal=True).probabilities["00"], abs=1e-6
    )


@pytest.mark.filterwarnings("ignore:No frame carries")
@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"system.hamiltonian": "plus_hc(u/2*a(q))"},
        {"system.hamiltonian": "u_i/2*X(q) + u_q/2*Y(q)"},
        {"system.hamiltonian": "plus_hc(1j*u/2*adag(q))", "target.up_to": "local_z"},
        {"controls.u.filter.gaussian": "0.5 ns"},
        {"pulse.duration": "0.02 us", "robust.vary.u.gain": [0.9, 1.1]},
        {
            "system.hamiltonian": "w*n(q) + plus_hc(u/2*adag(q))",
            "parameters.w": "5.123 GHz",
            "controls.u.carrier": "q",
            "controls.u.filter.lowpass": "2 GHz",
            "target.frame": "qubits",
        },
        {
            "system.hamiltonian": "w*n(q) + plus_hc(u/2*exp(-1j*w*t)*adag(q))",
            "parameters.w": "0.123 GHz",
            "target.frame": "w*n(q)",
            "pulse.padding": "3 ns",
        },
        {"system.levels.m": 3, "target.on": ["q"], "target.others.m.thermal": 0.3},
        {"system.levels.m": 2, "target.on": ["q"], "target.others.m": "spectator"},
        {"controls.u.filter.lowpass": "2 GHz", "target.repeat": 3},
    ],
    ids=lambda changes: " ".join(changes),
)
def test_a_perfect_gate_stays_perfect_however_it_was_written(tmp_path, changes):
    run = runs.single(tmp_path, QUBIT, {"u": [12.5]}, changes)
    found = qcde.simulate(run, RAMSEY)
    assert found.infidelity < 1e-7
    assert sum(value for label, value in found.probabilities.items() if label[0] == "1") == pytest.approx(
        RAMSEY_ONE, abs=1e-4
    )
    if "target.others.m.thermal" not in changes:
        assert qcde.benchmark(run, lengths=[1, 2, 3, 4], sequences=3).decays["standard"].survival.min() > 1 - 1e-6


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"target.gate": None, "target.initial": "0", "target.final": "1"}, "needs gates on qubits"),
        ({"system.levels.q": 3, "target.subspace": ["1", "2"]}, "0…0 to 1…1"),
    ],
)
def test_a_target_that_is_no_gate_on_qubits_is_refused(tmp_path, changes, words):
    with pytest.raises(qcde.InputError, match=words):
        qcde.simulate(runs.single(tmp_path, QUBIT, {"u": [12.5]}, changes), RAMSEY)


def test_noise_with_a_spectrum_is_said_to_be_missing(tmp_path):
    spectra = {"noise.spectra": [{"of": "u", "relative": True, "rms": 0.01, "correlation_time": "1 us"}]}
    with pytest.warns(UserWarning, match="spectrum is not simulated"):
        qcde.simulate(runs.single(tmp_path, QUBIT, {"u": [12.5]}), RAMSEY, spectra)


def test_gates_whose_times_have_different_units(tmp_path):
    chip = runs.exact(tmp_path, {"gates.cz.pulse.duration": "0.05 us"})
    found = qcde.simulate(chip, "sx $0; sx $1; cz $0, $1; delay[2dt] $0; sx $0;")
    assert (found.duration, found.time_unit) == (pytest.approx(20 + 50 + 40 + 20), "ns")
    assert found.infidelity < 1e-7


def test_a_gate_without_units_waits_in_samples(tmp_path):
    run = runs.single(tmp_path, QUBIT, {"u": [math.pi / 2]}, {"controls.u.max": 2, "pulse.duration": 1})
    assert qcde.simulate(run, RAMSEY.replace("13ns", "2dt")).probabilities["1"] == pytest.approx(RAMSEY_ONE, abs=1e-7)
    with pytest.raises(qcde.InputError, match="no unit of time"):
        qcde.simulate(run, RAMSEY)


INSTRUCTIONS = """
[each.qubit]
rows = [{ q = "q0", r = "r0", f = "5 GHz" }]
system.levels = { q = 2, r = 6 }
system.hamiltonian = "f*n(q) + plus_hc(drive/2*adag(q)) + chi*(2*n(q) - 1)*n(r) + plus_hc(tone*adag(r))"
controls.drive = { iq = true, max = "60 MHz", carrier = "q" }
controls.tone = { iq = true, max = "4 MHz" }
noise = { t1 = { q = "5 us" }, collapse = ["sqrt(kappa)*a(r)"] }

[parameters]
chi = "-4 MHz"
kappa = "50 /us"
angle = 1

[pulse]
samples = 2

[gates.rx]
each = "qubit"
controls = ["drive"]
pulse.duration = "20 ns"
target = { gate = "RX(angle)", on = ["q"] }
family.angle = [0, 3.1416]
noise = false
optimizer.goal = 1e-7

[gates.measure]
each = "qubit"
controls = ["tone"]
pulse.duration = "0.2 us"
target = { distinguish = ["0", "1"], on = ["q"], signal = "sqrt(kappa)*a(r)", efficiency = 0.5 }
optimizer.goal = 0.3
"""


def test_the_commands_play_a_family_and_read_with_the_readouts_errors(tmp_path):
    (tmp_path / "chip.toml").write_text(INSTRUCTIONS)
    run = tmp_path / "run"
    commands.qcde_json("optimize", tmp_path / "chip.toml", "--out", run, "--seed", 1, "--workers", 1, "--no-report")
    circuit = tmp_path / "turn.qasm"
    circuit.write_text("rx(0.7) $0; rz(pi) $0; rx(2.5) $0; measure $0;")
    found = commands.qcde_json("simulate", run, circuit, "--no-noise")
    one = math.sin((2.5 - 0.7) / 2) ** 2
    up, down = qcde.open_run(run / "measure_q0").record.assignment_errors
    assert (found["qubits"], found["levels"], found["duration"]) == (["q0"], {"q0": 2, "r0": 1}, 40)
    assert found["probabilities"]["1"] == pytest.approx(one, abs=1e-3)
    assert found["measurements"]["1"] == pytest.approx(one * (1 - down) + (1 - one) * up, abs=1e-3)
    assert 0.003 < up < down
    page = (run / "simulate-turn.html").read_text()
    assert all(f'id="{name}"' in page for name in ("schedule", "outcome", "sources"))

    circuit.write_text("rx(0.1) $0;\nrx(4) $0;")
    refused = commands.qcde("simulate", run, circuit)
    assert refused.exit_code == 2
    assert "turn.qasm:2: angle: 4 is outside the family" in refused.stderr

    shown = commands.qcde("benchmark", run, "--on", "q0", "--interleave", "rx(pi/2)", "--lengths", "1,5,20,60").stdout
    assert float(shown.split("Error per rx(pi/2)")[1].split()[0]) == pytest.approx(20 / 5000 / 3, rel=0.15)
    assert 'id="survival"' in (run / "benchmark-q0-rx.html").read_text()
