import re

import pytest

from qcde.experiment import limits
from qcde.experiment.sections import controls, ensemble, optimizer_keys, timing
from qcde.experiment.targets import table as target_keys
from tests.experiment.making import TEXT, load_text, mistakes
from tests.paths import ROOT

NAMES = ("experiment-file", "hamiltonian", "targets", "pulses", "noise", "readout")
REFERENCE = "".join((ROOT / "docs" / f"{name}.md").read_text(encoding="utf-8") for name in NAMES)


def examples(language):
    return re.findall(f"```{language}\n(.*?)```", REFERENCE, re.DOTALL)


# The one that names a spectrum's file has a test of its own.
WHOLE = [text for text in examples("toml") if text.startswith("description") and ".csv" not in text]


@pytest.mark.parametrize("text", WHOLE, ids=lambda text: text.split('"')[1])
def test_each_example_loads_with_no_warning(tmp_path, text):
    assert load_text(tmp_path, text).warnings == ()


@pytest.mark.filterwarnings("ignore")
def test_a_circuit_of_scqubits_keeps_its_further_levels():
    (code,) = (each for each in examples("python") if "scqubits" in each)
    names = {}
    exec(code, names)
    assert names["experiment"].problem.truncated == {"q": 8}


def test_an_avoided_operator_may_be_a_qobj():
    (code,) = (each for each in examples("python") if "avoid=" in each)
    names = {}
    exec(code, names)
    assert names["experiment"].problem.members[0].avoided[0].diagonal().tolist() == [0, 0, 1]


def test_the_messages_are_those_that_are_printed(tmp_path):
    text = TEXT.replace('"150 MHz"', '"150 MHz"\nzero_end = true').replace("8 ns", "8.2 ns")
    found = [f"x.toml:{each.line} {each.key}: {each.message}" for each in mistakes(load_text, tmp_path, text)]
    assert "\n".join(found) in REFERENCE


def test_every_key_is_in_the_reference():
    keys = {*controls.KEYS, *ensemble.KEYS, *optimizer_keys.KEYS, *target_keys.KEYS, *timing.KEYS}
    assert keys <= set(re.findall(r"`(\w+)", REFERENCE))


def test_the_page_of_limits_has_their_values():
    page = (ROOT / "docs" / "limits.md").read_text(encoding="utf-8")
    stated = [int(number.replace(",", "")) for number in re.findall(r"\| ([\d,]+) \|\n", page)]
    assert sorted(stated) == sorted(value for name, value in vars(limits).items() if name.isupper())
