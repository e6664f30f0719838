"""LabOne Q, SeqC, QICK and Qibolab, each through its own compiler or reader."""

import json
import re

import numpy as np
import pytest
from scipy.linalg import expm

from qcde.errors import InputError
from tests.export.cases import PAIR, QUBIT, content, experiment, exported, other_warnings, random_samples
from tests.export.compilers import (
    PROBE,
    QICK_RATE,
    RUNNERS,
    compile_laboneq,
    compile_seqc,
    qick_board,
    run_qibolab,
    run_qick,
)
from tests.qubit import rz

every_format = pytest.mark.parametrize("format", RUNNERS)
ONE_BIT = 2**-14
PORTS = {"left": "xy0", "flux": "z", "right": "xy1"}
FLUX = """
[system]
levels = { p = 2, q = 2 }
hamiltonian = "flux * n(p) * n(q)"
[controls.flux]
max = "50 MHz"
[pulse]
[target]
gate = "CZ"
up_to = "local_z"
"""


def rate_of(format):
    return QICK_RATE / 1000 if format == "qick" else 2.0


def on_clock(format, text, samples=48, padding=0, changes=None, rate=None, **more):
    rate = rate or rate_of(format)
    grid = {"duration": f"{samples / rate} ns", "sample_rate": f"{rate} GS/s", "padding": f"{padding / rate} ns"}
    return experiment(text, {"pulse": grid} | (changes or {}), **more)


def evolution(drives, dt):
    """The qubit of `QUBIT` under factors of a†/2, in MHz."""
    u = np.eye(2)
    for drive in drives:
        u = expm(-2e-3j * np.pi * dt * np.array([[0, np.conj(drive) / 2], [drive / 2, 3]])) @ u
    return u


@every_format
def test_each_control_is_on_its_port_between_its_padding(format):
    pair = on_clock(format, PAIR, samples=112, padding=8)
    s = random_samples(pair)
    export = exported(format, pair, ports=PORTS)
    outputs = RUNNERS[format](export)
    expected = {"xy0": (s[0] - 1j * s[1]) / 40, "z": s[2] / 50, "xy1": (s[3] - 1j * s[4]) / 0.03}
    assert set(outputs) == set(expected)
    for port, output in outputs.items():
        assert output == pytest.approx(np.r_[np.pad(expected[port], 8), PROBE], abs=ONE_BIT)
    assert not other_warnings(export)


@every_format
@pytest.mark.parametrize("flip_q", [False, True])
def test_played_twice_it_is_the_corrected_gate_twice(format, flip_q):
    qubit, dt = on_clock(format, QUBIT), 1 / rate_of(format)
    i, q = samples = np.array([np.linspace(0, 25, 48), np.linspace(30, 5, 48)])
    export = exported(format, qubit, {"before": {"q": 0.4}, "after": {"q": -1.1}}, samples, flip_q=flip_q)
    (output,) = RUNNERS[format](export, times=2).values()
    seen = 80 * (output if flip_q else output.conj())
    gate = rz(-1.1) @ evolution(i + 1j * q, dt) @ rz(0.4)
    # Frames leave their total angle undone, which no measurement of the levels can see.
    actual, wanted = rz(2 * (0.4 - 1.1)) @ evolution(seen, dt), evolution(80 * PROBE, dt) @ gate @ gate
    assert np.abs(actual - wanted).max() < 1e-3


@every_format
def test_a_flux_gate_shifts_the_frames_of_its_qubits(format):
    corrections = {"before": {"p": 0, "q": 0}, "after": {"p": np.pi / 2, "q": -0.5}}
    export = exported(format, on_clock(format, FLUX), corrections)
    outputs = RUNNERS[format](export)
    if format == "seqc":
        assert any("drives p" in note and "incrementSinePhase(90.0)" in note for note in export.notes)
    else:
        assert [outputs["p"][-1], outputs["q"][-1]] == pytest.approx(0.25 * np.exp([0.5j * np.pi, -0.5j]), abs=1e-4)


@every_format
def test_full_scale_is_reached_but_not_passed(format):
    qubit = on_clock(format, QUBIT, changes={"controls.drive.full_scale": "40 MHz"})
    phases = np.linspace(0, np.pi, 48)
    samples = 40 * np.array([np.cos(phases), np.sin(phases)])
    (output,) = RUNNERS[format](exported(format, qubit, samples=samples)).values()
    assert output[:48] == pytest.approx(np.exp(-1j * phases), abs=ONE_BIT)
    with pytest.raises(InputError, match=r"controls.drive.full_scale"):
        exported(format, qubit, samples=1.001 * samples)


@every_format
def test_users_text_stays_text(format):
    text = 'coding: utf-7 +AAo- x\n}\r*/ """ \u2028\x1b[2J Ω ' + "\\ " * 100
    qubit = on_clock(format, QUBIT.replace("drive", "wave"), changes={"description": text}, name="7 " + text)
    export = exported(format, qubit)
    i, q = random_samples(qubit)
    assert RUNNERS[format](export)["wave"][:48] == pytest.approx((i - 1j * q) / 80, abs=ONE_BIT)
    assert content(export).isascii()


@every_format
def test_padding_of_half_a_sample_is_left_to_the_user(format):
    export = exported(format, on_clock(format, QUBIT, padding=0.5))
    assert "It is NOT in the export" in export.warnings[0]
    assert len(RUNNERS[format](export)["drive"]) == 48 + len(PROBE)


@pytest.mark.parametrize("samples", [7, 33])
def test_laboneq_plays_any_length_back_to_back(samples):
    qubit = on_clock("laboneq", QUBIT, samples)
    i, q = random_samples(qubit)
    output = RUNNERS["laboneq"](exported("laboneq", qubit), times=2)["drive"]
    assert output[: 2 * samples] == pytest.approx(np.tile(i - 1j * q, 2) / 80, abs=ONE_BIT)


@pytest.mark.filterwarnings("ignore:The .warn. method is deprecated")
def test_qick_takes_a_sample_a_clock_cycle_for_a_generator_with_interpolation():
    qubit = on_clock("qick", QUBIT, samples=14, rate=0.43008)
    i, q = random_samples(qubit)
    generator = {"type": "axis_sg_int4_v2", "samps_per_clk": 1, "f_fabric": 430.08, "maxv_scale": 0.9}
    export = exported("qick", qubit)
    output = run_qick(export, board=qick_board(**generator))["drive"]
    assert output == pytest.approx(np.r_[0.9 * (i - 1j * q) / 80, PROBE], abs=ONE_BIT)
    assert any("interpolation" in note for note in export.notes)
    with pytest.raises(InputError, match="at least 3 samples"):
        exported("qick", on_clock("qick", QUBIT, samples=2, rate=0.43008))


def test_an_hdawg_plays_any_rate_that_its_clock_can_be_set_to():
    export = exported("seqc", on_clock("seqc", QUBIT, rate=1.2), device="HDAWG")
    assert "an HDAWG at 1.2 GS/s" in " ".join(export.notes)
    assert len(compile_seqc(content(export), "HDAWG")) == 48


def test_qibolabs_emulator_plays_the_gate_between_its_own_pulses():
    from qibolab import Acquisition, Custom, Pulse, PulseSequence
    from qibolab._core.components.configs import AcquisitionConfig
    from qibolab._core.instruments.emulator.hamiltonians import Qubit
    from qibolab.instruments.emulator import DriveEmulatorConfig, EmulatorController, HamiltonianConfig

    qubit = on_clock("qibolab", QUBIT, samples=20, rate=1.0)
    i, q = samples = np.array([np.linspace(0, 20, 20), np.linspace(20, 5, 20)])
    corrections = {"before": {"q": 0.4}, "after": {"q": -1.1}}
    export = exported("qibolab", qubit, corrections, samples, device="emulator", ports={"drive": "0/drive"})
    configs = {
        "hamiltonian": HamiltonianConfig(transmon_levels=2, qubits={0: Qubit(frequency=2.003e9)}),
        "0/drive": DriveEmulatorConfig(frequency=2e9, rabi_frequency=80e6),
        "0/acquisition": AcquisitionConfig(delay=0, smearing=0),
    }
    own = [("0/drive", Pulse(duration=20, amplitude=0.15, envelope=Custom(i_=np.ones(20), q_=np.zeros(20))))]
    gate = list(PulseSequence.load(json.loads(content(export))["sequence"]))
    sequence = PulseSequence(own + gate + own) | PulseSequence([("0/acquisition", Acquisition(duration=1))])
    state = EmulatorController(address="")._evolve((0, sequence.align_to_delays()), configs, {})[0]
    native = evolution(np.full(20, 12), 1)
    wanted = native @ rz(-1.1) @ evolution(i + 1j * q, 1) @ rz(0.4) @ native
    assert abs(state[1, 0]) ** 2 == pytest.approx(abs(wanted[1, 0]) ** 2, abs=0.02)


def test_qibolab_for_quantum_machines_has_no_delay_and_no_shift_before_a_pulse():
    pair = on_clock("qibolab", PAIR, samples=40, padding=4)
    corrections = {"before": {"p": 0.1, "q": 0.2}, "after": {"p": -0.3, "q": 0.4}}
    export = exported("qibolab", pair, corrections, device="QM")
    steps = json.loads(content(export))["sequence"]
    assert [step["kind"] for port, step in steps if port == "left"] == ["pulse", "virtualz"]
    plain = run_qibolab(exported("qibolab", pair, corrections), times=2)
    for port, output in run_qibolab(export, times=2).items():
        assert output == pytest.approx(plain[port])


@pytest.mark.parametrize(("format", "samples"), [("seqc", 40), ("qick", 32), ("qick", 50)])
def test_a_length_that_would_be_padded_is_refused_with_one_that_fits(format, samples):
    with pytest.raises(InputError, match=r"pulse.duration: .*steps of 16") as refusal:
        exported(format, on_clock(format, QUBIT, samples))
    advice = {f"pulse.{key}": value for key, value in re.findall(r'(\w+) = "(.*?)"', str(refusal.value))}
    length = len(RUNNERS[format](exported(format, experiment(QUBIT, advice)))["drive"]) - len(PROBE)
    assert samples < length <= samples + 16


@pytest.mark.parametrize("format", ["laboneq", "seqc"])
def test_zurich_needs_its_own_rate_or_hold(format):
    slow = experiment(QUBIT)
    with pytest.raises(InputError, match=r"pulse.sample_rate: .*2 or 2.4 GS/s.*--hold"):
        exported(format, slow)
    i, q = random_samples(slow)
    output = RUNNERS[format](exported(format, slow, hold=True))["drive"]
    assert output[:32] == pytest.approx(np.repeat(i - 1j * q, 2) / 80, abs=ONE_BIT)


@pytest.mark.parametrize(("instrument", "rate"), [("SHFSG", 2.0), ("HDAWG", 2.4)])
def test_seqc_holds_the_waves_that_laboneq_uploads(instrument, rate):
    qubit = on_clock("seqc", QUBIT, rate=rate)
    _, compiled = compile_laboneq(exported("laboneq", qubit), instrument=instrument)
    waves = compiled.scheduled_experiment.artifacts.waves
    i, q = (next(wave.samples for name, wave in waves.items() if name.endswith(end)) for end in ("_i.wave", "_q.wave"))
    ours = compile_seqc(content(exported("seqc", qubit)), instrument)
    assert ours == pytest.approx((i + 1j * q)[:48], abs=ONE_BIT)


@pytest.mark.parametrize("device", ["SHFQC", "HDAWG"])
def test_seqc_compiles_with_its_shifts_for_each_device(device):
    corrections = {"before": {"p": 0.1, "q": 0.2}, "after": {"p": -0.3, "q": 0.4}}
    export = exported("seqc", on_clock("seqc", PAIR), corrections, device=device.lower())
    assert [len(compile_seqc(part, device)) for part in export.parts.values()] == [48] * 3
    assert export.parts["left"].count(b"\nincrementSinePhase") == {"SHFQC": 2, "HDAWG": 4}[device]


def test_seqc_refuses_what_its_device_cannot_play():
    with pytest.raises(InputError, match=r"--device: .*HDAWG"):
        exported("seqc", on_clock("seqc", QUBIT), device="UHFQA")
    with pytest.raises(InputError, match=r"pulse.sample_rate: seqc plays 2 GS/s"):
        exported("seqc", on_clock("seqc", QUBIT, rate=2.4), device="SHFSG8")
    with pytest.raises(InputError, match=r"pulse.duration: .*at most 98,304"):
        exported("seqc", on_clock("seqc", QUBIT, samples=49, rate=2 / 2048), hold=True)


@pytest.mark.parametrize(
    ("changes", "message"), [({"f_fabric": 430.08}, 'sample_rate = "6881.28 MS/s"'), ({"maxlen": 32}, "no room")]
)
def test_qick_refuses_a_board_that_would_play_something_else(changes, message):
    with pytest.raises(ValueError, match=message):
        run_qick(exported("qick", on_clock("qick", QUBIT)), board=qick_board(**changes))


def test_qibolab_takes_its_own_channel_names_and_counts_every_sample():
    count = next(n for n in range(1, 500) if int(n / 1.8 * 1.8) < n)
    qubit = on_clock("qibolab", QUBIT, samples=count, rate=1.8)
    outputs = run_qibolab(exported("qibolab", qubit, ports={"drive": "0/drive"}), rate=1.8)
    assert len(outputs["0/drive"]) == count + len(PROBE)
