"""A `[[fit.data]]` table, with its file."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from qcde.arrays import Complexes, Reals
from qcde.errors import InputError, bad_input
from qcde.experiment.device.device import Device
from qcde.experiment.device.state_expressions import WrittenState, read_written_state
from qcde.experiment.document import forms
from qcde.experiment.document.attachments import Attachments, is_path
from qcde.experiment.document.fields import Table, as_list, as_non_negative, as_text, one_of, under
from qcde.experiment.files.tables import heading
from qcde.experiment.fit import sequence_keys
from qcde.experiment.fit.data_file import DataFile, identifier, read_data_file
from qcde.experiment.fit.frames import Frames, read_carriers, with_carriers, written_carriers
from qcde.experiment.fit.sequence_keys import StepReader, padded, played_controls
from qcde.experiment.fit.setups import SymbolicDevice, Unknown, WrittenSetup
from qcde.experiment.language.expressions import evaluate
from qcde.experiment.language.quantities import real_in
from qcde.experiment.language.syntax import Node, parse
from qcde.experiment.language.units import NO_UNIT, PURE, Unit, parse_unit
from qcde.experiment.phrases import listed, nearest, shown
from qcde.physics.dressing import excitations
from qcde.physics.measurement import Column, DataSet, Step

_BASES = ("bare", "dressed")
_FRAMES = ("written", "qubits")
KEYS: forms.Keys = {
    "file": forms.text("A table with a row for each measurement. Its columns are variables in the keys below."),
    "columns": forms.list_of('Names with units, such as "length [ns]", in place of the header.', forms.text()),
    "initial": forms.either(
        "The state in which each row starts.",
        forms.state(),
        forms.table("", {"density": forms.text("An expression for a density matrix, of any trace.")}),
    ),
    "sequence": forms.list_of("The steps that a row plays, in order.", forms.table("", sequence_keys.KEYS)),
    "measure": forms.by_name("By column, the operator whose expectation value it measured.", forms.text()),
    "errors": forms.by_name("By measured column, the column of its standard errors.", forms.text()),
    "shots": forms.quantity("In place of `errors`, the number of shots behind each reading."),
    "basis": forms.word("That of `initial`, of ideal gates and of `measure`; bare if absent.", _BASES),
    "on": forms.one_or_more("On a chip, the subsystems of which its labels and its ideal gates speak.", forms.text()),
    "frame": forms.word("Their frame. It is that of the qubits if a carrier or the target follows them.", _FRAMES),
    "padding": forms.quantity("The time before and after a sequence that plays a control; a pulse's if absent."),
    "carriers": forms.by_name("By subsystem, control or transition, the frequency that was used.", forms.quantity()),
}
MOST_ROWS = 100_000
_LARGEST = 1e30
_PLAYED = ("initial", "sequence", "measure")
_MOST_OUTSIDE = 0.25
"""The share of their span by which a correction of the readout may push a mean of shots past their outcomes."""


class Place(NamedTuple):
    """A data table, with the device on which it is simulated."""

    table: Table
    device: Device
    transitions: Collection[str] = ()
    """The parameters that name one."""
    spectators: Collection[str] | None = None
    """None unless it is a patch of a chip."""
    distant: Collection[str] = ()
    """The parameters of the spectators alone."""


def read_data_set(
    place: Place, free: Sequence[Unknown], written: Mapping[str, float]
) -> tuple[DataSet, dict[str, str | float]]:
    """The data, and the carriers at which they were taken. The steps are checked at the values `written`."""
    table = place.table
    carriers = read_carriers(table.table("carriers"), place.device, place.transitions, written)
    device = with_carriers(place.device, carriers)
    measure = table.table("measure")
    if not measure.entries and measure.is_sound:
        table.lacks("measure", 'add it, as in measure = { p1 = "proj(q,1)" }')
    data = _open(table, device.definitions.attachments, [heading(name).name for name in measure])
    positions = {name: measure.get(name, partial(_position, data, name), 0) for name in measure}
    of_errors = _error_columns(table, data, positions)
    inputs = _input_columns(table, data, device, (*_PLAYED, "shots"))
    table.settle()
    _warn_of_misspellings(table, data, inputs, device.parameters.keys() - {*inputs, *written})
    with under(table.key_of("file")):
        values = _values(data, set(inputs.values()), {*positions.values(), *of_errors})
        columns = {_unknown(name, data, k, values[k], device, written): values[k] for name, k in inputs.items()}
    measured = tuple(Column(*data.headings[k], values[k]) for k in positions.values())
    if all(np.isnan(each.values).all() for each in measured):
        raise data.error("holds no reading that is a number", key=table.key_of("file"))
    variables = {each.variable: column for each, column in columns.items()}
    reader = StepReader(SymbolicDevice(device, (*free, *columns)), data, variables, written, len(measured[0].values))
    source, start, steps, followed = _sequence(table, reader, positions)
    played = sorted(set(_input_columns(table, data, device, _PLAYED).values()))
    swept = tuple(Column(*data.headings[k], values[k]) for k in played if np.ptp(values[k]))
    dressed = table.get("basis", one_of(*_BASES), "bare") == "dressed"
    spectators = None if place.spectators is None else excitations(device.levels, dict.fromkeys(place.spectators, 1))
    found = DataSet(table.key, data.file, variables, swept, measured, device.controls, start, steps, source, dressed)
    found = replace(found, spectators=spectators, own=frozenset(device.parameters).difference(place.distant))
    if of_errors:
        with under(table.key_of("errors")):
            pairs = zip(positions.values(), of_errors, strict=True)
            found = replace(found, errors=np.column_stack([_errors(data, values, *pair) for pair in pairs]))
    elif "shots" in table:
        with under(table.key_of("shots")):
            found = _with_shots(found, table.entries["shots"], reader, source)
    carriers |= {name: device.frequencies[name] for name in followed if name not in (place.spectators or ())}
    return found, written_carriers(carriers, device)


def _sequence(
    table: Table, reader: StepReader, positions: Mapping[str, int]
) -> tuple[WrittenSetup, float, tuple[Step, ...], list[str]]:
    """The operators, the time of the first step, the steps, and the subsystems whose frequencies they rely on."""
    symbolic = reader.symbolic
    device = symbolic.device
    attempts = [table.findings.attempt(partial(reader.step, each)) for each in _step_tables(table)]
    initial = table.require("initial", partial(_initial, reader=reader), shown("0" * len(device.levels)))
    measure = table.table("measure")
    observables = [measure.get(name, partial(_observable, reader, k), None) for name, k in positions.items()]
    padding = table.get("padding", lambda value: as_non_negative(real_in(device.clock.time, value)), device.padding)
    default = "qubits" if any(each.follows for each in device.controls) else "written"
    of_qubits = table.get("frame", one_of(*_FRAMES), default) == "qubits"
    table.settle()
    assert initial is not None
    steps = list(filter(None, attempts))
    played = played_controls(steps, device.controls)
    with under(table.key_of("frame")):
        frames = Frames.of(symbolic, played, of_qubits)
    source = WrittenSetup(symbolic, frames.model, table.key, initial, tuple(filter(None, observables)))
    terms = (term for each in source.setup(_typical(reader)).observables for term in each)
    reads_phases = any(np.subtract(*term.matrix.nonzero()).any() for term in terms)
    start = -padding if played else 0.0
    steps = list(frames.turned(padded(steps, padding) if start else steps, start, reads_phases))
    followed = [each.follows for each in device.controls if each.follows and each.name in played]
    return source, start, tuple(steps), list(device.levels) if of_qubits else followed


def _values(data: DataFile, inputs: set[int], readings: set[int]) -> dict[int, Reals]:
    values = data.read(sorted(inputs | readings), readings - inputs)
    if not 0 < (rows := len(next(iter(values.values())))) <= MOST_ROWS:
        raise data.error(f"needs from 1 to {MOST_ROWS:,} rows, got {rows:,}")
    for k, each in values.items():
        if (np.abs(each) > _LARGEST).any():
            message = f"{shown(data.headings[k].name)} must be at most {_LARGEST:g} in size; a failed reading is nan"
            raise data.error(message, int(np.nanargmax(np.abs(each))))
    return values


def _open(table: Table, attachments: Attachments, measured: list[str]) -> DataFile:
    columns = table.get("columns", lambda names: [heading(as_text(name).strip()) for name in as_list(names)], None)
    opened = table.require("file", attachments.open, '"rabi.csv"')
    table.settle()
    if opened is None:
        raise InputError()
    try:
        return read_data_file(*opened, columns, measured)
    except InputError as error:
        keyed = (each if each.file else replace(each, key=table.key_of("columns")) for each in error.mistakes)
        raise InputError(*keyed) from None


def _position(data: DataFile, name: str, _: object = None) -> int:
    return data.require(name if data.find(name) is not None else heading(name).name)


def _error_columns(table: Table, data: DataFile, measured: Mapping[str, int]) -> list[int]:
    if "errors" not in table:
        return []
    errors = table.table("errors")
    table.forbid(["shots"], "does not go with errors, which say how good the readings are already; keep one of the two")
    errors.forbid([name for name in errors if name not in measured], f"is not measured; use {listed(measured)}")
    return [errors.require(name, lambda each: _position(data, as_text(each)), '"error"') or 0 for name in measured]


def _input_columns(table: Table, data: DataFile, device: Device, keys: tuple[str, ...]) -> dict[str, int]:
    """By the name that expressions give it, each column that those keys use or that sets a parameter."""
    texts = _texts([table.entries.get(key) for key in keys])
    trees = [tree for text in texts if not is_path(text) and (tree := _parsed(text))]
    parameters = device.parameters
    names = {name for tree in trees for name in tree.names} - {*parameters, *device.definitions.matrices, "pi"}
    exact = {identifier(name) for name, _ in data.headings}
    # A subsystem may have the name of a measured column, as in measure = { q = "n(q)" }.
    measured = {heading(name).name for name in table.table("measure")}
    wanted = {name for name in names if name not in device.levels or name in exact - measured}
    wanted |= (exact - measured).intersection(parameters)
    found = {name: position for name in sorted(wanted) if (position := data.find(name)) is not None}
    # A column with no other use sets the parameter whose name it has but for letter case.
    spare = _spare_columns(table, data, found)
    return found | {name: k for name in sorted(parameters.keys() - exact) if (k := data.find(name)) in spare}


def _spare_columns(table: Table, data: DataFile, inputs: Mapping[str, int]) -> set[int]:
    named = [*table.table("measure"), *_texts(table.entries.get("errors")), *_texts(table.entries.get("shots"))]
    return set(range(len(data.headings))) - {*inputs.values(), *(data.find(heading(name).name) for name in named)}


def _warn_of_misspellings(table: Table, data: DataFile, inputs: Mapping[str, int], fixed: Collection[str]) -> None:
    """A column that misses its parameter would leave the parameter the same in every row, with no error."""
    for name, _ in (data.headings[k] for k in sorted(_spare_columns(table, data, inputs))):
        if parameter := nearest(name, fixed):
            advice = f"if it is to set parameters.{parameter}, give it that name in the header or in `columns`"
            table.findings.warn(table.key_of("file"), f"the column {shown(name)} is not used; {advice}")


def _texts(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict | list):
        for key, each in value.items() if isinstance(value, dict) else enumerate(value):
            is_name = key == "on" or (key == "gate" and "(" not in str(each))
            yield from () if is_name else _texts(each)


def _parsed(text: str) -> Node | None:
    """Text that is no expression still gives its names, so that the message about it can know them."""
    for attempt in (text, "+".join(re.findall(r"(?<![\w.])[^\W\d]\w*", text)) if re.search("[-+*]", text) else ""):
        try:
            return parse(attempt)
        except InputError:
            continue
    return None


def _unit(data: DataFile, position: int) -> Unit:
    """A unit that counts nothing physical, such as `a.u.` or `counts`, is none."""
    text = data.headings[position].unit
    if re.fullmatch(r"-|(a\.? ?u|arb|norm|count|ct|shot|rep|k?cps|phot|\#).*", text, re.IGNORECASE):
        return NO_UNIT
    try:
        return parse_unit(text)
    except InputError as error:
        raise data.error(f"in the column {shown(data.headings[position].name)}, {error}") from None


def _unknown(name: str, data: DataFile, position: int, values: Reals, device: Device, free: Collection[str]) -> Unknown:
    unit = _unit(data, position)
    parameter = device.definitions.parameters.get(name)
    if name in free:
        raise data.error(f"the column {shown(name)} would set a parameter that is in fit.free; rename one of the two")
    if parameter and parameter.unit.dimension != unit.dimension:
        found = f"the column {shown(name)} sets parameters.{name}, which is {parameter.unit.dimension}"
        header = shown(f"{name} [{parameter.unit.name}]" if parameter.unit.name else name)
        raise data.error(f"{found}; write {header} in the header or in `columns`")
    device.clock.factor(unit)
    return Unknown(name, unit, float(values[np.argmax(values != 0)]), parameter is not None)


def _step_tables(table: Table) -> list[Table]:
    if "sequence" not in table:
        table.lacks("sequence", 'add it, as in sequence = [{ duration = "length", set = { drive = "10 MHz" } }]')
    return [] if table.entries.get("sequence") == [] else table.tables("sequence", sequence_keys.KEYS)


def _initial(value: object, reader: StepReader) -> WrittenState | Node:
    if not (isinstance(value, dict) and value.keys() == {"density"}):
        return read_written_state(value, reader.symbolic.device.definitions.attachments)
    tree = parse(as_text(value["density"]))
    matrix = _typical_matrix(tree, reader)
    if (weights := np.linalg.eigvalsh(matrix))[0] < -1e-9 * weights[-1] or weights[-1] <= 0:
        raise bad_input(None, f"a density matrix has no negative eigenvalue and is not 0, got {shown(tree.text)}")
    return tree


def _observable(reader: StepReader, position: int, value: object) -> tuple[Node, float]:
    """The operator, and the size of the column's unit. A plain operator gives the column's numbers as they stand."""
    tree = parse(as_text(value))
    _typical_matrix(tree, reader)
    dimension = evaluate(tree, reader.symbolic.scope(_typical(reader))).dimension
    try:
        unit = _unit(reader.data, position)
    except InputError:
        unit = NO_UNIT
    if dimension == unit.dimension:
        return tree, reader.symbolic.device.clock.factor(unit)
    if dimension != PURE:
        raise bad_input(None, f"is {dimension}, and its column is {unit.dimension}; give the column its unit")
    return tree, 1.0


def _typical(reader: StepReader) -> dict[str, float]:
    return reader.symbolic.typical | {**reader.written}


def _typical_matrix(tree: Node, reader: StepReader) -> Complexes:
    reader.require_names(tree)
    scope = reader.symbolic.scope(_typical(reader))
    matrix = evaluate(tree, scope).on(scope.size).constant.toarray()
    if np.abs(matrix - matrix.conj().T).max() > 1e-9 * np.abs(matrix).max():
        raise bad_input(None, f"{shown(tree.text)} is not Hermitian; write {shown(f'plus_hc({tree.text})/2')}")
    return matrix


def _errors(data: DataFile, values: Mapping[int, Reals], of_readings: int, position: int) -> Reals:
    errors = values[position]
    if (bad := ~(errors > 0) & ~np.isnan(values[of_readings])).any():
        found = f"a standard error must be above 0, and {shown(data.headings[position].name)} is {errors[bad][0]:g}"
        raise data.error(f"{found}; for counted shots, give shots in place of errors", int(bad.argmax()))
    if data.headings[position].unit in ("", data.headings[of_readings].unit):
        return errors
    own = _unit(data, position)
    wanted = _unit(data, of_readings)
    if own.dimension != wanted.dimension:
        raise data.error(f"the column {shown(data.headings[position].name)} needs the unit of its readings")
    return errors * own.convert(1, wanted)


def _with_shots(found: DataSet, value: object, reader: StepReader, source: WrittenSetup) -> DataSet:
    function = reader.function(value, NO_UNIT)
    if not function.variables.isdisjoint(reader.written):
        raise bad_input(None, f"counts, so it cannot hold a free parameter, got {shown(value)}")
    shots = reader.numbers(function)
    reader.refuse_rows(shots < 1, function, f"needs 1 shot or more, got {shown(value)}")
    outcomes = np.array([_outcomes(*each, reader) for each in zip(source.observables, found.measured, strict=True)]).T
    for (low, high), column in zip(outcomes.T, found.measured, strict=True):
        if (far := np.abs(column.values - (low + high) / 2) > (0.5 + _MOST_OUTSIDE) * (high - low)).any():
            rule = f"with shots, {shown(column.name)} is their mean, from {low:g} to {high:g}"
            fix = "divide counts by the shots, or give errors"
            raise reader.data.error(f"{rule}, got {column.values[far][0]:g}; {fix}", int(far.argmax()))
    return replace(found, shots=shots, outcomes=outcomes)


def _outcomes(observable: tuple[Node, float], column: Column, reader: StepReader) -> tuple[float, float]:
    """A shot gives 0 or 1, unless the operator is like a Pauli matrix, or holds no parameter and says otherwise."""
    tree, size = observable
    low, high = np.linalg.eigvalsh(_typical_matrix(tree, reader))[[0, -1]]
    if not tree.names.isdisjoint(reader.scope.scalars):
        low = -1.0 if min(low, np.nanmin(column.values) * size) < -_MOST_OUTSIDE else 0.0
        high = 1.0
    elif low > -1e-9 and high < 1 + 1e-9:
        low = 0.0
        high = 1.0
    return low / size, high / size
