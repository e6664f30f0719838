"""Nothing that a user supplied is lost or shadowed in a run folder, and no export outlives its pulse."""

import json
from pathlib import Path

import pytest

import qcde as package
from qcde.errors import InputError
from qcde.experiment.document.attachments import OWN_NAMES
from qcde.runs.derived import is_export
from tests.commands import qcde

STEP = "time [ns],response\n0,0\n0.5,0.9\n1,1\n"
EXPERIMENT = """
[system]
levels = { q = 2 }
hamiltonian = "plus_hc(d/2*adag(q))"
[controls]
d = { iq = true, max = "50 MHz", shape = "constant", filter = { step = "step.csv" } }
[pulse]
duration = "16 ns"
sample_rate = "1 GS/s"
[target]
gate = "X"
[optimizer]
goal = 1e-4
seed = 1
prefer = "first"
"""


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("x.toml").write_text(EXPERIMENT)
    Path("step.csv").write_text(STEP)


def optimized(gate="X", **options):
    return package.optimize(package.load("x.toml", {"target.gate": gate}), out="run", report=False, **options)


def told(run):
    asked = json.loads(qcde("ask", "x.toml", "--out", run, "--json").stdout)["pulses"]
    Path("costs.txt").write_text("file,cost\n" + "".join(f"{path},0.{path[-6:-4]}\n" for path in reversed(asked)))
    assert qcde("tell", run, "costs.txt").exit_code == 0


def test_every_name_that_a_workflow_writes_is_kept_from_the_users_files():
    package.export_pulses(optimized(), "npz")
    package.shortest("x.toml", out="shortest", report=False)
    package.sweep("x.toml", {"optimizer.seed": [1]}, out="sweep", report=False)
    told("calibration")
    names = {path.name for run in ("run", "shortest", "sweep", "calibration") for path in Path(run).glob("[!.]*")}
    assert [name for name in names if not OWN_NAMES.fullmatch(name)] == ["step.csv"]


@pytest.mark.parametrize("name", ["measurements.csv", "Measurements.CSV", "asked", "pulses.qasm"])
def test_a_users_file_may_have_any_name(name):
    Path("step.csv").rename(name)
    Path("x.toml").write_text(EXPERIMENT.replace("step.csv", name))
    told("run")
    told("run")
    assert list(package.open_run("run").experiment.files.values()) == [STEP.encode()]
    assert Path("run/measurements.csv").read_text().splitlines()[1] == "1,asked/round-001/pulse-01.csv,0.01"


def test_a_calibration_that_keeps_a_users_file_under_its_own_name_goes_on():
    qcde("ask", "x.toml", "--out", "run")
    Path("run/step.csv").rename("run/measurements.csv")
    Path("run/experiment.toml").write_text(
        Path("run/experiment.toml").read_text().replace("step.csv", "measurements.csv")
    )
    Path("costs.txt").write_text("0.5\n" * len(list(Path("run/asked/round-001").iterdir())))
    assert qcde("tell", "run", "costs.txt").exit_code == 0
    assert list(package.open_run("run").experiment.files.values()) == [STEP.encode()]


def test_force_keeps_an_edited_copy_and_readings_beside_the_asked_pulses():
    qcde("ask", "x.toml", "--out", "run", "--format", "npz")
    Path("run/step.csv").write_text(STEP + "2,1\n")
    Path("run/asked/round-001/pulse-01.txt").write_text("0.5")
    with pytest.raises(InputError, match=r"holds step\.csv"):
        optimized(force=True)
    Path("run/step.csv").write_text(STEP)
    optimized(force=True)
    assert [path.name for path in Path("run/asked/round-001").iterdir()] == ["pulse-01.txt"]


@pytest.mark.parametrize("change", ["force", "resume"])
def test_no_export_outlives_its_pulse_and_an_edited_one_is_set_aside(change):
    first = package.optimize(package.load("x.toml", {"optimizer.max_evaluations": 1}), out="run", report=False)
    with pytest.warns(UserWarning):
        (plain,) = package.export_pulses(first, "openpulse")
        (named,) = package.export_pulses(first, "npz", "run/lab/x.npz")
        (edited,) = package.export_pulses(first, "quil")
        (outside,) = package.export_pulses(first, "npz", "x.npz")
    edited.write_text("mine")
    Path("run/pulses-old.shape").write_bytes(plain.read_bytes())  # as an earlier release left it, on no list
    assert is_export(outside)
    if change == "force":
        optimized("Y", force=True)
    else:
        package.resume("run", {"optimizer.max_evaluations": 10_000}, report=False)
    assert not (plain.exists() or named.exists() or edited.exists()) and outside.exists()
    assert Path("run/outdated/pulses.quil").read_text() == "mine"
    assert Path("run/outdated/pulses-old.shape").exists()
    with pytest.raises(InputError, match="another pulse by now"):
        package.export_pulses(first, "npz")


def test_columns_name_the_units_of_files_with_no_header():
    Path("step.txt").write_text("0 0\n500 0.9\n1000 1\n")
    Path("noise.txt").write_text("1e-4 1\n1e-4 1e9\n")
    Path("curve.txt").write_text("0 0\n1 2\n")
    changes = {
        "controls.d.filter": {"step": "step.txt", "columns": ["time [ps]", "response"]},
        "noise.spectra": [{"of": "d", "relative": True, "file": "noise.txt", "columns": ["density", "frequency [Hz]"]}],
        "curves.shift": {"file": "curve.txt", "columns": ["time [us]", "shift [MHz]"]},
    }
    problem = package.load("x.toml", changes).problem
    assert problem.controls[0].filter == package.load("x.toml").problem.controls[0].filter
    assert problem.spectra[0].spectrum.variance == pytest.approx(1e-8 * 1e9)
