"""An error of the gate that asks every member of an ensemble for the same global phase.

The infidelity cannot tell V from −V. Across a wide ensemble some members then settle on one and some on the other,
and those on the border between them never recover (Kobzar and others, J. Magn. Reson. 225, 142, 2012). With the
overlap g_m = Tr(V†·U_m)/d of a traceless H, and φ the phase of the members' mean overlap, the error is

    1 − Re(exp(−iφ)·g_m)
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from qcde.arrays import Complexes, Reals
from qcde.physics.corrections.nearest import ensemble_weights
from qcde.physics.fidelity import Ensemble
from qcde.physics.operators import Term, as_qobj
from qcde.physics.problem import Member, Problem
from qcde.physics.targets.gate import Gate
from qcde.physics.targets.target import Outcome


class CommonPhaseGate(Gate):
    @property
    def metric(self) -> None:  # type: ignore[override]
        return None

    def assess(self, problem: Ensemble, overlaps: Complexes, member_weights: Reals | None = None) -> Outcome:
        weights = ensemble_weights(problem) if member_weights is None else member_weights
        traces = (overlaps * self.gate.T.conj()).sum(axis=(2, 3)) / self.size
        phases = np.exp(1j * np.angle((traces * weights).sum(axis=1, keepdims=True)))
        return Outcome(1 - (traces / phases).real, np.broadcast_to(phases[..., None, None] * self.gate, overlaps.shape))

    def cotangent(self, problem: Ensemble, overlaps: Complexes, gates: Complexes | None) -> Complexes:
        assert gates is not None
        return gates.mT / (-2 * self.size)


def has_global_phase(problem: Problem) -> bool:
    """Whether the target is a closed system's gate that is free in its global phase alone, with nothing traced out."""
    target = problem.members[0].target
    is_whole_gate = isinstance(target, Gate) and target.inputs.shape[1] == target.outputs.shape[1] == 1
    return is_whole_gate and problem.has_residual and problem.up_to == "global_phase"


def with_common_phase(problem: Problem) -> Problem:
    """Of several targets, those that have no global phase stay as they are."""
    gates = {band.members[0].band for _, band in problem.by_band() if has_global_phase(band)}
    members = tuple(_traceless(each, problem) if each.band in gates else each for each in problem.members)
    return replace(
        problem, members=members, score="mean", bands=tuple(each._replace(score="mean") for each in problem.bands)
    )


def _traceless(member: Member, problem: Problem) -> Member:
    """With each term of H less its mean over the gate's states."""
    states = member.target.inputs[:, 0]
    terms = []
    for term in member.model.hamiltonian:
        if abs(mean := np.vdot(states, term.matrix @ states) / states.shape[1]) > 1e-12 * abs(term.matrix.data).sum():
            shifted = sparse.csr_matrix(term.matrix - mean * sparse.identity(len(states)))
            term = Term(term.coefficient, as_qobj(shifted, problem.levels))
        terms.append(term)
    return replace(member, model=member.model.closed(tuple(terms)), target=CommonPhaseGate(**vars(member.target)))
