"""What is particular to a format, and the corrections that no frame can simply follow."""

import io
import json

import jcamp
import numpy as np
import openpulse
import pytest
from quil.program import Program
from scipy.linalg import expm

from qcde.errors import InputError
from qcde.experiment.loading import load, with_overrides
from qcde.export import FORMATS
from tests.export.cases import PAIR, QUBIT, content, experiment, exported, known, other_warnings, random_samples
from tests.export.readers import READERS
from tests.paths import EXPERIMENTS

EXCHANGE = """
[system]
levels = { p = 2, q = 2 }
hamiltonian = "coupling * plus_hc(adag(p) * a(q))"
[controls.coupling]
max = "20 MHz"
[pulse]
duration = "16 ns"
samples = 16
[target]
gate = "ISWAP"
up_to = "local_z"
"""
CORRECTIONS = {"before": {"p": 0.25, "q": 0.5}, "after": {"p": 1.0, "q": -2.0}}


@pytest.mark.parametrize(
    ("format", "example"),
    [
        ("openpulse", "transmon-x"),
        ("quil", "transmon-x"),
        ("qua", "transmon-hadamard"),
        ("qblox", "transmon-hadamard"),
        ("pulser", "rydberg-bell"),
        ("bruker", "nmr-band-inversion"),
        ("npz", "ising-cnot"),
    ],
)
def test_each_format_has_an_example_that_needs_no_flags(format, example):
    loaded = load(EXPERIMENTS / f"{example}.toml")
    export = exported(format, loaded, samples=np.zeros_like(random_samples(loaded)))
    assert not other_warnings(export)
    assert any("Convention" in note for note in export.notes)


@pytest.mark.parametrize(
    ("format", "changes", "message"),
    [
        *((f, {"pulse.sample_rate": "2 GS/s"}, "pulse.sample_rate: .*has 2 GS/s") for f in ("qua", "qblox", "pulser")),
        *((f, {"pulse.sample_rate": "0.5 GS/s"}, "pulse.sample_rate: .*--hold") for f in ("qua", "qblox", "pulser")),
        ("qua", {"pulse.duration": "12 ns"}, "pulse.duration: .*4 ns more"),
        ("qua", {"pulse.duration": "18 ns"}, "pulse.duration: .*steps of 4 ns.*2 ns more"),
        ("qblox", {"pulse.duration": "3 ns"}, "pulse.duration: .*from 4"),
        ("qblox", {"pulse.duration": "8193 ns"}, "pulse.duration: .*8,192"),
    ],
)
def test_a_pulse_that_does_not_fit_is_refused_by_key(format, changes, message):
    with pytest.raises(InputError, match=message):
        exported(format, experiment(QUBIT, changes))


@pytest.mark.parametrize("format", ["quil", "qua", "qblox", "pulser"])
def test_a_format_with_a_clock_needs_units(format):
    with pytest.raises(InputError, match=r"pulse.duration: .*no unit"):
        exported(format, known("ising-cnot")[0])


@pytest.mark.parametrize(
    ("format", "options", "message"),
    [
        ("qill", {}, '--format: .*did you mean "quil"'),
        ("quil", {"hold": True}, "--hold: has no meaning for quil"),
        ("quil", {"carriers": {"drive": "5.1"}}, "--carrier: .*unit"),
        ("quil", {"carriers": {"drive": "5 ns"}}, "--carrier: .*different kinds"),
        ("quil", {"qubits": [1, 2]}, "--qubits"),
        ("openpulse", {"gate": "measure"}, "--gate: .*meaning of its own"),
    ],
)
def test_bad_options_are_refused_by_flag(format, options, message):
    with pytest.raises(InputError, match=message):
        exported(format, experiment(QUBIT), **options)


@pytest.mark.parametrize("format", ["qua", "qblox"])
def test_hold_repeats_each_sample_and_says_so(format):
    slow = experiment(QUBIT, {"pulse.sample_rate": "250 MS/s"})
    i, q = random_samples(slow)
    export = exported(format, slow, hold=True)
    assert READERS[format](export)["drive"][0][1] == pytest.approx(np.repeat(i - 1j * q, 4) / 80)
    assert any("written 4 times" in note for note in export.notes)


def test_openpulse_takes_the_gate_qubits_and_carrier():
    export = exported("openpulse", experiment(PAIR), gate="cx", qubits=[4, 2], carriers={"left": "5.1GHz"})
    _, calibration, gate = openpulse.parse(content(export).decode()).statements
    assert (gate.name.name, [qubit.name for qubit in gate.qubits]) == ("cx", ["$4", "$2"])
    assert [frame.init_expression.arguments[1].value for frame in calibration.body[3:6]] == [5.1e9, 0, 5e9]


def test_quil_takes_the_gate_qubits_carrier_and_rate():
    pair = experiment(PAIR, {"pulse.sample_rate": "2.4 GS/s"})
    export = exported("quil", pair, gate="CNOT", qubits=[4, 2], carriers={"right": "4800 MHz"})
    program = Program.parse(content(export).decode() + "CNOT 4 2\n")
    frames = {frame.to_quil(): values for frame, values in program.frames.get_all_frames().items()}
    assert set(frames) == {'4 "left"', '4 2 "flux"', '2 "right"'}
    values = [frames['2 "right"'][key]._0.evaluate({}, {}) for key in ("INITIAL-FREQUENCY", "SAMPLE-RATE")]
    assert values == [4.8e9, 2.4e9]
    assert sum("PULSE" in each.to_quil() for each in program.expand_calibrations().body_instructions) == 3


def test_a_correction_before_a_swap_passes_to_the_other_qubit():
    """No frame can turn a qubit before an exchange, but iSWAP·Z₁ = Z₂·iSWAP."""
    export = exported("quil", experiment(EXCHANGE), CORRECTIONS)
    events = READERS["quil"](export)
    assert (events["p"], events["q"]) == ([("shift", 1.5)], [("shift", -1.75)])
    (warning,) = other_warnings(export)
    assert "only while the frames are in phase" in warning


def test_a_correction_that_no_frame_can_stand_for_is_left_to_the_user():
    export = exported("quil", experiment(EXCHANGE, {"target.gate": "SQRT_ISWAP"}), CORRECTIONS)
    events = READERS["quil"](export)
    assert (events["p"], events["q"]) == ([("shift", 1.0)], [("shift", -2.0)])
    assert "RZ(0.25) on p before the pulse is NOT in the export" in export.warnings[0]
    assert b"RZ(0.25)" in content(export)


@pytest.mark.parametrize("format", [each for each in FORMATS if each != "csv"])
def test_one_qubit_gates_are_noted_in_the_file(format):
    one, odd = [["1.0+0j", "0j"], ["0j", "1.0+0j"]], [["0.6+0j", "0+0.8j"], ["0+0.8j", "0.6+0j"]]
    corrections = {"before": {"p": one, "q": odd}, "after": {"p": one, "q": one}}
    roles = {"amplitude": "coupling"} if format == "pulser" else {}
    changes = {"target.up_to": "local_gates"}
    if format in ("laboneq", "seqc", "qick"):
        changes |= {"pulse.duration": "24 ns", "pulse.samples": 48}
    export = exported(format, experiment(EXCHANGE, changes), corrections, **roles)
    assert f"Apply to q before the pulse the one-qubit gate {json.dumps(odd)}." in export.notes
    assert "one-qubit gates" in export.warnings[0]
    assert "0.8j".encode("utf-32-le" if format == "npz" else "ascii") in content(export)


def read_shape(data):
    shape = jcamp.read(io.StringIO(data.decode()))
    assert shape["npoints"] == len(shape["x"])
    assert 0 <= shape["x"].min() <= shape["x"].max() <= 100
    assert 0 <= shape["y"].min() <= shape["y"].max() < 360
    return shape["x"] / 100 * np.exp(1j * np.radians(shape["y"]))


@pytest.mark.parametrize("sign", [1, -1])
def test_bruker_holds_amplitude_and_phase_and_prints_duration_and_power(sign):
    robust, (i, q), _ = known("robust-x")
    export = exported("bruker", robust, samples=np.array([i, q]), flip_q=sign < 0)
    assert 10 * read_shape(content(export)) == pytest.approx(i + sign * 1j * q, abs=1e-13)
    assert "pulse length to 250 us" in " ".join(export.notes)
    assert "100% is 10 kHz" in " ".join(export.notes)


def test_bruker_writes_a_file_a_control_with_the_corrections_noted():
    pair = experiment(PAIR, {"description": "a\n##END=\n1, 2"})
    samples = random_samples(pair)
    samples[:2, 0] = 1, -1e-20
    export = exported("bruker", pair, CORRECTIONS, samples, ports={"left": "proton"})
    assert list(export.parts) == ["proton", "flux", "right"]
    assert 40 * read_shape(export.parts["proton"]) == pytest.approx(samples[0] + 1j * samples[1])
    assert 50 * read_shape(export.parts["flux"]) == pytest.approx(samples[2])
    assert export.parts["right"].count(b"##END") == 1
    assert b"RZ(-2.0) on q" in export.parts["right"]
    assert ["padding" in export.warnings[0], "flux is written as an RF" in export.warnings[1]] == [True, True]


def test_npz_keeps_physical_units_and_loads_without_pickle():
    pair = experiment(PAIR.replace("flux", "edges"))
    s = random_samples(pair)
    arrays = dict(np.load(io.BytesIO(content(exported("npz", pair, CORRECTIONS))), allow_pickle=False))
    assert arrays["controls"].tolist() == ["left", "edges_2", "right"]
    assert np.array_equal(arrays["left"], s[0] + 1j * s[1])
    assert np.array_equal(arrays["edges_2"], s[2])
    assert arrays["edges"].tolist() == list(range(21))
    assert (arrays["time_unit"], arrays["padding"], arrays["units"].tolist()) == (
        "ns",
        16,
        ["MHz", "MHz", "GHz"],
    )
    assert (arrays["z_before"].tolist(), arrays["z_after"].tolist()) == ([0.25, 0.5], [1, -2])
    assert json.loads(str(arrays["corrections"])) == CORRECTIONS
    flipped = np.load(io.BytesIO(content(exported("npz", pair, flip_q=True))))
    assert np.array_equal(flipped["left"], s[0] - 1j * s[1])


@pytest.mark.parametrize("format", ["quil", "bruker", "npz"])
def test_a_port_that_is_not_used_draws_a_warning(format):
    (warning,) = other_warnings(exported(format, experiment(QUBIT), ports={"q": "rf"}))
    assert "given for q is not used" in warning


@pytest.mark.parametrize("format", ["qua", "qblox", "pulser", "bruker"])
def test_padding_that_a_format_cannot_carry_is_stated(format):
    export = exported(format, experiment(QUBIT, {"pulse.padding": "0.5 ns"}))
    assert "0.5 ns of padding on each side. It is NOT in the export" in export.warnings[0]
    assert b"0.5 ns of padding" in content(export)


def test_openpulse_counts_padding_without_units_in_samples():
    plain = with_overrides(known("ising-cnot")[0], {"pulse.padding": 0.15})
    delay = openpulse.parse(content(exported("openpulse", plain)).decode()).statements[2].body[1].duration
    assert (delay.value, delay.unit.name) == (3, "dt")


def test_a_cross_resonance_gate_plays_both_tones_in_the_targets_frame():
    """With the frames' total angles made up for, it scores as the pulse does with its corrections."""
    hamiltonian = "delta * n(p) + flux * plus_hc(adag(p) * a(q)) + plus_hc(left/2 * adag(p) + right/2 * adag(q))"
    changes = {"system.hamiltonian": hamiltonian, "parameters.delta": "9 MHz", "pulse.padding": "0 ns"}
    pair = experiment(PAIR, changes)
    export = exported("quil", pair, CORRECTIONS)
    events = READERS["quil"](export)
    assert not other_warnings(export)

    def evolution(left, flux, right):
        p, q, u = np.kron([[0, 0], [1, 0]], np.eye(2)), np.kron(np.eye(2), [[0, 0], [1, 0]]), np.eye(4)
        for x, g, y in zip(left, flux, right, strict=True):
            half = 4.5 * p @ p.T + g * p @ q.T + x / 2 * p + y / 2 * q
            u = expm(-2e-3j * np.pi * (half + half.conj().T)) @ u
        return u

    def rz(p, q):
        return np.diag(np.kron(np.exp([-0.5j * p, 0.5j * p]), np.exp([-0.5j * q, 0.5j * q])))

    def seen(port, scale):
        (_, before), (_, waveform), _ = events[port]
        return scale * (np.exp(1j * before) * waveform).conj()

    total = {port: sum(value for kind, value in each if kind == "shift") for port, each in events.items()}
    assert total["left"] == total["right"]
    total["p"] += 2e-3 * np.pi * 9 * 20  # its frame turns with it, 9 MHz above that of the tones
    played = rz(total["p"], total["right"]) @ evolution(seen("left", 40), 50 * events["flux"][0][1], seen("right", 30))
    s = random_samples(pair)
    scored = rz(1.0, -2.0) @ evolution(s[0] + 1j * s[1], s[2], 1000 * (s[3] + 1j * s[4])) @ rz(0.25, 0.5)
    cnot = np.eye(4)[[0, 1, 3, 2]]
    assert abs(np.vdot(cnot, played)) == pytest.approx(abs(np.vdot(cnot, scored)), rel=1e-12)


def test_quil_without_frames_joins_the_platforms_own():
    export = exported("quil", experiment(QUBIT), ports={"drive": "Transmon-0_charge_tx"}, gate="G", no_frames=True)
    assert not Program.parse(content(export).decode()).frames.get_keys()
    platform = 'DEFFRAME 0 "Transmon-0_charge_tx":\n    SAMPLE-RATE: 1000000000.0\n'
    program = Program.parse(platform + content(export).decode() + "G 0\n")
    (played,) = (each._0 for each in program.expand_calibrations().body_instructions if "PULSE" in each.to_quil())
    assert [played.frame] == program.frames.get_keys()


def test_quil_warns_of_durations_that_rigetti_cannot_align():
    export = exported("quil", experiment(QUBIT, {"pulse.duration": "18 ns", "pulse.padding": "2.5 ns"}))
    duration, padding = other_warnings(export)
    assert "add 2 ns to pulse.duration" in duration
    assert "add 1.5 ns to pulse.padding" in padding
    assert not other_warnings(exported("quil", experiment(QUBIT, {"pulse.duration": "20 ns", "pulse.padding": "4 ns"})))


def test_qblox_makes_up_for_the_nco_only_when_asked():
    pair = experiment(PAIR)
    s = 0.9 * random_samples(pair)
    assert any("1/sqrt(2)" in note and "--nco" in note for note in exported("qblox", pair).notes)
    events = READERS["qblox"](exported("qblox", pair, samples=s, nco=True))
    assert np.sqrt(0.5) * events["left"][1][1] == pytest.approx((s[0] - 1j * s[1]) / 40)
    assert events["flux"][1][1] == pytest.approx(s[2] / 50)
    s[0, 3], s[1, 3] = 30, 0
    with pytest.raises(InputError, match=r"controls.left.max: .*28.284 MHz"):
        exported("qblox", pair, samples=s, nco=True)
