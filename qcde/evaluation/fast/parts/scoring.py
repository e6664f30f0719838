"""The score and the exact gradient of a problem that has parts, from the core's evolution and the influence Λ.

A core that is a density matrix is multiplied by Λ entry by entry, in the basis of the sectors. For kets, Λ = V·V† gives
the Kraus operators Σₛ Vₛᵣ·Pₛ, and r counts as one more state of the target's environment. The cost is linear in Λ, so
its derivative never needs that of V.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from qcde.arrays import Complexes, Reals
from qcde.evaluation import work
from qcde.evaluation.evaluator import Gradient
from qcde.evaluation.fast.accuracy import EXACT
from qcde.evaluation.fast.parts.influence import Group, KetParts, LindbladParts
from qcde.evaluation.fast.parts.oscillators import Oscillators, as_oscillator
from qcde.evaluation.fast.parts.propagation import Propagation
from qcde.evaluation.fast.system import target_columns
from qcde.evaluation.work import Work
from qcde.physics.fidelity import Score, ensemble_cost
from qcde.physics.parts import repeated
from qcde.physics.problem import Problem
from qcde.physics.sectors import Sectors
from qcde.physics.targets.gate import kraus_operators

_MOST_NUMBERS = 4_000_000
"""In the states of the pulses that are worked on at one time."""
_VALUES_A_GRADIENT = 5

_Backward = Callable[[Complexes | None], tuple[Complexes, Complexes]]
"""From the corrected gates to the cotangent of the core's final columns, and to the derivative by Λ."""


class PartsEvaluator:
    """The fast evaluator for a problem with parts, whose amplitudes are good to `tolerance`.

    With `closed_form`, linearly driven oscillators are taken in closed form, and so as if they had all their levels.
    """

    def __init__(self, problem: Problem, tolerance: float = EXACT, closed_form: bool = False) -> None:
        sectors = [Sectors.of(member, problem.dimension) for member in problem.members]
        count = max(each.count for each in sectors)
        inputs, readers = target_columns(problem)
        self._core = Propagation(problem, [each.model for each in problem.members], inputs, None, tolerance)
        self._groups = _groups(problem, sectors, count, tolerance, closed_form)
        self._bases = np.array([each.basis for each in sectors])
        self._belongs = np.array([each.labels[:, None] == np.arange(count) for each in sectors], float)
        self._readers = readers.astype(complex)
        self._problem = problem if problem.has_collapse else _with_wider_environment(problem, count)
        self._shape = (len(problem.members), len(problem.members[0].parts), count, count)
        numbers = inputs.size * count + int(np.prod(self._shape))
        seconds = self._core.seconds + sum(group.seconds for _, group in self._groups) + numbers * work.FUNCTION_VALUE
        self.work = Work(seconds, _VALUES_A_GRADIENT * seconds)
        self._together = max(1, int(_MOST_NUMBERS * work.FUNCTION_VALUE / seconds))

    def infidelities(self, samples: Reals) -> Reals:
        """The cost of each pulse over the whole ensemble; nan where H is not finite."""
        return ensemble_cost(self._problem, self.member_infidelities(samples))

    def member_infidelities(self, samples: Reals) -> Reals:
        """Of shape (pulses, members); nan where H is not finite."""
        problem = self._problem
        portions = np.array_split(samples, -(-len(samples) // self._together))
        return np.vstack([problem.members[0].target.assess(problem, self._overlaps(each))[0] for each in portions])

    def score(self, samples: Reals) -> Score:
        """The infidelity, leakage and corrections of one pulse."""
        return self._problem.members[0].target.score(self._problem, self._overlaps(samples[None])[0])

    def kraus(self, samples: Reals) -> Complexes:
        """For a gate, its Kraus operators on the target's states, of shape (pulses, members, operators, d, d)."""
        return kraus_operators(self._problem, self._overlaps(samples))

    def gradient(self, samples: Reals, member_weights: Reals) -> Gradient:
        """Of the members' mean under `member_weights`, by the samples flattened to one axis."""
        core = self._core(samples, True)
        influences, backwards = self._influences(samples, True)
        overlaps, backward = self._read(core.values, influences.prod(axis=2))
        infidelities, gates = self._problem.members[0].target.assess(self._problem, overlaps, member_weights)
        by_core, by_influence = (np.nan_to_num(each) * member_weights[..., None, None] for each in backward(gates))
        by_part = np.nan_to_num(by_influence[:, :, None] * _products_of_others(influences))
        by_part = by_part.reshape(len(samples), -1, *self._shape[2:])
        total = core.backward(by_core)
        for (places, _), pull_back in zip(self._groups, backwards, strict=True):
            total += pull_back(by_part[:, places])
        return Gradient(np.nan_to_num(infidelities, nan=np.inf), np.nan_to_num(total).reshape(len(samples), -1))

    def _overlaps(self, samples: Reals) -> Complexes:
        samples = np.asarray(samples, float)
        return self._read(self._core(samples, False).values, self._influences(samples, False)[0].prod(axis=2))[0]

    def _influences(self, samples: Reals, for_gradient: bool) -> tuple[Complexes, list[Callable[[Complexes], Reals]]]:
        """Of shape (pulses, members, parts, sectors, sectors), and each group's way back."""
        influences = np.empty((len(samples), *self._shape), complex)
        backwards = []
        for places, group in self._groups:
            values, backward = group(samples, for_gradient)
            influences.reshape(len(samples), -1, *self._shape[2:])[:, places] = values
            backwards.append(backward)
        return influences, backwards

    def _read(self, finals: Complexes, influence: Complexes) -> tuple[Complexes, _Backward]:
        return (self._read_matrices if self._problem.has_collapse else self._read_kets)(finals, influence)

    def _read_kets(self, finals: Complexes, influence: Complexes) -> tuple[Complexes, _Backward]:
        problem = self._problem
        batch = finals.shape[:2]
        readers = self._belongs.mT[..., None] * (self._bases.mT @ self._readers.conj())[:, None]
        by_sector = (finals @ self._bases.conj())[:, :, None] @ readers
        flat = by_sector.reshape(*by_sector.shape[:3], -1)
        shape = (*batch, -1, readers.shape[-1])

        def backward(gates: Complexes | None) -> tuple[Complexes, Complexes]:
            # The cotangent is the same linear function of each Kraus operator, and so may be taken sector by sector.
            own = problem.members[0].target.cotangent(problem, flat.reshape(shape), gates).reshape(flat.shape)
            mixed = (influence.conj() @ own).reshape(by_sector.shape)
            return (mixed @ readers.conj().mT).sum(axis=2) @ self._bases.mT, flat @ own.conj().mT

        return (_root(influence).mT @ flat).reshape(shape), backward

    def _read_matrices(self, finals: Complexes, influence: Complexes) -> tuple[Complexes, _Backward]:
        problem = self._problem
        bases = self._bases[:, None]
        belongs = self._belongs
        matrices = bases.conj().mT @ finals.reshape(*finals.shape[:3], *bases.shape[2:]) @ bases
        factors = (belongs @ influence @ belongs.mT)[:, :, None]
        overlaps = (bases @ (factors * matrices) @ bases.conj().mT).reshape(finals.shape) @ self._readers.conj()

        def backward(gates: Complexes | None) -> tuple[Complexes, Complexes]:
            cotangent = problem.members[0].target.cotangent(problem, overlaps, gates) @ self._readers.mT
            cotangent = bases.conj().mT @ cotangent.reshape(matrices.shape) @ bases
            slopes = belongs.mT @ (cotangent.conj() * matrices).sum(axis=2) @ belongs
            by_core = bases @ (factors.conj() * cotangent) @ bases.conj().mT
            return by_core.reshape(finals.shape), slopes + slopes.conj().mT

        return overlaps, backward


def _groups(
    problem: Problem, sectors: list[Sectors], count: int, tolerance: float, closed_form: bool
) -> list[tuple[list[int], Group]]:
    """The parts of all members, sorted by how they are evolved. Each group comes with the places of its parts."""
    parts = [(part, own) for member, own in zip(problem.members, sectors, strict=True) for part in member.parts]
    oscillators = {}
    alike = dict[tuple[int, bool], list[int]]()
    for place, (part, own) in enumerate(parts):
        if closed_form and problem.exact.isdisjoint(part.levels) and (found := as_oscillator(part, own, count)):
            oscillators[place] = found
        else:
            alike.setdefault((len(part.populations), bool(part.model.collapse)), []).append(place)
    groups: list[tuple[list[int], Group]] = []
    for (_, lindblad), places in alike.items():
        kind = LindbladParts if lindblad else KetParts
        groups.append((places, kind(problem, [parts[place] for place in places], count, tolerance)))
    if oscillators:
        groups.append((list(oscillators), Oscillators.within(problem, list(oscillators.values()), tolerance)))
    return groups


def _with_wider_environment(problem: Problem, count: int) -> Problem:
    targets = {member.target: repeated(member.target, count) for member in problem.members}
    return replace(problem, members=tuple(replace(each, target=targets[each.target]) for each in problem.members))


def _root(influence: Complexes) -> Complexes:
    """A matrix V with V·V† = Λ; nan where Λ is not finite."""
    finite = np.isfinite(influence).all(axis=(-2, -1), keepdims=True)
    weights, vectors = np.linalg.eigh(np.where(finite, influence, 0))
    return np.where(finite, vectors * np.sqrt(np.maximum(weights, 0))[..., None, :], np.nan)


def _products_of_others(factors: Complexes) -> Complexes:
    """For each part the product over all other parts. A division would fail where a factor is 0."""
    others = np.ones_like(factors)
    others[:, :, 1:] = np.cumprod(factors[:, :, :-1], axis=2)
    others[:, :, :-1] *= np.cumprod(factors[:, :, :0:-1], axis=2)[:, :, ::-1]
    return others
