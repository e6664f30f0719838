"""An experiment as it was understood, before any search."""

from __future__ import annotations

import itertools
import math
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np
from scipy import sparse

from qcde.caller import ShownInNotebooks
from qcde.diagnostics.cost import costs
from qcde.diagnostics.spectra import spectrum_facts
from qcde.diagnostics.warnings import warnings_before
from qcde.evaluation.inspection import central_member, nearest_member
from qcde.evaluation.reference.parts import SplitMember
from qcde.experiment.chips.chip import Chip
from qcde.experiment.chips.loading import load_any
from qcde.experiment.experiment import Experiment
from qcde.experiment.language.units import conversion
from qcde.experiment.sections.bands import covered
from qcde.physics.probe import Probe
from qcde.physics.problem import Member, Operator, Problem
from qcde.physics.transitions import Transition, transitions
from qcde.pulses.control import Control
from qcde.pulses.space import PulseSpace
from qcde.scalar import TIME
from qcde.workflows.chips.checking import chip_facts

MOST_ELEMENTS = 4000
MOST_TRANSITIONS = 12
MOST_COVERED = 256


class Check(ShownInNotebooks, dict[str, Any]):
    """A dict that shows itself briefly. `dict(check)` shows all of it."""

    def __repr__(self) -> str:
        count = len(self.get("warnings", ()))
        return f"<Check of {self.get('name')}: {count or 'no'} warning{'s' * (count != 1)}>"


def check(experiment: Experiment | Chip | str | os.PathLike[str]) -> Check:
    """Say how an experiment is understood, and what looks wrong with it, without any search.

    Parameters
    ----------
    experiment : Experiment, Chip or path
        The experiment, or its file. For a chip the keys are `subsystems`, `frames`, `pairs`, `gates` and `warnings`.

    Returns
    -------
    dict
        What `qcde check --json` prints, as plain values: among others `subsystems`, `parameters`, `hamiltonian`,
        `controls`, the `transitions` that each control can drive, `target` and `warnings`. Rates are in radians per
        unit of the duration, and in Hz under a key that ends in `_hz`.

    Examples
    --------
    >>> import qcde
    >>> qubit = qcde.build(
    ...     "w*n(q) + u*X(q)", levels={"q": 2}, parameters={"w": "5 GHz"}, controls={"u": "50 MHz"},
    ...     duration="20 ns", samples=400, target="X",
    ... )
    >>> (line,) = qcde.check(qubit)["transitions"]["u"]
    >>> line["from"], line["to"], round(line["frequency_hz"])
    ('0', '1', 5000000000)
    """
    experiment = experiment if isinstance(experiment, Experiment) else load_any(experiment)
    if isinstance(experiment, Chip):
        return Check(chip_facts(experiment))
    problem = experiment.problem
    units = experiment.units
    probe = Probe(problem, central_member(experiment))
    space = PulseSpace(problem.controls, problem.grid)
    driven = transitions(problem, replace(probe.member, model=probe.member.model.as_written()), MOST_COVERED)
    targets = [_target(experiment, band) for _, band in problem.by_band()]
    facts = {
        "name": experiment.name,
        "description": experiment.description,
        "subsystems": dict(problem.all_levels),
        "dimension": (dimension := math.prod(problem.all_levels.values())),
        "reachable_states": dimension if problem.has_parts else int(probe.reachable.sum()),
        "parts": _parts(problem, probe.member) if problem.has_parts else None,
        "time_unit": units.time,
        "parameters": {
            name: {"value": value, "unit": units.parameters.get(name, "")}
            for name, value in experiment.parameters.items()
        },
        "hamiltonian": [_term(experiment, probe, text, operator) for text, operator in experiment.terms],
        "noise": list(_noise(experiment, probe)),
        "spectra": spectrum_facts(experiment),
        "controls": {each.name: _control(experiment, each, driven[each.name]) for each in problem.controls},
        "transitions": _transitions(experiment, driven),
        "frequencies": dict(problem.frequencies),
        **asdict(problem.grid),
        "dt": problem.grid.dt,
        "search_dimension": space.size,
        "target": targets[0],
        **({"targets": targets} if problem.bands else {}),
        "avoid": _avoided(problem),
        "ensemble": _ensemble(experiment),
        "optimizer": {key: getattr(experiment.optimizer, key) for key in ("goal", "method", "evaluator")},
        "cost": costs(experiment, probe),
        "warnings": [*experiment.warnings, *warnings_before(problem)],
    }
    return Check(facts)


def _parts(problem: Problem, member: Member) -> dict[str, Any]:
    """How the device falls apart: each of the subsystems `apart` is evolved by itself, in each sector of the core."""
    return {
        "core": list(problem.levels),
        "sectors": len(SplitMember.of(member).sectors),
        "apart": [list(part.levels) for part in member.parts],
        "largest": max(len(part.populations) for part in member.parts),
    }


def _term(experiment: Experiment, probe: Probe, text: str, operator: Operator) -> dict[str, Any]:
    """`elements` are the least and the greatest size that a non-zero element reaches, in radians per time."""
    sizes = _element_sizes(probe, operator)
    time = experiment.units.time
    return {
        "term": text,
        "depends_on": _dependencies(probe, operator),
        "elements": sizes,
        "elements_hz": [size / (2 * math.pi * conversion(time, "s")) for size in sizes] if time else None,
    }


def _dependencies(probe: Probe, operator: Operator) -> list[str]:
    variables = frozenset().union(*(term.coefficient.variables for term in operator))
    controls = [each.name for each in probe.problem.controls if not variables.isdisjoint(each.channels)]
    return [*controls, TIME] if TIME in variables else controls


def _element_sizes(probe: Probe, operator: Operator) -> list[float]:
    if not operator:
        return [0.0, 0.0]
    entries = sparse.vstack([matrix.reshape(1, -1) for matrix in probe.matrices(operator)], format="coo")
    places, columns = np.unique(entries.col, return_inverse=True)
    packed = sparse.csc_array((entries.data, (entries.row, columns)), shape=(len(operator), len(places)))
    coefficients = probe.coefficients(operator)
    by_size = np.argsort(np.abs(coefficients).max(axis=0) @ abs(packed))
    if len(by_size) > MOST_ELEMENTS:
        by_size = by_size[np.r_[: MOST_ELEMENTS // 2, -MOST_ELEMENTS // 2 : 0]]
    sizes = np.abs(coefficients @ packed[:, by_size]).max(axis=0)
    sizes = sizes[sizes > 1e-12 * sizes.max(initial=0)]
    return [float(sizes.min()), float(sizes.max())] if len(sizes) else [0.0, 0.0]


def _noise(experiment: Experiment, probe: Probe) -> Iterator[dict[str, Any]]:
    """Lifetimes as they were written, and for other operators the rate of their largest element."""
    written = experiment.document.get("noise", {})
    for kind in ("t1", "t2"):
        for subsystem, time in written.get(kind, {}).items():
            yield {"kind": kind, "subsystem": subsystem, "time": time}
    for kind in ("collapse", "loss"):
        texts = written.get(kind, [])
        named = (zip(getattr(each, f"{kind}_names"), getattr(each, kind), strict=True) for each in probe.member.models)
        operators = dict(itertools.chain(*named))
        for index, text in enumerate([texts] if isinstance(texts, str) else texts):
            operator = operators[f"{kind}[{index}]"]
            rate = _element_sizes(probe, operator)[1] ** 2
            yield {"kind": kind, "term": text, "depends_on": _dependencies(probe, operator), "rate": rate}


def _control(experiment: Experiment, control: Control, driven: Sequence[Transition]) -> dict[str, Any]:
    shape = control.shape
    limits = ("zero_ends", "zero_area", "symmetry", "max_slew", "full_scale", "bits", "max_rms", "bandwidth")
    sizes = {key: getattr(shape, key) for key in ("segments", "knots", "terms") if getattr(shape, key)}
    stopbands = [{"from": each.low, "to": each.high, "max_share": each.max_share} for each in control.stopbands]
    return {
        "iq": control.iq,
        "unit": experiment.units.controls.get(control.name, ""),
        "min": control.low,
        "max": control.high,
        "idle": list(control.idle_values),
        "carrier": control.carrier,
        "follows": control.follows,
        "covered": [
            [[each.lower, each.upper] for each in covered(band, control, driven)] for band in control.stopbands
        ],
        "shape": {"name": shape.name, **sizes},
        "limits": {key: getattr(control, key) for key in limits if getattr(control, key)}
        | ({"stopbands": stopbands} if stopbands else {}),
        "filter": _filter(control),
        "search_dimension": PulseSpace((control,), experiment.problem.grid).size,
    }


def _filter(control: Control) -> dict[str, Any] | None:
    """Its kind, and the time that describes it: σ, the time constant, or the end of the response."""
    line = control.filter
    if line is None:
        return None
    return {"kind": line.kind, "time": line.time_scale if math.isfinite(line.time_scale) else line.padding}


def _transitions(experiment: Experiment, driven: Mapping[str, list[Transition]]) -> dict[str, list[dict[str, Any]]]:
    """By control, the strongest from the target's states. Frequencies are in radians per time, and in Hz too."""
    found = {name: each[:MOST_TRANSITIONS] for name, each in driven.items()}
    time = experiment.units.time

    def facts(each: Transition, control: Control) -> dict[str, Any]:
        largest = max(abs(bound - control.idle) for bound in (control.low, control.high))
        rates = {"frequency": each.frequency, "tone": each.tone, "rabi": each.rabi * largest}
        hertz = {
            f"{key}_hz": rate / (2 * math.pi * conversion(time, "s")) if time else None for key, rate in rates.items()
        }
        return {"from": each.lower, "to": each.upper, **rates, **hertz}

    return {
        control.name: [facts(each, control) for each in sorted(found[control.name], key=lambda each: each.frequency)]
        for control in experiment.problem.controls
    }


def _target(experiment: Experiment, problem: Problem) -> dict[str, Any]:
    """`problem` is that of one target."""
    member = nearest_member(problem, experiment.parameters)
    target = member.target
    bands = experiment.problem.bands
    written = experiment.document["targets"][member.band] if bands else experiment.document.get("target", {})
    return {
        "gate": None,
        "size": target.size,
        "qubits": list(problem.qubits),
        "up_to": problem.up_to,
        "basis": written.get("basis", "dressed" if written.get("frame") == "qubits" else "bare"),
        "frame": written.get("frame"),
        "others": dict(written.get("others", {})),
        "mapping": [],
        **target.describe(problem, bands[member.band].labels if bands else experiment.state_labels),
    }


def _ensemble(experiment: Experiment) -> dict[str, Any] | None:
    problem = experiment.problem
    if len(problem.members) == 1:
        return None
    names = problem.members[0].parameters
    return {
        "members": len(problem.members),
        "score": problem.score,
        **({"virtual_zs": list(problem.members[0].virtual_z)} if problem.members[0].virtual_z else {}),
        **({"plays": problem.plays} if problem.plays > 1 else {}),
        "values": {name: sorted({each.parameters[name] for each in problem.members}) for name in names},
    }


def _avoided(problem: Problem) -> list[dict[str, Any]]:
    entries: dict[int, dict[str, Any]] = {}
    for each in problem.avoid:
        entries.setdefault(each.entry, {"operator": each.text})[each.bound] = each.limit
    return list(entries.values())
