"""One pulse on many versions of its problem, each scored by the evaluator that is done sooner."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from qcde.arrays import Reals
from qcde.evaluation.inspection import fast_evaluator
from qcde.evaluation.reference.evaluator import QutipEvaluator
from qcde.physics.fidelity import Score
from qcde.physics.problem import Problem

if TYPE_CHECKING:
    from qcde.evaluation.fast.scoring import FastEvaluator

QUICK_SECONDS = 1.5
"""QuTiP does so much work in the time that it takes to load Numba and the kernels, and never has to compile."""
SPECTRA_TOLERANCE = 1e-5
"""Relative, for harsh pulses. A pulse that cancels the noise keeps one or two digits fewer."""
LOOSE_TOLERANCE = 1e-7
CONFIRMED = 4e-9
"""How near a replay at that tolerance must come to the compiled evaluator's score."""
_MANY_AMPLITUDES = 2e6
"""Over all members, columns and samples."""
_NEAR_THE_TARGET = 3e-3


def replayed(problem: Problem, samples: Reals, claimed: float) -> Score:
    """QuTiP's score of a pulse for which the compiled evaluator has `claimed` an infidelity.

    An error δ in the amplitudes moves an infidelity ε by about 2·δ·√ε. So a good pulse on a large model is first
    replayed in long steps, which is several times as fast. That stands if the two independent scores agree.
    """
    target = problem.members[0].target
    amplitudes = problem.dimension * target.size * len(problem.members) * problem.grid.samples
    if problem.has_residual and target.size > 4 and amplitudes > _MANY_AMPLITUDES and claimed < _NEAR_THE_TARGET:
        score = QutipEvaluator(problem, LOOSE_TOLERANCE).score(samples)
        if abs(score.infidelity - claimed) <= CONFIRMED:
            return score
    return QutipEvaluator(problem).score(samples)


class Rescorer:
    """Scores by QuTiP, or with `fast` by the compiled evaluator, to a thousandth of `infidelity` or better.

    If the problems are `alike`, the time step that suffices for the first serves for all.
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
        if problem.has_parts or problem.members[0].target.watched:
            return fast_evaluator(problem, self._tolerance).score(samples)
        from qcde.evaluation.fast.scoring import FastEvaluator  # imports Numba

        evaluator = FastEvaluator(problem, self._tolerance, probes=samples[None], like=self._first)
        if self._alike and self._first is None and evaluator.simulator.stepping.fineness:
            self._first = evaluator
        return evaluator.score(samples)
