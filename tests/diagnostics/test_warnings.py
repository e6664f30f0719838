import numpy as np
import pytest

from qcde.diagnostics.symmetry import symmetry_floor
from qcde.diagnostics.warnings import warnings_before
from qcde.experiment.loading import load
from qcde.physics.probe import Probe
from qcde.physics.truncation import truncated_subsystems
from tests.devices import device
from tests.paths import CONVENTIONS, SINGLE_GATES, experiment_path

ONE, TWO = {"q": 2}, {"p": 2, "q": 2}
SEPARATE = "x*X(p) + Z(p) + y*X(q) + Z(q)"
GLOBAL = "Z(p)*Z(q) + x*(X(p) + X(q)) + y*(Y(p) + Y(q))"
EXCHANGE = "x*n(p) + y*n(q) + plus_hc(adag(p)*a(q))"
BELL = {"00": 1, "11": 1}


def warnings_of(*arguments, **tables):
    return warnings_before(device(*arguments, **tables).problem)


def probe_of(experiment):
    return Probe(experiment.problem, experiment.problem.members[0])


@pytest.mark.parametrize("path", [*SINGLE_GATES, *CONVENTIONS.glob("*.toml")], ids=lambda p: p.stem)
def test_no_example_draws_a_warning(path):
    assert warnings_before(load(path).problem) == []


@pytest.mark.parametrize(
    ("levels", "hamiltonian", "target", "cause"),
    [
        (ONE, "(x + y)*Z(q)", {"gate": "X"}, "conserves n(q)"),
        (ONE, "(x + y)*Z(q)", {"gate": "H", "up_to": "local_z"}, "conserves n(q)"),
        (ONE, "(x + y)*X(q)", {"gate": "H"}, "conserves X(q)"),
        (ONE, "(x + y)*(X(q) + 2*Z(q))", {"gate": "Y"}, "has a symmetry"),
        (TWO, EXCHANGE, {"gate": "CNOT"}, "the number of excitations"),
        (TWO, "x*X(p)*X(q) + y*Z(p)", {"initial": "00", "final": "01"}, "parity"),
        (TWO, GLOBAL, {"gate": "CNOT"}, "exchange of p and q"),
        (TWO, GLOBAL, {"gate": "CNOT", "up_to": "local_z"}, "exchange of p and q"),
        (TWO, SEPARATE, {"gate": "CZ", "up_to": "local_z"}, "no term couples p to q"),
        (TWO, SEPARATE, {"gate": "SWAP", "up_to": "local_gates"}, "no term couples p to q"),
        (TWO, SEPARATE, {"gate": "CNOT", "subspace": ["00", "11", "10", "01"]}, "no term couples p to q"),
        (TWO, SEPARATE, {"gate": "perfect_entangler"}, "no term couples p to q"),
        (TWO, SEPARATE, {"initial": "00", "final": BELL}, "no term couples p to q"),
        ({"p": 2, "q": 2, "r": 2}, f"{GLOBAL} + Z(r)", {"gate": "CCZ"}, "no term couples p, q to r"),
        ({"c": 1000}, "x*n(c) + y*plus_hc(adag(c)**2)", {"initial": "0", "final": "1"}, "parity"),
        (ONE, "0.02*(x*X(q) + y*Y(q))", {"gate": "X"}, "cannot be reached in this time"),
    ],
)
def test_an_unreachable_target_is_told_with_its_cause(levels, hamiltonian, target, cause):
    (warning,) = warnings_of(levels, hamiltonian, target, "xy")
    assert cause in warning


@pytest.mark.parametrize(
    ("levels", "hamiltonian", "target"),
    [
        (ONE, "(x + y)*X(q)", {"gate": "H", "up_to": "local_z"}),
        (ONE, "(x + y)*X(q)", {"gate": "RY(1)", "up_to": "local_z"}),
        (ONE, "(x + y)*(X(q) + Z(q))", {"gate": [[0.7071, 0.7071], [0.7071, -0.7071]]}),
        (ONE, "(x + y)*Z(q) + exp(-(t - 3)**2 / 0.5) * 3*X(q)", {"gate": "X"}),
        (TWO, EXCHANGE, {"gate": "ISWAP"}),
        (TWO, EXCHANGE, {"gate": "perfect_entangler"}),
        (TWO, "(x + y)*Z(p)*Z(q)", {"gate": "CNOT", "up_to": "local_gates"}),
        (TWO, GLOBAL, {"gate": "CZ"}),
        (TWO, SEPARATE, {"gate": "X", "subspace": ["01", "10"]}),
        (TWO, SEPARATE, {"gate": "H", "on": ["p"], "others": {"q": "spectator"}}),
        (TWO, SEPARATE, {"initial": BELL, "final": {"01": 1, "10": 1}}),
    ],
)
def test_what_corrections_or_local_gates_can_do_draws_no_warning(levels, hamiltonian, target):
    assert warnings_of(levels, hamiltonian, target, "xy") == []


@pytest.mark.parametrize(
    ("levels", "hamiltonian", "target", "floor"),
    [
        (ONE, "x*Z(q)", {"gate": "X"}, 2 / 3),
        (ONE, "x*Z(q)", {"gate": "RX(1)"}, 2 / 3 * np.sin(0.5) ** 2),
        (ONE, "x*Z(q)", {"initial": "0", "final": [1, 1]}, 1 / 2),
        (TWO, "x*Z(p)*Z(q) + Z(p) + 3*Z(q)*t", {"gate": "CNOT"}, 1 - (4 + 2**2) / 20),
        # Two copies of one block: U ⊗ 1 overlaps with CZ by |2·U₀₀| at most.
        (TWO, "x*X(p) + Z(p)", {"gate": "CZ"}, 1 - (4 + 2**2) / 20),
    ],
)
def test_the_floor_is_the_closed_form(levels, hamiltonian, target, floor):
    assert symmetry_floor(probe_of(device(levels, hamiltonian, target))) == pytest.approx(floor, abs=1e-9)


def test_only_strong_noise_can_stand_in_for_a_control():
    reset = {"initial": "1", "final": "0"}
    assert warnings_of(ONE, "x*Z(q)", reset, noise={"t1": {"q": 2}}) == []
    assert "conserves n(q)" in warnings_of(ONE, "x*Z(q)", reset, noise={"t1": {"q": 1e5}})[0]


def test_a_symmetry_is_found_beside_a_thermal_mode():
    path = experiment_path("thermal")
    assert "conserves X(i1)" in warnings_before(load(path, {"target.gate": "CZ"}).problem)[0]


def test_a_warning_about_one_member_names_it():
    ensemble = {"parameters": {"g": 1}, "robust": {"vary": {"g": [0, 1]}}}
    (warning,) = warnings_of(TWO, f"{SEPARATE} + g*Z(p)*Z(q)", {"gate": "CZ"}, "xy", **ensemble)
    assert warning.startswith("For the member with g = 0: ")


@pytest.mark.parametrize(
    ("term", "reason"),
    [
        ("0*y*n(q)", "no term"),
        ("y", "global phase"),
        ("y*plus_hc(op(q,2,3))", "states that the pulse can reach"),
    ],
)
def test_a_control_with_no_effect_is_named(term, reason):
    (warning,) = warnings_of({"q": 4}, f"x*plus_hc(op(q,0,1)) + {term}", {"gate": "X"}, "xy")
    assert warning.startswith("controls.y has no effect")
    assert reason in warning


def test_an_unused_quadrature_is_named():
    (warning,) = warnings_of(ONE, "real(x)*X(q)", {"gate": "X"}, {"x": {"iq": True, "max": 1}})
    assert warning.startswith("The Q part of controls.x")


def test_a_control_that_acts_only_through_noise_has_an_effect():
    assert warnings_of(ONE, "Z(q)", {"initial": "1", "final": "0"}, noise={"collapse": ["x*a(q)"]}) == []


@pytest.mark.parametrize(
    ("name", "oscillators"),
    [
        ("transmon-x", ["q"]),
        ("cavity-fock", ["c"]),
        ("thermal", ["mode"]),
        ("transmon-ccz", []),
        ("filtered-cz", []),
        ("rydberg-c2z", []),
        ("loss", []),
    ],
)
def test_only_a_ladder_that_can_be_climbed_counts_as_truncated(name, oscillators):
    assert list(truncated_subsystems(load(experiment_path(name)).problem)) == oscillators


@pytest.mark.parametrize("levels", [3, 4, 9])
def test_a_spin_is_not_truncated(levels):
    spin = device({"s": levels}, "x*Jx(s) + Jz(s)**2", {"initial": "0", "final": "1"})
    assert truncated_subsystems(spin.problem) == {}
