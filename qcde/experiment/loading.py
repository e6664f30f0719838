"""The ways to an `Experiment`: from its file, from its document, or from another one."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any, Protocol

from qcde.errors import InputError, Mistake, bad_input
from qcde.experiment.assembly import assemble, check_format
from qcde.experiment.chips.layout import read_layout
from qcde.experiment.chips.names import strings_in
from qcde.experiment.device.device import Device
from qcde.experiment.device.reading import read_device
from qcde.experiment.document.attachments import Attachments, Fetch, attach
from qcde.experiment.document.fields import Findings, Table
from qcde.experiment.document.key_lines import Place, key_places, nearest_place
from qcde.experiment.document.overrides import (
    SOURCE,
    Overrides,
    as_changes,
    changed,
    covers,
    refuse_stray_parameters,
)
from qcde.experiment.document.toml_text import format_toml, parse_toml
from qcde.experiment.experiment import Experiment
from qcde.experiment.language.syntax import MistakeInText
from qcde.experiment.phrases import shown
from qcde.experiment.sections import optimizer_keys
from qcde.experiment.text import decode, printable, read_bytes
from qcde.pulses.cost_terms import Terms, checked_terms, signature

_BUDGETS = {f"optimizer.{key}" for key in ("seed", "max_time", "max_evaluations", "max_generations")}
_MOST_REPORTED = 30


def load(path: str | os.PathLike[str] | Experiment, overrides: Overrides = ()) -> Experiment:
    """The experiment of a file that is no gate set, or a changed copy of one that is loaded already."""
    if isinstance(path, Experiment):
        return with_overrides(path, overrides)
    document, fetch, origin = opened(path, overrides)
    return _build(document, Path(path).stem, fetch, origin)


def opened(path: str | os.PathLike[str], overrides: Overrides) -> tuple[dict[str, Any], Fetch, Origin]:
    """The tables of a file as they are written, the reader of the files that they name, and the overrides."""
    file = os.fspath(path)
    changes = as_changes(overrides)
    document, text = parse_toml(decode(_read_experiment(file), file), file)

    def fetch(key: str, written: str) -> bytes:
        here = covers(changes, key) and _is_file(written)
        return _read(Path() if here else Path(path).parent, written)

    return document, fetch, Origin(changes, file, text)


def _read_experiment(file: str) -> bytes:
    """A run folder, or a name without its ending, is met with the file that was meant."""
    if not _is_file(file):
        for meant in (str(Path(file) / "experiment.toml"), f"{file}.toml"):
            if _is_file(meant):
                raise bad_input(None, f"is not a file; did you mean {shown(meant, 200)}?", file)
    return read_bytes(file)


def from_document(document: Mapping[str, Any], name: str, files: Mapping[str, bytes]) -> Experiment:
    """Rebuild an experiment from its tables and the content of its files, with no access to a disk."""
    return _build(document, name, partial(_kept, files), Origin({}))


def load_device(document: Mapping[str, Any], files: Mapping[str, bytes]) -> Device:
    """The device of plain tables, which need no `[controls]`, `[pulse]` or `[target]`."""
    findings = Findings()
    tables = changed(document, {})
    try:
        device = read_device(Table(tables, "", findings, None), attach(tables, partial(_kept, files), findings))
        findings.settle()
    except InputError as error:
        raise Origin({}).error(error) from None
    return device


def _kept(files: Mapping[str, bytes], _: str, written: str) -> bytes:
    if written not in files:
        raise bad_input(None, "it is not among the experiment's files")
    return files[written]


def from_parts(document: Mapping[str, Any], name: str, files: Mapping[str, bytes]) -> Experiment:
    """As `from_document`, but a path that is not among `files` is read from the current folder."""
    return _build(document, name, lambda _, path: files.get(path) or _read(Path(), path), Origin({}))


def with_overrides(experiment: Experiment, overrides: Overrides) -> Experiment:
    """The experiment with some keys changed. A new path is relative to the current folder."""
    document, fetch, origin = reopened(experiment, overrides)
    if origin.changes.keys() <= _BUDGETS:
        return _with_budgets(experiment, origin)
    return with_terms(_build(document, experiment.name, fetch, origin), experiment.problem.cost_terms)


def with_terms(experiment: Experiment, terms: Terms) -> Experiment:
    """With these terms in its cost, if there are any. Each is tried once, so that a mistake in it shows at once."""
    if not (checked := checked_terms(terms)):
        return experiment
    if not isinstance(experiment, Experiment) or "family" in experiment.document:
        raise bad_input("terms", "serve the search for one pulse, and not a gate set or a [family]; leave them out.")
    problem = replace(experiment.problem, cost_terms=checked)
    signature(checked, problem.controls, problem.grid.samples)
    return replace(experiment, problem=problem)


class Loaded(Protocol):
    """An experiment or a chip."""

    @property
    def document(self) -> Mapping[str, Any]: ...

    @property
    def files(self) -> Mapping[str, bytes]: ...


def reopened(experiment: Loaded, overrides: Overrides) -> tuple[Mapping[str, Any], Fetch, Origin]:
    """As `opened`, for an experiment that is loaded already."""
    origin = Origin(as_changes(overrides))

    def fetch(key: str, written: str) -> bytes:
        is_new = written not in experiment.files or (covers(origin.changes, key) and _is_file(written))
        return _read(Path(), written) if is_new else experiment.files[written]

    return experiment.document, fetch, origin


def to_toml(experiment: Experiment) -> str:
    """The text of a file that loads as this experiment, when its `files` lie beside it."""
    return format_toml(experiment.document)


@dataclass(frozen=True)
class Origin:
    """Where the values of a document were written."""

    changes: Mapping[str, Any]
    file: str | None = None
    text: str = ""

    @cached_property
    def places(self) -> dict[str, Place]:
        return key_places(self.text)

    def located(self, mistake: Mistake) -> Mistake:
        message = printable(mistake.message)
        key = mistake.key and printable(mistake.key)
        if mistake.file or not key:
            return Mistake(message, key, mistake.file or self.file, mistake.line)
        if covers(self.changes, key) or (key not in self.places and self._was_added(key)):
            return Mistake(message, key, SOURCE)
        place = nearest_place(key, self.places)
        if self.file is None:  # whoever made the tables may still find the line
            return replace(mistake, message=message, key=key)
        if place and isinstance(mistake, MistakeInText):
            return Mistake(message, key, self.file, place.value_line + mistake.lines_down)
        return Mistake(message, key, self.file, place.line if place else None)

    def error(self, error: InputError) -> InputError:
        mistakes = sorted(dict.fromkeys(map(self.located, error.mistakes)), key=self._order)
        if (more := len(mistakes) - _MOST_REPORTED) > 1:
            mistakes[_MOST_REPORTED:] = [Mistake(f"has {more} more mistakes", file=self.file)]
        return InputError(*mistakes)

    def _was_added(self, key: str) -> bool:
        return bool(self.text) and any(covers([key], change) for change in self.changes)

    def _order(self, mistake: Mistake) -> tuple[bool, float]:
        return mistake.file != self.file, mistake.line or float("inf")


def _build(document: Mapping[str, Any], name: str, fetch: Fetch, origin: Origin) -> Experiment:
    findings = Findings()
    try:
        tables = changed(document, origin.changes)
        if "gates" in tables:
            fix = "give the experiment.toml in the folder of one gate, which `qcde optimize` writes"
            raise bad_input("gates", f"makes the file a gate set, and this takes a single gate; {fix}")
        attachments = attach(tables, fetch, findings)
        if "each" in tables:
            experiment = _written_out(tables, name, attachments, findings, document)
        else:
            refuse_stray_parameters(document, tables)
            experiment = assemble(tables, name, attachments, findings)
    except InputError as error:
        raise origin.error(error) from None
    warnings = (*map(str, findings.warnings), *experiment.warnings)
    return replace(experiment, warnings=tuple(dict.fromkeys(map(printable, warnings))))


def _written_out(
    tables: Mapping[str, Any], name: str, attachments: Attachments, findings: Findings, before: Mapping[str, Any]
) -> Experiment:
    """The experiment keeps plain tables, so that nothing after this has to know of `[each]`."""
    check_format(tables)
    layout = read_layout(Table(tables, "", findings, None), attachments, before)
    plain = layout.written_out()
    files = {text: attachments.files[text] for text in strings_in(plain) if text in attachments.files}
    try:
        return assemble(plain, name, replace(attachments, files=files), findings)
    except InputError as error:
        raise InputError(*(layout.blamed(mistake, layout.terms) for mistake in error.mistakes)) from None


def _with_budgets(experiment: Experiment, origin: Origin) -> Experiment:
    """Nothing else depends on the seed and the budgets, so the physics need not be built again."""
    findings = Findings()
    document = changed(experiment.document, origin.changes)
    optimizer = optimizer_keys.read_optimizer(Table(document.get("optimizer", {}), "optimizer", findings, None))
    if findings.mistakes:
        raise origin.error(InputError(*findings.mistakes))
    return replace(experiment, document=document, optimizer=replace(optimizer, start=experiment.optimizer.start))


def _is_file(path: str | Path) -> bool:
    """Unlike `Path.is_file`, this never raises."""
    return os.path.isfile(path)  # noqa: PTH113


def _read(folder: Path, written: str) -> bytes:
    """Also takes `~/` and Windows' backslashes, and never waits on a device or a pipe."""
    plain = written if _is_file(folder / written) else written.replace("\\", "/")
    path = Path.home() / plain[2:] if plain.startswith("~/") else folder / plain
    if os.path.exists(path) and not _is_file(path):  # noqa: PTH110
        raise bad_input(None, "it is not an ordinary file", str(path))
    return read_bytes(path)
