"""Randomized benchmarking, against closed forms and against `simulate` on the circuits that it writes."""

import csv
import math

import numpy as np
import pytest

import qcde
from qcde.simulation.decays import Decay
from tests.simulation import runs

FEW = {"lengths": [1, 2, 3, 5], "sequences": 3}
T1 = 3000
T2 = 2000
DECAY = {f"noise.{kind}.{qubit}": f"{time} ns" for kind, time in (("t1", T1), ("t2", T2)) for qubit in "ab"}


def error_of_decay(time, qubits):
    """The average gate infidelity of idling, which to first order is that of any gate of this length."""
    process = ((1 + 2 * math.exp(-time / T2) + math.exp(-time / T1)) / 4) ** qubits
    return (1 - process) / (1 + 0.5**qubits)


def survival_of(simulation, on):
    places = [simulation.measured.index(name) for name in on]
    return sum(value for label, value in simulation.measurements.items() if all(label[k] == "0" for k in places))


def test_decay_of_one_qubit_agrees_with_the_closed_form(exact):
    found = qcde.benchmark(exact, "a", DECAY, interleave="sx")
    assert found.gates_per_clifford == {"sx": 1}  # of the 24, four need none and four need two
    assert found.error_per_clifford == pytest.approx(error_of_decay(20, 1), abs=3 * found.error_per_clifford_error)
    assert found.error_per_gate == pytest.approx(error_of_decay(20, 1), abs=3 * found.error_per_gate_error)
    assert max(found.error_per_clifford_error, found.error_per_gate_error) < 0.05 * found.error_per_gate
    assert found.leakage_per_clifford < 1e-9


def test_decay_of_two_qubits_agrees_with_the_closed_form(exact):
    found = qcde.benchmark(exact, "a,b", DECAY, interleave="cz")
    assert found.gates_per_clifford["cz"] == 1.5
    assert found.error_per_gate == pytest.approx(error_of_decay(50, 2), abs=3 * found.error_per_gate_error)
    assert found.error_per_gate_error < 0.12 * found.error_per_gate


def test_a_sequence_that_has_long_decayed_stays_so(exact):
    found = qcde.benchmark(exact, "a", {"noise.t2.a": "50 ns"}, lengths=[1, 2, 4, 400], sequences=3)
    assert found.decays["standard"].survival[:, -1] == pytest.approx(0.5, abs=1e-4)


def test_loss_is_leakage_at_its_rate(exact):
    found = qcde.benchmark(exact, "a", {"noise.loss": ["sqrt(rate)*n(a)"], "parameters.rate": "0.5 /us"}, sequences=8)
    assert found.leakage_per_clifford == pytest.approx(0.5e-3 * 20 / 2, rel=0.1)


def test_a_zz_shows_only_beside_a_running_neighbour(tmp_path):
    coupled = runs.exact(tmp_path, {"parameters.zz": "0.4 MHz"})
    options = {"lengths": [1, 4, 16, 64], "sequences": 6}
    alone, together = (qcde.benchmark(coupled, "a", simultaneous=flag, **options) for flag in (False, True))
    assert not alone.neighbours
    assert list(together.summary["neighbours"]) == ["b"]
    assert together.error_per_clifford > 1e-5
    assert not np.allclose(alone.decays["standard"].survival, together.decays["standard"].survival, atol=1e-3)


@pytest.mark.parametrize(("on", "simultaneous"), [("a,b", False), ("b", True)])
def test_the_written_circuits_are_those_that_were_simulated(tmp_path, on, simultaneous):
    coupled = runs.exact(tmp_path, {"parameters.zz": "0.5 MHz"})
    interleave = "sx_b"
    qcde.benchmark(
        coupled, on, DECAY, simultaneous=simultaneous, interleave=interleave, circuits=tmp_path / "rb", **FEW
    )
    with (tmp_path / "rb" / "predicted.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert len(rows) == len(list((tmp_path / "rb").glob("*.qasm"))) == 24
    for row in rows[11::12]:
        played = qcde.simulate(coupled, tmp_path / "rb" / row["file"], DECAY)
        assert played.ideal_probabilities["00"] == pytest.approx(1)
        assert 1 - survival_of(played, on.split(",")) == pytest.approx(1 - float(row["survival"]), rel=5e-3)


def test_a_pulse_with_leakage_and_crosstalk_is_reused_exactly(transmons):
    *_, circuit = qcde.benchmark(transmons, "q0", noise=False, **FEW).circuits()
    played = qcde.simulate(transmons, circuit.text, noise=False)
    assert circuit.survival == pytest.approx(played.measurements["0"], abs=1e-7)
    assert circuit.leakage == pytest.approx(played.leakage, rel=0.1)
    assert circuit.survival < 1 - 1e-5


def test_the_laboratorys_decay_is_fitted_beside_the_prediction(exact, tmp_path):
    random = np.random.default_rng(0)
    rows = [
        f"standard-{length:04}-{sequence:02}.qasm;{random.binomial(4000, 0.47 + 0.45 * 0.98**length) / 4000}"
        for sequence in range(12)
        for length in (1, 10, 30, 60, 120, 250)
    ]
    (tmp_path / "lab.csv").write_text("\n".join(["file;measured", *rows]))
    found = qcde.benchmark(exact, "a", measured=tmp_path / "lab.csv", report=tmp_path / "rb.html", **FEW)
    measured = found.summary["measured"]
    assert measured["error_per_clifford"] == pytest.approx(0.01, abs=3 * measured["error_per_clifford_error"])
    assert "Measured error per Clifford" in (tmp_path / "rb.html").read_text()
    (tmp_path / "lab.csv").write_text("\n".join(["file;measured", *rows[1:]]))
    with pytest.raises(qcde.InputError, match=r"no row for standard-0001-00\.qasm"):
        qcde.benchmark(exact, "a", measured=tmp_path / "lab.csv")


def test_the_fit_finds_the_rates_of_wood_and_gambettas_model():
    lengths = np.array([1, 3, 10, 30, 100, 300])
    leak = 2e-3
    seep = 5e-3
    leakage = leak / (leak + seep) * (1 - (1 - leak - seep) ** lengths)
    survival = (1 - leakage) / 4 + 0.75 * 0.99**lengths
    decay = Decay.fitted(4, lengths, np.tile(survival, (3, 1)), np.tile(leakage, (3, 1)), offset=None)
    assert decay.leakage_per_clifford.value == pytest.approx(leak, rel=1e-5)
    assert decay.error_per_clifford.value == pytest.approx(1 - (3 * 0.99 + 1 - leak) / 4, rel=1e-5)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"on": "q9"}, 'no qubit "q9"'),
        ({"on": None}, "is missing"),
        ({"on": "q0,q0"}, "two different"),
        ({"on": "q1,q2"}, "cannot make every Clifford operation on q1 and q2"),
        ({"on": "q0", "interleave": "cx"}, "needs one of sx_q0"),
        ({"on": "q0", "interleave": "sx(("}, "needs a gate such as"),
        ({"on": "q0", "lengths": [1, 2, 2, 3]}, "at least 4 different"),
        ({"on": "q0", "overrides": {"pulse.duration": "9 ns"}}, "played as they are"),
    ],
)
def test_refusals(transmons, options, words):
    with pytest.raises(qcde.InputError) as caught:
        qcde.benchmark(transmons, **options)
    assert words in str(caught.value)
