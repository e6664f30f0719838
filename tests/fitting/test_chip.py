"""Fits on a chain of twelve transmons, whose whole space could not be built."""

import numpy as np
import pytest
from simulated_data import MHZ, csv

import qcde
from qcde.errors import InputError
from qcde.evaluation.reference.sequences import replay
from qcde.experiment.chips.loading import load_chip
from qcde.experiment.fit.loading import load_fit
from qcde.fitting import patches
from tests import commands

FREQUENCIES = [5000 + 110 * (k % 3) for k in range(12)]
CHIP = """
[each.qubit]
rows = "qubits.csv"
system.levels = { q = 3 }
system.hamiltonian = "f*n(q) + alpha*proj(q,2) + plus_hc(gain*drive/2*adag(q))"
controls.drive = { iq = true, max = "60 MHz", carrier = "q" }
noise.t2 = { q = "T2" }

[each.link]
rows = [LINKS]
system.hamiltonian = "J*plus_hc(adag(c)*a(d))"

[parameters]
alpha = "-330 MHz"

[pulse]
samples = 8

[gates.x]
each = "qubit"
controls = ["drive"]
pulse.duration = "32 ns"
target = { gate = "X", on = ["q"] }
noise = false
optimizer = { goal = 3e-4, prefer = "first" }

[fit.free]
f_q0 = ["4998 MHz", "5002 MHz"]
gain_q11 = [0.8, 1.2]

[[fit.data]]
file = "ramsey.csv"
initial = "0"
sequence = [{ gate = "RY(pi/2)" }, { duration = "wait" }, { gate = "RX(pi/2)" }]
measure = { p1 = "proj(q0,1)" }
shots = 100000

[[fit.data]]
file = "rabi.csv"
initial = "000000000000"
sequence = [{ duration = "length", set = { drive_q11 = "2 MHz" } }]
measure = { p1 = "proj(q11,1)" }
errors = { p1 = "error" }
""".replace("LINKS", ", ".join(f'{{ c = "q{k}", d = "q{k + 1}", J = "2 MHz" }}' for k in range(11)))

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def dressed_shift(detuning, coupling=2):
    """Of the lower of two coupled levels."""
    return (detuning - np.hypot(detuning, 2 * coupling)) / 2


@pytest.fixture
def chip(tmp_path, monkeypatch):
    """The first qubit has drifted up by 1.5 MHz, and the drive of the last is 5% strong."""
    monkeypatch.chdir(tmp_path)
    rows = "".join(f"q{k},{f},1,900\n" for k, f in enumerate(FREQUENCIES))
    (tmp_path / "qubits.csv").write_text("q,f [MHz],gain,T2 [us]\n" + rows)
    (tmp_path / "chip.toml").write_text(CHIP)
    wait = np.linspace(0, 1500, 21)
    detuning = 5001.5 + dressed_shift(108.5) - load_chip("chip.toml").frame("q0") / 1e6
    fringes = (1 + np.exp(-wait / 9e5) * np.sin(MHZ * detuning * wait)) / 2
    (tmp_path / "ramsey.csv").write_text(csv("wait [ns],p1", wait, fringes))
    rabi = np.sin(MHZ * 2.1 * wait / 2) ** 2
    (tmp_path / "rabi.csv").write_text(csv("length [ns],p1,error", wait, rabi, 0 * wait + 0.005))
    return tmp_path


def test_the_loop_from_data_to_pulses_closes(chip):
    quick = ("--no-report", "--workers", 1, "--seed", 1)
    printed = commands.qcde_json("fit", "chip.toml", "--out", "fit", *quick)
    values = {name: each["value"] for name, each in printed["values"].items()}
    assert values == {"f_q0": pytest.approx(5001.5, abs=1e-4), "gain_q11": pytest.approx(1.05, abs=3e-4)}
    assert printed["replay_agrees"] and not printed["warnings"]
    old, new = ((chip / "fit" / name).read_text().splitlines() for name in ("qubits.csv", "fitted-qubits.csv"))
    assert old == (chip / "qubits.csv").read_text().splitlines()
    assert [k for k in range(13) if old[k] != new[k]] == [1, 12]
    again = qcde.fit("fit/fitted.toml", seed=1, workers=1)
    assert {name: each.value for name, each in again.values.items()} == pytest.approx(values, abs=1e-5)
    assert float(again.experiment().parameters["f_q0"].split()[0]) == pytest.approx(5001.5, abs=1e-4)
    assert commands.qcde("report", "fit").exit_code == 0
    commands.qcde_json("optimize", "chip.toml", "--out", "old", "--only", "x_q1[01]", *quick)
    arguments = ("--out", "new", "--only", "x_q1[01]", "--start", "old", *quick)
    gates = commands.qcde_json("optimize", "fit/fitted.toml", *arguments)["gates"]
    assert {each["name"]: each["searched"] for each in gates if each["goal_reached"]} == {"x_q10": False, "x_q11": True}


def test_a_coupling_is_fitted_into_its_inline_row(chip):
    """With its neighbour excited, a qubit's frequency differs by the ZZ of the two."""
    energies = np.linalg.eigvalsh([[0, 2.4 * 2**0.5, 2.4 * 2**0.5], [2.4 * 2**0.5, -440, 0], [2.4 * 2**0.5, 0, -220]])
    excited = 5000 + energies[-1] + dressed_shift(110, 2.4)
    wait = np.linspace(0, 8000, 21)
    fringes = (1 + np.sin(MHZ * (excited - 5000) * wait)) / 2
    (chip / "ramsey.csv").write_text(csv("wait [ns],p1", wait, fringes))
    steps = [{"gate": "RY(pi/2)", "on": "q0"}, {"duration": "wait"}, {"gate": "RX(pi/2)", "on": "q0"}]
    data = {"file": "ramsey.csv", "initial": "01" + "0" * 10, "sequence": steps, "measure": {"p1": "proj(q0,1)"}}
    data |= {"carriers": {"q0": "5 GHz"}, "shots": 1000}
    changes = {"fit": {"free": {"J_q0_q1": ["1.5 MHz", "3 MHz"]}, "data": [data]}, "parameters.J_q1_q2": "0 MHz"}
    result = qcde.fit("chip.toml", changes | {"each.qubit.noise": None}, seed=1, workers=1)
    assert result.values["J_q0_q1"].value == pytest.approx(2.4, abs=1e-3)
    assert 'd = "q1", J = "2.4' in result.fitted_toml.replace("2.399", "2.4")


@pytest.mark.parametrize(("most", "tolerance"), [(0, 5e-4), (20, 1e-4)])
def test_decay_on_a_part_of_the_patch_is_that_on_all_of_it(chip, monkeypatch, most, tolerance):
    """With the spectators at rest, dephasing cannot pass an excitation to them, at the rate (2J/Δ)²/T2."""
    monkeypatch.setattr(patches, "_MOST_MIXED", most)
    data = load_fit("chip.toml", {"parameters.T2_q11": "3 us", "parameters.T2_q10": "3 us"}).problem.data[1]
    values = {"f_q0": 5000, "gain_q11": 1}
    assert patches.replayed(data, values) == pytest.approx(replay(data, values), abs=tolerance)


def test_a_neighbour_that_mixes_strongly_is_no_spectator(chip):
    near = load_fit("chip.toml", {"parameters.f_q1": "5008 MHz"}).problem.data[0]
    assert (len(near.spectators), (near.spectators == 0).sum()) == (27, 9)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"fit.free.f_q99": [1, 2]}, "fit.free.f_q99: is no parameter of the chip; did you mean"),
        ({"fit.data.0.initial": "0110"}, "a label gives one level for each of q0, or for each of the chip's 12"),
        ({"fit.data.0.on": "q12"}, '"q12" is not a subsystem of the chip'),
        ({"fit.data.0.measure.p1": "proj(q,1)"}, "names no subsystem of the chip"),
        ({"fit.data.0.measure.p1": "n(q1) + n(q4) + n(q7)"}, "the number of states in its patch"),
        ({"fit.data.0.carriers": {"q7": "5 GHz"}}, "carriers.q7: is no subsystem, transition or control"),
    ],
)
def test_a_mistake_is_named(chip, changes, message):
    with pytest.raises(InputError) as caught:
        load_fit("chip.toml", changes)
    assert message in str(caught.value)
