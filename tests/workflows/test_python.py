import re
import signal

import numpy as np
import pytest

import qcde
from tests.paths import EXPERIMENTS, ROOT


def test_the_examples_in_the_docs_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "experiments").symlink_to(EXPERIMENTS)
    examples = re.findall(r"```python\n(.*?)```", (ROOT / "docs" / "python.md").read_text(), re.DOTALL)
    exec("\n".join(examples), names := {})
    assert len(names["transmon"].problem.members[0].model.collapse) == 1
    assert {path.name for path in tmp_path.iterdir()} == {"experiments", "my-run", "pulse.png", "pulse.npz"}


@pytest.mark.parametrize("name", qcde.__all__)
def test_every_public_name_is_there_and_documented(name):
    assert getattr(qcde, name).__doc__
    assert any(re.search(rf"[`.]{name}\b", page.read_text()) for page in (ROOT / "docs").glob("*.md"))
    assert re.search(rf"^\.\. auto\w+:: (qcde\.)?{name}\b", (ROOT / "docs" / "api.rst").read_text(), re.MULTILINE)


def test_check_takes_a_path_as_optimize_does(qubit):
    assert qcde.check(qubit)["search_dimension"] == 10


def test_a_search_gives_the_same_pulse_with_a_folder_and_without(qubit, tmp_path):
    in_memory = qcde.optimize(qubit, seed=3)
    assert list(tmp_path.iterdir()) == [qubit]
    qcde.optimize(qubit, seed=3, out="run", report=False)
    opened = qcde.open_run("run")
    assert np.array_equal(opened.pulses["drive"], in_memory.pulses["drive"])
    assert opened.pulses["drive"].dtype == float
    assert abs(opened.pulses["drive"].mean()) == pytest.approx(25, abs=1e-3)  # a half turn in 20 ns


def test_an_interrupt_returns_the_best_pulse_and_gives_the_signal_back():
    handler, seen = signal.getsignal(signal.SIGINT), []

    def interrupt(seconds, infidelity):
        seen.append(infidelity)
        signal.raise_signal(signal.SIGINT)

    experiment = qcde.load(EXPERIMENTS / "ising-qft3.toml", {"optimizer.polish": False})
    result = qcde.optimize(experiment, progress=interrupt)
    assert result.stop_reason == "interrupted"
    assert [result.infidelity] == pytest.approx(seen, abs=1e-10)
    assert signal.getsignal(signal.SIGINT) is handler


def test_doubts_arrive_as_python_warnings(qubit):
    along_z = qcde.load(qubit, {"system.hamiltonian": "drive/2 * Z(q)", "optimizer.max_generations": 1})
    with pytest.warns(UserWarning) as caught:
        result = qcde.optimize(along_z)
    assert [str(each.message) for each in caught] == result.summary["warnings"]


@pytest.mark.parametrize(
    ("pulses", "message"),
    [
        ({"drve": np.zeros(10)}, "an array for each"),
        ({"drive": np.zeros(11)}, "needs 10 samples"),
        ({"drive": np.full(10, 1j)}, "real control"),
        ({"drive": np.full(10, np.nan)}, "finite"),
        ({"drive": "flat"}, "needs 10 numbers"),
    ],
)
def test_arrays_that_do_not_fit_are_refused(qubit, pulses, message):
    with pytest.raises(qcde.InputError, match=message):
        qcde.verify(qubit, pulses)


@pytest.mark.parametrize("argument", ["workers", "seed"])
def test_a_negative_argument_is_refused_by_name(qubit, argument):
    with pytest.raises(qcde.InputError, match=argument):
        qcde.optimize(qubit, **{argument: -1})
