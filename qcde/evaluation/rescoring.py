"""One pulse on many versions of its problem, each scored by the evaluator that is done sooner."""

from __future__ import annotations

import math
import sys
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from qcde.arrays import Complexes, Reals
from qcde.evaluation.inspection import fast_evaluator
from qcde.evaluation.reference import evaluator as reference
from qcde.evaluation.reference.evaluator import QutipEvaluator
from qcde.experiment.optimizer import OptimizerSettings
from qcde.physics.corrections.held import correction_matrix
from qcde.physics.fidelity import Score
from qcde.physics.problem import Problem

if TYPE_CHECKING:
    from qcde.evaluation.fast.scoring import FastEvaluator

QUICK_SECONDS = 1.5
"""QuTiP does so much work in the time that it takes to load Numba and the kernels, and never has to compile."""
LOADED_SECONDS = 0.05
"""The same, once a search has loaded them."""
SPECTRA_TOLERANCE = 1e-5
"""Relative, for harsh pulses. A pulse that cancels the noise keeps one or two digits fewer."""
LOOSE_TOLERANCE = 1e-7
DECAY_TOLERANCE = 1e-9
"""For density matrices, whose error enters the score at first order, and for a chip's pulse that is far off."""
CONFIRMED = 4e-9
"""How near a replay at those tolerances must come to the compiled evaluator's score."""
_MANY_AMPLITUDES = 2e6
"""Over all members, columns and samples."""
_NEAR_THE_TARGET = 3e-3


def replayed(problem: Problem, samples: Reals, claimed: float | None = None) -> Score:
    """QuTiP's score of a pulse for which the compiled evaluator may have `claimed` an infidelity.

    An error δ in the amplitudes moves an infidelity ε by about 2·δ·√ε. So a good pulse on a large model is first
    replayed in long steps, which is several times as fast. That stands if the two independent scores agree.
    """
    target = problem.members[0].target
    amplitudes = problem.dimension * target.size * len(problem.members) * problem.grid.samples
    if problem.has_collapse:
        tolerance = DECAY_TOLERANCE
        is_large = amplitudes * problem.dimension * target.size > _MANY_AMPLITUDES
    else:
        tolerance = LOOSE_TOLERANCE
        is_large = problem.has_residual and target.size > 4 and amplitudes > _MANY_AMPLITUDES
    if is_large and claimed is None and problem.members[0].virtual_z:
        claimed = Rescorer(CONFIRMED, fast=True).score(problem, samples).infidelity
    is_far = not problem.has_collapse and claimed is not None and not claimed < _NEAR_THE_TARGET
    if is_large and claimed is not None and (not is_far or problem.members[0].virtual_z):
        score = QutipEvaluator(problem, DECAY_TOLERANCE if is_far else tolerance).score(samples)
        if abs(score.infidelity - claimed) <= CONFIRMED:
            return score
    return QutipEvaluator(problem).score(samples)


def prefers_kernels(settings: OptimizerSettings, qutip_seconds: float) -> bool:
    """Whether the compiled evaluator is allowed, and is done sooner with work that would take QuTiP so long."""
    is_loaded = "qcde.evaluation.fast.simulator" in sys.modules
    return settings.evaluator == "fast" and qutip_seconds > (LOADED_SECONDS if is_loaded else QUICK_SECONDS)


class Rescorer:
    """Scores by QuTiP, or with `fast` by the compiled evaluator, to a thousandth of `infidelity` or better.

    If the problems are `alike`, the time step that suffices for the first serves for all, and driven oscillators
    are taken in closed form.
    """

    def __init__(self, infidelity: float, *, fast: bool, alike: bool = False) -> None:
        self.fast = fast
        self._alike = alike
        # An error δ in the amplitudes moves an infidelity ε by about 2·δ·√ε.
        self._tolerance = 5e-4 * math.sqrt(min(max(infidelity, 1e-14), 1))
        self._first: FastEvaluator | None = None

    def score(self, problem: Problem, samples: Reals) -> Score:
        if not self.fast:
            return QutipEvaluator(problem).score(samples)
        if problem.bands:
            self._alike = False
            return Score.of_bands(problem, lambda band: self.score(band, samples))
        score = self._without_spectra(problem, samples)
        if not problem.spectra:
            return score
        from qcde.evaluation.fast.spectra.error import SpectralError

        return score.with_spectra(problem, SpectralError(problem, SPECTRA_TOLERANCE).by_entry(samples))

    def _without_spectra(self, problem: Problem, samples: Reals) -> Score:
        if problem.has_parts and self._alike and not problem.members[0].target.watched:
            from qcde.evaluation.fast.parts.scoring import PartsEvaluator

            return PartsEvaluator(problem, self._tolerance, closed_form=True).score(samples)
        if problem.has_parts or problem.members[0].target.watched:
            return fast_evaluator(problem, self._tolerance).score(samples)
        from qcde.evaluation.fast.scoring import FastEvaluator  # imports Numba

        evaluator = FastEvaluator(problem, self._tolerance, probes=samples[None], like=self._first)
        if self._alike and self._first is None and evaluator.simulator.stepping.fineness:
            self._first = evaluator
        return evaluator.score(samples)


def achieved_gate(
    problem: Problem,
    samples: Reals,
    corrections: Mapping[str, Any] | None,
    *,
    fast: bool = False,
    tolerance: float = 1e-8,
) -> tuple[Complexes, Complexes]:
    """What a pulse does on the target's states in a problem of one member, and the gate that this should equal.

    The first has a score's `corrections` applied and the global phase removed. Under noise, or with a
    subsystem traced out, it is the heaviest Kraus operator. `tolerance` is that of the compiled evaluator.
    """
    gate = problem.members[0].target.gate
    assert gate is not None
    compiled: Any = fast_evaluator(problem, tolerance) if fast else None
    kraus = compiled.kraus(samples[None])[0, 0] if fast else reference.kraus(problem, samples)[0]
    _, strengths, operators = np.linalg.svd(kraus.reshape(len(kraus), -1), full_matrices=False)
    achieved = strengths[0] * operators[0].reshape(gate.shape)
    if corrections and "gate" in corrections:
        gate = np.array(corrections["gate"], complex)
    elif corrections:
        before, after = (correction_matrix(problem, corrections[side]) for side in ("before", "after"))
        achieved = after @ achieved @ before
    return achieved * np.exp(-1j * np.angle(np.vdot(gate, achieved))), gate
