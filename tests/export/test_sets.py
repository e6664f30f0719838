"""One file for a gate set: played on the whole chip, and read by the software of each format."""

import json
import re
from functools import reduce

import numpy as np
import pytest

import qcde
from qcde.export import Export
from tests.commands import qcde as command
from tests.export.compilers import compile_laboneq, module_of, qick_board
from tests.export.readers import READERS
from tests.player import Calibrations, Device, Line, gate_infidelity
from tests.qubit import rz

pytestmark = pytest.mark.filterwarnings("ignore:.*(did not reach its goal|depends on the truncation)")

# IBM's published calibration of ibm_manila, in MHz.
QUBITS = {
    "q0": (4962.356, -344.625),
    "q1": (4837.873, -345.284),
    "q2": (5037.297, -342.551),
    "q3": (4950.965, -343.578),
    "q4": (5065.178, -342.108),
}
LINKS = {("q0", "q1"): 1.8853, ("q2", "q1"): 1.9047, ("q2", "q3"): 1.9739, ("q4", "q3"): 1.9396}
CHIP = """
[each.qubit]
rows = [{qubits}]
system.levels = {{ q = 3 }}
system.hamiltonian = "f*n(q) + alpha/2*n(q)*(n(q) - 1) + plus_hc(drive/2*adag(q))"
controls.drive = {{ iq = true, max = "60 MHz", full_scale = "150 MHz", carrier = "q", zero_ends = true }}
[each.link]
rows = [{links}]
system.hamiltonian = "J*plus_hc(adag(c)*a(d)) + plus_hc(cross/2*adag(c))"
controls.cross = {{ iq = true, max = "100 MHz", full_scale = "150 MHz", carrier = "d", zero_ends = true }}
[pulse]
sample_rate = "1 GS/s"
[gates.sx]
each = "qubit"
controls = ["drive"]
pulse.duration = "32 ns"
target = {{ gate = "SX", on = ["q"] }}
optimizer.goal = 2e-5
"""
ANY_CX = """
[gates.cx]
each = "link"
controls = ["cross", "drive[d]"]
pulse.duration = "48 ns"
target = { gate = "CNOT", on = ["c", "d"] }
optimizer.goal = 0.45
optimizer.max_evaluations = 200
optimizer.prefer = "first"
"""
SX = np.array([[1, -1j], [-1j, 1]]) / np.sqrt(2)


def gate_set(folder, names, more=""):
    qubits = [f'{{ q = "{q}", f = "{QUBITS[q][0]} MHz", alpha = "{QUBITS[q][1]} MHz" }}' for q in names]
    links = [f'{{ c = "{c}", d = "{d}", J = "{j} MHz" }}' for (c, d), j in LINKS.items() if {c, d} <= set(names)]
    (folder / "chip.toml").write_text(CHIP.format(qubits=", ".join(qubits), links=", ".join(links)) + more)
    return qcde.optimize(folder / "chip.toml", out=folder / "run", seed=1, workers=1, report=False)


def whole_chip(names=tuple(QUBITS)):
    device = Device(dict.fromkeys(names, 3))
    links = {link: j for link, j in LINKS.items() if set(link) <= set(names)}
    n = device.n
    terms = [f * n(q) + alpha / 2 * (n(q) @ n(q) - n(q)) for q, (f, alpha) in QUBITS.items() if q in names]
    hops = [j * device.adag(c) @ device.adag(d).T for (c, d), j in links.items()]
    device.hamiltonian = (sum(terms) + sum(hop + hop.T for hop in hops)) / 1000
    device.lines = {f"drive_{q}_frame": Line(0.075 * device.adag(q)) for q in names}
    device.lines |= {f"cross_{c}_{d}_frame": Line(0.075 * device.adag(c)) for c, d in links}
    return device


def error_on_chip(device, calibrations, circuit, ideal):
    """The mean infidelity of a few random states, and the time at the end."""
    tracks, end = calibrations.run(circuit)
    inside = device.computational()
    start = np.random.default_rng(0).normal(size=(32, 2, 2)) @ [1, 1j]
    start /= np.linalg.norm(start, axis=0)
    states = np.eye(len(device.dressed))[:, inside] @ start
    final = device.in_frames(
        device.play(tracks, end, states, 0.5), {q: tracks[f"drive_{q}_frame"] for q in QUBITS}, end
    )
    return 1 - np.mean(np.abs(np.sum((ideal @ start).conj() * final[inside], axis=0)) ** 2), end


def on(**gates):
    return reduce(np.kron, [gates.get(q, np.eye(2)) for q in QUBITS])


@pytest.fixture(scope="module")
def manila(tmp_path_factory):
    (path,) = qcde.export_pulses(gate_set(tmp_path_factory.mktemp("manila"), list(QUBITS)), "openpulse")
    return Calibrations(path.read_text(), 1.0)


@pytest.fixture(scope="module")
def pair(tmp_path_factory):
    return gate_set(tmp_path_factory.mktemp("pair"), ["q0", "q1"], ANY_CX)


@pytest.mark.parametrize(
    ("circuit", "ideal", "duration", "bound"),
    [
        *(([("sx", [k])], on(**{q: SX}), 32, 5e-5) for k, q in enumerate(QUBITS)),
        ([("sx", [k]) for k in range(5)], on(**dict.fromkeys(QUBITS, SX)), 32, 1e-4),
        (
            [("delay", [2], 3.37), ("sx", [2]), ("rz", [2], 0.7), ("rz", [1], -2.0), ("delay", [2], 1.1), ("sx", [2])],
            on(q1=rz(-2.0), q2=SX @ rz(0.7) @ SX),
            68.47,
            2.5e-4,
        ),
    ],
    ids=[*QUBITS, "all at once", "after delays and virtual Zs"],
)
def test_the_file_plays_its_gates_on_the_whole_chip(manila, circuit, ideal, duration, bound):
    """The bounds are the gates' goals and the ZZ of four idle links, (ζT)²/16 with ζ/2π near 50 kHz."""
    error, end = error_on_chip(whole_chip(), manila, circuit, ideal)
    assert end == pytest.approx(duration)
    assert error < bound


def exported(pair, format, folder, **options):
    paths = qcde.export_pulses(pair, format, folder, **options)
    parts = {path.name.split(".")[0].removeprefix("pulses").strip("-"): path.read_bytes() for path in paths}
    return Export("", parts if len(parts) > 1 else dict.fromkeys([""], *parts.values()), [], [])


@pytest.fixture(scope="module")
def cx(pair, tmp_path_factory):
    """By control, what a CX puts out in the OpenPulse file, and the phase that it leaves."""
    export = exported(pair, "openpulse", tmp_path_factory.mktemp("cx"))
    tracks, _ = Calibrations(export.parts[""].decode(), 1.0).run([("cx", [0, 1])])
    return {name.removesuffix("_frame"): track for name, track in tracks.items()}


def assert_same(cx, name, before, waveform, after):
    assert np.exp(1j * (before + after)) == pytest.approx(np.exp(1j * cx[name].phase), abs=1e-7)
    assert np.exp(1j * before) * waveform == pytest.approx(cx[name].plays[0][1], abs=1e-7)


def test_a_cnot_scores_what_was_claimed_at_any_time_and_after_any_virtual_z(pair, tmp_path):
    calibrations = Calibrations(exported(pair, "openpulse", tmp_path).parts[""].decode(), 1.0)
    before = [("rz", [0], 0.9), ("rz", [1], -2.2), ("delay", [0, 1], 7.13)]
    device = whole_chip(["q0", "q1"])
    inside = device.computational()

    def in_frames(states, tracks, time):
        return device.in_frames(states, {q: tracks[f"drive_{q}_frame"] for q in device.levels}, time)

    states = in_frames(np.eye(9)[:, inside], *calibrations.run(before)).conj()
    tracks, end = calibrations.run([*before, ("cx", [0, 1])])
    gate = in_frames(device.play(tracks, end, states, start=7.13), tracks, end)[inside]
    assert gate_infidelity(gate, np.eye(4)[[0, 1, 3, 2]]) == pytest.approx(pair["cx_q0_q1"].infidelity, abs=1e-6)


def test_rz_shifts_every_frame_at_its_qubits_frequency(pair, tmp_path):
    calibrations = Calibrations(exported(pair, "openpulse", tmp_path, qubits=[7, 3]).parts[""].decode(), 1.0)
    tracks, _ = calibrations.run([("rz", [3], 0.3)])
    phases = {name: track.phase for name, track in tracks.items()}
    assert phases == {"drive_q0_frame": 0, "drive_q1_frame": 0.3, "cross_q0_q1_frame": 0.3}
    assert tracks["cross_q0_q1_frame"].frequency == pytest.approx(pair.frames["q1"] / 1e9, rel=1e-14)
    assert set(calibrations.gates) == {("sx", (7,)), ("sx", (3,)), ("cx", (7, 3)), ("rz", (7,)), ("rz", (3,))}


def test_two_tones_may_share_a_port(pair, tmp_path):
    text = exported(pair, "openpulse", tmp_path, ports={"drive_q0": "xy", "cross_q0_q1": "xy"}).parts[""].decode()
    assert (text.count("port xy;"), text.count("newframe(xy,")) == (1, 2)


def test_quil_expands_a_circuit(pair, cx, tmp_path):
    from quil.program import Program

    text = exported(pair, "quil", tmp_path).parts[""].decode()
    body = [
        each.to_quil() for each in Program.parse(text + "RZ(0.5) 1\ncx 0 1\n").expand_calibrations().body_instructions
    ]
    assert set(body[:2]) == {'SHIFT-PHASE 1 "drive_q1" 0.5', 'SHIFT-PHASE 0 "cross_q0_q1" 0.5'}
    shifts = [float(line.split()[-1]) for line in body[2:] if line.startswith('SHIFT-PHASE 0 "cross')]
    assert sum(shifts) == pytest.approx(cx["cross_q0_q1"].phase)
    assert sum("PULSE" in line for line in body) == 2


def test_qua_loads_the_configuration_and_plays_each_gate(pair, cx, tmp_path):
    content = json.loads(exported(pair, "qua", tmp_path).parts[""])
    assert content["rz"] == {"q0": {"drive_q0": 1}, "q1": {"drive_q1": 1, "cross_q0_q1": 1}}
    one = json.dumps(content | {"program": content["programs"]["cx_q0_q1"]})
    events = READERS["qua"](Export("", {"": one}, [], []))
    assert_same(cx, "cross_q0_q1", *(value for _, value in events["cross_q0_q1"]))


def test_qblox_assembles_a_program_for_each_line_in_step(pair, cx, tmp_path):
    events = READERS["qblox"](exported(pair, "qblox", tmp_path))
    for own in events.values():
        assert sum(len(value) if kind == "play" else value for kind, value in own if kind != "shift") == 32 + 32 + 48
    assert_same(cx, "drive_q1", *(value for _, value in events["drive_q1"][-3:]))


def test_laboneq_compiles_a_circuit(pair, cx, tmp_path):
    from laboneq.simple import OutputSimulator

    def circuit(gates, experiment, signals):
        gates.rz(experiment, "q1", 0.5, signals)
        gates.play(experiment, signals, "cx_q0_q1")

    setup, compiled = compile_laboneq(exported(pair, "laboneq", tmp_path, hold=True), circuit=circuit)
    channel = setup.logical_signal_groups["q"].logical_signals["cross_q0_q1"].physical_channel
    output = OutputSimulator(compiled).get_snippet(channel, 0, 1e-6).wave.conj()
    assert output[:96:2] == pytest.approx(np.exp(0.5j) * cx["cross_q0_q1"].plays[0][1], abs=1e-4)


def test_seqc_compiles_a_function_for_each_gate(pair, tmp_path):
    from zhinst.core import compile_seqc

    for program in exported(pair, "seqc", tmp_path, hold=True).parts.values():
        assert not compile_seqc(program.decode(), "SHFSG8", "", 0)[1]["messages"]
        assert re.findall(r"void (\w+)", program.decode()) == ["play_sx_q0", "play_sx_q1", "play_cx_q0_q1"]


def test_qick_keeps_the_phases_between_gates(pair, cx, tmp_path):
    from qick.asm_v2 import QickProgramV2

    gates = module_of(exported(pair, "qick", tmp_path))
    program = QickProgramV2(qick_board(type="axis_sg_int4_v2", samps_per_clk=1, f_fabric=1000.0))
    channels = {name: k for k, name in enumerate(cx)}
    for channel in channels.values():
        program.declare_gen(ch=channel, nqz=1)
    phases = gates.play(program, channels, dict.fromkeys(cx, 100.0), gates.rz("q1", 0.5), "cx_q0_q1")
    assert np.exp(1j * np.radians(phases["cross_q0_q1"])) == pytest.approx(np.exp(1j * (0.5 + cx["drive_q1"].phase)))
    assert list(program.envelopes[channels["drive_q1"]]["envs"]) == ["cx_q0_q1_drive_q1"]


def test_qibolab_loads_a_sequence_for_each_gate(pair, cx, tmp_path):
    from qibolab import PulseSequence

    content = json.loads(exported(pair, "qibolab", tmp_path).parts[""])
    before, play, after = PulseSequence.load(content["sequences"]["cx_q0_q1"]).channel("cross_q0_q1")
    assert_same(cx, "cross_q0_q1", before.phase, [1, 1j] @ play.envelopes(1.0), after.phase)


def test_npz_holds_the_arrays_of_each_gate(pair, tmp_path):
    arrays = np.load(qcde.export_pulses(pair, "npz", tmp_path)[0])
    assert arrays["gates"].tolist() == ["sx_q0", "sx_q1", "cx_q0_q1"]
    assert np.array_equal(arrays["cx_q0_q1/drive_q1"], pair["cx_q0_q1"].pulses["drive_q1"])


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["bruker"], "holds one gate, and this run is a gate set; export the folder of each, such as sx_q0"),
        (["quil", "--gate", "G"], "--gate: has no meaning for a gate set"),
        (["quil", "--out", "RUN/gates.json"], "is a part of the run"),
        (["quil", "--out", "RUN/sx_q0/pulses.csv"], "is a part of the run"),
    ],
)
def test_what_a_set_cannot_be_written_as_is_refused(pair, flags, message):
    outcome = command("export", pair.folder, "--format", *(flag.replace("RUN", str(pair.folder)) for flag in flags))
    assert outcome.exit_code == 2
    assert message in " ".join(outcome.stderr.split())
