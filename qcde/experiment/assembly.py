"""A document to an `Experiment`: first each table by itself, then what depends on several."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from qcde.errors import InputError, bad_input
from qcde.experiment import limits, sizes
from qcde.experiment.device.carriers import with_transitions
from qcde.experiment.device.definitions import DEFINITION_KEYS, Definitions, read_definitions
from qcde.experiment.device.members import Family
from qcde.experiment.device.parts.family import SeparatedFamily
from qcde.experiment.device.system import SYSTEM_KEYS, WrittenSystem, read_system
from qcde.experiment.document import forms
from qcde.experiment.document.attachments import Attachments
from qcde.experiment.document.fields import Findings, Table, as_text, one_of, under, whole
from qcde.experiment.experiment import Experiment, UnitNames
from qcde.experiment.fit import fit_keys
from qcde.experiment.optimizer import OptimizerSettings
from qcde.experiment.pulse_import.reading import read_start
from qcde.experiment.sections import ensemble, optimizer_keys, timing
from qcde.experiment.sections.avoid import AVOID, WrittenAvoid, checked_avoid, read_avoid
from qcde.experiment.sections.bands import check_bands
from qcde.experiment.sections.controls import KEYS as CONTROL_KEYS
from qcde.experiment.sections.controls import WrittenControl
from qcde.experiment.sections.noise_keys import NOISE_KEYS
from qcde.experiment.sections.spectra import check_spectra, read_spectra
from qcde.experiment.targets import table as target_keys
from qcde.experiment.targets.kind import BuiltTarget
from qcde.experiment.targets.table import WrittenTarget
from qcde.experiment.targets.warnings import _thermal_truncations, target_warnings, unitary_floor_warnings
from qcde.physics.problem import Model, Problem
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
    "noise": forms.table("Decay, and noise with a spectrum.", NOISE_KEYS),
    "robust": forms.table("An ensemble of devices that one pulse has to serve.", ensemble.KEYS),
    "avoid": AVOID,
    "optimizer": forms.table("The goal, the budgets and the method.", optimizer_keys.KEYS),
    "fit": forms.table("The parameters and the data of `qcde fit`.", fit_keys.KEYS, ["free", "data"]),
}


@dataclass(frozen=True, eq=False)
class _Reading:
    """Every table, read by itself. A part that has a mistake is None."""

    definitions: Definitions
    system: WrittenSystem
    grid: Grid | None
    optimizer: OptimizerSettings
    robust: Table
    variations: list[ensemble.Variation] | None
    targets: list[WrittenTarget] | None
    spectra: tuple[Fluctuation, ...]
    avoid: tuple[WrittenAvoid, ...]


def assemble(document: Mapping[str, Any], name: str, attachments: Attachments, findings: Findings) -> Experiment:
    """Its warnings are those of the target, and `findings` gets the others."""
    check_format(document)
    top = Table(document, "", findings, KEYS)
    description = top.get("description", as_text, "")
    reading = _read_tables(top, attachments)
    built = findings.attempt(partial(_build, reading))
    if built is None or findings.failures:
        raise InputError(*findings.mistakes)
    family, problem, targets = built
    notices = [notice for target in targets for notice in target.notices]
    _warn_of_unused(reading, findings)
    return Experiment(
        name=name,
        description=description,
        problem=problem,
        optimizer=reading.optimizer,
        units=_unit_names(reading.system.written, reading.definitions),
        state_labels=targets[0].labels,
        document=document,
        files=attachments.files,
        warnings=(*notices, *_target_warnings(family, problem, reading.optimizer.goal)),
        terms=family.terms(),
        written_hamiltonian=reading.system.trees[0],
    )


def _read_tables(top: Table, attachments: Attachments) -> _Reading:
    attempt = top.findings.attempt
    pulse = top.section("pulse", timing.KEYS)
    times = timing.read_timing(pulse)
    definitions = with_transitions(top, read_definitions(top, times.clock, attachments), times)
    system = read_system(top, definitions, times, may_separate=True)
    robust = top.table("robust", ensemble.KEYS)
    variations = attempt(partial(ensemble.read_ensemble, robust, definitions))
    targets = attempt(partial(_read_targets, top, variations, attachments))
    search = top.table("optimizer", optimizer_keys.KEYS)
    kind = targets[0].kind if targets else None
    optimizer = optimizer_keys.read_optimizer(search, of_a_fidelity=kind is None or kind.IS_A_FIDELITY)
    grid = attempt(partial(_checked_grid, system, optimizer, pulse, definitions))
    if grid and system.has_all_controls:
        units = _unit_names(system.written, definitions)
        optimizer = replace(optimizer, start=read_start(search, attachments, grid, system.controls, units))
    spectra = read_spectra(top, system, definitions)
    avoid = read_avoid(top, system.scope)
    return _Reading(definitions, system, grid, optimizer, robust, variations, targets, spectra, avoid)


def _build(reading: _Reading) -> tuple[Family | SeparatedFamily, Problem, list[BuiltTarget]]:
    system = reading.system
    grid = reading.grid
    robust = reading.robust
    score = robust.get("score", one_of(*ensemble.SCORES), ensemble.SCORES[0])
    if not (reading.targets and reading.variations and system.device and grid):
        _check_target_alone(reading.targets, system, reading.definitions)
        raise InputError()
    key = robust.key_of("members" if "members" in robust else "vary")
    family = Family(
        reading.definitions, system.scope, system.device, tuple(reading.targets), system.controls, grid, key
    )
    family = replace(family, avoid=reading.avoid)
    source = SeparatedFamily.of(family, system.separation) if system.separation else family
    members, built = source.ensemble(reading.variations)
    problem = Problem(
        system.separation.core.scope.levels if system.separation else system.scope.levels,
        grid,
        system.controls,
        members,
        built[0].up_to,
        built[0].qubits,
        score,
        exact=system.exact,
        truncated=system.scope.known_levels(
            [*system.trees, *(tree for each in set(reading.targets) for tree in each.trees)]
            + [each.tree for each in reading.avoid]
        ),
        source=source,
        whole_levels=system.scope.levels if system.separation else None,
        spectra=reading.spectra,
        avoid=checked_avoid(reading.avoid, members, grid),
    )
    check_spectra(problem)
    return source, problem, built


def check_format(document: Mapping[str, Any]) -> None:
    """First, since every other key of a later format may mean something else."""
    with under("format"):
        if (written := whole(1)(document.get("format", FORMAT))) != FORMAT:
            raise bad_input(None, f"this version of qcde reads format {FORMAT}, got {written}; upgrade qcde")


def _read_targets(
    top: Table, variations: Sequence[ensemble.Variation] | None, attachments: Attachments
) -> list[WrittenTarget]:
    """Each member's."""
    own_gates = variations and all(each.table and "gate" in each.table for each in variations)
    if variations is None and "robust" in top and "target" not in top:
        raise InputError()
    table = top.table("target", target_keys.KEYS) if own_gates else top.section("target", target_keys.KEYS)
    shared = target_keys.read_target(table, attachments)
    targets = [target_keys.members_own(shared, table, each.table, attachments) for each in variations or []]
    table.settle()
    return targets or [shared]


def _check_target_alone(
    targets: Sequence[WrittenTarget] | None, system: WrittenSystem, definitions: Definitions
) -> None:
    """For an experiment with mistakes elsewhere: what is wrong with the target whatever the device."""
    if targets and system.scope.levels and system.scope.size <= limits.DIMENSION:
        target = replace(targets[0], basis=None)
        sizes.check_target(target.sizes(system.scope.levels, 1, "robust"), dressed=False)
        target.build(target.space(system.scope, Model(()), ()), definitions.clock, Grid(1e-100, 1))


def _unit_names(controls: Sequence[WrittenControl], definitions: Definitions) -> UnitNames:
    return UnitNames(
        time=definitions.clock.unit.name if definitions.clock.unit else "",
        controls={each.control.name: each.unit.name for each in controls},
        parameters={name: each.unit.name for name, each in definitions.parameters.items()},
        free={each.control.name: each.free_units for each in controls},
    )


def _checked_grid(
    system: WrittenSystem, optimizer: OptimizerSettings, pulse: Table, definitions: Definitions
) -> Grid | None:
    """The grid, if the pulses on it fit in memory. Limits that contradict each other are noted."""
    if system.grid is None:
        return None
    sizes.check_pulse(system.controls, system.grid, pulse.key_of("samples" if "samples" in pulse else "sample_rate"))
    time = _unit_names((), definitions).time
    spaces = [
        pulse.findings.attempt(partial(_space, each, system.grid, time, pulse.findings)) for each in system.controls
    ]
    coordinates = sum(space.size for space in spaces if space)
    values = len(channel_names(system.controls)) * system.grid.samples
    sizes.check_population(optimizer, coordinates, values)
    return system.grid


def _space(control: Control, grid: Grid, time_unit: str, findings: Findings) -> PulseSpace:
    space = PulseSpace([control], grid)
    check_bands(control, grid, time_unit, findings)
    space.check_energy_limits()
    return space


def _warn_of_unused(reading: _Reading, findings: Findings) -> None:
    system = reading.system
    used = system.scope.dependencies(system.names.union(*(target.names for target in set(reading.targets or ()))))
    for control in system.controls:
        if used.isdisjoint([control.name, *control.channels]):
            findings.warn(f"controls.{control.name}", "is in neither the Hamiltonian nor the noise, so it does nothing")
    for name in reading.robust.entries.get("vary", {}):
        if name not in used:
            findings.warn(f"robust.vary.{name}", "the device does not depend on it, so varying it does nothing")


def _target_warnings(family: Family | SeparatedFamily, problem: Problem, goal: float | None) -> list[str]:
    """Those of the nominal device."""
    if isinstance(family, SeparatedFamily):  # Parts have no bearing on the basis, and can do what no unitary does.
        whole = family.whole
        return list(_thermal_truncations(whole.targets[0].space(whole.scope, Model(()), ()).layout, goal))
    first = problem.members[0]
    model = family.device.model(family.scope) if first.parameters else first.model
    of_basis = target_warnings(family.targets[0], family.scope, model, family.controls, family.grid, goal)
    return [*of_basis, *unitary_floor_warnings(problem, goal)]
