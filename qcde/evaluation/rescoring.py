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
