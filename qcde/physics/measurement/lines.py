"""What the system sees of a staircase of any steps, behind a control's filter."""

from __future__ import annotations

import numpy as np

from qcde.arrays import Reals
from qcde.pulses.filters import Filter

_TAILS = 2
"""In paddings. By then a Gaussian has reached 8σ, and a low-pass lacks e⁻²⁰ of a step."""


def settling_time(line: Filter) -> float:
    """How long after a step the output has followed it in full."""
    return max(line.padding, 0.0) * (_TAILS if np.isfinite(line.time_scale) else 1)


def lookahead(line: Filter) -> float:
    """How long before a step the output begins to follow it, as that of a centred Gaussian does."""
    return max(-float(line.kinks[0]), 0.0) if len(line.kinks) else settling_time(line)


def filtered(line: Filter | None, edges: Reals, levels: Reals, times: Reals) -> Reals:
    """The output at `times`, for an input that holds levels[k] from edges[k] to edges[k + 1], and is 0 outside."""
    padded = np.pad(levels, 1)
    if line is None:
        return padded[edges.searchsorted(times, "right")]
    first = edges.searchsorted(times - settling_time(line))
    last = edges.searchsorted(times + lookahead(line), "right")
    output = padded[first]
    jumps = np.diff(padded)
    for later in range(int((last - first).max(initial=0))):
        on_its_way = np.flatnonzero(first + later < last)
        edge = first[on_its_way] + later
        output[on_its_way] += jumps[edge] * line.step_response(times[on_its_way] - edges[edge])
    return output
