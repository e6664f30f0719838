import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest

import qcde as package
from qcde.export import FORMATS, Export
from tests.commands import contents, qcde, qcde_json
from tests.export.cases import PAIR, QUBIT
from tests.export.readers import READERS


def optimized(folder, text):
    (folder / "gate.toml").write_text(text)
    return package.optimize(package.load(folder / "gate.toml"), out=folder / "run", seed=1, workers=1, report=False)


@pytest.fixture(scope="module")
def hadamard(tmp_path_factory):
    return optimized(tmp_path_factory.mktemp("h"), QUBIT.replace("16 ns", "48 ns") + "[optimizer]\ngoal = 1e-8")


@pytest.fixture
def run(hadamard):
    return Path(shutil.copytree(hadamard.folder, "moved"))


def test_the_help_names_every_format():
    assert set(FORMATS) <= set(re.findall(r"\w+", qcde("export", "--help").stdout))


@pytest.mark.parametrize("format", FORMATS)
def test_a_moved_run_exports_into_its_folder(run, format):
    before = contents(run)
    printed = qcde_json(
        "export", run, "--format", format.upper(), *(["--hold"] if format in ("laboneq", "seqc") else [])
    )
    (path,) = map(Path, printed["files"])
    assert path.parent == run.resolve()
    added = {name: path.with_name(name).read_bytes() for name in (path.name, ".qcde-derived")}
    assert contents(run) == before | added
    assert [warning[:37] for warning in printed["warnings"]] == ["The gate is not its own mirror image."]
    assert any("RZ(" in note for note in printed["notes"])


def test_the_file_holds_the_runs_samples_and_corrections(run):
    flags = ["--out", "lab/h.quil", "--port", "drive=rf", "--qubits", "7", "--gate", "H"]
    outcome = qcde("export", run, "--format", "quil", *flags)
    assert "Wrote lab/h.quil" in outcome.stdout
    assert "The gate is H 7" in outcome.stdout
    before, play, after = READERS["quil"](Export("", {"": Path("lab/h.quil").read_bytes()}, [], []))["rf"]
    i, q = np.loadtxt(run / "pulses.csv", delimiter=",", skiprows=1)[:, 2:].T
    corrections = json.loads((run / "result.json").read_text())["corrections"]
    assert play[1] == pytest.approx((i - 1j * q) / 80, rel=1e-15)
    assert np.exp([1j * before[1], 1j * after[1]]) == pytest.approx(
        np.exp([1j * corrections["before"]["q"], 1j * corrections["after"]["q"]])
    )


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--out", "moved/pulses.csv"], "a part of the run"),
        (["--port", "drive"], "--port: needs a name and a value"),
        (["--port", "drive=a", "--port", "drive=b"], "twice"),
        (["--qubits", "q0"], "--qubits: needs whole numbers"),
    ],
)
def test_bad_flags_exit_2_and_write_nothing(run, flags, message):
    before = contents(run)
    outcome = qcde("export", run, "--format", "quil", *flags)
    assert (outcome.exit_code, contents(run)) == (2, before)
    assert message in outcome.stderr


@pytest.mark.parametrize(
    ("format", "options", "message"),
    [
        ("quil", {"port": {}}, "port: is no option"),
        ("quil", {"ports": "rf"}, "ports: needs a dict"),
        ("quil", {"qubits": 3}, "qubits: needs a list"),
        ("quil", {"flip_q": "no"}, "flip_q: needs True or False"),
        ("quil", {"hold": True}, "hold: has no meaning for quil, which takes ports, carriers"),
        ("seqc", {}, "pulse.sample_rate: .*pass hold=True"),
    ],
)
def test_python_is_refused_in_its_own_terms(hadamard, format, options, message):
    with pytest.raises(package.InputError, match=f"^{message}"):
        package.export_pulses(hadamard, format, "out", **options)


@pytest.mark.filterwarnings("ignore:The gate is not its own mirror image")
def test_python_exports_a_result_or_a_folder_alike(hadamard, run):
    (first,) = package.export_pulses(hadamard, "openpulse", "a.qasm", carriers={"drive": "4 GHz"})
    (second,) = package.export_pulses(run, "openpulse", carriers={"drive": "4000 MHz"})
    assert first.read_text() == second.read_text()


def test_several_files_are_named_by_port_and_a_missed_goal_is_said(tmp_path):
    result = optimized(tmp_path, PAIR + "[optimizer]\ngoal = 1e-9\nmax_generations = 1\npolish = false")
    with pytest.warns(UserWarning, match="did not reach its goal") as caught:
        paths = package.export_pulses(result, "qblox", "cx.json", ports={"flux": "z"})
    assert {each.filename for each in caught} == {__file__}
    assert [path.name for path in paths] == ["cx-left.json", "cx-z.json", "cx-right.json"]
    assert list(json.loads(paths[1].read_text())["waveforms"]) == ["z"]
