"""The physics of an experiment, free of text and units: ħ = 1, and time is in the unit of the grid."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal, NamedTuple, Protocol

import numpy as np

from qcde.arrays import Array, Reals
from qcde.errors import InputError, Mistake
from qcde.physics.avoid import Avoid
from qcde.physics.dressing import highest_eigenvalue
from qcde.physics.operators import Operator as Operator
from qcde.physics.operators import Sparse
from qcde.physics.operators import Term as Term
from qcde.physics.rotating import rotated, rotated_hamiltonian
from qcde.physics.spectra import Fluctuation
from qcde.physics.targets.target import Target as Target
from qcde.pulses.control import Control, Grid, channel_names, idle_values
from qcde.pulses.cost_terms import PulseCost
from qcde.pulses.schedule import Schedule
from qcde.scalar import ONE, ZERO, Variable, constant

UpTo = Literal["global_phase", "local_z", "local_gates", "perfect_entangler"]


class ModelUnavailable(InputError):
    """The model cannot be had as asked: it is tied to its size, would pass a limit, or is not sound there."""


@dataclass(frozen=True, eq=False)
class Model:
    """One device. Its Hamiltonian is Hermitian as a sum, not term by term."""

    hamiltonian: Operator
    collapse: tuple[Operator, ...] = ()
    loss: tuple[Operator, ...] = ()
    collapse_names: tuple[str, ...] = ()
    loss_names: tuple[str, ...] = ()
    """What to call each jump operator in a report, as "t1.q" or "loss[0]"."""
    frame: Reals | None = None
    """The diagonal of G, if the model is in that rotating frame: ψ as written is exp(−iGt) times the model's."""
    earlier_plays: int = 0
    """How often the pulse has been played just before, back to back. The lines still carry what those plays left."""

    def closed(self, hamiltonian: Operator | None = None) -> Model:
        """Without noise, and perhaps with another H."""
        hamiltonian = self.hamiltonian if hamiltonian is None else hamiltonian
        return Model(hamiltonian, frame=self.frame, earlier_plays=self.earlier_plays)

    def with_noise_as_in(self, other: Model) -> Model:
        """This model without each kind of noise that `other` lacks."""
        model = self if other.collapse else replace(self, collapse=(), collapse_names=())
        return model if other.loss else replace(model, loss=(), loss_names=())

    def as_written(self) -> Model:
        """In the frame of the user's H."""
        return self if self.frame is None else replace(self.in_frame(-self.frame), frame=None)

    def in_frame(self, frame: Reals) -> Model:
        """From the frame as written to that of `rotating.slow_frame`."""
        return replace(
            self,
            hamiltonian=rotated_hamiltonian(self.hamiltonian, frame),
            collapse=tuple(rotated(each, frame, up_to_phase=True) for each in self.collapse),
            loss=tuple(rotated(each, frame, up_to_phase=True) for each in self.loss),
            frame=frame,
        )


@dataclass(frozen=True, eq=False)
class Part:
    """Subsystems that are evolved apart from the core, such as a mode of an ion chain. See `qcde.physics.parts`."""

    levels: Mapping[str, int]
    model: Model
    """Its terms and its noise, on core ⊗ part."""
    populations: Reals
    """Of its basis states at the start."""
    kept: Array
    """Which of its basis states count at the end: all for a thermal subsystem, and level 0 for a ground one."""
    avoided: tuple[Sparse, ...] = ()
    """Its share in each of `Member.avoided`, on core ⊗ part."""


class Band(NamedTuple):
    """How one of several targets is scored on its own members. The fields are those of `Problem`."""

    up_to: UpTo
    qubits: tuple[str, ...]
    score: Literal["mean", "worst"]
    labels: tuple[str, ...]
    """A short name for each of its initial states."""


@dataclass(frozen=True, eq=False)
class Member:
    """One member of the ensemble. The weights of an ensemble add up to 1."""

    model: Model
    target: Target
    weight: float = 1.0
    parameters: Mapping[str, float] = field(default_factory=dict)
    """The values of the varied parameters, each in the unit of its entry in `[parameters]`."""
    position: int = 0
    """Its place in the ensemble as written, by which the source knows a target of its own."""
    parts: tuple[Part, ...] = ()
    """If there are any, `model` and `target` are those of the core alone."""
    avoided: tuple[Sparse, ...] = ()
    """The operator of each of `Problem.avoid`."""
    virtual_z: Mapping[str, float] = field(default_factory=dict)
    """The angle by which each qubit has turned with its tones, where the score is a mean over these."""
    band: int = 0
    """Which of `Problem.bands` it belongs to."""

    @property
    def models(self) -> tuple[Model, ...]:
        """Its own, and that of each part."""
        return (self.model, *(part.model for part in self.parts))

    @property
    def watched(self) -> tuple[Sparse, ...]:
        """The operators whose expectation values are followed along the pulse."""
        return (*self.target.watched, *self.avoided)

    def shares_of_avoided(self, at: int) -> list[Sparse]:
        """Its own, and that of each part."""
        return [self.avoided[at], *(part.avoided[at] for part in self.parts)]

    def with_avoided(self, kept: Sequence[int]) -> Member:
        parts = tuple(replace(part, avoided=tuple(part.avoided[at] for at in kept)) for part in self.parts)
        return replace(self, avoided=tuple(self.avoided[at] for at in kept), parts=parts)

    def without_noise(self) -> Member:
        parts = tuple(replace(part, model=part.model.closed()) for part in self.parts)
        return replace(self, model=self.model.closed(), parts=parts)


class ModelSource(Protocol):
    """What a problem was built from. Its methods raise `InputError` for a model that cannot be built."""

    @property
    def parameters(self) -> Mapping[str, float]:
        """The nominal values, each in its own unit; the real part of a complex one."""

    def rebuilt(self, problem: Problem) -> tuple[Member, ...]:
        """The problem's members, built again for its levels, grid and controls and for their own parameters."""

    def virtual_zs(self, order: int | None = None) -> Sequence[Mapping[str, float]]:
        """The sets of angles over which each device is averaged."""

    def derivative(self, problem: Problem, member: Member, name: str, is_sudden: bool = False) -> Operator:
        """∂H/∂p for a parameter p. The eigenstates of circuits follow it, unless its change is sudden."""

    def hamiltonian_in(self, problem: Problem, member: Member, changes: Mapping[str, float]) -> Operator:
        """H with these parameters as variables, for values within a few times their `changes` of the member's."""


@dataclass(frozen=True, eq=False)
class Problem:
    """All that the cost of a pulse depends on. Without an ensemble there is a single member."""

    levels: Mapping[str, int]
    grid: Grid
    controls: tuple[Control, ...]
    members: tuple[Member, ...]
    up_to: UpTo = "global_phase"
    qubits: tuple[str, ...] = ()
    """The names under which the corrections are listed, the most significant first."""
    score: Literal["mean", "worst"] = "mean"
    exact: frozenset[str] = frozenset()
    """The subsystems that have just the levels written."""
    truncated: Mapping[str, int | None] = field(default_factory=dict)
    """The subsystems that are declared to be cut from a larger space, with the most levels known, or None for any.

    `truncation.truncated_subsystems` adds the oscillators that it finds in H.
    """
    source: ModelSource | None = None
    spectra: tuple[Fluctuation, ...] = ()
    """The noise that has a spectrum. It adds its leading-order error to each member's infidelity."""
    whole_levels: Mapping[str, int] | None = None
    """For a problem with parts, the levels of all subsystems. `levels` and `dimension` then are the core's."""
    avoid: tuple[Avoid, ...] = ()
    frequencies: Mapping[str, float] = field(default_factory=dict)
    """If the target is in the qubits' own frames, the angular frequency of each subsystem's."""
    bands: tuple[Band, ...] = ()
    """If there are several targets, which may be of different kinds. Each problem of `by_band` is scored by itself."""
    cost_terms: tuple[PulseCost, ...] = ()
    """What a user adds to the infidelity in the search."""

    @property
    def follows_each_state(self) -> bool:
        """Whether the path of each initial state is needed, and not only their mean."""
        return bool(self.members[0].target.watched) or any(each.bound != "max_mean" for each in self.avoid)

    @property
    def has_parts(self) -> bool:
        return self.whole_levels is not None

    @property
    def all_levels(self) -> Mapping[str, int]:
        """The levels of every subsystem, those of the parts included."""
        return self.whole_levels or self.levels

    @property
    def dimension(self) -> int:
        return math.prod(self.levels.values())

    @cached_property
    def has_collapse(self) -> bool:
        """Whether density matrices evolve under a Lindblad equation, in place of kets."""
        return any(member.model.collapse for member in self.members)

    @cached_property
    def has_decay(self) -> bool:
        """Whether there is any collapse operator or loss, in the core or in a part."""
        return any(model.collapse or model.loss for member in self.members for model in member.models)

    @cached_property
    def has_residual(self) -> bool:
        """Whether the infidelity is a sum of squares with a Jacobian, as for a gate on a closed system."""
        targets = {each.band: each.target for each in self.members}.values()
        return not (self.has_decay or self.has_parts) and all(each.metric is not None for each in targets)

    @property
    def parameters(self) -> Mapping[str, float]:
        """The nominal values, each in its own unit. A member's own are in `Member.parameters`."""
        return self.source.parameters if self.source else {}

    def schedule(self, samples: Reals | None = None, model: Model | None = None) -> Schedule:
        """What the lines play for samples of shape (channels, samples), or else for a pulse that idles.

        In a train, it holds the plays that come before that of `model`.
        """
        if samples is None:
            samples = np.outer(idle_values(self.controls), np.ones(self.grid.samples))
        return Schedule.of(self.controls, self.grid, samples).after_plays(model.earlier_plays if model else 0)

    @property
    def plays(self) -> int:
        """How many plays in a row its members stand for."""
        return 1 + max(member.model.earlier_plays for member in self.members)

    def repeated(self, plays: Sequence[int]) -> Problem:
        """With each member once for each of its number of plays. Without a filter they would be all alike."""
        if not any(control.filter for control in self.controls):
            return self
        members = (
            replace(each, model=replace(each.model, earlier_plays=earlier), weight=each.weight / count)
            for each, count in zip(self.members, plays, strict=True)
            for earlier in range(count)
        )
        return replace(self, members=tuple(members))

    def at(self, parameters: Mapping[str, float]) -> Problem:
        """With these values in every member. Dressed states, frames and angles follow them."""
        members = tuple(replace(each, parameters={**each.parameters, **parameters}) for each in self.members)
        return replace(self, members=members)._rebuilt()

    def with_levels(self, levels: Mapping[str, int]) -> Problem:
        """With more or fewer levels in some subsystems, or else `ModelUnavailable` with the reason."""
        for name, count in levels.items():
            most = self.all_levels[name] if name in self.exact else self.truncated.get(name)
            if most is not None and count > most:
                raise ModelUnavailable(Mistake(f"only {most} levels of {name} are known"))
        changed = {name: int(levels.get(name, count)) for name, count in self.all_levels.items()}
        if changed == self.all_levels:
            return self
        core = {name: changed[name] for name in self.levels}
        return replace(self, levels=core, whole_levels=changed if self.has_parts else None)._rebuilt()

    def whole(self) -> Problem:
        """On one space with its parts, or else `ModelUnavailable` if that would be too large."""
        return replace(self, levels=self.all_levels, whole_levels=None)._rebuilt() if self.has_parts else self

    def on_grid(self, grid: Grid) -> Problem:
        """On other samples or for another duration. The controls, with their shapes and limits, stay as they are."""
        moved = replace(self, grid=grid)
        return moved if (grid.duration, grid.padding) == (self.grid.duration, self.grid.padding) else moved._rebuilt()

    @cached_property
    def without_slack_bounds(self) -> Problem:
        """Without the bounds of `avoid` that no state can pass, as when fewer states leave nothing of an operator."""

        def can_bind(at: int) -> bool:
            signs = (1,) if all(each.target.starts_from_states for each in self.members) else (1, -1)
            distinct = {
                tuple(map(id, each.shares_of_avoided(at))): each.shares_of_avoided(at) for each in self.members
            }.values()
            highest = (sum(highest_eigenvalue(sign * each) for each in shares) for shares in distinct for sign in signs)
            return max(0, *highest) > self.avoid[at].limit

        kept = list(filter(can_bind, range(len(self.avoid))))
        if len(kept) == len(self.avoid):
            return self
        members = tuple(each.with_avoided(kept) for each in self.members)
        return replace(self, members=members, avoid=tuple(self.avoid[at] for at in kept))

    def without_noise(self) -> Problem:
        """Without decay and without spectra."""
        return replace(self, members=tuple(each.without_noise() for each in self.members), spectra=())

    def with_members(self, indices: Sequence[int] | Array, weights: Sequence[float] | Reals | None = None) -> Problem:
        """With these members alone. Their weights, by default their own, are scaled to add up to 1."""
        chosen = [self.members[index] for index in indices]
        shares = [each.weight for each in chosen] if weights is None else [float(each) for each in weights]
        total = math.fsum(shares)
        members = (
            replace(each, weight=share / total if total else 1 / len(chosen))
            for each, share in zip(chosen, shares, strict=True)
        )
        return replace(self, members=tuple(members))

    def by_band(self) -> list[tuple[Array, Problem]]:
        """The problem of each target, with the places of its members. `up_to` and `qubits` here are the first's."""
        places = np.array([each.band for each in self.members])
        if not self.bands:
            return [(np.arange(len(places)), self)]
        problems = []
        for index in np.unique(places):
            band = self.bands[index]
            own = replace(self.with_members(np.flatnonzero(places == index)), score=band.score, bands=())
            problems.append(
                (np.flatnonzero(places == index), replace(own, up_to=band.up_to, qubits=band.qubits) if index else own)
            )
        return problems

    def with_virtual_zs(self, order: int) -> Problem:
        """With a mean over virtual Zs that is exact to this order. For two qubits it has `order` + 1 members."""
        if not self.members[0].virtual_z:
            return self
        unturned = [at for at, each in enumerate(self.members) if not any(each.virtual_z.values())]
        problem = self.with_members(unturned)
        angles = self._source().virtual_zs(order)
        members = (
            replace(each, weight=each.weight / len(angles), virtual_z=own) for each in problem.members for own in angles
        )
        return replace(problem, members=tuple(members))._rebuilt() if order else problem

    def derivative(self, name: str, member: Member | None = None, is_sudden: bool = False) -> Operator:
        """∂H/∂p of a member, by default the first, for a parameter or a channel p in its own unit.

        It has no terms if H does not depend on p.
        """
        member = member or self.members[0]
        self.require_whole("the derivative of H")
        if name in channel_names(self.controls):
            slopes = (Term(term.coefficient.derivative(name), term.operator) for term in member.model.hamiltonian)
            return tuple(term for term in slopes if term.coefficient != ZERO)
        try:
            return self._source().derivative(self, member, name, is_sudden)
        except InputError as error:
            raise ModelUnavailable(*error.mistakes) from None

    def noise_operator(self, noise: Fluctuation, member: Member | None = None) -> Operator:
        """∂H/∂β of a member, by default the first."""
        member = member or self.members[0]
        terms = list[Term]()
        for name in noise.channels or (noise.of,):
            value = Variable(name) if noise.channels else constant({**self.parameters, **member.parameters}[name])
            factor = value if noise.relative else ONE
            slope = self.derivative(name, member, noise.shakes_a_circuit)
            terms += [Term(factor * term.coefficient, term.operator) for term in slope]
        return tuple(terms)

    def hamiltonian_in(self, member: Member, changes: Mapping[str, float]) -> Operator:
        """A member's H with some parameters as variables. `changes` says about how far each will move."""
        return self._source().hamiltonian_in(self, member, changes) if changes else member.model.hamiltonian

    def require_whole(self, what: str) -> None:
        """Raise `ModelUnavailable` for a problem with parts, which has no operators on the whole space."""
        if self.has_parts:
            apart = ", ".join(name for name in self.all_levels if name not in self.levels)
            raise ModelUnavailable(Mistake(f"{what} needs the whole space, and {apart} are evolved apart"))

    def _rebuilt(self) -> Problem:
        try:
            return replace(self, members=self._source().rebuilt(self))
        except InputError as error:
            raise ModelUnavailable(*error.mistakes) from None

    def _source(self) -> ModelSource:
        if self.source is None:
            raise ModelUnavailable(Mistake("the problem keeps no source from which to build another version"))
        return self.source
