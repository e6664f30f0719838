"""The one table of estimated work: the seconds that each kind of operation takes on one core with AVX2.

The search, the replay and `qcde check` plan by counts of these operations and never by the clock, so that a seed gives
the same pulse on a busy machine as on an idle one. `benchmarks/workload.py` compares the estimates with the clock.
"""

from __future__ import annotations

import math
from typing import NamedTuple

# NumPy and BLAS.
CALL = 1e-5
"""Python's part in a short function on arrays."""
ARRAY_ELEMENT = 2e-9
"""One pass over one real number."""
FUNCTION_VALUE = 1e-8
"""One value of a formula, or one number on its way through a few passes."""
MATRIX_OPERATION = 0.035e-9
"""One multiply-add of single precision in a product of matrices."""
COMPLEX_OPERATION = 2e-10

# The compiled kernels, for one group of SIMD lanes.
SERIES_SLOT = {"f": 1.5e-9, "c": 2.2e-9}
"""One slot in a product of H with a state, with real and with complex entries."""
SERIES_ROW = 2.5e-9
SERIES_STEP = 60e-9
TWO_LEVEL_STEP = 14e-9
TWO_LEVEL_TERM = 3e-9
TANGENT_OPERATION = 0.1e-9
SPECTRA_OPERATION = 0.06e-9
"""One multiply-add in one lane, for the Jacobian and for the noise spectra."""

# Around the kernels, for one pulse.
MEMBER = 0.3e-6
CORRECTIONS = 15e-6
"""To score one member, and to fit its free corrections."""
UNKNOWN = 50e-9
JACOBIAN_ENTRY = 8e-9
"""From the search vector to the samples and back."""

# QuTiP.
SOLVER_START = 8e-5
SOLVER_TERM = 1e-6
SOLVER_ENTRY = 1.2e-9
"""To multiply one entry of a sparse matrix with one amplitude."""
EXPONENTIAL = 4e-5
REPLAY_STEP = 1e-4
"""One small exponential, with all around it."""
REPLAY_MEMBER = 5e-4
REPLAY_PART = 3e-3
"""To build the matrices of one member, or of one part in one sector, and to score its states."""
REPLAY_SPECTRUM = 0.04
TRACE_OPERATION = 1e-9

MOST_JACOBIAN_NUMBERS = 20_000_000


class Work(NamedTuple):
    """Estimated seconds for one pulse, in a batch that fills the SIMD lanes."""

    value: float
    gradient: float
    jacobian: float = math.inf
    """With the damped step that follows it; infinite for a term that has no rows, or too many."""
    batch: int = 1
    """Fewer gradients than this take as long as this many."""

    def plus(self, other: Work) -> Work:
        value, gradient, jacobian = (a + b for a, b in zip(self[:3], other[:3], strict=True))
        return Work(value, gradient, jacobian, min(self.batch, other.batch))
