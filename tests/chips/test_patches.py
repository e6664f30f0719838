"""Which subsystems and tables a gate gets, on chips of several kinds, and the messages for bad gates."""

import numpy as np
import pytest

import qcde
from tests.chips.small import CHIP, write_chip
from tests.experiment.making import mistakes
from tests.paths import EXPERIMENTS

ATOMS = """\
[each.atom]
rows = [{ q = "a" }, { q = "b" }, { q = "c" }]
system.levels = { q = 3 }
system.hamiltonian = "plus_hc(laser/2*op(q,2,1))"
controls.laser = { iq = true, max = "4 MHz" }

[each.pair]
rows = [{ l = "a", r = "b", V = "40 MHz", T = "400 ns" }, { l = "b", r = "c", V = "30 MHz", T = "440 ns" }]
system.hamiltonian = "V*proj(l,2)*proj(r,2)"

[gates.cz]
each = "pair"
controls = ["laser[l]", "laser[r]"]
pulse = { duration = "T", samples = 10 }
target.gate = "CZ"
optimizer = { goal = 1e-6, prefer = "first" }
"""


def test_a_cnot_has_the_neighbours_of_both_ends_as_spectators():
    tables = qcde.load(EXPERIMENTS / "manila.toml").gate_tables("cx_q2_q1")
    assert tables["system"]["levels"] == {"q0": 3, "q1": 4, "q2": 4, "q3": 3}
    assert list(tables["controls"]) == ["drive_q1", "drive_q2", "cross_q2_q1"]
    assert list(tables["system"]["frequencies"]) == ["q1", "q2"]
    assert tables["target"]["others"] == {"q0": "spectator", "q3": "spectator"}
    assert "noise" not in tables and "J_q4_q3" not in tables["parameters"]


def test_a_frame_is_the_dressed_frequency_by_perturbation_theory():
    coupling = 1.8853
    detuning = 4962.356 - 4837.873
    zz = 2 * coupling**2 * (1 / (detuning + 345.284) - 1 / (detuning - 344.625))
    expected = 4962.356 + coupling**2 / detuning + zz / 2
    assert qcde.load(EXPERIMENTS / "manila.toml").frame("q0") == pytest.approx(1e6 * expected, abs=50)


def test_couplers_stay_in_their_ground_state_and_bring_the_qubits_beyond():
    chip = qcde.load(EXPERIMENTS / "tunable-couplers.toml")
    assert chip.qubits == ("q0", "q1", "q2")
    assert chip.gate_tables("sx_q0")["target"]["others"] == {"q1": "spectator", "k0": "ground"}
    assert chip.gate_tables("cz_q0_q1")["target"]["others"] == {"q2": "spectator", "k0": "ground", "k1": "ground"}
    assert not qcde.check(chip)["warnings"]


def test_a_chip_of_atoms_gets_its_gates_with_the_same_keys(tmp_path):
    (tmp_path / "atoms.toml").write_text(ATOMS)
    gates = qcde.optimize(tmp_path / "atoms.toml", seed=1, workers=1)
    assert gates.goal_reached
    assert [(row["name"], row["duration"]) for row in gates.gates] == [("cz_a_b", 400), ("cz_b_c", 440)]


def test_the_chain_of_spins_hops_as_its_table_says():
    model = qcde.load(EXPERIMENTS / "spin-chain.toml").problem.members[0].model
    static = sum(
        term.coefficient.evaluate({}) * term.operator.full()
        for term in model.hamiltonian
        if not term.coefficient.variables
    )
    single = 2 ** np.arange(6)[::-1]
    assert np.diag(static[np.ix_(single, single)], 1) == pytest.approx([1.0, 0.9, 1.1, 0.95, 1.05])


def test_the_files_own_terms_and_tables_go_to_the_patches_that_they_lie_in(chip):
    own = {
        "system.hamiltonian": "leak*plus_hc(drive_q0/2*adag(q2))",
        "parameters.leak": 0.01,
        "robust.vary.gain_q2": [0.99, 1.01],
        "gates.sx_q1.pulse.duration": "24 ns",
        "gates.flip": {"controls": ["drive_q2"], "target": {"gate": "X", "on": ["q2"]}, "noise": False},
    }
    loaded = qcde.load(chip, own)
    assert loaded.gates["sx_q0"].patch == ("q0", "q1", "q2")
    assert [loaded.experiment(name).problem.grid.duration for name in loaded.gates] == [20, 24, 20, 20]
    assert "robust" not in qcde.load(chip, {"robust.vary.gain_q2": [0.99, 1.01]}).gate_tables("sx_q0")
    assert len(loaded.experiment("flip").problem.members) == 2


@pytest.mark.parametrize(
    ("old", "new", "key", "line", "words"),
    [
        ('each = "qubit"', 'each = "qbit"', "gates.sx.each", 23, 'did you mean "qubit"'),
        ('["drive"]', '["driv"]', "gates.sx.controls", 24, 'there is no control "driv"'),
        ('"SX"', '"SXX"', "gates.sx.target.gate", 25, "SXX"),
        ('on = ["q"]', 'on = ["z"]', "gates.sx.target.on", 25, 'there is no subsystem "z"'),
        ("noise = false", "nois = false", "gates.sx.nois", 26, "unknown key"),
        ('"20 ns"', '"-20 ns"', "pulse.duration", 15, "above 0"),
        ('max = "60 MHz"', 'max = "60 MHx"', "each.qubit.controls.drive.max", 7, "MHx"),
        ("zz*n(c)", "zzz*n(c)", "each.link.system.hamiltonian", 12, "zzz"),
    ],
)
def test_a_mistake_in_a_gate_is_told_where_it_was_written(tmp_path, old, new, key, line, words):
    path = write_chip(tmp_path, CHIP.replace(old, new))
    first = mistakes(qcde.optimize, path, out=tmp_path / "run")[0]
    assert (first.file, first.key, first.line) == (str(path), key, line)
    assert words in first.message
    assert not (tmp_path / "run").exists()


def test_a_patch_past_the_limit_is_refused_before_anything_is_built(tmp_path):
    qubits = "q,f [MHz],gain,T1 [us],T2 [us]\n" + "".join(f"q{k},{5000 + k},1,50,50\n" for k in range(40))
    links = "c,d,zz [kHz]\n" + "".join(f"q0,q{k},10\n" for k in range(1, 40))
    (mistake,) = mistakes(qcde.check, write_chip(tmp_path, qubits=qubits, links=links))
    assert "patch of sx_q0" in mistake.message and "the limit is 2,048" in mistake.message


def test_decay_that_makes_a_patch_too_large_is_met_with_the_key_that_leaves_it_out():
    chip = qcde.load(EXPERIMENTS / "manila.toml", {"gates.cx.noise": True})
    (mistake,) = mistakes(chip.experiment, "cx_q2_q1")
    assert mistake.key == "gates.cx.noise" and "noise = false" in mistake.message
