"""What the four formats for signal generators have in common."""

import numpy as np
import pytest
from scipy.linalg import expm

from qcde.errors import InputError
from tests.export.cases import PAIR, QUBIT, content, experiment, exported, known, other_warnings, random_samples
from tests.export.readers import READERS
from tests.qubit import rz

pytestmark = pytest.mark.parametrize("format", READERS)

RAISING = np.array([[0, 0], [1, 0]])
N = np.diag([0, 1])
MHZ = 2e-3 * np.pi
PORTS = {"left": "xy0", "flux": "z", "right": "xy1"}


def evolution(drives):
    """The qubit of `QUBIT` under factors of a†/2, in MHz."""
    u = np.eye(2)
    for drive in drives:
        term = drive / 2 * RAISING
        u = expm(-1j * MHZ * (3 * N + term + term.conj().T)) @ u
    return u


def played(events):
    """The complex amplitude that leaves a port, with its frame's phase."""
    phase, output = 0.0, []
    for kind, value in events:
        if kind == "shift":
            phase += value
        elif kind == "play":
            output += list(np.exp(1j * phase) * value)
    return np.array(output)


def test_each_control_is_on_its_port_as_a_share_of_full_scale(format):
    pair = experiment(PAIR)
    s = random_samples(pair)
    events = READERS[format](exported(format, pair, ports=PORTS))
    expected = {"xy0": (s[0] - 1j * s[1]) / 40, "z": s[2] / 50, "xy1": (s[3] - 1j * s[4]) / 0.03}
    assert set(events) == set(expected)
    for port, (before, (_, waveform), after) in events.items():
        assert before == after == ("delay", pytest.approx(16))
        assert waveform == pytest.approx(expected[port], rel=0, abs=3e-16)


@pytest.mark.parametrize("flip_q", [False, True])
@pytest.mark.parametrize("operator", ["adag", "a"])
def test_the_frame_shifts_are_the_corrections(format, flip_q, operator):
    """Played twice and followed by a probe, the file gives the corrected gate twice and then the probe."""
    qubit = experiment(QUBIT.replace("adag", operator))
    i, q = random_samples(qubit)
    export = exported(format, qubit, {"before": {"q": 0.4}, "after": {"q": -1.1}}, flip_q=flip_q)
    (events,) = READERS[format](export).values()
    probe = np.full(5, 0.3)
    output = 80 * played([*events, *events, ("play", probe)])
    # The wiring under which the samples are the scored ones.
    seen = output if flip_q == (operator == "adag") else output.conj()
    gate = rz(-1.1) @ evolution(i + 1j * q if operator == "adag" else i - 1j * q) @ rz(0.4)
    # Frames leave their total angle undone, which no measurement of the levels can see.
    actual, wanted = rz(2 * (0.4 - 1.1)) @ evolution(seen), evolution(80 * probe) @ gate @ gate
    assert np.abs(actual - wanted).max() < 1e-7


def test_the_sign_of_q_suits_a_carrier_that_turns_forward(format):
    """In the laboratory frame, with no rotating-wave approximation."""
    qubit = experiment(QUBIT)
    i, q = samples = np.array([np.linspace(0, 25, 16), np.linspace(30, 5, 16)])
    (events,) = READERS[format](exported(format, qubit, samples=samples)).values()
    w, steps = 2 * np.pi * 5, 200
    times = (np.arange(16 * steps) + 0.5) / steps
    voltage = (80 * MHZ * played(events).repeat(steps) * np.exp(1j * w * times)).real
    energies, states = np.linalg.eigh((w + 3 * MHZ) * N + voltage[:, None, None] * (RAISING + RAISING.T))
    u = np.eye(2)
    for energy, basis in zip(energies, states, strict=True):
        u = basis * np.exp(-1j * energy / steps) @ basis.T @ u
    assert np.abs(u - evolution(i + 1j * q)).max() < 5e-3
    assert np.abs(u - evolution(i - 1j * q)).max() > 0.1


def test_each_qubits_correction_goes_to_its_own_drive(format):
    pair = experiment(PAIR, {"target.on": ["q", "p"]})
    corrections = {"before": {"p": 0.1, "q": 0.2}, "after": {"p": 0.3, "q": 0.4}}
    events = READERS[format](exported(format, pair, corrections, ports=PORTS))
    assert [events["xy0"][0][1], events["xy1"][0][1]] == pytest.approx([0.1, 0.2], abs=1e-8)
    assert [events["xy0"][-1][1], events["xy1"][-1][1]] == pytest.approx([0.3, 0.4], abs=1e-8)
    assert [kind for kind, _ in events["z"]] == ["delay", "play", "delay"]


def test_a_flux_gate_shifts_the_frames_of_its_qubits(format):
    """The frames turn with the dressed qubits, and the model's does not."""
    cz, samples, _ = known("filtered-cz")
    corrections = {"before": {"q1": 0, "q2": 0}, "after": {"q1": np.pi / 2, "q2": -np.pi / 2}}
    export = exported(format, cz, corrections, samples, ports={"flux": "z", "q1": "xy1", "q2": "xy2"})
    events = READERS[format](export)
    assert played(events["z"]) == pytest.approx(samples[0] / 600, rel=1e-15)
    low, high = np.linalg.eigvalsh([[0, 15], [15, 700]])
    g = 15 * np.sqrt(2)
    zz = np.linalg.eigvalsh([[-250, g, 0], [g, 700, g], [0, g, 1150]])[1] - 700
    shifts = np.array([np.pi / 2, -np.pi / 2]) - MHZ * 44 * (np.array([high, low]) + zz / 2)
    if format == "qblox":
        steps = round(shifts[1] / (2 * np.pi) % 1 * 1e9)
        assert any("q2" in note and f"set_ph_delta {steps}" in note for note in export.notes)
    else:
        ((_, first), (_, second)) = events["xy1"] + events["xy2"]
        assert np.exp([1j * first, 1j * second]) == pytest.approx(np.exp(1j * shifts))
    assert any("H does not show which frame the instrument has for q1" in note for note in export.notes)
    is_carried = events["z"][0] == ("delay", pytest.approx(2))
    assert is_carried == (format in ("openpulse", "quil"))
    assert any("2 ns of padding" in warning for warning in export.warnings) != is_carried


def test_padding_at_an_idle_other_than_zero_is_played(format):
    changes = {"controls.flux.idle": "-10 MHz", "pulse.padding": "2 ns"}
    ((kind, waveform),) = READERS[format](exported(format, experiment(PAIR, changes), ports=PORTS))["z"]
    assert (kind, len(waveform)) == ("play", 24)
    assert waveform[[0, 1, -2, -1]] == pytest.approx([-0.2] * 4)
    export = exported(format, experiment(PAIR, changes | {"pulse.padding": "2.5 ns"}), ports=PORTS)
    assert [(kind, len(waveform)) for kind, waveform in READERS[format](export)["z"]] == [("play", 20)]
    assert "2.5 ns of padding on each side. It is NOT in the export" in export.warnings[0]


def test_full_scale_is_reached_but_not_passed(format):
    qubit = experiment(QUBIT, {"controls.drive.max": "49 MHz", "controls.drive.full_scale": "49 MHz"})
    samples = np.array([[49.0, -49.0] * 8, [0.0] * 16])
    (events,) = READERS[format](exported(format, qubit, samples=samples)).values()
    assert played(events).tolist() == [1, -1] * 8
    with pytest.raises(InputError, match=r"controls.drive.full_scale: .*49.049 MHz"):
        exported(format, qubit, samples=1.001 * samples)


def test_users_text_stays_text(format):
    text = "x\n}\r*/ stop {\u2028\"'); HALT \\\n\x1b[2J ##END= Ω"
    qubit = experiment(QUBIT.replace("drive", "Ω").replace(".Ω", '."Ω"'), {"description": text}, name="7 " + text)
    export = exported(format, qubit)
    i, q = random_samples(qubit)
    (events,) = READERS[format](export).values()
    assert played(events) == pytest.approx((i - 1j * q) / 80)
    assert content(export).isascii()
    assert b"\x1b" not in content(export)


@pytest.mark.parametrize("name", ["reset", "HALT", "port", "pi", "d0", "drive"])
def test_any_name_of_an_experiment_gives_a_file_that_reads(format, name):
    assert len(READERS[format](exported(format, experiment(QUBIT, name=name)))) == 1


@pytest.mark.parametrize(
    ("ports", "message"),
    [
        ({"left": "a; b"}, "ASCII letters"),
        ({"left": "../a"}, "ASCII letters"),
        ({"left": "x", "right": "x"}, "used twice"),
        ({"lift": "x"}, "one of left, flux, right"),
    ],
)
def test_bad_ports_are_refused(format, ports, message):
    with pytest.raises(InputError, match=f"--port: .*{message}"):
        exported(format, experiment(PAIR), ports=ports)


def test_the_other_sign_of_q_draws_a_warning(format):
    reversed_q = experiment(QUBIT.replace("adag", "a"))
    (warning,) = other_warnings(exported(format, reversed_q))
    assert "--flip-q" in warning
    assert not other_warnings(exported(format, reversed_q, flip_q=True))
    assert not other_warnings(exported(format, experiment(QUBIT)))
