"""Families of gates, scored at values of their own by plain matrix exponentials."""

import json
import re
from functools import reduce
from pathlib import Path

import numpy as np
import pytest
from scipy.linalg import expm

import qcde
from tests import commands
from tests.paths import EXPERIMENTS, ROOT
from tests.qubit import QUBIT, rz, write_qubit

MHZ = 2e-3 * np.pi
X = np.array([[0, 1], [1, 0]])
ROTATION = QUBIT.replace('"X"', '"RX(angle)"') + "\n[parameters]\nangle = 1\n\n[family]\nangle = [-1, 3]\n"


def evolution(drift, raising, drive, dt):
    steps = [expm(-1j * dt * (drift + (u * raising + np.conj(u) * raising.T) / 2)) for u in drive]
    return reduce(lambda total, step: step @ total, steps)


def infidelity(block, gate):
    size = len(gate)
    return 1 - (np.vdot(block, block).real + abs(np.vdot(gate, block)) ** 2) / (size * (size + 1))


def transmon_infidelity(drive, angle, alpha=-220):
    n = np.arange(5)
    whole = evolution(np.diag(alpha * MHZ / 2 * n * (n - 1)), np.diag(np.sqrt(n[1:]), -1), MHZ * drive, 0.5)
    return infidelity(whole[:2, :2], expm(-0.5j * angle * X))


def test_the_manual_gives_rotations_that_hold_between_the_replays(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page = (ROOT / "docs" / "families.md").read_text(encoding="utf-8")
    for line in re.search(r"```sh\n(.*?)```", page, re.DOTALL)[1].splitlines():
        outcome = commands.qcde(*line.split()[1:])
        assert outcome.exit_code == 0, outcome.stderr
    (written,) = Path("rx").glob("pulses-*.csv")
    _, _, i, q = np.loadtxt(written, delimiter=",", skiprows=1).T
    printed = float(re.search(r"Infidelity\s+(\S+?),", outcome.stdout)[1])
    assert transmon_infidelity(i + 1j * q, 0.7) == pytest.approx(printed, rel=1e-2)
    assert "The family along angle" in Path("rx/report.html").read_text(encoding="utf-8")

    result = qcde.open_run("rx")
    assert np.array_equal(result.at().samples, result.samples)
    for angle in np.linspace(0, 3.1416, 23):
        drive = result.at(angle=angle).pulses["drive"]
        assert transmon_infidelity(drive, angle) < 1e-6
        assert abs(drive).max() <= 120 and drive[0] == drive[-1] == 0
    family = result.summary["family"]
    replayed = {each["parameters"]["angle"] for each in family["replays"]}
    assert replayed & set(family["nodes"]["angle"]) == {0, 3.1416}
    worst = family["worst"]["parameters"]["angle"]
    assert result.infidelity == pytest.approx(
        transmon_infidelity(result.at(angle=worst).pulses["drive"], worst), rel=1e-4
    )
    exec(re.search(r"```python\n(.*?)```", page, re.DOTALL)[1], {})


def test_a_controlled_phase_comes_with_corrections_that_make_it():
    result = qcde.optimize(qcde.load(EXPERIMENTS / "cphase-family.toml", {"family.angle": [2, 3.1416]}), seed=1)
    assert result.goal_reached
    up = np.diag([0, 1], -1)
    unblocked = np.diag([1, 1, 0])
    raising = np.kron(up, unblocked) + np.kron(unblocked, up)
    for angle in np.linspace(2, 3.1416, 12):
        pulse = result.at(angle=angle)
        block = evolution(0, raising, pulse.pulses["laser"], 8.5 / 60)[np.ix_([0, 1, 3, 4], [0, 1, 3, 4])]
        before, after = (np.kron(*map(rz, pulse.corrections[when].values())) for when in ("before", "after"))
        assert infidelity(after @ block @ before, np.diag([1, 1, 1, np.exp(1j * angle)])) < 1e-6
        assert abs(pulse.pulses["laser"]).max() <= 1


def test_two_parameters_of_which_one_is_in_the_hamiltonian():
    ranges = {"family.alpha": ["-0.24 GHz", "-210 MHz"], "family.angle": [1, 2]}
    result = qcde.optimize(qcde.load(EXPERIMENTS / "rx-family.toml", ranges), seed=1)
    assert result.goal_reached
    for angle, alpha in [(1, -240), (1.37, -233), (2, -212.5)]:
        assert transmon_infidelity(result.at(angle=angle, alpha=f"{alpha} MHz").pulses["drive"], angle, alpha) < 1e-6


def test_a_range_beyond_the_bounds_is_said_to_break_where_the_area_runs_out(qubit):
    # 10 MHz for 20 ns turn by 0.4π at most.
    path = write_qubit(qubit.parent, text=ROTATION.replace("50 MHz", "10 MHz").replace("1e-10", "1e-5"))
    summary = commands.qcde_json("optimize", path, "--no-report", "--seed", 1, exit_code=3)
    assert summary["infidelity"] == pytest.approx(2 / 3 * np.sin((3 - 0.4 * np.pi) / 2) ** 2, rel=1e-6)
    (advice,) = summary["advice"]
    assert float(re.search(r"breaks at angle from (\S+) to 3\b", advice)[1]) == pytest.approx(0.4 * np.pi, abs=0.02)
    assert "lengthen the pulse" in advice


def test_a_family_that_is_cut_short_claims_nothing_and_resumes(qubit):
    experiment = qcde.load(write_qubit(qubit.parent, text=ROTATION), {"optimizer.max_evaluations": 2})
    assert qcde.optimize(experiment, out="run", seed=1, report=False).goal_reached is False
    result = qcde.resume("run", {"optimizer.max_evaluations": None}, report=False)
    assert result.goal_reached
    assert qcde.resume("run", report=False).summary["family"] == result.summary["family"]
    turned = result.at(angle=-0.3).pulses["drive"].sum() * 2 * MHZ
    assert np.exp(1j * turned) == pytest.approx(np.exp(-0.3j), abs=1e-4)

    for values, message in [({"angle": 3.1}, "outside the family"), ({"angel": 1}, 'did you mean "angle"')]:
        with pytest.raises(qcde.InputError, match=message):
            result.at(**values)
    summary = json.loads(Path("run/result.json").read_text())
    summary["family"]["checksum"] = "0"
    Path("run/result.json").write_text(json.dumps(summary))
    with pytest.raises(qcde.InputError, match="is not the family"):
        qcde.open_run("run")


@pytest.mark.parametrize(
    ("changes", "key", "message"),
    [
        ({"family.angle": [2, 3]}, "family.angle", "does not hold parameters.angle"),
        ({"family.angle": [3, 0]}, "family.angle", "lower value first"),
        ({"family.angle": 3}, "family.angle", "lowest and its highest"),
        ({"family.angel": [0, 1]}, "family.angel", 'did you mean "angle"'),
        ({"robust.vary.angle": [0.9, 1.1]}, "family.angle", "also varied"),
        (
            {"controls.drive": {"max": "9 MHz", "shape": "formula", "formula": "a*angle", "free": {"a": [0, "9 MHz"]}}},
            "family.angle",
            "formula",
        ),
    ],
)
def test_a_bad_family_is_refused_by_its_key(qubit, changes, key, message):
    with pytest.raises(qcde.InputError, match=message) as refusal:
        qcde.load(write_qubit(qubit.parent, text=ROTATION), changes)
    assert [each.key for each in refusal.value.mistakes] == [key]


@pytest.mark.parametrize("command", [["shortest"], ["ask", "--out", "run"]])
def test_a_command_for_one_gate_refuses_a_family(qubit, command):
    outcome = commands.qcde(command[0], write_qubit(qubit.parent, text=ROTATION), *command[1:])
    assert outcome.exit_code == 2
    assert "family" in outcome.stderr
