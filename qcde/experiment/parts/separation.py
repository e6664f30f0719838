"""The choice of the subsystems that are evolved apart, or the reason why a large device cannot be split.

The candidates are the subsystems that start thermal or in their ground state. Those that a term or a jump operator
joins form one group, and a group becomes a part if its coupling is conserved. A candidate that joins many others,
such as a neighbouring ion, may be better left in the core, so that is tried too.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np

from qcde.errors import InputError
from qcde.experiment import limits
from qcde.experiment.device.definitions import quiet
from qcde.experiment.device.device import Device
from qcde.experiment.device.hamiltonian import HAMILTONIAN, NO_TERM
from qcde.experiment.document.fields import Table
from qcde.experiment.parts.terms import CORE, links, shares, subsystems_in
from qcde.experiment.phrases import listed
from qcde.experiment.sections.avoid import WrittenAvoid
from qcde.experiment.sections.ensemble import Variation
from qcde.experiment.targets.table import WrittenTarget
from qcde.physics.parts import commute, core_factor, operators_of
from qcde.physics.problem import Model

SMALL = 256
"""A device of so few states is quick as it is, and stays whole."""
_Group = tuple[str, ...]


class _Inseparable(Exception):
    """Its text is the reason."""


def separate(
    top: Table,
    whole: Device,
    targets: Sequence[WrittenTarget],
    variations: Sequence[Variation],
    avoid: Sequence[WrittenAvoid],
) -> tuple[Device, ...]:
    """The core, and then the core with each part; or nothing if it stays whole. One too large for that is refused."""
    scope = whole.scope
    fix = ""
    try:
        if scope.size > SMALL:
            return _Search(whole, _generic_values(whole, variations)).best(_free(top, whole, targets, avoid))
    except _Inseparable as reason:
        fix = f"thermal and ground subsystems can be evolved apart, but not here: {reason}"
    except InputError:  # a mistake in an expression, which a device that can be built whole words better
        if scope.size > limits.DIMENSION:
            raise
    limits.check(scope.size, limits.DIMENSION, "the number of states", "system.levels", fix)
    return ()


def conflicts(core: Model, parts: Sequence[Model], dimension: int) -> dict[int, str]:
    """The parts whose coupling is not conserved, each with what it does not commute with."""
    rng = np.random.default_rng(0)
    names = [
        "the other terms of system.hamiltonian",
        *(f"noise.{name}" for name in core.collapse_names + core.loss_names),
    ]
    rivals = {name: core_factor([each], dimension, rng) for name, each in zip(names, operators_of(core), strict=True)}
    rivals[f"the other couplings in {HAMILTONIAN} or [noise]"] = core_factor(
        chain(*map(operators_of, parts)), dimension, rng
    )
    factors = [core_factor(operators_of(model), dimension, rng) for model in parts]
    found = ((at, name) for at, own in enumerate(factors) for name, rival in rivals.items() if not commute(own, rival))
    return dict(reversed(list(found)))


@dataclass(frozen=True, eq=False)
class _Search:
    whole: Device
    varied: Mapping[str, float]
    """Values for the parameters that the ensemble varies, at which no term vanishes by chance."""

    def best(self, free: frozenset[str]) -> tuple[Device, ...]:
        found = []
        reasons = []
        for groups in self._groupings(free):
            try:
                found.append(self._conserved(groups))
            except _Inseparable as reason:
                reasons.append(reason)
        if not found:
            raise reasons[0]
        return min(found, key=lambda each: sum(part.scope.size**2 for part in each[1:]))

    def _groupings(self, free: frozenset[str]) -> Iterator[list[_Group]]:
        """First with all candidates, and then each time without the one that has the most neighbours."""
        scope = self.whole.scope
        device = self.whole.sound
        while True:
            jumps = (subsystems_in(tree, scope) & free for tree in (*device.collapse.values(), *device.loss.values()))
            joined = {*links(device.hamiltonian, scope, free), *jumps}
            yield _connected([name for name in scope.levels if name in free], joined)
            neighbours = {name: len({name}.union(*(each for each in joined if name in each))) - 1 for name in free}
            hub = max(sorted(free), key=lambda name: (neighbours[name], -scope.levels[name]), default=None)
            if hub is None or neighbours[hub] < 2:
                return
            free -= {hub}

    def _conserved(self, groups: list[_Group]) -> tuple[Device, ...]:
        """The groups whose coupling is conserved become the parts, and the others join the core."""
        if len(groups) < 2:
            raise _Inseparable("it takes two or more of them that no term or jump operator joins")
        separation = self._split(groups)
        core, *parts = (self._generic_model(each) for each in separation)
        if not (failed := conflicts(core, parts, separation[0].scope.size)):
            return separation
        try:
            return self._conserved([group for at, group in enumerate(groups) if at not in failed])
        except _Inseparable:
            names = listed([name for at in sorted(failed) for name in groups[at]], "and", 4)
            raise _Inseparable(f"the coupling to {names} does not commute with {failed[min(failed)]}") from None

    def _split(self, groups: list[_Group]) -> tuple[Device, ...]:
        scope = self.whole.scope
        device = self.whole.sound
        part_of = {name: at for at, group in enumerate(groups) for name in group}
        core = {name: count for name, count in scope.levels.items() if name not in part_of}
        spaces = {CORE: core} | {
            at: core | {name: scope.levels[name] for name in group} for at, group in enumerate(groups)
        }
        largest = max(spaces.values(), key=lambda levels: math.prod(levels.values()))
        if (size := math.prod(largest.values())) > limits.DIMENSION or math.prod(
            core.values()
        ) > limits.DENSE_DIMENSION:
            raise _Inseparable(f"{listed(largest, 'and', 8)} have to stay together, and have {size:,} states")
        terms = shares(device.hamiltonian, scope, part_of)

        def owner(names: frozenset[str]) -> int:
            return max((part_of.get(name, CORE) for name in names), default=CORE)

        def piece(at: int, levels: Mapping[str, int]) -> Device:
            own = replace(
                device,
                hamiltonian=terms.get(at, NO_TERM),
                collapse={
                    key: each for key, each in device.collapse.items() if owner(subsystems_in(each, scope)) == at
                },
                loss={key: each for key, each in device.loss.items() if owner(subsystems_in(each, scope)) == at},
                t1={name: time for name, time in device.t1.items() if part_of.get(name, CORE) == at},
                t2={name: time for name, time in device.t2.items() if part_of.get(name, CORE) == at},
            )
            return replace(self.whole, scope=scope.with_levels(levels), equations=own)

        return tuple(piece(at, levels) for at, levels in spaces.items())

    def _generic_model(self, piece: Device) -> Model:
        try:
            return piece.model(piece.scope_at(self.varied))
        except InputError:  # such values need not make a sound device
            return piece.model()


def _free(
    top: Table, device: Device, targets: Sequence[WrittenTarget], avoid: Sequence[WrittenAvoid]
) -> frozenset[str]:
    """The candidates that nothing else in the experiment needs on the whole space."""
    scope = device.scope
    trees = [tree for target in set(targets) for tree in target.trees]
    if (kind := targets[0].kind) and kind.NEEDS_WHOLE_SPACE:
        raise _Inseparable(f"{kind.NAME} follows the states of the whole space")
    if targets[0].in_qubit_frames or any(control.follows for control in device.controls):
        raise _Inseparable("the frequencies of the qubits are found on the whole space; give carriers as numbers")
    if targets[0].dressed:
        raise _Inseparable('target.basis = "dressed" mixes them with the others')
    if quiet(top).table("noise").entries.get("spectra"):
        raise _Inseparable("noise.spectra needs the whole space; for a slow drift, use [robust.vary]")
    if any(not tree.names.isdisjoint(scope.matrices) for tree in trees):
        raise _Inseparable("[target] holds a matrix on the whole space")
    free = device.resting.intersection(scope.levels).difference(*(subsystems_in(tree, scope) for tree in trees))
    if any(len(link) > 1 for each in avoid if each.tree for link in links(each.tree, scope, free)):
        raise _Inseparable("a term of an operator in [[avoid]] acts on several of them; write a sum over single ones")
    return free


def _generic_values(device: Device, variations: Sequence[Variation]) -> dict[str, float]:
    rng = np.random.default_rng(0)
    return {name: (device.parameters.get(name) or 1) * rng.uniform(0.98, 0.99) for name in variations[0].parameters}


def _connected(names: Sequence[str], joined: set[frozenset[str]]) -> list[_Group]:
    """The groups that the links make of the names, in the order of these."""
    groups = {name: frozenset([name]) for name in names}
    for link in joined:
        merged = frozenset[str]().union(*(groups[name] for name in link))
        groups.update(dict.fromkeys(merged, merged))
    return list(dict.fromkeys(tuple(each for each in names if each in groups[name]) for name in names))
