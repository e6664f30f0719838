"""What may make the score mean something else than the user thinks: the choice of basis, and a thermal truncation."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from qcde.arrays import Complexes
from qcde.errors import InputError
from qcde.experiment import limits
from qcde.experiment.device.state_expressions import StateExpression, WrittenState
from qcde.experiment.language.expressions import Scope, evaluate
from qcde.experiment.language.syntax import Node
from qcde.experiment.phrases import listed
from qcde.experiment.targets.space import StateSpace
from qcde.experiment.targets.table import WrittenTarget
from qcde.physics import dressing
from qcde.physics.fidelity import ensemble_cost
from qcde.physics.operators import Sparse
from qcde.physics.problem import Model, Problem
from qcde.physics.roles import Layout
from qcde.physics.states import label_of
from qcde.pulses.control import Control, Grid, idle_values
from qcde.scalar import TIME

USUAL_GOAL = 1e-6
"""What an error is compared with when the experiment has no goal."""
_FINEST = 1e-12


@dataclass(frozen=True, eq=False)
class _States:
    """The target's states as they are written, before any dressing."""

    keys: Sequence[str]
    kets: Complexes
    """Of shape (dimension, states, states of the spectators)."""
    are_eigenstates: np.ndarray
    """Whether each is plainly made of eigenstates of the idle H: it has fewer of those than of bare states."""
    are_labels: np.ndarray
    """Whether each is written by labels, and not as a list of amplitudes that may be in either basis."""


def target_warnings(
    target: WrittenTarget, scope: Scope, model: Model, controls: Sequence[Control], grid: Grid, goal: float | None
) -> list[str]:
    """Those of one model. The nominal one is enough for an ensemble."""
    space = target.bare.space(scope, model, controls)
    warnings = list(thermal_truncations(space.layout, goal))
    written = target.kind.states(space) if target.kind else {}
    if target.basis == "dressed" and not written:
        warnings.append('target.basis: "dressed" changes nothing here, since it is for labels, and operators stay bare')
    idle = dressing.at_idle(model.hamiltonian, controls, scope.size)
    if scope.size > limits.DENSE_DIMENSION or not np.isfinite(idle.data).all():
        return warnings
    tolerable = max(min(goal or USUAL_GOAL, USUAL_GOAL), _FINEST)
    if target.dressed and target.frame and written:
        with suppress(InputError):  # the members' states may have labels where the nominal device's have none
            warnings += _bare_frame(target.frame, written, replace(space, idle=idle), grid, tolerable)
    if target.dressed and all(map(_is_label, written.values())):
        return warnings
    if not (states := _sorted_by_basis(written, space, idle, tolerable)):
        return warnings
    if target.dressed:
        return [*warnings, *_dressed_twice(states)]
    return [*warnings, *_idling(target, states, model, controls, grid, space.layout, tolerable)]


def unitary_floor_warnings(problem: Problem, goal: float | None) -> list[str]:
    """Only a goal beyond a bound of physics is worth a warning. The bound itself is no flaw of the experiment."""
    if goal is None or any(member.model.collapse or member.model.loss for member in problem.members):
        return []
    floors = {target: target.unitary_floor() for target in dict.fromkeys(each.target for each in problem.members)}
    floor = float(ensemble_cost(problem, np.array([floors[member.target] for member in problem.members])))
    if floor <= goal + _FINEST:
        return []
    return [
        f"optimizer.goal: {goal:g} cannot be reached: without decay the evolution keeps the eigenvalues of "
        f"target.initial, so the infidelity stays at {floor:.6g} or more. Set a goal a little above that"
    ]


def _bare_frame(
    frame: Node, written: Mapping[str, WrittenState], space: StateSpace, grid: Grid, tolerable: float
) -> Iterator[str]:
    """The error that a frame of bare operators gives to dressed states that only turn at its own frequencies."""
    bare = evaluate(frame, space.scope).on(space.scope.size).constant
    energies = bare.diagonal().real
    if bare.count_nonzero() > np.count_nonzero(energies):
        return
    vectors = dressing.dress(space.idle, space.layout.levels).vectors
    states = space.kets(written)[0][:, 0]
    start, end = (np.exp(-1j * energies * time)[:, None] for time in (-grid.padding, grid.duration + grid.padding))
    evolved = vectors @ (end / start * (vectors.conj().T @ (start * states)))
    error = (end * states).conj().T @ evolved
    size = len(error)
    if np.abs(states.conj().T @ states - np.eye(size)).max() < 1e-9:
        infidelity = 1 - (np.linalg.norm(error) ** 2 + abs(np.trace(error)) ** 2) / (size * (size + 1))
    else:
        infidelity = 1 - np.mean(np.abs(error.diagonal()) ** 2)
    if infidelity > tolerable:
        yield (
            "target.frame: it turns the bare states, and the target's are dressed. That alone adds about "
            f'{infidelity:.1e} to the infidelity, which no device has. Write frame = "qubits"'
        )


def _is_label(state: WrittenState | None) -> bool:
    return _is_label(state.to) if isinstance(state, StateExpression) else isinstance(state, str)


def _sorted_by_basis(
    written: Mapping[str, WrittenState], space: StateSpace, idle: Sparse, tolerable: float
) -> _States | None:
    """None if `basis` bears on no state, as with the ground state of an operator."""
    bases = {key: base for key, state in written.items() if (base := space.prepared(state, key).base) is not None}
    if not bases:
        return None
    kets = space.layout.embed(np.column_stack(list(bases.values())))[:, 0].reshape(idle.shape[0], len(bases), -1)
    bare_parts = (np.abs(kets[:, :, 0]) ** 2 > tolerable / 10).sum(axis=0)
    are_eigenstates = bare_parts > 1
    if are_eigenstates.any():
        are_eigenstates &= dressing.eigenstate_count(idle, kets[:, :, 0], tolerable / 10) < bare_parts
    by_labels = np.array([isinstance(written[key], Mapping) for key in bases]) | (bare_parts == 1)
    return _States(list(bases), kets, are_eigenstates, by_labels)


def _dressed_twice(states: _States) -> Iterator[str]:
    if states.are_eigenstates.any():
        names = listed([key for key, each in zip(states.keys, states.are_eigenstates, strict=True) if each], "and", 4)
        yield (
            f"target.basis: the amplitudes of {names} are already those of eigenstates of H at idle, and "
            '"dressed" dresses them a second time. Name those eigenstates by their labels, or else give every state '
            'by its amplitudes and write basis = "bare"'
        )


def _idling(
    target: WrittenTarget,
    states: _States,
    model: Model,
    controls: Sequence[Control],
    grid: Grid,
    layout: Layout,
    tolerable: float,
) -> Iterator[str]:
    """Idling may take population out of a bare state. It cannot do so to the eigenstates that a user has computed."""
    suspect = ~states.are_eigenstates & (states.are_labels | (target.basis is None))
    if not suspect.any():
        return
    kets = states.kets[:, suspect]
    time = grid.duration + 2 * grid.padding
    idle = dressing.at_idle(model.hamiltonian, controls, len(kets))
    support = dressing.support(kets)
    index, lost = dressing.mixing(idle, support, time)
    if lost <= tolerable:
        return
    if not _can_be_dressed(idle, states.kets, layout):
        drift = tuple(term for term in model.hamiltonian if term.coefficient.variables <= {TIME})
        _, drifted = dressing.mixing(dressing.at_idle(drift, controls, len(kets)), support, time)
        never_idles = drifted <= tolerable and not grid.padding and not idle_values(controls).any()
        if target.basis or never_idles:  # the latter is a drive with no "off", such as a laser steered by its phase
            return
        advice = (
            "The score holds only if the mixing is off before and after the pulse. If it is, write "
            'basis = "bare"; if not, set the `idle` of the controls to where the device rests'
        )
    else:
        advice = _advice_to_dress(states)
    percent = float(f"{100 * lost:.2g}")
    yield (
        f"target.basis: idling alone mixes the target's states: up to {percent:g}% of the population "
        f'leaves "{label_of(index, layout.levels)}". {advice}'
    )


def _advice_to_dress(states: _States) -> str:
    """Dressing acts on every state, so it is advised outright only where all are written by labels."""
    aim = "If you prepare and read out the eigenstates of the idle device"
    if states.are_eigenstates.any():
        other = states.keys[int(states.are_eigenstates.argmax())]
        return f"{aim}, give that eigenstate by its amplitudes, as you do for {other}"
    if not states.are_labels.all():
        key = states.keys[int(states.are_labels.argmin())]
        return (
            f"If the amplitudes of {key} are the very state that you mean, write "
            'basis = "bare". If they weigh the eigenstates of the idle device, each under its label, write "dressed"'
        )
    return f'{aim}, set basis = "dressed"'


def _can_be_dressed(idle: Sparse, kets: Complexes, layout: Layout) -> bool:
    try:
        dressing.dressed(idle, kets, layout.levels)
    except InputError:
        return False
    return True


def thermal_truncations(layout: Layout, goal: float | None) -> Iterator[str]:
    tolerable = (goal or USUAL_GOAL) / 10
    beside = f"the goal of {goal:.2g}" if goal else "a small infidelity"
    for name, mode in layout.thermal.items():
        dropped = mode.ratio ** layout.levels[name]
        if dropped > tolerable:
            enough = math.ceil(-math.log(tolerable) / math.log1p(1 / mode.occupation))
            yield (
                f"target.others.{name}: the truncation to {layout.levels[name]} levels drops {dropped:.1e} "
                f"of the thermal weight, which matters beside {beside}; give {name} {enough} levels or more"
            )
