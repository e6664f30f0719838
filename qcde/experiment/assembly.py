"""A document to an `Experiment`: first each table by itself, then what depends on several."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from qcde.errors import InputError, bad_input
from qcde.experiment import limits, sizes
from qcde.experiment.device.definitions import DEFINITION_KEYS
from qcde.experiment.device.device import Device
from qcde.experiment.device.reading import NOISE_KEYS, SYSTEM_KEYS, checked, read_unchecked, resting_subsystems
from qcde.experiment.document import forms
from qcde.experiment.document.attachments import Attachments
from qcde.experiment.document.fields import Findings, Table, as_text, under, whole
from qcde.experiment.experiment import Experiment, UnitNames
from qcde.experiment.fit import fit_keys
from qcde.experiment.members import MemberSource
from qcde.experiment.optimizer import OptimizerSettings
from qcde.experiment.parts.separation import separate
from qcde.experiment.parts.source import SeparatedSource
from qcde.experiment.pulse_import.reading import read_start
from qcde.experiment.sections import ensemble, optimizer_keys, timing
from qcde.experiment.sections.avoid import AVOID, WrittenAvoid, checked_avoid, read_avoid
from qcde.experiment.sections.bands import check_bands
from qcde.experiment.sections.controls import KEYS as CONTROL_KEYS
from qcde.experiment.sections.family import FAMILY, Ranges, check_family, read_family
from qcde.experiment.sections.spectra import check_spectra, read_spectra
from qcde.experiment.targets import table as target_keys
from qcde.experiment.targets.bands import TARGETS, WrittenBands, read_bands
from qcde.experiment.targets.kind import BuiltTarget
from qcde.experiment.targets.readout import check_signal
from qcde.experiment.targets.table import WrittenTarget
from qcde.experiment.targets.warnings import target_warnings, thermal_truncations, unitary_floor_warnings
from qcde.physics.problem import Band, Model, Problem
from qcde.physics.sectors import Factored
from qcde.physics.spectra import Fluctuation
from qcde.pulses.control import Control, Grid, channel_names
from qcde.pulses.space import PulseSpace

FORMAT = 1
KEYS: forms.Keys = {
    "description": forms.text("Free text, which heads the report."),
    "format": forms.whole(f"The version of this layout, {FORMAT} if absent."),
    "system": forms.table("The subsystems and the Hamiltonian.", SYSTEM_KEYS, ["levels", "hamiltonian"]),
    **DEFINITION_KEYS,
    "controls": forms.by_name("The controls by name.", forms.table("A control.", CONTROL_KEYS, ["max"])),
    "pulse": forms.table("The time grid.", timing.KEYS, ["duration"]),
    "target": forms.table("What the pulse is to do.", target_keys.KEYS),
    "targets": TARGETS,
    "noise": forms.table("Decay, and noise with a spectrum.", NOISE_KEYS),
    "robust": forms.table("An ensemble of devices that one pulse has to serve.", ensemble.KEYS),
    "avoid": AVOID,
    "family": FAMILY,
    "optimizer": forms.table("The goal, the budgets and the method.", optimizer_keys.KEYS),
    "fit": forms.table("The parameters and the data of `qcde fit`.", fit_keys.KEYS, ["free", "data"]),
}


@dataclass(frozen=True, eq=False)
class _Reading:
    """Every table, read by itself. A part that has a mistake is None."""

    device: Device
    pieces: tuple[Device, ...]
    """If it falls apart, the core and then the core with each part."""
    grid: Grid | None
    optimizer: OptimizerSettings
    bands: WrittenBands | None
    spectra: tuple[Fluctuation, ...]
    avoid: tuple[WrittenAvoid, ...]
    family: Ranges


def assemble(document: Mapping[str, Any], name: str, attachments: Attachments, findings: Findings) -> Experiment:
    """Its warnings are those of the target, and `findings` gets the others."""
    check_format(document)
    top = Table(document, "", findings, KEYS)
    description = top.get("description", as_text, "")
    reading = _read_tables(top, attachments)
    built = findings.attempt(partial(_build, reading))
    if built is None or findings.failures:
        raise InputError(*findings.mistakes)
    source, problem, targets = built
    notices = targets[0].notices
    _warn_of_unused(reading, findings)
    return Experiment(
        name=name,
        description=description,
        problem=problem,
        optimizer=reading.optimizer,
        units=_unit_names(reading.device),
        state_labels=targets[0].labels,
        document=document,
        files=attachments.files,
        warnings=(*notices, *_target_warnings(source, problem, reading.optimizer.goal)),
        terms=source.terms(),
        device=reading.device,
        family=reading.family,
    )


def _read_tables(top: Table, attachments: Attachments) -> _Reading:
    attempt = top.findings.attempt
    pulse = top.section("pulse", timing.KEYS)
    may_separate = len(resting_subsystems(top)) > 1
    device = read_unchecked(top, attachments, timing.read_timing(pulse), may_separate)
    bands = attempt(partial(read_bands, top, device.with_gains(device.gains).definitions))
    targets = bands.targets if bands else None
    variations = bands.variations if bands else None
    device = device.with_gains(name for name in device.gains if variations and name in variations[0].parameters)
    avoid = read_avoid(top, device.scope)
    pieces: tuple[Device, ...] = ()
    if may_separate and device.equations and device.grid and targets and variations:
        pieces = attempt(partial(separate, top, device, targets, variations, avoid)) or ()
    device = checked(top, device, pieces)
    search = top.table("optimizer", optimizer_keys.KEYS)
    of_a_fidelity = all(each.kind is None or each.kind.IS_A_FIDELITY for each in targets or ())
    optimizer = optimizer_keys.read_optimizer(search, of_a_fidelity=of_a_fidelity)
    grid = attempt(partial(_checked_grid, device, optimizer, pulse))
    if grid and device.has_all_controls:
        units = _unit_names(device)
        optimizer = replace(optimizer, start=read_start(search, attachments, grid, device.controls, units))
    spectra = read_spectra(top, device)
    family = read_family(top, device.definitions)
    return _Reading(device, pieces, grid, optimizer, bands, spectra, avoid, family)


def _build(reading: _Reading) -> tuple[MemberSource | SeparatedSource, Problem, list[BuiltTarget]]:
    device = reading.device
    grid = reading.grid
    bands = reading.bands
    if not (bands and bands.variations and device.equations and grid):
        _check_target_alone(bands.targets if bands else None, device)
        raise InputError()
    in_frames = [each for each in bands.targets if each.in_qubit_frames]
    with under(f"{(in_frames or bands.targets)[0].home}.frame"):
        frequencies = device.frequencies if in_frames else {}
    has_carriers = any(control.carrier is not None for control in device.controls)
    finds_frame = bool(frequencies or has_carriers) and not reading.pieces
    whole = MemberSource(device, grid, tuple(bands.targets), bands.key, reading.avoid, frequencies, finds_frame)
    source = SeparatedSource.of(whole, reading.pieces) if reading.pieces else whole
    members, built = source.ensemble(bands.variations)
    several = [
        Band(each.up_to, each.qubits, score, each.labels) for each, score in zip(built, bands.scores, strict=True)
    ]
    problem = Problem(
        reading.pieces[0].levels if reading.pieces else device.levels,
        grid,
        device.controls,
        members,
        built[0].up_to,
        built[0].qubits,
        bands.scores[0] if len(several) == 1 else "mean",
        exact=device.exact,
        truncated=device.scope.known_levels(
            [*device.trees, *(tree for each in set(bands.targets) for tree in each.trees)]
            + [each.tree for each in reading.avoid if each.tree]
        ),
        source=source,
        whole_levels=device.levels if reading.pieces else None,
        spectra=reading.spectra,
        avoid=checked_avoid(reading.avoid, members, grid),
        frequencies=frequencies if bands.targets[0].in_qubit_frames else {},
        bands=tuple(several) if len(several) > 1 else (),
    )
    if problem.bands and any(member.target.watched for member in members):
        raise bad_input("targets", "a readout cannot be one of several targets; give it a [target] of its own")
    problem = _in_a_train(problem, [bands.targets[member.position].repeat for member in members])
    check_spectra(problem)
    check_family(reading.family, problem)
    check_signal(problem)
    if problem.has_parts and problem.avoid:
        Factored(problem)  # it refuses what it cannot follow
    return source, problem, built


def _in_a_train(problem: Problem, plays: Sequence[int]) -> Problem:
    if max(plays) == 1:
        return problem
    if problem.members[0].target.watched:
        raise bad_input("target.repeat", "has no meaning for a readout, which is played once; remove it")
    train = problem.repeated(plays)
    if train.has_parts and train.plays > 1:
        fix = "remove it, or give the lines enough `pulse.padding` to settle"
        raise bad_input("target.repeat", f"cannot go with a device whose modes are evolved apart; {fix}")
    limits.check(len(train.members), limits.MEMBERS, "the number of members times that of plays", "target.repeat")
    return train


def check_format(document: Mapping[str, Any]) -> None:
    """First, since every other key of a later format may mean something else."""
    with under("format"):
        if (written := whole(1)(document.get("format", FORMAT))) != FORMAT:
            raise bad_input(None, f"this version of qcde reads format {FORMAT}, got {written}; upgrade qcde")


def _check_target_alone(targets: Sequence[WrittenTarget] | None, device: Device) -> None:
    """For an experiment with mistakes elsewhere: what is wrong with the target whatever the device."""
    if targets and targets[0].home == "target" and device.scope.levels and device.scope.size <= limits.DIMENSION:
        target = targets[0].bare
        sizes.check_target(target.sizes(device.scope.levels, 1, "robust"), dressed=False)
        target.build(target.space(device.scope, Model(()), ()), device.clock, Grid(1e-100, 1))


def _unit_names(device: Device) -> UnitNames:
    return UnitNames(
        time=device.clock.unit.name if device.clock.unit else "",
        controls={each.control.name: each.unit.name for each in device.written},
        parameters={name: each.unit.name for name, each in device.definitions.parameters.items()},
        free={each.control.name: each.free_units for each in device.written},
    )


def _checked_grid(device: Device, optimizer: OptimizerSettings, pulse: Table) -> Grid | None:
    """The grid, if the pulses on it fit in memory. Limits that contradict each other are noted."""
    if device.grid is None:
        return None
    sizes.check_pulse(device.controls, device.grid, pulse.key_of("samples" if "samples" in pulse else "sample_rate"))
    time = _unit_names(device).time
    spaces = [
        pulse.findings.attempt(partial(_space, each, device.grid, time, pulse.findings)) for each in device.controls
    ]
    coordinates = sum(space.size for space in spaces if space)
    values = len(channel_names(device.controls)) * device.grid.samples
    sizes.check_population(optimizer, coordinates, values)
    return device.grid


def _space(control: Control, grid: Grid, time_unit: str, findings: Findings) -> PulseSpace:
    space = PulseSpace([control], grid)
    check_bands(control, grid, time_unit, findings)
    space.check_energy_limits()
    return space


def _warn_of_unused(reading: _Reading, findings: Findings) -> None:
    device = reading.device
    bands = reading.bands
    assert bands and bands.variations
    used = device.scope.dependencies(device.names.union(*(target.names for target in set(bands.targets))))
    for control in device.controls:
        if used.isdisjoint([control.name, *control.channels]):
            findings.warn(f"controls.{control.name}", "is in neither the Hamiltonian nor the noise, so it does nothing")
    for name in reading.family.keys() - used:
        findings.warn(f"family.{name}", "neither the device nor the target depends on it, so all its pulses are alike")
    for name in bands.variations[0].parameters:
        if name not in used and bands.key != "robust.members":
            key = f"{bands.key}.{name}" if bands.key == "robust.vary" else f"parameters.{name}"
            findings.warn(key, "the device does not depend on it, so varying it does nothing")


def _target_warnings(source: MemberSource | SeparatedSource, problem: Problem, goal: float | None) -> list[str]:
    """Those of the nominal device."""
    if isinstance(source, SeparatedSource):  # Parts have no bearing on the basis, and can do what no unitary does.
        whole = source.whole
        return list(thermal_truncations(whole.targets[0].space(whole.device.scope, Model(()), ()).layout, goal))
    device = source.device
    first = problem.members[0]
    model = device.model() if first.parameters or source.finds_frame else first.model
    of_basis = [
        target.at_home(warning)
        for target in {each.home: each for each in reversed(source.targets)}.values()
        for warning in target_warnings(target, device.scope, model, device.controls, source.grid, goal)
    ]
    return [*of_basis, *unitary_floor_warnings(problem, goal)]
