"""Circuits, against QuTiP's simulation of the exported file and against closed forms."""

import math

import numpy as np
import pytest
from circuits import Laboratory, as_outcome, as_qasm, hadamard, rows_of

import qcde
from tests.simulation import runs

CIRCUIT = [
    *hadamard(0),
    ("sx", [2]),
    ("delay", [1], 7.3),
    ("rz", [1], 0.4),
    ("sx", [1]),
    ("cx", [0, 1]),
    ("barrier", [1, 2]),
    ("sx", [2]),
    ("delay", [0, 1], 45.0),
    ("rz", [0], 1.0),
    ("sx", [0]),
]
H = "rz(pi/2) ${0}; sx ${0}; rz(pi/2) ${0};"


@pytest.fixture(scope="module")
def laboratory(transmons, tmp_path_factory):
    folder = tmp_path_factory.mktemp("laboratory")
    (folder / "qubits.csv").write_text(runs.QUBITS)
    (folder / "links.csv").write_text(runs.LINKS)
    (exported,) = qcde.export_pulses(transmons, "openpulse", folder / "gates.qasm")
    return Laboratory(rows_of(folder / "qubits.csv"), rows_of(folder / "links.csv"), 3, exported.read_text(), 2.0, 0.15)


@pytest.mark.parametrize("noise", [False, True])
def test_it_agrees_with_qutip_on_the_exported_file(transmons, laboratory, noise):
    found = qcde.simulate(transmons, as_qasm(CIRCUIT), noise=noise)
    assert (found.qubits, found.error) == (("q0", "q1", "q2"), None)
    assert found.duration == pytest.approx(7.3 + 20 + 40 + 45 + 20)
    assert as_outcome(found) == pytest.approx(
        laboratory.outcome(CIRCUIT, laboratory.by_qutip(CIRCUIT, noise)), abs=1e-7
    )
    assert sum(found.sources.values()) == pytest.approx(found.infidelity, abs=1e-12)


def test_a_long_wait_is_as_exact_as_a_short_one(transmons, laboratory):
    circuit = [("sx", [0]), ("sx", [1]), ("delay", [0, 1], 1500.0), ("sx", [0])]
    expected = laboratory.outcome(circuit, laboratory.by_qutip(circuit))
    assert as_outcome(qcde.simulate(transmons, as_qasm(circuit), noise=False)) == pytest.approx(expected, abs=1e-7)


def test_trajectories_agree_with_the_master_equation_within_their_error(exact):
    circuit = H.format(0) + H.format(1) + "cz $0, $1; delay[300ns] $0, $1;" + H.format(1)
    noise = {"noise.t1.a": "0.5 us", "noise.t2.b": "0.4 us"}
    sampled = qcde.simulate(exact, circuit, noise, trajectories=1000)
    differences = np.abs(as_outcome(sampled) - as_outcome(qcde.simulate(exact, circuit, noise)))
    assert 1e-4 < differences.max() < 3 * sampled.error < 0.03


def test_only_the_qubits_in_use_and_their_neighbours_are_simulated(transmons):
    assert qcde.simulate(transmons, "sx $0; barrier;", noise=False).qubits == ("q0", "q1")


def test_relaxation_follows_its_exponential(exact):
    noise = {"noise.t1.a": "100 us"}
    start, end = (qcde.simulate(exact, f"sx $0; sx $0; delay[{time}us] $0;", noise) for time in (0, 70))
    assert end.probabilities["10"] / start.probabilities["10"] == pytest.approx(math.exp(-0.7), abs=1e-7)
    assert end.sources["decay"] == pytest.approx(end.infidelity, abs=1e-8)


def test_the_zz_of_idle_qubits_is_named_as_the_source(tmp_path):
    found = qcde.simulate(runs.exact(tmp_path, {"parameters.zz": "0.01 MHz"}), "sx $0; sx $1; delay[10us] $0, $1;")
    expected = math.sin(math.tau * 0.01 * 10 / 4) ** 2
    assert found.sources["idle_couplings"] == pytest.approx(expected, rel=1e-9)
    assert found.infidelity == pytest.approx(expected, rel=0.01)


def test_a_drift_leaves_the_carriers_where_they_were(exact):
    found = qcde.simulate(exact, "sx $0; delay[100us] $0; sx $0;", {"parameters.f_a": "5.000002 GHz"})
    assert found.probabilities["10"] == pytest.approx(math.cos(math.pi * 0.2) ** 2, abs=1e-3)


def test_measurements_are_listed_in_the_circuits_order(exact):
    found = qcde.simulate(exact, "reset $0; sx $0; sx $0; bit[2] c; c[0] = measure $1; c[1] = measure $0;")
    assert found.measured == ("b", "a")
    assert found.measurements == pytest.approx({"00": 0, "01": 1, "10": 0, "11": 0}, abs=1e-8)


def test_a_circuit_from_qiskit_runs_as_it_is(exact, tmp_path):
    from qiskit import QuantumCircuit, qasm3, transpile
    from qiskit.quantum_info import Statevector

    circuit = QuantumCircuit(2)
    circuit.ry(0.7, 0)
    circuit.cx(0, 1)
    circuit.delay(3, 1)
    circuit.u(0.3, -1.1, 2.0, 1)
    expected = Statevector(circuit).reverse_qargs().probabilities_dict()
    circuit.measure_all()
    native = transpile(circuit, basis_gates=["sx", "rz", "cz"], coupling_map=[[0, 1]], initial_layout=[0, 1])
    (tmp_path / "circuit.qasm").write_text(qasm3.dumps(native))
    found = qcde.simulate(exact, tmp_path / "circuit.qasm")
    assert found.measurements == pytest.approx(expected, abs=1e-7)
    assert found.infidelity < 1e-7


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("h $0;", 'no gate "h $0". It has sx on $0, $1 and $2; cx on $0,$1; and rz'),
        ("cx $1, $0;", 'no gate "cx $1, $0"'),
        ("cx $2, $1;", "cx on $0,$1"),
        ("sx(0.3) $0;", 'no gate "sx(0.3) $0"'),
        ("rz $0;", 'no gate "rz $0"'),
        ("sx $3;", "no qubit $3. Its qubits are $0 (q0), $1 (q1) and $2 (q2)"),
        ("measure $0; sx $0;", "only final ones"),
        ("reset $1;", "only at the start"),
    ],
)
def test_what_the_run_cannot_play_is_refused_with_its_line(transmons, tmp_path, line, words):
    (tmp_path / "bad.qasm").write_text(f"OPENQASM 3;\nsx $1;\nsx $1;\n{line}\n")
    with pytest.raises(qcde.InputError) as caught:
        qcde.simulate(transmons, tmp_path / "bad.qasm")
    (mistake,) = caught.value.mistakes
    assert (mistake.file, mistake.line) == (str(tmp_path / "bad.qasm"), 4)
    assert words in mistake.message


def test_too_large_a_register_is_refused(tmp_path):
    (tmp_path / "qubits.csv").write_text(
        runs.QUBITS + "".join(f"q{k},{5000 + 70 * k},-300,9,9\n" for k in range(3, 30))
    )
    (tmp_path / "links.csv").write_text("c,d,J [MHz]\n" + "".join(f"q{k},q{k + 1},1\n" for k in range(29)))
    chain = runs.gate_set(tmp_path, runs.TRANSMONS, {"sx_q0": {"drive_q0": runs.hill(10, 12.5)}})
    with pytest.raises(qcde.InputError, match=r"with 19,683 states\. At most 16,384"):
        qcde.simulate(chain, "qubit[8] q; measure q;")
    assert qcde.simulate(chain, "sx $0; delay[20ns];", noise=False).qubits == ("q0", "q1")
