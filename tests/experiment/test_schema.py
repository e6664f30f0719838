"""The schema against the reader, with the `jsonschema` package as the editor."""

import ast
import json
import re
import tomllib
from dataclasses import fields

import pytest
from jsonschema import Draft7Validator

from qcde.de import Settings
from qcde.experiment.document.fields import Table
from qcde.experiment.document.overrides import changed
from qcde.experiment.loading import load
from qcde.experiment.schema import schema
from qcde.pulses.shapes.registry import SHAPES
from tests.evaluation.random_experiments import random_experiment
from tests.experiment.making import TRANSMON, make, mistakes
from tests.paths import CONVENTIONS, EXPERIMENTS, ROOT

SCHEMA = json.loads(json.dumps(schema()))
EDITOR = Draft7Validator(SCHEMA)
FILES = sorted([*EXPERIMENTS.glob("*.toml"), *CONVENTIONS.glob("*.toml")])


def complaints(document):
    return [f"{error.json_path}: {error.message}" for error in EDITOR.iter_errors(document)]


def alternatives(form):
    if "$ref" in form:
        return alternatives(SCHEMA["definitions"]["state"])
    return [form, *(each for other in form.get("anyOf", ()) for each in alternatives(other))]


def forms_at(key):
    """All that the schema allows under a key such as "robust.members[0].final"."""
    found = [SCHEMA]
    for name in re.findall(r"\[\d+\]|[^.\[]+", key):
        inner = (
            each.get("items")
            if name[0] == "["
            else each.get("properties", {}).get(name, each.get("additionalProperties"))
            for each in found
        )
        found = [each for form in inner if form for each in alternatives(form)]
    return found


def declared_keys(form):
    """The name and the form of each key, at any depth."""
    if isinstance(form, dict):
        yield from form.get("properties", {}).items()
    for each in form.values() if isinstance(form, dict) else form if isinstance(form, list) else ():
        yield from declared_keys(each)


def test_it_is_a_schema_in_which_every_key_has_a_description():
    Draft7Validator.check_schema(SCHEMA)
    assert [name for name, form in declared_keys(SCHEMA) if not form.get("description")] == []


def test_every_key_is_in_the_manual():
    manual = "".join(page.read_text(encoding="utf-8") for page in (ROOT / "docs").glob("*.md"))
    as_code = set(re.findall(r"\w+", " ".join(re.findall(r"```toml.*?```|`[^`\n]+`", manual, re.DOTALL))))
    assert {name for name, _ in declared_keys(SCHEMA)} - as_code == set()


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.stem)
def test_an_example_is_valid(path):
    assert complaints(tomllib.loads(path.read_text(encoding="utf-8"))) == []


def test_each_table_that_the_reader_opens_has_the_keys_of_the_schema(monkeypatch):
    opened, original = set(), Table.__init__

    def noting(self, entries, key, findings, known, *others):
        if known is not None and not key.endswith(".free"):  # those names depend on the shape
            opened.add((key, frozenset(known).union(() if key else ("each", "gates"))))  # those are read before
        original(self, entries, key, findings, known, *others)

    monkeypatch.setattr(Table, "__init__", noting)
    documents = [random_experiment(seed).document for seed in range(12)]
    documents += [load(path).document for path in CONVENTIONS.glob("*.toml")]
    assert len({key for key, _ in opened}) > 20
    assert [
        key for key, known in opened if known not in (set(each.get("properties", ())) for each in forms_at(key))
    ] == []
    assert [each for document in documents for each in complaints(json.loads(json.dumps(document)))] == []


def test_no_reader_spells_out_keys_that_the_schema_cannot_see():
    """This covers the tables that no example above opens."""
    spelled = [
        f"{path.name}:{node.lineno}"
        for path in (ROOT / "qcde").rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.Call) and getattr(node.func, "attr", "") in ("table", "tables", "section")
        if any(isinstance(each, ast.Tuple | ast.List | ast.Set) for each in node.args[1:2])
    ]
    assert spelled == []


def test_it_has_the_keys_of_the_engine_and_of_the_shapes():
    assert {each.name for each in fields(Settings)} <= forms_at("optimizer")[0]["properties"].keys()
    assert {key for shape in SHAPES.values() for key in shape.keys} <= forms_at("controls.u")[0]["properties"].keys()


@pytest.mark.parametrize(
    "changes",
    [
        {"controls.drive.zero_end": True},
        {"controls.drive.iq": "true"},
        {"controls.drive.max": None},
        {"controls.drive.shape": "square"},
        {"controls.drive.filter": {"gauss": "1 ns"}},
        {"system.levels.q": 1},
        {"pulse.samples": 2.5},
        {"target.others.q": "idle"},
        {"target": {"initial": "0", "final": {"maximise": "n(q)"}}},
        {"target": {"initial": "0", "final": {"apply": "a(q)", "to": {"grund": "n(q)"}}}},
        {"circuits.q": {"kind": "transmon", "EJ": "20 GHz"}},
        {"noise.spectra": [{"rms": 0.1}]},
        {"robust.vary.alpha": {"sigma": "1 MHz"}},
        {"optimizer.prefer": "gentle"},
        {"optimiser.goal": 1e-3},
    ],
    ids=str,
)
def test_the_editor_and_the_reader_both_object(changes):
    assert complaints(TRANSMON) == []
    assert complaints(changed(TRANSMON, changes))
    assert mistakes(make, changes)
