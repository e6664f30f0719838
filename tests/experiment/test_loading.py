"""Files as people save and type them, overrides, and experiments that travel."""

import json
import pickle
import tomllib

import numpy as np
import pytest

from qcde.evaluation.reference.evaluator import QutipEvaluator
from qcde.experiment.document.key_lines import key_places
from qcde.experiment.files.pulse_file import format_pulses
from qcde.experiment.loading import from_document, load, to_toml, with_overrides
from tests.experiment.making import TEXT, hamiltonian, load_text, make, mistakes
from tests.paths import CONVENTIONS, SINGLE_GATES

PASTED = (
    TEXT.replace('"-300 MHz"', '"−2π × 300\u00a0MHz"')
    .replace("n(q) * (n(q) - 1)", "(n(q)^2 − n(q))")
    .replace("drive/2 * ", "drive/2 · ")
    .replace("iq = ", "iq\u00a0=\u00a0")
    .replace("2 GS/s", "2GSa/s")
    .replace('"X"', '"x"')
)
WINDOWS = TEXT.replace('"8 ns"', '"8 ns"  # 0.008 µs').replace("alpha/2 *", "alpha/2 ×")


@pytest.mark.parametrize(
    "content",
    [
        TEXT.encode("utf-8-sig"),
        TEXT.encode("utf-16"),
        TEXT.replace("\n", "\r\n").encode(),
        WINDOWS.encode("cp1252"),
        PASTED.encode(),
    ],
    ids=["bom", "utf-16", "crlf", "cp1252", "pasted"],
)
def test_every_form_gives_the_clean_files_experiment(tmp_path, content):
    found, clean = load_text(tmp_path, content), make()
    assert (found.problem.grid, found.problem.controls) == (clean.problem.grid, clean.problem.controls)
    assert found.units == clean.units
    np.testing.assert_allclose(hamiltonian(found, drive_i=1, drive_q=2), hamiltonian(clean, drive_i=1, drive_q=2))


@pytest.mark.parametrize(
    ("old", "new", "line", "words"),
    [
        ('"8 ns"', "8 ns", 13, 'write `duration = "8 ns"`'),
        ('"8 ns"', "“8 ns”", 13, "curly quotes"),
        ('"8 ns"', "8,5", 13, "comma"),
        ('"8 ns"', '"8 ns', 13, "not closed"),
        ("iq = true", "iq = True", 9, "write `iq = true`"),
        ("iq = true", "filter = { gaussian = 1 ns }", 9, '{ gaussian = "1 ns" }'),
        ("iq = true", "max = 1", 10, "twice"),
        ('"X"', '"data\\gate.csv"', 17, "data/gate.csv"),
        ('"X"', '"""X', 17, "not closed"),
        ("alpha =", "α =", 6, '"α" ='),
        ('"-300 MHz"', '"-300 mhz"', 6, "milli or mega"),
        ('"-300 MHz"', "[" * 5000, 6, "nest deeper"),
        ("[system]", "```toml\n[system]", 1, "code fence"),
        ("8 ns", "0.008 Âµs", 13, "two encodings"),
        ('max = "150 MHz"', "", 8, "is missing"),
    ],
)
def test_a_slip_gets_its_line_and_its_fix(tmp_path, old, new, line, words):
    (mistake,) = mistakes(load_text, tmp_path, TEXT.replace(old, new))
    assert (mistake.file, mistake.line) == (str(tmp_path / "x.toml"), line)
    assert words in mistake.message


def test_all_unquoted_values_are_listed_at_once(tmp_path):
    text = TEXT.replace('"8 ns"', "8 ns").replace('"X"', "X").replace('"150 MHz"', "150 MHz")
    assert [each.line for each in mistakes(load_text, tmp_path, text)] == [10, 13, 17]


def test_all_independent_mistakes_are_listed_at_once(tmp_path):
    text = TEXT.replace('"alpha/2', '"""\nbeta*n(q)\n+ alpha/2').replace('adag(q))"', 'adag(q))\n+ n(r)"""')
    text = text.replace("MHz", "mhz", 1).replace("2 GS/s", "2 V").replace('"X"', '"CNOT"')
    found = mistakes(load_text, tmp_path, text + "[optimizer]\ngaol = 1e-3\ncrossover = 7\nseed = -1\n")
    assert [(each.line, each.key) for each in found] == [
        (4, "system.hamiltonian"),
        (6, "system.hamiltonian"),
        (9, "parameters.alpha"),
        (17, "pulse.sample_rate"),
        (20, "target.gate"),
        (22, "optimizer.gaol"),
        (23, "optimizer.crossover"),
        (24, "optimizer.seed"),
    ]


def test_the_lines_of_keys():
    text = '[a]\n"b c".d = """\n[x]\n"""  # [y]\ne = [\n 1.5,\n {f = "]"},\n]\n[[g]]\n[[g]]\n[g.h]\ni = 1'
    lines = {key: place.line for key, place in key_places(text).items()}
    assert [lines[key] for key in ("a.b c.d", "a.e[0]", "a.e[1].f", "g[1]", "g[1].h.i")] == [2, 6, 7, 10, 12]
    assert "x" not in lines


def test_a_message_cannot_steer_the_terminal(tmp_path):
    found = mistakes(load_text, tmp_path, TEXT.replace('"X"', '"\\u001b[2J"') + '"\\u001b[1m" = 1')
    assert "\x1b" not in "".join(map(str, found))


def test_overrides_are_toml_or_else_text(tmp_path):
    overrides = ["pulse.duration=12 ns", "pulse.samples=6", "optimizer.polish=False", "optimizer.goal=1e-3"]
    experiment = load_text(tmp_path, TEXT, [*overrides, "target={initial='0'}", "target.final=2"])
    assert (experiment.problem.grid.duration, experiment.problem.grid.samples) == (12, 6)
    assert (experiment.optimizer.polish, experiment.optimizer.goal) == (False, 1e-3)
    assert experiment.problem.members[0].target.outputs.ravel().tolist() == [0, 0, 1]


@pytest.mark.parametrize(
    ("override", "words"),
    [
        ("pulse.duration", "KEY=VALUE"),
        ("pulse.duraton=1", 'did you mean "duration"?'),
        ("optimiser.goal=1e-3", 'did you mean "optimizer"?'),
        ("parameters.alpah=1 MHz", 'did you mean "alpha"?'),
        ("pulse.duration.x=1", "no key"),
    ],
)
def test_a_bad_override_is_blamed_and_not_the_file(tmp_path, override, words):
    (mistake,) = mistakes(load_text, tmp_path, TEXT, [override])
    assert (mistake.file, mistake.line) == ("overrides", None)
    assert words in mistake.message


def test_overriding_an_experiment_leaves_it_as_it_was():
    first = make({"robust.members": [{}, {}]})
    second = with_overrides(first, {"robust.members[1].weight": np.float64(3)})
    assert [member.weight for member in second.problem.members] == [0.25, 0.75]
    assert first.document["robust"]["members"] == [{}, {}]
    seeded = with_overrides(first, {"optimizer.seed": 5})
    assert seeded.problem is first.problem
    assert seeded.optimizer.seed == seeded.document["optimizer"]["seed"] == 5
    assert mistakes(with_overrides, first, ["optimizer.seed=-1"])[0].key == "optimizer.seed"


def test_files_get_safe_names_and_travel_with_the_experiment(tmp_path):
    clean, pulse = make(), np.arange(32.0).reshape(2, 16)
    start = format_pulses(clean.problem.grid, clean.problem.controls, clean.units, pulse)
    for path, text in {"old/Pulses.csv": start, "old/m.csv": "0,1\n1,0", "new/m.csv": "1,0\n0,-1"}.items():
        (tmp_path / path).parent.mkdir(exist_ok=True)
        (tmp_path / path).write_text(text)
    more = "[matrices]\nM = 'old\\m.csv'\n[optimizer]\nstart = 'old/Pulses.csv'\n"
    experiment = load_text(tmp_path, TEXT.replace('"X"', '"new/m.csv"') + more)
    assert set(experiment.files) == {"m.csv", "2-m.csv", "input-Pulses.csv"}
    (run := tmp_path / "run").mkdir()
    for name, content in experiment.files.items():
        (run / name).write_bytes(content)
    again = load_text(run, to_toml(experiment))
    assert (again.document, again.files) == (experiment.document, experiment.files)
    np.testing.assert_array_equal(again.optimizer.start, pulse)
    np.testing.assert_array_equal(again.problem.members[0].target.gate, np.diag([1, -1]))


@pytest.mark.parametrize("path", sorted([*SINGLE_GATES, *CONVENTIONS.glob("*.toml")]), ids=lambda p: p.stem)
def test_every_example_is_rebuilt_alike_from_its_written_document(path):
    first = load(path)
    second = from_document(tomllib.loads(to_toml(first)), first.name, first.files)
    assert json.loads(json.dumps(first.document)) == second.document
    assert (first.problem.controls, first.warnings) == (second.problem.controls, second.warnings)
    assert [each.parameters for each in first.problem.members] == [each.parameters for each in second.problem.members]


def test_an_experiment_can_be_sent_to_another_process():
    first = make({"robust.vary.alpha": ["-1 MHz", "-2 MHz"]})
    second, pulse = pickle.loads(pickle.dumps(first)), np.full((2, 16), 30.0)
    assert QutipEvaluator(second.problem).score(pulse).members == QutipEvaluator(first.problem).score(pulse).members
    assert second.member_at({"alpha": 5}).model.hamiltonian[0].operator[2, 2] == pytest.approx(0.01 * np.pi)
