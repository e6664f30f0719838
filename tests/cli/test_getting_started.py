"""The files and commands of docs/getting-started.md, in the order of the page, and a newcomer's slips."""

import json
import os
import re
import shlex

import pytest

from tests.commands import qcde
from tests.paths import ROOT

PAGE = (ROOT / "docs" / "getting-started.md").read_text(encoding="utf-8")


def blocks(language):
    return re.findall(rf"```{language}\n(.*?)```", PAGE, re.DOTALL)


def run(command, exit_code=0):
    outcome = qcde(*shlex.split(command)[1:])
    assert outcome.exit_code == exit_code, outcome.output
    return outcome


def without_digits(text):
    return re.sub(" +", " ", re.sub(r"\d\.\d+e-\d\d", "#", text))


def shows(outcome, block):
    return all(
        line in without_digits(outcome.output.replace(os.sep, "/")) for line in without_digits(block).splitlines()
    )


def infidelity(outcome):
    return float(re.search(r"Infidelity +(\S+),", outcome.stdout)[1])


def test_the_page_leads_from_a_hamiltonian_to_an_export(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    experiment, addition = blocks("toml")
    check, optimize, too_weak, verify, decay, drift, export = "".join(blocks("sh")).splitlines()
    terms, warning, summary, verdict = blocks("text")

    (tmp_path / "flux-x.toml").write_text(experiment, encoding="utf-8")
    assert shows(run(check), terms + warning)
    (tmp_path / "flux-x.toml").write_text(experiment.replace("[target]\n", f"[target]\n{addition}"), encoding="utf-8")
    assert not run(check).stderr

    found = run(optimize)
    assert shows(found, summary)
    assert "warning" not in found.stderr
    assert "raise the bounds" in run(f"{too_weak} --no-report", exit_code=3).stdout

    verified = run(verify)
    assert shows(verified, verdict)
    assert infidelity(verified) == pytest.approx(infidelity(found), abs=1e-6)
    # To first order, decay costs a qubit T/(3·T1).
    assert infidelity(run(decay)) - infidelity(found) == pytest.approx(32 / (3 * 50_000), rel=0.2)
    assert infidelity(run(drift)) > infidelity(found)

    run(export)
    waveforms = json.loads((tmp_path / "runs/x/pulses.qblox.json").read_text())["waveforms"]
    assert [len(waveform["data"]) for waveform in waveforms.values()] == [32, 32]


def test_a_fidelity_given_as_the_goal_draws_a_warning(qubit):
    assert "for that fidelity, write 0.0001" in qcde("check", qubit, "--set", "optimizer.goal=0.9999").stderr


def test_a_run_folder_or_a_bare_name_is_met_with_the_file_that_was_meant(qubit, tmp_path):
    assert f'did you mean "{qubit.name}"?' in run(f"qcde check {qubit.stem}", exit_code=2).stderr
    (tmp_path / "run").mkdir()
    qubit.rename(tmp_path / "run" / "experiment.toml")
    assert re.search(r'did you mean "run[/\\]+experiment.toml"\?', run("qcde check run", exit_code=2).stderr)
