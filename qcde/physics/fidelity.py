"""The score of a pulse, and how the infidelities of an ensemble combine. Each kind of target has its own formula."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Protocol, Self, TypeVar

import numpy as np

from qcde.arrays import Array, Complexes, Reals


class Ensemble(Protocol):
    """What a target is told of the `Problem` that holds it, which has the meaning of each of these."""

    @property
    def members(self) -> Sequence[Any]: ...
    @property
    def levels(self) -> Mapping[str, int]: ...
    @property
    def up_to(self) -> str: ...
    @property
    def qubits(self) -> tuple[str, ...]: ...
    @property
    def score(self) -> str: ...
    @property
    def has_collapse(self) -> bool: ...
    def by_band(self) -> Sequence[tuple[Array, Self]]: ...


Whole = TypeVar("Whole", bound=Ensemble)


@dataclass(frozen=True)
class Score:
    """How good one pulse is."""

    infidelity: float
    leakage: float | None
    """The ensemble's mean, and None unless the target is scored as a gate."""
    corrections: dict[str, Any] | None
    """Ready for JSON: "before" and "after" by qubit, or for a perfect entangler the "gate" that is nearest.

    A matrix is a list of rows, with its entries as text such as "0.5-0.5j".
    """
    members: tuple[float, ...]
    """Each member's infidelity."""
    figures: Mapping[str, Any] = field(default_factory=dict)
    """What this kind of target reports besides, such as "expectation" or "efficiency"."""
    spectra: tuple[float, ...] = ()
    """The part of the infidelity that each noise spectrum adds."""
    bands: tuple[float, ...] = ()
    """The infidelity of each of several targets."""

    @classmethod
    def of(
        cls,
        problem: Ensemble,
        infidelities: Reals,
        leakage: float | None = None,
        corrections: dict[str, Any] | None = None,
    ) -> Score:
        """From each member's infidelity."""
        members = np.maximum(infidelities, 0)  # rounding can take a perfect gate just below 0
        return cls(float(ensemble_cost(problem, members)), leakage, corrections, tuple(members.tolist()))

    @classmethod
    def of_bands(cls, problem: Whole, score: Callable[[Whole], Score]) -> Score:
        """The weighted mean of each target's `score`. The leakage, corrections and figures are the first target's."""
        places, problems = zip(*problem.by_band(), strict=True)
        scores = [score(each) for each in problems]
        weights = np.array([sum(problem.members[at].weight for at in each) for each in places])
        members = np.empty(len(problem.members))
        members[np.concatenate(places)] = np.concatenate([each.members for each in scores])
        bands = tuple(each.infidelity for each in scores)
        spectra = tuple((weights @ np.array([each.spectra for each in scores])).tolist())
        return replace(
            scores[0], infidelity=float(weights @ bands), members=tuple(members.tolist()), spectra=spectra, bands=bands
        )

    def with_spectra(self, problem: Ensemble, errors: Reals) -> Score:
        """With the errors of the noise spectra added, which have the shape (members, spectra)."""
        members = np.array(self.members) + errors.sum(axis=1)
        weights = counted_weights(problem, members)
        spectra = tuple((weights @ errors).tolist())
        return replace(self, infidelity=float(weights @ members), members=tuple(members.tolist()), spectra=spectra)


def counted_weights(problem: Ensemble, infidelities: Sequence[float] | Reals) -> Reals:
    """The share of each member in the score: its weight, or all for the worst."""
    weights = np.array([member.weight for member in problem.members])
    for places, band in problem.by_band():
        if band.score == "worst":
            worst = np.argmax(np.asarray(infidelities)[places])
            weights[places] = weights[places].sum() * (np.arange(len(places)) == worst)
    return weights


def ensemble_cost(problem: Ensemble, infidelities: Reals) -> Reals:
    """The weighted mean or the worst of the members' infidelities, which lie along the last axis."""
    if problem.score == "worst":
        return infidelities.max(axis=-1)
    return (infidelities * [member.weight for member in problem.members]).sum(axis=-1)


def kraus_from_channel(blocks: Complexes) -> Complexes:
    """Kraus operators (..., d², d, d), heaviest first, where blocks[..., i, j] is the image of |i⟩⟨j|.

    They are the eigenvectors of the channel's Choi matrix, times the roots of its eigenvalues.
    """
    *batch, size, _, _, _ = blocks.shape
    choi = np.einsum("...ijab->...aibj", blocks).reshape(*batch, size**2, size**2)
    finite = np.isfinite(choi).all(axis=(-2, -1), keepdims=True)
    choi = np.where(finite, choi, 0)
    weights, vectors = np.linalg.eigh((choi + choi.conj().mT) / 2)
    operators = np.where(finite, vectors * np.sqrt(np.maximum(weights, 0))[..., None, :], np.nan)
    return operators.mT[..., ::-1, :].reshape(*batch, size**2, size, size)
